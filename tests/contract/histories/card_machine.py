"""Histories on a market with random rate cards, in which some contracts are paid by the month, or resold."""

from collections import Counter
from unittest.mock import patch

from pathmarket import v1
from pathmarket.contract.jobs import timers
from pathmarket.contract.rules import segments
from pathmarket.model.times import MONTH_S
from tests.contract.histories.checked_market import CheckedMarket
from tests.contract.histories.checks import happenings
from tests.support import guarantees
from tests.support.builders import GBPS, offer
from tests.support.cards import ANY_PRICE, random_card
from tests.support.contracts import run_repairs
from tests.support.guarantees import ENDED, span
from tests.support.guarantees.terms import check_terms

SIZES = [GBPS, 333_331, 3 * GBPS, 10 * GBPS]
LENGTHS = [12 * MONTH_S, MONTH_S, 3 * MONTH_S + 7, 14 * MONTH_S + 1]


class CardMachine(CheckedMarket):
    offers = tuple(
        offer(*ends, provider=provider, price=100_003, bandwidth_kbps=400 * GBPS, bidirectional=True)
        for provider, links in (("acme", ["ab", "ad", "bd"]), ("bolt", ["bc", "dc", "ac"]))
        for ends in links
    )

    def live_through(self, draw, steps):
        self.stack.enter_context(patch.object(segments, "MAX_PAST_BYTES", draw.choice([0, 2**15])))
        self.seen, self.agreed, self.charged = self.seen_by_rules, {}, Counter()
        self.market.vera = self.run(self.market.account("vera", v1.ROLE_RESELLER))
        for customer in "carol", "vera":
            self.send("operator", "RecordDeposit", account=customer, amount_micros=10**13)
            self.paid_in[customer] += 10**13
        moves = [self.buy, self.change, self.change, self.cancel, self.disturb, self.disturb, self.wait]
        opening = [*[self.set_card] * 8, self.buy, self.resell, self.buy_resold, self.disturb, self.change]
        for move in *opening, *draw.choices([*moves, self.set_card, self.buy_resold], k=steps):
            move(draw)
            if move != self.set_card:
                self.check()

    def set_card(self, draw):
        link = draw.choice(self.offers)
        changed = {"id": link.id, "rate_card": random_card(draw)}
        assert self.send(link.provider, "UpdateOffer", offer=changed, update_mask={"paths": ["rate_card"]})
        self.books = self.read()

    def resell(self, draw):
        if contract := self.buy(draw, "vera", bidirectional=True):
            self.check()
            self.send_about(contract, "ResellContract", offer_id="resold", rate_card=random_card(draw))

    def buy_resold(self, draw):
        for link in (one for one in self.books.offers.values() if one.pools and span(one)[1] > self.now):
            start = {"seconds": max(self.now, span(link)[0])}
            terms = {"earliest_start_time": start, "duration": {"seconds": draw.choice([86_400, MONTH_S])}}
            self.seen["resold on a card"] += bool(
                self.buy(draw, only_providers=["vera"], bandwidth_kbps=SIZES[1], **terms)
            )

    def buy(self, draw, customer="carol", **given):
        """What was planned is what is charged."""
        request = v1.PlanRequest(source="a", destination="c", bandwidth_kbps=draw.choice(SIZES))
        request.mode, request.min_revision = v1.MODE_CHEAPEST, self.books.revision
        request.bidirectional, request.no_end = draw.random() < 0.5, draw.random() < 0.15
        request.protection = draw.choice([0, 0, v1.PROTECTION_OFFER])
        request.earliest_start_time.seconds = self.now + draw.choice([0, 0, 0, MONTH_S])
        if not request.no_end:
            request.duration.seconds = draw.choice(LENGTHS)
        fields = {field.name: value for field, value in request.ListFields()}
        if given:
            fields |= {"protection": 0, "bidirectional": False, **given}
            fields["no_end"] = "duration" not in fields
        request = v1.PlanRequest(**fields)
        if not (found := self.run(getattr(self.market, customer).Plan(**fields)).itineraries):
            return None
        planned, monthly = draw.choice(found), request.no_end or draw.random() < 0.4
        budget = draw.choice([10**11, 0, 10**9, 10**11])
        done = self.send(
            customer, "BookContract", itinerary=planned, monthly=monthly, reroute_budget_micros=budget
        )
        contract = done.contract
        assert planned.price_micros == (
            contract.billing.billed_micros if request.no_end else contract.price_micros
        )
        self.agreed[contract.id] = contract.price_micros
        self.seen["monthly"] += monthly and bool(contract.terms)
        return contract

    def change(self, draw):
        for old in draw.sample(live := self.books.live(), min(len(live), 1)):
            fields = {"bandwidth_kbps": draw.choice(SIZES), "max_price_micros": ANY_PRICE}
            if draw.random() < 0.4:
                fields["duration"] = {"seconds": draw.choice(LENGTHS)}
            if span(old)[0] > self.now and draw.random() < 0.5:
                fields["start_time"] = {"seconds": self.now + draw.choice([60, 2 * MONTH_S])}
            if done := self.quote_and_send(old, "modify", **fields):
                self.agreed[old.id] = done.contract.agreed_price_micros
                self.charged[old.id] += done.cancellation_charge_micros
                self.seen["charged for a change"] += done.cancellation_charge_micros > 0

    def cancel(self, draw):
        for old in draw.sample(live := self.books.live(), min(len(live), 1)):
            if not (done := self.quote_and_send(old, "cancel")):
                assert old.resale_pool_id, "only what is resold may be kept from cancelling"
                return
            assert done.contract.price_micros <= old.price_micros
            self.charged[old.id] += done.cancellation_charge_micros
            self.seen["charged for cancelling"] += done.cancellation_charge_micros > 0

    def disturb(self, draw):
        used = {leg.offer_id for one in self.books.live() for leg in one.legs}
        link = draw.choice([one for one in self.offers if one.id in used or not used])
        start_s = self.now + draw.choice([0, MONTH_S // 2])
        if outages := [
            one for one in self.books.offers[link.provider, link.id].outages if span(one)[1] > self.now
        ]:
            self.send(link.provider, "EndOutage", offer_id=link.id, outage_id=outages[0].id)
            return
        outage = {"start_time": {"seconds": start_s}} if start_s > self.now else {}
        if seconds := draw.choice([86_400, 2 * MONTH_S, None]):
            outage["end_time"] = {"seconds": start_s + seconds}
        self.send(link.provider, "DeclareOutage", offer_id=link.id, outage=outage)

    def wait(self, draw):
        self.run(self.market.move_clock(self.now + draw.choice([8, 86_400, MONTH_S])))

    def check(self):
        while self.run(timers.fire_due(self.store)):
            pass
        self.run(run_repairs(self.market, self.repairer))
        # Passing time may leave the sweep a flag to clear, but repair must then be at rest.
        if self.run(self.repairer.sweep()):
            assert not self.run(self.repairer.sweep()), "a repeated repair has changed a contract"
        before, self.books = self.books, self.read()
        guarantees.check_never_oversold(self.books)
        guarantees.check_once(self.books, list(self.agreed), self.paid_in)
        guarantees.check_balanced(self.books)
        guarantees.check_changes(self.books)
        guarantees.check_outages_respected(self.books)
        for contract in self.books.whole_contracts():
            check_terms(contract, self.agreed[contract.id], self.charged[contract.id])
        for old in (old for old in before.whole_contracts() if old.state not in ENDED and old.terms):
            self.seen.update(happenings(old, self.books.whole(self.books.contracts[old.id]), self.now))
