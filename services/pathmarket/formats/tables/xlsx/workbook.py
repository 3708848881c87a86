"""A workbook's sheets, and what their cells share: strings, number formats and the epoch of dates."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pathmarket.formats.diagnostics import Faults
from pathmarket.formats.tables.grid import (
    MAX_CACHED_CELLS,
    DateCell,
    ErrorCell,
    GridRow,
    GroupedCell,
    PercentCell,
    number_cell,
)
from pathmarket.formats.tables.xlsx.archive import Archive, XmlAttributes, local_name, refusing_damage
from pathmarket.formats.tables.xlsx.sheet import SheetReader, is_text
from pathmarket.model.errors import quote

MAX_SHEETS = 1_000

_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")


class Sheet(NamedTuple):
    name: str
    part: str
    hidden: bool


class Workbook:
    def __init__(self, data: bytes, faults: Faults) -> None:
        self._faults = faults
        # The hidden rows of each sheet, as far as it has been read.
        self.hidden_lines: dict[Sheet, set[int]] = defaultdict(set)
        with refusing_damage(faults):
            self._archive = Archive(data, faults)
            self._read_parts()

    def rows(self, sheet: Sheet) -> Iterator[GridRow]:
        reader = SheetReader(self._archive, sheet.part, self._cell, self.hidden_lines[sheet], self._faults)
        with refusing_damage(self._faults):
            yield from reader.rows()

    def _read_parts(self) -> None:
        book = next((part for kind, part in self._archive.links("").values() if kind == "officeDocument"), "")
        links = self._archive.links(book)
        self.sheets: list[Sheet] = []
        self._epoch = datetime(1899, 12, 30, tzinfo=UTC)
        for _, tag, attributes in self._archive.elements(book):
            if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self._epoch = datetime(1904, 1, 1, tzinfo=UTC)
            elif tag == "sheet":
                kind, part = links[{local_name(key): value for key, value in attributes.items()}["id"]]
                if kind == "worksheet":
                    hidden = attributes.get("state", "visible") != "visible"
                    self.sheets.append(Sheet(attributes["name"], part, hidden))
        if len(self.sheets) > MAX_SHEETS:
            raise self._faults.fatal(f"has more than {MAX_SHEETS:,} sheets. Save the one with offers alone.")
        parts = dict(links.values())
        self._strings = self._read_strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._styles = read_styles(self._archive, parts["styles"]) if "styles" in parts else {}

    def _read_strings(self, part: str) -> list[str]:
        strings: list[str] = []
        pieces: list[str] = []

        def close(parent: str, tag: str, text: str) -> None:
            if is_text(parent, tag):
                pieces.append(text)
            elif tag == "si":
                strings.append(_unescape("".join(pieces)))
                pieces.clear()

        for _ in self._archive.parse(part, lambda *_: None, close):
            pass
        return strings

    def _cell(self, value: str, attributes: XmlAttributes) -> str:
        kind = attributes.get("t", "n")
        if kind == "n":
            return numeric_cell(value, self._styles.get(attributes.get("s", "0")), self._epoch)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return "false" if value == "0" else "true"
        if kind == "e":
            return ErrorCell(f"holds the error {quote(value)}. Mend its formula.")
        return _unescape(value)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


# The ids of the built-in formats for dates, which a file uses without spelling them out.
_DATE_FORMATS = frozenset(map(str, (*range(14, 23), *range(27, 37), *range(50, 59))))
# Those with a thousands separator.
_GROUPED_FORMATS = frozenset(map(str, (3, 4, *range(37, 45))))
# Matches a number format's literal text, which it captures, and its colours, locales and padding.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([$€£¥])')


class NumberFormat(NamedTuple):
    is_date: bool = False
    unit: str = ""
    grouped: bool = False
    percent: bool = False


def read_styles(archive: Archive, part: str) -> dict[str, NumberFormat]:
    """The number format of each style, by the index that a cell gives in its `s` attribute."""
    formats = dict.fromkeys(_DATE_FORMATS, NumberFormat(is_date=True))
    formats |= dict.fromkeys(_GROUPED_FORMATS, NumberFormat(grouped=True))
    formats |= dict.fromkeys(("9", "10"), NumberFormat(percent=True))
    styles: dict[str, NumberFormat] = {}
    for parent, tag, attributes in archive.elements(part):
        if (parent, tag) == ("numFmts", "numFmt"):
            formats[attributes["numFmtId"]] = _style(attributes["formatCode"][:255])
        elif (parent, tag) == ("cellXfs", "xf"):
            styles[str(len(styles))] = formats.get(attributes.get("numFmtId", ""), NumberFormat())
    return styles


def _style(code: str) -> NumberFormat:
    positive = code.partition(";")[0]
    pattern = _LITERAL.sub("", positive)
    if re.search(r"[dy]|h+:m", pattern, re.IGNORECASE):
        return NumberFormat(is_date=True)
    # After a scaling comma or a condition, the words are not the unit of the stored number.
    if re.search(r"[0#],(?![0#])", pattern) or re.search(r"\[[<>=]", positive):
        return NumberFormat()
    unit = "".join(map("".join, _LITERAL.findall(positive))).strip()
    return NumberFormat(unit=unit, grouped="," in pattern, percent="%" in pattern)


@lru_cache(MAX_CACHED_CELLS)
def numeric_cell(value: str, style: NumberFormat | None, epoch: datetime) -> str:
    if style and style.is_date:
        try:
            return DateCell(
                (epoch + timedelta(seconds=round(float(value) * 86_400)))
                .strftime("%Y-%m-%d %H:%M:%S")
                .removesuffix(" 00:00:00")
            )
        except OverflowError:
            return ErrorCell(f"is shown as a date, but holds {quote(value)}. Change the cell's format.")
    if style and style.percent:
        return PercentCell(f"{float(value):.15g}")
    if style and style.grouped and not style.unit and value.isdigit() and len(value) > 3:
        return GroupedCell(value)
    # A spreadsheet keeps 15 digits, and the rest is the noise of binary fractions.
    return number_cell(value if value.isdigit() else f"{float(value):.15g}", style.unit if style else "")
