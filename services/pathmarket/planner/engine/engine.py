"""The engine's public face: events go in, and plans come out."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import TypeVar

import numpy as np
from rapidfuzz import fuzz, process

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import offer_key
from pathmarket.model.times import OPEN_START
from pathmarket.planner.engine import no_path
from pathmarket.planner.engine.found import Found
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.compiler import noticing_compilation
from pathmarket.planner.engine.kernels.layout import NONE, UNBOUNDED, Query
from pathmarket.planner.engine.request import Request, check_request
from pathmarket.planner.engine.reservations import Reservations
from pathmarket.planner.engine.response import add_itineraries
from pathmarket.planner.engine.searcher import Searcher

# Loading and forgetting let searches in after this many offers or reservations.
MAX_BATCH = 4_096
# Out of 100. A name less like the unknown one is not worth suggesting.
LEAST_LIKENESS = 50

_NO_ARCS = np.zeros(0, np.int64)

Item = TypeVar("Item")


class Engine:
    """A market in memory. It is thread-safe, and every method may block.

    A plan sees the one version of the graph that it began with. It holds the gate for a slice of work at
    a time, so an event waits for a slice at most, however long the search.
    """

    def __init__(self) -> None:
        self.revision = 0
        self._graph = TimeStepGraph()
        self._reservations = Reservations()
        self._gate = Gate()
        self._writer = threading.Lock()
        self._versions_in_use: dict[Searcher, int] = {}

    def load(self, offers: Iterable[v1.Offer] = (), reservations: Iterable[v1.Reservation] = ()) -> None:
        """Add or replace clean offers and reservations, in any order. A withdrawn offer is removed."""
        with self._writer:
            for offer_batch in _batches(offers):
                self._write(_by_key(offer_batch), ())
            for reservation_batch in _batches(reservations):
                self._write({}, reservation_batch)

    def apply(self, events: Iterable[v1.Event]) -> None:
        """Apply one or more whole commits. A search sees all of them or none."""
        offers: dict[str, v1.Offer | None] = {}
        reservations = []
        revision = None
        for event in events:
            revision = event.revision
            if event.HasField("offer_event"):
                offer = event.offer_event.offer
                withdrawn = event.offer_event.type == v1.OFFER_EVENT_TYPE_WITHDRAWN
                withdrawn |= offer.state == v1.OFFER_STATE_WITHDRAWN
                offers[offer_key(offer.provider, offer.id)] = None if withdrawn else offer
            elif event.HasField("reservation_event"):
                reservation = event.reservation_event.reservation
                if event.reservation_event.type == v1.RESERVATION_EVENT_TYPE_ENDED:
                    reservation = v1.Reservation(contract_id=reservation.contract_id)
                reservations.append(reservation)
        if revision is not None:
            with self._writer:
                self._write(offers, reservations, revision)

    def forget_ended(self, now_s: int) -> None:
        """Free what ended by then. No plan made at that time or later changes."""
        with self._writer:
            for keys in _batches(self._graph.take_ended(now_s)):
                self._write(dict.fromkeys(keys), ())
            for reservations in _batches(self._reservations.take_ended(now_s)):
                self._write({}, reservations)
            if self._graph.has_retired:
                self._write({}, ())

    def _write(
        self,
        offers: Mapping[str, v1.Offer | None],
        reservations: Iterable[v1.Reservation],
        revision: int | None = None,
    ) -> None:
        changes = self._reservations.replace(chain(reservations, self._reservations.outages_of(offers)))
        with self._gate.writing():
            self._graph.write(offers, changes)
            if revision is not None:
                self.revision = revision
            self._graph.reclaim(set(self._versions_in_use.copy().values()))

    def plan(
        self,
        request: v1.PlanRequest,
        *,
        now_s: int | None,
        deadline: float | None = None,
        work_budget: int | None = None,
    ) -> v1.PlanResponse:
        """Answer, or raise MarketError. `deadline` is on time.monotonic, and `now_s=None` is no clock."""
        checked = check_request(request, now_s)
        searcher = Searcher(self._graph, self._gate, deadline, work_budget)
        try:
            with self._gate:
                self._versions_in_use[searcher] = self._graph.version
                response = v1.PlanResponse(revision=self.revision)
                query = self._query(checked, OPEN_START if now_s is None else now_s)
            found = Found.of([]) if NONE in (query.source, query.destination) else searcher.run(query)
            if len(found.rows):
                terms = checked.bandwidth_kbps, checked.duration_s, checked.bidirectional
                add_itineraries(response, self._graph, found, *terms)
                return response
            self._require_node("source", checked.source, query)
            self._require_node("destination", checked.destination, query)
            why = no_path.cut_off() if found.cut_off else no_path.explain(searcher, checked, query)
            response.no_path.CopyFrom(why)
            response.cut_off = why.reason == v1.NO_PATH_REASON_CUT_OFF
            return response
        finally:
            self._versions_in_use.pop(searcher, None)

    def _query(self, request: Request, now_s: int) -> Query:
        nodes, providers = self._graph.nodes, self._graph.providers
        excluded = no_path.NOBODY
        if request.excluded_providers:
            excluded = np.zeros(providers.capacity, np.bool_)
            excluded[[providers.numbers[p] for p in request.excluded_providers if p in providers.numbers]] = (
                True
            )
        max_delay_us = UNBOUNDED if request.max_delay_us is None else request.max_delay_us
        # By position, as keywords take twice as long.
        return Query(
            self._graph.version,
            nodes.numbers.get(fold(request.source), NONE),
            nodes.numbers.get(fold(request.destination), NONE),
            request.bandwidth_kbps,
            request.duration_s,
            request.earliest_start_s,
            request.latest_start_s + 1,
            now_s,
            min(pricing.highest_rate(request.max_price_micros, request.kbps_seconds), UNBOUNDED),
            min(max_delay_us, UNBOUNDED),
            request.max_results,
            request.pareto,
            request.bidirectional,
            False,  # ignore_validity
            excluded,
            self._graph.arcs_of(request.held_lanes) if request.held_lanes else _NO_ARCS,
        )

    def _require_node(self, field: str, name: str, query: Query) -> None:
        """A node is known while an offer that is neither withdrawn nor ended has it."""
        if self._spelling_of(fold(name), query):
            return
        with self._gate:
            names = list(self._graph.nodes.numbers)
        alike = process.extract(fold(name), names, scorer=fuzz.ratio, score_cutoff=LEAST_LIKENESS, limit=None)
        message = f"Unknown node {quote(name)}."
        for other, _, _ in sorted(alike, key=lambda match: (-match[1], match[0])):
            if nearest := self._spelling_of(other, query):
                message += f" Did you mean {quote(nearest)}?"
                raise MarketError(Reason.UNKNOWN_NODE, message, field=field, suggestion=nearest)
        raise MarketError(Reason.UNKNOWN_NODE, f"{message} No offer starts or ends there.", field=field)

    def _spelling_of(self, folded_name: str, query: Query) -> str | None:
        with self._gate:
            return self._graph.spelling_of(folded_name, query.version, query.now_s)


def _by_key(offers: list[v1.Offer]) -> dict[str, v1.Offer | None]:
    withdrawn = v1.OFFER_STATE_WITHDRAWN
    return {
        offer_key(offer.provider, offer.id): None if offer.state == withdrawn else offer for offer in offers
    }


def _batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, MAX_BATCH)):
        yield batch


def warm_up(on_notice: Callable[[str], None] = lambda _: None) -> None:
    """Compile every kernel, or load it from the cache. `on_notice` is told if that will take a while."""
    with noticing_compilation(on_notice):
        _use_every_kernel()


def _use_every_kernel() -> None:
    engine = Engine()
    offer = v1.Offer(id="link", provider="provider", source="a", destination="b", bandwidth_kbps=2)
    claim = v1.Claim(provider=offer.provider, offer_id=offer.id, bandwidth_kbps=1)
    engine.load([offer], [v1.Reservation(contract_id="contract", claims=[claim])])
    request = v1.PlanRequest(source="a", destination="b", bandwidth_kbps=1)
    request.duration.seconds = 1
    engine.plan(request, now_s=None)
