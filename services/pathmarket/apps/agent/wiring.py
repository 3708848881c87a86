"""Puts the agent together."""

import asyncio
import shutil
import signal
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pathmarket.apps.agent.dispatcher import Dispatcher
from pathmarket.apps.agent.driver import Driver, HookDriver
from pathmarket.apps.agent.follower import GrantFollower
from pathmarket.apps.agent.hook import Hook
from pathmarket.apps.agent.reporter import SpanReporter
from pathmarket.apps.agent.schedule import Kind, MarketClock, Timing
from pathmarket.apps.agent.state import AgentState, open_state
from pathmarket.client import AsyncClient
from pathmarket.model.errors import quote
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.tasks import run_together

_LOCK_SUFFIXES = {Kind.LEG: "calls", Kind.SPAN: "span-calls"}


@dataclass(frozen=True)
class AgentOptions:
    # The command of each kind of hook that the provider has.
    commands: Mapping[Kind, Sequence[str]]
    state_path: Path
    timeout_s: float
    jobs: int
    # Whether the provider reports on its spans. None: yes if the agent drives spans, or else as it was.
    report: bool | None = None
    # Makes a driver that books spans ahead, and takes the place of a span hook.
    booking_driver: Callable[[AgentState, MarketClock], Driver] | None = None

    @property
    def drives_spans(self) -> bool:
        return Kind.SPAN in self.commands or self.booking_driver is not None


async def run_agent(
    client: AsyncClient, options: AgentOptions, timing: Timing, refresh: asyncio.Event | None = None
) -> None:
    """Run the agent until it is cancelled, which leaves every leg and span as it is.

    Setting `refresh` starts the open spans again at once.
    """
    for command in options.commands.values():
        if shutil.which(command[0]) is None:
            raise StartupError(f"Cannot run {quote(command[0])}: there is no such executable file.")
    report = True if options.report is None and options.drives_spans else options.report
    # The driver whose results say whether a span is up.
    deciding = Kind.SPAN if options.drives_spans else Kind.LEG
    with open_state(options.state_path) as state:
        _check_all_can_stop(state, options)
        clock = MarketClock()
        drivers: dict[Kind, Driver] = {}
        if options.booking_driver:
            drivers[Kind.SPAN] = options.booking_driver(state, clock)
        for kind, command in options.commands.items():
            quoted = bool(report) and kind == deciding
            hook = Hook(command, options.timeout_s, state.beside(_LOCK_SUFFIXES[kind]), quoted=quoted)
            drivers[kind] = HookDriver(kind, hook, state, clock, options.jobs, timing.first_retry_s)
        reporter = SpanReporter(client, drivers[deciding], clock, timing) if report else None
        follower = GrantFollower(client, state, Dispatcher(drivers, reporter, clock), clock, timing, report)

        async def drive(driver: Driver) -> None:
            # A reset cuts off paying customers, so it waits until they can be served again.
            patience_s = None if driver.needs_reset else timing.first_answer_s
            with suppress(TimeoutError):
                async with asyncio.timeout(patience_s):
                    await follower.grants_loaded.wait()
            await driver.run()

        jobs = [follower.run(), *map(drive, drivers.values())]
        if reporter:
            jobs.append(reporter.run())
        if isinstance(span_hook := drivers.get(Kind.SPAN), HookDriver):
            jobs.append(_keep_refreshing(span_hook, timing.refresh_s, refresh or asyncio.Event()))
        await run_together(*jobs)


async def _keep_refreshing(driver: HookDriver, pause_s: float, asked: asyncio.Event) -> None:
    """A switch that restarts may lose its flows, and nothing tells the agent."""
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(pause_s):
                await asked.wait()
        asked.clear()
        await driver.refresh()


def _check_all_can_stop(state: AgentState, options: AgentOptions) -> None:
    if state.bookings and not options.booking_driver:
        raise StartupError(
            f"{state.path} holds reservations at an NSI agent, and nothing would terminate them. "
            "Give --nsi again, or terminate them yourself and delete the file."
        )
    for kind, hook in state.hooks.items():
        if hook.calls and kind not in options.commands:
            raise StartupError(
                f"{state.path} holds open {kind}s, and there is no {kind} hook to stop them. "
                "Give that hook again, or close them yourself and delete the file."
            )


async def run_until_signal(options: AgentOptions, timing: Timing) -> None:
    stop, refresh = asyncio.Event(), asyncio.Event()
    if Kind.SPAN in options.commands:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, refresh.set)
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def stopped() -> None:
        await stop.wait()

    async with AsyncClient() as client:
        await run_together(run_agent(client, options, timing, refresh), stopped())
