"""The unit of a bandwidth, a delay or a price, wherever it stands: in a heading, a cell or a flag."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from pathmarket.formats.geography import KM_PER_UNIT
from pathmarket.model.times import HOUR_S, MONTH_S

HOURS_PER_MONTH = MONTH_S // HOUR_S
PER_VOLUME = "Prices per volume were turned into prices for a full link: one Gbps-hour carries 450 GB."
PER_LINK = "Divided prices for a whole link by its bandwidth. Each direction in use is charged so."
HALVED = "Halved round-trip times, as an offer's delay is one way."

_WORD = re.compile(r"[^\W_]+|[^\w\s]")
_PUNCTUATION = frozenset("()[]{}/-\u2013.,:;*·\u00d7")
_FILLERS = frozenset({"in", "per", "a", "an", "and", "each"})
_RATE = re.compile(
    r"(k|m|g|t|kilo|mega|giga?|tera)?(bps|bs|bits?|bitss?|b|be|e|bytes?|bytess)?(?:s|sec|second)??",
    re.IGNORECASE,
)
_KBPS = {"": Fraction(1, 1000), **{prefix: Fraction(1000**power) for power, prefix in enumerate("kmgt")}}


def _table(sizes: dict[str, int | Fraction]) -> dict[str, Fraction]:
    return {name: Fraction(size) for names, size in sizes.items() for name in names.split()}


_MICROSECONDS = _table(
    {
        "ns nanoseconds": Fraction(1, 1000),
        "us \u03bcs usec \u03bcsec micros microsecond microseconds": 1,
        "ms msec msecs millis millisecond milliseconds": 10**3,
        "s sec secs second seconds": 10**6,
    }
)
_HOURS = _table(
    {
        "h hr hrs hour hours hourly": 1,
        "d day daily": 24,
        "wk week weekly": 168,
        "mo mon mth month months monthly mrc": HOURS_PER_MONTH,
        "yr year yearly annual annum": 12 * HOURS_PER_MONTH,
    }
)
_KILOMETRES = _table(
    {
        "m metre metres meter meters": KM_PER_UNIT["m"],
        "km kms kilometre kilometres kilometer kilometers": 1,
        "mi mile miles": KM_PER_UNIT["mi"],
    }
)
_MICROS = _table({"micros": 1, "cent cents ct ¢": 10**4})
_WHOLE_LINK = frozenset({"link", "circuit", "flat", "wave", "wavelength", "port"})
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN BRL ARS CLP COP"
_CODES = (
    f"{_DOLLARS} EUR GBP CHF JPY CNY INR KRW SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH TRY ILS ZAR "
    "AED SAR THB MYR IDR PHP VND NGN KES EGP"
)
# What each sign or word may stand for.
_CURRENCIES = {
    name: frozenset(codes.split())
    for names, codes in {
        **{code.lower(): code for code in _CODES.split()},
        "$ dollar dollars": _DOLLARS,
        "€ euro euros": "EUR",
        "£": "GBP",
        "¥": "JPY CNY",
        "₹": "INR",
        "kr": "SEK NOK DKK ISK",
        "fr": "CHF",
        "zł": "PLN",
        "kč": "CZK",
    }.items()
    for name in names.split()
}
_DOLLAR_CODES = {"US": "USD", "C": "CAD", "CA": "CAD", "A": "AUD", "AU": "AUD", "HK": "HKD", "R": "BRL"}


class RateUnit(NamedTuple):
    """`kbps` is the unit's size if it counts bits. With `maybe_bytes`, it may be eight times that."""

    kbps: Fraction
    maybe_bytes: bool
    # Bytes with no "per second", as in GB.
    maybe_volume: bool = False


