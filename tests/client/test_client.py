import inspect
import socket
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from pathmarket import v1
from pathmarket.client import AsyncClient, Client, Health, MarketError, Reason
from pathmarket.embedded import temporary_market
from pathmarket.model.limits import MAX_BATCH_BYTES, MAX_BATCH_OFFERS
from pathmarket.runtime.channels import SERVICES
from tests.support.docs import code_blocks
from tests.support.tcp_relay import tcp_relay

pytestmark = pytest.mark.usefixtures("as_operator")


def refusal(method, *args, **kwargs):
    with pytest.raises(MarketError) as caught:
        method(*args, **kwargs)
    return caught.value


def test_an_offer_through_its_life(corner):
    with Client(api_key=corner.provider_key) as provider:
        assert provider.get_account().name == provider.get_market().caller.name == corner.provider
        published = provider.publish_offer(corner.offer("x", end=2**32))
        assert provider.get_offer("x") == published

        faster = provider.update_offer(v1.Offer(id="x", delay_us=7, etag=published.etag))
        assert (faster.delay_us, faster.end_time.seconds) == (7, 2**32)
        assert not provider.update_offer(v1.Offer(id="x"), ["end_time"]).HasField("end_time")

        assert refusal(provider.withdraw_offer, "x", etag=published.etag).reason == Reason.STALE_ETAG
        assert provider.withdraw_offer("x").state == v1.OFFER_STATE_WITHDRAWN


def test_a_contract_through_its_life(triangle):
    with Client(api_key=triangle.customer_key) as customer:
        request = triangle.ask(min_revision=customer.get_market().revision)
        contract = customer.book(customer.plan(request).itineraries[0])
        assert (contract.price_micros, contract.customer) == (2_000_000, triangle.customer)
        assert [found.id for found in customer.list_contracts()] == [contract.id]
        (calendar,) = customer.get_calendars("ab", provider=triangle.provider)
        assert [step.reserved_kbps for step in calendar.steps] == [1_000_000, 0]

        customer.cancel_contract(contract.id)
        assert customer.get_contract(contract.id).state == v1.CONTRACT_STATE_CANCELLED


async def test_the_async_client_does_the_same(triangle):
    async with AsyncClient() as client:
        assert set((await client.health()).values()) == {Health.READY}
        await client.publish_offer(triangle.offer("free", price=0))
        contract = await client.book((await client.plan(triangle.ask())).itineraries[0])
        assert [leg.offer_id for leg in contract.legs] == ["free"]

        in_twos = v1.ListOffersRequest(provider=triangle.provider, page_size=2)
        assert [o.id async for o in client.list_offers(in_twos)] == ["ab", "bc", "fast", "free", "worse"]
        with pytest.raises(MarketError) as caught:
            await client.get_contract("none")
        assert (caught.value.code, caught.value.reason) == ("NOT_FOUND", Reason.CONTRACT_NOT_FOUND)


@pytest.mark.parametrize(
    ("change", "reason", "consent"),
    [
        ({"price_micros_per_gbps_hour": 1_000_001}, Reason.PRICE_TOO_HIGH, {"max_price_micros": 1_000_001}),
        ({"delay_us": 1_001}, Reason.DELAY_TOO_HIGH, {"max_delay_us": 1_001}),
    ],
)
def test_a_booking_is_no_worse_than_its_plan_unless_allowed(operator, corner, change, reason, consent):
    operator.publish_offer(corner.offer("x"))
    (planned,) = operator.plan(corner.ask()).itineraries
    operator.update_offer(v1.Offer(provider=corner.provider, id="x", **change))
    assert refusal(operator.book, planned).reason == reason
    assert operator.book(planned, **consent).id


def test_a_request_id_is_made_for_each_call_unless_given(operator, triangle):
    planned = operator.plan(triangle.ask()).itineraries[0]
    assert operator.book(planned).id != operator.book(planned).id
    assert len({operator.book(planned, request_id=triangle.a).id for _ in range(2)}) == 1


def test_plans_see_the_clients_own_writes_and_leave_the_request_alone(operator, corner):
    request = corner.ask()
    for price in range(20, 0, -1):
        operator.publish_offer(corner.offer(f"at-{price}", price=price))
        assert operator.plan(request).itineraries[0].price_micros == price
    assert request == corner.ask()


def test_a_revision_that_the_caller_asks_for_is_not_dropped(operator, triangle):
    assert refusal(operator.plan, triangle.ask(min_revision=10**12)).reason == Reason.REVISION_AHEAD


def test_plans_go_on_when_the_market_is_replaced_by_a_younger_one(running, operator, corner):
    with temporary_market() as young, tcp_relay(running.address) as relay, Client(relay.address) as client:
        client.publish_offers(corner.offer(f"old-{n}") for n in range(5))
        relay.target = young.address
        relay.cut()
        # A market restored from a backup would have kept the key.
        client._credentials = Client(young.address, young.operator_key)._credentials
        client.create_account(corner.provider, v1.ROLE_PROVIDER)
        client.publish_offer(corner.offer("new"))

        answer = client.plan(corner.ask())
        assert (answer.revision, answer.itineraries[0].legs[0].offer_id) == (2, "new")


