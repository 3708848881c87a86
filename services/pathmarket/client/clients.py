"""`Client`, `AsyncClient`, and the methods that they share. More: offers.py, ports.py, webhooks.py.

One definition serves both clients:

1. A method of `Methods` does no I/O. It returns a generator that yields each `Rpc` it needs (calls.py).
2. Its decorator passes that generator to the client's transport (decorators.py).
3. The transport makes each RPC and sends the response back in: `SyncTransport` by blocking, and
   `AsyncTransport` with `await` (transports.py).

So a method that is declared to return `RpcSteps[T]` returns `T` on a `Client`, and a coroutine of `T` on an
`AsyncClient`. One that returns `Pages`, `Stream` or `Watch` gives a generator, or an async generator.
"""

from collections.abc import Iterable
from datetime import timedelta
from enum import StrEnum
from typing import Unpack

from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from pathmarket import v1
from pathmarket.client.calls import Pages, Rpc, RpcSteps, Stream, Watch, call
from pathmarket.client.decorators import listing, operation, streaming, watching
from pathmarket.client.offers import OfferMethods
from pathmarket.client.ports import PortMethods
from pathmarket.client.requests import (
    BookingTerms,
    batches,
    booking_request,
    freshest_request,
    to_duration,
)
from pathmarket.client.transports import AsyncTransport, SyncTransport
from pathmarket.client.webhooks import WebhookMethods
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.limits import MAX_BATCH_PLANS
from pathmarket.model.messages import copy_of
from pathmarket.runtime.channels import ROUTE_HEADER, SERVICES

HEALTH_TIMEOUT_S = 3.0


class Health(StrEnum):
    """What a service says of itself."""

    READY = "ready"
    NOT_READY = "not ready"
    UNREACHABLE = "unreachable"


