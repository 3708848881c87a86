import asyncio
import sys

from aiokafka.admin import NewPartitions
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from structlog.testing import capture_logs

from deploy.cluster.process import reserve_port
from pathmarket import v1
from pathmarket.repository.jobs import kafka_relay
from pathmarket.repository.jobs.kafka_relay import Lease, Relay
from pathmarket.runtime import kafka as kafka_clients
from pathmarket.runtime.kafka import create_topics, open_admin, topic_names
from tests.support.builders import itinerary, offer
from tests.support.docs import code_blocks
from tests.support.events import back_up, partitions, read_topics, running
from tests.support.market import open_market
from tests.support.tcp_relay import tcp_relay
from tests.support.waiting import eventually


async def cursor(market):
    return int(await market.store.redis.get(market.store.keys.relay_cursor) or -1)


async def relayed(market):
    async def at_head():
        return await cursor(market) == await market.revision()

    await eventually(at_head)


async def revisions(settings):
    return sorted(event.revision for _, event in await read_topics(settings))


async def publish_each(market, numbers):
    for number in numbers:
        await market.publish(offer(id=f"n{number}"))


async def test_every_kind_of_event_reaches_its_topic_under_its_key(market, on_kafka):
    async with running(Relay(on_kafka, market.store).run()):
        await market.publish(offer(), offer("b", "c"))
        contract = await market.book(itinerary())
        await market.carol.CancelContract(contract_id=contract.id)
        await market.acme.WithdrawOffer(offer_id="a-b")
        await relayed(market)
    records = sorted(await read_topics(on_kafka), key=lambda pair: pair[1].revision)
    assert [event for _, event in records] == await market.store.outbox.read(0)
    offers, reservations = topic_names(on_kafka)
    assert [(record.topic, record.key.decode()) for record, _ in records] == [
        (offers, "acme/a-b"),
        (offers, "acme/b-c"),
        (reservations, contract.id),
        (reservations, contract.id),
        (offers, "acme/a-b"),
    ]
    assert len(await partitions(on_kafka)) == 2 * on_kafka.kafka_partitions


async def test_two_relays_send_each_event_once_and_one_takes_over(market, on_kafka):
    async with running(Relay(on_kafka, market.store).run()) as first:
        await publish_each(market, [0])
        await relayed(market)
        async with running(Relay(on_kafka, market.store).run()):
            await publish_each(market, range(1, 10))
            await relayed(market)
            first.cancel()
            await publish_each(market, range(10, 20))
            await relayed(market)
    assert await revisions(on_kafka) == list(range(1, 21))


async def test_a_relay_that_lost_its_lease_cannot_move_the_cursor(market):
    paused, other = Lease(market.store), Lease(market.store)
    assert await paused.renew() == 0
    assert await other.renew() is None
    await other.release()
    assert await other.renew() is None

    await market.store.redis.pexpire(market.store.keys.relay_lease, 0)
    assert await other.renew() == 0
    assert await other.renew(sent=7) == 7
    assert await paused.renew(sent=3) is None
    await other.release()
    assert await paused.renew(sent=3) == 7


async def test_a_round_begun_before_a_restore_does_not_skip_the_new_history(market):
    lease = Lease(market.store)
    await lease.renew()
    restore = await back_up(market.store)
    assert await lease.renew(sent=5) == 5
    await restore()
    assert await lease.renew(sent=9) == 0


async def test_the_cursor_stops_before_an_event_that_kafka_refuses(market, on_kafka):
    await create_topics(on_kafka)
    await partitions(on_kafka)
    await market.publish(offer())
    await market.book(itinerary())
    await market.publish(offer("b", "c"))
    reservations = topic_names(on_kafka).reservations

    async def limit_records(size):
        async with open_admin(on_kafka) as admin:
            resource = ConfigResource(
                ConfigResourceType.TOPIC, reservations, {"max.message.bytes": str(size)}
            )
            await admin.alter_configs([resource])

            async def applied():
                (response,) = await admin.describe_configs([resource])
                return response.resources[0][4][0][1] == str(size)

            await eventually(applied)

    await limit_records(10)
    with capture_logs() as logs:
        async with running(Relay(on_kafka, market.store).run()):
            await eventually(lambda: any("MessageSizeTooLarge" in entry.get("cause", "") for entry in logs))
            assert await cursor(market) == 1
            await limit_records(2**20)
            await relayed(market)
    assert set(await revisions(on_kafka)) == {1, 2, 3}


