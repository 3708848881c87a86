"""The services as processes of their own, on Kafka and on a Valkey that syncs every write to disk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import workloads
from benchmarks.report import Row, note
from benchmarks.services import bulk, delays, throughput
from benchmarks.services.live import live_market
from deploy.cluster.kafka import Kafka
from deploy.cluster.process import MissingToolError
from pathmarket.runtime.host import run


def rows(quick: bool) -> Iterator[Row]:
    """A quick run takes fewer samples, and imports market-10k in place of market-100k."""
    with tempfile.TemporaryDirectory(prefix="pathmarket-bench-") as scratch:
        folder = Path(scratch)
        try:
            with Kafka(folder) as kafka:
                with live_market(folder / "calls", kafka) as cluster:
                    yield from run(throughput.rows(cluster, workloads.market("400"), quick))
                    yield from run(delays.rows(cluster, quick))
                with live_market(folder / "bulk", kafka) as cluster:
                    yield from bulk.rows(cluster, workloads.market("10k" if quick else "100k"))
        except MissingToolError as error:
            note(f"Skipped the services. {error}")
