"""Random histories of a small market, on real Redis and gRPC, with every guarantee checked after each step.

For a long run, set STATE_MACHINE_SEEDS=0-49 and pass `-s --timeout=0` to pytest.
"""

import os
import random
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import (
    run_state_machine_as_test,
)

from tests.contract.histories.card_machine import CardMachine
from tests.contract.histories.circuit_machine import CircuitMachine
from tests.contract.histories.resale_machine import ResaleMachine

FIRST_SEED, LAST_SEED = map(int, os.environ.get("STATE_MACHINE_SEEDS", "0-0").split("-"))
# What a seed generates changes with Hypothesis and with the source, so it may take more to reach all these.
SPARE_SEEDS = 6
EXAMPLES_PER_SEED = 8
STEPS = 30
WANTED = {"expired", "completed", "cancelled", "rerouted", "cut", "interrupted", "resumed", "planned"}
WANTED |= {"CommitHold", "ModifyContract", "repeat", "NO_CAPACITY", "INSUFFICIENT_FUNDS"}
WANTED |= {"protected", "repeating", "backup cut", "backup rerouted"}
WANTED |= {"partial detour", "detour found later", "resumed after a deposit", "changed in an outage"}
WANTED |= {"several lots", "settled", "cut with no_reroute", "quote to modify", "quote to cancel"}
WANTED |= {"hidden"}
CIRCUIT_STEPS = 60
WANTED_OF_CIRCUITS = {f"circuit {name}" for name in ("rerouted", "cut", "resumed", "protected", "repeating")}
WANTED_OF_CIRCUITS |= {"span up", "span failed", "SwitchCircuit", "DeclineContract", "ModifyContract"}
RESALE_STEPS = 20
WANTED_OF_RESALE = {
    "depth 1",
    "depth 2",
    "outage from below",
    "BREAKS_CONTRACT",
    "ModifyContract",
    "rerouted",
}
CARD_STEPS = 16
WANTED_OF_CARDS = {
    "resold on a card",
    "charged for cancelling",
    "charged for a change",
    "rerouted",
    "cut",
    "monthly",
}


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


@pytest.mark.parametrize(
    ("kind", "steps", "wanted"),
    [
        (CircuitMachine, CIRCUIT_STEPS, WANTED_OF_CIRCUITS),
        (ResaleMachine, RESALE_STEPS, WANTED_OF_RESALE),
        (CardMachine, CARD_STEPS, WANTED_OF_CARDS),
    ],
    ids=["circuits", "resale", "cards"],
)
def test_random_histories_of_one_feature_keep_the_guarantees(new_machine, kind, steps, wanted):
    seen = Counter()
    for number in range(FIRST_SEED, LAST_SEED + 2 * SPARE_SEEDS + 1):
        print(f"Seed {number}")
        machine = new_machine(seen, kind)
        try:
            machine.live_through(random.Random(number), steps)
        finally:
            machine.teardown()
        print(f"After seed {number}: {dict(sorted(seen.items()))}")
        if number >= LAST_SEED and set(+seen) >= wanted:
            return
    pytest.fail(f"No history reached {wanted - set(+seen)}")
