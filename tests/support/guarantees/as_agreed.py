"""The guarantee As agreed. What was agreed is worked out from the requests and the offers' prices alone."""

from itertools import pairwise
from math import ceil, inf

from pathmarket import v1
from tests.support.guarantees.books import (
    ENDED,
    cost,
    lots_of,
    overlap,
    per_second,
    promise,
)
from tests.support.guarantees.circuits import ends_of, paths_of
from tests.support.guarantees.paths import (
    PORT,
    booked,
    displaced,
    ends,
    inner,
    offer_of,
    rests_on,
    serving,
    span,
    vlans_in,
)
from tests.support.guarantees.records import covered

require = promise("As agreed")
# Beside the main path and the backup, a circuit's end ports are a row of their own, since both share them.
MAIN, BACKUP, ENDS = range(3)


class Agreement:
    """What a customer has bought: for each stretch of time, the lots on each offer of its booked paths."""

    def __init__(self, request, contract, offers):
        """A booking at the prices of `offers`. The contract gives path and time if the market chose them."""
        if request.HasField("itinerary"):
            asked = request.itinerary
            periods, kbps = [*map(span, asked.periods or [asked])], asked.bandwidth_kbps
        else:
            asked, periods, kbps = contract, covered(contract), request.request.bandwidth_kbps
        main, backup = _ports_of(asked.spans), _ports_of(asked.backup_spans)
        self.rows = [
            [*map(offer_of, asked.legs), *main[1:-1]],
            [*map(offer_of, asked.backup_legs), *backup[1:-1]],
            main[:1] + main[-1:],
        ]
        self.ends = ends_of(contract.ports)
        for (key, vlan), (port, vlans) in zip(self.ends, _ends_asked_for(request), strict=True):
            is_asked = key == port and (vlans in ("", "any") or vlan in vlans_in(vlans))
            require(is_asked, f"{contract.id} ends on {key} and VLAN {vlan}, and not as was asked")
        self.budget = request.reroute_budget_micros
        self.kbps = kbps
        self.stretches = [(start, end, self._new_lots(offers)) for start, end in periods]
        self._accept(request, contract, -inf)

    def change(self, request, contract, offers, now_s):
        """A modification at the prices of `offers`. The changed contract tells what served until then."""
        is_held = contract.state == v1.CONTRACT_STATE_HELD
        old_start, old_end = self.stretches[0][0], self.stretches[-1][1]
        start = request.start_time.seconds if request.HasField("start_time") else old_start
        end = request.end_time.seconds or start + (request.duration.seconds or old_end - old_start)
        from_s = now_s if old_start <= now_s and not is_held else start
        self.kbps = request.bandwidth_kbps or self.kbps
        old, self.stretches = self.stretches, []
        bounds = {start, end, from_s, *(time for stretch in old for time in stretch[:2])}
        for low, high in pairwise(sorted(time for time in bounds if start <= time <= end)):
            lots = next((lots for first, last, lots in old if first <= low < last), None)
            if not old_start <= low < old_end:
                lots = self._new_lots(offers)
            elif lots and low >= from_s:
                lots = {key: _resized(own, self.kbps, _rate(offers, key)) for key, own in lots.items()}
            if lots:
                self.stretches.append((low, high, lots))
        self._accept(request, contract, now_s)

    def _accept(self, request, contract, now_s):
        """The price is that of the past as it was served, and of the rest with no outage."""
        price = sum(self.cost(contract, row, now_s, inf) for row in (MAIN, BACKUP, ENDS))
        for segment in contract.segments:
            start, end = span(segment)
            if start < now_s:
                price += cost(contract, segment, serving(segment)) * (min(end, now_s) - start) / (end - start)
        self.price = ceil(price)
        self.max_price = request.max_price_micros if request.HasField("max_price_micros") else inf

    def _new_lots(self, offers):
        return {key: [(_rate(offers, key), self.kbps)] for row in self.rows for key in row}

    def cost(self, contract, row, start, end):
        """Exact micros for one booked row through this time. Time that was not bought counts for nothing."""
        return sum(
            per_second(contract, [lots[key] for key in self.rows[row]]) * (min(high, end) - max(low, start))
            for low, high, lots in self.stretches
            if overlap((low, high), (start, end))
        )


