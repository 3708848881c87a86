"""One call at a time: how soon a planner sees a commit, and what a busy link adds to a booking."""

import asyncio
import random
import time
from contextlib import aclosing

from benchmarks.report import BenchmarkError, Row, Timing, costs, note
from benchmarks.services.live import Clients, open_clients
from benchmarks.services.throughput import CONCURRENCY
from benchmarks.workloads import GBPS, HOUR_S, NOW_S, SEED
from deploy.cluster.cluster import Cluster
from pathmarket import v1
from pathmarket.model.accounts import OPERATOR
from pathmarket.model.limits import MAX_AMOUNT_MICROS

PROVIDER = "delays"
FEW, MANY = 100, 10_000
SHORT_HOURS = 4


async def rows(cluster: Cluster, quick: bool) -> list[Row]:
    samples = 30 if quick else 300
    async with open_clients(cluster) as clients:
        await clients.repository.create_account(PROVIDER, v1.ROLE_PROVIDER)
        await clients.contract.deposit(OPERATOR, MAX_AMOUNT_MICROS)
        note("Commit to visible")
        visible = await _commit_to_visible(clients, samples)
        note("Booking on a busy link")
        return [visible, *await _busy_links(clients, samples)]


def _link(name: str, price: int = 1) -> v1.Offer:
    return v1.Offer(
        id=name,
        provider=PROVIDER,
        source=f"{name}-a",
        destination=f"{name}-b",
        bandwidth_kbps=GBPS,
        price_micros_per_gbps_hour=price,
    )


async def _commit_to_visible(clients: Clients, samples: int) -> Row:
    link = await clients.advertisement.publish_offer(_link("repriced"))
    request = v1.PlanRequest(source=link.source, destination=link.destination, bandwidth_kbps=1)
    request.duration.seconds = HOUR_S
    before = request.min_revision = (await clients.repository.get_market()).revision
    await clients.planner.plan(request)
    seen_at, plain_s = [], []
    for price in range(2, 2 + samples):
        written = await clients.advertisement.publish_offers([_link(link.id, price)], replace_existing=True)
        request.min_revision = written.revision
        answer = await clients.planner.plan(request)
        seen_at.append(time.time())
        if answer.itineraries[0].legs[0].price_micros_per_gbps_hour != price:
            raise BenchmarkError(f"A plan at revision {answer.revision} has an old price.")
        began = time.perf_counter()
        await clients.planner.plan(request)
        plain_s.append(time.perf_counter() - began)
    # Valkey stamps each commit, and it shares this machine's clock.
    async with aclosing(clients.repository.watch(v1.WatchRequest(after_revision=before))) as events:
        delays_s = [seen - (await anext(events)).commit_time.ToMicroseconds() / 1e6 for seen in seen_at]
    what = "From a commit to a plan that shows it, through Kafka"
    return costs(what, Timing.of(delays_s), "the plan alone", Timing.of(plain_s))


async def _busy_links(clients: Clients, samples: int) -> list[Row]:
    for count in FEW, MANY:
        await _fill(clients, count)
    chance = random.Random(SEED)
    short: dict[int, list[float]] = {FEW: [], MANY: []}
    whole: dict[int, list[float]] = {FEW: [], MANY: []}
    for sample in range(samples):
        for count in FEW, MANY:
            hour = chance.randrange(count - SHORT_HOURS)
            short[count].append(await _time_booking(clients, _itinerary(count, hour, SHORT_HOURS)))
            if sample % 10 == 0:
                whole[count].append(await _time_booking(clients, _itinerary(count, 0, count)))
    return [
        costs(
            f"Booking {span} on a link with {MANY:,} reservations",
            Timing.of(times[MANY]),
            f"with {FEW:,}",
            Timing.of(times[FEW]),
        )
        for span, times in ((f"{SHORT_HOURS} hours", short), ("the whole calendar", whole))
    ]


async def _fill(clients: Clients, count: int) -> None:
    """A link with one reservation an hour. Neighbours differ, so each is a step of its calendar."""
    await clients.advertisement.publish_offer(_link(f"busy-{count}"))
    hours = iter(range(count))

    async def book_some() -> None:
        for hour in hours:
            await clients.contract.book(_itinerary(count, hour, 1, kbps=1 + hour % 2))

    await asyncio.gather(*(book_some() for _ in range(CONCURRENCY)))


def _itinerary(count: int, first_hour: int, hours: int, kbps: int = 1) -> v1.Itinerary:
    link = _link(f"busy-{count}")
    leg = v1.Leg(offer_id=link.id, provider=PROVIDER, source=link.source)
    itinerary = v1.Itinerary(legs=[leg], bandwidth_kbps=kbps, price_micros=10**9)
    itinerary.start_time.seconds = NOW_S + first_hour * HOUR_S
    itinerary.end_time.seconds = itinerary.start_time.seconds + hours * HOUR_S
    return itinerary


async def _time_booking(clients: Clients, itinerary: v1.Itinerary) -> float:
    """The contract is cancelled afterwards, so that the link keeps its number of reservations."""
    began = time.perf_counter()
    contract = await clients.contract.book(itinerary)
    took_s = time.perf_counter() - began
    await clients.contract.cancel_contract(contract.id)
    return took_s
