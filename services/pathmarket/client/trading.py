"""The methods on contracts and money, written as those in `methods` are."""

from datetime import timedelta
from typing import TypedDict, Unpack

from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.client.binding import listing, operation, watching
from pathmarket.client.calls import Pages, Steps, Watch, call
from pathmarket.client.session import Session
from pathmarket.model.errors import invalid
from pathmarket.model.messages import copy_of


class Terms(TypedDict, total=False):
    """The fields of a BookContractRequest that `book` and `hold` take as keywords."""

    request: v1.PlanRequest | None
    max_price_micros: int | None
    max_delay_us: int | None
    reroute_budget_micros: int
    customer: str
    request_id: str


def _booking(wanted: v1.Itinerary | v1.PlanRequest, terms: Terms) -> v1.BookContractRequest:
    booking = v1.BookContractRequest(**terms)
    if isinstance(wanted, v1.PlanRequest):
        if booking.HasField("request"):
            raise invalid("request", "is only for an itinerary, and the first argument is a request already.")
        booking.request.CopyFrom(wanted)
        return booking
    booking.itinerary.CopyFrom(wanted)
    if not booking.HasField("max_price_micros"):
        booking.max_price_micros = wanted.price_micros
    if not booking.HasField("max_delay_us"):
        booking.max_delay_us = max(wanted.delay_us, wanted.backup_delay_us)
        # With no request at all, this mere guard would rule out every slower detour.
        booking.request.SetInParent()
    return booking


def _duration(span: timedelta | None) -> Duration | None:
    if span is None:
        return None
    duration = Duration()
    duration.FromTimedelta(span)
    return duration


class Trading(Session):
    # Buying.

    @operation
    def book(self, wanted: v1.Itinerary | v1.PlanRequest, **terms: Unpack[Terms]) -> Steps[v1.Contract]:
        """Buy a request's cheapest answer, or an itinerary, by default at no more than its price and delay.

        With an itinerary, pass the `request` that it answers, and detours will obey that.
        """
        return (yield from self._write(_booking(wanted, terms), v1.BookContractResponse)).contract

    @operation
    def hold(
        self,
        wanted: v1.Itinerary | v1.PlanRequest,
        hold_duration: timedelta | None = None,
        **terms: Unpack[Terms],
    ) -> Steps[v1.Contract]:
        """As `book`, but only keep the capacity and the price, by default for as long as the market says."""
        request = _booking(wanted, terms)
        request.MergeFrom(v1.BookContractRequest(hold=True, hold_duration=_duration(hold_duration)))
        return (yield from self._write(request, v1.BookContractResponse)).contract

    @operation
    def commit_hold(self, contract_id: str, *, etag: str = "", request_id: str = "") -> Steps[v1.Contract]:
        """Buy what is held, at the held price."""
        request = v1.CommitHoldRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return (yield from self._write(request, v1.CommitHoldResponse)).contract

    @operation
    def extend_hold(
        self,
        contract_id: str,
        hold_duration: timedelta | None = None,
        *,
        etag: str = "",
        request_id: str = "",
    ) -> Steps[v1.Contract]:
        """Keep a hold for this long from now, up to the market's cap. See its `hold_expire_time`."""
        request = v1.ExtendHoldRequest(
            contract_id=contract_id, hold_duration=_duration(hold_duration), etag=etag, request_id=request_id
        )
        return (yield from self._write(request, v1.ExtendHoldResponse)).contract

    @operation
    def release_hold(
        self, contract_id: str, *, etag: str = "", request_id: str = ""
    ) -> Steps[v1.ReleaseHoldResponse]:
        """Give up a hold, and get its price back. A contract that is bought is refused."""
        request = v1.ReleaseHoldRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return self._write(request, v1.ReleaseHoldResponse)

    # Contracts.

    @operation
    def get_contract(self, contract_id: str) -> Steps[v1.Contract]:
        """One contract, as the caller may see it."""
        request = v1.GetContractRequest(contract_id=contract_id)
        return (yield from call(request, v1.GetContractResponse)).contract

    @listing
    def list_contracts(self, request: v1.ListContractsRequest | None = None) -> Pages[v1.Contract]:
        """Every contract that matches and in which the caller has a part, by default oldest first."""
        return Pages(
            request or v1.ListContractsRequest(), v1.ListContractsResponse, lambda page: page.contracts
        )

    @watching
    def watch_contracts(self, after_revision: int | None = None) -> Watch:
        """As `watch`, but only the caller's own contracts or legs. By default, from now on."""
        return Watch(v1.WatchRequest(after_revision=after_revision, topic=v1.TOPIC_RESERVATIONS))

    @operation
    def modify_contract(self, request: v1.ModifyContractRequest) -> Steps[v1.ModifyContractResponse]:
        """Change bandwidth or period, wholly or not at all. The response says what it cost or refunded."""
        return self._write(copy_of(request), v1.ModifyContractResponse)

    @operation
    def cancel_contract(
        self, contract_id: str, *, etag: str = "", request_id: str = ""
    ) -> Steps[v1.CancelContractResponse]:
        """End a contract early and free its bandwidth. The response says what was refunded."""
        request = v1.CancelContractRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return self._write(request, v1.CancelContractResponse)

    # Money.

    @operation
    def deposit(
        self, account: str, amount_micros: int, *, note: str = "", request_id: str = ""
    ) -> Steps[v1.Transfer]:
        """Record money that an account has paid in. Operator only."""
        request = v1.RecordDepositRequest(
            account=account, amount_micros=amount_micros, note=note, request_id=request_id
        )
        return (yield from self._write(request, v1.RecordDepositResponse)).transfer

    @operation
    def payout(
        self, account: str, amount_micros: int, *, note: str = "", request_id: str = ""
    ) -> Steps[v1.Transfer]:
        """Record money paid out of an account's balance. Operator only."""
        request = v1.RecordPayoutRequest(
            account=account, amount_micros=amount_micros, note=note, request_id=request_id
        )
        return (yield from self._write(request, v1.RecordPayoutResponse)).transfer

    @listing
    def list_ledger_entries(
        self, request: v1.ListLedgerEntriesRequest | None = None
    ) -> Pages[v1.LedgerEntry]:
        """An account's statement. By default, all of the caller's own, oldest first."""
        return Pages(
            request or v1.ListLedgerEntriesRequest(), v1.ListLedgerEntriesResponse, lambda page: page.entries
        )
