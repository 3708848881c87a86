"""The soak: a long run with every kind of fault. It exits with 1 if a guarantee was broken."""

import argparse
import asyncio
import logging
import shutil
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

from deploy.cluster.kafka import Kafka
from deploy.cluster.process import LaunchError
from pathmarket import v1
from pathmarket.apps.display.words import word
from tests.faults.history import Outcome
from tests.faults.run import FAULTS, run, schedule
from tests.faults.subscribers import RESELLER

CIRCUIT_RPCS = "ReportSpan", "SwitchCircuit", "DeclineContract"
BILLING_CAUSES = range(v1.CAUSE_KIND_MONTH_BILLED, v1.CAUSE_KIND_CANCELLED_UNPAID + 1)

say = partial(print, file=sys.stderr, flush=True)


def soak(folder, brokers, args):
    """Whether all went well."""
    faults, started = args.only or schedule(args.faults, args.seed, brokers), time.monotonic()
    say(f"Seed {args.seed}, {brokers} broker(s). Data and logs are in {folder}, and stay if the run fails.")
    with Kafka(folder, brokers) as kafka:
        terms = {"operations": args.operations, "seed": args.seed, "brokers": kafka.brokers, "say": say}
        result = asyncio.run(run(folder, kafka.bootstrap, faults, **terms))
    problems = result.problems()

    print(f"\n{'Fault':34}{'times':>6}", *(f"{outcome:>8}" for outcome in Outcome))
    rows = [(name, faults.count(name), result.outcomes[name]) for name in FAULTS if name in faults]
    for name, times, counts in *rows, ("all", len(faults), sum(result.outcomes.values(), Counter())):
        print(f"{name:34}{times:6}", *(f"{counts[outcome]:8,}" for outcome in Outcome))
    calls = result.histories[-1].calls
    for outcome in Outcome.REFUSED, Outcome.UNKNOWN:
        reasons = Counter(call.reason or "no reply" for call in calls if call.outcome == outcome)
        print(f"{outcome}:", ", ".join(f"{reason} {count:,}" for reason, count in reasons.most_common()))
    last = result.histories[-1]
    plans = sum(call.ok and call.rpc == "Plan" for history in result.histories for call in history.calls)
    print(f"{len(last.events):,} events, {len(last.books.contracts):,} contracts, {plans:,} plans answered.")
    answered = Counter(call.rpc for call in calls if call.ok)
    circuits = sum(bool(one.ports) for one in last.books.contracts.values())
    print(
        f"{circuits:,} of the contracts are circuits.", *(f"{answered[rpc]:,} {rpc}." for rpc in CIRCUIT_RPCS)
    )
    causes = Counter(change.cause.kind for own in last.books.changes.values() for change in own)
    monthly = [one for one in last.books.contracts.values() if one.monthly]
    resold = sum(any(leg.provider == RESELLER for leg in one.legs) for one in monthly)
    print(
        f"{len(monthly):,} are monthly, and {resold:,} of those bought from a reseller.",
        *(f"{causes[kind]:,} {word(v1.CauseKind, kind)}." for kind in BILLING_CAUSES),
    )
    print(
        f"{len(problems)} violations in {time.monotonic() - started:.0f} s.", *problems, sep="\n", flush=True
    )
    return not problems


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--brokers", type=int, choices=[1, 3], help="default: a run with each")
    parser.add_argument("--operations", type=int, default=20_000, help="calls answered, at least")
    parser.add_argument(
        "--faults", type=int, default=50, help="at least, and never less than one of each kind"
    )
    parser.add_argument(
        "--only", action="append", choices=FAULTS, metavar="FAULT", help="just these, in order"
    )
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    # It reports every connection that a fault breaks.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    for brokers in [args.brokers] if args.brokers else [1, 3]:
        folder = Path(tempfile.mkdtemp(prefix="pathmarket-soak-"))
        try:
            if not soak(folder, brokers, args):
                return 1
        except LaunchError as error:
            say(error)
            return 1
        shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
