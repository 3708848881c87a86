"""An RPC's request, put together from the path, the query, the headers and the body of an HTTP request."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from urllib.parse import parse_qsl, unquote

from pathmarket import v1
from pathmarket.apps.http import json_reader
from pathmarket.apps.http.routes import EVENT_STREAM, Route, snake_case
from pathmarket.model.errors import invalid, quote
from pathmarket.model.offers import TERMS, changeable_terms

MAX_QUERY_PARAMETERS = 1_000

_BOOLEANS = {"true": True, "false": False}
_ETAG = re.compile(r'(W/)?"([^",]+)"|[^", ]+')
_EVENT_ID = re.compile(r"([0-9]{1,16})-([0-9A-Za-z_-]{0,64})")


def build_request(
    route: Route, segments: Sequence[str], query: str, headers: Mapping[str, str], body: bytes
) -> Any:
    """Nothing that was sent is dropped: an unknown name is refused, and so are two values for one field."""
    request = route.request_type()
    members = json_reader.parse(body) if body else {}
    if route.body == "*":
        json_reader.read_message(request, members)
    elif route.body:
        json_reader.read_field(request, route.field(route.body), members, route.body)
    elif members != {}:
        raise invalid("body", f"{route.rpc.name} takes none. Give its fields in the query.")
    if query:
        _read_query(request, route, query)
    given = (segment for literal, segment in zip(route.shape, segments, strict=True) if literal is None)
    for name, segment in zip(route.variables, given, strict=True):
        _set(request, route, name, unquote(segment, errors="surrogateescape"), "the path")
    _read_headers(request, route, headers)
    if "update_mask" in route.query and not request.update_mask.paths:
        request.update_mask.paths.extend(_implied_mask(getattr(request, route.body), members))
    return request


def query_pairs(query: str) -> list[tuple[str, str]]:
    try:
        return parse_qsl(
            query, keep_blank_values=True, errors="surrogateescape", max_num_fields=MAX_QUERY_PARAMETERS
        )
    except ValueError:
        raise invalid("query", f"must have at most {MAX_QUERY_PARAMETERS:,} parameters.") from None


def _read_query(request: Any, route: Route, query: str) -> None:
    fields = json_reader.fields_by_any_name(request.DESCRIPTOR)
    in_body = json_reader.fields_by_any_name(route.body_type) if route.body_type else {}
    seen = set()
    for name, text in query_pairs(query):
        field = fields.get(name)
        if field is None or field.name not in route.query:
            if field is not None and field.name in route.variables:
                raise invalid(name, "belongs in the path, not in the query.")
            if name in in_body:
                raise invalid(name, "belongs in the body, not in the query.")
            raise json_reader.unknown_name("", name, f"a query parameter of {route.rpc.name}", route.query)
        if field in seen and not field.is_repeated:
            raise invalid(field.name, "is given twice.")
        seen.add(field)
        value = _BOOLEANS.get(text, text) if field.type == field.TYPE_BOOL else text
        json_reader.read_field(request, field, [value] if field.is_repeated else value, field.name)


def _read_headers(request: Any, route: Route, headers: Mapping[str, str]) -> None:
    # A call that has no request id is safe to repeat, so there the key asks for nothing.
    if route.has_request_id and (key := headers.get("idempotency-key")) is not None:
        # The header's specification puts the key in quotes, and most clients do not.
        if not (key := key.removeprefix('"').removesuffix('"')):
            raise invalid("Idempotency-Key", "must not be empty.")
        _set(request, route, "request_id", key, "Idempotency-Key")
    if (condition := headers.get("if-match", "*")) != "*":
        if route.etag_field is None:
            raise invalid("If-Match", f"{route.rpc.name} checks no etag. Leave the header out.")
        if not (etag := _ETAG.fullmatch(condition)):
            raise invalid("If-Match", "must be one etag, as the ETag header gave it.")
        # A weak etag keeps its mark, since it must match nothing.
        _set(request, route, route.etag_field, (not etag[1] and etag[2]) or etag[0], "If-Match")
    if route.media_type == EVENT_STREAM and (last_id := headers.get("last-event-id")):
        if not (position := _EVENT_ID.fullmatch(last_id)):
            raise invalid("Last-Event-ID", f"{quote(last_id)} is not an id that this stream sends.")
        # It overrides the query, since a client that connects again sends its first URL.
        request.after_revision, request.after_commit_id = int(position[1]), position[2]


def _set(request: Any, route: Route, dotted_name: str, text: str, origin: str) -> None:
    message, (*parents, name) = request, dotted_name.split(".")
    for parent in parents:
        message = getattr(message, parent)
    value = json_reader.read_scalar(route.field(dotted_name), text, dotted_name)
    if (earlier := getattr(message, name)) and earlier != value:
        raise invalid(dotted_name, f"is {quote(str(earlier))}, but {origin} says {quote(text)}.")
    setattr(message, name, value)


def _implied_mask(record: Any, members: Mapping[str, Any]) -> list[str]:
    """What a PATCH names. With no mask, the market would take a zero or a null for "not given"."""
    changeable, paths = CHANGEABLE[type(record)](record), []
    for name, value in members.items():
        path = snake_case(name)
        if isinstance(value, dict) and any(one.startswith(f"{path}.") for one in changeable):
            paths += [f"{path}.{snake_case(part)}" for part in value]
        else:
            paths.append(path)
    return [path for path in paths if path in changeable]


def _offer_terms(offer: v1.Offer) -> list[str]:
    # A term that this kind of offer lacks is passed on if it has a value, for the market to refuse.
    # A pool or a port is always `bidirectional`, and is sent back so by whoever has read it.
    with_value = {field.name for field, _ in offer.ListFields() if field.name in TERMS} - {"bidirectional"}
    return [*changeable_terms(offer.kind), *with_value]


# The paths that a mask may have, for each record that is updated with one.
CHANGEABLE: dict[type, Callable[[Any], list[str]]] = {
    v1.Offer: _offer_terms,
    v1.Webhook: lambda _: ["url", "event_types"],
}
