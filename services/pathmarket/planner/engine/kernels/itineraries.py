"""Writes paths as the wire bytes of a PlanResponse, since Python takes microseconds to build each Leg.

Each function that writes takes the position to write at, and returns the next position.
"""

from typing import cast

import numpy as np
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import NDArray

from pathmarket import v1
from pathmarket.model.pricing import SplitVolume, price_of, share_of
from pathmarket.planner.engine.kernels.compiler import fixed_types, inlined, kernel, unsigned
from pathmarket.planner.engine.kernels.layout import RECORD_SHIFT, REVERSE, Bytes, Row, Rows
from pathmarket.planner.engine.kernels.string_pool import MAX_STRING_BYTES, locate

# A tag and the longest varint.
MAX_NUMBER_BYTES = 12

_VARINT = 0
_DELIMITED = 2


@inlined
def _put(out: Bytes, at: int, byte: int) -> None:
    out[unsigned(at)] = byte


@inlined
def _varint(out: Bytes, at: int, value: int) -> int:
    while value > 0x7F:
        _put(out, at, value | 0x80)
        value >>= 7
        at += 1
    _put(out, at, value)
    return at + 1


@inlined
def _number(out: Bytes, at: int, field: int, value: int) -> int:
    """Write an integer that is not negative, or a bool as 0 or 1."""
    return _varint(out, _varint(out, at, field << 3 | _VARINT), value) if value else at


@inlined
def _string(out: Bytes, at: int, field: int, pool: Bytes, cell: int) -> int:
    first, size = locate(pool, cell)
    at = _varint(out, _varint(out, at, field << 3 | _DELIMITED), size)
    for offset in range(size):
        _put(out, at + offset, pool[unsigned(first + offset)])
    return at + size


@inlined
def _begin_message(out: Bytes, at: int, field: int, most_bytes: int) -> int:
    """Leave room for a length of up to `most_bytes`. A varint may be longer than its value needs."""
    return _varint(out, _varint(out, at, field << 3 | _DELIMITED), most_bytes)


@inlined
def _end_message(out: Bytes, at: int, first: int, most_bytes: int) -> int:
    """Fill in the length of the message for which `_begin_message` returned `first`."""
    size, width = at - first, 1
    while most_bytes >> 7 * width:
        width += 1
    for digit in range(width):
        _put(out, first - width + digit, size >> 7 * digit | (0x80 if digit < width - 1 else 0))
    return at


# Enough for a leg, and for the rest of an itinerary that has no other.
MAX_BYTES_PER_LEG = 4 * MAX_STRING_BYTES + 20 * MAX_NUMBER_BYTES


def _constant(value: int) -> int:
    """The value as an int64. Given a plain int, numba would compile its callee anew for each value."""
    return cast(int, np.int64(value))


def _field(message: type[Message], name: str) -> int:
    return _constant(message.DESCRIPTOR.fields_by_name[name].number)


_TIME_BYTES = _constant(MAX_NUMBER_BYTES)
_LEG_BYTES = _constant(MAX_BYTES_PER_LEG)

_ITINERARIES = _field(v1.PlanResponse, "itineraries")
_START = _field(v1.Itinerary, "start_time")
_END = _field(v1.Itinerary, "end_time")
_PRICE = _field(v1.Itinerary, "price_micros")
_DELAY = _field(v1.Itinerary, "delay_us")
_LEGS = _field(v1.Itinerary, "legs")
_PORTS = _field(v1.Itinerary, "ports")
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
_LEG_KIND = _field(v1.Leg, "kind")
_PORT_KIND = _constant(v1.OFFER_KIND_PORT)
_LEG_VLAN = _field(v1.Leg, "vlan")
_SPANS = _field(v1.Itinerary, "spans")
_SPAN_PROVIDER = _field(v1.Span, "provider")
_SPAN_LEGS = _field(v1.Span, "legs")
# The port, the VLAN and the node at each end of a span.
_SPAN_ENTRY = tuple(_field(v1.Span, name) for name in ("source_port", "source_vlan", "source"))
_SPAN_EXIT = tuple(_field(v1.Span, name) for name in ("destination_port", "destination_vlan", "destination"))
_SECONDS = _field(Timestamp, "seconds")


@inlined
def _time(out: Bytes, at: int, field: int, time_s: int) -> int:
    first = _begin_message(out, at, field, _TIME_BYTES)
    return _end_message(out, _number(out, first, _SECONDS, time_s), first, _TIME_BYTES)


