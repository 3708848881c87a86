"""One of every NSI message, with its optional parts filled in."""

from dataclasses import replace
from datetime import UTC, datetime

from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m

NETWORK = "urn:ogf:network:acme.example:2030:"
AGENT = f"{NETWORK}nsa"
UUID = "urn:uuid:0a0b0c0d-1111-4222-8333-444455556666"
NOON = datetime(2030, 1, 31, 12, 0, 0, 250_000, UTC)
HEADER = d.Header(
    correlation_id=UUID,
    requester_nsa="urn:ogf:network:lab.example:2030:nsa",
    provider_nsa=AGENT,
    reply_to="https://lab.example/callback?a=1&b=2",
)
WEST, EAST = d.Stp(f"{NETWORK}:sea-1:1_2:+", "vlan=100,200-299"), d.Stp(f"{NETWORK}:chi%201", "vlan=7")
P2PS = d.P2ps(
    capacity=1000,
    symmetric_path=True,
    source_stp=WEST,
    dest_stp=EAST,
    ero=(d.OrderedStp(1, d.Stp(f"{NETWORK}:b")), d.OrderedStp(0, d.Stp(f"{NETWORK}:a"))),
    parameters=(d.Parameter("mtu", "9000"),),
)
CONFIRMED = d.ConfirmedCriteria(version=1, schedule=d.Schedule(NOON, d.NIL), p2ps=P2PS)
STATES = d.ConnectionStates(d.ReservationState.HELD, data_plane_status=d.DataPlaneStatus(True, 2, False))
VARIABLE = d.Variable("sourceSTP", (str(WEST),), (str(EAST),), d.POINT_TO_POINT)
EXCEPTION = d.ServiceException(
    nsa_id=AGENT,
    connection_id="c1",
    service_type=d.EVTS,
    error_id="00502",
    text="A child <failed> & said so.",
    child_exceptions=(
        d.ServiceException(nsa_id=AGENT, error_id="00704", text="Taken.", variables=(VARIABLE,)),
    ),
)
RESERVE = m.Reserve(
    global_reservation_id=UUID,
    description="Telescope data",
    criteria=d.Criteria(version=1, schedule=d.Schedule(None, NOON), service_type=d.EVTS, p2ps=P2PS),
)


def _reservation(**child):
    children = (d.Child(order=0, connection_id="s1", provider_nsa=AGENT, **child),)
    return d.Reservation(
        connection_id="c1",
        global_reservation_id=UUID,
        description="Telescope data",
        criteria=(replace(CONFIRMED, children=children),),
        requester_nsa=HEADER.requester_nsa,
        connection_states=STATES,
        notification_id=4,
        result_id=9,
    )


_NOTIFICATIONS = (
    m.DataPlaneStateChange("c1", 1, NOON, STATES.data_plane_status),
    m.ReserveTimeout("c1", 2, NOON, 120, "s1", AGENT),
    m.ErrorEvent("c1", 3, NOON, d.Event.FORCED_END, "s1", AGENT, (VARIABLE,), EXCEPTION),
    m.MessageDeliveryTimeout("c1", 4, NOON, UUID),
)
_OUTCOMES = (
    m.ReserveConfirmed(connection_id="c1", global_reservation_id=UUID, description="", criteria=CONFIRMED),
    *(kind("c1") for kind in m.GenericConfirmed.__subclasses__()),
    *(kind("c1", STATES, EXCEPTION) for kind in m.GenericFailed.__subclasses__()),
    m.Error(EXCEPTION),
)
_RESULTS = tuple(m.Result(number, UUID, NOON, outcome) for number, outcome in enumerate(_OUTCOMES))
_SUMMARY = _reservation(service_type=d.EVTS, p2ps=P2PS)

SAMPLES = (
    RESERVE,
    m.Reserve(connection_id="c1", criteria=d.Criteria(version=2, schedule=d.Schedule(d.NIL), capacity=500)),
    *(kind("c1") for kind in m.GenericRequest.__subclasses__()),
    m.QuerySummary(("c1", "c2"), if_modified_since=NOON),
    m.QuerySummarySync(),
    m.QueryRecursive(global_reservation_ids=(UUID,)),
    *(kind("c1", 1, 5) for kind in m.NotificationQuery.__subclasses__() + m.ResultQuery.__subclasses__()),
    *_NOTIFICATIONS,
    *_OUTCOMES,
    *(kind((_SUMMARY, _SUMMARY), NOON) for kind in m.Summaries.__subclasses__()),
    m.QueryRecursiveConfirmed((_reservation(connection_states=STATES, criteria=(CONFIRMED,)),)),
    *(kind(_NOTIFICATIONS[::-1]) for kind in m.Notifications.__subclasses__()),
    *(kind(_RESULTS) for kind in m.Results.__subclasses__()),
    m.Acknowledgment(),
    m.ReserveResponse("c1"),
    m.Fault(EXCEPTION),
    m.Fault(EXCEPTION, wraps_error=True),
)
