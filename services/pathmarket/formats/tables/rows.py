"""A table's rows, turned into offers."""

import operator
from itertools import islice
from typing import Any

from pathmarket import v1
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Drafts
from pathmarket.formats.tables.amounts import Amounts, LinkPrice
from pathmarket.formats.tables.conventions import Conventions
from pathmarket.formats.tables.gaps import Gaps
from pathmarket.formats.tables.grid import Grid
from pathmarket.formats.tables.headings import ENDS, FIELDS
from pathmarket.formats.tables.ids import with_ids
from pathmarket.formats.tables.layout import NO_HEADER, Headers, Layout
from pathmarket.formats.tables.readers import Cache, reader
from pathmarket.formats.tables.screen import Screen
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


def table_drafts(grid: Grid, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    headers = Headers(options, faults)
    index = headers.find(grid.rows())
    if index is None:
        first = next(grid.rows(), None)
        raise faults.fatal(NO_HEADER, first[0]) if first else faults.fatal("is empty.")
    # Under the header there may be a row of units, and then the first offer.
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
        self._layout, self._faults, self._notices = layout, faults, notices
        self._screen = Screen(grid, layout, faults, notices)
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
        self._has_axes = not columns.keys().isdisjoint(_AXES)

    def drafts(self) -> Drafts:
        names, caches, pick, conventions = self._names, self._caches, self._pick, self._conventions
        for line, cells in self._screen.rows():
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
