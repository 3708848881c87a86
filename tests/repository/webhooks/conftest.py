import pytest

from pathmarket.repository.jobs import webhook_dispatcher
from tests.repository.webhooks.receiver import LOOPBACK, receiving
from tests.support.market import open_market


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    for name in "IDLE_S", "LINGER_S", "SAVE_S", "SAVE_SKIPPED_S":
        monkeypatch.setattr(webhook_dispatcher, name, 0.05)


@pytest.fixture
def receiver():
    with receiving() as server:
        yield server


@pytest.fixture
def second():
    with receiving() as server:
        yield server


@pytest.fixture
async def market(redis_url, receiver):
    async with open_market(redis_url, **LOOPBACK) as market:
        yield market
