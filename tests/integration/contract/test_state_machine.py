"""Random histories of a small market, on real Redis and gRPC, with every guarantee checked after each step.

For a long run, set STATE_MACHINE_SEEDS=0-49 and pass `-s --timeout=0` to pytest.
"""

import asyncio
import copy
import os
from collections import Counter
from contextlib import AsyncExitStack
from itertools import pairwise

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from pathmarket import v1
from pathmarket.advertisement import wiring as advertisement
from pathmarket.contract import repairs, timers
from pathmarket.contract import wiring as contract_wiring
from pathmarket.contract.planner_client import PlannerClient
from pathmarket.model.contracts import state_name
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.times import stamp
from pathmarket.planner import wiring as planner
from pathmarket.runtime.store_client import StoreClient
from tests.support import guarantees
from tests.support.builders import T0, itinerary, offer
from tests.support.guarantees import ENDED, cost, covered, level, offer_of, overlap, segment_at, span
from tests.support.market import open_market
from tests.support.waiting import stand_by

FIRST_SEED, LAST_SEED = map(int, os.environ.get("STATE_MACHINE_SEEDS", "0-0").split("-"))
# What a seed generates changes with Hypothesis and with the source, so it may take more to reach all these.
SPARE_SEEDS = 6
EXAMPLES_PER_SEED = 8
STEPS = 30
WANTED = {"expired", "completed", "cancelled", "rerouted", "cut", "interrupted", "resumed", "planned"}
WANTED |= {"CommitHold", "ModifyContract", "repeat", "NO_CAPACITY", "INSUFFICIENT_FUNDS"}
WANTED |= {"protected", "repeating", "backup cut", "backup rerouted"}
MBPS = 1_000
FEE_BASIS_POINTS = 275


def link(ends, provider, price, mbps, delay_us=1_000, bidirectional=True, **fields):
    fields |= {"bandwidth_kbps": mbps * MBPS, "delay_us": delay_us, "bidirectional": bidirectional}
    return offer(*ends, provider=provider, price=price, **fields)


# From a to c: by b, straight but slow, or by d. Prices are primes, so that nothing divides evenly.
OFFERS = [
    link("ab", "acme", 1_000_003, 1_000),
    link("bc", "bolt", 700_001, 1_000),
    link("ac", "bolt", 1_500_007, 600, delay_us=5_000),
    link("ad", "acme", 1_300_021, 1_000),
    link("dc", "acme", 900_007, 700, end=T0 + 9_000),
    link("bd", "bolt", 0, 400, delay_us=0, bidirectional=False),
]

BACKUPS = {"abc": "adc", "ab": "acb", "cba": "ca", "adc": "ac", "bc": "bdc", "abdc": "ac", "ac": "abc"}
# Between the periods of an itinerary made by hand.
PAUSE_S = 300

one_of = st.sampled_from
CUSTOMERS = one_of(["carol", "dave"])
LINKS = one_of([(one.provider, one.id) for one in OFFERS[:2] * 2 + OFFERS])
KBPS = one_of([99_991, 300_007, 150_001, 400_000, 7, 799_997])
SECONDS = one_of([3_607, 1_201, 7_200, 600, 61])
STARTS = one_of([2_000, 0, 60, 601, -120])
MICROS = one_of([500_009, 1, 2_000_003, 70_001])
# Which of the contracts or requests so far, the latest first.
PICKS = st.integers(0, 11)
# The next step comes before timers and repairs have run, as it may when a replica is slow.
LATE = one_of([False, False, True])
ORDERS = st.fixed_dictionaries(
    {
        "customer": CUSTOMERS,
        "path": one_of(["abc", "ab", "cba", "adc", "bc", "abdc", "ac"]),
        "planned": st.booleans(),
        "kbps": KBPS,
        "starts_in": STARTS,
        "seconds": SECONDS,
        "bidirectional": one_of([False, False, True]),
        "budget": one_of([0, 1_000_000, 40_009]),
        "constraints": one_of(
            [{}, {}, {"max_delay_us": 2_000}, {"exclude_providers": ["bolt"]}, {"max_legs": 2}]
        ),
        "protection": one_of([0, 0, 0, v1.PROTECTION_OFFER, v1.PROTECTION_NODE, v1.PROTECTION_PROVIDER]),
        "count": one_of([1, 1, 3]),
    }
)


