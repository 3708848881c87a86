"""What the relay and the planners share about Kafka: topics, record keys, clients, TLS and SASL."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code
from aiokafka.protocol.metadata import MetadataRequest

from pathmarket import v1
from pathmarket.model import cloud_events
from pathmarket.model.offers import offer_change
from pathmarket.runtime.security.server_tls import checked_authorities
from pathmarket.runtime.security.tls import is_loopback
from pathmarket.runtime.settings import KafkaSettings, StartupError
from pathmarket.runtime.telemetry.request_context import TRACE_HEADER, TRACE_STATE_HEADER

CONTENT_TYPE = "application/protobuf"
# How soon a producer uses partitions that were added.
METADATA_AGE_S = 10
# An admin client's periodic refresh lists every topic of the cluster. A lost connection refreshes it too.
ADMIN_METADATA_AGE_S = 86_400
# Azure drops a connection that has been idle for 240 s, and tells neither end.
MAX_IDLE_S = 180
CLOSE_WAIT_S = 1.0
MAX_BATCH_BYTES = 256 * 2**10
# Azure Event Hubs hangs up on a request of more than 1,046,528 bytes.
MAX_REQUEST_BYTES = 1_000_000
# At least what frames a record, even one that is alone in its partition's batch.
_FRAMING_BYTES = 128
_HEADER_FRAMING_BYTES = 4

_closing: set[asyncio.Task[None]] = set()


class Topics(NamedTuple):
    offers: str
    reservations: str


def topic_names(settings: KafkaSettings) -> Topics:
    prefix = settings.kafka_topic_prefix
    return Topics(f"{prefix}.offers.v1", f"{prefix}.reservations.v1")


def route(event: v1.Event, topics: Topics) -> tuple[str, bytes]:
    """An event's topic and record key."""
    topic = topics.reservations if offer_change(event) is None else topics.offers
    return topic, cloud_events.subject(event).encode()


def headers(event: v1.Event) -> list[tuple[str, bytes]]:
    """The record's headers: a CloudEvent in the Kafka binding's binary mode, and the trace's context."""
    attributes = cloud_events.attributes(event)
    named = [(f"ce_{name}", value) for name, value in attributes.items()]
    named.append(("content-type", CONTENT_TYPE))
    # Also without the prefix, which is where other consumers' tracing looks.
    named += [(name, attributes[name]) for name in (TRACE_HEADER, TRACE_STATE_HEADER) if name in attributes]
    return [(name, value.encode()) for name, value in named]


def client_options(settings: KafkaSettings) -> dict[str, object]:
    """The options that every kind of Kafka client takes."""
    return {
        "bootstrap_servers": [server.strip() for server in (settings.kafka or "").split(",")],
        "client_id": "pathmarket",
        "request_timeout_ms": settings.kafka_request_timeout_s * 1000,
        "metadata_max_age_ms": METADATA_AGE_S * 1000,
        "connections_max_idle_ms": MAX_IDLE_S * 1000,
        **security_options(settings),
    }


