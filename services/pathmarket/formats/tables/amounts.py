"""The quantities in a table's cells. A unit comes from the cell, else the heading, else a flag."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeVar

from pathmarket.formats.diagnostics import Faults, FlagAdvice, reworded
from pathmarket.formats.geography import MAX_LENGTH_KM
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.quantities import at_most
from pathmarket.formats.rate_labels import Reading, rate_of_name
from pathmarket.formats.tables.header_row import TableColumn
from pathmarket.formats.tables.locale_inference import TableLocale
from pathmarket.formats.tables.numbers import WrittenNumber, split_number
from pathmarket.formats.units import (
    HALVED,
    HOURS_PER_MONTH,
    PER_LINK,
    PER_VOLUME,
    PriceUnit,
    RateUnit,
    delay_unit,
    length_unit,
    price_unit,
    rate_unit,
)
from pathmarket.model import limits
from pathmarket.model.errors import quote
from pathmarket.model.units import MICROS, show_bandwidth, show_delay, show_money

_GBPS = 10**6
_PRICE_UNITS = "--price-unit Gbps-hour, Mbps-month or link-month (for the whole link)"
_NEGATIVE = re.compile(r"[-\u2212\u2013(]")
_ROUNDED = "Rounded prices to the nearest millionth per Gbps-hour."
# A monthly price below this is more likely per Mbps than for a circuit.
_LEAST_CIRCUIT_MICROS = 10 * MICROS

Unit = TypeVar("Unit")


class LinkPrice(NamedTuple):
    """A price for the whole link, whatever its bandwidth."""

    micros_per_hour: Fraction
    cell: str


class ListedPrice(NamedTuple):
    """Micros for so many hours: for each Gbps, or else for the whole circuit."""

    micros: Fraction
    hours: Fraction
    per_gbps: bool
    cell: str


class AmountParser:
    def __init__(self, locale: TableLocale, options: ReadOptions, faults: Faults) -> None:
        self._locale = locale
        self._rate = rate_unit(options.bandwidth_unit or "")
        self._microseconds = delay_unit(options.delay_unit or "")
        self._kilometres = length_unit(options.length_unit or "")
        self._price = price_unit(options.price_unit or "") or PriceUnit()
        for flag, text, is_valid, example in (
            ("bandwidth", options.bandwidth_unit, self._rate, "Gbps, Mbps or GB/s (bytes)"),
            ("delay", options.delay_unit, self._microseconds, "ms or us"),
            ("length", options.length_unit, self._kilometres, "km, m or mi"),
            ("price", options.price_unit, any(self._price), "Gbps-hour, Mbps-month or link-month"),
        ):
            if text and not is_valid:
                raise faults.fatal(FlagAdvice(f"cannot read --{flag}-unit {quote(text)}. Write {example}."))
        # The currencies that fit every price so far, and the line and cell that last narrowed them.
        self.currency: tuple[frozenset[str], int, str] | None = None

    def bandwidth(self, cell: str, column: TableColumn) -> int:
        if named := rate_of_name(cell):
            self._locale.note(Reading.NAME.value, cell)
        exact = named or self._plain_kbps(cell, column)
        whole = self._round(exact, cell, "Rounded bandwidths to the nearest kbps.")
        if not whole:
            raise ValueError(f"{quote(cell)} must be 1 kbps or more.")
        return at_most(whole, limits.MAX_BANDWIDTH_KBPS, cell, show_bandwidth)

    def _plain_kbps(self, cell: str, column: TableColumn) -> Fraction:
        advice = "Write a rate such as 10G or 500 Mbps."
        written, words, rate = self._with_unit(cell, column, rate_unit, self._rate, advice, "Gbps")
        if rate.maybe_bytes:
            self._locale.use_flag("bandwidth_unit")
        kbps = self._kbps(rate, words, self._rate, "--bandwidth-unit")
        return self._locale.value(written, cell, column, whole=kbps <= 1) * kbps

    def length_km(self, cell: str, column: TableColumn) -> float:
        advice = FlagAdvice("Write a length such as 120 km, or give --ignore-column.")
        written, _, size = self._with_unit(cell, column, length_unit, self._kilometres, advice, "km")
        km = self._locale.value(written, cell, column, whole=size < 1) * size
        if km > MAX_LENGTH_KM:
            raise ValueError(f"{quote(cell)} is too large a length. Check its unit.")
        return float(km)

    def _with_unit(
        self,
        cell: str,
        column: TableColumn,
        read_unit: Callable[[str], Unit | None],
        flagged: Unit | None,
        advice: str,
        example: str,
    ) -> tuple[WrittenNumber, str, Unit]:
        """A cell's number, the file's words for its unit if there are any, and the unit."""
        written = _split(cell, advice)
        words = written.after or column.heading.unit
        unit = read_unit(words) if words else flagged
        if written.before or (words and not unit):
            raise _unreadable(cell, advice)
        if not unit:
            raise _no_unit(cell, f"--{column.heading.field}-unit, such as {example}")
        if not words:
            self._locale.use_flag(f"{column.heading.field}_unit")
        return written, words, unit

    def delay(self, cell: str, column: TableColumn) -> int:
        advice = "Write a delay such as 30ms or 800us."
        written = _split(cell, advice)
        words, round_trip = re.subn(r"(?i)\b(rtt|rtd|round.?trip)\b|\(\)", "", written.after)
        words = words.strip(" ()") or column.heading.unit
        size = delay_unit(words) if words else self._microseconds
        if written.before or (words and not size):
            raise _unreadable(cell, advice)
        if not any(written.readings.values()):
            return 0
        if not size:
            raise _no_unit(cell, "--delay-unit, such as ms")
        if not words:
            self._locale.use_flag("delay_unit")
        exact = self._locale.value(written, cell, column, whole=size <= 1) * size
        if round_trip or column.heading.round_trip:
            self._locale.note(HALVED, cell)
            exact /= 2
        whole = self._round(exact, cell, "Rounded delays to the nearest microsecond.")
        return at_most(whole, limits.MAX_DELAY_US, cell, show_delay)

    def price(self, cell: str, column: TableColumn) -> int | LinkPrice:
        micros, hours, per_gbps, _ = self.listed_price(cell, column)
        if not micros:
            return 0
        return self._micros(micros / hours, cell) if per_gbps else LinkPrice(micros / hours, cell)

    def listed_price(self, cell: str, column: TableColumn, *, on_card: bool = False) -> ListedPrice:
        """On a rate card, a price that names no rate is for the circuit."""
        written, own, above = self._in_money(cell, column, "12.50, or $0.40 per Mbps-month")
        stated = own.completed_by(above)
        unit = stated.completed_by(self._price)
        if not any(written.readings.values()):
            return ListedPrice(Fraction(), unit.hours or Fraction(HOURS_PER_MONTH), bool(unit.rate), cell)
        if unit[:-1] != stated[:-1] or (unit.hours and unit.rate and unit.rate.maybe_bytes):
            self._locale.use_flag("price_unit")
        if volume := unit.as_volume():
            self._locale.note(PER_VOLUME, cell)
            unit = volume
        hours, has_basis = unit.hours, unit.whole_link is not None
        if not hours and not has_basis:
            raise _no_unit(cell, _PRICE_UNITS)
        if not hours:
            raise ValueError(FlagAdvice(f"{quote(cell)} may be for an hour or a month. Give {_PRICE_UNITS}."))
        if not has_basis and not on_card:
            raise _no_basis(cell, " If each row is a size on a rate card, give --prices card.")
        size = unit.micros or MICROS
        is_large = on_card and not unit.rate and hours >= HOURS_PER_MONTH
        micros = self._locale.value(written, cell, column, whole=size == 1 or is_large) * size
        if not has_basis:
            if micros / hours * HOURS_PER_MONTH < _LEAST_CIRCUIT_MICROS:
                raise _no_basis(cell)
            self._locale.note(
                "Took a card's prices to be for the whole circuit. --price-unit changes that.", cell
            )
        if unit.rate:
            said = cell if own.rate else column.title if above.rate else ""
            micros *= _GBPS / self._kbps(unit.rate, said, self._price.rate, "--price-unit")
        if hours < 1:
            micros, hours = micros / hours, Fraction(1)
        return ListedPrice(micros, hours, bool(unit.rate), cell)

    def money(self, cell: str, column: TableColumn, *, is_large: bool = True) -> int:
        """Micros from an amount with no period. If `is_large`, 1.500 is more likely 1,500 than 1.5."""
        written, own, above = self._in_money(cell, column, "500 or $1,250.00")
        unit = own.completed_by(above)
        if unit.hours or unit.rate:
            raise _unreadable(cell, "Write an amount with no rate or period, such as 500.")
        micros = self._locale.value(written, cell, column, whole=is_large) * (unit.micros or MICROS)
        return self.whole_micros(micros, cell, self._locale.line)

    def whole_micros(self, exact: Fraction, cell: str, line: int) -> int:
        self._locale.line = line
        micros = self._round(exact, cell, "Rounded amounts to the nearest millionth.")
        if exact and not micros:
            raise ValueError(f"{quote(cell)} is under a millionth, and would be free.")
        return at_most(micros, limits.MAX_AMOUNT_MICROS, cell, show_money)

    def pro_rata(self, price: ListedPrice, line: int) -> int:
        """Micros per Gbps-hour from a price that is `per_gbps`."""
        self._locale.line = line
        return self._micros(price.micros / price.hours, price.cell) if price.micros else 0

    def _in_money(
        self, cell: str, column: TableColumn, example: str
    ) -> tuple[WrittenNumber, PriceUnit, PriceUnit]:
        """A cell's number, its own unit, and its heading's."""
        advice = f"Write an amount such as {example}."
        written = _split(cell, advice)
        own, above = price_unit(f"{written.before} {written.after}"), price_unit(column.heading.unit)
        if own is None or above is None:
            raise _unreadable(cell, advice)
        for unit, text in (above, column.title), (own, cell):
            if unit.currencies:
                self._one_currency(unit.currencies, text)
        return written, own, above

    def per_gbps_hour(self, price: LinkPrice, bandwidth_kbps: int) -> int:
        self._locale.note(f"{PER_LINK} --prices card sells each size whole, at its listed price.", price.cell)
        return self._micros(price.micros_per_hour * _GBPS / bandwidth_kbps, price.cell)

    def _micros(self, exact: Fraction, cell: str) -> int:
        micros = self._round(exact, cell, _ROUNDED)
        if not micros:
            raise ValueError(f"{quote(cell)} is under a millionth per Gbps-hour, and would be free.")
        return at_most(micros, limits.MAX_PRICE_MICROS_PER_GBPS_HOUR, cell, show_money)

    def _one_currency(self, named: frozenset[str], text: str) -> None:
        possible, line, first = self.currency or (named, self._locale.line, text)
        if not possible & named:
            raise ValueError(
                f"{quote(text)} is in another currency than {quote(first)} on line {line}. The market has "
                "one currency: convert the prices to it."
            )
        if not self.currency or possible & named != possible:
            self.currency = possible & named, self._locale.line, text

    def _kbps(self, rate: RateUnit, said: str, stated: RateUnit | None, flag: str) -> Fraction:
        """The unit's size. `said` is how the file spells it, if it does, and `stated` is the flag's unit."""
        if not rate.maybe_bytes:
            return rate.kbps
        if said and not (stated and stated.kbps == rate.kbps):
            raise ValueError(
                FlagAdvice(
                    f"{quote(said)} may mean bytes or bits. Give {flag} with the same prefix: Gbps, say, for "
                    "bits, or GB/s for bytes."
                )
            )
        return rate.kbps * (8 if stated and stated.maybe_bytes else 1)

    def _round(self, exact: Fraction, cell: str, notice: str) -> int:
        if exact.denominator == 1:
            return exact.numerator
        self._locale.note(notice, cell)
        return (2 * exact.numerator + exact.denominator) // (2 * exact.denominator)


def _split(cell: str, advice: str) -> WrittenNumber:
    written = split_number(cell)
    if written is None:
        raise _unreadable(cell, advice)
    if cell.startswith("-") or _NEGATIVE.search(written.before) or written.after[:1] == "-":
        raise ValueError(f"{quote(cell)} is negative.")
    return written


def _unreadable(cell: str, advice: str) -> ValueError:
    return ValueError(reworded(advice, f"cannot read {quote(cell)}. "))


def _no_unit(cell: str, flag: str) -> ValueError:
    return ValueError(
        FlagAdvice(f"{quote(cell)} has no unit. Put one in the heading or the cell, or give {flag}.")
    )


def _no_basis(cell: str, advice: str = "") -> ValueError:
    problem = f"{quote(cell)} may be per Mbps, per Gbps or for the link."
    return ValueError(FlagAdvice(f"{problem} Give {_PRICE_UNITS}.{advice}"))
