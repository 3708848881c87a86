"""The nearest requests that have a path, each differing in one thing from a request that has none."""

from collections.abc import Callable
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.model.messages import copy_of
from pathmarket.model.times import LAST_SECOND, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money
from pathmarket.planner.engine import answers, extremes, transfers
from pathmarket.planner.engine.finder import CutOff, Finder
from pathmarket.planner.engine.kernels.layout import UNBOUNDED
from pathmarket.planner.engine.question import Question

# For each kind, so that a hard one neither starves the others nor makes a refusal slow.
MAX_WORK = 10_000_000
# Each suggestion carries a copy of the request.
MAX_REQUEST_BYTES = 64 * 2**10


class Change(NamedTuple):
    question: Question
    sentence: str


def add_to(why: v1.NoPath, finder: Finder, question: Question, asked: v1.PlanRequest) -> None:
    if asked.ByteSize() > MAX_REQUEST_BYTES:
        return
    for kind, search in _SEARCHES.items():
        request = copy_of(asked)
        try:
            with finder.searcher.at_most(MAX_WORK):
                if change := search(finder, question, request):
                    itinerary = answers.first(finder, change.question, asked.mode)
                    why.suggestions.add(kind=kind, request=request, itinerary=itinerary)
                    why.message += f" {change.sentence}"
        except CutOff:
            why.suggestions_cut_off = True


def _bandwidth(finder: Finder, question: Question, request: v1.PlanRequest) -> Change | None:
    if question.transfer or not (kbps := extremes.widest(finder, question)):
        return None
    request.bandwidth_kbps = kbps
    return Change(question.varied(bandwidth_kbps=kbps), f"{show_bandwidth(kbps)} fits.")


def _delay(finder: Finder, question: Question, request: v1.PlanRequest) -> Change | None:
    def attempt(max_delay_us: int) -> int | None:
        cost = answers.cheapest(finder, question.varied(max_delay_us=max_delay_us))
        return None if cost is None else cost.delay_us

    if (delay_us := extremes.least(attempt, question.query.max_delay_us + 1, UNBOUNDED)) is None:
        return None
    request.max_delay_us = delay_us
    return Change(
        question.varied(max_delay_us=delay_us), f"A delay bound of {show_delay(delay_us)} would do."
    )


def _price(finder: Finder, question: Question, request: v1.PlanRequest) -> Change | None:
    if question.max_price_micros == MAX_AMOUNT_MICROS:
        return None
    dearer = question._replace(max_price_micros=MAX_AMOUNT_MICROS).varied()
    if dearer.transfer:
        frontier = transfers.schedules(finder, dearer, dearer.transfer)
        micros = min((one.price_micros(dearer.query.two_way) for one in frontier), default=None)
    else:
        cost = answers.cheapest(finder, dearer)
        micros = None if cost is None else cost.price_micros
    if micros is None:
        return None
    request.max_price_micros = micros
    return Change(
        question._replace(max_price_micros=micros).varied(),
        f"A price bound of {show_money(micros)} would do.",
    )


def _start(finder: Finder, question: Question, request: v1.PlanRequest) -> Change | None:
    if question.transfer:
        return None
    last_s = LAST_SECOND - question.span_s
    if (start_s := extremes.earliest(finder, question, question.query.end_start_s, last_s)) is None:
        return None
    request.latest_start_time.seconds = start_s
    # A repeat takes its time of day from the earliest start, so that stays.
    first_s = question.query.first_start_s
    if not request.HasField("repeat"):
        first_s = request.earliest_start_time.seconds = start_s
    return Change(question.starting(first_s, start_s), f"The next start is {show_time(start_s)}.")


def _deadline(finder: Finder, question: Question, request: v1.PlanRequest) -> Change | None:
    if not question.transfer:
        return None
    frontier = transfers.schedules(finder, question, question.transfer._replace(deadline_s=LAST_SECOND))
    if (finish_s := min((one.finish_s for one in frontier), default=None)) is None:
        return None
    request.transfer.deadline_time.seconds = finish_s
    later = question._replace(transfer=question.transfer._replace(deadline_s=finish_s))
    return Change(later, f"It can be done by {show_time(finish_s)}.")


# Each changes the request in place if it finds something.
_SEARCHES: dict[v1.SuggestionKind.ValueType, Callable[[Finder, Question, v1.PlanRequest], Change | None]] = {
    v1.SUGGESTION_KIND_BANDWIDTH: _bandwidth,
    v1.SUGGESTION_KIND_DELAY: _delay,
    v1.SUGGESTION_KIND_PRICE: _price,
    v1.SUGGESTION_KIND_START: _start,
    v1.SUGGESTION_KIND_DEADLINE: _deadline,
}
