"""Exact: the engine agrees with brute force, whatever events brought the market about."""

import random
from collections import Counter
from itertools import product

import pytest

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.planner.engine import Engine
from pathmarket.planner.engine.search import runner
from tests.support.brute_force import BruteForce
from tests.support.builders import GBPS, T0, offer
from tests.support.engine import PLAIN_REASONS, RandomMarket, ask, claim, published, reserved


def outcome(engine, request, now_s):
    try:
        return engine.plan(request, now_s=now_s)
    except MarketError as error:
        return error.reason, error.message, error.metadata


def check(engine, truth, request, now_s):
    """Returns the response, or None if it was rightly refused."""
    answer = outcome(engine, request, now_s)
    if {request.source.casefold(), request.destination.casefold()} <= truth.nodes(now_s):
        truth.check(request, answer, now_s)
        return answer
    assert answer[0] == Reason.UNKNOWN_NODE
    return None


def test_random_events_and_requests():
    seen = Counter()
    for seed in range(80):
        market, engine, truth = RandomMarket(seed), Engine(), BruteForce()
        for step in range(20):
            now_s = T0 + step // 3
            events = market.commit()
            engine.apply(events)
            truth.apply(events)
            if step % 4 == 0:
                engine.forget_ended(now_s)
            for _ in range(2):
                if response := check(engine, truth, market.request(now_s), now_s):
                    assert response.revision == market.revision
                    seen[response.no_path.reason] += 1
    assert set(seen) == PLAIN_REASONS - {
        v1.NO_PATH_REASON_OUTAGE,
        v1.NO_PATH_REASON_NOT_EXPLAINED,
        v1.NO_PATH_REASON_CUT_OFF,
        v1.NO_PATH_REASON_PROTECTION,
    }
    assert min(seen.values()) > 20


def crowded_mesh(seed):
    """Events for a 3 x 3 mesh with parallel offers and ragged calendars: long paths, and many of them."""
    draw = random.Random(seed)
    most = draw.choice([1, 4, 50])
    pairs = [(f"{x}{y}", f"{x + 1}{y}") for x, y in product(range(2), range(3))]
    pairs += [(a[::-1], b[::-1]) for a, b in pairs]
    events = []
    for number, ends in enumerate(pairs + draw.sample(pairs, 8)):
        price = draw.randint(0, most)
        delay_us = draw.choice([most - price, draw.randint(0, most)])
        events.append(
            published(offer(*ends, id=str(number), price=price, delay_us=delay_us, bidirectional=True))
        )
        starts = draw.sample(range(T0, T0 + 30), 7)
        claims = [claim(str(number), s, s + 2, 10 * GBPS, reverse=draw.random() < 0.5) for s in starts]
        events.append(reserved(str(number), claims))
    return events, most


@pytest.mark.parametrize("mode", [v1.MODE_PARETO, v1.MODE_CHEAPEST])
def test_long_paths_over_ragged_calendars(mode):
    for seed in range(25):
        events, most = crowded_mesh(seed)
        engine, truth = Engine(), BruteForce()
        engine.apply(events)
        truth.apply(events)
        for max_delay_us in (None, 2 * most):
            request = ask(
                "00", "22", seconds=2, latest=T0 + 26, mode=mode, max_results=40, max_delay_us=max_delay_us
            )
            truth.check(request, engine.plan(request, now_s=T0), T0)


def test_a_replica_from_a_snapshot_answers_exactly_as_one_that_followed_events():
    for seed in range(100):
        market, follower, truth = RandomMarket(seed), Engine(), BruteForce()
        now_s = T0 + seed % 10
        for _ in range(25):
            events = market.commit()
            follower.apply(events)
            truth.apply(events)
        follower.forget_ended(now_s)

        replica = Engine()
        parts = [{"offers": [one]} for one in truth.offers.values()]
        parts += [{"reservations": [one]} for one in truth.reservations.values()]
        market.draw.shuffle(parts)
        for part in parts:
            replica.load(**part)
        replica.revision = follower.revision

        for request in [ask("aa", "b"), *(market.request(now_s) for _ in range(20))]:
            assert outcome(replica, request, now_s) == outcome(follower, request, now_s), seed


def test_a_search_keeps_its_version_while_events_arrive_between_its_steps(monkeypatch):
    between_slices = []
    monkeypatch.setattr(
        runner.SearchRunner, "_may_go_on", lambda _: [step() for step in between_slices] or True
    )
    for seed in range(15):
        market, engine = RandomMarket(seed), Engine(slice_work=1)
        for _ in range(25):
            engine.apply(market.commit())
        for _ in range(5):
            request = market.request(T0)
            between_slices[:] = []
            undisturbed = outcome(engine, request, T0)
            between_slices[:] = [lambda engine=engine, market=market: engine.apply(market.commit())]
            assert outcome(engine, request, T0) == undisturbed, seed
