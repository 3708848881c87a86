"""Kinds of flag, and single flags that several commands share.

A parameter has the name of the message field that it fills, and its value has that field's type.
"""

import re
import time
from collections.abc import Callable, Collection
from datetime import tzinfo
from functools import cache
from typing import Annotated, Any

import typer
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.display.rate_cards import parse_share, parse_term
from pathmarket.apps.display.words import ProtoEnum, enum_words
from pathmarket.formats import quantities
from pathmarket.model.errors import invalid, quote
from pathmarket.model.limits import MAX_PRICE_MICROS_PER_GBPS_HOUR
from pathmarket.model.repeats import DAY_S, MAX_INTERVAL_DAYS
from pathmarket.model.units import show_money

AsJson = Annotated[bool, typer.Option("--json", help="Print the API's messages as JSON, one a line.")]
NewestFirst = Annotated[bool | None, typer.Option("--newest-first", help="Begin with the latest.")]
OwnAccount = Annotated[str, typer.Argument(metavar="NAME", help="Default: your own.", show_default=False)]
Etag = Annotated[
    str, typer.Option("--etag", metavar="ETAG", help="Refuse if it has changed since this etag.")
]
RequestId = Annotated[
    str,
    typer.Option(
        "--request-id",
        metavar="ID",
        help="Repeating the command with this id within 24 hours changes nothing more.",
        show_default=False,
    ),
]


def _parser(parse: Callable[[str], object]) -> Callable[[str], object]:
    def parser(text: str) -> object:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parser


def _option_type(metavar: str, parse: Callable[[str], object]) -> Callable[[str, str], Any]:
    """A maker of options whose text `parse` reads, or refuses with ValueError."""
    return lambda flag, text: typer.Option(flag, parser=_parser(parse), metavar=metavar, help=text)


@cache
def now_s() -> int:
    """The clock is read once, so that "now" is the same in all of a command's flags."""
    return int(time.time())


class TypedTime(str):
    """A time as it was typed. It becomes a Timestamp once --timezone has been read too."""

    def is_relative(self) -> bool:
        """Whether its meaning moves with the clock, as that of "+2h" or "friday" does."""
        return quantities.parse_time(self, now_s()) != quantities.parse_time(self, now_s() - 8 * DAY_S)

    def to_timestamp(self, field: str, zone: tzinfo, from_s: int) -> Timestamp:
        try:
            return Timestamp(seconds=quantities.parse_time(self, from_s, zone))
        except ValueError as error:
            raise invalid(field, str(error)) from None


def _check_time(text: str) -> TypedTime:
    quantities.parse_time(text, now_s())
    return TypedTime(text)


def _parse_location(text: str) -> v1.Location:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"cannot read {quote(text)}. Write degrees, such as 47.6,-122.3.") from None
    return v1.Location(latitude=latitude, longitude=longitude)


def _parse_peer(text: str) -> v1.PortRef:
    provider, port_id = quantities.parse_peer(text)
    return v1.PortRef(provider=provider, port_id=port_id)


def _parse_port(text: str) -> v1.PortRef:
    provider, port_id = quantities.parse_full_name(text)
    return v1.PortRef(provider=provider, port_id=port_id)


def _parse_price(text: str) -> int:
    # The market would refuse it too, but in micros.
    if (micros := quantities.parse_money(text)) > MAX_PRICE_MICROS_PER_GBPS_HOUR:
        raise ValueError(f"{quote(text)} is over the limit, {show_money(MAX_PRICE_MICROS_PER_GBPS_HOUR)}.")
    return micros


def _parse_count(text: str) -> int:
    # Eighteen digits always fit in 64 bits.
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise ValueError(f"{quote(text)} is not a whole number from 0 up, of at most 18 digits.")
    return int(text)


def _parse_days(text: str) -> int:
    days, rest_s = divmod(quantities.parse_duration(text), DAY_S)
    if rest_s or days > MAX_INTERVAL_DAYS:
        raise ValueError(f"{quote(text)} must be whole days, from 1d to {MAX_INTERVAL_DAYS}d.")
    return days


days_option = _option_type("DAYS", _parse_days)
size_option = _option_type("SIZE", quantities.parse_size)
count_option = _option_type("N", _parse_count)
bandwidth_option = _option_type("RATE", quantities.parse_bandwidth)
delay_option = _option_type("DELAY", quantities.parse_delay)
distance_option = _option_type("DISTANCE", quantities.parse_distance)
money_option = _option_type("AMOUNT", quantities.parse_money)
price_option = _option_type("AMOUNT", _parse_price)
duration_option = _option_type("DURATION", lambda text: Duration(seconds=quantities.parse_duration(text)))
term_option = _option_type("DURATION", parse_term)
share_option = _option_type("PERCENT", parse_share)
time_option = _option_type("TIME", _check_time)
location_option = _option_type("LAT,LON", _parse_location)
port_option = _option_type("PROVIDER/ID", _parse_port)
peer_option = _option_type("PROVIDER/ID", _parse_peer)
Amount = Annotated[
    int,
    typer.Argument(parser=_parser(quantities.parse_money), metavar="AMOUNT", help="Such as 1250 or 12.50."),
]


def name_option(flag: str, text: str, metavar: str = "NAME") -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


Zone = Annotated[
    str | None,
    name_option("--timezone", "Of times with no offset, such as Europe/Berlin.  [default: UTC]", "ZONE"),
]


def enum_option(enum: ProtoEnum, flag: str, text: str, without: Collection[int] = ()) -> Any:
    numbers = {word: number for number, word in enum_words(enum).items() if number not in without}

    def parse(given: str) -> int:
        if given.lower() not in numbers:
            raise ValueError(f"{quote(given)} is not one of {', '.join(numbers)}.")
        return numbers[given.lower()]

    return _option_type("|".join(numbers), parse)(flag, text)
