"""Records as other libraries read them, against the AsyncAPI document."""

import asyncio
import re
import subprocess
import sys
from datetime import UTC

import jsonschema
import yaml
from cloudevents.core.bindings.kafka import KafkaMessage, from_binary
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.json_format import MessageToDict
from google.protobuf.message_factory import GetMessageClass

from pathmarket import v1
from pathmarket.model.cloud_events import EVENT_TYPES
from pathmarket.repository.jobs.kafka_relay import Relay
from scripts import bundle_event_proto
from tests.support.builders import itinerary, offer, pool, port
from tests.support.events import partitions, running
from tests.support.waiting import PATIENCE_S

FOLDER = bundle_event_proto.TARGET.parent
DOCUMENT = yaml.safe_load((FOLDER / "asyncapi.yaml").read_text(encoding="utf-8"))
MESSAGES = DOCUMENT["components"]["messages"]


class Protobuf:
    """A format for the cloudevents library, which brings only JSON."""

    def read_data(self, body, datacontenttype):
        assert datacontenttype == "application/protobuf"
        return body


def consume(bootstrap, assigned, count):
    consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": "test", "enable.auto.commit": False})
    try:
        consumer.assign([TopicPartition(*one, OFFSET_BEGINNING) for one in assigned])
        return consumer.consume(count, PATIENCE_S)
    finally:
        consumer.close()


def documented_event(folder):
    """The class that protoc makes of the document's payload."""
    compiled = folder / "event.binpb"
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{FOLDER}", "--include_imports"]
    subprocess.run([*protoc, f"-o{compiled}", "event.proto"], check=True)
    descriptors = DescriptorPool()
    for file in FileDescriptorSet.FromString(compiled.read_bytes()).file:
        descriptors.Add(file)
    return GetMessageClass(descriptors.FindMessageTypeByName("pathmarket.v1.Event"))


async def test_every_kind_of_record_is_a_cloud_event_as_the_document_says(market, on_kafka, tmp_path):
    name = "Zürich: a/b"
    await market.account(name, v1.ROLE_PROVIDER)
    await market.deposit(name, 5)
    await market.publish(offer(), offer(id="é:/", provider=name), pool(), port("edge"))
    await market.book(itinerary())
    events = await market.store.outbox.read(0)
    async with running(Relay(on_kafka, market.store).run()):
        records = await asyncio.to_thread(consume, on_kafka.kafka, await partitions(on_kafka), len(events))
    records.sort(key=lambda record: dict(record.headers())["ce_sequence"])

    payload, kinds = documented_event(tmp_path), set()
    for record, event in zip(records, events, strict=True):
        key, headers = record.key().decode(), dict(record.headers())
        read = from_binary(KafkaMessage(headers, record.key(), record.value()), Protobuf())
        assert read.get_data() == event.SerializeToString()
        assert (read.get_id(), read.get_subject()) == (f"{event.revision}-{event.commit_id}", key)
        assert read.get_time() == event.commit_time.ToDatetime(UTC)

        kinds.add(kind := event.WhichOneof("change").removesuffix("_event"))
        (channel,) = (one for one in DOCUMENT["channels"].values() if kind in one["messages"])
        assert record.topic() == channel["address"].format(prefix=on_kafka.kafka_topic_prefix)
        patterns = {name: one["bindings"]["kafka"]["key"]["pattern"] for name, one in MESSAGES.items()}
        assert [name for name, pattern in patterns.items() if re.search(pattern, key)] == [kind]
        schema = MESSAGES[kind]["headers"] | {"components": DOCUMENT["components"]}
        jsonschema.validate({name: value.decode() for name, value in headers.items()}, schema)
        assert MessageToDict(payload.FromString(record.value())) == MessageToDict(event)
    assert kinds == MESSAGES.keys()


def test_the_document_has_every_type_and_the_present_payload():
    types = [
        name
        for one in MESSAGES.values()
        for name in one["headers"]["allOf"][1]["properties"]["ce_type"]["enum"]
    ]
    assert sorted(types) == sorted(EVENT_TYPES)
    is_current = bundle_event_proto.TARGET.read_text(encoding="utf-8") == bundle_event_proto.bundle()
    assert is_current, "Run scripts/bundle_event_proto.py."
