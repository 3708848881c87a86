"""What a market still answers while Redis is out of memory."""

import pytest

from pathmarket import v1
from tests.support.builders import GBPS, itinerary, offer
from tests.support.market import open_market, refused
from tests.support.redis_server import redis_server


@pytest.mark.parametrize("server", ["valkey", "redis"])
async def test_a_full_store_refuses_only_what_it_would_have_to_write(server):
    with redis_server(server) as url:
        async with open_market(url) as market:
            # Decided again, the first is refused by its service, the second by the store, the third by none.
            writes = [
                lambda: market.acme.PublishOffer(offer=offer(), request_id="publish"),
                lambda: market.carol.BookContract(itinerary=itinerary(kbps=9 * GBPS), request_id="book"),
                lambda: market.operator.RecordDeposit(account="dave", amount_micros=5, request_id="pay"),
            ]
            first = [await write() for write in writes]
            await market.store.redis.config_set("maxmemory", 1)

            assert [await write() for write in writes] == first
            with refused("REQUEST_ID_REUSED"):
                await market.book(itinerary(), request_id="book")
            with refused("OFFER_EXISTS"):
                await market.acme.PublishOffer(offer=offer(), request_id="new")
            with refused("NO_CAPACITY"):
                await market.book(itinerary(kbps=2 * GBPS))
            dry_run = await market.acme.BatchPublishOffers(offers=[offer("b", "c")], validate_only=True)
            assert list(dry_run.outcomes) == [v1.PUBLISH_OUTCOME_ADDED]
            with refused("STORE_FULL"):
                await market.book(itinerary(), request_id="new")
            assert await market.revision() == first[2].revision
