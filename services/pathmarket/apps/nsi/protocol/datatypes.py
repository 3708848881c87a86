"""The parts that messages are made of. Fields stand in the schemas' order, under the schemas' names.

`binding` reads and writes any of these from its annotations: `source_stp` is the element `sourceSTP`,
None is an absent element, a tuple is a repeated one, and `Xml` states whatever else there is to know.
"""

import re
import uuid
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import Enum, StrEnum
from typing import Annotated, Literal, Self

from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.model.errors import MarketError, quote
from pathmarket.model.vlans import ANY_VLAN, UNTAGGED, VlanSet, parse_vlans, show_vlans

SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
TYPES = "http://schemas.ogf.org/nsi/2013/12/connection/types"
HEADERS = "http://schemas.ogf.org/nsi/2013/12/framework/headers"
POINT_TO_POINT = "http://schemas.ogf.org/nsi/2013/12/services/point2point"

PROVIDER_PROTOCOL = "application/vnd.ogf.nsi.cs.v2.provider+soap"
REQUESTER_PROTOCOL = "application/vnd.ogf.nsi.cs.v2.requester+soap"
EVTS = "http://services.ogf.org/nsi/2013/12/descriptions/EVTS.A-GOLE"
# OpenNSA uses the older name.
SERVICE_TYPES = (EVTS, EVTS.replace("2013/12", "2013/07"))


@dataclass(frozen=True, slots=True)
class Xml:
    """How a field is written, where its name and type do not say."""

    name: str = ""
    namespace: str = ""
    # "content" is the text of the enclosing element. "raw" is elements kept as XML: those called
    # `name`, or with no name all that no other field takes. "message" is named by its own class.
    kind: Literal["element", "attribute", "content", "raw", "message"] = "element"
    # The element that wraps a list.
    within: str = ""
    # Whether that element is written around an empty list too.
    always: bool = False
    # A field of the value that the schemas do not allow in this place.
    without: str = ""
    # Ids lose the white space around them, and people's text keeps it.
    verbatim: bool = False
    bits: int = 64


Text = Annotated[str, Xml(verbatim=True)]
OptionalText = Annotated[str | None, Xml(verbatim=True)]
IntAttribute = Annotated[int, Xml(kind="attribute", bits=32)]


class ReservationState(StrEnum):
    START = "ReserveStart"
    CHECKING = "ReserveChecking"
    FAILED = "ReserveFailed"
    ABORTING = "ReserveAborting"
    HELD = "ReserveHeld"
    COMMITTING = "ReserveCommitting"
    TIMEOUT = "ReserveTimeout"


class ProvisionState(StrEnum):
    RELEASED = "Released"
    PROVISIONING = "Provisioning"
    PROVISIONED = "Provisioned"
    RELEASING = "Releasing"


class LifecycleState(StrEnum):
    CREATED = "Created"
    FAILED = "Failed"
    PASSED_END_TIME = "PassedEndTime"
    TERMINATING = "Terminating"
    TERMINATED = "Terminated"


class Event(StrEnum):
    ACTIVATE_FAILED = "activateFailed"
    DEACTIVATE_FAILED = "deactivateFailed"
    DATAPLANE_ERROR = "dataplaneError"
    FORCED_END = "forcedEnd"


class Directionality(StrEnum):
    BIDIRECTIONAL = "Bidirectional"
    UNIDIRECTIONAL = "Unidirectional"


class Nil(Enum):
    """An element that is present, with xsi:nil."""

    NIL = "nil"


NIL = Nil.NIL


def new_correlation_id() -> str:
    return uuid.uuid4().urn


@dataclass(frozen=True, slots=True, kw_only=True)
class Header:
    """`nsiHeader`. The two agents keep their places in callbacks."""

    protocol_version: str = PROVIDER_PROTOCOL
    correlation_id: str = field(default_factory=new_correlation_id)
    requester_nsa: str
    provider_nsa: str
    reply_to: str | None = None
    session_security_attrs: Annotated[tuple[str, ...], Xml("sessionSecurityAttr", kind="raw")] = ()
    # Such as pathTrace.
    extensions: Annotated[tuple[str, ...], Xml(kind="raw")] = ()

    def for_response(self) -> Self:
        return replace(self, reply_to=None, session_security_attrs=(), extensions=())

    def for_callback(self) -> Self:
        return replace(self.for_response(), protocol_version=REQUESTER_PROTOCOL)

    def for_notification(self) -> Self:
        return replace(self.for_callback(), correlation_id=new_correlation_id())


@dataclass(frozen=True, slots=True)
class Stp:
    """A port's URN and its label, such as "vlan=100,200-299". Neither is ever URL-decoded."""

    port: str
    label: str = ""

    @classmethod
    def parse(cls, text: str) -> Self:
        port, _, label = text.partition("?")
        return cls(port.strip(), label.strip())

    @classmethod
    def on(cls, port: str, vlans: VlanSet) -> Self:
        """The STP of a set of VLANs (see model.vlans). An untagged port has no label."""
        tagged = vlans & ~UNTAGGED
        return cls(port, f"vlan={show_vlans(tagged)}" if tagged else "")

    def __str__(self) -> str:
        return f"{self.port}?{self.label}" if self.label else self.port

    @property
    def network(self) -> str:
        return ":".join(self.port.split(":")[:6])

    @property
    def vlans(self) -> VlanSet:
        """With no label, any VLAN or none will do. Raises `NsiError` for a label that is not VLANs."""
        if not self.label:
            return ANY_VLAN
        problem = "Write a label such as ?vlan=100,200-299."
        if found := re.fullmatch(r"vlan=([0-9, -]+)", self.label, re.IGNORECASE):
            try:
                return parse_vlans(found[1], "vlan")
            except MarketError:
                problem = "VLANs run from 1 to 4094, and a range starts with its lower end."
        raise NsiError(ErrorId.INVALID_LABEL, f"Cannot read the label {quote(self.label)}. {problem}")


