"""The terms that a contract was sold on, and the one-off parts of its price, in a few words."""

from collections.abc import Callable
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.display.billing import is_priced_by_month
from pathmarket.apps.display.rate_cards import show_share
from pathmarket.apps.display.words import offer_name
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.offers import offer_key_of
from pathmarket.model.paths import backup_path, booked_path, main_path
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import show_time
from pathmarket.model.units import show_money


class LegTerms(NamedTuple):
    name: str
    row: str
    price: str
    setup_micros: int
    charge_micros: int
    cancelling: str


def leg_terms(contract: v1.Contract, moment: Callable[[int], str] = show_time) -> list[LegTerms]:
    """For each booked leg and port that is sold from a rate card, and each detour's that has a fee."""
    lots: dict[str, list[v1.Lot]] = {}
    for segment in contract.segments if contract.state not in FINAL_STATES else ():
        for leg in booked_path(segment) if segment.end_time.seconds > contract.update_time.seconds else ():
            lots.setdefault(offer_key_of(leg), []).extend(leg.lots)
    legs = [leg for leg in (*main_path(contract), *backup_path(contract)) if leg.HasField("row")]
    named = {offer_key_of(leg): leg for leg in legs}
    for offer in (fee.offer for fee in contract.fees):
        leg = v1.Leg(provider=offer.provider, offer_id=offer.offer_id, kind=offer.kind)
        named.setdefault(offer_key_of(leg), leg)
    return [
        LegTerms(
            offer_name(leg),
            show_coverage(leg.row) if leg.HasField("row") else "",
            show_price(leg.row) if leg.HasField("row") else "",
            _fees(contract, v1.FEE_TYPE_SETUP, key),
            _fees(contract, v1.FEE_TYPE_CANCELLATION, key),
            _cancelling(lots[key], contract.update_time.seconds, moment) if key in lots else "",
        )
        for key, leg in named.items()
    ]


def price_parts(contract: v1.Contract, show: Callable[[int], str] = show_money) -> str:
    """Such as "500.00 set-up, 3600.00 recurring". It is empty if nothing is one-off."""
    if not contract.fees:
        return ""
    setup, charges = _fees(contract, v1.FEE_TYPE_SETUP), _fees(contract, v1.FEE_TYPE_CANCELLATION)
    recurring = f"{show(contract.price_micros - setup - charges)} recurring"
    if is_priced_by_month(contract):
        recurring = f"{show(contract.billing.monthly_micros)} a month"
    parts = (
        f"{show(setup)} set-up" * bool(setup),
        recurring,
        f"{show(charges)} for cancelling" * bool(charges),
    )
    return ", ".join(filter(None, parts))


def _fees(contract: v1.Contract, type_: v1.FeeType.ValueType, key: str = "") -> int:
    fees = (fee for fee in contract.fees if fee.type == type_ and key in ("", offer_key_of(fee.offer)))
    return sum(fee.amount_micros for fee in fees)


def _cancelling(lots: list[v1.Lot], now_s: int, moment: Callable[[int], str]) -> str:
    bound = [lot for lot in lots if lot.cancellation_basis_points and lot.term_end_time.seconds > now_s]
    if not bound:
        return "free"
    share = show_share(max(lot.cancellation_basis_points for lot in bound))
    charge = f"{share} of the price up to {moment(max(lot.term_end_time.seconds for lot in bound))}"
    from_s = min(lot.binding_time.seconds for lot in bound)
    return f"free until {moment(from_s)}, then {charge}" if from_s > now_s else charge
