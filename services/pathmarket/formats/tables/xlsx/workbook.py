"""A workbook's sheets, and what their cells share: strings, styles and the first day of the calendar."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from pathmarket.formats.faults import Faults
from pathmarket.formats.tables.grid import Broken, Row
from pathmarket.formats.tables.xlsx.archive import Archive, Attributes, local_name, refusing_damage
from pathmarket.formats.tables.xlsx.sheet import SheetReader, is_text
from pathmarket.formats.tables.xlsx.styles import numeric_cell, read_styles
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
        # As far as each sheet has been read.
        self.hidden_lines: dict[Sheet, set[int]] = defaultdict(set)
        with refusing_damage(faults):
            self._archive = Archive(data, faults)
            self._read_parts()

    def rows(self, sheet: Sheet) -> Iterator[Row]:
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

    def _cell(self, value: str, attributes: Attributes) -> str:
        kind = attributes.get("t", "n")
        if kind == "n":
            return numeric_cell(value, self._styles.get(attributes.get("s", "0")), self._epoch)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return "false" if value == "0" else "true"
        if kind == "e":
            return Broken(f"holds the error {quote(value)}. Mend its formula.")
        return _unescape(value)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text
