"""A large market: importing it from a file, and starting a planner on it."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator

import grpc
import redis

from benchmarks.report import BenchmarkError, Row, note, show_seconds
from benchmarks.services.live import address_of
from benchmarks.workloads import SyntheticMarket
from deploy.cluster.cluster import Cluster
from pathmarket import v1
from pathmarket.client import Client
from pathmarket.formats import write_offers
from pathmarket.model.messages import STORE_FORMAT
from pathmarket.runtime.channels import bearer, channel_options
from pathmarket.v1.store_service_pb2_grpc import StoreServiceStub

GRPC_LIMIT_BYTES = 4 * 2**20
SLOW_US = 1_000
MAX_SLOW_COMMANDS = 100_000


def rows(cluster: Cluster, market: SyntheticMarket) -> Iterator[Row]:
    offers = f"{market.offer_count:,} offers"
    # The planner is to meet the market in a snapshot, and not event by event.
    cluster.services["planner"][0].stop()
    with redis.Redis.from_url(f"redis://{cluster.redis.address}") as store:
        store.config_set("slowlog-log-slower-than", SLOW_US, "slowlog-max-len", MAX_SLOW_COMMANDS)
        note(f"Importing {offers}")
        yield Row(f"Import of {offers} from CSV", show_seconds(_import(cluster, market)))
        yield Row("Longest Redis command in that import", _longest_command(store))
        note(f"Starting a planner on {offers}")
        yield Row(f"Planner's cold start on {offers}", show_seconds(_cold_start(cluster, market)))
        yield Row("Longest Redis command in that start", _longest_command(store))
    largest = _largest_snapshot_part(cluster)
    yield Row(
        "Largest message of its snapshot",
        f"{largest / 2**10:,.0f} KiB",
        target=f"at most gRPC's {GRPC_LIMIT_BYTES // 2**20} MiB",
        met=largest <= GRPC_LIMIT_BYTES,
    )


def _import(cluster: Cluster, market: SyntheticMarket) -> float:
    file = cluster.folder / "offers.csv"
    with file.open("w", newline="") as text:
        write_offers(market.offers(), text)
    env = os.environ | {"PATHMARKET_ADDRESS": cluster.address, "PATHMARKET_API_KEY": cluster.operator_key}
    command = [sys.executable, "-m", "pathmarket", "offer", "import", str(file)]
    began = time.perf_counter()
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    took_s = time.perf_counter() - began
    if not done.stdout.startswith(f"{market.offer_count:,} added"):
        raise BenchmarkError(f"The import failed:\n{done.stdout}{done.stderr}")
    return took_s


def _cold_start(cluster: Cluster, market: SyntheticMarket) -> float:
    planner = cluster.services["planner"][0]
    began = time.perf_counter()
    planner.start()
    planner.wait_ready()
    took_s = time.perf_counter() - began
    (trip,) = market.trips(1)
    request = market.request(trip)
    request.ClearField("max_delay_us")
    with Client(planner.address, cluster.operator_key) as client:
        answer = client.plan(request)
    with Client(cluster.address, cluster.operator_key) as client:
        revision = client.get_market().revision
    if answer.revision != revision or answer.itineraries[0].delay_us != trip.ends.cheapest.delay_us:
        raise BenchmarkError(f"The new planner's cheapest path is not scipy's, for:\n{request}")
    return took_s


def _longest_command(store: redis.Redis) -> str:
    """The longest Redis command since the last call."""
    durations_us = [entry["duration"] for entry in store.slowlog_get(MAX_SLOW_COMMANDS)]
    store.slowlog_reset()
    return show_seconds(max(durations_us) / 1e6) if durations_us else f"under {show_seconds(SLOW_US / 1e6)}"


def _largest_snapshot_part(cluster: Cluster) -> int:
    with grpc.insecure_channel(address_of(cluster, "repository"), channel_options()) as channel:
        parts = StoreServiceStub(channel).Snapshot(
            v1.SnapshotRequest(store_format=STORE_FORMAT), metadata=bearer(cluster.service_key)
        )
        return max(part.ByteSize() for part in parts)
