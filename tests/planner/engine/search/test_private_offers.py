"""Each caller's answers are exact on the market that it may see, and the same as if there were no other."""

from collections import Counter
from copy import copy

import pytest

from pathmarket import v1
from pathmarket.model.errors import MarketError
from pathmarket.model.offers import offer_change
from pathmarket.planner.engine import Engine
from tests.planner.engine.buyers import Scene
from tests.planner.engine.card_buyers import CardScene
from tests.planner.engine.circuit_buyers import CircuitScene
from tests.support.builders import T0, offer, port
from tests.support.engine import ask, engine_of, published, routes, withdrawn

VIEWERS = "ann", "bob", "p", "outsider"


class WithBuyers:
    """A scene with private offers, and for each viewer a market that never heard of those hidden from it."""

    def __init__(self, seed):
        self.views = {name: (Engine(), self.new_truth()) for name in VIEWERS}
        super().__init__(seed)

    def _offer(self, number):
        made = super()._offer(number)
        made.buyers.extend(self.draw.choice([["Ann"], ["bob"], ["ann", "BOB"], *[[]] * 6]))
        return made

    def apply(self, events):
        super().apply(events)
        for name, markets in self.views.items():
            for market in markets:
                market.apply([as_seen_by(name, event) for event in events])


class PrivateScene(WithBuyers, Scene):
    pass


class PrivateCircuitScene(WithBuyers, CircuitScene):
    pass


class PrivateCardScene(WithBuyers, CardScene):
    pass


def as_seen_by(name, event):
    if not (change := offer_change(event)) or not change.offer.buyers:
        return event
    public = copy(change.offer)
    public.ClearField("buyers")
    is_open = name in map(str.lower, [public.provider, *change.offer.buyers])
    return (published if is_open else withdrawn)(public, event.revision)


def outcome(method, request, now_s, **options):
    try:
        return method(request, now_s=now_s, **options)
    except MarketError as error:
        return error.reason, error.message, error.metadata


@pytest.mark.parametrize(
    ("kind", "count"), [(PrivateScene, 12), (PrivateCircuitScene, 8), (PrivateCardScene, 8)]
)
def test_each_caller_gets_the_brute_force_s_answers_on_the_market_that_it_may_see(kind, count):
    seen = Counter()
    for scene in map(kind, range(count)):
        for turn in range(6):
            scene.change()
            request, asked, now_s = scene.any_request(), scene.availability(), scene.now_s
            everything = outcome(scene.engine.plan, request, now_s)
            for name, (engine, truth) in scene.views.items():
                answer = outcome(scene.engine.plan, request, now_s, viewer=name.upper())
                assert answer == outcome(engine.plan, request, now_s), (scene.seed, name, request)
                most = outcome(scene.engine.availability, asked, now_s, viewer=name)
                assert most == outcome(engine.availability, asked, now_s), (scene.seed, name, asked)
                # The brute force is slow, so the viewers take turns.
                if (is_checked := name == VIEWERS[turn % len(VIEWERS)]) and not isinstance(most, tuple):
                    truth.check_availability(asked.request, most, now_s)
                if isinstance(answer, v1.PlanResponse):
                    if is_checked:
                        truth.check(request, answer, now_s)
                    seen["another path"] += bool(answer.itineraries) and answer != everything
                    seen["another cause"] += not answer.itineraries and answer != everything
                    seen["as for all"] += bool(answer.itineraries) and answer == everything
    assert min(seen.values()) >= 3, seen


def test_lifting_the_steering_lifts_no_secret():
    engine = engine_of([offer("a", "b", buyers=["ann"]), offer("a", "c"), offer("d", "b")])
    request = ask(exclude_offers=[{"provider": "acme", "offer_id": "a-b"}])
    reasons = [engine.plan(request, now_s=T0, viewer=name).no_path.reason for name in ("ann", "bob")]
    assert reasons == [v1.NO_PATH_REASON_STEERING, v1.NO_PATH_REASON_NOT_CONNECTED]


def test_a_request_s_customer_goes_before_the_caller_and_with_neither_every_offer_counts():
    engine = engine_of([offer(id="list", price=5), offer(id="deal", price=1, buyers=["ann"])])
    batch = v1.BatchPlanRequest(requests=[ask(), ask(customer="Ann"), ask(customer="bob")])
    for viewer, first in ("", "deal"), ("bob", "list"):
        outcomes = engine.plan_many(batch, now_s=T0, viewer=viewer).outcomes
        assert [routes(one.response)[0][0] for one in outcomes] == [first, "deal", "list"]


def test_a_detour_is_planned_between_ports_that_no_longer_admit_their_holder():
    engine = engine_of([port("in", customers=["bob"], bidirectional=True), port("out", bidirectional=True)])
    ends = {
        f"{end}_port": {"provider": "acme", "port_id": id}
        for end, id in [("source", "in"), ("destination", "out")]
    }
    request = ask("", "", customer="ann", **ends)
    assert outcome(engine.plan, request, T0)[0] == "NOT_ALLOWED"
    request.held_legs.add(provider="acme", offer_id="in", kind=v1.OFFER_KIND_PORT, vlan=100)
    assert engine.plan(request, now_s=T0).itineraries
