"""Says, from a contract and the present facts, which path should serve it when.

1. Coming time in which a serving leg is out of service is interrupted, and refunded.
2. Displaced time in which the booked path is in service goes back to it. The contract has kept its claim.
3. Each gap that is left gets the cheapest detour that serves all of it.
4. Failing that, it is served piece by piece, each time on the path that lasts longest.

Money is spent earliest time first, and a piece ends where the balance or the reroute budget does. Time that
is served stays on its path, so the result is stable: reconciling it again changes nothing.

A failed span and a provider that has declined are outages like any other. A gap that only failed spans cause
keeps their path granted, and a contract that declines leave with nothing to come is cancelled.

The rule does no I/O. It says which plans and records it needs, and the repair job fetches them.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum

from pathmarket import v1
from pathmarket.contract.rules import declines, detours, lifecycle, paths, segments
from pathmarket.contract.rules.money import prices
from pathmarket.contract.rules.outages import decline_ref
from pathmarket.contract.rules.resale import pools
from pathmarket.contract.rules.room import Room
from pathmarket.contract.rules.spans import MAX_FAILURES
from pathmarket.contract.rules.timeline import Edit, Slot, Timeline
from pathmarket.contract.rules.updates import ContractUpdate, offers_in_use
from pathmarket.contract.rules.vlans import Chosen
from pathmarket.model import limits
from pathmarket.model.contracts import Use, uses_of
from pathmarket.model.errors import MarketError
from pathmarket.model.messages import copy_of, etag_without_price
from pathmarket.model.offers import Hop, hop_of, key_of, offer_key_of, offer_ref
from pathmarket.model.paths import (
    displaced_path,
    end_ports,
    is_displaced,
    is_served,
    main_path,
    retried_path,
    serving_path,
    without_end_ports,
)
from pathmarket.model.periods import inside, outside, union

# The paths to choose among for pieces. Also for a whole gap if the booked legs' prices have moved, since
# the planner knows only present prices, and its cheapest need not be the cheapest at the agreed rates.
CANDIDATES = 16


class _Search(IntEnum):
    """How far the search for one gap's detours has come."""

    # For the whole gap, by a path that has nothing in common with a span that has failed.
    CLEAR = 0
    WHOLE = 1
    PIECES = 2
    EVERY_PATH = 3
    EXHAUSTED = 4


# A row, a period, and the path that serves the other row then.
_GapKey = tuple[int, int, int, tuple[Hop, ...]]


