"""What a number's format makes of it: a date, or an amount with a unit or currency."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pathmarket.formats.tables.grid import MAX_CACHED_CELLS, Broken, number
from pathmarket.formats.tables.xlsx.archive import Archive
from pathmarket.model.errors import quote

# The ids of the built-in formats for dates, which a file uses without spelling them out.
_DATE_FORMATS = frozenset(map(str, (*range(14, 23), *range(27, 37), *range(50, 59))))
# What a format shows beside the digits, in the groups; and its colours, locales and padding.
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([$€£¥])')


class Style(NamedTuple):
    is_date: bool = False
    unit: str = ""


def read_styles(archive: Archive, part: str) -> dict[str, Style]:
    """By the number that cells refer to them with."""
    formats = dict.fromkeys(_DATE_FORMATS, Style(is_date=True))
    styles: dict[str, Style] = {}
    for parent, tag, attributes in archive.elements(part):
        if (parent, tag) == ("numFmts", "numFmt"):
            formats[attributes["numFmtId"]] = _style(attributes["formatCode"][:255])
        elif (parent, tag) == ("cellXfs", "xf"):
            styles[str(len(styles))] = formats.get(attributes.get("numFmtId", ""), Style())
    return styles


def _style(code: str) -> Style:
    positive = code.partition(";")[0]
    pattern = _LITERAL.sub("", positive)
    if re.search(r"[dy]|h+:m", pattern, re.IGNORECASE):
        return Style(is_date=True)
    # After a scaling comma or a condition, the words are not the unit of the stored number.
    if re.search(r"[0#],(?![0#])", pattern) or re.search(r"\[[<>=]", positive):
        return Style()
    return Style(unit="".join(map("".join, _LITERAL.findall(positive))).strip())


@lru_cache(MAX_CACHED_CELLS)
def numeric_cell(value: str, style: Style | None, epoch: datetime) -> str:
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
