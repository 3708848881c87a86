"""A booking's terms in NSI's words, written so that every known provider agent takes them."""

from contextlib import suppress

from pathmarket.apps.nsi.protocol.datatypes import (
    EVTS,
    NIL,
    ConfirmedCriteria,
    Criteria,
    P2ps,
    Reservation,
    Schedule,
    ServiceException,
    Stp,
)
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.apps.nsi.requester.reservations import SEAM_S, Booking, Terms
from pathmarket.model.times import OPEN_END, to_datetime

# OpenNSA refuses a start that has passed, so one that is as near as this is left out, which means now.
NEAR_S = 5
# OSCARS refuses less than 15 minutes, and may put the start off by 30 s.
SHORTEST_S = 16 * 60


def first_criteria(booking: Booking, terms: Terms) -> Criteria:
    """Single VLANs, since SuPA picks from a range at random, and OSCARS reads only the first range."""
    start = None if booking.starts_at_once else to_datetime(terms.start_s)
    return Criteria(
        version=1,
        schedule=Schedule(start, to_datetime(max(terms.end_s, booking.padded_end_s))),
        service_type=EVTS,
        p2ps=P2ps(
            capacity=terms.mbps,
            symmetric_path=True,
            source_stp=Stp.parse(booking.source),
            dest_stp=Stp.parse(booking.destination),
        ),
    )


def changed_criteria(committed: Terms, terms: Terms, version: int, now_s: float) -> Criteria:
    """SuPA wants the next version, no STPs or service type, and the capacity and schedule restated."""
    end = to_datetime(terms.end_s)
    if terms.start_s > now_s:
        schedule = Schedule(to_datetime(terms.start_s), end)
    else:
        # An absent start would mean an unchanged one.
        schedule = Schedule(NIL if committed.start_s > now_s else None, end)
    return Criteria(version=version + 1, schedule=schedule, capacity=terms.mbps)


def latest(summary: Reservation) -> ConfirmedCriteria | None:
    return max(summary.criteria, key=lambda one: one.version, default=None)


def terms_of(criteria: ConfirmedCriteria) -> Terms:
    start, end = criteria.schedule.start, criteria.schedule.end
    return Terms(
        int(start.timestamp()) if start else 0,
        int(end.timestamp()) if end else OPEN_END,
        criteria.p2ps.capacity if criteria.p2ps else 0,
    )


def shortfall(booking: Booking, asked: Terms, criteria: ConfirmedCriteria) -> str:
    """What the provider has committed to less than was asked. A late start shows in the data plane."""
    given, service = terms_of(criteria), criteria.p2ps
    if given.end_s < asked.end_s - SEAM_S:
        return "an earlier end"
    if service is None:
        return ""
    if given.mbps < asked.mbps:
        return f"only {given.mbps:,} Mbit/s"
    for ours, theirs in (booking.source, service.source_stp), (booking.destination, service.dest_stp):
        with suppress(NsiError):
            if not Stp.parse(ours).vlans & theirs.vlans:
                return "another VLAN"
    return ""


def innermost(exception: ServiceException) -> ServiceException:
    """An aggregator's own exception says only that a child has failed."""
    while exception.child_exceptions:
        exception = exception.child_exceptions[0]
    return exception


def explain(exception: ServiceException | None) -> str:
    if exception is None:
        return "it gave no reason"
    exception = innermost(exception)
    return f"{exception.text.strip().rstrip('.')} (NSI error {exception.error_id})"
