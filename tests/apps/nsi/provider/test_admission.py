"""The file of requesters, and what a certificate is bound to."""

import ssl
from dataclasses import asdict

import pytest

from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import NsiClient
from pathmarket.apps.nsi.protocol.tls import Certificate, MutualTls
from pathmarket.apps.nsi.provider.requesters import ANY_NSA, Requester, read_requesters
from pathmarket.apps.nsi.provider.wiring import NsiSettings
from pathmarket.runtime.security.keys import new_key
from pathmarket.runtime.settings import StartupError
from tests.support.certificates import certify
from tests.support.docs import code_blocks
from tests.support.nsi_gateway import LAB, as_carol, fault, nsi_market, open_agent, open_gateway, reserve

(ENTRY,) = (block for block in code_blocks("docs/use/nsi.md", "toml") if block.startswith("[[requester]]"))


async def test_a_certificate_opens_only_its_own_agent_and_its_own_connections(redis_url, tmp_path):
    files = {name: certify(tmp_path, name) for name in ("gateway", "lab", "other")}
    trusted = tmp_path / "trusted"
    trusted.write_text("".join(one["tls_ca_file"].read_text() for one in files.values()))
    tls = {name: MutualTls(one["tls_cert_file"], one["tls_key_file"], trusted) for name, one in files.items()}
    settings = {f"nsi_{name}": file for name, file in asdict(tls["gateway"]).items()}

    def admitted(agent, name):
        certificate = Certificate.from_der(ssl.PEM_cert_to_DER_cert(tls[name].cert_file.read_text()))
        return as_carol(market, agent, subject=certificate.subject, fingerprint=certificate.fingerprint)

    async with (
        nsi_market(redis_url, with_gateway=False) as (market, _),
        open_agent(LAB, tls["lab"]) as lab,
        open_agent(f"{LAB}:other", tls["other"]) as other,
        open_gateway(market, admitted(lab, "lab"), admitted(other, "other"), **settings) as url,
        NsiClient(tls["other"]) as with_other_certificate,
    ):
        lab.url = other.url = url
        name = await lab.commit()
        with fault("00302", "CN=server"):
            await with_other_certificate.post(url, lab.header(), m.Terminate(name))
        with fault("00302", "replyTo"):
            await other.send(reserve(), other.header(reply_to=lab.reply_to))
        with fault("00203"):
            await other.send(m.Terminate(name))
        for query in m.QuerySummarySync(), m.QuerySummarySync((name,)):
            assert [len((await one.send(query)).reservations) for one in (lab, other)] == [1, 0]


@pytest.fixture
def read(tmp_path):
    def read(text, has_tls=True):
        (tmp_path / "example.key").write_text(new_key() + "\n")
        (tmp_path / "requesters.toml").write_text(text)
        return read_requesters(tmp_path / "requesters.toml", has_tls=has_tls)

    return read


def test_the_manual_s_requester_is_called_back_only_below_its_address(read):
    (requester,) = read(ENTRY)
    assert requester.cap_micros == 500 * 10**6
    assert requester.owns(Certificate("CN=nsi.example.org,O=Example", "0" * 64))
    assert not any(map(requester.owns, (None, Certificate("CN=nsi.example.org", "0" * 64))))
    base = "https://nsi.example.org/callbacks"
    urls = [
        f"{base}/1",
        base,
        f"{base}-old/1",
        f"{base}/%2e%2e/x",
        f"{base}/{'x' * 1_000}",
        "http://127.0.0.1/",
    ]
    assert list(filter(requester.may_reply_to, urls)) == urls[:1]
    assert list(filter(Requester(ANY_NSA, "", 0).may_reply_to, urls)) == urls[-1:]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "one [[requester]] for each agent"),
        ("nsa =", "is not TOML"),
        (ENTRY * 2, "requester 2, nsa:"),
        (ENTRY + "colour = 1", "requester 1, colour:"),
        (ENTRY + "fingerprint = 'ab'", "fingerprint: write"),
        (ENTRY.replace("500", "-1"), "cap:"),
        (ENTRY.replace("subject", "#"), "subject: give"),
        (ENTRY.replace("https", "http"), "must be https"),
        (ENTRY.replace("example.key", "missing.key"), "key_file: cannot read"),
        (ENTRY.replace("example.key", "requesters.toml"), "must hold the API key"),
    ],
    ids=range(10),
)
def test_a_fault_in_the_file_is_named(read, text, problem):
    with pytest.raises(StartupError) as caught:
        read(text)
    assert problem in str(caught.value)


def test_nobody_is_admitted_unchecked(read):
    with pytest.raises(StartupError, match="no certificate can be checked"):
        read(ENTRY, has_tls=False)
    with pytest.raises(StartupError, match="Only on loopback"):
        NsiSettings(listen="0.0.0.0:7690", allow_plaintext=True).mutual_tls()
