"""A market of separate processes under load, with the means to break it and to read it."""

import asyncio
import json
import random
import secrets
import time
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from dataclasses import replace

import grpc
from redis.asyncio import Redis

from deploy.cluster.cluster import Cluster
from pathmarket.embedded.market import MarketSettings
from pathmarket.model.errors import MarketError
from pathmarket.repository.store.keys import Keys
from pathmarket.runtime.channels import SERVICES, bearer, channel_options
from tests.faults import subscribers
from tests.faults.clients import DEADLINE_S, Clients, stub
from tests.faults.history import Lull, Probe
from tests.faults.network import GRACE_S
from tests.faults.topics import Topics
from tests.faults.workload import BRIEF_S, Workload, survey
from tests.support.guarantees import read_books
from tests.support.market import Caller
from tests.support.tcp_relay import tcp_relay
from tests.support.waiting import eventually

CONVERGE_S = 30
KEYS = Keys(MarketSettings.model_fields["redis_prefix"].default)


class Rig:
    """`brokers` are the Kafka processes that a fault may kill."""

    def __init__(self, folder, bootstrap, brokers, seed):
        self.folder = folder
        self.brokers = list(brokers)
        self.seed = seed
        self.rng = random.Random(seed)
        on_kafka = {
            "kafka_topic_prefix": f"faults-{secrets.token_hex(4)}",
            "kafka_replication": max(len(brokers), 1),
            "kafka_partitions": 3,
        }
        self.cluster = Cluster(
            folder,
            bootstrap,
            replicas=dict.fromkeys(SERVICES, 2),
            settings=on_kafka | subscribers.SETTINGS | {"span_grace_s": GRACE_S},
        )
        self.topics = Topics(MarketSettings(kafka=bootstrap, **on_kafka))
        # Those that restores have ended.
        self.lost_histories = []

    @asynccontextmanager
    async def running(self):
        cluster = self.cluster
        async with AsyncExitStack() as stack:
            self._lay_relays(stack)
            for process in cluster.processes:
                stack.callback(process.kill)
            cluster.start()
            await self.wait_ready()

            def channel(address, options=None):
                return stack.enter_async_context(
                    grpc.aio.insecure_channel(address, options or channel_options())
                )

            # The clients retry by themselves, so that every try is recorded.
            no_retries = list((dict(channel_options()) | {"grpc.service_config": json.dumps({})}).items())
            self.clients = Clients(await channel(self.relays["gateway"][0].address, no_retries))
            self.operator = Caller(await channel(cluster.address), cluster.operator_key)
            self._planners = {one.name: await channel(one.address) for one in cluster.services["planner"]}
            self.redis = await stack.enter_async_context(Redis.from_url(f"redis://{cluster.redis.address}"))
            self.workload = Workload(self.clients, self.seed)
            await self.workload.open_market(self.operator)
            yield self

    def _lay_relays(self, stack):
        """On each hop of a booking, by the name of what answers there."""
        services = self.cluster.services
        targets = {
            "gateway": [self.cluster.gateway],
            "repository": services["repository"],
            "Redis": [self.cluster.redis],
        }
        self.relays = {
            name: [stack.enter_context(tcp_relay(process.address)) for process in processes]
            for name, processes in targets.items()
        }
        for process in services["contract"]:
            addresses = ",".join(relay.address for relay in self.relays["repository"])
            process.env["PATHMARKET_REPOSITORY_ADDRESS"] = f"ipv4:{addresses}"
        for process in services["repository"]:
            process.env["PATHMARKET_REDIS_URL"] = f"redis://{self.relays['Redis'][0].address}"

    def replica(self, service):
        return self.rng.choice(self.cluster.services[service])

    async def wait_ready(self):
        """Raises if a process has exited."""
        for process in *self.brokers, *self.cluster.processes:
            await asyncio.to_thread(process.wait_ready)

    async def head(self):
        return (await _persist(self.operator.GetMarket)).revision

    async def events(self, after_revision=0):
        head = await self.head()

        async def read():
            events = []
            async with aclosing(self.operator.Watch(after_revision=after_revision)) as responses:
                async for response in responses:
                    events += response.events
                    if response.revision >= head:
                        break
            return [events]

        return (await _persist(read))[0]

    async def wait_for_topics(self):
        """Until Kafka has the newest events, and so has been given all before them."""
        events = await self.events(max(await self.head() - 50, 0))
        assert await self.topics.receive(events), "Convergent: the topics have stopped receiving events"

    async def probe_planners(self, after):
        """With the clients at rest, since a `min_revision` would spur a planner on."""
        async with self.clients.resting():
            head = await self.head()
            probes = await asyncio.gather(*(self._probe(name, after, head) for name in self._planners))
        self.clients.history.probes += probes

    async def _probe(self, planner, after, head):
        request, response = survey(), None
        plan, metadata = stub(self._planners[planner], "BatchPlan"), bearer(self.cluster.service_key)

        async def has_reached():
            nonlocal response
            with suppress(grpc.RpcError):
                response = await plan(request, metadata=metadata, timeout=DEADLINE_S)
            return response and response.revision >= head

        with suppress(AssertionError):
            await eventually(has_reached, CONVERGE_S)
        return Probe(planner, after, head, request, response)

    async def note_a_lull(self):
        """Rest the clients until the market is quiet, and read in one transaction what Served needs."""

        async def read_lull():
            await self.redis.connection_pool.disconnect()  # It may have been killed since the last time.
            reads = self.redis.pipeline().time().hget(KEYS.meta, "revision").hgetall(KEYS.balances)
            reads.hlen(KEYS.repairs).zrange(KEYS.timers, 0, 0, withscores=True)
            (now_s, _), revision, balances, repairs, timers = await reads.execute()
            if repairs or any(due_s <= now_s for _, due_s in timers):
                return None
            return Lull(
                now_s, int(revision), {name.decode(): int(micros) for name, micros in balances.items()}
            )

        async with self.clients.resting():
            self.clients.history.lulls.append(await eventually(read_lull))

    @asynccontextmanager
    async def still(self):
        """Nothing writes during the block: no client, no timer and no repair."""

        async def is_idle():
            await self.redis.connection_pool.disconnect()  # It may have been killed since the last time.
            timers = await self.redis.zcount(KEYS.timers, "-inf", time.time() + 2 * BRIEF_S)
            return not timers and not await self.redis.hlen(KEYS.repairs)

        async with self.clients.resting():
            await eventually(is_idle)
            yield

    async def read_history(self):
        """All that has happened, for the checkers. The market must be still."""

        async def read_at_one_revision():
            # A call that its client gave up on may still commit.
            head, events = await self.head(), await self.events()
            books = await _persist(lambda: read_books(self.operator))
            return await self.head() == head and (events, books)

        history, (events, books) = self.clients.history, await eventually(read_at_one_revision)
        await self.topics.receive(events)
        seen = {name: list(getattr(history, name)) for name in ("calls", "probes", "lulls")}
        return replace(history, **seen, events=events, relayed=self.topics.relayed, books=books)


async def _persist(read):
    """A connection may still be on its way back after a fault."""

    async def attempt():
        try:
            return await read()
        except MarketError as error:
            if error.code != "UNAVAILABLE":
                raise

    return await eventually(attempt)
