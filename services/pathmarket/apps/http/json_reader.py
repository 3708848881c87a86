"""JSON as messages, in protobuf's mapping.

`ParseDict` takes `[]` for a message, `true` for an enum and any text for base64, and its errors have no
path for a program to read. This reader refuses each fault as the services do, by the field's path.
"""

import base64
import json
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from itertools import accumulate
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from pathmarket.apps.http.json_writer import DURATION, FIELD_MASK, FLOAT_TYPES, TIMESTAMP, map_values
from pathmarket.apps.http.routes import snake_case
from pathmarket.model.errors import MarketError, Reason, invalid, quote

MAX_DEPTH = 32
# A full batch of offers, each with a full rate card, has about 320,000.
MAX_VALUES = 500_000
MAX_MASK_CHARS = 4_096

DURATION_PATTERN = r"-?[0-9]{1,12}(\.[0-9]{1,9})?s"
_TIMESTAMP_PATTERN = (
    r"[0-9]{4}(-[0-9]{2}){2}T[0-9]{2}(:[0-9]{2}){2}(\.[0-9]{1,9})?(Z|[+-]([01][0-9]|2[0-3]):[0-5][0-9])"
)
_TEXT_FORMS = {
    TIMESTAMP: (re.compile(_TIMESTAMP_PATTERN), 'a time such as "2040-01-31T09:00:00Z"'),
    DURATION: (re.compile(DURATION_PATTERN), 'seconds such as "7200s"'),
}
_INTEGER_RANGES = {
    FieldDescriptor.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    FieldDescriptor.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    FieldDescriptor.CPPTYPE_UINT32: (0, 2**32 - 1),
    FieldDescriptor.CPPTYPE_UINT64: (0, 2**64 - 1),
}
_is_number = re.compile(r"-?[0-9]{1,40}(\.[0-9]{1,40})?([eE][+-]?[0-9]{1,3})?").fullmatch
_is_plain_name = re.compile(r"[\w.-]{1,64}", re.ASCII).fullmatch
_STRING = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b"[]{},"))
_DEPTH_STEPS = {ord(char): step for chars, step in (("[{", 1), ("]}", -1), (",", 0)) for char in chars}


def parse(body: bytes) -> Any:
    """The JSON value. Fractions are `Decimal`, so that no amount is rounded on its way in."""
    _check_extent(body)
    try:
        return _decode(body.decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        problem = f"is not JSON: {error.msg} (line {error.lineno}, column {error.colno})."
    except UnicodeDecodeError as error:
        problem = f"is not UTF-8, at byte {error.start:,}."
    except (ValueError, ArithmeticError):
        problem = "holds a number that is too long."
    raise invalid("body", problem)


def _check_extent(body: bytes) -> None:
    """Refuse before parsing, since a parsed value takes many times the memory of its text."""
    if len(body) < MAX_VALUES and body.count(b"{") + body.count(b"[") <= MAX_DEPTH:
        return
    punctuation = _STRING.sub(b"", body).translate(None, _NOT_PUNCTUATION)
    if sum(map(punctuation.count, b"[{,")) > MAX_VALUES:
        message = f"The body has more than {MAX_VALUES:,} values. Send it in parts."
        raise MarketError(Reason.REQUEST_TOO_LARGE, message, limit=MAX_VALUES)
    if max(accumulate(map(_DEPTH_STEPS.__getitem__, punctuation[: 2 * MAX_VALUES])), default=0) > MAX_DEPTH:
        raise invalid("body", f"is nested more than {MAX_DEPTH} levels deep.", limit=MAX_DEPTH)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise invalid("body", f"has {quote(name)} twice in one object.")
        members[name] = value
    return members


_decode = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_float=Decimal).decode


@cache
def fields_by_any_name(descriptor: Descriptor) -> dict[str, FieldDescriptor]:
    """The mapping allows both `max_results` and `maxResults`."""
    return {name: field for field in descriptor.fields for name in (field.name, field.json_name)}


def unknown_name(prefix: str, name: str, what: str, known: Iterable[str]) -> MarketError:
    nearest = get_close_matches(name[:64], sorted(known), n=1)
    advice = f" Did you mean {quote(nearest[0])}?" if nearest else ""
    return invalid(prefix + (name if _is_plain_name(name) else quote(name)), f"is not {what}.{advice}")


