"""The one way to write CSV, so that no text can become a spreadsheet's formula."""

import csv
from collections.abc import Iterable
from decimal import Decimal
from typing import TextIO

from pathmarket.formats.cells import write_text

Cell = str | int | Decimal


def write_csv(file: TextIO, headings: Iterable[str], rows: Iterable[Iterable[Cell]]) -> None:
    """Every string is guarded as text. A number stays a number, even a negative one."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(write_text, headings))
    writer.writerows(map(_write_cell, row) for row in rows)


def _write_cell(cell: Cell) -> str | int:
    if isinstance(cell, str):
        return cell and write_text(cell)
    return cell if isinstance(cell, int) else f"{cell:f}"
