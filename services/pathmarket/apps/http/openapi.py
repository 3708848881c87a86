"""The OpenAPI 3.1 document, derived from the routes, the descriptors and the protos' comments."""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor

from pathmarket import v1
from pathmarket.apps.http.errors import HttpReason, status_of
from pathmarket.apps.http.json_reader import DURATION_PATTERN
from pathmarket.apps.http.json_writer import (
    DURATION,
    FIELD_MASK,
    FLOAT_TYPES,
    LONG_TYPES,
    TIMESTAMP,
    map_values,
)
from pathmarket.apps.http.routes import EVENT_STREAM, JSON, JSON_LINES, Route, all_routes
from pathmarket.model.errors import Reason

Json = dict[str, Any]

INTRODUCTION = """\
Buy and sell network paths over HTTP. Send your API key as `Authorization: Bearer KEY`.

Bodies are JSON in protobuf's mapping. A 64-bit integer is a string in a reply, and a string or a number \
in a request. Bandwidth is in kbps, delay in microseconds, and money in millionths of the market's currency.

Escape each id in a path, a slash as `%2F`. An unknown field or query parameter is refused by its name. \
Every error is a `Refusal`, whose `reason` and `metadata` are for programs."""

_WELL_KNOWN: dict[str, Json] = {
    TIMESTAMP: {"type": "string", "format": "date-time"},
    DURATION: {"type": "string", "pattern": f"^{DURATION_PATTERN}$", "examples": ["7200s"]},
    FIELD_MASK: {"type": "string", "format": "field-mask"},
}
_REQUEST_HEADERS = {
    "Idempotency-Key": "The `request_id`. Repeating it within 24 hours returns the first result.",
    "If-Match": "An `ETag` that you read. The write is refused with 412 if the record has changed since.",
    "Last-Event-ID": "The last `id` that the stream sent. It resumes from there, whatever the query says.",
}
_REPLY_HEADERS = {
    "X-Request-Id": "Finds the call in the market's logs. A request may bring its own.",
    "ETag": "The record's version, for `If-Match`.",
    "Link": 'The next page, as `rel="next"`. Absent on the last.',
    "Retry-After": "Seconds to wait, where trying again can help.",
}
_STREAMS = {
    EVENT_STREAM: "Server-sent events, without end. The `data` of each is a CloudEvent in JSON, whose own "
    "`data` is an `Event`. An event named `error` holds a `Refusal`, and ends the stream.",
    JSON_LINES: "One `{name}` a line. After a failure a `Refusal` comes last, and the reply breaks off.",
}


@cache
def _comments() -> dict[str, str]:
    comments: dict[str, str] = json.loads(files(v1).joinpath("comments.json").read_bytes())
    return comments


@cache
def document() -> Json:
    routes = all_routes()
    paths: dict[str, Json] = {}
    # OpenAPI forbids two paths that differ only in their variables' names, so the plainest names serve all.
    plainest = {route.shape: route for route in sorted(routes, key=lambda one: -one.template.count("."))}
    for route in routes:
        named = plainest[route.shape]
        paths.setdefault(named.template, {})[route.method.lower()] = _operation(route, named.variables)
    services = dict.fromkeys(route.rpc.containing_service for route in routes)
    return {
        "openapi": "3.1.0",
        "info": {"title": "pathmarket", "version": "v1", "description": INTRODUCTION},
        "servers": [{"url": "/"}],
        "security": [{"key": []}],
        "tags": [{"name": one.name, "description": _comments()[one.full_name]} for one in services],
        "paths": paths,
        "components": {
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
            "responses": _error_responses(),
            "schemas": _schemas(routes),
        },
    }


def _operation(route: Route, variable_names: list[str]) -> Json:
    parameters = [
        # What the field's comment says of leaving it empty does not hold in a path.
        {"name": name, "in": "path", "required": True, "schema": _field_schema(route.field(variable))}
        for name, variable in zip(variable_names, route.variables, strict=True)
    ]
    parameters += [
        {
            "name": name,
            "in": "query",
            "description": _comments()[field.full_name],
            "schema": _field_schema(field),
        }
        for name, field in route.query.items()
    ]
    taken = route.has_request_id, route.etag_field, route.media_type == EVENT_STREAM
    parameters += [
        {"name": name, "in": "header", "description": text, "schema": {"type": "string"}}
        for (name, text), is_taken in zip(_REQUEST_HEADERS.items(), taken, strict=True)
        if is_taken
    ]
    statuses = [status for status in _reasons_by_status() if _can_answer(route, status)]
    operation = {
        "operationId": route.rpc.name,
        "tags": [route.rpc.containing_service.name],
        "description": _comments()[route.rpc.full_name],
        "parameters": parameters,
        "responses": {"200": _success(route)}
        | {str(status): {"$ref": f"#/components/responses/Status{status}"} for status in statuses},
    }
    if body := route.body_type:
        in_path = route.variables if route.body == "*" else []
        schema = _message_schema(body, in_path) | {"additionalProperties": False} if in_path else _ref(body)
        operation["requestBody"] = {"content": {JSON: {"schema": schema}}}
    return operation


