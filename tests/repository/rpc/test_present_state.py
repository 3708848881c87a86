"""The manual's way from the present state into the stream, with writes between all its reads."""

import asyncio
from itertools import count

from pathmarket import v1
from pathmarket.client import Client
from tests.support.builders import itinerary, offer, pool, port
from tests.support.docs import code_blocks


class Interrupted:
    """A client before each of whose calls, and after each of whose lists, somebody else writes."""

    def __init__(self, client, write):
        self._client, self._write = client, write

    def __getattr__(self, name):
        def call(*request):
            self._write()
            return getattr(self._client, name)(*request)

        def listing(*request):
            yield from call(*request)
            self._write()

        return listing if name.startswith("list_") else call


def comparable(state):
    offers, contracts, accounts, balances = state
    for one in offers.values():
        # Only a list says whether a port is a hand-off.
        if one.HasField("port"):
            one.port.ClearField("hand_off")
    return offers, contracts, {name: account.etag for name, account in accounts.items()}, balances


async def test_the_copy_in_the_docs_becomes_the_markets_state(market):
    page = {"__name__": "page"}
    exec(code_blocks("docs/use/events.md", "python")[1], page)
    await market.publish(offer(bandwidth_kbps=10**9))
    numbers, loop, contracts = count(1), asyncio.get_running_loop(), [await market.book(itinerary())]

    async def write():
        n = next(numbers)
        await market.account(f"new-{n}", v1.ROLE_CUSTOMER)
        await market.deposit(f"new-{max(n - 1, 1)}", n)
        await market.publish(offer(id=f"link-{n}"), pool(f"pool-{n}"), port(f"port-{n}"))
        await market.acme.WithdrawOffer(offer_id=f"link-{max(n - 1, 1)}")
        contracts.append(await market.book(itinerary()))
        await market.carol.CancelContract(contract_id=contracts.pop(0).id)

    def follow():
        with Client(market.address, market.operator.key) as client:
            busy = Interrupted(client, lambda: asyncio.run_coroutine_threadsafe(write(), loop).result())
            followed = next(one for at, one in page["copies"](busy) if at == client.get_market().revision)
            return followed, next(page["copies"](client))[1]

    followed, listed = await asyncio.to_thread(follow)
    assert comparable(followed) == comparable(listed)
    assert len(listed[1]) == next(numbers) > 10