class Methods(OfferMethods, PortMethods, WebhookMethods):
    # The market.

    @operation
    def health(self) -> RpcSteps[dict[str, Health]]:
        """The health of each service, by its short name. It needs no key."""
        report = {}
        for service, name in SERVICES.items():
            route = ((ROUTE_HEADER, service),)
            try:
                answer = yield Rpc(
                    HealthCheckRequest(service=name), HealthCheckResponse, route, HEALTH_TIMEOUT_S
                )
            except MarketError:
                report[service] = Health.UNREACHABLE
            else:
                report[service] = Health.READY if answer.status == answer.SERVING else Health.NOT_READY
        return report

    @operation
    def get_market(self) -> RpcSteps[v1.GetMarketResponse]:
        """The market's revision and clock, and the account that this client's key belongs to."""
        return call(v1.GetMarketRequest(), v1.GetMarketResponse)

    @operation
    def get_backlog(self) -> RpcSteps[v1.GetBacklogResponse]:
        """The work that waits: events for Kafka, overdue timers and repairs."""
        return call(v1.GetBacklogRequest(), v1.GetBacklogResponse)

    @operation
    def get_planner_lag(self) -> RpcSteps[v1.GetPlannerLagResponse]:
        """How far the planner that answers is behind the repository."""
        return call(v1.GetPlannerLagRequest(), v1.GetPlannerLagResponse)

    @watching
    def watch(self, request: v1.WatchRequest | None = None) -> Watch:
        """Events in order, each once, across dropped connections. It starts when the first is asked for."""
        return Watch(request or v1.WatchRequest())

    # Accounts.

    @operation
    def create_account(
        self, name: str, role: v1.Role.ValueType, *, request_id: str = ""
    ) -> RpcSteps[v1.CreateAccountResponse]:
        """Make an account. The response holds its API key, which the market cannot show again."""
        request = v1.CreateAccountRequest(account=v1.Account(name=name, role=role), request_id=request_id)
        return self._write(request, v1.CreateAccountResponse)

    @operation
    def get_account(self, name: str = "") -> RpcSteps[v1.Account]:
        """An account and its balance. By default, the caller's own."""
        return (yield from call(v1.GetAccountRequest(name=name), v1.GetAccountResponse)).account

    @listing
    def list_accounts(self, request: v1.ListAccountsRequest | None = None) -> Pages[v1.Account]:
        """Every account that matches, by name."""
        return Pages(request or v1.ListAccountsRequest(), v1.ListAccountsResponse, lambda page: page.accounts)

    @watching
    def watch_accounts(self, after_revision: int | None = None) -> Watch:
        """As `watch`, but only the events that change an account or have `postings`, which move its money."""
        return Watch(v1.WatchRequest(after_revision=after_revision, topic=v1.TOPIC_ACCOUNTS))

    # Documents, in which a program keeps its own state beside its account's contracts.

    @listing
    def list_documents(self, request: v1.ListDocumentsRequest | None = None) -> Pages[v1.AccountDocument]:
        """Every document that matches, by id."""
        request = request or v1.ListDocumentsRequest()
        return Pages(request, v1.ListDocumentsResponse, lambda page: page.documents)

    @operation
    def put_document(self, document: v1.AccountDocument, *, request_id: str = "") -> RpcSteps[str]:
        """Store a document whose `etag` is the stored one, or empty if it is new. Returns its new etag."""
        request = v1.PutDocumentRequest(
            document_id=document.id,
            etag=document.etag,
            value=document.value,
            due_time=document.due_time if document.HasField("due_time") else None,
            request_id=request_id,
        )
        return (yield from call(request, v1.PutDocumentResponse)).etag

    @operation
    def delete_document(self, document: v1.AccountDocument, *, request_id: str = "") -> RpcSteps[None]:
        """Remove a document, unless it has changed since it was read."""
        request = v1.DeleteDocumentRequest(document_id=document.id, etag=document.etag, request_id=request_id)
        yield from call(request, v1.DeleteDocumentResponse)

    # API keys. Each method acts on the caller's own account, unless the operator names another.

    @operation
    def list_api_keys(self, account: str = "") -> RpcSteps[list[v1.ApiKey]]:
        """The keys that open an account, oldest first."""
        return list((yield from call(v1.ListApiKeysRequest(account=account), v1.ListApiKeysResponse)).keys)

    @operation
    def rotate_api_key(
        self, account: str = "", *, overlap: timedelta | None = None, request_id: str = ""
    ) -> RpcSteps[v1.RotateApiKeyResponse]:
        """Make a key, and end the others after `overlap`, by default an hour. This client keeps its own."""
        request = v1.RotateApiKeyRequest(account=account, request_id=request_id)
        if overlap is not None:
            request.overlap.FromTimedelta(overlap)
        return self._write(request, v1.RotateApiKeyResponse)

    @operation
    def revoke_api_key(
        self, key_id: str, account: str = "", *, request_id: str = ""
    ) -> RpcSteps[list[v1.ApiKey]]:
        """End a key now, and its open streams. Returns the keys that are left."""
        request = v1.RevokeApiKeyRequest(account=account, key_id=key_id, request_id=request_id)
        return list((yield from self._write(request, v1.RevokeApiKeyResponse)).keys)

    # Plans.

    @operation
    def plan(self, request: v1.PlanRequest) -> RpcSteps[v1.PlanResponse]:
        """The best itineraries. The answer reflects every write that this client has made."""
        return self._read_own_writes(request, v1.PlanResponse)

    @operation
    def plan_many(self, requests: Iterable[v1.PlanRequest]) -> RpcSteps[list[v1.PlanOutcome]]:
        """A response or a refusal for each of any number of requests, in order.

        Each batch of 100 has one revision and one work budget, and no batch is older than the one before.
        """
        requests = list(requests)
        revision = max((request.min_revision for request in requests), default=0)
        outcomes: list[v1.PlanOutcome] = []
        for batch in batches(requests, MAX_BATCH_PLANS):
            message = v1.BatchPlanRequest(requests=batch)
            freshest_request(message).min_revision = revision
            answer = yield from self._read_own_writes(message, v1.BatchPlanResponse, freshest_request)
            outcomes += answer.outcomes
            revision = answer.revision
        return outcomes

    @operation
    def get_availability(self, request: v1.PlanRequest) -> RpcSteps[v1.GetAvailabilityResponse]:
        """The most bandwidth to be had for a request that names none. It is as fresh as `plan`."""
        message = v1.GetAvailabilityRequest(request=request)
        return self._read_own_writes(message, v1.GetAvailabilityResponse, lambda message: message.request)

    # Buying.

    @operation
    def book(
        self, wanted: v1.Itinerary | v1.PlanRequest, **terms: Unpack[BookingTerms]
    ) -> RpcSteps[v1.Contract]:
        """Buy a request's cheapest answer, or an itinerary, by default at no more than its price and delay.

        With an itinerary, pass the `request` that it answers, and detours will obey that.
        """
        return (yield from self._write(booking_request(wanted, terms), v1.BookContractResponse)).contract

    @operation
    def hold(
        self,
        wanted: v1.Itinerary | v1.PlanRequest,
        hold_duration: timedelta | None = None,
        **terms: Unpack[BookingTerms],
    ) -> RpcSteps[v1.Contract]:
        """As `book`, but only keep the capacity and the price, by default for as long as the market says."""
        request = booking_request(wanted, terms)
        request.MergeFrom(v1.BookContractRequest(hold=True, hold_duration=to_duration(hold_duration)))
        return (yield from self._write(request, v1.BookContractResponse)).contract

    @operation
    def commit_hold(self, contract_id: str, *, etag: str = "", request_id: str = "") -> RpcSteps[v1.Contract]:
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
    ) -> RpcSteps[v1.Contract]:
        """Keep a hold for this long from now, up to the market's cap. See its `hold_expire_time`."""
        request = v1.ExtendHoldRequest(
            contract_id=contract_id,
            hold_duration=to_duration(hold_duration),
            etag=etag,
            request_id=request_id,
        )
        return (yield from self._write(request, v1.ExtendHoldResponse)).contract

    @operation
    def release_hold(
        self, contract_id: str, *, etag: str = "", request_id: str = ""
    ) -> RpcSteps[v1.ReleaseHoldResponse]:
        """Give up a hold, and get its price back. A contract that is bought is refused."""
        request = v1.ReleaseHoldRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return self._write(request, v1.ReleaseHoldResponse)

    # Contracts.

    @operation
    def get_contract(self, contract_id: str) -> RpcSteps[v1.Contract]:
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
    def modify_contract(self, request: v1.ModifyContractRequest) -> RpcSteps[v1.ModifyContractResponse]:
        """Change bandwidth or period, wholly or not at all. The response says what it cost or refunded."""
        return self._write(copy_of(request), v1.ModifyContractResponse)

    @operation
    def cancel_contract(
        self, contract_id: str, *, etag: str = "", request_id: str = ""
    ) -> RpcSteps[v1.CancelContractResponse]:
        """End a contract early and free its bandwidth. The response says what was refunded."""
        request = v1.CancelContractRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return self._write(request, v1.CancelContractResponse)

    @operation
    def switch_circuit(
        self, contract_id: str, *, on: bool, etag: str = "", request_id: str = ""
    ) -> RpcSteps[v1.Contract]:
        """Switch a circuit off, or on again. It keeps its booking and its price."""
        request = v1.SwitchCircuitRequest(contract_id=contract_id, on=on, etag=etag, request_id=request_id)
        return (yield from self._write(request, v1.SwitchCircuitResponse)).contract

    @operation
    def set_span_reporting(
        self, reports: bool, *, provider: str = "", request_id: str = ""
    ) -> RpcSteps[None]:
        """Say whether a provider reports on its spans. If it does, it is paid only while they are up."""
        request = v1.SetSpanReportingRequest(provider=provider, reports=reports, request_id=request_id)
        yield from self._write(request, v1.SetSpanReportingResponse)

    @operation
    def report_span(
        self,
        grant: v1.Grant,
        *,
        up: bool,
        note: str = "",
        periods: Iterable[v1.Period] = (),
        request_id: str = "",
    ) -> RpcSteps[v1.Contract]:
        """Say that the span of a grant is up, or else that it has failed, and in `note` why.

        With `periods`, say ahead of time that it will fail in those, or with `up` take that back.
        """
        request = v1.ReportSpanRequest(
            contract_id=grant.contract_id,
            span=grant.span,
            bandwidth_kbps=grant.bandwidth_kbps,
            periods=periods,
            request_id=request_id,
        )
        request.span.state, request.span.note = v1.SPAN_STATE_UP if up else v1.SPAN_STATE_FAILED, note
        return (yield from self._write(request, v1.ReportSpanResponse)).contract

    @operation
    def decline_contract(
        self, contract_id: str, reason: str, *, provider: str = "", request_id: str = ""
    ) -> RpcSteps[v1.Contract]:
        """Turn a contract down, as one of its providers. It is rerouted without that provider, or ends."""
        request = v1.DeclineContractRequest(
            contract_id=contract_id, provider=provider, reason=reason, request_id=request_id
        )
        return (yield from self._write(request, v1.DeclineContractResponse)).contract

    @operation
    def quote_modification(self, request: v1.ModifyContractRequest) -> RpcSteps[v1.ModifyContractResponse]:
        """What `modify_contract` would return or raise just now. It changes nothing."""
        return (yield from call(v1.QuoteChangeRequest(modify=request), v1.QuoteChangeResponse)).modify

    @operation
    def quote_cancellation(self, contract_id: str, *, etag: str = "") -> RpcSteps[v1.CancelContractResponse]:
        """What `cancel_contract` would return or raise just now. It changes nothing."""
        request = v1.QuoteChangeRequest(cancel=v1.CancelContractRequest(contract_id=contract_id, etag=etag))
        return (yield from call(request, v1.QuoteChangeResponse)).cancel

    @listing
    def list_contract_changes(
        self, contract_id: str, *, newest_first: bool = False
    ) -> Pages[v1.ContractChange]:
        """A contract's history: each change, with its cause and its money."""
        request = v1.ListContractChangesRequest(contract_id=contract_id, newest_first=newest_first)
        return Pages(request, v1.ListContractChangesResponse, lambda page: page.changes)

    # Money.

    @operation
    def deposit(
        self, account: str, amount_micros: int, *, note: str = "", request_id: str = ""
    ) -> RpcSteps[v1.Transfer]:
        """Record money that an account has paid in. Operator only."""
        request = v1.RecordDepositRequest(
            account=account, amount_micros=amount_micros, note=note, request_id=request_id
        )
        return (yield from self._write(request, v1.RecordDepositResponse)).transfer

    @operation
    def payout(
        self, account: str, amount_micros: int, *, note: str = "", request_id: str = ""
    ) -> RpcSteps[v1.Transfer]:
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

    # Access tokens, and the keys that sign them.

    @listing
    def list_access_tokens(self, contract_id: str, *, spans: bool = False) -> Pages[v1.AccessToken]:
        """A token for each of a contract's grants that has not ended. A provider gets only its own.

        With `spans`, those of a circuit's spans in place of those of its legs.
        """
        request = v1.ListAccessTokensRequest(contract_id=contract_id, spans=spans)
        return Pages(request, v1.ListAccessTokensResponse, lambda page: page.tokens)

    @operation
    def verify_access_token(self, token: str) -> RpcSteps[v1.VerifyAccessTokenResponse]:
        """What a token is worth now. A bad token is a status, not an error."""
        return call(v1.VerifyAccessTokenRequest(token=token), v1.VerifyAccessTokenResponse)

    @operation
    def list_signing_keys(self) -> RpcSteps[list[v1.SigningKey]]:
        """The public keys whose tokens are to be trusted, oldest first."""
        return list((yield from call(v1.ListSigningKeysRequest(), v1.ListSigningKeysResponse)).keys)

    @operation
    def rotate_signing_key(self, *, request_id: str = "") -> RpcSteps[list[v1.SigningKey]]:
        """Sign with a new key from now on. Earlier tokens stay good."""
        request = v1.RotateSigningKeyRequest(request_id=request_id)
        return list((yield from self._write(request, v1.RotateSigningKeyResponse)).keys)

    @operation
    def retire_signing_key(self, key_id: str, *, request_id: str = "") -> RpcSteps[list[v1.SigningKey]]:
        """Stop trusting a key, and every token that it signed."""
        request = v1.RetireSigningKeyRequest(key_id=key_id, request_id=request_id)
        return list((yield from self._write(request, v1.RetireSigningKeyResponse)).keys)

    # Backup and restore.

    @streaming
    def backup(self) -> Stream[v1.BackupMarketResponse]:
        """The whole market at one revision, in parts. `formats.backups.write_backup` keeps them in a file."""
        return Stream(v1.BackupMarketRequest(), v1.BackupMarketResponse)

    @operation
    def restore(self, backup: Iterable[v1.BackupMarketResponse], *, replace: bool = False) -> RpcSteps[int]:
        """Put a backup in the market's place, all at once, and return its revision."""
        parts = iter(backup)
        part = next(parts, v1.BackupMarketResponse())
        start = v1.StartRestoreRequest(store_format=part.store_format, replace=replace)
        restore_id = (yield from call(start, v1.StartRestoreResponse)).restore_id
        count = 0
        for part in parts:
            if part.data:
                stage = v1.StageRestoreRequest(restore_id=restore_id, index=count, data=part.data)
                yield from call(stage, v1.StageRestoreResponse)
                count += 1
        if not part.HasField("position"):
            raise invalid("backup", "lacks its last part. Nothing has changed.")
        finish = v1.FinishRestoreRequest(
            restore_id=restore_id, part_count=count, revision=part.position.revision, replace=replace
        )
        return (yield from call(finish, v1.FinishRestoreResponse)).revision


class Client(SyncTransport, Methods):
    """A blocking client, which threads may share. Use it in `with`, or call `close`."""


class AsyncClient(AsyncTransport, Methods):
    """A client for one asyncio event loop. Use it in `async with`, or await `close`."""
