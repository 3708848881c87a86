"""The price calendar, which shows the lowest price by start time: one plan for each slot, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from pathmarket import v1
from pathmarket.apps.console.local_time import DAY_S, local
from pathmarket.client import AsyncClient
from pathmarket.model.messages import copy_of
from pathmarket.model.times import HOUR_S, LAST_SECOND

SLOTS = 24
# When the request has a single start, this many slots come before it.
_EARLIER_SLOTS = 6
_STEPS_S = (60, 300, 900, 1_800, *(hours * HOUR_S for hours in (1, 2, 3, 6, 12, 24)))


@dataclass(frozen=True)
class Slot:
    """Starts from `first_s` to `last_s`, both included. Without a `cheapest`, none has a path if `known`."""

    first_s: int
    last_s: int
    cheapest: v1.Itinerary | None
    known: bool
    # Whether this is the one start that the search asked for.
    is_asked: bool = False


def windows(request: v1.PlanRequest, now_s: int, zone: tzinfo) -> list[tuple[int, int]]:
    """The slots' periods. They cover the request's start window or, if that is a moment, times near it."""
    first_s, last_s = max(request.earliest_start_time.seconds, now_s), request.latest_start_time.seconds
    around = last_s <= first_s
    if around:
        step_s = DAY_S if request.no_end or request.duration.seconds > DAY_S // 2 else HOUR_S
        first_s = max(first_s - _EARLIER_SLOTS * step_s, now_s)
    else:
        least_s = -(-(last_s - first_s) // SLOTS)
        step_s = next((step for step in _STEPS_S if step >= least_s), -(-least_s // DAY_S) * DAY_S)
    # Slots begin on the round hours and midnights of the zone's clocks.
    moment = local(first_s, zone)
    round_s = first_s - (moment.hour * HOUR_S + moment.minute * 60 + moment.second) % min(step_s, DAY_S)
    if around:
        last_s = min(round_s + SLOTS * step_s - 1, LAST_SECOND)
    starts = range(round_s, last_s + 1, step_s)
    return [(max(start_s, first_s), min(start_s + step_s - 1, last_s)) for start_s in starts]


def slot_label(slots: Sequence[Slot], slot: Slot, zone: tzinfo) -> str:
    """The shortest label that tells this slot from the others. A bar is labelled with its own start."""
    start_s = slot.cheapest.start_time.seconds if slot.cheapest else slot.first_s
    moment = local(start_s, zone)
    if slots[-1].last_s - slots[0].first_s < 6 * DAY_S:
        return f"{moment:%a %H:%M}"
    is_daily = max(one.last_s + 1 - one.first_s for one in slots) >= DAY_S
    return (
        f"{moment.day} {moment:%b}"
        if is_daily and start_s == slot.first_s
        else f"{moment.day} {moment:%b %H:%M}"
    )


def with_asked_start(slots: Sequence[Slot], start_s: int, answer: v1.PlanResponse) -> list[Slot]:
    """Gives the search's one start a bar with the price on the cards.

    The slot around that start keeps a bar of its own only if another start in it is cheaper.
    """
    cheapest = min(answer.itineraries, key=lambda one: one.price_micros, default=None)
    asked = Slot(start_s, start_s, cheapest, not answer.cut_off, is_asked=True)
    bars = []
    for slot in slots:
        if not slot.first_s <= start_s <= slot.last_s:
            bars.append(slot)
        elif slot.cheapest and (not cheapest or slot.cheapest.price_micros < cheapest.price_micros):
            bars += [slot, asked] if slot.cheapest.start_time.seconds < start_s else [asked, slot]
        else:
            bars.append(replace(asked, first_s=slot.first_s, last_s=slot.last_s))
    return bars


async def price_calendar_slots(
    client: AsyncClient, request: v1.PlanRequest, now_s: int, zone: tzinfo
) -> list[Slot]:
    spans, requests = windows(request, now_s, zone), []
    for first_s, last_s in spans:
        one = copy_of(request)
        one.earliest_start_time.seconds, one.latest_start_time.seconds = first_s, last_s
        one.max_results, one.mode = 1, v1.MODE_PARETO
        requests.append(one)
    return [
        Slot(
            *span,
            next(iter(one.response.itineraries), None),
            one.HasField("response") and not one.response.cut_off,
        )
        for span, one in zip(spans, await client.plan_many(requests), strict=True)
    ]