async def test_a_late_kafka_gets_every_event_and_the_outage_is_logged_once(
    redis_url, kafka, kafka_topic_prefix, monkeypatch
):
    attempts = []

    async def count_attempt(settings):
        attempts.append(settings)
        await create_topics(settings)

    monkeypatch.setattr(kafka_clients, "create_topics", count_attempt)
    monkeypatch.setattr(kafka_relay, "RETRY_S", 0.02)
    port = reserve_port()
    late = {"kafka": f"127.0.0.1:{port}", "kafka_topic_prefix": kafka_topic_prefix, "kafka_partitions": 1}
    with capture_logs() as logs:
        async with open_market(redis_url, outbox_events=1, **late) as market:
            await eventually(lambda: len(attempts) > 3)
            await publish_each(market, range(20))
            await market.publish(offer())
            assert (await market.book(itinerary())).state == v1.CONTRACT_STATE_CONFIRMED
            with tcp_relay(kafka, port):
                await relayed(market)
                assert set(await revisions(market.settings)) == set(range(1, 23))
    assert [entry["event"] for entry in logs if "Kafka" in entry["event"]] == [
        "relaying to Kafka failed, and will be tried again",
        "relaying to Kafka works again",
    ]


async def test_a_market_that_gains_kafka_relays_what_its_outbox_still_holds(
    redis_url, kafka, kafka_topic_prefix
):
    async with open_market(redis_url, outbox_events=5) as market:
        await publish_each(market, range(20))
        oldest = await market.store.outbox.oldest()
        assert oldest > 0
        update = {"kafka": kafka, "kafka_topic_prefix": kafka_topic_prefix, "kafka_partitions": 1}
        settings = market.settings.model_copy(update=update)
        async with running(Relay(settings, market.store).run()):
            await relayed(market)
    assert await revisions(settings) == list(range(oldest + 1, 21))


async def test_a_deleted_topic_is_created_again(market, on_kafka):
    offers = topic_names(on_kafka).offers
    async with (
        running(Relay(on_kafka, market.store, send_timeout_s=1.5).run()),
        open_admin(on_kafka) as admin,
    ):
        await publish_each(market, [1])
        await relayed(market)
        await admin.delete_topics([offers])

        async def deleted():
            return offers not in await admin.list_topics()

        await eventually(deleted)
        await publish_each(market, [2])
        await relayed(market)
    assert set(await revisions(on_kafka)) == {2}


async def test_added_partitions_come_into_use(market, on_kafka, monkeypatch):
    monkeypatch.setattr(kafka_clients, "METADATA_AGE_S", 0.2)
    async with running(Relay(on_kafka, market.store).run()), open_admin(on_kafka) as admin:
        await publish_each(market, [0])
        await relayed(market)
        await admin.create_partitions({topic_names(on_kafka).offers: NewPartitions(4)})

        async def uses_a_new_partition():
            head = await market.revision()
            await publish_each(market, range(head, head + 5))
            await relayed(market)
            return any(record.partition >= 2 for record, _ in await read_topics(on_kafka))

        await eventually(uses_a_new_partition)
    assert set(await revisions(on_kafka)) == set(range(1, await market.revision() + 1))


async def test_the_lease_outlasts_a_long_request_timeout(market, on_kafka):
    async with running(
        Relay(on_kafka.model_copy(update={"kafka_request_timeout_s": 60}), market.store).run()
    ):
        await eventually(lambda: market.store.redis.exists(market.store.keys.relay_lease))
        assert await market.store.redis.pttl(market.store.keys.relay_lease) > 30_000


async def test_a_topic_that_cannot_be_created_is_reported_with_the_brokers_reason(market, on_kafka):
    settings = on_kafka.model_copy(update={"kafka_replication": 9})
    with capture_logs() as logs:
        async with running(Relay(settings, market.store).run()):
            cause = await eventually(lambda: "".join(entry.get("cause", "") for entry in logs))
    assert topic_names(settings).offers in cause
    assert "replication factor" in cause


async def test_the_consumer_in_the_docs_prints_the_events(market, on_kafka):
    example = code_blocks("docs/use/events.md", "python")[0]
    await market.publish(offer())
    contract = await market.book(itinerary())
    async with running(Relay(on_kafka, market.store).run()):
        await relayed(market)
    arguments = "-c", example, on_kafka.kafka, on_kafka.kafka_topic_prefix
    consumer = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, stdout=asyncio.subprocess.PIPE
    )
    try:
        lines = sorted([(await consumer.stdout.readline()).decode() for _ in range(2)])
    finally:
        consumer.kill()
        await consumer.wait()
    assert lines == [
        "1 OFFER_EVENT_TYPE_PUBLISHED acme/a-b\n",
        f"2 RESERVATION_EVENT_TYPE_MADE {contract.id}\n",
    ]
