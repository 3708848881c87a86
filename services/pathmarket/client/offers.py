"""The methods that sell: offers and their outages. clients.py explains how a method is defined."""

import uuid
from collections.abc import Iterable

from google.protobuf.field_mask_pb2 import FieldMask

from pathmarket import v1
from pathmarket.client.calls import Pages, RpcSteps, call
from pathmarket.client.decorators import listing, operation
from pathmarket.client.requests import batches, part_request_id, refuse_duplicates, renumber_refusal
from pathmarket.client.transports import Transport
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import LINK, Kind


def _check_market_keeps_terms(offers: Iterable[v1.Offer]) -> RpcSteps[None]:
    """A market of the first release would drop the terms that it does not know, and sell without them."""
    if offer := next((offer for offer in offers if offer.buyers or offer.rate_card), None):
        market = yield from call(v1.GetMarketRequest(), v1.GetMarketResponse)
        if market.store_format:
            return
        if offer.buyers:
            raise invalid("buyers", "this market's release has no private offers, and would show it to all.")
        raise invalid("rate_card", "this market's release has no rate cards, and would sell it without one.")


class OfferMethods(Transport):
    """A provider may leave `provider` empty to mean itself. `kind` names a pool or a port."""

    @operation
    def publish_offer(
        self,
        offer: v1.Offer,
        *,
        leave_pools: bool = False,
        make_public: bool = False,
        remove_rate_card: bool = False,
        request_id: str = "",
    ) -> RpcSteps[v1.Offer]:
        """Put a new or withdrawn offer on sale. The flags are as in `publish_offers`."""
        yield from _check_market_keeps_terms([offer])
        request = v1.PublishOfferRequest(
            offer=offer,
            leave_pools=leave_pools,
            make_public=make_public,
            remove_rate_card=remove_rate_card,
            request_id=request_id,
        )
        return (yield from self._write(request, v1.PublishOfferResponse)).offer

    @operation
    def publish_offers(
        self,
        offers: Iterable[v1.Offer],
        replace_existing: bool = False,
        *,
        validate_only: bool = False,
        leave_pools: bool = False,
        make_public: bool = False,
        remove_rate_card: bool = False,
        request_id: str = "",
    ) -> RpcSteps[v1.BatchPublishOffersResponse]:
        """Publish any number of offers, and return one outcome for each.

        Each batch is all or nothing. After an error, `metadata["published"]` counts the offers before it.
        A stored link that is given with no `pools` keeps those that it has, unless `leave_pools` is set.
        Likewise it keeps its `buyers`, unless `make_public` is set, and its `rate_card`, unless
        `remove_rate_card` is. The response's `notices` name the rows that no request can reach.
        """
        offers = list(offers)
        refuse_duplicates(offers)
        yield from _check_market_keeps_terms(offers)
        total = v1.BatchPublishOffersResponse()
        request_id = request_id or str(uuid.uuid4())
        for number, batch in enumerate(batches(offers)):
            request = v1.BatchPublishOffersRequest(
                offers=batch,
                replace_existing=replace_existing,
                validate_only=validate_only,
                leave_pools=leave_pools,
                make_public=make_public,
                remove_rate_card=remove_rate_card,
                request_id=part_request_id(request_id, number),
            )
            try:
                total.MergeFrom((yield from self._write(request, v1.BatchPublishOffersResponse)))
            except MarketError as error:
                renumber_refusal(error, len(total.outcomes))
                error.metadata["published"] = str(0 if validate_only else len(total.outcomes))
                if "request_id" in error.metadata:
                    error.metadata["request_id"] = request_id
                raise
        return total

    @operation
    def resell_contract(self, request: v1.ResellContractRequest) -> RpcSteps[v1.Offer]:
        """Put a reseller's contract on sale, as an offer between its ends."""
        return (yield from self._write(copy_of(request), v1.ResellContractResponse)).offer

    @operation
    def update_offer(
        self, offer: v1.Offer, fields: Iterable[str] | None = None, *, request_id: str = ""
    ) -> RpcSteps[v1.Offer]:
        """Change the named fields, or else those that are set. An etag in `offer` must be current."""
        yield from _check_market_keeps_terms([offer])
        paths = [fields] if isinstance(fields, str) else fields
        mask = None if paths is None else FieldMask(paths=paths)
        request = v1.UpdateOfferRequest(offer=offer, update_mask=mask, request_id=request_id)
        return (yield from self._write(request, v1.UpdateOfferResponse)).offer

    @operation
    def withdraw_offer(
        self, offer_id: str, *, provider: str = "", kind: Kind = LINK, etag: str = "", request_id: str = ""
    ) -> RpcSteps[v1.Offer]:
        """Stop sales. What is sold runs to its end."""
        request = v1.WithdrawOfferRequest(
            provider=provider, offer_id=offer_id, kind=kind, etag=etag, request_id=request_id
        )
        return (yield from self._write(request, v1.WithdrawOfferResponse)).offer

    @operation
    def declare_outage(
        self,
        offer_id: str,
        outage: v1.Outage | None = None,
        *,
        provider: str = "",
        kind: Kind = LINK,
        request_id: str = "",
    ) -> RpcSteps[v1.Outage]:
        """Take an offer out of service, by default from now until it is ended. Repairs follow shortly."""
        request = v1.DeclareOutageRequest(
            provider=provider, offer_id=offer_id, kind=kind, outage=outage, request_id=request_id
        )
        return (yield from self._write(request, v1.DeclareOutageResponse)).outage

    @operation
    def end_outage(
        self,
        offer_id: str,
        outage_id: str = "",
        *,
        provider: str = "",
        kind: Kind = LINK,
        request_id: str = "",
    ) -> RpcSteps[v1.Offer]:
        """End an outage now, or call it off. By default, every one that is under way."""
        request = v1.EndOutageRequest(
            provider=provider, offer_id=offer_id, kind=kind, outage_id=outage_id, request_id=request_id
        )
        return (yield from self._write(request, v1.EndOutageResponse)).offer

    @operation
    def declare_maintenance(
        self, selection: v1.OfferSelection, outage: v1.Outage | None = None, *, request_id: str = ""
    ) -> RpcSteps[v1.DeclareMaintenanceResponse]:
        """Declare one outage on many offers, a node or a risk group. Each contract gets one repair."""
        request = v1.DeclareMaintenanceRequest(selection=selection, outage=outage, request_id=request_id)
        return self._write(request, v1.DeclareMaintenanceResponse)

    @operation
    def preview_maintenance(
        self, selection: v1.OfferSelection, outage: v1.Outage | None = None
    ) -> RpcSteps[v1.PreviewMaintenanceResponse]:
        """The offers and the contracts that `declare_maintenance` would hit. It changes nothing."""
        request = v1.PreviewMaintenanceRequest(selection=selection, outage=outage)
        return call(request, v1.PreviewMaintenanceResponse)

    @operation
    def end_maintenance(
        self, outage_id: str = "", selection: v1.OfferSelection | None = None, *, request_id: str = ""
    ) -> RpcSteps[v1.EndMaintenanceResponse]:
        """End or call off an outage, by default wherever it is. With no id, the selection's under way."""
        request = v1.EndMaintenanceRequest(selection=selection, outage_id=outage_id, request_id=request_id)
        return self._write(request, v1.EndMaintenanceResponse)

    @operation
    def get_offer(
        self, offer_id: str, *, provider: str = "", kind: Kind = LINK, contract_id: str = ""
    ) -> RpcSteps[v1.Offer]:
        """One offer, withdrawn or not. Your contract on it shows its outages even once it is not for you."""
        request = v1.GetOfferRequest(provider=provider, offer_id=offer_id, kind=kind, contract_id=contract_id)
        return (yield from call(request, v1.GetOfferResponse)).offer

    @operation
    def get_calendars(
        self, offer_id: str, *, provider: str = "", kind: Kind = LINK
    ) -> RpcSteps[list[v1.Calendar]]:
        """What is reserved on an offer: forward, and then in reverse if it is bidirectional."""
        request = v1.GetOfferRequest(provider=provider, offer_id=offer_id, kind=kind, include_calendars=True)
        return list((yield from call(request, v1.GetOfferResponse)).calendars)

    @listing
    def list_offers(self, request: v1.ListOffersRequest | None = None) -> Pages[v1.Offer]:
        """Every offer that matches, by provider and then id."""
        return Pages(request or v1.ListOffersRequest(), v1.ListOffersResponse, lambda page: page.offers)
