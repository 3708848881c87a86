"""`pathmarket dev`: the embedded market, with its data on disk."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from pathmarket.apps.cli.render.invocation import path_exports

DEFAULT_PORT = 7600
DEFAULT_CONSOLE_PORT = 7680

_BROKERS = re.compile(r"[^\s,/]+:[0-9]{1,5}(, ?[^\s,/]+:[0-9]{1,5})*")


def dev(
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the data is kept. Other commands find the default unaided."),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The loopback port. 0 takes a free one.")
    ] = DEFAULT_PORT,
    console_port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help=f"The web console's port.  [default: {DEFAULT_CONSOLE_PORT}, or else a free one]",
        ),
    ] = None,
    nsi_port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65535, help="Also be an NSI provider agent, on this port."),
    ] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Send events through this Kafka broker.")
    ] = None,
    accept_data_loss: Annotated[
        bool,
        typer.Option("--accept-data-loss", help="If the data is damaged, go on with what is left of it."),
    ] = False,
) -> None:
    """Run a whole market on this machine, with its web console. It keeps its data across restarts.

    \b
    Example:
      pathmarket dev --data-dir ./market --port 7700
    """
    from pathmarket.embedded.processes import require_unix

    require_unix()

    from pathmarket.client.discovery import default_data_dir
    from pathmarket.embedded.market import run_market

    if kafka is not None and not _BROKERS.fullmatch(kafka):
        raise typer.BadParameter("write HOST:PORT, such as 127.0.0.1:9092.", param_hint="--kafka")
    folder = (data_dir or default_data_dir()).absolute()

    def greet(address: str, console_url: str, nsi_url: str = "") -> None:
        is_default = folder == default_data_dir()
        _say(_greeting(address, console_url, folder, kafka, is_default=is_default, nsi_url=nsi_url))

    console_ports = [DEFAULT_CONSOLE_PORT, 0] if console_port is None else [console_port]
    run_market(
        folder,
        port,
        kafka,
        on_notice=_say,
        on_ready=greet,
        console_ports=console_ports,
        nsi_port=nsi_port,
        accept_data_loss=accept_data_loss,
    )
    _say(f"Stopped. The data stays in {folder}.")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _greeting(
    address: str, console_url: str, folder: Path, kafka: str | None, *, is_default: bool, nsi_url: str = ""
) -> str:
    key_file = folder / "operator.key"
    exports = [
        f"export PATHMARKET_ADDRESS={address}",
        f"export PATHMARKET_API_KEY=$(cat {shlex.quote(str(key_file))})",
    ]
    commands = [
        *path_exports(),
        *([] if is_default else exports),
        "pathmarket status",
        "pathmarket offer import offers.csv",
        "pathmarket plan SOURCE DESTINATION --bandwidth 10G --duration 2h",
    ]
    return "\n".join(
        [
            "The market is ready.",
            "",
            f"  Address       {address}",
            f"  Console       {console_url}",
            f"  HTTP API      {console_url}/api/",
            *([f"  NSI           {nsi_url}/discovery"] if nsi_url else []),
            f"  Data          {folder}",
            f"  Operator key  {key_file}",
            f"  Events        {f'through Kafka at {kafka}' if kafka else 'straight from the repository'}",
            "",
            "Try, in another terminal:",
            "",
            *(f"  {command}" for command in commands),
            "",
            "Ctrl-C stops it.",
        ]
    )