@dataclass(frozen=True, slots=True)
class Schedule:
    """An absent or nil time means now, or for ever. In a modification an absent one is unchanged."""

    start_time: datetime | Nil | None = None
    end_time: datetime | Nil | None = None

    @property
    def start(self) -> datetime | None:
        return self.start_time if isinstance(self.start_time, datetime) else None

    @property
    def end(self) -> datetime | None:
        return self.end_time if isinstance(self.end_time, datetime) else None


@dataclass(frozen=True, slots=True)
class OrderedStp:
    order: IntAttribute
    stp: Stp


@dataclass(frozen=True, slots=True)
class Parameter:
    type: Annotated[str, Xml(kind="attribute")]
    value: Annotated[str, Xml(kind="content")]


@dataclass(frozen=True, slots=True, kw_only=True)
class P2ps:
    """The point-to-point service. `capacity` is in Mbit/s."""

    capacity: int
    directionality: Directionality = Directionality.BIDIRECTIONAL
    symmetric_path: bool | None = None
    # Modifications for SuPA leave the ends out.
    source_stp: Stp = Stp("")
    dest_stp: Stp = Stp("")
    ero: Annotated[tuple[OrderedStp, ...], Xml("orderedSTP", within="ero")] = ()
    parameters: Annotated[tuple[Parameter, ...], Xml("parameter")] = ()

    @property
    def route(self) -> tuple[Stp, ...]:
        """The explicit route, by `order` and not by place in the message."""
        return tuple(hop.stp for hop in sorted(self.ero, key=lambda hop: hop.order))


OptionalP2ps = Annotated[P2ps | None, Xml(namespace=POINT_TO_POINT)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Criteria:
    """What a `reserve` asks for. A modification gives only what changes, and its `capacity` bare."""

    version: Annotated[int | None, Xml(kind="attribute", bits=32)] = None
    schedule: Schedule | None = None
    service_type: str | None = None
    p2ps: OptionalP2ps = None
    capacity: Annotated[int | None, Xml(namespace=POINT_TO_POINT)] = None
    parameters: Annotated[tuple[Parameter, ...], Xml("parameter", POINT_TO_POINT)] = ()


@dataclass(frozen=True, slots=True)
class DataPlaneStatus:
    active: bool = False
    version: Annotated[int, Xml(bits=32)] = 0
    version_consistent: bool = True


@dataclass(frozen=True, slots=True)
class ConnectionStates:
    reservation_state: ReservationState
    # Some agents have no provision state before the first commit.
    provision_state: ProvisionState = ProvisionState.RELEASED
    lifecycle_state: LifecycleState = LifecycleState.CREATED
    data_plane_status: DataPlaneStatus = DataPlaneStatus()


@dataclass(frozen=True, slots=True, kw_only=True)
class Child:
    """A segment. A summary gives `service_type` and `p2ps`, and a recursive query the other two."""

    order: IntAttribute
    connection_id: str
    provider_nsa: str
    service_type: str | None = None
    p2ps: OptionalP2ps = None
    connection_states: ConnectionStates | None = None
    criteria: "tuple[ConfirmedCriteria, ...]" = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfirmedCriteria:
    """What a provider holds. Only the answers to queries may have `children`."""

    version: IntAttribute = 0
    schedule: Schedule = Schedule()
    service_type: str = EVTS
    # The element is optional, but OpenNSA cannot read a recursive query's answer that lacks it.
    children: Annotated[tuple[Child, ...], Xml("child", within="children", always=True)] = ()
    p2ps: OptionalP2ps = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Reservation:
    """One connection in the answer to a query. It has no criteria before its first commit."""

    connection_id: str
    global_reservation_id: str | None = None
    description: OptionalText = None
    criteria: tuple[ConfirmedCriteria, ...] = ()
    requester_nsa: str
    connection_states: ConnectionStates
    notification_id: int | None = None
    result_id: int | None = None


@dataclass(frozen=True, slots=True)
class Variable:
    """A value that an error is about. `feedback` says what would have been accepted."""

    type: Annotated[str | None, Xml(kind="attribute")] = None
    values: Annotated[tuple[str, ...], Xml("value", verbatim=True)] = ()
    feedback: tuple[str, ...] = ()
    namespace: Annotated[str | None, Xml(kind="attribute")] = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ServiceException:
    nsa_id: str = ""
    connection_id: str | None = None
    service_type: str | None = None
    error_id: str = ErrorId.INTERNAL_ERROR
    text: Text = ""
    variables: Annotated[tuple[Variable, ...], Xml("variable", within="variables")] = ()
    child_exceptions: "Annotated[tuple[ServiceException, ...], Xml('childException')]" = ()

    @classmethod
    def of(cls, error: NsiError, nsa_id: str) -> Self:
        return cls(nsa_id=nsa_id, connection_id=error.connection_id, error_id=error.error_id, text=error.text)
