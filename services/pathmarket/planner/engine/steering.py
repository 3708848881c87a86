"""A request's steering as fields of a Query."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model.fields import fold
from pathmarket.model.offers import offer_key
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import NONE

_NOBODY = np.zeros(0, np.bool_)
_NO_NUMBERS = np.zeros(0, np.int64)
# In the order of Query's last fields.
NO_STEERING: dict[str, Any] = {
    "excluded_providers": _NOBODY,
    "excluded_nodes": _NOBODY,
    "excluded_records": _NOBODY,
    "excluded_risk_sets": _NOBODY,
    "required_providers": _NO_NUMBERS,
    "via_nodes": _NO_NUMBERS,
    "max_legs": 0,
}


def mask_of(numbers: Iterable[int], base: NDArray[np.bool_] = _NOBODY) -> NDArray[np.bool_]:
    """`base` with these numbers set too."""
    if not (listed := list(numbers)):
        return base
    mask = np.zeros(max(len(base), max(listed) + 1), np.bool_)
    mask[: len(base)], mask[listed] = base, True
    return mask


def query_fields(graph: TimeStepGraph, steering: v1.PlanRequest) -> dict[str, Any]:
    """The caller holds the gate. An unknown name is left out of a mask, and is NONE where it is needed."""
    nodes, providers = graph.nodes.numbers, graph.providers.numbers

    def known(names: Iterable[str], numbers: dict[str, int]) -> list[int]:
        return [numbers[name] for name in map(fold, names) if name in numbers]

    excluded = _NOBODY
    if steering.only_providers:
        excluded = np.ones(graph.providers.capacity, np.bool_)
        excluded[known(steering.only_providers, providers)] = False
    excluded = mask_of(known(steering.exclude_providers, providers), excluded)
    required = [providers.get(name, NONE) for name in dict.fromkeys(map(fold, steering.require_providers))]
    keys = (offer_key(offer.provider, offer.offer_id) for offer in steering.exclude_offers)
    return {
        "excluded_providers": excluded,
        "excluded_nodes": mask_of(known(steering.exclude_nodes, nodes)),
        "excluded_records": mask_of(graph.records_of(keys)),
        "excluded_risk_sets": mask_of(graph.risks.containing(map(fold, steering.exclude_risk_groups))),
        "required_providers": np.array(required, np.int64),
        "via_nodes": np.array([nodes.get(fold(name), NONE) for name in steering.via_nodes], np.int64),
        "max_legs": steering.max_legs,
    }
