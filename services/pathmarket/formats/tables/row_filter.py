"""Which of a table's rows are offers, and whether their cells stand under the right headings."""

import re
from collections.abc import Iterator

from pathmarket.formats.deal_terms import StatusFilter
from pathmarket.formats.diagnostics import Faults, Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.tables.cell_parsers import ZONE_SEPARATOR
from pathmarket.formats.tables.column_headings import ENDS, QUANTITIES, TIMES
from pathmarket.formats.tables.csv_rows import SEPARATORS, wrong_width
from pathmarket.formats.tables.grid import ErrorCell, Grid, GridRow, ListCell, NumberCell, number_cell
from pathmarket.formats.tables.header_row import Layout
from pathmarket.formats.tables.table_kinds import TableKind
from pathmarket.model.errors import quote

# Pairs of a column and another that qualifies it, with a unit, a currency or a time zone.
_QUALIFYING_COLUMNS = (
    *((name, f"{name}_unit") for name in (*QUANTITIES, "length")),
    ("price", "currency"),
    *((name, "timezone") for name in TIMES),
)
_CARD_QUALIFIERS = {
    "price": ("price_unit", "currency"),
    "setup_fee": ("currency",),
    "size": ("bandwidth_unit",),
}
_KEY_FIELDS = {
    TableKind.LINKS: ENDS,
    TableKind.POOLS: ("id",),
    TableKind.PORTS: ("node", "vlans"),
    TableKind.MIXED: ("kind", "id"),
}
_TOTAL = re.compile(r"(?i)(grand |sub-? ?)?(totals?|sum|summe|average)\b")
# A pool has only an id and a bandwidth, and so has the total under a list of pools.
_SUM = re.compile(rf"{_TOTAL.pattern}:?\s*")


class RowFilter:
    def __init__(
        self, grid: Grid, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices
    ) -> None:
        self._grid, self._layout, self._faults, self._notices = grid, layout, faults, notices
        self._statuses = StatusFilter(options, notices)
        columns = layout.columns
        self._qualifiers = [
            (columns[name].position, columns[other].position, ZONE_SEPARATOR if name in TIMES else " ")
            for name, other in _QUALIFYING_COLUMNS
            if name in columns and other in columns
        ]
        # A card may have several columns of money.
        self._qualifiers += [
            (column.position, columns[other].position, " ")
            for key, column in columns.items()
            for other in _CARD_QUALIFIERS.get(column.heading.field, ())
            if key != "price" and other in columns
        ]
        # The columns that every row fills, and that a total or a remark does not.
        keys = _KEY_FIELDS[layout.kind]
        self._keys = [columns[name].position for name in keys if name in columns]
        self._unnamed = [at for at, title in enumerate(layout.header[1]) if not title.strip()]

    def rows(self) -> Iterator[GridRow]:
        """The rows that are offers, each as wide as the header."""
        header, columns = self._layout.header[1], self._layout.columns
        width, first, last = len(header), self._keys[0], self._keys[-1]
        only_id = self._layout.kind is TableKind.POOLS
        has_extras = bool(self._qualifiers or self._unnamed or "state" in columns)
        for line, cells in self._grid.data_rows(self._layout.top, self._faults):
            if (
                len(cells) != width
                or not cells[first]
                or not cells[last]
                or cells == header
                or (only_id and _SUM.fullmatch(cells[first]))
            ):
                if self._skip_note(line, cells) or not self._fits(line, cells):
                    continue
                cells = (cells + [""] * width)[:width]
            if not has_extras:
                yield line, cells
            elif not self._is_off_sale(line, cells):
                self._report_unnamed(line, cells)
                yield line, self._with_qualifiers(cells)

    def _skip_note(self, line: int, cells: list[str]) -> bool:
        """Whether the row is a repeated header, a total or a remark. If so, it adds a notice."""
        if not self._grid.may_have_notes:
            return False
        filled = [cell.strip() for cell in cells if cell.strip()]
        ends = [cells[at] for at in self._keys if at < len(cells) and cells[at]]
        if filled == [title.strip() for title in self._layout.header[1] if title.strip()]:
            self._notices.add("Skipped repeats of the header.", line)
        elif _TOTAL.match(filled[0]) and all(map(_TOTAL.match, ends)):
            self._notices.add("Skipped rows of totals.", line, quote(filled[0]))
        elif (filled[0].startswith(("#", "```")) and len(ends) < 2) or (
            len(filled) == 1 and " " in filled[0]
        ):
            # A row with the wrong separator is one long cell too.
            if any(filled[0].count(separator) > 2 for separator in SEPARATORS) and filled[0][0] != "#":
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
        # An unquoted decimal comma shifts the cells, so with commas even an empty extra cell is a fault.
        too_long = len(cells) > width and (beyond or separator == ",")
        if too_long or len(cells) <= max(column.position for column in self._layout.columns.values()):
            self._faults.add(wrong_width(cells, width, separator), line)
            return False
        return True

    def _is_off_sale(self, line: int, cells: list[str]) -> bool:
        column = self._layout.columns.get("state")
        return column is not None and self._statuses.skips(column.title, cells[column.position], line)

    def _report_unnamed(self, line: int, cells: list[str]) -> None:
        for position in self._unnamed:
            if cells[position].strip():
                self._notices.add("Skipped cells under no heading.", line, quote(cells[position]))

    def _with_qualifiers(self, cells: list[str]) -> list[str]:
        """The row with each unit joined to its number, and the zone to each time."""
        cells = list(cells)
        for position, other, separator in self._qualifiers:
            cell, more = cells[position], cells[other]
            if isinstance(cell, ErrorCell | ListCell) or not cell.strip() or not more.strip():
                continue
            if self._layout.has_cards and separator == " " and not re.search("[0-9]", cell):
                continue
            if isinstance(more, ErrorCell):
                cells[position] = more
            elif isinstance(cell, NumberCell):
                cells[position] = number_cell(str(cell), f"{cell.unit} {more}")
            else:
                cells[position] = f"{cell.strip()}{separator}{more.strip()}"
        return cells
