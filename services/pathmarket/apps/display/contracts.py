"""A contract's terms in a few words."""

from collections import Counter
from collections.abc import Sequence

from pathmarket import v1
from pathmarket.apps.display.words import offer_name, span_state, word
from pathmarket.model.contracts import DECLINED_ID, FAILED_ID
from pathmarket.model.errors import quote
from pathmarket.model.periods import union
from pathmarket.model.times import OPEN_END, period, show_time
from pathmarket.model.units import show_delay, show_money


def notable_segments(contract: v1.Contract) -> list[v1.Segment]:
    """The segments worth showing: none if all is as booked, and of a repeat only those that differ."""
    changed = [
        segment
        for segment in contract.segments
        if segment.kind != v1.SEGMENT_KIND_BOOKED
        or (
            segment.bandwidth_kbps != contract.bandwidth_kbps
            if contract.repeating
            else period(segment) not in (period(contract), (contract.start_time.seconds, OPEN_END))
        )
    ]
    return list(contract.segments) if changed and not contract.repeating else changed


def periods_of(contract: v1.Contract) -> str:
    if not contract.repeating:
        return ""
    brief = periods_in_brief(union(map(period, contract.segments)))
    if not contract.HasField("settled"):
        return brief
    # The earlier periods have left the record, so the count must not pass for the whole.
    return f"{brief or 'none'} since {show_time(contract.settled.end_time.seconds)}"


def cause_in_words(cause: v1.Cause) -> str:
    """Such as "modified by alice", or 'outage: o1 on acme/a-b, acme/b-c "New router"'."""
    if not cause.kind:
        return ""
    alike: dict[tuple[str, str], list[v1.OutageRef]] = {}
    for outage in cause.outages:
        alike.setdefault((outage.outage_id, outage.note), []).append(outage)
    outages = "; ".join(
        outage_in_words(*same) + (f" {quote(note)}" if note else "") for (_, note), same in alike.items()
    )
    what = word(v1.CauseKind, cause.kind) + (f" by {cause.account}" if cause.account else "")
    return f"{what}: {outages}" if outages else what


def outage_in_words(*same: v1.OutageRef) -> str:
    """One outage, given for each offer that it is on. A failed span and a decline count as outages."""
    outage_id, names = same[0].outage_id, ", ".join(map(offer_name, same))
    if outage_id == DECLINED_ID:
        return f"{', '.join(one.provider for one in same)} turned it down"
    return f"failed span from {names}" if outage_id == FAILED_ID else f"{outage_id} on {names}"


def span_states(contract: v1.Contract) -> str:
    """Such as "acme up, bolt pending". It is empty for a path between nodes."""
    main, backup = (
        ", ".join(f"{span.provider} {span_state(span)}" for span in spans)
        for spans in (contract.spans, contract.backup_spans)
    )
    return "; ".join(filter(None, [main, backup and f"backup: {backup}"]))


_CHANGES = {
    v1.CAUSE_KIND_BOOKED: "booked",
    v1.CAUSE_KIND_HELD: "held",
    v1.CAUSE_KIND_HOLD_COMMITTED: "confirmed",
    v1.CAUSE_KIND_HOLD_EXTENDED: "hold extended",
    v1.CAUSE_KIND_HOLD_RELEASED: "hold released",
    v1.CAUSE_KIND_MODIFIED: "changed",
    v1.CAUSE_KIND_CANCELLED: "cancelled",
    v1.CAUSE_KIND_OUTAGE: "outage",
    v1.CAUSE_KIND_RESTORED: "back on the booked path",
    v1.CAUSE_KIND_DETOUR_FOUND: "detour found",
    v1.CAUSE_KIND_REVIEW: "checked by the market",
    v1.CAUSE_KIND_SPAN_REPORTED: "a span came up or failed",
    v1.CAUSE_KIND_DECLINED: "turned down by a provider",
    v1.CAUSE_KIND_SWITCHED_OFF: "switched off",
    v1.CAUSE_KIND_SWITCHED_ON: "switched on",
    v1.CAUSE_KIND_MONTH_BILLED: "a new month",
    v1.CAUSE_KIND_PAYMENT_OVERDUE: "payment overdue",
    v1.CAUSE_KIND_DEBT_PAID: "debt paid",
    v1.CAUSE_KIND_CANCELLED_UNPAID: "cancelled for lack of payment",
}
_CLOCK_CHANGES = {
    v1.CONTRACT_STATE_ACTIVE: "in service",
    v1.CONTRACT_STATE_INTERRUPTED: "service interrupted",
    v1.CONTRACT_STATE_COMPLETED: "ran to its end",
    v1.CONTRACT_STATE_EXPIRED: "hold ran out",
}


def what_happened(cause: v1.Cause, state: v1.ContractState.ValueType = v1.CONTRACT_STATE_EXPIRED) -> str:
    """A change in a buyer's words, given the state after it. The clock moves money only by ending a hold."""
    if cause.kind == v1.CAUSE_KIND_CLOCK:
        return _CLOCK_CHANGES.get(state, "time passed")
    return _CHANGES.get(cause.kind, "")


def protection(constraints: v1.PlanRequest) -> str:
    return f"no shared {word(v1.Protection, constraints.protection)}" if constraints.protection else ""


def detour_terms(contract: v1.Contract) -> str:
    if contract.no_reroute:
        return "never"
    terms, constraints = [], contract.constraints
    if contract.reroute_budget_micros:
        terms.append(f"up to {show_money(contract.reroute_budget_micros)} more in all")
    if constraints.HasField("max_delay_us"):
        terms.append(f"at most {show_delay(constraints.max_delay_us)}")
    if constraints.max_legs:
        terms.append(f"at most {constraints.max_legs} leg{'s' * (constraints.max_legs > 1)}")
    offers = dict.fromkeys(map(offer_name, constraints.exclude_offers))
    lists = {
        "via": constraints.via_nodes,
        "only": constraints.only_providers,
        "with": constraints.require_providers,
        "without": [*constraints.exclude_providers, *offers],
        "not through": constraints.exclude_nodes,
        "outside the risk of": constraints.exclude_risk_groups,
    }
    return "; ".join(terms + [f"{words} {', '.join(names)}" for words, names in lists.items() if names])


def periods_in_brief(periods: Sequence[tuple[int, int]]) -> str:
    """Such as "30 of 3h", or "29 of 3h, 1 of 2h" where the clocks change."""
    lengths = Counter(end_s - start_s for start_s, end_s in periods)
    return ", ".join(f"{count} of {show_length(seconds)}" for seconds, count in lengths.most_common())


def show_length(seconds: int) -> str:
    parts = {"h": seconds // 3_600, "m": seconds // 60 % 60, "s": seconds % 60}
    return "".join(f"{count}{unit}" for unit, count in parts.items() if count) or "0s"
