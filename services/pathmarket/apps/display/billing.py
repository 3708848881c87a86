"""Paying by the month in a few words. Nobody is shown the hundred years that stand for no end."""

from collections.abc import Callable

from pathmarket import v1
from pathmarket.model.billing import monthly_price, next_billing_time
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import hop_of
from pathmarket.model.paths import backup_path, main_path, serving_path
from pathmarket.model.times import MONTH_S, show_time
from pathmarket.model.units import show_money, show_term

NO_END = "no end"


def is_priced_by_month(contract: v1.Contract) -> bool:
    return contract.no_end and contract.state not in FINAL_STATES


def shown_price(contract: v1.Contract) -> int:
    return contract.billing.monthly_micros if is_priced_by_month(contract) else contract.price_micros


def price_unit(contract: v1.Contract) -> str:
    return " a month" if is_priced_by_month(contract) else ""


def price_in_words(contract: v1.Contract) -> str:
    return show_money(shown_price(contract)) + price_unit(contract)


def end_in_words(what: v1.Contract | v1.ContractChange | v1.Segment) -> str:
    has_end = what.HasField("end_time") and not getattr(what, "no_end", False)
    return show_time(what.end_time.seconds) if has_end else NO_END


def per_month(contract: v1.Contract) -> v1.Contract:
    """For showing: the booked legs, and the segments that have no end, at a month's price."""
    if not is_priced_by_month(contract):
        return contract
    shown, prices = copy_of(contract), {}
    for segment in (one for one in shown.segments if one.end_time == contract.end_time):
        for leg in serving_path(segment):
            leg.price_micros = prices[hop_of(leg)] = monthly_price(segment, leg)
        segment.price_micros = monthly_price(segment)
        segment.ClearField("end_time")
    for leg in *main_path(shown), *backup_path(shown):
        leg.price_micros = prices.get(hop_of(leg), 0)
    return shown


def billing_terms(contract: v1.Contract, moment: Callable[[int], str] = show_time) -> str:
    """Such as "by the month, next on 2040-02-01 10:00". It is empty for a prepaid contract."""
    if not contract.monthly:
        return ""
    period_s, next_s = contract.billing.period.seconds, next_billing_time(contract)
    how = "by the month" if period_s == MONTH_S else f"every {show_term(period_s)}"
    return f"{how}, next on {moment(next_s)}" if next_s else how


def debt_warning(contract: v1.Contract, moment: Callable[[int], str] = show_time) -> str:
    billing = contract.billing
    if not billing.owed_micros:
        return ""
    owed = f"{show_money(billing.owed_micros)} is owed"
    if not billing.HasField("grace_end_time"):
        return f"{owed}, and is taken from the next deposit."
    return (
        f"{owed}. Without a deposit, the contract is cancelled on {moment(billing.grace_end_time.seconds)}."
    )
