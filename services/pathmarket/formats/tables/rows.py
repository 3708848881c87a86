"""A table's rows, turned into offers."""

import operator
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pathmarket import v1
from pathmarket.formats import table
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.tables.amounts import Amounts, LinkPrice
from pathmarket.formats.tables.conventions import Conventions
from pathmarket.formats.tables.gaps import Gaps
from pathmarket.formats.tables.grid import Broken, Grid, Number, number
from pathmarket.formats.tables.headings import ENDS, FIELDS, QUANTITIES, TIMES
from pathmarket.formats.tables.ids import with_ids
from pathmarket.formats.tables.layout import NO_HEADER, Headers, Layout
from pathmarket.formats.tables.readers import ZONE_JOINT, Cache, reader
from pathmarket.model.errors import quote

_AXES = tuple(f"{end}_{axis}" for end in ENDS for axis in ("latitude", "longitude"))
_COLUMN_OF_FIELD = {
    "bandwidth_kbps": "bandwidth",
    "delay_us": "delay",
    "price_micros_per_gbps_hour": "price",
    "start_time": "start",
    "end_time": "end",
    **{axis.replace("_", "_location."): axis for axis in _AXES},
    **{name: name for name in ("id", "provider", *ENDS, "risk_groups")},
}
# Columns that say more about the cells of another.
_COMPANIONS = (
    *((name, f"{name}_unit") for name in QUANTITIES),
    ("price", "currency"),
    *((name, "timezone") for name in TIMES),
)
_TOTAL = re.compile(r"(?i)(grand |sub-? ?)?(totals?|sum|summe|average)\b")
_WITHDRAWN = ("offer_state_withdrawn", "withdrawn")
_ON_SALE = (
    "",
    "offer_state_published",
    "offer_state_unspecified",
    "published",
    "active",
    "available",
    "live",
)

Drafts = Iterator[tuple[int, v1.Offer]]