def _ports_of(spans):
    return [(one.provider, name, PORT) for one in spans for name in (one.source_port, one.destination_port)]


def _ends_asked_for(request):
    """The key and the allowed VLANs of each end port."""
    if spans := (made := request.itinerary).spans:
        keys = _ports_of(spans)
        return [
            (keys[0], made.source_vlans or str(spans[0].source_vlan)),
            (keys[-1], made.destination_vlans or str(spans[-1].destination_vlan)),
        ]
    asked = request.request.source_port, request.request.destination_port
    return [((end.provider, end.port_id, PORT), end.vlans) for end in asked if end.port_id]


def _rate(offers, key):
    return offers[key].price_micros_per_gbps_hour


def _resized(lots, kbps, rate):
    """The oldest lots that fit in `kbps`, and a new one for the rest."""
    kept = []
    for old_rate, size in *lots, (rate, inf):
        if size := min(size, kbps - sum(size for _, size in kept)):
            kept.append((old_rate, size))
    return kept


def check_as_agreed(books, agreements, outages, *, is_quiet=True):
    """`agreements` go by contract id. `outages` go by offer, and include those that it lists no longer.

    Until the market is quiet, escrow may still hold the price of an outage. No provider is ever paid it.
    """
    for contract in books.whole_contracts():
        # `check_terms` has the ceiling of a contract on rate cards.
        if not contract.terms:
            check_ceiling(contract, agreements[contract.id])
        for segment in contract.segments if is_quiet or contract.state in ENDED else ():
            for decline in contract.declines:
                has_part = any(leg.provider == decline.provider for leg in serving(segment))
                is_over = span(segment)[1] <= decline.decline_time.seconds
                require(
                    is_over or not has_part, f"{contract.id} pays {decline.provider}, who has declined it"
                )
            for key in rests_on(serving(segment)):
                for outage in outages.get(key, ()):
                    clear = not overlap(span(segment), span(outage))
                    require(clear, f"{contract.id} pays for time in outage {outage.id} of {key[1]}")


def check_ceiling(contract, agreement):
    """The booked path costs just what was agreed, a gap nothing, and detours at most the budget more."""
    for path in (
        contract.ports,
        *([contract.backup_ports] if contract.backup_ports else ()),
        *paths_of(contract),
    ):
        require(ends_of(path) == agreement.ends, f"{contract.id} has moved an end port or its VLAN")
    served, extra = _cost_of_ends(contract, agreement), 0
    for segment in contract.segments:
        start, end = span(segment)
        agreed = agreement.cost(contract, segment.backup, start, end)
        paid = cost(contract, segment, inner(serving(segment)))
        is_kept = cost(contract, segment, inner(booked(segment))) == agreed
        require(is_kept, f"{contract.id}'s booked path is not at the agreed rates from {start}")
        for leg in *serving(segment), *displaced(segment):
            is_whole = sum(kbps for _, kbps in lots_of(leg, segment)) == segment.bandwidth_kbps
            require(is_whole, f"{contract.id}'s lots on {leg.offer_id} are not its bandwidth from {start}")
        served += min(paid, agreed)
        extra += max(paid - agreed, 0)
    require(extra <= agreement.budget, f"{contract.id}'s detours add {float(extra)}, over its budget")
    most = ceil(served + extra)
    require(
        contract.price_micros <= most, f"{contract.id} costs {contract.price_micros}, and {most} was agreed"
    )
    stated, price = contract.agreed_price_micros, agreement.price
    require(stated == price, f"{contract.id} states an agreed price of {stated}, not {price}")
    require(
        contract.price_micros <= price + agreement.budget, f"{contract.id} costs more than was last agreed"
    )
    require(price <= agreement.max_price, f"{contract.id} was sold at {price}, over its customer's maximum")


def _cost_of_ends(contract, agreement):
    """A circuit's end ports are paid for once, at the agreed rates, whenever either path serves."""
    served = [one for one in contract.segments if one.ports]
    agreed = sum(
        agreement.cost(contract, ENDS, *period)
        for period in pairwise(sorted({time for one in served for time in span(one)}))
        if any(overlap(period, span(one)) for one in served)
    )
    paid = sum(cost(contract, one, ends(one.ports)) for one in served)
    require(paid == agreed, f"{contract.id}'s end ports cost {float(paid)}, and {float(agreed)} was agreed")
    return agreed
