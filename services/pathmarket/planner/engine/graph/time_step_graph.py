"""The time-step graph: offers and calendars in flat arrays, edited in place, one version at a time.

A record never changes while a search can see it. A change to an offer or its calendar writes a new record
and retires the old one, which stays linked until no search that can see it is left. A record whose source is
NONE has no terms: it only keeps the calendar of an offer that is withdrawn or not yet known.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, repeat
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model.calendars import CalendarId
from pathmarket.model.limits import MAX_NAME_CHARS
from pathmarket.model.offers import PORT, audience_of, ref_of_key
from pathmarket.planner.engine.graph.audiences import Audiences
from pathmarket.planner.engine.graph.cards import Cards
from pathmarket.planner.engine.graph.inner_nodes import InnerNodes, PortTerms, port_terms
from pathmarket.planner.engine.graph.names import NameTable, RiskSets, StringPool, utf8
from pathmarket.planner.engine.graph.reservations import CalendarChanges
from pathmarket.planner.engine.graph.storage import LEAST_ROWS, BlockAllocator, with_room
from pathmarket.planner.engine.kernels import edits, layout, records
from pathmarket.planner.engine.kernels.layout import INFINITE, NONE, OFFER, Rows
from pathmarket.planner.engine.kernels.records import Integers

_STRING_FIELDS = [attrgetter(field) for field in ("id", "provider", "source", "destination")]
_terms_of = attrgetter(*records.TERMS)
_ids = itertools.count()


def _table(rows: Iterable[Iterable[int]], columns: int) -> Integers:
    return np.fromiter(chain.from_iterable(rows), np.int64).reshape(-1, columns)


def _names_of(offers: Collection[v1.Offer]) -> list[list[str]]:
    """The providers, sources and destinations. Kernels check no bounds, so lengths are checked here."""
    ids, *names = (list(map(field, offers)) for field in _STRING_FIELDS)
    if max(map(len, chain(ids, *names)), default=0) > MAX_NAME_CHARS:
        raise ValueError("An offer reached the engine without being cleaned.")
    if "" in names[2]:
        # A port's record has its node at both ends.
        names[2] = [destination or source for source, destination in zip(*names[1:], strict=True)]
    return names


class TimeStepGraph:
    """Not thread-safe: nothing may read `arrays` during `write` or `reclaim`."""

    def __init__(self) -> None:
        # No other graph of this process has it.
        self.id = next(_ids)
        self.version = 0
        self.strings = StringPool()
        self.nodes = NameTable(self.strings)
        self.providers = NameTable(self.strings)
        self.risks = RiskSets()
        self.inner = InnerNodes(self.nodes)
        # Each record's offer key.
        self.keys: list[str] = []
        # For each record whose offer has outages: a serialised Offer with those, and its identity.
        self.outages: dict[int, bytes] = {}
        self.ports: dict[int, PortTerms] = {}
        self.audiences = Audiences()
        self.cards = Cards()
        # Of any offer that it has ever had.
        self.longest_delay_us = 0
        # For each record of a resale pool: the opaque names of what it rests on.
        self.rests_on: dict[int, frozenset[str]] = {}
        self._current: dict[str, int] = {}
        self._free_records: list[int] = []
        # Retired records, under a version whose search needs them, or under NONE until `reclaim` has run.
        self._retired: dict[int, list[int]] = {}
        self._no_end_before_s = INFINITE
        self._offers: Rows = np.zeros(LEAST_ROWS, OFFER)
        self._blocks: Rows = np.zeros(LEAST_ROWS, layout.NODE)
        self._links = BlockAllocator(layout.LINK)
        self._steps = BlockAllocator(layout.STEP)
        self.arrays = self._arrays()

    def _arrays(self) -> layout.GraphArrays:
        return layout.GraphArrays(
            self._offers, self._blocks, self._links.rows, self._steps.rows, self.cards.blocks.rows
        )

    def write(self, offers: Mapping[str, v1.Offer | None], changes: CalendarChanges) -> None:
        """Make the next version. `offers` has the new state by key, with None for one that is gone."""
        published = {key: offer for key, offer in offers.items() if offer is not None}
        names = _names_of(published.values())
        gone = [key for key, offer in offers.items() if offer is None]
        keys = [*published, *gone, *(key for key in changes if key not in offers)]
        self.version += 1
        if not keys:
            return
        old_records = list(map(self._current.get, keys, repeat(NONE)))
        new_records = self._new_records(keys)
        records.supersede(
            self._offers,
            self.strings.arrays,
            np.array(old_records),
            new_records,
            self.version,
            len(offers),
        )
        if published:
            self._set_terms(new_records, published, names)
        if self.outages or self.ports or self.audiences.of_record or self.rests_on or self.cards.of_record:
            # The last keys are of offers that change only in their calendars.
            for old, new in zip(old_records[len(offers) :], new_records[len(offers) :].tolist(), strict=True):
                if old in self.outages:
                    self.outages[new] = self.outages[old]
                if old in self.ports:
                    self.ports[new] = self.ports[old]
                if audience := self.audiences.of_record.get(old):
                    self.audiences.add(new, audience)
                if old in self.rests_on:
                    self.rests_on[new] = self.rests_on[old]
                self.cards.inherit(old, new, self._offers[new])
        inner_records = self.inner.place(self._offers[: len(self.keys)], new_records, published.values())
        self._write_calendars(new_records, keys, changes)
        retired = [old for old in old_records if old != NONE]
        sources = self._offers["source"][new_records]
        if NONE in sources:
            retired += self._drop_empty(new_records[sources == NONE])
            new_records = new_records[sources != NONE]
        if retired:
            self._retired.setdefault(NONE, []).extend(retired)
        self._attach(self._links_among(new_records), inner=False)
        if len(inner_records):
            self._attach(inner_records, inner=True)

    def _links_among(self, numbers: Integers) -> Integers:
        """The records that join two nodes. A port has one node at both ends, and a pool the empty name."""
        if not self.inner:
            return numbers
        links: Integers = numbers[self._offers["source"][numbers] != self._offers["destination"][numbers]]
        return links

    def _ends_of(self, numbers: Integers, inner: bool) -> Iterable[int]:
        ends = ("inner_source", "inner_destination") if inner else ("source", "destination")
        return chain.from_iterable(self._offers[end][numbers].tolist() for end in ends)

    def _attach(self, numbers: Integers, *, inner: bool) -> None:
        self._make_room(Counter(self._ends_of(numbers, inner)))
        self.arrays = self._arrays()
        edits.attach(self.arrays, numbers, inner, self.version)

    def _new_records(self, keys: list[str]) -> Integers:
        free, count = self._free_records, len(keys)
        if (missing := count - len(free)) > 0:
            free += range(len(self.keys), len(self.keys) + missing)
            self.keys += [""] * missing
            self._offers = with_room(self._offers, len(self.keys))
        numbers = free[-count:]
        del free[-count:]
        for key, number in zip(keys, numbers, strict=True):
            # The dictionary would keep its old copy of the key beside the new one.
            self._current.pop(key, None)
            self._current[key] = number
            self.keys[number] = key
        return np.array(numbers)

    def _set_terms(
        self, new_records: Integers, published: dict[str, v1.Offer], names: list[list[str]]
    ) -> None:
        providers, sources, destinations = names
        spellings = self.providers.cells_of(providers), *map(self.nodes.cells_of, (sources, destinations))
        terms = _table(map(_terms_of, published.values()), len(records.TERMS))
        keys = utf8("\0".join(published) + "\0")
        self.strings.make_room(len(published), len(keys))
        end_s, delay_us = records.set_terms(
            self._offers, self.strings.arrays, new_records, terms, np.array(spellings), keys
        )
        self._no_end_before_s = min(self._no_end_before_s, end_s)
        self.longest_delay_us = max(self.longest_delay_us, delay_us)
        risk_sets = self._offers["risk_set"]
        if self.risks.needs_sweep:
            self.risks.sweep(np.flatnonzero(np.bincount(risk_sets[: len(self.keys)])).tolist())
        for index, offer in enumerate(published.values()):
            if offer.risk_groups:
                risk_sets[new_records[index]] = self.risks.number_of(offer.risk_groups)
            if offer.outages:
                brief = v1.Offer(id=offer.id, provider=offer.provider, kind=offer.kind, outages=offer.outages)
                self.outages[new_records.item(index)] = brief.SerializeToString()
            if (kind := offer.kind) == PORT:
                self.ports[new_records.item(index)] = port_terms(offer)
            elif kind and offer.resale.rests_on:
                self.rests_on[new_records.item(index)] = frozenset(offer.resale.rests_on)
            if offer.buyers:
                self.audiences.add(new_records.item(index), audience_of(offer))
            if offer.rate_card:
                record = new_records.item(index)
                self.cards.add(record, self._offers[record], offer.rate_card, bool(offer.buyers))

    def _write_calendars(self, new_records: Integers, keys: list[str], changes: CalendarChanges) -> None:
        """Give each new record that has or gains a calendar a copy of its own."""
        counts = self._offers["calendar_count"]
        old_counts = counts[new_records].tolist()
        if not (changes or any(old_counts)):
            return
        jobs, ordered = [], []
        for number, key, count in zip(new_records.tolist(), keys, old_counts, strict=True):
            if (added := changes.get(key, ())) or count:
                ordered += sorted(added)
                jobs.append((number, *self._steps.take(count + len(added)), len(ordered)))
        edits.write_calendars(self._offers, self._steps.rows, _table(jobs, 4), _table(ordered, 3))
        for number, first, capacity, _ in jobs:
            if not counts.item(number):
                self._steps.give_back(first, capacity)
                self._offers["calendar_capacity"][number] = 0

    def _drop_empty(self, termless: Integers) -> list[int]:
        """Retire, and return, the new records that have no calendar either."""
        empty = termless[self._offers["calendar_count"][termless] == 0]
        self._offers["died"][empty] = self.version
        numbers: list[int] = empty.tolist()
        for number in numbers:
            del self._current[self.keys[number]]
        return numbers

    def _make_room(self, added_links: Counter[int]) -> None:
        """Move each node whose block would overflow to a larger one."""
        self._blocks = with_room(self._blocks, self.nodes.capacity)
        blocks = self._blocks[list(added_links)].tolist()
        for (node, added), (first, count, capacity, version) in zip(added_links.items(), blocks, strict=True):
            if count + added > capacity:
                new_first, new_capacity = self._links.take(count + added)
                self._links.copy(first, new_first, count)
                self._links.give_back(first, capacity)
                self._blocks[node] = new_first, count, new_capacity, version

    @property
    def has_retired(self) -> bool:
        return bool(self._retired)

    def reclaim(self, versions_in_use: set[int]) -> None:
        """Free the retired records that no search of these versions can see."""
        for version in self._retired.keys() - versions_in_use:
            unseen = np.array(self._retired.pop(version))
            for keeper in versions_in_use:
                seen = (self._offers["born"][unseen] <= keeper) & (keeper < self._offers["died"][unseen])
                if kept := unseen[seen].tolist():
                    self._retired.setdefault(keeper, []).extend(kept)
                    unseen = unseen[~seen]
            self._free(unseen)

    def _free(self, numbers: Integers) -> None:
        firsts = self._offers["calendar_first"][numbers].tolist()
        capacities = self._offers["calendar_capacity"][numbers].tolist()
        for number, first, capacity in zip(numbers.tolist(), firsts, capacities, strict=True):
            self._steps.give_back(first, capacity)
            self._free_records.append(number)
            self.keys[number] = ""
            self.outages.pop(number, None)
            self.ports.pop(number, None)
            self.audiences.discard(number)
            self.cards.discard(number)
            self.rests_on.pop(number, None)
        linked = numbers[self._offers["source"][numbers] != NONE]
        edits.detach(self.arrays, self._links_among(linked), False, self.version)
        if self.inner:
            inner = linked[self._offers["inner_source"][linked] != NONE]
            edits.detach(self.arrays, inner, True, self.version)
            for end in set(self._ends_of(inner, True)):
                if not self._blocks[end]["count"] and self.inner.forget(end):
                    self._free_block(end)
        unused = np.empty(3 * len(linked), np.int64)
        for cell in unused[: records.release(self._offers, self.strings.arrays, linked, unused)].tolist():
            if cell in self.providers.spellings:
                self.providers.forget(cell)
            elif (node := self.nodes.forget(cell)) is not None:
                self._free_block(node)

    def _free_block(self, node: int) -> None:
        first, _, capacity, _ = self._blocks.item(node)
        self._links.give_back(first, capacity)
        self._blocks[node] = 0, 0, 0, self.version % 2**32

    def take_ended(self, now_s: int) -> list[str]:
        """The keys of the offers that have ended, for the caller to remove. Searches may run meanwhile."""
        if now_s < self._no_end_before_s:
            return []
        offers = self._offers[: len(self.keys)]
        ends_s = np.where(offers["died"] == INFINITE, offers["end_s"], INFINITE)
        ended = ends_s <= now_s
        self._no_end_before_s = int(ends_s.min(initial=INFINITE, where=~ended))
        return [self.keys[number] for number in np.flatnonzero(ended).tolist()]

    def ref_of(self, record: int) -> v1.OfferRef:
        """With the provider as the offer spells it."""
        ref = ref_of_key(self.keys[record])
        ref.provider = self.providers.spellings[self._offers["provider_spelling"].item(record)]
        return ref

    def records_of(self, keys: Iterable[str]) -> list[int]:
        """The offers' records in the present version. Unknown offers are left out."""
        return [self._current[key] for key in keys if key in self._current]

    def arcs_of(self, calendars: Iterable[CalendarId]) -> Integers:
        """The calendars' present arcs, without their TWO_WAY bit. Unknown offers are left out."""
        known = (calendar for calendar in calendars if calendar.offer_key in self._current)
        return np.fromiter(
            (self._current[key] << layout.RECORD_SHIFT | reverse for key, reverse in known), np.int64
        )

    def records_at(self, node: int, version: int) -> Integers:
        """The records of that version which have a link at the node. The caller holds the lock."""
        first, count, *_ = self._blocks[node].item()
        numbers = self.arrays.links["arc"][first : first + count] >> layout.RECORD_SHIFT
        offers = self._offers[numbers]
        present: Integers = numbers[(offers["born"] <= version) & (version < offers["died"])]
        return present

    def spelling_of(self, name: str, version: int, now_s: int, hidden: NDArray[np.bool_]) -> str | None:
        """How offers spell a folded node name (the first in sort order), or None if only `hidden` ones do."""
        node = self.nodes.numbers.get(name)
        if node is None:
            return None
        first, count, *_ = self._blocks[node].item()
        arcs = self.arrays.links["arc"][first : first + count]
        numbers = arcs >> layout.RECORD_SHIFT
        offers = self._offers[numbers]
        present = (offers["born"] <= version) & (version < offers["died"]) & (offers["end_s"] > now_s)
        masked = numbers < len(hidden)
        present[masked] &= ~hidden[numbers[masked]]
        spellings = np.where(arcs & layout.REVERSE, offers["destination_spelling"], offers["source_spelling"])
        return min((self.nodes.spellings[cell] for cell in set(spellings[present].tolist())), default=None)
