"""The commit script and the outbox, on both Valkey and Redis."""

import asyncio
import random
import secrets

import pytest

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.errors import MarketError
from pathmarket.model.etags import new_etag
from pathmarket.model.offers import offer_key
from pathmarket.model.times import stamp
from pathmarket.repository.store import Store
from pathmarket.runtime.settings import Settings, StartupError
from tests.support.builders import T0, offer
from tests.support.market import refused
from tests.support.redis_server import redis_server


@pytest.fixture(scope="module", params=["valkey", "redis"])
def url(request):
    with redis_server(request.param) as url:
        yield url


@pytest.fixture
async def store(url):
    async with Store(
        Settings(redis_url=url, redis_prefix=secrets.token_hex(4), outbox_events=5_000)
    ) as store:
        yield store


def put_offers(*offers, **fields):
    for each in offers:
        each.etag = new_etag()
    writes = [v1.OfferWrite(event=v1.OfferEvent(offer=each)) for each in offers]
    return v1.CommitRequest(offer_writes=writes, **fields)


def claim(start, end, kbps, offer_id="a-b"):
    return v1.Claim(
        provider="acme", offer_id=offer_id, start_time=stamp(start), end_time=stamp(end), bandwidth_kbps=kbps
    )


def reserve(name, claims, previous=None):
    """`previous` is the commit that last wrote this contract."""
    before = previous.contract_writes[0].event if previous else v1.ReservationEvent()
    offers = [v1.OfferRef(provider=one.provider, offer_id=one.offer_id) for one in claims]
    event = v1.ReservationEvent(
        contract=v1.Contract(id=name, customer="carol", etag=new_etag(), offers=offers),
        reservation=v1.Reservation(contract_id=name, claims=claims),
    )
    write = v1.ContractWrite(
        event=event, previous_etag=before.contract.etag, releases=before.reservation.claims
    )
    return v1.CommitRequest(contract_writes=[write])


async def calendar(store, offer_id="a-b"):
    return (await store.tables.offer_with_calendars(offer_key("acme", offer_id)))[1][0]


async def dump(store):
    return {key: await store.redis.dump(key) for key in await store.redis.keys(store.keys.prefix + "*")}


@pytest.mark.parametrize("seed", range(3))
async def test_calendars_equal_a_count_at_every_second(store, seed):
    rng, horizon, capacity = random.Random(seed), 14, 10
    await store.commit(
        put_offers(offer(id="x", bandwidth_kbps=capacity), offer(id="y", bandwidth_kbps=capacity))
    )
    live, refusals = {}, 0

    def levels(commits, offer_id):
        claims = [c for commit in commits for c in commit.contract_writes[0].event.reservation.claims]
        return [
            sum(
                c.bandwidth_kbps
                for c in claims
                if c.offer_id == offer_id and c.start_time.seconds <= t < c.end_time.seconds
            )
            for t in range(horizon + 1)
        ]

    for _ in range(150):
        name = f"c{rng.randrange(8)}"
        claims = [
            claim(*sorted(rng.sample(range(1, horizon + 1), 2)), rng.randint(1, 6), rng.choice("xy"))
            for _ in range(rng.randrange(4))
        ]
        commit = reserve(name, claims, live.get(name))
        if all(max(levels((live | {name: commit}).values(), each)) <= capacity for each in "xy"):
            await store.commit(commit)
            live[name] = commit
        else:
            with refused("NO_CAPACITY"):
                await store.commit(commit)
            refusals += 1
        for each in "xy":
            expected = levels(live.values(), each)
            steps = [(t, expected[t]) for t in range(1, horizon + 1) if expected[t] != expected[t - 1]]
            assert await calendar(store, each) == steps
    assert 10 < refusals < 140


async def test_the_largest_numbers_stay_exact(store):
    most, last = limits.MAX_BANDWIDTH_KBPS, 253_402_300_799
    await store.commit(put_offers(offer(bandwidth_kbps=most)))
    await store.commit(reserve("c1", [claim(T0, last, most - 1)]))
    await store.commit(reserve("c2", [claim(last - 1, last, 1)]))
    with refused("NO_CAPACITY", free_kbps=0):
        await store.commit(reserve("c3", [claim(T0, last, 1)]))
    assert await calendar(store) == [(T0, most - 1), (last - 1, most), (last, 0)]


