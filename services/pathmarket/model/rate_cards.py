"""Rate cards as messages: checking one, choosing its row for an order, and putting a row into words.

pricing.py has the arithmetic, which the planner shares.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.errors import invalid
from pathmarket.model.fields import duration_s, in_range
from pathmarket.model.pricing import BASIS_POINTS, KBPS_PER_GBPS, NOT_COVERED, UNLIMITED, Demand, RowTerms
from pathmarket.model.times import HOUR_S, MONTH_S, OPEN_END, period
from pathmarket.model.units import show_bandwidth, show_money, show_term

MAX_UNIT_S = 12 * MONTH_S


def terms_of(row: v1.RateRow) -> RowTerms:
    return RowTerms(
        row.size_kbps or UNLIMITED,
        row.min_term.seconds,
        row.max_term.seconds or UNLIMITED,
        row.price_micros,
        (row.unit.seconds or MONTH_S) // HOUR_S,
        row.both_directions,
        row.setup_fee_micros,
    )


def demand_of(
    kbps: int, seconds: int, bidirectional: bool, *, no_end: bool = False, longest_term_s: int = UNLIMITED
) -> Demand:
    """An order for so many seconds in all. With no end they do not count, and one month is priced."""
    paid_s, term_s = (MONTH_S, UNLIMITED) if no_end else (seconds, seconds)
    return pricing.demand_of(kbps, paid_s, bidirectional, term_s, longest_term_s)


def longest_term_s(request: v1.PlanRequest) -> int:
    return request.longest_term.seconds if request.HasField("longest_term") else UNLIMITED


def cheapest_row(card: Sequence[v1.RateRow], demand: Demand) -> v1.RateRow | None:
    """The row that the order pays, or None if none covers it. Of equals, the one that binds least."""
    best, least = None, NOT_COVERED
    for row in card:
        price = pricing.row_price(terms_of(row), demand)
        if price < least or (price == least and best and binding(row) < binding(best)):
            best, least = row, price
    return best


def binding(row: v1.RateRow) -> int:
    """How much a row binds its buyer, for comparing rows of one price."""
    return row.min_term.seconds * row.cancellation_basis_points


def per_second(row: v1.RateRow, kbps: int, bidirectional: bool) -> Fraction:
    """The exact micros of one second on the row."""
    return Fraction(*_per_second(row, kbps, bidirectional))


def _per_second(row: v1.RateRow, kbps: int, bidirectional: bool) -> tuple[int, int]:
    micros = row.price_micros * (2 if bidirectional and not row.both_directions else 1)
    seconds = row.unit.seconds or MONTH_S
    return (micros, seconds) if row.size_kbps else (micros * kbps, seconds * KBPS_PER_GBPS)


def charges_of(row: v1.RateRow, kbps: int, paid_s: int, bidirectional: bool) -> v1.Charges:
    """The parts of what so many seconds on the row cost. None is shown as more than the market can charge."""
    micros, seconds = _per_second(row, kbps, bidirectional)
    still_owed = micros * row.min_term.seconds * row.cancellation_basis_points // (seconds * BASIS_POINTS)
    return v1.Charges(
        one_off_micros=row.setup_fee_micros,
        recurring_micros=min(-(-micros * paid_s // seconds), pricing.TOO_DEAR),
        monthly_micros=min(-(-micros * MONTH_S // seconds), pricing.TOO_DEAR),
        cancellation_micros=min(still_owed, pricing.TOO_DEAR),
    )


def guide_price(card: Sequence[v1.RateRow]) -> int:
    """What stands for the card where one price is expected: its dearest row per Gbps-hour, at full size."""
    sizes = [row.size_kbps or KBPS_PER_GBPS for row in card]
    second = max(per_second(row, kbps, False) / kbps for row, kbps in zip(card, sizes, strict=True))
    return min(ceil(second * pricing.KBPS_SECONDS_PER_GBPS_HOUR), limits.MAX_PRICE_MICROS_PER_GBPS_HOUR)


def copy_card(given: v1.Offer, clean: v1.Offer, prefix: str) -> None:
    """Give the clean offer the checked rows, and their guide price."""
    field, first_with = f"{prefix}rate_card", dict[tuple[int, ...], int]()
    if len(given.rate_card) > limits.MAX_RATE_ROWS:
        raise invalid(field, f"has {len(given.rate_card):,} rows, and the limit is {limits.MAX_RATE_ROWS}.")
    for index, row in enumerate(given.rate_card):
        clean.rate_card.append(row := clean_row(row, f"{field}[{index}]"))
        if row.both_directions and not clean.bidirectional:
            problem = "is set, but the offer runs one way only. Make the offer bidirectional."
            raise invalid(f"{field}[{index}].both_directions", problem)
        covered = row.size_kbps, row.min_term.seconds, row.max_term.seconds, row.both_directions
        if (earlier := first_with.setdefault(covered, index)) != index:
            problem = f"sells {show_coverage(row)}, as row {earlier + 1} does. Keep one of the two."
            raise invalid(f"{field}[{index}]", problem)
    guide = guide_price(clean.rate_card)
    if clean.price_micros_per_gbps_hour not in (0, guide):
        problem = "must not be given with a rate card, whose rows have the prices."
        raise invalid(f"{prefix}price_micros_per_gbps_hour", problem)
    clean.price_micros_per_gbps_hour = guide


def clean_row(row: v1.RateRow, field: str) -> v1.RateRow:
    """A checked copy, in which a duration that has its default is absent."""
    most = limits.MAX_AMOUNT_MICROS
    clean = v1.RateRow(
        size_kbps=in_range(row.size_kbps, f"{field}.size_kbps", 0, limits.MAX_BANDWIDTH_KBPS),
        price_micros=in_range(row.price_micros, f"{field}.price_micros", 0, most),
        both_directions=row.both_directions,
        setup_fee_micros=in_range(row.setup_fee_micros, f"{field}.setup_fee_micros", 0, most),
        cancellation_basis_points=in_range(
            row.cancellation_basis_points, f"{field}.cancellation_basis_points", 0, BASIS_POINTS
        ),
    )
    for name, default_s in ("min_term", 0), ("max_term", 0), ("unit", MONTH_S), ("notice", 0):
        given = getattr(row, name)
        if (given.seconds or given.nanos) and duration_s(given, f"{field}.{name}") != default_s:
            getattr(clean, name).seconds = given.seconds
    if clean.unit.seconds % HOUR_S or clean.unit.seconds > MAX_UNIT_S:
        raise invalid(f"{field}.unit", "must be a whole number of hours, and at most a year.")
    if 0 < clean.max_term.seconds < clean.min_term.seconds:
        terms = show_term(clean.max_term.seconds), show_term(clean.min_term.seconds)
        raise invalid(f"{field}.max_term", "is {}, which is less than the minimum term of {}.".format(*terms))
    if clean.cancellation_basis_points and not clean.min_term.seconds:
        problem = "is a share of the rest of the minimum term, and there is none. Give a minimum term."
        raise invalid(f"{field}.cancellation_basis_points", problem)
    if clean.notice.seconds and not clean.cancellation_basis_points:
        raise invalid(f"{field}.notice", "has no effect, as cancelling is always free. Give a charge too.")
    return clean


def unreachable_rows(offer: v1.Offer) -> dict[int, str]:
    """For each row of a clean offer that no order would pay: its index, and the reason as a predicate."""
    start_s, end_s = period(offer)
    reasons = {}
    for index, row in enumerate(card := offer.rate_card):
        better = (at for at, other in enumerate(card) if at != index and _beats(offer, other, row))
        if end_s != OPEN_END and row.min_term.seconds > end_s - start_s:
            reasons[index] = f"needs {show_term(row.min_term.seconds)}, and the offer does not last that long"
        elif (at := next(better, None)) is not None:
            reasons[index] = f"is never the cheapest: row {at + 1} sells the same for less"
    return reasons


def row_notices(offer: v1.Offer, name: str) -> list[str]:
    """A sentence for each row that no order would pay. `name` is the offer's, as in 'port "sea-1"'."""
    return [
        f"Row {index + 1} of the {name}, {show_coverage(offer.rate_card[index])}, {reason}."
        for index, reason in unreachable_rows(offer).items()
    ]


