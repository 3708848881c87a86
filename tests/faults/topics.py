"""Keeps what the relay has put on Kafka, even once a fault has deleted it there."""

import asyncio
from contextlib import suppress

from aiokafka.errors import KafkaError

from pathmarket import v1
from pathmarket.runtime import kafka
from tests.support.waiting import eventually

# The key of the records that a fault writes. They do not count as relayed.
STRAY = b"stray"
READ_TIMEOUT_S = 15


class Topics:
    def __init__(self, settings):
        self.settings = settings
        self.names = kafka.topic_names(settings)
        # By revision and commit id.
        self.relayed = {}
        # How far each partition has been read.
        self.offsets = {}

    async def receive(self, events):
        """Read on until the topics have shown all of `events`. Whether they did is for a checker to say."""

        async def has_all():
            with suppress(KafkaError, OSError):
                async with asyncio.timeout(READ_TIMEOUT_S):
                    await self._read()
            return all((event.revision, event.commit_id) in self.relayed for event in events)

        with suppress(AssertionError):
            await eventually(has_all)
            return True
        return False

    def forget(self, name):
        self.offsets = {part: offset for part, offset in self.offsets.items() if part.topic != name}

    async def partitions(self):
        async with kafka.open_admin(self.settings) as admin:
            return sorted(await kafka.find_partitions(admin, self.names))

    async def _read(self):
        partitions = await self.partitions()
        async with kafka.open_consumer(self.settings) as consumer:
            ends = await consumer.end_offsets(partitions)
            consumer.assign(partitions)
            for partition in partitions:
                consumer.seek(partition, self.offsets.setdefault(partition, 0))
            while any(self.offsets[partition] < end for partition, end in ends.items()):
                for partition, records in (await consumer.getmany(timeout_ms=500)).items():
                    self.offsets[partition] = records[-1].offset + 1
                    for event in (v1.Event.FromString(one.value) for one in records if one.key != STRAY):
                        self.relayed[event.revision, event.commit_id] = event
