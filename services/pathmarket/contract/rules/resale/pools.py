"""The pool that stands for a resold contract, and is rewritten in the very commit that changes the contract.

1. The pool has the contract's bandwidth and period, so the store's check of calendars stops overselling.
2. Time that the contract does not serve is an outage of the pool, so repair reaches the contracts above.
3. What the reseller gives up must be free on the pool's calendars, or the store refuses the commit.
4. A pool's depth is fixed, and its contract uses only pools of less depth. So no circle can form,
   however repairs interleave.
"""

from collections.abc import Iterable, Iterator, Sequence

from pathmarket import v1
from pathmarket.contract.rules.segments import Offers, keys_of
from pathmarket.model import limits
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.fields import fold
from pathmarket.model.messages import copy_of, new_etag
from pathmarket.model.offers import POOL, offer_key, offer_key_of, offer_ref
from pathmarket.model.paths import backup_path, is_served, main_path, serving_path
from pathmarket.model.periods import inside, outside, union
from pathmarket.model.resale import Part, opaque_name
from pathmarket.model.times import OPEN_START, period, to_timestamp

MAX_SETTLED_OUTAGES = 256
# The ids of a pool's outages begin with these. Every account can read the notes, so they name nothing.
_GAP, _INTERRUPTED, _ENDED = "gap", "interrupted", "ended"
_NOTES = {
    _GAP: "Not held at this time.",
    _INTERRUPTED: "The resold capacity is out of service.",
    _ENDED: "The resold capacity is no longer held.",
}


def pool_key(contract: v1.Contract) -> str:
    return offer_key(contract.customer, contract.resale_pool_id, POOL)


def resale_refs(contract: v1.Contract) -> list[v1.OfferRef]:
    """The pool and the offers that have been made of the contract. Usually there are none."""
    if not contract.resale_pool_id:
        return []
    links = (v1.OfferRef(provider=contract.customer, offer_id=one) for one in contract.resale_offer_ids)
    return [v1.OfferRef(provider=contract.customer, offer_id=contract.resale_pool_id, kind=POOL), *links]


def may_use(contract: v1.Contract, path: Iterable[v1.Leg], offers: Offers) -> bool:
    """False for a detour that could lead a resold contract back to itself."""
    if not contract.resale_pool_id:
        return True
    return all(offers[key].resale.depth < offers[pool_key(contract)].resale.depth for key in keys_of(path))


def hidden_names(path: Iterable[v1.Leg], offers: Offers) -> set[str]:
    """The opaque names of all that lies under the path's resold offers."""
    return {name for key in keys_of(path) for name in offers[key].resale.rests_on}


def new_pool(contract: v1.Contract, depth: int, offers: Offers, now_s: int) -> v1.Offer:
    pool = v1.Offer(
        id=contract.resale_pool_id,
        provider=contract.customer,
        kind=POOL,
        bidirectional=True,
        state=v1.OFFER_STATE_PUBLISHED,
        resale=v1.Resale(contract_id=contract.id, depth=depth, bidirectional=contract.bidirectional),
    )
    # A repeating contract's periods never change, so its gaps are written once.
    start = max(contract.start_time.seconds, now_s - limits.START_GRACE_S)
    gaps = outside(start, contract.end_time.seconds, union(map(period, contract.segments)))
    pool.outages.extend(_outage(_GAP, *gap) for gap in gaps if contract.repeating)
    return _pool_for(contract, pool, offers, now_s)


def with_past_outages(pool: v1.Offer, contract: v1.Contract, now_s: int) -> v1.Offer:
    """The pool with the past interruptions of its contract that no commit has brought to it yet."""
    known, fresh = union(map(period, pool.outages)), copy_of(pool)
    for start, end in _interruptions(contract):
        fresh.outages.extend(_outage(_INTERRUPTED, *part) for part in outside(start, min(end, now_s), known))
    return fresh


