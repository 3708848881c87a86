"""Lots of bandwidth and the settled past, with no I/O."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pathmarket import v1
from pathmarket.contract.rules import segments
from pathmarket.contract.rules.money import prices, terms
from pathmarket.model.contracts import earnings_of
from pathmarket.model.periods import inside, outside, union
from tests.contract.rules.builders import book
from tests.support.builders import T0, itinerary


@pytest.mark.parametrize(
    ("steps", "lots", "mean"),
    [
        ([(3, 2)], [(1, 1), (2, 2)], 2),
        ([(3, 1)], [], 1),
        ([(3, 2), (1, 9)], [], 1),
        ([(3, 2), (2, 9)], [(1, 1), (1, 2)], 2),
        ([(3, 2), (4, 2), (6, 9)], [(1, 1), (3, 2), (2, 9)], 5),
        ([(3, 2), (6, 9), (2, 0)], [(1, 1), (1, 2)], 2),
    ],
)
def test_bandwidth_is_kept_in_lots_and_the_newest_goes_first(steps, lots, mean):
    """Each step is a new bandwidth and the price at the time. The leg begins with 1 at 1."""
    leg, kbps = v1.Leg(price_micros_per_gbps_hour=1), 1
    sale = terms.Sale(v1.Contract(), [(T0, T0 + 1)], T0)
    for wanted, price in steps:
        sale.resize(leg, v1.Offer(price_micros_per_gbps_hour=price), kbps, wanted, T0)
        kbps = wanted
    assert [(lot.bandwidth_kbps, lot.price_micros_per_gbps_hour) for lot in leg.lots] == lots
    assert leg.price_micros_per_gbps_hour == mean


@given(st.lists(st.tuples(st.integers(1, 99), st.integers(1, 10**6), st.booleans()), min_size=1), st.data())
def test_settling_in_any_steps_changes_neither_price_earnings_nor_budget(pieces, data):
    contract, _ = book(itinerary("abc"))
    cut, start = [], T0
    for seconds, kbps, is_detour in pieces:
        cut.append(segments.booked(contract.legs, kbps, start, start := start + seconds, False))
        if is_detour:
            cut[-1] = segments.without_path(cut[-1])
            cut[-1].legs.add(provider="bolt", offer_id=str(kbps), price_micros_per_gbps_hour=5_000_003)
    segments.set_segments(contract, cut)

    def sums():
        spent = prices.budget_spent(contract, contract.segments)
        return (
            contract.price_micros,
            earnings_of(contract),
            [leg.price_micros for leg in contract.legs],
            spent,
        )

    before = sums()
    for now_s in sorted(data.draw(st.lists(st.integers(T0, start)))):
        segments.settle(contract, now_s, 0)
        assert sums() == before
    segments.settle(contract, start, 0)
    assert (sums(), len(contract.segments)) == (before, 0)
    assert len(contract.offers) == len(contract.legs) + any(is_detour for *_, is_detour in pieces)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20))), st.integers(0, 10), st.integers(11, 20))
def test_periods_behave_as_sets_of_seconds(periods, start, end):
    def seconds(some):
        return {second for low, high in some for second in range(low, high)}

    assert seconds(inside(start, end, union(periods))) == seconds([(start, end)]) & seconds(periods)
    assert seconds(outside(start, end, union(periods))) == seconds([(start, end)]) - seconds(periods)


def test_what_is_due_grows_with_time_to_the_whole_price():
    contract, _ = book(itinerary("abc"))
    start, end = contract.start_time.seconds, contract.end_time.seconds
    half = contract.price_micros // 2
    assert prices.due_by(contract, start) == (0, {})
    assert prices.due_by(contract, (start + end) // 2) == (half, {"acme": half})
    assert prices.due_by(contract, end) == (contract.price_micros, earnings_of(contract))
