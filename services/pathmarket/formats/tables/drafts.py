"""Builds offers from a table's rows."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from pathmarket import v1
from pathmarket.formats.canonical_csv import NO_NAME
from pathmarket.formats.deal_terms import report_skipped
from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.geography import fibre_delay_us
from pathmarket.formats.input_file import Drafts
from pathmarket.formats.options import ReadOptions, default_values
from pathmarket.formats.tables.amounts import AmountParser, LinkPrice
from pathmarket.formats.tables.cards.routes import Routes
from pathmarket.formats.tables.cards.rows import CardLine, CardRows
from pathmarket.formats.tables.cell_parsers import CellParser, ColumnCache, cell_parser, port_cell_parser
from pathmarket.formats.tables.column_headings import ENDS, FIELDS
from pathmarket.formats.tables.grid import Grid
from pathmarket.formats.tables.header_row import (
    NO_HEADER,
    Header,
    HeaderParser,
    Layout,
    TableColumn,
    guess_header,
)
from pathmarket.formats.tables.locale_inference import TableLocale
from pathmarket.formats.tables.missing_values import MissingValues, with_ids
from pathmarket.formats.tables.port_cells import ALL_VLANS, peer_of
from pathmarket.formats.tables.row_filter import RowFilter
from pathmarket.formats.tables.table_kinds import PORT_FIELDS, TableKind, kind_of_row
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import KIND_NAMES, LINK, PORT, Kind

_AXES = tuple(f"{end}_{axis}" for end in ENDS for axis in ("latitude", "longitude"))
_COLUMN_OF_FIELD = {
    "bandwidth_kbps": "bandwidth",
    "delay_us": "delay",
    "price_micros_per_gbps_hour": "price",
    "start_time": "start",
    "end_time": "end",
    **{axis.replace("_", "_location."): axis for axis in _AXES},
    **{name: name for name in ("provider", *ENDS, "risk_groups")},
}
# The same for the terms that a table need not have, and that an import then leaves as they are.
_COLUMNS_OF_OPTIONAL_FIELD = {
    "pools": ("pools",),
    "buyers": ("buyers",),
    "port.vlans": ("vlans",),
    "port.no_swap": ("swap", "no_swap"),
    "port.customers": ("customers",),
    "port.peer": ("peer",),
    "port.peer.port_id": ("peer",),
    "port.peer.provider": ("peer_provider", "peer"),
}
_LINK_FIELDS = (*FIELDS, *_AXES, "pools", "buyers")


def table_drafts(
    grid: Grid, header: Header | None, options: ReadOptions, faults: Faults, notices: Notices
) -> Drafts:
    """`header` is what `find_header` gave."""
    header = header or guess_header(grid, options, faults)
    if header is None:
        first = next(grid.rows(), None)
        raise faults.fatal(NO_HEADER, first[0]) if first else faults.fatal("is empty.")
    # Under the header there may be a row of units, and then the first offer.
    top = list(islice(grid.rows(), header.at + 3))
    layout = HeaderParser(options, faults, header.kind).lay_out(top, header.at, notices)
    faults.column_of_field = _column_of_field(layout)
    drafts = _Table(grid, layout, options, faults, notices).drafts()
    if "id" in layout.columns or header.kind is not TableKind.LINKS:
        return drafts
    notices.add("There is no id column, so each offer is named by its ends. --column HEADING=id uses yours.")
    return drafts if layout.has_cards else with_ids(drafts)


def _column_of_field(layout: Layout) -> dict[str, str]:
    titles = {name: column.title for name, column in layout.columns.items()}
    found = dict(_COLUMN_OF_FIELD) if layout.kind is TableKind.LINKS else {}
    choices = {field: (name,) for field, name in _COLUMN_OF_FIELD.items()} | _COLUMNS_OF_OPTIONAL_FIELD
    for field, names in (choices | {"source": ("source", "node"), "id": ("id", "interface")}).items():
        if title := next((titles[name] for name in names if name in titles), None):
            found[field] = title
    if layout.has_cards:
        found["rate_card"] = titles.get("rate_card", titles.get("price", "price"))
    return found


class _Table:
    """What all of a table's rows share, whatever their kind."""

    def __init__(
        self, grid: Grid, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices
    ) -> None:
        self.grid, self.layout, self.options, self.faults, self.notices = (
            grid,
            layout,
            options,
            faults,
            notices,
        )
        self.locale = TableLocale(grid, layout, options, faults, notices)
        self.amounts = AmountParser(self.locale, options, faults)
        self._rows: dict[Kind, _Rows] = {}
        self._only = None if layout.kind.value is None else self._rows_of(layout.kind.value)
        if "provider" not in layout.columns and not options.provider:
            faults.add(
                FlagAdvice("is missing. Fill it in, or give --provider."), layout.header[0], "provider"
            )
        faults.check()

    def drafts(self) -> Drafts:
        if self.layout.has_cards:
            routes = Routes(self.layout, self.amounts, self.options, self.faults, self.notices)
            yield from routes.drafts(self._card_lines())
        else:
            yield from ((line, offer) for line, offer, _, _ in self._lines())
        length = self.layout.columns.get("length")
        if length and not any(rows.used_length for rows in self._rows.values()):
            report_skipped(length.title, self.faults.column_word, self.notices)
        if self.amounts.currency:
            _, _, text = self.amounts.currency
            notice = "Took the file's currency to be the market's. Nothing was converted."
            self.notices.add(notice, example=quote(text))

    def _lines(self) -> Iterator[tuple[int, v1.Offer, list[str], "_Rows"]]:
        for line, cells in RowFilter(self.grid, self.layout, self.options, self.faults, self.notices).rows():
            self.locale.line = line
            rows = self._only or self._rows_like(cells, line)
            if rows and (offer := rows.draft(cells, line)):
                yield line, offer, cells, rows

    def _card_lines(self) -> Iterator[CardLine]:
        cards = CardRows(self.layout, self.locale, self.amounts, self.faults, self.notices)
        for line, offer, cells, rows in self._lines():
            if read := cards.read(offer, cells, line, partial(rows.default_price, offer, line)):
                yield read

    def _rows_like(self, cells: list[str], line: int) -> "_Rows | None":
        column = self.layout.columns["kind"]
        if (kind := kind_of_row(cells[column.position])) is not None:
            return self._rows_of(kind)
        problem = f"cannot read {quote(cells[column.position])}. Write link, pool or port."
        self.faults.add(problem, line, column.title)
        return None

    def _rows_of(self, kind: Kind) -> "_Rows":
        if kind not in self._rows:
            self._rows[kind] = _LinkRows(self) if kind == LINK else _PoolAndPortRows(self, kind)
        return self._rows[kind]

    def cache(self, name: str, if_empty: str | None, read: CellParser | None = None) -> ColumnCache:
        canonical = self.grid.separator == "," and not self.options.decimal_mark
        read = read or cell_parser(self.layout.columns[name], self.locale, self.amounts, canonical)
        return ColumnCache(read, if_empty, self.locale, name)


