"""Where a webhook may lead. The pure rule judges addresses, and only the test's servers are called."""

import ssl
from contextlib import asynccontextmanager
from ipaddress import ip_network

import pytest

from pathmarket.model.errors import Reason
from pathmarket.repository.rules.webhook_targets import NOT_HTTPS, NOT_PUBLIC, TargetPolicy
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.webhooks import http_client
from pathmarket.runtime.settings import StartupError
from tests.repository.webhooks.receiver import receiving
from tests.support.certificates import certify
from tests.support.market import refused
from tests.support.name_server import name_server

DEFAULT = TargetPolicy()
OPEN = TargetPolicy([ip_network("127.0.0.1")], allow_http=True)
PRIVATE_V4 = """
    0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 127.9.9.9 168.63.129.16 169.254.169.254 172.16.0.1
    192.0.0.192 192.0.2.1 192.88.99.1 192.168.1.1 198.18.0.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
"""
PRIVATE_V6 = """
    :: ::1 ::8.8.8.8 ::ffff:0:8.8.8.8 64:ff9b:1::1 100::1 2001::1 2001:db8::1 3fff::1 fc00::1 fd00:ec2::254
    fe80::1 fe80::1%eth0 fec0::1 ff02::1 ff0e::1
"""


def forms_of(v4):
    a, b, c, d = map(int, v4.split("."))
    six_to_four = f"2002:{a:02x}{b:02x}:{c:02x}{d:02x}::1"
    return [v4, f"::ffff:{v4}", f"64:ff9b::{v4}", six_to_four, f"2606:4700::5efe:{v4}"]


def test_only_public_addresses_are_allowed_in_any_form():
    private = [*(form for one in PRIVATE_V4.split() for form in forms_of(one)), *PRIVATE_V6.split()]
    odd = ["2130706433", "127.1", "0177.0.0.1", "0x7f.0.0.1", "", "example.com"]
    assert [one for one in private + odd if DEFAULT.allows_address(one)] == []
    assert [one for one in [*forms_of("8.8.8.8"), "2606:4700::1"] if not DEFAULT.allows_address(one)] == []


def test_the_operator_allows_just_the_networks_of_the_setting(monkeypatch):
    monkeypatch.setenv("PATHMARKET_WEBHOOK_NETWORKS", "10.1.0.0/16, fd00::/64")
    policy = TargetPolicy(RepositorySettings.load().webhook_networks)
    asked = "10.1.2.3", "::ffff:10.1.2.3", "fd00::1", "8.8.8.8", "10.2.0.1", "127.0.0.1", "fd01::1"
    assert list(map(policy.allows_address, asked)) == [True] * 4 + [False] * 3
    monkeypatch.setenv("PATHMARKET_WEBHOOK_NETWORKS", "10.1.0.0/61")
    with pytest.raises(StartupError, match=r"PATHMARKET_WEBHOOK_NETWORKS: '10\.1\.0\.0/61'"):
        RepositorySettings.load()


BAD_URLS = {
    "must not be empty": [" "],
    "the limit is 2,000": ["https://example.com/" + "x" * 2_000],
    "must be ASCII": ["https://exämple.com", "https://a b", "https://a\\@b", "https://a/\r\nb: c"],
    "must be a URL": ["example.com", "ftp://a", "https:///a", "https://a:0", "https://a:99999", "https://[a"],
    "no user": ["https://me:secret@example.com", "https://example.com/#top"],
    NOT_HTTPS: ["http://example.com"],
    NOT_PUBLIC: [
        f"https://{host}/" for host in ("LocalHost", "10.0.0.1", "[::ffff:7f00:1]", "127.1", "0x7f.1")
    ],
}


def test_a_url_that_cannot_work_is_refused_at_once():
    for words, urls in BAD_URLS.items():
        for url in urls:
            with refused(Reason.INVALID_FIELD, field="url") as caught:
                DEFAULT.clean_url(url, "url")
            assert words in caught.value.message, url
    for url in "https://example.com:8443/a?b=c", "https://8.8.8.8", "https://xn--4ca.example./":
        assert DEFAULT.clean_url(url, "url") == url


@asynccontextmanager
async def posting(policy, ca_file=None):
    """Gives a function that posts, and the name server that it asks. That has every name at 127.0.0.1."""
    with name_server() as names:
        names.host = "127.0.0.1"
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if ca_file:
            tls.load_verify_locations(ca_file)
        client = http_client.GuardedClient(policy, tls, [names.address])
        try:
            yield (lambda url: client.post(url, {}, b"{}")), names
        finally:
            await client.close()


async def test_the_address_is_judged_when_connecting(receiver):
    named = receiver.url.replace("127.0.0.1", "hooks.test")
    async with posting(TargetPolicy(allow_http=True)) as (post, names):
        assert [(await post(url)).problem for url in (receiver.url, named)] == [NOT_PUBLIC] * 2
        assert names.lookups == 1
        names.host = None
        assert (await post(named.replace("hooks.", "unknown."))).problem == NOT_PUBLIC
    async with posting(TargetPolicy(OPEN.networks)) as (post, _):
        assert (await post(receiver.url)).problem == NOT_HTTPS
    assert receiver.connections == 0
    async with posting(OPEN) as (post, names):
        assert await post(named) == ("", 200, 0)
        # No second look-up could have given another answer than the one that was judged.
        assert names.lookups == 1


async def test_no_redirect_proxy_or_cookie_is_followed(receiver, monkeypatch):
    with receiving() as other:
        for name in "http_proxy", "HTTP_PROXY", "all_proxy":
            monkeypatch.setenv(name, other.url)
        for name in "no_proxy", "NO_PROXY":
            monkeypatch.delenv(name, raising=False)
        receiver.status, receiver.answer_headers = 307, {"location": other.url, "set-cookie": "a=b"}
        async with posting(OPEN) as (post, _):
            for _ in range(2):
                answer = await post(receiver.url.replace("127.0.0.1", "hooks.test"))
                assert "Redirects are not followed" in answer.problem
        assert other.connections == 0
        assert ["cookie" in one.headers for one in receiver.refused] == [False, False]


async def test_an_answer_is_bounded_in_size_and_time(receiver, monkeypatch):
    async with posting(OPEN) as (post, names):
        receiver.is_endless, receiver.answer_headers = True, {"content-length": str(2**50)}
        assert await post(receiver.url) == ("", 200, 0)
        receiver.is_endless, receiver.answer_headers = False, {"x": "x" * 2**14}
        assert "not valid HTTP" in (await post(receiver.url)).problem
        monkeypatch.setattr(http_client, "TIMEOUT_S", 0.05)
        receiver.may_answer.clear()
        names.is_silent = True
        for url in receiver.url, receiver.url.replace("127.0.0.1", "hooks.test"):
            assert "did not answer within" in (await post(url)).problem


async def test_a_certificate_must_be_trusted_and_name_the_host(tmp_path):
    tls, policy = certify(tmp_path, "receiver"), TargetPolicy(OPEN.networks)
    with receiving(tls) as receiver:
        async with posting(policy) as (post, _):
            assert "certificate" in (await post(receiver.url)).problem
        async with posting(policy, tls["tls_ca_file"]) as (post, _):
            assert "certificate" in (await post(receiver.url.replace("127.0.0.1", "hooks.test"))).problem
            assert await post(receiver.url) == ("", 200, 0)
        assert len(receiver.taken) == 1
