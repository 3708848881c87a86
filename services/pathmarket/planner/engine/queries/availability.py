"""The most bandwidth between two nodes: through a period, and moment by moment."""

from collections.abc import Iterator

from pathmarket import v1
from pathmarket.model.errors import invalid
from pathmarket.model.limits import MAX_AVAILABILITY_STEPS
from pathmarket.model.messages import copy_of
from pathmarket.model.pricing import UNLIMITED
from pathmarket.planner.engine.queries import extremes, plans
from pathmarket.planner.engine.search import routes
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.routes import CutOff, RouteSearch


def as_plan(given: v1.GetAvailabilityRequest) -> v1.PlanRequest:
    for field, _ in given.request.ListFields():
        if field.name in ("bandwidth_kbps", "mode", "transfer", "repeat"):
            raise invalid(field.name, "must not be given when asking how much is available.")
    request = copy_of(given.request)
    request.bandwidth_kbps = 1
    return request


def fill(response: v1.GetAvailabilityResponse, search: RouteSearch, query: Query) -> None:
    try:
        if kbps := extremes.widest(search, query):
            response.itinerary.CopyFrom(plans.first(search, query.varied(bandwidth_kbps=kbps)))
            response.bandwidth_kbps = kbps
        for start_s, end_s, kbps in _levels(search, query):
            if not response.steps or response.steps[-1].bandwidth_kbps != kbps:
                if len(response.steps) == MAX_AVAILABILITY_STEPS:
                    raise CutOff
                response.steps.add(bandwidth_kbps=kbps).start_time.seconds = start_s
            response.steps[-1].end_time.seconds = end_s
    except CutOff:
        response.cut_off = True


def _levels(search: RouteSearch, query: Query) -> Iterator[tuple[int, int, int]]:
    """Each level's start, end and kbps. A level lasts until its route narrows, or a wider one opens."""
    path_query = query.path_query
    time_s, end_s = path_query.first_start_s, path_query.end_start_s - 1 + path_query.duration_s
    # Each moment is of a contract for the whole duration, so that decides which rows of a card apply.
    term_s = UNLIMITED if query.no_end else path_query.duration_s
    moment = query.at_any_price().on_terms(terms_s=(term_s, term_s)).varied(duration_s=1)
    while time_s < end_s:
        now = moment.starting(time_s, time_s)
        kbps, until_s = extremes.widest(search, now), end_s
        if kbps and (route := search.cheapest(now.varied(bandwidth_kbps=kbps))):
            steps = routes.free_bandwidth(search, route, path_query, time_s, end_s)
            until_s = next(time for time, free in steps if free < kbps)
        wider = moment.varied(bandwidth_kbps=kbps + 1)
        until_s = extremes.earliest(search, wider, time_s + 1, until_s - 1) or until_s
        yield time_s, until_s, kbps
        time_s = until_s
