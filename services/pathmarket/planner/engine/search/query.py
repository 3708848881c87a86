"""A request with its names turned into the graph's numbers, in a form that is cheap to vary."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.circuits import port_key
from pathmarket.model.fields import fold
from pathmarket.model.offers import offer_key_of
from pathmarket.model.times import MONTH_S
from pathmarket.model.vlans import VlanSet, parse_vlans
from pathmarket.planner.engine.graph.time_step_graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import NONE, UNBOUNDED, VLAN_BITS, VLAN_WORDS, PathQuery
from pathmarket.planner.engine.search.request import CheckedRequest, TransferTerms
from pathmarket.planner.engine.search.tariff import NO_HELD_PRICES, NO_TARIFF, Tariff

_EMPTY_MASK = np.zeros(0, np.bool_)
_NO_NUMBERS = np.zeros(0, np.int64)
_NO_PERIODS = np.zeros((0, 2), np.int64)
NO_VLANS = np.zeros((0, VLAN_WORDS), np.int64)
# PathQuery's fields of steering, in order, for a request with none.
NO_STEERING: dict[str, Any] = {
    "excluded_providers": _EMPTY_MASK,
    "excluded_nodes": _EMPTY_MASK,
    "excluded_records": _EMPTY_MASK,
    "excluded_risk_sets": _EMPTY_MASK,
    "required_providers": _NO_NUMBERS,
    "via_nodes": _NO_NUMBERS,
    "max_legs": 0,
    "via_places": _NO_NUMBERS,
}
# Those, and the fields that follow them in a request between nodes.
_PLAIN: tuple[Any, ...] = (
    *NO_STEERING.values(),
    _NO_NUMBERS,
    NO_VLANS,
    False,
    False,
    _NO_NUMBERS,
    _EMPTY_MASK,
    NO_TARIFF,
    NO_HELD_PRICES,
)


def mask_of(numbers: Iterable[int], base: NDArray[np.bool_] = _EMPTY_MASK) -> NDArray[np.bool_]:
    """`base` with these numbers set too."""
    if not (listed := list(numbers)):
        return base
    mask = np.zeros(max(len(base), max(listed) + 1), np.bool_)
    mask[: len(base)], mask[listed] = base, True
    return mask


def periods_of(query: PathQuery) -> list[list[int]]:
    """The offset from the start, and the duration, of every period."""
    return [[0, query.duration_s], *query.later_periods.tolist()]


def vlan_words(sets: Iterable[VlanSet]) -> NDArray[np.int64]:
    """Sets of VLANs as a kernel reads them."""
    data = bytearray().join(vlans.to_bytes(8 * VLAN_WORDS, "little") for vlans in sets)
    return np.frombuffer(data, "<i8").reshape(-1, VLAN_WORDS)


def vlan_sets_of(words: NDArray[np.int64]) -> tuple[VlanSet, ...]:
    data, size = words.tobytes(), 8 * VLAN_WORDS
    return tuple([int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)])


def _circuit_fields(graph: TimeStepGraph, request: CheckedRequest, end_records: list[int]) -> dict[str, Any]:
    source, destination = map(graph.arrays.offers["inner_destination"].item, end_records)
    held = (
        record << VLAN_BITS | vlan for key, vlan in request.held.vlans for record in graph.records_of([key])
    )
    return {
        "source": source,
        "destination": destination,
        "end_ports": np.array(end_records, np.int64),
        "end_vlans": vlan_words(parse_vlans(end.vlans) for end in request.ends),
        "held_vlans": np.fromiter(held, np.int64),
        "no_swap_providers": graph.inner.no_swap_providers,
    }


def _steering_fields(graph: TimeStepGraph, steering: v1.PlanRequest, is_circuit: bool) -> dict[str, Any]:
    """Steering as fields of a PathQuery. An unknown name is left out of a mask, or is NONE in a list."""
    nodes, providers = graph.nodes.numbers, graph.providers.numbers

    def known(names: Iterable[str], numbers: dict[str, int]) -> list[int]:
        return [numbers[name] for name in map(fold, names) if name in numbers]

    excluded = _EMPTY_MASK
    if steering.only_providers:
        excluded = np.ones(graph.providers.capacity, np.bool_)
        excluded[known(steering.only_providers, providers)] = False
    excluded = mask_of(known(steering.exclude_providers, providers), excluded)
    required = [providers.get(name, NONE) for name in dict.fromkeys(map(fold, steering.require_providers))]
    keys = map(offer_key_of, steering.exclude_offers)
    via = np.array([nodes.get(fold(name), NONE) for name in steering.via_nodes], np.int64)
    return {
        "excluded_providers": excluded,
        "excluded_nodes": mask_of(known(steering.exclude_nodes, nodes)),
        "excluded_records": mask_of(graph.records_of(keys)),
        "excluded_risk_sets": mask_of(graph.risks.containing(map(fold, steering.exclude_risk_groups))),
        "required_providers": np.array(required, np.int64),
        "via_places" if is_circuit else "via_nodes": via,
        "max_legs": steering.max_legs,
    }


class Query(NamedTuple):
    """What the search kernel is asked, and the terms that only several searches together can meet."""

    path_query: PathQuery
    # None: no bound, not even the market's.
    max_price_micros: int | None
    protection: v1.Protection.ValueType
    transfer: TransferTerms | None
    # For a circuit: the records of its end ports. An unknown one is NONE.
    end_records: tuple[int, ...] = ()
    # The records of others' private offers. They stay excluded however the query is varied.
    hidden: NDArray[np.bool_] = _EMPTY_MASK
    no_end: bool = False
    # None if the request can meet no rate card.
    tariff: Tariff | None = None

    @property
    def periods(self) -> list[list[int]]:
        return periods_of(self.path_query)

    @property
    def span_s(self) -> int:
        """The seconds from the start to the end of the last period."""
        offset_s, seconds = self.periods[-1]
        return offset_s + seconds

    @property
    def paid_s(self) -> int:
        """The seconds that are priced: all the periods', or with no end a month's."""
        if self.no_end:
            return MONTH_S
        later = self.path_query.later_periods
        return self.path_query.duration_s + (int(later[:, 1].sum()) if len(later) else 0)

    @property
    def volume(self) -> int:
        """The kbps-seconds that are paid for. A transfer pays for at least its size."""
        if self.transfer:
            return pricing.volume(self.transfer.kilobits, 1, self.path_query.two_way)
        return pricing.volume(self.path_query.bandwidth_kbps, self.paid_s, self.path_query.two_way)

    @property
    def demand(self) -> pricing.Demand:
        """The query as a rate card sees it. It must have a tariff."""
        assert self.tariff
        kbps, paid_s, two_way = self.path_query.bandwidth_kbps, self.paid_s, self.path_query.two_way
        shortest_s, longest_s = self.tariff.terms_s or 2 * (pricing.UNLIMITED if self.no_end else paid_s,)
        demand = pricing.demand_of(kbps, paid_s, two_way, longest_s, self.tariff.longest_term_s)
        if self.transfer:
            demand = demand._replace(pro_rata=pricing.split_volume(self.transfer.kilobits))
        return demand._replace(term_s=shortest_s)

    def varied(self, **fields: Any) -> Self:
        """A copy with these fields of the path query changed, and its prices worked out anew."""
        if len(self.hidden) and "excluded_records" in fields:
            fields["excluded_records"] = mask_of(
                np.flatnonzero(fields["excluded_records"]).tolist(), self.hidden
            )
        changed = self._replace(path_query=self.path_query._replace(**fields))
        bound, tariff = self.max_price_micros, self.tariff
        highest = tariff.highest if tariff else _rate
        priced: dict[str, Any] = {"max_price": UNBOUNDED if bound is None else highest(bound, changed.volume)}
        if tariff:
            priced |= tariff.for_kernel(changed.demand, changed.volume)
        return changed._replace(path_query=changed.path_query._replace(**priced))

    def on_terms(self, **fields: Any) -> Self:
        """A copy with these fields of the tariff changed, if it has one."""
        return self._replace(tariff=self.tariff._replace(**fields)).varied() if self.tariff else self

    def on_any_terms(self) -> Self:
        """A copy in which each card sells everything, at its guide price."""
        path_query = self.path_query._replace(tariff=NO_TARIFF, held_prices=NO_HELD_PRICES)
        return self._replace(path_query=path_query, tariff=None).varied()

    def at_any_price(self) -> Self:
        return self._replace(max_price_micros=None).varied()

    def starting(self, first_s: int, last_s: int) -> Self:
        path_query = self.path_query._replace(first_start_s=first_s, end_start_s=last_s + 1)
        return self._replace(path_query=path_query)


def _rate(max_price_micros: int, volume: int) -> int:
    return min(pricing.highest_rate(max_price_micros, volume), UNBOUNDED)


def query_of(graph: TimeStepGraph, request: CheckedRequest) -> Query:
    """The query on the graph's present version. The caller holds the lock. An unknown name is NONE."""
    nodes, message, steering = graph.nodes.numbers, request.message, request.steering
    two_way = message.bidirectional or bool(request.ends)
    # The fields go by position, as keywords take twice as long.
    path_query = PathQuery(
        graph.version,
        nodes.get(fold(request.source), NONE),
        nodes.get(fold(request.destination), NONE),
        request.bandwidth_kbps,
        request.duration_s,
        request.earliest_start_s,
        request.latest_start_s + 1,
        request.now_s,
        _rate(request.max_price_micros, pricing.volume(request.bandwidth_kbps, request.duration_s, two_way)),
        UNBOUNDED if request.max_delay_us is None else min(request.max_delay_us, UNBOUNDED),
        request.max_results,
        message.mode != v1.MODE_CHEAPEST,
        two_way,
        False,  # ignore_validity
        False,  # ignore_outages
        graph.arcs_of(request.held.calendars) if request.held.calendars else _NO_NUMBERS,
        np.array(request.later_periods, np.int64) if request.later_periods else _NO_PERIODS,
        graph.inner.pool_sets,
        _NO_NUMBERS,  # counted_pools
        *_PLAIN,
    )
    query = Query(path_query, request.max_price_micros, message.protection, request.transfer)
    if graph.audiences.of_record and request.viewer:
        hidden = graph.audiences.hidden_from(fold(request.viewer))
        query = query._replace(path_query=path_query._replace(excluded_records=hidden), hidden=hidden)
    if message.no_end:
        query = query._replace(no_end=True)
    if graph.cards.of_record and graph.cards.any_visible(query.hidden):
        held = {record: row for key, row in request.held.rows for record in graph.records_of([key])}
        held = {record: row for record, row in held.items() if record in graph.cards.of_record}
        query = query._replace(tariff=Tariff(graph, request.longest_term_s, held))
    if request.ends:
        ends = [
            next((one for one in graph.records_of([port_key(end)]) if one in graph.ports), NONE)
            for end in request.ends
        ]
        query = query._replace(end_records=tuple(ends))
        if NONE not in ends:
            query = query.varied(**_circuit_fields(graph, request, ends))
    if steering is not None:
        return query.varied(**_steering_fields(graph, steering, bool(request.ends)))
    return (
        query.varied() if request.transfer or request.later_periods or query.no_end or query.tariff else query
    )
