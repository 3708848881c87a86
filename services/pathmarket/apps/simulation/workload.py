"""The paper's workload: a Barabasi-Albert graph with one offer on each link, and Poisson requests.

docs/use/simulation.md explains each choice that was made where the paper is unclear.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence

from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.model.times import HOUR_S, to_timestamp
from pathmarket.model.units import MICROS

DAY_S = 86_400
HORIZON_S = 15 * DAY_S
KBPS_PER_MBPS = 1_000

PLANE_KM = 1_000
SQUARE_KM = 100
DELAY_US_PER_KM = 5
# The square root of two, times the plane's diagonal.
DELAY_BOUND_US = 2 * PLANE_KM * DELAY_US_PER_KM
# 0.06 for each Mbps.
PRICE_MICROS_PER_GBPS_HOUR = 60 * MICROS
LINKS_PER_NODE = 2


def make_offers(
    nodes: Sequence[str],
    provider: str,
    *,
    seed: int,
    origin_s: int,
    links_per_node: int = LINKS_PER_NODE,
    random_validity: bool = False,
) -> list[v1.Offer]:
    """A connected network, of more nodes than `links_per_node`. `origin_s` is the paper's time zero."""
    rng = random.Random(f"topology {seed}")
    # A generator of its own, so that `random_validity` changes nothing else.
    periods = random.Random(f"validity {seed}")
    places = _places(rng, len(nodes))
    offers = []
    for old, new in _links(rng, len(nodes), links_per_node):
        start, end = sorted(periods.sample(range(HORIZON_S + 1), 2)) if random_validity else (0, HORIZON_S)
        offers.append(
            v1.Offer(
                id=f"link-{old}-{new}",
                provider=provider,
                source=nodes[old],
                destination=nodes[new],
                bandwidth_kbps=rng.randrange(100, 2_501, 100) * KBPS_PER_MBPS,
                delay_us=math.ceil(math.dist(places[old], places[new]) * DELAY_US_PER_KM),
                price_micros_per_gbps_hour=PRICE_MICROS_PER_GBPS_HOUR,
                start_time=to_timestamp(origin_s + start),
                end_time=to_timestamp(origin_s + end),
                bidirectional=True,
            )
        )
    return offers


def _places(rng: random.Random, count: int) -> list[tuple[float, float]]:
    """Heavy-tailed: each square draws nodes in proportion to a weight from a Pareto distribution."""
    edges = range(0, PLANE_KM, SQUARE_KM)
    squares = [(x, y) for x in edges for y in edges]
    weights = [rng.paretovariate(1) for _ in squares]
    return [
        (x + rng.uniform(0, SQUARE_KM), y + rng.uniform(0, SQUARE_KM))
        for x, y in rng.choices(squares, weights, k=count)
    ]


def _links(rng: random.Random, count: int, links_per_node: int) -> Iterator[tuple[int, int]]:
    """Each node joins earlier ones, chosen in proportion to their degree. The first few form a clique."""
    link_ends: list[int] = []
    for new in range(1, count):
        chosen = set(range(new)) if new <= links_per_node else set()
        while len(chosen) < min(new, links_per_node):
            chosen.add(rng.choice(link_ends))
        for old in sorted(chosen):
            link_ends += old, new
            yield old, new


MINUTE_S = 60

# Ranges, which include both ends, and the probability of each.
Mix = Mapping[tuple[int, int], float]

BANDWIDTH_MBPS: Mix = {(10, 100): 0.6, (101, 500): 0.4}
DURATION_S: Mix = {
    (MINUTE_S, 30 * MINUTE_S): 0.1,
    (31 * MINUTE_S, HOUR_S): 0.1,
    (HOUR_S + 1, 3 * HOUR_S): 0.6,
    (3 * HOUR_S + 1, 12 * HOUR_S): 0.2,
}
EARLIEST_START_S: Mix = {(0, DAY_S): 0.8, (DAY_S + 1, HORIZON_S): 0.2}
WINDOW_S: Mix = {(0, 0): 0.5, (1, HOUR_S): 0.5}


def make_requests(
    nodes: Sequence[str], *, seed: int, origin_s: int, max_delay_us: int | None, bandwidth_scale: int = 1
) -> Iterator[v1.PlanRequest]:
    """Requests without end, each between two nodes taken at random."""
    rng = random.Random(f"requests {seed}")
    while True:
        source, destination = rng.sample(nodes, 2)
        earliest_s = origin_s + _draw(rng, EARLIEST_START_S)
        yield v1.PlanRequest(
            source=source,
            destination=destination,
            bandwidth_kbps=_draw(rng, BANDWIDTH_MBPS) * KBPS_PER_MBPS * bandwidth_scale,
            duration=Duration(seconds=_draw(rng, DURATION_S)),
            earliest_start_time=to_timestamp(earliest_s),
            latest_start_time=to_timestamp(earliest_s + _draw(rng, WINDOW_S)),
            max_delay_us=max_delay_us,
        )


def arrival_times_s(rate_per_s: float, *, seed: int) -> Iterator[float]:
    """When each request arrives, from the start of a run."""
    rng = random.Random(f"arrivals {seed}")
    time_s = 0.0
    while True:
        time_s += rng.expovariate(rate_per_s)
        yield time_s


def _draw(rng: random.Random, mix: Mix) -> int:
    (bounds,) = rng.choices(list(mix), list(mix.values()))
    return rng.randint(*bounds)