async def test_a_claim_may_span_more_steps_than_lua_passes_to_one_call(store):
    await store.commit(put_offers(offer()))
    await store.commit(reserve("many", [claim(T0 + 2 * i, T0 + 2 * i + 1, 1) for i in range(4_500)]))
    await store.commit(reserve("long", [claim(T0, T0 + 9_000, 5)]))
    assert await calendar(store) == [(T0 + i, 6 - i % 2) for i in range(9_000)] + [(T0 + 9_000, 0)]


@pytest.mark.parametrize(
    ("reason", "spoil"),
    [
        ("NO_CAPACITY", lambda commit: commit.MergeFrom(reserve("c2", [claim(T0, T0 + 9, 10**9)]))),
        ("CONFLICT", lambda commit: commit.MergeFrom(put_offers(offer()))),
        ("CONFLICT", lambda commit: commit.deadline_time.FromSeconds(1)),
        (
            "CONFLICT",
            lambda commit: commit.offer_conditions.add(
                offer={"provider": "acme", "offer_id": "a-b"}, etag="0" * 16
            ),
        ),
        (
            "BREAKS_CONTRACT",
            lambda commit: commit.calendar_limits.add(
                offer={"provider": "acme", "offer_id": "a-b"}, max_kbps=4
            ),
        ),
        (
            "INSUFFICIENT_FUNDS",
            lambda commit: commit.transfers.add(from_account="carol", to_account="acme", amount_micros=6),
        ),
        ("INVALID_FIELD", lambda commit: commit.offer_writes.append(commit.offer_writes[0])),
        (
            "INVALID_FIELD",
            lambda commit: commit.offer_writes[0].event.offer.risk_groups.append(
                "x" * limits.MAX_EVENT_BYTES
            ),
        ),
    ],
)
async def test_a_refused_commit_writes_nothing(store, reason, spoil):
    await store.commit(put_offers(offer()))
    await store.commit(reserve("c0", [claim(T0, T0 + 5, 5)]))
    before = await dump(store)
    commit = put_offers(offer("b", "c"), receipt=v1.Receipt(account="carol", request_id="r"))
    commit.MergeFrom(reserve("c1", [claim(T0, T0 + 9, 1)]))
    commit.transfers.add(from_account="(outside)", to_account="carol", amount_micros=5)
    spoil(commit)
    with refused(reason):
        await store.commit(commit)
    assert await dump(store) == before


async def test_a_receipt_returns_the_first_result_to_its_own_account_only(store):
    def commit(offer_id, account="acme", digest=b"\xff\x00"):
        receipt = v1.Receipt(account=account, request_id="r", digest=digest, response=offer_id.encode())
        return store.commit(put_offers(offer(id=offer_id), receipt=receipt))

    assert await commit("1") == v1.CommitResponse(revision=1)
    assert await commit("2", account="bolt") == v1.CommitResponse(revision=2)
    assert await commit("3") == v1.CommitResponse(revision=1, first_response=b"1")
    with refused("REQUEST_ID_REUSED"):
        await commit("4", digest=b"other")
    assert 0 < await store.redis.ttl(store.keys.receipt("acme", "r")) <= 24 * 3600


async def test_events_are_numbered_without_gaps_and_chained_by_commit(store):
    sizes = [1, 1_500, 2, 1]
    for number, size in enumerate(sizes):
        await store.commit(put_offers(*(offer(id=f"{number}-{i}") for i in range(size))))
    events = []
    while batch := await store.outbox.read(len(events), events[-1].commit_id if events else ""):
        assert batch[-1].revision == batch[-1].commit_last_revision
        events += batch
    assert [event.revision for event in events] == list(range(1, sum(sizes) + 1))
    lasts = [event for event in events if event.revision == event.commit_last_revision]
    assert [event.revision for event in lasts] == [1, 1_501, 1_503, 1_504]
    assert [event.previous_commit_id for event in lasts] == ["", *(event.commit_id for event in lasts[:-1])]
    assert (await store.outbox.read(700, events[699].commit_id))[0] == events[700]
    assert await store.outbox.head() == v1.Position(revision=1_504, commit_id=lasts[-1].commit_id)