class _Rows(ABC):
    """Reads a table's rows of one kind. `caches` has the columns that they read, by field."""

    used_length = False

    def __init__(self, table: _Table, caches: dict[str, ColumnCache]) -> None:
        self._layout, self._faults, self._notices = table.layout, table.faults, table.notices
        self._amounts = table.amounts
        if table.layout.has_cards:
            # `CardRows` reads the prices.
            caches.pop("price", None)
        self._names, self._caches = list(caches), list(caches.values())
        self._positions = [table.layout.columns[name].position for name in caches]
        self._has_axes = not table.layout.columns.keys().isdisjoint(_AXES)

    def draft(self, cells: list[str], line: int) -> v1.Offer | None:
        picked = map(cells.__getitem__, self._positions)
        try:
            values = dict(zip(self._names, map(operator.getitem, self._caches, picked), strict=True))
        except ValueError:
            self._report_faults(line, cells)
            return None
        # Setting a message's fields is quicker than passing them to its constructor.
        offer = v1.Offer()
        offer.id = values.get("id") or ""
        offer.source = values.get("source") or ""
        offer.destination = values.get("destination") or ""
        if self._has_axes:
            self._locate(values, offer, line)
        return self._with_terms(values, offer, line) if self._complete(values, offer, cells, line) else None

    def default_price(self, offer: v1.Offer, line: int) -> int:
        return 0

    @abstractmethod
    def _complete(self, values: dict[str, Any], offer: v1.Offer, cells: list[str], line: int) -> bool:
        """Fills the gaps in `values`, and sets what only this kind has. False if the row makes no offer."""

    def _report_faults(self, line: int, cells: list[str]) -> None:
        for name, cache, position in zip(self._names, self._caches, self._positions, strict=True):
            try:
                cache[cells[position]]
            except ValueError as error:
                self._fault(name, str(error), line)

    def _fault(self, name: str, problem: str, line: int) -> None:
        column = self._layout.columns.get(name)
        self._faults.add(problem, line, column.title if column else name)

    def _with_terms(self, values: dict[str, Any], offer: v1.Offer, line: int) -> v1.Offer | None:
        price = values.get("price", 0)
        if type(price) is LinkPrice:
            try:
                price = self._amounts.per_gbps_hour(price, values["bandwidth"])
            except ValueError as error:
                self._fault("price", str(error), line)
                return None
        offer.provider = values["provider"]
        offer.bandwidth_kbps = values["bandwidth"]
        offer.delay_us = values["delay"]
        offer.price_micros_per_gbps_hour = price
        offer.bidirectional = values["bidirectional"]
        if (start := values.get("start")) is not None:
            offer.start_time.seconds = start
        if (end := values.get("end")) is not None:
            offer.end_time.seconds = end
        if groups := values.get("risk_groups"):
            offer.risk_groups.extend(groups)
        if pools := values.get("pools"):
            offer.pools.extend(pools)
        if buyers := values.get("buyers"):
            offer.buyers.extend(buyers)
        return offer

    def _locate(self, values: dict[str, Any], offer: v1.Offer, line: int) -> None:
        for end in ENDS:
            latitude, longitude = values.get(f"{end}_latitude"), values.get(f"{end}_longitude")
            if latitude is not None and longitude is not None:
                location = getattr(offer, f"{end}_location")
                location.latitude, location.longitude = latitude, longitude
            elif latitude is not None or longitude is not None:
                absent = f"{end}_latitude" if latitude is None else f"{end}_longitude"
                self._faults.add("is missing. Give both latitude and longitude, or neither.", line, absent)


