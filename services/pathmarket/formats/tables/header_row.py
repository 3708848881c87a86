"""Where a table's header is, and which of its columns holds what."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from pathmarket.formats.deal_terms import report_skipped
from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.options import ReadOptions, name_key
from pathmarket.formats.tables.cards.headings import (
    CARD_FIELDS,
    card_heading,
    makes_card,
    suspected_card_field,
    with_size_and_capacity,
)
from pathmarket.formats.tables.column_flags import ColumnFlags
from pathmarket.formats.tables.column_headings import (
    ENDS,
    FIELDS,
    UNIT_OF,
    Heading,
    normalize_name,
    suspected_field,
)
from pathmarket.formats.tables.grid import MAX_COLUMNS, Grid, GridRow
from pathmarket.formats.tables.numbers import split_number
from pathmarket.formats.tables.table_kinds import (
    TableKind,
    fits,
    heading_in,
    kind_of_header,
    kind_of_row,
    may_mean_buyers,
    names_pool,
    suspected_port_field,
)
from pathmarket.model.errors import quote

MAX_TITLE_ROWS = 50
NO_HEADER = FlagAdvice(
    f"has no header in its first {MAX_TITLE_ROWS} rows. Name the columns, as in "
    '"From,To,Capacity,Latency,Price", or say what yours mean, as in --column Von=source.'
)

# What the API adds to an offer, and no file can set.
_OUTPUT_ONLY = frozenset({"etag", "createtime", "updatetime", "portlimited", "porthandoff"})
_REQUIRED = {
    TableKind.LINKS: ENDS,
    TableKind.POOLS: ("id",),
    TableKind.PORTS: ("id", "node", "vlans"),
    TableKind.MIXED: ("id",),
}


class TableColumn(NamedTuple):
    position: int
    title: str
    heading: Heading


class Layout(NamedTuple):
    header: GridRow
    # How many rows come before the data.
    top: int
    columns: dict[str, TableColumn]
    # The titles of unknown columns that have a number in their first rows.
    numeric: list[str]
    kind: TableKind
    has_cards: bool


class Header(NamedTuple):
    """A table's kind, and the index of its header among its rows."""

    kind: TableKind
    at: int


