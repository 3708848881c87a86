"""How far a contract has been charged and paid. contract/rules/money/billing.py decides it."""

from collections import Counter
from fractions import Fraction

from pathmarket import v1
from pathmarket.model.contracts import FINAL_STATES, earnings_of
from pathmarket.model.times import MONTH_S, OPEN_END, period


def billed_of(contract: v1.Contract) -> int:
    """What has fallen due. A prepaid contract has one billing period, which is its whole life."""
    return contract.billing.billed_micros if contract.monthly else contract.price_micros


def collected_of(contract: v1.Contract) -> int:
    """What the customer has paid, less refunds."""
    return billed_of(contract) - contract.billing.owed_micros


def paid_of(contract: v1.Contract) -> Counter[str]:
    """What each provider of a stored contract has been paid, before the market's fee."""
    if contract.monthly:
        return Counter(contract.billing.paid_micros)
    return earnings_of(contract) if contract.state in FINAL_STATES else Counter()


def billed_until(contract: v1.Contract) -> int:
    """The end of the last billing period that has been billed."""
    billing, end_s = contract.billing, contract.end_time.seconds
    if not contract.monthly:
        return end_s
    return min(contract.start_time.seconds + billing.billed_periods * billing.period.seconds, end_s)


def end_of_period(contract: v1.Contract, time_s: int) -> int:
    """The end of the billing period that has this time. A prepaid contract's lasts as long as it is open."""
    if not contract.monthly:
        return OPEN_END
    length_s = contract.billing.period.seconds
    return time_s + length_s - (time_s - contract.start_time.seconds) % length_s


def next_billing_time(contract: v1.Contract) -> int | None:
    """When the next month is charged, if there is one."""
    until_s = billed_until(contract)
    return until_s if until_s < contract.end_time.seconds and contract.state not in FINAL_STATES else None


def monthly_price(segment: v1.Segment, leg: v1.Leg | None = None) -> int:
    """For showing: a month at the price of a segment, or of one of its legs, to the nearest micro."""
    start_s, end_s = period(segment)
    return round(Fraction((leg or segment).price_micros * MONTH_S, end_s - start_s))


def agreed_price(contract: v1.Contract) -> int:
    """What a modification's `max_price_micros` bounds: with no end a month, and otherwise the whole."""
    return contract.billing.monthly_micros if contract.no_end else contract.agreed_price_micros
