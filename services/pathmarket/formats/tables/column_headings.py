"""Recognises a column's heading: which field of an offer it names, and in what unit."""

import re
import unicodedata
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from pathmarket.formats.units import delay_unit, length_unit, price_unit, rate_unit, words_of

MAX_HEADING_CHARS = 100
ENDS = ("source", "destination")
QUANTITIES = ("bandwidth", "delay", "price")
TIMES = ("start", "end")

_END_NAMES = {
    "source": "source, src, from, origin, a, a end, end a, a side, side a, termination a",
    "destination": "destination, dst, dest, to, target, z, b, z end, b end, end z, end b, z side, b side, "
    "side z, side b, termination z",
}
_PLACES = ("node", "site", "city", "pop", "location", "loc", "point", "name")
_AXES = {"latitude": "latitude, lat", "longitude": "longitude, lon, lng, long"}
_NAMES = {
    "id": "id, offer id, circuit id, link id, service id, circuit ref, circuit number, circuit no",
    "provider": "provider, provider name, carrier, vendor, supplier, seller",
    "start": "start, start time, start date, starts, begin, valid from, available from, effective from, "
    "effective date, from date, date from, valid start",
    "end": "end, end time, end date, ends, valid to, valid until, valid till, available until, available to, "
    "effective to, until, expires, expiry, expiry date, expiration, expiration date, to date, date to",
    "bidirectional": "bidirectional, bidir, bidi, duplex, full duplex, two way, both ways, both directions, "
    "direction, directionality",
    "risk_groups": "risk groups, risk group, srlg, srlgs, shared risk groups, shared risk link groups",
    "currency": "currency, ccy",
    "unit": "unit, units, uom",
    "timezone": "timezone, tz",
    "state": "state, status",
}
# Weak headings, which name the field only if no other column does.
_WEAK = {
    "id": "circuit, ref, reference, offer, sku",
    "provider": "operator",
    "state": "link status, link state, circuit status, operational status",
}
_KEY_WORDS = {
    "bandwidth": ("bandwidth", "capacity", "speed", "bw", "bitrate", "throughput", "rate"),
    "delay": ("delay", "latency", "rtt", "rtd", "owd"),
    "price": ("price", "cost", "fee", "charge", "tariff", "mrc", "rate"),
}
_QUALIFIERS = {
    "bandwidth": {"link", "circuit", "port", "line", "data", "bit", "commit", "committed"},
    "delay": {"link", "one", "way", "oneway", "round", "trip", "roundtrip", "time", "propagation"},
    "price": {"unit", "list", "recurring"},
}
UNIT_OF = {"bandwidth": rate_unit, "delay": delay_unit, "price": price_unit, "length": length_unit}
_LENGTH_WORDS = frozenset({"length", "distance", "dist"})
_LENGTH_QUALIFIERS = frozenset({"link", "route", "fibre", "fiber", "cable", "span"})
_ONE_OFF = re.compile(r"\b(nrc|otc|setup|set up|install\w*|one off|one time|non recurring)\b")


class Heading(NamedTuple):
    field: str
    # A quantity's unit, or the zone or pattern of a time.
    unit: str = ""
    round_trip: bool = False
    weak: bool = False
    # On a rate card: the term that a price or a fee is for, and whether the price covers both directions.
    term_s: int = 0
    both_ways: bool = False

    @property
    def key(self) -> str:
        """What no two columns of a table may share."""
        return f"{self.field}@{self.term_s}" if self.term_s else self.field