class MarketMachine(RuleBasedStateMachine):
    def __init__(self, loop, redis_url, seen):
        super().__init__()
        self.run, self.stack = loop.run_until_complete, AsyncExitStack()
        # What the fixed opening reaches does not count.
        self.seen, self.seen_by_rules = Counter(), seen
        installs = advertisement.install, contract_wiring.install, planner.install
        opening = open_market(redis_url, installs, funds=0, fee_basis_points=FEE_BASIS_POINTS)
        self.market = self.run(self.stack.enter_async_context(opening))
        key = self.market.settings.read_service_key()
        self.store = StoreClient(self.market.channel, key)
        self.planner = PlannerClient(self.market.channel, key)
        self.run(self.market.move_clock(T0))
        self.run(self.market.publish(*OFFERS))
        self.books = self.read()
        # What the market has acknowledged.
        self.requests, self.booked, self.paid_in = [], [], Counter()
        self.widened, self.unrepaired = set(), set()
        self.is_checked = False

    def teardown(self):
        self.run(self.stack.aclose())

    @property
    def now(self):
        return self.books.now_s

    def read(self):
        return self.run(guarantees.read_books(self.market.operator))

    def send(self, caller, rpc, **fields):
        """The response, or None after a refusal, which must have changed nothing."""
        was_checked, self.is_checked = self.is_checked, False
        fields["request_id"] = f"request-{len(self.requests)}"
        try:
            response = self.run(getattr(getattr(self.market, caller), rpc)(**fields))
        except MarketError as error:
            if error.code not in ("FAILED_PRECONDITION", "INVALID_ARGUMENT"):
                raise
            self.seen[str(error.reason)] += 1
            guarantees.check_unchanged(self.books, self.read(), f"a refused {rpc}")
            self.is_checked = was_checked
            return None
        self.seen[rpc] += 1
        self.requests.append((caller, rpc, fields, response))
        return response

    def send_about(self, contract, rpc, **fields):
        return self.send(contract.customer, rpc, contract_id=contract.id, **fields)

    def pick(self, index, *, hold=False):
        """Mostly a live contract, or a hold even if it has expired; at times any."""
        every = list(self.books.contracts.values())
        fitting = [one for one in every if hold and one.HasField("hold_expire_time")] or self.books.live()
        contracts = fitting if fitting and index < 10 else every
        return contracts[-1 - index % len(contracts)]

    def check(self, *, late=False, modified=None):
        if self.is_checked:
            return
        self.is_checked = not late
        if not late:
            while self.run(timers.fire_due(self.store)):
                pass
            self.run(repairs.repair_waiting(self.store, self.planner))
        before, self.books = self.books, self.read()
        guarantees.check_never_oversold(self.books)
        guarantees.check_once(self.books, self.booked, self.paid_in)
        guarantees.check_balanced(self.books)
        guarantees.check_prices(self.books)
        guarantees.check_paths(self.books, self.widened)
        for old in before.contracts.values():
            new = self.books.contracts[old.id]
            assert old.state not in ENDED or new == old
            if old.id != modified:
                check_agreed_terms_kept(old, new)
            self.seen.update(happenings(old, new, self.now))
        if not late:
            guarantees.check_outages_respected(self.books)
            guarantees.check_on_time(self.books)
            self.check_repair()

    def check_repair(self):
        # With two offers, the later repair may free a path that the earlier one could not have.
        if len(self.unrepaired) == 1:
            key = provider, offer_id = self.unrepaired.pop()
            named = v1.OfferRef(provider=provider, offer_id=offer_id)
            self.run(repairs.repair_offer(self.store, self.planner, named))
            guarantees.check_unchanged(self.books, self.read(), "a repeated repair")
            for contract in self.books.live():
                if key in map(offer_of, contract.offers):
                    check_no_detour_missed(self.books, contract)
        self.unrepaired.clear()

    def has_hold(self):
        return any(one.HasField("hold_expire_time") for one in self.books.contracts.values())

    def pending_outages(self):
        offers = self.books.offers.items()
        return [(key, one.id) for key, sold in offers for one in sold.outages if span(one)[1] > self.now]

    @initialize(order=ORDERS, seconds=one_of([601, 1_801]))
    def open_for_business(self, order, seconds):
        """Short histories begin in the thick of things: a hold, and contracts that an outage has hit."""
        self.deposit("carol", 9_000_000)
        self.deposit("dave", 1_500_000)
        self.buy("carol", "abc", kbps=200_003, seconds=7_200, constraints={"max_delay_us": 2_000})
        self.buy("dave", "cba", kbps=99_991, seconds=1_201, starts_in=60, hold=True)
        self.buy(
            "carol", "ac", kbps=70_001, seconds=3_607, protection=v1.PROTECTION_OFFER, count=2, budget=99_991
        )
        self.book(order)
        self.declare_outage(("bolt", "b-c"), 100, seconds)
        self.seen = self.seen_by_rules

    @rule(account=CUSTOMERS, micros=MICROS)
    def deposit(self, account, micros):
        assert self.send("operator", "RecordDeposit", account=account, amount_micros=micros)
        self.paid_in[account] += micros
        self.check()

    @rule(account=one_of(["dave", "carol", "acme", "operator"]), kept=one_of([10_007, -1, 0, 400_009]))
    def pay_out(self, account, kept):
        balance = self.books.balances[account]
        micros = max(balance - kept, 1)
        done = self.send("operator", "RecordPayout", account=account, amount_micros=micros)
        assert bool(done) == (micros <= balance)
        self.paid_in[account] -= micros if done else 0
        self.check()

    @rule(order=ORDERS)
    def book(self, order):
        self.buy(**order)

    @rule(order=ORDERS, hold_s=one_of([None, 30, 900]))
    def hold(self, order, hold_s):
        self.buy(**order, hold=True, hold_duration=hold_s and {"seconds": hold_s})

    def buy(
        self,
        customer,
        path,
        *,
        kbps,
        seconds,
        starts_in=0,
        planned=False,
        bidirectional=False,
        budget=0,
        constraints=(),
        protection=0,
        count=1,
        **fields,
    ):
        start, request = self.now + starts_in, v1.PlanRequest(protection=protection, **dict(constraints))
        step_s = 86_400 if planned else seconds + PAUSE_S
        if planned:
            request.source, request.destination = path[0], path[-1]
            request.bandwidth_kbps, request.bidirectional = kbps, bidirectional
            request.earliest_start_time.seconds, request.latest_start_time.seconds = start, start + 900
            request.duration.seconds = seconds
            if count > 1:
                request.repeat.count = count
        else:
            legs, backup = (
                [ways(self.books)[ends] for ends in pairwise(one)] for one in (path, BACKUPS[path])
            )
            end = start + (count - 1) * step_s + seconds
            fields["itinerary"] = made = itinerary(
                legs, kbps=kbps, start=start, end=end, bidirectional=bidirectional
            )
            made.backup_legs.extend(backup if protection else ())
            for time in range(start, end, step_s) if count > 1 else ():
                made.periods.add(start_time=stamp(time), end_time=stamp(time + seconds))
        if done := self.send(
            customer, "BookContract", request=request, reroute_budget_micros=budget, **fields
        ):
            contract = done.contract
            self.booked.append(contract.id)
            self.seen.update(planned=planned, protected=bool(protection), repeating=count > 1)
            starts = [span(contract)[0] + number * step_s for number in range(count)]
            assert covered(contract) == [(time, time + seconds) for time in starts]
            assert (bool(contract.backup_legs), contract.repeating) == (bool(protection), count > 1)
            assert {segment.bandwidth_kbps for segment in contract.segments} == {kbps}
            assert all(guarantees.obeys(request, segment.legs) for segment in contract.segments)
            assert contract.fee_basis_points == FEE_BASIS_POINTS
            for leg in (leg for segment in contract.segments for leg in segment.legs):
                sold = self.books.offers[offer_of(leg)]
                assert sold.state == v1.OFFER_STATE_PUBLISHED
                assert leg.price_micros_per_gbps_hour == sold.price_micros_per_gbps_hour
        self.check()

    @precondition(has_hold)
    @rule(index=PICKS)
    def commit(self, index):
        contract = self.pick(index, hold=True)
        done = self.send_about(contract, "CommitHold")
        if contract.HasField("hold_expire_time"):
            assert bool(done) == (self.now < contract.hold_expire_time.seconds)
        self.check()

    @precondition(has_hold)
    @rule(index=PICKS, seconds=one_of([300, 900, 1]))
    def extend(self, index, seconds):
        contract = self.pick(index, hold=True)
        if done := self.send_about(contract, "ExtendHold", hold_duration={"seconds": seconds}):
            expire_s, cap_s = contract.hold_expire_time.seconds, contract.create_time.seconds + 900
            assert self.now < expire_s <= done.contract.hold_expire_time.seconds <= cap_s
        self.check()

    @precondition(has_hold)
    @rule(index=PICKS)
    def release(self, index):
        if done := self.send_about(self.pick(index, hold=True), "ReleaseHold"):
            assert done.contract.state in ENDED
        self.check()

    @rule(index=PICKS, early_s=one_of([0, 1]), late=LATE)
    def expire(self, index, early_s, late):
        """To the very second at which a hold runs out or a segment ends, or to the one before."""
        contract = self.pick(index, hold=True)
        ends = [contract.hold_expire_time.seconds, *(span(one)[1] for one in contract.segments)]
        self.move_clock(min((end - self.now for end in ends if end > self.now), default=1) - early_s, late)

    @rule(seconds=one_of([121, 600, 1, 59, 1_801]), late=LATE)
    def move_clock(self, seconds, late=False):
        self.run(self.market.move_clock(self.now + seconds))
        self.is_checked = False
        self.check(late=late)

    @rule(index=PICKS, kbps=KBPS | st.none(), starts_in=st.none() | STARTS, seconds=st.none() | SECONDS)
    def modify(self, index, kbps, starts_in, seconds):
        old = self.pick(index)
        moves = starts_in is not None and span(old)[0] > self.now - 60
        start = self.now + starts_in if moves else span(old)[0]
        fields = {"start_time": stamp(start), "duration": seconds and {"seconds": seconds}}
        if old.repeating and kbps:
            start, seconds, fields = span(old)[0], None, {}
        if done := self.send_about(old, "ModifyContract", bandwidth_kbps=kbps, **fields):
            new = done.contract
            assert span(new) == (start, start + (seconds or span(old)[1] - span(old)[0]))
            assert not old.repeating or (not fields and covered(new) == covered(old))
            assert new.bandwidth_kbps == (kbps or old.bandwidth_kbps)
            assert done.price_change_micros == new.price_micros - old.price_micros
            check_modified_terms(self.books, old, new)
            if new.bandwidth_kbps > old.bandwidth_kbps and v1.SEGMENT_KIND_REROUTED in kinds(new):
                self.widened.add(new.id)
        self.check(modified=done and old.id)

    @rule(index=PICKS)
    def cancel(self, index):
        old = self.pick(index)
        if (done := self.send_about(old, "CancelContract")) and old.state not in ENDED:
            used = [(start, min(end, self.now)) for start, end in covered(old) if start < self.now]
            assert covered(done.contract) == ([] if old.state == v1.CONTRACT_STATE_HELD else used)
            assert done.refund_micros == old.price_micros - done.contract.price_micros
        self.check()

    @rule(key=LINKS, price=one_of([333_331, 2_999_999, 0, 1_000_003]))
    def change_price(self, key, price):
        changed = {"id": key[1], "price_micros_per_gbps_hour": price}
        self.send(key[0], "UpdateOffer", offer=changed, update_mask={"paths": ["price_micros_per_gbps_hour"]})
        self.check()

    @rule(key=LINKS)
    def withdraw_or_publish_again(self, key):
        stored = self.books.offers[key]
        if stored.state == v1.OFFER_STATE_PUBLISHED:
            assert self.send(key[0], "WithdrawOffer", offer_id=key[1])
        else:
            assert self.send(key[0], "PublishOffer", offer=stored)
        self.check()

    @rule(key=LINKS, starts_in=one_of([0, 0, 100, 900]), seconds=one_of([601, 100, None, 1_801]), late=LATE)
    def declare_outage(self, key, starts_in, seconds, late=False):
        start = self.now + starts_in
        outage = v1.Outage(start_time=stamp(start), end_time=seconds and stamp(start + seconds))
        assert self.send(key[0], "DeclareOutage", offer_id=key[1], outage=outage)
        self.unrepaired.add(key)
        self.check(late=late)

    @precondition(pending_outages)
    @rule(index=PICKS, late=LATE)
    def end_outage(self, index, late):
        pending = self.pending_outages()
        key, outage_id = pending[index % len(pending)]
        assert self.send(key[0], "EndOutage", offer_id=key[1], outage_id=outage_id)
        self.unrepaired.add(key)
        self.check(late=late)

    @rule(index=PICKS, same_body=st.booleans())
    def repeat(self, index, same_body):
        caller, rpc, fields, first = self.requests[-1 - index % len(self.requests)]
        call = getattr(getattr(self.market, caller), rpc)
        if same_body:
            assert self.run(call(**fields)) == first, "Once: a repeat got another answer"
        else:
            with pytest.raises(MarketError) as caught:
                self.run(call(**fields | another_body(fields)))
            assert caught.value.reason == Reason.REQUEST_ID_REUSED
        self.seen["repeat" if same_body else "REQUEST_ID_REUSED"] += 1
        guarantees.check_unchanged(self.books, self.read(), f"a repeated {rpc}")


