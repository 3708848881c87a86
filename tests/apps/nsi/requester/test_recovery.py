"""The NSI driver loses and doubles nothing when it is stopped, and hears only its own provider."""

import asyncio
import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from pathmarket.apps.cli.app import app
from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused
from pathmarket.apps.nsi.protocol.server import serve
from pathmarket.apps.nsi.protocol.tls import MutualTls
from pathmarket.runtime.settings import StartupError
from tests.apps.agent.sites import Site, circuit, span
from tests.apps.nsi.requester.scripted_provider import PROVIDER, REQUESTER, ScriptedProvider
from tests.support.builders import HOUR, T0
from tests.support.certificates import certify, fingerprint
from tests.support.waiting import eventually


async def stop_at(site, operation, *, arrives):
    """Run an agent until it sends this request, which is never answered."""
    came, stopped = asyncio.Event(), asyncio.Event()

    async def hang(carry_out):
        if arrives:
            carry_out()
        came.set()
        await stopped.wait()
        return m.Acknowledgment()

    site.provider.instead[operation].append(hang)
    async with site.agent():
        await eventually(came.is_set, 20)
    stopped.set()
    last = next(one for one in reversed(site.provider.received) if m.name_of(type(one.body)) == operation)
    assert [one["correlation_id"] for one in site.stored()] == [last.header.correlation_id]


async def test_an_agent_that_is_stopped_in_each_request_leaves_one_reservation_and_then_none(site):
    async def stop_in(*operations):
        for operation in operations:
            await stop_at(site, operation, arrives=False)
            await stop_at(site, operation, arrives=True)

    # As the first release wrote it.
    site.state.write_text(json.dumps({"format": 1, "provider": "acme", "needs_reset": False, "legs": []}))
    contract = await site.book()
    await stop_in("reserve", "reserveCommit", "provision")
    await site.modify(contract, bandwidth_kbps=9_000)
    await stop_in("reserve", "reserveCommit")
    await site.holds("0-3600 9 on")
    await site.market.carol.SwitchCircuit(contract_id=contract.id, on=False)
    await stop_in("release")
    await site.market.carol.CancelContract(contract_id=contract.id)
    await stop_in("terminate")
    async with site.agent():
        await eventually(lambda: not site.stored())
    await site.holds()
    assert len(site.provider.connections) == 1


async def test_a_hold_that_ran_out_meanwhile_is_made_again_and_is_no_refusal(site):
    site.provider.acts_like = "opennsa"
    del site.settings["listen"]
    contract = await site.book(start=T0 + HOUR)
    await stop_at(site, "reserve", arrives=True)
    site.provider.connections["c1"].reservation = d.ReservationState.TIMEOUT
    async with site.agent():
        await site.holds("3600-7200 7 on")
    assert site.provider.connections["c1"].lifecycle == d.LifecycleState.TERMINATED
    assert (await site.now(contract)).etag == contract.etag


async def test_with_no_state_file_it_finds_its_reservations_and_leaves_those_of_others(site):
    kept = await site.book()
    cancelled = await site.market.book(circuit([span("west.101", "east.151")], kbps=1_000))
    async with site.agent():
        await site.holds("0-3600 7 on", "west.101-east.151 0-3600 1 on")
    with pytest.raises(StartupError, match="Give --nsi again"):
        await Site(site.market, site.state.parent).run()
    site.settings["provider_nsa"] += "2"
    with pytest.raises(StartupError, match="its own state file"):
        await site.run()
    site.settings["provider_nsa"] = PROVIDER

    site.state.unlink()
    await site.market.carol.CancelContract(contract_id=cancelled.id)
    own = site.provider.connections["c1"]
    theirs = site.provider.connections["other"] = replace(own, id="other", committed=None)
    theirs.request = replace(own.request, description="By hand", global_reservation_id=None)
    async with site.agent():
        await site.holds("0-3600 7 on")
        await site.shows(kept, "up")
    assert (len(site.provider.sent(m.Reserve)), theirs.lifecycle) == (2, d.LifecycleState.CREATED)


async def test_callbacks_are_taken_only_from_the_providers_certificate(site, tmp_path):
    files = {name: certify(tmp_path, name) for name in ("agent", "provider", "other")}
    authorities = tmp_path / "authorities.pem"
    authorities.write_bytes(b"".join(one["tls_ca_file"].read_bytes() for one in files.values()))
    tls = {
        name: MutualTls(one["tls_cert_file"], one["tls_key_file"], authorities) for name, one in files.items()
    }
    async with NsiClient(tls["provider"]) as client, NsiClient(tls["other"]) as other:
        provider = site.provider = ScriptedProvider(client, lambda: T0)
        async with serve(provider.handle, "127.0.0.1:0", nsa_id=PROVIDER, tls=tls["provider"]) as url:
            site.settings |= {
                **{"provider_url": url, "provider_certificate": fingerprint(tls["provider"].cert_file)},
                **{
                    "cert_file": tls["agent"].cert_file,
                    "key_file": tls["agent"].key_file,
                    "ca_file": authorities,
                },
            }
            async with site.agent():
                await site.shows(await site.book(), "up")
                first = provider.received[0]
                assert first.certificate.fingerprint == fingerprint(tls["agent"].cert_file)
                reply_to, header = first.header.reply_to, first.header.for_callback()
                callback = m.ProvisionConfirmed("c1")
                assert await client.post(reply_to, header, callback) == m.Acknowledgment()
                with pytest.raises(Refused, match="not the provider's"):
                    await other.post(reply_to, header, callback)
                with pytest.raises(Refused, match="not ours"):
                    await client.post(reply_to, replace(header, provider_nsa=REQUESTER), callback)
                with pytest.raises(Refused, match="only callbacks"):
                    await client.post(reply_to, header, m.Terminate("c1"))
        await provider.close()


LEAST = f'provider_url = "http://127.0.0.1:1"\nprovider_nsa = "{PROVIDER}"\nrequester_nsa = "{REQUESTER}"\n'


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[", "is not TOML"),
        ("", "provider_url: Field required"),
        (LEAST + "pol_s = 1", "pol_s: Extra inputs"),
        (LEAST.replace("http", "https"), "https needs a certificate"),
        (LEAST + 'cert_file = "a"', "give all of"),
        (LEAST + 'reply_to = "http://127.0.0.1:2"', "reply_to needs listen"),
        (
            LEAST + 'listen = "127.0.0.1:0"\ncert_file = "a"\nkey_file = "b"\nca_file = "c"',
            "provider_certificate",
        ),
        (LEAST + 'cert_file = "a"\nkey_file = "b"\nca_file = "c"', "NSI: "),
        (LEAST + '[ports]\nwest = "west"', 'the port "west" needs a URN'),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, problem):
    (tmp_path / "nsi.toml").write_text(text)
    arguments = ["agent", "--state", str(tmp_path / "state.json"), "--nsi", str(tmp_path / "nsi.toml")]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert problem in " ".join(result.stderr.split())
