"""Forms: reading what a person typed into the API's values, and showing a refusal at its input."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, TypeVar

from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket.apps.console.local_time import is_skipped, readings
from pathmarket.apps.display.rate_cards import row_fault
from pathmarket.apps.display.words import ProtoEnum, enum_words
from pathmarket.formats.quantities import parse_duration, parse_money, parse_time
from pathmarket.model.errors import MarketError, invalid, quote
from pathmarket.model.times import to_timestamp

Value = TypeVar("Value")

# Without its decimals, "1,000" could mean one.
_AMOUNT_AS_SHOWN = re.compile(r"[0-9]{1,3}(,[0-9]{3})+\.[0-9]+")


class Form:
    """Submitted fields. Its methods raise `invalid` for a bad one, and read an empty one as absent."""

    def __init__(self, pairs: Iterable[tuple[str, object]] = ()) -> None:
        self.pairs = [(name, text.strip()) for name, text in pairs if isinstance(text, str) and text.strip()]

    def __getitem__(self, name: str) -> str:
        """The field's text. A repeated field has a line for each value."""
        return "\n".join(text for other, text in self.pairs if other == name)

    def require(self, *names: str) -> None:
        for name in names:
            if not self[name]:
                raise invalid(name, "must be filled in.")

    def read(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(self[name]) if self[name] else None
        except ValueError as error:
            raise invalid(name, str(error)) from None

    def number(self, name: str, parse: Callable[[str], int]) -> int:
        """Like `read`, but an empty field gives zero, which the API takes as absent."""
        return self.read(name, parse) or 0

    def lines(self, name: str) -> list[str]:
        return [line.strip() for line in re.split(r"[\r\n]", self[name]) if line.strip()]

    def checkbox(self, name: str) -> bool:
        if self[name] not in ("", "yes", "no"):
            raise invalid(name, f"must be yes or no, not {quote(self[name])}.")
        return self[name] == "yes"

    def count(self, name: str, most: int) -> int:
        def parse(text: str) -> int:
            if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= most:
                raise ValueError(f"must be a whole number from 1 to {most:,}, not {quote(text)}.")
            return int(text)

        return self.number(name, parse)

    def choice(self, name: str, enum: ProtoEnum) -> Any:
        """One of the enum's values, by its word."""
        numbers = {word: number for number, word in enum_words(enum).items()}
        if self[name] and self[name] not in numbers:
            raise invalid(name, f"{quote(self[name])} is not one of {', '.join(numbers)}.")
        return numbers.get(self[name], 0)

    def time(self, name: str, now_s: int, zone: tzinfo) -> Timestamp | None:
        """A date picker takes no offset, so in an hour that the clocks repeat NAME_offset holds it."""
        text, offset = self[name], self[f"{name}_offset"]
        if is_skipped(text, zone):
            raise invalid(name, "the clocks skip this time as they go forward. Choose another.")
        if not (offsets := readings(text, zone)):
            offset = ""
        elif offset not in offsets:
            raise invalid(name, "this time comes twice, as the clocks go back. Choose which.")
        return self.read(name, lambda text: to_timestamp(parse_time(text + offset, now_s, zone)))

    def duration(self, name: str) -> Duration | None:
        return self.read(name, lambda text: Duration(seconds=parse_duration(text)))


def parse_amount(text: str) -> int:
    """Micros from an amount as the command line takes it, or as the pages show it."""
    return parse_money(text.replace(",", "") if _AMOUNT_AS_SHOWN.fullmatch(text) else text)


_STATUS_OF_CODE = {
    "INVALID_ARGUMENT": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "ALREADY_EXISTS": 409,
    "FAILED_PRECONDITION": 409,
    "ABORTED": 409,
    "RESOURCE_EXHAUSTED": 429,
}

# The API's fields that forms call by another name.
_FORM_NAMES = {
    "amount_micros": "amount",
    "bandwidth_kbps": "bandwidth",
    "count": "repeat",
    "deadline_time": "by",
    "delay_us": "delay",
    "destination": "to",
    "destination_port": "to_port",
    "earliest_start_time": "start",
    "end_time": "end",
    "interval_days": "every",
    "latest_start_time": "latest_start",
    "max_delay_us": "max_delay",
    "max_kbps": "max_rate",
    "max_price_micros": "max_price",
    "min_kbps": "min_rate",
    "price_micros_per_gbps_hour": "price",
    "size_bytes": "size",
    "source": "from",
    "source_port": "from_port",
    "start_time": "start",
    "time_zone": "timezone",
    "transfer": "size",
    "via_nodes": "via",
}
# The messages that a form takes in one input, as PROVIDER/ID.
_PORT_FIELDS = ("source_port", "destination_port", "peer")


@dataclass
class Problem:
    """A refusal, shown under the input that it names, or else at the top of the page."""

    error: MarketError
    shown: bool = False

    @property
    def status(self) -> int:
        return _STATUS_OF_CODE.get(self.error.code, 503)

    @property
    def outcome_unknown(self) -> bool:
        """A write got no answer, so it may have taken effect."""
        return "request_id" in self.error.metadata

    @property
    def field(self) -> str:
        """The name of the input at fault, if any."""
        path = re.sub(r"\[\d+\].*", "", self.error.metadata.get("field", "")).split(".")
        field = next((part for part in path if part in _PORT_FIELDS), path[-1])
        return _FORM_NAMES.get(field, field)

    @property
    def message(self) -> str:
        """The page's text. The client's advice on a failed connection is for operators, so is left out."""
        if self.error.reason:
            return self.error.message
        if self.outcome_unknown:
            return "The market did not answer, so this may have taken effect. It is safe to send again."
        return "The market is not answering. Try again in a moment."

    def message_for(self, name: str) -> str:
        """The words to put under this input. Empty if the fault lies elsewhere."""
        if self.field != name:
            return ""
        self.shown = True
        words = self.error.metadata.get("problem", self.error.message)
        words = row_fault(self.error.metadata.get("field", ""), words)
        return words[:1].upper() + words[1:]
