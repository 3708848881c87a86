"""The list of contracts, and one contract with what can be done to it.

A form that moves money carries the etag and the amounts that its page showed, and is refused if they no
longer hold. The quote of a change is in the page's address, so that the live page keeps it current.
"""

import asyncio
from collections.abc import Awaitable
from functools import partial

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console import contract_status, quotes
from pathmarket.apps.console.local_time import show_moment
from pathmarket.apps.console.web.forms import Form, parse_amount
from pathmarket.apps.console.web.page_context import PageContext, PageHandler
from pathmarket.apps.console.web.rendering import amount, link, offer_url
from pathmarket.apps.console.web.search_form import url_like
from pathmarket.apps.display import billing
from pathmarket.apps.display.terms import leg_terms, price_parts
from pathmarket.formats.quantities import parse_bandwidth
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES, interruptions, state_name
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.offers import POOL, PORT, offer_key_of
from pathmarket.model.paths import displaced_path, is_served, links_of, ports_of, refs_of

PAGE_SIZE = 25
HISTORY_PAGE_SIZE = 20
_TABS = ("", "held", "confirmed", "active", "interrupted", "completed", "cancelled", "expired")
_TERMS = ("bandwidth", "start", "duration")


async def show_list(ctx: PageContext) -> Response:
    interrupted = ctx.query["state"] == "interrupted"
    request = v1.ListContractsRequest(
        account=ctx.query["account"],
        state=v1.CONTRACT_STATE_UNSPECIFIED if interrupted else ctx.query.choice("state", v1.ContractState),
        interrupted=interrupted,
        reference=ctx.query["reference"],
        newest_first=True,
        page_size=PAGE_SIZE,
        page_token=ctx.query["page"],
    )
    listing = await ctx.client.call(request, v1.ListContractsResponse)
    boundaries = (
        contract_status.next_boundary(one, ctx.now_s)
        for one in listing.contracts
        if contract_status.displaced(one, ctx.now_s)
    )
    return ctx.render(
        "contracts.html",
        listing=listing,
        marks={one.id: _mark(one, ctx.now_s) for one in listing.contracts},
        until=min(filter(None, boundaries), default=None),
        states=_TABS,
    )


def _mark(contract: v1.Contract, now_s: int) -> tuple[str, str] | None:
    """The worst about the coming time that the state hides: a style, and words."""
    if contract.state in FINAL_STATES:
        return None
    if contract.billing.owed_micros:
        return "interrupted", "payment overdue"
    if contract.switched_off:
        return "off", "switched off"
    if contract.state == v1.CONTRACT_STATE_INTERRUPTED:
        return None
    if gaps := interruptions(contract, now_s):
        whole = not any(map(is_served, contract_status.coming(contract, now_s)))
        return "interrupted", "no path" if whole or gaps[0][0] <= now_s else "interruption ahead"
    if not (displaced := contract_status.displaced(contract, now_s)):
        is_due = contract.state in STARTED_STATES and any(
            one.start_time.seconds <= now_s for one in contract_status.coming(contract, now_s)
        )
        is_pending = any(span.state == v1.SPAN_STATE_PENDING for span in contract.spans)
        return ("pending", "being set up") if is_due and is_pending else None
    if cut := [one for one in displaced if not is_served(one)]:
        return "rerouted", "one path down" if cut[0].start_time.seconds <= now_s else "one path down later"
    return "rerouted", "on a detour" if displaced[0].start_time.seconds <= now_s else "detour ahead"


def _id(ctx: PageContext) -> str:
    contract_id: str = ctx.request.path_params["contract_id"]
    return contract_id


def _path(ctx: PageContext) -> str:
    return ctx.own_url.partition("?")[0]


