"""Getting and listing offers."""

from collections.abc import AsyncGenerator

from pathmarket import v1
from pathmarket.model.calendars import Lane
from pathmarket.model.fields import clean_name
from pathmarket.model.offers import directions, offer_key, offer_not_found
from pathmarket.model.times import stamp
from pathmarket.repository.offer_filter import OfferFilter
from pathmarket.repository.store import Store, records
from pathmarket.runtime.paging import Pager


async def get_offer(store: Store, request: v1.GetOfferRequest, caller: str) -> v1.GetOfferResponse:
    provider = clean_name(request.provider or caller, "provider")
    offer_id = clean_name(request.offer_id, "offer_id")
    key = offer_key(provider, offer_id)
    if request.include_calendars:
        offer, calendars, revision = await store.tables.offer_with_calendars(key)
    else:
        found = await store.tables.read(offer_keys=[key])
        offer, calendars, revision = next(iter(found.offers), None), [], found.revision
    if offer is None:
        raise offer_not_found(provider, offer_id)
    response = v1.GetOfferResponse(offer=offer, revision=revision)
    for (_, source, destination), steps in zip(directions(offer), calendars, strict=False):
        response.calendars.add(source=source, destination=destination).steps.extend(
            v1.CalendarStep(start_time=stamp(time), reserved_kbps=level) for time, level in steps
        )
    return response


async def list_offers(store: Store, request: v1.ListOffersRequest) -> v1.ListOffersResponse:
    pager = Pager(request)
    head = await store.connection.read()
    offers, token = await pager.fill(_scan(store, OfferFilter(request, head.now_s), pager))
    return v1.ListOffersResponse(offers=offers, next_page_token=token, revision=head.revision)


async def _scan(
    store: Store, wanted: OfferFilter, pager: Pager
) -> AsyncGenerator[tuple[str, v1.Offer | None]]:
    index = store.keys.node_offers(wanted.endpoint) if wanted.endpoint else store.keys.offer_index
    prefix = offer_key(wanted.provider, "") if wanted.provider else ""
    async for chunk in store.tables.walk(index, store.keys.offers, pager.after, pager.size + 1, prefix):
        offers = {key: records.offer(record) for key, record in chunk}
        lanes = [Lane(key, reverse) for key, offer in offers.items() for reverse in wanted.ways(offer)]
        if wanted.min_free_kbps and wanted.period:
            peaks = await store.tables.peaks(lanes, *wanted.period)
            lanes = [
                lane
                for lane, peak in zip(lanes, peaks, strict=True)
                if offers[lane.offer_key].bandwidth_kbps - peak >= wanted.min_free_kbps
            ]
        matching = {lane.offer_key for lane in lanes}
        for key, offer in offers.items():
            yield key, offer if key in matching else None
