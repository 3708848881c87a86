"""A contract's coming time, in a form that the reconciler can edit within its money and its size."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pathmarket import v1
from pathmarket.contract.rules import segments
from pathmarket.contract.rules.money import prices
from pathmarket.model.contracts import FINAL_STATES, claimed_booked_path
from pathmarket.model.lots import setup_fee
from pathmarket.model.offers import offer_key_of
from pathmarket.model.paths import retried_path, serving_path
from pathmarket.model.times import OPEN_START, period

# The most that a leg's price adds to a contract.
_PRICE_BYTES = 9


class Slot(NamedTuple):
    """A stretch of coming time in which neither of the contract's paths changes."""

    start_s: int
    end_s: int
    # The main path's segment, and any backup path's. Their own periods may be longer than the slot.
    rows: tuple[v1.Segment, ...]
    # What serves it in the stored contract. That capacity is the contract's own, whatever the calendars say.
    stored_paths: tuple[list[v1.Leg], ...]

    def other_path(self, row: int) -> list[v1.Leg]:
        return serving_path(self.rows[1 - row]) if len(self.rows) > 1 else []

    def held_paths(self, row: int, contract: v1.Contract) -> list[list[v1.Leg]]:
        own_first = sorted(self.rows, key=lambda one: one.backup != row)
        return [*(claimed_booked_path(one, contract) for one in own_first), *self.stored_paths]


# A start, an end, and the segment that is to take that time, or one for each row if both must change at once.
# A slot's edits come in order of time.
Edit = tuple[int, int, Sequence[v1.Segment]]


