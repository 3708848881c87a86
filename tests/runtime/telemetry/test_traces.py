"""Traces, as a collector receives them over OTLP."""

import asyncio
import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from aiokafka import AIOKafkaConsumer
from opentelemetry.proto.collector.trace.v1 import trace_service_pb2, trace_service_pb2_grpc

from pathmarket import v1
from pathmarket.advertisement.wiring import install as advertisement
from pathmarket.contract.wiring import install as contract
from pathmarket.embedded.market import MarketSettings
from pathmarket.planner.wiring import install as planner
from pathmarket.runtime.channels import bearer
from pathmarket.runtime.server.host import Host
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.telemetry.wiring import install as telemetry
from pathmarket.v1.contract_service_pb2_grpc import ContractServiceStub
from tests.support.builders import itinerary, offer
from tests.support.market import open_market
from tests.support.waiting import eventually

CALLERS_SPAN = "00f067aa0ba902b7"


class Collector(trace_service_pb2_grpc.TraceServiceServicer):
    def __init__(self):
        self.spans = []

    def Export(self, request, context):
        for sent in request.resource_spans:
            service = attribute(sent.resource, "service.name")
            self.spans += [(service, span) for scope in sent.scope_spans for span in scope.spans]
        return trace_service_pb2.ExportTraceServiceResponse()

    def find(self, trace_id, service, name):
        of_trace = (span for at, span in self.spans if (at, span.trace_id.hex()) == (service, trace_id))
        return next((span for span in of_trace if span.name.rpartition("/")[2] == name), None)


def attribute(holder, key):
    return next(each.value.string_value for each in holder.attributes if each.key == key)


@pytest.fixture
def collector(monkeypatch):
    server, collector = grpc.server(ThreadPoolExecutor(1)), Collector()
    trace_service_pb2_grpc.add_TraceServiceServicer_to_server(collector, server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "20")
    monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")
    yield collector
    server.stop(None)


def traced(name, install):
    async def both(host, settings):
        await telemetry(host, settings, name)
        await install(host, settings)

    return both


async def test_one_trace_spans_a_booking_its_commit_and_a_planner(
    collector, redis_url, kafka, kafka_topic_prefix
):
    settings = {"kafka": kafka, "kafka_topic_prefix": kafka_topic_prefix, "kafka_partitions": 1}
    async with open_market(redis_url, [traced("repository", advertisement)], **settings) as market:
        await market.publish(offer())
        await market.replica(traced("planner", planner))
        stub = ContractServiceStub(await market.replica(traced("contract", contract)))
        numbers = itertools.count(1)

        async def booked_through_kafka():
            """Until its consumer has connected, the planner gets events from the repository."""
            trace_id = f"{next(numbers):032x}"
            metadata = (*bearer(market.carol.key), ("traceparent", f"00-{trace_id}-{CALLERS_SPAN}-01"))
            metadata += (("tracestate", "acme=1"),)
            await stub.BookContract(v1.BookContractRequest(itinerary=itinerary(kbps=1)), metadata=metadata)
            applied = await eventually(lambda: collector.find(trace_id, "planner", "apply"))
            return attribute(applied, "pathmarket.source") == "kafka" and trace_id

        trace_id = await eventually(booked_through_kafka)

    booking = collector.find(trace_id, "contract", "BookContract")
    read, commit = (collector.find(trace_id, "repository", name) for name in ("Read", "Commit"))
    applied = collector.find(trace_id, "planner", "apply")
    assert booking.parent_span_id.hex() == CALLERS_SPAN
    assert read.parent_span_id == commit.parent_span_id == booking.span_id
    assert applied.parent_span_id == commit.span_id
    assert {span.trace_state for span in (booking, read, commit, applied)} == {"acme=1"}
    assert len({attribute(span, "pathmarket.request_id") for span in (booking, read, commit, applied)}) == 1
    roots = {span.name.rpartition("/")[2] for _, span in collector.spans if not span.parent_span_id}
    assert roots == {"BatchPublishOffers"}

    topic, header = f"{kafka_topic_prefix}.reservations.v1", f"00-{trace_id}-{commit.span_id.hex()}-01"
    consumer = AIOKafkaConsumer(topic, bootstrap_servers=kafka, auto_offset_reset="earliest")
    async with asyncio.timeout(60), consumer:
        while (headers := dict((await consumer.getone()).headers)).get("traceparent") != header.encode():
            pass
    assert headers["ce_traceparent"] == header.encode()
    assert headers["tracestate"] == headers["ce_tracestate"] == b"acme=1"


@pytest.mark.parametrize(
    ("headers", "kept"),
    [
        (["acme=1,bolt=x:y"], "acme=1,bolt=x:y"),
        (["acme=1", "bolt=2"], "acme=1,bolt=2"),
        (["not a list"], ""),
        ([f"vendor{number}={'x' * 200}" for number in range(3)], ""),
    ],
)
async def test_a_calls_span_has_its_tracestate_and_rpc_attributes(
    collector, redis_url, caplog, headers, kept
):
    trace_id = f"{1:032x}"
    async with open_market(redis_url, [traced("repository", advertisement)]) as market:
        stub = ContractServiceStub(await market.replica(traced("contract", contract)))
        metadata = [*bearer(market.carol.key), ("traceparent", f"00-{trace_id}-{CALLERS_SPAN}-01")]
        metadata += [("tracestate", header) for header in headers]
        await stub.ListContracts(v1.ListContractsRequest(), metadata=metadata)
        call = await eventually(lambda: collector.find(trace_id, "contract", "ListContracts"))
        onward = await eventually(lambda: collector.find(trace_id, "repository", "ScanContracts"))
    assert call.trace_state == onward.trace_state == kept
    assert [attribute(call, f"rpc.{name}") for name in ("system.name", "method", "status_code")] == [
        "grpc",
        "pathmarket.v1.ContractService/ListContracts",
        "OK",
    ]
    assert "not a list" not in caplog.text


@pytest.mark.parametrize(
    ("name", "value", "problem"),
    [
        ("OTEL_TRACES_EXPORTER", "zipkin", "otlp or none"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/protobuf", "gRPC only"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "-1", "Cannot use the OTEL_ variables"),
    ],
)
async def test_variables_that_cannot_be_honoured(collector, monkeypatch, name, value, problem):
    monkeypatch.setenv(name, value)
    async with Host("127.0.0.1:0") as host:
        with pytest.raises(StartupError, match=problem):
            await telemetry(host, MarketSettings())
        monkeypatch.setenv("OTEL_SDK_DISABLED", "true")
        await telemetry(host, MarketSettings())
        assert host.observer.traces is None


def test_only_traces_need_the_extra(collector, monkeypatch):
    script = (
        "import sys; sys.modules['opentelemetry'] = sys.modules['prometheus_client'] = None\n"
        "from pathmarket.apps.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "serve", "advertisement", "--listen", "127.0.0.1:0"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert done.returncode == 2
    assert "Install pathmarket[tracing]" in done.stderr
    assert "Traceback" not in done.stderr
