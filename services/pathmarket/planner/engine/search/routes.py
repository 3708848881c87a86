"""A query's cheapest route, and the bandwidth that is free along it. Other queries are built of these."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from pathmarket.model.calendars import Steps
from pathmarket.model.limits import MAX_BANDWIDTH_KBPS
from pathmarket.model.times import OPEN_START
from pathmarket.planner.engine.kernels.constraint_state import MAX_CRITICAL
from pathmarket.planner.engine.kernels.layout import MAX_LINK_PRICE, RECORD_SHIFT, PathQuery
from pathmarket.planner.engine.search.capacity import Capacity, least_free
from pathmarket.planner.engine.search.protection import PairSearch
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.runner import ArcPath, SearchResult, SearchRunner
from pathmarket.planner.engine.search.tariff import Price

# What the Python code around one search or one calendar costs, in the kernel's units of work.
OVERHEAD_WORK = 5_000
# The work for one leg in one step of a route's free bandwidth.
STEP_WORK = 10


class CutOff(Exception):
    """The work budget or the deadline ended a search before its answer was proved."""


class Route(NamedTuple):
    """A path, or a protected pair of them."""

    paths: tuple[ArcPath, ...]
    # A protected circuit's end ports are on both its paths, and are paid for once.
    price: Price
    # For a circuit: the record of each port, and a VLAN that fits there at the route's start.
    vlans: Sequence[tuple[int, int]] = ()

    @property
    def start_s(self) -> int:
        return self.paths[0].start_s

    @property
    def delay_us(self) -> int:
        """The delay of the slower path, which a delay bound must allow."""
        return max(path.delay_us for path in self.paths)

    @property
    def arcs(self) -> list[int]:
        return [arc for path in self.paths for arc in path.arcs]

    @property
    def records(self) -> set[int]:
        return _records_of(self.paths)


def _records_of(paths: Iterable[ArcPath]) -> set[int]:
    return {arc >> RECORD_SHIFT for path in paths for arc in path.arcs}


class RouteSearch:
    """Finds routes for one call. The caller keeps the queries' version from being reclaimed."""

    def __init__(self, runner: SearchRunner) -> None:
        self.runner, self.graph = runner, runner.graph

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity(self.runner)

    def best_paths(self, query: Query) -> tuple[SearchResult, list[list[int]]]:
        """The query's paths, and for circuits the VLAN on each of their ports."""
        result, vlans = self._fitting_paths(query.path_query)
        if not query.tariff:
            return result, vlans
        if query.tariff.is_exact(query.volume) and result.rows[:, 1].max(initial=0) < MAX_LINK_PRICE:
            return result, vlans
        if coarser := _with_room_for(query, paths := result.paths()):
            return self.best_paths(coarser)
        kept = [at for at, path in enumerate(paths) if _is_affordable(query, _price_of(query, [path]))]
        return SearchResult.of([paths[at] for at in kept], cut_off=result.cut_off), vlans and [
            vlans[at] for at in kept
        ]

    def _fitting_paths(self, query: PathQuery) -> tuple[SearchResult, list[list[int]]]:
        """A search first leaves aside what no single arc shows, such as VLANs and a pool that is used twice.

        If a path then lacks a VLAN or overdraws a pool, the next search attends to that. Each is a
        relaxation, so once its best paths fit, they are the best.
        """
        while True:
            result = self.runner.run(query)
            if not (len(query.pool_sets) or len(query.end_vlans)):
                return result, []
            paths, vlans = result.paths(), list[list[int]]()
            for at, path in enumerate(paths):  # noqa: B007
                if len(query.end_vlans):
                    if not (chosen := self.capacity.choose_vlans(query, [path], path.start_s)):
                        assert not query.track_vlans
                        query = query._replace(track_vlans=True)
                        break
                    vlans += chosen
                if len(query.pool_sets) and (overdrawn := self.capacity.overdrawn_pools(query, path)):
                    # A leg needs to know only of the uses before it.
                    counted = overdrawn - Counter(overdrawn.keys())
                    counted |= Counter(query.counted_pools.tolist())
                    query = query._replace(counted_pools=np.fromiter(counted.elements(), np.int64))
                    break
            else:
                return result, vlans
            if result.cut_off or len(query.counted_pools) > MAX_CRITICAL:
                return SearchResult.of(paths[:at], cut_off=True), vlans
            self.runner.spend(OVERHEAD_WORK)

    def cheapest(self, query: Query) -> Route | None:
        """The cheapest route; on a tie the fastest, then the earliest. Ignores a transfer. Raises CutOff."""
        path_query, shared_price = query.path_query._replace(pareto=True, max_results=1), 0
        if query.protection:
            shared_price = sum(map(self.graph.arrays.offers["price"].item, query.end_records))
            if query.tariff:
                ends = query.tariff.price_of(query.end_records, query.demand)
                shared_price = query.tariff.in_units(ends, query.volume)
            pairs = PairSearch(self.runner, self.capacity, self._cheapest_path, query, shared_price)
            paths: tuple[ArcPath, ...] | None = pairs.run()
        else:
            paths = (path,) if (path := self._cheapest_path(path_query)) else None
        if paths is None:
            return None
        price = Price(sum(path.price for path in paths) - shared_price)
        if query.tariff:
            if coarser := _with_room_for(query, paths):
                return self.cheapest(coarser)
            if not _is_affordable(query, price := _price_of(query, paths)):
                return None
        if not len(path_query.end_vlans):
            return Route(paths, price)
        ports = chain.from_iterable(map(self.capacity.ports_on, paths))
        vlans = chain.from_iterable(self.vlans_for(path_query, paths, paths[0].start_s))
        return Route(paths, price, list(zip(ports, vlans, strict=True)))

    def vlans_for(self, query: PathQuery, paths: Sequence[ArcPath], start_s: int) -> list[list[int]]:
        """The VLAN on each port of a circuit's paths, which are known to fit from that start."""
        vlans = self.capacity.choose_vlans(query, paths, start_s)
        assert vlans is not None
        return vlans

    def _cheapest_path(self, path_query: PathQuery) -> ArcPath | None:
        result, _ = self._fitting_paths(path_query)
        self.runner.spend(OVERHEAD_WORK)
        if result.cut_off:
            raise CutOff
        return next(iter(result.paths()), None)


