"""Runs the commit script, and puts its refusals into words."""

import secrets
from contextlib import aclosing
from itertools import pairwise
from typing import Any

from pathmarket import v1
from pathmarket.model.calendars import (
    VLANS,
    CalendarId,
    Steps,
    all_claims,
    calendar_of,
    extent_of,
    net_steps,
    vlan_and_time,
)
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.messages import new_etag
from pathmarket.model.offers import describe_offer, error_metadata, key_of, offer_key_of
from pathmarket.model.times import period, show_time
from pathmarket.model.units import show_bandwidth
from pathmarket.model.vlans import parse_vlans, ranges_of
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.store import ledger, records
from pathmarket.repository.store.connection import Connection, pack
from pathmarket.repository.store.tables import Tables
from pathmarket.repository.store.write_set import WriteSet

RECEIPT_KEEP_S = 24 * 3600
# A smaller receipt needs no quota, so an account that has used its own can still pay, or revoke a key.
SMALL_RECEIPT_BYTES = 4 * 2**10

# The operator and resellers buy too, and their balances grow by fees and earnings.
_CREDITS_TO_BUYERS = (
    v1.TRANSFER_KIND_DEPOSIT,
    v1.TRANSFER_KIND_REFUND,
    v1.TRANSFER_KIND_FEE,
    v1.TRANSFER_KIND_EARNING,
)


