"""Contracts as people read them."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.cli.render.output import Columns, print_fields, print_table, time_of
from pathmarket.apps.display.billing import (
    NO_END,
    billing_terms,
    debt_warning,
    end_in_words,
    per_month,
    price_in_words,
)
from pathmarket.apps.display.contracts import (
    cause_in_words,
    detour_terms,
    notable_segments,
    periods_of,
    protection,
    span_states,
)
from pathmarket.apps.display.terms import LegTerms, leg_terms, price_parts
from pathmarket.apps.display.words import offer_name, port_and_vlan, route, span_route, span_state, ways, word
from pathmarket.model.contracts import DECLINED_ID
from pathmarket.model.offers import KIND_NAMES, offer_key_of
from pathmarket.model.paths import backup_path, booked_path, end_ports, is_served, main_path, serving_path
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import OPEN_END, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money

_CONTRACT_COLUMNS: Columns[v1.Contract] = {
    "ID": lambda contract: contract.id,
    "CUSTOMER": lambda contract: contract.customer,
    "STATE": lambda contract: word(v1.ContractState, contract.state),
    "SOURCE": lambda contract: contract.source,
    "DESTINATION": lambda contract: contract.destination,
    "BANDWIDTH": lambda contract: show_bandwidth(contract.bandwidth_kbps),
    "START": lambda contract: time_of(contract.start_time),
    "END": end_in_words,
    "PRICE": price_in_words,
    "PERIODS": periods_of,
    "BACKUP": lambda contract: route(backup_path(contract)),
}

SPAN_COLUMNS: Columns[v1.Span] = {
    "PROVIDER": lambda span: span.provider,
    "FROM": lambda span: port_and_vlan(span.source_port, span.source_vlan),
    "TO": lambda span: port_and_vlan(span.destination_port, span.destination_vlan),
    "ROUTE": span_route,
}

_PORT_COLUMNS: Columns[v1.Leg] = {
    "NODE": lambda port: port.source,
    "PROVIDER": lambda port: port.provider,
    "PORT": lambda port: port.offer_id,
    "DELAY": lambda port: show_delay(port.delay_us),
    "PRICE": lambda port: show_money(port.price_micros),
}

_DECLINE_COLUMNS: Columns[v1.Decline] = {
    "PROVIDER": lambda decline: decline.provider,
    "TIME": lambda decline: time_of(decline.decline_time),
    "REASON": lambda decline: decline.reason,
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
    "END": end_in_words,
    "PATH": lambda segment: "backup " * segment.backup + word(v1.SegmentKind, segment.kind),
    "BANDWIDTH": lambda segment: show_bandwidth(segment.bandwidth_kbps) if is_served(segment) else "",
    "DELAY": lambda segment: (
        show_delay(sum(leg.delay_us for leg in serving_path(segment))) if is_served(segment) else ""
    ),
    "PRICE": lambda segment: (
        show_money(segment.price_micros) + " a month" * (not segment.HasField("end_time"))
    ),
    "ROUTE": lambda segment: route(serving_path(segment)),
    "OFFERS": lambda segment: ", ".join(map(offer_name, segment.legs)),
}

_OUTAGE_COLUMNS: Columns[v1.OutageRef] = {
    "PROVIDER": lambda outage: outage.provider,
    "OFFER": lambda outage: f"{KIND_NAMES[outage.kind]} " * bool(outage.kind) + outage.offer_id,
    "OUTAGE": lambda outage: outage.outage_id,
    "NOTE": lambda outage: outage.note,
}


class _LotRow(NamedTuple):
    start_s: int
    end_s: int
    leg: v1.Leg
    lot: v1.Lot


_LOT_COLUMNS: Columns[_LotRow] = {
    "START": lambda row: show_time(row.start_s),
    "END": lambda row: NO_END if row.end_s == OPEN_END else show_time(row.end_s),
    "OFFER": lambda row: offer_name(row.leg),
    "BANDWIDTH": lambda row: show_bandwidth(row.lot.bandwidth_kbps),
    "PRICE/GBPS-HOUR": lambda row: (
        "" if row.lot.HasField("row") else show_money(row.lot.price_micros_per_gbps_hour)
    ),
}

_TERMS_COLUMNS: Columns[LegTerms] = {
    "OFFER": lambda terms: terms.name,
    "ROW": lambda terms: terms.row,
    "PRICE": lambda terms: terms.price,
    "SET-UP": lambda terms: show_money(terms.setup_micros),
    "CHARGED": lambda terms: show_money(terms.charge_micros),
    "CANCELLING": lambda terms: terms.cancelling,
}


def contract_columns(contracts: Sequence[v1.Contract]) -> Columns[v1.Contract]:
    columns = dict(_CONTRACT_COLUMNS)
    if any(contract.reference for contract in contracts):
        columns["REFERENCE"] = lambda contract: contract.reference
    if any(contract.billing.owed_micros for contract in contracts):
        columns["OWED"] = lambda contract: show_money(contract.billing.owed_micros)
    if any(contract.spans or contract.backup_spans for contract in contracts):
        columns["FROM"] = lambda contract: _end_of(contract, 0)
        columns["TO"] = lambda contract: _end_of(contract, -1)
        columns["SPANS"] = span_states
    return columns


def _end_of(contract: v1.Contract, index: int) -> str:
    """A circuit's first or last port. For a provider, that of its own part."""
    ends = end_ports(main_path(contract) or backup_path(contract))
    return port_and_vlan(f"{ends[index].provider}/{ends[index].offer_id}", ends[index].vlan) if ends else ""


