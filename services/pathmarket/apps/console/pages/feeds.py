"""What the pages' scripts fetch: the network, names to complete, and word of changes."""

import asyncio
import gzip
import json
import time
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress

from starlette.responses import JSONResponse, Response, StreamingResponse

from pathmarket import v1
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.model.errors import MarketError
from pathmarket.model.offers import offer_change

# However busy the market is, a feed asks for the time and the statements no more often than this.
MIN_POLL_S = 1.0


async def network(ctx: PageContext) -> Response:
    gzipped, etag = await (await ctx.network()).drawing(ctx.client)
    headers = {"ETag": etag, "Vary": "Accept-Encoding"}
    if ctx.request.headers.get("if-none-match") == etag:
        return Response(status_code=304, headers=headers)
    if "gzip" not in ctx.request.headers.get("accept-encoding", ""):
        return Response(gzip.decompress(gzipped), headers=headers, media_type="application/json")
    return Response(gzipped, headers=headers | {"Content-Encoding": "gzip"}, media_type="application/json")


async def nodes(ctx: PageContext) -> Response:
    return JSONResponse(await (await ctx.network()).complete(ctx.client, ctx.query["typed"]))


async def ports(ctx: PageContext) -> Response:
    network = await ctx.network()
    return JSONResponse(await network.complete_port(ctx.client, ctx.account, ctx.query["typed"], ctx.now_s))


async def contract_changes(ctx: PageContext) -> Response:
    """Server-sent events: whether the page may have changed, and the market's time.

    An idle Watch causes one every two seconds too, so a page can tell a quiet market from a dead one.
    """
    watch = v1.WatchRequest(
        topic=v1.TOPIC_UNSPECIFIED if ctx.query.checkbox("offers") else v1.TOPIC_RESERVATIONS
    )
    return StreamingResponse(
        _changes(ctx, watch), headers={"X-Accel-Buffering": "no"}, media_type="text/event-stream"
    )


async def _changes(ctx: PageContext, watch: v1.WatchRequest) -> AsyncIterator[str]:
    # On the shared connection, open pages would use up the streams that a gateway allows it.
    client, followed = ctx.market.connect(ctx.key), ctx.query["contract"]
    ledgers: list[int] | None = None
    now_s, poll_at = ctx.now_s, 0.0
    try:
        # After an error the stream just ends: the browser connects again, and then catches up.
        with suppress(MarketError):
            async with aclosing(client.stream(watch, v1.WatchResponse)) as responses:
                async for response in responses:
                    changed = any(_concerns(event, followed) for event in response.events)
                    if time.monotonic() >= poll_at:
                        before, (now_s, ledgers) = ledgers, await _poll(ctx)
                        changed |= ledgers != before
                        poll_at = time.monotonic() + MIN_POLL_S
                    elif not changed:
                        continue
                    yield f"data: {json.dumps({'changed': changed, 'now': now_s})}\n\n"
                    if ctx.market.closing.is_set():
                        return
    finally:
        await asyncio.shield(client.close())


def _concerns(event: v1.Event, contract_id: str) -> bool:
    return offer_change(event) is not None or contract_id in ("", event.reservation_event.contract.id)


async def _poll(ctx: PageContext) -> tuple[int, list[int]]:
    """What the watch may omit: the time, and the lengths of the reader's statement and of the one shown."""
    lengths = []
    for name in sorted({ctx.account.name, ctx.query["account"] or ctx.account.name}):
        request = v1.ListLedgerEntriesRequest(account=name, newest_first=True, page_size=1)
        newest = (await ctx.client.call(request, v1.ListLedgerEntriesResponse)).entries
        lengths.append(newest[0].sequence if newest else 0)
    return (await ctx.client.get_market()).store_time.seconds, lengths
