"""Every message of the Connection Service. A class's name, with a small first letter, is its element."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from pathmarket.apps.nsi.protocol.datatypes import (
    ConfirmedCriteria,
    ConnectionStates,
    Criteria,
    DataPlaneStatus,
    Event,
    Header,
    OptionalText,
    Reservation,
    ServiceException,
    Variable,
    Xml,
)


@dataclass(frozen=True)
class Message:
    """The body of an envelope."""


class Request(Message):
    """What a requester agent posts to a provider agent."""


class Callback(Message):
    """What a provider agent posts to a request's `replyTo`."""


class Response(Message):
    """What comes back in the same HTTP exchange."""


# The schemas' types, which several messages share.


@dataclass(frozen=True)
class GenericRequest(Request):
    connection_id: str


@dataclass(frozen=True)
class GenericConfirmed(Callback):
    connection_id: str


@dataclass(frozen=True)
class GenericFailed(Callback):
    connection_id: str
    connection_states: ConnectionStates
    service_exception: ServiceException


@dataclass(frozen=True)
class Notification(Callback):
    connection_id: str
    notification_id: int
    time_stamp: datetime


@dataclass(frozen=True)
class Query(Request):
    """Give one kind of id. With none, it asks for all of the requester's connections."""

    connection_ids: Annotated[tuple[str, ...], Xml("connectionId")] = ()
    global_reservation_ids: Annotated[tuple[str, ...], Xml("globalReservationId")] = ()
    if_modified_since: datetime | None = None


@dataclass(frozen=True)
class NotificationQuery(Request):
    connection_id: str
    start_notification_id: int | None = None
    end_notification_id: int | None = None


@dataclass(frozen=True)
class ResultQuery(Request):
    connection_id: str
    start_result_id: int | None = None
    end_result_id: int | None = None


@dataclass(frozen=True)
class Summaries(Message):
    reservations: Annotated[tuple[Reservation, ...], Xml("reservation")] = ()
    last_modified: datetime | None = None


@dataclass(frozen=True)
class Notifications(Message):
    notifications: Annotated[tuple[Notification, ...], Xml(kind="message")] = ()


@dataclass(frozen=True)
class Result:
    """A callback that answered a command, as the provider stored it."""

    result_id: int
    correlation_id: str
    time_stamp: datetime
    message: Annotated[Callback, Xml(kind="message")]


@dataclass(frozen=True)
class Results(Message):
    results: Annotated[tuple[Result, ...], Xml("result")] = ()


# Requests.


@dataclass(frozen=True, kw_only=True)
class Reserve(Request):
    """With a `connection_id`, it modifies that connection."""

    connection_id: str | None = None
    global_reservation_id: str | None = None
    description: OptionalText = None
    criteria: Criteria


class ReserveCommit(GenericRequest): ...


class ReserveAbort(GenericRequest): ...


class Provision(GenericRequest): ...


class Release(GenericRequest): ...


class Terminate(GenericRequest): ...


class QuerySummary(Query): ...


class QuerySummarySync(Query): ...


class QueryRecursive(Query): ...


class QueryNotification(NotificationQuery): ...


class QueryNotificationSync(NotificationQuery): ...


class QueryResult(ResultQuery): ...


class QueryResultSync(ResultQuery): ...


# Callbacks.


@dataclass(frozen=True, kw_only=True)
class ReserveConfirmed(Callback):
    connection_id: str
    global_reservation_id: str | None = None
    description: OptionalText = None
    criteria: Annotated[ConfirmedCriteria, Xml(without="children")]


class ReserveCommitConfirmed(GenericConfirmed): ...


class ReserveAbortConfirmed(GenericConfirmed): ...


class ProvisionConfirmed(GenericConfirmed): ...


class ReleaseConfirmed(GenericConfirmed): ...


class TerminateConfirmed(GenericConfirmed): ...


class ReserveFailed(GenericFailed): ...


class ReserveCommitFailed(GenericFailed): ...


@dataclass(frozen=True)
class Error(Callback):
    """The failure of a request that has no callback of its own for that."""

    service_exception: ServiceException


class QuerySummaryConfirmed(Summaries, Callback): ...


@dataclass(frozen=True)
class QueryRecursiveConfirmed(Callback):
    reservations: Annotated[tuple[Reservation, ...], Xml("reservation")] = ()


class QueryNotificationConfirmed(Notifications, Callback): ...


class QueryResultConfirmed(Results, Callback): ...


@dataclass(frozen=True)
class DataPlaneStateChange(Notification):
    data_plane_status: DataPlaneStatus


@dataclass(frozen=True)
class ReserveTimeout(Notification):
    timeout_value: Annotated[int, Xml(bits=32)]
    originating_connection_id: str
    originating_nsa: str


@dataclass(frozen=True)
class ErrorEvent(Notification):
    event: Event
    originating_connection_id: str = ""
    originating_nsa: str = ""
    additional_info: Annotated[tuple[Variable, ...], Xml("attribute", within="additionalInfo")] = ()
    service_exception: ServiceException | None = None


@dataclass(frozen=True)
class MessageDeliveryTimeout(Notification):
    correlation_id: str


# Responses.


class Acknowledgment(Response): ...


@dataclass(frozen=True)
class ReserveResponse(Response):
    connection_id: str


class QuerySummarySyncConfirmed(Summaries, Response): ...


class QueryNotificationSyncConfirmed(Notifications, Response): ...


class QueryResultSyncConfirmed(Results, Response): ...


@dataclass(frozen=True)
class Fault(Response):
    """A SOAP Fault. The synchronous queries wrap their exception in `error`."""

    service_exception: ServiceException
    wraps_error: bool = False


@dataclass(frozen=True)
class Envelope:
    """Only a response may lack its header."""

    header: Header | None
    body: Message


def name_of(kind: type[Message]) -> str:
    return kind.__name__[0].lower() + kind.__name__[1:]


def _leaves(kind: type[Message]) -> list[type[Message]]:
    return [leaf for below in kind.__subclasses__() for leaf in _leaves(below)] or [kind]


MESSAGES = {name_of(kind): kind for kind in _leaves(Message) if kind is not Fault}
SYNC_QUERIES: dict[type[Message], type[Response]] = {
    QuerySummarySync: QuerySummarySyncConfirmed,
    QueryNotificationSync: QueryNotificationSyncConfirmed,
    QueryResultSync: QueryResultSyncConfirmed,
}


def response_to(message: Message) -> type[Response]:
    """What answers a message that is accepted."""
    return (
        ReserveResponse if isinstance(message, Reserve) else SYNC_QUERIES.get(type(message), Acknowledgment)
    )
