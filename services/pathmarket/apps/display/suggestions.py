"""The planner's suggestions, made fit for people.

The planner's are exact, and hold only at the second when they were made. Each is rounded here in the
direction that admits more paths, and is kept only if it has a path both now and some minutes later.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.errors import MarketError
from pathmarket.model.messages import copy_of
from pathmarket.model.units import MICROS

# How long a person may take to act on a suggestion.
LASTS_S = 600
_TIME_STEP_S = 300
_CENT = MICROS // 100
# Looser bounds cannot help with any other reason.
_BOUNDS_MAY_HELP = (
    v1.NO_PATH_REASON_NOT_VALID,
    v1.NO_PATH_REASON_BANDWIDTH,
    v1.NO_PATH_REASON_OUTAGE,
    v1.NO_PATH_REASON_TERMS,
    v1.NO_PATH_REASON_DELAY,
    v1.NO_PATH_REASON_VLAN,
    v1.NO_PATH_REASON_VLAN_TAKEN,
)


class Alternative(NamedTuple):
    """A request that has a path, and its first answer."""

    request: v1.PlanRequest
    itinerary: v1.Itinerary

    @property
    def price_micros(self) -> int:
        """The price rounded up: to a cent, or to two digits if that is finer."""
        micros = self.itinerary.price_micros
        return _up(micros, min(_CENT, _two_digit_step(micros)))


def cause(no_path: v1.NoPath) -> str:
    """Why there is no path, without the exact suggestions that end the planner's message."""
    return no_path.message.removesuffix("".join(f" {one.message}" for one in no_path.suggestions))


def alternatives(
    asked: v1.PlanRequest,
    no_path: v1.NoPath,
    plan: Callable[[v1.PlanRequest], v1.PlanResponse],
    now_s: int | None,
) -> list[Alternative]:
    """Requests near `asked` that have a path. `now_s` is None where there is no clock, as on files."""
    trials = _Trials(plan, now_s)
    found = trials.with_one_change(asked, no_path)
    if not found and no_path.reason in _BOUNDS_MAY_HELP:
        return trials.with_looser_bounds(asked)
    return found


class _Trials(NamedTuple):
    plan: Callable[[v1.PlanRequest], v1.PlanResponse]
    now_s: int | None

    def with_one_change(self, asked: v1.PlanRequest, no_path: v1.NoPath) -> list[Alternative]:
        later = self._later(asked) if no_path.suggestions else None
        made_later = self._answer(later).no_path.suggestions if later else ()
        found = []
        for exact in no_path.suggestions:
            sources = [exact, *(one for one in made_later if one.kind == exact.kind)]
            # A round start may miss a gap that only just fits, so the exact request is the last resort.
            requests = [*(_rounded(asked, one) for one in sources), *_unrounded(exact)]
            if alternative := self._first_lasting(requests):
                found.append(alternative)
        return found

    def with_looser_bounds(self, asked: v1.PlanRequest) -> list[Alternative]:
        """Where no one change helps: lift the bounds, find a path, and set them to what that path needs."""
        unbounded = copy_of(asked)
        unbounded.ClearField("max_delay_us")
        unbounded.ClearField("max_price_micros")
        if asked.HasField("transfer"):
            unbounded.transfer.min_kbps = 0
        if unbounded == asked:
            return []
        answer = self._answer(unbounded)
        requests = [unbounded]
        if not answer.itineraries:
            requests = [one.request for one in self.with_one_change(unbounded, answer.no_path)]
        found = []
        for request in requests:
            itineraries = list(self._answer(request).itineraries)
            if asked.HasField("max_delay_us"):
                itineraries.sort(key=_delay_us)
            if alternative := self._first_lasting(_admitting(asked, request, one) for one in itineraries[:3]):
                found.append(alternative)
        return found

    def _first_lasting(self, requests: Iterable[v1.PlanRequest]) -> Alternative | None:
        for request in requests:
            trial = copy_of(request)
            trial.max_results, trial.skip_explanation = 1, True
            itineraries, later = self._answer(trial).itineraries, self._later(trial)
            if itineraries and (later is None or self._answer(later).itineraries):
                return Alternative(request, itineraries[0])
        return None

    def _later(self, request: v1.PlanRequest) -> v1.PlanRequest | None:
        """What the request will mean in `LASTS_S`, or None if the same. A repeat's start never moves."""
        if self.now_s is None or request.HasField("repeat"):
            return None
        start_s = self.now_s + LASTS_S
        if request.earliest_start_time.seconds >= start_s:
            return None
        later = copy_of(request)
        later.earliest_start_time.seconds = start_s
        if later.HasField("latest_start_time"):
            later.latest_start_time.seconds = max(later.latest_start_time.seconds, start_s)
        if later.HasField("transfer"):
            later.transfer.deadline_time.seconds = max(later.transfer.deadline_time.seconds, start_s + 1)
        return later

    def _answer(self, request: v1.PlanRequest) -> v1.PlanResponse:
        try:
            return self.plan(request)
        except MarketError as error:
            # Rounding may take a value past its limit.
            if error.code != "INVALID_ARGUMENT":
                raise
            return v1.PlanResponse()


