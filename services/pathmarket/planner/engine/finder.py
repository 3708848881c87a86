"""A question's cheapest route, which is what composed searches are made of."""

from typing import NamedTuple

from pathmarket.planner.engine.found import Path
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import Query
from pathmarket.planner.engine.pairs import PairSearch
from pathmarket.planner.engine.question import Question
from pathmarket.planner.engine.searcher import Searcher

# The Python around one search or one calendar, in the kernel's units of work.
OVERHEAD_WORK = 5_000


class CutOff(Exception):
    """The work budget or the deadline ended a search before it was sure."""


class Route(NamedTuple):
    """A path, or a protected pair of them."""

    paths: tuple[Path, ...]

    @property
    def start_s(self) -> int:
        return self.paths[0].start_s

    @property
    def price(self) -> int:
        return sum(path.price for path in self.paths)

    @property
    def delay_us(self) -> int:
        """What a delay bound must allow."""
        return max(path.delay_us for path in self.paths)


class Finder:
    """The searches of one call. The caller keeps the queries' version from being reclaimed."""

    def __init__(self, graph: TimeStepGraph, gate: Gate, searcher: Searcher) -> None:
        self.graph = graph
        self.searcher = searcher
        self._gate = gate

    def cheapest(self, question: Question) -> Route | None:
        """Of equals the fastest, and then the earliest. It ignores a transfer, and may raise CutOff."""
        query = question.query._replace(pareto=True, max_results=1)
        if not question.protection:
            path = self._cheapest_path(query)
            return None if path is None else Route((path,))
        pair = PairSearch(
            self.graph, self._cheapest_path, self._risk_sets_with, query, question.protection
        ).run()
        return None if pair is None else Route(pair)

    def _cheapest_path(self, query: Query) -> Path | None:
        found = self.searcher.run(query)
        self.searcher.spend(OVERHEAD_WORK)
        if found.cut_off:
            raise CutOff
        return next(iter(found.paths()), None)

    def _risk_sets_with(self, groups: list[str]) -> list[int]:
        with self._gate:
            return self.graph.risks.containing(groups)
