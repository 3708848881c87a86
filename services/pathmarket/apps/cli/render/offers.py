"""Offers, their outages and their calendars as people read them."""

import time
from collections.abc import Iterable
from itertools import pairwise

from pathmarket import v1
from pathmarket.apps.cli.render.output import Columns, note, print_fields, print_table, time_of
from pathmarket.apps.display.contracts import show_length
from pathmarket.apps.display.rate_cards import cancellation_terms, card_in_brief, card_notices
from pathmarket.apps.display.words import ways, word
from pathmarket.model.offers import KIND_NAMES, Kind, outage_during
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import period
from pathmarket.model.units import show_bandwidth, show_delay, show_money


def start_of(offer: v1.Offer) -> str:
    return time_of(offer.start_time) if offer.HasField("start_time") else "open"


def end_of(record: v1.Offer | v1.Outage) -> str:
    return time_of(record.end_time) if record.HasField("end_time") else "open"


def offer_state(offer: v1.Offer) -> str:
    now_s = int(time.time())
    return word(v1.OfferState, offer.state) + (
        ", out of service" if outage_during(offer, now_s, now_s + 1) else ""
    )


def place(node: str, location: v1.Location, known: bool) -> str:
    return f"{node} ({location.latitude}, {location.longitude})" if known else node


def _with_kind(name: str, kind: Kind) -> str:
    """For a list that mixes links with pools and ports."""
    return f"{KIND_NAMES[kind]} {name}" if kind else name


def pool_names(link: v1.Offer) -> str:
    return ", ".join(use.pool_id + (" (reverse)" if use.reverse else "") for use in link.pools)


def one_price(offer: v1.Offer, unit: str = "") -> str:
    """Empty with a rate card, since nobody pays its guide price."""
    return "" if offer.rate_card else show_money(offer.price_micros_per_gbps_hour) + unit


OUTAGE_COLUMNS: Columns[tuple[v1.Offer, v1.Outage]] = {
    "PROVIDER": lambda row: row[0].provider,
    "OFFER": lambda row: _with_kind(row[0].id, row[0].kind),
    "OUTAGE": lambda row: row[1].id,
    "START": lambda row: time_of(row[1].start_time),
    "END": lambda row: end_of(row[1]),
    "NOTE": lambda row: row[1].note,
}

OFFER_COLUMNS: Columns[v1.Offer] = {
    "PROVIDER": lambda offer: offer.provider,
    "ID": lambda offer: offer.id,
    "SOURCE": lambda offer: offer.source,
    "DESTINATION": lambda offer: offer.destination,
    "WAYS": lambda offer: ways(offer.bidirectional),
    "BANDWIDTH": lambda offer: show_bandwidth(offer.bandwidth_kbps),
    "DELAY": lambda offer: show_delay(offer.delay_us),
    "PRICE/GBPS-HOUR": one_price,
    "START": start_of,
    "END": end_of,
    "STATE": offer_state,
}


_ROW_COLUMNS: Columns[tuple[int, v1.RateRow]] = {
    "#": lambda one: str(one[0]),
    "SELLS": lambda one: show_coverage(one[1]),
    "AT": lambda one: show_price(one[1]),
    "SET-UP": lambda one: show_money(one[1].setup_fee_micros),
    "CANCELLING": lambda one: cancellation_terms(one[1]),
}


def with_card_column(columns: Columns[v1.Offer], offers: Iterable[v1.Offer]) -> Columns[v1.Offer]:
    if not any(offer.rate_card for offer in offers):
        return columns
    return {**columns, "RATE CARD": lambda offer: card_in_brief(offer.rate_card)}


def print_card(offer: v1.Offer) -> None:
    if offer.rate_card:
        print()
        print_table(enumerate(offer.rate_card, 1), _ROW_COLUMNS)


def note_unreachable_rows(offer: v1.Offer) -> None:
    for notice in card_notices(offer):
        note(notice)


