"""Whether a circuit's spans are up, and so whether they are paid for.

1. A span of a provider that reports is *pending* from the moment at which it is granted, and again from each
   change of its bandwidth or VLANs. The contract keeps a record of it.
2. A report makes it *up* or *failed*. So does the end of its grace period, which makes it failed.
3. A failure is an outage of that span in that contract, from when the span should have been up and until a
   report of up. The reconciler treats it as any other outage.
4. A span that is still pending when its grant ends was never up. That time is refunded too.
5. No report can be taken while the market is down. A span that is pending then gets a whole grace period from
   the market's return.
6. A provider may report ahead of time that a span will not be up. Such a *refusal* is an outage of just those
   periods, until the provider takes it back or reports the span up in one.

The records are right as of the contract's last write, and `follow` replays the time since. So the outcome
does not depend on when a timer fires.
"""

from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple, Self

from pathmarket import v1
from pathmarket.contract.rules.outages import Failure, Outages, refusals_of
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES, state_name
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name, clean_note, fold
from pathmarket.model.grants import Route, bare_spans, ends_of, route_of, span_grants_of
from pathmarket.model.limits import MAX_PERIODS
from pathmarket.model.messages import copy_of
from pathmarket.model.paths import (
    backup_path,
    displaced_path,
    is_served,
    main_path,
    ports_of,
    retried_path,
    serving_path,
    spans_of,
)
from pathmarket.model.periods import Periods, inside, outside, union
from pathmarket.model.times import OPEN_END, period, to_timestamp

PENDING, UP, FAILED, OFF = v1.SPAN_STATE_PENDING, v1.SPAN_STATE_UP, v1.SPAN_STATE_FAILED, v1.SPAN_STATE_OFF

DEFAULT_GRACE_S = 60
# With this many failed spans a contract tries no further detour.
MAX_FAILURES = 8
# A failed span that the contract has left is avoided for this long, unless it is of the booked path.
AVOID_S = 86_400
MAX_REFUSED_PERIODS = 2 * MAX_PERIODS
_UNREPORTED = "It was not reported up in time."

_Records = dict[Route, v1.SpanRecord]


class Reporting(NamedTuple):
    grace_s: int = DEFAULT_GRACE_S
    # Since when each provider that reports has done so, by its folded name.
    since: Mapping[str, int] = MappingProxyType({})
    # Since when the market has been there to take reports.
    taken_since_s: int = 0

    def with_accounts(self, accounts: Iterable[v1.Account]) -> Self:
        found = {fold(one.name): one.reporting_start_time.seconds for one in accounts if one.reports_spans}
        return self._replace(since={**self.since, **found}) if found else self


# No provider reports.
TRUSTING = Reporting()


