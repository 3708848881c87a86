"""Every method of both clients, each written once. A new RPC needs one method here and nothing else.

A method yields its calls and never makes them. On a client it returns the `T` of its `Steps[T]`.
"""

import uuid
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from pathmarket import v1
from pathmarket.client.batches import batches, count_from, refuse_repeats
from pathmarket.client.binding import listing, operation, watching
from pathmarket.client.calls import Call, Pages, Response, Steps, Watch, call
from pathmarket.client.transports import Transport
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import copy_of
from pathmarket.runtime.channels import ROUTE_HEADER, SERVICES

HEALTH_TIMEOUT_S = 3.0


class Health(StrEnum):
    """What a service says of itself."""

    READY = "ready"
    NOT_READY = "not ready"
    UNREACHABLE = "unreachable"


class Methods(Transport):
    def _write(self, request: Any, response_type: type[Response]) -> Steps[Response]:
        request.request_id = request.request_id or str(uuid.uuid4())
        response: Any = yield from call(request, response_type)
        self._saw_write(response.revision)
        written: Response = response
        return written

    def _read_own_writes(self, request: Any, response_type: type[Response]) -> Steps[Response]:
        own_revision, fresh = self._revision, copy_of(request)
        fresh.min_revision = max(own_revision, request.min_revision)
        try:
            return (yield from call(fresh, response_type))
        except MarketError as error:
            if error.reason != Reason.REVISION_AHEAD or fresh.min_revision == request.min_revision:
                raise
        # The market was restored or replaced. Its head covers whatever this client has written since.
        head = yield from call(v1.GetMarketRequest(), v1.GetMarketResponse)
        self._start_over(own_revision, head.revision)
        fresh.min_revision = max(head.revision, request.min_revision)
        return (yield from call(fresh, response_type))

    # The market.

    @operation
    def health(self) -> Steps[dict[str, Health]]:
        """The health of each service, by its short name. It needs no key."""
        report = {}
        for service, name in SERVICES.items():
            route = ((ROUTE_HEADER, service),)
            try:
                answer = yield Call(
                    HealthCheckRequest(service=name), HealthCheckResponse, route, HEALTH_TIMEOUT_S
                )
            except MarketError:
                report[service] = Health.UNREACHABLE
            else:
                report[service] = Health.READY if answer.status == answer.SERVING else Health.NOT_READY
        return report

    @operation
    def get_market(self) -> Steps[v1.GetMarketResponse]:
        """The market's revision and clock, and the account that this client's key belongs to."""
        return call(v1.GetMarketRequest(), v1.GetMarketResponse)

    @watching
    def watch(self, request: v1.WatchRequest | None = None) -> Watch:
        """Events in order, each once, across dropped connections. It starts when the first is asked for."""
        return Watch(request or v1.WatchRequest())

    # Accounts.

    @operation
    def create_account(
        self, name: str, role: v1.Role.ValueType, *, request_id: str = ""
    ) -> Steps[v1.CreateAccountResponse]:
        """Make an account. The response holds its API key, which the market cannot show again."""
        request = v1.CreateAccountRequest(account=v1.Account(name=name, role=role), request_id=request_id)
        return self._write(request, v1.CreateAccountResponse)

    @operation
    def get_account(self, name: str = "") -> Steps[v1.Account]:
        """By default, the caller's own."""
        return (yield from call(v1.GetAccountRequest(name=name), v1.GetAccountResponse)).account

    @listing
    def list_accounts(self, request: v1.ListAccountsRequest | None = None) -> Pages[v1.Account]:
        """Every account that matches, by name."""
        return Pages(request or v1.ListAccountsRequest(), v1.ListAccountsResponse, lambda page: page.accounts)

    # Offers. A provider may leave `provider` empty to mean itself.

    @operation
    def publish_offer(self, offer: v1.Offer, *, request_id: str = "") -> Steps[v1.Offer]:
        """Put a new or withdrawn offer on sale."""
        request = v1.PublishOfferRequest(offer=offer, request_id=request_id)
        return (yield from self._write(request, v1.PublishOfferResponse)).offer

    @operation
    def publish_offers(
        self, offers: Iterable[v1.Offer], replace_existing: bool = False, *, validate_only: bool = False
    ) -> Steps[v1.BatchPublishOffersResponse]:
        """Publish any number of offers, and return one outcome for each.

        Each batch is all or nothing. After an error, `metadata["published"]` counts the offers before it.
        """
        offers = list(offers)
        refuse_repeats(offers)
        total = v1.BatchPublishOffersResponse()
        for batch in batches(offers):
            request = v1.BatchPublishOffersRequest(
                offers=batch, replace_existing=replace_existing, validate_only=validate_only
            )
            try:
                total.MergeFrom((yield from self._write(request, v1.BatchPublishOffersResponse)))
            except MarketError as error:
                count_from(error, len(total.outcomes))
                error.metadata["published"] = str(0 if validate_only else len(total.outcomes))
                raise
        return total

    @operation
    def update_offer(
        self, offer: v1.Offer, fields: Iterable[str] | None = None, *, request_id: str = ""
    ) -> Steps[v1.Offer]:
        """Change the named fields, or else those that are set. An etag in `offer` must be current."""
        paths = [fields] if isinstance(fields, str) else fields
        mask = None if paths is None else FieldMask(paths=paths)
        request = v1.UpdateOfferRequest(offer=offer, update_mask=mask, request_id=request_id)
        return (yield from self._write(request, v1.UpdateOfferResponse)).offer

    @operation
    def withdraw_offer(
        self, offer_id: str, *, provider: str = "", etag: str = "", request_id: str = ""
    ) -> Steps[v1.Offer]:
        """Stop sales. What is sold runs to its end."""
        request = v1.WithdrawOfferRequest(
            provider=provider, offer_id=offer_id, etag=etag, request_id=request_id
        )
        return (yield from self._write(request, v1.WithdrawOfferResponse)).offer

    @operation
    def get_offer(self, offer_id: str, *, provider: str = "") -> Steps[v1.Offer]:
        """One offer, withdrawn or not."""
        request = v1.GetOfferRequest(provider=provider, offer_id=offer_id)
        return (yield from call(request, v1.GetOfferResponse)).offer

    @operation
    def get_calendars(self, offer_id: str, *, provider: str = "") -> Steps[list[v1.Calendar]]:
        """What is reserved on an offer: forward, and then in reverse if it is bidirectional."""
        request = v1.GetOfferRequest(provider=provider, offer_id=offer_id, include_calendars=True)
        return list((yield from call(request, v1.GetOfferResponse)).calendars)

    @listing
    def list_offers(self, request: v1.ListOffersRequest | None = None) -> Pages[v1.Offer]:
        """Every offer that matches, by provider and then id."""
        return Pages(request or v1.ListOffersRequest(), v1.ListOffersResponse, lambda page: page.offers)

    # Plans and contracts.

    @operation
    def plan(self, request: v1.PlanRequest) -> Steps[v1.PlanResponse]:
        """The best itineraries. The answer reflects every write that this client has made."""
        return self._read_own_writes(request, v1.PlanResponse)

    @operation
    def book(
        self,
        itinerary: v1.Itinerary,
        *,
        max_price_micros: int | None = None,
        max_delay_us: int | None = None,
        customer: str = "",
        request_id: str = "",
    ) -> Steps[v1.Contract]:
        """Buy an itinerary, by default at no more than its own price and delay."""
        request = v1.BookContractRequest(
            itinerary=itinerary,
            max_price_micros=itinerary.price_micros if max_price_micros is None else max_price_micros,
            max_delay_us=itinerary.delay_us if max_delay_us is None else max_delay_us,
            customer=customer,
            request_id=request_id,
        )
        return (yield from self._write(request, v1.BookContractResponse)).contract

    @operation
    def get_contract(self, contract_id: str) -> Steps[v1.Contract]:
        """One contract, as the caller may see it."""
        request = v1.GetContractRequest(contract_id=contract_id)
        return (yield from call(request, v1.GetContractResponse)).contract

    @listing
    def list_contracts(self, request: v1.ListContractsRequest | None = None) -> Pages[v1.Contract]:
        """Every contract that matches and in which the caller has a part, oldest first."""
        return Pages(
            request or v1.ListContractsRequest(), v1.ListContractsResponse, lambda page: page.contracts
        )

    @operation
    def cancel_contract(
        self, contract_id: str, *, etag: str = "", request_id: str = ""
    ) -> Steps[v1.Contract]:
        """End a contract early and free its bandwidth."""
        request = v1.CancelContractRequest(contract_id=contract_id, etag=etag, request_id=request_id)
        return (yield from self._write(request, v1.CancelContractResponse)).contract
