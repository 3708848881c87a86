import pytest


@pytest.fixture
def on_kafka(market, kafka, kafka_topic_prefix):
    """Settings that join `market` to Kafka. The market itself runs no relay."""
    update = {"kafka": kafka, "kafka_topic_prefix": kafka_topic_prefix, "kafka_partitions": 2}
    return market.settings.model_copy(update=update)
