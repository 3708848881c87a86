"""Changing and cancelling on a rate card's terms, by the rules alone and with a given clock."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathmarket import v1
from pathmarket.contract.rules import changes, lifecycle, segments
from pathmarket.contract.rules.money import prices
from pathmarket.contract.rules.reconciler import Reconciler
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.model.contracts import earnings_of
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.model.visibility import provider_part
from tests.contract.rules.builders import NOW, book, on_sale
from tests.support.builders import GBPS, HOUR, T0, itinerary, offer
from tests.support.cards import ANY_PRICE, CARD, row
from tests.support.contracts import UNIT, repeating
from tests.support.guarantees.books import BrokenGuaranteeError
from tests.support.guarantees.terms import check_terms


class Life:
    """One contract on a-b, which is sold from a card."""

    def __init__(self, gbps=1, months=12, card=CARD, path="ab", start=T0, **fields):
        self.offers = on_sale(offer(rate_card=card))
        route = itinerary(path, kbps=gbps * GBPS, start=start, end=start + months * MONTH)
        self.contract, _ = book(route, self.offers, max_price_micros=ANY_PRICE, **fields)

    def at(self, now_s, rule=lambda update: None):
        """Write the contract, and return its price."""
        update = ContractUpdate.of_stored(self.contract, self.offers, now_s, balance_micros=ANY_PRICE)
        rule(update)
        update.record(v1.CAUSE_KIND_MODIFIED)
        reconciler = Reconciler(update, ANY_PRICE)
        reconciler.restore()
        reconciler.finish()
        self.contract = update.contract
        assert earnings_of(self.contract).total() == self.contract.price_micros
        return self.contract.price_micros / UNIT

    def modify(self, now_s, gbps=None, months=None, start=None, bound=ANY_PRICE):
        request = v1.ModifyContractRequest(
            bandwidth_kbps=gbps and int(gbps * GBPS),
            duration=months and {"seconds": months * MONTH},
            start_time=start and {"seconds": start},
            max_price_micros=bound,
        )
        return self.at(now_s, lambda update: changes.modify(update, request, ANY_PRICE))

    def cancel(self, now_s):
        return self.at(now_s, lambda update: lifecycle.fire(update.contract, lifecycle.Trigger.CANCEL, now_s))

    def refused(self, now_s, **change):
        with pytest.raises(MarketError) as caught:
            self.modify(now_s, **change)
        return caught.value

    def out(self, start_s, end_s=None):
        when = {"start_time": {"seconds": start_s}} | ({"end_time": {"seconds": end_s}} if end_s else {})
        self.offers = on_sale(offer(rate_card=CARD, outages=[when]))


WITH_NOTICE = [row(1, 400), row(1, 300, months=12, fee=500, percent=50, notice_s=MONTH)]
LATER = T0 + 2 * MONTH


@pytest.mark.parametrize(
    ("now_s", "price"),
    [(LATER - MONTH - 1, 0), (LATER - MONTH, 1_800), (LATER + 2 * MONTH, 500 + 600 + 1_500)],
)
def test_cancelling_is_free_until_the_notice_and_the_fee_stays_once_service_starts(now_s, price):
    assert Life(card=WITH_NOTICE, start=LATER).cancel(now_s) == price


def test_a_hold_is_free_to_cancel_and_so_is_time_beyond_the_minimum_term():
    assert Life(card=WITH_NOTICE, hold=True).cancel(NOW + 1) == 0
    assert Life(months=18).cancel(T0 + 12 * MONTH) == 500 + 12 * 300
    assert Life(months=18).modify(T0 + MONTH, months=10) == 500 + 10 * 300 + 2 * 150


def test_shrinking_goes_to_a_row_of_the_card_as_sold_and_cancels_the_difference():
    life = Life(100, 36)
    life.offers = on_sale(offer(rate_card=[row(1, 1)]))
    assert life.modify(T0 + MONTH, gbps=50) == 5_000 + 36 * 5_800
    assert life.modify(T0 + MONTH, gbps=1) == 5_000 + 5_800 + 35 * (300 + 5_500)
    assert life.contract.legs[0].row == CARD[1]
    assert life.cancel(T0 + 2 * MONTH) == 5_000 + 36 * 5_800


def test_shrinking_before_cancelling_saves_nothing():
    shrunk = Life(10)
    assert shrunk.modify(T0 + MONTH, gbps=1) == 1_000 + 1_500 + 11 * (300 + 600)
    assert shrunk.cancel(T0 + MONTH) == Life(10).cancel(T0 + MONTH) == 1_000 + 1_500 + 11 * 750


def test_a_free_change_chooses_the_row_afresh():
    life = Life(10)
    assert life.modify(NOW, gbps=1) == 500 + 12 * 300
    assert life.modify(NOW, months=1) == 400
    assert life.modify(NOW, months=12) == 500 + 12 * 300
    assert "at least 36 months" in Life(100, 36).refused(NOW, months=1).message


def test_a_rise_on_a_card_needs_a_bound_even_if_less_is_bought():
    error = Life().refused(NOW, months=11, bound=None)
    assert (error.reason, error.metadata["price_micros"]) == (Reason.PRICE_TOO_HIGH, str(4_400 * UNIT))
    assert Life().modify(NOW, months=2, bound=None) == 800


def test_growing_takes_a_row_for_the_time_that_is_left_and_pays_one_set_up_fee():
    life = Life(months=24)
    assert life.modify(T0 + MONTH, gbps=10) == 1_000 + 300 + 23 * 1_500
    assert life.modify(T0 + MONTH, gbps=1) == 500 + 24 * 300 + 12 * 600
    assert life.modify(T0 + 23 * MONTH, gbps=10) == 500 + 23 * 300 + 12 * 600 + 2_000
    assert life.modify(T0 + 23 * MONTH, gbps=1) == 500 + 24 * 300 + 12 * 600
    assert life.refused(T0 + 23 * MONTH, gbps=100).reason == Reason.NOT_ON_THESE_TERMS


def test_added_time_costs_the_present_card_and_keeps_within_its_maximum_term():
    life = Life()
    life.offers = on_sale(offer(rate_card=[row(1, 350, months=12, fee=900, most_months=14)]))
    assert life.modify(T0 + MONTH, months=14) == 500 + 12 * 300 + 2 * 350
    assert "at most 14 months" in life.refused(T0 + MONTH, months=15).message
    assert life.modify(T0 + MONTH, months=12) == 500 + 12 * 300


def test_moving_the_start_is_no_way_round_the_notice():
    free, bound = (Life(card=WITH_NOTICE, start=LATER) for _ in range(2))
    assert free.modify(T0, start=LATER + 3 * MONTH) == 500 + 12 * 300
    assert free.cancel(LATER) == 0
    assert bound.modify(LATER - 1, start=LATER + 3 * MONTH) == 500 + 12 * 300 + 3 * 150
    assert bound.cancel(LATER) == (3 + 12) * 150


def test_time_in_an_outage_costs_no_charge_and_a_leg_that_never_serves_no_fee():
    life = Life()
    life.out(T0 + MONTH, T0 + 3 * MONTH)
    life.at(T0)
    assert life.cancel(T0 + 2 * MONTH) == 500 + 300 + 9 * 150
    life = Life()
    life.out(T0)
    assert life.at(NOW) == life.modify(T0 + HOUR, months=6) == life.cancel(T0 + MONTH) == 0


def test_a_provider_sees_only_its_own_fees_and_terms():
    life = Life()
    life.offers = on_sale(offer(rate_card=CARD), offer("b", "c", provider="bolt", rate_card=WITH_NOTICE))
    legs = [*itinerary().legs, v1.Leg(provider="bolt", offer_id="b-c", source="b")]
    life.contract, _ = book(itinerary(legs, end=T0 + 12 * MONTH), life.offers, max_price_micros=ANY_PRICE)
    life.cancel(T0 + 2 * MONTH)
    part = provider_part(life.contract, "bolt")
    assert part.price_micros == part.legs[0].price_micros == (500 + 600 + 1_500) * UNIT
    assert b"acme" not in part.SerializeToString()


def test_a_month_is_due_with_the_fee_and_no_end_takes_no_row_with_a_maximum_term():
    card = [row(1, 100, most_months=36), *CARD]
    route = v1.Itinerary(legs=itinerary().legs, bandwidth_kbps=GBPS, start_time={"seconds": T0}, no_end=True)
    contract, _ = book(route, on_sale(offer(rate_card=card)), monthly=True, max_price_micros=400 * UNIT)
    assert contract.billing.billed_micros == contract.billing.monthly_micros == 400 * UNIT
    yearly = Life(monthly=True).contract
    dues = [prices.due_by(yearly, T0 + months * MONTH)[0] for months in range(13)]
    assert dues == [0, *((500 + 300 * months) * UNIT for months in range(1, 13))]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(1, MONTH), st.integers(1, 9)), max_size=6), st.integers(0, 100))
def test_giving_up_never_raises_the_price_and_settling_never_moves_it(steps, percent):
    card = [row(gbps, 97 * gbps + 0.000001, months=12, fee=20 - gbps, percent=percent) for gbps in (1, 3, 10)]
    life, now_s, gbps = Life(10, card=[*card, row(0, 131)], path="abc"), T0, 10
    price = life.contract.price_micros / UNIT
    for seconds, less in steps:
        now_s, gbps = now_s + seconds, max(gbps - less, 0.5)
        assert price >= (price := life.modify(now_s, gbps=gbps))
        before = life.contract.price_micros, earnings_of(life.contract)
        segments.settle(life.contract, now_s, 0)
        assert (life.contract.price_micros, earnings_of(life.contract)) == before
    assert life.cancel(now_s) <= price


def test_the_minimum_term_of_a_repeating_contract_counts_only_its_periods():
    life, periods = Life(), [(T0 + 2 * n * MONTH, T0 + (2 * n + 1) * MONTH) for n in range(14)]
    life.contract, _ = book(
        repeating(itinerary(kbps=10 * GBPS), periods), life.offers, max_price_micros=ANY_PRICE
    )
    assert life.modify(T0 + MONTH, gbps=1) == 1_000 + 1_500 + 13 * 300 + 11 * 600
    assert life.cancel(T0 + 20 * MONTH) == 1_000 + 1_500 + 9 * 300 + 11 * 600 + 2 * 150


@pytest.mark.parametrize(
    ("falsify", "problem"),
    [
        (lambda contract: contract.fees.append(contract.fees[0]), "set-up fees"),
        (lambda contract: contract.fees.add(type=v1.FEE_TYPE_CANCELLATION, amount_micros=1), "charges"),
        (lambda contract: setattr(contract, "price_micros", contract.price_micros + 9), "costs"),
    ],
)
def test_the_checker_finds_what_was_not_agreed(falsify, problem):
    check_terms(contract := Life().contract, 4_100 * UNIT, 0)
    falsify(contract)
    with pytest.raises(BrokenGuaranteeError, match=problem):
        check_terms(contract, 4_100 * UNIT, 0)


def test_a_charge_at_the_turn_of_a_month_belongs_to_the_new_month():
    life = Life(months=12, monthly=True)
    life.modify(T0 + MONTH - 1, months=11)
    life.modify(T0 + MONTH, months=10)
    first, second = (prices.due_by(life.contract, T0 + months * MONTH)[0] for months in (1, 2))
    assert (first, second - first) == ((500 + 300 + 150) * UNIT, (300 + 150) * UNIT)