def _rounded(asked: v1.PlanRequest, suggestion: v1.Suggestion) -> v1.PlanRequest:
    request, exact = copy_of(asked), suggestion.request
    match suggestion.kind:
        case v1.SUGGESTION_KIND_BANDWIDTH:
            request.bandwidth_kbps = _round_down(exact.bandwidth_kbps)
        case v1.SUGGESTION_KIND_DELAY:
            request.max_delay_us = _round_up(exact.max_delay_us)
        case v1.SUGGESTION_KIND_PRICE:
            request.max_price_micros = _round_up(exact.max_price_micros)
        case v1.SUGGESTION_KIND_START:
            return _starting(asked, _up(exact.latest_start_time.seconds, _TIME_STEP_S))
        case v1.SUGGESTION_KIND_DEADLINE:
            request.transfer.deadline_time.seconds = _up(exact.transfer.deadline_time.seconds, _TIME_STEP_S)
        case v1.SUGGESTION_KIND_TERM:
            # A term is the provider's own figure, so it is round already.
            request.no_end = exact.no_end
            for name in "duration", "longest_term":
                request.ClearField(name)
                if exact.HasField(name):
                    getattr(request, name).CopyFrom(getattr(exact, name))
        case v1.SUGGESTION_KIND_VLAN:
            request.source_port.vlans = exact.source_port.vlans
            request.destination_port.vlans = exact.destination_port.vlans
    return request


def _unrounded(suggestion: v1.Suggestion) -> Iterator[v1.PlanRequest]:
    if suggestion.kind == v1.SUGGESTION_KIND_START:
        yield _starting(suggestion.request, suggestion.request.latest_start_time.seconds)
    yield suggestion.request


def _starting(asked: v1.PlanRequest, start_s: int) -> v1.PlanRequest:
    """The request has no latest start, which would be in the way of whoever then moves the start."""
    request = copy_of(asked)
    request.earliest_start_time.seconds = start_s
    request.ClearField("latest_start_time")
    return request


def _admitting(asked: v1.PlanRequest, unbounded: v1.PlanRequest, itinerary: v1.Itinerary) -> v1.PlanRequest:
    """`unbounded` with the bounds of `asked`, each loosened only if the itinerary breaks it."""
    request = copy_of(unbounded)
    for field, needed in ("max_delay_us", _delay_us(itinerary)), ("max_price_micros", itinerary.price_micros):
        if asked.HasField(field):  # type: ignore[arg-type]
            bound = getattr(asked, field)
            setattr(request, field, bound if needed <= bound else _round_up(needed))
    if least_kbps := asked.transfer.min_kbps:
        kbps = itinerary.bandwidth_kbps
        request.transfer.min_kbps = least_kbps if kbps >= least_kbps else _round_down(kbps)
    return request


def _delay_us(itinerary: v1.Itinerary) -> int:
    return max(itinerary.delay_us, itinerary.backup_delay_us)


def _two_digit_step(value: int) -> int:
    return int(10 ** max(len(str(value)) - 2, 0))


def _up(value: int, step: int) -> int:
    return -(-value // step) * step


def _round_up(value: int) -> int:
    return _up(value, _two_digit_step(value))


def _round_down(value: int) -> int:
    return value - value % _two_digit_step(value)
