"""Watch as server-sent events, and the backup as lines of JSON."""

import asyncio
import json
from contextlib import aclosing, asynccontextmanager

import httpx
import pytest

from pathmarket.model.errors import MarketError, Reason
from pathmarket.repository.backup import copy
from tests.support.builders import offer
from tests.support.http import http_client, key_of, open_http, server_sent_events
from tests.support.market import open_market
from tests.support.waiting import PATIENCE_S

EVENTS = "/api/v1/events?topic=TOPIC_OFFERS&after_revision=0"


@asynccontextmanager
async def watching(http, caller, last_id=""):
    async with http.stream("GET", EVENTS, headers=key_of(caller) | {"last-event-id": last_id}) as response:
        assert (response.status_code, response.headers["content-type"]) == (200, "text/event-stream")
        async with aclosing(server_sent_events(response)) as blocks:
            yield blocks


async def next_event(blocks):
    return await anext(block async for block in blocks if "data" in block)


async def test_a_watcher_resumes_within_a_commit_on_a_server_that_has_restarted(market):
    await market.publish(offer(id="1"), offer(id="2\u2060 ü"), offer(id="secret", buyers=["carol"]))
    opened, stop = asyncio.Future(), asyncio.Event()

    async def serve():
        async with open_http(market.address) as own:
            opened.set_result(own.base_url)
            await stop.wait()

    server = asyncio.create_task(serve())
    async with http_client(await opened) as http, watching(http, market.dave) as blocks:
        first = await next_event(blocks)
        stop.set()
        last = [block async for block in blocks][-1]
    await server
    assert (last["event"], last["data"]["code"]) == ("error", "UNAVAILABLE")
    assert (first["data"]["type"], first["data"]["id"]) == ("pathmarket.offer.published", first["id"])

    await market.publish(offer(id="3"))
    async with open_http(market.address) as http, watching(http, market.dave, first["id"]) as blocks:
        events = [first, await next_event(blocks), await next_event(blocks)]
    assert [one["data"]["data"]["offer_event"]["offer"]["id"] for one in events] == ["1", "2\u2060 ü", "3"]


async def test_a_backup_is_restored_over_http_and_every_watcher_is_told(market, http):
    await market.publish(offer(id="kept"))
    backup = await http.get("/api/v1/market/backup")
    assert backup.headers["content-type"] == "application/x-ndjson"
    first, *parts, last = map(json.loads, backup.text.splitlines())
    await market.publish(offer(id="lost"))
    async with watching(http, market.carol) as blocks:
        await next_event(blocks)
        lost = await next_event(blocks)

        started = await http.post(
            "/api/v1/restores", json={"store_format": first["store_format"], "replace": True}
        )
        restore = f"/api/v1/restores/{started.json()['restore_id']}"
        for index, part in enumerate(parts):
            (await http.put(f"{restore}/parts/{index}", json={"data": part["data"]})).raise_for_status()
        finish = {"part_count": len(parts), "revision": last["position"]["revision"], "replace": True}
        (await http.post(f"{restore}/finish", json=finish)).raise_for_status()
        told = await next_event(blocks)
    assert (told["event"], told["data"]["code"]) == ("error", "OUT_OF_RANGE")

    await market.publish(offer(id="other"))
    resumed = await http.get(EVENTS, headers={"last-event-id": lost["id"]})
    assert (resumed.status_code, resumed.json()["reason"]) == (410, "HISTORY_CHANGED")
    assert [one["id"] for one in (await http.get("/api/v1/offers")).json()["offers"]] == ["kept", "other"]


async def test_a_backup_that_fails_breaks_off(http, monkeypatch):
    async def fail(*_):
        raise MarketError(Reason.STORE_UNAVAILABLE, "Gone.")
        yield

    monkeypatch.setattr(copy._LiveCopy, "responses", fail)
    lines = []

    async def download():
        async with http.stream("GET", "/api/v1/market/backup") as response:
            async for line in response.aiter_lines():
                lines.append(json.loads(line))

    with pytest.raises(httpx.RemoteProtocolError):
        await download()
    assert (lines[0]["store_format"], lines[-1]["reason"]) == (2, "STORE_UNAVAILABLE")


async def test_a_stream_counts_against_its_account_until_its_reader_leaves(redis_url):
    async with open_market(redis_url, max_streams=1) as market, open_http(market.address) as http:

        async def status():
            async with http.stream("GET", EVENTS, headers=key_of(market.carol)) as response:
                return response.status_code

        async with watching(http, market.carol) as blocks:
            assert (await anext(blocks)).keys() == {"id"}
            assert await status() == 429
        async with asyncio.timeout(PATIENCE_S):
            while await status() != 200:
                pass
