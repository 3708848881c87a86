"""The money that a change or a cancellation would move, as bounds that hold while the reader decides.

A running contract uses up its time, so the amount differs from one second to the next. Its quote is the range
that the next minute spans. Any other quote is one exact amount.
"""

from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.console.contract_status import coming, per_second, to_micros
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES
from pathmarket.model.paths import booked_path, serving_path
from pathmarket.model.times import period
from pathmarket.model.units import MICROS

VALID_S = 60
# A live page takes a new quote long before the old one runs out.
RENEW_S = 20
_CENT = MICROS // 100


class Quote(NamedTuple):
    # The contract as it would be, with the etag that it has now.
    after: v1.Contract
    # The bounds of the charge. Negative is a refund.
    least_micros: int
    most_micros: int
    # The bound of the agreed price afterwards.
    max_price_micros: int
    # The bounds allow for it. It only falls as time passes.
    cancellation_charge_micros: int = 0


def quote(before: v1.Contract, after: v1.Contract, charge_micros: int, now_s: int) -> Quote:
    if before.state not in STARTED_STATES:
        return Quote(after, charge_micros, charge_micros, after.agreed_price_micros)
    until_s = min(now_s + VALID_S, before.end_time.seconds, after.end_time.seconds)
    # Time that passes before the change is made is paid for on the old terms.
    used = _cost(before, now_s, until_s)
    drift = to_micros(used - _cost(after, now_s, until_s))
    agreed_drift = to_micros(used - _cost(after, now_s, until_s, as_booked=True))
    least, most = sorted((charge_micros, charge_micros + drift))
    if drift:
        least, most = least // _CENT * _CENT, _up_to_cent(most)
    max_price = after.agreed_price_micros
    return Quote(after, least, most, _up_to_cent(max_price + agreed_drift) if agreed_drift > 0 else max_price)


def quote_decline(part: v1.Contract, now_s: int) -> Quote:
    """What a provider gives up by turning down its part of a contract."""
    after = v1.Contract(etag=part.etag, end_time=part.end_time)
    return quote(part, after, -unserved_micros(part, now_s), now_s)


def unserved_micros(part: v1.Contract, now_s: int) -> int:
    return sum(
        one.price_micros
        if one.start_time.seconds >= now_s or part.state not in STARTED_STATES
        else to_micros(
            per_second(one, serving_path(one), part.bidirectional) * (one.end_time.seconds - now_s)
        )
        for one in coming(part, now_s)
    )


def _cost(contract: v1.Contract, from_s: int, until_s: int, *, as_booked: bool = False) -> int:
    cost = 0
    for segment in contract.segments if contract.state not in FINAL_STATES else ():
        start, end = period(segment)
        legs = booked_path(segment) if as_booked else serving_path(segment)
        cost += per_second(segment, legs, contract.bidirectional) * max(
            min(end, until_s) - max(start, from_s), 0
        )
    return cost


def _up_to_cent(micros: int) -> int:
    return -(-micros // _CENT) * _CENT
