"""What the requester is told: notifications of what its contract does, and answers to queries. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from pathmarket import v1
from pathmarket.apps.nsi.documents import port_urn
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.datatypes import (
    Child,
    DataPlaneStatus,
    Event,
    LifecycleState,
    Reservation,
    ServiceException,
    Stp,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId
from pathmarket.apps.nsi.provider import criteria
from pathmarket.apps.nsi.provider.connection import Connection, Segment, StoredCallback, Version
from pathmarket.apps.nsi.provider.state_machines import Trigger
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.times import to_datetime

# The waits between the attempts at one callback. Together they are the two minutes that requesters wait.
RETRY_WAITS_S = (1, 1, 2, 4, 8, 16, 30, 60)


def segments_of(spans: Iterable[v1.Span], network_id: str) -> list[Segment]:
    def stp(provider: str, port_id: str, vlan: int) -> str:
        return str(Stp.on(port_urn(provider, port_id, network_id), 1 << vlan))

    return [
        Segment(
            stp(span.provider, span.source_port, span.source_vlan),
            stp(span.provider, span.destination_port, span.destination_vlan),
            span.state == v1.SPAN_STATE_UP,
        )
        for span in spans
    ]


def observe(connection: Connection, contract: v1.Contract, network_id: str, now_s: int) -> None:
    """Bring the connection into line with its contract. Observing the same contract again changes nothing."""
    is_over = contract.state in FINAL_STATES
    if connection.is_held() and (is_over or now_s >= connection.hold_end_s):
        connection.fire(Trigger.TIMEOUT)
        timeout = partial(
            m.ReserveTimeout,
            timeout_value=connection.hold_s,
            originating_connection_id=connection.id,
            originating_nsa=connection.provider_nsa,
        )
        connection.notify(timeout, now_s)
    if not connection.committed:
        return
    segments = segments_of(contract.spans, network_id)
    if segments != connection.segments:
        connection.segments, connection.modified_s = segments, now_s
    _observe_data_plane(connection, contract, connection.committed.number, now_s)
    if is_over and connection.lifecycle == LifecycleState.CREATED:
        if contract.state == v1.CONTRACT_STATE_COMPLETED:
            connection.fire(Trigger.END_TIME)
            connection.modified_s = now_s
        else:
            connection.fire(Trigger.FORCED_END)
            why = "".join(f" {one.provider} declined it: {one.reason}" for one in contract.declines)
            why += " It was not paid for." if contract.billing.owed_micros else ""
            _report(connection, Event.FORCED_END, f"The market has ended contract {contract.id}.{why}", now_s)


def _observe_data_plane(connection: Connection, contract: v1.Contract, version: int, now_s: int) -> None:
    was_active = connection.active
    active = bool(connection.segments) and all(one.active for one in connection.segments)
    if active != was_active or (active and version != connection.active_version):
        connection.active = active
        connection.active_version = version if active else connection.active_version
        status = DataPlaneStatus(active, connection.active_version)
        connection.notify(partial(m.DataPlaneStateChange, data_plane_status=status), now_s)
    failed = [
        ServiceException(
            nsa_id=connection.provider_nsa,
            connection_id=_child_id(connection, order),
            error_id=ErrorId.RESOURCE_MANAGER_ERROR,
            text=f"The span of {span.provider} has failed. {span.note}".strip(),
        )
        for order, span in enumerate(contract.spans)
        if span.state == v1.SPAN_STATE_FAILED and contract.start_time.seconds <= now_s
    ]
    if failed and not connection.is_failing:
        event = Event.DATAPLANE_ERROR if was_active else Event.ACTIVATE_FAILED
        _report(connection, event, "The circuit is down, and costs nothing until it is up.", now_s, failed)
    connection.is_failing = bool(failed)


def _report(
    connection: Connection, event: Event, text: str, now_s: int, children: Sequence[ServiceException] = ()
) -> None:
    exception = ServiceException(
        nsa_id=connection.provider_nsa,
        connection_id=connection.id,
        error_id=ErrorId.CHILD_SEGMENT_ERROR if children else ErrorId.CONNECTION_ERROR,
        text=text,
        child_exceptions=tuple(children),
    )
    error_event = partial(
        m.ErrorEvent,
        event=event,
        originating_connection_id=connection.id,
        originating_nsa=connection.provider_nsa,
        service_exception=exception,
    )
    connection.notify(error_event, now_s)


def record_delivery(connection: Connection, correlation_id: str, *, arrived: bool, now_s: int) -> None:
    waiting = (one for one in connection.callbacks if one.due_s is not None)
    if (callback := next((one for one in waiting if one.correlation_id == correlation_id), None)) is None:
        return
    callback.due_s = None
    if arrived:
        return
    if callback.failures < len(RETRY_WAITS_S):
        callback.due_s = now_s + RETRY_WAITS_S[callback.failures]
        callback.failures += 1
    elif not isinstance(_message(callback), m.MessageDeliveryTimeout):
        connection.notify(partial(m.MessageDeliveryTimeout, correlation_id=correlation_id), now_s)


def summary(connection: Connection, *, recursive: bool) -> Reservation:
    """Only a committed version has criteria here, so the old one shows until a modification is committed."""
    shown = []
    if version := connection.committed:
        count = len(connection.segments)
        children = tuple(_child(connection, version, order, recursive) for order in range(count))
        shown.append(replace(criteria.confirmed(version), children=children))
    return Reservation(
        connection_id=connection.id,
        global_reservation_id=connection.global_reservation_id,
        description=connection.description,
        criteria=tuple(shown),
        requester_nsa=connection.requester_nsa,
        connection_states=connection.states,
        notification_id=connection.notification_id or None,
        result_id=connection.result_id or None,
    )


def _child(connection: Connection, version: Version, order: int, recursive: bool) -> Child:
    segment = connection.segments[order]
    p2ps = criteria.p2ps_between(segment.source, segment.destination, version.mbps)
    child = Child(
        order=order, connection_id=_child_id(connection, order), provider_nsa=connection.provider_nsa
    )
    if not recursive:
        return replace(child, service_type=version.service_type, p2ps=p2ps)
    status = DataPlaneStatus(segment.active, version.number if segment.active else connection.active_version)
    return replace(
        child,
        connection_states=replace(connection.states, data_plane_status=status),
        criteria=(replace(criteria.confirmed(version), p2ps=p2ps),),
    )


def _child_id(connection: Connection, order: int) -> str:
    return f"{connection.id}-{order}"


def notifications(connection: Connection, query: m.NotificationQuery) -> tuple[m.Notification, ...]:
    kept = _between(connection, True, query.start_notification_id, query.end_notification_id)
    return tuple(message for message in map(_message, kept) if isinstance(message, m.Notification))


def results(connection: Connection, query: m.ResultQuery) -> tuple[m.Result, ...]:
    kept = _between(connection, False, query.start_result_id, query.end_result_id)
    return tuple(
        m.Result(one.number, one.correlation_id, to_datetime(one.time_s), _message(one)) for one in kept
    )


def _between(
    connection: Connection, is_notification: bool, first: int | None, last: int | None
) -> list[StoredCallback]:
    return [
        one
        for one in connection.callbacks
        if one.is_notification == is_notification
        and (first is None or first <= one.number)
        and (last is None or one.number <= last)
    ]


def _message(callback: StoredCallback) -> m.Callback:
    message = soap.read(callback.xml.encode()).body
    assert isinstance(message, m.Callback)
    return message