class _LinkRows(_Rows):
    def __init__(self, table: _Table) -> None:
        columns = table.layout.columns
        self._missing = MissingValues(table.layout, table.options, table.faults, table.notices)
        caches = {
            name: table.cache(name, self._missing.if_empty(name)) for name in columns if name in _LINK_FIELDS
        }
        caches |= {
            name: table.cache(name, None, partial(_not_for_links, name))
            for name in columns
            if name in PORT_FIELDS
        }
        super().__init__(table, caches)
        # A length is parsed only in a row that has no delay, so it cannot refuse a row that has one.
        self._length = columns.get("length")
        if self._length:
            self._lengths = table.cache("length", None)
        self._has_default_delay = bool(table.options.default_delay)

    def _complete(self, values: dict[str, Any], offer: v1.Offer, cells: list[str], line: int) -> bool:
        if self._length and values.get("delay") is None:
            values["delay"] = self._delay_from_length(self._length, cells, line)
        self._missing.fill(values, offer, line)
        return True

    def default_price(self, offer: v1.Offer, line: int) -> int:
        return self._missing.default("price", offer, line)

    def _delay_from_length(self, column: TableColumn, cells: list[str], line: int) -> int | None:
        try:
            km = self._lengths[cells[column.position]]
        except ValueError as error:
            self._faults.add(str(error), line, column.title)
            return 0
        if km is None:
            if "delay" not in self._layout.columns and not self._has_axes and not self._has_default_delay:
                self._faults.add(
                    FlagAdvice("must not be empty. Fill it in, or give --default-delay."), line, column.title
                )
            return None
        self.used_length = True
        self._notices.add("Delay was derived from length, at the speed of light in fibre.", line)
        return fibre_delay_us(km)