def follow(
    contract: v1.Contract, reporting: Reporting, from_s: int, now_s: int, *, is_new: bool = False
) -> list[Failure]:
    """Bring the records from `from_s` up to now. Return the failures, with those that are over already.

    With `is_new`, the contract has only now begun to give access, perhaps for time that has passed.
    """
    if not (reporting.since or contract.span_records or contract.span_refusals):
        return []
    records, failures = (
        _records_of(contract),
        refusals_of(copy_of(contract)) if contract.span_refusals else [],
    )
    for refusal in contract.span_refusals[:]:
        coming = [when for when in map(period, refusal.periods) if now_s < when[1]]
        _set_refused(contract, refusal.span, coming if fold(refusal.span.provider) in reporting.since else [])
    grants = [
        (grant, max(grant.start_time.seconds, reporting.since.get(fold(grant.provider), OPEN_END)))
        for grant in span_grants_of(contract)
        if grant.start_time.seconds <= now_s and from_s < grant.end_time.seconds
    ]
    fair_s = reporting.taken_since_s + reporting.grace_s
    for record in records.values():
        if record.span.state == PENDING and record.start_time.seconds < reporting.taken_since_s:
            record.deadline_time.seconds = max(record.deadline_time.seconds, fair_s)
    times = {time for grant, start in grants for time in (start, grant.end_time.seconds)}
    times |= {one.start_time.seconds for one in records.values()}
    for time in sorted({from_s, now_s, *(time for time in times if from_s < time < now_s)}):
        due = {
            route_of(one.span): (one, start) for one, start in grants if start <= time < one.end_time.seconds
        }
        for route, record in list(records.items()):
            if record.span.state != FAILED and route.provider not in reporting.since:
                del records[route]
            elif record.span.state == PENDING and record.deadline_time.seconds <= time:
                _set_state(record, FAILED, record.start_time.seconds, _UNREPORTED)
            elif record.span.state != FAILED and route not in due and record.start_time.seconds <= time:
                del records[route]
                if record.span.state == PENDING:
                    record.span.note = _UNREPORTED
                    failures.append(Failure(record.span, record.start_time.seconds, time))
        for route, (grant, start) in due.items():
            old = records.get(route)
            if old and (old.span.state == FAILED or _is_for(old, grant)):
                continue
            is_waiting = old is not None and old.span.state == PENDING
            since = old.start_time.seconds if old and is_waiting else start if is_new else time
            records[route] = _record(grant, PENDING, since)
            records[route].deadline_time.seconds = max(time + reporting.grace_s, fair_s)
    failed = {route: one for route, one in records.items() if one.span.state == FAILED}
    failures += (Failure(one.span, one.start_time.seconds) for one in failed.values())
    for route, record in failed.items():
        is_old = record.start_time.seconds + AVOID_S <= now_s and route not in _routes_in_use(contract, now_s)
        if is_old or route.provider not in reporting.since:
            del records[route]
    _set_records(contract, records.values())
    return failures


def missed_while_held(contract: v1.Contract, reporting: Reporting, now_s: int) -> list[Failure]:
    """For a hold that has just been committed: the spans whose time ended before they could be reported."""
    failures = []
    for grant in span_grants_of(contract):
        start, end = period(grant)
        if (start := max(start, reporting.since.get(fold(grant.provider), OPEN_END))) < end <= now_s:
            grant.span.note = _UNREPORTED
            failures.append(Failure(grant.span, start, end))
    return failures


def clean_report(request: v1.ReportSpanRequest, provider: str) -> v1.Span:
    given = request.span
    if given.state not in (UP, FAILED):
        raise invalid("span.state", "must be SPAN_STATE_UP or SPAN_STATE_FAILED.")
    if given.note and given.state == UP:
        raise invalid("span.note", "is only for a failure.")
    span = copy_of(given)
    span.provider, span.note = provider, clean_note(given.note, "span.note")
    span.source_port = clean_name(given.source_port, "span.source_port")
    span.destination_port = clean_name(given.destination_port, "span.destination_port")
    return span


def clean_periods(request: v1.ReportSpanRequest) -> Periods:
    if len(request.periods) > MAX_REFUSED_PERIODS:
        raise invalid("periods", f"must be at most {MAX_REFUSED_PERIODS}.")
    if any(one.end_time.seconds <= one.start_time.seconds for one in request.periods):
        raise invalid("periods", "must each have an end that is after the start.")
    return union(map(period, request.periods))


def report_ahead(
    contract: v1.Contract, reporting: Reporting, span: v1.Span, kbps: int, periods: Periods, now_s: int
) -> None:
    """Refuse the coming time of the periods in which the span is granted, or with up take that back."""
    grants = _reported_grants(contract, reporting, span, inside(now_s, OPEN_END, periods))
    if len({route_of(one.span) for one in grants}) > 1:
        raise invalid("span.legs", "must be given, since several spans run between these ports then.")
    for grant in grants:
        _check_bandwidth(contract, span, kbps, grant)
    named = union(
        part for one in grants for part in inside(max(now_s, period(one)[0]), period(one)[1], periods)
    )
    refused = _refused(contract, grants[0].span)
    if span.state == FAILED:
        refused = union([*refused, *named])
    else:
        refused = [part for one in refused for part in outside(*one, named)]
    if len(refused) > MAX_REFUSED_PERIODS:
        raise invalid("periods", f"would leave the span refused in more than {MAX_REFUSED_PERIODS} periods.")
    _set_refused(contract, _record(grants[0], FAILED, now_s, span.note).span, refused)


