"""Faults of Kafka and of the records on it."""

from contextlib import aclosing, suppress

from aiokafka.admin import NewPartitions, RecordsToDelete
from aiokafka.errors import KafkaError

from pathmarket import v1
from pathmarket.runtime import kafka
from tests.faults.process_faults import CALLS, kill_and_restart
from tests.faults.rig import KEYS
from tests.faults.topics import STRAY
from tests.support.waiting import PATIENCE_S, eventually

SHUFFLED_EVENTS = 4
OUTAGE_EVENTS = 150


async def kill_broker(rig):
    await kill_and_restart(rig, rig.rng.choice(rig.brokers))


async def lose_broker(rig):
    """For the rest of the run."""
    rig.brokers.pop(rig.rng.randrange(len(rig.brokers))).kill()
    await rig.clients.traffic(CALLS)
    await rig.wait_for_topics()


async def stop_kafka(rig):
    """Booking must go on, and the planners must keep up."""
    for broker in rig.brokers:
        broker.kill()
    calls, goal = rig.clients.history.calls, await rig.head() + OUTAGE_EVENTS
    first = len(calls)
    await eventually(
        lambda: any(
            one.ok and one.rpc == "BookContract" and one.response.revision > goal for one in calls[first:]
        )
    )
    await rig.probe_planners("Kafka went down")
    for broker in rig.brokers:
        broker.start()
    await rig.wait_ready()
    await rig.wait_for_topics()


async def shuffle_events(rig):
    """The relay is held up while new events go out twice and out of order. Then it sends them all again."""
    await rig.wait_for_topics()
    await rig.redis.connection_pool.disconnect()
    await rig.redis.set(KEYS.relay_lease, "a fault", ex=PATIENCE_S)
    goal, held = await rig.head() + CALLS, []
    async with (
        kafka.open_producer(rig.topics.settings) as producer,
        aclosing(rig.operator.Watch()) as responses,
    ):
        async for response in responses:
            held += response.events
            if len(held) >= SHUFFLED_EVENTS:
                for event in rig.rng.sample(2 * held, 2 * len(held)):
                    topic, _ = kafka.route(event, rig.topics.names)
                    await producer.send(topic, event.SerializeToString(), STRAY)
                held.clear()
            if response.revision >= goal:
                break
        await producer.flush()
    await rig.redis.delete(KEYS.relay_lease)


async def write_rubbish(rig):
    """Records that are no events, and an event of another market with a revision that is soon due."""
    await rig.wait_for_topics()
    foreign = v1.Event(commit_id="foreign", previous_commit_id="foreign too")
    async with kafka.open_producer(rig.topics.settings) as producer:
        for topic in rig.topics.names:
            foreign.revision = foreign.commit_last_revision = await rig.head() + 5
            for value in b"\xff" + rig.rng.randbytes(40), b"", None, foreign.SerializeToString():
                await producer.send_and_wait(topic, value, STRAY)


async def expire_records(rig):
    """They are deleted as retention deletes them, before a paused planner has read them."""
    async with rig.clients.resting():
        await rig.wait_for_topics()
    with rig.replica("planner").paused():
        await rig.clients.traffic(CALLS)
        await rig.wait_for_topics()
        read = {partition: RecordsToDelete(offset) for partition, offset in rig.topics.offsets.items()}
        await _administer(rig, lambda admin: admin.delete_records(read))


async def recreate_topic(rig):
    """The relay must make it again."""
    name = rig.rng.choice(rig.topics.names)

    async def delete(admin):
        await admin.delete_topics([name])
        if name in await admin.list_topics():
            raise KafkaError(f"{name} is still there")

    # At rest, so that the topic takes no event with it that has not been read.
    async with rig.still():
        await rig.wait_for_topics()
        await _administer(rig, delete)
        rig.topics.forget(name)
    await rig.clients.traffic(CALLS)
    await rig.wait_for_topics()


async def add_partitions(rig):
    await rig.wait_for_topics()
    name = rig.rng.choice(rig.topics.names)
    count = sum(partition.topic == name for partition in rig.topics.offsets) + 2

    async def grow(admin):
        if sum(one.topic == name for one in await kafka.find_partitions(admin, rig.topics.names)) < count:
            await admin.create_partitions({name: NewPartitions(count)})

    await _administer(rig, grow)


async def _administer(rig, job):
    async def attempt():
        with suppress(KafkaError):
            async with kafka.open_admin(rig.topics.settings) as admin:
                await job(admin)
            return True

    await eventually(attempt)