def is_behind(contract: v1.Contract, offers: Offers, now_s: int) -> bool:
    """Whether the contract has a stored pool that differs from it, or from what now lies under it."""
    stored = offers.get(pool_key(contract)) if contract.resale_pool_id else None
    return stored is not None and _pool_for(contract, stored, offers, now_s) != stored


def follow(commit: v1.CommitRequest, contract: v1.Contract, offers: Offers, now_s: int) -> None:
    """Add to the commit what makes the pool and its offers match the contract."""
    if not is_behind(contract, offers, now_s):
        return
    stored = offers[pool_key(contract)]
    pool = _pool_for(contract, stored, offers, now_s)
    write_offer(commit, pool, stored, now_s).needs_repair = True
    is_given_up = contract.state == v1.CONTRACT_STATE_CANCELLED and not _is_forced(contract)
    for limit in _given_up(stored, None if is_given_up else pool, now_s):
        for reverse in False, True:
            commit.calendar_limits.add(offer=offer_ref(pool), reverse=reverse).MergeFrom(limit)
    for link in links_on(contract, offers):
        if (followed := _link_for(link, stored, pool)) != link:
            write_offer(commit, followed, link, now_s)
        else:
            commit.offer_conditions.add(offer=offer_ref(link), etag=link.etag)


def links_on(contract: v1.Contract, offers: Offers) -> list[v1.Offer]:
    """The offers that sell the contract. A withdrawn one's id may have gone to another contract since."""
    links = (offers.get(offer_key(contract.customer, one)) for one in contract.resale_offer_ids)
    return [one for one in links if one and any(use.pool_id == contract.resale_pool_id for use in one.pools)]


def write_offer(
    commit: v1.CommitRequest, offer: v1.Offer, stored: v1.Offer | None, now_s: int
) -> v1.OfferWrite:
    write = commit.offer_writes.add(previous_etag=stored.etag if stored else "")
    if stored and stored.state == offer.state:
        write.event.type = v1.OFFER_EVENT_TYPE_UPDATED
    elif offer.state == v1.OFFER_STATE_PUBLISHED:
        write.event.type = v1.OFFER_EVENT_TYPE_PUBLISHED
    else:
        write.event.type = v1.OFFER_EVENT_TYPE_WITHDRAWN
    offer.etag, offer.update_time.seconds = new_etag(), now_s
    offer.create_time.seconds = stored.create_time.seconds if stored else now_s
    write.event.offer.CopyFrom(offer)
    return write


def _pool_for(contract: v1.Contract, stored: v1.Offer, offers: Offers, now_s: int) -> v1.Offer:
    pool = copy_of(stored)
    pool.ClearField("outages")
    pool.outages.extend(one for one in stored.outages if one.id.startswith(_GAP))
    # Settled time has left the contract, and the contracts above may still await their refunds for it.
    known = union(period(one) for one in stored.outages if one.id.startswith(_INTERRUPTED))
    settled = inside(OPEN_START, contract.settled.end_time.seconds, known)[-MAX_SETTLED_OUTAGES:]
    pool.outages.extend(_outage(_INTERRUPTED, *when) for when in union(settled + _interruptions(contract)))
    if contract.state in FINAL_STATES:
        pool.state = v1.OFFER_STATE_WITHDRAWN
        if now_s < contract.end_time.seconds:
            pool.outages.append(_outage(_ENDED, now_s, contract.end_time.seconds))
        return pool
    pool.bandwidth_kbps = contract.bandwidth_kbps
    pool.start_time.CopyFrom(contract.start_time)
    pool.end_time.CopyFrom(contract.end_time)
    paths = _coming_paths(contract, now_s)
    legs = [leg for path in paths for leg in path]
    # A leg that is itself resold may have come to take longer than when it was bought.
    pool.resale.delay_us = min(
        max(sum(max(leg.delay_us, offers[offer_key_of(leg)].delay_us) for leg in path) for path in paths),
        limits.MAX_DELAY_US,
    )
    groups = {fold(group): group for key in keys_of(legs) for group in offers[key].risk_groups}
    pool.risk_groups[:] = sorted(groups.values())[: limits.MAX_RISK_GROUPS]
    pool.resale.rests_on[:] = sorted({*_names_of(legs, offers), *hidden_names(legs, offers)})
    return pool


