"""Why an answer is empty."""

from collections.abc import Iterator
from typing import TypeAlias

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.errors import quote
from pathmarket.model.times import LAST_SECOND, OPEN_START, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money
from pathmarket.planner.engine import answers, suggestions
from pathmarket.planner.engine.finder import CutOff, Finder, Route
from pathmarket.planner.engine.kernels.layout import UNBOUNDED
from pathmarket.planner.engine.question import NO_STEERING, Question
from pathmarket.planner.engine.request import Request

Reason: TypeAlias = v1.NoPathReason.ValueType

# No change of a bound or of the time helps with these.
_LASTING = (v1.NO_PATH_REASON_PROTECTION, v1.NO_PATH_REASON_STEERING)
_BREACHES = {
    "exclude_providers": "has an excluded provider",
    "exclude_nodes": "has an excluded node",
    "exclude_offers": "has an excluded offer",
    "exclude_risk_groups": "is in an excluded risk group",
    "only_providers": "has a provider that is not listed",
    "require_providers": "lacks a required provider",
    "via_nodes": "misses the nodes to pass through",
    "max_legs": "has too many legs",
}


def cut_off() -> v1.NoPath:
    return v1.NoPath(
        reason=v1.NO_PATH_REASON_CUT_OFF,
        message="The search reached its limit before it found a path, or why there is none. "
        "Narrow the start window, or allow more time.",
    )


def explain(finder: Finder, request: Request, question: Question) -> v1.NoPath:
    """Lift the conditions of a question that has no path, last first, until a path appears."""
    try:
        for reason, looser in _relaxations(request, question):  # noqa: B007
            if route := answers.cheapest(finder, looser):
                break
        else:
            message = (
                f"No chain of offers leads from {quote(request.source)} to {quote(request.destination)}."
            )
            return v1.NoPath(reason=v1.NO_PATH_REASON_NOT_CONNECTED, message=message)
    except CutOff:
        return cut_off()
    why = v1.NoPath(reason=reason, message=_message(reason, request, question, route))
    if reason not in _LASTING:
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
    if question.query.two_way or request.steering is not None:
        question = question.varied(two_way=False, **NO_STEERING)
        yield v1.NO_PATH_REASON_STEERING, question
    if question.protection:
        yield v1.NO_PATH_REASON_PROTECTION, question._replace(protection=v1.PROTECTION_UNSPECIFIED)


def _message(reason: Reason, request: Request, question: Question, cheapest: Route) -> str:
    """`cheapest` is the best once the failing condition, and those after it, are lifted."""
    between = f"from {quote(request.source)} to {quote(request.destination)}"
    protected = request.message.protection
    path, chain = ("pair of paths", "pair of chains") if protected else ("path", "chain of offers")
    when = f"the whole duration, starting {_show_window(request)}"
    if request.later_periods:
        when = f"all {len(request.later_periods) + 1} periods, starting {_show_window(request)}"
    elif request.transfer:
        when = f"a transfer that ends by {show_time(request.transfer.deadline_s)}"
    match reason:
        case v1.NO_PATH_REASON_PRICE:
            bound = (
                "the bound" if request.max_price_micros < limits.MAX_AMOUNT_MICROS else "the market's limit"
            )
            least = show_money(pricing.total_price(cheapest.price, question.volume))
            most = show_money(request.max_price_micros)
            return f"The cheapest {path} {between} costs {least}, which is over {bound} of {most}."
        case v1.NO_PATH_REASON_DELAY:
            most, taken = show_delay(request.max_delay_us or 0), show_delay(cheapest.delay_us)
            return f"No {path} {between} is within {most}. The cheapest takes {taken}."
        case v1.NO_PATH_REASON_BANDWIDTH:
            rate = "enough" if request.transfer else show_bandwidth(request.bandwidth_kbps)
            return f"No {path} {between} has {rate} free for {when}."
        case v1.NO_PATH_REASON_NOT_VALID:
            return f"No {chain} {between} is valid for {when}."
        case v1.NO_PATH_REASON_STEERING:
            return f"Every {chain} {between} {' or '.join(_breaches(request))}."
    shared = v1.Protection.Name(protected).removeprefix("PROTECTION_").lower().replace("_", " ")
    return f"There are paths {between}, but no two that share no {shared}."


def _breaches(request: Request) -> Iterator[str]:
    yield from (words for field, words in _BREACHES.items() if getattr(request.message, field))
    if request.message.bidirectional:
        yield "has a one-way offer, which a bidirectional request cannot use"


def _show_window(request: Request) -> str:
    earliest_s, latest_s = request.earliest_start_s, request.latest_start_s
    if earliest_s == latest_s:
        return f"at {show_time(earliest_s)}"
    if (
        latest_s + (sum(request.later_periods[-1]) if request.later_periods else request.duration_s)
        < LAST_SECOND
    ):
        return f"between {show_time(earliest_s)} and {show_time(latest_s)}"
    return "at any time" if earliest_s == OPEN_START else f"at any time from {show_time(earliest_s)}"
