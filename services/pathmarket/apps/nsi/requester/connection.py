"""Brings one reservation at the provider's NSI agent to what is wanted of it.

1. Each step asks for the reservation's summary, and sends the one request that its states call for. A
   callback only brings the next step forward, and gives the reason for a failure. So nothing depends on a
   callback's coming, or on its order, and a restarted agent carries on from wherever the provider is.
2. A request is on disk before it is sent, and is never repeated under its correlationId, which SuPA refuses.
3. Only a reservation whose connectionId is on disk is committed. Any other is a hold, and runs out.
4. If a modification is refused, a reservation that is too large is kept until the market's end, and added
   time gets a reservation of its own. If the provider cannot modify at all, more bandwidth means terminating
   and reserving afresh, and going back to the former bandwidth if that is refused.
"""

import math
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import structlog

from pathmarket import v1
from pathmarket.apps.agent.driver import Result
from pathmarket.apps.agent.hook import note_of
from pathmarket.apps.agent.schedule import MarketClock
from pathmarket.apps.nsi.protocol import messages
from pathmarket.apps.nsi.protocol.client import Refused
from pathmarket.apps.nsi.protocol.datatypes import (
    Event,
    LifecycleState,
    ProvisionState,
    Reservation,
    ReservationState,
    ServiceException,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId
from pathmarket.apps.nsi.requester import criteria
from pathmarket.apps.nsi.requester.criteria import NEAR_S, SHORTEST_S, explain
from pathmarket.apps.nsi.requester.peer import Peer
from pathmarket.apps.nsi.requester.requests import Requests
from pathmarket.apps.nsi.requester.reservations import SEAM_S, Booking, Terms
from pathmarket.apps.nsi.requester.store import BookingStore

log = structlog.get_logger()

# A failure that may be a passing one counts as a refusal once it has come this often in a row.
TRIES = 3
_MAX_RETRY_S, _MAX_DISTANT_RETRY_S = 60, 3_600
_PASSING = (ErrorId.INTERNAL_ERROR, ErrorId.MESSAGE_DELIVERY_ERROR)
# How an agent that cannot modify answers a modification. OpenNSA's is the first.
_CANNOT_MODIFY = (
    ErrorId.PAYLOAD_ERROR,
    ErrorId.MISSING_PARAMETER,
    ErrorId.NOT_IMPLEMENTED,
    ErrorId.INTERNAL_ERROR,
)


class Pace(NamedTuple):
    first_retry_s: float = 0.5
    # How long a request may show no effect before it is sent again.
    effect_s: float = 5
    # How long a span that is due may be down, with no word of a failure, before it is reported failed.
    activation_s: float = 60
    # How long the provider may stay in a passing state, or the data plane down, before starting over.
    stuck_s: float = 300


@dataclass(frozen=True)
class Surroundings:
    """What the connections of one driver share."""

    peer: Peer
    store: BookingStore
    clock: MarketClock
    pace: Pace
    # The time that our other reservations occupy on either of this one's STPs.
    neighbours: Callable[[Booking], Iterable[Terms]]


class Connection:
    def __init__(self, booking: Booking, around: Surroundings) -> None:
        self.booking = booking
        self._around, self._pace = around, around.pace
        self._requests = Requests(booking, around.peer, around.store, around.pace.effect_s)
        self._log = log.bind(contract_id=booking.contract_id, source=booking.source)
        # Times whose names do not end in `_s` are monotonic.
        self._failures, self._retry_at = 0, 0.0
        self._refused_change: Terms | None = None
        self._cannot_modify = False
        self._modified_at = -math.inf
        # Why the data plane is down, and since when it is both due and down.
        self._fault = ""
        self._down_since = math.inf

    def result(self) -> Result:
        booking = self.booking
        is_booked = booking.is_booked(self._now_s())
        if is_booked and booking.active:
            return Result(v1.SPAN_STATE_UP)
        note = ("" if is_booked else booking.refusal) or self._fault
        if not note and time.monotonic() - self._down_since > self._pace.activation_s:
            note = "The provider's NSI agent has not brought the circuit up."
        return Result(v1.SPAN_STATE_FAILED, note_of(note)) if note else Result()

    def hear(self, correlation_id: str, callback: messages.Callback) -> None:
        if isinstance(callback, messages.GenericFailed | messages.Error):
            if correlation_id == self.booking.correlation_id:
                self._requests.failure = callback.service_exception
        elif isinstance(callback, messages.ErrorEvent) and callback.event != Event.DEACTIVATE_FAILED:
            self._fault = f"The provider's NSI agent reports {callback.event}: "
            self._fault += f"{explain(callback.service_exception)}."

    def start_afresh(self) -> None:
        """The contract has changed, so what was refused before says nothing now."""
        booking = self.booking
        booking.rigid, booking.former_mbps, booking.refusal = False, 0, ""
        self._failures, self._retry_at, self._refused_change = 0, 0.0, None

    def retry_in_s(self) -> float:
        return self._retry_at - time.monotonic()

    async def step(self) -> bool:
        """Returns whether the provider should move soon. Raises `Refused`, `Undelivered` or OSError."""
        booking, now_s = self.booking, self._now_s()
        if booking.wanted and booking.wanted.end_s <= now_s:
            booking.wanted = None
        is_due = booking.wanted and booking.switched_on and booking.wanted.start_s <= now_s
        is_down = bool(is_due) and not (booking.active and booking.is_booked(now_s))
        self._down_since = min(self._down_since, time.monotonic()) if is_down else math.inf
        if not booking.global_id:
            return (
                booking.wanted is not None and self.retry_in_s() <= 0 and await self._reserve(booking.wanted)
            )
        summary = await self._requests.look()
        if booking.ending or booking.wanted is None:
            return await self._terminate(summary)
        if summary is None:
            return await self._on_missing(booking.wanted)
        states = summary.connection_states
        if states.lifecycle_state != LifecycleState.CREATED:
            # The provider's clock may be a little ahead.
            if self._is_nearly_over():
                return False
            self._fault = (
                self._fault or f"The reservation is {states.lifecycle_state} at the provider's NSI agent."
            )
            return self._give_up(
                explain(self._requests.failure) if self._requests.failure else self._fault, passing=True
            )
        is_busy = await self._follow_reservation(summary)
        if booking.committed is None or booking.ending or booking.wanted is None:
            return True
        self._follow_data_plane(summary)
        if is_busy or await self._provision(states.provision_state):
            return True
        return await self._modify(summary) or (is_down and not booking.active and not self._fault)

    def _now_s(self) -> float:
        return self._around.clock.now_s()

    def _is_nearly_over(self) -> bool:
        committed = self.booking.committed
        return committed is not None and committed.end_s - self._now_s() < NEAR_S

    def _fitted(self, terms: Terms) -> Terms | None:
        """The terms kept apart from our other reservations. None while one of those is in the way."""
        others = list(self._around.neighbours(self.booking))
        if any(one.overlaps(terms.since(self._now_s())) for one in others):
            return None
        start_s = terms.start_s + SEAM_S * any(one.end_s == terms.start_s for one in others)
        end_s = terms.end_s - SEAM_S * any(one.start_s == terms.end_s for one in others)
        return Terms(start_s, end_s, terms.mbps) if start_s < end_s else terms

    async def _reserve(self, terms: Terms) -> bool:
        booking, now_s = self.booking, self._now_s()
        if booking.former_mbps and booking.refusal:
            terms = terms._replace(mbps=min(terms.mbps, booking.former_mbps))
        at_once = terms.start_s < now_s + NEAR_S
        fitted = self._fitted(terms._replace(start_s=int(now_s)) if at_once else terms)
        if fitted is None:
            return False
        is_repeat, padded_end_s = bool(booking.global_id), fitted.start_s + SHORTEST_S
        booking.global_id = booking.global_id or uuid.uuid4().urn
        booking.asked, booking.starts_at_once = terms, at_once
        # A short one is tried in turn as it is and at OSCARS's least length. It is terminated on time.
        booking.padded_end_s = padded_end_s if self._failures % 2 and terms.end_s < padded_end_s else 0
        request = messages.Reserve(
            global_reservation_id=booking.global_id,
            description=self._around.store.description_of(booking),
            criteria=criteria.first_criteria(booking, fitted),
        )
        try:
            response = await self._requests.send(request)
        except Refused as error:
            # The `reserve` that went unanswered may have arrived since, and taken the VLANs.
            if is_repeat and await self._requests.look():
                return True
            booking.connection_id = error.connection_id or ""
            self._on_refusal(error.service_exception)
            if not booking.connection_id:
                self._forget()
            return True
        assert isinstance(response, messages.ReserveResponse)
        booking.connection_id = response.connection_id
        return True

    async def _on_missing(self, wanted: Terms) -> bool:
        if self._requests.failure and not self.booking.committed:
            return self._on_refusal(self._requests.failure)
        if self._requests.waited_s() < self._pace.effect_s:
            return True
        if not self.booking.connection_id:
            return await self._reserve(wanted)
        if not self.booking.committed:
            # OSCARS forgets a first reservation that fails.
            return self._on_refusal(None)
        self._fault = "The provider's NSI agent has lost the reservation."
        return self._give_up("it has lost the reservation", passing=True)

    async def _follow_reservation(self, summary: Reservation) -> bool:
        """Take the reservation state machine to its start. Returns whether it is not there yet."""
        booking, state = self.booking, summary.connection_states.reservation_state
        if booking.asked is None:
            if state in (ReservationState.HELD, ReservationState.FAILED, ReservationState.TIMEOUT):
                await self._requests.command(messages.ReserveAbort)
            return state != ReservationState.START and self._requests.waited_s() < self._pace.stuck_s
        if state == ReservationState.START and booking.committing:
            return await self._on_commit(summary, booking.asked)
        if state == ReservationState.TIMEOUT or (booking.committing and self._requests.failure):
            # SuPA refuses a late commit with a Fault.
            self._on_refusal(self._requests.failure, "its hold ran out", passing=True)
        elif state == ReservationState.FAILED or self._requests.failure:
            self._on_refusal(await self._requests.reason())
        elif state == ReservationState.HELD:
            booking.committing = True
            await self._requests.command(messages.ReserveCommit)
        elif (
            state == ReservationState.START
            and booking.committed
            and self._requests.waited_s() > self._pace.effect_s
        ):
            self._on_refusal(ServiceException(text="the modification had no effect"))
        elif self._requests.waited_s() > self._pace.stuck_s:
            self._on_refusal(None, f"it stays in {state}", passing=True)
        return True

    async def _on_commit(self, summary: Reservation, asked: Terms) -> bool:
        """ReserveStart follows a failed commit too, so the criteria decide. OpenNSA's first version is 0."""
        booking, given = self.booking, criteria.latest(summary)
        if given is None or (booking.committed and given.version <= booking.version):
            return self._on_refusal(await self._requests.reason(), "the commit failed", passing=True)
        if less := criteria.shortfall(booking, asked, given):
            return self._on_refusal(None, f"it committed to {less}")
        if booking.committed:
            self._modified_at, booking.padded_end_s = time.monotonic(), 0
        booking.committed, booking.asked, booking.committing = asked, None, False
        booking.version = given.version
        if booking.is_booked(self._now_s()):
            booking.refusal, booking.former_mbps = "", 0
        self._failures, self._requests.failure = 0, None
        self._log.info("committed", connection_id=booking.connection_id, **asked._asdict())
        return False

    def _on_refusal(
        self, exception: ServiceException | None, cause: str = "", *, passing: bool = False
    ) -> bool:
        """The reservation or modification that was asked for has failed."""
        booking, asked = self.booking, self.booking.asked
        cause = explain(exception) if exception or not cause else cause
        error_id = criteria.innermost(exception).error_id if exception else ""
        if booking.committed is None:
            is_short = asked and asked.end_s - asked.since(self._now_s()).start_s < SHORTEST_S
            passing = passing or error_id in _PASSING or bool(is_short and not self._failures)
            return self._give_up(cause, passing=passing)
        booking.asked, booking.committing = None, False
        cannot_modify = not passing and error_id in _CANNOT_MODIFY
        if self._count_failure(cause, passing or (cannot_modify and error_id in _PASSING)):
            booking.rigid, self._refused_change, self._cannot_modify = True, asked, cannot_modify
            # What is wanted now may be less, since added time goes to another reservation.
            if asked and asked.mbps > booking.committed.mbps and (booking.former_mbps or not cannot_modify):
                booking.refusal = booking.refusal or f"The provider's NSI agent refused the change: {cause}."
        return True

    def _give_up(self, cause: str, *, passing: bool) -> bool:
        """Terminate the connection, to reserve afresh after a pause."""
        if self._count_failure(cause, passing):
            self.booking.refusal = f"The provider's NSI agent refused the circuit: {cause.rstrip('.')}."
        self.booking.ending, self.booking.active = True, False
        return True

    def _count_failure(self, cause: str, passing: bool) -> bool:
        """Put the next try off. Returns whether this is to be taken for a refusal."""
        self._failures += 1
        ahead_s = self.booking.wanted.start_s - self._now_s() if self.booking.wanted else 0
        longest_s = min(max(_MAX_RETRY_S, ahead_s / 20), _MAX_DISTANT_RETRY_S)
        delay_s = min(self._pace.first_retry_s * 2 ** min(self._failures - 1, 20), longest_s)
        self._retry_at = time.monotonic() + delay_s
        self._log.warning("reserve failed", cause=cause, retry_in_s=delay_s)
        return not passing or self._failures >= TRIES

    async def _modify(self, summary: Reservation) -> bool:
        booking, now_s = self.booking, self._now_s()
        committed, wanted = booking.committed, booking.wanted
        if not (committed and wanted) or wanted.since(now_s) == committed.since(now_s):
            return False
        if self._refused_change and self._refused_change.since(now_s) == wanted.since(now_s):
            # A reservation that begins too early would keep its VLANs from whoever has them until then.
            is_early = max(committed.start_s, now_s) < wanted.start_s
            is_small = committed.mbps < wanted.mbps
            if is_early or (is_small and self._cannot_modify and not booking.former_mbps):
                self._log.warning("the provider does not modify, so the reservation is made afresh")
                booking.former_mbps = committed.mbps if is_small else 0
                booking.ending, booking.active, self._failures, self._retry_at = True, False, 0, 0.0
                return True
            if not is_small or self._cannot_modify:
                return False
        if self.retry_in_s() > 0 or (fitted := self._fitted(wanted)) is None:
            return False
        booking.asked, booking.version = wanted, (criteria.latest(summary) or booking).version
        changed = criteria.changed_criteria(committed, fitted, booking.version, now_s)
        try:
            await self._requests.send(messages.Reserve(connection_id=booking.connection_id, criteria=changed))
        except Refused as error:
            self._on_refusal(error.service_exception)
        return True

    def _should_flow(self) -> bool:
        """A reservation is provisioned ahead, so that it starts on time, unless it would start too early."""
        booking, committed, wanted = self.booking, self.booking.committed, self.booking.wanted
        if not (booking.switched_on and committed and wanted):
            return False
        is_exact = not booking.starts_at_once and wanted.start_s <= committed.start_s
        return is_exact or wanted.start_s <= self._now_s()

    def _follow_data_plane(self, summary: Reservation) -> None:
        booking, states = self.booking, summary.connection_states
        status = states.data_plane_status
        # After a modification, the data plane may still run on an older version.
        active = status.active and not 0 < status.version < booking.version
        active = active and states.provision_state in (
            ProvisionState.PROVISIONED,
            ProvisionState.PROVISIONING,
        )
        is_changing = booking.asked or time.monotonic() - self._modified_at < self._pace.activation_s
        if active or not self._should_flow():
            self._fault = ""
        elif booking.active and not (is_changing or self._is_nearly_over()):
            self._fault = self._fault or "The provider's NSI agent says that the data plane is down."
        if active:
            self._down_since = math.inf if booking.is_booked(self._now_s()) else self._down_since
        booking.active = active

    async def _provision(self, state: ProvisionState) -> bool:
        """Returns whether the provision state machine is on the move."""
        booking, should_flow = self.booking, self._should_flow()
        down_s = time.monotonic() - self._down_since
        is_stuck = not booking.active and min(self._requests.waited_s(), down_s) > self._pace.stuck_s
        if state == ProvisionState.RELEASED and should_flow:
            # OSCARS sends no callback when this fails.
            if (tries := self._requests.tries_of(messages.Provision)) and (
                self._requests.failure or tries >= TRIES
            ):
                self._fault = (
                    f"The provider's NSI agent does not provision: {explain(self._requests.failure)}."
                )
            await self._requests.command(messages.Provision)
        elif state == ProvisionState.PROVISIONED and (is_stuck or not should_flow):
            booking.active = False
            await self._requests.command(messages.Release)
        elif state in (ProvisionState.RELEASED, ProvisionState.PROVISIONED):
            return False
        elif self._requests.waited_s() > self._pace.stuck_s and not (booking.active and should_flow):
            self._give_up(f"it stays in {state}", passing=True)
        return True

    async def _terminate(self, summary: Reservation | None) -> bool:
        booking = self.booking
        booking.ending, booking.active = True, False
        tries = self._requests.tries_of(messages.Terminate)
        if summary is None:
            # One empty answer is no proof that a committed reservation is gone.
            is_gone = tries > 0 or not (booking.committed or booking.committing)
        else:
            is_gone = summary.connection_states.lifecycle_state == LifecycleState.TERMINATED
        # A hold runs out by itself, and so does a schedule.
        is_harmless = not booking.committing and all(
            booking.committed is None or one.end_s < self._now_s() for one in booking.occupied()
        )
        if is_gone or (is_harmless and tries >= TRIES):
            self._forget()
        else:
            await self._requests.command(messages.Terminate)
        return True

    def _forget(self) -> None:
        booking = self.booking
        booking.global_id = booking.connection_id = booking.correlation_id = ""
        booking.asked = booking.committed = None
        booking.committing = booking.ending = booking.rigid = False
        booking.version = booking.padded_end_s = 0
        self._requests.last = self._requests.failure = self._refused_change = None
