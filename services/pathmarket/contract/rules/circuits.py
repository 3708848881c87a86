"""What a booking says of a circuit: its spans, and the ports and VLANs at its ends."""

from pathmarket import v1
from pathmarket.contract.rules.segments import Offers
from pathmarket.model import limits
from pathmarket.model.circuits import asks_for_circuit, port_key
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import clean_name, in_range
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import PORT, describe_offer, offer_key_of
from pathmarket.model.paths import end_ports
from pathmarket.model.vlans import LAST_VLAN, UNTAGGED, VlanSet, parse_vlans, show_vlans

MAX_SPANS = limits.MAX_LEGS // 2
_SIDES = ("source", "destination")


def set_ports(itinerary: v1.Itinerary) -> None:
    """Check an itinerary's spans, and write its ports from them."""
    if not itinerary.spans:
        raise invalid("itinerary.spans", "must be given for a circuit.", missing="true")
    if itinerary.backup_legs and not itinerary.backup_spans:
        raise invalid(
            "itinerary.backup_spans", "must be given for a circuit with backup_legs.", missing="true"
        )
    itinerary.bidirectional = True
    rows = (
        ("spans", itinerary.spans, itinerary.ports),
        ("backup_spans", itinerary.backup_spans, itinerary.backup_ports),
    )
    for name, spans, ports in rows:
        if len(spans) > MAX_SPANS:
            raise invalid(f"itinerary.{name}", f"must have at most {MAX_SPANS} entries.")
        rows_shown = {offer_key_of(port): copy_of(port.row) for port in ports if port.HasField("row")}
        del ports[:]
        for index, span in enumerate(spans):
            field = f"itinerary.{name}[{index}]"
            for side in _SIDES:
                ports.add(
                    kind=PORT,
                    provider=clean_name(span.provider, f"{field}.provider"),
                    offer_id=clean_name(getattr(span, f"{side}_port"), f"{field}.{side}_port"),
                    vlan=in_range(getattr(span, f"{side}_vlan"), f"{field}.{side}_vlan", 0, LAST_VLAN),
                )
        for port in (port for port in ports if offer_key_of(port) in rows_shown):
            port.row.CopyFrom(rows_shown[offer_key_of(port)])
    ends, backup_ends = (
        [(offer_key_of(port), port.vlan) for port in end_ports(ports)] for _, _, ports in rows
    )
    if backup_ends and backup_ends != ends:
        raise invalid("itinerary.backup_spans", "must have the same end ports and VLANs as the first path.")


def allowed_at_ends(itinerary: v1.Itinerary, request: v1.PlanRequest, offers: Offers) -> list[VlanSet]:
    """The VLANs that a booking may take at each end port. None for a path between nodes."""
    if asks_for_circuit(request) and not itinerary.ports:
        raise invalid("request.source_port", "asks for a circuit, and the itinerary has no spans.")
    allowed = []
    for side, port in zip(_SIDES, end_ports(itinerary.ports), strict=False):
        name, others = describe_offer(port.provider, port.offer_id, PORT), getattr(itinerary, f"{side}_vlans")
        vlans = 1 << port.vlan | (parse_vlans(others, f"itinerary.{side}_vlans") if others else 0)
        if vlans == UNTAGGED and (permitted := offers[offer_key_of(port)].port.vlans) != "untagged":
            field = f"itinerary.spans[{0 if side == 'source' else len(itinerary.spans) - 1}].{side}_vlan"
            raise invalid(field, f"there is no VLAN 0. The {name} permits {permitted}.")
        if asks_for_circuit(request):
            end = getattr(request, f"{side}_port")
            if port_key(end) != offer_key_of(port):
                raise invalid(
                    f"request.{side}_port", f"is {quote(end.port_id)}, but the itinerary has the {name}."
                )
            if not vlans & parse_vlans(end.vlans):
                problem = f"is {end.vlans}, but the itinerary allows only {show_vlans(vlans)} there."
                raise invalid(f"request.{side}_port.vlans", problem)
            vlans &= parse_vlans(end.vlans)
        allowed.append(vlans)
    return allowed
