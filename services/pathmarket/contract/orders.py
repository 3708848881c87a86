"""What a customer asks to book, checked as far as that needs no stored record."""

from typing import NamedTuple

from pathmarket import v1
from pathmarket.contract.holds import HoldRules
from pathmarket.model import limits
from pathmarket.model.errors import invalid
from pathmarket.model.fields import check_after, clean_name, in_range, time_s
from pathmarket.model.messages import copy_of
from pathmarket.model.steering import clean_steering
from pathmarket.model.times import show_time

_BOUNDS = ("max_price_micros", "max_delay_us")


class Order(NamedTuple):
    """All of a booking but its itinerary."""

    # With the tighter of each bound.
    request: v1.PlanRequest
    constraints: v1.PlanRequest
    # Zero buys at once.
    hold_s: int
    reroute_budget_micros: int
    fee_basis_points: int


def check_order(asked: v1.BookContractRequest, holds: HoldRules, fee_basis_points: int) -> Order:
    if not asked.HasField("itinerary") and not asked.HasField("request"):
        raise invalid("itinerary", "must be given, or else a request to plan.")
    if asked.HasField("hold_duration") and not asked.hold:
        raise invalid("hold_duration", "is only for a hold. Set hold too.")
    request = copy_of(asked.request)
    for field in _BOUNDS:
        in_range(getattr(request, field), f"request.{field}", 0, 2**63)
        if asked.HasField(field):  # type: ignore[arg-type]
            bound = in_range(getattr(asked, field), field, 0, 2**63)
            given = request.HasField(field)  # type: ignore[arg-type]
            setattr(request, field, min(bound, getattr(request, field)) if given else bound)
    return Order(
        request,
        _constraints(asked.request if asked.HasField("request") else request),
        holds.seconds(asked) if asked.hold else 0,
        in_range(asked.reroute_budget_micros, "reroute_budget_micros", 0, limits.MAX_AMOUNT_MICROS),
        fee_basis_points,
    )


def _constraints(request: v1.PlanRequest) -> v1.PlanRequest:
    """The part of a request that outlasts the booking."""
    constraints = clean_steering(request, request.source, request.destination, "request.")
    if request.HasField("max_delay_us"):
        constraints.max_delay_us = request.max_delay_us
    return constraints


def clean_itinerary(given: v1.Itinerary) -> v1.Itinerary:
    in_range(given.bandwidth_kbps, "itinerary.bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
    _check_period(given, "itinerary")
    if given.periods:
        _check_periods(given)
    itinerary = copy_of(given)
    for field, legs, fewest in ("legs", itinerary.legs, 1), ("backup_legs", itinerary.backup_legs, 0):
        if not fewest <= len(legs) <= limits.MAX_LEGS:
            raise invalid(f"itinerary.{field}", f"must have from {fewest} to {limits.MAX_LEGS} entries.")
        for index, leg in enumerate(legs):
            leg.provider = clean_name(leg.provider, f"itinerary.{field}[{index}].provider")
            leg.offer_id = clean_name(leg.offer_id, f"itinerary.{field}[{index}].offer_id")
    return itinerary


def _check_period(given: v1.Itinerary | v1.Period, field: str) -> None:
    if not given.HasField("start_time"):
        raise invalid(f"{field}.start_time", "must be given.")
    if not given.HasField("end_time"):
        raise invalid(f"{field}.end_time", "must be given.")
    start = time_s(given.start_time, f"{field}.start_time")
    check_length(start, time_s(given.end_time, f"{field}.end_time"), f"{field}.end_time")


def _check_periods(given: v1.Itinerary) -> None:
    if len(given.periods) > limits.MAX_PERIODS:
        raise invalid("itinerary.periods", f"must have at most {limits.MAX_PERIODS} entries.")
    end = 0
    for index, one in enumerate(given.periods):
        _check_period(one, field := f"itinerary.periods[{index}]")
        if one.start_time.seconds < end:
            raise invalid(f"{field}.start_time", f"is before {show_time(end)}, when the period before ends.")
        end = one.end_time.seconds
    if given.start_time.seconds != (start := given.periods[0].start_time.seconds):
        raise invalid("itinerary.start_time", f"must be the first period's start, {show_time(start)}.")
    if given.end_time.seconds != end:
        raise invalid("itinerary.end_time", f"must be the last period's end, {show_time(end)}.")


def check_length(start_s: int, end_s: int, field: str) -> None:
    check_after(start_s, end_s, field)
    if end_s - start_s > limits.MAX_DURATION_S:
        raise invalid(field, f"must be at most {limits.MAX_DURATION_S:,} s after the start.")


def check_start(start_s: int, now_s: int, field: str) -> None:
    if start_s < now_s - limits.START_GRACE_S:
        problem = f"{show_time(start_s)} is more than {limits.START_GRACE_S // 60} minutes ago."
        raise invalid(field, f"{problem} Choose a later start.")
