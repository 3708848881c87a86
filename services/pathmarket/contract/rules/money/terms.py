"""Selling on a rate card's terms: the row that each lot pays, and what giving it up costs.

1. New time and new bandwidth take the cheapest row of the offer's present card. The lot keeps that card.
2. A lot's minimum term counts from when its bandwidth begins, and a maximum term bounds the whole contract.
3. A lot binds once its notice has run out, and never in a hold. Until then a change picks its row afresh.
4. A lot that binds and shrinks moves to the cheapest row of its own card, and stays bound as it was.
5. Whatever a change takes off a bound lot's price within its minimum term is charged at the lot's share.
   Only time in which the leg would serve counts, so an outage costs nothing.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from itertools import chain, repeat
from math import ceil

from pathmarket import v1
from pathmarket.contract.rules.money import prices
from pathmarket.model import pricing, rate_cards
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.lots import MICRO, exact_per_second, lot_prices, lots_of, set_lots, setup_fee
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import describe_offer, error_metadata, hop_of, offer_key_of
from pathmarket.model.paths import booked_path, main_path, serving_path
from pathmarket.model.periods import Periods, inside, outside
from pathmarket.model.pricing import BASIS_POINTS, NOT_COVERED, UNLIMITED, Demand
from pathmarket.model.times import HOUR_S, MONTH_S, OPEN_END, period

_DAY_S = 24 * HOUR_S


class Sale:
    """Chooses rows for the contract as it is to be: in these periods, which for a detour are the gap's."""

    def __init__(self, contract: v1.Contract, periods: Periods, now_s: int, *, detour: bool = False) -> None:
        self._contract = contract
        self._periods = periods
        self._now_s = now_s
        self._is_detour = detour
        self._total_s = _length(periods)
        self._no_end = contract.no_end and not detour
        self._longest_term_s = 0 if detour else rate_cards.longest_term_s(contract.constraints)

    def sell(self, leg: v1.Leg, offer: v1.Offer, kbps: int, shown: v1.Leg | None = None) -> None:
        """Price a new leg. It binds for no longer than the row that its buyer was `shown`."""
        if card := offer.rate_card:
            demand = self._demand(kbps, start_s := self._periods[0][0])
            if shown is not None and shown.HasField("row"):
                demand = demand._replace(commitment_s=min(demand.commitment_s, shown.row.min_term.seconds))
            if (row := rate_cards.cheapest_row(card, demand)) is None:
                raise _not_sold(leg, card, demand)
            set_lots(leg, [self._lot(leg, offer, row, kbps, start_s)])

    def lengthen(self, leg: v1.Leg, offer: v1.Offer, old: v1.Leg, added_s: int) -> None:
        """Price a leg for added time. `old` is the same leg in the rest of the contract."""
        if not offer.rate_card:
            return
        kbps, newest = self._contract.bandwidth_kbps, lots_of(old, 1)[-1]
        since_s = max(newest.term_start_time.seconds, self._periods[0][0])
        demand = self._demand(kbps, since_s)
        row = self._cheapest(_with_fee_of(old, offer.rate_card), [], kbps, demand, added_s, setup_fee(old))
        if row is None:
            raise _not_sold(leg, offer.rate_card, demand)
        lot = self._lot(leg, offer, row, kbps, since_s)
        if newest.HasField("row") and binds(self._contract, newest, self._now_s):
            lot.binding_time.seconds = min(lot.binding_time.seconds, newest.binding_time.seconds)
        set_lots(leg, [lot])

    def move(self, leg: v1.Leg) -> None:
        """Let the terms begin at the contract's new start. A lot that binds is not freed by that."""
        for lot in (lot for lot in leg.lots if lot.HasField("term_start_time")):
            shift_s = self._periods[0][0] - lot.term_start_time.seconds
            if not binds(self._contract, lot, self._now_s):
                lot.binding_time.seconds += shift_s
            lot.term_start_time.seconds += shift_s
            lot.term_end_time.seconds += shift_s

    def resize(self, leg: v1.Leg, offer: v1.Offer, old_kbps: int, kbps: int, from_s: int) -> None:
        """Fit a leg's lots to the bandwidth that it has from that time on, and to the contract's length."""
        lots = [copy_of(lot) for lot in lots_of(leg, old_kbps)]
        while sum(lot.bandwidth_kbps for lot in lots[:-1]) >= kbps:
            lots.pop()
        change = kbps - sum(lot.bandwidth_kbps for lot in lots)
        lots[-1].bandwidth_kbps += min(change, 0)
        for at, lot in enumerate(lots):
            is_bound = self._is_detour or binds(self._contract, lot, self._now_s)
            if lot.HasField("row") and (not is_bound or (change < 0 and lot is lots[-1])):
                self._choose_again(leg, offer, lots[:at], lot, from_s, is_bound)
        if change > 0:
            lots = self._grown(leg, offer, lots, change, from_s)
        set_lots(leg, lots)

    def _grown(
        self, leg: v1.Leg, offer: v1.Offer, lots: list[v1.Lot], more: int, from_s: int
    ) -> list[v1.Lot]:
        kbps, newest = more + sum(lot.bandwidth_kbps for lot in lots), lots[-1]
        lot = v1.Lot(bandwidth_kbps=more, price_micros_per_gbps_hour=offer.price_micros_per_gbps_hour)
        is_same_rate = newest.price_micros_per_gbps_hour == lot.price_micros_per_gbps_hour
        if kbps <= newest.row.size_kbps or (is_same_rate and not (offer.rate_card or newest.HasField("row"))):
            newest.bandwidth_kbps += more
            return lots
        if offer.rate_card:
            demand, card = self._demand(kbps, from_s), _with_fee_of(leg, offer.rate_card)
            row = self._cheapest(card, lots, more, demand, self._seconds_from(from_s), setup_fee(leg))
            if row is None:
                raise _not_sold(leg, card, demand, "The term of added bandwidth counts from when it begins.")
            lot = self._lot(leg, offer, row, more, from_s)
        return [*lots, lot]

    def _choose_again(
        self, leg: v1.Leg, offer: v1.Offer, beneath: list[v1.Lot], lot: v1.Lot, from_s: int, is_bound: bool
    ) -> None:
        card = (
            offer.rate_card
            if self._is_detour
            else _terms_of(self._contract, leg).rate_cards[lot.rate_card].rows
        )
        since_s, kbps = lot.term_start_time.seconds, lot.bandwidth_kbps
        demand = self._demand(kbps + sum(one.bandwidth_kbps for one in beneath), since_s)
        seconds, old = self._seconds_from(from_s), copy_of(lot.row)
        if not is_bound:
            row = self._cheapest(card, beneath, kbps, demand, seconds, 0)
            if row is None and old.min_term.seconds > demand.commitment_s:
                raise _not_sold(leg, card, demand)
            self._set_row(lot, old if row is None else row, since_s)
            return
        demand = demand._replace(commitment_s=max(demand.commitment_s, old.min_term.seconds))
        # The charge takes its share of what a cheaper row saves, so only the rest may pay for a higher fee.
        share = Fraction(lot.cancellation_basis_points * (from_s < lot.term_end_time.seconds), BASIS_POINTS)
        row = self._cheapest(card, beneath, kbps, demand, seconds * (1 - share), setup_fee(leg), old)
        lot.row.CopyFrom(old if row is None else row)
        end_s = self._time_after(since_s, lot.row.min_term.seconds)
        if lot.row.min_term.seconds > old.min_term.seconds and end_s > lot.term_end_time.seconds:
            lot.term_end_time.seconds = end_s
            lot.cancellation_basis_points = max(
                lot.cancellation_basis_points, lot.row.cancellation_basis_points
            )

    def _cheapest(
        self,
        card: Iterable[v1.RateRow],
        beneath: list[v1.Lot],
        kbps: int,
        demand: Demand,
        seconds: int | Fraction,
        paid_fee_micros: int,
        *own: v1.RateRow,
    ) -> v1.RateRow | None:
        """The row on which a lot above others adds least to the price. Its `own` row may always stay."""

        def cost(row: v1.RateRow) -> tuple[int, Fraction, int]:
            lots = *beneath, v1.Lot(bandwidth_kbps=kbps, row=row)
            second = lot_prices(lots, self._contract.bidirectional)[-1]
            fee = max(row.setup_fee_micros - paid_fee_micros, 0)
            return fee + ceil(second * seconds), second, rate_cards.binding(row)

        covering = (row for row in card if pricing.row_price(rate_cards.terms_of(row), demand) != NOT_COVERED)
        return min((*own, *covering), key=cost, default=None)

    def _lot(self, leg: v1.Leg, offer: v1.Offer, row: v1.RateRow, kbps: int, since_s: int) -> v1.Lot:
        lot = v1.Lot(bandwidth_kbps=kbps, price_micros_per_gbps_hour=offer.price_micros_per_gbps_hour)
        if self._is_detour:
            lot.row.CopyFrom(row)
            if offer_key_of(leg) in prices.booked_keys(self._contract):
                # It is a booked leg used the other way, or by the other path, and is not set up again.
                lot.row.setup_fee_micros = 0
            return lot
        cards, card = _terms_of(self._contract, leg).rate_cards, v1.RateCard(rows=offer.rate_card)
        if card not in cards:
            cards.append(card)
        lot.rate_card = cards[:].index(card)
        self._set_row(lot, row, since_s)
        return lot

    def _set_row(self, lot: v1.Lot, row: v1.RateRow, since_s: int) -> None:
        lot.row.CopyFrom(row)
        lot.cancellation_basis_points = row.cancellation_basis_points
        lot.binding_time.seconds = since_s - row.notice.seconds
        lot.term_start_time.seconds = since_s
        lot.term_end_time.seconds = self._time_after(since_s, row.min_term.seconds)

    def _demand(self, kbps: int, since_s: int) -> Demand:
        """For bandwidth that runs from that time to the end."""
        left_s = UNLIMITED if self._no_end else _length(inside(since_s, OPEN_END, self._periods))
        return rate_cards.demand_of(
            kbps,
            self._total_s,
            self._contract.bidirectional,
            no_end=self._no_end,
            longest_term_s=min(left_s, self._longest_term_s),
        )

    def _seconds_from(self, from_s: int) -> int:
        """The time for which rows are compared."""
        return MONTH_S if self._no_end else _length(inside(from_s, OPEN_END, self._periods))

    def _time_after(self, since_s: int, seconds: int) -> int:
        """When the contract will have served so many seconds more. Time between periods does not count."""
        for start, end in inside(since_s, OPEN_END, self._periods):
            if seconds <= end - start:
                return start + seconds if seconds else since_s
            since_s, seconds = end, seconds - (end - start)
        return since_s + seconds


