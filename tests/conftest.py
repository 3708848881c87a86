import signal

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

from tests.support.market import open_market  # noqa: E402
from tests.support.redis_server import redis_server  # noqa: E402
from tests.support.user_folders import private_user_folders  # noqa: E402

pytest_plugins = ["tests.support.kafka", "tests.support.nsi_schemas", "tests.support.scheduling"]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _private_user_folders():
    """Whoever runs the tests may be logged in to a real market, and have a plan waiting to be booked."""
    with private_user_folders():
        yield


@pytest.fixture(scope="session")
def redis_url():
    with redis_server("any") as url:
        yield url


@pytest.fixture
async def market(redis_url):
    async with open_market(redis_url) as market:
        yield market


@pytest.fixture
def on_kafka(market, kafka, kafka_topic_prefix):
    """Settings that join `market` to Kafka. The market itself runs no relay."""
    update = {"kafka": kafka, "kafka_topic_prefix": kafka_topic_prefix, "kafka_partitions": 2}
    return market.settings.model_copy(update=update)
