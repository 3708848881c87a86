"""Converts between the form of a link, a pool or a port, and an Offer."""

from collections.abc import Iterable
from datetime import tzinfo
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.console.local_time import as_input, local
from pathmarket.apps.console.web.forms import Form, parse_amount
from pathmarket.apps.display.rate_cards import ROW_PARTS, read_row, write_row
from pathmarket.formats.quantities import parse_bandwidth, parse_delay, parse_peer
from pathmarket.model.errors import invalid
from pathmarket.model.limits import MAX_RATE_ROWS
from pathmarket.model.offers import LINK, POOL, PORT, Kind, changeable_terms
from pathmarket.model.units import show_bandwidth, show_delay, show_money
from pathmarket.model.urns import show_peer

_REQUIRED = {
    LINK: ("id", "from", "to", "bandwidth", "delay"),
    POOL: ("id", "bandwidth"),
    PORT: ("id", "from", "bandwidth", "vlans"),
}


_BLANK_ROWS = 3


class CardRows(NamedTuple):
    """How many rows of a rate card the form has filled in, and how many it shows."""

    filled: int
    shown: int


def _typed_rows(form: Form) -> list[dict[str, str]]:
    """The texts of each row's parts, for the rows that are not empty."""
    fields = dict(form.pairs)
    rows = (
        {part: fields[name] for part in ROW_PARTS if (name := f"rate{number}-{part}") in fields}
        for number in range(1, MAX_RATE_ROWS + 1)
    )
    return [row for row in rows if row]


def _row_fields(rows: Iterable[dict[str, str]]) -> dict[str, str]:
    return {f"rate{number}-{part}": text for number, row in enumerate(rows, 1) for part, text in row.items()}


def with_card_rows(form: Form) -> tuple[Form, CardRows]:
    """The form to show, with no gap between its rows, so that their numbers are those of a refusal."""
    rows = _typed_rows(form)
    others = [(name, text) for name, text in form.pairs if not name.startswith("rate")]
    return Form([*others, *_row_fields(rows).items()]), CardRows(
        len(rows), min(len(rows) + _BLANK_ROWS, MAX_RATE_ROWS)
    )


def _card_of(form: Form) -> list[v1.RateRow]:
    card = []
    for index, texts in enumerate(_typed_rows(form)):
        try:
            card.append(v1.RateRow(**read_row(texts, parse_amount)))
        except ValueError as error:
            raise invalid(f"rate_card[{index}]", str(error)) from None
    if card and form["price"]:
        raise invalid("price", "must be empty with a rate card, whose rows have the prices.")
    return card


def offer_of(form: Form, kind: Kind, now_s: int, zone: tzinfo) -> v1.Offer:
    form.require(*_REQUIRED[kind])
    if not (card := _card_of(form)) and kind == LINK:
        form.require("price")
    offer = v1.Offer(
        kind=kind,
        rate_card=card,
        id=form["id"],
        provider=form["provider"],
        source=form["from"],
        destination=form["to"],
        bandwidth_kbps=form.number("bandwidth", parse_bandwidth),
        delay_us=form.number("delay", parse_delay),
        price_micros_per_gbps_hour=form.number("price", parse_amount),
        start_time=form.time("start", now_s, zone),
        end_time=form.time("end", now_s, zone),
        bidirectional=form.checkbox("bidirectional"),
        risk_groups=form.lines("risk_groups"),
        buyers=form.lines("buyers"),
    )
    for name, reverse in ("pools", False), ("reverse_pools", True):
        offer.pools.extend(v1.PoolUse(pool_id=pool_id, reverse=reverse) for pool_id in form.lines(name))
    if kind == PORT:
        offer.port.vlans, offer.port.no_swap = form["vlans"], form.checkbox("no_swap")
        offer.port.customers.extend(form.lines("customers"))
        if peer := form.read("peer", parse_peer):
            offer.port.peer.provider, offer.port.peer.port_id = peer
    return offer


def form_of(offer: v1.Offer, zone: tzinfo) -> Form:
    port = offer.port
    fields = {
        "id": offer.id,
        "provider": offer.provider,
        "from": offer.source,
        "to": offer.destination,
        "bandwidth": show_bandwidth(offer.bandwidth_kbps),
        "delay": show_delay(offer.delay_us) if offer.kind == LINK or offer.delay_us else "",
        "price": show_money(offer.price_micros_per_gbps_hour)
        if offer.kind != POOL and not offer.rate_card
        else "",
        "bidirectional": "yes" if offer.kind == LINK and offer.bidirectional else "",
        "risk_groups": "\n".join(offer.risk_groups),
        "pools": "\n".join(use.pool_id for use in offer.pools if not use.reverse),
        "reverse_pools": "\n".join(use.pool_id for use in offer.pools if use.reverse),
        "buyers": "\n".join(offer.buyers),
        "vlans": port.vlans,
        "no_swap": "yes" if port.no_swap else "",
        "peer": show_peer(port.peer),
        "customers": "\n".join(port.customers),
        **_row_fields(map(write_row, offer.rate_card)),
    }
    for name, time in ("start", offer.start_time), ("end", offer.end_time):
        if time.seconds:
            fields[name] = as_input(time.seconds, zone)
            fields[f"{name}_offset"] = f"{local(time.seconds, zone):%z}"
    return Form(fields.items())


def changed_terms(before: v1.Offer, after: v1.Offer) -> list[str]:
    """The mask of an update from one to the other."""

    def value(offer: v1.Offer, term: str) -> object:
        return getattr(offer.port if "." in term else offer, term.removeprefix("port."))

    terms = (term for term in changeable_terms(after.kind) if term != "port")
    changed = [term for term in terms if value(before, term) != value(after, term)]
    if before.rate_card and not after.rate_card and not after.price_micros_per_gbps_hour:
        changed.append("price_micros_per_gbps_hour")
    return changed
