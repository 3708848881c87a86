"""The contract's states as one table, and the timers that move a contract along it."""

from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from typing import TypeAlias

from pathmarket import v1
from pathmarket.contract.rules.money import billing, terms
from pathmarket.contract.rules.segments import clip, set_segments
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES, state_name
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.times import OPEN_END, OPEN_START, show_time

State: TypeAlias = v1.ContractState.ValueType

HELD = v1.CONTRACT_STATE_HELD
CONFIRMED = v1.CONTRACT_STATE_CONFIRMED
ACTIVE = v1.CONTRACT_STATE_ACTIVE
INTERRUPTED = v1.CONTRACT_STATE_INTERRUPTED
COMPLETED = v1.CONTRACT_STATE_COMPLETED
CANCELLED = v1.CONTRACT_STATE_CANCELLED
EXPIRED = v1.CONTRACT_STATE_EXPIRED


class Trigger(StrEnum):
    # The customer's.
    COMMIT = "commit"
    EXTEND = "extend"
    RELEASE = "release"
    MODIFY = "modify"
    CANCEL = "cancel"
    # The clock's.
    EXPIRE = "expire"
    START = "start"
    INTERRUPT = "interrupt"
    RESUME = "resume"
    END = "end"


TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (HELD, Trigger.COMMIT): CONFIRMED,
    (HELD, Trigger.EXTEND): HELD,
    (HELD, Trigger.MODIFY): HELD,
    (HELD, Trigger.RELEASE): CANCELLED,
    (HELD, Trigger.CANCEL): CANCELLED,
    (HELD, Trigger.EXPIRE): EXPIRED,
    (CONFIRMED, Trigger.START): ACTIVE,
    (CONFIRMED, Trigger.MODIFY): CONFIRMED,
    (CONFIRMED, Trigger.CANCEL): CANCELLED,
    (ACTIVE, Trigger.INTERRUPT): INTERRUPTED,
    (ACTIVE, Trigger.MODIFY): ACTIVE,
    (ACTIVE, Trigger.CANCEL): CANCELLED,
    (ACTIVE, Trigger.END): COMPLETED,
    (INTERRUPTED, Trigger.RESUME): ACTIVE,
    (INTERRUPTED, Trigger.MODIFY): INTERRUPTED,
    (INTERRUPTED, Trigger.CANCEL): CANCELLED,
    (INTERRUPTED, Trigger.END): COMPLETED,
}


def fire(contract: v1.Contract, trigger: Trigger, now_s: int) -> None:
    state = TRANSITIONS.get((contract.state, trigger))
    if state is None:
        raise _refusal(contract, trigger)
    if state in (CANCELLED, EXPIRED):
        terms.charge(contract, contract.segments, (), now_s)
        used_until = now_s if contract.state in STARTED_STATES else OPEN_START
        set_segments(contract, clip(contract.segments, OPEN_START, used_until))
    if state not in (HELD, EXPIRED):
        contract.ClearField("hold_expire_time")
    contract.state = state


def _refusal(contract: v1.Contract, verb: str) -> MarketError:
    name = state_name(contract.state)
    reason, problem = Reason.WRONG_STATE, f"it is {name}."
    if contract.state == EXPIRED:
        expired = show_time(contract.hold_expire_time.seconds)
        reason, problem = Reason.HOLD_EXPIRED, f"its hold expired at {expired}. Book again."
    message = f"Cannot {verb} contract {contract.id}: {problem}"
    return MarketError(reason, message, contract_id=contract.id, state=name)


def timer(contract: v1.Contract, now_s: int) -> tuple[int, Trigger] | None:
    """When the clock next moves the contract, and how. The time may have come already."""
    if contract.state == HELD:
        return contract.hold_expire_time.seconds, Trigger.EXPIRE
    if contract.state == CONFIRMED:
        return contract.start_time.seconds, Trigger.START
    if contract.state not in STARTED_STATES:
        return None
    end_s, was_cut = contract.end_time.seconds, contract.state == INTERRUPTED
    for time, is_cut in _interruptions(contract, now_s):
        if time < end_s and is_cut != was_cut:
            return time, Trigger.RESUME if was_cut else Trigger.INTERRUPT
    return end_s, Trigger.END


def _interruptions(contract: v1.Contract, now_s: int) -> Iterator[tuple[int, bool]]:
    """For now and for each later boundary of a segment: whether a path should serve then and none does."""
    rises: dict[bool, Counter[int]] = {False: Counter({now_s: 0}), True: Counter()}
    for segment in contract.segments:
        rise = rises[segment.kind == v1.SEGMENT_KIND_INTERRUPTED]
        rise[max(segment.start_time.seconds, now_s)] += 1
        rise[max(segment.end_time.seconds, now_s)] -= 1
    serving = cut = 0
    for time in sorted({*rises[False], *rises[True]}):
        serving, cut = serving + rises[False][time], cut + rises[True][time]
        yield time, cut > 0 and not serving


def next_due(contract: v1.Contract, now_s: int) -> int | None:
    """When the contract must next be written: for its state, for a span's, or for its bill."""
    due = timer(contract, now_s)
    return (
        min(due[0], contract.span_check_time.seconds or OPEN_END, billing.next_due(contract)) if due else None
    )


def check_open(contract: v1.Contract, verb: str) -> None:
    if contract.state in FINAL_STATES:
        raise _refusal(contract, verb)


def fire_timers(contract: v1.Contract, now_s: int) -> None:
    while (due := timer(contract, now_s)) and due[0] <= now_s:
        fire(contract, due[1], now_s)
