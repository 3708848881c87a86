"""The first release's own programs, from this repository's history, meet the new kinds of event."""

import asyncio
import os
import re
import subprocess
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from deploy.engine.downloads import FIRST_RELEASE
from pathmarket import v1
from pathmarket.repository.jobs.kafka_relay import Relay
from tests.support.builders import itinerary, offer
from tests.support.events import partitions, running
from tests.support.processes import ROOT
from tests.support.waiting import PATIENCE_S, eventually


@pytest.fixture
def release(tmp_path):
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE, "services", "docs/events.md"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"This clone lacks the first release, {FIRST_RELEASE}. Run `git fetch --unshallow`.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    return tmp_path


@asynccontextmanager
async def released(release, market, caller, *arguments):
    """Runs Python on the release's code. Gives a function that reads so many lines of its output."""
    settings = {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": caller.key}
    env = os.environ | settings | {"PYTHONPATH": str(release / "services")}
    process = await asyncio.create_subprocess_exec(
        sys.executable, *arguments, cwd=release, env=env, stdout=subprocess.PIPE
    )

    async def lines(count):
        async with asyncio.timeout(PATIENCE_S):
            return [(await process.stdout.readline()).decode().rstrip() for _ in range(count)]

    try:
        yield lines
        assert process.returncode is None
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def test_its_agent_its_watch_and_its_consumer_go_on(market, on_kafka, release):
    (consumer,) = re.findall(r"```python\n(.*?)```", (release / "docs/events.md").read_text(), re.DOTALL)
    hook, calls = ("sh", "-c", 'echo "$PATHMARKET_ACTION" >> calls'), release / "calls"
    async with AsyncExitStack() as stack:

        async def start(caller, *arguments):
            return await stack.enter_async_context(released(release, market, caller, *arguments))

        await start(market.acme, "-m", "pathmarket", "agent", "--state", "state.json", "--", *hook)
        watch = await start(market.acme, "-m", "pathmarket", "watch", "--after", "0")
        await stack.enter_async_context(running(Relay(on_kafka, market.store).run()))
        await eventually(calls.exists)

        await market.deposit("acme", 5)
        await market.acme.RotateApiKey()
        await market.account("erin", v1.ROLE_CUSTOMER)
        await market.publish(offer())
        contract = await market.book(itinerary(start=int(time.time())))
        await eventually(lambda: calls.read_text().split() == ["reset", "start"])

        shown = [line.split("  ") for line in await watch(4)]
        assert [(cells[0], cells[2]) for cells in shown] == [
            ("1", "unknown event"),
            ("2", "unknown event"),
            ("4", "offer published"),
            ("5", "contract active"),
        ]
        await partitions(on_kafka)
        printed = await start(market.operator, "-c", consumer, on_kafka.kafka, on_kafka.kafka_topic_prefix)
        assert sorted(await printed(2)) == [
            "4 OFFER_EVENT_TYPE_PUBLISHED acme/a-b",
            f"5 RESERVATION_EVENT_TYPE_MADE {contract.id}",
        ]
