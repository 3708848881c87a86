"""One gRPC server with health, reflection, background tasks and an orderly stop.

Each service has one `install(host, settings)` that wires its parts into a host. A process installs
one service, or all four in the embedded market.
"""

import asyncio
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any, Self, TypeVar

import grpc
import structlog
from google.protobuf import descriptor_pool
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from pathmarket.model.errors import MarketError
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, PERMIT_PINGS, PUBLIC_SERVICES, SERVICES
from pathmarket.runtime.security.authentication import Authenticator
from pathmarket.runtime.security.server_tls import bind
from pathmarket.runtime.server import handlers
from pathmarket.runtime.server.draining import InFlightCalls, drain_callers
from pathmarket.runtime.server.health import HealthListener, HealthServicer
from pathmarket.runtime.settings import ServiceSettings
from pathmarket.runtime.tasks import run_together
from pathmarket.runtime.telemetry.observer import Observer

log = structlog.get_logger()

DRAIN_S = 10.0
# The first of these limits that the system allows is taken. Some versions of macOS allow only the last.
OPEN_FILES = (65_536, 10_240)
# A handler can give an oversized request a reason only once it has all of it, so a server takes in more than
# it accepts. Past this bound on a call's memory, gRPC itself refuses, and only the gateway adds the reason.
MAX_RECEIVED_BYTES = 4 * MAX_REQUEST_BYTES

_OPTIONS = [
    # Otherwise two servers share a port in silence.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_RECEIVED_BYTES),
    # Clients read DNS again only on a disconnect, so this is how they find new replicas.
    ("grpc.max_connection_age_ms", 300_000),
    *PERMIT_PINGS,
]

Result = TypeVar("Result")


class Host:
    """Use it as an async context manager: install the services, then `start`, then `wait`."""

    def __init__(self, listen: str, settings: ServiceSettings | None = None) -> None:
        """Without `settings` there is no TLS, so `listen` must be on loopback."""
        settings = settings or ServiceSettings.model_construct()
        # What a service must close, after its calls have drained and its tasks have ended.
        self.resources = AsyncExitStack()
        self.observer = Observer()
        self._server = grpc.aio.server(options=_OPTIONS)
        self._health = HealthServicer()
        self._ready: dict[str, bool] = {}
        self._changed = asyncio.Condition()
        self._served: dict[str, InFlightCalls] = {}
        self._streams: set[asyncio.Timeout] = set()
        self._jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        self._tasks: list[asyncio.Task[None]] = []
        self._stop = asyncio.Event()
        self._failure: BaseException | None = None
        self.address = bind(self._server, listen, settings)
        self.health_listener: HealthListener | None = None
        if settings.health_listen:
            self.health_listener = HealthListener(settings.health_listen, self._health)
            self.resources.push_async_callback(self.health_listener.stop)

    def serve(self, service_name: str, auth: Authenticator, *servicers: object) -> None:
        """Serve the RPCs of a proto service, given by its full name. Each is a method of one servicer."""
        service = descriptor_pool.Default().FindServiceByName(service_name)
        in_flight = self._served[service_name] = InFlightCalls()
        generic = handlers.for_service(service, servicers, auth, self._streams, self.observer, in_flight)
        self._server.add_generic_rpc_handlers([generic])

    def background(self, job: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Run `job` from the start until the stop. If it raises, the host stops."""
        self._jobs.append(job)

    async def set_ready(self, service: str, ready: bool) -> None:
        """Report on one of `SERVICES`. The empty health name is ready when all that are installed are."""
        if self._ready.get(service) == ready or (ready and self._stop.is_set()):
            return
        if ready or service in self._ready:
            log.info("ready" if ready else "not ready", service=service, address=self.address)
        self._ready[service] = ready
        status = health_pb2.HealthCheckResponse
        for name, serving in (SERVICES[service], ready), ("", all(self._ready.values())):
            await self._health.set(name, status.SERVING if serving else status.NOT_SERVING)
        async with self._changed:
            self._changed.notify_all()

    async def start(self) -> None:
        for service, name in SERVICES.items():
            if name in self._served and service not in self._ready:
                await self.set_ready(service, False)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        # Every server lists the whole public API, because a gateway sends reflection to any one of them.
        listed = {*PUBLIC_SERVICES, *self._served, health.SERVICE_NAME, reflection.SERVICE_NAME}
        reflection.enable_server_reflection(sorted(listed), self._server)
        self._server.add_generic_rpc_handlers([handlers.UnknownRpcs()])
        await self._server.start()
        if self.health_listener:
            await self.health_listener.start()
        for job in self._jobs:
            self._tasks.append(asyncio.create_task(run_together(job())))
            self._tasks[-1].add_done_callback(self._job_ended)

    async def wait_ready(self) -> None:
        """Return once every service is ready or `stop` is called. Raise what a background job raised."""

        async def all_ready() -> None:
            async with self._changed:
                await self._changed.wait_for(lambda: all(self._ready.values()))

        waits = [asyncio.create_task(all_ready()), asyncio.create_task(self._stop.wait())]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()
        if self._failure:
            raise self._failure

    async def wait(self) -> None:
        """Return once `stop` is called. Raise what a background job raised."""
        await self._stop.wait()
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        self._stop.set()

    @property
    def ready(self) -> bool:
        return all(self._ready.values()) and not self.stopping

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def stop_on_signals(self) -> None:
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, self.stop)

    def _job_ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self.stop()

    def _cancel_jobs(self) -> None:
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.stop()
        await self._health.enter_graceful_shutdown()
        deadline = time.monotonic() + DRAIN_S
        await drain_callers(self._served, DRAIN_S)
        # Jobs run to the last, since a plan in flight may need its follower; but not past their repository.
        if SERVICES["repository"] in self._served:
            self._cancel_jobs()
        # Streams have no end of their own to wait for.
        for stream in self._streams:
            stream.reschedule(0)
        await self._server.stop(max(deadline - time.monotonic(), 0))
        self._cancel_jobs()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.resources.aclose()


def run(main: Coroutine[Any, Any, Result]) -> Result:
    """`asyncio.run` for a server's process: on the fastest loop that the platform has, with files enough."""
    if sys.platform == "win32":
        return asyncio.run(main)
    import uvloop

    _raise_file_limit()
    return uvloop.run(main)


def _raise_file_limit() -> None:
    """The gateway opens a connection for each stream, and a process often starts with 1,024 files."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in OPEN_FILES:
        files = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft == resource.RLIM_INFINITY or soft >= files:
            return
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
            return


PROBE_READY_S = 1.0
PROBE_NOT_READY_S = 0.1


def report_readiness(host: Host, service: str, probe: Callable[[], Awaitable[object]]) -> None:
    """Keep calling `probe`, and report the service as ready while it raises no `MarketError`."""

    async def keep_probing() -> None:
        trouble = None
        while True:
            try:
                await probe()
                trouble = None
            except MarketError as error:
                if error.reason != trouble:
                    log.info("waiting", service=service, cause=str(error.__cause__ or error))
                trouble = error.reason
            await host.set_ready(service, trouble is None)
            await asyncio.sleep(PROBE_NOT_READY_S if trouble else PROBE_READY_S)

    host.background(keep_probing)
