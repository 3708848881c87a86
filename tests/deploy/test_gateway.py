"""deploy/gateway/routes.conf, on the real nginx."""

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.channels import (
    MAX_REQUEST_BYTES,
    PUBLIC_SERVICES,
    REASON_TRAILER,
    ROUTE_HEADER,
    SERVICES,
    bearer,
)
from pathmarket.runtime.grpc_errors import from_rpc_error, too_large
from pathmarket.runtime.server.host import MAX_RECEIVED_BYTES
from pathmarket.v1.planner_service_pb2_grpc import PlannerServiceStub
from pathmarket.v1.repository_service_pb2_grpc import RepositoryServiceStub
from pathmarket.v1.store_service_pb2_grpc import StoreServiceStub
from tests.support.builders import offer, plan_of_size

TIMEOUT_S = 30
SERVING = health_pb2.HealthCheckResponse.SERVING


def connect(address):
    """A channel with no retries, which could hide a fault of the gateway."""
    return grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0), ("grpc.enable_retries", 0)])


@pytest.fixture
def channel(cluster):
    with connect(cluster.address) as channel:
        yield channel


def check_health(channel, name, route):
    metadata = [(ROUTE_HEADER, route)] if route else []
    request = health_pb2.HealthCheckRequest(service=name)
    return health_pb2_grpc.HealthStub(channel).Check(request, metadata=metadata, timeout=TIMEOUT_S).status


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value


def reasons(error):
    return [value for name, value in error.trailing_metadata() if name == REASON_TRAILER]


@pytest.mark.parametrize("service", SERVICES)
def test_a_health_check_reaches_the_service_in_its_header(channel, service):
    # Each process knows only its own service's name.
    assert check_health(channel, SERVICES[service], service) == SERVING


def test_a_health_check_with_no_header_reaches_the_repository(channel):
    assert check_health(channel, SERVICES["repository"], None) == SERVING


def test_a_health_check_for_an_unknown_service_is_refused(channel):
    # An upstream of the gateway, but not a service.
    error = refusal(lambda: check_health(channel, "", "reflection"))
    assert error.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert ROUTE_HEADER in error.details()
    assert reasons(error) == [Reason.INVALID_FIELD]


def test_the_internal_api_is_closed_even_to_the_service_key(cluster, channel):
    def read(through):
        return StoreServiceStub(through).Read(
            v1.ReadRequest(), metadata=bearer(cluster.service_key), timeout=TIMEOUT_S
        )

    with connect(cluster.services["repository"][0].address) as direct:
        assert isinstance(read(direct), v1.ReadResponse)
    error = refusal(lambda: read(channel))
    assert error.code() == grpc.StatusCode.UNIMPLEMENTED
    assert error.details() == "The gateway offers no such service."
    assert reasons(error) == [Reason.UNKNOWN_RPC]


def test_every_replica_that_answers_reflection_lists_the_public_api_alone(cluster, channel):
    for _ in cluster.processes:
        listed = ProtoReflectionDescriptorDatabase(channel).get_services()
        assert {name for name in listed if name.startswith("pathmarket.")} == set(PUBLIC_SERVICES)


def test_a_watch_delivers_each_event_as_it_happens(cluster, channel, operator):
    operator.create_account("Streamer", v1.ROLE_PROVIDER)
    stream = RepositoryServiceStub(channel).Watch(
        v1.WatchRequest(topic=v1.TOPIC_OFFERS), metadata=bearer(cluster.operator_key), timeout=TIMEOUT_S
    )
    assert not next(stream).events
    for name in "first", "second":
        operator.publish_offer(offer("Graz", "Linz", id=name, provider="Streamer"))
        events = next(response.events for response in stream if response.events)
        assert [event.offer_event.offer.id for event in events] == [name]
    stream.cancel()


def test_a_request_over_nginxs_default_megabyte_passes(operator):
    operator.create_account("Bulk", v1.ROLE_PROVIDER)
    offers = [offer("Metz", "Nancy", id=f"link-{number}", provider="Bulk") for number in range(400)]
    for each in offers:
        each.risk_groups.extend(f"{group:0120}" for group in range(32))
    assert sum(each.ByteSize() for each in offers) > 2**20
    assert len(operator.publish_offers(offers, validate_only=True).outcomes) == len(offers)


def test_an_error_keeps_its_details(operator):
    with pytest.raises(MarketError) as caught:
        operator.publish_offer(offer("Bern", "Bern"))
    assert caught.value.reason == Reason.INVALID_FIELD
    assert caught.value.metadata["field"].startswith("offer.")


def test_a_services_reason_passes_in_a_call_and_in_a_stream(cluster, channel):
    stub, key = RepositoryServiceStub(channel), bearer(cluster.operator_key)
    call = refusal(lambda: stub.GetAccount(v1.GetAccountRequest(name="nobody"), metadata=key))
    assert reasons(call) == [Reason.ACCOUNT_NOT_FOUND]
    assert reasons(refusal(lambda: next(stub.Watch(v1.WatchRequest())))) == [Reason.BAD_KEY]


def test_the_largest_request_reaches_its_service(cluster, channel):
    plan, request = PlannerServiceStub(channel).Plan, plan_of_size(MAX_REQUEST_BYTES)
    error = refusal(lambda: plan(request, metadata=bearer(cluster.operator_key), timeout=TIMEOUT_S))
    assert reasons(error) == [Reason.INVALID_FIELD]


@pytest.mark.parametrize("size", [MAX_REQUEST_BYTES + 1, MAX_RECEIVED_BYTES + 1])
def test_a_larger_request_is_refused_with_a_reason(cluster, channel, size):
    plan, request = PlannerServiceStub(channel).Plan, plan_of_size(size)
    error = refusal(lambda: plan(request, metadata=bearer(cluster.operator_key), timeout=TIMEOUT_S))
    assert reasons(error) == [Reason.REQUEST_TOO_LARGE]
    read, expected = from_rpc_error(error), too_large()
    assert (read.code, read.reason) == (expected.code, expected.reason)
    assert size > MAX_RECEIVED_BYTES or read.message == expected.message


def test_plans_go_on_while_either_planner_lives(cluster, channel, operator):
    operator.create_account("Spare", v1.ROLE_PROVIDER)
    operator.publish_offer(offer("Bari", "Lecce", id="only", provider="Spare"))
    request = v1.PlanRequest(
        source="Bari",
        destination="Lecce",
        bandwidth_kbps=1,
        duration={"seconds": 60},
        min_revision=operator.get_market().revision,
    )

    def plan():
        return PlannerServiceStub(channel).Plan(
            request, metadata=bearer(cluster.operator_key), timeout=TIMEOUT_S
        )

    first, second = cluster.services["planner"][:2]
    try:
        first.kill()
        assert [len(plan().itineraries) for _ in range(4)] == [1] * 4
        second.kill()
        error = refusal(plan)
        assert error.code() == grpc.StatusCode.UNAVAILABLE
        assert "cannot reach" in error.details()
        assert reasons(error) == [Reason.MARKET_UNREACHABLE]
        # To a Python program, an empty reason says that a write may have happened.
        assert from_rpc_error(error).reason == ""
        first.start()
        first.wait_ready()
        assert [len(plan().itineraries) for _ in range(4)] == [1] * 4
    finally:
        for planner in first, second:
            planner.start()
            planner.wait_ready()