def _coming_paths(contract: v1.Contract, now_s: int) -> list[list[v1.Leg]]:
    """The booked paths, and each detour that is still to serve."""
    detours = (
        one for one in contract.segments if one.kind == v1.SEGMENT_KIND_REROUTED and period(one)[1] > now_s
    )
    return [main_path(contract), backup_path(contract), *map(serving_path, detours)]


def _names_of(legs: Sequence[v1.Leg], offers: Offers) -> Iterator[str]:
    for leg in legs:
        yield from (opaque_name(Part.NODE, node) for node in (leg.source, leg.destination))
        yield opaque_name(Part.PROVIDER, leg.provider)
    for key in set(keys_of(legs)):
        yield opaque_name(Part.OFFER, key)
        yield from (opaque_name(Part.RISK_GROUP, group) for group in offers[key].risk_groups)
        if offers[key].resale.depth:
            yield opaque_name(Part.RESELLER, offers[key].provider)


def _interruptions(contract: v1.Contract) -> list[tuple[int, int]]:
    """The times, past ones too, at which no path serves the contract."""
    served = union(period(one) for one in contract.segments if is_served(one))
    cut = union(period(one) for one in contract.segments if not is_served(one))
    return [gap for when in cut for gap in outside(*when, served)]


def _outage(kind: str, start_s: int, end_s: int) -> v1.Outage:
    return v1.Outage(
        id=f"{kind}-{start_s}",
        start_time=to_timestamp(start_s),
        end_time=to_timestamp(end_s),
        note=_NOTES[kind],
    )


def _is_forced(contract: v1.Contract) -> bool:
    """Whether the contract has ended against its customer's will."""
    causes = (v1.CAUSE_KIND_DECLINED, v1.CAUSE_KIND_CANCELLED_UNPAID)
    return any(change.cause.kind in causes for change in contract.last_changes)


def _given_up(old: v1.Offer, new: v1.Offer | None, now_s: int) -> Iterator[v1.CalendarLimit]:
    """What must be unsold for the pool to change so, or with no `new` to go. The past has been served."""
    now = to_timestamp(now_s)
    if new is None:
        yield v1.CalendarLimit(field="contract_id", start_time=now)
        return
    (old_start, old_end), (start, end) = period(old), period(new)
    if new.bandwidth_kbps < old.bandwidth_kbps:
        yield v1.CalendarLimit(field="bandwidth_kbps", start_time=now, max_kbps=new.bandwidth_kbps)
    if start > max(old_start, now_s):
        yield v1.CalendarLimit(field="start_time", start_time=now, end_time=new.start_time)
    if end < old_end:
        yield v1.CalendarLimit(field="end_time", start_time=to_timestamp(max(end, now_s)))


def _link_for(stored: v1.Offer, old: v1.Offer, new: v1.Offer) -> v1.Offer:
    """A term that was equal to the pool's stays equal to it. Any other is cut to fit."""
    link = copy_of(stored)
    (start, end), (old_start, old_end), (new_start, new_end) = map(period, (stored, old, new))
    start = new_start if start == old_start else max(start, new_start)
    end = new_end if end == old_end else min(end, new_end)
    if new.state == v1.OFFER_STATE_WITHDRAWN or start >= end:
        link.state = v1.OFFER_STATE_WITHDRAWN
        return link
    link.start_time.seconds, link.end_time.seconds = start, end
    if link.bandwidth_kbps == old.bandwidth_kbps or link.bandwidth_kbps > new.bandwidth_kbps:
        link.bandwidth_kbps = new.bandwidth_kbps
    if link.delay_us == old.resale.delay_us or link.delay_us < new.resale.delay_us:
        link.delay_us = new.resale.delay_us
    return link
