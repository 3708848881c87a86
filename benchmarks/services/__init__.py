"""The services as processes of their own, on Kafka and on a Valkey that syncs every write to disk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import workloads
from benchmarks.report import Row, note
from benchmarks.services import bulk, delays, over_http, throughput
from benchmarks.services.live import live_market
from deploy.cluster.cluster import Cluster
from deploy.cluster.kafka import Kafka
from deploy.cluster.process import MissingToolError
from pathmarket.runtime.server.host import run


def rows(quick: bool) -> Iterator[Row]:
    """A quick run takes fewer samples."""
    for cluster in _cluster():
        yield from run(throughput.rows(cluster, workloads.market("400"), quick))
        yield from run(delays.rows(cluster, quick))


def http_rows(quick: bool) -> Iterator[Row]:
    for cluster in _cluster():
        yield from run(over_http.rows(cluster, workloads.market("400"), quick))


def bulk_rows(quick: bool) -> Iterator[Row]:
    for cluster in _cluster():
        yield from bulk.rows(cluster, workloads.market("10k" if quick else "100k"))


def _cluster() -> Iterator[Cluster]:
    """One running market, or none if a program that it needs is missing."""
    with tempfile.TemporaryDirectory(prefix="pathmarket-bench-") as scratch:
        try:
            with Kafka(Path(scratch)) as kafka, live_market(Path(scratch) / "market", kafka) as cluster:
                yield cluster
        except MissingToolError as error:
            note(f"Skipped the services. {error}")
