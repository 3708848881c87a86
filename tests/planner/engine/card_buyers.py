"""Seeded markets in which many offers and ports have rate cards, and requests that meet their terms."""

from pathmarket import v1
from pathmarket.model.offers import offer_change
from pathmarket.model.rate_cards import guide_price
from tests.planner.engine.buyers import Scene
from tests.planner.engine.circuit_buyers import CircuitScene
from tests.support.builders import GBPS, HOUR


class WithCards:
    def _with_card(self, offer):
        draw = self.draw
        if self.seed % 2:
            # A Gbps-second then costs whole micros, so a rate often ties with a card.
            offer.price_micros_per_gbps_hour = offer.price_micros_per_gbps_hour * 108 // 100
        if draw.random() < (0.4, 0.7, 1)[self.seed % 3]:
            offer.rate_card.extend(self._row(offer.bidirectional) for _ in range(draw.randint(1, 4)))
            offer.price_micros_per_gbps_hour = guide_price(offer.rate_card)
        return offer

    def _row(self, bidirectional):
        draw, hours = self.draw, self.draw.choice([1, 1, 24, 730])
        row = v1.RateRow(
            size_kbps=draw.choice([0, 0, 1, 2, 3, 5]) * GBPS,
            price_micros=draw.randint(0, self.most_cost) * hours * draw.choice([108_000, 108_000, 100_003]),
            unit={"seconds": hours * HOUR},
            both_directions=bidirectional and draw.random() < 0.3,
            setup_fee_micros=draw.choice([0, 0, 30 * draw.randint(0, self.most_cost) * self.tick_s]),
        )
        least, most = sorted(draw.choices(range(1, 7), k=2))
        if draw.random() < 0.35:
            row.min_term.seconds, row.cancellation_basis_points = least * self.tick_s, draw.randint(0, 10_000)
        if draw.random() < 0.2:
            row.max_term.seconds = most * self.tick_s
        return row

    def _offer(self, number):
        return self._with_card(super()._offer(number))

    def _port(self, *arguments):
        self._with_card(offer_change(event := super()._port(*arguments)).offer)
        return event

    def mixed(self, request):
        if self.draw.random() < 0.2:
            request.longest_term.seconds = self.draw.randint(0, 3) * self.tick_s
        if request.bandwidth_kbps and self.draw.random() < 0.2:
            request.bandwidth_kbps -= self.draw.randrange(GBPS)
        return super().mixed(request)

    def endless(self):
        request = self.mixed(self.plain(v1.Mode.values()))
        request.max_price_micros *= 730 * HOUR // request.duration.seconds
        if not request.max_price_micros:
            request.ClearField("max_price_micros")
        request.ClearField("duration")
        request.no_end = True
        return request


class CardScene(WithCards, Scene):
    pass


class CardCircuitScene(WithCards, CircuitScene):
    pass