@asynccontextmanager
async def open_admin(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(
        **client_options(settings) | {"metadata_max_age_ms": ADMIN_METADATA_AGE_S * 1000}
    )
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


class _BoundedProducer(AIOKafkaProducer):  # type: ignore[misc]
    """Keeps a request within `MAX_REQUEST_BYTES`, unless one record is larger.

    aiokafka joins a batch of every partition in one request, and applies `max_request_size` only to records.
    """

    _unflushed_bytes = 0

    async def send(
        self,
        topic: str,
        value: bytes | None = None,
        key: bytes | None = None,
        partition: int | None = None,
        timestamp_ms: int | None = None,
        headers: Sequence[tuple[str, bytes]] | None = None,
    ) -> Any:
        size = _FRAMING_BYTES + len(value or b"") + len(key or b"")
        size += sum(_HEADER_FRAMING_BYTES + len(name) + len(text) for name, text in headers or ())
        if self._unflushed_bytes + size > MAX_REQUEST_BYTES:
            await self.flush()
            self._unflushed_bytes = 0
        self._unflushed_bytes += size
        return await super().send(topic, value, key, partition, timestamp_ms, headers)


@asynccontextmanager
async def open_producer(settings: KafkaSettings) -> AsyncIterator[AIOKafkaProducer]:
    """The topics must exist."""
    # An idempotent producer hangs while the broker is down. Consumers drop repeats by revision anyway.
    producer = _BoundedProducer(
        **client_options(settings), acks="all", enable_idempotence=False, max_batch_size=MAX_BATCH_BYTES
    )
    try:
        await producer.start()
        # A client that has no topics yet would refresh the metadata of all that the cluster has.
        producer.client.set_topics(list(topic_names(settings)))
        yield producer
    finally:
        await _close(producer)


@asynccontextmanager
async def open_consumer(settings: KafkaSettings) -> AsyncIterator[AIOKafkaConsumer]:
    """A consumer in no group, which raises when its offset is gone instead of jumping in silence."""
    consumer = AIOKafkaConsumer(**client_options(settings), group_id=None, auto_offset_reset="none")
    try:
        await consumer.start()
        yield consumer
    finally:
        await _close(consumer)


async def _close(client: AIOKafkaProducer | AIOKafkaConsumer) -> None:
    """Stop a client, waiting only briefly: with the broker down, a stop lasts until requests time out."""

    async def stop() -> None:
        try:
            await client.stop()
        finally:
            # A consumer's stop can raise a stray CancelledError before it has closed its connections.
            if isinstance(client, AIOKafkaConsumer):
                await client._client.close()

    def forget(task: asyncio.Task[None]) -> None:
        _closing.discard(task)
        if not task.cancelled():
            task.exception()

    task = asyncio.create_task(stop())
    _closing.add(task)
    task.add_done_callback(forget)
    await asyncio.wait([task], timeout=CLOSE_WAIT_S)


async def create_topics(settings: KafkaSettings) -> None:
    """Create the topics that are missing. One that exists keeps its configuration."""
    async with open_admin(settings) as admin:
        # Asked first, so that an account which may not create topics can use those made for it.
        described = await _describe(admin, topic_names(settings))
        missing = [name for name in topic_names(settings) if not described.get(name)]
        if not missing:
            return
        response = await admin.create_topics(
            [NewTopic(name, settings.kafka_partitions, settings.kafka_replication) for name in missing]
        )
    for name, code, *details in response.topic_errors:
        if code not in (NoError.errno, TopicAlreadyExistsError.errno):
            raise for_code(code)(f"Cannot create the topic {name}. {' '.join(filter(None, details))}")


async def find_partitions(admin: AIOKafkaAdminClient, topics: Topics) -> set[TopicPartition]:
    """Every partition of both topics. Raises `KafkaError` if one of them is missing."""
    described = await _describe(admin, topics)
    for name in topics:
        if not described.get(name):
            raise KafkaError(f"The topic {name} does not exist yet. The repository creates it.")
    return {TopicPartition(name, number) for name in topics for number in described[name]}


async def _describe(admin: AIOKafkaAdminClient, topics: Topics) -> dict[str, list[int]]:
    """The numbers of each topic's partitions. A topic that is missing has none."""
    # `describe_topics` either lists the whole cluster, or lets a broker create the topics with its defaults.
    response = await admin._send_request(MetadataRequest(list(topics), allow_auto_topic_creation=False))
    return {
        topic["topic"]: [part["partition"] for part in topic["partitions"]]
        for topic in response.to_object()["topics"]
    }


# At the debug level it prints every request, and a SASL request holds the password.
logging.getLogger("aiokafka.conn").addFilter(lambda record: record.levelno > logging.DEBUG)


def security_options(settings: KafkaSettings) -> dict[str, object]:
    """Raises `StartupError` for settings that cannot work, so call it once at the start."""
    options: dict[str, object] = {}
    tls = settings.kafka_tls or settings.kafka_ca_file is not None
    if tls:
        ca_file = checked_authorities("KAFKA_CA_FILE", settings.kafka_ca_file)
        ca_file = ca_file or checked_authorities("TLS_CA_FILE", settings.tls_ca_file)
        options |= {"security_protocol": "SSL", "ssl_context": ssl.create_default_context(cafile=ca_file)}
    sasl = settings.kafka_sasl_mechanism, settings.kafka_username, settings.kafka_password
    if not any(sasl):
        return options
    if not (all(sasl) and settings.kafka_password):
        raise StartupError(
            "Set all of PATHMARKET_KAFKA_SASL_MECHANISM, PATHMARKET_KAFKA_USERNAME and "
            "PATHMARKET_KAFKA_PASSWORD, or none."
        )
    local = all(is_loopback(server.strip()) for server in (settings.kafka or "").split(","))
    if not (tls or local or settings.allow_plaintext):
        raise StartupError(
            "Kafka is beyond loopback, and SASL would go without TLS. Set PATHMARKET_KAFKA_TLS=true, "
            "or PATHMARKET_ALLOW_PLAINTEXT=true on a network that you trust."
        )
    return options | {
        "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password.get_secret_value(),
    }
