"""The sums of every report, in integers and with no I/O: a statement, use, and revenue."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.display.words import joined_runs, word
from pathmarket.apps.reports.fees import fees_in_words
from pathmarket.apps.reports.windows import Window
from pathmarket.model.billing import paid_of
from pathmarket.model.calendars import CalendarId
from pathmarket.model.contracts import FINAL_STATES, Use, earnings_of, uses_of
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.fields import fold
from pathmarket.model.offers import POOL, PORT, key_of
from pathmarket.model.paths import backup_path, main_path, serving_path
from pathmarket.model.periods import union
from pathmarket.model.times import period

# The steps of a report of use, over all the directions that carry anything.
MAX_USE_ROWS = 500_000
GROUPINGS = ("route", "customer", "provider")
# The kinds of entry that a contract's line adds up, by the name of their column.
CONTRACT_SUMS = {
    "charged": v1.TRANSFER_KIND_CHARGE,
    "refunded": v1.TRANSFER_KIND_REFUND,
    "earnings": v1.TRANSFER_KIND_EARNING,
    "fee": v1.TRANSFER_KIND_FEE,
}
_BASIS_POINTS = 10_000


class Route(NamedTuple):
    """A contract's ends. For a provider that may not see them, the ends of each run of its own legs."""

    runs: tuple[tuple[str, str], ...]
    both_ways: bool

    def __str__(self) -> str:
        arrow = " <> " if self.both_ways else " > "
        runs = (f"within {a}" if fold(a) == fold(b) else a + arrow + b for a, b in self.runs)
        return ", ".join(runs) or "a detour"

    def either_way(self) -> "Route":
        """The same for a two-way route, from whichever end it was booked."""
        if not (self.both_ways and self.runs) or fold(self.runs[0][0]) <= fold(self.runs[-1][1]):
            return self
        return Route(tuple((b, a) for a, b in reversed(self.runs)), True)


def route_of(contract: v1.Contract, path: Sequence[v1.Leg]) -> Route:
    runs = [[contract.source, contract.destination]] if contract.source else joined_runs(path)
    return Route(tuple((nodes[0], nodes[-1]) for nodes in runs), contract.bidirectional)


# A statement.


class ContractLine(NamedTuple):
    """What one contract moved in the month. As in the ledger, money out of the account is negative."""

    contract: v1.Contract
    route: Route
    other_parties: list[str]
    # When its money last moved in the month.
    time_s: int
    # By the names of CONTRACT_SUMS.
    sums: dict[str, int]
    # The one-off amounts among them, in words.
    fees: str = ""

    @property
    def amount_micros(self) -> int:
        return sum(self.sums.values())


class Statement(NamedTuple):
    account: v1.Account
    window: Window
    now_s: int
    opening_micros: int
    closing_micros: int
    # The entries that are not part of a contract's line: deposits and payouts.
    payments: list[v1.LedgerEntry]
    lines: list[ContractLine]

    @property
    def is_closed(self) -> bool:
        return self.window.end_s <= self.now_s

    def total(self, name: str) -> int:
        return sum(line.sums[name] for line in self.lines)

    def payment_totals(self) -> Counter[str]:
        """By the word for their kind."""
        totals: Counter[str] = Counter()
        for entry in sorted(self.payments, key=lambda entry: entry.kind):
            totals[word(v1.TransferKind, entry.kind)] += entry.amount_micros
        return totals


def statement(
    account: v1.Account,
    window: Window,
    now_s: int,
    opening_micros: int,
    entries: Sequence[v1.LedgerEntry],
    contracts: Mapping[str, v1.Contract],
) -> Statement:
    """`entries` are the month's, oldest first. `contracts` are theirs, as the account may see them."""
    payments: list[v1.LedgerEntry] = []
    by_contract: defaultdict[str, list[v1.LedgerEntry]] = defaultdict(list)
    for entry in entries:
        (by_contract[entry.contract_id] if entry.kind in CONTRACT_SUMS.values() else payments).append(entry)
    lines = [_line(contracts[contract_id], own) for contract_id, own in by_contract.items()]
    lines = [line._replace(fees=fees_in_words(line.contract, account.name, window)) for line in lines]
    closing_micros = entries[-1].balance_micros if entries else opening_micros
    return Statement(account, window, now_s, opening_micros, closing_micros, payments, lines)


