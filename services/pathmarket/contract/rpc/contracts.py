"""The RPCs that book, read and change contracts. A write reads its records, applies a rule, and commits."""

import asyncio
import random
import secrets
import time
from typing import TypeAlias, TypeVar

from pathmarket import v1
from pathmarket.contract.planner_client import PlannerClient
from pathmarket.contract.reads import (
    begin_updates,
    offers_by_key,
    read_contract,
    read_own,
    read_request_for,
    read_request_for_contracts,
)
from pathmarket.contract.rpc.writes import write_racing
from pathmarket.contract.rules import booking, changes, holds, lifecycle, paths, segments, vlans
from pathmarket.contract.rules.holds import HoldPolicy
from pathmarket.contract.rules.money import prices
from pathmarket.contract.rules.money.billing import BillingPolicy
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.contract.uptime import Uptime
from pathmarket.model.accounts import BUYERS, PARTIES, find_account, rely_on_account
from pathmarket.model.contracts import FINAL_STATES, is_interrupted
from pathmarket.model.errors import LOST_RACES, MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name, fold, known_value
from pathmarket.model.messages import check_etag, copy_of
from pathmarket.model.paths import backup_path, main_path
from pathmarket.model.pricing import UNLIMITED
from pathmarket.model.times import period
from pathmarket.model.visibility import visible_change, visible_part
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.paging import Chunk, Pager, fill_page, sequence_of
from pathmarket.runtime.store_client import StoreClient

_SCAN_CHUNK = 200
# An entry of a history may hold as many settled segments as a whole contract.
_HISTORY_CHUNK = 16
MAX_PLANS = 8
BACKOFF_S = 0.01
# An offer that has turned private since the plan is not found.
_WORTH_ANOTHER_PLAN = (*LOST_RACES, Reason.OFFER_NOT_FOUND)

Request: TypeAlias = (
    v1.CommitHoldRequest
    | v1.ExtendHoldRequest
    | v1.ReleaseHoldRequest
    | v1.ModifyContractRequest
    | v1.CancelContractRequest
)
Response = TypeVar(
    "Response",
    v1.CommitHoldResponse,
    v1.ExtendHoldResponse,
    v1.ReleaseHoldResponse,
    v1.ModifyContractResponse,
    v1.CancelContractResponse,
)


