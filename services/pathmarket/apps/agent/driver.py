"""Keeps legs or spans as their grants say. Each has its own task, so none waits for another's retries."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import structlog

from pathmarket import v1
from pathmarket.apps.agent.hook import Hook, HookError
from pathmarket.apps.agent.schedule import (
    Action,
    HookCall,
    Key,
    Kind,
    LegKey,
    MarketClock,
    SpanKey,
    key_of,
    next_bound_s,
    next_call,
    retry_delays,
)
from pathmarket.apps.agent.state import AgentState

log = structlog.get_logger()


class Result(NamedTuple):
    """What has become of a span. Pending is no news. The customer reads the note of a failure."""

    state: v1.SpanState.ValueType = v1.SPAN_STATE_PENDING
    note: str = ""


class Driver(Protocol):
    """Sets up the grants of one kind, by a hook or by any other means."""

    # The driver calls this whenever a result may have changed.
    on_result: Callable[[], None]

    @property
    def contract_ids(self) -> set[str]:
        """The contracts for which it may have something open."""

    @property
    def needs_reset(self) -> bool:
        """Whether nothing says what an earlier agent left open."""

    def set_contract(self, contract: v1.Contract, grants: list[v1.Grant]) -> None: ...

    def clock_moved(self) -> None: ...

    def result(self, grant: v1.Grant) -> Result:
        """For the grant of a span that is due."""

    def outlook(self, grant: v1.Grant) -> Iterable[tuple[int, int, Result]]:
        """The periods of a span's grant that it has booked ahead, as up, or could not book, as failed."""

    async def run(self) -> None: ...


class _Backoff:
    """Delays only a retry of the call that failed, so a stop never waits behind a failing start."""

    def __init__(self, first_s: float) -> None:
        self._first_s = first_s
        self._call: HookCall | None = None
        self._delays = retry_delays(first_s)
        self._retry_at = 0.0

    def wait_s(self, call: HookCall) -> float:
        return self._retry_at - time.monotonic() if call == self._call else 0.0

    def failed(self, call: HookCall) -> float:
        """Record a failure, and return the delay before the retry."""
        if call != self._call:
            self._call, self._delays = call, retry_delays(self._first_s)
        delay_s = next(self._delays)
        self._retry_at = time.monotonic() + delay_s
        return delay_s

    def clear(self) -> None:
        self._call = None


