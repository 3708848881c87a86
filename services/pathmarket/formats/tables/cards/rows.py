"""Reads what one line of a rate card sells: a row for each of its prices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from pathmarket import v1
from pathmarket.formats.diagnostics import Faults, Notices
from pathmarket.formats.tables.amounts import AmountParser, ListedPrice
from pathmarket.formats.tables.cards import cells as card_cells
from pathmarket.formats.tables.cards.headings import CARD_FIELDS
from pathmarket.formats.tables.cell_parsers import CellParser, ColumnCache
from pathmarket.formats.tables.header_row import Layout, TableColumn
from pathmarket.formats.tables.locale_inference import TableLocale
from pathmarket.model.errors import quote
from pathmarket.model.pricing import BASIS_POINTS
from pathmarket.model.times import HOUR_S, MONTH_S


class ListedRow(NamedTuple):
    """`terms` lacks the price, and whatever else depends on the other lines of the route."""

    terms: v1.RateRow
    price: ListedPrice
    # None if the table does not say.
    both_ways: bool | None
    # The title of the price's column.
    title: str


@dataclass
class CardLine:
    """`offer` has no price yet. Unless `is_card`, the line says no more than a plain price list does."""

    number: int
    offer: v1.Offer
    rows: list[ListedRow] = field(default_factory=list)
    is_card: bool = False


class CardRows:
    def __init__(
        self, layout: Layout, locale: TableLocale, amounts: AmountParser, faults: Faults, notices: Notices
    ) -> None:
        self._locale, self._amounts, self._faults, self._notices = locale, amounts, faults, notices
        self._columns = {
            key: column
            for key, column in layout.columns.items()
            if column.heading.field in (*CARD_FIELDS, "price")
        }
        self._caches = {
            key: ColumnCache(self._parser(column), None, locale, key) for key, column in self._columns.items()
        }
        self._prices = [key for key, column in self._columns.items() if column.heading.field == "price"]
        self._prices.sort(key=lambda key: self._columns[key].heading.term_s)
        self._check_columns(layout.header[0])

    def _parser(self, column: TableColumn) -> CellParser:
        locale, amounts = self._locale, self._amounts
        parsers: dict[str, CellParser] = {
            "price": partial(self._price, column),
            "row_price": partial(amounts.money, column=column, is_large=False),
            "setup_fee": lambda cell: 0 if card_cells.is_no_fee(cell) else amounts.money(cell, column),
            "size": lambda cell: 0 if card_cells.is_no_limit(cell) else amounts.bandwidth(cell, column),
            "cancellation_charge": partial(card_cells.read_share, column, locale),
            "price_covers": card_cells.read_covers_both,
            "rate_card": card_cells.read_api_card,
        }
        return parsers.get(column.heading.field, partial(card_cells.read_term, column, locale))

    def _price(self, column: TableColumn, cell: str) -> ListedPrice | None:
        if column.heading.term_s and card_cells.is_not_sold(cell):
            self._locale.note("Left out the terms that have no price.", cell)
            return None
        return self._amounts.listed_price(cell, column, on_card=True)

    def _check_columns(self, line: int) -> None:
        """Refuses a column that no price would use."""
        terms = {self._columns[key].heading.term_s for key in self._prices}
        for key, column in self._columns.items():
            if column.heading.term_s and column.heading.term_s not in terms:
                problem = "is for a term that has no column of prices. Add one, or remove this."
            elif key == "min_term" and terms and 0 not in terms:
                problem = "gives a term, and so do the headings of the prices. Remove one or the other."
            elif key == "price_period" and "row_price" not in self._columns:
                problem = 'goes with a column "row_price". Put the period in the heading of the price.'
            else:
                continue
            self._faults.add(problem, line, column.title)

    def read(
        self, offer: v1.Offer, cells: list[str], line: int, default_price: Callable[[], int]
    ) -> CardLine | None:
        """None if the line has a fault. `default_price` is per Gbps-hour, for a line with no price."""
        values: dict[str, Any] = {}
        for key, column in self._columns.items():
            try:
                values[key] = self._caches[key][cells[column.position]]
            except ValueError as error:
                self._faults.add(str(error), line, column.title)
        if len(values) < len(self._columns):
            return None
        prices = {key: values[key] for key in self._prices if values[key] is not None}
        is_card = any(values[key] for key in values if key not in (*self._prices, "rate_card"))
        is_card |= values.get("price_covers") is not None
        exact = next((key for key in ("rate_card", "row_price") if values.get(key) is not None), None)
        if (exact == "row_price" and prices) or (exact == "rate_card" and is_card):
            problem = "is filled in beside another price or term. Empty one or the other."
            self._faults.add(problem, line, self._columns[exact or ""].title)
            return None
        if exact == "rate_card":
            # The API gives a guide price beside a card, and the market's rules check that it is no more.
            offer.rate_card.extend(values[exact])
            rows = [
                ListedRow(v1.RateRow(), price, None, self._columns[key].title)
                for key, price in prices.items()
            ]
            return CardLine(line, offer, rows)
        if exact:
            hours = Fraction(values.get("price_period") or MONTH_S, HOUR_S)
            prices[exact] = ListedPrice(Fraction(values[exact]), hours, not values.get("size"), "")
        if not prices and any(key != "price" for key in self._prices):
            self._notices.add("Skipped rows that have no price for any term.", line)
            return None
        if not prices:
            prices["price"] = ListedPrice(Fraction(default_price()), Fraction(1), True, "")
        rows = [self._row(key, price, values, line) for key, price in prices.items()]
        is_card |= any(not row.price.per_gbps or row.terms.ByteSize() or row.both_ways for row in rows)
        return CardLine(line, offer, rows, is_card or bool(exact))

    def _row(self, key: str, price: ListedPrice, values: dict[str, Any], line: int) -> ListedRow:
        column = self._columns.get(key)
        term_s = column.heading.term_s if column else 0
        fee = values.get(f"setup_fee@{term_s}")
        fee = values.get("setup_fee") if fee is None else fee
        row = v1.RateRow(size_kbps=values.get("size") or 0, setup_fee_micros=fee or 0)
        term_s = term_s or values.get("min_term") or 0
        share, notice_s = values.get("cancellation_charge"), values.get("notice")
        if term_s and "cancellation_charge" not in values:
            share = BASIS_POINTS
            text = 'Cancelling early costs the rest of the term. A column "Early termination" changes that.'
            self._notices.add(text, line)
        elif term_s and share is None:
            title = quote(self._columns["cancellation_charge"].title)
            self._notices.add(f"Cancelling early is free where {title} is empty.", line)
        if notice_s and not share:
            self._notices.add("Left out the notice where cancelling is always free.", line)
            notice_s = 0
        row.cancellation_basis_points = share or 0
        for name, seconds in ("min_term", term_s), ("max_term", values.get("max_term")), ("notice", notice_s):
            if seconds:
                getattr(row, name).seconds = seconds
        both_ways = True if column and column.heading.both_ways else values.get("price_covers")
        return ListedRow(row, price, both_ways, column.title if column else key)