def report(contract: v1.Contract, reporting: Reporting, span: v1.Span, kbps: int, now_s: int) -> None:
    """Take a provider's word on a span. It may come up to a grace period early, as clocks differ."""
    grants = _reported_grants(contract, reporting, span, [(now_s, now_s + reporting.grace_s + 1)])
    if len({route_of(one.span) for one in grants if one.start_time.seconds <= now_s}) > 1:
        raise invalid(
            "span.legs", "must be given, since both of the circuit's paths run between these ports."
        )
    grant, records = grants[0], _records_of(contract)
    _check_bandwidth(contract, span, kbps, grant)
    route, since = route_of(grant.span), max(now_s, grant.start_time.seconds)
    if span.state == UP:
        others = [when for when in _refused(contract, grant.span) if not when[0] <= since < when[1]]
        _set_refused(contract, grant.span, others)
    old = records.get(route)
    if old and span.state == FAILED and old.span.state != UP:
        # Only the first reason is kept, so that a provider which goes on trying writes nothing.
        if old.span.state == PENDING or old.span.note == _UNREPORTED:
            _set_state(old, FAILED, old.start_time.seconds, span.note)
    elif not (old and old.span.state == span.state and _is_for(old, grant)):
        records[route] = _record(grant, span.state, since, span.note)
    _set_records(contract, records.values())


def _reported_grants(
    contract: v1.Contract, reporting: Reporting, span: v1.Span, periods: Periods
) -> list[v1.Grant]:
    if fold(span.provider) not in reporting.since:
        problem = f"{quote(span.provider)} does not report on its spans. Turn reporting on first."
        raise _refusal(contract, problem)
    grants = [
        one
        for one in span_grants_of(contract)
        if inside(*period(one), periods)
        and ends_of(one.span) == ends_of(span)
        and (not span.legs or route_of(one.span) == route_of(span))
    ]
    if not grants:
        why = "it is switched off" if contract.switched_off else f"it is {state_name(contract.state)}"
        ports = f"{quote(span.source_port)} to {quote(span.destination_port)}"
        raise _refusal(
            contract, f"{why}, and grants no span from {ports} with those VLANs and legs at that time."
        )
    return grants


def _check_bandwidth(contract: v1.Contract, span: v1.Span, kbps: int, grant: v1.Grant) -> None:
    if span.state == UP and kbps not in (0, grant.bandwidth_kbps):
        raise _refusal(contract, f"the span has {grant.bandwidth_kbps:,} kbps now, and not {kbps:,}.")


def _refused(contract: v1.Contract, span: v1.Span) -> list[tuple[int, int]]:
    own = (one for one in contract.span_refusals if route_of(one.span) == route_of(span))
    return [period(when) for one in own for when in one.periods]


def _set_refused(contract: v1.Contract, span: v1.Span, periods: Periods) -> None:
    """A span that is refused already keeps its first reason."""
    refusals = contract.span_refusals
    refusal = next((one for one in refusals if route_of(one.span) == route_of(span)), None)
    if periods:
        refusal = refusal or refusals.add(span=span)
        del refusal.periods[:]
        for start, end in periods:
            refusal.periods.add(start_time=to_timestamp(start), end_time=to_timestamp(end))
    elif refusal:
        refusals.remove(refusal)


def _refusal(contract: v1.Contract, problem: str) -> MarketError:
    message = f"Cannot report on contract {contract.id}: {problem}"
    return MarketError(Reason.WRONG_STATE, message, contract_id=contract.id, state=state_name(contract.state))


def switch(contract: v1.Contract, on: bool) -> None:
    """Nothing is awaited of a circuit that is off. A span that had failed stays out, and unpaid."""
    if not contract.ports:
        raise invalid(
            "contract_id", f"contract {contract.id} runs between nodes. Only a circuit can be switched."
        )
    contract.switched_off = not on
    if not on:
        _set_records(contract, [one for one in _records_of(contract).values() if one.span.state == FAILED])


