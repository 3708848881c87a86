"""The rate cards of the graph's records: their rows for the kernels, and as messages for itineraries."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model.rate_cards import binding, terms_of
from pathmarket.planner.engine.graph.storage import BlockAllocator
from pathmarket.planner.engine.kernels.layout import RATE_ROW, Row


class Cards:
    def __init__(self) -> None:
        self.blocks = BlockAllocator(RATE_ROW)
        # For each record that has a card: an Offer with nothing else, serialised.
        self.of_record: dict[int, bytes] = {}
        # Equal cards share their rows. For each: the first row, the capacity, and the records that use it.
        self._stored: dict[bytes, list[int]] = {}
        # How many public records have each minimum or maximum term.
        self._public_terms: Counter[int] = Counter()
        self._private: set[int] = set()

    def add(self, record: int, row: Row, card: Sequence[v1.RateRow], is_private: bool) -> None:
        """Give a new record, whose row in the graph is `row`, its card."""
        # Of rows with one price the kernel takes the first, and that must be the one that binds least.
        card = sorted(card, key=binding)
        data = self.of_record[record] = v1.Offer(rate_card=card).SerializeToString()
        if data not in self._stored:
            first, capacity = self.blocks.take(len(card))
            self.blocks.rows[first : first + len(card)] = list(map(tuple, map(terms_of, card)))
            self._stored[data] = [first, capacity, 0]
        self._stored[data][2] += 1
        row["card_first"], row["card_rows"] = self._stored[data][0], len(card)
        if is_private:
            self._private.add(record)
        else:
            self._public_terms.update(_terms_in(card))

    def inherit(self, old: int, new: int, row: Row) -> None:
        if old in self.of_record:
            self.add(new, row, self.card_of(old), old in self._private)

    def discard(self, record: int) -> None:
        if record not in self.of_record:
            return
        if record in self._private:
            self._private.remove(record)
        else:
            self._public_terms -= Counter(_terms_in(self.card_of(record)))
        stored = self._stored[data := self.of_record.pop(record)]
        stored[2] -= 1
        if not stored[2]:
            self.blocks.give_back(*self._stored.pop(data)[:2])

    def card_of(self, record: int) -> Sequence[v1.RateRow]:
        """Empty if the record has one price."""
        return v1.Offer.FromString(self.of_record.get(record, b"")).rate_card

    def any_visible(self, hidden: NDArray[np.bool_]) -> bool:
        return len(self.of_record) > len(self._private) or any(True for _ in self._visible_private(hidden))

    def visible_terms(self, hidden: NDArray[np.bool_]) -> list[int]:
        """The minimum and maximum terms on the cards that are not hidden, in order."""
        private = (
            term for record in self._visible_private(hidden) for term in _terms_in(self.card_of(record))
        )
        return sorted({*self._public_terms, *private})

    def _visible_private(self, hidden: NDArray[np.bool_]) -> Iterable[int]:
        return (record for record in self._private if record >= len(hidden) or not hidden[record])


def _terms_in(card: Iterable[v1.RateRow]) -> set[int]:
    return {term.seconds for row in card for term in (row.min_term, row.max_term)} - {0}
