import asyncio
import json
from contextlib import asynccontextmanager, suppress
from functools import partial

import pytest

from pathmarket.advertisement import wiring as advertisement
from pathmarket.apps.agent.schedule import Timing
from pathmarket.apps.agent.wiring import AgentOptions, run_agent
from pathmarket.apps.nsi.protocol.client import NsiClient
from pathmarket.apps.nsi.protocol.server import serve
from pathmarket.apps.nsi.requester.connection import Pace
from pathmarket.apps.nsi.requester.driver import NsiDriver
from pathmarket.apps.nsi.requester.settings import RequesterSettings
from pathmarket.client import AsyncClient
from pathmarket.contract import wiring as contracts
from pathmarket.planner import wiring as planner
from tests.apps.agent.sites import circuit, span, states
from tests.apps.nsi.requester.scripted_provider import NETWORK, PROVIDER, REQUESTER, ScriptedProvider
from tests.support.builders import T0, port
from tests.support.market import open_market
from tests.support.terminal import terminal  # noqa: F401
from tests.support.waiting import eventually

PORTS = "west", "east", "main", "spare"
# For a Gbps-hour, at each end port and in each direction: a micro for each Mbit/s and second.
PRICE = 3_600_000


class Site:
    """Acme's agent between a real market, whose clock stands still, and a scripted provider."""

    def __init__(self, market, provider, url, folder):
        self.market, self.provider, self.state = market, provider, folder / "state.json"
        self.pace = Pace(first_retry_s=0.02, effect_s=0.1)
        self.settings = {
            **{"provider_url": url, "provider_nsa": PROVIDER, "requester_nsa": REQUESTER},
            **{"listen": "127.0.0.1:0", "poll_s": 0.1},
            "ports": {name: f"{NETWORK}:{name}" for name in PORTS},
        }

    async def run(self):
        settings = RequesterSettings(**self.settings)
        driver = partial(NsiDriver, settings, timeout_s=20, jobs=4, pace=self.pace)
        async with AsyncClient(self.market.address, self.market.acme.key) as client:
            options = AgentOptions({}, self.state, 20, 4, booking_driver=driver)
            await run_agent(client, options, Timing(reconnect_s=0.05, clock_poll_s=0.05, first_retry_s=0.02))

    @asynccontextmanager
    async def agent(self):
        """It stops at whatever it is doing, and saves nothing more, as if it were killed."""
        task = asyncio.create_task(self.run())
        try:
            yield
        finally:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task

    async def book(self, mbps=7, **fields):
        return await self.market.book(circuit([span("west.100", "east.150")], kbps=mbps * 1_000, **fields))

    async def modify(self, contract, **fields):
        await self.market.carol.ModifyContract(contract_id=contract.id, **fields)

    async def now(self, contract):
        return (await self.market.carol.GetContract(contract_id=contract.id)).contract

    async def holds(self, *lines):
        """The provider comes to have just these reservations. "west.100-east.150" goes without saying."""
        wanted = sorted(line if "." in line else f"west.100-east.150 {line}" for line in lines)
        with suppress(AssertionError, TimeoutError):
            await eventually(lambda: self.provider.live() == wanted, 20)
        assert self.provider.live() == wanted

    async def shows(self, contract, *wanted):
        async def shown():
            return await states(self.market, contract) == list(wanted)

        with suppress(AssertionError, TimeoutError):
            await eventually(shown, 20)
        assert await states(self.market, contract) == list(wanted)

    async def costs(self, contract, mbps_seconds):
        async def priced():
            return (await self.now(contract)).price_micros == 4 * mbps_seconds

        await eventually(priced, 20)

    def stored(self):
        return list(json.loads(self.state.read_text()).get("bookings", {}).values())


@pytest.fixture
async def site(request, redis_url, tmp_path):
    """A test that has "rerouted" in its name gets a planner."""
    installs = (
        advertisement.install,
        contracts.install,
        *[planner.install] * ("rerouted" in request.node.name),
    )
    async with open_market(redis_url, installs) as market, NsiClient() as client:
        await market.move_clock(T0)
        await market.publish(port("west", "a", price=PRICE), port("east", "a", price=PRICE))
        # Or a span would be taken for up until the agent had started.
        await market.acme.SetSpanReporting(reports=True)
        provider = ScriptedProvider(client, lambda: market.store.connection.fixed_now_s)
        async with serve(provider.handle, "127.0.0.1:0", nsa_id=PROVIDER) as url:
            yield Site(market, provider, url, tmp_path)
        await provider.close()
