"""Turns the paths that a search found into itineraries."""

import numpy as np

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.limits import MAX_PAGE_BYTES
from pathmarket.planner.engine.found import Found
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels import itineraries


def add_itineraries(
    response: v1.PlanResponse,
    graph: TimeStepGraph,
    found: Found,
    bandwidth_kbps: int,
    duration_s: int,
    bidirectional: bool,
) -> None:
    """Give an empty response the paths on these terms, or as many as a gRPC client would accept.

    No total may be over the market's largest amount. The caller keeps the paths' version from being
    reclaimed, and need not hold the gate.
    """
    volume = pricing.volume(bandwidth_kbps, duration_s, bidirectional)
    # Only the pages that are written take memory.
    out = np.empty(len(found.arcs) * itineraries.MAX_BYTES_PER_LEG, np.uint8)
    count, size = itineraries.write(
        out,
        MAX_PAGE_BYTES,
        graph.arrays.offers,
        graph.texts.arrays.data,
        found.rows,
        found.arcs,
        bandwidth_kbps,
        duration_s,
        bidirectional,
        divmod(volume, pricing.KBPS_SECONDS_PER_GBPS_HOUR),
    )
    response.MergeFromString(out[:size].tobytes())
    if found.cut_off or count < len(found.rows):
        response.cut_off = True
