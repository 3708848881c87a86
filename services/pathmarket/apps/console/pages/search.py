"""The search and its results, and holding one of them."""

import asyncio
from typing import Any, NamedTuple

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.figures.axes import DURATION_STEPS_S, scale_for
from pathmarket.apps.console.figures.cards import cards_of, unpack
from pathmarket.apps.console.figures.price_calendar import (
    Slot,
    price_calendar_slots,
    slot_label,
    with_asked_start,
)
from pathmarket.apps.console.local_time import show_moment, show_repeat
from pathmarket.apps.console.web import search_form, steering_names
from pathmarket.apps.console.web.forms import Form, parse_amount
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.console.web.rendering import amount
from pathmarket.apps.display.rate_cards import cancelling
from pathmarket.apps.display.suggestions import Alternative, alternatives, cause
from pathmarket.model.errors import LOST_RACES, MarketError, Reason
from pathmarket.model.limits import DEFAULT_RESULTS, START_GRACE_S
from pathmarket.model.offers import POOL, PORT
from pathmarket.model.paths import end_ports
from pathmarket.model.times import period
from pathmarket.model.units import show_bandwidth, show_delay, show_term

_LISTED_CUSTOMERS = 200
# A date picker's finest step. A start within it of the present counts as now.
_MINUTE_S = 60
# With these reasons no other start has a path either.
_AT_ANY_START = (v1.NO_PATH_REASON_NOT_CONNECTED, v1.NO_PATH_REASON_HAND_OFF)


class Link(NamedTuple):
    words: str
    url: str


async def show(ctx: PageContext, lost_race: str = "", notice: str = "") -> Response:
    """`lost_race` or `notice` says why the itinerary that was just chosen could no longer be held."""
    asked = any(name not in ("timezone", "ends") for name, _ in ctx.query.pairs)
    typed = search_form.for_inputs(ctx.query, ctx.now_s, ctx.zone) if asked else Form(search_form.DEFAULTS)
    results = None
    if asked:
        try:
            results = await _results(ctx, notice)
        except MarketError as error:
            ctx.record_error(error)
    has_ports, has_pools = await asyncio.gather(ctx.market_has(PORT), ctx.market_has(POOL))
    return ctx.render(
        "search.html",
        typed=typed,
        is_circuit=search_form.asks_for_ports(ctx.query),
        has_ports=has_ports,
        has_pools=has_pools,
        results=results,
        lost_race=lost_race,
        correction=_correction(ctx),
        options_in_use=sum(bool(typed[name]) for name in search_form.MORE_OPTIONS),
        options_open=ctx.problem and ctx.problem.field in (*search_form.MORE_OPTIONS, "timezone"),
    )


def _correction(ctx: PageContext) -> Link | None:
    """The same search with an unknown name replaced by the nearest, or left out."""
    if not ctx.problem:
        return None
    metadata = ctx.problem.error.metadata
    nearest = metadata.get("suggestion", "")
    is_end = ctx.problem.field in ("from", "to", "from_port", "to_port")
    text = metadata.get("correction", nearest if nearest and is_end else None)
    if text is None:
        return None
    url = search_form.url_with(ctx.query, {ctx.problem.field: text})
    return Link(f"Search with {nearest}" if nearest else "Search without it", url)


def _is_steered(ctx: PageContext) -> bool:
    return any(ctx.query[field] for field in steering_names.KINDS)


async def _request(ctx: PageContext) -> v1.PlanRequest:
    form = ctx.query
    if _is_steered(ctx):
        form = await steering_names.checked(form, await ctx.network(), ctx.client)
    return search_form.request_of(form, ctx.now_s, ctx.zone)


