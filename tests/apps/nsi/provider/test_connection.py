"""The state machines and a connection's bounds, with no market."""

from itertools import product

import pytest

from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.apps.nsi.provider import commands, criteria, reports
from pathmarket.apps.nsi.provider.connection import MAX_CALLBACKS, MAX_REQUESTS, Connection
from tests.support.contracts import NOW
from tests.support.nsi_gateway import GATEWAY, LAB, modify, reserve

# The standard's rows, written apart from the gateway's tables.
ROWS = {
    modify("c"): {"ReserveStart": "ReserveChecking"},
    m.ReserveCommit("c"): {"ReserveHeld": "ReserveCommitting", "ReserveTimeout": "ReserveStart"},
    m.ReserveAbort("c"): dict.fromkeys(("ReserveHeld", "ReserveFailed", "ReserveTimeout"), "ReserveAborting"),
    m.Provision("c"): {"Released": "Provisioning"},
    m.Release("c"): {"Provisioned": "Releasing"},
    m.Terminate("c"): dict.fromkeys(("Created", "Failed", "PassedEndTime"), "Terminating"),
}


def committed(**fields):
    version = criteria.first_version(reserve().criteria, NOW)
    return Connection("c", LAB, GATEWAY, NOW, committed=version, proposed=version, **fields)


def receive(connection, request):
    header = d.Header(requester_nsa=LAB, provider_nsa=GATEWAY, reply_to="https://lab.example/")
    return commands.receive(connection, header, request, NOW)


@pytest.mark.parametrize("command", ROWS, ids=lambda command: type(command).__name__)
def test_a_command_moves_one_machine_by_its_row_or_is_refused(command):
    tidies_up = isinstance(command, m.ReserveAbort | m.Release | m.Terminate)
    for before in product(d.ReservationState, d.ProvisionState, d.LifecycleState):
        connection = committed(reservation=before[0], provision=before[1], lifecycle=before[2])
        is_open = before[2] == "Created" or (tidies_up and before[2] in ("Failed", "PassedEndTime"))
        expected = tuple(ROWS[command].get(state, state) for state in before) if is_open else before
        answer = receive(connection, command)
        assert (connection.reservation, connection.provision, connection.lifecycle) == expected
        assert answer.error_id == ("00201" if expected == before else "")


def test_a_failed_switch_is_an_error_and_can_be_tried_again():
    connection = committed()
    receive(connection, m.Provision("c"))
    commands.finish(connection, NsiError("00200", "No."), NOW)
    (result,) = reports.results(connection, m.QueryResultSync("c"))
    assert (type(result.message), result.message.service_exception.connection_id) == (m.Error, "c")
    assert not receive(connection, m.Provision("c")).error_id


def test_an_undelivered_callback_is_retried_and_then_reported_once():
    connection, now_s = committed(reply_to="https://lab.example/"), NOW
    receive(connection, m.Provision("c"))
    commands.finish(connection, None, NOW)
    attempts = []
    while callback := connection.next_callback():
        attempts.append(callback.correlation_id)
        now_s = callback.due_s
        reports.record_delivery(connection, callback.correlation_id, arrived=False, now_s=now_s)
    (told,) = reports.notifications(connection, m.QueryNotificationSync("c"))
    assert (type(told), told.correlation_id) == (m.MessageDeliveryTimeout, attempts[0])
    assert (attempts.count(attempts[0]), len(attempts), told.time_stamp.timestamp()) == (9, 18, NOW + 122)


def test_only_the_latest_requests_and_callbacks_are_kept():
    connection = committed()
    for command in [m.Provision("c"), m.Release("c")] * 40:
        receive(connection, command)
        commands.finish(connection, None, NOW)
    results = reports.results(connection, m.QueryResultSync("c"))
    assert [one.result_id for one in results] == list(range(81 - MAX_CALLBACKS, 81))
    assert list(connection.answers) == [one.correlation_id for one in results[-MAX_REQUESTS:]]
