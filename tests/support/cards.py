"""Rate cards for tests of contracts."""

from pathmarket import v1
from pathmarket.model.times import MONTH_S
from tests.support.builders import GBPS

ANY_PRICE = 10**15


def row(gbps, price, *, months=0, most_months=0, fee=0, percent=0, notice_s=0, **fields):
    """Amounts are whole currency, and the price is for a month. A size of 0 is pro rata."""
    made = v1.RateRow(
        size_kbps=gbps * GBPS,
        price_micros=round(price * 10**6),
        setup_fee_micros=fee * 10**6,
        cancellation_basis_points=percent * 100,
        **fields,
    )
    for name, seconds in (
        ("min_term", months * MONTH_S),
        ("max_term", most_months * MONTH_S),
        ("notice", notice_s),
    ):
        if seconds:
            getattr(made, name).seconds = seconds
    return made


CARD = [
    row(1, 400),
    row(1, 300, months=12, fee=500, percent=50),
    row(10, 2_000),
    row(10, 1_500, months=12, fee=1_000, percent=50),
    row(100, 5_800, months=36, fee=5_000, percent=100),
]


def random_card(draw):
    """Up to five rows with awkward prices. The first sells anything."""
    kinds = [(gbps, months) for gbps in (1, 10, 0) for months in (0, 1, 12) if gbps or months]
    card = []
    for gbps, months in (0, 0), *draw.sample(kinds, draw.randrange(5)):
        hours = draw.choice([730, 730, 1, 24, 8_760])
        monthly = draw.choice([60, 97.000_003, 219]) * (gbps or 2) ** 0.7 / (1 + months / 12)
        percent = draw.choice([50, 100, 33]) if months else 0
        terms = {"fee": draw.choice([0, 7, 100]), "notice_s": draw.choice([0, 2 * MONTH_S]) * bool(percent)}
        card.append(row(gbps, monthly * hours / 730, months=months, percent=percent, **terms))
        card[-1].unit.seconds, card[-1].both_directions = hours * 3_600, draw.random() < 0.3
    return card