async def _results(ctx: PageContext, notice: str) -> dict[str, Any]:
    request = await _request(ctx)
    # So that what was sold a moment ago, by anyone, is not offered again.
    request.min_revision = ctx.head.revision
    most = request.max_results or DEFAULT_RESULTS
    # The cheapest few of a frontier are much alike, and lack its fast end.
    request.max_results = most if request.mode == v1.MODE_CHEAPEST else search_form.MAX_CARDS
    answer = await ctx.client.plan(request)
    is_transfer = request.HasField("transfer")
    cards = cards_of(request, answer, ctx.now_s, most)
    slots = await _slots(ctx, request, answer)
    speeds = [card.speed for card in cards]
    return {
        "request": request,
        "answer": answer,
        "notices": [notice] if notice else await _notices(ctx, request),
        "is_transfer": is_transfer,
        "cards": cards,
        "repeat_rule": lambda one: show_repeat(
            *period(one.periods[0]), request.repeat.interval_days, ctx.zone
        ),
        "cancelling": lambda one: cancelling(
            one, ctx.now_s, lambda time_s: show_moment(time_s, ctx.zone), amount
        ),
        "url_of_all": search_form.url_with(ctx.query, {"max_results": str(search_form.MAX_CARDS)}),
        "price_scale": cards and scale_for([card.itinerary.price_micros for card in cards]),
        "speed_scale": cards and (scale_for(speeds, DURATION_STEPS_S) if is_transfer else scale_for(speeds)),
        "slots": slots if any(slot.cheapest for slot in slots) else [],
        "slot_label": lambda slot: slot_label(slots, slot, ctx.zone),
        "url_at": lambda start: search_form.url_with(
            ctx.query, {"start": start.ToJsonString(), "latest_start": ""}
        ),
        "cause": cause(answer.no_path),
        "suggestions": [] if cards else await _suggestions(ctx, request, answer.no_path),
        "customers": await _customers(ctx) if cards and ctx.role == "operator" else [],
    }


async def _notices(ctx: PageContext, request: v1.PlanRequest) -> list[str]:
    notices, start_s = [], request.earliest_start_time.seconds
    if request.HasField("earliest_start_time") and start_s < ctx.now_s - _MINUTE_S:
        start = show_moment(start_s, ctx.zone)
        notices.append(f"The earliest start, {start}, has passed, so this search is from now.")
    if _is_steered(ctx) and (await ctx.network()).is_partial:
        notices.append(
            "This market is too large for the console to check the names in the steering. "
            "Write one a line: a name to avoid that no offer has avoids nothing."
        )
    return notices


async def _slots(ctx: PageContext, request: v1.PlanRequest, answer: v1.PlanResponse) -> list[Slot]:
    if request.HasField("transfer") or answer.no_path.reason in _AT_ANY_START:
        return []
    slots = await price_calendar_slots(ctx.client, request, ctx.now_s, ctx.zone)
    start_s = max(request.earliest_start_time.seconds, ctx.now_s)
    if request.HasField("latest_start_time"):
        has_one_start = request.latest_start_time.seconds <= start_s
    else:
        has_one_start = request.mode != v1.MODE_EARLIEST
    return with_asked_start(slots, start_s, answer) if has_one_start else slots


async def _suggestions(
    ctx: PageContext, request: v1.PlanRequest, no_path: v1.NoPath
) -> list[tuple[str, str, Alternative]]:
    """Each suggestion's words, its URL, and what it finds."""
    plan = ctx.market.blocking_client.with_key(ctx.key).plan
    suggestions = []
    for found in await asyncio.to_thread(alternatives, request, no_path, plan, ctx.now_s):
        changes = search_form.suggested(request, found.request)
        words = _in_words(changes, found.request, ctx)
        suggestions.append((words, search_form.url_with(ctx.query, changes), found))
    return suggestions


def _in_words(changes: dict[str, str], request: v1.PlanRequest, ctx: PageContext) -> str:
    phrases = {
        "from_vlan": _vlan_at(request.source_port),
        "to_vlan": _vlan_at(request.destination_port),
        "bandwidth": f"take {show_bandwidth(request.bandwidth_kbps)}",
        "duration": "take it with no end"
        if request.no_end
        else f"take it for {show_term(request.duration.seconds)}",
        "longest_term": f"accept a minimum term of {show_term(request.longest_term.seconds)}",
        "min_rate": f"accept a rate of {show_bandwidth(request.transfer.min_kbps)}",
        "max_delay": f"allow a delay of {show_delay(request.max_delay_us)}",
        "max_price": f"pay up to {amount(request.max_price_micros)}",
        "start": f"start {show_moment(request.earliest_start_time.seconds, ctx.zone)}",
        "latest_start": f"start by {show_moment(request.latest_start_time.seconds, ctx.zone)}",
        "by": f"finish by {show_moment(request.transfer.deadline_time.seconds, ctx.zone)}",
    }
    words = " and ".join(phrase for field, phrase in phrases.items() if changes.get(field))
    return words[:1].upper() + words[1:]


