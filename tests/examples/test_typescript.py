"""examples/typescript, by the commands of its README."""

import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from deploy.cluster.process import reserve_port
from pathmarket import v1
from pathmarket.client import Client
from tests.examples.programs import copy_of, sell_two_links, shell
from tests.support.docs import code_blocks
from tests.support.processes import require_tool
from tests.support.terminal import Terminal

START, BUILD, RUN = code_blocks("examples/typescript/README.md", "sh")


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """The operator's client, and the HTTP API's address."""
    *settings, _, command = START.split()
    with closing(Terminal(tmp_path_factory.mktemp("home"))) as terminal:
        folder, variables = terminal.home / "market", dict(one.split("=") for one in settings)
        dev = terminal.start(command, "--data-dir", folder, "--port", 0, "--console-port", 0, **variables)
        url = dev.expect(r"Console +(http://\S+)\n")[1]
        with Client((folder / "address").read_text(), (folder / "operator.key").read_text()) as operator:
            sell_two_links(operator, room_for=2)
            yield operator, url


@pytest.fixture(scope="module")
def example(market, tmp_path_factory):
    require_tool("npm")
    folder = copy_of("examples/typescript", tmp_path_factory.mktemp("typescript"))
    shell(BUILD, folder, PATHMARKET_URL=market[1], npm_config_audit="false", npm_config_prefer_offline="true")
    return folder


def customer(market, name, micros):
    operator, url = market
    key = operator.create_account(name, v1.ROLE_CUSTOMER).api_key
    operator.deposit(name, micros)
    return {"PATHMARKET_URL": url, "PATHMARKET_API_KEY": key}


@contextmanager
def tampering_proxy(port):
    """Passes each delivery to `port` twice: altered, then whole. Yields its URL and the first answers."""
    answers = []

    class Proxy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            headers = {
                name: value for name, value in self.headers.items() if name.lower().startswith("webhook-")
            }
            with httpx.Client(
                base_url=f"http://127.0.0.1:{port}", headers=headers, trust_env=False
            ) as receiver:
                altered = body.replace(b"reservation.made", b"reservation.ended")
                answers.append(receiver.post("/", content=altered).status_code)
                self.send_response(receiver.post("/", content=body).status_code)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", answers
        finally:
            server.shutdown()


def check_booking(operator, name, output):
    [contract] = operator.list_contracts(v1.ListContractsRequest(account=name))
    assert output.splitlines()[1:] == [
        f"Booked {contract.id} for {contract.price_micros / 1e6:.2f}.",
        f"Heard pathmarket.reservation.made about {contract.id}.",
    ]
    assert not operator.call(v1.ListWebhooksRequest(account=name), v1.ListWebhooksResponse).webhooks


def test_it_shows_a_refusals_reason(market, example):
    output = shell(RUN, example, exits=1, **customer(market, "erin", 1))
    assert output.splitlines()[-1].startswith("INSUFFICIENT_FUNDS: ")


def test_it_books_and_hears_of_the_booking(market, example):
    check_booking(market[0], "carol", shell(RUN, example, **customer(market, "carol", 50_000_000)))


def test_it_refuses_a_delivery_that_was_altered(market, example):
    variables, port = customer(market, "dave", 50_000_000), reserve_port()
    with tampering_proxy(port) as (url, answers):
        output = shell(RUN, example, PORT=str(port), WEBHOOK_URL=url, **variables)
    assert set(answers) == {401}
    check_booking(market[0], "dave", output)
