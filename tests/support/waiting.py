"""Waiting on conditions."""

import asyncio
import inspect
import time

PATIENCE_S = 60
_POLL_S = 0.02


def wait_until(check, timeout_s=PATIENCE_S):
    """Return the first true value of `check()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := check()):
        assert time.monotonic() < deadline, f"{check} was still {value!r} after {timeout_s} s"
        time.sleep(_POLL_S)
    return value


async def eventually(check, timeout_s=PATIENCE_S):
    """Return the first true value of `check()`, which may be async."""
    deadline = time.monotonic() + timeout_s
    while True:
        value = check()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        assert time.monotonic() < deadline, f"{check} was still {value!r} after {timeout_s} s"
        await asyncio.sleep(_POLL_S)


async def stand_by(*_):
    """Takes the place of a background job that a test runs by hand."""
    await asyncio.Event().wait()
