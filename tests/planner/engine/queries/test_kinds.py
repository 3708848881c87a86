"""Protection, transfers, availability, earliest starts, repeats and suggestions agree with brute force."""

from collections import Counter
from copy import copy

import pytest

from pathmarket import v1
from tests.planner.engine.buyers import PROTECTIONS, STEERING, scenes
from tests.support.builders import T0, offer
from tests.support.engine import PLAIN_REASONS, ask, engine_of


def ids(legs):
    return [leg.offer_id for leg in legs]


def waits(request, itinerary):
    return itinerary.start_time.seconds > request.earliest_start_time.seconds


@pytest.mark.parametrize("protection", [v1.PROTECTION_OFFER, v1.PROTECTION_NODE, v1.PROTECTION_RISK_GROUP])
def test_the_trap_where_the_cheapest_path_leaves_no_second_one(protection):
    prices = {"sa": 1, "ab": 1, "bt": 1, "sb": 3, "at": 3}
    engine = engine_of([offer(*ends, price=price, risk_groups=[ends]) for ends, price in prices.items()])
    assert ids(engine.plan(ask("s", "t"), now_s=T0).itineraries[0].legs) == ["s-a", "a-b", "b-t"]
    (pair,) = engine.plan(ask("s", "t", protection=protection), now_s=T0).itineraries
    assert sorted([ids(pair.legs), ids(pair.backup_legs)]) == [["s-a", "a-t"], ["s-b", "b-t"]]
    assert pair.price_micros == 8


@pytest.mark.parametrize("protection", PROTECTIONS)
def test_protection(protection):
    seen = Counter()
    for scene in scenes(60):
        for _ in range(8):
            fields = scene.draw.sample(STEERING, scene.draw.choice([0, 0, 1]))
            single = scene.steer(scene.plain(), fields)
            request = copy(single)
            request.protection = protection
            for pair in scene.checked(request).itineraries:
                alone = scene.plan(single).itineraries[0]
                seen["steered"] += bool(fields)
                seen["waits for its partner"] += pair.start_time.seconds > alone.start_time.seconds
                seen["lacks the cheapest path"] += ids(alone.legs) not in map(
                    ids, (pair.legs, pair.backup_legs)
                )
    assert min(seen.values()) >= 4, seen


def test_transfers():
    seen = Counter()
    for scene in scenes(80):
        for _ in range(10):
            request = scene.mixed(scene.transfer())
            found = scene.checked(request).itineraries
            seen["a trade-off"] += len(found) > 1
            for itinerary in found:
                seen["waits"] += waits(request, itinerary)
                seen["protected"] += bool(itinerary.backup_legs)
                seen["at the least rate"] += itinerary.bandwidth_kbps == request.transfer.min_kbps
    assert min(seen.values()) >= 10, seen


def test_a_transfer_that_rounding_takes_over_the_price_bound_is_left_out():
    dropped = 0
    for scene in scenes(40):
        for _ in range(5):
            request = scene.transfer()
            request.ClearField("max_price_micros")
            for itinerary in scene.plan(request).itineraries:
                if itinerary.price_micros and itinerary.bandwidth_kbps == request.transfer.min_kbps:
                    request.max_price_micros = itinerary.price_micros - 1
                    dropped += itinerary not in scene.checked(request).itineraries
    assert dropped >= 5


def test_availability():
    seen = Counter()
    for scene in scenes(50):
        for _ in range(8):
            asked = scene.availability()
            response = scene.engine.availability(asked, now_s=scene.now_s)
            scene.truth.check_availability(asked.request, response, scene.now_s)
            levels = [step.bandwidth_kbps for step in response.steps]
            assert response.revision == scene.revision
            seen["many steps"] += len(levels) > 3
            seen["a gap"] += 0 in levels[1:-1]
            seen["narrower than any moment"] += 0 < response.bandwidth_kbps < min(levels)
            seen["protected"] += bool(response.itinerary.backup_legs)
            seen["waits"] += waits(asked.request, response.itinerary)
    assert min(seen.values()) >= 5, seen


def test_the_earliest_start():
    seen = Counter()
    for scene in scenes(60):
        for _ in range(10):
            request = scene.mixed(scene.plain([v1.MODE_EARLIEST]))
            if found := scene.checked(request).itineraries:
                seen["a frontier"] += len(found) > 1
                seen["waits", request.HasField("latest_start_time")] += waits(request, found[0])
                seen["a pair waits"] += bool(found[0].backup_legs) and waits(request, found[0])
    assert min(seen.values()) >= 10, seen


def test_repeats_across_changes_of_the_clocks():
    seen = Counter()
    for scene in scenes(50, days=3):
        for _ in range(10):
            request = scene.mixed(scene.repeating())
            once = copy(request)
            once.ClearField("repeat")
            for itinerary in scene.checked(request).itineraries[:1]:
                lengths = [one.end_time.seconds - one.start_time.seconds for one in itinerary.periods]
                seen["a longer night"] += any(seconds > request.duration.seconds for seconds in lengths)
                seen["a shorter night"] += any(seconds < request.duration.seconds for seconds in lengths)
                seen["waits"] += waits(request, itinerary)
                seen["protected"] += bool(itinerary.backup_legs)
                first_day = scene.plan(once).itineraries[0]
                seen["a later day decides the path"] += ids(itinerary.legs) != ids(first_day.legs)
    assert min(seen.values()) >= 3, seen


def test_every_reason_and_suggestion():
    reasons, kinds = Counter(), Counter()
    for scene in scenes(100):
        for _ in range(12):
            why = scene.checked(scene.any_request()).no_path
            reasons[why.reason] += 1
            kinds.update(suggestion.kind for suggestion in why.suggestions)
    unexplained = {v1.NO_PATH_REASON_CUT_OFF, v1.NO_PATH_REASON_NOT_EXPLAINED}
    assert set(reasons) == PLAIN_REASONS - unexplained
    assert set(kinds) == set(v1.SuggestionKind.values()) - {
        v1.SUGGESTION_KIND_UNSPECIFIED,
        v1.SUGGESTION_KIND_VLAN,
        v1.SUGGESTION_KIND_TERM,
    }
    assert min(kinds.values()) >= 10
