"""A contract's groups of states, what it claims, and what its providers earn."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.calendars import VLANS, CalendarId
from pathmarket.model.fields import fold
from pathmarket.model.offers import POOL, PORT, Kind, offer_key
from pathmarket.model.paths import (
    displaced_path,
    end_ports,
    is_displaced,
    is_served,
    retried_path,
    serving_path,
    without_end_ports,
)
from pathmarket.model.periods import outside, union
from pathmarket.model.times import period

FINAL_STATES = frozenset(
    {v1.CONTRACT_STATE_COMPLETED, v1.CONTRACT_STATE_CANCELLED, v1.CONTRACT_STATE_EXPIRED}
)
STARTED_STATES = frozenset({v1.CONTRACT_STATE_ACTIVE, v1.CONTRACT_STATE_INTERRUPTED})
# The ids of a contract's own outages: a span that has failed, and a provider that has turned it down.
FAILED_ID, DECLINED_ID = "(failed)", "(declined)"


def state_name(state: v1.ContractState.ValueType) -> str:
    return v1.ContractState.Name(state).removeprefix("CONTRACT_STATE_").lower()


def interruptions(contract: v1.Contract, from_s: int) -> list[tuple[int, int]]:
    """The times from `from_s` on at which a path should serve an open contract, and none does."""
    if contract.state in FINAL_STATES:
        return []
    served = union(period(one) for one in contract.segments if is_served(one))
    cut = union(period(one) for one in contract.segments if not is_served(one))
    return [gap for start, end in cut for gap in outside(max(start, from_s), end, served)]


def is_interrupted(contract: v1.Contract) -> bool:
    """Now or later. The end of each interruption rewrites the contract, so its last write serves as now."""
    ahead = interruptions(contract, contract.update_time.seconds)
    return bool(ahead) or contract.state == v1.CONTRACT_STATE_INTERRUPTED


def all_refs(contract: v1.Contract) -> list[v1.OfferRef]:
    """Every link, pool and port that the contract uses or has used."""
    return contract.offers[:] + contract.pools_and_ports[:]


def claimed_booked_path(segment: v1.Segment, contract: v1.Contract | None = None) -> list[v1.Leg]:
    """The booked path if the segment claims it, whether it serves or is displaced.

    The `contract` can never return to a path whose provider has declined it. Of that it keeps only the end
    ports, which every detour needs.
    """
    if not is_displaced(segment):
        return serving_path(segment)
    path = displaced_path(segment) if segment.booked_path_claimed else []
    if contract and contract.declines and not_declined(path, contract) != path:
        return not_declined(end_ports(path), contract)
    return path


class Use(NamedTuple):
    """One need of a path: the contract's bandwidth on a calendar, or a VLAN."""

    provider: str
    offer_id: str
    kind: Kind
    reverse: bool
    vlan: int | None = None
    # How many earlier legs of the path draw on the same pool in the same direction.
    nth: int = 0

    @property
    def calendar(self) -> CalendarId:
        key = offer_key(self.provider, self.offer_id, self.kind)
        return CalendarId(key, self.reverse if self.vlan is None else VLANS)


def uses_of(path: Iterable[v1.Leg], bidirectional: bool) -> list[Use]:
    """All that a path needs. No two are equal, so a union has the greater need of each calendar."""
    uses: list[Use] = []
    drawn: dict[Use, int] = {}
    for leg in path:
        provider, offer_id, kind = leg.provider, leg.offer_id, leg.kind
        for reverse in (False, True) if bidirectional else (leg.reverse,):
            uses.append(Use(provider, offer_id, kind, reverse))
            for pool in leg.pools[:]:
                first = Use(provider, pool.pool_id, POOL, reverse ^ pool.reverse)
                drawn[first] = drawn.get(first, -1) + 1
                uses.append(first._replace(nth=drawn[first]))
        if kind == PORT:
            uses.append(Use(provider, offer_id, kind, False, leg.vlan))
    return uses


def claims_of(contract: v1.Contract) -> list[v1.Claim]:
    """The contract's claims on calendars. A segment that had ended when it was written has none.

    The paths that serve at one time share only end ports, so a detour needs no claim where a booked path
    has one.
    """
    if contract.state in FINAL_STATES:
        return []
    live = [one for one in contract.segments if one.end_time.seconds > contract.update_time.seconds]
    claimed: list[tuple[Use, int, int, int]] = []
    for segment in live:
        path, extent = claimed_booked_path(segment, contract), (segment.bandwidth_kbps, *period(segment))
        if segment.backup:
            path = without_end_ports(path)
        claimed += [(use, *extent) for use in uses_of(path, contract.bidirectional)]
    if detours := [one for one in live if is_displaced(one) and (is_served(one) or one.retried_ports)]:
        booked: defaultdict[Use, list[tuple[int, int]]] = defaultdict(list)
        for use, _, start, end in claimed:
            booked[use].append((start, end))
        taken = {use: union(periods) for use, periods in booked.items()}
        claimed += (
            (use, segment.bandwidth_kbps, *part)
            for segment in detours
            for use in uses_of(serving_path(segment) or retried_path(segment), contract.bidirectional)
            for part in outside(*period(segment), taken.get(use, ()))
        )
    return [_claim(*one) for one in claimed]


def not_declined(path: Iterable[v1.Leg], contract: v1.Contract) -> list[v1.Leg]:
    """The part of a path whose providers have not turned the contract down."""
    declined = {fold(one.provider) for one in contract.declines}
    return [leg for leg in path if fold(leg.provider) not in declined]


def _claim(use: Use, kbps: int, start_s: int, end_s: int) -> v1.Claim:
    claim = v1.Claim(provider=use.provider, offer_id=use.offer_id, reverse=use.reverse)
    if use.kind:
        claim.kind = use.kind
    if use.vlan is None:
        claim.bandwidth_kbps = kbps
    else:
        claim.vlan = use.vlan
    claim.start_time.seconds, claim.end_time.seconds = start_s, end_s
    return claim


def earnings_of(contract: v1.Contract) -> Counter[str]:
    """Each provider's share of the contract's price, before the market's fee."""
    earnings: Counter[str] = Counter()
    for leg in (*contract.settled.earnings, *(leg for one in contract.segments for leg in serving_path(one))):
        earnings[leg.provider] += leg.price_micros
    for fee in contract.fees:
        earnings[fee.offer.provider] += fee.amount_micros
    return earnings
