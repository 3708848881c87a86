"""Steered answers agree with brute force."""

import math
from collections import Counter
from copy import copy

import pytest

from pathmarket import v1
from tests.planner.engine.buyers import STEERING, scenes


@pytest.mark.parametrize("field", STEERING)
def test_each_kind_alone(field):
    changed = Counter()
    for scene in scenes(30):
        for _ in range(8):
            plain = scene.plain()
            found = scene.checked(scene.steer(copy(plain), [field])).itineraries
            changed[plain.mode] += bool(found) and found != scene.plan(plain).itineraries
    assert min(changed[v1.MODE_PARETO], changed[v1.MODE_CHEAPEST]) >= 4


def test_kinds_mixed_while_the_market_changes():
    answered = Counter()
    for scene in scenes(60):
        for _ in range(12):
            scene.change()
            fields = scene.draw.sample(STEERING, scene.draw.randint(2, 4))
            if scene.checked(scene.steer(scene.plain(v1.Mode.values()), fields)).itineraries:
                answered.update(fields)
    assert min(answered[field] for field in STEERING) >= 20


def cheapest_walk(scene, request):
    """Its sum of leg prices at the earliest start. It may loop, though not through either end."""
    truth, start_s = scene.truth, request.earliest_start_time.seconds
    source, destination = request.source.lower(), request.destination.lower()
    via, end_s = tuple(map(str.lower, request.via_nodes)), start_s + request.duration.seconds
    arcs = [
        (arc, leaves, reaches)
        for arc, leaves, reaches in truth.arcs(scene.now_s)
        if leaves != destination and reaches != source
        if truth.room([[arc]], False, start_s, end_s) >= request.bandwidth_kbps
    ]
    first = source, via, frozenset(map(str.lower, request.require_providers))
    rates, pending = {first: 0}, [first]
    while pending:
        node, to_pass, to_use = state = pending.pop()
        for arc, leaves, reaches in arcs:
            after = reaches, to_pass[to_pass[:1] == (reaches,) :], to_use - {arc[0][0]}
            rate = rates[state] + truth.offers[arc[0]].price_micros_per_gbps_hour
            if leaves == node and rate < rates.get(after, math.inf):
                rates[after] = rate
                pending.append(after)
    return rates.get((destination, (), frozenset()), math.inf)


@pytest.mark.parametrize("field", ["via_nodes", "require_providers"])
def test_where_the_best_walk_has_a_loop(field):
    seen = Counter()
    for scene in scenes(70):
        for _ in range(8):
            request = scene.steer(scene.plain(), [field])
            for bound in "latest_start_time", "max_delay_us", "max_price_micros", "bidirectional":
                request.ClearField(bound)
            found = scene.checked(request).itineraries
            rate = sum(leg.price_micros_per_gbps_hour for leg in found[0].legs) if found else math.inf
            if cheapest_walk(scene, request) < rate:
                seen[request.mode, "a dearer path" if found else "no path"] += 1
    assert len(seen) == 4
    assert min(seen.values()) >= 5
