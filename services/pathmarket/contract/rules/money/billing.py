"""When a contract's price is charged, and when its providers are paid.

1. Each billing period is charged at its start, the first at booking, and paid to the providers at its end.
   A prepaid contract has one period, its whole life. A monthly one has a period for each month.
2. The *bill* is the price of the periods that have been billed, worked out afresh after every change. So a
   refund is only ever of what was charged, and a change to a later month moves no money until that month.
3. What the balance cannot pay of a monthly bill is *owed*. A grace period begins, and if the debt outlasts it
   the contract is cancelled. The debt stands until it is paid.
4. Time is *closed* before its providers are paid, and closed time is never refunded.
"""

from collections import Counter
from itertools import accumulate, pairwise
from typing import NamedTuple

from pathmarket import v1
from pathmarket.contract.rules import segments
from pathmarket.contract.rules.money import prices, terms
from pathmarket.model.billing import billed_until, collected_of, next_billing_time
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES, earnings_of
from pathmarket.model.times import MONTH_S, OPEN_END

DEFAULT_GRACE_S = 7 * 86_400
# What a customer asks for, it must pay for at once. Any other rise in a monthly bill may be owed.
PURCHASES = (v1.CAUSE_KIND_BOOKED, v1.CAUSE_KIND_HELD, v1.CAUSE_KIND_MODIFIED)


class BillingPolicy(NamedTuple):
    """A contract keeps the policy under which it was booked."""

    period_s: int = MONTH_S
    grace_s: int = DEFAULT_GRACE_S


DEFAULT_POLICY = BillingPolicy()


def pay_by_the_month(contract: v1.Contract, policy: BillingPolicy) -> None:
    contract.monthly, billing = True, contract.billing
    billing.period.seconds, billing.grace.seconds = policy
    billing.billed_periods = 1


def set_monthly_price(contract: v1.Contract) -> None:
    """Price 730 hours on the booked path, at the rates of the contract's last second."""
    if not contract.monthly:
        return
    last_s = contract.segments[-1].end_time.seconds
    rows = [one for one in contract.segments if one.end_time.seconds == last_s]
    month = v1.Contract(bidirectional=contract.bidirectional)
    for one in rows:
        path = prices.own_booked_path(one)
        month.segments.append(segments.booked(path, one.bandwidth_kbps, 0, MONTH_S, False))
    month.end_time.seconds = MONTH_S
    month.terms.extend(v1.SoldTerms(offer=one.offer) for one in contract.terms)
    terms.agree(month, month.segments, 0)
    prices.set_prices(month, month.segments)
    contract.billing.monthly_micros = sum(one.price_micros for one in month.segments)


def next_due(contract: v1.Contract) -> int:
    """When the open contract's next month begins, or its grace period ends."""
    month_s = None if contract.state == v1.CONTRACT_STATE_HELD else next_billing_time(contract)
    return min(month_s or OPEN_END, contract.billing.grace_end_time.seconds or OPEN_END)


def begin_months(contract: v1.Contract, now_s: int) -> bool:
    """Add to the bill every month that has begun. False if there is none."""
    if contract.state == v1.CONTRACT_STATE_HELD or now_s < (next_billing_time(contract) or OPEN_END):
        return False
    elapsed_s = min(now_s, contract.end_time.seconds - 1) - contract.start_time.seconds
    contract.billing.billed_periods = elapsed_s // contract.billing.period.seconds + 1
    return True


def bill(contract: v1.Contract, collected_micros: int, balance_micros: int, *, is_purchase: bool) -> int:
    """Bring the bill up to date. Return what is to be charged now, or if negative refunded."""
    if contract.monthly:
        billing = contract.billing
        before, billing.billed_micros = billing.billed_micros, _billed(contract)
        may_owe = not (is_purchase and billing.billed_micros > before)
        short = billing.billed_micros - collected_micros - max(balance_micros, 0)
        billing.owed_micros = max(short, 0) if may_owe else 0
        if not billing.owed_micros or contract.state in FINAL_STATES:
            billing.ClearField("grace_end_time")
    return collected_of(contract) - collected_micros


def _billed(contract: v1.Contract) -> int:
    if next_billing_time(contract) is None:
        return contract.price_micros
    return prices.due_by(contract, billed_until(contract))[0]


def begin_grace(contract: v1.Contract, now_s: int) -> bool:
    """The grace period counts from the warning, so time in which the market was down does not use it up."""
    billing = contract.billing
    if not billing.owed_micros or billing.HasField("grace_end_time") or contract.state in FINAL_STATES:
        return False
    billing.grace_end_time.seconds = now_s + billing.grace.seconds
    return True


def is_out_of_grace(contract: v1.Contract, now_s: int) -> bool:
    return 0 < contract.billing.grace_end_time.seconds <= now_s


def pay_providers(contract: v1.Contract, stored: v1.Contract, now_s: int) -> dict[str, tuple[int, int]]:
    """For each provider that is to be paid now: what it has had in all, before and after."""
    if contract.state in FINAL_STATES:
        earned = earnings_of(contract)
    elif _close_months(contract, now_s) or (
        stored.billing.owed_micros and contract.billing.closed_time.seconds
    ):
        earned = prices.due_by(contract, contract.billing.closed_time.seconds)[1]
    else:
        return {}
    paid = Counter(contract.billing.paid_micros)
    due = earned - paid
    # If the customer has not paid it all, the providers share what there is.
    funds = min(collected_of(contract) - paid.total(), total := due.total())
    running = accumulate(due.values(), initial=0) if funds > 0 else ()
    shares = (after * funds // total - before * funds // total for before, after in pairwise(running))
    payments = {name: (paid[name], paid[name] + share) for name, share in zip(due, shares, strict=False)}
    if contract.monthly:
        contract.billing.paid_micros.update({name: after for name, (_, after) in payments.items()})
    return payments


def _close_months(contract: v1.Contract, now_s: int) -> bool:
    """Close the months that have ended, but not the time of a pending span, which may yet be refunded."""
    if not contract.monthly or contract.state not in STARTED_STATES:
        return False
    billing, start_s = contract.billing, contract.start_time.seconds
    pending = (one for one in contract.span_records if one.span.state == v1.SPAN_STATE_PENDING)
    month_s = now_s - (now_s - start_s) % billing.period.seconds
    until_s = min([month_s, *(one.start_time.seconds for one in pending)])
    if until_s <= max(billing.closed_time.seconds, start_s):
        return False
    billing.closed_time.seconds = until_s
    return True
