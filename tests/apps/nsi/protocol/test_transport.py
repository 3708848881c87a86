import asyncio
import ssl
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from pathmarket.apps.nsi.protocol import client, server, soap
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused, Undelivered, url_problem
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.tls import Certificate, MutualTls
from pathmarket.runtime.settings import StartupError
from tests.support.certificates import certify
from tests.support.nsi_samples import AGENT, EXCEPTION, HEADER, RESERVE

PROVISION = m.Provision("c1")
XML = {"Content-Type": "text/xml"}


def written(body):
    return soap.write(m.Envelope(HEADER, body))


@pytest.fixture
def identity(tmp_path):
    """Makes the TLS of the agent `name`, which trusts the authority of the agent `trusts`."""
    files = {name: certify(tmp_path, name) for name in ("provider", "requester", "stranger")}
    return lambda name, trusts: MutualTls(
        files[name]["tls_cert_file"], files[name]["tls_key_file"], files[trusts]["tls_ca_file"]
    )


@asynccontextmanager
async def agent(outcome=None, **options):
    """Yields its URL, and what its handler has received."""
    received = []

    async def handle(message):
        received.append(message)
        if outcome:
            raise outcome
        return m.ReserveResponse("c1")

    async with server.serve(handle, "127.0.0.1:0", nsa_id=AGENT, **options) as url:
        yield url, received


async def post(url, tls=None, message=RESERVE, **options):
    async with NsiClient(tls, **options) as nsi:
        return await nsi.post(url, HEADER, message)


async def post_bytes(url, data, headers=XML, **options):
    async with aiohttp.request("POST", url, data=data, headers=headers, **options) as response:
        return response.status, soap.read(await response.read())


async def test_the_handler_gets_the_message_with_the_verified_certificate(identity):
    ours = identity("requester", "provider")
    async with agent(tls=identity("provider", "requester")) as (url, received):
        assert await post(f"{url}/nsi", ours) == m.ReserveResponse("c1")
    certificate = Certificate.from_der(ssl.PEM_cert_to_DER_cert(ours.cert_file.read_text()))
    assert received == [server.Received(HEADER, RESERVE, certificate, "/nsi")]
    assert certificate.subject == "CN=server"


@pytest.mark.parametrize(
    ("name", "trusts", "said"),
    [("stranger", "provider", "trust our"), ("requester", "stranger", "not trusted")],
)
async def test_each_side_checks_the_other(identity, name, trusts, said):
    async with agent(tls=identity("provider", "requester")) as (url, received):
        with pytest.raises(Undelivered, match=said):
            await post(url, identity(name, trusts))
    assert not received


async def test_without_a_certificate_only_the_documents_are_served(identity):
    async def topology():
        return b"<Topology/>"

    context = ssl.create_default_context(cafile=identity("requester", "provider").ca_file)
    async with (
        agent(tls=identity("provider", "requester"), documents={"/t.xml": topology}) as (url, received),
        aiohttp.ClientSession(url, connector=aiohttp.TCPConnector(ssl=context)) as session,
    ):
        assert await (await session.get("/t.xml")).read() == b"<Topology/>"
        assert (await session.get("/other.xml")).status == 404
        answer = await (await session.post("/", data=written(RESERVE), headers=XML)).read()
    assert (soap.read(answer).body.service_exception.error_id, received) == ("00302", [])


async def test_a_listener_that_cannot_be_had_is_explained(identity):
    async with agent() as (url, _):
        for listen, said in ("agent.invalid:1", "beyond loopback"), (url[7:], "cannot listen"):
            with pytest.raises(StartupError, match=said):
                await server.serve(None, listen, nsa_id=AGENT).__aenter__()
    with pytest.raises(StartupError, match="is not the PEM key"):
        replace(
            identity("provider", "provider"), key_file=identity("stranger", "provider").key_file
        ).server_context()


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://lab.example/a", True),
        ("http://127.0.0.1:9/a", True),
        ("http://[::1]/a", True),
        ("http://lab.example/a", False),
        ("http://127.0.0.1@lab.example/", False),
        ("https://lab.example:port/", False),
        ("ftp://127.0.0.1/", False),
    ],
)
def test_plain_http_stays_on_loopback(url, allowed):
    assert (url_problem(url, has_tls=True) == "") == allowed


