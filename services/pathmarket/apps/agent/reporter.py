"""Tells the market whether each span is up: whenever a driver's results differ from what the market holds."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import structlog

from pathmarket import v1
from pathmarket.apps.agent.driver import Driver, Result
from pathmarket.apps.agent.schedule import (
    Key,
    MarketClock,
    Timing,
    key_of,
    next_bound_s,
    retry_delays,
    span_key,
)
from pathmarket.client import AsyncClient, MarketError
from pathmarket.model.grants import route_of
from pathmarket.model.periods import inside, outside
from pathmarket.model.times import period, to_timestamp
from pathmarket.runtime.tasks import FailureLog

log = structlog.get_logger()

_UNREACHABLE_CODES = frozenset({"UNAVAILABLE", "DEADLINE_EXCEEDED"})


class _Report(NamedTuple):
    """What makes a report news. A failure's note does not, or a hook that prints the time would flood."""

    state: v1.SpanState.ValueType
    bandwidth_kbps: int
    # Each period of a repeating contract needs its own report, even if the agent slept through the gap.
    end_s: int


class _Forecast(NamedTuple):
    grant: v1.Grant
    result: Result
    periods: list[v1.Period]


class SpanReporter:
    def __init__(self, client: AsyncClient, driver: Driver, clock: MarketClock, timing: Timing) -> None:
        """`driver` sets up the spans, or else the legs, whose results then stand for their spans."""
        self._client = client
        self._driver = driver
        self._clock = clock
        self._timing = timing
        # Grants of spans, by contract id.
        self._grants: dict[str, list[v1.Grant]] = {}
        # What the market is believed to hold on the spans that are due.
        self._reported: dict[Key, _Report] = {}
        # The coming time that the market holds as refused, by contract id.
        self._refusals: dict[str, Sequence[v1.SpanRefusal]] = {}
        self._wakeup = asyncio.Event()
        self._failures = FailureLog("reporting a span")
        driver.on_result = self.wake

    def wake(self) -> None:
        self._wakeup.set()

    def set_contract(self, contract: v1.Contract, grants: list[v1.Grant]) -> None:
        if not self._grants.pop(contract.id, None) and not grants:
            return
        self._refusals.pop(contract.id, None)
        if grants:
            self._grants[contract.id], self._refusals[contract.id] = grants, contract.span_refusals
        shown: dict[Key, v1.SpanState.ValueType] = {
            span_key(contract.id, span, backup): span.state
            for backup, spans in ((False, contract.spans), (True, contract.backup_spans))
            for span in spans
        }
        for key in map(key_of, grants):
            if key in self._reported and self._reported[key].state != shown.get(key):
                del self._reported[key]
        self.wake()

    async def run(self) -> None:
        delays = retry_delays(self._timing.first_retry_s)
        while True:
            self._wakeup.clear()
            now_s, grants = self._clock.now_s(), [one for each in self._grants.values() for one in each]
            due = {
                key_of(grant): grant
                for grant in grants
                if grant.start_time.seconds <= now_s < grant.end_time.seconds
            }
            self._reported = {key: report for key, report in self._reported.items() if key in due}
            # A span that needs no call of the hook is up as soon as it starts.
            waits_s = [bound_s - now_s] if (bound_s := next_bound_s(grants, now_s)) else []
            try:
                taken = [await self._report(key, grant) for key, grant in due.items()]
                taken += [await self._report_ahead(*news) for news in self._news_ahead(grants, now_s)]
            except MarketError as error:
                self._failures.failed(error)
                # Not woken by the hook's retries, and with no back-off, since the grace period is running.
                await asyncio.sleep(self._timing.reconnect_s)
                continue
            if not all(taken):
                waits_s.append(next(delays))
            else:
                self._failures.recovered()
                delays = retry_delays(self._timing.first_retry_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(waits_s, default=None)):
                    await self._wakeup.wait()

    async def _report(self, key: Key, grant: v1.Grant) -> bool:
        """Send the span's result if it is news. False if the market refuses it."""
        state, note = self._driver.result(grant)
        report = _Report(state, grant.bandwidth_kbps, grant.end_time.seconds)
        if state == v1.SPAN_STATE_PENDING or self._reported.get(key) == report:
            return True
        # Recorded first, so that an event which overtakes the answer can overrule it.
        self._reported[key] = report
        try:
            await self._client.report_span(grant, up=state == v1.SPAN_STATE_UP, note=note)
        except MarketError as error:
            self._reported.pop(key, None)
            if error.code in _UNREACHABLE_CODES:
                raise
            self._failures.failed(error)
            return False
        log.info(f"reported {'up' if state == v1.SPAN_STATE_UP else 'failed'}", **key._asdict())
        return True

    def _news_ahead(self, grants: list[v1.Grant], now_s: float) -> list[_Forecast]:
        """Where the driver's outlook differs from the market's refusals. One report for each span."""
        news: dict[object, _Forecast] = {}
        refusals = {
            (contract_id, route_of(one.span)): list(map(period, one.periods))
            for contract_id, own in self._refusals.items()
            for one in own
        }
        for grant in grants:
            for start_s, end_s, result in self._driver.outlook(grant):
                # What has begun gets the ordinary report.
                if start_s <= now_s:
                    continue
                refused = refusals.get((grant.contract_id, route_of(grant.span)), [])
                if (inside if result.state == v1.SPAN_STATE_UP else outside)(start_s, end_s, refused):
                    kind = key_of(grant), grant.bandwidth_kbps, result.state
                    periods = news.setdefault(kind, _Forecast(grant, result, [])).periods
                    periods.append(v1.Period(start_time=to_timestamp(start_s), end_time=to_timestamp(end_s)))
        return list(news.values())

    async def _report_ahead(self, grant: v1.Grant, result: Result, periods: list[v1.Period]) -> bool:
        """False if the market refuses it. Until the market's event comes it may be repeated, to no effect."""
        up = result.state == v1.SPAN_STATE_UP
        try:
            await self._client.report_span(grant, up=up, note=result.note, periods=periods)
        except MarketError as error:
            if error.code in _UNREACHABLE_CODES:
                raise
            self._failures.failed(error)
            return False
        log.info(f"reported {'booked' if up else 'refused'}", periods=len(periods), **key_of(grant)._asdict())
        return True
