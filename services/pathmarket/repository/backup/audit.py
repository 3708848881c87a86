"""Recomputes calendars, balances and escrow from the contracts and the ledger, and names what differs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import TypeVar

from google.protobuf.message import DecodeError

from pathmarket import v1
from pathmarket.model.accounts import ESCROW, OUTSIDE
from pathmarket.model.billing import billed_of, collected_of, paid_of
from pathmarket.model.calendars import (
    FORWARD,
    REVERSE,
    VLANS,
    CalendarId,
    Steps,
    all_claims,
    net_steps,
    vlan_and_time,
)
from pathmarket.model.contracts import FINAL_STATES, claims_of
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import describe_offer, offer_key_of, pool_uses, ref_of_key
from pathmarket.model.paths import is_served
from pathmarket.model.periods import outside, union
from pathmarket.model.times import period, show_time
from pathmarket.model.units import show_bandwidth, show_money
from pathmarket.model.vlans import parse_vlans
from pathmarket.repository.backup.rows import BackupImage
from pathmarket.repository.rules.webhooks import due_time_s
from pathmarket.repository.store import records
from pathmarket.repository.store.keys import Keys

_KEYS = Keys("")

Record = TypeVar("Record")


def audit(image: BackupImage) -> v1.AuditReport:
    return _Audit(image).run()


class _Audit:
    def __init__(self, image: BackupImage) -> None:
        self._image = image
        self._report = v1.AuditReport(revision=image.revision)
        # By contract id, then folded account: what its charges, refunds and earnings came to.
        self._paid: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._balances = dict(self._read(_KEYS.balances, int))
        self._offers = dict(self._read(_KEYS.offers, records.offer))
        self._resold: dict[str, v1.Contract] = {}

    def run(self) -> v1.AuditReport:
        self._check_ledger()
        self._check_calendars(self._check_contracts())
        self._check_webhooks()
        self._check_documents()
        return self._report

    def _differs(self, check: str, subject: str, problem: str) -> None:
        self._report.differences.add(check=check, subject=subject, problem=problem)

    def _read(self, table: str, parse: Callable[[bytes], Record]) -> Iterator[tuple[str, Record]]:
        for field, body in sorted(self._image.maps[table].items()):
            name = field.decode(errors="replace")
            try:
                yield name, parse(body)
            except (DecodeError, ValueError):
                self._differs("record", quote(name), f"Its record in {table} cannot be read.")

    def _check_webhooks(self) -> None:
        schedule = dict(self._read(_KEYS.webhook_schedule, float))
        for key, stored in self._read(_KEYS.webhooks, records.webhook):
            if schedule.pop(key, None) != due_time_s(stored):
                self._differs("webhook", stored.webhook.id, "The schedule does not fit its state.")
        for key in schedule:
            self._differs("webhook", quote(key), "It is in the schedule, and is no webhook.")

    def _check_documents(self) -> None:
        """A document that has lost its timer is never found as due, so its program would wait for ever."""
        starts = _KEYS.account_documents(""), _KEYS.account_document_timers("")
        accounts = {key.partition(":")[2] for key in self._image.maps if key.startswith(starts)}
        for account in sorted(accounts):
            stored = self._read(_KEYS.account_documents(account), records.account_document)
            due = {name: one.due_time.seconds for name, one in stored if one.HasField("due_time")}
            timers = dict(self._read(_KEYS.account_document_timers(account), float))
            for name in sorted(name for name in {*due, *timers} if due.get(name) != timers.get(name)):
                self._differs(
                    "timer", quote(f"{account}/{name}"), "The document's timer is not its due time."
                )

    def _check_ledger(self) -> None:
        start = _KEYS.ledger("")
        names = {key.removeprefix(start) for key in self._image.lists if key.startswith(start)}
        # Debits less credits, by payer, payee, kind and contract.
        unmatched: Counter[tuple[str, str, int, str]] = Counter()
        for name in sorted(names | self._balances.keys()):
            total = 0
            for entry in self._entries(name):
                total += entry.amount_micros
                other = fold(entry.counterparty)
                payer, payee = (name, other) if entry.amount_micros < 0 else (other, name)
                unmatched[payer, payee, entry.kind, entry.contract_id] -= entry.amount_micros
                if entry.contract_id and entry.kind != v1.TRANSFER_KIND_FEE:
                    self._paid[entry.contract_id][name] += entry.amount_micros
            if (stored := self._balances.get(name, 0)) != total:
                problem = f"The balance is {show_money(stored)}, and the entries sum to {show_money(total)}."
                self._differs("balance", quote(name), problem)
            if total < 0 and name != OUTSIDE:
                self._differs("balance", quote(name), f"It is overdrawn, at {show_money(total)}.")
        for (payer, payee, _, contract_id), micros in unmatched.items():
            if micros:
                what = f" for contract {contract_id}" if contract_id else ""
                problem = f"Debits and credits of payments to {quote(payee)}{what} differ by"
                self._differs("ledger", quote(payer), f"{problem} {show_money(abs(micros))}.")

    def _entries(self, name: str) -> Iterator[v1.LedgerEntry]:
        before = 0
        for sequence, item in enumerate(self._image.lists[_KEYS.ledger(name)], 1):
            self._report.ledger_entry_count += 1
            try:
                entry = records.ledger_entry(item, sequence)
            except (DecodeError, ValueError):
                self._differs("record", quote(name), f"Ledger entry {sequence} cannot be read.")
                continue
            if entry.balance_micros != (due := before + entry.amount_micros):
                problem = (
                    f"Entry {sequence} leaves {show_money(entry.balance_micros)}, not {show_money(due)}."
                )
                self._differs("ledger", quote(name), problem)
            before = entry.balance_micros
            yield entry

    def _check_contracts(self) -> list[v1.Claim]:
        """Check each contract's reservation, timer and payments, and return the claims of all."""
        reservations = dict(self._read(_KEYS.reservations, v1.Reservation.FromString))
        claims: list[v1.Claim] = []
        escrow_micros, debts = 0, dict(self._stored_debts())
        for name, contract in self._read(_KEYS.contracts, records.contract):
            self._report.contract_count += 1
            own = claims_of(contract)
            claims += own
            if contract.resale_pool_id:
                self._resold[name] = contract
            if net_steps(own, all_claims(reservations.pop(name, v1.Reservation()))):
                self._differs("reservation", name, "Its reservation is not what its segments claim.")
            due = _due(contract)
            escrow_micros += due[ESCROW]
            self._check_billing(contract, due[ESCROW], debts.pop((fold(contract.customer), name), 0))
            if contract.state not in FINAL_STATES:
                self._check_pools(contract)
                if name.encode() not in self._image.maps[_KEYS.timers]:
                    self._differs("timer", name, "It has no timer, so it would never end.")
            self._check_payments(name, due, self._paid.pop(name, {}))
        for name in reservations:
            self._differs("reservation", name, "It has a reservation and no contract.")
        for account, name in debts:
            self._differs(
                "debt", name, f"It is among the debts of {quote(account)}, which has no such contract."
            )
        for name in self._paid:
            self._differs("payment", name, "It has ledger entries and no contract.")
        if (held := self._balances.get(ESCROW, 0)) != escrow_micros:
            problem = f"It holds {show_money(held)}, and open contracts cost {show_money(escrow_micros)}."
            self._differs("escrow", ESCROW, problem)
        return claims

    def _stored_debts(self) -> Iterator[tuple[tuple[str, str], int]]:
        start = _KEYS.debts("")
        for key in [key for key in self._image.maps if key.startswith(start)]:
            yield from (((key.removeprefix(start), name), owed) for name, owed in self._read(key, int))

    def _check_billing(self, contract: v1.Contract, escrow_micros: int, debt_micros: int) -> None:
        is_final, billed, price = contract.state in FINAL_STATES, billed_of(contract), contract.price_micros
        if debt_micros != (owed := contract.billing.owed_micros):
            problem = f"Its customer's debts have {show_money(debt_micros)} for it, not {show_money(owed)}."
            self._differs("debt", contract.id, problem)
        if billed > price or (is_final and billed < price):
            self._differs(
                "payment", contract.id, f"It has billed {show_money(billed)} of {show_money(price)}."
            )
        if contract.monthly and (escrow_micros < 0 or (is_final and escrow_micros)):
            paid, collected = show_money(paid_of(contract).total()), show_money(collected_of(contract))
            self._differs("payment", contract.id, f"Its providers have had {paid} of {collected}.")

    def _check_pools(self, contract: v1.Contract) -> None:
        """A contract claims the pools that its legs record, so those must be the links' own."""
        coming = (one for one in contract.segments if one.end_time.seconds > self._image.time_s)
        for key, leg in {offer_key_of(leg): leg for one in coming for leg in one.legs}.items():
            if key in self._offers and pool_uses(leg) != pool_uses(self._offers[key]):
                name = describe_offer(leg.provider, leg.offer_id)
                self._differs("pools", contract.id, f"It does not claim the pools on which {name} draws.")

    def _check_payments(self, contract_id: str, due: Mapping[str, int], paid: Mapping[str, int]) -> None:
        for name in sorted({*due, *paid}):
            if (got := paid.get(name, 0)) != (owed := due.get(name, 0)):
                problem = f"The entries of {quote(name)} sum to {show_money(got)}, not {show_money(owed)}."
                self._differs("payment", contract_id, problem)

    def _check_calendars(self, claims: list[v1.Claim]) -> None:
        claimed, stored = net_steps(claims), dict(self._stored_calendars())
        for calendar in sorted({*claimed, *stored}):
            self._report.calendar_count += 1
            steps, subject = claimed.get(calendar, []), _describe_calendar(calendar)
            if difference := _first_difference(stored.get(calendar, []), steps):
                position, has, due = difference
                when, show = _words_for(calendar, position)
                self._differs(
                    "calendar", subject, f"{when} it has {show(has)}, and contracts claim {show(due)}."
                )
            if excess := self._first_excess(calendar, steps):
                position, level, most = excess
                when, show = _words_for(calendar, position)
                self._differs("oversold", subject, f"{when} contracts claim {show(level)} of {show(most)}.")
            if (pool := self._offers.get(calendar.offer_key)) and pool.resale.contract_id:
                self._check_resale(pool, calendar, steps)

    def _check_resale(self, pool: v1.Offer, calendar: CalendarId, steps: Steps) -> None:
        """What is claimed on a resale pool, outside its outages, must be served by the contract under it."""
        source = self._resold.get(pool.resale.contract_id, v1.Contract())
        has_lane = source.state not in FINAL_STATES and (calendar.lane == FORWARD or source.bidirectional)
        serving = [one for one in source.segments if has_lane and is_served(one)]
        out = list(map(period, pool.outages))
        for (start, level), (end, _) in pairwise(steps):
            covered = union([*out, *(period(one) for one in serving if one.bandwidth_kbps >= level)])
            if level and (short := outside(max(start, self._image.time_s), end, covered)):
                problem = (
                    f"At {show_time(short[0][0])} contracts claim {show_bandwidth(level)}, "
                    f"which is more than the resold contract {pool.resale.contract_id} has then."
                )
                self._differs("oversold", _describe_calendar(calendar), problem)
                return

    def _first_excess(self, calendar: CalendarId, steps: Steps) -> tuple[int, int, int] | None:
        """The first position at which too much is claimed, the level there, and the capacity.

        A provider may take away what was sold for a time that has passed, so only coming time counts.
        """
        offer, now_s = self._offers.get(calendar.offer_key, v1.Offer()), self._image.time_s
        permitted = parse_vlans(offer.port.vlans) if offer.port.vlans else 0
        for (position, level), (end, _) in pairwise(steps):
            vlan, time = vlan_and_time(position)
            most = permitted >> vlan & 1 if calendar.lane == VLANS else offer.bandwidth_kbps
            if level > most and vlan_and_time(end)[1] > now_s:
                return position + max(now_s - time, 0), level, most
        return None

    def _stored_calendars(self) -> Iterator[tuple[CalendarId, Steps]]:
        for lane in FORWARD, REVERSE, VLANS:
            start = _KEYS.calendar(CalendarId("", lane))
            for key, members in self._image.maps.items():
                if key.startswith(start) and members:
                    calendar = CalendarId(key.removeprefix(start), lane)
                    try:
                        yield calendar, sorted(map(records.step, members))
                    except ValueError:
                        self._differs("record", _describe_calendar(calendar), "Its calendar cannot be read.")


