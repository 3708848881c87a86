"""What is served without a key: the OpenAPI document, and the reference page that is rendered from it."""

import json
import re
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape

from pathmarket.apps.http import openapi
from pathmarket.apps.http.routes import JSON, PREFIX


class Document(NamedTuple):
    media_type: str
    content: Callable[[], bytes]


@cache
def _openapi() -> bytes:
    return json.dumps(openapi.document(), indent=1).encode()


@cache
def _page() -> bytes:
    api = openapi.document()
    operations = [
        {"method": method.upper(), "path": path, "tag": operation["tags"][0], **operation}
        for path, by_method in api["paths"].items()
        for method, operation in by_method.items()
    ]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["prose"] = _prose
    return (
        environment.from_string(_file("reference.html").decode())
        .render(api=api, operations=operations)
        .encode()
    )


def _prose(text: str) -> Markup:
    """Of Markdown, the comments use only code spans and paragraphs."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))).replace("\n\n", "<br><br>"))


def _file(name: str) -> bytes:
    return files("pathmarket.apps.http").joinpath(name).read_bytes()


DOCUMENTS = {
    **dict.fromkeys((PREFIX, f"{PREFIX}/"), Document("text/html; charset=utf-8", _page)),
    f"{PREFIX}/openapi.json": Document(JSON, _openapi),
    f"{PREFIX}/reference.css": Document("text/css", lambda: _file("reference.css")),
}