def show(contract: v1.Contract, reporting: Reporting, outages: Outages, now_s: int) -> None:
    """Write the spans with their states, and the next time at which the clock may change one."""
    is_over = contract.state in FINAL_STATES
    if is_over:
        contract.ClearField("span_records")
        contract.ClearField("span_refusals")
    records, refusals = _records_of(contract), refusals_of(contract)
    times = [one.deadline_time.seconds for one in records.values()]
    rows = (False, main_path(contract), contract.spans), (True, backup_path(contract), contract.backup_spans)
    for backup, path, shown in rows:
        coming = (one for one in contract.segments if one.backup == backup and now_s < one.end_time.seconds)
        segment = v1.Segment() if is_over else next(coming, v1.Segment())
        path = serving_path(segment) or retried_path(segment) or displaced_path(segment) or path
        has_begun = contract.state in STARTED_STATES and segment.start_time.seconds <= now_s
        granted = (
            set(map(route_of, spans_of(serving_path(segment) or retried_path(segment)))) if has_begun else ()
        )
        times += (*period(segment), *(time for one in outages.periods(path) for time in one))
        first_s = max(now_s, segment.start_time.seconds)
        refused = {route_of(one.span): one.span for one in refusals if one.start_s <= first_s < one.end_s}
        del shown[:]
        for span, part in _spans_with_paths(path):
            span.trusted = fold(span.provider) not in reporting.since
            times += (time for one in outages.periods(part) for time in one)
            if is_over or contract.switched_off:
                span.state = OFF
            elif (has_begun or not is_served(segment)) and (out := outages.during(part, now_s, now_s + 1)):
                span.state, span.note = FAILED, out[0].note
            elif route_of(span) in refused:
                span.state, span.note = FAILED, refused[route_of(span)].note
            elif route_of(span) in granted:
                record = records.get(route_of(span))
                span.state = UP if span.trusted or (record and record.span.state == UP) else PENDING
            else:
                span.state = PENDING
            shown.append(span)
    contract.ClearField("span_check_time")
    ahead = [time for time in times if now_s < time < contract.end_time.seconds]
    if ahead and contract.state in STARTED_STATES:
        contract.span_check_time.seconds = min(ahead)


def _spans_with_paths(path: list[v1.Leg]) -> Iterator[tuple[v1.Span, list[v1.Leg]]]:
    ports = ports_of(path)
    for index, span in enumerate(bare_spans(path)):
        yield span, [*span.legs, *ports[2 * index : 2 * index + 2]]


def _routes_in_use(contract: v1.Contract, now_s: int) -> set[Route]:
    coming = (one for one in contract.segments if now_s < one.end_time.seconds)
    paths = (
        main_path(contract),
        backup_path(contract),
        *(serving_path(one) or retried_path(one) for one in coming),
    )
    return {route_of(span) for path in paths for span in spans_of(path)}


def _is_for(record: v1.SpanRecord, grant: v1.Grant) -> bool:
    return (ends_of(record.span), record.bandwidth_kbps) == (ends_of(grant.span), grant.bandwidth_kbps)


def _record(grant: v1.Grant, state: v1.SpanState.ValueType, since_s: int, note: str = "") -> v1.SpanRecord:
    record = v1.SpanRecord(span=grant.span, bandwidth_kbps=grant.bandwidth_kbps)
    for leg in record.span.legs:
        leg.CopyFrom(v1.Leg(offer_id=leg.offer_id))
    _set_state(record, state, since_s, note)
    return record


def _set_state(record: v1.SpanRecord, state: v1.SpanState.ValueType, since_s: int, note: str) -> None:
    record.span.state, record.span.note, record.start_time.seconds = state, note, since_s
    record.ClearField("deadline_time")


def _records_of(contract: v1.Contract) -> _Records:
    return {route_of(one.span): copy_of(one) for one in contract.span_records}


def _set_records(contract: v1.Contract, records: Iterable[v1.SpanRecord]) -> None:
    contract.ClearField("span_records")
    contract.span_records.extend(records)
