"""Readiness of a service that has no state of its own, and works whenever the one behind it answers."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from pathmarket.model.errors import MarketError
from pathmarket.runtime.host import Host

log = structlog.get_logger()

PROBE_READY_S = 1.0
PROBE_NOT_READY_S = 0.1


def report_readiness(host: Host, service: str, probe: Callable[[], Awaitable[object]]) -> None:
    """The service is ready while `probe` raises no `MarketError`."""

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
