"""What a request should get, found by trying every route at every start that could be its first."""

import math
from bisect import bisect_left
from copy import copy
from fractions import Fraction
from functools import cache
from itertools import islice
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.limits import MAX_BANDWIDTH_KBPS, MAX_DURATION_S
from pathmarket.model.repeats import periods_of
from tests.support.brute_force_market import NOT_VALID
from tests.support.brute_force_prices import MONTH_S, Order

# In these markets no transfer gains by taking longer.
LONGEST_TRANSFER_S = 32


class Option(NamedTuple):
    # Before it is rounded. A transfer's is by its size, whatever its rate is rounded up to.
    price: Fraction
    # Of both paths together, with protection.
    delay_us: int
    start_s: int
    end_s: int
    kbps: int
    price_micros: int
    route: frozenset


def _ceil(dividend, divisor):
    return -(-dividend // divisor)


class Problem:
    """A well-formed request on a PlainMarket. `varied` asks the same with other terms."""

    def __init__(self, market, request, now_s):
        self.market, self.request = market, request
        self.transfer = request.transfer if request.HasField("transfer") else None
        self.kbps, self.deadline_s = request.bandwidth_kbps, request.transfer.deadline_time.seconds
        self.max_delay_us = request.max_delay_us if request.HasField("max_delay_us") else math.inf
        self.max_price_micros = request.max_price_micros if request.HasField("max_price_micros") else math.inf
        asked_s = request.earliest_start_time.seconds
        self.first_s = self.last_s = max(asked_s, now_s)
        if request.HasField("latest_start_time"):
            self.last_s = request.latest_start_time.seconds
        elif self.transfer or request.mode == v1.MODE_EARLIEST:
            self.last_s = math.inf
        # Each begins and ends so long after the start.
        self.periods = [(0, MAX_DURATION_S if request.no_end else request.duration.seconds)]
        self.longest_term_s = request.longest_term.seconds if request.HasField("longest_term") else math.inf
        self.heeds_cards = True
        if request.HasField("repeat"):
            periods = periods_of(request.repeat, asked_s, request.duration.seconds)
            self.periods = [(begins - asked_s, over - asked_s) for begins, over in periods]
        self.chains = market.chains(request, now_s)
        obeying = [chain for chain in self.chains if market.obeys(chain, request)]
        self.routes = market.routes(obeying, request.protection, request.via_nodes)
        # Each route's best time does not depend on the bounds, so variations share it.
        self._timed = {}
        self._longest_us = cache(lambda route: max(map(market.delay_us, route)))

    def varied(self, **terms):
        other = copy(self)
        vars(other).update(terms)
        return other

    def _fast_routes(self):
        return [route for route in self.routes if self._longest_us(route) <= self.max_delay_us]

    def _starts(self, route):
        """Any other start that fits would fit a second sooner too."""
        starts = {moment - begins for moment in self.market.openings(route) for begins, _ in self.periods}
        return sorted(s for s in starts | {self.first_s} if self.first_s <= s <= self.last_s)

    def _room(self, route, start_s, periods=None):
        times = [(start_s + begins, start_s + over) for begins, over in periods or self.periods]
        return self.market.room_through(route, self.request, times)

    def order(self, kbps, periods=None):
        seconds = sum(over - begins for begins, over in periods or self.periods)
        paid_s, term_s = (MONTH_S, math.inf) if self.request.no_end else (seconds, seconds)
        return Order(kbps, paid_s, term_s, self.longest_term_s, 1 + self.request.bidirectional, kbps * paid_s)

    def _offers_on(self, route):
        return [offer for offer in self.market.offers_on(route) if self.heeds_cards or not offer.rate_card]

    def _is_sold(self, route, order, max_price_micros=math.inf):
        price = order.price(self._offers_on(route))
        return price < math.inf and price <= max_price_micros

    def option(self, route, start_s, kbps, periods):
        """None if a card on the route does not sell it."""
        order, offers = self.order(kbps, periods), self._offers_on(route)
        if (price := order.price(offers)) == math.inf:
            return None
        micros, delay_us = math.ceil(price), sum(map(self.market.delay_us, route))
        if self.transfer:
            price = order._replace(kilobits=_ceil(8 * self.transfer.size_bytes, 1_000)).price(offers)
        return Option(price, delay_us, start_s, start_s + periods[-1][1], kbps, micros, frozenset(route))

    def _earliest(self, route):
        fitting = (start_s for start_s in self._starts(route) if self._room(route, start_s) >= self.kbps)
        return [self.option(route, start_s, self.kbps, self.periods) for start_s in islice(fitting, 1)]

    def _soonest(self, route):
        """On rate cards every schedule, as a later one may be cheaper. Otherwise the one that ends first."""
        bits, fitting = 8 * self.transfer.size_bytes, []
        has_cards = any(offer.rate_card for offer in self._offers_on(route))
        for start_s in self._starts(route):
            seconds = 1
            while start_s + seconds <= self.deadline_s and not (has_cards and seconds > LONGEST_TRANSFER_S):
                kbps = max(_ceil(bits, 1_000 * seconds), self.transfer.min_kbps)
                room = min(self._room(route, start_s, [(0, seconds)]), self.transfer.max_kbps or math.inf)
                if kbps <= room and seconds == _ceil(bits, 1_000 * kbps):
                    fitting.append(self.option(route, start_s, kbps, [(0, seconds)]))
                if (kbps <= room and not has_cards) or room < max(1, self.transfer.min_kbps):
                    break
                seconds += 1
        return fitting if has_cards else sorted(fitting, key=lambda one: (one.end_s, one.start_s))[:1]

    def _at_any_price(self):
        terms = self.kbps, self.deadline_s, self.first_s, self.last_s, self.longest_term_s, *self.periods
        if terms not in self._timed:
            self._timed[terms] = cache(self._soonest if self.transfer else self._earliest)
        return [option for route in self._fast_routes() for option in self._timed[terms](route) if option]

    def options(self):
        """Every route within the bounds, at its best time."""
        return [option for option in self._at_any_price() if option.price_micros <= self.max_price_micros]

    def rank(self, option):
        """Options of equal rank are equally right."""
        legs = sum(map(len, option.route))
        if self.transfer:
            return option.price, option.end_s
        if self.request.protection:
            return option.price, option.delay_us, option.start_s
        if self.request.mode == v1.MODE_CHEAPEST:
            return option.price, option.delay_us, legs
        return option.price, option.delay_us, option.start_s, legs

    def best(self, tie=1):
        """The whole answer. Of a transfer's equals, `tie=1` takes the lowest total and -1 the highest."""
        options = self._at_any_price() if self.transfer else self.options()
        if self.request.mode == v1.MODE_EARLIEST:
            first_s = min((option.start_s for option in options), default=None)
            options = [option for option in options if option.start_s == first_s]
        options.sort(key=lambda option: (self.rank(option), tie * option.price_micros))
        if self.request.protection and not self.transfer:
            return options[:1]
        if self.request.mode == v1.MODE_CHEAPEST:
            return options
        frontier = []
        for option in options:
            if not frontier or self.rank(option)[1] < self.rank(frontier[-1])[1]:
                frontier.append(option)
        return [option for option in frontier if option.price_micros <= self.max_price_micros]

    def fits_on(self, market):
        """Whether a route has the bandwidth on a market of the same offers, at any terms and delay."""
        loose = self.varied(market=market, max_delay_us=math.inf, heeds_cards=False, _timed={})
        return bool(loose._at_any_price())

    def reason(self):
        """Of an empty answer."""
        timed = self
        if self.transfer:
            most_kbps = self.transfer.max_kbps
            seconds = _ceil(8 * self.transfer.size_bytes, 1_000 * most_kbps) if most_kbps else 1
            last_s = min(self.last_s, max(self.first_s, self.deadline_s - seconds))
            timed = self.varied(periods=[(0, seconds)], last_s=last_s)
        if not self.chains:
            return v1.NO_PATH_REASON_NOT_CONNECTED
        if not self.routes:
            paired = self.market.routes(self.chains, self.request.protection)
            return v1.NO_PATH_REASON_STEERING if paired else v1.NO_PATH_REASON_PROTECTION
        if all(timed._room(route, s) == NOT_VALID for route in self.routes for s in timed._starts(route)):
            return v1.NO_PATH_REASON_NOT_VALID
        if not self.fits_on(self.market):
            fitting = (reason for reason, looser in self.market.relaxations() if self.fits_on(looser))
            return next(fitting, v1.NO_PATH_REASON_BANDWIDTH)
        if not self.varied(max_delay_us=math.inf)._at_any_price():
            return v1.NO_PATH_REASON_TERMS
        return v1.NO_PATH_REASON_PRICE if self._at_any_price() else v1.NO_PATH_REASON_DELAY

    def widest(self):
        widths = [0]
        for route in self._fast_routes():
            room = max(self._room(route, s) for s in self._starts(route))
            widths.append(self._most_sold(route, room, self.max_price_micros) if room > max(widths) else 0)
        return max(widths)

    def _most_sold(self, route, room, max_price_micros=math.inf):
        """More bandwidth never costs less."""
        if self._is_sold(route, self.order(room), max_price_micros):
            return room
        sizes = range(1, room + 1)
        return bisect_left(
            sizes, True, key=lambda kbps: not self._is_sold(route, self.order(kbps), max_price_micros)
        )

    def levels(self):
        """The most at each second from the earliest start to the latest end."""
        routes, seconds = self._fast_routes(), range(self.first_s, self.last_s + self.periods[0][1])
        sold = {route: self._most_sold(route, MAX_BANDWIDTH_KBPS) for route in routes}
        return [max([0, *(min(self._room(one, s, [(0, 1)]), sold[one]) for one in routes)]) for s in seconds]

    def _nearest_term(self, tie):
        """A longer minimum term that would do, or else the nearest duration that a card names."""
        rows = [row for offer in self.market.offers.values() for row in offer.rate_card]
        terms = sorted({term.seconds for row in rows for term in (row.min_term, row.max_term)} - {0})
        tried = [(one, self.varied(longest_term_s=one)) for one in terms if one > self.longest_term_s]
        if not (self.transfer or self.request.no_end or self.request.HasField("repeat")):
            asked_s = self.periods[0][1]
            near = sorted(set(terms) - {asked_s}, key=lambda one: (one < asked_s, abs(one - asked_s)))
            tried += [(one, self.varied(periods=[(0, one)])) for one in near]
        return next((term_s for term_s, problem in tried if problem.best(tie)), None)

    def nearest(self, tie=1):
        """By kind, the value that each suggestion should have."""
        delays = sorted({self._longest_us(route) for route in self.routes})
        slower = (us for us in delays if us > self.max_delay_us and self.varied(max_delay_us=us).best(tie))
        dearer = self.varied(max_price_micros=math.inf)
        priced = dearer.best(tie) if self.transfer else dearer.options()
        values = {
            v1.SUGGESTION_KIND_DELAY: next(slower, None),
            v1.SUGGESTION_KIND_TERM: self._nearest_term(tie),
            v1.SUGGESTION_KIND_PRICE: min((option.price_micros for option in priced), default=None),
        }
        if self.transfer:
            later = self.varied(deadline_s=math.inf).best(tie)
            values[v1.SUGGESTION_KIND_DEADLINE] = min((option.end_s for option in later), default=None)
        else:
            values[v1.SUGGESTION_KIND_BANDWIDTH] = self.widest() or None
            later = self.varied(first_s=self.last_s + 1, last_s=math.inf)
            starts = [option.start_s for option in later.options()] if self.last_s < math.inf else []
            values[v1.SUGGESTION_KIND_START] = min(starts, default=None)
        return {kind: value for kind, value in sorted(values.items()) if value is not None}