def _can_answer(route: Route, status: int) -> bool:
    only_if = {405: False, 412: route.etag_field or route.body, 422: route.has_request_id}
    return bool(only_if.get(status, True))


def _success(route: Route) -> Json:
    output = route.rpc.output_type
    has = {"X-Request-Id": True, "ETag": route.record_field, "Link": route.is_paged}
    return {
        "description": _STREAMS.get(route.media_type, _comments()[output.full_name]).replace(
            "{name}", output.name
        ),
        "headers": _headers(name for name, is_sent in has.items() if is_sent),
        "content": {
            route.media_type: {"schema": _ref(output) if route.media_type == JSON else {"type": "string"}}
        },
    }


def _headers(names: Iterable[str]) -> Json:
    return {name: {"description": _REPLY_HEADERS[name], "schema": {"type": "string"}} for name in names}


@cache
def _reasons_by_status() -> dict[int, list[str]]:
    reasons: dict[int, list[str]] = {}
    every: list[Reason | HttpReason] = [*Reason, *HttpReason]
    for reason in every:
        reasons.setdefault(status_of(reason, reason.code), []).append(reason)
    return dict(sorted(reasons.items()))


def _error_responses() -> Json:
    return {
        f"Status{status}": {
            "description": f"{HTTPStatus(status).phrase}: {', '.join(f'`{one}`' for one in reasons)}.",
            "headers": _headers(["X-Request-Id", *(["Retry-After"] if status in (409, 429, 503) else [])]),
            "content": {JSON: {"schema": _ref(v1.Refusal.DESCRIPTOR)}},
        }
        for status, reasons in _reasons_by_status().items()
    }


def _schemas(routes: Iterable[Route]) -> Json:
    """A message that is only sent is closed. One that is only received requires what it always has."""
    bodies = [route.body_type for route in routes if route.body_type]
    sent = set(_reachable(bodies, [field for route in routes for field in route.query.values()]))
    received = set(_reachable([v1.Refusal.DESCRIPTOR, *(route.rpc.output_type for route in routes)]))
    schemas = {}
    for one in sorted(sent | received, key=lambda one: one.name):
        if isinstance(one, EnumDescriptor):
            schemas[one.name] = _enum_schema(one)
            continue
        schemas[one.name] = _message_schema(one)
        if one not in received:
            schemas[one.name]["additionalProperties"] = False
        elif one not in sent:
            schemas[one.name]["required"] = [field.name for field in one.fields if not field.has_presence]
    return schemas


def _reachable(messages: Iterable[Any], fields: Iterable[FieldDescriptor] = ()) -> Iterator[Any]:
    """The messages, and each message and enum that they or the fields use, at any depth."""
    for message in messages:
        yield message
        yield from _reachable((), message.fields)
    for field in (map_values(field) or field for field in fields):
        if field.enum_type:
            yield field.enum_type
        elif field.message_type and field.message_type.full_name not in _WELL_KNOWN:
            yield from _reachable([field.message_type])


def _message_schema(message: Descriptor, without: Iterable[str] = ()) -> Json:
    properties = {}
    for field in (field for field in message.fields if field.name not in without):
        text = _comments()[field.full_name]
        if rivals := [one.name for one in getattr(field.containing_oneof, "fields", ()) if one != field]:
            text += f" Never together with {', '.join(f'`{name}`' for name in rivals)}."
        properties[field.name] = _field_schema(field) | {"description": text}
    return {"type": "object", "description": _comments()[message.full_name], "properties": properties}


def _enum_schema(enum: EnumDescriptor) -> Json:
    names = [value.name for value in enum.values]
    return {
        "type": "string",
        "description": _comments()[enum.full_name],
        "enum": names,
        "x-enum-descriptions": [_comments()[f"{enum.full_name}.{name}"] for name in names],
    }


def _field_schema(field: FieldDescriptor) -> Json:
    if values := map_values(field):
        return {"type": "object", "additionalProperties": _value_schema(values)}
    return {"type": "array", "items": _value_schema(field)} if field.is_repeated else _value_schema(field)


def _value_schema(field: FieldDescriptor) -> Json:
    if named := field.message_type or field.enum_type:
        return _WELL_KNOWN.get(named.full_name) or _ref(named)
    if field.cpp_type in LONG_TYPES:
        return {"type": "string", "format": "int64", "pattern": "^-?[0-9]{1,19}$"}
    if field.cpp_type in FLOAT_TYPES:
        return {"type": "number", "format": "double"}
    plain: dict[int, Json] = {
        field.TYPE_STRING: {"type": "string"},
        field.TYPE_BYTES: {"type": "string", "contentEncoding": "base64"},
        field.TYPE_BOOL: {"type": "boolean"},
    }
    return plain.get(field.type, {"type": "integer", "format": "int32"})


def _ref(named: Any) -> Json:
    return {"$ref": f"#/components/schemas/{named.name}"}
