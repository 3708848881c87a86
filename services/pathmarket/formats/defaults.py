"""What stands in for a term that a file does not give, in a table or a topology."""

from collections.abc import Callable
from typing import NamedTuple

from pathmarket.formats.faults import Faults
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.quantities import parse_bandwidth, parse_delay, parse_money
from pathmarket.model.errors import quote
from pathmarket.model.units import show_bandwidth, show_delay, show_money

_BOTH_WAYS = {"one-way": False, "both": True}


class Default(NamedTuple):
    # In kbps, microseconds, or micros per Gbps-hour.
    value: int
    shown: str
    from_flag: bool


def default_terms(options: ReadOptions, faults: Faults) -> dict[str, Default]:
    """For bandwidth, delay and price."""
    terms: dict[str, tuple[str | None, str, Callable[[str], int], Callable[[int], str]]] = {
        "bandwidth": (options.default_bandwidth, "10G", parse_bandwidth, show_bandwidth),
        "delay": (options.default_delay, "1ms", parse_delay, show_delay),
        "price": (options.default_price, "1", parse_money, _show_price),
    }
    defaults = {}
    for name, (flagged, usual, parse, show) in terms.items():
        try:
            value = parse(flagged or usual)
        except ValueError as error:
            raise faults.fatal(f"--default-{name}: {error}") from None
        defaults[name] = Default(value, show(value), bool(flagged))
    return defaults


def default_both_ways(options: ReadOptions, faults: Faults) -> bool | None:
    """What --direction says, if it is given."""
    if options.direction is None:
        return None
    if options.direction not in _BOTH_WAYS:
        raise faults.fatal(f"--direction: {quote(options.direction)} is not one of {', '.join(_BOTH_WAYS)}.")
    return _BOTH_WAYS[options.direction]


def _show_price(micros: int) -> str:
    return f"{show_money(micros)} per Gbps-hour"
