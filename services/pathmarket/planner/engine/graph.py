"""The time-step graph: offers and calendars in flat arrays, edited in place, one version at a time.

A record never changes while a search can see it. A change to an offer or its calendar writes a new record
and retires the old one, which stays linked until no search that can see it is left.
"""

import hashlib
import struct
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from pathmarket import v1
from pathmarket.model.times import period
from pathmarket.planner.engine.kernels import edits, layout
from pathmarket.planner.engine.kernels.layout import INFINITE, NONE, OFFER, Rows
from pathmarket.planner.engine.names import Names
from pathmarket.planner.engine.reservations import CalendarChanges
from pathmarket.planner.engine.storage import LEAST_ROWS, Blocks, bytes_of, with_room
from pathmarket.planner.engine.texts import Texts

# A record is read and written as a tuple of OFFER's fields.
_FIELDS = list(OFFER.names or ())
_RECORD = struct.Struct("".join(OFFER[field].char for field in _FIELDS))
_CALENDAR = slice(_FIELDS.index("calendar_first"), _FIELDS.index("provider"))
_TERMS = slice(_FIELDS.index("provider"), None)
_TEXTS = slice(_FIELDS.index("id_text"), None)
_SOURCE = _FIELDS.index("source")
_DESTINATION = _FIELDS.index("destination")
_END = _FIELDS.index("end_s")

_NO_CALENDAR = (0, 0, 0)
# The terms of a record that only keeps the calendar of an offer that is withdrawn or not yet known.
_NO_TERMS = tuple(INFINITE if field == "end_s" else NONE for field in _FIELDS[_TERMS])
_NO_RECORD = (0, 0, *_NO_CALENDAR, *_NO_TERMS)

Record = tuple[Any, ...]


def leg_rank(key: str) -> int:
    digest = hashlib.blake2b(key.encode(), digest_size=8).digest()
    return layout.LEG_RANK + (int.from_bytes(digest) >> (64 - layout.RANK_HASH_BITS))


