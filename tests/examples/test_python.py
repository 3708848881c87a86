"""examples/python against a real market and a real Kafka."""

import asyncio
import os
import sys
import time

from pathmarket.repository.jobs.kafka_relay import Relay
from tests.support.builders import GBPS, itinerary, leg, offer
from tests.support.events import read_topics, running
from tests.support.processes import ROOT
from tests.support.stored_market import client_of, take_backup
from tests.support.waiting import PATIENCE_S


async def test_the_table_starts_from_the_present_state_and_follows_even_a_restore(market, on_kafka):
    async def book(path, gbps):
        return await market.book(itinerary(path, kbps=gbps * GBPS, start=int(time.time())))

    async def shows(*rows):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                table = (await example.stdout.readuntil(b"\n\n")).decode().strip()
                if tuple(" ".join(line.split()) for line in table.splitlines()) == rows:
                    return

    await market.publish(offer(bidirectional=True))
    first = await book("ab", 2)
    backup = await take_backup(market)
    # So that the topics never get these events, and only the API has them.
    await market.store.redis.set(market.store.keys.relay_cursor, await market.revision())

    async with running(Relay(on_kafka, market.store).run()):
        # This waits until the new partitions have leaders.
        assert await read_topics(on_kafka) == []
        example = await asyncio.create_subprocess_exec(
            *(
                sys.executable,
                ROOT / "examples/python/utilisation.py",
                on_kafka.kafka,
                on_kafka.kafka_topic_prefix,
            ),
            env=os.environ
            | {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": market.operator.key},
            stdout=asyncio.subprocess.PIPE,
        )
        try:
            at_first = "acme/a-b a > b 20% of 10 Gbps", "acme/a-b a < b 0% of 10 Gbps"
            await shows(*at_first)

            await market.deposit("carol", 1)
            await market.publish(offer("b", "c"))
            await book("abc", 3)
            await book([leg("a-b", "b")], 1)
            await market.carol.CancelContract(contract_id=first.id)
            await shows(
                "acme/a-b a > b 30% of 10 Gbps",
                "acme/a-b a < b 10% of 10 Gbps",
                "acme/b-c b > c 30% of 10 Gbps",
            )

            async with client_of(market) as client:
                await client.restore(backup, replace=True)
            await shows(*at_first)
        finally:
            example.kill()
            await example.wait()