def history_columns(with_money: bool) -> Columns[v1.ContractChange]:
    money: Columns[v1.ContractChange] = {
        "CHARGE": lambda change: show_money(change.price_change_micros),
        "PRICE": lambda change: _price_after(change),
    }
    return {
        "#": lambda change: str(change.sequence),
        "TIME": lambda change: time_of(change.change_time),
        "STATE": lambda change: word(v1.ContractState, change.state),
        "BANDWIDTH": lambda change: show_bandwidth(change.bandwidth_kbps),
        "START": lambda change: time_of(change.start_time),
        "END": end_in_words,
        **(money if with_money else {}),
        "CAUSE": lambda change: cause_in_words(change.cause),
    }


def _price_after(change: v1.ContractChange) -> str:
    if not change.HasField("billed_micros"):
        return show_money(change.price_micros)
    owed = f", {show_money(change.owed_micros)} owed" if change.owed_micros else ""
    return f"{show_money(change.billed_micros)} billed{owed}"


def _agreed_price(contract: v1.Contract) -> str:
    """Only if an outage has moved the price. A contract that is cancelled costs less for another reason."""
    differs = (
        contract.HasField("agreed_price_micros") and contract.agreed_price_micros != contract.price_micros
    )
    is_given_up = contract.state in (v1.CONTRACT_STATE_CANCELLED, v1.CONTRACT_STATE_EXPIRED)
    return (
        show_money(contract.agreed_price_micros) if differs and not (is_given_up or contract.no_end) else ""
    )


def _settled(contract: v1.Contract) -> str:
    if not contract.HasField("settled"):
        return ""
    settled = contract.settled
    return f"{show_money(settled.price_micros)} for the time before {time_of(settled.end_time)}"


def _lots(contract: v1.Contract) -> list[_LotRow]:
    """The booked legs' lots from the last write on. Segments in a row with the same lots share their rows."""
    uses: dict[str, list[tuple[v1.Segment, v1.Leg]]] = {}
    for segment in contract.segments:
        if segment.end_time.seconds > contract.update_time.seconds:
            for leg in booked_path(segment):
                uses.setdefault(offer_key_of(leg), []).append((segment, leg))
    rows: list[_LotRow] = []
    for of_offer in uses.values():
        for lots, same in groupby(of_offer, key=lambda use: list(use[1].lots)):
            run = list(same)
            (first, leg), (last, _) = run[0], run[-1]
            end_s = (
                OPEN_END if contract.no_end and last.end_time == contract.end_time else last.end_time.seconds
            )
            rows += (_LotRow(first.start_time.seconds, end_s, leg, lot) for lot in lots)
    # One lot on one row says no more than the table of terms.
    return [row for row in rows if row.leg.lots[1:] or row.leg.row != _booked_row(contract, row.leg)]


