"""A link that carries many contracts fails: how soon all are repaired, and how long a lone one waits.

Times are differences between the store's own stamps on commits, read once a trial is over.
"""

import asyncio
import os
import random
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks.peers import release
from benchmarks.report import BenchmarkError, Row, Timing, costs, faster, note, show_seconds
from benchmarks.workloads import GBPS, HOUR_S, NOW_S, SEED
from deploy.cluster.process import LOOPBACK, Process, reserve_port
from deploy.cluster.serving import PREFIX
from pathmarket import v1
from pathmarket.client import AsyncClient
from pathmarket.runtime.server.host import run
from pathmarket.runtime.tasks import POLL_S

PROVIDER = "carrier"
BUSY = "busy"
CUSTOMERS = 8
CALLERS_PER_CUSTOMER = 4
# The most lone links that fail while the busy one is repaired.
MAX_LONE_MEANWHILE = 20
CHECK_EVERY_S = 0.1
PATIENCE_S = 600


class Scale(NamedTuple):
    contracts: int
    trials: int
    # The release takes many times as long, so it gets fewer.
    release_trials: int
    # The lone links that fail in each trial while the market is idle.
    lone_idle: int


FULL, QUICK = Scale(2_000, 3, 1, 7), Scale(200, 1, 1, 3)


class Trial(NamedTuple):
    all_repaired_s: float
    lone_idle_s: list[float]
    lone_meanwhile_s: list[float]


