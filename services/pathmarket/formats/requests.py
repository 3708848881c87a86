"""The requests file: one PlanRequest a line, in protobuf's JSON mapping."""

import json
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from pathmarket import v1
from pathmarket.formats.diagnostics import Faults
from pathmarket.formats.tables.json_rows import JsonMembers
from pathmarket.formats.text import decode, read_bytes
from pathmarket.model.errors import quote

_NODES = ("source", "destination")
_PORTS = ("source_port", "destination_port")
_REQUIRED_WITHOUT_TRANSFER = ("bandwidth_kbps", "duration")

# The JSON parser of protobuf lets more through than its own mapping allows.
_SHAPES = {
    "Duration": re.compile(r"-?[0-9]+(\.[0-9]{1,9})?s"),
    "Timestamp": re.compile(r"[0-9-]{10}T[0-9:]{8}(\.[0-9]{1,9})?(Z|[+-][0-2][0-9]:[0-5][0-9])"),
}


def read_requests(path: str | Path) -> list[v1.PlanRequest]:
    """One request for each line that is not blank, or FileError. The planner judges their values."""
    faults = Faults(str(path), "field")
    requests = []
    for line, text in enumerate(decode(read_bytes(path, faults), faults), 1):
        if not text.strip():
            continue
        if text.strip() in ("[", "{"):
            raise faults.fatal("starts JSON that spans lines. Write one whole object a line.", line)
        try:
            members = json.loads(text.rstrip(), object_pairs_hook=JsonMembers)
        except json.JSONDecodeError as error:
            faults.add(f"is not JSON at character {error.pos + 1}. Write one whole object a line.", line)
        except (ValueError, RecursionError):
            faults.add("holds a number too long, or nesting too deep, to read.", line)
        else:
            if isinstance(members, JsonMembers):
                requests.append(_request(members, line, faults))
            else:
                faults.add("is not a JSON object. Write one object a line.", line)
    faults.check()
    return requests


def _request(members: JsonMembers, line: int, faults: Faults) -> v1.PlanRequest:
    request = v1.PlanRequest()
    given = _fill(request, members, "", line, faults)
    ends = _NODES if all(given.get(name) is None for name in _PORTS) else _PORTS
    for name in _NODES if ends == _PORTS else ():
        if given.get(name):
            faults.add(
                "names a node, and a circuit runs from port to port. Give two ports, or two nodes.",
                line,
                name,
            )
    for name in ends + (_REQUIRED_WITHOUT_TRANSFER if given.get("transfer") is None else ()):
        if given.get(name) is None and not (name == "duration" and request.no_end):
            faults.add("is missing.", line, name)
    return request


def _fill(message: Message, members: JsonMembers, prefix: str, line: int, faults: Faults) -> dict[str, Any]:
    """Sets the message's fields, and returns their JSON values. `prefix` is its path in the request."""
    fields: dict[str, Any] = {
        spelling: field for field in message.DESCRIPTOR.fields for spelling in (field.name, field.json_name)
    }
    given = {}
    for name, value in members:
        field, path = fields.get(name), prefix + name
        if field is None:
            nearest = get_close_matches(name, [known.name for known in fields.values()], 1)
            advice = f" Did you mean {quote(nearest[0])}?" if nearest else ""
            faults.add(f"is not a field of a request.{advice}", line, path)
            continue
        if field.name in given:
            faults.add("appears twice.", line, path)
            continue
        given[field.name] = value
        if value is None:
            continue
        part = getattr(message, field.name)
        if _is_object(field) and not field.is_repeated and isinstance(value, JsonMembers):
            part.SetInParent()
            _fill(part, value, f"{path}.", line, faults)
        elif _is_object(field) and field.is_repeated and _are_objects(value):
            for index, item in enumerate(value):
                _fill(part.add(), item, f"{path}[{index}].", line, faults)
        elif _is_object(field) or not _merge(field, value, message):
            shown = "" if isinstance(value, list) else f"cannot read {quote(str(value))}. "
            faults.add(f"{shown}Write {_example(field)}.", line, path)
    return given


def _is_object(field: FieldDescriptor) -> bool:
    return field.message_type is not None and field.message_type.name not in _SHAPES


def _are_objects(value: Any) -> bool:
    return type(value) is list and all(isinstance(item, JsonMembers) for item in value)


def _merge(field: FieldDescriptor, value: Any, message: Message) -> bool:
    shape = field.message_type and _SHAPES.get(field.message_type.name)
    if shape and not (isinstance(value, str) and shape.fullmatch(value)):
        return False
    if field.enum_type and isinstance(value, bool | float):
        return False
    if isinstance(value, JsonMembers):
        return False
    try:
        json_format.ParseDict({field.name: value}, message)
    except (json_format.ParseError, ValueError, TypeError, OverflowError, RecursionError, SystemError):
        return False
    return True


def _example(field: FieldDescriptor) -> str:
    if field.message_type and _is_object(field):
        names = ", ".join(known.name for known in field.message_type.fields)
        return f"{'a list of objects' if field.is_repeated else 'an object'} with the fields {names}"
    if field.is_repeated:
        return "a list of names"
    if field.enum_type:
        return " or ".join(f'"{value.name}"' for value in field.enum_type.values if value.number)
    if field.message_type:
        is_time = field.message_type.name == "Timestamp"
        return 'a time such as "2040-01-31T09:00:00Z"' if is_time else 'seconds, such as "7200s"'
    kinds = {FieldDescriptor.TYPE_STRING: "a name in quotes", FieldDescriptor.TYPE_BOOL: "true or false"}
    return kinds.get(field.type, "a whole number within the field's range")
