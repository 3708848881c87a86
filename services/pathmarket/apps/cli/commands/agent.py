"""`pathmarket agent`, and its hook for Open vSwitch."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from google.protobuf.duration_pb2 import Duration

from pathmarket.apps.cli.failures import BAD_INPUT, REFUSED, fail
from pathmarket.apps.cli.options.flags import duration_option
from pathmarket.apps.cli.render.output import note
from pathmarket.model.errors import quote

DEFAULT_TIMEOUT_S = 30
DEFAULT_REFRESH_S = 300


def agent(
    state: Annotated[Path, typer.Option(metavar="FILE", help="Where it remembers what is open.")],
    command: Annotated[
        list[str] | None,
        typer.Argument(metavar="COMMAND", help="The leg hook with its arguments, after --."),
    ] = None,
    span_hook: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND", help="Run this for each span of a circuit. Quote it as one argument."
        ),
    ] = None,
    nsi: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Book each span at your own NSI agent, which this TOML file describes."
        ),
    ] = None,
    report: Annotated[
        bool | None,
        typer.Option(
            "--report/--no-report",
            help="Tell the market whether each span is up, and be paid only while it is. Or stop doing so."
            "  [default: report, with a span hook or --nsi]",
        ),
    ] = None,
    timeout: Annotated[
        Duration | None,
        duration_option(
            "--timeout", f"Kill and retry a call that takes longer.  [default: {DEFAULT_TIMEOUT_S}s]"
        ),
    ] = None,
    refresh: Annotated[
        Duration | None,
        duration_option(
            "--refresh",
            f"Repeat the start of each open span this often, and on SIGHUP.  [default: {DEFAULT_REFRESH_S}s]",
        ),
    ] = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", min=1, max=256, help="The most calls of a hook at once.")
    ] = 16,
) -> None:
    """Run your command whenever one of your legs or spans starts, changes or stops. For providers.

    PATHMARKET_ACTION tells the command what to do: start, change, stop, or reset (close them all).
    Other PATHMARKET_ variables describe the leg or the span. A call is repeated until it exits with 0.

    \b
    Examples:
      pathmarket agent --state agent.json -- ./hook.py site.toml
      pathmarket agent --state agent.json --span-hook ./connect.sh
      pathmarket agent --state agent.json --nsi nsi.toml
    """
    if sys.platform == "win32":
        fail("The agent needs Linux or macOS.", BAD_INPUT)

    import asyncio
    from functools import partial

    from pathmarket.apps.agent.schedule import Kind, Timing
    from pathmarket.apps.agent.wiring import AgentOptions, run_until_signal
    from pathmarket.runtime.settings import ProcessSettings
    from pathmarket.runtime.telemetry.logs import configure_logs

    commands = {Kind.LEG: command} if command else {}
    if span_hook is not None:
        commands[Kind.SPAN] = _split(span_hook)
    if not (commands or nsi):
        fail("Give a command for legs after --, or for spans --span-hook or --nsi, or both.", BAD_INPUT)
    if nsi and span_hook is not None:
        fail("--nsi and --span-hook both set up spans. Give one of them.", BAD_INPUT)
    if refresh is not None and span_hook is None:
        fail("--refresh is only for spans, so it needs --span-hook.", BAD_INPUT)
    timeout_s = timeout.seconds if timeout else DEFAULT_TIMEOUT_S
    timing = Timing(refresh_s=refresh.seconds if refresh else DEFAULT_REFRESH_S)
    booking_driver = None
    if nsi:
        from pathmarket.apps.nsi.requester.driver import NsiDriver
        from pathmarket.apps.nsi.requester.settings import RequesterSettings

        booking_driver = partial(NsiDriver, RequesterSettings.load(nsi), timeout_s=timeout_s, jobs=jobs)
    configure_logs(ProcessSettings.load())
    options = AgentOptions(commands, state, timeout_s, jobs, report, booking_driver)
    asyncio.run(run_until_signal(options, timing))


def _split(span_hook: str) -> list[str]:
    try:
        words = shlex.split(span_hook)
    except ValueError as error:
        fail(f"--span-hook: cannot split {quote(span_hook)} into words. {error}.", BAD_INPUT)
    return words or fail("--span-hook must not be empty.", BAD_INPUT)


def ovs_hook(
    bridges: Annotated[
        list[str], typer.Argument(metavar="BRIDGE...", help="The bridges that have your ports.")
    ],
) -> None:
    """Set up or take down one span on Open vSwitch. The agent runs it, as its --span-hook.

    A port is the interface whose external_ids:pathmarket-port is the port's id, or else that has the id as
    its name. A span's two ports must be on one bridge.

    \b
    Example:
      pathmarket ovs-hook br0
    """
    from pathmarket.apps.agent.open_vswitch import SwitchError, run_call

    try:
        run_call(bridges, os.environ)
    except SwitchError as error:
        # Bare, since the agent passes the last line on to the customer.
        note(str(error))
        raise typer.Exit(REFUSED) from None
