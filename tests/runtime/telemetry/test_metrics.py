"""Metrics as a scraper sees them, the alerts on them, and the same figures in `pathmarket status`."""

import asyncio
import json
import re
import socket
import ssl
import subprocess
import time
import urllib.request
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from deploy.cluster.process import reserve_port
from pathmarket.advertisement.wiring import install as advertisement
from pathmarket.apps.cli.app import app
from pathmarket.contract import wiring as contract
from pathmarket.embedded.market import MarketSettings
from pathmarket.model.errors import MarketError
from pathmarket.planner.jobs.follower import ReplicaFollower
from pathmarket.planner.wiring import install as planner
from pathmarket.runtime.server.host import Host
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.telemetry.metrics import GAUGES
from pathmarket.runtime.telemetry.wiring import install as telemetry
from tests.support.builders import GBPS, T0, itinerary, offer
from tests.support.market import contract_without_jobs, open_market, refused
from tests.support.processes import ROOT, require_tool
from tests.support.redis_server import redis_server
from tests.support.waiting import PATIENCE_S, eventually, stand_by

RULES = ROOT / "deploy/prometheus"


async def scrape(listen, scheme="http", tls=None):
    """Each sample's value, by its name and then its labels' values."""
    direct = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
    )

    def fetch():
        with direct.open(f"{scheme}://{listen}/metrics", timeout=30) as response:
            return response.read().decode()

    families = text_string_to_metric_families(await asyncio.to_thread(fetch))
    return {" ".join([s.name, *s.labels.values()]): s.value for family in families for s in family.samples}