def another_body(fields):
    for name in "amount_micros", "reroute_budget_micros":
        if name in fields:
            return {name: fields[name] + 1}
    if "offer" in fields:
        return {"offer": offer("x", "y", provider="")}
    return {"contract_id" if "contract_id" in fields else "offer_id": "another"}


def ways(books):
    """The leg from each node to each neighbour, at its present price."""
    legs = {}
    for one in books.offers.values():
        ends = one.source, one.destination
        for source, destination in [ends, ends[::-1]][: 1 + one.bidirectional]:
            legs[source, destination] = v1.Leg(
                provider=one.provider,
                offer_id=one.id,
                source=source,
                destination=destination,
                delay_us=one.delay_us,
                price_micros_per_gbps_hour=one.price_micros_per_gbps_hour,
                reverse=source != one.source,
            )
    return legs


def kinds(contract):
    return {segment.kind for segment in contract.segments}


def agreed_rates(segment):
    return {offer_of(leg): leg.price_micros_per_gbps_hour for leg in segment.displaced_legs or segment.legs}


def side_by_side(old, new):
    """Each time at which either has a bound and `new` a segment, with both segments. The old may be None."""
    for time in {time for segment in (*old.segments, *new.segments) for time in span(segment)}:
        for backup in False, True:
            if segment := segment_at(new, time, backup):
                yield time, segment_at(old, time, backup), segment


