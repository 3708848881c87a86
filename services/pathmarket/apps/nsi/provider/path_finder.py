"""Finds the cheapest circuit between a reservation's STPs, along its explicit route and within the cap."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.nsi.documents import find_port, port_urn
from pathmarket.apps.nsi.protocol.datatypes import Stp
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.provider import refusals
from pathmarket.apps.nsi.provider.connection import Version
from pathmarket.apps.nsi.provider.criteria import KBPS_PER_MBPS, UNPROTECTED
from pathmarket.client import AsyncClient
from pathmarket.model import limits
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import PORT, key_of, offer_key_of, peer_key
from pathmarket.model.times import MONTH_S, period
from pathmarket.model.units import show_money
from pathmarket.model.vlans import (
    ANY_VLAN,
    PortVlans,
    VlanSet,
    choose_vlans,
    parse_vlans,
    show_vlans,
    vlan_set,
)

# A requester knows no prices, so nothing may bind it for longer than the month that its cap covers.
LONGEST_TERM_S = MONTH_S
# How many of the cheapest paths are looked at, if the cheapest of all is off the route or over the cap.
MAX_CANDIDATES = 100


class Hop(NamedTuple):
    port: v1.Offer
    vlans: VlanSet


async def list_ports(client: AsyncClient) -> list[v1.Offer]:
    return [port async for port in client.list_offers(v1.ListOffersRequest(kind=PORT))]


def over_cap(price_micros: int, cap_micros: int) -> NsiError:
    price, cap = show_money(price_micros), show_money(cap_micros)
    text = f"It would cost {price} in one month, and this requester's cap is {cap} for a connection."
    return NsiError(ErrorId.RESOURCE_UNAVAILABLE, text)


def first_month_micros(itinerary: v1.Itinerary) -> int:
    """The dearest month is the first, which has the set-up fees."""
    start_s, end_s = period(itinerary)
    if itinerary.no_end or end_s - start_s <= MONTH_S:
        return itinerary.price_micros
    one_off = itinerary.charges.one_off_micros
    return one_off + -(-(itinerary.price_micros - one_off) * MONTH_S // (end_s - start_s))


class PathFinder:
    def __init__(self, client: AsyncClient, network_id: str, cap_micros: int) -> None:
        self._client = client
        self._network_id = network_id
        self._cap_micros = cap_micros

    async def order(self, version: Version) -> v1.BookContractRequest:
        """The request that holds the circuit."""
        market = await self._client.get_market()
        ports = {key_of(port): port for port in await list_ports(self._client)}
        source, destination = (self._hop(stp, ports) for stp in (version.source, version.destination))
        route = self._route(version.route, ports, (source, destination))
        request = _plan_request(version, source, destination, market.store_time.seconds)
        request.min_revision = market.revision
        refusal = NsiError(ErrorId.INVALID_ERO, "No path that has room follows the ero.")
        for number, steered in enumerate(_searches(request, route, ports, (source, destination))):
            answer = await self._client.call(steered, v1.PlanResponse)
            if not answer.itineraries and not number:
                raise refusals.from_no_path(answer.no_path)
            too_dear = []
            for itinerary in answer.itineraries:
                if not _follows(itinerary.ports, route):
                    continue
                if (price := first_month_micros(itinerary)) > self._cap_micros:
                    too_dear.append(price)
                elif await self._choose_vlans(itinerary, route, (source.vlans, destination.vlans)):
                    return v1.BookContractRequest(
                        itinerary=itinerary,
                        request=request,
                        max_price_micros=itinerary.price_micros,
                        hold=True,
                        monthly=True,
                        # A detour would leave the explicit route.
                        no_reroute=bool(route) or version.protection == UNPROTECTED,
                    )
                else:
                    refusal = NsiError(ErrorId.STP_UNAVAILABLE, "The ero's VLANs are taken, or do not fit.")
            if too_dear:
                refusal = over_cap(min(too_dear), self._cap_micros)
        raise refusal

    def keeps_route(self, contract: v1.Contract, version: Version) -> bool:
        """Booking takes another VLAN between providers if the planned one has gone, which an ero forbids."""
        used = {
            port_urn(port.provider, port.offer_id, self._network_id).lower(): 1 << port.vlan
            for port in contract.ports
        }
        return all(hop.vlans & used.get(hop.port.lower(), 0) for hop in map(Stp.parse, version.route))

    def _hop(self, text: str, ports: dict[str, v1.Offer]) -> Hop:
        stp = Stp.parse(text)
        port = find_port(stp.port, ports.values(), self._network_id)
        if port is None:
            urns = (port_urn(one.provider, one.id, self._network_id) for one in ports.values())
            if stp.network.lower() not in {Stp(urn).network.lower() for urn in (*urns, self._network_id)}:
                raise NsiError(ErrorId.UNKNOWN_NETWORK, f"The market has no network {quote(stp.network)}.")
            raise NsiError(ErrorId.UNKNOWN_STP, f"The market has no port {quote(stp.port)} on sale.")
        if not stp.vlans & parse_vlans(port.port.vlans):
            raise NsiError(ErrorId.STP_UNAVAILABLE, f"{quote(text)}: the port's VLANs are {port.port.vlans}.")
        return Hop(port, stp.vlans)

    def _route(self, stps: Sequence[str], ports: dict[str, v1.Offer], ends: Sequence[Hop]) -> list[Hop]:
        try:
            route = [self._hop(stp, ports) for stp in stps]
        except NsiError as error:
            raise NsiError(ErrorId.INVALID_ERO, f"ero: {error.text}") from None
        for hop in route:
            # Some agents list the ends too.
            if not (hop.port.port.HasField("peer") or any(hop.port is end.port for end in ends)):
                raise NsiError(ErrorId.INVALID_ERO, f"ero: the port {quote(hop.port.id)} is no hand-off.")
        return route

    async def _choose_vlans(self, itinerary: v1.Itinerary, route: list[Hop], ends: Sequence[VlanSet]) -> bool:
        """Give the itinerary the VLANs that the route names. False if they cannot be had."""
        wanted = {key_of(hop.port): hop.vlans for hop in route}
        if all(wanted.get(offer_key_of(port), ANY_VLAN) >> port.vlan & 1 for port in itinerary.ports):
            return True
        (start_s, end_s), path = period(itinerary), []
        for port in itinerary.ports:
            request = v1.GetOfferRequest(
                provider=port.provider, offer_id=port.offer_id, kind=PORT, include_calendars=True
            )
            found = await self._client.call(request, v1.GetOfferResponse)
            taken = (
                use.vlan for use in found.vlan_uses if period(use)[0] < end_s and start_s < period(use)[1]
            )
            permitted = found.offer.port
            free = parse_vlans(permitted.vlans) & wanted.get(offer_key_of(port), ANY_VLAN) & ~vlan_set(taken)
            path.append(PortVlans(free, permitted.no_swap, permitted.vlans == "untagged"))
        if (chosen := choose_vlans([path], ends)) is None:
            return False
        for at, span in enumerate(itinerary.spans):
            span.source_vlan, span.destination_vlan = chosen[0][2 * at : 2 * at + 2]
        return True


def _plan_request(version: Version, source: Hop, destination: Hop, now_s: int) -> v1.PlanRequest:
    def end(hop: Hop) -> v1.CircuitEnd:
        return v1.CircuitEnd(provider=hop.port.provider, port_id=hop.port.id, vlans=show_vlans(hop.vlans))

    request = v1.PlanRequest(
        source_port=end(source),
        destination_port=end(destination),
        bandwidth_kbps=version.mbps * KBPS_PER_MBPS,
        mode=v1.MODE_CHEAPEST,
        max_results=1,
        # The planner's own "now" could be a second later, and the circuit would then outlast its endTime.
        times_as_given=True,
    )
    start_s = request.earliest_start_time.seconds = max(version.start_s, now_s)
    request.latest_start_time.seconds = start_s
    request.longest_term.seconds = LONGEST_TERM_S
    if version.end_s is None or version.end_s - start_s > limits.MAX_DURATION_S:
        request.no_end = True
    elif version.end_s <= start_s:
        raise NsiError(ErrorId.UNSUPPORTED_PARAMETER, "endTime: has passed.")
    else:
        request.duration.seconds = version.end_s - start_s
    return request


def _searches(
    request: v1.PlanRequest, route: list[Hop], ports: dict[str, v1.Offer], ends: Sequence[Hop]
) -> Iterator[v1.PlanRequest]:
    """The cheapest path of all, which mostly serves, and then wider searches.

    The planner steers by nodes and not by ports. So these only lead it to the route, and the caller checks.
    """
    yield request
    wide = copy_of(request)
    wide.max_results, wide.skip_explanation = MAX_CANDIDATES, True
    named = {key for hop in (*route, *ends) for key in (key_of(hop.port), peer_key(hop.port))}
    hand_offs = {_hand_off(hop.port) for hop in route if hop.port.port.HasField("peer")}
    for key, port in ports.items():
        if (
            key not in named
            and _hand_off(port) in hand_offs
            and len(wide.exclude_offers) < limits.MAX_LISTED_NAMES
        ):
            wide.exclude_offers.add(provider=port.provider, offer_id=port.id, kind=PORT)
    # An ero should name each hand-off by its exit port, so the peer's node comes next. Some name the entry.
    with_peers = [port for hop in route for port in (hop.port, ports.get(peer_key(hop.port))) if port]
    for passed in [with_peers, [hop.port for hop in route]] if route else [[]]:
        nodes = {fold(port.source): port.source for port in passed}
        for end in ends:
            nodes.pop(fold(end.port.source), None)
        wide.via_nodes[:] = list(nodes.values())[: limits.MAX_VIA_NODES]
        yield wide


def _hand_off(port: v1.Offer) -> tuple[str, ...]:
    """What parallel hand-offs have in common."""
    return fold(port.provider), fold(port.source), fold(port.port.peer.provider)


def _follows(ports: Sequence[v1.Leg], route: list[Hop]) -> bool:
    ahead = map(offer_key_of, ports)
    return all(key_of(hop.port) in ahead for hop in route)
