"""Refuses a node that no offer has, with the nearest name."""

from rapidfuzz import fuzz, process

from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.fields import fold
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import Query
from pathmarket.planner.engine.request import Request

# Out of 100. A name less like the unknown one is not worth suggesting.
LEAST_LIKENESS = 50


def refuse_unknown(graph: TimeStepGraph, gate: Gate, request: Request, query: Query) -> None:
    """A node is known while an offer that is neither withdrawn nor ended has it."""

    def spelling_of(folded_name: str) -> str | None:
        with gate:
            return graph.spelling_of(folded_name, query.version, query.now_s)

    via = () if request.steering is None else request.steering.via_nodes
    named = [
        ("source", request.source),
        ("destination", request.destination),
        *(("via_nodes", n) for n in via),
    ]
    for field, name in named:
        if spelling_of(fold(name)):
            continue
        with gate:
            names = list(graph.nodes.numbers)
        alike = process.extract(fold(name), names, scorer=fuzz.ratio, score_cutoff=LEAST_LIKENESS, limit=None)
        message = f"Unknown node {quote(name)}."
        for other, _, _ in sorted(alike, key=lambda match: (-match[1], match[0])):
            if nearest := spelling_of(other):
                message += f" Did you mean {quote(nearest)}?"
                raise MarketError(Reason.UNKNOWN_NODE, message, field=field, suggestion=nearest)
        raise MarketError(Reason.UNKNOWN_NODE, f"{message} No offer starts or ends there.", field=field)
