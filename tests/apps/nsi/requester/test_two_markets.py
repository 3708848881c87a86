"""One market buys a span from another through NSI, and frames pass on the second market's switch.

    carol ── buying market ── agent --nsi ══ NSI ══ serve nsi ── selling market ── agent ── Open vSwitch

The agents and the gateway are processes. NSI runs over mutual TLS, through go-betweens that make the faults.
"""

import asyncio
import json
from contextlib import AsyncExitStack, suppress

from pathmarket import v1
from pathmarket.advertisement import wiring as advertisement
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import NsiClient, Undelivered
from pathmarket.apps.nsi.protocol.server import serve
from pathmarket.apps.nsi.protocol.tls import MutualTls
from pathmarket.apps.nsi.provider.store import LEASE_S
from pathmarket.contract import wiring as contracts
from pathmarket.planner import wiring as planner
from tests.apps.agent.sites import circuit, span, states
from tests.apps.nsi.requester.scripted_provider import NETWORK, PROVIDER, REQUESTER
from tests.support.builders import GBPS, HOUR, T0, port
from tests.support.certificates import certify, fingerprint
from tests.support.market import FUNDS, open_market
from tests.support.switches import BRIDGE, joined, open_lab
from tests.support.tcp_relay import tcp_relay
from tests.support.waiting import eventually

ENDS = ("west", 100), ("east", 150)
# For a Gbps-second, at each end port and in each direction.
COST, PRICE = 100, 300


class Link:
    """Passes messages on. It kills the gateway before one answer is back, and drops one callback."""

    def __init__(self, as_agent, as_gateway):
        self._as_agent, self._as_gateway = as_agent, as_gateway
        self.gateway = self.gateway_url = self.agent_url = self.relay = self.dropped = None
        self.killed, self.callbacks = asyncio.Event(), []

    async def request(self, received):
        with suppress(Undelivered):
            response = await self._as_agent.post(self.gateway_url, received.header, received.body)
            if self.killed.is_set() or not isinstance(received.body, m.Reserve):
                return response
            self.gateway.kill()
            self.killed.set()
        self.relay.cut()
        return m.Acknowledgment()

    async def callback(self, received):
        if isinstance(received.body, m.ReserveCommitConfirmed):
            self.dropped = received.body
        else:
            with suppress(Undelivered):
                await self._as_gateway.post(self.agent_url, received.header, received.body)
                self.callbacks.append(type(received.body))
        return m.Acknowledgment()


def toml(**values):
    return "".join(f"{name} = {json.dumps(value, default=str)}\n" for name, value in values.items())


async def said(job, pattern):
    return (await asyncio.to_thread(job.expect, pattern))[1]


async def test_a_span_is_bought_from_another_market_though_its_gateway_is_killed(redis_url, terminal):
    home = terminal.home
    files = [certify(home, name) for name in ("agent", "gateway")]
    (home / "ca.pem").write_bytes(b"".join(one["tls_ca_file"].read_bytes() for one in files))
    agent_tls, gateway_tls = (
        MutualTls(one["tls_cert_file"], one["tls_key_file"], home / "ca.pem") for one in files
    )
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        lab = stack.enter_context(open_lab())
        switch = lab.switch("acme", "west", "east")
        buying = await enter(open_market(redis_url))
        selling = await enter(
            open_market(redis_url, (advertisement.install, contracts.install, planner.install))
        )
        for market, price in (buying, PRICE), (selling, COST):
            await market.move_clock(T0)
            await market.publish(*(port(name, price=price * HOUR) for name, _ in ENDS))

        link = Link(await enter(NsiClient(agent_tls)), await enter(NsiClient(gateway_tls)))
        url = await enter(serve(link.request, "127.0.0.1:0", nsa_id=PROVIDER, tls=gateway_tls))
        link.relay = stack.enter_context(tcp_relay(url.removeprefix("https://")))
        reply_to = await enter(serve(link.callback, "127.0.0.1:0", nsa_id=REQUESTER, tls=agent_tls)) + "/"
        (home / "dave.key").write_text(selling.dave.key)
        (home / "requesters.toml").write_text(
            "[[requester]]\n"
            + toml(nsa=REQUESTER, key_file="dave.key", cap=100, reply_to=[reply_to])
            + toml(fingerprint=fingerprint(agent_tls.cert_file))
        )
        (home / "nsi.toml").write_text(
            toml(provider_url=f"https://{link.relay.address}", provider_nsa=PROVIDER, requester_nsa=REQUESTER)
            + toml(
                listen="127.0.0.1:0",
                reply_to=reply_to,
                provider_certificate=fingerprint(gateway_tls.cert_file),
            )
            + toml(cert_file=agent_tls.cert_file, key_file=agent_tls.key_file, ca_file="ca.pem")
            + "[ports]\n"
            + toml(west=f"{NETWORK}:acme.west", east=f"{NETWORK}:acme.east")
        )

        async def start_gateway():
            link.gateway = terminal.start(
                *("serve", "nsi"),
                PATHMARKET_ADDRESS=selling.address,
                PATHMARKET_LISTEN="127.0.0.1:0",
                PATHMARKET_NSI_ID=PROVIDER,
                PATHMARKET_NSI_NETWORK=NETWORK,
                PATHMARKET_NSI_REQUESTERS_FILE="requesters.toml",
                PATHMARKET_NSI_CERT_FILE=str(gateway_tls.cert_file),
                PATHMARKET_NSI_KEY_FILE=str(gateway_tls.key_file),
                PATHMARKET_NSI_CA_FILE="ca.pem",
            )
            stack.callback(lambda job=link.gateway: print(job.output))
            link.gateway_url = await said(link.gateway, r"(https://\S+)/discovery") + "/provider"

        def start_agent(market, state, *options, **variables):
            variables |= {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": market.acme.key}
            agent = terminal.start("agent", "--state", state, *options, **variables)
            stack.callback(lambda: print(agent.output))
            return agent

        stack.push_async_callback(asyncio.to_thread, terminal.close)
        hook = f"pathmarket ovs-hook {BRIDGE}"
        switching = start_agent(selling, "switch.json", "--span-hook", hook, **switch.variables)
        await start_gateway()
        requesting = start_agent(buying, "nsi.json", "--nsi", "nsi.toml")
        link.agent_url = await said(requesting, r"taking callbacks at (https://[0-9.:]+)")
        await said(switching, "(reset done)")
        assert await asyncio.to_thread(lab.reach, *ENDS) == {}

        contract = await buying.book(circuit([span("west.100", "east.150")], kbps=GBPS))
        await eventually(link.killed.is_set)
        # The dead gateway's lease on the connection runs out by the store's clock.
        await selling.move_clock(T0 + LEASE_S)
        await start_gateway()

        async def is_up():
            return await states(buying, contract) == ["up"]

        await eventually(is_up)
        assert await asyncio.to_thread(lab.reach, *ENDS) == joined(ENDS)
        await eventually(lambda: link.dropped and m.DataPlaneStateChange in link.callbacks)
        (bought,) = (await selling.dave.ListContracts()).contracts
        assert bought.state == v1.CONTRACT_STATE_ACTIVE
        assert bought.price_micros == 4 * COST * (T0 + HOUR - bought.start_time.seconds)
        assert await selling.balance("dave") == FUNDS - bought.price_micros
        assert await buying.balance("carol") == FUNDS - 4 * PRICE * HOUR

        await buying.carol.CancelContract(contract_id=contract.id)
        await eventually(lambda: m.TerminateConfirmed in link.callbacks)
        assert await selling.balance("dave") >= FUNDS - 4 * COST * LEASE_S
