"""As agreed, for contracts on rate cards: their time, their set-up fees and their cancellation charges."""

from collections import Counter
from fractions import Fraction

from pathmarket import v1
from tests.support.guarantees.books import promise
from tests.support.guarantees.paths import booked, displaced, inner, offer_of, serving, span

require = promise("As agreed")
MONTH_S = 730 * 3_600


def fees_of(contract, kind):
    sums = Counter()
    for fee in contract.fees:
        if fee.type == kind:
            sums[offer_of(fee.offer)] += fee.amount_micros
    return sums


def time_cost(contract, segment, legs):
    """Exact micros for these legs through the segment. A row with a size holds the lots beneath it."""
    (start, end), total = span(segment), 0
    for leg in legs:
        second = 0
        whole = v1.Lot(
            bandwidth_kbps=segment.bandwidth_kbps, price_micros_per_gbps_hour=leg.price_micros_per_gbps_hour
        )
        for lot in leg.lots or [whole]:
            row, gbps = lot.row, Fraction(lot.bandwidth_kbps, 10**6)
            ways = 1 + (contract.bidirectional and not row.both_directions)
            listed = Fraction(row.price_micros * ways, row.unit.seconds or MONTH_S)
            if not lot.HasField("row"):
                second += lot.price_micros_per_gbps_hour * gbps * ways / 3_600
            else:
                second = max(second, listed) if row.size_kbps else second + listed * gbps
        total += second * (end - start)
    return total


def check_terms(contract, agreed_micros, charged_micros):
    """The customer last agreed to the first amount, and its own cancellations were quoted at the second."""
    served = [(one, leg) for one in contract.segments for leg in serving(one)]
    setup, charges = Counter(), fees_of(contract, v1.FEE_TYPE_CANCELLATION).total()
    for _, leg in served:
        setup |= {offer_of(leg): max((lot.row.setup_fee_micros for lot in leg.lots), default=0)}
    paid = fees_of(contract, v1.FEE_TYPE_SETUP)
    require(paid == setup, f"{contract.id} pays set-up fees of {dict(paid)}, and not {dict(setup)}")
    require(charges == charged_micros, f"{contract.id} has charges of {charges}, and not {charged_micros}")

    exact = sum(time_cost(contract, one, [leg]) for one, leg in served) + setup.total() + charges
    # Each card leg is rounded up by itself, and all the others together.
    # A row's price for a second is rounded down to a 3,600,000,000th of a micro.
    lost = Fraction(sum(span(one)[1] - span(one)[0] for one, leg in served if leg.lots), 3_600_000_000)
    is_exact = -lost <= contract.price_micros - exact < len(contract.terms) + 2
    require(is_exact, f"{contract.id} costs {contract.price_micros}, and not {float(exact)}")
    most = agreed_micros + contract.reroute_budget_micros
    require(contract.price_micros <= most, f"{contract.id} costs more than was last agreed")

    own = {offer_of(leg) for one in contract.segments for leg in booked(one)}
    extra = sum(fee for key, fee in setup.items() if key not in own)
    for one in (one for one in contract.segments if serving(one) and displaced(one)):
        dearer = time_cost(contract, one, inner(serving(one))) - time_cost(
            contract, one, inner(displaced(one))
        )
        extra += max(dearer, 0)
    require(extra < contract.reroute_budget_micros + 1, f"{contract.id}'s detours add {float(extra)}")
    for _, leg in served:
        is_free = offer_of(leg) in own or not any(lot.row.min_term.seconds for lot in leg.lots)
        require(is_free, f"{contract.id}'s detour binds it to a minimum term on {leg.offer_id}")
