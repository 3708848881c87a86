import pytest

from pathmarket.repository.jobs import webhook_dispatcher
from tests.repository.webhooks.receiver import LOOPBACK, receiving
from tests.support.market import open_market


@pytest.fixture(autouse=True)
def _short_idle_waits(monkeypatch):
    monkeypatch.setattr(webhook_dispatcher, "IDLE_S", 0.1)


@pytest.fixture
def receiver():
    with receiving() as server:
        yield server


@pytest.fixture
async def market(redis_url, receiver):
    async with open_market(redis_url, **LOOPBACK) as market:
        yield market