class HeaderParser:
    """Reads headings, with --column and --ignore-column applied."""

    def __init__(self, options: ReadOptions, faults: Faults, kind: TableKind = TableKind.LINKS) -> None:
        self._faults, self._kind = faults, kind
        self._flags = ColumnFlags(options, faults)
        self._ignores_places = options.coordinates == "ignore"
        self._prices = options.prices

    def score(self, cells: list[str]) -> int:
        """How many fields of an offer a row names."""
        return len(self.positions(cells).keys() & FIELDS)

    def positions(self, cells: list[str]) -> dict[str, int]:
        """Where a row names each field. A weak heading gives way to another."""
        found = [
            (heading, at) for at, heading in enumerate(map(self._heading, cells[:MAX_COLUMNS])) if heading
        ]
        return {heading.field: at for heading, at in sorted(found, key=lambda pair: not pair[0].weak)}

    def find(self, rows: Iterable[GridRow]) -> int | None:
        """The header's index: the first row that names both ends and more, or else the most fields."""
        best, most = None, 1
        for index, (_, cells) in enumerate(islice(rows, MAX_TITLE_ROWS)):
            if self.names_ends(cells) and self.score(cells) > 2:
                return index
            if (score := self.score(cells)) > most:
                best, most = index, score
        return best

    def names_ends(self, cells: list[str]) -> bool:
        return self.positions(cells).keys() >= {*ENDS}

    def lay_out(self, rows: list[GridRow], index: int, notices: Notices) -> Layout:
        """Assigns a field to each column. `rows` is the top of the table, with the header at `index`."""
        line, titles = rows[index]
        faults, word = self._faults, self._faults.column_word
        if len(titles) > MAX_COLUMNS:
            raise faults.fatal(f"has more than {MAX_COLUMNS:,} columns.", line)
        for above, cells in rows[:index]:
            notices.add("Skipped text above the header.", above, quote(" ".join(cells).strip()))
        columns: dict[str, TableColumn] = {}
        unknown, previous = [], ""
        on_card = self._card_headings(rows[index:], notices)
        for position, title in enumerate(map(str.strip, titles)):
            if not title or self._flags.ignores(title, notices) or normalize_name(title) in _OUTPUT_ONLY:
                continue
            heading = on_card.get(position) or self._heading(title)
            if heading is None:
                unknown.append(title)
                previous = ""
                continue
            if self._flags.heading(title):
                notices.use_flag("column", name_key(title))
            if self._ignores_places and heading.field.endswith("itude"):
                notices.use_flag("coordinates")
                continue
            if heading.field == "unit":
                if previous not in UNIT_OF:
                    faults.add('may be the unit of any column. Name it as in "price unit".', line, title)
                    continue
                heading = Heading(f"{previous}_unit")
            previous = previous if heading.field == "currency" else heading.field
            placed, rival = TableColumn(position, title, heading), columns.get(heading.key)
            if rival is None:
                columns[heading.key] = placed
            elif (
                rival.heading.weak != heading.weak
                or heading.field == "length"
                or (heading.weak and heading.field == "state")
            ):
                stays = heading.weak or not rival.heading.weak
                columns[heading.key], loser = (rival, placed) if stays else (placed, rival)
                report_skipped(loser.title, word, notices)
            else:
                faults.add(
                    FlagAdvice(
                        f"gives the {heading.field} twice, with {quote(rival.title)}. Remove one, or give "
                        "--ignore-column or --column HEADING=FIELD."
                    ),
                    line,
                    title,
                )
        taken = {column.heading.field for column in columns.values()}
        self._skip_or_refuse(unknown, taken, line, notices, bool(on_card))
        has_units = index + 1 < len(rows) and _take_units(rows[index + 1], columns, faults)
        numeric = [
            title.strip()
            for _, cells in rows[index + 1 :]
            for title, cell in zip(titles, cells, strict=False)
            if title.strip() in unknown and split_number(cell.strip())
        ]
        return Layout(rows[index], index + 1 + has_units, columns, numeric, self._kind, bool(on_card))

    def _card_headings(self, rows: list[GridRow], notices: Notices) -> dict[int, Heading]:
        """The known headings by position if the table is a rate card, or else none. The header is first."""
        if self._prices == "pro-rata" or self._kind is TableKind.POOLS:
            return {}
        known = {}
        for at, title in enumerate(map(str.strip, rows[0][1])):
            heading = self._flags.heading(title) or self._heading(title) or card_heading(title)
            if heading and not self._flags.ignores(title, notices):
                known[at] = title, self._heading(title) or heading
        known = {at: one for at, one in known.items() if fits(self._kind, one[1].field)}
        if self._prices == "card":
            notices.use_flag("prices")
        elif not any(
            makes_card(heading, [cells[at] for _, cells in rows[1:] if at < len(cells)])
            for at, (_, heading) in known.items()
        ):
            return {}
        return with_size_and_capacity(known)

    def _skip_or_refuse(
        self, unknown: list[str], taken: set[str], line: int, notices: Notices, is_card: bool
    ) -> None:
        faults = self._faults
        suspected = {"id"} if "interface" in taken else set()
        for title in unknown:
            if field := (is_card and suspected_card_field(title, taken)) or self._suspected(title, taken):
                suspected.add(field)
                faults.add(
                    FlagAdvice(
                        f"is not a known {faults.column_word}. Did you mean {quote(field)}? Rename it, or "
                        f"give --column {quote(f'{title}={field}')} or --ignore-column {quote(title)}."
                    ),
                    line,
                    title,
                )
            else:
                report_skipped(title, faults.column_word, notices)
        for name in _REQUIRED[self._kind]:
            if name not in taken | suspected:
                faults.add(
                    FlagAdvice(f"is missing. If it has another name, give --column NAME={name}."), line, name
                )

    def _suspected(self, title: str, taken: set[str]) -> str | None:
        if fits(self._kind, "vlans") and (field := suspected_port_field(title, taken)):
            return field
        has_links = self._kind in (TableKind.LINKS, TableKind.MIXED)
        if has_links and "buyers" not in taken and may_mean_buyers(title):
            return "buyers"
        return suspected_field(title, taken if has_links else taken | {*ENDS, "bidirectional", "id"})

    def _heading(self, title: str) -> Heading | None:
        heading = self._flags.heading(title) or heading_in(self._kind, title.strip())
        if heading and heading.field == "customers" and self._kind is TableKind.LINKS:
            return Heading("buyers")
        if heading and heading.field in CARD_FIELDS:
            return None
        return heading if heading and fits(self._kind, heading.field) else None


