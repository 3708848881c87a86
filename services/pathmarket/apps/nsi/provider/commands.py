"""What a command does to its connection: when it is accepted, and when it has been carried out. No I/O."""

import hashlib
import uuid
from dataclasses import replace

from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.datatypes import Header, LifecycleState, ReservationState, ServiceException
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.provider import criteria
from pathmarket.apps.nsi.provider.connection import MAX_REQUESTS, Answer, Command, Connection
from pathmarket.apps.nsi.provider.state_machines import Trigger

MAX_TEXT_CHARS = 1_000

_CONFIRMATIONS: dict[Trigger, type[m.GenericConfirmed]] = {
    Trigger.COMMIT: m.ReserveCommitConfirmed,
    Trigger.ABORT: m.ReserveAbortConfirmed,
    Trigger.PROVISION: m.ProvisionConfirmed,
    Trigger.RELEASE: m.ReleaseConfirmed,
    Trigger.TERMINATE: m.TerminateConfirmed,
}
_FAILURES: dict[Trigger, type[m.GenericFailed]] = {
    Trigger.RESERVE: m.ReserveFailed,
    Trigger.COMMIT: m.ReserveCommitFailed,
}
OF_THE_RESERVATION = (Trigger.RESERVE, Trigger.COMMIT, Trigger.ABORT)
# A connection that has failed or passed its end can still be tidied up.
_AFTER_THE_END = (Trigger.ABORT, Trigger.RELEASE, Trigger.TERMINATE)


def new_connection_id(header: Header) -> str:
    """Derived from the request, so that a repeated `reserve` finds the connection that it made."""
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"{header.requester_nsa} {header.correlation_id}"))


def receive(connection: Connection, header: Header, request: m.Request, now_s: int) -> Answer:
    """Accept or refuse a command, and remember which. A repeat gets the first answer, and its callback."""
    digest = hashlib.sha256(soap.write(m.Envelope(None, request))).hexdigest()[:16]
    if answer := connection.answers.get(header.correlation_id):
        if answer.digest != digest:
            text = f"correlationId: {header.correlation_id} was used for another request."
            raise NsiError(ErrorId.UNSUPPORTED_PARAMETER, text, connection.id)
        for one in connection.callbacks:
            if one.correlation_id == header.correlation_id and one.due_s is None and header.reply_to:
                one.reply_to, one.due_s, one.failures = header.reply_to, now_s, 0
        return answer
    answer = Answer(digest)
    try:
        _accept(connection, header, request, now_s)
    except NsiError as refusal:
        answer = Answer(digest, refusal.error_id, refusal.text)
    connection.answers[header.correlation_id] = answer
    if len(connection.answers) > MAX_REQUESTS:
        del connection.answers[next(iter(connection.answers))]
    return answer


def _accept(connection: Connection, header: Header, request: m.Request, now_s: int) -> None:
    """Changes nothing if it raises."""
    trigger = Trigger(m.name_of(type(request)))
    has_ended = connection.lifecycle in (LifecycleState.FAILED, LifecycleState.PASSED_END_TIME)
    if connection.lifecycle != LifecycleState.CREATED and not (has_ended and trigger in _AFTER_THE_END):
        text = f"Cannot {trigger} a connection in the state {connection.lifecycle}."
        raise NsiError(ErrorId.INVALID_TRANSITION, text)
    if trigger in (Trigger.PROVISION, Trigger.RELEASE) and not connection.committed:
        raise NsiError(ErrorId.INVALID_TRANSITION, f"Cannot {trigger} a connection before its first commit.")
    # Tried on a copy, since a wrong state is a better answer than a fault in the criteria.
    replace(connection).fire(trigger)
    if isinstance(request, m.Reserve):
        _propose(connection, request, now_s)
        connection.reply_to = header.reply_to
    command = Command(trigger, header.correlation_id, header.reply_to, now_s)
    is_late = trigger == Trigger.COMMIT and connection.reservation == ReservationState.TIMEOUT
    connection.fire(trigger)
    connection.modified_s = now_s
    if is_late:
        _add_failure(connection, command, too_late(), now_s)
    else:
        connection.commands.append(command)


def _propose(connection: Connection, request: m.Reserve, now_s: int) -> None:
    texts = {"description": request.description, "globalReservationId": request.global_reservation_id}
    for name, text in texts.items():
        if len(text or "") > MAX_TEXT_CHARS:
            raise NsiError(ErrorId.UNSUPPORTED_PARAMETER, f"{name}: may have {MAX_TEXT_CHARS:,} characters.")
    if connection.committed:
        connection.proposed = criteria.next_version(request.criteria, connection.committed, now_s)
    else:
        connection.proposed = criteria.first_version(request.criteria, now_s)
    connection.description = request.description or connection.description
    connection.global_reservation_id = request.global_reservation_id or connection.global_reservation_id


def too_late() -> NsiError:
    return NsiError(ErrorId.SERVICE_ERROR, "The reservation timed out before its commit. Reserve again.")


def finish(connection: Connection, failure: NsiError | None, now_s: int) -> None:
    """Record the outcome of the first command, and its callback."""
    command = connection.commands.pop(0)
    trigger = command.trigger
    connection.fire(trigger, Trigger.FAILED if failure else Trigger.CONFIRMED)
    if failure:
        _add_failure(connection, command, failure, now_s)
    elif trigger == Trigger.RESERVE:
        assert connection.proposed
        message = m.ReserveConfirmed(
            connection_id=connection.id,
            global_reservation_id=connection.global_reservation_id,
            description=connection.description,
            criteria=criteria.confirmed(connection.proposed),
        )
        connection.add_result(command, message, now_s)
    else:
        if trigger == Trigger.COMMIT:
            connection.committed = connection.proposed
        connection.add_result(command, _CONFIRMATIONS[trigger](connection.id), now_s)


def _add_failure(connection: Connection, command: Command, failure: NsiError, now_s: int) -> None:
    exception = replace(ServiceException.of(failure, connection.provider_nsa), connection_id=connection.id)
    kind = _FAILURES.get(command.trigger)
    message = kind(connection.id, connection.states, exception) if kind else m.Error(exception)
    connection.add_result(command, message, now_s)
