"""The contract's states as one table, and the write that moves a contract along it."""

from enum import StrEnum
from typing import TypeAlias

from pathmarket import v1
from pathmarket.model.contracts import FINAL_STATES, claims_of, state_name
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.etags import new_etag

State: TypeAlias = v1.ContractState.ValueType


class Trigger(StrEnum):
    START = "start"
    END = "end"
    CANCEL = "cancel"


TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (v1.CONTRACT_STATE_CONFIRMED, Trigger.START): v1.CONTRACT_STATE_ACTIVE,
    (v1.CONTRACT_STATE_CONFIRMED, Trigger.CANCEL): v1.CONTRACT_STATE_CANCELLED,
    (v1.CONTRACT_STATE_ACTIVE, Trigger.END): v1.CONTRACT_STATE_COMPLETED,
    (v1.CONTRACT_STATE_ACTIVE, Trigger.CANCEL): v1.CONTRACT_STATE_CANCELLED,
}


def fire(contract: v1.Contract, trigger: Trigger) -> None:
    state = TRANSITIONS.get((contract.state, trigger))
    if state is None:
        name = state_name(contract.state)
        message = f"Cannot {trigger} contract {contract.id}: it is {name}."
        raise MarketError(Reason.WRONG_STATE, message, contract_id=contract.id, state=name)
    contract.state = state


def timer(contract: v1.Contract) -> tuple[int, Trigger] | None:
    """When the clock next moves the contract, and how."""
    if contract.state == v1.CONTRACT_STATE_CONFIRMED:
        return contract.start_time.seconds, Trigger.START
    if contract.state == v1.CONTRACT_STATE_ACTIVE:
        return contract.end_time.seconds, Trigger.END
    return None


def as_of(stored: v1.Contract, now_s: int) -> v1.Contract:
    """A copy with every timer fired that has run out, so that no decision depends on a timer being prompt."""
    contract = v1.Contract()
    contract.CopyFrom(stored)
    while (due := timer(contract)) and due[0] <= now_s:
        fire(contract, due[1])
    return contract


def write(commit: v1.CommitRequest, contract: v1.Contract, stored: v1.Contract | None, now_s: int) -> None:
    """Add the contract to a commit, with its event, its claims and its timer. It gets a new etag."""
    contract.etag = new_etag()
    contract.update_time.seconds = now_s
    if stored is None:
        event_type = v1.RESERVATION_EVENT_TYPE_MADE
    elif contract.state in FINAL_STATES:
        event_type = v1.RESERVATION_EVENT_TYPE_ENDED
    else:
        event_type = v1.RESERVATION_EVENT_TYPE_UPDATED
    reservation = v1.Reservation(contract_id=contract.id, claims=claims_of(contract))
    added = commit.contract_writes.add(
        event=v1.ReservationEvent(type=event_type, contract=contract, reservation=reservation),
        previous_etag=stored.etag if stored else "",
        releases=claims_of(stored) if stored else (),
    )
    if due := timer(contract):
        added.due_time.seconds = due[0]
