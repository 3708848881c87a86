"""`pathmarket serve` and `pathmarket keygen`: what a deployment runs."""

import sys
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated, get_type_hints

import typer

from pathmarket.model.errors import quote


class Service(StrEnum):
    advertisement = "advertisement"
    repository = "repository"
    planner = "planner"
    contract = "contract"
    console = "console"
    nsi = "nsi"


def _parse_service(text: str) -> Service:
    try:
        return Service(text)
    except ValueError:
        raise typer.BadParameter(f"{quote(text)} is not one of {', '.join(Service)}.") from None


def serve(
    service: Annotated[
        Service,
        typer.Argument(metavar="SERVICE", parser=_parse_service, help=f"One of {', '.join(Service)}."),
    ],
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to listen, in place of PATHMARKET_LISTEN."),
    ] = None,
) -> None:
    """Run one service, with its settings from PATHMARKET_ variables. SIGTERM drains it.

    \b
    Examples:
      pathmarket serve planner --listen 127.0.0.1:7603
      pathmarket serve console
    """
    from pathmarket.runtime.server.host import Host, run
    from pathmarket.runtime.settings import check_address
    from pathmarket.runtime.telemetry.logs import configure_logs
    from pathmarket.runtime.telemetry.wiring import install as install_telemetry

    try:
        overrides = {} if listen is None else {"listen": check_address(listen)}
    except ValueError as error:
        raise typer.BadParameter(f"{error}.", param_hint="--listen") from None
    if service == Service.console:
        from pathmarket.apps.console.server import ConsoleSettings, serve_console

        console_settings = ConsoleSettings.load(**overrides)
        configure_logs(console_settings)
        return run(serve_console(console_settings))
    if service == Service.nsi:
        from pathmarket.apps.nsi.provider.wiring import NsiSettings, serve_nsi

        nsi_settings = NsiSettings.load(**overrides)
        configure_logs(nsi_settings)
        return run(serve_nsi(nsi_settings))
    wiring = import_module(f"pathmarket.{service}.wiring")
    settings = get_type_hints(wiring.install)["settings"].load(**overrides)
    configure_logs(settings)

    async def main() -> None:
        async with Host(settings.listen, settings) as host:
            host.stop_on_signals()
            await install_telemetry(host, settings, f"pathmarket-{service}")
            await wiring.install(host, settings)
            await host.start()
            await host.wait()

    return run(main())


def keygen(file: Annotated[Path, typer.Argument(metavar="FILE", help="Where the key goes.")]) -> None:
    """Write a new key to FILE, readable by its owner alone. A key that is there already is kept.

    \b
    Example:
      pathmarket keygen secrets/service.key
    """
    from pathmarket.runtime.security.keys import ensure_key_file, is_key
    from pathmarket.runtime.settings import StartupError

    try:
        existed = file.exists()
        key = ensure_key_file(file)
    except OSError as error:
        raise StartupError(f"Cannot keep a key in {file}: {error.strerror}.") from None
    if not is_key(key):
        raise StartupError(f"{file} exists and does not hold a key. Delete it, or name another file.")
    print(f"Kept the key in {file}." if existed else f"Wrote a new key to {file}.", file=sys.stderr)