def _due(contract: v1.Contract) -> Counter[str]:
    """What each account has gained by a contract, before fees."""
    collected, paid = collected_of(contract), paid_of(contract)
    due = Counter({fold(contract.customer): -collected, ESCROW: collected - paid.total()})
    for provider, micros in paid.items():
        due[fold(provider)] += micros
    return due


def _words_for(calendar: CalendarId, position: int) -> tuple[str, Callable[[int], str]]:
    """A position on a calendar as the opening of a sentence, and how to write a level of that calendar."""
    vlan, time = vlan_and_time(position)
    if calendar.lane != VLANS:
        return f"At {show_time(position)}", show_bandwidth
    return f"On VLAN {vlan} at {show_time(time)}", lambda count: f"{count} use{'' if count == 1 else 's'}"


def _first_difference(one: Steps, other: Steps) -> tuple[int, int, int] | None:
    """The first time at which two calendars differ, and the level of each then."""
    ones, others, levels = dict(one), dict(other), (0, 0)
    for time in sorted({*ones, *others}):
        levels = ones.get(time, levels[0]), others.get(time, levels[1])
        if levels[0] != levels[1]:
            return time, *levels
    return None


def _describe_calendar(calendar: CalendarId) -> str:
    ref = ref_of_key(calendar.offer_key)
    lane = {FORWARD: "", REVERSE: ", reverse", VLANS: ", VLANs"}[calendar.lane]
    return describe_offer(ref.provider, ref.offer_id, ref.kind) + lane