def rows(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(prefix="pathmarket-bench-") as scratch:
        peer = release.unpack(Path(scratch))
        for has_detour in True, False:
            yield from case_rows(QUICK if quick else FULL, has_detour, peer)


def case_rows(scale: Scale, has_detour: bool, peer: Path | None) -> Iterator[Row]:
    """The targets are for the case with a detour. `peer` is the release's source, if there is one."""
    case = f"{scale.contracts:,} contracts, {'with a' if has_detour else 'with no'} detour"

    def trials(whose: str, source: Path, count: int) -> list[Trial]:
        done = []
        for _ in range(count):
            done.append(run(_trial(source, scale, has_detour)))
            note(f"{case}, {whose}: {show_seconds(done[-1].all_repaired_s)}")
        return done

    ours = trials("ours", release.ROOT / "services", scale.trials)
    theirs = trials("the release", peer, scale.release_trials) if peer else []
    what, took = f"All of {case}", Timing.of([one.all_repaired_s for one in ours])
    if theirs:
        peer_took = Timing.of([one.all_repaired_s for one in theirs])
        yield medians_only(faster(what, took, "the release", peer_took, 3 if has_detour else None))
    else:
        yield medians_only(Row(what, took))
    if not (meanwhile_s := [seconds for one in ours for seconds in one.lone_meanwhile_s]):
        note(f"Skipping the lone contract: the repair of {case} was over before its link failed.")
        return
    what, meanwhile = f"A lone contract beside {case}", Timing.of(meanwhile_s)
    idle = Timing.of([seconds for one in ours for seconds in one.lone_idle_s])
    note(f"{what}: {len(meanwhile_s)} samples, the slowest {show_seconds(max(meanwhile_s))}")
    yield medians_only(costs(what, meanwhile, "an idle market", idle, 3 if has_detour else None))
    if peer_meanwhile_s := [seconds for one in theirs for seconds in one.lone_meanwhile_s]:
        yield medians_only(faster(what, meanwhile, "the release", Timing.of(peer_meanwhile_s)))


def medians_only(row: Row) -> Row:
    """A few trials have no 99th percentile."""
    ours, theirs = (
        show_seconds(one.median_s) if isinstance(one, Timing) else one for one in (row.ours, row.theirs)
    )
    return replace(row, ours=ours, theirs=theirs)


async def _trial(source: Path, scale: Scale, has_detour: bool) -> Trial:
    lone = [f"lone-{number}" for number in range(scale.lone_idle + MAX_LONE_MEANWHILE)]
    idle, meanwhile = lone[: scale.lone_idle], lone[scale.lone_idle :]
    chance = random.Random(SEED)
    async with dev_market(source) as (address, operator):
        await operator.create_account(PROVIDER, v1.ROLE_PROVIDER)
        await operator.publish_offers(
            offer for link in [BUSY, *lone] for offer in offers_on(link, has_detour or link != BUSY)
        )
        contract_ids = await book_on(address, operator, [*lone, *[BUSY] * scale.contracts])
        before = (await operator.get_market()).revision

        async def is_quiet() -> bool:
            return not (await operator.get_backlog()).waiting_repairs

        async def fail_lone(link: str) -> None:
            async def is_repaired() -> bool:
                contract = await operator.get_contract(contract_ids[link][0])
                return contract.segments[0].kind == v1.SEGMENT_KIND_REROUTED

            # The repair job polls, so failures must not keep step with it.
            await asyncio.sleep(chance.uniform(0, POLL_S))
            await operator.declare_outage(link, provider=PROVIDER)
            await _until(is_repaired)

        for link in idle:
            await fail_lone(link)
        await operator.declare_outage(BUSY, provider=PROVIDER)
        # By then the job has surely noticed the busy link.
        await asyncio.sleep(1.5 * POLL_S)
        for link in meanwhile:
            if await is_quiet():
                break
            await fail_lone(link)
        await _until(is_quiet)
        failed_at, repaired_at = await _stamps(operator, before, contract_ids, has_detour)

    def took(links: Sequence[str]) -> list[float]:
        return [repaired_at[link] - failed_at[link] for link in links]

    overlapping = [link for link in meanwhile if link in failed_at and failed_at[link] < repaired_at[BUSY]]
    return Trial(took([BUSY])[0], took(idle), took(overlapping))


@asynccontextmanager
async def dev_market(source: Path) -> AsyncIterator[tuple[str, AsyncClient]]:
    """An empty `pathmarket dev` that runs the code in `source`: its address, and the operator's client."""
    with tempfile.TemporaryDirectory(prefix="pathmarket-bench-") as scratch:
        folder, port = Path(scratch), reserve_port()
        address = f"{LOOPBACK}:{port}"
        options = ["--data-dir", scratch, "--port", str(port), "--console-port", "0"]
        env = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
        market = Process(
            "The market",
            [sys.executable, "-P", "-m", "pathmarket", "dev", *options],
            env=env | {"PYTHONPATH": str(source)},
            log=folder / "market.log",
            is_ready=lambda: (folder / "address").exists(),
        )
        try:
            market.start()
            market.wait_ready()
            async with AsyncClient(address, (folder / "operator.key").read_text().strip()) as operator:
                yield address, operator
        finally:
            market.stop()


def offers_on(link: str, has_detour: bool) -> Iterator[v1.Offer]:
    """The link, and a way round it of two legs that costs no more."""
    detour = [(f"{link}-out", "a", "c", 1_000), (f"{link}-in", "c", "b", 1_000)] if has_detour else []
    for name, source, destination, price in [(link, "a", "b", 2_000), *detour]:
        yield v1.Offer(
            id=name,
            provider=PROVIDER,
            source=f"{link}-{source}",
            destination=f"{link}-{destination}",
            bandwidth_kbps=100 * GBPS,
            price_micros_per_gbps_hour=price,
        )


async def book_on(address: str, operator: AsyncClient, links: Sequence[str]) -> dict[str, list[str]]:
    """Book a contract for each entry, each for a period of its own. Return their ids by link."""
    chance, waiting = random.Random(SEED), enumerate(links)
    contract_ids: dict[str, list[str]] = {link: [] for link in links}

    async def book_some(customer: AsyncClient) -> None:
        for number, link in waiting:
            leg = v1.Leg(offer_id=link, provider=PROVIDER, source=f"{link}-a")
            itinerary = v1.Itinerary(legs=[leg], bandwidth_kbps=GBPS // 100, price_micros=10**6)
            start_s = itinerary.start_time.seconds = NOW_S + number * HOUR_S // 4
            itinerary.end_time.seconds = start_s + chance.randint(1, 24) * HOUR_S
            contract_ids[link].append((await customer.book(itinerary)).id)

    async with AsyncExitStack() as stack:
        customers = []
        for name in (f"customer-{number}" for number in range(CUSTOMERS)):
            key = (await operator.create_account(name, v1.ROLE_CUSTOMER)).api_key
            await operator.deposit(name, 10**12)
            customers.append(await stack.enter_async_context(AsyncClient(address, key)))
        await asyncio.gather(*map(book_some, customers * CALLERS_PER_CUSTOMER))
    return contract_ids


async def _until(check: Callable[[], Awaitable[bool]]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not await check():
        if time.monotonic() > deadline:
            raise BenchmarkError(f"A repair took over {PATIENCE_S} s.")
        await asyncio.sleep(CHECK_EVERY_S)


async def _stamps(
    operator: AsyncClient, after_revision: int, contract_ids: dict[str, list[str]], has_detour: bool
) -> tuple[dict[str, float], dict[str, float]]:
    """By link: when it failed, and when the last of its contracts was written. Checks every contract."""
    head = (await operator.get_market()).revision
    failed_at: dict[str, float] = {}
    last_writes: dict[str, tuple[float, set[int]]] = {}
    async with aclosing(operator.watch(v1.WatchRequest(after_revision=after_revision))) as events:
        async for event in events:
            at, contract = event.commit_time.ToMicroseconds() / 1e6, event.reservation_event.contract
            if event.HasField("offer_event"):
                failed_at[event.offer_event.offer.id] = at
            elif event.HasField("reservation_event"):
                last_writes[contract.id] = at, {segment.kind for segment in contract.segments}
            if event.revision >= head:
                break
    for link in failed_at:
        kind = v1.SEGMENT_KIND_REROUTED if has_detour or link != BUSY else v1.SEGMENT_KIND_INTERRUPTED
        for contract_id in contract_ids[link]:
            if contract_id not in last_writes or last_writes[contract_id][1] != {kind}:
                raise BenchmarkError(f"Contract {contract_id} on {link} is not {v1.SegmentKind.Name(kind)}.")
    return failed_at, {link: max(last_writes[one][0] for one in contract_ids[link]) for link in failed_at}