def _vlan_at(end: v1.CircuitEnd) -> str:
    tag = "no tag" if end.vlans == "untagged" else f"VLAN {end.vlans}"
    return f"use {tag} at {end.provider}/{end.port_id}"


async def _customers(ctx: PageContext) -> list[str]:
    names: list[str] = []
    for role in v1.ROLE_CUSTOMER, v1.ROLE_RESELLER:
        request = v1.ListAccountsRequest(role=role, page_size=_LISTED_CUSTOMERS)
        names += (one.name for one in (await ctx.client.call(request, v1.ListAccountsResponse)).accounts)
    return names


async def hold(ctx: PageContext) -> Response:
    itinerary, request = unpack(ctx.form["itinerary"]), await _request(ctx)
    budget_micros, no_reroute = (
        ctx.query.number("reroute_budget", parse_amount),
        ctx.form.checkbox("no_reroute"),
    )
    if no_reroute and budget_micros:
        message = (
            'Nothing was held: "Never reroute" leaves no use for a budget for detours. Drop one of them.'
        )
        raise MarketError(Reason.INVALID_FIELD, message)
    is_late = itinerary.start_time.seconds < ctx.now_s - START_GRACE_S + _MINUTE_S
    if is_late and not _move_to_now(itinerary, request, ctx.now_s):
        notice = "That itinerary's start has passed, so nothing was held. These results are from now."
        return await show(ctx, notice=notice)
    try:
        contract = await ctx.client.hold(
            itinerary,
            request=request,
            customer=ctx.form["customer"],
            reroute_budget_micros=budget_micros,
            reference=ctx.form["reference"],
            no_reroute=no_reroute,
            monthly=itinerary.no_end or ctx.form.checkbox("monthly"),
            request_id=ctx.request_id,
        )
    except MarketError as error:
        # A form that is sent again a minute later has another "now".
        if error.reason == Reason.REQUEST_ID_REUSED:
            return ctx.redirect("/contracts", "That form was sent before, so nothing more was held.")
        # An offer that has turned private since the search is not found.
        if error.reason not in (*LOST_RACES, Reason.OFFER_NOT_FOUND):
            raise
        # The answer must be no older than the refusal.
        ctx.head = await ctx.client.get_market()
        return await show(ctx, lost_race=error.message)
    moved = (
        f"The search was a while ago, so this starts {show_moment(itinerary.start_time.seconds, ctx.zone)}."
    )
    notices = [moved] * is_late + _other_vlans(itinerary, contract)
    return ctx.redirect(f"/contracts/{contract.id}", " ".join(notices))


def _other_vlans(itinerary: v1.Itinerary, contract: v1.Contract) -> list[str]:
    """Booking chooses afresh among the VLANs that the search allowed, so an end's may not be the card's."""
    return [
        f"At {held.provider}/{held.offer_id} this has VLAN {held.vlan}, not {shown.vlan} as in the search."
        for shown, held in zip(end_ports(itinerary.ports), end_ports(contract.ports), strict=False)
        if shown.vlan != held.vlan
    ]


def _move_to_now(itinerary: v1.Itinerary, request: v1.PlanRequest, now_s: int) -> bool:
    """Starts the itinerary in this minute, unless the search named its start or would not allow that."""
    (old_s, end_s), start_s = period(itinerary), now_s - now_s % _MINUTE_S
    end_s += start_s - old_s
    earliest_s = request.earliest_start_time.seconds
    if (
        request.HasField("repeat")
        # "now" in a link is the present again.
        or (earliest_s >= old_s and earliest_s != now_s)
        or (request.HasField("latest_start_time") and request.latest_start_time.seconds < start_s)
        or (request.HasField("transfer") and request.transfer.deadline_time.seconds < end_s)
    ):
        return False
    itinerary.start_time.seconds, itinerary.end_time.seconds = start_s, end_s
    return True
