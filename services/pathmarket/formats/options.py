"""The options for reading a file of offers, the defaults for what it lacks, and the flags left unused."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.quantities import parse_bandwidth, parse_delay, parse_money
from pathmarket.model.errors import quote
from pathmarket.model.units import show_bandwidth, show_delay, show_money


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a flag, and takes the same text: `date_order` is `--date-order`. None means not given."""

    provider: str | None = None
    format: str | None = None

    # How the file is written.
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    bandwidth_unit: str | None = None
    delay_unit: str | None = None
    price_unit: str | None = None
    column: Sequence[str] = ()
    ignore_column: Sequence[str] = ()

    # For links that lack the value.
    default_bandwidth: str | None = None
    default_delay: str | None = None
    default_price: str | None = None
    direction: str | None = None

    length_unit: str | None = None
    coordinates: str | None = None
    ignore_attribute: Sequence[str] = ()
    skip_status: Sequence[str] = ()
    network: Sequence[str] = ()

    # For rate cards.
    prices: str | None = None
    route_capacity: str | None = None


# Why a flag may decide nothing. Whatever reads a flag calls `Notices.use_flag` where it does decide.
_WHY_UNUSED = {
    "provider": "every offer names another provider",
    "encoding": "the file states its own",
    "sheet": "it is not a workbook",
    "timezone": "no time in it lacks a zone",
    "date_order": "no date in it could be read in two ways",
    "decimal_mark": "no number in it could be read in two ways",
    "bandwidth_unit": "no bandwidth that was read lacks a unit",
    "delay_unit": "no delay that was read lacks a unit",
    "length_unit": "no length that was read lacks a unit",
    "price_unit": "no price that was read lacks a unit",
    "column": "no column or attribute of that name can be read as that field",
    "ignore_column": "no column or attribute has that name",
    "ignore_attribute": "no column or attribute has that name",
    "skip_status": "no link that would be on sale has that status",
    "network": "it is not NML",
    "default_bandwidth": "every link has a bandwidth",
    "default_delay": "every link has a delay, a length or coordinates",
    "default_price": "every link has a price",
    "direction": "it states the direction of every link",
    "coordinates": "it has no positions that the flag would change",
    "prices": "it is not a table of links or ports",
    "route_capacity": "no link's rate card lacks a capacity",
}


def report_unused_flags(options: ReadOptions, notices: Notices) -> None:
    """Adds a notice for each flag that was given, and that no reader has recorded as used."""
    for option in fields(options):
        given, repeated = getattr(options, option.name), option.default == ()
        for value in given if repeated else filter(None, [given]):
            key = "" if not repeated else column_key(value) if option.name == "column" else name_key(value)
            if not notices.flag_was_used(option.name, key):
                flag = f"--{option.name.replace('_', '-')} {quote(value)}"
                why = f": {_WHY_UNUSED[option.name]}" if option.name in _WHY_UNUSED else ""
                notices.add_unused(option.name, f"{flag} had no effect on this file{why}.")


def name_key(name: str) -> str:
    """A name in a flag matches one in the file whatever its case and spacing."""
    return " ".join(name.casefold().split())


def column_key(pair: str) -> str:
    """The key of the heading in --column HEADING=FIELD."""
    return name_key(pair.rpartition("=")[0])


_BOTH_WAYS = {"one-way": False, "both": True}


class DefaultValue(NamedTuple):
    # In kbps, microseconds, or micros per Gbps-hour.
    value: int
    shown: str
    from_flag: bool


def default_values(options: ReadOptions, faults: Faults) -> dict[str, DefaultValue]:
    """The default bandwidth, delay and price, from the flags or else built in."""
    quantities: dict[str, tuple[str | None, str, Callable[[str], int], Callable[[int], str]]] = {
        "bandwidth": (options.default_bandwidth, "10G", parse_bandwidth, show_bandwidth),
        "delay": (options.default_delay, "1ms", parse_delay, show_delay),
        "price": (options.default_price, "1", parse_money, _show_price),
    }
    defaults = {}
    for name, (flagged, usual, parse, show) in quantities.items():
        try:
            value = parse(flagged or usual)
        except ValueError as error:
            raise faults.fatal(FlagAdvice(f"--default-{name}: {error}")) from None
        defaults[name] = DefaultValue(value, show(value), bool(flagged))
    return defaults


def default_both_ways(options: ReadOptions, faults: Faults) -> bool | None:
    """Whether --direction makes offers bidirectional, or None without that flag."""
    if options.direction is None:
        return None
    if options.direction not in _BOTH_WAYS:
        raise faults.fatal(
            FlagAdvice(f"--direction: {quote(options.direction)} is not one of {', '.join(_BOTH_WAYS)}.")
        )
    return _BOTH_WAYS[options.direction]


def route_capacity(options: ReadOptions, faults: Faults) -> int | None:
    try:
        return parse_bandwidth(options.route_capacity) if options.route_capacity else None
    except ValueError as error:
        raise faults.fatal(FlagAdvice(f"--route-capacity: {error}")) from None


def is_pro_rata(options: ReadOptions, faults: Faults) -> bool:
    """Whether --prices says that no offer has a rate card."""
    if options.prices not in (None, "card", "pro-rata"):
        raise faults.fatal(
            FlagAdvice(f"--prices: {quote(options.prices or '')} is not one of card, pro-rata.")
        )
    return options.prices == "pro-rata"


def _show_price(micros: int) -> str:
    return f"{show_money(micros)} per Gbps-hour"
