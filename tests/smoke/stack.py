"""A Compose stack of a test's own, used from the host through its published ports."""

import fcntl
import os
import subprocess
import sys
import uuid
from contextlib import contextmanager
from functools import cached_property

import docker
import pytest
from google.protobuf.duration_pb2 import Duration
from testcontainers.compose import DockerCompose

from deploy.cluster.process import LOOPBACK, reserve_port
from pathmarket import v1
from pathmarket.client import Client, MarketError
from tests.support.docs import code_blocks
from tests.support.processes import ROOT
from tests.support.waiting import wait_until

PATIENCE_S = 240
COAST_TO_COAST = v1.PlanRequest(
    source="Seattle", destination="Miami", bandwidth_kbps=10_000, duration=Duration(seconds=7_200)
)


class Stack:
    def __init__(self, folder):
        # A project and ports of its own, so that a market that you run from this file keeps its volumes.
        self.name = f"pathmarket-smoke-{uuid.uuid4().hex[:8]}"
        ports = {name: reserve_port() for name in ("PORT", "CONSOLE_PORT", "KAFKA_PORT", "PROMETHEUS_PORT")}
        self._variables = {"COMPOSE_PROJECT_NAME": self.name} | {
            name: str(port) for name, port in ports.items()
        }
        self.address, console, self.kafka, prometheus = (f"{LOOPBACK}:{port}" for port in ports.values())
        self.console_url, self.prometheus_url = f"http://{console}", f"http://{prometheus}"
        self.customer_key = ""
        self._env_file = folder / "stack.env"
        self._env_file.write_text("".join(f"{name}={value}\n" for name, value in self._variables.items()))
        self.use(ROOT)

    def use(self, checkout):
        """Take the Compose file from `checkout` from now on. The volumes stay."""
        self._compose = DockerCompose(checkout, "docker-compose.yml", env_file=str(self._env_file))

    def compose(self, *arguments):
        done = subprocess.run(
            [*self._compose.compose_command_property, *arguments],
            cwd=self._compose.context,
            env=os.environ | self._variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            logs = "" if arguments[0] == "logs" else self.compose("logs", "--tail", "15")
            pytest.fail(f"docker compose {arguments}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}\n{logs}")
        return done.stdout

    def build_image(self):
        """Through Compose, since `docker build` does not always share its cache."""
        # A second build waits, and then finds the kernels compiled.
        with (self._compose.context / "deploy/Dockerfile").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.compose("build", "keygen")
        return f"{self.name}-services"

    def up(self, *options):
        self.compose("up", "--wait", "--wait-timeout", str(PATIENCE_S), *options)

    def containers(self, *services):
        engine = docker.from_env()
        found = self._compose.get_containers()
        return [engine.containers.get(each.ID) for each in found if not services or each.Service in services]

    @cached_property
    def operator_key(self):
        return self.compose("exec", "-T", "repository", "cat", "/keys/operator/key").strip()

    def client(self, key=None):
        return Client(self.address, key or self.operator_key)

    def book(self, request_id=None):
        """Book as the customer, and repeat the request while the market is unavailable."""
        request_id = request_id or uuid.uuid4().hex
        with self.client(self.customer_key) as customer:
            return once_available(lambda: customer.book(COAST_TO_COAST, request_id=request_id))

    def books(self):
        """What must outlast any restart."""
        with self.client() as operator:
            contracts = {each.id: (list(each.legs), each.price_micros) for each in operator.list_contracts()}
            balances = {account.name: account.balance_micros for account in operator.list_accounts()}
            return contracts, balances, list(operator.list_offers())


def once_available(call):
    def attempt():
        try:
            return [call()]
        except MarketError as error:
            if error.code not in ("UNAVAILABLE", "DEADLINE_EXCEEDED"):
                raise
            return None

    return wait_until(attempt, PATIENCE_S)[0]


def wait_for_events(stack, folder, *lines):
    """Run the consumer of the docs until it has printed each of `lines`."""
    example = code_blocks("docs/use/events.md", "python")[0]
    log = folder / "events"
    with (
        log.open("w") as out,
        subprocess.Popen([sys.executable, "-c", example, stack.kafka], stdout=out) as consumer,
    ):
        try:
            return wait_until(lambda: all(line in log.read_text() for line in lines), PATIENCE_S)
        finally:
            consumer.kill()


@contextmanager
def own_stack(folder):
    stack = Stack(folder)
    try:
        yield stack
    finally:
        stack.use(ROOT)
        stack.compose("--profile", "*", "down", "--volumes", "--remove-orphans", "--timeout", "0")
        images = docker.from_env().images
        for tag in (tag for image in images.list(f"{stack.name}*") for tag in image.tags):
            if tag.startswith(stack.name):
                # The layers stay, so that the next build is quick.
                images.remove(tag, noprune=True)
