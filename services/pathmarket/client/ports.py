"""The methods for pools and ports. They are offers too, so those of offers.py take them by `kind`."""

from collections.abc import Iterable

from pathmarket import v1
from pathmarket.client.calls import Pages, RpcSteps, call
from pathmarket.client.decorators import listing, operation
from pathmarket.client.transports import Transport
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import POOL, PORT, Kind


class PortMethods(Transport):
    """A provider may leave `provider` empty to mean itself, except in a list, where that means anyone."""

    @operation
    def add_pool(
        self,
        pool_id: str,
        bandwidth_kbps: int,
        *,
        risk_groups: Iterable[str] = (),
        provider: str = "",
        request_id: str = "",
    ) -> RpcSteps[v1.Offer]:
        """Add capacity that several links share. A link draws on it by naming it in its `pools`."""
        pool = v1.Offer(
            kind=POOL,
            id=pool_id,
            provider=provider,
            bandwidth_kbps=bandwidth_kbps,
            risk_groups=_names(risk_groups),
        )
        request = v1.PublishOfferRequest(offer=pool, request_id=request_id)
        return (yield from self._write(request, v1.PublishOfferResponse)).offer

    @operation
    def add_port(
        self,
        port_id: str,
        node: str,
        bandwidth_kbps: int,
        vlans: str,
        *,
        no_swap: bool = False,
        peer: v1.PortRef | None = None,
        customers: Iterable[str] = (),
        price_micros_per_gbps_hour: int = 0,
        rate_card: Iterable[v1.RateRow] = (),
        delay_us: int = 0,
        provider: str = "",
        request_id: str = "",
    ) -> RpcSteps[v1.Offer]:
        """Add a port at a node. `vlans` is a set such as "100-199,300", or "untagged"."""
        port = v1.Offer(
            kind=PORT,
            id=port_id,
            provider=provider,
            source=node,
            bandwidth_kbps=bandwidth_kbps,
            price_micros_per_gbps_hour=price_micros_per_gbps_hour,
            rate_card=rate_card,
            delay_us=delay_us,
            port=v1.Port(vlans=vlans, no_swap=no_swap, peer=peer, customers=_names(customers)),
        )
        request = v1.PublishOfferRequest(offer=port, request_id=request_id)
        return (yield from self._write(request, v1.PublishOfferResponse)).offer

    @operation
    def get_pool(self, pool_id: str, *, provider: str = "") -> RpcSteps[v1.Offer]:
        """One pool, withdrawn or not."""
        request = v1.GetOfferRequest(provider=provider, offer_id=pool_id, kind=POOL)
        return (yield from call(request, v1.GetOfferResponse)).offer

    @operation
    def get_port(self, port_id: str, *, provider: str = "") -> RpcSteps[v1.Offer]:
        """One port, withdrawn or not. `port.hand_off` says whether its peer agrees."""
        request = v1.GetOfferRequest(provider=provider, offer_id=port_id, kind=PORT)
        return (yield from call(request, v1.GetOfferResponse)).offer

    @operation
    def get_vlan_uses(self, port_id: str, *, provider: str = "") -> RpcSteps[list[v1.VlanUse]]:
        """When a port's VLANs are taken, by VLAN and then time."""
        request = v1.GetOfferRequest(provider=provider, offer_id=port_id, kind=PORT, include_calendars=True)
        return list((yield from call(request, v1.GetOfferResponse)).vlan_uses)

    @listing
    def list_pools(self, request: v1.ListOffersRequest | None = None) -> Pages[v1.Offer]:
        """Every pool that matches, by provider and then id."""
        return _pages(request, POOL)

    @listing
    def list_ports(self, request: v1.ListOffersRequest | None = None) -> Pages[v1.Offer]:
        """Every port that matches, by provider and then id."""
        return _pages(request, PORT)


def _pages(filters: v1.ListOffersRequest | None, kind: Kind) -> Pages[v1.Offer]:
    request = copy_of(filters or v1.ListOffersRequest())
    request.kind = kind
    return Pages(request, v1.ListOffersResponse, lambda page: page.offers)


def _names(names: Iterable[str]) -> list[str]:
    """One string is one name, and not a name for each of its letters."""
    return [names] if isinstance(names, str) else list(names)