def _beats(offer: v1.Offer, row: v1.RateRow, other: v1.RateRow) -> bool:
    """Whether `row` covers every order that `other` does, for less.

    Their difference is linear in bandwidth and in time, so it is enough to compare them at the corners.
    """
    ours, theirs = terms_of(row), terms_of(other)
    most_kbps = min(theirs.size_kbps, offer.bandwidth_kbps)
    if (
        ours.size_kbps < most_kbps
        or ours.min_term_s > theirs.min_term_s
        or ours.max_term_s < theirs.max_term_s
    ):
        return False
    # With no end a month is priced, however long the minimum term is.
    shortest_s = min(theirs.min_term_s or 1, MONTH_S if theirs.max_term_s == UNLIMITED else UNLIMITED)
    return all(
        row.setup_fee_micros + per_second(row, kbps, two_way) * seconds
        < other.setup_fee_micros + per_second(other, kbps, two_way) * seconds
        for kbps in (1, most_kbps)
        for seconds in (shortest_s, min(theirs.max_term_s, limits.MAX_DURATION_S))
        for two_way in {False, offer.bidirectional}
    )


def why_not_sold(card: Sequence[v1.RateRow], demand: Demand) -> str:
    """A predicate for a card that has no row for the order, such as "is sold for at least 12 months"."""
    rows = [terms for terms in map(terms_of, card) if terms.size_kbps >= demand.bandwidth_kbps]
    if not rows:
        return f"is sold in sizes of up to {show_bandwidth(max(row.size_kbps for row in card))}"
    at_size = "" if len(rows) == len(card) else f"at {show_bandwidth(demand.bandwidth_kbps)} "
    bounds = []
    if shorter := [row.max_term_s for row in rows if row.max_term_s < demand.term_s]:
        bounds.append(f"for at most {show_term(max(shorter))}")
    if longer := [row.min_term_s for row in rows if row.max_term_s >= demand.term_s]:
        bounds.append(f"for at least {show_term(min(longer))}")
    return f"is sold {at_size}{' or '.join(bounds)}"


def show_coverage(row: v1.RateRow) -> str:
    """As in "10 Gbps for 12 months or more"."""
    size = show_bandwidth(row.size_kbps) if row.size_kbps else "any bandwidth"
    least, most = (show_term(term.seconds) if term.seconds else "" for term in (row.min_term, row.max_term))
    if least and most:
        return f"{size} for {least}" if least == most else f"{size} for {least} to {most}"
    return f"{size} for {f'{least} or more' if least else f'up to {most}' if most else 'any duration'}"


def show_price(row: v1.RateRow) -> str:
    """As in "400.00 per month, both ways"."""
    unit = show_term(row.unit.seconds or MONTH_S).removeprefix("1 ")
    per = unit if row.size_kbps else f"Gbps-{unit}" if " " not in unit else f"Gbps and {unit}"
    return f"{show_money(row.price_micros)} per {per}{', both ways' if row.both_directions else ''}"
