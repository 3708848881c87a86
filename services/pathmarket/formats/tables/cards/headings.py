"""The headings of a rate card, and whether a table is one."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from pathmarket.formats.tables.column_headings import (
    MAX_HEADING_CHARS,
    Heading,
    normalize_name,
    parse_heading,
    split_words,
)
from pathmarket.formats.tables.numbers import split_number
from pathmarket.formats.units import price_unit, rate_unit
from pathmarket.model.times import HOUR_S, MONTH_S

# The words that name each field. Longer spellings come first, and the rest of a heading must be a unit.
_SPELLINGS = {
    "cancellation_charge": r"early (termination|cancellation|exit)|cancell?ation|termination (?=fee|charge|"
    r"liability|penalty)|et[fcl]",
    "notice": r"((cancell?ation|termination) )?notice",
    "max_term": r"max(imum)? (contract )?(term|duration|period)",
    "min_term": r"((min|minimum|initial|contract|service|commitment) )*term|commitment|(min|minimum|contract)"
    r" (contract )?(length|duration|period|(?=months|years))",
    "setup_fee": r"nrc|otc|set ?up|install(ation)?|one (off|time)|non ?recurring|(activation|connection) "
    r"(?=fee|charge)",
    "size": r"((circuit|service) )?size",
    "bandwidth": r"(route|total|available|max|maximum) capacity",
}
_FILLERS = re.compile(
    r"\b(fees?|charges?|costs?|price|penalty|liability|period|length|nrc|etf|in|of|set|up|setup|install\w*)\b"
)
_EXACT = {
    "rowprice": "row_price",
    "priceperiod": "price_period",
    "pricecovers": "price_covers",
    "ratecard": "rate_card",
}
CARD_FIELDS = (*(field for field in _SPELLINGS if field != "bandwidth"), *_EXACT.values())
_USUAL = {
    "min_term": ("term", "minimumterm", "contractterm", "termmonths"),
    "setup_fee": ("setupfee", "installation", "installfee"),
    "cancellation_charge": ("earlytermination", "earlyterminationfee", "cancellationcharge"),
    "notice": ("noticeperiod",),
}

SECONDS_IN = {
    name: size
    for size, names in (
        (1, "s sec second seconds"),
        (60, "min mins minute minutes"),
        (HOUR_S, "h hr hrs hour hours"),
        (24 * HOUR_S, "d day days"),
        (168 * HOUR_S, "w wk wks week weeks"),
        (MONTH_S, "m mo mos mon mth mths month months"),
        (12 * MONTH_S, "y yr yrs year years"),
    )
    for name in names.split()
}
_MONTH_TO_MONTH = r"mtm|m2m|m t m|month to month"
MONTHLY = f"{_MONTH_TO_MONTH}|monthly"
# Words in place of a number. They are normalised, so a lone dash is the empty name.
_NOTHING = frozenset({"", "na", "no", "none", "nil"})
NO_FEE = _NOTHING | {"free", "waived", "included"}
NO_LIMIT = _NOTHING | {"any", "open", "unlimited", "nominimum", "noterm", "ondemand", "prorata"}
NOT_SOLD = _NOTHING | {"poa", "icb", "onrequest", "tbd"}
_TERM_IN_HEADING = re.compile(
    rf"(?i)\b(?:([1-9][0-9]{{0,2}}) ?(m|mos?|mths?|months?|y|yrs?|years?)?|{_MONTH_TO_MONTH})\b( term\b)?"
)
_BOTH_WAYS = re.compile(r"(?i)\b((full )?duplex|(for )?both (ways|directions)|bidirectional)\b")


def card_heading(title: str) -> Heading | None:
    """What a title means in a rate card, if that is more than it means in any price list."""
    if len(title) > MAX_HEADING_CHARS:
        return None
    if field := _EXACT.get(normalize_name(title)):
        return Heading(field)
    if normalize_name(title) in ("client", "clients", "clientname"):
        return Heading("buyers", weak=True)
    text = " ".join(split_words(re.sub(r"(?i)(?<=[mn]rc)(?=[0-9])", " ", title)))
    text, both_ways = _BOTH_WAYS.subn("", text)
    term_s = 0
    if term := _TERM_IN_HEADING.search(text):
        term_s = int(term[1] or 1) * SECONDS_IN[(term[2] or "m").lower()]
        text = text.replace(term[0], "", 1)
    if not term and not both_ways:
        return _term_heading(text)
    heading = _term_heading(text.strip()) or parse_heading(text.strip())
    # "Price 2" is a second price, while "MRC 12" is that of twelve months.
    has_no_unit = term and term[1] and not term[2] and not re.search("(?i)[mn]rc", text)
    if not heading or heading.field not in ("price", "setup_fee") or has_no_unit:
        return None
    return heading._replace(term_s=term_s, both_ways=bool(both_ways))


def _term_heading(text: str) -> Heading | None:
    for field, spelling in _SPELLINGS.items():
        if not (match := re.match(rf"(?i)(?:{spelling})(?:\b|(?<= ))", text)):
            continue
        unit = " ".join(word for word in text[match.end() :].split() if not _FILLERS.fullmatch(word.lower()))
        if not unit or _is_unit(field, unit):
            return Heading(field, unit)
    return None


def _is_unit(field: str, unit: str) -> bool:
    if field == "setup_fee":
        money = price_unit(unit)
        return bool(money and not money.hours and not money.rate)
    if field == "cancellation_charge":
        return bool(re.fullmatch(r"(?i)(%|percent|pct)( remaining)?( term| mrc)?", unit))
    return bool(rate_unit(unit)) if field in ("size", "bandwidth") else unit.lower() in SECONDS_IN


def makes_card(heading: Heading, cells: Collection[str]) -> bool:
    """Whether a column shows the table to be a rate card. `cells` are its first ones.

    Any price list may have a "Size" or a "Notice". Its "Term" may hold prose, and its "Install" a date.
    """
    if heading.field in ("min_term", "max_term", "setup_fee", "cancellation_charge"):
        return not cells or any(_may_be(heading.field, cell.strip()) for cell in cells)
    return heading.field in _EXACT.values() or bool(heading.term_s) or heading.both_ways


def _may_be(field: str, cell: str) -> bool:
    if not (written := split_number(cell)):
        name = " ".join(split_words(cell[:MAX_HEADING_CHARS])).lower()
        return normalize_name(name) in NO_FEE | NO_LIMIT or bool(re.fullmatch(MONTHLY, name))
    if field == "setup_fee":
        return _is_unit(field, f"{written.before} {written.after}")
    return field == "cancellation_charge" or unit_of_term(written.after) in ("", *SECONDS_IN)


def unit_of_term(words: str) -> str:
    return " ".join(word for word in split_words(words.lower()) if word not in ("term", "+"))


def with_size_and_capacity(headings: Mapping[int, tuple[str, Heading]]) -> dict[int, Heading]:
    """By position. Beside a capacity, a card's other rate is the size. A size alone is its bandwidth."""
    found = {at: heading for at, (_, heading) in headings.items()}
    rates = [at for at, heading in found.items() if heading.field in ("bandwidth", "size")]
    sizes = [at for at in rates if "capacity" not in headings[at][0].lower()]
    if len(rates) == 1:
        found[rates[0]] = found[rates[0]]._replace(field="bandwidth")
    elif len(rates) == 2 and len(sizes) == 1 and all(found[at].field == "bandwidth" for at in rates):
        found[sizes[0]] = found[sizes[0]]._replace(field="size", weak=False)
    return found


def suspected_card_field(title: str, taken: Collection[str]) -> str | None:
    """The term of a card that an unknown heading may have been meant for."""
    # Skipping such a column would put a customer's prices on the public card.
    if "buyers" not in taken and re.search(r"(?i)\b(customer|client|buyer|tenant|partner|account)", title):
        return "buyers"
    fields = {name: field for field, names in _USUAL.items() if field not in taken for name in names}
    near = get_close_matches(normalize_name(title[:MAX_HEADING_CHARS]), fields, 1, 0.75)
    return fields[near[0]] if near else None
