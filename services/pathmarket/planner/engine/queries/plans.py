"""The itineraries that answer a query of any kind: plain, repeating, protected or a transfer."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.limits import MAX_PAGE_BYTES
from pathmarket.model.vlans import show_vlans
from pathmarket.planner.engine.graph.time_step_graph import TimeStepGraph
from pathmarket.planner.engine.kernels import itineraries
from pathmarket.planner.engine.queries import charges, extremes, transfers
from pathmarket.planner.engine.search.query import Query, vlan_sets_of
from pathmarket.planner.engine.search.routes import CutOff, Route, RouteSearch
from pathmarket.planner.engine.search.runner import ArcPath, SearchResult

_NO_VLANS = np.zeros(0, np.int64)


class RouteCost(NamedTuple):
    price_micros: int
    route: Route
    # The start and end of each period in which the route would be used.
    periods: list[tuple[int, int]]
    bandwidth_kbps: int


def fill(response: v1.PlanResponse, search: RouteSearch, query: Query, mode: v1.Mode.ValueType) -> None:
    path_query = query.path_query
    try:
        if (narrowed := _narrowed_for(search, query, mode)) is None:
            return
        query = narrowed
        if not (query.protection or query.transfer or len(path_query.later_periods)):
            result, vlans = search.best_paths(query)
            add_itineraries(response, search.graph, result, query, vlans=vlans)
            return
        room = MAX_PAGE_BYTES
        for itinerary in islice(_itineraries(search, query), path_query.max_results):
            if (room := room - itinerary.ByteSize()) < 0 and response.itineraries:
                raise CutOff
            response.itineraries.append(itinerary)
    except CutOff:
        response.cut_off = True


def first(search: RouteSearch, query: Query, mode: v1.Mode.ValueType = v1.MODE_PARETO) -> v1.Itinerary:
    """The first itinerary of a query that is known to have one."""
    return next(_itineraries(search, (_narrowed_for(search, query, mode) or query).varied(max_results=1)))


def _narrowed_for(search: RouteSearch, query: Query, mode: v1.Mode.ValueType) -> Query | None:
    """For MODE_EARLIEST, narrow the query to the first start that has an answer. None if none has."""
    if mode != v1.MODE_EARLIEST:
        return query
    path_query = query.path_query
    start_s = extremes.earliest(search, query, path_query.first_start_s, path_query.end_start_s - 1)
    return None if start_s is None else query.starting(start_s, start_s)


def _itineraries(search: RouteSearch, query: Query) -> Iterator[v1.Itinerary]:
    if query.transfer:
        for schedule in transfers.schedules(search, query, query.transfer):
            yield _itinerary(search, schedule.as_order(query), schedule.route.paths, schedule.start_s)
    elif query.protection:
        if route := search.cheapest(query):
            yield _itinerary(search, query, route.paths, route.start_s)
    else:
        result, _ = search.best_paths(query)
        for path in result.paths():
            yield _itinerary(search, query, [path], path.start_s)
        if result.cut_off:
            raise CutOff


def _itinerary(search: RouteSearch, query: Query, paths: Sequence[ArcPath], start_s: int) -> v1.Itinerary:
    """A route's itinerary. It is priced as one path for one period, so that it is rounded once."""
    path_query, (main, *backups), scratch = query.path_query, paths, v1.PlanResponse()
    whole = ArcPath(start_s, 0, main.delay_us, [arc for path in paths for arc in path.arcs])
    vlans = search.vlans_for(path_query, paths, start_s) if query.end_records else []
    add_itineraries(scratch, search.graph, SearchResult.of([whole]), query, vlans=vlans)
    itinerary = scratch.itineraries[0]
    for backup in backups:
        ports = len(vlans[0]) if vlans else 0
        for field, count in ("legs", len(main.arcs) - ports), ("ports", ports), ("spans", ports // 2):
            both = getattr(itinerary, field)
            getattr(itinerary, f"backup_{field}").extend(both[count:])
            del both[count:]
        itinerary.backup_delay_us = backup.delay_us
    for offset_s, seconds in query.periods if len(path_query.later_periods) else ():
        period = itinerary.periods.add()
        period.start_time.seconds = start_s + offset_s
        period.end_time.seconds = itinerary.end_time.seconds = start_s + offset_s + seconds
    return itinerary


def cheapest(search: RouteSearch, query: Query) -> RouteCost | None:
    """What the first answer would cost, without making its itinerary."""
    if query.transfer:
        for schedule in transfers.schedules(search, query, query.transfer):
            periods = [(schedule.start_s, schedule.finish_s)]
            return RouteCost(schedule.price_micros(query), schedule.route, periods, schedule.bandwidth_kbps)
        return None
    if (route := search.cheapest(query)) is None:
        return None
    periods = [
        (route.start_s + offset_s, route.start_s + offset_s + seconds) for offset_s, seconds in query.periods
    ]
    return RouteCost(route.price.micros(query.volume), route, periods, query.path_query.bandwidth_kbps)


def add_itineraries(
    response: v1.PlanResponse,
    graph: TimeStepGraph,
    result: SearchResult,
    query: Query,
    max_bytes: int = MAX_PAGE_BYTES,
    vlans: Sequence[list[int]] = (),
) -> None:
    """Give an empty response the paths on the query's terms, or as many as fit in `max_bytes`.

    For circuits, `vlans` has the VLAN on each port of each path.
    No total may be over the market's largest amount. The caller keeps the paths' version from being
    reclaimed, and need not hold the lock.
    """
    terms = query.path_query.bandwidth_kbps, query.path_query.duration_s, query.path_query.two_way
    volume = pricing.split_volume(query.volume)
    offers, strings = graph.arrays.offers, graph.strings.arrays.data
    # Only the pages that are written take memory.
    out = np.empty(len(result.arcs) * itineraries.MAX_BYTES_PER_LEG * (2 if vlans else 1), np.uint8)
    by_port = np.fromiter(chain.from_iterable(vlans), np.int64) if vlans else _NO_VLANS
    count, size = itineraries.write(
        out, max_bytes, offers, strings, result.rows, result.arcs, by_port, *terms, volume
    )
    response.MergeFromString(out[:size].tobytes())
    if query.tariff:
        count = charges.add_to(response, result, query, max_bytes)
    if query.no_end:
        for itinerary in response.itineraries:
            itinerary.no_end = True
    if vlans:
        allowed = list(map(show_vlans, vlan_sets_of(query.path_query.end_vlans)))
        for itinerary in response.itineraries:
            itinerary.source_vlans, itinerary.destination_vlans = allowed
    if result.cut_off or count < len(result.rows):
        response.cut_off = True
