"""Pools and ports, and what is reserved on them, as people read them."""

from collections.abc import Sequence
from itertools import pairwise

from pathmarket import v1
from pathmarket.apps.cli.render.offers import end_of, offer_state, one_price, place, print_card, start_of
from pathmarket.apps.cli.render.output import Columns, print_fields, print_table, time_of
from pathmarket.apps.display.words import ways, word
from pathmarket.model.offers import POOL
from pathmarket.model.units import show_bandwidth, show_delay
from pathmarket.model.urns import show_peer


def peer_name(port: v1.Offer) -> str:
    return show_peer(port.port.peer)


def _hand_off(port: v1.Offer) -> str:
    return word(v1.HandOffState, port.port.hand_off) if port.port.hand_off else ""


def _customers(port: v1.Offer) -> str:
    """An outsider learns only that there are some."""
    return ", ".join(port.port.customers) or ("certain ones" if port.port.limited else "any")


POOL_COLUMNS: Columns[v1.Offer] = {
    "PROVIDER": lambda pool: pool.provider,
    "ID": lambda pool: pool.id,
    "BANDWIDTH": lambda pool: show_bandwidth(pool.bandwidth_kbps),
    "START": start_of,
    "END": end_of,
    "STATE": offer_state,
}

PORT_COLUMNS: Columns[v1.Offer] = {
    "PROVIDER": lambda port: port.provider,
    "ID": lambda port: port.id,
    "NODE": lambda port: port.source,
    "BANDWIDTH": lambda port: show_bandwidth(port.bandwidth_kbps),
    "VLANS": lambda port: port.port.vlans,
    "SWAP": lambda port: "no" if port.port.no_swap else "yes",
    "PEER": peer_name,
    "HAND-OFF": _hand_off,
    "CUSTOMERS": _customers,
    "PRICE/GBPS-HOUR": one_price,
    "STATE": offer_state,
}


def print_pool(pool: v1.Offer) -> None:
    print_fields(
        {
            "Pool": pool.id,
            "Provider": pool.provider,
            "State": offer_state(pool),
            "Bandwidth": f"{show_bandwidth(pool.bandwidth_kbps)} each way",
            "Start": start_of(pool),
            "End": end_of(pool),
            "Risk groups": ", ".join(pool.risk_groups),
            "Etag": pool.etag,
        }
    )


def print_port(port: v1.Offer) -> None:
    print_fields(
        {
            "Port": port.id,
            "Provider": port.provider,
            "State": offer_state(port),
            "Node": place(port.source, port.source_location, port.HasField("source_location")),
            "Bandwidth": f"{show_bandwidth(port.bandwidth_kbps)} each way",
            "VLANs": port.port.vlans,
            "Swap": PORT_COLUMNS["SWAP"](port),
            "Peer": peer_name(port),
            "Hand-off": _hand_off(port),
            "Customers": _customers(port),
            "Delay": show_delay(port.delay_us),
            "Price": one_price(port, " per Gbps-hour") or "by the rate card below",
            "Start": start_of(port),
            "End": end_of(port),
            "Etag": port.etag,
        }
    )
    print_card(port)


def hand_off_warning(port: v1.Offer) -> str:
    """Why no circuit crosses from a port on sale to its peer. Empty if circuits can, or if it has none."""
    if port.state == v1.OFFER_STATE_WITHDRAWN:
        return ""
    causes = {
        v1.HAND_OFF_STATE_ONE_SIDED: f"is on sale with the peer {port.provider}/{port.id}",
        v1.HAND_OFF_STATE_NO_COMMON_VLAN: "and this port permit a VLAN in common",
    }
    cause = causes.get(port.port.hand_off)
    return f"No circuit crosses this hand-off until {peer_name(port)} {cause}." if cause else ""


def print_links(pool: v1.Offer, links: Sequence[v1.Offer]) -> None:
    """The offers that draw on a pool."""

    def direction(link: v1.Offer) -> str:
        return "reverse" if any(use.reverse for use in link.pools if use.pool_id == pool.id) else "forward"

    columns: Columns[v1.Offer] = {
        "OFFER": lambda link: link.id,
        "SOURCE": lambda link: link.source,
        "DESTINATION": lambda link: link.destination,
        "WAYS": lambda link: ways(link.bidirectional),
        "DRAWS ON": direction,
        "BANDWIDTH": lambda link: show_bandwidth(link.bandwidth_kbps),
        "STATE": offer_state,
    }
    if links:
        print()
        print_table(links, columns)


def print_use(found: v1.GetOfferResponse) -> None:
    """What is reserved on a pool or a port. Circuits claim a port both ways alike, so one way is shown."""
    offer = found.offer
    directions = ("forward", "reverse") if offer.kind == POOL else ("both",)
    periods = [
        (direction, step, following)
        for direction, calendar in zip(directions, found.calendars, strict=False)
        for step, following in pairwise(calendar.steps)
        if step.reserved_kbps
    ]
    columns: Columns[tuple[str, v1.CalendarStep, v1.CalendarStep]] = {
        "DIRECTION": lambda row: row[0],
        "START": lambda row: time_of(row[1].start_time),
        "END": lambda row: time_of(row[2].start_time),
        "RESERVED": lambda row: show_bandwidth(row[1].reserved_kbps),
        "FREE": lambda row: show_bandwidth(max(offer.bandwidth_kbps - row[1].reserved_kbps, 0)),
    }
    if periods:
        print()
        print_table(periods, columns)
    if found.vlan_uses:
        print()
        print_table(found.vlan_uses, _VLAN_COLUMNS)


_VLAN_COLUMNS: Columns[v1.VlanUse] = {
    "VLAN IN USE": lambda use: str(use.vlan or "untagged"),
    "START": lambda use: time_of(use.start_time),
    "END": lambda use: time_of(use.end_time),
}
