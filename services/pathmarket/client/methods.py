"""The methods of both clients, each written once. Those on contracts and money are in `trading`.

A method yields its calls and never makes them. On a client it returns the `T` of its `Steps[T]`.
"""

from collections.abc import Iterable
from enum import StrEnum

from google.protobuf.field_mask_pb2 import FieldMask
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from pathmarket import v1
from pathmarket.client.batches import batches, count_from, refuse_repeats
from pathmarket.client.binding import listing, operation, watching
from pathmarket.client.calls import Call, Pages, Steps, Watch, call
from pathmarket.client.session import Session
from pathmarket.model.errors import MarketError
from pathmarket.model.limits import MAX_BATCH_PLANS
from pathmarket.runtime.channels import ROUTE_HEADER, SERVICES

HEALTH_TIMEOUT_S = 3.0


class Health(StrEnum):
    """What a service says of itself."""

    READY = "ready"
    NOT_READY = "not ready"
    UNREACHABLE = "unreachable"


class Methods(Session):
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

    @operation
    def get_backlog(self) -> Steps[v1.GetBacklogResponse]:
        """The work that waits: events for Kafka, overdue timers and repairs."""
        return call(v1.GetBacklogRequest(), v1.GetBacklogResponse)

    @operation
    def get_planner_lag(self) -> Steps[v1.GetPlannerLagResponse]:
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
    ) -> Steps[v1.CreateAccountResponse]:
        """Make an account. The response holds its API key, which the market cannot show again."""
        request = v1.CreateAccountRequest(account=v1.Account(name=name, role=role), request_id=request_id)
        return self._write(request, v1.CreateAccountResponse)

    @operation
    def get_account(self, name: str = "") -> Steps[v1.Account]:
        """An account and its balance. By default, the caller's own."""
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
    def declare_outage(
        self, offer_id: str, outage: v1.Outage | None = None, *, provider: str = "", request_id: str = ""
    ) -> Steps[v1.Outage]:
        """Take an offer out of service, by default from now until it is ended. Repairs follow shortly."""
        request = v1.DeclareOutageRequest(
            provider=provider, offer_id=offer_id, outage=outage, request_id=request_id
        )
        return (yield from self._write(request, v1.DeclareOutageResponse)).outage

    @operation
    def end_outage(
        self, offer_id: str, outage_id: str = "", *, provider: str = "", request_id: str = ""
    ) -> Steps[v1.Offer]:
        """End an outage now, or call it off. By default, every one that is under way."""
        request = v1.EndOutageRequest(
            provider=provider, offer_id=offer_id, outage_id=outage_id, request_id=request_id
        )
        return (yield from self._write(request, v1.EndOutageResponse)).offer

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

    # Plans.

    @operation
    def plan(self, request: v1.PlanRequest) -> Steps[v1.PlanResponse]:
        """The best itineraries. The answer reflects every write that this client has made."""
        return self._read_own_writes(request, v1.PlanResponse)

    @operation
    def plan_many(self, requests: Iterable[v1.PlanRequest]) -> Steps[list[v1.PlanOutcome]]:
        """A response or a refusal for each of any number of requests, in order.

        Each batch of 100 has one revision and one work budget, and no batch is older than the one before.
        """
        requests = list(requests)
        revision = max((request.min_revision for request in requests), default=0)
        outcomes: list[v1.PlanOutcome] = []
        for batch in batches(requests, MAX_BATCH_PLANS):
            asked = v1.BatchPlanRequest(requests=batch)
            _freshest(asked).min_revision = revision
            answer = yield from self._read_own_writes(asked, v1.BatchPlanResponse, _freshest)
            outcomes += answer.outcomes
            revision = answer.revision
        return outcomes

    @operation
    def get_availability(self, request: v1.PlanRequest) -> Steps[v1.GetAvailabilityResponse]:
        """The most bandwidth to be had for a request that names none. It is as fresh as `plan`."""
        asked = v1.GetAvailabilityRequest(request=request)
        return self._read_own_writes(asked, v1.GetAvailabilityResponse, lambda asked: asked.request)


def _freshest(batch: v1.BatchPlanRequest) -> v1.PlanRequest:
    """The request whose `min_revision` counts for the whole batch."""
    return max(batch.requests, key=lambda request: request.min_revision)
