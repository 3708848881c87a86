"""Links, pools and ports with their calendars, and what a provider can do to one."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.figures.axes import calendar_ticks
from pathmarket.apps.console.figures.occupancy import OccupancyInterval, occupancy, sale_status, taken_vlans
from pathmarket.apps.console.local_time import DAY_S
from pathmarket.apps.console.pages import outages
from pathmarket.apps.console.web.forms import parse_amount
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.console.web.rendering import amount, csv_download, take
from pathmarket.apps.display.imports import has_ended
from pathmarket.formats import write_offers
from pathmarket.model.contracts import all_refs
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import (
    KIND_NAMES,
    LINK,
    POOL,
    PORT,
    key_of,
    offer_key_of,
    offer_ref,
    pool_keys,
    ref_of_key,
)
from pathmarket.model.resale import is_resale_pool
from pathmarket.model.times import OPEN_END, period
from pathmarket.model.vlans import parse_vlans, show_vlans, vlan_set

PAGE_SIZE = 25
# A filter that matches little gives empty pages. One view skips at most this many.
MAX_EMPTY_PAGES = 50
# Contracts cannot be listed by offer, so an offer's are picked from this many of its provider's latest.
MAX_SEARCHED_CONTRACTS = 1_000
MAX_DRAWN_VLANS = 100
SPANS_S = {"day": DAY_S, "week": 7 * DAY_S, "month": 30 * DAY_S, "year": 365 * DAY_S}


class Stock(NamedTuple):
    """An offer with its calendars, and the same of each pool on which it draws."""

    read: v1.GetOfferResponse
    pools: list[v1.GetOfferResponse]

    @property
    def offer(self) -> v1.Offer:
        return self.read.offer

    def status(self, now_s: int) -> str:
        return sale_status(self.offer, now_s, [pool.offer for pool in self.pools])

    def directions(self, window: tuple[int, int]) -> list[tuple[v1.Calendar, list[OccupancyInterval]]]:
        """A circuit takes the same from both directions of a port, so one stands for both."""
        calendars = self.read.calendars[: 1 if self.offer.kind == PORT else 2]
        found = []
        for reverse, calendar in enumerate(calendars):
            uses = zip(self.offer.pools, self.pools, strict=True)
            pools = [(pool.offer, pool.calendars[reverse ^ use.reverse]) for use, pool in uses]
            found.append((calendar, occupancy(self.offer, calendar, *window, pools)))
        return found


async def _stocks(ctx: PageContext, refs: Iterable[v1.OfferRef]) -> list[Stock]:
    async def read(ref: v1.OfferRef) -> v1.GetOfferResponse:
        request = v1.GetOfferRequest(
            provider=ref.provider, offer_id=ref.offer_id, kind=ref.kind, include_calendars=True
        )
        return await ctx.client.call(request, v1.GetOfferResponse)

    offers = await asyncio.gather(*map(read, refs))
    keys = {key for one in offers for key in pool_keys(one.offer)}
    pools = dict(zip(keys, await asyncio.gather(*(read(ref_of_key(key)) for key in keys)), strict=True))
    return [Stock(one, [pools[key] for key in pool_keys(one.offer)]) for one in offers]


def _filters(ctx: PageContext) -> v1.ListOffersRequest:
    return v1.ListOffersRequest(
        kind=ctx.kind,
        provider=ctx.query["provider"] or (ctx.account.name if ctx.sells else ""),
        node=ctx.query["node"],
        pool_id=ctx.query["pool"],
        show_withdrawn=ctx.query.checkbox("withdrawn"),
    )


def _calendar_view(ctx: PageContext) -> dict[str, Any]:
    span = ctx.query["span"] or "week"
    if span not in SPANS_S:
        raise invalid("span", f"{quote(span)} is not one of {', '.join(SPANS_S)}.")
    # Calendars keep no past reservations, so the view starts no earlier than now.
    asked = ctx.query.time("start", ctx.now_s, ctx.zone)
    start_s = max(asked.seconds if asked else 0, ctx.now_s)
    end_s = min(start_s + SPANS_S[span], OPEN_END)
    return {
        "span": span,
        "spans": SPANS_S,
        "window": (start_s, end_s),
        "kind": KIND_NAMES[ctx.kind],
    }


async def _page_of(ctx: PageContext, request: v1.ListOffersRequest) -> tuple[list[Stock], str]:
    """The offers, and the token of the next page."""
    request.page_size = PAGE_SIZE
    for _ in range(MAX_EMPTY_PAGES):
        response = await ctx.client.call(request, v1.ListOffersResponse)
        request.page_token = response.next_page_token
        if response.offers or not response.next_page_token:
            break
    return await _stocks(ctx, map(offer_ref, response.offers)), response.next_page_token


async def show_list(ctx: PageContext) -> Response:
    request = _filters(ctx)
    request.page_token = ctx.query["page"]
    own = ctx.account.name if ctx.sells else ""
    (rows, next_page), has_ports, has_pools = await asyncio.gather(
        _page_of(ctx, request), ctx.market_has(PORT, own), ctx.market_has(POOL, own)
    )
    return ctx.render(
        "offers/list.html",
        rows=rows,
        next_page=next_page,
        are_own=bool(own) and fold(request.provider) == fold(own),
        has={"offer": True, "port": has_ports, "pool": has_pools},
        **_calendar_view(ctx),
    )


async def download(ctx: PageContext) -> Response:
    request = _filters(ctx)
    # Imported again, a withdrawn offer would be back on sale.
    request.show_withdrawn = False
    return await csv_download(ctx.client.list_offers(request), write_offers, "offers")


async def _contracts_on(ctx: PageContext, offer: v1.Offer) -> tuple[list[v1.Contract], bool]:
    """The latest contracts that use or used the offer, and whether they are all."""
    request = v1.ListContractsRequest(account=offer.provider, newest_first=True)
    latest, whole = await take(ctx.client.list_contracts(request), MAX_SEARCHED_CONTRACTS)
    key = key_of(offer)
    found = [
        contract
        for contract in latest
        if key in map(offer_key_of, all_refs(contract)) or key in map(offer_key_of, contract.settled.earnings)
    ]
    return found[:PAGE_SIZE], whole and len(found) <= PAGE_SIZE


def may_change(ctx: PageContext, offer: v1.Offer) -> bool:
    if is_resale_pool(offer):
        return False
    return ctx.role == "operator" or fold(offer.provider) == fold(ctx.account.name)


def _vlans(port: v1.Offer, uses: Sequence[v1.VlanUse], window: tuple[int, int]) -> dict[str, Any]:
    taken = taken_vlans(uses, *window)
    free = parse_vlans(port.port.vlans) & ~vlan_set(taken)
    return {
        "drawn": list(taken.items())[:MAX_DRAWN_VLANS],
        "not_drawn": show_vlans(vlan_set(list(taken)[MAX_DRAWN_VLANS:])),
        "free": show_vlans(free),
    }


async def show(ctx: PageContext, preview: outages.OutagePreview | None = None) -> Response:
    ref = v1.OfferRef(provider=ctx.query["provider"], offer_id=ctx.query["id"], kind=ctx.kind)
    (stock,), view = await _stocks(ctx, [ref]), _calendar_view(ctx)
    response, offer, (start_s, end_s) = stock.read, stock.offer, view["window"]
    on_pool = v1.ListOffersRequest(provider=offer.provider, pool_id=offer.id)
    links, more_links = await _page_of(ctx, on_pool) if offer.kind == POOL else ([], "")
    sales = (
        step.start_time.seconds for one in response.calendars for step in one.steps if step.reserved_kbps
    )
    can_act = may_change(ctx, offer)
    contracts, has_all_contracts = await _contracts_on(ctx, offer) if can_act else ([], True)
    return ctx.render(
        "offers/one.html",
        offer=offer,
        stock=stock,
        vlans=_vlans(offer, response.vlan_uses, view["window"]) if offer.kind == PORT else None,
        links=links,
        more_links=more_links,
        has_form=can_act
        and (
            offer.kind != LINK
            or bool(offer.buyers or offer.rate_card)
            or await ctx.market_has(POOL, offer.provider)
        ),
        ticks=calendar_ticks(start_s, end_s, ctx.zone),
        next_sale=min((time_s for time_s in sales if time_s >= end_s), default=None),
        outages=sorted((one for one in offer.outages if period(one)[1] > ctx.now_s), key=period),
        preview=preview,
        contracts=contracts,
        has_all_contracts=has_all_contracts,
        has_ended=has_ended(offer, ctx.now_s),
        can_act=can_act,
        **view,
    )


async def reprice(ctx: PageContext) -> Response:
    ctx.form.require("price")
    price = ctx.form.number("price", parse_amount)
    offer = v1.Offer(provider=ctx.query["provider"], id=ctx.query["id"], kind=ctx.kind)
    offer.price_micros_per_gbps_hour = price
    await ctx.client.update_offer(offer, ["price_micros_per_gbps_hour"], request_id=ctx.request_id)
    return ctx.redirect(ctx.own_url, f"New contracts pay {amount(price)} per Gbps-hour.")


async def withdraw(ctx: PageContext) -> Response:
    await ctx.client.withdraw_offer(
        ctx.query["id"], provider=ctx.query["provider"], kind=ctx.kind, request_id=ctx.request_id
    )
    return ctx.redirect(ctx.own_url, "Withdrawn. What is sold runs to its end.")


async def republish(ctx: PageContext) -> Response:
    offer = await ctx.client.get_offer(ctx.query["id"], provider=ctx.query["provider"], kind=ctx.kind)
    if offer.state == v1.OFFER_STATE_WITHDRAWN:
        offer = await ctx.client.publish_offer(offer)
    return ctx.redirect(ctx.own_url, await published(ctx, offer))


async def published(ctx: PageContext, offer: v1.Offer) -> str:
    (stock,) = await _stocks(ctx, [offer_ref(offer)])
    return {
        "ended": "It is listed, but its period has ended, so nobody can buy it.",
        "in an outage": "It is listed, but nobody can buy the time of its outage.",
        "on sale": "Offers can now draw on it." if offer.kind == POOL else "It is on sale.",
    }.get(stock.status(ctx.now_s), "It is listed, but one of its pools is not on sale, so nobody can buy it.")


async def declare_outage(ctx: PageContext) -> Response:
    outcome = await outages.declare(ctx)
    return ctx.redirect(ctx.own_url, outcome) if isinstance(outcome, str) else await show(ctx, outcome)


async def end_outage(ctx: PageContext) -> Response:
    return ctx.redirect(ctx.own_url, await outages.end(ctx))


ACTIONS = {
    "reprice": reprice,
    "withdraw": withdraw,
    "republish": republish,
    "declare_outage": declare_outage,
    "end_outage": end_outage,
}
