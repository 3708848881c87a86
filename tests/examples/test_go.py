"""examples/go, by the commands of its README."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest

from pathmarket import v1
from pathmarket.client import Client
from pathmarket.embedded import temporary_market
from tests.examples.programs import copy_of, generate, sell_two_links, shell
from tests.support.docs import code_blocks
from tests.support.processes import require_tool

BUILD, RUN = code_blocks("examples/go/README.md", "sh")
# Unoptimised, because it builds sooner. .ci/run builds its tools so too, which fills Go's cache.
QUICK = {"CGO_ENABLED": "0", "GOFLAGS": "-buildvcs=false '-gcflags=all=-N -l -dwarf=false'"}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    require_tool("go")
    require_tool("protoc")
    folder = copy_of("examples/go", tmp_path_factory.mktemp("go"))
    shell(BUILD, folder, **QUICK)
    return folder


@pytest.fixture
def operator():
    with temporary_market() as market, Client(market.address, market.operator_key) as client:
        sell_two_links(client)
        yield client


def customer(operator, micros):
    key = operator.create_account("carol", v1.ROLE_CUSTOMER).api_key
    operator.deposit("carol", micros)
    return {"PATHMARKET_ADDRESS": operator.address, "PATHMARKET_API_KEY": key}


@contextmanager
def relay(address, after_plan):
    """The address of a relay to the market, which calls `after_plan` before it passes a plan back."""

    class Relay(grpc.GenericRpcHandler):
        def service(self, details):
            def forward(body, context):
                try:
                    reply = market.unary_unary(details.method)(body, metadata=details.invocation_metadata)
                except grpc.RpcError as error:
                    context.set_trailing_metadata(error.trailing_metadata())
                    context.abort(error.code(), error.details())
                if details.method.endswith("/Plan"):
                    after_plan(v1.PlanResponse.FromString(reply))
                return reply

            return grpc.unary_unary_rpc_method_handler(forward)

    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as market:
        server = grpc.server(ThreadPoolExecutor(1), [Relay()])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(None)


def test_it_books_the_cheapest_path(example, operator):
    output = shell(RUN, example, **customer(operator, 50_000_000))
    [contract] = operator.list_contracts()
    assert output == f"Booked {contract.id} for 10.00.\n"
    assert (contract.customer, [leg.offer_id for leg in contract.legs]) == ("carol", ["cheap"])


def test_it_takes_the_next_path_when_another_buyer_is_quicker(example, operator):
    variables = customer(operator, 50_000_000)
    operator.deposit("operator", 50_000_000)
    with relay(operator.address, lambda plan: operator.book(plan.itineraries[0])) as address:
        output = shell(RUN, example, **variables | {"PATHMARKET_ADDRESS": address})
    assert re.fullmatch(r"Refused with NO_CAPACITY. Trying the next path.\nBooked \S+ for 20.00.\n", output)


def test_it_knows_a_refusal_for_too_little_money(example, operator):
    output = shell(RUN, example, exits=1, **customer(operator, 1))
    assert output == "the path costs 10.00: ask for a deposit\n"


def test_the_api_pages_command_generates_go_that_compiles(example):
    shutil.rmtree(example / "pathmarket")
    generate("--go_out", example, example / "bin")
    shell("go build ./pathmarket/...", example, **QUICK)