@pytest.mark.parametrize(
    ("outcome", "message", "error_id"),
    [
        (NsiError(ErrorId.CONNECTION_NONEXISTENT, "Unknown."), PROVISION, "00203"),
        (NsiError(ErrorId.CONNECTION_NONEXISTENT, "Unknown."), m.QueryResultSync("c1"), "00203"),
        (KeyError("a secret"), PROVISION, "00500"),
        (None, m.Acknowledgment(), "00103"),
    ],
)
async def test_a_refusal_is_a_fault_that_echoes_the_header(outcome, message, error_id):
    async with agent(outcome) as (url, _):
        status, answer = await post_bytes(url, written(message), expect100=True)
    exception = answer.body.service_exception
    assert (status, answer.header) == (500, HEADER.for_response())
    assert (exception.nsa_id, exception.error_id, "secret" in exception.text) == (AGENT, error_id, False)
    assert answer.body.wraps_error == isinstance(message, m.QueryResultSync)


async def test_the_server_refuses_long_slow_and_foreign_posts(monkeypatch):
    async def chunks(data, then_stall=False):
        yield data
        if then_stall:
            await asyncio.Event().wait()

    async def refusal(data, headers=XML):
        return (await post_bytes(url, data, headers))[1].body.service_exception.text

    monkeypatch.setattr(server, "MAX_POST_BYTES", 100)
    async with agent() as (url, received):
        assert "100 bytes" in await refusal(b" " * 101)
        assert "100 bytes" in await refusal(chunks(b" " * 101))
        assert "text/xml" in await refusal(b"<a/>", {"Content-Type": "text/plain"})
        assert "web pages" in await refusal(b"<a/>", XML | {"Origin": "https://lab.example"})
        monkeypatch.setattr(server, "READ_TIMEOUT_S", 0.01)
        monkeypatch.setattr(server, "SHUTDOWN_TIMEOUT_S", 0.01)
        assert "No whole message" in await refusal(chunks(b"<a", then_stall=True))
    assert not received


async def answered_with(status, body, message=PROVISION):
    async def answer(request):
        name = m.name_of(type(message))
        assert (
            request.headers["SOAPAction"] == f'"http://schemas.ogf.org/nsi/2013/12/connection/service/{name}"'
        )
        assert request.content_type == "text/xml"
        return web.Response(status=status, body=body, headers={"Location": "/elsewhere"})

    async with RawTestServer(answer) as peer:
        return await post(str(peer.make_url("/")), message=message)


async def test_an_empty_answer_acknowledges_but_names_no_connection():
    assert await answered_with(200, b"") == m.Acknowledgment()
    with pytest.raises(Undelivered, match="no NSI message"):
        await answered_with(200, b"", RESERVE)


@pytest.mark.parametrize("status", [200, 500])
async def test_a_fault_is_a_refusal_whatever_its_status(status):
    with pytest.raises(Refused) as refusal:
        await answered_with(status, written(m.Fault(EXCEPTION)))
    assert refusal.value.service_exception == EXCEPTION


async def test_any_other_answer_leaves_the_outcome_unknown(monkeypatch):
    monkeypatch.setattr(client, "MAX_BYTES", 5_000)
    for status, body, said in (
        (307, b"", "Redirects are not followed"),
        (502, b"<html>", "HTTP 502"),
        (200, written(m.ReserveResponse("c1")), "not acknowledgment"),
        (200, b" " * 5_001, "5,000 bytes"),
    ):
        with pytest.raises(Undelivered, match=said):
            await answered_with(status, body)


async def test_a_silent_peer_is_given_up():
    async with RawTestServer(lambda _: asyncio.Event().wait()) as peer:
        with pytest.raises(Undelivered, match="did not answer"):
            await post(str(peer.make_url("/")), timeout_s=0.02)
