"""Checks a PlanRequest, and applies the rules on its start window."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model import limits, steering
from pathmarket.model.calendars import CalendarId
from pathmarket.model.circuits import asks_for_circuit, clean_ends
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import clean_name, duration_s, fold, in_range, time_s
from pathmarket.model.offers import POOL, PORT, check_kind, offer_key
from pathmarket.model.pricing import UNLIMITED
from pathmarket.model.rate_cards import clean_row
from pathmarket.model.repeats import periods_of
from pathmarket.model.times import HOUR_S, LAST_SECOND, OPEN_START, show_time
from pathmarket.model.vlans import LAST_VLAN

_MAX_INT64 = 2**63 - 1
_MODES = frozenset(v1.Mode.values())
_steering_of = attrgetter(*steering.FIELDS)


class TransferTerms(NamedTuple):
    kilobits: int
    deadline_s: int
    min_kbps: int
    max_kbps: int


class Held(NamedTuple):
    """What the caller holds already. A pool's calendar is listed once for each use."""

    calendars: Sequence[CalendarId] = ()
    # A port's key, and a VLAN.
    vlans: Sequence[tuple[str, int]] = ()
    # An offer's key, and the row on which it is held. That counts if the offer has a rate card.
    rows: Sequence[tuple[str, v1.RateRow]] = ()


_NOTHING_HELD = Held()


class CheckedRequest(NamedTuple):
    message: v1.PlanRequest
    # Nodes, or for a circuit its ports as PROVIDER/ID.
    source: str
    destination: str
    # For a circuit: its two ends.
    ends: tuple[v1.CircuitEnd, ...]
    # For a transfer: its least rate, and its shortest duration.
    bandwidth_kbps: int
    duration_s: int
    earliest_start_s: int
    latest_start_s: int
    # Offers that ended by then count as gone.
    now_s: int
    max_delay_us: int | None
    # Never above what the market can charge, so that every total fits its field.
    max_price_micros: int
    max_results: int
    # The checked steering fields, or None if the request has none.
    steering: v1.PlanRequest | None
    held: Held
    transfer: TransferTerms | None
    # The offset from the start, and the duration, of each period after the first.
    later_periods: list[tuple[int, int]]
    # The account whose private offers count. Empty: all of them do.
    viewer: str
    longest_term_s: int


