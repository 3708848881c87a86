"""Calls a second of Plan and of BookContract, in turns with a bare echo."""

import asyncio
import itertools
import random
import statistics
import sys
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

import grpc

from benchmarks import workloads
from benchmarks.report import BenchmarkError, Row, note
from benchmarks.services import echo
from benchmarks.services.live import Clients, address_of, open_channel, open_clients
from deploy.cluster.cluster import Cluster
from deploy.cluster.process import LOOPBACK, Process, reserve_port
from pathmarket import v1
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.planner.engine import Engine
from pathmarket.runtime.channels import bearer
from pathmarket.v1.contract_service_pb2_grpc import ContractServiceStub
from pathmarket.v1.planner_service_pb2_grpc import PlannerServiceStub

CONCURRENCY = 32
REQUESTS = 200
ECHO = "bare grpc.aio echo"
PLAN_SHARE = 0.40
BOOKING_SHARE = 0.15
# Bookings are so small, and spread over so long a time, that no link fills.
BOOKED_KBPS = 1_000
BOOKED_HOURS = 365 * 24

OneCall = Callable[[], Awaitable[object]]


class Turns(NamedTuple):
    measured: int
    seconds: float


def turns_of(quick: bool) -> Turns:
    return Turns(1, 1.5) if quick else Turns(3, 3.0)


async def rows(cluster: Cluster, market: workloads.SyntheticMarket, quick: bool) -> list[Row]:
    turns = turns_of(quick)
    requests = market.requests(REQUESTS)
    async with (
        open_clients(cluster) as clients,
        echo_calls(cluster, requests) as echo_call,
        open_channel(address_of(cluster, "planner")) as planner,
        open_channel(address_of(cluster, "contract")) as contract,
    ):
        key, itineraries = await open_for_business(clients, market, requests)
        note("Plan over gRPC")
        plans, plan_echoes = await in_turns(plan_calls(planner, key, requests), echo_call, turns)
        note("Booking over gRPC")
        bookings, booking_echoes = await in_turns(booking_calls(contract, key, itineraries), echo_call, turns)
    return [
        share_row(f"Plan over gRPC, {market.name}", plans, ECHO, plan_echoes, PLAN_SHARE),
        share_row(f"Booking with fsync, {market.name}", bookings, ECHO, booking_echoes, BOOKING_SHARE),
    ]


async def open_for_business(
    clients: Clients, market: workloads.SyntheticMarket, requests: Sequence[v1.PlanRequest]
) -> tuple[str, list[v1.Itinerary]]:
    """Publish the market and check its answers. Returns a customer's key, and the cheapest paths."""
    for provider in workloads.PROVIDERS:
        await clients.repository.create_account(provider, v1.ROLE_PROVIDER)
    customer = await clients.repository.create_account("customer", v1.ROLE_CUSTOMER)
    await clients.contract.deposit("customer", MAX_AMOUNT_MICROS)
    published = await clients.advertisement.publish_offers(market.offers())
    engine = Engine()
    engine.load(market.offers())
    cheapest = []
    for request in requests:
        fresh = v1.PlanRequest(min_revision=published.revision)
        fresh.MergeFrom(request)
        served = (await clients.planner.plan(fresh)).itineraries
        if not served or served != engine.plan(request, now_s=int(time.time())).itineraries:
            raise BenchmarkError(f"The planner's answer is empty, or not the engine's, for:\n{request}")
        cheapest.append(served[0])
    return customer.api_key, cheapest


@asynccontextmanager
async def echo_calls(cluster: Cluster, requests: Sequence[v1.PlanRequest]) -> AsyncIterator[OneCall]:
    address = f"{LOOPBACK}:{reserve_port()}"
    server: Process = Process(
        "echo",
        [sys.executable, "-P", echo.__file__, address],
        log=cluster.folder / "logs/echo.log",
        is_ready=lambda: "serving" in server.output(),
    )
    bodies = itertools.cycle([request.SerializeToString() for request in requests])
    try:
        server.start()
        server.wait_ready()
        # With none of the market's options, since retries cost the caller time.
        async with grpc.aio.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
            rpc: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(echo.PATH)
            yield lambda: rpc(next(bodies))
    finally:
        server.kill()


def plan_calls(channel: grpc.aio.Channel, key: str, requests: Sequence[v1.PlanRequest]) -> OneCall:
    rpc, metadata, endless = PlannerServiceStub(channel).Plan, bearer(key), itertools.cycle(requests)
    return lambda: rpc(next(endless), metadata=metadata)


def booking_calls(channel: grpc.aio.Channel, key: str, itineraries: Sequence[v1.Itinerary]) -> OneCall:
    """Each call makes a new contract, at a random hour."""
    rpc, metadata = ContractServiceStub(channel).BookContract, bearer(key)
    chance, endless = random.Random(workloads.SEED), itertools.cycle(itineraries)

    def book() -> Awaitable[object]:
        request = v1.BookContractRequest(itinerary=next(endless), request_id=str(uuid.uuid4()))
        wanted = request.itinerary
        wanted.bandwidth_kbps = BOOKED_KBPS
        wanted.start_time.seconds = workloads.NOW_S + chance.randrange(BOOKED_HOURS) * workloads.HOUR_S
        wanted.end_time.seconds = wanted.start_time.seconds + workloads.DURATION_S
        return rpc(request, metadata=metadata)

    return book


async def calls_per_s(call: OneCall, seconds: float) -> float:
    """Each caller calls again as soon as it has its answer. A failed call ends the run."""
    began = time.perf_counter()

    async def caller() -> int:
        count = 0
        while time.perf_counter() - began < seconds:
            await call()
            count += 1
        return count

    counts = await asyncio.gather(*(caller() for _ in range(CONCURRENCY)))
    return sum(counts) / (time.perf_counter() - began)


async def in_turns(ours: OneCall, theirs: OneCall, turns: Turns) -> tuple[float, float]:
    """The median rate of each. The first turn only warms up."""
    rates = [
        [await calls_per_s(call, turns.seconds) for call in (theirs, ours)] for _ in range(1 + turns.measured)
    ]
    their_rate, our_rate = map(statistics.median, zip(*rates[1:], strict=True))
    return our_rate, their_rate


def share_row(what: str, ours: float, peer: str, theirs: float, least_share: float) -> Row:
    return Row(
        what,
        f"{ours:,.0f} calls/s",
        peer,
        f"{theirs:,.0f} calls/s",
        f"{ours / theirs:.1%} of its rate",
        f"at least {100 * least_share:.3g}%",
        ours / theirs >= least_share,
    )
