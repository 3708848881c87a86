"""The search and its results, and holding one of them."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError
from starlette.responses import Response

from pathmarket import v1
from pathmarket.console import searches
from pathmarket.console.clocks import show_moment, show_tick
from pathmarket.console.forms import Form, Problem
from pathmarket.console.rendering import amount
from pathmarket.console.scales import scale_for
from pathmarket.console.strip import price_strip
from pathmarket.console.visits import Visit
from pathmarket.formats.quantities import parse_money
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.limits import START_GRACE_S
from pathmarket.model.units import show_bandwidth, show_delay

# The market has moved since the search.
_LOST = frozenset(
    {
        Reason.NO_CAPACITY,
        Reason.PRICE_TOO_HIGH,
        Reason.DELAY_TOO_HIGH,
        Reason.OFFER_WITHDRAWN,
        Reason.OFFER_NOT_VALID,
        Reason.OFFER_OUT_OF_SERVICE,
    }
)
_LISTED_CUSTOMERS = 200


class Card(NamedTuple):
    itinerary: v1.Itinerary
    # What the price is traded against: the delay, or for a transfer the finish.
    speed: int
    marks: list[str]
    packed: str


async def show(visit: Visit, lost: str = "") -> Response:
    """`lost` says why a hold came too late."""
    asked = any(name != "timezone" for name, _ in visit.query.pairs)
    typed = searches.for_inputs(visit.query, visit.now_s, visit.zone) if asked else Form(searches.DEFAULTS)
    results = None
    if asked:
        try:
            results = await _results(visit)
        except MarketError as error:
            visit.problem = Problem(error)
    unfolded = any(typed[name] for name in searches.FOLDED) or (
        visit.problem and visit.problem.error.metadata.get("field") == "timezone"
    )
    return visit.render("search.html", typed=typed, results=results, unfolded=unfolded, lost=lost)


async def _results(visit: Visit) -> dict[str, Any]:
    request = searches.request_of(visit.query, visit.now_s, visit.zone)
    # So that what was sold a moment ago, by anyone, is not offered again.
    request.min_revision = visit.head.revision
    answer = await visit.client.plan(request)
    is_transfer = request.HasField("transfer")
    cards = _cards(answer.itineraries, is_transfer, visit.now_s)
    wants_strip = not is_transfer and answer.no_path.reason != v1.NO_PATH_REASON_NOT_CONNECTED
    slots = await price_strip(visit.client, request, visit.now_s, visit.zone) if wants_strip else []
    prices = [slot.cheapest.price_micros for slot in slots if slot.cheapest]
    return {
        "request": request,
        "answer": answer,
        "is_transfer": is_transfer,
        "cards": cards,
        "price_scale": cards and scale_for([card.itinerary.price_micros for card in cards]),
        "speed_scale": cards and scale_for([card.speed for card in cards]),
        "slots": slots if prices else [],
        "slot_prices": prices,
        "tick": lambda seconds: show_tick(seconds, slots[-1].last_s - slots[0].first_s, visit.zone),
        "url_at": lambda start: searches.url_with(
            visit.query, {"start": start.ToJsonString(), "latest_start": ""}
        ),
        "suggestions": [
            (
                _in_words(one, visit),
                searches.url_with(visit.query, searches.suggested(request, one)),
                one.itinerary,
            )
            for one in answer.no_path.suggestions
        ],
        "customers": await _customers(visit) if cards and visit.role == "operator" else [],
    }


def _cards(itineraries: Sequence[v1.Itinerary], is_transfer: bool, now_s: int) -> list[Card]:
    speeds = [one.end_time.seconds - now_s if is_transfer else one.delay_us for one in itineraries]
    cards = [
        Card(one, max(speed, 0), [], base64.urlsafe_b64encode(one.SerializeToString()).decode())
        for one, speed in zip(itineraries, speeds, strict=True)
    ]
    if cards:
        min(cards, key=lambda card: card.itinerary.price_micros).marks.append("Cheapest")
        min(cards, key=lambda card: card.speed).marks.append("Fastest")
    return cards


def _in_words(suggestion: v1.Suggestion, visit: Visit) -> str:
    request, found = suggestion.request, suggestion.itinerary
    return {
        v1.SUGGESTION_KIND_BANDWIDTH: f"Take {show_bandwidth(found.bandwidth_kbps)}",
        v1.SUGGESTION_KIND_DELAY: f"Allow a delay of {show_delay(request.max_delay_us)}",
        v1.SUGGESTION_KIND_PRICE: f"Pay up to {amount(request.max_price_micros)}",
        v1.SUGGESTION_KIND_START: f"Start {show_moment(found.start_time.seconds, visit.zone)}",
        v1.SUGGESTION_KIND_DEADLINE: f"Finish {show_moment(found.end_time.seconds, visit.zone)}",
    }.get(suggestion.kind, "Ask for the nearest that works")


async def _customers(visit: Visit) -> list[str]:
    request = v1.ListAccountsRequest(role=v1.ROLE_CUSTOMER, page_size=_LISTED_CUSTOMERS)
    return [one.name for one in (await visit.client.call(request, v1.ListAccountsResponse)).accounts]


async def hold(visit: Visit) -> Response:
    try:
        itinerary = v1.Itinerary.FromString(base64.urlsafe_b64decode(visit.form["itinerary"]))
    except (ValueError, DecodeError):
        raise MarketError(Reason.INVALID_FIELD, "That itinerary is damaged. Choose one again.") from None
    if itinerary.start_time.seconds < visit.now_s - START_GRACE_S:
        return await show(visit, lost="Its start has passed.")
    try:
        contract = await visit.client.hold(
            itinerary,
            request=searches.request_of(visit.query, visit.now_s, visit.zone),
            customer=visit.form["customer"],
            reroute_budget_micros=visit.query.number("reroute_budget", parse_money),
            request_id=visit.request_id,
        )
    except MarketError as error:
        if error.reason not in _LOST:
            raise
        # The answer must be no older than the refusal.
        visit.head = await visit.client.get_market()
        return await show(visit, lost=error.message)
    return visit.redirect(f"/contracts/{contract.id}")