def _not_for_links(field: str, cell: str) -> None:
    if cell.casefold() not in NO_NAME:
        advice = 'Move it to a column "buyers"' if field == "customers" else "Empty the cell"
        raise ValueError(f"is not a term of links. {advice}, or make the row's kind port.")


class _PoolAndPortRows(_Rows):
    """Reads every column, so that the market's rules refuse a term that the kind does not have."""

    def __init__(self, table: _Table, kind: Kind) -> None:
        self._kind, self._provider = kind, table.options.provider
        self._bandwidth = default_values(table.options, table.faults)["bandwidth"]
        names = [name for name in table.layout.columns if name in (*_LINK_FIELDS, *PORT_FIELDS)]
        parsers = {name: port_cell_parser(name, table.locale, table.grid.separator) for name in names}
        super().__init__(table, {name: table.cache(name, None, read) for name, read in parsers.items()})

    def _complete(self, values: dict[str, Any], offer: v1.Offer, cells: list[str], line: int) -> bool:
        faults_before = self._faults.count
        offer.kind = self._kind
        values["provider"] = values.get("provider") or self._provider
        if not values["provider"]:
            self._fault("provider", FlagAdvice("must not be empty. Fill it in, or give --provider."), line)
        if values.get("bandwidth") is None:
            if not self._bandwidth.from_flag:
                self._fault(
                    "bandwidth", FlagAdvice("is missing. Fill it in, or give --default-bandwidth."), line
                )
            self._notices.use_flag("default_bandwidth")
            self._notices.add(f"Pools and ports with no bandwidth were given {self._bandwidth.shown}.", line)
            values["bandwidth"] = self._bandwidth.value
        if values.get("bidirectional") is False:
            self._fault(
                "bidirectional", f"must be true or empty: a {KIND_NAMES[self._kind]} works both ways.", line
            )
        values.update(delay=values.get("delay") or 0, price=values.get("price") or 0, bidirectional=True)
        if self._kind == PORT:
            self._set_port(values, offer, line)
        elif given := next((name for name in PORT_FIELDS if values.get(name)), None):
            self._fault(given, "is not a term of pools.", line)
        return self._faults.count == faults_before

    def _set_port(self, values: dict[str, Any], offer: v1.Offer, line: int) -> None:
        node, port = values.get("node") or offer.source, offer.port
        if not node:
            self._fault("source" if "source" in values else "node", "must not be empty.", line)
        elif offer.source and fold(offer.source) != fold(node):
            self._fault("node", f"differs from the source, {quote(offer.source)}. A port has one node.", line)
        offer.source = node
        if not offer.id and values.get("interface"):
            offer.id = f"{node}:{values['interface']}"
        port.vlans = values.get("vlans") or ""
        if not port.vlans:
            self._fault("vlans", f"must not be empty. Write VLANs such as {ALL_VLANS}, or untagged.", line)
        port.no_swap = values.get("swap") is False or bool(values.get("no_swap"))
        port.customers.extend(values.get("customers") or ())
        peer, provider = values.get("peer") or "", values.get("peer_provider")
        if provider or (peer and peer.casefold() not in NO_NAME):
            try:
                port.peer.CopyFrom(peer_of(peer, provider))
            except ValueError as error:
                self._fault("peer", str(error), line)
