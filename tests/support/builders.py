"""Short ways to write offers and itineraries."""

from itertools import pairwise

from pathmarket import v1
from pathmarket.model.times import to_timestamp

T0 = 2_208_988_800  # 2040-01-01 00:00 UTC
HOUR = 3_600
GBPS = 1_000_000


def offer(source="a", destination="b", *, id=None, price=1_000_000, start=None, end=None, **fields):
    """By default "a-b" of acme, 10 Gbps, 1 ms, one currency unit for a Gbps-hour, always valid."""
    return v1.Offer(
        id=f"{source}-{destination}" if id is None else id,
        source=source,
        destination=destination,
        price_micros_per_gbps_hour=price,
        start_time=None if start is None else to_timestamp(start),
        end_time=None if end is None else to_timestamp(end),
        **{"provider": "acme", "bandwidth_kbps": 10 * GBPS, "delay_us": 1_000, **fields},
    )


def pool(id="pipe", **fields):
    """By default of acme, and 10 Gbps. A link draws on it with `offer(pools=on("pipe"))`."""
    return v1.Offer(
        id=id, kind=v1.OFFER_KIND_POOL, **{"provider": "acme", "bandwidth_kbps": 10 * GBPS, **fields}
    )


def on(*pool_ids, reverse=False):
    return [v1.PoolUse(pool_id=pool_id, reverse=reverse) for pool_id in pool_ids]


def port(id, node="a", vlans="100-199", *, peer=None, no_swap=False, customers=(), price=0, **fields):
    """By default of acme, 10 Gbps, free and with no delay. `peer` is written "bolt/west"."""
    terms = v1.Port(vlans=vlans, no_swap=no_swap, customers=customers)
    if peer:
        terms.peer.provider, _, terms.peer.port_id = peer.partition("/")
    return v1.Offer(
        id=id,
        kind=v1.OFFER_KIND_PORT,
        source=node,
        port=terms,
        price_micros_per_gbps_hour=price,
        **{"provider": "acme", "bandwidth_kbps": 10 * GBPS, **fields},
    )


def leg(offer_id, source, provider="acme", **fields):
    return v1.Leg(provider=provider, offer_id=offer_id, source=source, **fields)


def itinerary(path="ab", *, kbps=GBPS, start=T0, end=None, bidirectional=False):
    """`path` is a list of legs, or a string of one-letter nodes joined by the default offers."""
    return v1.Itinerary(
        legs=[leg(f"{a}-{b}", a) for a, b in pairwise(path)] if isinstance(path, str) else path,
        bandwidth_kbps=kbps,
        start_time=to_timestamp(start),
        end_time=to_timestamp(start + HOUR if end is None else end),
        bidirectional=bidirectional,
    )


def plan_of_size(size):
    """A request of exactly `size` bytes, from 2 MiB to 256 MiB, of which the field's header takes five."""
    request = v1.PlanRequest(source="x" * (size - 5))
    assert request.ByteSize() == size
    return request
