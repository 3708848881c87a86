"""Apache Kafka in KRaft mode, from its jars. `python -m deploy.cluster.kafka` only fetches them."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from deploy.cluster.process import LOOPBACK, LaunchError, MissingToolError, Process, reserve_port

MIN_JAVA = 17
FETCH_TIMEOUT_S = 600
FORMAT_TIMEOUT_S = 120

_POM = Path(__file__).with_name("pom.xml")
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
# Any id will do, so long as it is the same at each start.
_CLUSTER_ID = "cGF0aG1hcmtldC1sb2NhbA"
# The optimising compiler and the concurrent collector cost more than they give to a small, young broker.
_QUICK_JVM = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xms256m", "-Xmx768m"]


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    for java in filter(None, [home and shutil.which("java", path=f"{home}/bin"), shutil.which("java")]):
        banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
        version = re.search(r'version "(\d+)', banner)
        if version and int(version[1]) >= MIN_JAVA:
            return java
    raise MissingToolError(f"Kafka without Docker needs Java {MIN_JAVA} or later, and Maven.")


def fetch_jars() -> Path:
    """The folder of Kafka's jars, in the user's cache. Maven fills it on the first call."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pathmarket"
    jars = cache / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"
    if jars.exists():
        return jars
    maven = shutil.which("mvn")
    if not maven:
        raise MissingToolError("Kafka without Docker needs Maven (mvn) to fetch its jars.")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "kafka.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=cache) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.exists():
            print(f"Fetching Kafka's jars into {jars}", file=sys.stderr)
            # Renamed into place, so that a broken download is never taken for a whole one.
            draft = Path(scratch, "jars")
            options = ["--batch-mode", "--quiet", "-DincludeScope=runtime", f"-DoutputDirectory={draft}"]
            _run("Fetching Kafka's jars", [maven, "-f", str(_POM), *options, _COPY_JARS], FETCH_TIMEOUT_S)
            draft.rename(jars)
    return jars


class Kafka:
    """Brokers on loopback, each a controller too.

    `properties` go on top of each broker's own, and `format_options` to the tool that formats its storage.
    """

    def __init__(
        self,
        folder: Path,
        brokers: int = 1,
        properties: Mapping[str, object] | None = None,
        format_options: Sequence[str] = (),
    ) -> None:
        self._java = [
            find_java(),
            *_QUICK_JVM,
            f"-Dlog4j2.configurationFile={_POM.with_name('log4j2.properties')}",
            *("-cp", f"{fetch_jars()}/*"),
        ]
        self._folder = folder
        self._format_options = format_options
        self.replication = min(brokers, 3)
        self._controllers = {node: f"{LOOPBACK}:{reserve_port()}" for node in range(1, brokers + 1)}
        self.brokers = [self._broker(node, properties or {}) for node in self._controllers]
        self.bootstrap = ",".join(broker.address for broker in self.brokers)

    def start(self) -> None:
        """Start every broker, without waiting for it to be ready."""
        for broker in self.brokers:
            home = self._folder / broker.name
            if not (home / "data/meta.properties").exists():
                tool = ["kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, *self._format_options]
                config = str(home / "server.properties")
                _run("Formatting Kafka's storage", [*self._java, *tool, "-c", config], FORMAT_TIMEOUT_S)
            broker.start()

    def wait_ready(self) -> None:
        for broker in self.brokers:
            broker.wait_ready()

    def kill(self) -> None:
        for broker in self.brokers:
            broker.kill()

    def __enter__(self) -> Self:
        """Brokers for throw-away data: ready on entry, and killed on exit."""
        try:
            self.start()
            self.wait_ready()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def _broker(self, node: int, overrides: Mapping[str, object]) -> Process:
        name, address = f"kafka-{node}", f"{LOOPBACK}:{reserve_port()}"
        home = self._folder / name
        properties = {
            "node.id": node,
            "process.roles": "broker,controller",
            "listeners": f"BROKER://{address},CONTROLLER://{self._controllers[node]}",
            "advertised.listeners": f"BROKER://{address}",
            "listener.security.protocol.map": "BROKER:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "BROKER",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(f"{n}@{at}" for n, at in self._controllers.items()),
            "log.dirs": home / "data",
            "auto.create.topics.enable": "false",
            "min.insync.replicas": self.replication // 2 + 1,
            "offsets.topic.replication.factor": self.replication,
            "offsets.topic.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 2 * 2**20,
            # A killed broker cannot register again until its old session has run out.
            "broker.heartbeat.interval.ms": 250,
            "broker.session.timeout.ms": 4_000,
            **overrides,
        }
        home.mkdir(parents=True, exist_ok=True)
        config = home / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        broker: Process = Process(
            name,
            [*self._java, "kafka.Kafka", config],
            log=self._folder / "logs" / f"{name}.log",
            # The port opens before the broker may lead a partition.
            is_ready=lambda: "Kafka Server started" in broker.output(),
            address=address,
        )
        return broker


def _run(step: str, command: list[str], timeout_s: int) -> None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False)
    except subprocess.TimeoutExpired:
        raise LaunchError(f"{step} took more than {timeout_s} s.") from None
    if done.returncode:
        raise LaunchError(f"{step} failed:\n{done.stdout}{done.stderr}")


if __name__ == "__main__":
    try:
        print(fetch_jars())
    except LaunchError as error:
        sys.exit(str(error))