def check_request(request: v1.PlanRequest, now_s: int | None, viewer: str = "") -> CheckedRequest:
    if request.times_as_given:
        now_s = None
    ends: tuple[v1.CircuitEnd, ...] = ()
    if asks_for_circuit(request):
        ends = clean_ends(request)
        source, destination = (f"{end.provider}/{end.port_id}" for end in ends)
    else:
        source = clean_name(request.source, "source")
        destination = clean_name(request.destination, "destination")
        if fold(source) == fold(destination):
            raise invalid("destination", f"must differ from the source, {quote(source)}.")
    if request.mode not in _MODES:
        raise invalid("mode", f"must be MODE_PARETO, MODE_CHEAPEST or MODE_EARLIEST, but is {request.mode}.")
    transfer, later_periods = None, []
    if request.HasField("transfer"):
        transfer = _transfer(request)
        bandwidth_kbps, seconds = transfer.min_kbps, -(-transfer.kilobits // transfer.max_kbps)
    else:
        bandwidth_kbps = in_range(request.bandwidth_kbps, "bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
        seconds = _endless(request) if request.no_end else duration_s(request.duration, "duration")
    span_s = seconds
    if request.HasField("repeat"):
        (_, seconds), *later_periods = periods = _periods(request, seconds, now_s)
        span_s = sum(periods[-1])
    earliest_s, latest_s = _window(request, span_s, now_s)
    if transfer and transfer.deadline_s <= earliest_s:
        deadline, earliest = show_time(transfer.deadline_s), show_time(earliest_s)
        raise invalid("transfer.deadline_time", f"{deadline} is not after the earliest start, {earliest}.")
    max_delay_us = None
    if request.HasField("max_delay_us"):
        max_delay_us = in_range(request.max_delay_us, "max_delay_us", 0, _MAX_INT64)
    max_price_micros = limits.MAX_AMOUNT_MICROS
    if request.HasField("max_price_micros"):
        given_micros = in_range(request.max_price_micros, "max_price_micros", 0, _MAX_INT64)
        max_price_micros = min(given_micros, max_price_micros)
    return CheckedRequest(
        request,
        source,
        destination,
        ends,
        bandwidth_kbps,
        seconds,
        earliest_s,
        latest_s,
        OPEN_START if now_s is None else now_s,
        max_delay_us,
        max_price_micros,
        in_range(request.max_results, "max_results", 0, limits.MAX_RESULTS) or limits.DEFAULT_RESULTS,
        steering.clean_steering(request, source, destination) if any(_steering_of(request)) else None,
        _held(request, request.bidirectional or bool(ends)) if request.held_legs else _NOTHING_HELD,
        transfer,
        later_periods,
        clean_name(request.customer, "customer") if request.customer else viewer,
        _longest_term_s(request) if request.HasField("longest_term") else UNLIMITED,
    )


def _endless(request: v1.PlanRequest) -> int:
    """The duration that stands for no end."""
    for field in "duration", "repeat":
        if request.HasField(field):
            raise invalid(field, "must not be given for a contract with no end.")
    return limits.MAX_DURATION_S


def _longest_term_s(request: v1.PlanRequest) -> int:
    term = request.longest_term
    return duration_s(term, "longest_term") if term.seconds or term.nanos else 0


def _window(request: v1.PlanRequest, seconds: int, now_s: int | None) -> tuple[int, int]:
    has_earliest = request.HasField("earliest_start_time")
    given_s = time_s(request.earliest_start_time, "earliest_start_time") if has_earliest else OPEN_START
    earliest_s = latest_s = given_s if now_s is None else max(given_s, now_s)
    if request.HasField("latest_start_time"):
        latest_s = time_s(request.latest_start_time, "latest_start_time")
        if latest_s < given_s:
            problem = f"{show_time(latest_s)} is before the earliest start, {show_time(given_s)}."
            raise invalid("latest_start_time", problem)
        if latest_s < earliest_s:
            problem = f"{show_time(latest_s)} has passed. It is now {show_time(earliest_s)}."
            raise invalid("latest_start_time", problem)
    # With no clock there is no "now" to default to, so any start will do.
    elif (
        (now_s is None and not has_earliest)
        or request.mode == v1.MODE_EARLIEST
        or request.HasField("transfer")
    ):
        latest_s = LAST_SECOND
    if earliest_s + seconds > LAST_SECOND:
        raise invalid("duration", "must end by the year 9999.")
    return earliest_s, min(latest_s, LAST_SECOND - seconds)


def _transfer(request: v1.PlanRequest) -> TransferTerms:
    for field, given in (
        ("bandwidth_kbps", request.bandwidth_kbps),
        ("duration", request.HasField("duration")),
        ("repeat", request.HasField("repeat")),
        ("no_end", request.no_end),
        ("mode", request.mode not in (v1.MODE_UNSPECIFIED, v1.MODE_PARETO)),
    ):
        if given:
            raise invalid(
                field, "must not be given with a transfer, whose rate and time the planner chooses."
            )
    transfer, most = request.transfer, limits.MAX_BANDWIDTH_KBPS
    kilobits = -(-8 * in_range(transfer.size_bytes, "transfer.size_bytes", 1, _MAX_INT64) // 1_000)
    if not transfer.HasField("deadline_time"):
        raise invalid("transfer.deadline_time", "must be given.")
    min_kbps = in_range(transfer.min_kbps, "transfer.min_kbps", 0, most) or 1
    max_kbps = in_range(transfer.max_kbps, "transfer.max_kbps", 0, most) or most
    if max_kbps < min_kbps:
        raise invalid("transfer.max_kbps", "must not be below the least rate.")
    if kilobits > max_kbps * limits.MAX_DURATION_S:
        raise invalid("transfer.max_kbps", "is too low to move that much in a hundred years.")
    deadline_s = time_s(transfer.deadline_time, "transfer.deadline_time")
    return TransferTerms(kilobits, deadline_s, min_kbps, max_kbps)


def _periods(request: v1.PlanRequest, seconds: int, now_s: int | None) -> list[tuple[int, int]]:
    if not request.HasField("earliest_start_time"):
        raise invalid("earliest_start_time", "must be given with a repeat, since it sets the time of day.")
    start_s = time_s(request.earliest_start_time, "earliest_start_time")
    if now_s is not None and start_s < now_s and not request.HasField("latest_start_time"):
        problem = f"{show_time(start_s)} has passed, and starting now would change the time of every period."
        raise invalid("earliest_start_time", problem)
    return [(start - start_s, end - start) for start, end in periods_of(request.repeat, start_s, seconds)]


def _held(request: v1.PlanRequest, two_way: bool) -> Held:
    if len(request.held_legs) > limits.MAX_LEGS:
        raise invalid("held_legs", f"must have at most {limits.MAX_LEGS} entries.")
    own: dict[CalendarId, None] = {}
    pools: list[tuple[str, bool]] = []
    vlans, rows = [], []
    for index, leg in enumerate(request.held_legs):
        field = f"held_legs[{index}]"
        provider, kind = clean_name(leg.provider, f"{field}.provider"), check_kind(leg.kind, f"{field}.kind")
        key = offer_key(provider, clean_name(leg.offer_id, f"{field}.offer_id"), kind)
        rows.append((key, _held_row(leg, field)))
        if kind == POOL:
            pools.append((key, leg.reverse))
        elif kind == PORT:
            own |= dict.fromkeys([CalendarId(key, False), CalendarId(key, True)])
            vlans.append((key, in_range(leg.vlan, f"{field}.vlan", 0, LAST_VLAN)))
        elif CalendarId(key, leg.reverse) not in own:
            own[CalendarId(key, leg.reverse)] = None
            for use in leg.pools[: limits.MAX_POOLS]:
                pools.append((offer_key(provider, use.pool_id, POOL), leg.reverse != use.reverse))
    return Held([*own, *(CalendarId(key, way and not two_way) for key, way in pools)], vlans, rows)


def _held_row(leg: v1.Leg, field: str) -> v1.RateRow:
    """What more time on a held leg costs: its row without the set-up fee, or else its rate."""
    if leg.HasField("row"):
        row = clean_row(leg.row, f"{field}.row")
        row.setup_fee_micros = 0
        return row
    most = limits.MAX_PRICE_MICROS_PER_GBPS_HOUR
    row = v1.RateRow(
        price_micros=in_range(leg.price_micros_per_gbps_hour, f"{field}.price_micros_per_gbps_hour", 0, most)
    )
    row.unit.seconds = HOUR_S
    return row
