"""Which rows there are, on which markets, and the order that loads each market once."""

from collections.abc import Callable, Collection, Iterator, Sequence
from importlib import import_module
from typing import NamedTuple

from benchmarks import workloads
from benchmarks.engine import cards, circuits, events, grid, kinds, memory, searches, threads, window
from benchmarks.engine.loaded import LoadedMarket
from benchmarks.report import Row

EVERY_SIZE = tuple(workloads.SIZES)


class MarketSection(NamedTuple):
    section: str
    rows: Callable[[LoadedMarket], Iterator[Row]]
    # The sizes that it runs on, without reservations and with them.
    plain: Collection[str] = ()
    reserved: Collection[str] = ()


# Events come last: they leave the same market, but not the same layout in memory.
ON_MARKETS = (
    MarketSection("pareto", searches.against_scipy, EVERY_SIZE, EVERY_SIZE),
    MarketSection("boost", searches.against_boost, ["400"], ["400"]),
    MarketSection("cheapest", searches.against_igraph, ["400", "10k"], ["400", "10k"]),
    MarketSection("window", window.rows, reserved=EVERY_SIZE),
    MarketSection("kinds", kinds.rows, ["10k"]),
    MarketSection("circuits", circuits.rows, ["10k"]),
    MarketSection("cards", cards.rows, ["10k"]),
    MarketSection("threads", threads.rows, EVERY_SIZE),
    MarketSection("events", events.plans_among_events, reserved=EVERY_SIZE),
    MarketSection("events", events.one_event, reserved=["10k", "100k"]),
)


def _backbones(quick: bool) -> Iterator[Row]:
    loaded = LoadedMarket(workloads.backbones(), quick)
    for rows in (searches.against_scipy, searches.against_boost, searches.against_igraph):
        yield from rows(loaded)


# `services` and `paper` are imported late, so that their libraries weigh on no other section.
ALONE: dict[str, Callable[[Sequence[str], bool], Iterator[Row]]] = {
    "backbones": lambda sizes, quick: _backbones(quick),
    "grid": lambda sizes, quick: grid.rows(quick),
    "memory": lambda sizes, quick: memory.rows(sizes),
    "services": lambda sizes, quick: import_module("benchmarks.services").rows(quick),
    "http": lambda sizes, quick: import_module("benchmarks.services").http_rows(quick),
    "bulk": lambda sizes, quick: import_module("benchmarks.services").bulk_rows(quick),
    "repairs": lambda sizes, quick: import_module("benchmarks.services.repairs").rows(quick),
    "release": lambda sizes, quick: import_module("benchmarks.services.unchanged").rows(quick),
    "store": lambda sizes, quick: import_module("benchmarks.store").rows(quick),
    "paper": lambda sizes, quick: import_module("benchmarks.paper").rows(quick),
}

SECTIONS = (*dict.fromkeys(entry.section for entry in ON_MARKETS), *ALONE)


def run(sections: Collection[str], sizes: Sequence[str], quick: bool) -> Iterator[tuple[str, Row]]:
    """Each row with its section, as soon as it is measured."""
    if chosen := [entry for entry in ON_MARKETS if entry.section in sections]:
        for size in sizes:
            yield from _on_market(chosen, size, quick)
    for section, rows in ALONE.items():
        if section in sections:
            yield from ((section, row) for row in rows(sizes, quick))


def _on_market(chosen: Sequence[MarketSection], size: str, quick: bool) -> Iterator[tuple[str, Row]]:
    loaded = LoadedMarket(workloads.market(size), quick)
    yield from ((entry.section, row) for entry in chosen if size in entry.plain for row in entry.rows(loaded))
    if with_reservations := [entry for entry in chosen if size in entry.reserved]:
        loaded.add_reservations()
        yield from ((entry.section, row) for entry in with_reservations for row in entry.rows(loaded))