def normalize_name(text: str) -> str:
    """Letters and digits only, so that "A-End" and "a_end" are one name."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _known() -> dict[str, Heading]:
    known = {name: Heading(field) for field, names in _NAMES.items() for name in names.split(",")}
    known |= {name: Heading(field, weak=True) for field, names in _WEAK.items() for name in names.split(",")}
    for end, names in _END_NAMES.items():
        for name in names.split(","):
            for spelling in name, *(name + place for place in _PLACES), *(place + name for place in _PLACES):
                known[spelling] = Heading(end)
                for axis, words in _AXES.items():
                    for word in words.split(","):
                        known[spelling + word] = known[word + spelling] = Heading(f"{end}_{axis}")
    for field, key_words in _KEY_WORDS.items():
        known |= {word + unit: Heading(f"{field}_unit") for word in key_words for unit in ("unit", "units")}
    return {normalize_name(name): heading for name, heading in known.items()}


_KNOWN = _known()
FIELDS = ("id", "provider", *ENDS, *QUANTITIES, *TIMES, "bidirectional", "risk_groups")


@lru_cache(4_096)
def parse_heading(text: str) -> Heading | None:
    if len(text) > MAX_HEADING_CHARS:
        return None
    if known := _KNOWN.get(normalize_name(text)):
        return known
    if noted := re.fullmatch(r"(?is)(.+?)[\s_]*(?:[(\[](.*)[)\]]|(utc|gmt))\W*", text):
        known = _KNOWN.get(normalize_name(noted[1]))
        if known and not known.field.endswith("unit"):
            return known._replace(unit=noted[2] or noted[3] or "")
    words = split_words(text)
    folded = [word.casefold() for word in words]
    for field, key_words in _KEY_WORDS.items():
        # MRC is a unit too: it says "monthly".
        dropped = {*key_words, *_QUALIFIERS[field]} - {"mrc"}
        unit = " ".join(word for word in words if word.casefold() not in dropped)
        round_trip = field == "delay" and not {"rtt", "rtd", "trip", "roundtrip"}.isdisjoint(folded)
        named = round_trip or not {*key_words}.isdisjoint(folded)
        # An inventory may give both a port's speed and the rate committed on it.
        weak = round_trip or not {"commit", "committed"}.isdisjoint(folded)
        if not unit:
            if named and folded != ["rate"]:
                return Heading(field, "", round_trip, weak)
        elif UNIT_OF[field](unit) and (named or _is_whole_unit(field, unit)):
            return Heading(field, unit, round_trip, weak)
    unit = " ".join(word for word in folded if word not in _LENGTH_WORDS | _LENGTH_QUALIFIERS)
    named = not _LENGTH_WORDS.isdisjoint(folded)
    if (length_unit(unit) and (named or len(unit) > 2 or unit == "km")) or (named and not unit):
        return Heading("length", unit)
    return None


def suspected_field(text: str, taken: set[str]) -> str | None:
    """The field that an unknown heading may have been meant for. Such a column is not skipped."""
    text = text[:MAX_HEADING_CHARS]
    words = split_words(text)
    folded = [word.casefold() for word in words]
    if _ONE_OFF.search(" ".join(folded)):
        return None
    for field, key_words in _KEY_WORDS.items():
        near = any(get_close_matches(word, key_words, 1, 0.8) for word in folded if word != "date")
        if near and (field not in taken or any(len(word) > 1 and _has_unit(field, word) for word in words)):
            return field
    free = [name for name, known in _KNOWN.items() if known.field not in taken and not known.weak]
    for attempt in normalize_name(text), normalize_name(re.split(r"[(\[]", text)[0]):
        for name in get_close_matches(attempt, free, 3, 0.8):
            field = _KNOWN[name].field
            # "Circuit owner" is near "circuit number", but only by the word that they share.
            if field == "id" and not get_close_matches(attempt, [name], 1, 0.88):
                continue
            if field in FIELDS or field.endswith("itude"):
                return field
    for field in *ENDS, *TIMES, "bidirectional":
        if field not in taken and field in folded and not {"a", "b", "z"} & {*folded}:
            return field
    return None


def split_words(text: str) -> list[str]:
    return words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z](?!it))", " ", text))


def _is_whole_unit(field: str, unit: str) -> bool:
    """Whether a heading that is only a unit, such as "Gbps" or "$/Mbps/month", names the field."""
    if field == "price":
        parts = price_unit(unit)
        return bool(parts and parts.hours and (parts.currencies or parts.rate))
    return field == "bandwidth" and len(unit) > 3


def _has_unit(field: str, word: str) -> bool:
    return any(price_unit(word) or ()) if field == "price" else bool(UNIT_OF[field](word))
