"""`pathmarket serve` and `pathmarket keygen`: what a deployment runs."""

import re
import sys
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer


class Service(StrEnum):
    advertisement = "advertisement"
    repository = "repository"
    planner = "planner"
    contract = "contract"


def serve(
    service: Annotated[Service, typer.Argument(help="The service to run.")],
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to listen, in place of PATHMARKET_LISTEN."),
    ] = None,
) -> None:
    """Run one service, with its settings from PATHMARKET_ variables. SIGTERM drains it.

    \b
    Example:
      pathmarket serve planner --listen 0.0.0.0:7603
    """
    from pathmarket.runtime.host import Host, run
    from pathmarket.runtime.logs import configure_logs
    from pathmarket.runtime.settings import StartupError, load_settings

    if listen is not None and not _is_address(listen):
        raise typer.BadParameter("write HOST:PORT, such as 0.0.0.0:7600.", param_hint="--listen")
    settings = load_settings(listen=listen) if listen else load_settings()
    if not _is_address(settings.listen):
        raise StartupError("PATHMARKET_LISTEN: write HOST:PORT, with a port up to 65535.")
    configure_logs(settings)
    wiring = import_module(f"pathmarket.{service}.wiring")

    async def main() -> None:
        async with Host(settings.listen) as host:
            host.stop_on_signals()
            await wiring.install(host, settings)
            await host.start()
            await host.wait()

    run(main())


def _is_address(text: str) -> bool:
    # gRPC takes a larger port modulo 65536.
    match = re.fullmatch(r"\S+:([0-9]{1,5})", text)
    return match is not None and int(match[1]) < 2**16


def keygen(file: Annotated[Path, typer.Argument(help="Where the key goes.")]) -> None:
    """Write a new key to FILE, readable by its owner alone. A key that is there already is kept.

    \b
    Example:
      pathmarket keygen secrets/service.key
    """
    from pathmarket.runtime.keys import ensure_key_file
    from pathmarket.runtime.settings import MIN_KEY_CHARS, StartupError

    try:
        existed = file.exists()
        key = ensure_key_file(file)
    except OSError as error:
        raise StartupError(f"Cannot keep a key in {file}: {error.strerror}.") from None
    except UnicodeError:
        key = ""
    if not (len(key) >= MIN_KEY_CHARS and key.isascii() and key.isprintable()):
        raise StartupError(f"{file} exists and does not hold a key. Delete it, or name another file.")
    print(f"Kept the key in {file}." if existed else f"Wrote a new key to {file}.", file=sys.stderr)