@pytest.mark.parametrize(
    ("after", "commit_id", "reason"),
    [
        (1, "other", "HISTORY_CHANGED"),
        (2, "other", "HISTORY_CHANGED"),
        (3, "other", "HISTORY_CHANGED"),
        (3, "", "REVISION_AHEAD"),
    ],
)
async def test_a_position_from_another_history_is_refused(store, after, commit_id, reason):
    for name in "12":
        await store.commit(put_offers(offer(id=name)))
    with refused(reason):
        await store.outbox.read(after, commit_id)


async def test_the_outbox_is_trimmed_but_never_past_the_relay(url):
    settings = {"redis_url": url, "redis_prefix": "trim:", "outbox_events": 3}
    async with Store(Settings(**settings, kafka="127.0.0.1:1")) as store:
        await store.redis.set(store.keys.relay_cursor, 2)
        for name in range(10):
            await store.commit(put_offers(offer(id=str(name))))
        assert await store.outbox.oldest() == 2
        await store.redis.set(store.keys.relay_cursor, 10)
        await store.commit(put_offers(offer(id="last")))
        assert [event.revision for event in await store.outbox.read(8)] == [9, 10, 11]
        with refused("HISTORY_GONE"):
            await store.outbox.read(7)
    async with Store(Settings(**settings)) as without_kafka:
        await without_kafka.commit(put_offers(offer(id="x"), offer(id="y"), offer(id="z")))
        assert await without_kafka.outbox.oldest() == 11


async def test_more_waiters_than_connections_all_wake(store):
    waiters = [asyncio.create_task(store.outbox.wait(0, 3_600)) for _ in range(300)]
    await store.outbox.wait(0, 0.01)
    assert not any(waiter.done() for waiter in waiters)
    await store.commit(put_offers(offer()))
    await asyncio.wait_for(asyncio.gather(*waiters), 60)


async def test_a_full_store_refuses_writes_and_still_reads(store):
    await store.commit(put_offers(offer()))
    await store.redis.config_set("maxmemory", 1)
    try:
        with refused("STORE_FULL"):
            await store.commit(put_offers(offer("b", "c")))
        assert len((await store.tables.read([offer_key("acme", "a-b")])).offers) == 1
    finally:
        await store.redis.config_set("maxmemory", 0)


async def test_a_store_from_a_later_release_is_refused(store):
    await store.check_format()
    await store.redis.hincrby(store.keys.meta, "format", 1)
    with pytest.raises(StartupError, match="Upgrade pathmarket"):
        await store.check_format()


async def test_a_missing_server_is_reported_as_unavailable(tmp_path):
    async with Store(Settings(redis_url=f"unix://{tmp_path}/none")) as store:
        with pytest.raises(MarketError) as caught:
            await store.outbox.head()
    assert (caught.value.code, caught.value.reason) == ("UNAVAILABLE", "STORE_UNAVAILABLE")


async def test_commits_sent_together_succeed_or_fail_alone_even_if_redis_forgot_the_script(store):
    await store.commit(put_offers(offer(bandwidth_kbps=10)))
    await store.redis.script_flush()
    broken = reserve("c2", [])
    broken.contract_writes[0].releases.append(claim(T0 + 50, T0 + 60, 1))
    commits = [reserve(name, [claim(T0, T0 + 9, kbps)]) for name, kbps in (("c0", 6), ("c1", 6), ("c3", 4))]
    fault, first, full, last = await asyncio.gather(
        *map(store.commit, [broken, *commits]), return_exceptions=True
    )
    assert "a release exceeds" in str(fault)
    assert (first.revision, full.reason, last.revision) == (2, "NO_CAPACITY", 3)
    assert await calendar(store) == [(T0, 10), (T0 + 9, 0)]


async def test_reads_sent_together_each_get_their_own_records(store):
    await store.commit(put_offers(*(offer(id=name) for name in "xyz")))
    wanted = ["zx", "", "?", "y?x"]
    found = await asyncio.gather(
        *(store.tables.read([offer_key("acme", n) for n in names]) for names in wanted)
    )
    assert ["".join(each.id for each in read.offers) for read in found] == ["zx", "", "", "yx"]