async def show(ctx: PageContext) -> Response:
    contract = await ctx.client.get_contract(_id(ctx))
    can_act = not ctx.provides(contract) and contract.state not in FINAL_STATES
    request = v1.ListContractChangesRequest(
        contract_id=contract.id, newest_first=True, page_size=HISTORY_PAGE_SIZE, page_token=ctx.query["page"]
    )
    history = await ctx.client.call(request, v1.ListContractChangesResponse)
    disruptions = await _disruptions(ctx, contract)
    to_return = sum(one.return_micros for one in disruptions if not (one.legs or contract.monthly))
    balance = (await ctx.client.get_account(contract.customer)).balance_micros if to_return else 0
    change = cancellation = None
    if can_act and any(name in ctx.request.query_params for name in _TERMS):
        try:
            change = await _quote_change(ctx, contract)
        except MarketError as error:
            if not ctx.problem:
                ctx.record_error(error)
    if can_act and contract.state != v1.CONTRACT_STATE_HELD:
        cancellation = await _quote_cancellation(ctx, contract)
    shown = billing.per_month(contract)
    routes = contract_status.routes(shown, ctx.now_s)
    main, backup = ([leg for one in routes if one.backup == row for leg in one.legs] for row in (False, True))
    decline = quotes.quote_decline(contract, ctx.now_s) if await _can_decline(ctx, contract) else None
    return ctx.render(
        "contract.html",
        contract=shown,
        paying=billing.billing_terms(contract, moment := partial(show_moment, zone=ctx.zone)),
        leg_terms=leg_terms(contract, moment),
        price_parts=price_parts(contract, amount),
        debt_warning=billing.debt_warning(contract, moment),
        path=_path(ctx),
        mark=_mark(contract, ctx.now_s),
        routes=routes,
        serving=v1.Itinerary(
            legs=links_of(main),
            ports=ports_of(main),
            backup_legs=links_of(backup),
            backup_ports=ports_of(backup),
        ),
        disruptions=disruptions,
        shortfall_micros=max(to_return - balance, 0),
        history=history,
        change=change,
        cancellation=cancellation,
        decline=decline,
        until=contract_status.next_boundary(contract, ctx.now_s),
        renew_s=ctx.now_s + quotes.RENEW_S,
        search_again=url_like(contract),
        has_started=contract.state in STARTED_STATES,
        can_act=can_act,
        can_resell=can_act and await _can_resell(ctx, contract),
    )


async def _can_resell(ctx: PageContext, contract: v1.Contract) -> bool:
    if contract.state == v1.CONTRACT_STATE_HELD or contract.ports:
        return False
    is_own = contract.customer == ctx.account.name
    customer = ctx.account if is_own else await ctx.client.get_account(contract.customer)
    return customer.role == v1.ROLE_RESELLER


async def _can_decline(ctx: PageContext, contract: v1.Contract) -> bool:
    if not ctx.provides(contract) or contract.declines or contract.state in FINAL_STATES:
        return False
    return bool(contract.pools_and_ports) or any(await asyncio.gather(*map(ctx.market_has, (PORT, POOL))))


async def _disruptions(ctx: PageContext, contract: v1.Contract) -> list[contract_status.Disruption]:
    displaced = contract_status.displaced(contract, ctx.now_s)
    refs = {offer_key_of(ref): ref for one in displaced for ref in refs_of(displaced_path(one))}
    offers = await asyncio.gather(
        *(
            ctx.client.get_offer(ref.offer_id, provider=ref.provider, kind=ref.kind, contract_id=contract.id)
            for ref in refs.values()
        )
    )
    return contract_status.disruptions(contract, dict(zip(refs, offers, strict=True)), ctx.now_s)


def _change_request(ctx: PageContext, terms: Form) -> v1.ModifyContractRequest:
    if not any(terms[name] for name in _TERMS):
        raise MarketError(Reason.INVALID_FIELD, "Fill in what should change.")
    return v1.ModifyContractRequest(
        contract_id=_id(ctx),
        bandwidth_kbps=terms.read("bandwidth", parse_bandwidth),
        start_time=terms.time("start", ctx.now_s, ctx.zone),
        duration=terms.duration("duration"),
        max_price_micros=terms.read("max_price", parse_amount),
    )


async def _quote_change(ctx: PageContext, contract: v1.Contract) -> quotes.Quote:
    quoted = await ctx.client.quote_modification(_change_request(ctx, ctx.query))
    quote = quotes.quote(contract, quoted.contract, quoted.price_change_micros, ctx.now_s)
    return quote._replace(cancellation_charge_micros=quoted.cancellation_charge_micros)


async def _quote_cancellation(ctx: PageContext, contract: v1.Contract) -> quotes.Quote | None:
    try:
        quoted = await ctx.client.quote_cancellation(contract.id)
    except MarketError as error:
        # The contract has ended since it was read, or some of it is sold on.
        if error.reason not in (Reason.WRONG_STATE, Reason.BREAKS_CONTRACT):
            raise
        return None
    quote = quotes.quote(contract, quoted.contract, -quoted.refund_micros, ctx.now_s)
    return quote._replace(cancellation_charge_micros=quoted.cancellation_charge_micros)


async def _check_amount(ctx: PageContext, charge_micros: Awaitable[int]) -> None:
    """Refuse the form if a fresh quote is outside the amounts that its page showed."""
    # The write refuses a stale etag too, unless it is a repeat of this very form, which must succeed.
    try:
        charge = await charge_micros
    except MarketError as error:
        if error.reason == Reason.STALE_ETAG:
            return
        raise
    if not ctx.form.number("least", int) <= charge <= ctx.form.number("most", int):
        now = f"{'charge' if charge > 0 else 'refund'} {amount(abs(charge))}"
        message = f"Nothing was done, because the amount has changed: this would now {now}."
        raise MarketError(Reason.PRICE_TOO_HIGH, message)