def binds(contract: v1.Contract, lot: v1.Lot, now_s: int) -> bool:
    return contract.state != v1.CONTRACT_STATE_HELD and lot.binding_time.seconds <= now_s


def agree(contract: v1.Contract, segments: Sequence[v1.Segment], from_s: int) -> None:
    """Round each card leg up by itself, as a plan does, and show its row from that time on."""
    if not contract.terms:
        return
    wholes: defaultdict[str, Fraction] = defaultdict(Fraction)
    exact: Counter[str] = Counter()
    next_legs: dict[str, v1.Leg] = {}
    for segment in sorted(segments, key=period):
        (start, end), kbps = period(segment), segment.bandwidth_kbps
        seconds = max(min(end, prices.priced_until(contract)) - start, 0)
        for leg in prices.own_booked_path(segment):
            key = offer_key_of(leg)
            if end > from_s:
                next_legs.setdefault(key, leg)
            wholes[key] += sum(lot_prices(lots_of(leg, kbps), contract.bidirectional)) * seconds
            exact[key] += exact_per_second(leg, kbps, contract.bidirectional) * seconds
    keys = [offer_key_of(terms.offer) for terms in contract.terms]
    roundings = [ceil(wholes[key]) * MICRO - exact[key] for key in keys]
    # A round price mostly comes right without help, and then it stays round when an outage takes a month off.
    fewer = [one * (wholes[key].denominator > 1) for key, one in zip(keys, roundings, strict=True)]
    if prices.to_micros(exact.total() + sum(fewer)) == prices.to_micros(exact.total() + sum(roundings)):
        roundings = fewer
    for terms, rounding in zip(contract.terms, roundings, strict=True):
        terms.rounding = rounding
    for leg in (*main_path(contract), *contract.backup_legs, *contract.backup_ports[1:-1]):
        leg.ClearField("row")
        if (coming := next_legs.get(offer_key_of(leg), leg)).HasField("row"):
            leg.row.CopyFrom(coming.row)


