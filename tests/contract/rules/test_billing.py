"""Paying by the month, by the rules alone and with a given clock."""

from collections import Counter

import pytest

from pathmarket import v1
from pathmarket.contract.rules import changes, holds, lifecycle
from pathmarket.contract.rules.money.billing import DEFAULT_GRACE_S as GRACE
from pathmarket.contract.rules.reconciler import Reconciler
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.model import limits
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.model.visibility import provider_part
from tests.contract.rules.builders import NOW, book, on_sale
from tests.support.builders import GBPS, HOUR, T0, itinerary, offer
from tests.support.contracts import UNIT


class Life:
    """One monthly contract, and the balances that its commits move. A month on a-b costs 730."""

    def __init__(self, balance, route=None, months=3, offers=None, **terms):
        self.offers = offers or on_sale()
        self.micros = Counter(carol=balance * UNIT)
        route = route or itinerary(end=T0 + months * MONTH)
        self.contract, commit = book(route, self.offers, monthly=True, **terms)
        self._apply(commit)

    def _apply(self, commit):
        for one in commit.transfers:
            self.micros[one.from_account] -= one.amount_micros
            self.micros[one.to_account] += one.amount_micros
            assert self.micros[one.from_account] >= 0, f"{one.from_account} is overdrawn"
        self.due_s = commit.contract_writes[0].due_time.seconds

    def at(self, now_s, rule=None, cause=v1.CAUSE_KIND_CLOCK, deposit=0):
        """Write the contract, and return the causes of its changes."""
        self.micros["carol"] += deposit * UNIT
        update = ContractUpdate.of_stored(
            self.contract, self.offers, now_s, balance_micros=self.micros["carol"]
        )
        if rule:
            rule(update)
            update.record(cause)
        reconciler = Reconciler(update, self.micros["carol"])
        reconciler.restore()
        if reconciler.finish():
            self._apply(update.commit)
            self.contract = update.contract
        return [v1.CauseKind.Name(one.cause.kind).removeprefix("CAUSE_KIND_") for one in update.changes]

    def modify(self, now_s, **change):
        request = v1.ModifyContractRequest(**change)
        self.at(now_s, lambda update: changes.modify(update, request, 0), v1.CAUSE_KIND_MODIFIED)

    def cancel(self, now_s):
        def rule(update):
            lifecycle.fire(update.contract, lifecycle.Trigger.CANCEL, now_s)

        self.at(now_s, rule, v1.CAUSE_KIND_CANCELLED)

    def out(self, start_s, end_s=None):
        when = {"start_time": {"seconds": start_s}} | ({"end_time": {"seconds": end_s}} if end_s else {})
        self.offers = on_sale(offer(outages=[when]))

    @property
    def money(self):
        """Carol's balance, escrow, acme's balance, and what carol owes."""
        amounts = (
            *(self.micros[name] for name in ("carol", "(escrow)", "acme")),
            self.contract.billing.owed_micros,
        )
        return tuple(micros / UNIT for micros in amounts)


def without_end(*path):
    route = itinerary(*path)
    route.ClearField("end_time")
    route.no_end = True
    return route


def test_each_month_is_charged_at_its_start_and_paid_at_its_end():
    life = Life(2000, months=2, fee_basis_points=1000)
    assert life.money == (1270, 730, 0, 0)
    life.at(T0)
    assert (life.money, life.due_s) == ((1270, 730, 0, 0), T0 + MONTH)
    assert life.at(T0 + MONTH) == ["MONTH_BILLED"]
    assert life.money == (540, 730, 657, 0)
    life.at(T0 + 2 * MONTH)
    assert (life.money, life.micros["operator"]) == ((540, 0, 1314, 0), 146 * UNIT)
    assert life.contract.state == lifecycle.COMPLETED