class HookDriver:
    """Makes the calls of one hook, for the grants of its kind."""

    def __init__(
        self, kind: Kind, hook: Hook, state: AgentState, clock: MarketClock, jobs: int, first_retry_s: float
    ) -> None:
        self.kind = kind
        self.on_result: Callable[[], None] = lambda: None
        self._first_retry_s = first_retry_s
        self._state = state
        self._calls = state.hooks[kind].calls
        self._hook = hook
        self._clock = clock
        self._slots = asyncio.Semaphore(jobs)
        # Grants by contract id. Until the market answers, only those that are open are known.
        self._grants: dict[str, list[v1.Grant]] = {}
        for call in self._calls.values():
            if call.action != Action.STOP:
                self._grants.setdefault(call.grant.contract_id, []).append(call.grant)
        self._wakeups: dict[Key, asyncio.Event] = {}
        self._new: asyncio.Queue[Key] = asyncio.Queue()
        self._failures: dict[Key, HookError] = {}
        # Spans that wait for another to give up a port and VLAN.
        self._queued: set[Key] = set()
        # What is open and is to be started again, with the event that says when that has been tried.
        self._stale: dict[Key, asyncio.Event] = {}
        self._wake(self._calls)

    @property
    def contract_ids(self) -> set[str]:
        return set(self._grants)

    @property
    def needs_reset(self) -> bool:
        return self._state.hooks[self.kind].needs_reset

    def result(self, grant: v1.Grant) -> Result:
        """A leg hook's results stand for the span that has those legs."""
        parts = [key_of(grant)]
        if self.kind == Kind.LEG:
            parts = [LegKey(grant.contract_id, leg.offer_id, leg.reverse) for leg in grant.span.legs]
        for part in parts:
            if failure := self._failures.get(part):
                return Result(v1.SPAN_STATE_FAILED, failure.note)
        return Result(v1.SPAN_STATE_UP) if all(map(self._is_open, parts)) else Result()

    def outlook(self, grant: v1.Grant) -> Iterable[tuple[int, int, Result]]:
        """A hook hears of a span only when it starts."""
        return ()

    def _is_open(self, key: Key) -> bool:
        """Whether it is set up as its grants say now."""
        return key in self._calls and self._next_call(key) is None

    def set_contract(self, contract: v1.Contract, grants: list[v1.Grant]) -> None:
        before = self._grants.pop(contract.id, [])
        if grants:
            self._grants[contract.id] = grants
        self._wake(map(key_of, [*before, *grants]))

    def clock_moved(self) -> None:
        self._wake(self._wakeups)

    async def refresh(self) -> None:
        """Repeat the start of all that is open. One at a time, so that calls which are due do not wait."""
        for key in list(self._calls):
            if self._is_open(key):
                self._stale[key] = tried = asyncio.Event()
                self._wake([key])
                await tried.wait()

    async def run(self) -> None:
        await self._hook.wait_for_orphans()
        if self.needs_reset:
            await self._reset()
        async with asyncio.TaskGroup() as tasks:
            while True:
                tasks.create_task(self._drive(await self._new.get()))

    def _wake(self, keys: Iterable[Key]) -> None:
        for key in keys:
            if key not in self._wakeups:
                self._wakeups[key] = asyncio.Event()
                self._new.put_nowait(key)
            self._wakeups[key].set()

    async def _reset(self) -> None:
        for delay in retry_delays(self._first_retry_s):
            try:
                await self._hook.call(Action.RESET)
                break
            except HookError as error:
                log.warning(
                    f"reset failed, and no {self.kind} starts before it", cause=str(error), retry_in_s=delay
                )
                await asyncio.sleep(delay)
        log.info("reset done", hook=self.kind.value)
        self._state.hooks[self.kind].needs_reset = False
        await self._try_saving()

    async def _drive(self, key: Key) -> None:
        """Make the calls of one leg or span as they come due, until it has none left."""
        wakeup, backoff = self._wakeups[key], _Backoff(self._first_retry_s)
        while True:
            wakeup.clear()
            # Read the clock once, or a start or an end could pass unseen between the two calls below.
            grants, now_s = self._grants_of(key), self._clock.now_s()
            call, bound_s = self._call_at(key, now_s), next_bound_s(grants, now_s)
            waits_s = [math.inf if self._is_queued(key) else backoff.wait_s(call)] if call else []
            if bound_s:
                waits_s.append(bound_s - now_s)
            if not waits_s:
                break
            if call and min(waits_s) <= 0:
                await self._attempt(key, call, backoff)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(min(waits_s)):
                    await wakeup.wait()
        del self._wakeups[key]
        self._queued.discard(key)
        if all(grant.end_time.seconds <= now_s for grant in self._grants.get(key.contract_id, [])):
            self._grants.pop(key.contract_id, None)

    def _grants_of(self, key: Key) -> list[v1.Grant]:
        return [grant for grant in self._grants.get(key.contract_id, []) if key_of(grant) == key]

    def _next_call(self, key: Key) -> HookCall | None:
        return self._call_at(key, self._clock.now_s())

    def _call_at(self, key: Key, now_s: float) -> HookCall | None:
        call = next_call(self._calls.get(key), self._grants_of(key), now_s)
        return HookCall(Action.START, self._calls[key].grant) if call is None and key in self._stale else call

    def _is_queued(self, key: Key) -> bool:
        """A span starts only once each earlier span on one of its ports and VLANs has been stopped."""
        if isinstance(key, SpanKey) and key not in self._calls:
            ends = key.ends
            for other in self._calls:
                if isinstance(other, SpanKey) and ends & other.ends and not self._may_share(key, other):
                    if key not in self._queued:
                        log.info("start waits for a stop", stopping=other.contract_id, **key._asdict())
                    self._queued.add(key)
                    return True
        self._queued.discard(key)
        return False

    def _may_share(self, key: SpanKey, other: SpanKey) -> bool:
        """The two paths of a protected circuit share its end ports."""
        call = self._next_call(other)
        stays = call is None or call.action != Action.STOP
        return stays and key.contract_id == other.contract_id and key.backup != other.backup

    async def _attempt(self, key: Key, call: HookCall, backoff: _Backoff) -> None:
        async with self._slots:
            # Another call may have come due during the wait for a slot.
            if call != self._next_call(key) or self._is_queued(key):
                return
            failure = await self._make(key, call)
        if tried := self._stale.pop(key, None):
            tried.set()
        names = key._asdict() | {"bandwidth_kbps": call.grant.bandwidth_kbps}
        self._failures.pop(key, None)
        if failure and call.action != Action.STOP:
            self._failures[key] = failure
        if failure:
            log.warning(f"{call.action} failed", cause=str(failure), retry_in_s=backoff.failed(call), **names)
        else:
            backoff.clear()
            log.info(f"{call.action} done", **names)
        self._wake(self._queued)
        self.on_result()

    async def _make(self, key: Key, call: HookCall) -> HookError | None:
        """Record the call and run the command. Returns what went wrong."""
        self._calls[key] = call
        # What opened unrecorded might never close. Closing is always safe.
        if not await self._try_saving() and call.action != Action.STOP:
            return HookError("the state cannot be saved")
        try:
            await self._hook.call(call.action, call.grant)
        except HookError as error:
            return error
        if call.action == Action.STOP:
            del self._calls[key]
        else:
            self._calls[key] = replace(call, done=True)
        await self._try_saving()
        return None

    async def _try_saving(self) -> bool:
        try:
            await self._state.save()
        except OSError as error:
            log.error("cannot save the state", cause=str(error))
            return False
        return True
