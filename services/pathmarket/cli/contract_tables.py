"""Contracts as people read them."""

from pathmarket import v1
from pathmarket.cli.cells import periods_in_brief, route, time_of, ways, word
from pathmarket.cli.output import Columns, print_fields, print_table
from pathmarket.model.times import period
from pathmarket.model.units import show_bandwidth, show_delay, show_money

CONTRACT_COLUMNS: Columns[v1.Contract] = {
    "ID": lambda contract: contract.id,
    "CUSTOMER": lambda contract: contract.customer,
    "STATE": lambda contract: word(v1.ContractState, contract.state),
    "SOURCE": lambda contract: contract.source,
    "DESTINATION": lambda contract: contract.destination,
    "BANDWIDTH": lambda contract: show_bandwidth(contract.bandwidth_kbps),
    "START": lambda contract: time_of(contract.start_time),
    "END": lambda contract: time_of(contract.end_time),
    "PRICE": lambda contract: show_money(contract.price_micros),
    "PERIODS": lambda contract: _periods(contract),
    "BACKUP": lambda contract: route(contract.backup_legs),
}

_LEG_COLUMNS: Columns[v1.Leg] = {
    "SOURCE": lambda leg: leg.source,
    "DESTINATION": lambda leg: leg.destination,
    "PROVIDER": lambda leg: leg.provider,
    "OFFER": lambda leg: leg.offer_id,
    "DELAY": lambda leg: show_delay(leg.delay_us),
    "PRICE": lambda leg: show_money(leg.price_micros),
}

_SEGMENT_COLUMNS: Columns[v1.Segment] = {
    "START": lambda segment: time_of(segment.start_time),
    "END": lambda segment: time_of(segment.end_time),
    "PATH": lambda segment: "backup " * segment.backup + word(v1.SegmentKind, segment.kind),
    "BANDWIDTH": lambda segment: show_bandwidth(segment.bandwidth_kbps) if segment.legs else "",
    "DELAY": lambda segment: show_delay(sum(leg.delay_us for leg in segment.legs)) if segment.legs else "",
    "PRICE": lambda segment: show_money(segment.price_micros),
    "ROUTE": lambda segment: route(segment.legs),
    "OFFERS": lambda segment: ", ".join(f"{leg.provider}/{leg.offer_id}" for leg in segment.legs),
}


def print_contract(contract: v1.Contract) -> None:
    print_fields(
        {
            "Contract": contract.id,
            "Customer": contract.customer,
            "State": word(v1.ContractState, contract.state),
            "Held until": time_of(contract.hold_expire_time) if contract.HasField("hold_expire_time") else "",
            "Source": contract.source,
            "Destination": contract.destination,
            "Ways": ways(contract.bidirectional),
            "Bandwidth": show_bandwidth(contract.bandwidth_kbps),
            "Start": time_of(contract.start_time),
            "End": time_of(contract.end_time),
            "Periods": _periods(contract),
            "Protection": _protection(contract.constraints),
            "Delay": show_delay(contract.delay_us) if contract.legs else "",
            "Backup delay": show_delay(contract.backup_delay_us) if contract.backup_legs else "",
            "Price": show_money(contract.price_micros),
            "Detours": _detour_terms(contract),
            "Etag": contract.etag,
        }
    )
    # A provider whose only part is in a detour has none.
    if contract.legs:
        print()
        print_table(contract.legs, _LEG_COLUMNS)
    if contract.backup_legs:
        print("\nBackup path")
        print_table(contract.backup_legs, _LEG_COLUMNS)
    if segments := _notable_segments(contract):
        print()
        print_table(segments, _SEGMENT_COLUMNS)


def _notable_segments(contract: v1.Contract) -> list[v1.Segment]:
    """None if all is as booked. Of a repeating contract, which may have hundreds, only those that differ."""
    changed = [
        segment
        for segment in contract.segments
        if segment.kind != v1.SEGMENT_KIND_BOOKED
        or (
            segment.bandwidth_kbps != contract.bandwidth_kbps
            if contract.repeating
            else period(segment) != period(contract)
        )
    ]
    return list(contract.segments) if changed and not contract.repeating else changed


def _periods(contract: v1.Contract) -> str:
    if not contract.repeating:
        return ""
    periods: list[tuple[int, int]] = []
    for start_s, end_s in sorted(map(period, contract.segments)):
        if periods and start_s <= periods[-1][1]:
            periods[-1] = (periods[-1][0], max(end_s, periods[-1][1]))
        else:
            periods.append((start_s, end_s))
    return periods_in_brief(periods)


def _protection(constraints: v1.PlanRequest) -> str:
    return f"no shared {word(v1.Protection, constraints.protection)}" if constraints.protection else ""


def _detour_terms(contract: v1.Contract) -> str:
    terms, constraints = [], contract.constraints
    if contract.reroute_budget_micros:
        terms.append(f"up to {show_money(contract.reroute_budget_micros)} more in all")
    if constraints.HasField("max_delay_us"):
        terms.append(f"at most {show_delay(constraints.max_delay_us)}")
    if constraints.max_legs:
        terms.append(f"at most {constraints.max_legs} leg{'s' * (constraints.max_legs > 1)}")
    offers = dict.fromkeys(f"{offer.provider}/{offer.offer_id}" for offer in constraints.exclude_offers)
    lists = {
        "via": constraints.via_nodes,
        "only": constraints.only_providers,
        "with": constraints.require_providers,
        "without": [*constraints.exclude_providers, *offers],
        "not through": constraints.exclude_nodes,
        "outside the risk of": constraints.exclude_risk_groups,
    }
    return "; ".join(terms + [f"{words} {', '.join(names)}" for words, names in lists.items() if names])