def check_agreed_terms_kept(old, new):
    """Only its customer changes a contract's bandwidth or rates, and a detour keeps those of its old legs."""
    assert new.state in ENDED or covered(new) == covered(old)
    for _, before, after in side_by_side(old, new):
        booked = new.backup_legs if after.backup else new.legs
        rates = agreed_rates(before)
        assert (after.bandwidth_kbps, agreed_rates(after)) == (before.bandwidth_kbps, rates)
        for leg in after.legs:
            if offer_of(leg) in rates and leg.source in (
                one.source for one in booked if one.offer_id == leg.offer_id
            ):
                assert leg.price_micros_per_gbps_hour == rates[offer_of(leg)]


def check_modified_terms(books, old, new):
    """What was bought keeps its rate, and what is added must be on sale and costs the present price."""
    for time, before, after in side_by_side(old, new):
        if old.state != v1.CONTRACT_STATE_HELD and span(old)[0] <= time < books.now_s:
            assert (after.bandwidth_kbps, agreed_rates(after)) == (
                before.bandwidth_kbps,
                agreed_rates(before),
            )
            continue
        assert after.bandwidth_kbps == new.bandwidth_kbps
        kept = min(before.bandwidth_kbps, after.bandwidth_kbps) if before else 0
        added = after.bandwidth_kbps - kept
        for key, rate in agreed_rates(after).items():
            bought = kept and kept * agreed_rates(before)[key]
            exact = bought + added * books.offers[key].price_micros_per_gbps_hour
            assert 0 <= rate * after.bandwidth_kbps - exact < after.bandwidth_kbps
        for leg in after.legs or after.displaced_legs if added else ():
            assert books.offers[offer_of(leg)].state == v1.OFFER_STATE_PUBLISHED


