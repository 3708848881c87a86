"""The API's messages as people read them."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import itemgetter

from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.cli.flags import ProtoEnum, enum_words
from pathmarket.cli.output import Columns, note, print_fields, print_table
from pathmarket.model.fields import fold
from pathmarket.model.offers import outage_during
from pathmarket.model.times import period, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money

CUT_OFF = "The search was cut off, so there may be more itineraries. Narrow the request."


def word(enum: ProtoEnum, number: int) -> str:
    """A newer market may send a value that has no name here."""
    return enum_words(enum).get(number, str(number))


def _time(moment: Timestamp) -> str:
    return show_time(moment.seconds)


def _start(offer: v1.Offer) -> str:
    return _time(offer.start_time) if offer.HasField("start_time") else "open"


def _end(record: v1.Offer | v1.Outage | v1.Segment) -> str:
    return _time(record.end_time) if record.HasField("end_time") else "open"


def _span(stretch: v1.Outage | v1.Segment) -> str:
    until = f"to {_end(stretch)}" if stretch.HasField("end_time") else "until it is ended"
    return f"from {_time(stretch.start_time)} {until}"


def _offer_state(offer: v1.Offer) -> str:
    now_s = int(time.time())
    return word(v1.OfferState, offer.state) + (
        ", out of service" if outage_during(offer, now_s, now_s + 1) else ""
    )


def _ways(bidirectional: bool) -> str:
    return "both" if bidirectional else "one"


def _route(legs: Sequence[v1.Leg]) -> str:
    """A provider sees only its own legs, which need not join up."""
    stretches: list[list[str]] = []
    for leg in legs:
        if not stretches or fold(stretches[-1][-1]) != fold(leg.source):
            stretches.append([leg.source])
        stretches[-1].append(leg.destination)
    return ", ".join(" > ".join(nodes) for nodes in stretches)


def _providers(legs: Iterable[v1.Leg]) -> str:
    return ", ".join(dict.fromkeys(leg.provider for leg in legs))


def _place(node: str, location: v1.Location, known: bool) -> str:
    return f"{node} ({location.latitude}, {location.longitude})" if known else node


ACCOUNT_COLUMNS: Columns[v1.Account] = {
    "NAME": lambda account: account.name,
    "ROLE": lambda account: word(v1.Role, account.role),
    "BALANCE": lambda account: show_money(account.balance_micros),
    "CREATED": lambda account: _time(account.create_time),
}

LEDGER_COLUMNS: Columns[v1.LedgerEntry] = {
    "#": lambda entry: str(entry.sequence),
    "TIME": lambda entry: _time(entry.create_time),
    "KIND": lambda entry: word(v1.TransferKind, entry.kind),
    "AMOUNT": lambda entry: show_money(entry.amount_micros),
    "BALANCE": lambda entry: show_money(entry.balance_micros),
    "COUNTERPARTY": lambda entry: entry.counterparty,
    "CONTRACT": lambda entry: entry.contract_id,
    "NOTE": lambda entry: entry.note,
}

OUTAGE_COLUMNS: Columns[tuple[v1.Offer, v1.Outage]] = {
    "PROVIDER": lambda row: row[0].provider,
    "OFFER": lambda row: row[0].id,
    "OUTAGE": lambda row: row[1].id,
    "START": lambda row: _time(row[1].start_time),
    "END": lambda row: _end(row[1]),
    "NOTE": lambda row: row[1].note,
}

OFFER_COLUMNS: Columns[v1.Offer] = {
    "PROVIDER": lambda offer: offer.provider,
    "ID": lambda offer: offer.id,
    "SOURCE": lambda offer: offer.source,
    "DESTINATION": lambda offer: offer.destination,
    "WAYS": lambda offer: _ways(offer.bidirectional),
    "BANDWIDTH": lambda offer: show_bandwidth(offer.bandwidth_kbps),
    "DELAY": lambda offer: show_delay(offer.delay_us),
    "PRICE/GBPS-HOUR": lambda offer: show_money(offer.price_micros_per_gbps_hour),
    "START": _start,
    "END": _end,
    "STATE": _offer_state,
}

CONTRACT_COLUMNS: Columns[v1.Contract] = {
    "ID": lambda contract: contract.id,
    "CUSTOMER": lambda contract: contract.customer,
    "STATE": lambda contract: word(v1.ContractState, contract.state),
    "SOURCE": lambda contract: contract.source,
    "DESTINATION": lambda contract: contract.destination,
    "BANDWIDTH": lambda contract: show_bandwidth(contract.bandwidth_kbps),
    "START": lambda contract: _time(contract.start_time),
    "END": lambda contract: _time(contract.end_time),
    "PRICE": lambda contract: show_money(contract.price_micros),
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
    "START": lambda segment: _time(segment.start_time),
    "END": lambda segment: _time(segment.end_time),
    "PATH": lambda segment: word(v1.SegmentKind, segment.kind),
    "BANDWIDTH": lambda segment: show_bandwidth(segment.bandwidth_kbps) if segment.legs else "",
    "DELAY": lambda segment: show_delay(sum(leg.delay_us for leg in segment.legs)) if segment.legs else "",
    "PRICE": lambda segment: show_money(segment.price_micros),
    "ROUTE": lambda segment: _route(segment.legs),
    "OFFERS": lambda segment: ", ".join(f"{leg.provider}/{leg.offer_id}" for leg in segment.legs),
}

_ITINERARY_COLUMNS: Columns[tuple[int, v1.Itinerary]] = {
    "#": lambda row: str(row[0]),
    "PRICE": lambda row: show_money(row[1].price_micros),
    "DELAY": lambda row: show_delay(row[1].delay_us),
    "START": lambda row: _time(row[1].start_time),
    "PROVIDERS": lambda row: _providers(row[1].legs),
    "ROUTE": lambda row: _route(row[1].legs),
}


def print_account(account: v1.Account) -> None:
    print_fields({heading.capitalize(): show(account) for heading, show in ACCOUNT_COLUMNS.items()})


def print_offer(offer: v1.Offer) -> None:
    print_fields(
        {
            "Offer": offer.id,
            "Provider": offer.provider,
            "State": _offer_state(offer),
            "Source": _place(offer.source, offer.source_location, offer.HasField("source_location")),
            "Destination": _place(
                offer.destination, offer.destination_location, offer.HasField("destination_location")
            ),
            "Ways": _ways(offer.bidirectional),
            "Bandwidth": show_bandwidth(offer.bandwidth_kbps),
            "Delay": show_delay(offer.delay_us),
            "Price": f"{show_money(offer.price_micros_per_gbps_hour)} per Gbps-hour",
            "Start": _start(offer),
            "End": _end(offer),
            "Risk groups": ", ".join(offer.risk_groups),
            "Etag": offer.etag,
        }
    )


def print_outages(offer: v1.Offer) -> None:
    if offer.outages:
        print()
        print_table(((offer, outage) for outage in sorted(offer.outages, key=period)), OUTAGE_COLUMNS)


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
        "START": lambda row: _time(row[1].start_time),
        "END": lambda row: _time(row[2].start_time),
        "RESERVED": lambda row: show_bandwidth(row[1].reserved_kbps),
        "FREE": lambda row: show_bandwidth(offer.bandwidth_kbps - row[1].reserved_kbps),
    }
    if periods:
        print()
        print_table(periods, columns)


def print_contract(contract: v1.Contract) -> None:
    print_fields(
        {
            "Contract": contract.id,
            "Customer": contract.customer,
            "State": word(v1.ContractState, contract.state),
            "Held until": _time(contract.hold_expire_time) if contract.HasField("hold_expire_time") else "",
            "Source": contract.source,
            "Destination": contract.destination,
            "Ways": _ways(contract.bidirectional),
            "Bandwidth": show_bandwidth(contract.bandwidth_kbps),
            "Start": _time(contract.start_time),
            "End": _time(contract.end_time),
            "Delay": show_delay(contract.delay_us) if contract.legs else "",
            "Price": show_money(contract.price_micros),
            "Detours": _detour_terms(contract),
            "Etag": contract.etag,
        }
    )
    # A provider whose only part is in a detour has none.
    if contract.legs:
        print()
        print_table(contract.legs, _LEG_COLUMNS)
    as_booked = [(v1.SEGMENT_KIND_BOOKED, period(contract))]
    if contract.segments and [(segment.kind, period(segment)) for segment in contract.segments] != as_booked:
        print()
        print_table(contract.segments, _SEGMENT_COLUMNS)


def _detour_terms(contract: v1.Contract) -> str:
    terms, constraints = [], contract.constraints
    if contract.reroute_budget_micros:
        terms.append(f"up to {show_money(contract.reroute_budget_micros)} more in all")
    if constraints.HasField("max_delay_us"):
        terms.append(f"at most {show_delay(constraints.max_delay_us)}")
    if constraints.exclude_providers:
        terms.append(f"without {', '.join(constraints.exclude_providers)}")
    return "; ".join(terms)


def print_plan(response: v1.PlanResponse) -> None:
    if response.itineraries:
        print_table(enumerate(response.itineraries, 1), _ITINERARY_COLUMNS)
    note_limits(response)


def note_limits(response: v1.PlanResponse) -> None:
    """Say why an answer is empty, or that it may be short."""
    if not response.itineraries:
        note(response.no_path.message)
    elif response.cut_off:
        note(CUT_OFF)


def print_answers(answers: Iterable[tuple[v1.PlanRequest, v1.PlanResponse]]) -> None:
    """One line for each request, with its cheapest itinerary or the reason that it has none."""
    headings = "#", "SOURCE", "DESTINATION", "ITINERARIES", "PRICE", "DELAY", "START", "ROUTE"
    rows = []
    for number, (request, response) in enumerate(answers, 1):
        row = {"#": str(number), "SOURCE": request.source, "DESTINATION": request.destination}
        row["ITINERARIES"] = f"{len(response.itineraries)}{' (cut off)' if response.cut_off else ''}"
        row["ROUTE"] = response.no_path.message
        for cheapest in response.itineraries[:1]:
            row |= {heading: show((number, cheapest)) for heading, show in _ITINERARY_COLUMNS.items()}
        rows.append(defaultdict(str, row))
    print_table(rows, {heading: itemgetter(heading) for heading in headings})


def describe_event(event: v1.Event) -> str:
    """One line."""
    if event.HasField("offer_event"):
        offer = event.offer_event.offer
        what = f"offer {word(v1.OfferEventType, event.offer_event.type)}"
        details = [offer.provider, offer.id, f"{offer.source} > {offer.destination}"]
        details += [
            show_bandwidth(offer.bandwidth_kbps),
            f"{show_money(offer.price_micros_per_gbps_hour)}/Gbps-hour",
        ]
        details += [
            f"out {_span(outage)}"
            for outage in offer.outages
            if period(outage)[1] > event.commit_time.seconds
        ]
    elif event.HasField("reservation_event"):
        contract = event.reservation_event.contract
        what = f"contract {word(v1.ContractState, contract.state)}"
        details = [contract.customer, contract.id, _route(contract.legs)]
        details += [show_bandwidth(contract.bandwidth_kbps), show_money(contract.price_micros)]
        details += [
            f"{word(v1.SegmentKind, segment.kind)} {_span(segment)}"
            for segment in contract.segments
            if segment.kind != v1.SEGMENT_KIND_BOOKED and segment.end_time.seconds > event.commit_time.seconds
        ]
    else:
        what, details = "unknown event", []
    return "  ".join([str(event.revision), _time(event.commit_time), what, *filter(None, details)])