class ContractServicer:
    def __init__(self, store: StoreClient, hold_policy: holds.HoldPolicy, uptime: Uptime) -> None:
        self._store = store
        self._uptime = uptime
        self._holds = hold_policy

    @allow(*PARTIES)
    async def get_contract(self, request: v1.GetContractRequest, call: CallContext) -> v1.GetContractResponse:
        contract, found = await read_contract(self._store, request.contract_id, call.account)
        return v1.GetContractResponse(contract=contract, revision=found.revision)

    @allow(*PARTIES)
    async def list_contracts(
        self, request: v1.ListContractsRequest, call: CallContext
    ) -> v1.ListContractsResponse:
        known_value(request.state, "state", v1.ContractState.values())
        pager, scan = Pager(request), v1.ScanContractsRequest(newest_first=request.newest_first)
        if request.account or call.account.role != v1.ROLE_OPERATOR:
            scan.account = call.acting_for(request.account, "account")

        reference = clean_name(request.reference, "reference") if request.reference else ""

        def wanted(contract: v1.Contract) -> v1.Contract | None:
            matches = request.state in (v1.CONTRACT_STATE_UNSPECIFIED, contract.state)
            part = visible_part(contract, call.account) if matches else None
            if not part or (request.interrupted and not is_interrupted(part)):
                return None
            return part if reference in ("", part.reference) else None

        async def read_chunk(after: str, limit: int) -> Chunk[v1.Contract]:
            scan.after_contract_id, scan.limit = after, limit
            found = await self._store.scan_contracts(scan)
            return Chunk([(one.id, wanted(one)) for one in found.contracts], found.revision, found.more)

        contracts, token, revision = await fill_page(pager, read_chunk, _SCAN_CHUNK)
        return v1.ListContractsResponse(contracts=contracts, next_page_token=token, revision=revision)

    @allow(*PARTIES)
    async def list_contract_changes(
        self, request: v1.ListContractChangesRequest, call: CallContext
    ) -> v1.ListContractChangesResponse:
        pager = Pager(request)
        contract, found = await read_contract(self._store, request.contract_id, call.account)
        count = contract.last_changes[-1].sequence if contract.last_changes else 0

        async def read_chunk(after: str, limit: int) -> Chunk[v1.ContractChange]:
            last = sequence_of(after)
            ahead = (
                range(min(last or count + 1, count + 1) - 1, 0, -1)
                if request.newest_first
                else range(last + 1, count + 1)
            )
            wanted = (v1.ContractChangeRef(contract_id=contract.id, sequence=one) for one in ahead[:limit])
            stored = (await self._store.read(v1.ReadRequest(contract_changes=wanted))).contract_changes
            shown = (visible_change(one, contract.customer, call.account) for one in stored)
            return Chunk([(str(one.sequence), one) for one in shown], found.revision, len(ahead) > limit)

        page, token, revision = await fill_page(pager, read_chunk, _HISTORY_CHUNK)
        return v1.ListContractChangesResponse(changes=page, next_page_token=token, revision=revision)

    @allow(*BUYERS)
    async def commit_hold(self, request: v1.CommitHoldRequest, call: CallContext) -> v1.CommitHoldResponse:
        return await self._write(request, call, v1.CommitHoldResponse)

    @allow(*BUYERS)
    async def extend_hold(self, request: v1.ExtendHoldRequest, call: CallContext) -> v1.ExtendHoldResponse:
        self._holds.seconds(request)
        return await self._write(request, call, v1.ExtendHoldResponse)

    @allow(*BUYERS)
    async def release_hold(self, request: v1.ReleaseHoldRequest, call: CallContext) -> v1.ReleaseHoldResponse:
        return await self._write(request, call, v1.ReleaseHoldResponse)

    @allow(*BUYERS)
    async def modify_contract(
        self, request: v1.ModifyContractRequest, call: CallContext
    ) -> v1.ModifyContractResponse:
        changes.check_request(request)
        return await self._write(request, call, v1.ModifyContractResponse)

    @allow(*BUYERS)
    async def cancel_contract(
        self, request: v1.CancelContractRequest, call: CallContext
    ) -> v1.CancelContractResponse:
        return await self._write(request, call, v1.CancelContractResponse)

    @allow(*BUYERS)
    async def quote_change(self, request: v1.QuoteChangeRequest, call: CallContext) -> v1.QuoteChangeResponse:
        if request.HasField("modify"):
            changes.check_request(request.modify)
            if not request.modify.HasField("max_price_micros"):
                # A rise on a rate card needs a bound, and a quote is how one learns it.
                request.modify.max_price_micros = UNLIMITED
            return v1.QuoteChangeResponse(
                modify=await self._quote(request.modify, call, v1.ModifyContractResponse)
            )
        if request.HasField("cancel"):
            return v1.QuoteChangeResponse(
                cancel=await self._quote(request.cancel, call, v1.CancelContractResponse)
            )
        raise invalid("modify", "must be given, or else cancel.")

    async def _write(self, request: Request, call: CallContext, response_type: type[Response]) -> Response:
        async def decide() -> tuple[v1.CommitRequest, Response]:
            update = await self._update(request, call)
            return update.commit, _response(update, response_type)

        return await write_racing(self._store, call, request, response_type, decide)

    async def _quote(self, request: Request, call: CallContext, response_type: type[Response]) -> Response:
        """The store checks the very commit that the change would make, and writes nothing."""

        async def decide() -> tuple[v1.CommitRequest, Response]:
            update = await self._update(request, call)
            update.commit.validate_only, update.contract.etag = True, update.stored.etag
            return update.commit, _response(update, response_type)

        # Without its id, so that a quote is never taken for a repeat of the change.
        return await write_racing(self._store, call, type(request)(), response_type, decide)

    async def _update(self, request: Request, call: CallContext) -> ContractUpdate:
        stored = await read_own(self._store, request.contract_id, call.account)
        check_etag(request.etag, stored.etag, "contract")
        wanted = read_request_for_contracts([stored])
        if isinstance(request, v1.ModifyContractRequest):
            wanted.calendars.extend(changes.vlans_to_read(stored, request))
        found = await self._store.read(wanted)
        update = (await begin_updates(self._store, [stored], found, self._uptime))(stored)
        before = copy_of(update.contract)
        cause = self._apply(request, update, found.balances_micros[0], vlans.taken_in(wanted, found))
        if update.contract != before:
            update.record(cause, call.account.name)
        update.write()
        return update

    def _apply(
        self, request: Request, update: ContractUpdate, balance_micros: int, taken: vlans.Taken
    ) -> v1.CauseKind.ValueType:
        contract, now_s = update.contract, update.now_s
        match request:
            case v1.CommitHoldRequest():
                holds.commit(contract, now_s)
                return v1.CAUSE_KIND_HOLD_COMMITTED
            case v1.ExtendHoldRequest():
                holds.extend(contract, self._holds.seconds(request), self._holds.cap_s, now_s)
                return v1.CAUSE_KIND_HOLD_EXTENDED
            case v1.ReleaseHoldRequest():
                holds.release(contract, now_s)
                return v1.CAUSE_KIND_HOLD_RELEASED
            case v1.ModifyContractRequest():
                changes.modify(update, request, balance_micros, taken)
                return v1.CAUSE_KIND_MODIFIED
            case v1.CancelContractRequest():
                if contract.terms and contract.state not in FINAL_STATES:
                    # An outage that the repair has yet to reach costs no charge either.
                    segments.set_segments(contract, update.outages().interrupt(contract.segments)[0])
                if contract.state != lifecycle.CANCELLED:
                    lifecycle.fire(contract, lifecycle.Trigger.CANCEL, now_s)
                return v1.CAUSE_KIND_CANCELLED


