"""Learns the provider's grants from the market: all of them afresh, then each change."""

import asyncio
import time
from contextlib import aclosing

import structlog

from pathmarket import v1
from pathmarket.apps.agent.dispatcher import Dispatcher
from pathmarket.apps.agent.schedule import MarketClock, Timing
from pathmarket.apps.agent.state import AgentState
from pathmarket.client import AsyncClient, MarketError, Reason
from pathmarket.model.accounts import has_role, role_name
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.visibility import provider_part
from pathmarket.runtime.settings import StartupError
from pathmarket.runtime.tasks import FailureLog, run_together

log = structlog.get_logger()

_NOTABLE_MOVE_S = 0.01


class GrantFollower:
    def __init__(
        self,
        client: AsyncClient,
        state: AgentState,
        dispatcher: Dispatcher,
        clock: MarketClock,
        timing: Timing,
        report: bool | None,
    ) -> None:
        """`report` is what to tell the market of the provider's reporting. None leaves that as it is."""
        self._report = report
        self._timing = timing
        self._client = client
        self._state = state
        self._dispatcher = dispatcher
        self._clock = clock
        self._failures = FailureLog("following the market")
        # Set once the grants have been read from the market.
        self.grants_loaded = asyncio.Event()

    async def run(self) -> None:
        while True:
            try:
                await self._follow()
            except MarketError as error:
                # A bad key ends a fresh agent. One with open legs runs on, to close them on time.
                if (
                    error.reason == Reason.BAD_KEY
                    and not self.grants_loaded.is_set()
                    and not self._state.holds_anything
                ):
                    raise
                self._failures.failed(error)
                await asyncio.sleep(self._timing.reconnect_s)

    async def _follow(self) -> None:
        before = await self._ask_market()
        self._check_caller(before.caller)
        await self._declare_reporting()
        contracts = [
            self._own_part(contract)
            async for contract in self._client.list_contracts()
            if contract.end_time.seconds > self._clock.now_s()
        ]
        after = await self._ask_market()
        self._dispatcher.set_all(contracts)
        self.grants_loaded.set()
        self._failures.recovered()
        log.info(
            "following the market", provider=before.caller.name, contracts=len(self._dispatcher.contract_ids)
        )
        await run_together(self._watch(before, after.revision), self._sync_clock())

    async def _watch(self, since: v1.GetMarketResponse, listed_revision: int) -> None:
        request = v1.WatchRequest(
            after_revision=since.revision, after_commit_id=since.commit_id, topic=v1.TOPIC_RESERVATIONS
        )
        async with aclosing(self._client.watch(request)) as events:
            async for event in events:
                contract = event.reservation_event.contract
                # This event may be older than what the list showed, and would open a cancelled leg again.
                if event.revision <= listed_revision:
                    contract = await self._client.get_contract(contract.id)
                # Advance the clock first, or a change that applies from now would seem still to come.
                self._note_move(self._clock.advance_to(event.commit_time.ToMicroseconds() / 1e6))
                self._dispatcher.set_contract(self._own_part(contract))

    def _own_part(self, contract: v1.Contract) -> v1.Contract:
        """A reseller is sent the whole of a contract that it has bought, with other providers' legs."""
        provider = self._state.provider
        return provider_part(contract, provider) if contract.customer == provider else contract

    async def _sync_clock(self) -> None:
        while True:
            await asyncio.sleep(self._timing.clock_poll_s)
            await self._ask_market()

    async def _ask_market(self) -> v1.GetMarketResponse:
        asked = time.monotonic()
        market = await self._client.get_market()
        self._note_move(self._clock.correct(market.store_time.seconds, asked, time.monotonic()))
        return market

    def _note_move(self, moved_s: float) -> None:
        if moved_s > _NOTABLE_MOVE_S:
            self._dispatcher.clock_moved()

    async def _declare_reporting(self) -> None:
        if self._report is not None:
            await self._client.set_span_reporting(self._report)
        elif (await self._client.get_account()).reports_spans:
            log.warning(
                "the market expects reports on spans, and this agent sends none: give --report or --no-report"
            )

    def _check_caller(self, caller: v1.Account) -> None:
        if not has_role(caller, v1.ROLE_PROVIDER):
            role = role_name(caller.role)
            raise StartupError(f"Set PATHMARKET_API_KEY to a provider's key. This key's role is {role}.")
        if self._state.provider and fold(self._state.provider) != fold(caller.name):
            raise StartupError(
                f"{self._state.path} holds the legs of {quote(self._state.provider)}, and this key is "
                f"{quote(caller.name)}'s. Give each provider its own state file."
            )
        self._state.provider = caller.name
