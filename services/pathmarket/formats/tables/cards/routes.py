"""Joins the lines of a rate card into offers.

1. Lines with one id are one route. With no ids, so are lines that agree in everything but what is sold.
2. A route's public lines make one offer, and those of each set of buyers a private one.
3. The offers of one route draw on one pool, so that the link is not sold twice. In a table that could name
   customers a public offer alone gets that pool too: once sold it could join none, and a pool that only
   some routes had would betray their private offers.
"""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from fractions import Fraction

from pathmarket import v1
from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.input_file import Drafts
from pathmarket.formats.options import ReadOptions, route_capacity
from pathmarket.formats.tables.amounts import AmountParser
from pathmarket.formats.tables.cards.rows import CardLine, ListedRow
from pathmarket.formats.tables.header_row import Layout
from pathmarket.formats.tables.missing_values import with_ids
from pathmarket.formats.tables.table_kinds import TableKind
from pathmarket.model import limits, rate_cards
from pathmarket.model.errors import MarketError, quote
from pathmarket.model.fields import fold
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import LINK, POOL, route_pool_id
from pathmarket.model.pricing import KBPS_PER_GBPS
from pathmarket.model.times import HOUR_S
from pathmarket.model.units import show_bandwidth

# The column for each field of a row that the market's rules may refuse.
_COLUMN_OF = {
    "size_kbps": "size",
    "setup_fee_micros": "setup_fee",
    "cancellation_basis_points": "cancellation_charge",
    "unit": "price_period",
}


def _route_terms(offer: v1.Offer) -> dict[str, Hashable]:
    """What all the lines of one route have in common, by field."""
    port = offer.port
    return {
        "source": fold(offer.source),
        "destination": fold(offer.destination),
        "delay_us": offer.delay_us,
        "start_time": offer.start_time.seconds,
        "end_time": offer.end_time.seconds,
        "risk_groups": frozenset(offer.risk_groups),
        "pools": frozenset((use.pool_id, use.reverse) for use in offer.pools),
        "source_location.latitude": offer.source_location.SerializeToString(),
        "destination_location.latitude": offer.destination_location.SerializeToString(),
        "port.vlans": port.vlans,
        "port.no_swap": port.no_swap,
        "port.peer": port.peer.SerializeToString(),
        "port.customers": frozenset(map(fold, port.customers)),
    }