@inlined
def _leg(out: Bytes, at: int, pool: Bytes, offer: Row, reverse: int, rate: int, price_micros: int) -> int:
    source, destination = offer.source_spelling + 0, offer.destination_spelling + 0
    if reverse:
        source, destination = destination, source
    at = _string(out, at, _LEG_OFFER_ID, pool, offer.id_string + 0)
    at = _string(out, at, _LEG_PROVIDER, pool, offer.provider_spelling + 0)
    at = _string(out, at, _LEG_SOURCE, pool, source)
    at = _string(out, at, _LEG_DESTINATION, pool, destination)
    at = _number(out, at, _LEG_DELAY, offer.delay_us)
    at = _number(out, at, _LEG_PRICE, price_micros)
    at = _number(out, at, _LEG_RATE, rate)
    if offer.port:
        return _number(out, at, _LEG_KIND, _PORT_KIND)
    return _number(out, at, _LEG_REVERSE, reverse)


@inlined
def _path(
    out: Bytes,
    at: int,
    offers: Rows,
    pool: Bytes,
    arcs: NDArray[np.int64],
    vlans: NDArray[np.int64],
    volume: SplitVolume,
    in_spans: int,
) -> int:
    """Write the arcs as legs and ports with their total price, or else as spans.

    A protected circuit comes as one path after the other, and its end ports are not paid for again.
    A leg with a rate card is left for the caller to price.
    """
    total = ports = span_first = 0
    is_second = False
    for index in range(len(arcs)):
        offer, reverse = offers[arcs[index] >> RECORD_SHIFT], arcs[index] & REVERSE
        begins_again = index > 0 and arcs[index] == arcs[0]
        is_second |= begins_again
        is_paid = not (begins_again or (is_second and index == len(arcs) - 1))
        rate = offer.price if is_paid else 0
        added = 0 if offer.card_rows else rate
        if in_spans and offer.port:
            if reverse:
                span_first = _begin_message(out, at, _SPANS, len(out))
                at = _string(out, span_first, _SPAN_PROVIDER, pool, offer.provider_spelling + 0)
            port_field, vlan_field, node_field = _SPAN_ENTRY if reverse else _SPAN_EXIT
            at = _string(out, at, port_field, pool, offer.id_string + 0)
            at = _number(out, at, vlan_field, vlans[ports])
            at = _string(out, at, node_field, pool, offer.source_spelling + 0)
            if not reverse:
                at = _end_message(out, at, span_first, len(out))
        else:
            field = _SPAN_LEGS if in_spans else _PORTS if offer.port else _LEGS
            leg_first = _begin_message(out, at, field, _LEG_BYTES)
            at = _leg(out, leg_first, pool, offer, reverse, rate, share_of(total, total + added, volume))
            at = _number(out, at, _LEG_VLAN, vlans[ports] if offer.port else 0)
            at = _end_message(out, at, leg_first, _LEG_BYTES)
        total += added
        ports += offer.port != 0
    return at if in_spans else _number(out, at, _PRICE, price_of(total, volume))


@fixed_types
@kernel(nogil=False)
def write(
    out: Bytes,
    most_bytes: int,
    offers: Rows,
    pool: Bytes,
    paths: NDArray[np.int64],
    arcs: NDArray[np.int64],
    vlans: NDArray[np.int64],
    bandwidth_kbps: int,
    duration_s: int,
    bidirectional: bool,
    volume: SplitVolume,
) -> tuple[int, int]:
    """Write the first path, and those after it that fit in `most_bytes`. Return the paths and bytes written.

    `vlans` has one for each port among the arcs. `out` has MAX_BYTES_PER_LEG for each arc, and for a circuit
    twice that.
    """
    size = arcs_first = ports = 0
    for index in range(len(paths)):
        start_s, arcs_end = paths[index, 0], paths[index, 3]
        first = _begin_message(out, size, _ITINERARIES, len(out))
        at = _time(out, first, _START, start_s)
        at = _time(out, at, _END, start_s + duration_s)
        at = _number(out, at, _DELAY, paths[index, 2])
        for in_spans in range(2 if len(vlans) else 1):
            at = _path(out, at, offers, pool, arcs[arcs_first:arcs_end], vlans[ports:], volume, in_spans)
        for leg in range(arcs_first, arcs_end if len(vlans) else 0):
            ports += offers[arcs[leg] >> RECORD_SHIFT].port != 0
        at = _number(out, at, _BANDWIDTH, bandwidth_kbps)
        at = _number(out, at, _BIDIRECTIONAL, bidirectional + 0)
        at = _end_message(out, at, first, len(out))
        if index and at > most_bytes:
            return index, size
        size, arcs_first = at, arcs_end
    return len(paths), size