class PriceUnit(NamedTuple):
    """What a price is for, and in what money. A part is None if the text does not state it."""

    rate: RateUnit | None = None
    whole_link: bool | None = None
    hours: Fraction | None = None
    micros: Fraction | None = None
    currencies: frozenset[str] | None = None

    def completed_by(self, other: "PriceUnit") -> "PriceUnit":
        """This unit, with the parts that it lacks taken from `other`."""
        basis = other if self.whole_link is None else self
        return PriceUnit(
            basis.rate,
            basis.whole_link,
            self.hours or other.hours,
            self.micros or other.micros,
            self.currencies or other.currencies,
        )

    def as_volume(self) -> "PriceUnit | None":
        """A unit such as GB, with no period, restated as what carries that much: 8 Gbps for a second."""
        if self.hours or not (self.rate and self.rate.maybe_volume):
            return None
        return self._replace(rate=RateUnit(8 * self.rate.kbps, False), hours=Fraction(1, 3_600))


def words_of(text: str) -> list[str]:
    """Splits text into words and signs, keeping their case. Gbit/s and Mb per second stay one word."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?i)(b|bits?|bytes?)(?: ?/ ?| per |_)s(?:ec(?:ond)?)?(?![^\W_])", r"\1s", text)
    text = re.sub(r"\b([A-Z]{1,2})\$", lambda sign: f" {_DOLLAR_CODES.get(sign[1], sign[0])} ", text)
    return [word for word in _WORD.findall(text) if word not in _PUNCTUATION]


def _meaningful(text: str) -> list[str]:
    return [word for word in words_of(text) if word.casefold() not in _FILLERS]


@lru_cache(256)
def rate_unit(text: str) -> RateUnit | None:
    words = _meaningful(text)
    match = _RATE.fullmatch(words[0]) if len(words) == 1 else None
    if not match or not (match[1] or match[2]):
        return None
    prefix, unit = match.groups("")
    if unit.lower() in ("e", "be") and not prefix:
        return None
    # GBPS is only Gbps in capitals, while the B of GBps or GB/s may mean bytes.
    maybe_bytes = unit.lower().startswith("byte") or (
        unit.startswith("B") and unit.lower() in ("b", "bs", "bps") and unit != "BPS"
    )
    if not unit and len(words[0]) > len(prefix):
        return None
    maybe_volume = maybe_bytes and words[0].lower().endswith(("b", "byte"))
    return RateUnit(_KBPS[prefix[:1].lower()], maybe_bytes, maybe_volume)


@lru_cache(256)
def length_unit(text: str) -> Fraction | None:
    """Kilometres in one of the unit."""
    return _KILOMETRES.get(" ".join(_meaningful(text)).casefold())


@lru_cache(256)
def delay_unit(text: str) -> Fraction | None:
    """Microseconds in one of the unit."""
    return _MICROSECONDS.get(" ".join(_meaningful(text)).casefold())


@lru_cache(256)
def price_unit(text: str) -> PriceUnit | None:
    """Parses text such as "EUR per Mbps-month". None if a word is unknown, or two disagree."""
    unit = PriceUnit()
    for word in _meaningful(text):
        folded = word.casefold()
        if folded in _CURRENCIES or (unicodedata.category(word[0]) == "Sc" and folded not in _MICROS):
            named = _CURRENCIES.get(folded, frozenset({word}))
            unit = unit._replace(currencies=named & (unit.currencies or named))
            if not unit.currencies:
                return None
        elif folded in _HOURS and unit.hours in (None, _HOURS[folded]):
            unit = unit._replace(hours=_HOURS[folded])
        elif folded in _MICROS and not unit.micros:
            unit = unit._replace(micros=_MICROS[folded])
        elif folded in _WHOLE_LINK and not unit.rate:
            unit = unit._replace(whole_link=True)
        # A lone k or M after an amount is thousands or millions, and not a rate.
        elif len(word) > 1 and (rate := rate_unit(word)) and unit.whole_link is None:
            unit = unit._replace(rate=rate, whole_link=False)
        else:
            return None
    return unit
