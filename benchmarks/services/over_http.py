"""Plans a second over HTTP and JSON, in turns with the same plans over gRPC."""

import asyncio
import itertools
import json
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from google.protobuf.json_format import MessageToJson, ParseDict

from benchmarks import workloads
from benchmarks.report import BenchmarkError, Row, note
from benchmarks.services import throughput
from benchmarks.services.live import address_of, open_channel, open_clients
from deploy.cluster.cluster import Cluster
from deploy.cluster.process import LOOPBACK, reserve_port
from deploy.cluster.serving import console
from pathmarket import v1

LEAST_SHARE = 1 / 3

Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def rows(cluster: Cluster, market: workloads.SyntheticMarket, quick: bool) -> list[Row]:
    requests, planner = market.requests(throughput.REQUESTS), address_of(cluster, "planner")
    async with open_clients(cluster) as clients, open_channel(planner) as channel:
        key, _ = await throughput.open_for_business(clients, market, requests)
        over_grpc = throughput.plan_calls(channel, key, requests)
        async with _plan_calls(cluster, key, requests) as over_http:
            for request in requests:
                expected: Any = await over_grpc()
                answer: Any = await over_http()
                if ParseDict(answer, v1.PlanResponse()) != expected:
                    raise BenchmarkError(f"HTTP and gRPC answer differently for:\n{request}")
            note("Plan over HTTP")
            ours, theirs = await throughput.in_turns(over_http, over_grpc, throughput.turns_of(quick))
    return [throughput.share_row(f"Plan over HTTP, {market.name}", ours, "over gRPC", theirs, LEAST_SHARE)]


@asynccontextmanager
async def _plan_calls(
    cluster: Cluster, key: str, requests: Sequence[v1.PlanRequest]
) -> AsyncIterator[throughput.OneCall]:
    """The caller is plain asyncio, since an HTTP library in Python would take more time than the server."""
    port = reserve_port()
    server = console(cluster.folder, port, address_of(cluster, "planner"))
    head = f"POST /api/v1/plan HTTP/1.1\r\nHost: {LOOPBACK}\r\nAuthorization: Bearer {key}\r\n".encode()
    endless = itertools.cycle([json.loads(MessageToJson(request)) for request in requests])
    idle: list[Connection] = []

    async def plan() -> object:
        # The server closes a connection that is idle for five seconds.
        while idle and idle[-1][0].at_eof():
            idle.pop()[1].close()
        reader, writer = idle.pop() if idle else await asyncio.open_connection(LOOPBACK, port)
        body = json.dumps(next(endless)).encode()
        writer.write(
            b"%sContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s" % (head, len(body), body)
        )
        headers = await reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"content-length: (\d+)", headers)
        if not (length and headers.startswith(b"HTTP/1.1 200 ")):
            raise BenchmarkError(f"A plan over HTTP failed:\n{headers.decode()}")
        answer = json.loads(await reader.readexactly(int(length[1])))
        idle.append((reader, writer))
        return answer

    try:
        server.start()
        server.wait_ready()
        yield plan
    finally:
        for _, writer in idle:
            writer.close()
        server.kill()