def check_no_detour_missed(books, contract):
    """By brute force: no path that is as cheap as the booked one could fill a gap that is still to come."""
    legs = ways(books)

    def paths(*nodes):
        if nodes[-1] == contract.destination:
            yield [legs[ends] for ends in pairwise(nodes)]
        for source, destination in legs:
            if source == nodes[-1] != contract.destination and destination not in nodes:
                yield from paths(*nodes, destination)

    for gap in contract.segments:
        start, end = max(span(gap)[0], books.now_s), span(gap)[1]
        if gap.legs or end <= start:
            continue
        most = min(cost(contract, gap, gap.displaced_legs), books.balances[contract.customer] - 1)
        agreed = {(leg.source, leg.destination): leg for leg in gap.displaced_legs}
        others = [
            one for one in contract.segments if one.backup != gap.backup and overlap(span(one), (start, end))
        ]
        for path in paths(contract.source):
            if not all(guarantees.are_apart(books, contract, path, one.legs) for one in others):
                continue
            price = cost(contract, gap, [agreed.get((leg.source, leg.destination), leg) for leg in path])
            fits = all(has_room(books, contract, leg, gap.bandwidth_kbps, start, end) for leg in path)
            missed = fits and price <= most and guarantees.obeys(contract.constraints, path)
            assert not missed, f"{contract.id} could go by {[leg.offer_id for leg in path]} from {start}"


