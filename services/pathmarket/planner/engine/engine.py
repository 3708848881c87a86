"""The engine's public face: events go in, and plans come out."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.offers import PORT, key_of, offer_change
from pathmarket.model.times import OPEN_START
from pathmarket.planner.engine.explain import circuits, no_path
from pathmarket.planner.engine.graph.read_write_lock import ReadWriteLock
from pathmarket.planner.engine.graph.reservations import ReservationIndex
from pathmarket.planner.engine.graph.time_step_graph import TimeStepGraph
from pathmarket.planner.engine.kernels.compiler import noticing_compilation
from pathmarket.planner.engine.queries import availability, plans
from pathmarket.planner.engine.search.query import Query, query_of
from pathmarket.planner.engine.search.request import CheckedRequest, check_request
from pathmarket.planner.engine.search.routes import RouteSearch
from pathmarket.planner.engine.search.runner import SLICE_WORK, SearchRunner
from pathmarket.runtime.grpc_errors import to_refusal

# Loading and forgetting let searches in after this many offers or reservations.
MAX_BATCH = 4_096

Item = TypeVar("Item")


class Engine:
    """A market in memory. It is thread-safe, and every method may block.

    A plan sees the one version of the graph that it began with. It holds the read lock for `slice_work`
    at a time, so an event waits for one slice at most. Deadlines are read against `clock`.

    A request uses the private offers that are for its `customer`, or else for `viewer`. With neither, all.
    """

    def __init__(self, *, slice_work: int = SLICE_WORK, clock: Callable[[], float] = time.monotonic) -> None:
        self.revision = 0
        # Plans for an earlier time may lack what `forget_ended` has freed.
        self.complete_from_s = OPEN_START
        self._slice_work, self._clock = slice_work, clock
        self._graph = TimeStepGraph()
        self._reservations = ReservationIndex()
        self._lock = ReadWriteLock()
        self._writer = threading.Lock()
        self._versions_in_use: dict[RouteSearch, int] = {}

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
            if (change := offer_change(event)) is not None:
                offer = change.offer
                withdrawn = change.type == v1.OFFER_EVENT_TYPE_WITHDRAWN
                withdrawn |= offer.state == v1.OFFER_STATE_WITHDRAWN
                offers[key_of(offer)] = None if withdrawn else offer
            elif event.HasField("reservation_event"):
                reservation = event.reservation_event.reservation
                if event.reservation_event.type == v1.RESERVATION_EVENT_TYPE_ENDED:
                    reservation = v1.Reservation(contract_id=reservation.contract_id)
                reservations.append(reservation)
        if revision is not None:
            with self._writer:
                self._write(offers, reservations, revision)

    def forget_ended(self, now_s: int) -> None:
        """Free the offers and reservations that ended by `now_s`. No plan from then on is affected."""
        with self._writer:
            version = self._graph.version
            for keys in _batches(self._graph.take_ended(now_s)):
                self._write(dict.fromkeys(keys), ())
            for reservations in _batches(self._reservations.take_ended(now_s)):
                self._write({}, reservations)
            if self._graph.version != version:
                self.complete_from_s = max(self.complete_from_s, now_s)
            if self._graph.has_retired:
                self._write({}, ())

    def _write(
        self,
        offers: Mapping[str, v1.Offer | None],
        reservations: Iterable[v1.Reservation],
        revision: int | None = None,
    ) -> None:
        changes = self._reservations.replace(chain(reservations, self._reservations.blocks_of(offers)))
        with self._lock.writing():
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
        viewer: str = "",
    ) -> v1.PlanResponse:
        """Answer a request, or raise MarketError. With `now_s=None` no time counts as past."""
        checked = check_request(request, now_s, viewer)
        search = self._new_search(deadline, work_budget)
        try:
            revision, (query,) = self._pin(search, [checked])
            return self._answer(search, checked, query, revision)
        finally:
            self._versions_in_use.pop(search, None)

    def plan_many(
        self,
        batch: v1.BatchPlanRequest,
        *,
        now_s: int | None,
        deadline: float | None = None,
        work_budget: int | None = None,
        viewer: str = "",
    ) -> v1.BatchPlanResponse:
        """Answer every request on one version of the graph, and within one work budget."""
        if (count := len(batch.requests)) > limits.MAX_BATCH_PLANS:
            raise invalid("requests", f"has {count:,} entries, and the limit is {limits.MAX_BATCH_PLANS}.")
        response, pending = v1.BatchPlanResponse(), []
        for request in batch.requests:
            outcome = response.outcomes.add()
            with _recording_refusal(outcome):
                pending.append((outcome, check_request(request, now_s, viewer)))
        search, room = self._new_search(deadline, work_budget), limits.MAX_PAGE_BYTES
        try:
            revision, queries = self._pin(search, [checked for _, checked in pending])
            for (outcome, checked), query in zip(pending, queries, strict=True):
                with _recording_refusal(outcome):
                    answer = self._answer(search, checked, query, revision)
                    if (size := answer.ByteSize()) <= room:
                        room -= size
                    else:
                        answer = v1.PlanResponse(revision=revision, cut_off=True, no_path=no_path.cut_off())
                    outcome.response.CopyFrom(answer)
            response.revision = revision
            return response
        finally:
            self._versions_in_use.pop(search, None)

    def availability(
        self,
        request: v1.GetAvailabilityRequest,
        *,
        now_s: int | None,
        deadline: float | None = None,
        work_budget: int | None = None,
        viewer: str = "",
    ) -> v1.GetAvailabilityResponse:
        checked = check_request(availability.as_plan(request), now_s, viewer)
        search = self._new_search(deadline, work_budget)
        try:
            revision, (query,) = self._pin(search, [checked])
            circuits.check_ends(search, checked, query)
            no_path.refuse_unknown_nodes(search, checked, query)
            response = v1.GetAvailabilityResponse(revision=revision)
            availability.fill(response, search, query)
            return response
        finally:
            self._versions_in_use.pop(search, None)

    def _new_search(self, deadline: float | None, work_budget: int | None) -> RouteSearch:
        runner = SearchRunner(self._graph, self._lock, deadline, work_budget, self._slice_work, self._clock)
        return RouteSearch(runner)

    def _pin(self, search: RouteSearch, requests: list[CheckedRequest]) -> tuple[int, list[Query]]:
        """Keep the present version for the search. Return its revision, and a query for each request."""
        with self._lock:
            self._versions_in_use[search] = self._graph.version
            return self.revision, [query_of(self._graph, request) for request in requests]

    def _answer(
        self, search: RouteSearch, request: CheckedRequest, query: Query, revision: int
    ) -> v1.PlanResponse:
        circuits.check_ends(search, request, query)
        response = v1.PlanResponse(revision=revision)
        plans.fill(response, search, query, request.message.mode)
        if not response.itineraries:
            no_path.refuse_unknown_nodes(search, request, query)
            explanation = no_path.cut_off() if response.cut_off else no_path.explain(search, request, query)
            response.no_path.CopyFrom(explanation)
            response.cut_off = explanation.reason == v1.NO_PATH_REASON_CUT_OFF
        return response


@contextmanager
def _recording_refusal(outcome: v1.PlanOutcome) -> Iterator[None]:
    try:
        yield
    except MarketError as error:
        outcome.refusal.CopyFrom(to_refusal(error))


def _by_key(offers: list[v1.Offer]) -> dict[str, v1.Offer | None]:
    withdrawn = v1.OFFER_STATE_WITHDRAWN
    return {key_of(offer): None if offer.state == withdrawn else offer for offer in offers}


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
    ports = [
        v1.Offer(id=end, provider="provider", kind=PORT, source="a", bandwidth_kbps=1, bidirectional=True)
        for end in "ab"
    ]
    request.source = request.destination = ""
    for port, end in zip(ports, (request.source_port, request.destination_port), strict=True):
        port.port.vlans, end.provider, end.port_id = "1", port.provider, port.id
    ports[0].rate_card.add()
    engine.load(ports)
    engine.plan(request, now_s=None)