def test_more_offers_than_fit_in_a_batch_or_a_page(operator, corner):
    offers = [corner.offer(f"{n:04}") for n in range(MAX_BATCH_OFFERS + 5)]
    response = operator.publish_offers(iter(offers))
    assert list(response.outcomes) == [v1.PUBLISH_OUTCOME_ADDED] * len(offers)
    assert response.revision == operator.get_market().revision
    listed = operator.list_offers(v1.ListOffersRequest(provider=corner.provider))
    assert [found.id for found in listed] == [given.id for given in offers]

    offers[-2].bandwidth_kbps = 0
    error = refusal(operator.publish_offers, offers, replace_existing=True)
    assert error.metadata["field"] == "offers[1003].bandwidth_kbps"
    assert str(error).startswith("offers[1003].bandwidth_kbps: must be positive")
    assert error.metadata["published"] == "1000"


def test_more_bytes_than_fit_in_a_batch(operator, corner):
    groups = [f"{n:02}" + "𝒙" * 126 for n in range(32)]  # noqa: RUF001
    offers = [corner.offer(str(n), risk_groups=groups) for n in range(150)]
    assert sum(given.ByteSize() for given in offers) > MAX_BATCH_BYTES
    assert len(operator.publish_offers(offers, validate_only=True).outcomes) == 150
    assert not list(operator.list_offers(v1.ListOffersRequest(provider=corner.provider)))


def test_an_offer_given_twice_is_refused_even_in_different_batches(operator, corner):
    offers = [corner.offer(str(n % MAX_BATCH_OFFERS)) for n in range(MAX_BATCH_OFFERS + 1)]
    assert refusal(operator.publish_offers, offers, True).metadata["field"] == "offers[1000].id"
    assert not list(operator.list_offers(v1.ListOffersRequest(provider=corner.provider)))


def test_a_watch_resumes_with_no_gap_and_no_repeat(running, operator, corner):
    request = v1.WatchRequest(after_revision=operator.get_market().revision, topic=v1.TOPIC_OFFERS)
    with tcp_relay(running.address) as relay, Client(relay.address) as client:
        events = client.watch(request)
        for name in "xyz":
            operator.publish_offer(corner.offer(name))
            assert next(events).offer_event.offer.id == name
            relay.cut()


async def test_an_async_watch_resumes_too(running, operator, corner):
    request = v1.WatchRequest(after_revision=operator.get_market().revision, topic=v1.TOPIC_OFFERS)
    with tcp_relay(running.address) as relay:
        async with AsyncClient(relay.address) as client:
            events = client.watch(request)
            for name in "xyz":
                operator.publish_offer(corner.offer(name))
                assert (await anext(events)).offer_event.offer.id == name
                relay.cut()
            await events.aclose()


def test_closing_the_client_ends_a_watch_in_another_thread(operator, corner):
    request = v1.WatchRequest(after_revision=operator.get_market().revision, topic=v1.TOPIC_OFFERS)
    operator.publish_offer(corner.offer("x"))
    with ThreadPoolExecutor(1) as pool:
        with Client() as client:
            events = client.watch(request)
            next(events)
            rest = pool.submit(list, events)
        assert rest.result(timeout=30) == []


def test_a_watch_that_cannot_be_served_fails(operator):
    events = operator.watch(v1.WatchRequest(after_revision=10**12))
    assert refusal(next, events).reason == Reason.REVISION_AHEAD


def test_when_nothing_answers_the_error_says_how_to_start_a_market(silent_address):
    with Client(silent_address) as client:
        write = refusal(client.create_account, "x", v1.ROLE_CUSTOMER)
        for error in write, refusal(next, client.watch()):
            assert (error.code, error.reason) == ("UNAVAILABLE", "")
            assert silent_address in str(error)
            assert "pathmarket dev" in str(error)
    assert write.metadata["request_id"]


def test_a_call_has_a_deadline():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        with Client(f"127.0.0.1:{mute.getsockname()[1]}", timeout_s=0.2) as client:
            error = refusal(client.get_market)
        assert error.code == "DEADLINE_EXCEEDED"
        assert "within 0.2 s" in str(error)


def test_health_checks_carry_the_route_and_no_key():
    heard = {}

    class Listener(health_pb2_grpc.HealthServicer):
        def Check(self, request, context):
            headers = dict(context.invocation_metadata())
            heard[headers["pathmarket-service"]] = request.service, headers.get("authorization")
            if "Contract" in request.service:
                context.abort(grpc.StatusCode.NOT_FOUND, "")
            return health_pb2.HealthCheckResponse(
                status="NOT_SERVING" if "Plan" in request.service else "SERVING"
            )

    server = grpc.server(ThreadPoolExecutor(1))
    health_pb2_grpc.add_HealthServicer_to_server(Listener(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        with Client(f"127.0.0.1:{port}") as client:
            report = client.health()
    finally:
        server.stop(None)
    assert heard == {short: (full, None) for short, full in SERVICES.items()}
    assert report == {
        "advertisement": Health.READY,
        "repository": Health.READY,
        "planner": Health.NOT_READY,
        "contract": Health.UNREACHABLE,
    }


def test_methods_show_their_own_arguments_and_text(operator):
    assert list(inspect.signature(operator.get_offer).parameters) == [
        "offer_id",
        "provider",
        "kind",
        "contract_id",
    ]
    assert "withdrawn" in operator.get_offer.__doc__


def test_the_python_page_runs(capsys):
    names = {"__name__": "__main__"}
    for block in code_blocks("docs/use/python.md", "python"):
        exec(compile(block, "docs/use/python.md", "exec"), names)
    assert capsys.readouterr().out == "".join(code_blocks("docs/use/python.md", "text"))
