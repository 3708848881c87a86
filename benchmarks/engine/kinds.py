"""What each kind of request costs beside the plain one. To add a row, add an entry to KINDS."""

from collections.abc import Callable, Iterator

from benchmarks.engine.loaded import Loaded
from benchmarks.report import Row, costs
from benchmarks.workloads import PROVIDERS, Market
from pathmarket import v1

# Each makes the fields that are merged into a plain request.
KINDS: dict[str, Callable[[Market, v1.PlanRequest], v1.PlanRequest]] = {
    "Cheapest within the delay bound": lambda market, plain: v1.PlanRequest(mode=v1.MODE_CHEAPEST),
    "Whole frontier within the delay bound": lambda market, plain: v1.PlanRequest(max_results=1_000),
    "Bidirectional": lambda market, plain: v1.PlanRequest(bidirectional=True),
    "3 of 12 providers excluded": lambda market, plain: v1.PlanRequest(exclude_providers=PROVIDERS[::4]),
}


def rows(loaded: Loaded) -> Iterator[Row]:
    plain, _ = loaded.timed(loaded.requests())
    for kind, fields in KINDS.items():
        requests = loaded.requests()
        for request in requests:
            request.MergeFrom(fields(loaded.market, request))
        ours, answers = loaded.timed(requests)
        what = f"{kind}, {loaded.market.name}"
        if cut_off := sum(answer.cut_off for answer in answers):
            what += f" ({cut_off} of {len(answers)} cut off)"
        yield costs(what, ours, "the plain request", plain)
