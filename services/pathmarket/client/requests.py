"""Building requests: bookings, and batches of a size that the market accepts."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import TypedDict, TypeVar

from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message

from pathmarket import v1
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.fields import clean_name
from pathmarket.model.limits import MAX_BATCH_BYTES, MAX_BATCH_OFFERS
from pathmarket.model.offers import describe_offer, key_of

# A tag and a length before each item, and the request's other fields.
_FRAMING_BYTES = 8
_REQUEST_BYTES = 1_024
_POSITION = re.compile(r"^offers\[(\d+)\]")

Item = TypeVar("Item", bound=Message)


def batches(items: Sequence[Item], most: int | None = None) -> Iterator[Sequence[Item]]:
    most = most or MAX_BATCH_OFFERS
    first, size_bytes = 0, _REQUEST_BYTES
    for index, item in enumerate(items):
        item_bytes = item.ByteSize() + _FRAMING_BYTES
        full = index - first == most or size_bytes + item_bytes > MAX_BATCH_BYTES
        if full and index > first:
            yield items[first:index]
            first, size_bytes = index, _REQUEST_BYTES
        size_bytes += item_bytes
    if items:
        yield items[first:]


def part_request_id(request_id: str, part: int | str) -> str:
    """The id of one of a request's several writes. Part 0 has the request's own, and no id gives none."""
    if not request_id or part == 0:
        return request_id
    whole = clean_name(request_id, "request_id")
    digest = hashlib.sha256(f"{part}\0{whole}".encode()).hexdigest()
    # It begins like the whole, so that a refusal or a log line can be traced to it.
    return f"{whole[:64]}/{digest[:32]}"


def refuse_duplicates(offers: Sequence[v1.Offer]) -> None:
    """Refuse an offer that is given twice. The market would notice only within one batch."""
    seen: set[str] = set()
    for index, offer in enumerate(offers):
        key = key_of(offer)
        if offer.id and key in seen:
            raise invalid(
                f"offers[{index}].id",
                f"{describe_offer(offer.provider, offer.id, offer.kind)} is given twice.",
            )
        seen.add(key)


def renumber_refusal(error: MarketError, first: int) -> None:
    """Make a batch's refusal name an offer by its place among all the offers."""
    if match := _POSITION.match(field := error.metadata.get("field", "")):
        error.metadata["field"] = field = f"offers[{int(match[1]) + first}]{field[match.end() :]}"
        if "problem" in error.metadata:
            error.message = invalid(field, error.metadata["problem"]).message
            error.args = (error.message,)


def freshest_request(batch: v1.BatchPlanRequest) -> v1.PlanRequest:
    """The request whose `min_revision` counts for the whole batch."""
    return max(batch.requests, key=lambda request: request.min_revision)


class BookingTerms(TypedDict, total=False):
    """The fields of a BookContractRequest that `book` and `hold` take as keywords."""

    request: v1.PlanRequest | None
    max_price_micros: int | None
    max_delay_us: int | None
    reroute_budget_micros: int
    no_reroute: bool
    monthly: bool
    reference: str
    customer: str
    request_id: str


def booking_request(wanted: v1.Itinerary | v1.PlanRequest, terms: BookingTerms) -> v1.BookContractRequest:
    booking = v1.BookContractRequest(**terms)
    if isinstance(wanted, v1.PlanRequest):
        if booking.HasField("request"):
            raise invalid("request", "is only for an itinerary, and the first argument is a request already.")
        booking.request.CopyFrom(wanted)
        return booking
    booking.itinerary.CopyFrom(wanted)
    if not booking.HasField("max_price_micros"):
        booking.max_price_micros = wanted.price_micros
    if not booking.HasField("max_delay_us"):
        booking.max_delay_us = max(wanted.delay_us, wanted.backup_delay_us)
        # Without a request, the market would keep this delay as a constraint on later detours too.
        booking.request.SetInParent()
    return booking


def to_duration(span: timedelta | None) -> Duration | None:
    if span is None:
        return None
    duration = Duration()
    duration.FromTimedelta(span)
    return duration