class Reconciler:
    """Call `restore` once, then `reroute` for as long as there are `plan_requests`, and last `finish`.

    Before `restore`, `learn` the records that `needed_to_restore` names. Before `reroute`, `learn` the
    `offers_to_reroute` and then the `calendars_to_reroute`.
    """

    def __init__(self, update: ContractUpdate, balance_micros: int, chosen: Chosen | None = None) -> None:
        """The reconcilers of contracts that are repaired together share `chosen`."""
        self._update = update
        self._contract = contract = update.contract
        self._offers = update.offers = dict(update.offers)
        self._outages = update.outages()
        self._now_s = update.now_s
        self._timeline = Timeline(contract, update.stored.price_micros + balance_micros, self._now_s)
        self._room = Room(contract, self._offers, self._now_s, {} if chosen is None else chosen)
        self._searches: dict[_GapKey, _Search] = {}
        self._asked: list[_GapKey] = []
        self._checked_paths: dict[tuple[bool, tuple[Hop, ...]], list[v1.Leg]] = {}
        self._hits: list[v1.OutageRef] = []

    def needed_to_restore(self) -> v1.ReadRequest:
        """The calendars of booked paths that were given up under store format 1. Usually there are none."""
        rows = (one for slot in self._timeline.slots for one in slot.rows)
        given_up = (displaced_path(one) for one in rows if is_displaced(one) and not one.booked_path_claimed)
        uses = (
            use for path in given_up for use in uses_of(self._checked(path), self._contract.bidirectional)
        )
        return v1.ReadRequest(calendars=self._room.unread(uses))

    def restore(self) -> None:
        """Apply the outages, and return to the booked path where it serves."""
        self._timeline.rewrite(self._reclaims, v1.CAUSE_KIND_REVIEW)
        self._timeline.rewrite(self._interruptions, v1.CAUSE_KIND_OUTAGE)
        # Twice if protected, since one path's return may clear the way for the other's.
        for _ in range(2 if self._contract.backup_legs or self._contract.backup_ports else 1):
            self._timeline.rewrite(self._returns, v1.CAUSE_KIND_RESTORED)
        if self._contract.ports:
            self._timeline.rewrite(self._resumptions, v1.CAUSE_KIND_DETOUR_FOUND)

    def plan_requests(self) -> list[v1.PlanRequest]:
        """One for each gap whose search is not over."""
        gaps = self._open_gaps()
        self._asked = [_gap_key(slot, row) for slot, row in gaps]
        return [self._plan_request(slot, row) for slot, row in gaps]

    def offers_to_reroute(self, answers: Sequence[v1.PlanResponse]) -> v1.ReadRequest:
        """The links and ports in the answers, and the accounts that say whether their providers report."""
        legs = [leg for answer in answers for itinerary in answer.itineraries for leg in main_path(itinerary)]
        unread = {key: leg for leg in legs if (key := offer_key_of(leg)) not in self._offers}.values()
        return v1.ReadRequest(
            offers=(
                v1.OfferRef(provider=one.provider, offer_id=one.offer_id, kind=one.kind) for one in unread
            ),
            account_names=dict.fromkeys(one.provider for one in unread if one.kind),
        )

    def calendars_to_reroute(self, answers: Sequence[v1.PlanResponse]) -> v1.ReadRequest:
        """The calendars of the paths in the answers. The planner vouches for the links of a whole gap."""
        uses: list[Use] = []
        for key, answer in zip(self._asked, answers, strict=True):
            for_pieces = self._search_of(key) > _Search.WHOLE
            for itinerary in answer.itineraries:
                path = self._checked(main_path(itinerary), as_detour=True)
                uses += (one for one in uses_of(path, self._contract.bidirectional) if for_pieces or one.kind)
        return v1.ReadRequest(calendars=self._room.unread(uses))

    def learn(self, request: v1.ReadRequest, found: v1.ReadResponse) -> None:
        # A pool may come again with another link. The commit's conditions need the version that was used.
        self._offers |= {key: one for one in found.offers if (key := key_of(one)) not in self._offers}
        self._update.reporting = self._update.reporting.with_accounts(found.accounts)
        self._room.learn(request, found)

    def reroute(self, answers: Sequence[v1.PlanResponse]) -> None:
        """Fill what the answers to the last `plan_requests` allow."""
        by_gap = dict(zip(self._asked, answers, strict=True))

        def edits(slot: Slot, row: int) -> Iterable[Edit]:
            answer = None if is_served(slot.rows[row]) else by_gap.get(_gap_key(slot, row))
            return () if answer is None else self._detours(slot, row, answer)

        self._timeline.rewrite(edits, v1.CAUSE_KIND_DETOUR_FOUND)

    def finish(self) -> bool:
        """Fill the update's commit. Return False if the contract is right as it is stored."""
        update, contract, timeline = self._update, self._contract, self._timeline
        used = offers_in_use(contract, self._now_s)
        if contract.ports:
            timeline.rewrite(self._retries, v1.CAUSE_KIND_REVIEW)
        if timeline.causes:
            segments.set_segments(contract, timeline.all_segments())
            if v1.CAUSE_KIND_OUTAGE in timeline.causes:
                update.record(v1.CAUSE_KIND_OUTAGE, outages=self._hits)
            elif v1.CAUSE_KIND_RESTORED in timeline.causes:
                ended = [one for one in contract.outages if self._outages.has_ended(one, self._now_s)]
                update.record(v1.CAUSE_KIND_RESTORED, outages=ended)
            else:
                update.record(min(timeline.causes), outages=contract.outages)
        coming = [one for slot in timeline.slots for one in slot.rows]
        if (
            contract.declines
            and coming
            and declines.leave_nothing(contract, coming)
            and not self._open_gaps()
        ):
            lifecycle.fire(contract, lifecycle.Trigger.CANCEL, self._now_s)
            update.record(v1.CAUSE_KIND_DECLINED, outages=map(decline_ref, reversed(contract.declines)))
        # An outage may be declared or called off meanwhile, and another replica finish that repair first. A
        # price may change too, and so often that insisting on it would keep the contract down for good.
        for key in sorted(used | offers_in_use(contract, self._now_s)):
            offer = self._offers[key]
            update.commit.offer_conditions.add(offer=offer_ref(offer), etag=etag_without_price(offer.etag))
        is_changed = update.write()
        self._room.announce(update.commit)
        return is_changed

    def _reclaims(self, slot: Slot, row: int) -> Iterator[Edit]:
        segment = slot.rows[row]
        if not is_displaced(segment) or segment.booked_path_claimed:
            return
        # With no claim on them, the offers may have been changed or sold meanwhile.
        if legs := self._checked(displaced_path(segment)):
            claimed = copy_of(segment)
            claimed.booked_path_claimed = True
            for agreed, present in zip(displaced_path(claimed), legs, strict=True):
                agreed.reverse, agreed.delay_us = present.reverse, present.delay_us
                agreed.ClearField("pools")
                agreed.pools.extend(present.pools)
            yield from ((start, end, [claimed]) for start, end in self._room.periods(slot, legs))

    def _interruptions(self, slot: Slot, row: int) -> Iterator[Edit]:
        path = serving_path(slot.rows[row])
        for start, end in inside(slot.start_s, slot.end_s, self._outages.periods(path)):
            self._hits += self._outages.during(path, start, end)
            # `_retries` has the last word on which path is retried.
            yield start, end, [segments.without_path(slot.rows[row], path if self._contract.ports else ())]

    def _returns(self, slot: Slot, row: int) -> Iterator[Edit]:
        segment = slot.rows[row]
        if not segment.booked_path_claimed:
            return
        returning: Sequence[v1.Segment] = [segment]
        beside_detour = len(slot.rows) > 1 and is_displaced(slot.rows[1 - row])
        if beside_detour and not self._is_apart(displaced_path(segment), slot.other_path(row)):
            # The other path's detour is in the way, and may be waiting for this one's to leave.
            returning = slot.rows
            if not slot.rows[1 - row].booked_path_claimed:
                return
        out = union(when for one in returning for when in self._outages.periods(displaced_path(one)))
        for start, end in outside(slot.start_s, slot.end_s, out):
            kbps = segment.bandwidth_kbps
            yield (
                start,
                end,
                [segments.booked(displaced_path(one), kbps, start, end, one.backup) for one in returning],
            )

    def _resumptions(self, slot: Slot, row: int) -> Iterator[Edit]:
        """A detour that was retried serves again once its spans are up."""
        gap, path = slot.rows[row], retried_path(slot.rows[row])
        if path and not _is_same(path, displaced_path(gap)) and self._is_apart(path, slot.other_path(row)):
            for start, end in outside(slot.start_s, slot.end_s, self._outages.periods(path)):
                yield start, end, [segments.rerouted(gap, path)]

    def _retries(self, slot: Slot, row: int) -> Iterator[Edit]:
        """Retry the booked path where failed spans alone keep it out, and failing that the last detour."""
        gap = slot.rows[row]
        if is_served(gap):
            return
        other = slot.other_path(row) or (retried_path(slot.rows[1 - row]) if len(slot.rows) > 1 else [])
        wanted: dict[tuple[int, int], list[v1.Leg]] = {}
        for path in displaced_path(gap), retried_path(gap):
            if path and self._is_apart(path, other):
                for rest in outside(slot.start_s, slot.end_s, union(wanted)):
                    wanted |= dict.fromkeys(self._outages.retry_periods(path, *rest), path)
        wanted |= {rest: [] for rest in outside(slot.start_s, slot.end_s, union(wanted))}
        for start, end in sorted(wanted):
            if not _is_same(wanted[start, end], retried_path(gap)):
                yield start, end, [segments.without_path(gap, wanted[start, end])]

    def _open_gaps(self) -> list[tuple[Slot, int]]:
        has_given_up = self._outages.count_failed_spans() >= MAX_FAILURES
        if self._contract.no_reroute or self._timeline.is_full or has_given_up:
            return []
        # No detour avoids an end port.
        hopeless = self._outages._replace(failures=()).periods(end_ports(self._contract.ports))
        return [
            (slot, row)
            for slot in self._timeline.slots
            for row, segment in enumerate(slot.rows)
            if not is_served(segment)
            and self._search_of(_gap_key(slot, row)) < _Search.EXHAUSTED
            and outside(slot.start_s, slot.end_s, hopeless)
        ]

    def _search_of(self, key: _GapKey) -> _Search:
        return self._searches.get(key, _Search.CLEAR if self._outages.failures else _Search.WHOLE)

    def _plan_request(self, slot: Slot, row: int) -> v1.PlanRequest:
        search, failures = self._search_of(_gap_key(slot, row)), self._outages.failures
        request = detours.request_for(self._contract, slot, row, self._offers)
        request.max_results = limits.MAX_RESULTS if search == _Search.EVERY_PATH else CANDIDATES
        if search == _Search.CLEAR:
            detours.keep_clear_of(request, self._contract, failures)
        if search <= _Search.WHOLE:
            request.duration.seconds = slot.end_s - slot.start_s
            # The planner knows nothing of failed spans, so its cheapest may have one.
            # Nor does it know which set-up fees are paid.
            if not (failures or self._contract.fees or any(self._price_moves(slot.rows[row]))):
                request.max_results = 1
        else:
            request.duration.seconds, request.latest_start_time.seconds = 1, slot.end_s - 1
        return request

    def _price_moves(self, gap: v1.Segment) -> Iterator[int]:
        """For each booked leg: how much more a second of it costs now than was agreed."""
        kbps, bidirectional = gap.bandwidth_kbps, self._contract.bidirectional
        for leg in without_end_ports(displaced_path(gap)):
            offer = self._offers[offer_key_of(leg)]
            present = v1.Leg(price_micros_per_gbps_hour=offer.price_micros_per_gbps_hour)
            if offer.rate_card:
                present = detours.as_held(leg)
            now, agreed = (prices.cost_per_second([one], kbps, bidirectional) for one in (present, leg))
            yield now - agreed

    def _detours(self, slot: Slot, row: int, answer: v1.PlanResponse) -> Iterator[Edit]:
        gap, key, timeline = slot.rows[row], _gap_key(slot, row), self._timeline
        search = self._search_of(key)
        options = []
        for itinerary in answer.itineraries:
            route = self._checked(main_path(itinerary), as_detour=True)
            if route and self._is_apart(route, slot.other_path(row)):
                out = self._outages.periods(route)
                for path in self._room.with_vlans(slot, route, displaced_path(gap)):
                    free = [part for one in self._room.periods(slot, path) for part in outside(*one, out)]
                    if free and (detour := detours.priced(self._contract, slot, row, path, self._offers)):
                        options.append((detour, free))
        options.sort(key=lambda option: timeline.rise(slot, option[0]))
        if search <= _Search.WHOLE:
            self._searches[key] = _Search(search + 1)
            whole = slot.start_s, slot.end_s
            options = [
                one
                for one in options
                if one[1] == [whole] and timeline.affordable_end(slot, one[0], *whole) == slot.end_s
            ]
        elif (
            search == _Search.PIECES
            and len(answer.itineraries) == CANDIDATES
            and self._may_afford(gap, answer)
        ):
            self._searches[key] = _Search.EVERY_PATH
        else:
            self._searches[key] = _Search.EXHAUSTED
        # The budget is kept for the holes that cheaper paths leave, which are searched as gaps of their own.
        options = [one for one in options if not timeline.rise(slot, one[0])[1]] or options
        start = slot.start_s
        while runs := [
            (low, end, detour)
            for detour, free in options
            for low, high in inside(start, slot.end_s, free)[:1]
            if (end := timeline.affordable_end(slot, detour, low, high)) > low
        ]:
            first, start, longest = min(runs, key=lambda run: (run[0], -run[1]))
            yield first, start, [longest]

    def _may_afford(self, gap: v1.Segment, answer: v1.PlanResponse) -> bool:
        """Whether a path beyond the answer's last could be within the money, at the agreed rates."""
        if any(one.HasField("charges") for one in answer.itineraries):
            # Set-up fees decide the order of the answer, so it bounds no price for time.
            return True
        least, booked = (
            prices.cost_per_second(without_end_ports(path), gap.bandwidth_kbps, self._contract.bidirectional)
            for path in (main_path(answer.itineraries[-1]), displaced_path(gap))
        )
        least -= sum(max(move, 0) for move in self._price_moves(gap))
        return least <= min(self._timeline.funds, booked + max(self._timeline.budget, 0))

    def _checked(self, path: Sequence[v1.Leg], *, as_detour: bool = False) -> list[v1.Leg]:
        """The path as the stored offers describe it. Empty if the contract may not take it."""
        key, contract = (as_detour, tuple(map(hop_of, path))), self._contract
        if key not in self._checked_paths:
            try:
                legs = paths.resolve_path(path, self._offers, contract.bidirectional, "")
                paths.check_delay(legs, contract.constraints)
                if as_detour:
                    paths.check_steering(legs, self._offers, contract.constraints, "the detour")
                    paths.check_on_sale(legs, self._offers)
                    paths.check_buyer(legs, self._offers, contract.customer)
                    if not pools.may_use(contract, legs, self._offers):
                        legs = []
            except MarketError:
                legs = []
            ends, own_ends = (list(map(offer_key_of, end_ports(one))) for one in (legs, contract.ports))
            self._checked_paths[key] = legs if ends == own_ends else []
        return self._checked_paths[key]

    def _is_apart(self, path: Sequence[v1.Leg], other: Sequence[v1.Leg]) -> bool:
        try:
            if other:
                paths.check_disjoint(path, other, self._offers, self._contract.constraints)
        except MarketError:
            return False
        return True


def _gap_key(slot: Slot, row: int) -> _GapKey:
    return row, slot.start_s, slot.end_s, tuple(map(hop_of, slot.other_path(row)))


def _is_same(path: Sequence[v1.Leg], other: Sequence[v1.Leg]) -> bool:
    return [(hop_of(leg), leg.vlan) for leg in path] == [(hop_of(leg), leg.vlan) for leg in other]
