"""The cells of an xlsx workbook, streamed.

Spreadsheet libraries give an error cell or an uncomputed formula as empty, drop the currency or unit that a
number is shown with, or build the whole rectangle up to the farthest cell. Each would misread a price list.
"""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from xml.parsers import expat

from pathmarket.formats.faults import Faults
from pathmarket.formats.table import MAX_CACHED_CELLS, MAX_COLUMNS, Row
from pathmarket.formats.tables.grid import MAX_NESTING, Broken, number
from pathmarket.model.errors import quote

MAX_UNPACKED_BYTES = 2**30
# Real sheets pack about tenfold. Small ones may do better, and cost nothing.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 2**24
MAX_SHEET_ROWS = 2**20
MAX_SHEETS = 1_000
_CHUNK_BYTES = 2**18

_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError, LookupError)
_DATE_FORMATS = frozenset(map(str, (*range(14, 23), *range(27, 37), *range(50, 59))))
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([$€£¥])')
_MERGE = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})""")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
_UNCOMPUTED = Broken("is a formula with no saved value. Open the workbook in a spreadsheet, and save it.")

_Attributes = dict[str, str]


class Sheet(NamedTuple):
    name: str
    part: str
    hidden: bool


class _Style(NamedTuple):
    is_date: bool = False
    unit: str = ""


class Workbook:
    def __init__(self, data: bytes, faults: Faults) -> None:
        self._faults = faults
        self.hidden_rows: set[tuple[str, int]] = set()
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
            self._check_size(len(data))
            self._read_parts()
        except (*_DAMAGE, ValueError):
            raise self._damaged() from None

    def rows(self, sheet: Sheet) -> Iterator[Row]:
        """A cell that is merged downwards counts in each of its rows. Fills `hidden_rows` as it goes."""
        try:
            merges = self._merges(sheet.part)
            carried: dict[int, tuple[int, str]] = {}
            for line, cells in self._sheet_rows(sheet.part):
                for column, (last, cell) in list(carried.items()):
                    if line > last:
                        del carried[column]
                    else:
                        cells += [""] * (column + 1 - len(cells))
                        cells[column] = cell
                for column, last in merges.get(line, ()):
                    if column < len(cells):
                        carried[column] = last, cells[column]
                yield line, cells
        except (*_DAMAGE, ValueError):
            raise self._damaged() from None

    def _damaged(self) -> Exception:
        return self._faults.fatal("is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV.")

    def _check_size(self, packed: int) -> None:
        # zipfile gives no more than the size that an entry declares.
        unpacked = sum(entry.file_size for entry in self._zip.infolist())
        most = min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed))
        if unpacked > most:
            raise self._faults.fatal(
                f"unpacks to {unpacked // 2**20:,} MiB, and the limit for a workbook of its size is "
                f"{most // 2**20:,} MiB. Save the sheet as CSV."
            )
        if any(entry.compress_type not in (0, zipfile.ZIP_DEFLATED) for entry in self._zip.infolist()):
            raise self._damaged()

    def _read_parts(self) -> None:
        book = next((part for kind, part in self._links("").values() if kind == "officeDocument"), "")
        links = self._links(book)
        self.sheets: list[Sheet] = []
        self._epoch = datetime(1899, 12, 30, tzinfo=UTC)
        for _, tag, attributes in self._elements(book):
            if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self._epoch = datetime(1904, 1, 1, tzinfo=UTC)
            elif tag == "sheet":
                kind, part = links[{_local(key): value for key, value in attributes.items()}["id"]]
                if kind == "worksheet":
                    hidden = attributes.get("state", "visible") != "visible"
                    self.sheets.append(Sheet(attributes["name"], part, hidden))
        if len(self.sheets) > MAX_SHEETS:
            raise self._faults.fatal(f"has more than {MAX_SHEETS:,} sheets. Save the one with offers alone.")
        parts = dict(links.values())
        self._strings = self._read_strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._styles = self._read_styles(parts["styles"]) if "styles" in parts else {}

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for _, tag, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _read_strings(self, part: str) -> list[str]:
        strings: list[str] = []
        pieces: list[str] = []

        def close(parent: str, tag: str, text: str) -> None:
            if tag == "t" and parent != "rPh":
                pieces.append(text)
            elif tag == "si":
                strings.append(_unescape("".join(pieces)))
                pieces.clear()

        for _ in self._parse(part, lambda *_: None, close):
            pass
        return strings

    def _read_styles(self, part: str) -> dict[str, _Style]:
        formats = dict.fromkeys(_DATE_FORMATS, _Style(is_date=True))
        styles: dict[str, _Style] = {}
        for parent, tag, attributes in self._elements(part):
            if (parent, tag) == ("numFmts", "numFmt"):
                formats[attributes["numFmtId"]] = _style(attributes["formatCode"][:255])
            elif (parent, tag) == ("cellXfs", "xf"):
                styles[str(len(styles))] = formats.get(attributes.get("numFmtId", ""), _Style())
        return styles

    def _merges(self, part: str) -> dict[int, list[tuple[int, int]]]:
        """By first row, the column and last row of each range. They are listed after the cells."""
        ranges, tail = set(), b""
        with self._zip.open(part) as file:
            while chunk := file.read(_CHUNK_BYTES):
                ranges.update(_MERGE.findall(tail + chunk))
                tail = chunk[-64:]
        merges: dict[int, list[tuple[int, int]]] = {}
        for letters, first, last in sorted(ranges, key=lambda found: int(found[2])):
            merges.setdefault(int(first), []).append((_column(letters.decode()), int(last)))
        return merges

    def _sheet_rows(self, part: str) -> Iterator[Row]:
        ready: list[Row] = []
        cells: list[str] = []
        cell: _Attributes = {}
        line, column, value, formula, hidden = 0, -1, "", False, False
        saved = False

        def open_(parent: str, tag: str, attributes: _Attributes) -> None:
            nonlocal cell, cells, line, column, value, formula, saved, hidden
            if tag == "c":
                cell, value, formula, saved = attributes, "", False, False
                column = _column(cell["r"].rstrip("0123456789")) if "r" in cell else column + 1
            elif tag == "row" and parent == "sheetData":
                cells, column, line = [], -1, max(int(attributes.get("r", 0)), line + 1)
                hidden = attributes.get("hidden") in ("1", "true")
                if line > MAX_SHEET_ROWS:
                    raise self._faults.fatal(f"has more than {MAX_SHEET_ROWS:,} rows. Save it as CSV.", line)

        def close(parent: str, tag: str, text: str) -> None:
            nonlocal value, formula, saved
            if tag == "v" or (tag == "t" and parent != "rPh"):
                value, saved = value + text, True
            elif tag == "c":
                if value:
                    shown = self._cell(value, cell)
                # Only a formula that gives text can have an empty result.
                elif formula and not (saved and cell.get("t") == "str"):
                    shown = _UNCOMPUTED
                else:
                    return
                if column >= MAX_COLUMNS:
                    raise self._faults.fatal(f"has more than {MAX_COLUMNS:,} columns.", line)
                cells.extend([""] * (column + 1 - len(cells)))
                cells[column] = shown
            elif tag == "f":
                formula = True
            elif tag == "row" and parent == "sheetData" and any(map(str.strip, cells)):
                ready.append((line, cells))
                if hidden:
                    self.hidden_rows.add((part, line))

        for _ in self._parse(part, open_, close):
            yield from ready
            ready.clear()

    def _cell(self, value: str, attributes: _Attributes) -> str:
        kind = attributes.get("t", "n")
        if kind == "n":
            return _numeric(value, self._styles.get(attributes.get("s", "0")), self._epoch)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return "false" if value == "0" else "true"
        if kind == "e":
            return Broken(f"holds the error {quote(value)}. Mend its formula.")
        return _unescape(value)

    def _elements(self, part: str) -> Iterator[tuple[str, str, _Attributes]]:
        found: list[tuple[str, str, _Attributes]] = []
        for _ in self._parse(part, lambda *element: found.append(element), lambda *_: None):
            yield from found
            found.clear()

    def _parse(
        self,
        part: str,
        open_: Callable[[str, str, _Attributes], None],
        close: Callable[[str, str, str], None],
    ) -> Iterator[None]:
        """Calls back with each element's parent and tag, and pauses after every chunk."""
        path = [""]
        texts: list[str] = []

        def start(tag: str, attributes: _Attributes) -> None:
            if len(path) > MAX_NESTING:
                raise self._faults.fatal(f"is nested more than {MAX_NESTING} deep. Save it again as xlsx.")
            if ":" in tag:
                tag = _local(tag)
            open_(path[-1], tag, attributes)
            path.append(tag)
            texts.clear()

        def end(_: str) -> None:
            tag = path.pop()
            close(path[-1], tag, "".join(texts))
            texts.clear()

        def refuse(*_: object) -> None:
            raise self._faults.fatal("declares XML entities, which are not expanded. Save it again as xlsx.")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, refuse
        with self._zip.open(part) as file:
            while chunk := file.read(_CHUNK_BYTES):
                parser.Parse(chunk, False)
                yield
        parser.Parse(b"", True)
        yield


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


