import pytest

from tests.support.contracts import whole_market
from tests.support.http import key_of, open_http


@pytest.fixture
async def market(redis_url):
    # Paused, so that no URL that the fuzzer makes up is ever called.
    async with whole_market(redis_url, run_jobs=False, webhooks_paused=True) as market:
        yield market


@pytest.fixture
async def http(market):
    """With the operator's key."""
    async with open_http(market.address) as client:
        client.headers.update(key_of(market.operator))
        yield client