async def confirm(ctx: PageContext) -> Response:
    contract = await ctx.client.commit_hold(_id(ctx), etag=ctx.form["etag"], request_id=ctx.request_id)
    in_outage = contract_status.displaced(contract, ctx.now_s)
    return ctx.redirect(_path(ctx), "Booked." if in_outage else "Booked. The path is yours.")


async def extend(ctx: PageContext) -> Response:
    await ctx.client.extend_hold(_id(ctx), request_id=ctx.request_id)
    return ctx.redirect(_path(ctx), "The hold is extended.")


async def release(ctx: PageContext) -> Response:
    released = await ctx.client.release_hold(_id(ctx), etag=ctx.form["etag"], request_id=ctx.request_id)
    return _ended(ctx, "The hold is released", released.refund_micros)


async def cancel(ctx: PageContext) -> Response:
    async def charge() -> int:
        return -(await ctx.client.quote_cancellation(_id(ctx), etag=etag)).refund_micros

    if etag := ctx.form["etag"]:
        await _check_amount(ctx, charge())
    cancelled = await ctx.client.cancel_contract(_id(ctx), etag=etag, request_id=ctx.request_id)
    return _ended(ctx, "Cancelled", cancelled.refund_micros)


def _ended(ctx: PageContext, how: str, refund_micros: int) -> Response:
    """With no refund the contract may have ended earlier, and its page says when and how."""
    if refund_micros < 0:
        return ctx.redirect(_path(ctx), f"{how}, and {amount(-refund_micros)} charged.")
    return ctx.redirect(_path(ctx), f"{how}, and {amount(refund_micros)} refunded." if refund_micros else "")


async def modify(ctx: PageContext) -> Response:
    async def charge() -> int:
        return (await ctx.client.quote_modification(request)).price_change_micros

    request = _change_request(ctx, ctx.form)
    request.etag = ctx.form["etag"]
    if request.etag:
        bound = request.max_price_micros
        request.ClearField("max_price_micros")
        await _check_amount(ctx, charge())
        request.max_price_micros = bound
    elif not request.HasField("max_price_micros"):
        # The sender has seen no amount and set no bound, so it is shown the quote first.
        terms = {name: ctx.form[name] for name in _TERMS}
        return ctx.redirect(link(_path(ctx), **terms, timezone=ctx.zone_name))
    request.request_id = ctx.request_id
    change = (await ctx.client.modify_contract(request)).price_change_micros
    money = (
        f"and {amount(abs(change))} {'charged' if change > 0 else 'refunded'}"
        if change
        else "at the same price"
    )
    return ctx.redirect(_path(ctx), f"Changed, {money}.")


async def switch(ctx: PageContext) -> Response:
    ctx.form.require("on")
    await ctx.client.switch_circuit(_id(ctx), on=ctx.form.checkbox("on"), request_id=ctx.request_id)
    return ctx.redirect(_path(ctx))


async def resell(ctx: PageContext) -> Response:
    ctx.form.require("offer_id", "price")
    request = v1.ResellContractRequest(
        contract_id=_id(ctx),
        offer_id=ctx.form["offer_id"],
        price_micros_per_gbps_hour=ctx.form.number("price", parse_amount),
        request_id=ctx.request_id,
    )
    return ctx.redirect(offer_url(await ctx.client.resell_contract(request)), "It is on sale.")


async def decline(ctx: PageContext) -> Response:
    async def charge() -> int:
        return -quotes.unserved_micros(contract, ctx.now_s)

    ctx.form.require("reason")
    contract = await ctx.client.get_contract(_id(ctx))
    if not contract.declines and contract.state not in FINAL_STATES:
        await _check_amount(ctx, charge())
    await ctx.client.decline_contract(_id(ctx), ctx.form["reason"], request_id=ctx.request_id)
    return ctx.redirect(_path(ctx))


def _naming_the_new_price(action: PageHandler) -> PageHandler:
    async def act(ctx: PageContext) -> Response:
        try:
            return await action(ctx)
        except MarketError as error:
            if error.reason != Reason.STALE_ETAG:
                raise
        contract = await ctx.client.get_contract(_id(ctx))
        now = f"is already {state_name(contract.state)}"
        if contract.state not in FINAL_STATES:
            price = amount(billing.shown_price(contract)) + billing.price_unit(contract)
            now = f"has changed since you saw it. Its price is now {price}"
        raise MarketError(Reason.STALE_ETAG, f"Nothing was done, because the contract {now}.")

    return act


ACTIONS = {
    action.__name__: _naming_the_new_price(action)
    for action in (confirm, extend, release, cancel, modify, switch, resell, decline)
}
