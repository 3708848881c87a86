"""The routes that the protos declare with `google.api.http`, and which of them a path means."""

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from google.api import annotations_pb2
from google.protobuf.descriptor import Descriptor, FieldDescriptor, MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from pathmarket import v1

PREFIX = "/api"
JSON, JSON_LINES, EVENT_STREAM = "application/json", "application/x-ndjson", "text/event-stream"


class Route:
    """One RPC over HTTP: where each field of its request comes from, and the form of its reply."""

    def __init__(self, rpc: MethodDescriptor, rule: Any) -> None:
        self.rpc = rpc
        self.rpc_path = f"/{rpc.containing_service.full_name}/{rpc.name}"
        self.request_type: Any = GetMessageClass(rpc.input_type)
        self.response_type: Any = GetMessageClass(rpc.output_type)
        verb = rule.WhichOneof("pattern")
        self.method: str = verb.upper()
        self.template: str = getattr(rule, verb)
        parts = self.template.split("/")
        # The path's literal segments, with None for each variable.
        self.shape = tuple(None if part.startswith("{") else part for part in parts)
        # Each variable's field, by its dotted name.
        self.variables = [part[1:-1] for part in parts if part.startswith("{")]
        # "*", the name of the one field that the body fills, or empty if there is no body.
        self.body: str = rule.body
        fields = rpc.input_type.fields
        self.query: dict[str, FieldDescriptor] = {
            field.name: field
            for field in fields
            if self.body not in ("*", field.name) and field.name not in self.variables
        }
        self.has_request_id = "request_id" in rpc.input_type.fields_by_name
        self.is_paged = "next_page_token" in rpc.output_type.fields_by_name
        self.etag_field = _etag_field(rpc.input_type, self.variables)
        # The field of the response that holds the record, such as `contract`, whose etag is the reply's.
        self.record_field = next((field.name for field in rpc.output_type.fields if _is_record(field)), None)
        self.media_type = JSON
        if rpc.server_streaming:
            self.media_type = EVENT_STREAM if self.response_type is v1.WatchResponse else JSON_LINES

    @property
    def body_type(self) -> Descriptor | None:
        if self.body in ("", "*"):
            return self.rpc.input_type if self.body else None
        return self.field(self.body).message_type

    def field(self, dotted_name: str) -> FieldDescriptor:
        message: Any = self.rpc.input_type
        for name in dotted_name.split("."):
            field: FieldDescriptor = message.fields_by_name[name]
            message = field.message_type
        return field


def _etag_field(request: Descriptor, variables: Iterable[str]) -> str | None:
    """The request's own etag, or that of the record in it which the path names."""
    if "etag" in request.fields_by_name:
        return "etag"
    for name in (variable.partition(".")[0] for variable in variables if "." in variable):
        if _is_record(request.fields_by_name[name]):
            return f"{name}.etag"
    return None


def _is_record(field: FieldDescriptor) -> bool:
    message = field.message_type
    if message is None or field.is_repeated:
        return False
    return "etag" in message.fields_by_name and snake_case(message.name) == field.name


def snake_case(name: str) -> str:
    return re.sub(r"(?<=.)(?=[A-Z])", "_", name).lower()


@cache
def all_routes() -> tuple[Route, ...]:
    """By file, and then as declared. An RPC with no route, as those of StoreService, is not served."""
    files = {getattr(v1, name).DESCRIPTOR.file for name in dir(v1) if name.endswith("Request")}
    return tuple(
        Route(rpc, rpc.GetOptions().Extensions[annotations_pb2.http])
        for file in sorted(files, key=lambda file: file.name)
        for service in file.services_by_name.values()
        for rpc in service.methods
        if rpc.GetOptions().HasExtension(annotations_pb2.http)
    )


class Router:
    def __init__(self, routes: Iterable[Route]) -> None:
        self._by_shape: dict[tuple[str | None, ...], dict[str, Route]] = {}
        for route in routes:
            self._by_shape.setdefault(route.shape, {})[route.method] = route

    def match(self, segments: Sequence[str]) -> dict[str, Route]:
        """The routes of a path, by method. Its segments are still escaped, so an id may hold a slash."""
        if literal := self._by_shape.get(tuple(segments)):
            return literal
        for shape, by_method in self._by_shape.items():
            if len(shape) == len(segments) and all(map(_fits, shape, segments)):
                return by_method
        return {}


def _fits(literal: str | None, segment: str) -> bool:
    return bool(segment) if literal is None else literal == segment
