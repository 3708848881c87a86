"""Checks a PlanRequest, and applies the rules on its start window."""

from typing import NamedTuple

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.calendars import Lane
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import clean_name, clean_names, duration_s, fold, in_range, time_s
from pathmarket.model.offers import offer_key
from pathmarket.model.times import LAST_SECOND, OPEN_START, show_time

_MAX_INT64 = 2**63 - 1
_MODES = (v1.MODE_UNSPECIFIED, v1.MODE_PARETO, v1.MODE_CHEAPEST)


class Request(NamedTuple):
    source: str
    destination: str
    bandwidth_kbps: int
    duration_s: int
    earliest_start_s: int
    latest_start_s: int
    max_delay_us: int | None
    # Never above what the market can charge, so that every total fits its field.
    max_price_micros: int
    max_results: int
    pareto: bool
    bidirectional: bool
    # Folded.
    excluded_providers: list[str]
    held_lanes: list[Lane]
    kbps_seconds: int


def check_request(request: v1.PlanRequest, now_s: int | None) -> Request:
    source = clean_name(request.source, "source")
    destination = clean_name(request.destination, "destination")
    if fold(source) == fold(destination):
        raise invalid("destination", f"must differ from the source, {quote(source)}.")
    bandwidth_kbps = in_range(request.bandwidth_kbps, "bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
    seconds = duration_s(request.duration, "duration")
    earliest_s, latest_s = _window(request, seconds, now_s)
    max_delay_us = None
    if request.HasField("max_delay_us"):
        max_delay_us = in_range(request.max_delay_us, "max_delay_us", 0, _MAX_INT64)
    max_price_micros = limits.MAX_AMOUNT_MICROS
    if request.HasField("max_price_micros"):
        asked_micros = in_range(request.max_price_micros, "max_price_micros", 0, _MAX_INT64)
        max_price_micros = min(asked_micros, max_price_micros)
    if request.mode not in _MODES:
        raise invalid("mode", f"must be MODE_PARETO or MODE_CHEAPEST, but is {request.mode}.")
    excluded = request.exclude_providers
    return Request(
        source,
        destination,
        bandwidth_kbps,
        seconds,
        earliest_s,
        latest_s,
        max_delay_us,
        max_price_micros,
        in_range(request.max_results, "max_results", 0, limits.MAX_RESULTS) or limits.DEFAULT_RESULTS,
        request.mode != v1.MODE_CHEAPEST,
        request.bidirectional,
        list(map(fold, clean_names(excluded, "exclude_providers"))) if excluded else [],
        _held_lanes(request) if request.held_legs else [],
        pricing.volume(bandwidth_kbps, seconds, request.bidirectional),
    )


def _window(request: v1.PlanRequest, seconds: int, now_s: int | None) -> tuple[int, int]:
    has_earliest = request.HasField("earliest_start_time")
    asked_s = time_s(request.earliest_start_time, "earliest_start_time") if has_earliest else OPEN_START
    earliest_s = latest_s = asked_s if now_s is None else max(asked_s, now_s)
    if request.HasField("latest_start_time"):
        latest_s = time_s(request.latest_start_time, "latest_start_time")
        if latest_s < asked_s:
            problem = f"{show_time(latest_s)} is before the earliest start, {show_time(asked_s)}."
            raise invalid("latest_start_time", problem)
        if latest_s < earliest_s:
            problem = f"{show_time(latest_s)} has passed. It is now {show_time(earliest_s)}."
            raise invalid("latest_start_time", problem)
    elif now_s is None and not has_earliest:
        # With no clock there is no "now" to default to, so any start will do.
        latest_s = LAST_SECOND
    if earliest_s + seconds > LAST_SECOND:
        raise invalid("duration", "must end by the year 9999.")
    return earliest_s, min(latest_s, LAST_SECOND - seconds)


def _held_lanes(request: v1.PlanRequest) -> list[Lane]:
    if len(request.held_legs) > limits.MAX_LEGS:
        raise invalid("held_legs", f"must have at most {limits.MAX_LEGS} entries.")
    return [Lane(offer_key(leg.provider, leg.offer_id), leg.reverse) for leg in request.held_legs]
