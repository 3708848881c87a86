"""All that the gateway knows of one connection. Its fields are a stored format, as JSON."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.datatypes import (
    EVTS,
    ConnectionStates,
    DataPlaneStatus,
    Header,
    LifecycleState,
    ProvisionState,
    ReservationState,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.messages import Callback, Envelope, Notification
from pathmarket.apps.nsi.provider.state_machines import LIFECYCLE, PROVISION, RESERVATION, Trigger
from pathmarket.model.times import to_datetime

# How many of a connection's latest requests are known again, and how many of its callbacks are kept.
MAX_REQUESTS = 64
MAX_CALLBACKS = 64
# How long a connection is kept after its last change, once it has no contract that holds or serves.
KEEP_COMMITTED_S = 7 * 86_400
KEEP_UNCOMMITTED_S = 86_400


def is_connection_id(text: str) -> bool:
    """Whether the gateway could have made it. Other text may not be fit for a document's id."""
    return re.fullmatch("[0-9a-f-]{36}", text) is not None


@dataclass
class Version:
    """One version of the criteria. Once it is held, each STP names one VLAN."""

    number: int
    start_s: int
    # None: for ever.
    end_s: int | None
    mbps: int
    source: str
    destination: str
    route: list[str] = field(default_factory=list)
    service_type: str = EVTS
    # The value of the parameter `protection`, if it was given.
    protection: str = ""


@dataclass
class Command:
    """A request that has been acknowledged, and has yet to be carried out."""

    trigger: Trigger
    correlation_id: str
    reply_to: str | None
    received_s: int
    # The market's request, in hex. It is stored before it is sent, so that a repeat is the very same.
    order: str = ""
    # How many such requests have lost a race.
    attempt: int = 0


@dataclass
class Answer:
    """What a request was told. An empty `error_id` is an acknowledgment."""

    digest: str
    error_id: str = ""
    text: str = ""


@dataclass
class StoredCallback:
    """A command's result or a notification, kept for the queries and until it has been delivered."""

    is_notification: bool
    # Its resultId or notificationId.
    number: int
    correlation_id: str
    time_s: int
    xml: str
    reply_to: str | None
    # When to post it next. None: it needs no delivery.
    due_s: int | None
    failures: int = 0


@dataclass
class Segment:
    """One span of the circuit, which the queries show as a child."""

    source: str
    destination: str
    active: bool


@dataclass
class Connection:
    id: str
    requester_nsa: str
    provider_nsa: str
    modified_s: int
    # Where notifications go: the replyTo of the latest reserve.
    reply_to: str | None = None
    global_reservation_id: str | None = None
    description: str | None = None

    reservation: ReservationState = ReservationState.START
    provision: ProvisionState = ProvisionState.RELEASED
    lifecycle: LifecycleState = LifecycleState.CREATED
    committed: Version | None = None
    proposed: Version | None = None
    # How long the market held the first version. A modification waits as long.
    hold_s: int = 0
    hold_end_s: int = 0

    contract_id: str = ""
    active: bool = False
    active_version: int = 0
    # An errorEvent has told of the present failure.
    is_failing: bool = False
    segments: list[Segment] = field(default_factory=list)

    commands: list[Command] = field(default_factory=list)
    # By correlation id, oldest first.
    answers: dict[str, Answer] = field(default_factory=dict)
    callbacks: list[StoredCallback] = field(default_factory=list)
    result_id: int = 0
    notification_id: int = 0

    # The replica that is at work on it, and until when the others leave it alone.
    lease_holder: str = ""
    lease_end_s: int = 0

    @property
    def states(self) -> ConnectionStates:
        status = DataPlaneStatus(self.active, self.active_version)
        return ConnectionStates(self.reservation, self.provision, self.lifecycle, status)

    def fire(self, trigger: Trigger, outcome: Trigger | None = None) -> None:
        """Move the machine that knows `trigger`: by the trigger itself, or by the command's `outcome`."""
        event = outcome or trigger
        try:
            if trigger in (Trigger.PROVISION, Trigger.RELEASE):
                self.provision = PROVISION[self.provision, event]
            elif trigger in (Trigger.TERMINATE, Trigger.FORCED_END, Trigger.END_TIME):
                self.lifecycle = LIFECYCLE[self.lifecycle, event]
            else:
                self.reservation = RESERVATION[self.reservation, event]
        except KeyError as missing:
            text = f"Cannot {trigger} a connection in the state {missing.args[0][0]}."
            raise NsiError(ErrorId.INVALID_TRANSITION, text, self.id) from None

    def add_result(self, command: Command, message: Callback, now_s: int) -> None:
        self.result_id += 1
        header = Header(
            correlation_id=command.correlation_id,
            requester_nsa=self.requester_nsa,
            provider_nsa=self.provider_nsa,
        )
        self._add(self.result_id, header, message, command.reply_to, now_s)

    def notify(self, make: Callable[[str, int, datetime], Notification], now_s: int) -> None:
        """`make` takes the three fields with which every notification starts."""
        self.notification_id += 1
        header = Header(requester_nsa=self.requester_nsa, provider_nsa=self.provider_nsa)
        message = make(self.id, self.notification_id, to_datetime(now_s))
        self._add(self.notification_id, header, message, self.reply_to, now_s)

    def _add(self, number: int, header: Header, message: Callback, reply_to: str | None, now_s: int) -> None:
        xml = soap.write(Envelope(header.for_callback(), message)).decode()
        is_notification, due_s = isinstance(message, Notification), now_s if reply_to else None
        self.callbacks.append(
            StoredCallback(is_notification, number, header.correlation_id, now_s, xml, reply_to, due_s)
        )
        if len(self.callbacks) > MAX_CALLBACKS:
            self.forget_callback()
        self.modified_s = now_s

    def forget_callback(self) -> None:
        """Drop the oldest callback that needs no delivery, or else the oldest of all."""
        self.callbacks.remove(min(self.callbacks, key=lambda one: one.due_s is not None))

    def next_callback(self) -> StoredCallback | None:
        """Callbacks are delivered in order, so one that fails holds up the rest."""
        return next((one for one in self.callbacks if one.due_s is not None), None)

    def has_work(self, now_s: int) -> bool:
        callback = self.next_callback()
        return bool(self.commands or (callback and (callback.due_s or 0) <= now_s))

    def is_held(self) -> bool:
        return self.reservation == ReservationState.HELD and self.lifecycle == LifecycleState.CREATED

    def is_booked(self) -> bool:
        return self.committed is not None and self.lifecycle == LifecycleState.CREATED

    def expiry_s(self) -> int | None:
        """When it may be forgotten."""
        if self.is_held() or self.is_booked() or self.commands or self.next_callback():
            return None
        return self.modified_s + (KEEP_COMMITTED_S if self.committed else KEEP_UNCOMMITTED_S)

    def due_s(self) -> int | None:
        """When some replica must next look at it, though no request or event has come."""
        if self.lease_holder:
            return self.lease_end_s
        callback = self.next_callback()
        times = callback and callback.due_s, self.hold_end_s if self.is_held() else None, self.expiry_s()
        return min((time for time in times if isinstance(time, int)), default=None)
