"""The cells that only a rate card has: terms, cancellation charges, and which directions a price covers."""

import json
import re
from collections.abc import Sequence

from google.protobuf.json_format import ParseDict, ParseError

from pathmarket import v1
from pathmarket.formats.diagnostics import FlagAdvice
from pathmarket.formats.quantities import at_most
from pathmarket.formats.tables.cards.headings import (
    MONTHLY,
    NO_FEE,
    NO_LIMIT,
    NOT_SOLD,
    SECONDS_IN,
    unit_of_term,
)
from pathmarket.formats.tables.column_headings import normalize_name
from pathmarket.formats.tables.grid import PercentCell
from pathmarket.formats.tables.header_row import TableColumn
from pathmarket.formats.tables.locale_inference import TableLocale
from pathmarket.formats.tables.numbers import split_number
from pathmarket.formats.units import words_of
from pathmarket.model.errors import quote
from pathmarket.model.limits import MAX_DURATION_S, MAX_RATE_ROWS
from pathmarket.model.pricing import BASIS_POINTS
from pathmarket.model.times import MONTH_S
from pathmarket.model.units import show_term

_OF_THE_REST = re.compile(
    r"(%|percent|pct)?( ?(of|the|remaining|remainder|rest|balance|outstanding|unexpired|minimum|term|contract"
    r"|value|mrcs?|monthly|recurring|charges|fees|months)\b)*"
)
_COVERS_BOTH = {
    **dict.fromkeys(("both", "bothways", "bothdirections", "duplex", "fullduplex", "circuit"), True),
    **dict.fromkeys(("each", "eachway", "eachdirection", "perdirection", "oneway", "simplex"), False),
}


def is_no_fee(cell: str) -> bool:
    return _is_one_of(cell, NO_FEE)


def is_no_limit(cell: str) -> bool:
    return _is_one_of(cell, NO_LIMIT)


def is_not_sold(cell: str) -> bool:
    return _is_one_of(cell, NOT_SOLD)


def _is_one_of(cell: str, words: frozenset[str]) -> bool:
    name = normalize_name(cell[:100])
    return name in words and bool(name or cell in ("-", "\u2013", "\u2014"))


def read_term(column: TableColumn, locale: TableLocale, cell: str) -> int:
    """Seconds from "12", "12 months", "3 years" or "MTM". Zero for none."""
    if is_no_limit(cell):
        return 0
    if re.fullmatch(MONTHLY, " ".join(words_of(cell[:100])).lower()):
        return MONTH_S
    written = split_number(cell)
    unit = unit_of_term(written.after if written else "") or column.heading.unit.lower()
    if not written or written.before or (unit and unit not in SECONDS_IN):
        raise _unreadable(cell, "a time such as 12 months, 3 years, 30 days or MTM")
    if not any(written.readings.values()):
        return 0
    if not unit:
        unit = "days" if column.heading.field == "notice" else "months"
        locale.note(f"Took bare numbers under {quote(column.title)} as {unit}.", cell)
    seconds = locale.value(written, cell, column) * SECONDS_IN[unit]
    if seconds.denominator != 1:
        raise ValueError(f"{quote(cell)} is not a whole number of seconds. Round it.")
    return at_most(seconds.numerator, MAX_DURATION_S, cell, show_term)


def read_share(column: TableColumn, locale: TableLocale, cell: str) -> int:
    """Basis points from "100%" or "50% of remaining"."""
    if is_no_fee(cell):
        return 0
    written = split_number(cell)
    rest = _OF_THE_REST.fullmatch(" ".join(words_of(written.after.lower()))) if written else None
    if not written or written.before or not rest or (rest[0] and not rest[1]):
        raise _unreadable(cell, "the share of the rest of the term that is still owed, such as 50%")
    percent = locale.value(written, cell, column)
    if isinstance(cell, PercentCell):
        percent *= 100
    elif percent and not rest[1] and not column.heading.unit:
        if not 1 < percent <= 100:
            raise ValueError(f"{quote(cell)} may be a share or an amount. Write a percentage, such as 50%.")
        locale.note(f"Took bare numbers under {quote(column.title)} as percentages.", cell)
    points = percent * BASIS_POINTS / 100
    if points.denominator != 1 or points > BASIS_POINTS:
        raise ValueError(f"{quote(cell)} must be from 0% to 100%, with at most two decimals.")
    return points.numerator


def read_covers_both(cell: str) -> bool:
    if (name := normalize_name(cell[:100])) not in _COVERS_BOTH:
        raise _unreadable(cell, '"both ways" or "each way"')
    return _COVERS_BOTH[name]


def read_api_card(cell: str) -> Sequence[v1.RateRow]:
    """A list of rows in JSON, as `offer list --json` prints it."""
    try:
        rows = json.loads(cell)
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise ParseError("It is no list of objects.")
        # One over the limit is enough to be refused.
        return [ParseDict(row, v1.RateRow()) for row in rows[: MAX_RATE_ROWS + 1]]
    except (ParseError, ValueError, RecursionError) as error:
        advice = "Write the API's rows, or one record for each row with keys such as MRC and Term."
        raise ValueError(f"is not a rate card: {quote(str(error).splitlines()[0])}. {advice}") from None


def _unreadable(cell: str, what: str) -> ValueError:
    return ValueError(FlagAdvice(f"cannot read {quote(cell)}. Write {what}, or give --ignore-column."))
