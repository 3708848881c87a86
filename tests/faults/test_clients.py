"""The fault tests read the market while its clients rest, so a rest must be whole."""

import asyncio
from types import SimpleNamespace

from tests.faults.clients import Clients
from tests.support.waiting import eventually


async def let_others_run():
    for _ in range(10):
        await asyncio.sleep(0)


async def test_no_client_slips_in_between_two_rests():
    clients, steps = Clients(channel=None), []

    async def step():
        steps.append(1)

    trader = asyncio.create_task(clients.keep_going(step, SimpleNamespace(uniform=lambda *_: 0)))
    await eventually(lambda: steps)
    async with clients.resting():
        await let_others_run()
        before = len(steps)
    async with clients.resting():
        await let_others_run()
        assert len(steps) == before
    await eventually(lambda: len(steps) > before)
    trader.cancel()
