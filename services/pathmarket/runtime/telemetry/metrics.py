"""A host's Prometheus metrics, and the listener that serves them. No label holds a caller's text."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.telemetry.observer import Gauges

GAUGE_TIMEOUT_S = 2.0
BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)

# Each name follows "pathmarket_".
GAUGES = {
    "ready": "1 if every service in the process is ready.",
    "revision": "The market's newest revision.",
    "outbox_backlog_events": "Events that Kafka has yet to acknowledge.",
    "outbox_relayed_revision": "The last revision that Kafka has acknowledged.",
    "overdue_timers": "Contracts whose timer should have fired.",
    "timer_delay_seconds": "How long ago the oldest overdue timer ran out.",
    "waiting_repairs": "Offers whose contracts await repair.",
    "contracts_awaiting_repair": "Contracts with coming time for which no path or no money has been found.",
    "webhooks_on": "Webhooks whose last delivery succeeded.",
    "webhooks_failing": "Webhooks whose last delivery failed, and will be tried again.",
    "webhooks_off": "Webhooks that their accounts or the market have switched off.",
    "planner_revision": "The revision that searches see.",
    "planner_lag_events": "Events that the repository has and this planner has not applied.",
    "planner_kafka_connected": "1 if this planner is reading from Kafka.",
    "planner_clock_skew_seconds": "How far this machine's clock is ahead of the store's. Negative: behind.",
}


class Metrics:
    """One host's metrics, in a registry of their own, so that a process can hold several hosts."""

    def __init__(self, gauges: Sequence[Gauges]) -> None:
        self._gauges = gauges
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        labels = ("method", "code")
        self._calls = Histogram(
            "pathmarket_rpc_duration_seconds", "Time in a call.", labels, registry=registry, buckets=BUCKETS_S
        )
        self._streams = Counter("pathmarket_streams_ended", "Streams that ended.", labels, registry=registry)
        self._bookings = Counter("pathmarket_bookings", "BookContract calls.", ["outcome"], registry=registry)

    def count(self, method: str, error: MarketError | None, duration_s: float | None) -> None:
        """Count a call that has ended. `duration_s` is None for a stream."""
        code = error.code if error else "OK"
        if duration_s is None:
            self._streams.labels(method, code).inc()
        else:
            self._calls.labels(method, code).observe(duration_s)
        if method == "BookContract":
            cause = error.reason if error and error.reason in Reason.__members__ else code
            self._bookings.labels(cause.lower()).inc()

    async def page(self) -> bytes:
        """The gauges are read now. One that cannot be read is left out, and never shown stale."""
        readings = await asyncio.gather(*map(_read, self._gauges))
        values = {name: value for reading in readings for name, value in reading.items()}
        return generate_latest(self._registry) + generate_latest(_Readings(values))


async def _read(gauges: Gauges) -> Mapping[str, float]:
    try:
        return await asyncio.wait_for(gauges(), GAUGE_TIMEOUT_S)
    except (MarketError, TimeoutError):
        return {}


class _Readings(Collector):
    def __init__(self, values: Mapping[str, float]) -> None:
        self._values = values

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, value in self._values.items():
            yield GaugeMetricFamily(f"pathmarket_{name}", GAUGES[name], value)


REQUEST_TIMEOUT_S = 10.0
MAX_HEAD_BYTES = 16 * 2**10

_HEAD = (
    b"HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
    b"Content-Length: %d\r\nConnection: close\r\n\r\n"
)


@asynccontextmanager
async def serving(
    listen: str, tls: ssl.SSLContext | None, page: Callable[[], Awaitable[bytes]]
) -> AsyncIterator[None]:
    """Serve /metrics on the event loop, where the gauges can ask the store.

    prometheus-client's own server shakes hands in its accepting thread, so one silent peer would block it.
    """

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    head = await reader.readuntil(b"\r\n\r\n")
                    if head.startswith((b"GET /metrics ", b"GET /metrics?")):
                        status, body = b"200 OK", await page()
                    else:
                        status, body = b"404 Not Found", b"Only GET /metrics is served here.\n"
                    if not writer.is_closing():
                        writer.write(_HEAD % (status, len(body)) + body)
                        await writer.drain()
        finally:
            writer.close()

    host, _, port = listen.rpartition(":")
    try:
        server = await asyncio.start_server(
            answer, host.strip("[]"), int(port), ssl=tls, limit=MAX_HEAD_BYTES
        )
    except (OSError, UnicodeError) as error:
        raise StartupError(f"PATHMARKET_METRICS_LISTEN: cannot listen on {listen}: {error}.") from None
    try:
        yield
    finally:
        server.close()
