"""Runs the embedded market in this process, on a folder, until a signal stops it."""

import asyncio
import errno
import os
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, ExitStack, nullcontext
from pathlib import Path
from typing import NoReturn

from pydantic import SecretStr

from pathmarket.contract.settings import ContractSettings
from pathmarket.embedded.data_loss import WriteCount, checked_valkey
from pathmarket.embedded.folder import lock_folder, stored_key, write_address
from pathmarket.embedded.valkey import Valkey
from pathmarket.planner.settings import PlannerSettings
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.store.keys import Keys
from pathmarket.runtime.security.tls import Trust
from pathmarket.runtime.server.host import Host, run
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.telemetry.logs import configure_logs
from pathmarket.runtime.telemetry.wiring import install as telemetry

WATCH_VALKEY_S = 0.5

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Serves NSI for the market at an address, and yields its URL.
Gateway = Callable[[str], AbstractAsyncContextManager[str]]


class MarketSettings(ContractSettings, PlannerSettings, RepositorySettings):
    """The settings of all four services, for running them in one process."""


def run_market(
    folder: Path,
    port: int,
    kafka: str | None,
    *,
    on_notice: Callable[[str], None],
    on_ready: Callable[..., None],
    console_ports: Sequence[int] = (),
    nsi_port: int | None = None,
    accept_data_loss: bool = False,
) -> None:
    """Call it on the main thread. Port 0 takes a free port.

    The console takes the first of `console_ports` that is free, and with none there is no console.
    `on_ready` gets the market's address and the console's URL, and with an `nsi_port` the NSI gateway's.
    A folder that has lost acknowledged writes is refused, unless `accept_data_loss` is set.
    """
    folder = folder.absolute()
    # Until Valkey starts there is nothing to clean up, and a compilation cannot be interrupted safely.
    _on_stop_signals(lambda *_: os._exit(0))
    with ExitStack() as stack:
        try:
            stack.enter_context(lock_folder(folder))
            check_port(port)
            console = stack.enter_context(console_listener(console_ports, port)) if console_ports else None
            settings = _settings(folder, kafka)
            nsi = None if nsi_port is None else _nsi_gateway(nsi_port, settings, folder)
            configure_logs(settings)
            # Imported late, so that a busy folder or port is refused at once.
            from pathmarket.planner.engine import warm_up

            warm_up(on_notice)
            _on_stop_signals(_unwind)
            meta_key = Keys(settings.redis_prefix).meta
            valkey, acknowledged = stack.enter_context(
                checked_valkey(folder, meta_key, accept_loss=accept_data_loss, on_notice=on_notice)
            )
        except OSError as error:
            raise _unusable(folder, error) from None

        def announce(address: str, *urls: str) -> None:
            try:
                write_address(folder, address)
            except OSError as error:
                raise _unusable(folder, error) from None
            on_ready(address, *urls)

        try:
            run(_serve(port, console, nsi, settings, valkey, acknowledged, announce))
        finally:
            _on_stop_signals(signal.SIG_IGN)


def _unusable(folder: Path, error: OSError) -> StartupError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return StartupError(f"The disk of {folder} is full: {error.strerror}. Make room, and start again.")
    return StartupError(f"Cannot use {error.filename or folder}: {error.strerror or error}.")


def _on_stop_signals(handler: Callable[..., object] | signal.Handlers) -> None:
    for number in _stop_signals():
        signal.signal(number, handler)


def _stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [number for number in _STOP_SIGNALS if not (under_nohup and number == signal.SIGHUP)]


def _unwind(*_: object) -> NoReturn:
    _on_stop_signals(signal.SIG_IGN)
    raise SystemExit(0)


def _settings(folder: Path, kafka: str | None) -> MarketSettings:
    """The environment may tune the services, but never points them at another market's store or keys."""
    return MarketSettings.load(
        operator_key=stored_key(folder / "operator.key"),
        operator_key_file=None,
        service_key=stored_key(folder / "service.key"),
        service_key_file=None,
        redis_prefix=MarketSettings.model_fields["redis_prefix"].default,
        kafka=kafka,
        # It serves loopback without TLS, whatever the user's client is set to trust.
        tls_cert_file=None,
        tls_key_file=None,
        tls_ca_file=None,
        extra_service_key_file=None,
        log_level=os.environ.get("PATHMARKET_LOG_LEVEL") or "warning",
    )


async def _serve(
    port: int,
    console: socket.socket | None,
    nsi: Gateway | None,
    settings: MarketSettings,
    valkey: Valkey,
    acknowledged: WriteCount,
    on_ready: Callable[..., None],
) -> None:
    from pathmarket.advertisement.wiring import install as advertisement
    from pathmarket.contract.wiring import install as contract
    from pathmarket.planner.wiring import install as planner
    from pathmarket.repository.wiring import install as repository

    async def watch_valkey() -> None:
        while True:
            valkey.check_alive()
            await asyncio.sleep(WATCH_VALKEY_S)

    async with Host(f"{LOOPBACK}:{port}") as host:
        for number in _stop_signals():
            asyncio.get_running_loop().add_signal_handler(number, host.stop)
        places = {
            "listen": host.address,
            "repository_address": host.address,
            "planner_address": host.address,
            "redis_url": SecretStr(valkey.url),
        }
        settings = settings.model_copy(update=places)
        await telemetry(host, settings)
        store = await repository(host, settings)
        store.connection.on_write = acknowledged.advance
        for install in advertisement, planner, contract:
            await install(host, settings)
        host.background(watch_valkey)
        await host.start()
        await host.wait_ready()
        async with AsyncExitStack() as apps:
            urls = [await apps.enter_async_context(_console(console, host.address))]
            if nsi and not host.stopping:
                urls.append(await apps.enter_async_context(nsi(host.address)))
            if not host.stopping:
                on_ready(host.address, *urls)
            await host.wait()


def _console(listener: socket.socket | None, market_address: str) -> AbstractAsyncContextManager[str]:
    if listener is None:
        return nullcontext("")
    from pathmarket.apps.console.server import serving

    return serving(listener, market_address, Trust(tls=False))


def _nsi_gateway(port: int, market: MarketSettings, folder: Path) -> Gateway:
    from pathmarket.apps.nsi.provider.wiring import NsiSettings, serving_embedded

    check_port(port, "--nsi-port")
    settings = NsiSettings.load(listen=f"{LOOPBACK}:{port}")
    return lambda address: serving_embedded(settings, address, market.read_operator_key() or "", folder)


LOOPBACK = "127.0.0.1"


def check_port(port: int, flag: str = "--port") -> None:
    """Refuse a busy port before the slow steps, and with a better reason than gRPC gives."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            problem = f"Cannot listen on {LOOPBACK}:{port}: {error.strerror}. Give another {flag}."
            raise StartupError(problem) from None


def console_listener(ports: Sequence[int], market_port: int) -> socket.socket:
    """Listen on the first of `ports` that is free."""
    from pathmarket.apps.console.server import listen

    problem = "The market has that port."
    for port in ports:
        if not port or port != market_port:
            try:
                return listen(f"{LOOPBACK}:{port}")
            except StartupError as error:
                problem = str(error)
    raise StartupError(f"{problem} Give another --console-port.")
