"""Bandwidth, delay, terms and money, written exactly in the units that people use."""

from decimal import Decimal

from pathmarket.model.times import HOUR_S, MONTH_S

MICROS = 10**6
_TERM_UNITS = (MONTH_S, "month"), (24 * HOUR_S, "day"), (HOUR_S, "hour"), (60, "minute"), (1, "second")


def _scaled(value: int, units: tuple[tuple[int, str], ...]) -> str:
    size, name = next((unit for unit in units if abs(value) >= unit[0]), units[-1])
    return f"{(Decimal(value) / size).normalize():f} {name}"


def show_bandwidth(kbps: int) -> str:
    return _scaled(kbps, ((10**9, "Tbps"), (10**6, "Gbps"), (10**3, "Mbps"), (1, "kbps")))


def show_delay(microseconds: int) -> str:
    return _scaled(microseconds, ((10**6, "s"), (10**3, "ms"), (1, "us")))


def show_term(seconds: int) -> str:
    """In the largest unit that divides it, as in "12 months" or "90 days"."""
    count, unit = next((seconds // size, unit) for size, unit in _TERM_UNITS if seconds % size == 0)
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def show_money(micros: int) -> str:
    """Two decimals, or as many more as the amount has."""
    whole, fraction = divmod(abs(micros), MICROS)
    return f"{'-' if micros < 0 else ''}{whole}.{f'{fraction:06d}'.rstrip('0'):0<2}"