def charge(
    contract: v1.Contract,
    before: Iterable[v1.Segment],
    after: Sequence[v1.Segment],
    now_s: int,
    earlier_s: int = 0,
) -> None:
    """Add the charges for what `after` gives up. The terms end sooner if the start has moved `earlier_s`."""
    if not contract.terms:
        return
    owed: defaultdict[str, Fraction] = defaultdict(Fraction)
    legs: dict[str, v1.Leg] = {}
    during = _finder(after)
    for old in before:
        start, end = max(old.start_time.seconds, now_s), old.end_time.seconds
        for leg in (leg for leg in serving_path(old) if start < end and leg.HasField("row")):
            legs[key := offer_key_of(leg)] = leg
            was = lot_prices(leg.lots, contract.bidirectional)
            for low, high, new in during(start, end, old.backup):
                same = (one for one in booked_path(new) if hop_of(one) == hop_of(leg))
                kept = [lot for one in same for lot in lots_of(one, new.bandwidth_kbps)]
                left = chain(lot_prices(kept, contract.bidirectional), repeat(Fraction()))
                for lot, price, rest in zip(leg.lots, was, left, strict=False):
                    seconds = min(high, lot.term_end_time.seconds - earlier_s) - low
                    if seconds > 0 and price > rest and binds(contract, lot, now_s):
                        owed[key] += (price - rest) * seconds * lot.cancellation_basis_points
    for key, amount in owed.items():
        if micros := amount // BASIS_POINTS:
            _add_charge(contract, legs[key], micros, now_s)