class Timeline:
    def __init__(self, contract: v1.Contract, max_price_micros: int, now_s: int) -> None:
        """`max_price_micros` is what the customer has paid for the contract, plus its balance."""
        self._contract = contract
        self._now_s = now_s
        self.slots = [] if contract.state in FINAL_STATES else _slots_of(contract, now_s)
        # The kinds of edit that have been made.
        self.causes: set[v1.CauseKind.ValueType] = set()
        # A monthly contract is repaired whatever the balance, which has to pay only as its months come.
        most = prices.price_limit(contract)
        self._max_price = (most if contract.monthly else min(max_price_micros, most)) * prices.MICRO
        self._count_money(contract.segments)
        # A detour has been left out for its size, so there is no use in looking for more.
        self.is_full = False
        self._bytes = segments.coming_bytes(contract, now_s)

    def _count_money(self, every: Sequence[v1.Segment]) -> None:
        contract = self._contract
        # Both exact: what is left of the customer's money, and of the reroute budget.
        self.funds = self._max_price - prices.exact_price(contract, every)
        self.funds -= prices.unpaid_rounding(contract, every, self._now_s)
        self.budget = contract.reroute_budget_micros * prices.MICRO - prices.budget_spent(contract, every)
        self._setup_fees = prices.setup_fees(contract, every)

    def all_segments(self) -> list[v1.Segment]:
        """The contract's past, and its coming time as edited."""
        coming = (segments.during(one, slot.start_s, slot.end_s) for slot in self.slots for one in slot.rows)
        return [*segments.clip(self._contract.segments, OPEN_START, self._now_s), *coming]

    def rewrite(self, edits_of: Callable[[Slot, int], Iterable[Edit]], cause: v1.CauseKind.ValueType) -> None:
        """Make the edits to each row of each slot, in order of time, as far as money and size allow."""
        rewritten: list[Slot] = []
        for whole in self.slots:
            slots = [whole]
            for row in range(len(whole.rows)):
                edited: list[Slot] = []
                for slot in slots:
                    edited += self._edit(slot, edits_of(slot, row), cause)
                slots = edited
            rewritten += slots
        self.slots = rewritten
        if self._setup_fees:
            # A leg that no longer serves at all gives its fee back.
            self._count_money(self.all_segments())

    def _edit(self, slot: Slot, edits: Iterable[Edit], cause: v1.CauseKind.ValueType) -> Iterator[Slot]:
        for start, wanted_end, news in edits:
            pairs = [(slot.rows[new.backup], new) for new in news]
            cost, extra = self.rise_per_second(slot, news)
            if (
                end := self._end_of_money((cost, extra), fees := self.fees_for(news), start, wanted_end)
            ) == start:
                continue
            cuts = growth = 0
            for old, new in pairs:
                own_cuts = (start > max(old.start_time.seconds, self._now_s)) + (end < old.end_time.seconds)
                old_bytes, new_bytes = (
                    segments.segment_bytes(one, self._contract.bidirectional) for one in (old, new)
                )
                growth += new_bytes + _PRICE_BYTES * len(serving_path(new)) + (own_cuts - 1) * old_bytes
                cuts += own_cuts
            is_detour = cause == v1.CAUSE_KIND_DETOUR_FOUND
            max_bytes = segments.MAX_REROUTED_BYTES if is_detour else segments.MAX_CUT_BYTES
            if self._bytes + growth > max_bytes and (cuts or is_detour):
                self.is_full |= is_detour
                # It waits until passing time has made room. But an outage that has begun cannot wait.
                if cause != v1.CAUSE_KIND_OUTAGE or start > self._now_s:
                    continue
                end = slot.end_s
            self.funds -= cost * (end - start) + fees[0]
            self.budget -= extra * (end - start) + fees[1]
            self._setup_fees |= _setup_fees_of(news)
            self._bytes += growth
            self.causes.add(cause)
            if slot.start_s < start:
                yield slot._replace(end_s=start)
            placed = {new.backup: segments.during(new, start, end) for new in news}
            rows = tuple(placed.get(old.backup, old) for old in slot.rows)
            yield slot._replace(start_s=start, end_s=end, rows=rows)
            if (slot := slot._replace(start_s=end)).start_s == slot.end_s:
                return
        yield slot

    def rise_per_second(self, slot: Slot, news: Sequence[v1.Segment]) -> tuple[int, int]:
        """What each second of the slot with these rows takes from the balance, and from the budget."""
        placed, bidirectional = {new.backup: new for new in news}, self._contract.bidirectional
        both = slot.rows, [placed.get(old.backup, old) for old in slot.rows]
        before, after = (prices.cost_of_rows(rows, bidirectional) for rows in both)
        extra_before, extra_after = (
            sum(prices.extra_per_second(one, bidirectional) for one in rows) for rows in both
        )
        return after - before, extra_after - extra_before

    def fees_for(self, news: Sequence[v1.Segment]) -> tuple[int, int]:
        """What setting up these rows takes from the balance, and from the budget. A leg is set up once."""
        if not (unpaid := _setup_fees_of(news) - self._setup_fees):
            return 0, 0
        of_detours = sum(unpaid[key] for key in unpaid.keys() - prices.booked_keys(self._contract))
        return unpaid.total() * prices.MICRO, of_detours * prices.MICRO

    def rise(self, slot: Slot, new: v1.Segment) -> tuple[int, int]:
        """What the whole slot with this row takes from the balance, and from the budget."""
        (cost, extra), fees = self.rise_per_second(slot, [new]), self.fees_for([new])
        seconds = slot.end_s - slot.start_s
        return cost * seconds + fees[0], extra * seconds + fees[1]

    def affordable_end(self, slot: Slot, new: v1.Segment, start_s: int, end_s: int) -> int:
        return self._end_of_money(self.rise_per_second(slot, [new]), self.fees_for([new]), start_s, end_s)

    def _end_of_money(self, rises: tuple[int, int], fees: tuple[int, int], start_s: int, end_s: int) -> int:
        for rise, fee, money in zip(rises, fees, (self.funds, self.budget), strict=True):
            left = max(money, 0) - fee
            if rise > 0:
                end_s = min(end_s, start_s + max(left, 0) // rise)
            elif left < rise * (end_s - start_s):
                end_s = start_s
        return end_s


def _setup_fees_of(news: Sequence[v1.Segment]) -> Counter[str]:
    return Counter(
        {offer_key_of(leg): fee for one in news for leg in serving_path(one) if (fee := setup_fee(leg))}
    )


def _slots_of(contract: v1.Contract, now_s: int) -> list[Slot]:
    coming = [one for one in contract.segments if one.end_time.seconds > now_s]
    bounds = sorted({max(time, now_s) for one in coming for time in period(one)})
    rows: list[list[v1.Segment]] = [[] for _ in bounds]
    for segment in sorted(coming, key=lambda one: one.backup):
        first = bisect_right(bounds, max(segment.start_time.seconds, now_s)) - 1
        for at in range(first, bisect_right(bounds, segment.end_time.seconds) - 1):
            rows[at].append(segment)
    return [
        Slot(start, end, tuple(row), tuple(serving_path(one) or retried_path(one) for one in row))
        for (start, end), row in zip(pairwise(bounds), rows, strict=False)
        if row
    ]