def _price_of(query: Query, paths: Iterable[ArcPath]) -> Price:
    assert query.tariff
    return query.tariff.price_of(_records_of(paths), query.demand)


def _is_affordable(query: Query, price: Price) -> bool:
    return query.max_price_micros is None or price.micros(query.volume) <= query.max_price_micros


def _with_room_for(query: Query, paths: Sequence[ArcPath]) -> Query | None:
    """If one of the paths is too dear for the unit of the query's tariff: the query in a coarser one."""
    assert query.tariff
    if not (dear := [path for path in paths if path.price >= MAX_LINK_PRICE]) or query.tariff.finest == 1:
        return None
    micros = max(_price_of(query, [path]).micros(query.volume) for path in dear)
    per_micro = query.tariff.ratio(query.volume)[1]
    return query.on_terms(finest=max(min(MAX_LINK_PRICE // micros, per_micro) // 2, 1))


def free_bandwidth(search: RouteSearch, route: Route, query: PathQuery, start_s: int, end_s: int) -> Steps:
    """The bandwidth free all along the route, as steps from `start_s`. The last step is a zero at `end_s`.

    A circuit has none while one of the route's VLANs is taken, although another may then be free.
    """
    capacity = search.capacity
    calendars = capacity.calendars_of(query, route.arcs)
    legs = [capacity.free_on_arc(query, arc, uses, start_s) for arc, uses in calendars.items()]
    for port, vlan in route.vlans:
        if bounds := [
            time for one, *taken in capacity.vlan_claims(query, port) if one == vlan for time in taken
        ]:
            legs.append(
                (np.array([OPEN_START, *bounds]), np.resize([MAX_BANDWIDTH_KBPS, 0], len(bounds) + 1))
            )
    times = np.unique(np.concatenate([[start_s], *(times for times, _ in legs)]))
    times = times[(times >= start_s) & (times < end_s)]
    levels = np.min([free[np.searchsorted(steps, times, "right") - 1] for steps, free in legs], axis=0)
    search.runner.spend(len(legs) * (OVERHEAD_WORK + STEP_WORK * len(times)))
    return [*zip(times.tolist(), levels.tolist(), strict=True), (end_s, 0)]


def bottleneck(search: RouteSearch, route: Route, query: Query) -> int:
    """The least bandwidth that is free on the route in any of the query's periods."""
    steps = free_bandwidth(search, route, query.path_query, route.start_s, route.start_s + query.span_s)
    times, levels = np.array(steps).T
    return least_free((times, levels), query.path_query, route.start_s)