class Committer:
    def __init__(self, connection: Connection, tables: Tables, settings: RepositorySettings) -> None:
        self._connection = connection
        self._keys = connection.keys
        self._tables = tables
        self._outbox_events = settings.outbox_events
        self._outbox_bytes = settings.outbox_bytes
        self._receipt_bytes = settings.receipt_bytes
        self._quota_override = settings.quota_override
        # A cursor left by an earlier run with Kafka must not hold events for ever.
        self._relay_cursor = self._keys.relay_cursor if settings.kafka else False

    async def commit(self, request: v1.CommitRequest) -> v1.CommitResponse:
        claims = [one for write in request.contract_writes for one in all_claims(write.event.reservation)]
        releases = [claim for write in request.contract_writes for claim in write.releases]
        steps = net_steps(claims, releases)
        writes = WriteSet(self._keys, request, await self._stored_offers(request))
        match await self._run(self._argument(request, writes, steps)):
            case [b"done", revision]:
                return v1.CommitResponse(revision=revision)
            case [b"done", revision, write_count]:
                self._connection.on_write(write_count)
                return v1.CommitResponse(revision=revision)
            case [b"repeat", revision, response]:
                return v1.CommitResponse(revision=revision, first_response=records.expand(response))
            case [b"reused"]:
                problem = f"{quote(request.receipt.request_id)} was used for another request."
                raise invalid("request_id", problem, Reason.REQUEST_ID_REUSED)
            case [b"full", index, position, free_kbps]:
                calendar = list(steps)[index]
                needs = _covering(claims, calendar, position)
                if calendar.lane == VLANS:
                    raise _no_vlan(needs[0], position)
                own_kbps = sum(claim.bandwidth_kbps for claim in _covering(releases, calendar, position))
                raise _no_capacity(needs, position, free_kbps + own_kbps)
            case [b"quota", limit]:
                raise MarketError(Reason.LIMIT_REACHED, "The account's quota is used up.", limit=limit)
            case [b"short", index, balance_micros]:
                transfer = request.transfers[index // 2]
                # A collection takes no more than the balance that was read, so that has moved.
                raise _conflict() if transfer.collection else ledger.overdrawn(transfer, balance_micros)
            case [b"owes", account, owed_micros, shortfall_micros]:
                raise ledger.in_debt(account.decode(), int(owed_micros), int(shortfall_micros))
            case [b"limit", index, position, sold_kbps]:
                raise await self._breaks_contract(request.calendar_limits[index], position, sold_kbps)
            case [b"receipts", wait_s]:
                raise _too_many_receipts(self._receipt_bytes, wait_s)
            case [b"conflict"]:
                raise _conflict()
            case reply:
                # A conflict would promise that nothing was written.
                raise RuntimeError(f"The commit script gave an unknown reply: {reply!r:.200}")

    async def _run(self, argument: dict[str, object]) -> Any:
        """A full store refuses only what would be written: not a repeat, a dry run or a bad commit."""
        try:
            return await self._connection.commit(argument)
        except MarketError as error:
            if error.reason != Reason.STORE_FULL:
                raise
            reply = await self._connection.check(argument)
            if reply[0] == b"done" and not argument["validate_only"]:
                raise
            return reply

    async def _stored_offers(self, request: v1.CommitRequest) -> dict[str, v1.Offer]:
        # Safe outside the script: if one changes meanwhile, its etag fails the commit.
        offers = (write.event.offer for write in request.offer_writes if write.previous_etag)
        keys = [key_of(offer) for offer in offers]
        stored = (await self._tables.read(offer_keys=keys)).offers if keys else ()
        return {key_of(offer): offer for offer in stored}

    def _argument(
        self, request: v1.CommitRequest, writes: WriteSet, steps: dict[CalendarId, Steps]
    ) -> dict[str, object]:
        keys = self._keys
        argument: dict[str, object] = {
            "meta": keys.meta,
            "journals": keys.journals,
            "offers": keys.offers,
            "validate_only": request.validate_only,
            "conditions": writes.conditions,
            "limits": [
                (keys.calendar(_limited_calendar(one)), *_bounds(one)) for one in request.calendar_limits
            ],
            "calendars": [
                (keys.calendar(calendar), calendar.offer_key, _runs(change), calendar.lane == VLANS)
                for calendar, change in steps.items()
            ],
            "balances": keys.balances,
            "entries": [ledger.script_entry(keys, posting) for posting in writes.postings],
            "debtors": ledger.script_debtors(keys, request),
            "timers": keys.timers,
            "writes": writes.commands(),
        }
        if request.contract_writes and all(write.previous_etag for write in request.contract_writes):
            argument["settled"] = min(w.event.contract.update_time.seconds for w in request.contract_writes)
        if _may_help_repair(request, steps):
            argument["review"] = (keys.awaiting_repair, keys.repairs, new_etag())
        if writes.quotas:
            override = self._quota_override
            argument["quotas"] = [
                (key, limit if override is None else override) for key, limit in writes.quotas
            ]
        if request.HasField("deadline_time"):
            argument["deadline"] = request.deadline_time.seconds
        if request.HasField("receipt"):
            argument["receipt"] = self._receipt(request.receipt)
        if writes.events:
            events = pack(writes.events)
            argument["outbox"] = {
                "key": keys.outbox,
                "id": secrets.token_hex(8),
                "count": len(writes.events),
                "events": records.compress(events),
                "size": len(events),
                "keep": self._outbox_events,
                "keep_bytes": self._outbox_bytes,
                "cursor": self._relay_cursor,
            }
        return argument

    def _receipt(self, receipt: v1.Receipt) -> dict[str, object]:
        account, response = fold(receipt.account), records.compress(receipt.response)
        argument: dict[str, object] = {
            "key": self._keys.receipt(account, receipt.request_id),
            "digest": receipt.digest,
            "response": response,
            "keep": str(RECEIPT_KEEP_S),
        }
        if len(response) > SMALL_RECEIPT_BYTES:
            argument["quota"] = {"key": self._keys.receipt_bytes(account), "bytes": self._receipt_bytes}
        return argument

    async def _breaks_contract(self, limit: v1.CalendarLimit, position: int, sold_kbps: int) -> MarketError:
        calendar = _limited_calendar(limit)
        async with aclosing(self._tables.reservations_on(calendar.offer_key)) as reservations:
            async for reservation in reservations:
                for claim in _covering(all_claims(reservation), calendar, position):
                    name, time = (claim.provider, claim.offer_id, claim.kind), vlan_and_time(position)[1]
                    sold = f"VLAN {claim.vlan}" if claim.vlan else show_bandwidth(sold_kbps)
                    return invalid(
                        limit.field,
                        f"the change would break contract {reservation.contract_id}. "
                        f"{'All' if limit.vlans and not claim.vlan else sold} of {describe_offer(*name)} "
                        f"is sold at {show_time(time)}.",
                        Reason.BREAKS_CONTRACT,
                        contract_id=reservation.contract_id,
                        **error_metadata(*name),
                    )
        return _conflict()  # The contract has just ended.


def _runs(change: Steps) -> list[Steps]:
    """The change, cut wherever it returns to zero. The script leaves a calendar alone between the runs."""
    ends = [i for i, (_, level) in enumerate(change, 1) if not level]
    return [change[start:end] for start, end in pairwise([0, *ends])]


def _may_help_repair(request: v1.CommitRequest, steps: dict[CalendarId, Steps]) -> bool:
    """Whether the commit changes an offer, frees capacity or money, or leaves a contract awaiting repair."""
    now_s = max((write.event.contract.update_time.seconds for write in request.contract_writes), default=0)
    return (
        bool(request.offer_writes)
        or any(write.awaiting_repair for write in request.contract_writes)
        or any(one.kind in _CREDITS_TO_BUYERS for one in request.transfers)
        or any(
            level < 0 and vlan_and_time(end)[1] > now_s
            for change in steps.values()
            for (_, level), (end, _) in pairwise(change)
        )
    )


def _covering(claims: list[v1.Claim], calendar: CalendarId, position: int) -> list[v1.Claim]:
    on_it = (claim for claim in claims if calendar_of(claim) == calendar)
    return [claim for claim in on_it if position in range(*extent_of(claim)[:2])]


def _limited_calendar(limit: v1.CalendarLimit) -> CalendarId:
    return CalendarId(offer_key_of(limit.offer), VLANS if limit.vlans else limit.reverse)


def _bounds(limit: v1.CalendarLimit) -> tuple[object, ...]:
    """What the script's `first_taken` or `first_excess` takes after the calendar's key."""
    if limit.vlans:
        return limit.start_time.seconds, list(ranges_of(parse_vlans(limit.vlans)))
    return *period(limit), limit.max_kbps


def _conflict() -> MarketError:
    return MarketError(Reason.CONFLICT, "The market has moved since it was read. Read and decide again.")


def _too_many_receipts(limit_bytes: int, wait_s: int) -> MarketError:
    return MarketError(
        Reason.RATE_LIMITED,
        f"The market keeps each write's result for 24 hours, and this account's large results would pass "
        f"{limit_bytes:,} bytes. Nothing was written. Try again in {-(-wait_s // 60):,} min, "
        "or ask the operator to raise PATHMARKET_RECEIPT_BYTES.",
        limit=limit_bytes,
        retry_after_ms=wait_s * 1_000,
    )


def _no_vlan(claim: v1.Claim, position: int) -> MarketError:
    name, (vlan, time) = (claim.provider, claim.offer_id, claim.kind), vlan_and_time(position)
    what = f"VLAN {vlan} of" if vlan else "The untagged"
    message = f"{what} {describe_offer(*name)} is taken at {show_time(time)}."
    return MarketError(Reason.NO_VLAN, message, vlan=vlan, **error_metadata(*name))


def _no_capacity(needs: list[v1.Claim], time: int, free_kbps: int) -> MarketError:
    """`needs` has several claims where a path draws on one pool more than once."""
    name = needs[0].provider, needs[0].offer_id, needs[0].kind
    free = f"Only {show_bandwidth(free_kbps)}" if free_kbps else "None"
    return MarketError(
        Reason.NO_CAPACITY,
        f"{free} of {describe_offer(*name)} is free at {show_time(time)}, "
        f"and {show_bandwidth(sum(claim.bandwidth_kbps for claim in needs))} is needed.",
        free_kbps=free_kbps,
        **error_metadata(*name),
    )