def has_room(books, contract, leg, kbps, start, end):
    sold, calendars = books.offers[offer_of(leg)], books.calendars[offer_of(leg)]
    if (
        sold.state != v1.OFFER_STATE_PUBLISHED
        or end > span(sold)[1]
        or contract.bidirectional > sold.bidirectional
    ):
        return False
    if any(overlap(span(outage), (start, end)) for outage in sold.outages):
        return False
    return all(
        level(steps, time) + kbps <= sold.bandwidth_kbps
        for steps in (calendars if contract.bidirectional else [calendars[leg.reverse]])
        for time in (start, *(time for time, _ in steps if start < time < end))
    )


def happenings(old, new, now_s):
    found = {state_name(new.state)} - {state_name(old.state)}
    for time, before, after in side_by_side(old, new):
        if before and time >= now_s and before.kind != after.kind:
            name = {v1.SEGMENT_KIND_BOOKED: "resumed", v1.SEGMENT_KIND_REROUTED: "rerouted"}.get(
                after.kind, "cut"
            )
            found.add(f"backup {name}" if after.backup else name)
    return found


@pytest.fixture(scope="module")
def new_machine(redis_url):
    """The machine runs timers and repairs itself, so that a history always replays the same way."""
    with pytest.MonkeyPatch.context() as patch, asyncio.Runner() as runner:
        patch.setattr(contract_wiring, "keep_polling", stand_by)
        yield lambda seen: MarketMachine(runner.get_loop(), redis_url, seen)


def test_random_histories_keep_the_guarantees(new_machine):
    seen = Counter()
    bounds = settings(
        max_examples=EXAMPLES_PER_SEED,
        stateful_step_count=STEPS,
        suppress_health_check=list(HealthCheck),
        # Shrinking would replay hundreds of markets, and outlast the test's timeout.
        phases=[Phase.generate],
    )
    for number in range(FIRST_SEED, LAST_SEED + SPARE_SEEDS + 1):
        run_state_machine_as_test(seed(number)(lambda: new_machine(seen)), settings=bounds)
        print(f"After seed {number}: {dict(sorted(seen.items()))}")
        if number >= LAST_SEED and set(+seen) >= WANTED:
            return
    pytest.fail(f"No history reached {WANTED - set(+seen)}")