class TimeStepGraph:
    """Not thread-safe: nothing may read `arrays` during `write` or `reclaim`."""

    def __init__(self) -> None:
        self.version = 0
        self.texts = Texts()
        self.nodes = Names(self.texts)
        self.providers = Names(self.texts)
        # Each record's offer key.
        self.keys: list[str] = []
        self._current: dict[str, int] = {}
        self._free_records: list[int] = []
        # By a version whose search still needs them, or NONE until `reclaim` has looked.
        self._retired: dict[int, list[int]] = {}
        self._no_end_before_s = INFINITE
        self._offers: Rows = np.zeros(LEAST_ROWS, OFFER)
        self._blocks: Rows = np.zeros(LEAST_ROWS, layout.NODE)
        self._links = Blocks(layout.PRICE_LINK, layout.DELAY_LINK)
        self._steps = Blocks(layout.STEP)
        self.arrays = self._arrays()

    def _arrays(self) -> layout.Graph:
        price_links, delay_links = self._links.arrays
        return layout.Graph(self._offers, self._blocks, price_links, delay_links, self._steps.arrays[0])

    def write(self, offers: Mapping[str, v1.Offer | None], changes: CalendarChanges) -> None:
        """Make the next version. `offers` has the new state by key, with None for one that is gone."""
        self.version += 1
        self._offers = with_room(self._offers, len(self.keys) + len(offers) + len(changes))
        rows, row_bytes = bytes_of(self._offers), OFFER.itemsize
        retired, linked = [], []
        ends: list[int] = []
        for key in offers.keys() | changes.keys() if changes else offers:
            old, calendar = _NO_RECORD, _NO_CALENDAR
            if (number := self._current.pop(key, None)) is not None:
                retired.append(number)
                old = _RECORD.unpack_from(rows, number * row_bytes)
            terms = self._new_terms(key, offers[key]) if key in offers else self._same_terms(old)
            if old[_CALENDAR] != _NO_CALENDAR or key in changes:
                calendar = self._new_calendar(old, changes.get(key, []))
            if terms is _NO_TERMS and calendar is _NO_CALENDAR:
                continue
            number, record = self._new_record(key), (self.version, INFINITE, *calendar, *terms)
            _RECORD.pack_into(rows, number * row_bytes, *record)
            if terms is not _NO_TERMS:
                linked.append(number)
                ends += record[_SOURCE], record[_DESTINATION]
                if record[_END] < self._no_end_before_s:
                    self._no_end_before_s = record[_END]
        if retired:
            self._offers["died"][retired] = self.version
            self._retired.setdefault(NONE, []).extend(retired)
        self._make_room(Counter(ends))
        self.arrays = self._arrays()
        edits.attach(self.arrays, np.array(linked, np.int64))

    def _new_terms(self, key: str, offer: v1.Offer | None) -> Record:
        if offer is None:
            return _NO_TERMS
        provider, provider_spelling = self.providers.acquire(offer.provider)
        source, source_spelling = self.nodes.acquire(offer.source)
        destination, destination_spelling = self.nodes.acquire(offer.destination)
        return (
            provider,
            offer.bandwidth_kbps,
            *period(offer),
            source,
            destination,
            offer.price_micros_per_gbps_hour,
            offer.delay_us,
            leg_rank(key),
            offer.bidirectional,
            self.texts.add(offer.id),
            provider_spelling,
            source_spelling,
            destination_spelling,
        )

    def _same_terms(self, old: Record) -> Record:
        if old[_SOURCE] == NONE:
            return _NO_TERMS
        id_text, provider_spelling, source_spelling, destination_spelling = old[_TEXTS]
        self.texts.retain(id_text)
        self.providers.retain(provider_spelling)
        self.nodes.retain(source_spelling)
        self.nodes.retain(destination_spelling)
        return old[_TERMS]

    def _new_calendar(self, old: Record, changes: list[tuple[int, bool, int]]) -> tuple[int, int, int]:
        old_first, old_count, _ = old[_CALENDAR]
        first, capacity = self._steps.take(old_count + len(changes))
        steps = self._steps.arrays[0]
        count = edits.merge_calendar(
            steps[old_first : old_first + old_count],
            np.array(sorted(changes), np.int64).reshape(-1, 3),
            steps[first : first + capacity],
        )
        if count:
            return first, count, capacity
        self._steps.give_back(first, capacity)
        return _NO_CALENDAR

    def _new_record(self, key: str) -> int:
        if self._free_records:
            number = self._free_records.pop()
            self.keys[number] = key
        else:
            number = len(self.keys)
            self.keys.append(key)
        self._current[key] = number
        return number

    def _make_room(self, added_links: Counter[int]) -> None:
        """Move each node whose block would overflow to a larger one."""
        self._blocks = with_room(self._blocks, self.nodes.capacity)
        blocks = self._blocks[list(added_links)].tolist()
        for (node, added), (first, count, capacity) in zip(added_links.items(), blocks, strict=True):
            if count + added > capacity:
                new_first, new_capacity = self._links.take(count + added)
                self._links.copy(first, new_first, count)
                self._links.give_back(first, capacity)
                self._blocks[node] = new_first, count, new_capacity

    @property
    def has_retired(self) -> bool:
        return bool(self._retired)

    def reclaim(self, versions_in_use: set[int]) -> None:
        """Free the retired records that no search of these versions can see."""
        if not self._retired:
            return
        rows, linked, nodes = bytes_of(self._offers), [], set()
        for unused in self._retired.keys() - versions_in_use:
            for number in self._retired.pop(unused):
                record = _RECORD.unpack_from(rows, number * OFFER.itemsize)
                born, died = record[:2]
                if keepers := [version for version in versions_in_use if born <= version < died]:
                    self._retired.setdefault(keepers[0], []).append(number)
                    continue
                first, _, capacity = record[_CALENDAR]
                self._steps.give_back(first, capacity)
                self._free_records.append(number)
                self.keys[number] = ""
                if record[_SOURCE] != NONE:
                    linked.append(number)
                    nodes |= {record[_SOURCE], record[_DESTINATION]}
                    id_text, provider_spelling, source_spelling, destination_spelling = record[_TEXTS]
                    self.texts.release(id_text)
                    self.providers.release(provider_spelling)
                    self.nodes.release(source_spelling)
                    self.nodes.release(destination_spelling)
        if linked:
            edits.detach(self.arrays, np.array(linked, np.int64))
        for node in nodes:
            first, count, capacity = self._blocks.item(node)
            if not count:
                self._links.give_back(first, capacity)
                self._blocks[node] = 0, 0, 0

    def take_ended(self, now_s: int) -> list[str]:
        """The keys of the offers that have ended. The caller removes them. Safe beside searches."""
        if now_s < self._no_end_before_s:
            return []
        offers = self._offers[: len(self.keys)]
        ends_s = np.where(offers["died"] == INFINITE, offers["end_s"], INFINITE)
        ended = ends_s <= now_s
        self._no_end_before_s = int(ends_s.min(initial=INFINITE, where=~ended))
        return [self.keys[number] for number in np.flatnonzero(ended).tolist()]

    def spelling_of(self, name: str, version: int, now_s: int) -> str | None:
        """The first in order of the spellings that offers give a folded node name, if any has the node."""
        node = self.nodes.numbers.get(name)
        if node is None:
            return None
        first, count, _ = self._blocks[node].item()
        arcs = self.arrays.price_links["arc"][first : first + count]
        offers = self._offers[arcs >> layout.RECORD_SHIFT]
        present = (offers["born"] <= version) & (version < offers["died"]) & (offers["end_s"] > now_s)
        spellings = np.where(arcs & layout.REVERSE, offers["destination_spelling"], offers["source_spelling"])
        return min((self.texts[cell] for cell in set(spellings[present].tolist())), default=None)
