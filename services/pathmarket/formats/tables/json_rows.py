"""JSON and JSON Lines of offers, as rows under a header of every key."""

import json
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from typing import Any

from pathmarket import v1
from pathmarket.formats.canonical_csv import write_list, write_names, write_pools, write_text
from pathmarket.formats.diagnostics import Faults
from pathmarket.formats.tables.grid import (
    MAX_COLUMNS,
    MAX_NESTING,
    MAX_ROWS,
    ErrorCell,
    Grid,
    GridRow,
    ListCell,
    number_cell,
)
from pathmarket.formats.tables.table_kinds import TableKind, heading_in
from pathmarket.model.errors import quote


class JsonMembers(list[tuple[str, Any]]):
    """A JSON object's keys and values. Unlike a dict it keeps repeated keys, so they can be reported."""


# Keys under which an object may hold the list.
LISTS = ("offers", "rows", "records", "items", "data", "circuits", "prices")
# Keys under which it may hold further lists, each a table with its own keys.
OTHER_LISTS = ("pools", "ports", "links")

# The API writes this out for a link, and it says no more than no kind at all.
_LINK_KIND = "kind", "OFFER_KIND_UNSPECIFIED"
_SPACE = re.compile(r"[ \t\r\n]*")
_TWICE = ErrorCell("appears twice in this object.")
_NOT_ONE_VALUE = ErrorCell("holds a list of objects or lists. Write one value.")
_NOT_TEXT = ErrorCell("holds half of a surrogate pair, which is not text.")


_DECODER = json.JSONDecoder(
    object_pairs_hook=JsonMembers, parse_float=number_cell, parse_int=str, parse_constant=str
)