def offer_columns(offers: Iterable[v1.Offer]) -> Columns[v1.Offer]:
    columns = with_card_column(OFFER_COLUMNS, offers)
    if not any(offer.buyers for offer in offers):
        return columns
    return {**columns, "PRIVATE TO": lambda offer: ", ".join(offer.buyers)}


def print_offer(offer: v1.Offer) -> None:
    print_fields(
        {
            "Offer": offer.id,
            "Provider": offer.provider,
            "State": offer_state(offer),
            "Source": place(offer.source, offer.source_location, offer.HasField("source_location")),
            "Destination": place(
                offer.destination, offer.destination_location, offer.HasField("destination_location")
            ),
            "Ways": ways(offer.bidirectional),
            "Bandwidth": show_bandwidth(offer.bandwidth_kbps),
            "Delay": show_delay(offer.delay_us),
            "Price": one_price(offer, " per Gbps-hour") or "by the rate card below",
            "Start": start_of(offer),
            "End": end_of(offer),
            "Risk groups": ", ".join(offer.risk_groups),
            "Pools": pool_names(offer),
            "Private to": ", ".join(offer.buyers),
            "Etag": offer.etag,
        }
    )
    print_card(offer)


def print_outages(offer: v1.Offer) -> None:
    if offer.outages:
        print()
        print_table(((offer, outage) for outage in sorted(offer.outages, key=period)), OUTAGE_COLUMNS)


def offer_names(offers: Iterable[v1.OfferRef]) -> str:
    return ", ".join(_with_kind(f"{offer.provider}/{offer.offer_id}", offer.kind) for offer in offers)


def print_window(window: v1.DeclareMaintenanceResponse | v1.PreviewMaintenanceResponse) -> None:
    offers = (
        v1.Offer(provider=offer.provider, id=offer.offer_id, kind=offer.kind) for offer in window.offers
    )
    print_table(((offer, window.outage) for offer in offers), OUTAGE_COLUMNS)


_IMPACT_COLUMNS: Columns[v1.MaintenanceImpact] = {
    "CONTRACT": lambda impact: impact.contract_id,
    "CUSTOMER": lambda impact: impact.customer,
    "STATE": lambda impact: word(v1.ContractState, impact.state),
    "BANDWIDTH": lambda impact: show_bandwidth(impact.bandwidth_kbps),
    "START": lambda impact: time_of(impact.start_time),
    "END": lambda impact: time_of(impact.end_time),
    "TIME HIT": lambda impact: show_length(impact.duration.seconds),
    "OFFERS": lambda impact: offer_names(impact.offers),
}


def print_preview(preview: v1.PreviewMaintenanceResponse) -> None:
    print_window(preview)
    impacts = preview.impacts
    customers = {impact.customer for impact in impacts}
    bandwidth = show_bandwidth(sum(impact.bandwidth_kbps for impact in impacts))
    print(f"\nContracts hit: {len(impacts):,}. Customers: {len(customers):,}. Bandwidth: {bandwidth}.")
    if impacts:
        print_table(impacts, _IMPACT_COLUMNS)


def print_calendars(offer: v1.Offer, calendars: Iterable[v1.Calendar]) -> None:
    """The periods in which some of the offer is reserved."""
    periods = [
        (calendar, step, following)
        for calendar in calendars
        for step, following in pairwise(calendar.steps)
        if step.reserved_kbps
    ]
    columns: Columns[tuple[v1.Calendar, v1.CalendarStep, v1.CalendarStep]] = {
        "SOURCE": lambda row: row[0].source,
        "DESTINATION": lambda row: row[0].destination,
        "START": lambda row: time_of(row[1].start_time),
        "END": lambda row: time_of(row[2].start_time),
        "RESERVED": lambda row: show_bandwidth(row[1].reserved_kbps),
        "FREE": lambda row: show_bandwidth(offer.bandwidth_kbps - row[1].reserved_kbps),
    }
    if periods:
        print()
        print_table(periods, columns)
