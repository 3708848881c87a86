"""Which set-up fees and cancellation charges are part of the money that a statement's line shows."""

from collections import Counter

from pathmarket import v1
from pathmarket.apps.reports.windows import Window
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.fields import fold
from pathmarket.model.units import show_money

_NAMES = {v1.FEE_TYPE_SETUP: "set-up fees", v1.FEE_TYPE_CANCELLATION: "cancellation charges"}


def fees_in_words(contract: v1.Contract, account: str, window: Window) -> str:
    """Such as "set-up fees 500.00": what the account was billed, or was to be paid, in the window."""
    sums: Counter[v1.FeeType.ValueType] = Counter()
    for fee in contract.fees:
        if fold(account) == fold(contract.customer):
            time_s = _billing_time(contract, fee)
        elif fold(account) == fold(fee.offer.provider):
            time_s = _payment_time(contract, fee)
        else:
            continue
        if window.start_s <= time_s < window.end_s:
            sums[fee.type] += fee.amount_micros
    return ", ".join(f"{name} {show_money(sums[type_])}" for type_, name in _NAMES.items() if sums[type_])


def _billing_time(contract: v1.Contract, fee: v1.Fee) -> int:
    is_booked = fee.type == v1.FEE_TYPE_SETUP and fee.due_time.seconds <= contract.start_time.seconds
    return (contract.create_time if is_booked else fee.due_time).seconds


def _payment_time(contract: v1.Contract, fee: v1.Fee) -> int:
    """The end of the billing period in which the fee fell due."""
    if not contract.monthly:
        return contract.update_time.seconds
    start_s, period_s = contract.start_time.seconds, contract.billing.period.seconds
    month_end_s = start_s + (max(fee.due_time.seconds - start_s, 0) // period_s + 1) * period_s
    if contract.state not in FINAL_STATES:
        return month_end_s
    ends = *(one.end_time for one in contract.segments), *(one.due_time for one in contract.fees)
    return min(month_end_s, max(one.seconds for one in ends))
