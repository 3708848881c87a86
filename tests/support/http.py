"""The HTTP API in the test's own process, and a `Caller` that goes through it."""

import json
from contextlib import asynccontextmanager
from urllib.parse import quote

import httpx
from google.protobuf.json_format import MessageToDict, ParseDict

from pathmarket import v1
from pathmarket.apps.console.server import listen, serving
from pathmarket.apps.http.routes import all_routes
from pathmarket.runtime.grpc_errors import from_refusal
from pathmarket.runtime.security.tls import Trust
from tests.support.waiting import PATIENCE_S

ROUTES = {route.rpc.name: route for route in all_routes()}


def http_client(url):
    return httpx.AsyncClient(base_url=url, trust_env=False, timeout=PATIENCE_S)


@asynccontextmanager
async def open_http(market_address):
    """A client of a new server."""
    with listen("127.0.0.1:0") as listener:
        async with serving(listener, market_address, Trust(tls=False)) as url, http_client(url) as client:
            yield client


def key_of(caller):
    return {"authorization": f"Bearer {caller.key}"} if caller.key else {}


async def server_sent_events(response):
    """Each block of an event stream, as its fields. `data` is parsed."""
    block, rest = {}, b""
    async for chunk in response.aiter_bytes():
        *lines, rest = (rest + chunk).split(b"\n")
        for name, _, value in (line.decode().partition(": ") for line in lines):
            if name:
                block[name] = json.loads(value) if name == "data" else value
            else:
                yield block
                block = {}


class HttpCaller:
    """Like `Caller`. Its JSON is written and read by protobuf's own code, and not by the server's."""

    def __init__(self, client, caller, name="nobody"):
        """A path cannot leave a variable empty, so `name` stands in for an account that is not given."""
        self._client, self._headers, self._name = client, key_of(caller), name

    def __getattr__(self, rpc):
        route = ROUTES[rpc]

        async def unary(**fields):
            response = await self._client.send(self._request(route, fields))
            await _raise_refusal(response)
            return ParseDict(response.json(), route.response_type())

        async def stream(**fields):
            response = await self._client.send(self._request(route, fields), stream=True)
            try:
                await _raise_refusal(response)
                async for message in _watched(response) if rpc == "Watch" else _lines(route, response):
                    yield message
            finally:
                await response.aclose()

        return stream if route.rpc.server_streaming else unary

    def _request(self, route, fields):
        given = MessageToDict(route.request_type(**fields), preserving_proto_field_name=True)
        path = route.template
        for variable in route.variables:
            parent, _, name = variable.rpartition(".")
            absent = self._name if name in ("account", "name", "provider") else "0"
            value = (given.get(parent, {}) if parent else given).pop(name, absent)
            path = path.replace(f"{{{variable}}}", quote(str(value), safe=""))
        body, query = (given, {}) if route.body == "*" else (given.pop(route.body, None), given)
        return self._client.build_request(route.method, path, params=query, json=body, headers=self._headers)


async def _raise_refusal(response):
    if response.status_code != 200:
        raise from_refusal(ParseDict(json.loads(await response.aread()), v1.Refusal()))


async def _lines(route, response):
    async for line in response.aiter_lines():
        yield ParseDict(json.loads(line), route.response_type())


async def _watched(response):
    """One response for each event and each heartbeat."""
    async for block in server_sent_events(response):
        if block.get("event") == "error":
            raise from_refusal(ParseDict(block["data"], v1.Refusal()))
        revision, _, commit_id = block["id"].partition("-")
        events = [ParseDict(block["data"]["data"], v1.Event())] if "data" in block else []
        yield v1.WatchResponse(events=events, revision=int(revision), commit_id=commit_id)