def _row_of(one: _LotRow) -> str:
    return f"{show_coverage(one.lot.row)}: {show_price(one.lot.row)}" if one.lot.HasField("row") else ""


def _booked_row(contract: v1.Contract, leg: v1.Leg) -> v1.RateRow:
    booked = (*main_path(contract), *backup_path(contract))
    return next((one.row for one in booked if offer_key_of(one) == offer_key_of(leg)), leg.row)


def print_contract(contract: v1.Contract) -> None:
    lots, billed, contract = _lots(contract), contract.billing.billed_micros, per_month(contract)
    print_fields(
        {
            "Contract": contract.id,
            "Reference": contract.reference,
            "Customer": contract.customer,
            "State": word(v1.ContractState, contract.state),
            "Switched": "off" if contract.switched_off else "",
            "Held until": time_of(contract.hold_expire_time) if contract.HasField("hold_expire_time") else "",
            "Source": contract.source,
            "Destination": contract.destination,
            "Ways": ways(contract.bidirectional),
            "Bandwidth": show_bandwidth(contract.bandwidth_kbps),
            "Start": time_of(contract.start_time),
            "End": end_in_words(contract),
            "Periods": periods_of(contract),
            "Protection": protection(contract.constraints),
            "Delay": show_delay(contract.delay_us) if main_path(contract) else "",
            "Backup delay": show_delay(contract.backup_delay_us) if backup_path(contract) else "",
            "Price": price_in_words(contract),
            "Made of": price_parts(contract),
            "Paid": billing_terms(contract),
            "Billed": show_money(billed) if billed else "",
            "Overdue": debt_warning(contract),
            "Agreed price": _agreed_price(contract),
            "Settled": _settled(contract),
            "Detours": detour_terms(contract),
            "Resold as": ", ".join(contract.resale_offer_ids),
            "Etag": contract.etag,
        }
    )
    _print_spans("Spans", contract.spans)
    _print_spans("Backup spans", contract.backup_spans)
    # The spans may be a detour's, so a circuit's other tables say which path they are of.
    _print_path("Booked path" if contract.ports else "", contract.legs, contract.ports)
    _print_path("Backup path", contract.backup_legs, contract.backup_ports)
    if terms := leg_terms(contract):
        print("\nTerms")
        print_table(terms, _TERMS_COLUMNS)
    if outages := [one for one in contract.outages if one.outage_id != DECLINED_ID]:
        print("\nOutages on the booked path")
        print_table(outages, _OUTAGE_COLUMNS)
    if contract.declines:
        print("\nTurned down by")
        print_table(contract.declines, _DECLINE_COLUMNS)
    if lots:
        print("\nLots, oldest first")
        rows: Columns[_LotRow] = {"ROW": _row_of}
        print_table(lots, {**_LOT_COLUMNS, **rows} if contract.terms else _LOT_COLUMNS)
    if segments := notable_segments(contract):
        print()
        print_table(segments, _SEGMENT_COLUMNS)


def _print_spans(title: str, spans: Sequence[v1.Span]) -> None:
    if spans:
        notes: Columns[v1.Span] = {"NOTE": lambda span: span.note} if any(one.note for one in spans) else {}
        print(f"\n{title}")
        print_table(spans, {**SPAN_COLUMNS, "STATE": span_state, **notes})


def _print_path(title: str, legs: Sequence[v1.Leg], ports: Sequence[v1.Leg]) -> None:
    """The legs, and the ports that add a price or a delay. A provider on a detour alone sees neither."""
    counted = [port for port in ports if port.price_micros or port.delay_us]
    for rows, columns in (legs, _LEG_COLUMNS), (counted, _PORT_COLUMNS):
        if rows:
            print(f"\n{title}" if title else "")
            print_table(rows, columns)
            title = ""