async def status(market, key, *flags, exits=0):
    env = {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": key}
    result = await asyncio.to_thread(CliRunner().invoke, app, ["status", *flags], env=env)
    assert result.exit_code == exits, result.output
    return result


async def parts(market, exits=0):
    lines = (await status(market, market.carol.key, "--json", exits=exits)).stdout.splitlines()
    return {part.pop("service"): part for part in map(json.loads, lines)}


@asynccontextmanager
async def watched_market(redis_url, contract_service=contract.install, **settings):
    """All four services in one process."""
    installs = (telemetry, advertisement, contract_service, planner)
    async with open_market(
        redis_url, installs, metrics_listen=f"127.0.0.1:{reserve_port()}", **settings
    ) as market:
        await market.publish(offer())
        yield market


async def test_a_market_that_falls_behind_everywhere(redis_url, monkeypatch, log):
    log.start(log_level="error")
    monkeypatch.setattr(ReplicaFollower, "_poll", stand_by)
    with socket.socket() as no_kafka:
        no_kafka.bind(("127.0.0.1", 0))
        async with watched_market(
            redis_url, contract_without_jobs, kafka=f"127.0.0.1:{no_kafka.getsockname()[1]}"
        ) as market:
            await market.book(itinerary())
            with refused("NO_CAPACITY"):
                await market.book(itinerary(kbps=10 * GBPS))
            await market.acme.DeclareOutage(offer_id="a-b")
            await market.move_clock(T0 + 45)
            found, shown = await scrape(market.settings.metrics_listen), await parts(market)
            table = (await status(market, market.carol.key)).stdout

    skew_s = pytest.approx(time.time() - (T0 + 45), abs=PATIENCE_S)
    assert {name: found[f"pathmarket_{name}"] for name in GAUGES} == {
        "ready": 1,
        "revision": 3,
        "outbox_backlog_events": 3,
        "outbox_relayed_revision": 0,
        "overdue_timers": 1,
        "timer_delay_seconds": 45,
        "waiting_repairs": 1,
        "contracts_awaiting_repair": 0,
        "webhooks_on": 0,
        "webhooks_failing": 0,
        "webhooks_off": 0,
        "planner_revision": 0,
        "planner_lag_events": 3,
        "planner_kafka_connected": 0,
        "planner_clock_skew_seconds": skew_s,
    }
    assert found["pathmarket_bookings_total ok"] == found["pathmarket_bookings_total no_capacity"] == 1
    assert found["pathmarket_rpc_duration_seconds_count FAILED_PRECONDITION BookContract"] == 1
    assert found["pathmarket_rpc_duration_seconds_sum OK BookContract"] > 0
    assert shown == {
        "advertisement": {"health": "ready"},
        "repository": {"health": "ready", "revision": 3},
        "planner": {"health": "ready", "revision": 0, "lag_events": 3, "clock_skew_s": skew_s},
        "contract": {"health": "ready"},
        "redis": {"health": "ready"},
        "kafka": {"health": "unreachable"},
        "outbox": {"health": "behind", "lag_events": 3},
        "timers": {"health": "behind", "overdue": 1, "delay_s": 45},
        "repairs": {"health": "behind", "waiting": 1},
    }
    assert re.search(r"timers +behind +overdue: 1, the oldest by 45 s", table)
    assert re.search(r"planner +ready .*, clock off by -[\d,]+ s", table)

    served = {sample.split()[0] for sample in found}
    rules = yaml.safe_load((RULES / "alerts.yml").read_text())["groups"][0]["rules"]
    named = set(re.findall(r"pathmarket_\w+", " ".join(rule["expr"] for rule in rules)))
    assert len(named) > 5
    assert named <= served
    manual = (ROOT / "docs/operate/monitoring.md").read_text()
    names = [*(f"pathmarket_{name}" for name in GAUGES), *(rule["alert"] for rule in rules)]
    assert [name for name in names if f"`{name}`" not in manual] == []


async def test_a_healthy_market_and_then_one_without_redis(log):
    log.start(log_level="error")
    async with AsyncExitStack() as redis, watched_market(redis.enter_context(redis_server())) as market:
        listen = market.settings.metrics_listen
        shown = await parts(market)
        assert list(shown)[4:] == ["redis", "timers", "repairs"]
        assert {part["health"] for part in shown.values()} == {"ready"}
        wrong_key = await status(market, "x" * 30)
        assert "Lag is not shown" in wrong_key.stderr
        assert wrong_key.stdout.count("ready") == 4

        await redis.aclose()

        async def not_ready():
            return (await scrape(listen))["pathmarket_ready"] == 0

        await eventually(not_ready)
        found = await scrape(listen)
        assert {name for name in GAUGES if f"pathmarket_{name}" in found} == {"ready", "planner_revision"}
        assert (await parts(market, exits=1))["redis"] == {"health": "unreachable"}


async def test_hosts_in_one_process_and_a_listeners_bad_input():
    first, second = (MarketSettings(metrics_listen=f"127.0.0.1:{reserve_port()}") for _ in range(2))
    async with Host("127.0.0.1:0") as one, Host("127.0.0.1:0") as other:
        await telemetry(one, first)
        with pytest.raises(StartupError, match="PATHMARKET_METRICS_LISTEN: cannot listen"):
            await telemetry(other, first)
        with pytest.raises(StartupError, match="no TLS"):
            await telemetry(other, MarketSettings(metrics_listen="0.0.0.0:0"))
        await telemetry(other, second)
        one.observer.metrics.count("BookContract", MarketError("ANY TEXT", "", code="ABORTED"), 0.1)

        reader, writer = await asyncio.open_connection(*first.metrics_listen.split(":"))
        assert (await scrape(first.metrics_listen))["pathmarket_bookings_total aborted"] == 1
        assert "pathmarket_bookings_total aborted" not in await scrape(second.metrics_listen)
        writer.write(b"nonsense\r\n\r\n")
        assert (await reader.read()).startswith(b"HTTP/1.1 404")
        writer.close()


async def test_metrics_use_the_services_certificate(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    making = "req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [require_tool("openssl"), *making.split(), "-out", cert, "-keyout", key]
    await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
    listen = f"127.0.0.1:{reserve_port()}"
    async with Host("127.0.0.1:0") as host:
        await telemetry(host, MarketSettings(metrics_listen=listen, tls_cert_file=cert, tls_key_file=key))
        _, silent = await asyncio.open_connection(*listen.split(":"))
        assert "pathmarket_ready" in await scrape(listen, "https", ssl.create_default_context(cafile=cert))
        with pytest.raises(ConnectionError):
            await scrape(listen)
        silent.close()


def test_each_alert_fires_when_it_should_and_not_in_a_busy_market():
    command = [require_tool("promtool"), "test", "rules", "alerts.test.yml"]
    done = subprocess.run(command, cwd=RULES, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
