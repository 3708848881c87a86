"""A real Kafka broker: in a container where a Docker engine answers, else from Kafka's jars.

TEST_KAFKA=jars keeps to the jars even where there is an engine.
"""

import os
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from deploy.cluster.kafka import Kafka
from deploy.cluster.process import LOOPBACK, START_TIMEOUT_S, MissingToolError, reserve_port
from tests.support.processes import unavailable

IMAGE = "apache/kafka:4.3.1"


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The broker's "host:port". It is shared, so use `kafka_topic_prefix`."""
    if os.environ.get("TEST_KAFKA") != "jars" and docker_answers():
        with kafka_container() as bootstrap:
            yield bootstrap
        return
    try:
        local = Kafka(tmp_path_factory.mktemp("kafka"))
    except MissingToolError as error:
        unavailable(f"No Docker engine answers. {error}")
    with local:
        yield local.bootstrap


@pytest.fixture
def kafka_topic_prefix():
    return f"test-{uuid.uuid4().hex[:12]}"


def docker_answers():
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def kafka_container():
    # testcontainers' own KafkaContainer suits only Confluent's images.
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    # The broker advertises its address, so the host's port is chosen before it starts.
    port = reserve_port()
    container = DockerContainer(IMAGE).with_bind_ports(9092, port)
    host = container.get_docker_client().host()
    bootstrap = f"{LOOPBACK if host == 'localhost' else host}:{port}"
    container.with_envs(
        KAFKA_NODE_ID="1",
        KAFKA_PROCESS_ROLES="broker,controller",
        KAFKA_LISTENERS="HOST://:9092,CONTROLLER://localhost:9093,BROKER://localhost:9094",
        KAFKA_ADVERTISED_LISTENERS=f"HOST://{bootstrap},BROKER://localhost:9094",
        KAFKA_LISTENER_SECURITY_PROTOCOL_MAP="HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,BROKER:PLAINTEXT",
        KAFKA_INTER_BROKER_LISTENER_NAME="BROKER",
        KAFKA_CONTROLLER_LISTENER_NAMES="CONTROLLER",
        KAFKA_CONTROLLER_QUORUM_VOTERS="1@localhost:9093",
        KAFKA_AUTO_CREATE_TOPICS_ENABLE="false",
        KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR="1",
        KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS="1",
        KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS="0",
    )
    started = LogMessageWaitStrategy("Kafka Server started").with_startup_timeout(int(START_TIMEOUT_S))
    with container.waiting_for(started):
        yield bootstrap
