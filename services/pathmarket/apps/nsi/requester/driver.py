"""The agent's driver for NSI. It keeps a reservation for each coming piece of each span, from the sale on."""

import asyncio
import math
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field, replace

import structlog

from pathmarket import v1
from pathmarket.apps.agent.driver import Result
from pathmarket.apps.agent.hook import note_of
from pathmarket.apps.agent.schedule import MarketClock, retry_delays
from pathmarket.apps.agent.state import AgentState
from pathmarket.apps.nsi.protocol import messages
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused, Undelivered
from pathmarket.apps.nsi.protocol.datatypes import (
    Stp,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.server import Received, serve
from pathmarket.apps.nsi.requester.connection import Connection, Pace, Surroundings
from pathmarket.apps.nsi.requester.peer import Peer
from pathmarket.apps.nsi.requester.reservations import (
    Booking,
    Lane,
    Terms,
    failed_periods,
    pieces_of,
    share_out,
)
from pathmarket.apps.nsi.requester.settings import RequesterSettings
from pathmarket.apps.nsi.requester.store import BookingStore
from pathmarket.model.errors import quote
from pathmarket.model.grants import route_of, span_grants_of
from pathmarket.model.messages import copy_of
from pathmarket.model.periods import inside
from pathmarket.model.times import period
from pathmarket.runtime.tasks import FailureLog

log = structlog.get_logger()

# OSCARS turns a missing end into a day, so a contract with no end is booked this far ahead, as is the custom.
NO_END_S = 7_305 * 86_400
# A reservation whose time has not come is polled this many times more seldom than one that is running.
IDLE_POLLS = 30
# While the provider is expected to move, polls begin at once, and slow down to this.
_FIRST_POLL_S, _LONGEST_BUSY_POLL_S = 0.005, 2.0


@dataclass
class _Circuit:
    """What the market wants of one contract."""

    contract: v1.Contract
    grants: list[v1.Grant]
    pieces: dict[Lane, list[Terms]]


@dataclass
class _Job:
    booking: Booking
    wakeup: asyncio.Event = field(default_factory=asyncio.Event)
    # None until the driver runs.
    connection: Connection | None = None


class NsiDriver:
    def __init__(
        self,
        settings: RequesterSettings,
        state: AgentState,
        clock: MarketClock,
        *,
        timeout_s: float,
        jobs: int,
        pace: Pace | None = None,
    ) -> None:
        self.on_result: Callable[[], None] = lambda: None
        self._settings, self._clock = settings, clock
        self._store = BookingStore(state, settings.provider_nsa)
        self._timeout_s, self._pace = timeout_s, pace or Pace()
        self._slots = asyncio.Semaphore(jobs)
        self._circuits: dict[str, _Circuit] = {}
        # By contract id, and then by the booking's key.
        self._jobs: dict[str, dict[str, _Job]] = {}
        self._new: asyncio.Queue[_Job] = asyncio.Queue()
        self._failures = FailureLog("calling the provider's NSI agent")
        for booking in self._store.load():
            self._add(booking)

    @property
    def contract_ids(self) -> set[str]:
        return {*self._jobs, *self._circuits}

    @property
    def needs_reset(self) -> bool:
        return self._store.is_new

    def set_contract(self, contract: v1.Contract, grants: list[v1.Grant]) -> None:
        now_s = self._clock.now_s()
        if contract.switched_off:
            # A circuit that is off has no grants, and keeps its booking.
            as_if_on = copy_of(contract)
            as_if_on.switched_off = False
            grants = [one for one in span_grants_of(as_if_on) if now_s < one.end_time.seconds]
        pieces = pieces_of(grants, self._lane_of)
        if contract.no_end:
            end_s = max(contract.start_time.seconds, contract.create_time.seconds) + NO_END_S
            end_s += NO_END_S * max(int(now_s - end_s + 1.5 * NO_END_S) // NO_END_S, 0)
            for terms in pieces.values():
                terms[:] = [one._replace(end_s=min(one.end_s, end_s)) for one in terms if one.start_s < end_s]
        before = self._circuits.get(contract.id)
        self._circuits[contract.id] = _Circuit(contract, grants, pieces)
        for job in self._jobs.get(contract.id, {}).values():
            lane = job.booking.lane
            if before and job.connection and _rest(before.pieces, lane, now_s) != _rest(pieces, lane, now_s):
                job.connection.start_afresh()
        self._plan(contract.id)

    def clock_moved(self) -> None:
        for job in self._every_job():
            job.wakeup.set()

    def result(self, grant: v1.Grant) -> Result:
        lane, now_s = self._lane_of(grant.span), self._clock.now_s()
        if lane is None:
            return self._unnamed(grant.span)
        due = {
            job.booking.lane: job.connection.result()
            for job in self._jobs.get(grant.contract_id, {}).values()
            if job.connection and (wanted := job.booking.wanted) and wanted.start_s <= now_s < wanted.end_s
        }
        if lane in due:
            return due[lane]
        is_covered = any(
            set(lane) & set(other) and one.state == v1.SPAN_STATE_UP for other, one in due.items()
        )
        return Result(v1.SPAN_STATE_UP) if is_covered and self._may_stand_by(grant) else Result()

    def outlook(self, grant: v1.Grant) -> Iterator[tuple[int, int, Result]]:
        lane, now_s = self._lane_of(grant.span), self._clock.now_s()
        from_s, until_s = period(grant)
        if lane is None:
            yield from_s, until_s, self._unnamed(grant.span)
        for job in self._jobs.get(grant.contract_id, {}).values():
            booking, wanted = job.booking, job.booking.wanted
            if not (wanted and wanted.start_s < until_s and from_s < wanted.end_s and booking.lane == lane):
                continue
            part = max(from_s, wanted.start_s), min(until_s, wanted.end_s)
            if booking.is_booked(now_s):
                yield *part, Result(v1.SPAN_STATE_UP)
            elif booking.refusal:
                yield *part, Result(v1.SPAN_STATE_FAILED, note_of(booking.refusal))

    async def run(self) -> None:
        settings, reply_to = self._settings, None
        async with AsyncExitStack() as stack:
            plaintext = settings.allow_plaintext
            client = NsiClient(settings.tls, allow_plaintext=plaintext, timeout_s=self._timeout_s)
            await stack.enter_async_context(client)
            if settings.listen:
                listener = serve(
                    self._on_callback,
                    settings.listen,
                    nsa_id=settings.requester_nsa,
                    tls=settings.tls,
                    allow_plaintext=plaintext,
                )
                url = await stack.enter_async_context(listener)
                log.info(f"taking callbacks at {url}")
                # OSCARS keeps one callback URL for each requester, so it names no reservation.
                reply_to = settings.reply_to or f"{url}/"
            peer = Peer(client, settings, reply_to)
            if self.needs_reset:
                await self._adopt(peer)
            log.info("booking spans by NSI", provider_nsa=settings.provider_nsa, reply_to=reply_to)
            around = Surroundings(peer, self._store, self._clock, self._pace, self._neighbours)
            async with asyncio.TaskGroup() as tasks:
                while True:
                    job = await self._new.get()
                    job.connection = Connection(job.booking, around)
                    tasks.create_task(self._drive(job, job.connection))

    def _stps_of(self, span: v1.Span) -> tuple[str, str] | None:
        ends = (span.source_port, span.source_vlan), (span.destination_port, span.destination_vlan)
        source, destination = (
            Stp(self._settings.urn_of(port), f"vlan={vlan}" if vlan else "") for port, vlan in ends
        )
        return (str(source), str(destination)) if source.port and destination.port else None

    def _lane_of(self, span: v1.Span) -> Lane | None:
        stps = self._stps_of(span)
        return stps and (stps[0].lower(), stps[1].lower())

    def _unnamed(self, span: v1.Span) -> Result:
        port = span.destination_port if self._settings.urn_of(span.source_port) else span.source_port
        return Result(v1.SPAN_STATE_FAILED, f"The provider has given the port {quote(port)} no URN for NSI.")

    def _may_stand_by(self, grant: v1.Grant) -> bool:
        """A standby is not called up where that would turn the circuit back to a span that was refused."""
        circuit, now_s = self._circuits[grant.contract_id], int(self._clock.now_s())
        if grant.backup:
            return not inside(now_s, now_s + 1, failed_periods(circuit.grants, backup=False))
        shown = (one for one in circuit.contract.spans if route_of(one) == route_of(grant.span))
        return all(one.state != v1.SPAN_STATE_FAILED for one in shown)

    def _every_job(self) -> list[_Job]:
        return [job for jobs in self._jobs.values() for job in jobs.values()]

    def _add(self, booking: Booking) -> None:
        job = self._jobs.setdefault(booking.contract_id, {})[booking.key] = _Job(booking)
        self._new.put_nowait(job)

    def _plan(self, contract_id: str) -> None:
        """Until the market has been heard, a contract's bookings keep what the state file wants of them."""
        if (circuit := self._circuits.get(contract_id)) is None:
            return
        jobs = list(self._jobs.get(contract_id, {}).values())
        before = [(job.booking.wanted, job.booking.switched_on) for job in jobs]
        spans = {self._lane_of(one.span): one.span for one in circuit.grants}
        for lane in {*circuit.pieces, *(job.booking.lane for job in jobs)}:
            own = [job.booking for job in jobs if job.booking.lane == lane]
            for terms in share_out(circuit.pieces.get(lane, []), own, self._clock.now_s()):
                if stps := self._stps_of(spans[lane]):
                    self._add(Booking(contract_id, self._settings.provider_nsa, *stps, terms))
        for job in self._jobs.get(contract_id, {}).values():
            job.booking.switched_on = not circuit.contract.switched_off
        for job, was in zip(jobs, before, strict=True):
            if was != (job.booking.wanted, job.booking.switched_on):
                job.wakeup.set()
        if contract_id not in self._jobs and not circuit.grants:
            del self._circuits[contract_id]

    async def _drive(self, job: _Job, connection: Connection) -> None:
        booking, pause_s, told = job.booking, _FIRST_POLL_S, Result()
        while booking.wanted or booking.global_id:
            job.wakeup.clear()
            began_s, before = self._clock.now_s(), replace(booking)
            is_busy = await self._step(connection)
            if has_changed := booking != before:
                pause_s = _FIRST_POLL_S
                await self._after_change(booking, before)
            if has_changed or connection.result() != told:
                told = connection.result()
                self.on_result()
            if not (booking.wanted or booking.global_id):
                break
            idle_s = self._idle_s(connection, began_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(idle_s, pause_s) if is_busy else idle_s):
                    await job.wakeup.wait()
            pause_s = min(2 * pause_s, _LONGEST_BUSY_POLL_S)
        jobs = self._jobs[booking.contract_id]
        del jobs[booking.key]
        if not jobs:
            del self._jobs[booking.contract_id]
        with suppress(OSError):
            await self._store.save(booking)
        self._plan(booking.contract_id)

    async def _step(self, connection: Connection) -> bool:
        booking = connection.booking
        # The market may have cancelled what the state file wants.
        if not booking.global_id and booking.contract_id not in self._circuits:
            return False
        try:
            async with self._slots:
                is_busy = await connection.step()
        except (Refused, Undelivered, OSError) as error:
            self._failures.failed(error)
            return not (booking.active or self._is_settled(booking))
        if booking.global_id:
            self._failures.recovered()
        return is_busy

    async def _after_change(self, booking: Booking, before: Booking) -> None:
        if (booking.committed, booking.rigid, booking.ending) != (
            before.committed,
            before.rigid,
            before.ending,
        ):
            self._plan(booking.contract_id)
        if list(booking.occupied()) != list(before.occupied()):
            for job in self._sharing_with(booking):
                if not job.booking.is_booked(self._clock.now_s()):
                    job.wakeup.set()
        with suppress(OSError):
            await self._store.save(booking)

    def _idle_s(self, connection: Connection, began_s: float) -> float:
        """How long a connection that expects nothing can be left alone after a step that began then."""
        wanted, now_s, poll_s = connection.booking.wanted, self._clock.now_s(), self._settings.poll_s
        if wanted is None:
            return poll_s
        poll_s *= IDLE_POLLS if self._is_settled(connection.booking) else 1
        waits_s = [bound_s - now_s for bound_s in wanted[:2] if bound_s > began_s]
        retry_in_s = connection.retry_in_s()
        return min([poll_s, *waits_s, retry_in_s if retry_in_s > 0 else math.inf])

    def _is_settled(self, booking: Booking) -> bool:
        now_s = self._clock.now_s()
        return booking.wanted is not None and now_s < booking.wanted.start_s and booking.is_booked(now_s)

    def _sharing_with(self, booking: Booking) -> list[_Job]:
        stps = set(booking.lane)
        others = (job for job in self._every_job() if job.booking is not booking)
        return [job for job in others if not stps.isdisjoint(job.booking.lane)]

    def _neighbours(self, booking: Booking) -> Iterator[Terms]:
        for job in self._sharing_with(booking):
            yield from job.booking.occupied()

    async def _adopt(self, peer: Peer) -> None:
        """With no state file, take over what an earlier agent booked, to keep it or terminate it."""
        for delay in retry_delays(self._pace.first_retry_s):
            try:
                found = await peer.summaries(messages.QuerySummarySync())
                break
            except (Refused, Undelivered) as error:
                log.warning(
                    "cannot list the reservations, and no span is booked before that",
                    cause=str(error),
                    retry_in_s=delay,
                )
                await asyncio.sleep(delay)
        for booking in self._store.adopt(found):
            self._add(booking)
        for contract_id in list(self._jobs):
            self._plan(contract_id)

    async def _on_callback(self, received: Received) -> messages.Response:
        header, body, settings = received.header, received.body, self._settings
        if not settings.is_provider(received.certificate):
            log.warning("a callback with another certificate was refused", certificate=received.certificate)
            raise NsiError(ErrorId.UNAUTHORIZED, "This certificate is not the provider's.")
        if not isinstance(body, messages.Callback):
            raise NsiError(ErrorId.NOT_IMPLEMENTED, "This agent is a requester, and takes only callbacks.")
        if (header.requester_nsa, header.provider_nsa) != (settings.requester_nsa, settings.provider_nsa):
            raise NsiError(ErrorId.UNAUTHORIZED, "The callback's requesterNSA or providerNSA is not ours.")
        connection_id = getattr(body, "connection_id", None) or None
        for job in self._every_job():
            # A callback can overtake the response that gives the connectionId.
            booking = job.booking
            if job.connection and (
                header.correlation_id == booking.correlation_id or connection_id == booking.connection_id
            ):
                job.connection.hear(header.correlation_id, body)
                job.wakeup.set()
                self.on_result()
        return messages.Acknowledgment()


def _rest(pieces: dict[Lane, list[Terms]], lane: Lane, now_s: float) -> list[Terms]:
    return [one.since(now_s) for one in pieces.get(lane, []) if now_s < one.end_s]
