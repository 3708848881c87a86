"""The three state machines of a connection. A command with no row for the present state is refused."""

from enum import StrEnum

from pathmarket.apps.nsi.protocol.datatypes import LifecycleState as L
from pathmarket.apps.nsi.protocol.datatypes import ProvisionState as P
from pathmarket.apps.nsi.protocol.datatypes import ReservationState as R


class Trigger(StrEnum):
    # The requester's commands.
    RESERVE = "reserve"
    COMMIT = "reserveCommit"
    ABORT = "reserveAbort"
    PROVISION = "provision"
    RELEASE = "release"
    TERMINATE = "terminate"
    # The outcomes of a command.
    CONFIRMED = "confirmed"
    FAILED = "failed"
    # The market's own doing.
    TIMEOUT = "reserveTimeout"
    FORCED_END = "forcedEnd"
    END_TIME = "endTime"


RESERVATION = {
    (R.START, Trigger.RESERVE): R.CHECKING,
    (R.CHECKING, Trigger.CONFIRMED): R.HELD,
    (R.CHECKING, Trigger.FAILED): R.FAILED,
    (R.HELD, Trigger.TIMEOUT): R.TIMEOUT,
    (R.HELD, Trigger.COMMIT): R.COMMITTING,
    (R.HELD, Trigger.ABORT): R.ABORTING,
    (R.FAILED, Trigger.ABORT): R.ABORTING,
    (R.TIMEOUT, Trigger.ABORT): R.ABORTING,
    # A late commit is answered with reserveCommitFailed.
    (R.TIMEOUT, Trigger.COMMIT): R.START,
    (R.COMMITTING, Trigger.CONFIRMED): R.START,
    (R.COMMITTING, Trigger.FAILED): R.START,
    (R.ABORTING, Trigger.CONFIRMED): R.START,
    (R.ABORTING, Trigger.FAILED): R.FAILED,
}

# The standard has no rows for a failed provision, release, abort or terminate. Here the requester gets
# `error`, and a state from which it can send the command again.
PROVISION = {
    (P.RELEASED, Trigger.PROVISION): P.PROVISIONING,
    (P.PROVISIONING, Trigger.CONFIRMED): P.PROVISIONED,
    (P.PROVISIONING, Trigger.FAILED): P.RELEASED,
    (P.PROVISIONED, Trigger.RELEASE): P.RELEASING,
    (P.RELEASING, Trigger.CONFIRMED): P.RELEASED,
    (P.RELEASING, Trigger.FAILED): P.PROVISIONED,
}

LIFECYCLE = {
    (L.CREATED, Trigger.FORCED_END): L.FAILED,
    (L.CREATED, Trigger.END_TIME): L.PASSED_END_TIME,
    (L.CREATED, Trigger.TERMINATE): L.TERMINATING,
    (L.FAILED, Trigger.TERMINATE): L.TERMINATING,
    (L.PASSED_END_TIME, Trigger.TERMINATE): L.TERMINATING,
    (L.TERMINATING, Trigger.CONFIRMED): L.TERMINATED,
    (L.TERMINATING, Trigger.FAILED): L.CREATED,
}
