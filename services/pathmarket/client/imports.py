"""Importing offers: compare them with the market, validate the changes, and only then write them."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain, count, islice
from typing import NamedTuple, TypeVar

from pathmarket import v1
from pathmarket.client.aliases import alias_warnings
from pathmarket.client.clients import Client
from pathmarket.client.comparison import Differences, HasColumn, Indexes, by_provider, compare
from pathmarket.client.requests import batches, part_request_id
from pathmarket.model.accounts import BUYERS, ESCROW, OUTSIDE, SERVICE_ACCOUNT, find_account
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_BATCH_OFFERS, MAX_PAGE_SIZE, MAX_POOLS
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import (
    KIND_NAMES,
    LINK,
    POOL,
    PORT,
    is_route_pool,
    key_of,
    offer_key,
    pool_keys,
)
from pathmarket.model.urns import awaits_provider, network_of

BATCHES_IN_FLIGHT = 3
WITHDRAWALS_IN_FLIGHT = 16
# Finding each refusal costs one call.
MAX_REFUSALS = 50
_CUSTOMERS_FIELD = re.compile(r"offers\[([0-9]+)\]\.(port\.customers|buyers)")
_SOLD_ROUTE = (
    "A route with a column for customers needs a pool, and an offer that is sold cannot join one. Remove "
    "the column, put any customers' rows in a file of their own, and divide the capacity between the files."
)
_KINDS = {name: kind for kind, name in KIND_NAMES.items()}

Work = TypeVar("Work")
Result = TypeVar("Result")
OnProgress = Callable[[int], None]


class ImportRefusal(NamedTuple):
    """Why the market refuses a field of `offers[position]`, or with no position a provider."""

    position: int | None
    field: str
    problem: str
    error: MarketError


class OfferImport:
    """One import of a list of offers. `sync` withdraws only the kinds that a provider has in the list.

    Call `compare` and `validate`. If there are no `refusals`, create the `missing_providers`, and then call
    `publish` and `withdraw`.

    With a `request_id`, even unchanged offers are sent. A repeat then has the very same batches, whatever
    the market holds by then, and so gets the first outcomes and overwrites no later change.
    """

    def __init__(
        self,
        client: Client,
        offers: Sequence[v1.Offer],
        also_provider: str | None = None,
        *,
        request_id: str = "",
        has_column: HasColumn = lambda index, term: True,
    ) -> None:
        self._client = client
        self._request_id = request_id
        self._has_column = has_column
        self.offers = list(offers)
        # An empty cell takes a link off its pools. A link with no such cell gets its own from `compare`.
        self._leave_pools = any(has_column(index, "pools") for index in range(len(offers)))
        # Likewise it makes a private link public.
        self._make_public = any(has_column(index, "buyers") for index in range(len(offers)))
        self._remove_cards = any(has_column(index, "rate_card") for index in range(len(offers)))
        self._providers = by_provider(offers)
        # A file of pools or ports alone says nothing about links.
        if also_provider and (not offers or any(offer.kind == LINK for offer in offers)):
            named = (name for name in self._providers if fold(name) == fold(also_provider))
            self._providers.setdefault(next(named, also_provider), {}).setdefault(LINK, {})
        # The providers that exist, and for which the caller may act.
        self._known: dict[str, Indexes] = {}
        self.differences = Differences([])
        self.missing_providers: list[str] = []
        self.refusals: list[ImportRefusal] = []
        self.written = 0
        self.revision = 0

    def compare(self, sync: bool, progress: OnProgress) -> None:
        head = self._client.get_market()
        self.revision = head.revision
        self._known = {name: ids for name, ids in self._providers.items() if self._check_provider(name)}
        self.differences = compare(
            self._client,
            self.offers,
            self._known,
            find_absent=sync,
            has_column=self._has_column,
            progress=progress,
        )
        self.differences.now_s = head.store_time.seconds
        if any(offer.kind == PORT and awaits_provider(offer) for offer in self.offers):
            request = v1.ListOffersRequest(kind=PORT, show_withdrawn=True, page_size=MAX_PAGE_SIZE)
            self.differences.alias_warnings = alias_warnings(self.offers, self._client.list_offers(request))

    def _check_provider(self, provider: str) -> bool:
        """Whether the provider exists and the caller may act for it, found by validating a trial offer."""
        first = min((at for ids in self._providers[provider].values() for at in ids.values()), default=None)
        trial = v1.Offer(id="trial", provider=provider, source="a", destination="b", bandwidth_kbps=1)
        try:
            if fold(provider) in (SERVICE_ACCOUNT.name, ESCROW, OUTSIDE):
                raise invalid("provider", f"{quote(provider)} is a name that the market keeps for itself.")
            self._client.publish_offers([trial], replace_existing=True, validate_only=True)
        except MarketError as error:
            field = error.metadata.get("field", "")
            if error.reason == Reason.BREAKS_CONTRACT:
                return True
            if field.rpartition(".")[2] != "provider":
                raise
            if error.reason == Reason.ACCOUNT_NOT_FOUND and first is not None:
                self.missing_providers.append(provider)
            else:
                problem = error.metadata.get("problem", error.message)
                self.refusals.append(ImportRefusal(first, "provider", problem, error))
            return False
        return True

    def validate(self, progress: OnProgress) -> None:
        """The market is asked only about an offer that overwrites another, names customers, or has a URN."""
        self.refusals += islice(
            chain(self._conflicts(), self._missing_pools(), self._missing_customers()), MAX_REFUSALS
        )
        refused = {refusal.position for refusal in self.refusals}
        limited = (
            at
            for ids in self._known.values()
            for at in _indexes(ids)
            if self.offers[at].buyers or self.offers[at].port.customers or _has_urn(self.offers[at])
        )
        offers = [self.offers[index] for index in sorted({*self.differences.replaced, *limited} - refused)]
        # A batch must have room for the pools that its links need and the market lacks.
        new_pools = {
            key_of(offer): offer
            for offer, outcome in zip(self.offers, self.differences.outcomes, strict=True)
            if offer.kind == POOL and outcome == v1.PUBLISH_OUTCOME_ADDED
        }
        parts = batches(offers, MAX_BATCH_OFFERS // (MAX_POOLS + 1) if new_pools else None)
        done = 0
        for batch, refusals in _in_flight(partial(self._validate_batch, new_pools), parts, BATCHES_IN_FLIGHT):
            self.refusals += refusals
            done += len(batch)
            progress(done)
            if len(self.refusals) >= MAX_REFUSALS:
                break
        self.refusals.sort(key=lambda refusal: refusal.position or 0)

    def _conflicts(self) -> Iterator[ImportRefusal]:
        """The offers that cannot keep a stored term for which the file has no column."""
        for index, error in self.differences.conflicts.items():
            field, problem = "", f"cannot keep what the market has for it: {error.message}"
            if index in self.differences.kept_cards:
                problem += " --prices pro-rata removes the rate card."
            yield ImportRefusal(index, field, problem, error)

    def _missing_pools(self) -> Iterator[ImportRefusal]:
        """The links that name a pool which will not be on sale after the import."""
        on_sale = {key_of(offer) for offer in self.offers if offer.kind == POOL}
        leaving = {key_of(offer) for offer in self.differences.absent}
        looked_up = set(map(fold, self.missing_providers))
        for index, offer in enumerate(self.offers):
            for use in offer.pools:
                key = offer_key(offer.provider, use.pool_id, POOL)
                if key not in on_sale and fold(offer.provider) not in looked_up:
                    looked_up.add(fold(offer.provider))
                    request = v1.ListOffersRequest(
                        provider=offer.provider, kind=POOL, page_size=MAX_PAGE_SIZE
                    )
                    on_sale.update(map(key_of, self._client.list_offers(request)))
                if key in leaving:
                    problem = "which --sync would withdraw. Add it to the file, or take the link off it."
                elif key not in on_sale and self.differences.outcomes[index] != v1.PUBLISH_OUTCOME_UNCHANGED:
                    problem = "which is neither in the file nor on sale. Add it, or mend the name."
                else:
                    continue
                problem = f"the link draws on the pool {quote(use.pool_id)}, {problem}"
                yield ImportRefusal(index, "pools", problem, invalid("pools", problem))

    def _missing_customers(self) -> Iterator[ImportRefusal]:
        """Unknown buyers and customers of providers yet to be made, which the market cannot check."""
        checked: set[str] = set()
        for provider in self.missing_providers:
            for index in _indexes(self._providers[provider]):
                offer = self.offers[index]
                field = "port.customers" if offer.kind else "buyers"
                for name in sorted({*offer.buyers, *offer.port.customers} - checked):
                    checked.add(name)
                    try:
                        find_account([self._client.get_account(name)], name, field, *BUYERS)
                    except MarketError as error:
                        if error.reason != Reason.ACCOUNT_NOT_FOUND and "field" not in error.metadata:
                            raise
                        problem = error.metadata.get("problem", error.message)
                        yield ImportRefusal(index, field, problem, error)

    def _validate_batch(
        self, new_pools: Mapping[str, v1.Offer], batch: Sequence[v1.Offer]
    ) -> list[ImportRefusal]:
        left = {key: new_pools[key] for offer in batch for key in pool_keys(offer) if key in new_pools}
        left |= {key_of(offer): offer for offer in batch}
        refusals: list[ImportRefusal] = []
        while len(refusals) < MAX_REFUSALS:
            try:
                self._client.publish_offers(
                    left.values(),
                    replace_existing=True,
                    leave_pools=self._leave_pools,
                    make_public=self._make_public,
                    remove_rate_card=self._remove_cards,
                    validate_only=True,
                )
                break
            except MarketError as error:
                field = error.metadata.get("field", "")
                if error.reason == Reason.BREAKS_CONTRACT:
                    kind = _KINDS[error.metadata.get("kind", KIND_NAMES[LINK])]
                    offer = left.pop(offer_key(error.metadata["provider"], error.metadata["offer_id"], kind))
                elif placed := _CUSTOMERS_FIELD.fullmatch(field):
                    offer, field = left.pop(list(left)[int(placed[1])]), placed[2]
                else:
                    raise
                kinds = next(
                    ids for name, ids in self._providers.items() if fold(name) == fold(offer.provider)
                )
                problem = error.metadata.get("problem", error.message)
                if field.endswith("pools") and any(is_route_pool(use.pool_id) for use in offer.pools):
                    field, problem = "buyers", f"{problem} {_SOLD_ROUTE}"
                refusals.append(ImportRefusal(kinds[offer.kind][offer.id], field, problem, error))
        return refusals

    def to_publish(self) -> list[int]:
        """The indexes of the offers to send, with the pools first, since links name them."""
        outcomes = enumerate(self.differences.outcomes)
        indexes = (
            at for at, outcome in outcomes if self._request_id or outcome != v1.PUBLISH_OUTCOME_UNCHANGED
        )
        return sorted(indexes, key=lambda at: self.offers[at].kind != POOL)

    def partial_failure_message(self) -> str:
        """What to tell people when `publish` or `withdraw` has failed."""
        total = len(self.to_publish()) + len(self.differences.absent)
        return f"The import stopped after {self.written:,} of {total:,} offers. It is safe to run again."

    def publish(self, progress: OnProgress) -> None:
        def send(numbered: tuple[int, Sequence[v1.Offer]]) -> v1.BatchPublishOffersResponse:
            number, batch = numbered
            request_id = part_request_id(self._request_id, number)
            return self._client.publish_offers(
                batch,
                replace_existing=True,
                leave_pools=self._leave_pools,
                make_public=self._make_public,
                remove_rate_card=self._remove_cards,
                request_id=request_id,
            )

        indexes = self.to_publish()
        offers = [self.offers[index] for index in indexes]
        pools = sum(offer.kind == POOL for offer in offers)
        # If the id was used for another file, no later batch may go in before that is known.
        most = 1 if self._request_id else BATCHES_IN_FLIGHT
        numbers = count()
        # Batches in flight may overtake each other, so the pools are all in before a link is sent.
        for stage in offers[:pools], offers[pools:]:
            for (_, batch), done in _in_flight(send, ((next(numbers), one) for one in batches(stage)), most):
                if self._request_id:
                    sent = indexes[self.written : self.written + len(batch)]
                    for index, outcome in zip(sent, done.outcomes, strict=True):
                        self.differences.outcomes[index] = outcome
                self.written += len(batch)
                self.revision = max(self.revision, done.revision)
                progress(self.written)

    def withdraw(self, progress: OnProgress) -> None:
        """Withdraw the absent offers. Call it last, so that their replacements are on sale first."""

        def send(offer: v1.Offer) -> v1.Offer:
            request_id = part_request_id(self._request_id, key_of(offer))
            return self._client.withdraw_offer(
                offer.id, provider=offer.provider, kind=offer.kind, request_id=request_id
            )

        published = self.written
        # A pool goes after the links on it.
        for kind in LINK, PORT, POOL:
            absent = [offer for offer in self.differences.absent if offer.kind == kind]
            for offer, stored in _in_flight(send, absent, WITHDRAWALS_IN_FLIGHT):
                offer.CopyFrom(stored)
                self.written += 1
                progress(self.written - published)
        if self.differences.absent:
            self.revision = self._client.get_market().revision


def _has_urn(offer: v1.Offer) -> bool:
    return offer.kind == PORT and bool(network_of(offer.id))


def _indexes(ids: Indexes) -> Iterator[int]:
    return chain.from_iterable(of_kind.values() for of_kind in ids.values())


def untouched_offers(
    client: Client, offers: Sequence[v1.Offer], provider: str | None, *, sync: bool
) -> Iterator[v1.Offer]:
    """The offers that this import leaves alone. Nodes join only these, so that a rerun is the same."""
    keys = {key_of(offer) for offer in offers}
    linked = {fold(offer.provider) for offer in offers if offer.kind == LINK}
    synced = {fold(provider or ""), *linked} if sync and (linked or not offers) else set()
    for offer in client.list_offers():
        if fold(offer.provider) not in synced and key_of(offer) not in keys:
            yield offer


def exported_offers(client: Client, filters: v1.ListOffersRequest) -> Iterator[v1.Offer]:
    """The links that match, and the pools and ports of the same providers.

    A filter on anything but the provider picks links, and then only the pools of those come with them.
    """
    whole = v1.ListOffersRequest(
        provider=filters.provider, show_withdrawn=filters.show_withdrawn, page_size=filters.page_size
    )
    picks_links, named = filters != whole, set[str]()
    for link in client.list_offers(filters):
        named.update(pool_keys(link))
        yield link
    for kind in [POOL] if picks_links else [POOL, PORT]:
        whole.kind = kind
        for offer in client.list_offers(copy_of(whole)):
            # A market of the first release ignores the kind, and lists its links again.
            if offer.kind == kind and (not picks_links or key_of(offer) in named):
                yield offer


def _in_flight(
    send: Callable[[Work], Result], jobs: Iterable[Work], most: int
) -> Iterator[tuple[Work, Result]]:
    """Several calls travel at once, so that the services and Redis work at the same time.

    After a failure nothing more is sent, and it is raised once the calls under way have been reported.
    """
    waiting = iter(jobs)
    sent: deque[tuple[Work, Future[Result]]] = deque()
    failure: MarketError | None = None
    with ThreadPoolExecutor(most) as threads:
        while True:
            room = 0 if failure else most - len(sent)
            sent.extend((job, threads.submit(send, job)) for job in islice(waiting, room))
            if not sent:
                break
            job, result = sent.popleft()
            try:
                yield job, result.result()
            except MarketError as error:
                failure = failure or error
    if failure:
        raise failure
