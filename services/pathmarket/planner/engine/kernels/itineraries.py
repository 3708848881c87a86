"""Writes paths as the wire bytes of a PlanResponse, since Python takes microseconds to build each Leg."""

import math
from typing import cast

import numpy as np
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model.pricing import KBPS_SECONDS_PER_GBPS_HOUR
from pathmarket.planner.engine.kernels import wire
from pathmarket.planner.engine.kernels.compiler import fixed_types, helper, kernel
from pathmarket.planner.engine.kernels.layout import MAX_TEXT_BYTES, RECORD_SHIFT, REVERSE, Bytes, Row, Rows

# Enough for a leg, and for the rest of an itinerary that has no other.
MAX_BYTES_PER_LEG = 4 * MAX_TEXT_BYTES + 18 * wire.MAX_NUMBER_BYTES

_UNIT = KBPS_SECONDS_PER_GBPS_HOUR
_ROOT = math.isqrt(_UNIT)


def _constant(value: int) -> int:
    """Given a plain int, numba would compile a helper anew for each value."""
    return cast(int, np.int64(value))


def _field(message: type[Message], name: str) -> int:
    return _constant(message.DESCRIPTOR.fields_by_name[name].number)


_TIME_BYTES = _constant(wire.MAX_NUMBER_BYTES)
_LEG_BYTES = _constant(MAX_BYTES_PER_LEG)

_ITINERARIES = _field(v1.PlanResponse, "itineraries")
_START = _field(v1.Itinerary, "start_time")
_END = _field(v1.Itinerary, "end_time")
_PRICE = _field(v1.Itinerary, "price_micros")
_DELAY = _field(v1.Itinerary, "delay_us")
_LEGS = _field(v1.Itinerary, "legs")
_BANDWIDTH = _field(v1.Itinerary, "bandwidth_kbps")
_BIDIRECTIONAL = _field(v1.Itinerary, "bidirectional")
_LEG_OFFER_ID = _field(v1.Leg, "offer_id")
_LEG_PROVIDER = _field(v1.Leg, "provider")
_LEG_SOURCE = _field(v1.Leg, "source")
_LEG_DESTINATION = _field(v1.Leg, "destination")
_LEG_DELAY = _field(v1.Leg, "delay_us")
_LEG_PRICE = _field(v1.Leg, "price_micros")
_LEG_RATE = _field(v1.Leg, "price_micros_per_gbps_hour")
_LEG_REVERSE = _field(v1.Leg, "reverse")
_SECONDS = _field(Timestamp, "seconds")


@helper
def _total_price(rate: int, volume: tuple[int, int]) -> int:
    """`pricing.total_price` in 64 bits, for a volume of whole Gbps-hours and the kbps-seconds left over.

    Only the product of the two remainders can overflow where the total does not. It is divided by the
    unit's square root twice, and rounding up twice gives the same as rounding up once.
    """
    hours, rest = volume
    small_rate = rate % _UNIT
    scaled = small_rate * (rest // _ROOT) + (small_rate * (rest % _ROOT) + _ROOT - 1) // _ROOT
    return rate * hours + rate // _UNIT * rest + (scaled + _ROOT - 1) // _ROOT


@helper
def _time(out: Bytes, at: int, field: int, time_s: int) -> int:
    first = wire.begin_message(out, at, field, _TIME_BYTES)
    return wire.end_message(out, wire.number(out, first, _SECONDS, time_s), first, _TIME_BYTES)


@helper
def _leg(out: Bytes, at: int, texts: Bytes, offer: Row, reverse: int, price_micros: int) -> int:
    source, destination = offer.source_spelling + 0, offer.destination_spelling + 0
    if reverse:
        source, destination = destination, source
    at = wire.text(out, at, _LEG_OFFER_ID, texts, offer.id_text + 0)
    at = wire.text(out, at, _LEG_PROVIDER, texts, offer.provider_spelling + 0)
    at = wire.text(out, at, _LEG_SOURCE, texts, source)
    at = wire.text(out, at, _LEG_DESTINATION, texts, destination)
    at = wire.number(out, at, _LEG_DELAY, offer.delay_us)
    at = wire.number(out, at, _LEG_PRICE, price_micros)
    at = wire.number(out, at, _LEG_RATE, offer.price)
    return wire.number(out, at, _LEG_REVERSE, reverse)


@fixed_types
@kernel(nogil=False)
def write(
    out: Bytes,
    most_bytes: int,
    offers: Rows,
    texts: Bytes,
    paths: NDArray[np.int64],
    arcs: NDArray[np.int64],
    bandwidth_kbps: int,
    duration_s: int,
    bidirectional: bool,
    volume: tuple[int, int],
) -> tuple[int, int]:
    """Write the first path, and those after it that fit in `most_bytes`. Return the paths and bytes written.

    `out` has MAX_BYTES_PER_LEG for each arc.
    """
    size = arcs_first = 0
    for index in range(len(paths)):
        start_s, arcs_end = paths[index, 0], paths[index, 3]
        first = wire.begin_message(out, size, _ITINERARIES, len(out))
        at = _time(out, first, _START, start_s)
        at = _time(out, at, _END, start_s + duration_s)
        at = wire.number(out, at, _PRICE, _total_price(paths[index, 1], volume))
        at = wire.number(out, at, _DELAY, paths[index, 2])
        rate = paid_micros = 0
        for leg in range(arcs_first, arcs_end):
            offer = offers[arcs[leg] >> RECORD_SHIFT]
            rate += offer.price
            share_micros = _total_price(rate, volume) - paid_micros
            paid_micros += share_micros
            leg_first = wire.begin_message(out, at, _LEGS, _LEG_BYTES)
            at = _leg(out, leg_first, texts, offer, arcs[leg] & REVERSE, share_micros)
            at = wire.end_message(out, at, leg_first, _LEG_BYTES)
        at = wire.number(out, at, _BANDWIDTH, bandwidth_kbps)
        at = wire.number(out, at, _BIDIRECTIONAL, bidirectional + 0)
        at = wire.end_message(out, at, first, len(out))
        if index and at > most_bytes:
            return index, size
        size, arcs_first = at, arcs_end
    return len(paths), size