def _line(contract: v1.Contract, entries: Sequence[v1.LedgerEntry]) -> ContractLine:
    booked = main_path(contract) + backup_path(contract)
    parties: list[str] = []
    for entry in entries:
        # The ledger's own counterparty is escrow, but for a fee.
        if entry.kind == v1.TRANSFER_KIND_EARNING:
            parties.append(contract.customer)
        elif entry.kind != v1.TRANSFER_KIND_FEE:
            parties += [*(leg.provider for leg in booked), *earnings_of(contract)]
        elif entry.amount_micros > 0:
            parties.append(entry.counterparty)
    paths = main_path(contract), backup_path(contract), *map(serving_path, contract.segments)
    sums = {
        name: sum(entry.amount_micros for entry in entries if entry.kind == kind)
        for name, kind in CONTRACT_SUMS.items()
    }
    route = route_of(contract, next(filter(None, paths), []))
    return ContractLine(contract, route, list(dict.fromkeys(parties)), entries[-1].create_time.seconds, sums)


# Use.


class Sale(NamedTuple):
    contract: v1.Contract
    # Its own, and those of its history. None that ends after the window's start is missing.
    segments: Sequence[v1.Segment]


class Level(NamedTuple):
    """How much of one direction was in use through a stretch of time."""

    start_s: int
    end_s: int
    kbps_seconds: int = 0
    peak_kbps: int = 0
    peak_with_holds_kbps: int = 0

    @property
    def mean_kbps(self) -> int:
        """Rounded up, so that little use never reads as none."""
        return -(-self.kbps_seconds // (self.end_s - self.start_s))


class DirectionUse(NamedTuple):
    offer: v1.Offer
    reverse: bool
    whole: Level
    # Empty if nothing uses it in the window.
    steps: list[Level]

    @property
    def direction(self) -> str:
        if self.offer.kind:
            return "each way" if self.offer.kind == PORT else "reverse" if self.reverse else "forward"
        ends = self.offer.source, self.offer.destination
        return " > ".join(reversed(ends) if self.reverse else ends)

    def share(self, kbps: int) -> str:
        """A bandwidth as a percentage of the offer's."""
        fraction = kbps / self.offer.bandwidth_kbps
        return "<0.1%" if 0 < fraction < 0.001 else f"{fraction:.1%}"


def use(
    sales: Iterable[Sale], offers: Iterable[v1.Offer], window: Window, bounds: Sequence[int]
) -> list[DirectionUse]:
    """Each direction of the offers, the busiest first. A port has one, as a circuit uses both alike."""
    sold: defaultdict[CalendarId, Counter[int]] = defaultdict(Counter)
    held: defaultdict[CalendarId, Counter[int]] = defaultdict(Counter)
    for contract, segments in sales:
        needs: defaultdict[tuple[Use, int], list[tuple[int, int]]] = defaultdict(list)
        for segment in segments:
            start_s, end_s = period(segment)
            for need in uses_of(serving_path(segment), contract.bidirectional):
                needs[need, segment.bandwidth_kbps].append(
                    (max(start_s, window.start_s), min(end_s, window.end_s))
                )
        jumps = held if contract.state == v1.CONTRACT_STATE_HELD else sold
        for (need, kbps), periods in needs.items():
            # The union counts once the end ports that a protected circuit's two paths share.
            for start_s, end_s in union(one for one in periods if one[0] < one[1]):
                jumps[need.calendar][start_s] += kbps
                jumps[need.calendar][end_s] -= kbps
    directions, rows = [], 0
    for offer in offers:
        for reverse in (False,) if offer.kind == PORT else (False, True):
            calendar = CalendarId(key_of(offer), reverse)
            if calendar in sold or calendar in held:
                if (rows := rows + len(bounds) - 1) > MAX_USE_ROWS:
                    advice = "Choose a longer step, a shorter period, or one offer."
                    raise MarketError(
                        Reason.LIMIT_REACHED, f"That is more than {MAX_USE_ROWS:,} rows. {advice}"
                    )
                steps = _levels(sold[calendar], held[calendar], bounds)
                directions.append(DirectionUse(offer, reverse, _joined(steps), steps))
            elif not reverse or offer.bidirectional or offer.kind == POOL:
                directions.append(DirectionUse(offer, reverse, Level(window.start_s, window.end_s), []))
    return sorted(
        directions, key=lambda one: (not one.steps, -one.whole.kbps_seconds / one.offer.bandwidth_kbps)
    )


def _levels(sold: Counter[int], held: Counter[int], bounds: Sequence[int]) -> list[Level]:
    """`sold` and `held` say by how much their bandwidth jumps at each time."""
    pieces: list[list[Level]] = [[] for _ in bounds[1:]]
    sold_kbps = held_kbps = 0
    for start_s, end_s in pairwise(sorted({*sold, *held, *bounds})):
        sold_kbps, held_kbps = sold_kbps + sold[start_s], held_kbps + held[start_s]
        piece = Level(start_s, end_s, sold_kbps * (end_s - start_s), sold_kbps, sold_kbps + held_kbps)
        pieces[bisect_right(bounds, start_s) - 1].append(piece)
    return list(map(_joined, pieces))


def _joined(levels: Sequence[Level]) -> Level:
    starts, ends, volumes, peaks, peaks_with_holds = zip(*levels, strict=True)
    return Level(starts[0], ends[-1], sum(volumes), max(peaks), max(peaks_with_holds))


# Revenue.


@dataclass
class Revenue:
    """What the service within a window is worth to its providers, before the market's fee."""

    # A route, or an account's name.
    name: Route | str
    contract_ids: set[str] = field(default_factory=set)
    # What the ledger has paid: contracts and billing months that have ended.
    paid_micros: int = 0
    # The market's part of what is paid.
    fee_micros: int = 0
    # Of the rest: the time that has passed, and the time that has not.
    earned_micros: int = 0
    to_come_micros: int = 0
    # Of holds, which are not sales yet.
    held_micros: int = 0

    @property
    def total_micros(self) -> int:
        return self.paid_micros + self.earned_micros + self.to_come_micros

    def add(self, other: "Revenue") -> None:
        self.contract_ids |= other.contract_ids
        self.paid_micros += other.paid_micros
        self.fee_micros += other.fee_micros
        self.earned_micros += other.earned_micros
        self.to_come_micros += other.to_come_micros
        self.held_micros += other.held_micros


def total_of(parts: Iterable[Revenue], name: str = "") -> Revenue:
    total = Revenue(name)
    for part in parts:
        total.add(part)
    return total


def revenue(sales: Iterable[Sale], provider: str, window: Window, now_s: int) -> dict[str, list[Revenue]]:
    """For each of GROUPINGS, the greatest first. An empty `provider` means all of them."""
    groups: dict[str, dict[str, Revenue]] = {grouping: {} for grouping in GROUPINGS}
    for sale in sales:
        for seller, earned_micros in earnings_of(sale.contract).items():
            if provider and fold(seller) != fold(provider):
                continue
            for part in _by_route(sale, seller, earned_micros, window, now_s):
                for grouping, name in zip(
                    GROUPINGS, (part.name, sale.contract.customer, seller), strict=True
                ):
                    groups[grouping].setdefault(fold(str(name)), Revenue(name)).add(part)
    return {
        grouping: sorted(group.values(), key=lambda one: (-one.total_micros, fold(str(one.name))))
        for grouping, group in groups.items()
    }


def _by_route(sale: Sale, seller: str, earned_micros: int, window: Window, now_s: int) -> Iterable[Revenue]:
    """One provider's part of a contract, of which it earns `earned_micros` in all.

    Each amount is the difference of two rounded running totals, so that windows which follow one another
    add up to just what the ledger pays.
    """
    contract, parts = sale.contract, dict[Route, Revenue]()
    times = window.start_s, min(max(now_s, window.start_s), window.end_s), window.end_s
    before_micros = earned_micros
    for path, (start_s, end_s), price in _earnings_over_time(sale, seller):
        at_start, at_now, at_end = (
            price * (min(max(time_s, start_s), end_s) - start_s) // (end_s - start_s) for time_s in times
        )
        before_micros -= price - at_start
        if not window.overlaps(start_s, end_s):
            continue
        route = route_of(contract, path).either_way()
        part = parts.setdefault(route, Revenue(route, {contract.id}))
        if contract.state == v1.CONTRACT_STATE_HELD:
            part.held_micros += at_end - at_start
        elif contract.state in FINAL_STATES:
            part.earned_micros += at_end - at_start
        else:
            part.earned_micros += at_now - at_start
            part.to_come_micros += at_end - at_now
    # What the ledger has paid the provider pays for its earliest time.
    paid_micros = paid_of(contract)[seller]
    for part in parts.values():
        whole = part.total_micros
        part.paid_micros = min(max(paid_micros - before_micros, 0), whole)
        part.earned_micros = max(part.earned_micros - part.paid_micros, 0)
        part.to_come_micros = whole - part.paid_micros - part.earned_micros
        fee_before, fee = (
            micros * contract.fee_basis_points // _BASIS_POINTS
            for micros in (before_micros, before_micros + part.paid_micros)
        )
        part.fee_micros, before_micros = fee - fee_before, before_micros + whole
    return parts.values()


def _earnings_over_time(sale: Sale, seller: str) -> Iterator[tuple[list[v1.Leg], tuple[int, int], int]]:
    """The seller's legs, a period and their price. A one-off amount belongs to the second when it is due."""
    contract = sale.contract
    own = [leg for leg in main_path(contract) or backup_path(contract) if leg.provider == seller]
    for segment in sale.segments:
        if path := [leg for leg in serving_path(segment) if leg.provider == seller]:
            own = own or path
            yield path, period(segment), sum(leg.price_micros for leg in path)
    for fee in contract.fees:
        if fee.offer.provider == seller:
            yield own, (fee.due_time.seconds, fee.due_time.seconds + 1), fee.amount_micros
