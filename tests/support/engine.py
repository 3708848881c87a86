"""Short ways to write the engine's input, and seeded random markets."""

import random
from itertools import product

from pathmarket import v1
from pathmarket.model.times import to_timestamp
from pathmarket.planner.engine import Engine
from tests.support.builders import GBPS, HOUR, T0, offer

# Those of a market with no port and no rate card.
PLAIN_REASONS = set(v1.NoPathReason.values()) - {
    v1.NO_PATH_REASON_HAND_OFF,
    v1.NO_PATH_REASON_VLAN,
    v1.NO_PATH_REASON_VLAN_TAKEN,
    v1.NO_PATH_REASON_TERMS,
}


def claim(offer_id, start, end, kbps, *, provider="acme", reverse=False):
    return v1.Claim(
        provider=provider,
        offer_id=offer_id,
        reverse=reverse,
        start_time=to_timestamp(start),
        end_time=to_timestamp(end),
        bandwidth_kbps=kbps,
    )


def ask(source="a", destination="b", *, kbps=GBPS, seconds=HOUR, start=T0, latest=None, **fields):
    return v1.PlanRequest(
        source=source,
        destination=destination,
        bandwidth_kbps=kbps,
        duration={"seconds": seconds},
        earliest_start_time=None if start is None else to_timestamp(start),
        latest_start_time=None if latest is None else to_timestamp(latest),
        **fields,
    )


def engine_of(offers, claims=(), **options):
    engine = Engine(**options)
    engine.load(offers, [v1.Reservation(contract_id=f"c{n}", claims=[one]) for n, one in enumerate(claims)])
    return engine


def routes(response):
    """Each itinerary's offer ids, and its start after T0."""
    return [
        (" ".join(leg.offer_id for leg in itinerary.legs), itinerary.start_time.seconds - T0)
        for itinerary in response.itineraries
    ]


def published(new_offer, revision=0, kind=v1.OFFER_EVENT_TYPE_PUBLISHED):
    return v1.Event(revision=revision, offer_event=v1.OfferEvent(type=kind, offer=new_offer))


def withdrawn(old_offer, revision=0):
    event = published(old_offer, revision, v1.OFFER_EVENT_TYPE_WITHDRAWN)
    event.offer_event.offer.state = v1.OFFER_STATE_WITHDRAWN
    return event


def reserved(contract_id, claims, revision=0):
    kind = v1.RESERVATION_EVENT_TYPE_MADE if claims else v1.RESERVATION_EVENT_TYPE_ENDED
    reservation = v1.Reservation(contract_id=contract_id, claims=claims)
    return v1.Event(revision=revision, reservation_event={"type": kind, "reservation": reservation})


def grid(side):
    """Price against delay on every link, which makes a huge frontier from "0,0" to the far corner."""
    draw = random.Random(side)
    offers = []
    for x, y, (dx, dy) in product(range(side), range(side), [(1, 0), (0, 1)]):
        if x + dx < side and y + dy < side:
            price = draw.randint(1, 1_000)
            delay_us = 1_001 - price + draw.randint(0, 100)
            ends = f"{x},{y}", f"{x + dx},{y + dy}"
            offers.append(offer(*ends, price=price, delay_us=delay_us, bidirectional=True))
    return offers


class RandomMarket:
    """Events and requests over so few names, values and seconds that everything collides."""

    SECONDS = 24

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.nodes = "abcdefg"[: draw.randint(3, 7)]
        self.keys = list(product(["p", "q", "r"], map(str, range(draw.randint(2, 8)))))
        self.most_cost = draw.choice([0, 1, 3, 30])
        self.revision = 0

    def _spell(self, name):
        return self.draw.choice([name, name, name.upper()])

    def _period(self):
        return sorted(self.draw.sample(range(T0, T0 + self.SECONDS), 2))

    def _offer(self):
        draw = self.draw
        provider, offer_id = draw.choice(self.keys)
        start, end = self._period()
        return offer(
            *map(self._spell, draw.sample(self.nodes, 2)),
            id=offer_id,
            provider=self._spell(provider),
            price=draw.randint(0, self.most_cost) * 1_000,
            delay_us=draw.randint(0, self.most_cost),
            bandwidth_kbps=draw.randint(2, 4) * GBPS,
            start=draw.choice([start, None, None]),
            end=draw.choice([end, None, None]),
            bidirectional=draw.random() < 0.7,
        )

    def _claim(self):
        draw = self.draw
        provider, offer_id = draw.choice(self.keys)
        start = T0 + draw.randrange(self.SECONDS)
        end, kbps = start + draw.choice([1, 2, 3, 12]), draw.randint(1, 3) * GBPS
        return claim(offer_id, start, end, kbps, provider=self._spell(provider), reverse=draw.random() < 0.5)

    def _event(self):
        draw = self.draw
        self.revision += 1
        contract_id = f"c{draw.randrange(16)}"
        kind = draw.choices(["publish", "withdraw", "reserve", "end"], [6, 1, 4, 1])[0]
        if kind in ("publish", "withdraw"):
            return (published if kind == "publish" else withdrawn)(self._offer(), self.revision)
        claims = [self._claim() for _ in range(draw.randint(1, 6))] if kind == "reserve" else []
        return reserved(contract_id, claims, self.revision)

    def commit(self):
        return [self._event() for _ in range(self.draw.randint(1, 6))]

    def request(self, now_s):
        draw = self.draw
        start = T0 + draw.randrange(self.SECONDS // 2)
        seconds, kbps = draw.randint(1, 5), draw.randint(1, 3) * GBPS
        most_micros = self.most_cost * seconds * kbps // GBPS
        return ask(
            *map(self._spell, draw.sample(self.nodes, 2)),
            kbps=kbps,
            seconds=seconds,
            start=start,
            latest=draw.choice([None, max(start, now_s) + draw.randrange(self.SECONDS), T0 + self.SECONDS]),
            mode=draw.choice([v1.MODE_PARETO, v1.MODE_CHEAPEST]),
            max_results=draw.choice([0, 1, 2, 3, 200]),
            max_delay_us=draw.choice([None, draw.randint(0, 3 * self.most_cost)]),
            max_price_micros=draw.choice([None, None, draw.randint(0, most_micros)]),
            bidirectional=draw.random() < 0.2,
            exclude_providers=draw.choice([[], [], [], ["Q"], ["p", "nobody"]]),
        )
