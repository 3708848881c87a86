"""The bookings in the agent's state file, and how they are found again at the provider if it is lost."""

from collections.abc import Iterable

import structlog

from pathmarket.apps.agent.state import AgentState
from pathmarket.apps.nsi.protocol.datatypes import (
    LifecycleState,
    ProvisionState,
    Reservation,
    ReservationState,
)
from pathmarket.apps.nsi.requester import criteria
from pathmarket.apps.nsi.requester.reservations import Booking
from pathmarket.model.fields import fold
from pathmarket.runtime.settings import StartupError

log = structlog.get_logger()


class BookingStore:
    def __init__(self, state: AgentState, provider_nsa: str) -> None:
        self._state = state
        self._provider_nsa = provider_nsa

    @property
    def is_new(self) -> bool:
        return self._state.bookings is None

    def load(self) -> list[Booking]:
        path = self._state.path
        try:
            bookings = [Booking.from_json(one) for one in (self._state.bookings or {}).values()]
        except (KeyError, TypeError):
            raise StartupError(
                f"{path} is damaged. Delete it: the agent then finds its reservations at the provider."
            ) from None
        for booking in bookings:
            if booking.provider_nsa != self._provider_nsa:
                raise StartupError(
                    f"{path} holds reservations at {booking.provider_nsa}, and provider_nsa is "
                    f"{self._provider_nsa}. Give each NSI agent its own state file."
                )
        return bookings

    async def save(self, booking: Booking) -> None:
        """The file has only the bookings of which the provider may know. Raises OSError."""
        stored = self._state.bookings
        assert stored is not None
        if booking.global_id:
            stored[booking.key] = vars(booking).copy()
        elif not stored.pop(booking.key, None):
            return
        try:
            await self._state.save()
        except OSError as error:
            log.error("cannot save the state", cause=str(error))
            raise

    def adopt(self, summaries: Iterable[Reservation]) -> list[Booking]:
        """Fill a new store with the reservations that an earlier agent of this provider made."""
        adopted = list(filter(None, map(self._booking_of, summaries)))
        self._state.bookings = {one.key: vars(one).copy() for one in adopted}
        return adopted

    def description_of(self, booking: Booking) -> str:
        return self._description_prefix() + booking.contract_id

    def _description_prefix(self) -> str:
        return f"pathmarket: {fold(self._state.provider)}: contract "

    def _booking_of(self, summary: Reservation) -> Booking | None:
        description, prefix = summary.description or "", self._description_prefix()
        states, given = summary.connection_states, criteria.latest(summary)
        if not description.startswith(prefix) or states.lifecycle_state == LifecycleState.TERMINATED:
            return None
        service = given and given.p2ps
        stps = (str(service.source_stp), str(service.dest_stp)) if service else ("", "")
        booking = Booking(description.removeprefix(prefix), self._provider_nsa, *stps)
        booking.connection_id = summary.connection_id
        booking.global_id = summary.global_reservation_id or summary.connection_id
        if given:
            booking.committed, booking.version = criteria.terms_of(given), given.version
        # OpenNSA shows criteria before their commit too.
        is_unused = (
            states.provision_state == ProvisionState.RELEASED
            and states.reservation_state != ReservationState.START
        )
        booking.ending = is_unused or states.lifecycle_state != LifecycleState.CREATED
        return booking