def _response(update: ContractUpdate, response_type: type[Response]) -> Response:
    response, rise = response_type(contract=update.contract), update.charged_micros
    if isinstance(response, v1.ModifyContractResponse):
        response.price_change_micros = rise
    elif isinstance(response, v1.CancelContractResponse | v1.ReleaseHoldResponse):
        response.refund_micros = -rise
    if isinstance(response, v1.ModifyContractResponse | v1.CancelContractResponse):
        before, after = map(prices.cancellation_charges, (update.stored, update.contract))
        response.cancellation_charge_micros = after - before
    return response


class BookingServicer:
    def __init__(
        self,
        store: StoreClient,
        planner: PlannerClient,
        hold_policy: HoldPolicy,
        fee_basis_points: int,
        billing_policy: BillingPolicy,
        uptime: Uptime,
    ) -> None:
        self._store = store
        self._planner = planner
        self._holds = hold_policy
        self._fee_basis_points = fee_basis_points
        self._billing = billing_policy
        self._uptime = uptime

    @allow(*BUYERS)
    async def book_contract(
        self, request: v1.BookContractRequest, call: CallContext
    ) -> v1.BookContractResponse:
        name = call.acting_for(request.customer, "customer")
        order = booking.check_order(request, self._holds, self._fee_basis_points, self._billing)
        given = booking.clean_itinerary(request.itinerary) if request.HasField("itinerary") else None
        if order.request.customer and fold(order.request.customer) != fold(name):
            raise invalid("request.customer", f"must be the buyer, {quote(name)}, or be left out.")
        order.request.customer = name
        # A circuit's plan outlasts a lost race for a VLAN, since its ports may have another.
        circuit: tuple[v1.Itinerary, booking.Order] | None = None

        async def decide() -> tuple[v1.CommitRequest, v1.BookContractResponse]:
            nonlocal circuit
            itinerary, terms = (
                (given, order) if given is not None else circuit or await self._plan(order, call)
            )
            legs = main_path(itinerary) + backup_path(itinerary)
            wanted = read_request_for(legs)
            if itinerary.ports:
                circuit = itinerary, terms
                wanted.calendars.extend(vlans.vlan_ranges(legs, *period(itinerary)))
            wanted.account_names.append(name)
            found = await self._store.read(wanted)
            customer = find_account(found.accounts, name, "customer", *BUYERS)
            offers = paths.open_to(customer.name, offers_by_key(found), call.account)
            now_s = found.store_time.seconds
            taken, reporting = vlans.taken_in(wanted, found), self._uptime.reporting(found)
            made = booking.book(
                _new_contract_id(),
                terms,
                itinerary,
                customer.name,
                call.account.name,
                offers,
                now_s,
                taken,
                reporting,
            )
            rely_on_account(made.commit, customer)
            return made.commit, v1.BookContractResponse(contract=made.contract)

        plans = 1
        while True:
            try:
                return await write_racing(self._store, call, request, v1.BookContractResponse, decide)
            except MarketError as error:
                if error.reason == Reason.LIMIT_REACHED:
                    raise holds.too_many(error.metadata["limit"]) from None
                if given is not None or error.reason not in _WORTH_ANOTHER_PLAN or plans == MAX_PLANS:
                    raise
            # Uneven, or the losers would all want the same path again.
            await asyncio.sleep(random.uniform(0, BACKOFF_S * plans**2))
            plans, circuit = plans + 1, None

    async def _plan(self, order: booking.Order, call: CallContext) -> tuple[v1.Itinerary, booking.Order]:
        """Plan the order's request. Return the cheapest itinerary, and the order capped at its price."""
        request = copy_of(order.request)
        request.ClearField("held_legs")
        request.times_as_given = request.skip_explanation = False
        request.max_results = 1
        request.min_revision = max(request.min_revision, (await self._store.get_market()).revision)
        answer = await self._planner.plan(request, call.key)
        if not answer.itineraries:
            cause = v1.NoPathReason.Name(answer.no_path.reason)
            raise MarketError(Reason.NO_PATH, answer.no_path.message, no_path_reason=cause)
        request.max_price_micros = answer.itineraries[0].price_micros
        return booking.clean_itinerary(answer.itineraries[0]), order._replace(request=request)


def _new_contract_id() -> str:
    """The time in microseconds and a random part, so that ids sort by age and replicas do not collide."""
    return f"c{time.time_ns() // 1_000:013x}{secrets.token_hex(3)}"