def find_header(grid: Grid, options: ReadOptions, faults: Faults, name: str = "") -> Header | None:
    """The header that has all that some kind of table needs. `name` is the sheet's, or the JSON list's."""
    links, widest = HeaderParser(options, faults), HeaderParser(options, faults, TableKind.MIXED)
    top = [cells for _, cells in islice(grid.rows(), MAX_TITLE_ROWS)]
    index = links.find(enumerate(top)) if any(map(links.names_ends, top)) else None
    ignored = {name_key(title) for title in (*options.ignore_column, *options.ignore_attribute)}
    # Two ends and no more may be a port's own cells, as with the nodes A and Z.
    is_sure = index is not None and links.score(top[index]) > 2
    for at in range(index if is_sure and index else 0, len(top)):
        titles = ["" if name_key(title) in ignored else title for title in top[at][:MAX_COLUMNS]]
        positions = widest.positions(titles)
        if len(positions) > 2 and "kind" in positions and _has_other_kinds(grid, at, positions, faults):
            return Header(TableKind.MIXED, at)
        if kind := TableKind.LINKS if at == index else kind_of_header(titles, positions, name):
            return Header(kind, at)
    return None


def guess_header(grid: Grid, options: ReadOptions, faults: Faults) -> Header | None:
    """The likeliest header of a table that lacks a column, so that the fault can name that column."""
    ports = HeaderParser(options, faults, TableKind.PORTS)
    for at, (_, cells) in enumerate(islice(grid.rows(), MAX_TITLE_ROWS)):
        fields = ports.positions(cells).keys()
        if fields >= {"bandwidth"} and fields & {"node", "vlans"} and fields.isdisjoint(ENDS):
            return Header(TableKind.PORTS, at)
        if len(cells) > 1 and names_pool(cells) and fields.isdisjoint(ENDS):
            return Header(TableKind.POOLS, at)
    index = HeaderParser(options, faults).find(grid.rows())
    return None if index is None else Header(TableKind.LINKS, index)


def _has_other_kinds(grid: Grid, index: int, positions: dict[str, int], faults: Faults) -> bool:
    """Whether some row is a pool or a port. A price list's link of the type "port" has two ends."""
    kind, destination = positions["kind"], positions.get("destination", MAX_COLUMNS)
    return any(
        kind < len(cells)
        and kind_of_row(cells[kind])
        and not "".join(cells[destination : destination + 1]).strip()
        for _, cells in grid.data_rows(index + 1, faults)
    )


def _take_units(row: GridRow, columns: dict[str, TableColumn], faults: Faults) -> bool:
    """If the row under the header holds units, adds them to the columns' headings and returns True."""
    line, cells = row
    below = {field: "".join(cells[at.position : at.position + 1]).strip() for field, at in columns.items()}
    # Only a row with no ends can be known by a price's unit, since "EUR" or "monthly" may be any cell's text.
    telling = ("bandwidth", "delay") if any(below.get(end) for end in ENDS) else UNIT_OF
    if any(character.isdigit() for cell in cells for character in cell) or not any(
        below.get(field) and UNIT_OF[field](below[field]) for field in telling
    ):
        return False
    for field, placed in columns.items():
        above = placed.heading.unit
        if below[field].casefold() in ("-", "\u2013", "\u2014", above.casefold()):
            continue
        unit = f"{above} {below[field]}".strip()
        if below[field] and (read := UNIT_OF.get(field)):
            if read(above) == read(below[field]):
                continue
            # A length is read only where a delay is missing, and its unit is checked then.
            if not read(unit) and field != "length":
                problem = f"{quote(below[field])} is not a unit that fits this heading. Mend it or remove it."
                faults.add(problem, line, placed.title)
        columns[field] = placed._replace(heading=placed.heading._replace(unit=unit))
    return True