def read_message(message: Any, members: Any, path: str = "") -> None:
    """Fill `message` from a JSON object. `path` is the message's own, and empty for a whole request."""
    if not isinstance(members, dict):
        raise _expected(path or "body", "an object", members)
    descriptor, prefix = message.DESCRIPTOR, path and f"{path}."
    fields, seen = fields_by_any_name(descriptor), set()
    for name, value in members.items():
        if (field := fields.get(name)) is None:
            raise unknown_name(prefix, name, f"a field of {descriptor.name}", descriptor.fields_by_name)
        if field in seen:
            raise invalid(prefix + field.name, "is given twice.")
        seen.add(field)
        if value is not None:
            read_field(message, field, value, prefix + field.name)


def read_field(message: Any, field: FieldDescriptor, value: Any, path: str) -> None:
    if field.is_repeated:
        _read_repeated(getattr(message, field.name), field, value, path)
        return
    if field.containing_oneof and (other := message.WhichOneof(field.containing_oneof.name)):
        raise invalid(path, f"cannot be given with {other}.")
    if field.message_type:
        part = getattr(message, field.name)
        part.SetInParent()
        _read_part(part, value, path)
    else:
        setattr(message, field.name, read_scalar(field, value, path))


def _read_repeated(items: Any, field: FieldDescriptor, given: Any, path: str) -> None:
    if values := map_values(field):
        if not isinstance(given, dict):
            raise _expected(path, "an object", given)
        for key, value in given.items():
            place = f"{path}[{quote(key)}]"
            items[_text(key, place)] = read_scalar(values, value, place)
    elif not isinstance(given, list):
        raise _expected(path, "a list", given)
    else:
        for index, value in enumerate(given):
            if field.message_type:
                _read_part(items.add(), value, f"{path}[{index}]")
            else:
                items.append(read_scalar(field, value, f"{path}[{index}]"))


def _read_part(message: Any, value: Any, path: str) -> None:
    name = message.DESCRIPTOR.full_name
    if name == FIELD_MASK:
        if len(text := _text(value, path)) > MAX_MASK_CHARS:
            raise invalid(path, f"must have at most {MAX_MASK_CHARS:,} characters.")
        message.paths.extend(snake_case(one.strip()) for one in text.split(",") if text)
    elif name in _TEXT_FORMS:
        pattern, form = _TEXT_FORMS[name]
        if not (isinstance(value, str) and pattern.fullmatch(value)):
            raise _expected(path, form, value)
        try:
            message.FromJsonString(value)
        except (ValueError, OverflowError):
            raise _expected(path, form, value) from None
    else:
        read_message(message, value, path)


def read_scalar(field: FieldDescriptor, value: Any, path: str) -> Any:
    if field.type == field.TYPE_STRING:
        return _text(value, path)
    if field.type == field.TYPE_BOOL:
        if not isinstance(value, bool):
            raise _expected(path, "true or false", value)
        return value
    if field.type == field.TYPE_BYTES:
        return _bytes(value, path)
    if enum := field.enum_type:
        for known in enum.values:
            if value == known.name or (_number(value) == known.number):
                return known.number
        raise _expected(path, f"one of {', '.join(enum.values_by_name)}", value)
    number = _number(value)
    if field.cpp_type in FLOAT_TYPES:
        if number is None or not math.isfinite(real := float(Decimal(number))):
            raise _expected(path, "a finite number", value)
        return real
    least, most = _INTEGER_RANGES[field.cpp_type]
    if number is not None and not least <= number <= most:
        raise _expected(path, f"from {least:,} to {most:,}", value)
    if number is None or number != int(number):
        raise _expected(path, "a whole number", value)
    return int(number)


def _number(value: Any) -> int | Decimal | None:
    """The mapping allows any number to be written as a string."""
    if type(value) in (int, Decimal):
        number: int | Decimal = value
        return number
    return Decimal(value) if isinstance(value, str) and _is_number(value) else None


def _text(value: Any, path: str) -> str:
    if not isinstance(value, str):
        raise _expected(path, "a string", value)
    try:
        value.encode()
    except UnicodeEncodeError:
        raise invalid(path, "is not valid Unicode.") from None
    return value


def _bytes(value: Any, path: str) -> bytes:
    """Either alphabet, padded or not."""
    text = _text(value, path).rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), altchars="-_", validate=True)
    except ValueError:
        raise _expected(path, "base64", value) from None


def _expected(path: str, form: str, value: Any) -> MarketError:
    if isinstance(value, dict | list):
        shown = "an object" if isinstance(value, dict) else "a list"
    elif isinstance(value, str):
        shown = quote(value)
    else:
        shown = (str(value) if isinstance(value, Decimal) else json.dumps(value))[:40]
    return invalid(path, f"must be {form}, but is {shown}.")
