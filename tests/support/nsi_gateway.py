"""A market with the NSI gateway, and a requester agent that collects its callbacks."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace

import pytest

from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused
from pathmarket.apps.nsi.protocol.server import serve
from pathmarket.apps.nsi.provider.requesters import Requester
from pathmarket.apps.nsi.provider.wiring import NsiSettings, serving
from pathmarket.client import AsyncClient
from pathmarket.model.times import to_datetime
from tests.support.builders import HOUR, offer, port
from tests.support.contracts import NOW, UNIT, whole_market
from tests.support.waiting import PATIENCE_S

GATEWAY = NsiSettings.model_fields["nsi_id"].default
NETWORK = NsiSettings.model_fields["nsi_network"].default
LAB = "urn:ogf:network:lab.example:2040:nsa"
CAP = 50 * UNIT
# west is acme's at a, and east bolt's at d. The cheap way is by b, and the dear one by c.
OFFERS = [
    port("west", "a"),
    offer("a", "b", bidirectional=True),
    port("out", "b", peer="bolt/in"),
    port("in", "d", provider="bolt", peer="acme/out"),
    offer("a", "c", bidirectional=True, price=2 * UNIT),
    port("far-out", "c", peer="bolt/far-in"),
    port("far-in", "d", provider="bolt", peer="acme/far-out"),
    port("east", "d", provider="bolt"),
]


def stp(name, vlans=""):
    return d.Stp(f"{NETWORK}:{name}", f"vlan={vlans}" if vlans else "")


WEST, EAST = stp("acme.west", "100-109"), stp("bolt.east", "105-120")


def reserve(start=None, end=NOW + HOUR, route=(), **p2ps):
    """By default 1 Gbps from now for an hour, which costs two units."""
    ero = tuple(d.OrderedStp(order, hop) for order, hop in enumerate(route))
    service = d.P2ps(**{"capacity": 1_000, "source_stp": WEST, "dest_stp": EAST, "ero": ero} | p2ps)
    schedule = d.Schedule(start and to_datetime(start), end and to_datetime(end))
    return m.Reserve(criteria=d.Criteria(version=1, schedule=schedule, service_type=d.EVTS, p2ps=service))


def modify(connection_id, version=2, **criteria):
    return m.Reserve(connection_id=connection_id, criteria=d.Criteria(version=version, **criteria))


class Agent:
    """A requester agent. `url` is the gateway's."""

    def __init__(self, client, nsa=LAB):
        self.client, self.nsa, self.url, self.reply_to = client, nsa, "", ""
        self.inbox = []
        self._arrived = asyncio.Condition()

    async def handle(self, received):
        async with self._arrived:
            self.inbox.append(received)
            self._arrived.notify_all()
        return m.Acknowledgment()

    def header(self, **fields):
        return replace(
            d.Header(requester_nsa=self.nsa, provider_nsa=GATEWAY, reply_to=self.reply_to), **fields
        )

    async def send(self, request, header=None):
        return await self.client.post(self.url, header or self.header(), request)

    async def take(self, wanted):
        """Remove and return the first callback of this class, or with this correlation id."""

        def first():
            return next(
                (one for one in self.inbox if wanted in (type(one.body), one.header.correlation_id)), None
            )

        async with asyncio.timeout(PATIENCE_S), self._arrived:
            self.inbox.remove(found := await self._arrived.wait_for(first))
        return found.body

    async def ask(self, request, expected=m.Callback):
        """Send a request, and return its callback."""
        await self.send(request, header := self.header())
        answer = await self.take(header.correlation_id)
        assert isinstance(answer, expected), answer
        return answer

    async def commit(self, request=None):
        """Reserve and commit. Returns the connection's id."""
        held = await self.ask(request or reserve(), m.ReserveConfirmed)
        await self.ask(m.ReserveCommit(held.connection_id), m.ReserveCommitConfirmed)
        return held.connection_id

    async def failure(self, request):
        return (await self.ask(request, m.ReserveFailed)).service_exception

    async def summary(self, connection_id):
        (found,) = (await self.send(m.QuerySummarySync((connection_id,)))).reservations
        return found

    async def data_plane(self):
        return (await self.take(m.DataPlaneStateChange)).data_plane_status


@asynccontextmanager
async def open_agent(nsa=LAB, tls=None):
    async with NsiClient(tls) as client:
        agent = Agent(client, nsa)
        async with serve(agent.handle, "127.0.0.1:0", nsa_id=nsa, tls=tls) as url:
            agent.reply_to = f"{url}/callback"
            yield agent


@asynccontextmanager
async def open_gateway(market, *requesters, **settings):
    """Yields the address of a replica."""
    async with (
        AsyncClient(market.address, "") as client,
        serving(NsiSettings(listen="127.0.0.1:0", **settings), client, requesters) as url,
    ):
        yield f"{url}/provider"


def as_carol(market, agent, **fields):
    return replace(Requester(agent.nsa, market.carol.key, CAP, (agent.reply_to,)), **fields)


@asynccontextmanager
async def nsi_market(redis_url, *, with_gateway=True, **settings):
    """Yields the market with `OFFERS`, and an agent that buys as carol."""
    async with AsyncExitStack() as stack:
        market = await stack.enter_async_context(whole_market(redis_url, **settings))
        await market.publish(*OFFERS)
        agent = await stack.enter_async_context(open_agent())
        if with_gateway:
            agent.url = await stack.enter_async_context(open_gateway(market, as_carol(market, agent)))
        yield market, agent


async def contract_of(market, connection_id):
    (contract,) = (await market.carol.ListContracts(reference=f"nsi:{connection_id}")).contracts
    return contract


@contextmanager
def fault(error_id, text=""):
    with pytest.raises(Refused) as caught:
        yield
    assert (caught.value.error_id, text in caught.value.text) == (error_id, True), caught.value.text
