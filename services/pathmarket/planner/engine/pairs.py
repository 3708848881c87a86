"""The cheapest two paths that have one start and share nothing of one kind, by branch and bound.

A branch bans some things for each path and narrows the window. The two cheapest paths under those terms are
a lower bound for it. If they share a thing, one or the other must do without. If their earliest starts
differ, the pair starts either before the later of them or not.
"""

import heapq
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any, NamedTuple, TypeAlias

from pathmarket import v1
from pathmarket.planner.engine.found import Path
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import RECORD_SHIFT, REVERSE, Query
from pathmarket.planner.engine.steering import mask_of

# After this many branches it is worth asking whether every path needs one and the same thing.
BRANCHES_BEFORE_DOUBT = 16

# The mask that bans it, and its number there. A risk group is known by its name.
Thing: TypeAlias = tuple[str, int | str]
Window: TypeAlias = tuple[int, int]


class Side(NamedTuple):
    banned: frozenset[Thing]
    path: Path


class PairSearch:
    def __init__(
        self,
        graph: TimeStepGraph,
        cheapest: Callable[[Query], Path | None],
        risk_sets_with: Callable[[list[str]], list[int]],
        query: Query,
        protection: v1.Protection.ValueType,
    ) -> None:
        self._graph = graph
        self._cheapest = cheapest
        self._risk_sets_with = risk_sets_with
        self._query = query
        self._protection = protection
        self._side = cache(self._search)
        # By the pair's price, then its delays together, then its start.
        self._queue: list[tuple[int, int, int, int, Side, Side, Window]] = []
        self._queued: set[tuple[frozenset[frozenset[Thing]], Window]] = set()

    def run(self) -> tuple[Path, Path] | None:
        """The cheaper one first."""
        whole = self._query.first_start_s, self._query.end_start_s
        if (best := self._side(frozenset(), whole)) is None:
            return None
        self._push(best, best, whole)
        for branches in count():
            if not self._queue or (
                branches == BRANCHES_BEFORE_DOUBT and self._has_a_bridge(best.path, whole)
            ):
                break
            _, _, start_s, _, one, other, window = heapq.heappop(self._queue)
            theirs = set(self._things(other.path))
            if shared := next((thing for thing in self._things(one.path) if thing in theirs), None):
                self._push(self._side(one.banned | {shared}, window), other, window)
                self._push(one, self._side(other.banned | {shared}, window), window)
            elif one.path.start_s != other.path.start_s:
                for part in (window[0], start_s), (start_s, window[1]):
                    self._push(self._within(one, part), self._within(other, part), part)
            else:
                first, second = sorted((one.path, other.path), key=lambda path: (path.price, path.delay_us))
                return first, second
        return None

    def _push(self, one: Side | None, other: Side | None, window: Window) -> None:
        if one is None or other is None:
            return
        price, branch = one.path.price + other.path.price, (frozenset({one.banned, other.banned}), window)
        if price <= self._query.max_price and branch not in self._queued:
            self._queued.add(branch)
            delay_us, start_s = (
                one.path.delay_us + other.path.delay_us,
                max(one.path.start_s, other.path.start_s),
            )
            # Newest first among equals, which reaches an answer where many paths tie.
            heapq.heappush(self._queue, (price, delay_us, start_s, -len(self._queued), one, other, window))

    def _within(self, side: Side, window: Window) -> Side | None:
        return side if window[0] <= side.path.start_s < window[1] else self._side(side.banned, window)

    def _has_a_bridge(self, path: Path, window: Window) -> bool:
        return any(self._side(frozenset({thing}), window) is None for thing in self._things(path))

    def _search(self, banned: frozenset[Thing], window: Window) -> Side | None:
        query = self._query._replace(first_start_s=window[0], end_start_s=window[1])
        for mask in {mask for mask, _ in banned}:
            things: list[Any] = [thing for each, thing in banned if each == mask]
            numbers = self._risk_sets_with(things) if mask == "excluded_risk_sets" else things
            query = query._replace(**{mask: mask_of(numbers, getattr(query, mask))})  # type: ignore[arg-type]
        path = self._cheapest(query)
        return None if path is None else Side(banned, path)

    def _things(self, path: Path) -> Iterator[Thing]:
        """What the other path must not have. Offers come last, as banning a wider thing bans them too."""
        offers = self._graph.arrays.offers[[arc >> RECORD_SHIFT for arc in path.arcs]]
        if self._protection == v1.PROTECTION_PROVIDER:
            yield from (("excluded_providers", number) for number in offers["provider"].tolist())
        elif self._protection == v1.PROTECTION_RISK_GROUP:
            for number in offers["risk_set"].tolist():
                yield from (("excluded_risk_sets", group) for group in self._graph.risks.groups[number])
        elif self._protection == v1.PROTECTION_NODE:
            common = {self._query.destination, *self._query.via_nodes.tolist()}
            ends = zip(path.arcs, offers["source"].tolist(), offers["destination"].tolist(), strict=True)
            reached = (source if arc & REVERSE else destination for arc, source, destination in ends)
            yield from (("excluded_nodes", node) for node in reached if node not in common)
        yield from (("excluded_records", arc >> RECORD_SHIFT) for arc in path.arcs)
