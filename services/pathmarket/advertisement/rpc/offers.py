"""The RPCs that publish, change and withdraw offers of any kind. Each reads, applies a rule, and commits."""

from collections.abc import Collection, Sequence

from pathmarket import v1
from pathmarket.advertisement.rules import networks, offers
from pathmarket.advertisement.rules.rate_cards import notices_of, settle_card, without_guide_price
from pathmarket.advertisement.rules.references import Change, References
from pathmarket.advertisement.rules.resale import check_resold
from pathmarket.model import limits
from pathmarket.model.accounts import find_account, rely_on_account
from pathmarket.model.errors import invalid
from pathmarket.model.fields import clean_name, fold
from pathmarket.model.messages import check_etag
from pathmarket.model.offers import (
    PORT,
    Kind,
    check_kind,
    clean_offer,
    describe_offer,
    key_of,
    offer_not_found,
    offer_ref,
)
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.writes import write_once
from pathmarket.runtime.store_client import StoreClient

SELLERS = (v1.ROLE_PROVIDER, v1.ROLE_OPERATOR)


class OfferServicer:
    def __init__(self, store: StoreClient) -> None:
        self._store = store

    @allow(*SELLERS)
    async def publish_offer(
        self, request: v1.PublishOfferRequest, call: CallContext
    ) -> v1.PublishOfferResponse:
        async def decide() -> tuple[v1.CommitRequest, v1.PublishOfferResponse]:
            commit, done = await self._publish(
                [request.offer], ["offer."], call, replace=False, cleared=offers.cleared_terms(request)
            )
            offer = commit.offer_writes[0].event.offer
            return commit, v1.PublishOfferResponse(offer=offer, notices=done.notices)

        return await write_once(self._store, call, request, v1.PublishOfferResponse, decide)

    @allow(*SELLERS)
    async def batch_publish_offers(
        self, request: v1.BatchPublishOffersRequest, call: CallContext
    ) -> v1.BatchPublishOffersResponse:
        count = len(request.offers)
        if count > limits.MAX_BATCH_OFFERS:
            raise invalid("offers", f"has {count:,} entries, and the limit is {limits.MAX_BATCH_OFFERS:,}.")
        if sum(offer.ByteSize() for offer in request.offers) > limits.MAX_BATCH_BYTES:
            raise invalid("offers", f"must take at most {limits.MAX_BATCH_BYTES:,} bytes together.")
        paths = [f"offers[{index}]." for index in range(count)]

        async def decide() -> tuple[v1.CommitRequest, v1.BatchPublishOffersResponse]:
            commit, response = await self._publish(
                request.offers,
                paths,
                call,
                replace=request.replace_existing,
                cleared=offers.cleared_terms(request),
            )
            commit.validate_only = request.validate_only
            return commit, response

        return await write_once(self._store, call, request, v1.BatchPublishOffersResponse, decide)

    @allow(*SELLERS)
    async def update_offer(self, request: v1.UpdateOfferRequest, call: CallContext) -> v1.UpdateOfferResponse:
        given = request.offer
        provider = call.provider_named(given.provider, "offer.provider")
        offer_id = clean_name(given.id, "offer.id")

        async def decide() -> tuple[v1.CommitRequest, v1.UpdateOfferResponse]:
            found = await self._read(provider, offer_id, check_kind(given.kind, "offer.kind"), given.etag)
            commit, stored = v1.CommitRequest(), found.offers[0]
            offer = offers.update(commit, request, stored, found.store_time.seconds)
            check_resold(commit, "offer.", offer, stored, {key_of(one): one for one in found.offers})
            await self._check_references(commit, [Change("offer.", offer, stored)], call)
            offer = commit.offer_writes[0].event.offer if commit.offer_writes else offer
            return commit, v1.UpdateOfferResponse(offer=offer, notices=notices_of([offer]))

        return await write_once(self._store, call, request, v1.UpdateOfferResponse, decide)

    @allow(*SELLERS)
    async def withdraw_offer(
        self, request: v1.WithdrawOfferRequest, call: CallContext
    ) -> v1.WithdrawOfferResponse:
        provider = call.provider_named(request.provider, "provider")
        offer_id = clean_name(request.offer_id, "offer_id")

        async def decide() -> tuple[v1.CommitRequest, v1.WithdrawOfferResponse]:
            found = await self._read(provider, offer_id, check_kind(request.kind, "kind"), request.etag)
            commit = v1.CommitRequest()
            offer = offers.withdraw(commit, found.offers[0], found.store_time.seconds)
            return commit, v1.WithdrawOfferResponse(offer=offer)

        return await write_once(self._store, call, request, v1.WithdrawOfferResponse, decide)

    async def _read(self, provider: str, offer_id: str, kind: Kind, etag: str) -> v1.ReadResponse:
        """The offer, and after it the pools on which it draws."""
        found = await self._store.read(
            v1.ReadRequest(offers=[v1.OfferRef(provider=provider, offer_id=offer_id, kind=kind)])
        )
        if not found.offers:
            raise offer_not_found(provider, offer_id, kind)
        check_etag(etag, found.offers[0].etag, "offer")
        offers.check_not_resale_pool(found.offers[0])
        return found

    async def _publish(
        self,
        given: Sequence[v1.Offer],
        paths: Sequence[str],
        call: CallContext,
        *,
        replace: bool,
        cleared: Collection[str],
    ) -> tuple[v1.CommitRequest, v1.BatchPublishOffersResponse]:
        cleaned: dict[str, v1.Offer] = {}
        # Each provider, and the field that first names it.
        providers: dict[str, str] = {}
        read = v1.ReadRequest()
        for raw, path in zip(given, paths, strict=True):
            provider = call.provider_named(raw.provider, path + "provider")
            offer = clean_offer(without_guide_price(raw), path, provider=provider)
            if cleaned.setdefault(key_of(offer), offer) is not offer:
                raise invalid(
                    path + "id",
                    f"the {describe_offer(offer.provider, offer.id, offer.kind)} is in the batch twice.",
                )
            providers.setdefault(offer.provider, path + "provider")
            read.offers.append(offer_ref(offer))
        read.account_names.extend({fold(name) for name in providers})
        found = await self._store.read(read)

        accounts = {
            name: find_account(found.accounts, name, field, v1.ROLE_PROVIDER)
            for name, field in providers.items()
        }
        stored = {key_of(offer): offer for offer in found.offers}
        commit, outcomes, now_s = v1.CommitRequest(), [], found.store_time.seconds
        for account in found.accounts:
            rely_on_account(commit, account)
        changes = []
        for raw, path, (key, offer) in zip(given, paths, cleaned.items(), strict=True):
            offer.provider, before = accounts[offer.provider].name, stored.get(key)
            price = raw.price_micros_per_gbps_hour or None
            settle_card(offer, price, before, path, remove="rate_card" in cleared)
            outcomes.append(offers.publish(commit, offer, before, now_s, replace=replace, cleared=cleared))
            check_resold(commit, path, offer, before, stored)
            if offer.kind or offer.pools or offer.buyers:
                changes.append(Change(path, offer, before))
        await self._check_references(commit, changes, call)
        return commit, v1.BatchPublishOffersResponse(outcomes=outcomes, notices=notices_of(cleaned.values()))

    async def _check_references(
        self, commit: v1.CommitRequest, changes: Sequence[Change], call: CallContext
    ) -> None:
        references = References(commit, changes)
        if read := references.to_read():
            references.check(await self._store.read(read))
        if networks.needs_all_ports(changes):
            lock = await self._store.read(v1.ReadRequest(document_names=[networks.LOCK]))
            by_operator = call.account.role == v1.ROLE_OPERATOR
            networks.settle_networks(commit, lock, await self._all_ports(), by_operator=by_operator)

    async def _all_ports(self) -> list[v1.Offer]:
        request = v1.ListOffersRequest(kind=PORT, show_withdrawn=True, page_size=limits.MAX_PAGE_SIZE)
        ports: list[v1.Offer] = []
        while True:
            page = await self._store.list_offers(request)
            ports += page.offers
            if not page.next_page_token:
                return ports
            request.page_token = page.next_page_token
