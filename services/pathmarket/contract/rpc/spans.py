"""The RPCs by which providers say what they have set up, and a customer switches a circuit off and on."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from pathmarket import v1
from pathmarket.contract.reads import (
    begin_updates,
    read_own,
    read_request_for_contracts,
    read_stored,
)
from pathmarket.contract.rpc.writes import write_racing
from pathmarket.contract.rules import declines, lifecycle, spans
from pathmarket.contract.rules.outages import decline_ref, failures_of
from pathmarket.contract.rules.reconciler import Reconciler
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.contract.uptime import Uptime
from pathmarket.model.accounts import BUYERS, find_account
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import check_etag, copy_of, new_etag
from pathmarket.model.visibility import visible_part
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.writes import write_once
from pathmarket.runtime.store_client import StoreClient

_SELLERS = (v1.ROLE_PROVIDER, v1.ROLE_OPERATOR)
# A return to the booked path may lose these races. Their messages are not for a provider's eyes.
_RACES = (Reason.NO_CAPACITY, Reason.NO_VLAN, Reason.INSUFFICIENT_FUNDS)

Response = TypeVar("Response", v1.SwitchCircuitResponse, v1.ReportSpanResponse, v1.DeclineContractResponse)


class SpanServicer:
    def __init__(
        self, store: StoreClient, uptime: Uptime, review_circuits: Callable[[str], Awaitable[None]]
    ) -> None:
        """`review_circuits` brings a provider's circuits up to date."""
        self._store = store
        self._review_circuits = review_circuits
        self._uptime = uptime

    @allow(*BUYERS)
    async def switch_circuit(
        self, request: v1.SwitchCircuitRequest, call: CallContext
    ) -> v1.SwitchCircuitResponse:
        def switch(update: ContractUpdate) -> None:
            check_etag(request.etag, update.stored.etag, "contract")
            lifecycle.check_open(update.contract, "switch")
            was_on = not update.contract.switched_off
            spans.switch(update.contract, request.on)
            if request.on != was_on:
                cause = v1.CAUSE_KIND_SWITCHED_ON if request.on else v1.CAUSE_KIND_SWITCHED_OFF
                update.record(cause, call.account.name)

        return await self._write(request, call, v1.SwitchCircuitResponse, switch)

    @allow(*_SELLERS)
    async def report_span(self, request: v1.ReportSpanRequest, call: CallContext) -> v1.ReportSpanResponse:
        span = spans.clean_report(request, call.provider_named(request.span.provider, "span.provider"))
        periods, kbps = spans.clean_periods(request), request.bandwidth_kbps

        def report(update: ContractUpdate) -> None:
            before = copy_of(update.contract)
            if periods:
                spans.report_ahead(update.contract, update.reporting, span, kbps, periods, update.now_s)
            else:
                spans.report(update.contract, update.reporting, span, kbps, update.now_s)
            if update.contract != before:
                known = failures_of(before)
                failures = failures_of(update.contract) if span.state == spans.FAILED else []
                failed = (one.ref() for one in failures if one not in known)
                update.record(v1.CAUSE_KIND_SPAN_REPORTED, call.account.name, failed)

        return await self._write(request, call, v1.ReportSpanResponse, report)

    @allow(*_SELLERS)
    async def decline_contract(
        self, request: v1.DeclineContractRequest, call: CallContext
    ) -> v1.DeclineContractResponse:
        provider, reason = call.provider_named(request.provider, "provider"), declines.clean_reason(request)

        def decline(update: ContractUpdate) -> None:
            if made := declines.decline(update.contract, provider, reason, update.now_s):
                update.record(v1.CAUSE_KIND_DECLINED, call.account.name, [decline_ref(made)])

        return await self._write(request, call, v1.DeclineContractResponse, decline)

    @allow(*_SELLERS)
    async def set_span_reporting(
        self, request: v1.SetSpanReportingRequest, call: CallContext
    ) -> v1.SetSpanReportingResponse:
        name, commit = call.provider_named(request.provider, "provider"), v1.CommitRequest()

        async def decide() -> tuple[v1.CommitRequest, v1.SetSpanReportingResponse]:
            found = await self._store.read(v1.ReadRequest(account_names=[name]))
            stored = find_account(found.accounts, name, "provider", v1.ROLE_PROVIDER)
            if stored.reports_spans and not request.reports:
                # If timers are behind, a span that has missed its grace period would be paid for.
                await self._review_circuits(name)
            commit.Clear()
            if stored.reports_spans != request.reports:
                account = commit.account_writes.add(account=stored, previous_etag=stored.etag).account
                account.reports_spans, account.etag = request.reports, new_etag()
                account.ClearField("reporting_start_time")
                if request.reports:
                    account.reporting_start_time.seconds = found.store_time.seconds
            return commit, v1.SetSpanReportingResponse()

        response = await write_once(self._store, call, request, v1.SetSpanReportingResponse, decide)
        if commit.account_writes:
            # The setting is stored, and the sweep brings up to date whatever this leaves.
            with suppress(MarketError):
                await self._review_circuits(name)
        return response

    async def _write(
        self,
        request: v1.SwitchCircuitRequest | v1.ReportSpanRequest | v1.DeclineContractRequest,
        call: CallContext,
        response_type: type[Response],
        rule: Callable[[ContractUpdate], None],
    ) -> Response:
        """Apply the rule, with the refunds and returns that follow. Detours are left to the repair."""

        async def decide() -> tuple[v1.CommitRequest, Response]:
            if isinstance(request, v1.SwitchCircuitRequest):
                stored = await read_own(self._store, request.contract_id, call.account)
            else:
                stored, _ = await read_stored(self._store, request.contract_id, call.account)
            found = await self._store.read(read_request_for_contracts([stored]))
            update = (await begin_updates(self._store, [stored], found, self._uptime))(stored)
            rule(update)
            reconciler = Reconciler(update, found.balances_micros[0])
            if (wanted := reconciler.needed_to_restore()).ByteSize():
                reconciler.learn(wanted, await self._store.read(wanted))
            reconciler.restore()
            reconciler.finish()
            return update.commit, response_type(contract=visible_part(update.contract, call.account))

        return await write_racing(self._store, call, request, response_type, decide, _RACES)