@lru_cache(MAX_COLUMNS)
def _column(letters: str) -> int:
    if not re.fullmatch(r"[A-Z]{1,3}", letters):
        raise ValueError(letters)
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _style(code: str) -> _Style:
    positive = code.partition(";")[0]
    pattern = _LITERAL.sub("", positive)
    if re.search(r"[dy]|h+:m", pattern, re.IGNORECASE):
        return _Style(is_date=True)
    # After a scaling comma or a condition, the words are not the unit of the stored number.
    if re.search(r"[0#],(?![0#])", pattern) or re.search(r"\[[<>=]", positive):
        return _Style()
    return _Style(unit="".join(map("".join, _LITERAL.findall(positive))).strip())


@lru_cache(MAX_CACHED_CELLS)
def _numeric(value: str, style: _Style | None, epoch: datetime) -> str:
    if style and style.is_date:
        try:
            return (
                (epoch + timedelta(seconds=round(float(value) * 86_400)))
                .strftime("%Y-%m-%d %H:%M:%S")
                .removesuffix(" 00:00:00")
            )
        except OverflowError:
            return Broken(f"is shown as a date, but holds {quote(value)}. Change the cell's format.")
    # A spreadsheet keeps 15 digits, and the rest is the noise of binary fractions.
    return number(value if value.isdigit() else f"{float(value):.15g}", style.unit if style else "")