def _finder(segments: Sequence[v1.Segment]) -> Callable[[int, int, bool], list[tuple[int, int, v1.Segment]]]:
    """A function that cuts a period of one path by the segments. A hole gets an empty one."""
    rows = [sorted((one for one in segments if one.backup == backup), key=period) for backup in (False, True)]
    periods = [list(map(period, row)) for row in rows]

    def during(start_s: int, end_s: int, backup: bool) -> list[tuple[int, int, v1.Segment]]:
        row, times = rows[backup], periods[backup]
        return [
            *(
                (*one, row[bisect_right(times, (one[0], OPEN_END)) - 1])
                for one in inside(start_s, end_s, times)
            ),
            *((*one, v1.Segment()) for one in outside(start_s, end_s, times)),
        ]

    return during


def _add_charge(contract: v1.Contract, leg: v1.Leg, micros: int, now_s: int) -> None:
    """One day's charges on a leg share an entry, so that many small changes cannot fill the record."""
    since_s = now_s - now_s % _DAY_S
    if contract.monthly:
        # An earlier month may have been paid out, so its entries must not grow.
        since_s = max(
            since_s, now_s - (now_s - contract.start_time.seconds) % contract.billing.period.seconds
        )
    for fee in contract.fees:
        is_recent = fee.type == v1.FEE_TYPE_CANCELLATION and fee.due_time.seconds >= since_s
        if is_recent and offer_key_of(fee.offer) == offer_key_of(leg):
            fee.amount_micros += micros
            return
    contract.fees.append(prices.fee_of(leg, v1.FEE_TYPE_CANCELLATION, micros, now_s))


def _with_fee_of(leg: v1.Leg, card: Iterable[v1.RateRow]) -> list[v1.RateRow]:
    """The card, in which the row that the leg is set up on keeps the fee that it had."""
    rows = list(map(copy_of, card))
    for row in rows if leg.HasField("row") else ():
        if (row.size_kbps, row.min_term.seconds) == (leg.row.size_kbps, leg.row.min_term.seconds):
            row.setup_fee_micros = min(row.setup_fee_micros, leg.row.setup_fee_micros)
    return rows


def _terms_of(contract: v1.Contract, leg: v1.Leg) -> v1.SoldTerms:
    for terms in contract.terms:
        if offer_key_of(terms.offer) == offer_key_of(leg):
            return terms
    return contract.terms.add(offer=v1.OfferRef(provider=leg.provider, offer_id=leg.offer_id, kind=leg.kind))


def _length(periods: Periods) -> int:
    return sum(end - start for start, end in periods)


def _not_sold(leg: v1.Leg, card: Sequence[v1.RateRow], demand: Demand, hint: str = "") -> MarketError:
    name = leg.provider, leg.offer_id, leg.kind
    message = f"The {describe_offer(*name)} {rate_cards.why_not_sold(card, demand)}. {hint}".strip()
    return MarketError(Reason.NOT_ON_THESE_TERMS, message, **error_metadata(*name))