@pytest.fixture(scope="module")
def sound(new_machine):
    """A machine after a short history, with one completed contract and a live one on a dearer detour."""
    machine = new_machine(Counter())
    try:
        machine.deposit("carol", 6_000_000)
        machine.buy("carol", "abc", kbps=300_007, seconds=61)
        machine.buy(
            "carol", "abc", kbps=300_007, seconds=3_607, budget=1_000_000, constraints={"max_delay_us": 2_000}
        )
        machine.move_clock(121)
        machine.declare_outage(("bolt", "b-c"), 0, 601)
    finally:
        machine.teardown()
    return machine


def add(message, field, amount):
    setattr(message, field, getattr(message, field) + amount)


def live(books):
    return books.live()[0]


def ended(books):
    return next(one for one in books.contracts.values() if one.state in ENDED)


def shift_a_micro(books):
    first, second = ended(books).segments[0].legs
    first.price_micros += 2
    second.price_micros -= 2


def invent_a_micro(books):
    add(books.statements["(outside)"][0], "amount_micros", 1)
    add(books.statements["(outside)"][0], "balance_micros", 1)


def add_a_twin_row(books):
    contract = live(books)
    contract.backup_legs.extend(contract.legs)
    for segment in list(contract.segments):
        contract.segments.add(backup=True).MergeFrom(segment)


def overdraw(books):
    books.statements["dave"] = [v1.LedgerEntry(amount_micros=-1, balance_micros=-1)]


AB = "acme", "a-b"
DAMAGE = [
    ("never_oversold", "kbps are sold", lambda b: setattr(b.offers[AB], "bandwidth_kbps", 300_006)),
    ("never_oversold", "calendar has 0", lambda b: b.calendars[AB][0].clear()),
    ("never_oversold", "calendar has 1 ", lambda b: b.calendars[AB][1].extend([(T0, 1), (T0 + 1, 0)])),
    ("outages_respected", "during outage", lambda b: b.offers[AB].outages.add(start_time=stamp(T0 + 3_606))),
    ("once", "were booked", lambda b: b.contracts.update(twin=live(b))),
    ("once", "paid in", lambda b: b.statements["carol"].append(b.statements["carol"][0])),
    ("balanced", "running balance", lambda b: add(b.statements["carol"][1], "balance_micros", 1)),
    ("balanced", "overdrawn", overdraw),
    ("balanced", "sum to zero", invent_a_micro),
    ("balanced", "not that of its statement", lambda b: b.balances.update(dave=1)),
    ("balanced", r"\(escrow\) has", lambda b: add(live(b), "price_micros", 1)),
    ("balanced", "acme has", lambda b: add(ended(b), "fee_basis_points", 100)),
    ("balanced", "acme has", shift_a_micro),
    ("prices", "costs", lambda b: add(live(b), "price_micros", -1)),
    ("prices", "do not add up", lambda b: add(live(b).segments[0].legs[0], "price_micros", 1)),
    ("prices", "earns", shift_a_micro),
    ("paths", "a hole", lambda b: live(b).segments.pop(1)),
    ("paths", "rows differ", lambda b: live(b).backup_legs.add()),
    ("paths", "not apart", add_a_twin_row),
    ("paths", "ruled out", lambda b: live(b).constraints.via_nodes.append("x")),
    ("paths", "stops at", lambda b: live(b).segments.pop()),
    ("paths", "broken path", lambda b: live(b).segments[1].legs.pop()),
    ("paths", "ruled out", lambda b: add(live(b).constraints, "max_delay_us", -1_001)),
    ("paths", "ruled out", lambda b: live(b).constraints.exclude_providers.append("acme")),
    ("paths", "over its budget", lambda b: setattr(live(b), "reroute_budget_micros", 1)),
    ("on_time", "should be COMPLETED", lambda b: add(b, "now_s", 3_607)),
    ("unchanged", "changed the contracts", lambda b: setattr(live(b), "etag", "another")),
]


@pytest.mark.parametrize(("name", "complaint", "damage"), DAMAGE)
def test_each_checker_notices_damage(sound, name, complaint, damage):
    books, checker = copy.deepcopy(sound.books), getattr(guarantees, f"check_{name}")
    more = {"once": (sound.booked, sound.paid_in), "unchanged": (sound.books, "damage")}.get(name, ())
    checker(books, *more)
    damage(books)
    with pytest.raises(guarantees.BrokenGuaranteeError, match=complaint):
        checker(books, *more)
