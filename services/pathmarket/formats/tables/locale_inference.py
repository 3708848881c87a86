"""A table's decimal mark, date order and time zone: from a flag, or from what its own cells prove."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from typing import Any

from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.tables.column_headings import QUANTITIES, TIMES
from pathmarket.formats.tables.dates import WrittenTime, date_order_of, split_time
from pathmarket.formats.tables.grid import Grid
from pathmarket.formats.tables.header_row import Layout, TableColumn
from pathmarket.formats.tables.numbers import WrittenNumber, decimal_mark_of
from pathmarket.model.errors import quote
from pathmarket.model.times import find_zone, seconds_at

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_MARK_NAMES = {".": "point", ",": "comma"}
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_NUMBERS = (*QUANTITIES, "length", "size", "row_price", "setup_fee")
_PATTERN = re.compile(r"(?i)\b(d+|m+|y+)[-/.](d+|m+)[-/.](d+|y+)\b")
_ZONE_HINT = re.compile(r"\b(?:(?i:utc|gmt)[+\-0-9:]*|[A-Z][a-z]+/[\w/+-]+|[A-Z]{1,4}T|(?i:local))(?!\w)")

# For each decimal mark or date order that a column proves, the first line and cell that prove it.
_Proofs = dict[str, tuple[int, str]]
# A notice's text, and the quoted cell that caused it.
CellNotice = tuple[str, str]


class TableLocale:
    """Reads numbers and times. Only an ambiguous cell makes it scan the table for a cell that decides."""

    def __init__(
        self, grid: Grid, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices
    ) -> None:
        self._grid, self._layout, self._faults, self._notices = grid, layout, faults, notices
        self._proofs: dict[Callable[[str], str | None], dict[int, _Proofs]] = {}
        # The line of the row being read.
        self.line = 0
        self._recorded: list[CellNotice] | None = None
        self._mark = _MARKS.get((options.decimal_mark or "").lower())
        if options.decimal_mark and not self._mark:
            raise faults.fatal(
                FlagAdvice(f"cannot read --decimal-mark {quote(options.decimal_mark)}. Write point or comma.")
            )
        self._order = (options.date_order or "").lower()
        if self._order and self._order not in _ORDERS:
            raise faults.fatal(
                FlagAdvice(f"cannot read --date-order {quote(self._order)}. Write dmy, mdy or ymd.")
            )
        self._zone = find_zone(options.timezone) if options.timezone else None
        if options.timezone and not self._zone:
            raise faults.fatal(
                FlagAdvice(
                    f"--timezone {quote(options.timezone)} is unknown. Write UTC, an offset such as +01:00, "
                    "or a name such as Europe/Berlin."
                )
            )

    def note(self, text: str, cell: str) -> None:
        note = text, quote(cell)
        self.repeat(note)
        if self._recorded is not None:
            self._recorded.append(note)

    def use_flag(self, option: str) -> None:
        self._notices.use_flag(option)

    def repeat(self, note: CellNotice) -> None:
        text, example = note
        self._notices.add(text, self.line, example)

    def recording(self, read: Callable[[str], Any], cell: str) -> tuple[Any, list[CellNotice]]:
        """Reads a cell, and returns its value with the notices that reading it caused."""
        self._recorded = []
        try:
            return read(cell), self._recorded
        finally:
            self._recorded = None

    def value(self, written: WrittenNumber, cell: str, column: TableColumn, whole: bool = False) -> Fraction:
        """The number's value. `whole` marks a unit so small that 10.000 is more likely 10,000 than 10."""
        readings = written.readings
        if "E+" in cell:
            self.note(
                "Read numbers with an exponent as written. A spreadsheet may have dropped digits.", cell
            )
        if self._mark:
            if self._mark not in readings:
                raise ValueError(
                    FlagAdvice(f"{quote(cell)} does not fit --decimal-mark {_MARK_NAMES[self._mark]}.")
                )
            if len(set(readings.values())) > 1:
                self.use_flag("decimal_mark")
            return readings[self._mark]
        if len(readings) == 1 or readings["."] == readings[","]:
            return next(iter(readings.values()))
        proofs = self._proved(decimal_mark_of, _NUMBERS, column)
        # A 4.35 in another column is too weak a proof to read 10.000 kbps as 10 kbps.
        implausible = whole and not self._proofs[decimal_mark_of].get(column.position)
        if len(proofs) == 1 and not (implausible and next(iter(proofs)) in cell):
            [(mark, (line, proof))] = proofs.items()
            self.note(
                f"Took the {_MARK_NAMES[mark]} as the decimal mark, as line {line} has {quote(proof)}.", cell
            )
            return readings[mark]
        if not proofs and not whole and self._grid.separator == "," and "," not in cell:
            self.note("Took the point as the decimal mark, as commas separate the cells.", cell)
            return readings["."]
        is_money = self._layout.has_cards and column.heading.field in ("price", "setup_fee")
        if not proofs and whole and is_money and self._grid.separator == "," and "," in cell:
            self.note("Took the comma in a circuit's price or fee as a thousands separator.", cell)
            return readings["."]
        low, high = (f"{float(value):g}" for value in sorted(readings.values()))
        raise ValueError(
            FlagAdvice(
                f"{quote(cell)} may be {low} or {high}{_conflict(proofs)}. "
                f"Give --decimal-mark point or comma."
            )
        )

    def time(self, cell: str, column: TableColumn, zone_cell: str = "") -> int:
        moment = split_time(cell)
        if moment is None:
            serial = re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", cell)
            cause = " If it is a spreadsheet's count of days, format the cell as a date." if serial else ""
            raise ValueError(
                f"cannot read {quote(cell)}. Write a real date or time, in whole seconds, such as 2040-01-31 "
                f"or 2040-01-31T09:00:00Z.{cause}"
            )
        day = self._day(moment, cell, column)
        if moment.short_year:
            self.note("Took years of two digits to be 2000 to 2099.", cell)
        if moment.clock is None and column.heading.field == "end":
            self.note(
                "An end with no time of day is the start of that day, which is then not for sale.", cell
            )
        hint = _ZONE_HINT.search(column.heading.unit)
        name = moment.zone or zone_cell or (hint[0] if hint else "")
        zone: tzinfo | None = find_zone(name) if name else None
        if name.lower() == "local":
            if not self._zone:
                raise ValueError(
                    FlagAdvice(f"{quote(cell)} is in local time. Give --timezone, such as Europe/Berlin.")
                )
            name = ""
        if not name and not self._zone:
            self.note("Took times with no zone as UTC. --timezone changes that.", cell)
        if not name:
            self.use_flag("timezone")
        try:
            local = day + (moment.clock or timedelta())
        except OverflowError:
            raise ValueError(f"{quote(cell)} is outside the years 1970 to 9999.") from None
        return seconds_at(local, zone or self._zone or UTC, cell, "" if zone else name)

    def _day(self, moment: WrittenTime, cell: str, column: TableColumn) -> datetime:
        days = moment.days
        pattern = _PATTERN.search(column.heading.unit)
        stated = self._order or ("".join(part[0] for part in pattern.groups()).lower() if pattern else "")
        if stated in days:
            if len(set(days.values())) > 1:
                self.use_flag("date_order")
            return days[stated]
        if stated in _ORDERS and date_order_of(cell):
            raise ValueError(
                FlagAdvice(f"{quote(cell)} is not a date in the order {_ORDERS[stated]}. Check --date-order.")
            )
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        proofs = self._proved(date_order_of, TIMES, column, alone=False)
        if len(proofs) == 1 and (order := next(iter(proofs))) in days:
            line, proof = proofs[order]
            self.note(f"Read dates as {_ORDERS[order]}, as line {line} has {quote(proof)}.", cell)
            return days[order]
        choices = " or ".join(f"{day.day} {day:%B %Y}" for day in days.values())
        raise ValueError(
            FlagAdvice(
                f"{quote(cell)} may be {choices}{_conflict(proofs)}. Give --date-order {' or '.join(days)}."
            )
        )

    def _proved(
        self,
        prove: Callable[[str], str | None],
        fields: Sequence[str],
        column: TableColumn,
        alone: bool = True,
    ) -> _Proofs:
        """The proofs in all the columns of `fields`. With `alone`, the column's own, if it has any."""
        if prove not in self._proofs:
            columns = self._layout.columns.values()
            found: dict[int, _Proofs] = {one.position: {} for one in columns if one.heading.field in fields}
            for line, cells in self._grid.data_rows(self._layout.top, self._faults):
                for position, proofs in found.items():
                    if position < len(cells) and (convention := prove(cells[position])):
                        proofs.setdefault(convention, (line, cells[position].strip()))
            self._proofs[prove] = found
        found = self._proofs[prove]
        if alone and found.get(column.position):
            return found[column.position]
        # Lengths are often pasted in from another source, so they prove nothing about other columns.
        length = self._layout.columns.get("length")
        others = (proofs for position, proofs in found.items() if not length or position != length.position)
        return {name: proof for proofs in others for name, proof in proofs.items()}


def _conflict(proofs: _Proofs) -> str:
    both = " and ".join(f"{quote(cell)} on line {line}" for line, cell in proofs.values())
    return f", and the file has both {both}" if len(proofs) > 1 else ""
