"""Finds what each marked request did, in the events and the ledger.

A booking's mark is in its reference, a change's or a port's in its bandwidth, a link's or a pool's in its
risk group, an outage's in its id, a decline's in its reason and a payment's in its note. So even a call that
got no answer can be traced.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from pathmarket import v1
from tests.faults.history import Outcome
from tests.support.builders import GBPS
from tests.support.guarantees import Report
from tests.support.guarantees.paths import key_of


class Effect(NamedTuple):
    # The contract, offer or account that it changed.
    subject: Any
    # None for a payment.
    event: Any


def is_about_an_offer(event):
    """A link, a pool or a port."""
    return event.WhichOneof("change") in ("offer_event", "pool_event", "port_event")


def with_records(events):
    """Those that have an offer or a contract. The others are about accounts and money alone."""
    return [one for one in events if is_about_an_offer(one) or one.HasField("reservation_event")]


def record_of(event):
    """The key and the new state of an event's offer or contract."""
    if is_about_an_offer(event):
        offer = getattr(event, event.WhichOneof("change")).offer
        return key_of(offer), offer
    return event.reservation_event.contract.id, event.reservation_event.contract


def effects_by_mark(history):
    effects, carried = defaultdict(list), {}
    for event in with_records(history.events):
        key, record = record_of(event)
        if is_about_an_offer(event) and record.HasField("resale"):
            # The market writes a resale pool by itself.
            continue
        if is_about_an_offer(event):
            marks = {*map(int, record.risk_groups), *(int(outage.id) for outage in record.outages)}
            marks |= {record.bandwidth_kbps % GBPS} - {0}
        else:
            marks = {int(record.reference), record.bandwidth_kbps % GBPS} - {0}
            marks |= {int(one.reason) for one in record.declines}
        for mark in marks - carried.get(key, set()):
            effects[mark].append(Effect(key, event))
        carried[key] = marks
    for name in history.books.balances:
        for entry in history.books.statements[name]:
            if entry.note:
                effects[int(entry.note)].append(Effect(name, None))
    return effects


def acknowledged_record(call):
    """The offer or contract in a call's response, if it has one."""
    return getattr(call.response, "contract", None) or getattr(call.response, "offer", None)


def reports_by_contract(history):
    """The reports on spans that took effect, each at the time of the version that it left.

    A write that no answer accounts for may come from any report of up that its provider gave up on.
    """
    answered, unanswered = defaultdict(list), defaultdict(list)
    for call in (one for one in history.calls if one.rpc == "ReportSpan"):
        if call.ok:
            answered[call.response.contract.etag].append(call.request)
        elif call.outcome == Outcome.UNKNOWN and call.request.span.state == v1.SPAN_STATE_UP:
            unanswered[call.request.contract_id, call.account].append(call.request)
    reports = defaultdict(list)
    for contract in (event.reservation_event.contract for event in history.events):
        causes = (one.cause for one in contract.last_changes if one.cause.kind == v1.CAUSE_KIND_SPAN_REPORTED)
        guessed = [request for cause in causes for request in unanswered[contract.id, cause.account]]
        for request in answered[contract.etag] or guessed:
            reports[contract.id].append(
                Report(contract.update_time.seconds, request.span, request.bandwidth_kbps)
            )
    return reports