class JsonRecords:
    """Finds each object with its line: in a list, in a list under a key, or one after another."""

    def __init__(self, text: str, faults: Faults, max_rows: int = MAX_ROWS) -> None:
        self._text, self._faults, self._max_rows = text, faults, max_rows
        # Set by `grid`: the number of lists, and the line, key and value of each member beside a list.
        self.lists = 0
        self.beside: list[tuple[int, str, Any]] = []
        # The key and the offset of each of the OTHER_LISTS.
        self._other_lists: dict[str, int] = {}
        # The offset up to which lines have been counted, and the line there. The offset never goes back.
        self._counted, self._lines = 0, 1

    def grid(self) -> Grid | None:
        """The objects as a table, or None if there are none."""
        return self._grid(self._values())

    def other_grids(self) -> Iterator[tuple[str, Grid]]:
        """Each of the OTHER_LISTS that `grid` came across, by its key."""
        for key, at in self._other_lists.items():
            reader = JsonRecords(self._text, self._faults, self._max_rows)
            if grid := reader._grid(reader._items(at)):
                yield key, grid

    def _grid(self, objects: Iterable[tuple[int, Any]]) -> Grid | None:
        position_of: dict[str, int] = {}
        # Records are sparse, so that one object with many keys does not widen all the others.
        records: list[tuple[int, tuple[int, ...], tuple[str, ...]]] = []
        # Equal values, and equal sets of keys, share their memory.
        shared: dict[Any, Any] = {}
        for line, value in objects:
            if not isinstance(value, JsonMembers):
                raise self._faults.fatal('is not an object. Write each offer as {"source": ...}.', line)
            cells: dict[str, str] = {}
            self._flatten(value, "", cells, line, 1)
            positions = tuple(position_of.setdefault(key, len(position_of)) for key in cells)
            if len(position_of) > MAX_COLUMNS:
                raise self._faults.fatal(f"has more than {MAX_COLUMNS:,} different keys.", line)
            if len(records) >= self._max_rows:
                raise self._faults.fatal(f"the file has more than {self._max_rows:,} offers. Split it.", line)
            values = tuple(map(shared.setdefault, cells.values(), cells.values()))
            records.append((line, shared.setdefault(positions, positions), values))

        def rows() -> Iterator[GridRow]:
            yield records[0][0], list(position_of)
            for line, positions, values in records:
                row = [""] * len(position_of)
                for position, cell in zip(positions, values, strict=True):
                    row[position] = cell
                yield line, row

        return Grid(rows, may_have_notes=False) if records else None

    def _flatten(
        self, members: JsonMembers, prefix: str, cells: dict[str, str], line: int, depth: int
    ) -> None:
        if depth > MAX_NESTING:
            raise self._too_deep(line)
        for name, value in members:
            key = prefix + name
            if isinstance(value, JsonMembers):
                self._flatten(value, f"{key}.", cells, line, depth + 1)
            elif key in cells:
                cells[key] = _TWICE
            elif value is not None and value != [] and (key, value) != _LINK_KIND:
                cells[key] = _list_cell(key, value) if isinstance(value, list) else _cell(value)

    def _values(self) -> Iterator[tuple[int, Any]]:
        at = first = self._skip(0)
        while at < len(self._text):
            if self._text[at] == "[":
                at = yield from self._items(at)
            elif at == first and self._text[at] == "{":
                at = yield from self._object(at)
            else:
                # Decoding a value whole is quicker, and most values after the first are single offers.
                value, end = self._decode(at)
                if isinstance(value, JsonMembers) and any(map(_is_list, value)):
                    yield from self._object(at)
                else:
                    yield self._line(at), value
                at = end

    def _object(self, start: int) -> Generator[tuple[int, Any], None, int]:
        """Reads an object key by key, so that a list inside is streamed and each item gets its line."""
        first_line, listed = self._line(start), False
        others, other_lists, at = [], {}, self._skip(start + 1)
        while not self._text.startswith("}", at):
            line = self._line(at)
            key, at = self._decode(at)
            at = self._expect(":", at)
            if not listed and str(key).lower() in LISTS and self._text.startswith("[", at):
                listed = True
                at = yield from self._items(at)
            else:
                value, end = self._decode(at)
                others.append((line, str(key), value))
                if str(key).lower() in OTHER_LISTS and _holds_objects(value):
                    if key in other_lists:
                        raise self._faults.fatal(f"has two lists named {quote(key)}. Join them.", line)
                    other_lists[key] = at
                at = end
            if not self._text.startswith("}", at):
                at = self._expect(",", at)
        # A single offer may list its pools too, but has an end.
        has_end = any(_field(key) == "source" for _, key, _ in others)
        if listed or (not has_end and any(key.lower() != "links" for key in other_lists)):
            self.beside += others
            self._other_lists = other_lists | self._other_lists
        else:
            yield first_line, self._decode(start)[0]
        return self._skip(at + 1)

    def _items(self, at: int) -> Generator[tuple[int, Any], None, int]:
        self.lists += 1
        at = self._skip(at + 1)
        while not self._text.startswith("]", at):
            line = self._line(at)
            value, at = self._decode(at)
            yield line, value
            if not self._text.startswith("]", at):
                at = self._expect(",", at)
        return self._skip(at + 1)

    def _decode(self, at: int) -> tuple[Any, int]:
        try:
            value, end = _DECODER.raw_decode(self._text, at)
        except json.JSONDecodeError as error:
            raise self._not_json(error.msg.removesuffix(" at"), error.pos) from None
        except RecursionError:
            raise self._too_deep(self._line(at)) from None
        return value, self._skip(end)

    def _expect(self, sign: str, at: int) -> int:
        if not self._text.startswith(sign, at):
            raise self._not_json(f"Expecting {quote(sign)}", at)
        return self._skip(at + 1)

    def _skip(self, at: int) -> int:
        space = _SPACE.match(self._text, at)
        return space.end() if space else at

    def _line(self, at: int) -> int:
        self._lines += self._text.count("\n", self._counted, at)
        self._counted = at
        return self._lines

    def _not_json(self, cause: str, at: int) -> Exception:
        place = at - self._text.rfind("\n", 0, at)
        cause = cause if at < len(self._text) else "The file ends too soon"
        if self._text.startswith(("//", "/*", "#", "```"), at):
            cause = "Remove comments and code fences"
        line = 1 + self._text.count("\n", 0, at)
        return self._faults.fatal(f"is not JSON at character {place}. {cause}.", line)

    def _too_deep(self, line: int) -> Exception:
        return self._faults.fatal(f"is nested more than {MAX_NESTING} deep. Write flat objects.", line)


def _is_list(member: tuple[str, Any]) -> bool:
    key, value = member
    return type(value) is list and key.lower() in LISTS


def _holds_objects(value: Any) -> bool:
    return type(value) is list and bool(value) and all(isinstance(item, JsonMembers) for item in value)


def _field(key: str) -> str:
    heading = heading_in(TableKind.MIXED, key)
    return heading.field if heading else ""


def _list_cell(key: str, items: list[Any]) -> str:
    """A list of names keeps its commas, and a link's pools may be objects, as in the API."""
    if key in ("rate_card", "rateCard") and _holds_objects(items):
        return json.dumps([dict(item) for item in items])
    field = _field(key)
    if field in ("pools", "buyers", "customers") and all(isinstance(item, str) for item in items):
        return _cell(write_names(items))
    if field == "pools" and _holds_objects(items):
        uses = [{key.replace("poolId", "pool_id"): value for key, value in item} for item in items]
        # The message refuses an unknown key, a wrong type and half a surrogate pair.
        with suppress(TypeError, ValueError):
            return _cell(write_pools([v1.PoolUse(**use) for use in uses]))
    return _cell(items)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        if not all(isinstance(item, str) for item in value):
            return _NOT_ONE_VALUE
        cell = _cell(write_list(value))
        return ListCell(cell) if len(value) > 1 and cell is not _NOT_TEXT else cell
    text: str = value
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        return _NOT_TEXT
    # Reading a cell takes away the apostrophe that guards a formula, and JSON has no such guard.
    return write_text(text) if "'" in text else text
