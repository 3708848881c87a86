"""The requests for one reservation: each is on disk before it is sent, and is repeated only after a pause."""

import math
import time
from contextlib import suppress

import structlog

from pathmarket.apps.agent.schedule import MAX_RETRY_S
from pathmarket.apps.nsi.protocol import messages
from pathmarket.apps.nsi.protocol.client import Refused
from pathmarket.apps.nsi.protocol.datatypes import (
    Reservation,
    ReservationState,
    ServiceException,
    new_correlation_id,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId
from pathmarket.apps.nsi.requester.criteria import explain
from pathmarket.apps.nsi.requester.peer import Peer
from pathmarket.apps.nsi.requester.reservations import Booking
from pathmarket.apps.nsi.requester.store import BookingStore

log = structlog.get_logger()


class Requests:
    def __init__(self, booking: Booking, peer: Peer, store: BookingStore, effect_s: float) -> None:
        self._booking, self._peer, self._store, self._effect_s = booking, peer, store, effect_s
        self._log = log.bind(contract_id=booking.contract_id, source=booking.source)
        self.last: type[messages.Request] | None = None
        # Why the last request failed, if a Fault or a callback has said so.
        self.failure: ServiceException | None = None
        self._sent_at = time.monotonic() if booking.global_id else -math.inf
        self._repeats = 0

    def tries_of(self, kind: type[messages.Request]) -> int:
        """How often it has just been sent in a row."""
        return self._repeats + 1 if kind is self.last else 0

    def waited_s(self) -> float:
        return time.monotonic() - self._sent_at

    async def send(self, request: messages.Request) -> messages.Response:
        self._repeats = self._repeats + 1 if type(request) is self.last else 0
        self.last, self._sent_at, self.failure = type(request), time.monotonic(), None
        self._booking.correlation_id = new_correlation_id()
        try:
            await self._store.save(self._booking)
        except OSError:
            # What is booked unrecorded might never be terminated. Terminating is always safe.
            if not isinstance(request, messages.Terminate | messages.Release):
                raise
        self._log.info(
            f"sending {messages.name_of(type(request))}", connection_id=self._booking.connection_id
        )
        return await self._peer.send(request, self._booking.correlation_id)

    async def command(self, kind: type[messages.GenericRequest]) -> None:
        """Send it, unless it was sent so lately that its effect may be still to come."""
        patience_s = min(self._effect_s * 2 ** min(self._repeats, 10), MAX_RETRY_S)
        if kind is self.last and self.waited_s() < patience_s:
            return
        try:
            await self.send(kind(self._booking.connection_id))
        except Refused as error:
            # The wrong state means that the provider has moved on since its summary.
            if error.error_id != ErrorId.INVALID_TRANSITION:
                self.failure = error.service_exception
                self._log.warning(f"{messages.name_of(kind)} was refused", cause=explain(self.failure))

    async def look(self) -> Reservation | None:
        """The summary. It also gives the connectionId, if the answer to `reserve` was lost."""
        booking = self._booking
        if booking.connection_id:
            return next(iter(await self._peer.by_connection_id(booking.connection_id)), None)
        found = await self._peer.by_global_id(booking.global_id)
        found.sort(key=lambda one: one.connection_states.reservation_state != ReservationState.HELD)
        # A `reserve` that was sent twice may have made two.
        for double in found[1:]:
            with suppress(Refused):
                await self._peer.send(messages.Terminate(double.connection_id), new_correlation_id())
        if found:
            booking.connection_id = found[0].connection_id
        return next(iter(found), None)

    async def reason(self) -> ServiceException | None:
        booking = self._booking
        return self.failure or await self._peer.failure_of(booking.connection_id, booking.correlation_id)
