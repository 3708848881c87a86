"""Messages as JSON, in protobuf's mapping with the protos' own field names and with zeros written out.

The result is that of `MessageToDict`, which is too slow for a plan. Here the work that depends only on
a message's type is done once.
"""

import base64
import json
import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.timestamp_pb2 import Timestamp

Convert = Callable[[Any], Any]

# The well-known types whose JSON form is a string.
TIMESTAMP, DURATION, FIELD_MASK = (
    f"google.protobuf.{name}" for name in ("Timestamp", "Duration", "FieldMask")
)
# JSON's numbers cannot hold these exactly, so they are strings.
LONG_TYPES = (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64)
FLOAT_TYPES = (FieldDescriptor.CPPTYPE_DOUBLE, FieldDescriptor.CPPTYPE_FLOAT)

_encode = json.JSONEncoder(ensure_ascii=False, check_circular=False, separators=(",", ":")).encode


def to_json(message: Message) -> bytes:
    return dump(to_dict(message))


def dump(value: object) -> bytes:
    return _encode(value).encode()


def to_dict(message: Message) -> Any:
    """Do not change the result, whose empty lists are shared."""
    return _message_writer(message.DESCRIPTOR)(message)


def map_values(field: FieldDescriptor) -> FieldDescriptor | None:
    """The field that describes a map's values, or None if `field` is not a map."""
    entry = field.message_type
    return entry.fields_by_name["value"] if entry and entry.GetOptions().map_entry else None


@cache
def _message_writer(descriptor: Descriptor) -> Convert:
    if descriptor.full_name == TIMESTAMP:
        return lambda time: _time_text(time.seconds, time.nanos)
    if descriptor.full_name in (DURATION, FIELD_MASK):
        return lambda value: value.ToJsonString()
    writers = {field: (field.name, _field_writer(field)) for field in descriptor.fields}
    empty = GetMessageClass(descriptor)()
    zeros = {
        name: convert(getattr(empty, name))
        for field, (name, convert) in writers.items()
        if not field.has_presence
    }

    def write(message: Message) -> dict[str, Any]:
        fields = zeros.copy()
        for field, value in message.ListFields():
            name, convert = writers[field]
            fields[name] = convert(value)
        return fields

    return write


def _field_writer(field: FieldDescriptor) -> Convert:
    values = map_values(field)
    convert = _value_writer(values or field)
    if values:
        return lambda entries: {str(key): convert(entries[key]) for key in sorted(entries)}
    return (lambda items: [*map(convert, items)]) if field.is_repeated else convert


def _value_writer(field: FieldDescriptor) -> Convert:
    if field.message_type:
        return _message_writer(field.message_type)
    if field.enum_type:
        names = {value.number: value.name for value in field.enum_type.values}
        return lambda number: names.get(number, number)
    if field.type == field.TYPE_BYTES:
        return lambda data: base64.b64encode(data).decode()
    if field.cpp_type in FLOAT_TYPES:
        return lambda number: number if math.isfinite(number) else json.dumps(number)
    if field.cpp_type in (*LONG_TYPES, field.CPPTYPE_STRING):
        return str
    return bool if field.type == field.TYPE_BOOL else int


@lru_cache(maxsize=4_096)
def _time_text(seconds: int, nanos: int) -> str:
    return Timestamp(seconds=seconds, nanos=nanos).ToJsonString()
