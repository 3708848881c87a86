"""The itineraries for a question of any kind."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.limits import MAX_PAGE_BYTES
from pathmarket.planner.engine import extremes, transfers
from pathmarket.planner.engine.finder import CutOff, Finder, Route
from pathmarket.planner.engine.found import Found, Path
from pathmarket.planner.engine.question import Question
from pathmarket.planner.engine.response import add_itineraries


class Cost(NamedTuple):
    price_micros: int
    # What a delay bound must allow.
    delay_us: int


def fill(response: v1.PlanResponse, finder: Finder, question: Question, mode: v1.Mode.ValueType) -> None:
    query = question.query
    try:
        if (narrowed := _in_mode(finder, question, mode)) is None:
            return
        question = narrowed
        if not (question.protection or question.transfer or len(query.later_periods)):
            found = finder.searcher.run(question.query)
            add_itineraries(
                response, finder.graph, found, query.bandwidth_kbps, query.duration_s, query.two_way
            )
            return
        room = MAX_PAGE_BYTES
        for itinerary in islice(_composed(finder, question), query.max_results):
            if (room := room - itinerary.ByteSize()) < 0 and response.itineraries:
                raise CutOff
            response.itineraries.append(itinerary)
    except CutOff:
        response.cut_off = True


def first(finder: Finder, question: Question, mode: v1.Mode.ValueType = v1.MODE_PARETO) -> v1.Itinerary:
    """Of a question that is known to have an answer."""
    return next(_composed(finder, (_in_mode(finder, question, mode) or question).varied(max_results=1)))


def _in_mode(finder: Finder, question: Question, mode: v1.Mode.ValueType) -> Question | None:
    """For MODE_EARLIEST, at the first start that has an answer, if any has."""
    if mode != v1.MODE_EARLIEST:
        return question
    query = question.query
    start_s = extremes.earliest(finder, question, query.first_start_s, query.end_start_s - 1)
    return None if start_s is None else question.starting(start_s, start_s)


def _composed(finder: Finder, question: Question) -> Iterator[v1.Itinerary]:
    if question.transfer:
        for schedule in transfers.schedules(finder, question, question.transfer):
            seconds = schedule.finish_s - schedule.start_s
            terms = question.varied(bandwidth_kbps=schedule.bandwidth_kbps, duration_s=seconds)
            yield _itinerary(finder, terms, schedule.route, schedule.start_s)
    elif question.protection:
        if route := finder.cheapest(question):
            yield _itinerary(finder, question, route, route.start_s)
    else:
        found = finder.searcher.run(question.query)
        for path in found.paths():
            yield _itinerary(finder, question, Route((path,)), path.start_s)
        if found.cut_off:
            raise CutOff


def _itinerary(finder: Finder, question: Question, route: Route, start_s: int) -> v1.Itinerary:
    """Priced as one path for one period, so that the total is rounded once."""
    query, (main, *backups), scratch = question.query, route.paths, v1.PlanResponse()
    whole = Path(start_s, route.price, main.delay_us, [arc for path in route.paths for arc in path.arcs])
    add_itineraries(
        scratch, finder.graph, Found.of([whole]), query.bandwidth_kbps, question.paid_s, query.two_way
    )
    itinerary = scratch.itineraries[0]
    for backup in backups:
        itinerary.backup_legs.extend(itinerary.legs[len(main.arcs) :])
        itinerary.backup_delay_us = backup.delay_us
        del itinerary.legs[len(main.arcs) :]
    for offset_s, seconds in question.periods if len(query.later_periods) else ():
        period = itinerary.periods.add()
        period.start_time.seconds = start_s + offset_s
        period.end_time.seconds = itinerary.end_time.seconds = start_s + offset_s + seconds
    return itinerary


def cheapest(finder: Finder, question: Question) -> Cost | None:
    """What the first answer would cost, without making its itinerary."""
    if question.transfer:
        one = next(transfers.schedules(finder, question, question.transfer), None)
        return None if one is None else Cost(one.price_micros(question.query.two_way), one.route.delay_us)
    route = finder.cheapest(question)
    return None if route is None else Cost(pricing.total_price(route.price, question.volume), route.delay_us)
