"""One reader and one writer for every dataclass of the protocol, driven by its annotations.

The writer follows the schemas. The reader takes children in any order and any namespace. In a request
it is `strict`: what it does not know is refused, since a misspelt endTime would otherwise mean for ever.
In a provider's answer the same is skipped, since refusing it would lose a confirmation.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields, is_dataclass
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

from lxml import etree

from pathmarket.apps.nsi.protocol.datatypes import NIL, TYPES, Nil, Stp, Xml
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.messages import MESSAGES, Message, name_of
from pathmarket.apps.nsi.protocol.safe_xml import Element, local_name, parse, xml_text
from pathmarket.model.errors import quote

T = TypeVar("T")

MAX_RAW_CHARS = 2**16

XSI = "http://www.w3.org/2001/XMLSchema-instance"
_NIL = f"{{{XSI}}}nil"
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_INTEGER = re.compile(r"[+-]?[0-9]{1,19}")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,12})?(Z|[+-]\d\d:?\d\d)?", re.ASCII)


@dataclass(frozen=True, slots=True)
class Slot:
    """A field of a dataclass, and its place in XML."""

    field: str
    name: str
    xml: Xml
    type: Any
    repeated: bool
    required: bool
    nillable: bool


@cache
def slots_of(kind: Any, without: str) -> tuple[Slot, ...]:
    hints = get_type_hints(kind, include_extras=True)
    slots = []
    for field in fields(kind):
        hint = hints[field.name]
        hint, xml = get_args(hint) if get_origin(hint) is Annotated else (hint, Xml())
        repeated = get_origin(hint) is tuple
        options = get_args(hint) if repeated or isinstance(hint, UnionType) else (hint,)
        item = next(option for option in options if option not in (NoneType, Nil))
        name = xml.name or _camel_case(field.name)
        slots.append(Slot(field.name, name, xml, item, repeated, field.default is MISSING, Nil in options))
    return tuple(slot for slot in slots if slot.field != without)


def _camel_case(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.upper() if word in ("nsa", "stp") else word.title() for word in rest)


def _is_complex(kind: Any) -> bool:
    return is_dataclass(kind) and kind is not Stp


def write_message(parent: Element, message: Message) -> None:
    write_fields(etree.SubElement(parent, f"{{{TYPES}}}{name_of(type(message))}"), message)


def write_fields(element: Element, value: Any, without: str = "") -> None:
    for slot in slots_of(value.__class__, without):
        held = getattr(value, slot.field)
        items = held if slot.repeated else () if held is None else (held,)
        is_wrapped = slot.xml.within and (items or slot.xml.always)
        parent = etree.SubElement(element, slot.xml.within) if is_wrapped else element
        for item in items:
            _write_item(parent, slot, item)


def _write_item(parent: Element, slot: Slot, item: Any) -> None:
    match slot.xml.kind:
        case "attribute":
            parent.set(slot.name, _show(item))
        case "content":
            parent.text = _show(item)
        case "raw":
            parent.append(parse(item.encode()))
        case "message":
            write_message(parent, item)
        case "element":
            element = etree.SubElement(parent, etree.QName(slot.xml.namespace or None, slot.name))
            if item is NIL:
                element.set(_NIL, "true")
            elif _is_complex(slot.type):
                write_fields(element, item, slot.xml.without)
            else:
                element.text = _show(item)


def _show(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime):
        if value.tzinfo is None:
            raise ValueError("NSI's times need a zone.")
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    return xml_text(str(value))


def read_fields(element: Element, kind: type[T], *, strict: bool, without: str = "") -> T:
    unread: defaultdict[str, list[Element]] = defaultdict(list)
    for child in element:
        unread[local_name(child)].append(child)
    values = {}
    for slot in slots_of(kind, without):  # type: ignore[arg-type]
        items = _read_slot(element, unread, slot, strict)
        if slot.repeated:
            values[slot.field] = tuple(items)
        elif len(items) > 1:
            raise NsiError(ErrorId.PAYLOAD_ERROR, f"{local_name(element)} has {slot.name} more than once.")
        elif items:
            values[slot.field] = items[0]
        elif slot.required:
            raise NsiError(ErrorId.MISSING_PARAMETER, f"{local_name(element)} lacks {slot.name}.")
    if strict and unread:
        raise _unsupported(element, next(iter(unread)))
    return kind(**values)


def _unsupported(parent: Element, name: str) -> NsiError:
    problem = f"{local_name(parent)} has {quote(name)}, which is not supported there."
    return NsiError(ErrorId.UNSUPPORTED_PARAMETER, problem)


def _read_slot(element: Element, unread: dict[str, list[Element]], slot: Slot, strict: bool) -> list[Any]:
    """The values of one field. Its elements are taken out of `unread`."""
    match slot.xml.kind:
        case "attribute":
            text = element.get(slot.name)
            return [] if text is None else [_read_text(text, slot, strict)]
        case "content":
            return [_read_text(element.text or "", slot, strict)]
        case "raw":
            rest = (child for child in element if local_name(child) in unread)
            kept = unread.pop(slot.name, []) if slot.xml.name else rest
            return _as_xml(kept)
        case "message":
            known = ((child, MESSAGES.get(local_name(child))) for child in element)
            return [
                read_fields(child, kind, strict=strict)
                for child, kind in known
                if kind and issubclass(kind, slot.type)
            ]
    found = unread.pop(slot.xml.within or slot.name, [])
    if slot.xml.within:
        inner = [child for wrapper in found for child in wrapper]
        if strict and (others := [child for child in inner if local_name(child) != slot.name]):
            raise _unsupported(found[0], local_name(others[0]))
        found = [child for child in inner if local_name(child) == slot.name]
    return [item for child in found if (item := _read_element(child, slot, strict)) is not None]


def _as_xml(elements: Iterable[Element]) -> list[str]:
    """Each repeats every namespace that is in scope, so together they can far outgrow their message."""
    texts, room = [], MAX_RAW_CHARS
    for element in elements:
        texts.append(etree.tostring(element, encoding="unicode", with_tail=False))
        if (room := room - len(texts[-1])) < 0:
            problem = f"nsiHeader has more than {MAX_RAW_CHARS:,} characters of attributes or extensions."
            raise NsiError(ErrorId.PAYLOAD_ERROR, problem)
    return texts


def _read_element(element: Element, slot: Slot, strict: bool) -> Any:
    if _BOOLEANS.get(element.get(_NIL, "").strip()):
        return NIL if slot.nillable else None
    if _is_complex(slot.type):
        return read_fields(element, slot.type, strict=strict, without=slot.xml.without)
    if strict and len(element):
        raise _unsupported(element, local_name(element[0]))
    text = "".join(element.itertext())
    # An empty time in a request is more likely a template's mistake than a wish for no end.
    may_be_empty = not strict or issubclass(slot.type, StrEnum)
    if may_be_empty and slot.type not in (str, Stp) and not text.strip():
        return None
    return _read_text(text, slot, strict)


def _read_text(text: str, slot: Slot, strict: bool) -> Any:
    if slot.xml.verbatim:
        return text
    text = text.strip()
    if slot.type is str:
        return text
    if slot.type is Stp:
        return Stp.parse(text)
    if slot.type is bool:
        value: object = _BOOLEANS.get(text.lower())
        wanted = "true or false"
    elif slot.type is int:
        limit = 2 ** (slot.xml.bits - 1)
        value = int(text) if _INTEGER.fullmatch(text) and -limit <= int(text) < limit else None
        wanted = f"a whole number below {limit:,}"
    elif slot.type is datetime:
        value = _read_time(text, strict)
        wanted = "a time with its zone, such as 2030-01-31T09:00:00Z"
    else:
        value = next((member for member in slot.type if member.lower() == text.lower()), None)
        wanted = "one of " + ", ".join(slot.type)
    if value is None:
        raise NsiError(
            ErrorId.UNSUPPORTED_PARAMETER, f"{slot.name}: cannot read {quote(text)}. Write {wanted}."
        )
    return value


def _read_time(text: str, needs_zone: bool) -> datetime | None:
    if not (found := _TIME.fullmatch(text)) or (needs_zone and not found[2]):
        return None
    try:
        return datetime.fromisoformat(text if found[2] else f"{text}Z").astimezone(UTC)
    except (ValueError, OverflowError):
        return None