def table_drafts(grid: Grid, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    headers = Headers(options, faults)
    index = headers.find(grid.rows())
    if index is None:
        first = next(grid.rows(), None)
        raise faults.fatal(NO_HEADER, first[0]) if first else faults.fatal("is empty.")
    layout = headers.lay_out(list(islice(grid.rows(), index + 3)), index, notices)
    for field, name in _COLUMN_OF_FIELD.items():
        faults.column_of_field[field] = layout.columns[name].title if name in layout.columns else name
    drafts = _Rows(grid, layout, options, faults, notices).drafts()
    if "id" in layout.columns:
        return drafts
    notices.add("There is no id column, so each offer is named by its ends. --column HEADING=id uses yours.")
    return with_ids(drafts)


class _Rows:
    def __init__(
        self, grid: Grid, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices
    ) -> None:
        self._grid, self._layout, self._faults, self._notices = grid, layout, faults, notices
        self._conventions = Conventions(grid, layout, options, faults, notices)
        self._amounts = Amounts(self._conventions, options, faults)
        self._gaps = Gaps(layout, options, faults, notices)
        faults.check()
        columns = layout.columns
        self._names = [name for name in columns if name in FIELDS or name in _AXES]
        self._pick = operator.itemgetter(*(columns[name].position for name in self._names))
        canonical = grid.separator == "," and not options.decimal_mark
        self._caches = [
            Cache(
                reader(columns[name], self._conventions, self._amounts, canonical),
                self._gaps.if_empty(name),
                self._conventions,
            )
            for name in self._names
        ]
        self._companions = [
            (columns[name].position, columns[other].position, ZONE_JOINT if name in TIMES else " ")
            for name, other in _COMPANIONS
            if name in columns and other in columns
        ]
        self._unnamed = [at for at, title in enumerate(layout.header[1]) if not title.strip()]
        self._has_axes = not columns.keys().isdisjoint(_AXES)

    def drafts(self) -> Drafts:
        names, caches, pick, conventions = self._names, self._caches, self._pick, self._conventions
        header, columns = self._layout.header[1], self._layout.columns
        width, (source, destination) = len(header), (columns[end].position for end in ENDS)
        has_extras = bool(self._companions or self._unnamed or "state" in columns)
        for count, (line, cells) in enumerate(islice(self._grid.rows(), self._layout.top, None), 1):
            if count > table.MAX_ROWS:
                raise self._faults.fatal(f"the file has more than {table.MAX_ROWS:,} rows. Split it.", line)
            if len(cells) != width or not cells[source] or not cells[destination] or cells == header:
                if self._is_aside(line, cells) or not self._fits(line, cells):
                    continue
                cells = (cells + [""] * width)[:width]
            if has_extras and not (cells := self._with_extras(line, cells)):
                continue
            conventions.line = line
            try:
                values = dict(zip(names, map(operator.getitem, caches, pick(cells)), strict=True))
            except ValueError:
                self._name_faults(line, cells)
                continue
            if offer := self._offer(values, line):
                yield line, offer
        if self._amounts.currency:
            _, _, text = self._amounts.currency
            notice = "Took the file's currency to be the market's. Nothing was converted."
            self._notices.add(notice, example=quote(text))

    def _is_aside(self, line: int, cells: list[str]) -> bool:
        """Skips what stands among the rows and is no offer."""
        if not self._grid.asides:
            return False
        filled = [cell.strip() for cell in cells if cell.strip()]
        ends = [cell for end in ENDS if (cell := "".join(cells[self._layout.columns[end].position :][:1]))]
        if filled == [title.strip() for title in self._layout.header[1] if title.strip()]:
            self._notices.add("Skipped repeats of the header.", line)
        elif _TOTAL.match(filled[0]) and all(map(_TOTAL.match, ends)):
            self._notices.add("Skipped rows of totals.", line, quote(filled[0]))
        elif (filled[0].startswith(("#", "```")) and len(ends) < 2) or (
            len(filled) == 1 and " " in filled[0]
        ):
            # A row with the wrong separator is one long cell too.
            if any(filled[0].count(separator) > 2 for separator in ",;\t|") and filled[0][0] != "#":
                return False
            self._notices.add("Skipped lines of text among the rows.", line, quote(filled[0]))
        else:
            return False
        return True

    def _fits(self, line: int, cells: list[str]) -> bool:
        """Whether a row's cells can be trusted to stand under their headings."""
        width, separator = len(self._layout.header[1]), self._grid.separator
        beyond = "".join(cells[width:]).strip()
        if not separator:
            if beyond:
                self._notices.add("Skipped cells under no heading.", line, quote(beyond))
            return True
        # After a decimal comma, the cell that is pushed out may well be an empty one.
        too_long = len(cells) > width and (beyond or separator == ",")
        if too_long or len(cells) <= max(column.position for column in self._layout.columns.values()):
            advice = f" Put quotes around a cell that holds {quote(separator)}." if too_long else ""
            self._faults.add(f"the header has {width} cells, and this row has {len(cells)}.{advice}", line)
            return False
        return True

    def _with_extras(self, line: int, cells: list[str]) -> list[str]:
        """The row with units joined to their numbers, or nothing if it is not for sale."""
        if column := self._layout.columns.get("state"):
            state = cells[column.position].strip()
            if state.lower() in _WITHDRAWN:
                self._notices.add("Skipped withdrawn offers.", line)
                return []
            if state.lower() not in _ON_SALE:
                self._notices.add(
                    f"Took rows as offers whatever {quote(column.title)} says.", line, quote(state)
                )
        for position in self._unnamed:
            if cells[position].strip():
                self._notices.add("Skipped cells under no heading.", line, quote(cells[position]))
        cells = list(cells)
        for position, other, joint in self._companions:
            cell, more = cells[position], cells[other]
            if isinstance(cell, Broken) or not cell.strip() or not more.strip():
                continue
            if isinstance(more, Broken):
                cells[position] = more
            elif isinstance(cell, Number):
                cells[position] = number(str(cell), f"{cell.unit} {more}")
            else:
                cells[position] = f"{cell.strip()}{joint}{more.strip()}"
        return cells

    def _name_faults(self, line: int, cells: list[str]) -> None:
        for name, cache, cell in zip(self._names, self._caches, self._pick(cells), strict=True):
            try:
                cache[cell]
            except ValueError as error:
                self._faults.add(str(error), line, self._layout.columns[name].title)

    def _offer(self, values: dict[str, Any], line: int) -> v1.Offer | None:
        # Setting fields is quicker than passing them.
        offer = v1.Offer()
        offer.id = values.get("id", "")
        offer.source = values["source"]
        offer.destination = values["destination"]
        if self._has_axes:
            self._locate(values, offer, line)
        self._gaps.fill(values, offer, line)
        price = values["price"]
        if type(price) is LinkPrice:
            try:
                price = self._amounts.spread(price, values["bandwidth"])
            except ValueError as error:
                self._faults.add(str(error), line, self._layout.columns["price"].title)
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