class Routes:
    def __init__(
        self, layout: Layout, amounts: AmountParser, options: ReadOptions, faults: Faults, notices: Notices
    ) -> None:
        self._columns, self._amounts, self._faults, self._notices = layout.columns, amounts, faults, notices
        self._has_ids = "id" in layout.columns or layout.kind is not TableKind.LINKS
        # Beside a size, the bandwidth is the route's capacity. Alone, it is the size that the line sells.
        self._has_sizes = "size" in layout.columns
        # An export states its pools itself.
        self._may_name_buyers = "buyers" in layout.columns and "row_price" not in layout.columns
        self._capacity_kbps = route_capacity(options, faults)
        self._all_cards = options.prices == "card"

    def drafts(self, lines: Iterable[CardLine]) -> Drafts:
        routes = list(self._group(lines))
        heads = [(route[0].number, self._head(route)) for route in routes]
        self._note_parallel(routes)
        for route, (line, head) in zip(
            routes, heads if self._has_ids else with_ids(iter(heads)), strict=True
        ):
            if route[0].is_card:
                yield from self._offers(head.id, route)
            else:
                yield line, head

    def _group(self, lines: Iterable[CardLine]) -> Iterator[list[CardLine]]:
        """The routes that have a card, and each other line by itself."""
        routes: dict[Hashable, list[CardLine]] = {}
        for line in lines:
            offer = line.offer
            name = offer.id if self._has_ids else tuple(_route_terms(offer).values())
            is_whole = offer.rate_card or not name
            routes.setdefault(id(line) if is_whole else (offer.kind, fold(offer.provider), name), []).append(
                line
            )
        for route in routes.values():
            first = route[0].offer
            is_forced = self._all_cards and first.kind == LINK and not first.rate_card
            if is_forced or any(line.is_card for line in route):
                route[0].is_card = True
                yield route
            else:
                yield from ([line] for line in route)

    def _head(self, route: list[CardLine]) -> v1.Offer:
        """The offer by which a route is named. For a line that is no card, it is the whole offer."""
        line = min(route, key=lambda line: (sorted(line.offer.buyers), -line.offer.bandwidth_kbps))
        if not route[0].is_card and line.rows:
            try:
                line.offer.price_micros_per_gbps_hour = self._amounts.pro_rata(
                    line.rows[0].price, line.number
                )
            except ValueError as error:
                self._faults.add(str(error), line.number, line.rows[0].title)
        return line.offer

    def _note_parallel(self, routes: Iterable[list[CardLine]]) -> None:
        seen = set()
        for line in (route[0] for route in routes if route[0].is_card and not self._has_sizes):
            offer = line.offer
            ends = fold(offer.provider), fold(offer.source), fold(offer.destination)
            if offer.kind == LINK and (
                ends in seen or (offer.bidirectional and (ends[0], *ends[:0:-1]) in seen)
            ):
                how = "give them one id" if self._has_ids else "make their ends, delay and dates the same"
                text = "Rows between the same nodes were taken as separate links, each with its own capacity."
                self._notices.add(f"{text} If they are one link, {how}.", line.number)
            seen.add(ends)

    def _offers(self, route_id: str, route: list[CardLine]) -> Drafts:
        audiences: dict[tuple[str, ...], list[CardLine]] = {}
        for one in route:
            if self._agrees(one, route[0]):
                audiences.setdefault(tuple(sorted(set(map(fold, one.offer.buyers)))), []).append(one)
        offers = [(lines[0].number, self._offer(lines)) for lines in audiences.values()]
        for buyers, (_, offer) in zip(audiences, offers, strict=True):
            keeps_id = not buyers or (self._has_ids and len(offers) == 1)
            offer.id = route_id if keeps_id else _private_id(route_id, buyers)
        line, first = offers[0]
        is_shared = len(offers) > 1 or (self._may_name_buyers and not first.buyers)
        if is_shared and not first.pools and first.kind == LINK:
            pool = v1.Offer(id=route_pool_id(route_id), provider=first.provider, kind=POOL)
            pool.bandwidth_kbps = max(offer.bandwidth_kbps for _, offer in offers)
            for _, offer in offers:
                offer.pools.add(pool_id=pool.id)
            text = "Each route got a pool, which its public offer shares with its customers' private ones."
            self._notices.add(text, line, quote(pool.id))
            offers.append((line, pool))
        elif first.buyers and not first.pools and not self._has_sizes:
            text = "Routes with one customer's rows alone became private offers with their own capacity."
            self._notices.add(f"{text} If the link is also on sale to others, put both on one pool.", line)
        yield from offers

    def _agrees(self, line: CardLine, first: CardLine) -> bool:
        if line is first or not self._has_ids:
            return True
        ours, theirs = _route_terms(line.offer), _route_terms(first.offer)
        differing = next((field for field in ours if ours[field] != theirs[field]), None)
        if differing:
            problem = f"differs from line {first.number}, which has the same id. Make them agree"
            if differing == "port.customers":
                problem += ": a port has one card for all its customers."
            else:
                problem += ", or give each its own id."
            self._faults.add(problem, line.number, self._faults.column_of_field.get(differing, differing))
        return not differing

    def _offer(self, lines: Sequence[CardLine]) -> v1.Offer:
        offer = copy_of(lines[0].offer)
        directions = {line.offer.bidirectional for line in lines}
        offer.bidirectional = True in directions
        if len(directions) > 1:
            text = "One-way rows of a route that also has duplex rows are sold in either direction."
            self._notices.add(text, lines[0].number)
        offer.bandwidth_kbps = self._capacity(lines)
        has_tiers = len({line.offer.bandwidth_kbps for line in lines}) > 1 and not self._has_sizes
        # The line and the column of each row, by the orders that it covers.
        places: dict[tuple[int, ...], tuple[int, str]] = {}
        for line in lines:
            for listed in line.rows:
                if len(offer.rate_card) > limits.MAX_RATE_ROWS:
                    break
                if row := self._row(line, listed, has_tiers):
                    self._add(offer, row, places, line.number, listed.title)
        if len(offer.rate_card) > limits.MAX_RATE_ROWS:
            problem = f"is one row too many: a route's card may have {limits.MAX_RATE_ROWS}."
            self._faults.add(problem, *[*places.values()][-1])
            del offer.rate_card[-1]
        self._note_unreachable(offer, [number for number, _ in places.values()])
        return offer

    def _capacity(self, lines: Sequence[CardLine]) -> int:
        first = lines[0]
        if self._has_sizes:
            kbps = first.offer.bandwidth_kbps
            for line in (line for line in lines if line.offer.bandwidth_kbps != kbps):
                problem = f"differs from the {show_bandwidth(kbps)} on line {first.number}. Make them agree."
                self._faults.add(problem, line.number, self._columns["bandwidth"].title)
            return kbps
        largest_kbps = max(line.offer.bandwidth_kbps for line in lines)
        if first.offer.kind != LINK:
            return largest_kbps
        if self._capacity_kbps:
            self._notices.use_flag("route_capacity")
            return self._capacity_kbps
        text = 'Capacity is a card\'s largest size. A column "Route capacity" or --route-capacity states it.'
        self._notices.add(text, first.number, show_bandwidth(largest_kbps))
        return largest_kbps

    def _row(self, line: CardLine, listed: ListedRow, has_tiers: bool) -> v1.RateRow | None:
        row, price, offer = copy_of(listed.terms), listed.price, line.offer
        if not row.size_kbps and (has_tiers or not price.per_gbps):
            row.size_kbps = offer.bandwidth_kbps
        micros = price.micros
        if price.per_gbps and row.size_kbps:
            micros *= Fraction(row.size_kbps, KBPS_PER_GBPS)
            text = "Prices per Mbps or Gbps were multiplied by the row's size, which is paid for whole."
            self._notices.add(text, line.number)
        row.unit.seconds = int(price.hours * HOUR_S)
        row.both_directions = offer.bidirectional and not price.per_gbps
        if listed.both_ways is not None:
            row.both_directions = listed.both_ways
        elif offer.bidirectional:
            what = "per Mbps or Gbps is for each direction" if price.per_gbps else "covers both directions"
            self._notices.add(f'A duplex price {what}. A column "Price covers" changes that.', line.number)
        try:
            row.price_micros = self._amounts.whole_micros(micros, price.cell, line.number)
            return rate_cards.clean_row(row, "row")
        except ValueError as error:
            self._faults.add(str(error), line.number, listed.title)
        except MarketError as error:
            field = error.metadata["field"].removeprefix("row.")
            column = self._columns.get(_COLUMN_OF.get(field, field))
            self._faults.add(error.metadata["problem"], line.number, column.title if column else listed.title)
        return None

    def _add(
        self,
        offer: v1.Offer,
        row: v1.RateRow,
        places: dict[tuple[int, ...], tuple[int, str]],
        line: int,
        title: str,
    ) -> None:
        covered = row.size_kbps, row.min_term.seconds, row.max_term.seconds, row.both_directions
        if row.both_directions and not offer.bidirectional:
            problem = "is a price for both directions, but the link runs one way. Make it bidirectional."
            self._faults.add(FlagAdvice(f"{problem} --direction both does so for every row."), line, title)
        elif covered not in places:
            places[covered] = line, title
            offer.rate_card.append(row)
        elif row in offer.rate_card:
            self._notices.add("Skipped rows that repeat an earlier one. Ids tell parallel links apart.", line)
        else:
            problem = f"sells {rate_cards.show_coverage(row)} on other terms than line {places[covered][0]}."
            self._faults.add(f"{problem} Keep one of the two, or give each link its own id.", line, title)

    def _note_unreachable(self, offer: v1.Offer, lines: Sequence[int]) -> None:
        for index, reason in rate_cards.unreachable_rows(offer).items():
            for at, line in enumerate(lines):
                reason = reason.replace(f"row {at + 1} ", f"line {line} ")
            sold = rate_cards.show_coverage(offer.rate_card[index])
            self._notices.add(
                "No order would pay some rows.", example=f"{sold} on line {lines[index]} {reason}"
            )
        for row, line in zip(offer.rate_card, lines, strict=False):
            if row.size_kbps > offer.bandwidth_kbps:
                self._notices.add("Sizes above their route's capacity sell no more than that capacity.", line)


def _private_id(route_id: str, buyers: Sequence[str]) -> str:
    """A buyer sees the id, so it must not name the other buyers, nor count the other private offers."""
    name = f"{route_id}@{buyers[0]}"
    if len(buyers) == 1 and len(name) <= limits.MAX_NAME_CHARS:
        return name
    digest = hashlib.sha256("\0".join((route_id, *buyers)).encode()).hexdigest()[:12]
    return f"{route_id[: limits.MAX_NAME_CHARS - len(digest) - 1]}@{digest}"