def test_the_months_add_up_to_the_prepaid_price_and_fee_to_the_micro():
    offers = on_sale(offer(price=333_337), offer("b", "c", provider="bolt", price=77_773))
    route = itinerary(end=T0 + 5 * MONTH + 17, kbps=123_457)
    route.legs.add(provider="bolt", offer_id="b-c", source="b")
    life, (prepaid, _) = Life(999, route, offers=offers, fee_basis_points=333), book(route, offers)
    while life.due_s:
        life.at(life.due_s)
    earned = [leg.price_micros for leg in prepaid.legs]
    assert life.micros["carol"] == 999 * UNIT - prepaid.price_micros
    assert [life.micros["acme"], life.micros["bolt"]] == [one - one * 333 // 10_000 for one in earned]
    assert life.micros["(escrow)"] == 0


def test_a_market_that_was_down_catches_up_and_gives_a_whole_grace_period():
    life = Life(2000, months=12)
    life.at(now_s := T0 + 3 * MONTH + HOUR)
    assert life.money == (0, 0, 2000, 920)
    assert (life.contract.state, life.due_s) == (lifecycle.ACTIVE, now_s + GRACE)


def test_a_deposit_in_the_grace_period_saves_the_contract():
    life = Life(800)
    assert life.at(T0 + MONTH)[-1] == "PAYMENT_OVERDUE"
    assert (life.money, life.due_s) == ((0, 70, 730, 660), T0 + MONTH + GRACE)
    assert life.at(T0 + MONTH + HOUR, deposit=600) == ["DEBT_PAID"]
    assert (life.money, life.due_s) == ((0, 670, 730, 60), T0 + MONTH + GRACE)
    assert life.at(T0 + MONTH + GRACE, deposit=100) == ["DEBT_PAID"]
    assert (life.money, life.due_s) == ((40, 730, 730, 0), T0 + 2 * MONTH)


def test_an_unpaid_contract_is_cancelled_and_its_served_time_stays_owed():
    life = Life(800)
    life.at(T0 + MONTH)
    assert life.at(T0 + MONTH + GRACE) == ["CANCELLED_UNPAID"]
    assert (life.contract.state, life.money, life.due_s) == (lifecycle.CANCELLED, (0, 0, 800, 98), 0)
    life.at(T0 + 9 * MONTH, deposit=100)
    assert life.money == (2, 0, 898, 0)
    assert life.at(T0 + 10 * MONTH, deposit=100) == []


def test_an_outage_refunds_only_what_was_charged_and_its_end_needs_no_balance():
    life = Life(730, without_end())
    life.out(T0 + 700 * HOUR)
    life.at(T0 + 700 * HOUR)
    assert life.money == (30, 700, 0, 0)
    life.at(T0 + MONTH)
    assert life.money == (30, 0, 700, 0)
    life.out(T0 + 700 * HOUR, T0 + MONTH + 630 * HOUR)
    assert life.at(T0 + MONTH + 630 * HOUR) == ["RESTORED", "PAYMENT_OVERDUE"]
    assert (life.contract.state, life.money) == (lifecycle.ACTIVE, (0, 30, 700, 70))


def test_a_refund_lessens_the_debt_first():
    life = Life(730)
    life.at(T0 + MONTH)
    life.out(T0 + MONTH + HOUR, T0 + MONTH + 31 * HOUR)
    life.at(T0 + MONTH + HOUR)
    assert life.money == (0, 0, 730, 700)


def test_providers_are_not_paid_for_an_outage_that_no_repair_saw_nor_refunded_from_once_paid():
    life = Life(2000)
    life.out(T0 + 700 * HOUR, T0 + 710 * HOUR)
    life.at(T0 + MONTH)
    assert life.money == (550, 730, 720, 0)
    life.out(T0 + MONTH - HOUR, T0 + MONTH + HOUR)
    life.at(T0 + MONTH + 2 * HOUR)
    assert life.money == (551, 729, 720, 0)


def test_the_time_of_a_pending_span_is_not_paid_out_until_it_is_up():
    life = Life(2000)
    life.at(T0)
    since = {"seconds": T0 + MONTH - HOUR}
    life.contract.span_records.add(span={"state": v1.SPAN_STATE_PENDING}, start_time=since)
    life.at(T0 + MONTH)
    assert life.money == (540, 731, 729, 0)
    life.contract.ClearField("span_records")
    life.at(T0 + MONTH + 9, lambda _: None, v1.CAUSE_KIND_SPAN_REPORTED)
    assert life.money == (540, 730, 730, 0)


def test_a_change_moves_only_the_money_of_the_present_month():
    life = Life(2000)
    life.modify(T0 + 700 * HOUR, bandwidth_kbps=2 * GBPS)
    assert life.money == (1240, 760, 0, 0)
    life.modify(T0 + 700 * HOUR, duration={"seconds": 24 * MONTH})
    assert life.money == (1240, 760, 0, 0)
    life.cancel(T0 + 710 * HOUR)
    assert life.money == (1280, 0, 720, 0)


def test_a_hold_is_charged_one_month_and_its_months_follow_its_start():
    life = Life(730, hold=True)
    life.modify(NOW, start_time={"seconds": T0 + MONTH})
    life.at(NOW, lambda update: holds.commit(update.contract, NOW), v1.CAUSE_KIND_HOLD_COMMITTED)
    life.at(T0 + MONTH)
    assert (life.money, life.due_s) == ((0, 730, 0, 0), T0 + 2 * MONTH)


def test_a_repeat_pays_each_month_for_the_periods_in_it():
    route = itinerary(end=T0 + MONTH + 5 * HOUR)
    for start, end in (0, 2), (728, 735):
        route.periods.add(start_time={"seconds": T0 + start * HOUR}, end_time={"seconds": T0 + end * HOUR})
    life = Life(9, route)
    assert life.money == (5, 4, 0, 0)
    life.at(T0 + MONTH)
    assert life.money == (0, 5, 4, 0)


def test_with_no_end_the_price_bound_is_a_months_until_it_is_given_an_end():
    with pytest.raises(MarketError, match=r"now 730\.00"):
        Life(9999, without_end(), max_price_micros=730 * UNIT - 1)
    life = Life(9999, without_end(), max_price_micros=730 * UNIT)
    with pytest.raises(MarketError, match=r"now 1,?460\.00"):
        life.modify(T0 + HOUR, bandwidth_kbps=2 * GBPS, max_price_micros=1460 * UNIT - 1)
    life.modify(T0 + HOUR, bandwidth_kbps=2 * GBPS, max_price_micros=1460 * UNIT)
    assert life.contract.no_end
    assert provider_part(life.contract, "acme").billing.monthly_micros == 1460 * UNIT
    life.modify(T0 + HOUR, duration={"seconds": 2 * MONTH})
    assert (life.contract.no_end, life.contract.price_micros) == (False, 2919 * UNIT)


def test_a_hundred_years_of_a_dear_month_are_no_obstacle():
    life = Life(10**9, without_end(), offers=on_sale(offer(price=limits.MAX_PRICE_MICROS_PER_GBPS_HOUR)))
    assert life.money == (270 * 10**6, 730 * 10**6, 0, 0)
    life.cancel(T0 + HOUR)
    assert life.money == (999 * 10**6, 0, 10**6, 0)


def test_no_end_is_never_sold_to_a_client_that_did_not_ask_to_pay_by_the_month():
    with pytest.raises(MarketError) as refusal:
        book(without_end())
    assert (refusal.value.reason, refusal.value.metadata["field"]) == (Reason.INVALID_FIELD, "monthly")
