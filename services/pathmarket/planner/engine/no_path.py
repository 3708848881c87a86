"""Why an answer is empty."""

from collections.abc import Iterator

from pathmarket import v1
from pathmarket.planner.engine import answers, no_path_wording, suggestions
from pathmarket.planner.engine.finder import CutOff, Finder
from pathmarket.planner.engine.kernels.layout import UNBOUNDED
from pathmarket.planner.engine.no_path_wording import Reason
from pathmarket.planner.engine.question import Question
from pathmarket.planner.engine.request import Request
from pathmarket.planner.engine.steering import NO_STEERING

# What each field of a query is once its rule is lifted.
_LIFTED = {**NO_STEERING, "two_way": False}


def cut_off() -> v1.NoPath:
    return v1.NoPath(reason=v1.NO_PATH_REASON_CUT_OFF, message=no_path_wording.CUT_OFF)


def explain(finder: Finder, request: Request, question: Question) -> v1.NoPath:
    """Lift the conditions of a question that has no path, last first, until a path appears."""
    failed = question
    try:
        for reason, looser in _relaxations(request, question):  # noqa: B007
            if cost := answers.cheapest(finder, looser):
                break
            failed = looser
        else:
            message = no_path_wording.not_connected(request)
            return v1.NoPath(reason=v1.NO_PATH_REASON_NOT_CONNECTED, message=message)
    except CutOff:
        return cut_off()
    if reason == v1.NO_PATH_REASON_STEERING:
        return _blame_steering(finder, request, failed)
    why = v1.NoPath(reason=reason, message=no_path_wording.message(reason, request, question.span_s, cost))
    # No change of a bound or of the time gives a path a partner.
    if reason != v1.NO_PATH_REASON_PROTECTION:
        suggestions.add_to(why, finder, question, request.message)
    return why


def _relaxations(request: Request, question: Question) -> Iterator[tuple[Reason, Question]]:
    had_a_bound = question.query.max_price < UNBOUNDED
    question = question.at_any_price()
    if had_a_bound:
        yield v1.NO_PATH_REASON_PRICE, question
    if question.query.max_delay_us < UNBOUNDED:
        question = question.varied(max_delay_us=UNBOUNDED)
        yield v1.NO_PATH_REASON_DELAY, question
    if question.transfer:
        # However much were free, it would take its shortest duration.
        last_s = max(question.transfer.deadline_s - request.duration_s, request.earliest_start_s)
        question = question.starting(request.earliest_start_s, min(last_s, request.latest_start_s))
    question = question._replace(transfer=None).varied(bandwidth_kbps=0)
    yield v1.NO_PATH_REASON_BANDWIDTH, question
    question = question.varied(ignore_validity=True)
    yield v1.NO_PATH_REASON_NOT_VALID, question
    if no_path_wording.breaches(request):
        question = question.varied(**_LIFTED)
        yield v1.NO_PATH_REASON_STEERING, question
    if question.protection:
        yield v1.NO_PATH_REASON_PROTECTION, question._replace(protection=v1.PROTECTION_UNSPECIFIED)


def _blame_steering(finder: Finder, request: Request, steered: Question) -> v1.NoPath:
    """Name one rule without which there is a path, or else all. `steered` has no other condition left."""
    breaches = no_path_wording.breaches(request)
    why = v1.NoPath(
        reason=v1.NO_PATH_REASON_STEERING, message=no_path_wording.some_rule(request, breaches.values())
    )
    if len(breaches) == 1:
        return why
    try:
        with finder.searcher.at_most(suggestions.MAX_WORK):
            for field, breach in breaches.items():
                if finder.cheapest(steered.varied(**{field: _LIFTED[field]})):
                    why.message = no_path_wording.one_rule(request, breach)
                    break
    except CutOff:
        why.suggestions_cut_off = True
    return why
