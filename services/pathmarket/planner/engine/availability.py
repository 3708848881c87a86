"""The most bandwidth between two nodes: through a period, and moment by moment."""

from collections.abc import Iterator

from pathmarket import v1
from pathmarket.model.errors import invalid
from pathmarket.model.limits import MAX_AVAILABILITY_STEPS
from pathmarket.model.messages import copy_of
from pathmarket.planner.engine import answers, extremes, free_bandwidth
from pathmarket.planner.engine.finder import CutOff, Finder
from pathmarket.planner.engine.question import Question


def as_plan(asked: v1.GetAvailabilityRequest) -> v1.PlanRequest:
    for field, _ in asked.request.ListFields():
        if field.name in ("bandwidth_kbps", "mode", "transfer", "repeat"):
            raise invalid(field.name, "must not be given when asking how much is available.")
    request = copy_of(asked.request)
    request.bandwidth_kbps = 1
    return request


def fill(response: v1.GetAvailabilityResponse, finder: Finder, question: Question) -> None:
    try:
        if kbps := extremes.widest(finder, question):
            response.itinerary.CopyFrom(answers.first(finder, question.varied(bandwidth_kbps=kbps)))
            response.bandwidth_kbps = kbps
        for start_s, end_s, kbps in _levels(finder, question):
            if not response.steps or response.steps[-1].bandwidth_kbps != kbps:
                if len(response.steps) == MAX_AVAILABILITY_STEPS:
                    raise CutOff
                response.steps.add(bandwidth_kbps=kbps).start_time.seconds = start_s
            response.steps[-1].end_time.seconds = end_s
    except CutOff:
        response.cut_off = True


def _levels(finder: Finder, question: Question) -> Iterator[tuple[int, int, int]]:
    """A level lasts until the route that has it narrows, or a wider one opens."""
    query = question.query
    time_s, end_s = query.first_start_s, query.end_start_s - 1 + query.duration_s
    moment = question.at_any_price().varied(duration_s=1)
    while time_s < end_s:
        now = moment.starting(time_s, time_s)
        kbps, until_s = extremes.widest(finder, now), end_s
        if kbps and (route := finder.cheapest(now.varied(bandwidth_kbps=kbps))):
            steps = free_bandwidth.over_time(finder, route, query, time_s, end_s)
            until_s = next(time for time, free in steps if free < kbps)
        wider = moment.varied(bandwidth_kbps=kbps + 1)
        until_s = extremes.earliest(finder, wider, time_s + 1, until_s - 1) or until_s
        yield time_s, until_s, kbps
        time_s = until_s
