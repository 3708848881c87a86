"""One write of a contract: what changed and why, and the claims, money and timer that go with it."""

from collections.abc import Iterable, Iterator
from typing import Self

from pathmarket import v1
from pathmarket.contract.rules import lifecycle, segments, spans
from pathmarket.contract.rules.money import billing, prices
from pathmarket.contract.rules.outages import Outages, failures_of
from pathmarket.contract.rules.resale import pools
from pathmarket.contract.rules.segments import Offers
from pathmarket.contract.rules.spans import TRUSTING, Reporting
from pathmarket.model.accounts import ESCROW, OPERATOR
from pathmarket.model.billing import collected_of
from pathmarket.model.calendars import reservation_of
from pathmarket.model.contracts import FINAL_STATES, STARTED_STATES, all_refs, claims_of
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.model.messages import copy_of, new_etag
from pathmarket.model.offers import offer_key_of
from pathmarket.model.paths import displaced_path, is_displaced, is_served, retried_path, serving_path
from pathmarket.model.periods import inside, outside
from pathmarket.model.pricing import BASIS_POINTS
from pathmarket.model.times import to_timestamp

MAX_NAMED_OUTAGES = 4


class ContractUpdate:
    """A rule changes `contract` in place and calls `record` with the cause. `write` then fills `commit`."""

    def __init__(
        self,
        contract: v1.Contract,
        stored: v1.Contract,
        offers: Offers,
        now_s: int,
        reporting: Reporting = TRUSTING,
        balance_micros: int = 0,
    ) -> None:
        """`stored` is the empty message for a new contract. The balance is the customer's, as it was read."""
        self.contract = contract
        self.stored = stored
        self.offers = offers
        self.now_s = now_s
        self.reporting = reporting
        self.commit = v1.CommitRequest()
        self.changes: list[v1.ContractChange] = []
        self._balance_micros = balance_micros
        self._has_started = False

    @classmethod
    def of_stored(
        cls,
        stored: v1.Contract,
        offers: Offers,
        now_s: int,
        reporting: Reporting = TRUSTING,
        balance_micros: int = 0,
    ) -> Self:
        """Begin by applying past outages and due timers, so that no payment depends on a prompt job."""
        update = cls(contract := copy_of(stored), stored, offers, now_s, reporting, balance_micros)
        if contract.state in FINAL_STATES:
            update._collect()
            return update
        from_s = min(stored.update_time.seconds, now_s)
        failures = spans.follow(contract, reporting, from_s, now_s) if contract.ports else []
        if declared := update._refund(Outages(offers, contract.declines[:])):
            update._add_change(v1.Cause(kind=v1.CAUSE_KIND_OUTAGE), declared)
        if failures:
            known = failures_of(stored)
            new = [one.ref() for one in failures if one not in known]
            if failed := new + update._refund(Outages(offers, failures=failures)):
                update._add_change(v1.Cause(kind=v1.CAUSE_KIND_SPAN_REPORTED), failed)
        update._collect()
        due = lifecycle.timer(contract, now_s)
        if due and due[0] <= now_s:
            update.record(v1.CAUSE_KIND_CLOCK)
        update._enforce_payment()
        update._has_started = contract.state in STARTED_STATES
        update._show_spans()
        if due_s := lifecycle.next_due(contract, now_s):
            # What follows rests on the contract's state, which that timer will change.
            update.commit.deadline_time.seconds = due_s
        return update

    def outages(self) -> Outages:
        return Outages.of(self.contract, self.offers)

    def record(
        self, kind: v1.CauseKind.ValueType, account: str = "", outages: Iterable[v1.OutageRef] = ()
    ) -> None:
        """Enter all that has changed since the last entry in the contract's history."""
        contract, now_s = self.contract, self.now_s
        if contract.ports:
            failures = spans.follow(contract, self.reporting, now_s, now_s, is_new=not self._has_started)
            if self.stored.state == lifecycle.HELD:
                failures += spans.missed_while_held(contract, self.reporting, now_s)
            outages = [*outages, *self._refund(Outages(self.offers, failures=failures))]
        lifecycle.fire_timers(contract, now_s)
        self._add_change(v1.Cause(kind=kind, account=account), outages)
        self._collect()
        self._enforce_payment()

    @property
    def charged_micros(self) -> int:
        """What the changes so far take from the customer's balance. Negative: what they give back."""
        return sum(change.price_change_micros for change in self.changes)

    def _collect(self) -> None:
        """Take what is owed if there is money for it, and charge the months that have begun."""
        if self.contract.billing.owed_micros and self._balance_micros > self.charged_micros:
            self._add_change(v1.Cause(kind=v1.CAUSE_KIND_DEBT_PAID))
        if billing.begin_months(self.contract, self.now_s):
            self._add_change(v1.Cause(kind=v1.CAUSE_KIND_MONTH_BILLED))

    def _enforce_payment(self) -> None:
        if billing.begin_grace(self.contract, self.now_s):
            self._add_change(v1.Cause(kind=v1.CAUSE_KIND_PAYMENT_OVERDUE))
        elif billing.is_out_of_grace(self.contract, self.now_s):
            lifecycle.fire(self.contract, lifecycle.Trigger.CANCEL, self.now_s)
            self.record(v1.CAUSE_KIND_CANCELLED_UNPAID)

    def _refund(self, outages: Outages) -> list[v1.OutageRef]:
        """Interrupt the past time that these outages hit, and return those that hit any."""
        if not outages.exist():
            return []
        closed_s = self.contract.billing.closed_time.seconds
        interrupted, hits = outages.interrupt(self.contract.segments, self.now_s, closed_s)
        if hits:
            segments.set_segments(self.contract, interrupted)
        return hits

    def _show_spans(self) -> None:
        if self.contract.ports:
            spans.show(self.contract, self.reporting, self.outages(), self.now_s)

    def _add_change(self, cause: v1.Cause, outages: Iterable[v1.OutageRef] = ()) -> None:
        contract, changes = self.contract, self.changes
        # An outage that has only just begun takes a past second and the coming time. That is one change.
        if changes and changes[-1].cause.kind == cause.kind:
            outages = (*changes.pop().cause.outages, *outages)
        cause.outages.extend(_first_few(outages))
        earlier = changes or self.stored.last_changes
        charged = self.charged_micros
        charge = billing.bill(
            contract,
            collected_of(self.stored) + charged,
            self._balance_micros - charged,
            is_purchase=cause.kind in billing.PURCHASES,
        )
        changes.append(
            v1.ContractChange(
                sequence=earlier[-1].sequence + 1 if earlier else 1,
                change_time=to_timestamp(self.now_s),
                cause=cause,
                price_change_micros=charge,
                state=contract.state,
                price_micros=contract.price_micros,
                bandwidth_kbps=contract.bandwidth_kbps,
                start_time=contract.start_time,
                end_time=contract.end_time,
                no_end=contract.no_end,
                owed_micros=contract.billing.owed_micros,
                billed_micros=contract.billing.billed_micros if contract.monthly else None,
            )
        )

    def write(self) -> bool:
        """Add the contract to the commit, with a new etag. Return False if nothing has changed."""
        contract, stored, now_s = self.contract, self.stored, self.now_s
        if stored.state in FINAL_STATES and not stored.billing.owed_micros:
            # Another write would pay its providers again.
            return False
        outages = self.outages()
        contract.awaiting_repair = awaits_repair(contract, outages, now_s)
        self._show_spans()
        if not self.changes:
            if contract == stored and not pools.is_behind(contract, self.offers, now_s):
                return False
            self.record(v1.CAUSE_KIND_REVIEW)
        if not contract.HasField("agreed_price_micros"):
            contract.agreed_price_micros = prices.price_without_outages(stored, now_s)
        contract.ClearField("outages")
        contract.outages.extend(_first_few(self._outages_ahead(outages)))
        contract.ClearField("last_changes")
        contract.last_changes.extend(self.changes)
        # Before the past is settled, so that the pool gets every interruption.
        pools.follow(self.commit, contract, self.offers, now_s)
        self.changes[-1].settled_segments.extend(self._settle())
        contract.etag, contract.update_time.seconds = new_etag(), now_s
        self._add_transfers()
        self._add_write()
        return True

    def _outages_ahead(self, outages: Outages) -> Iterator[v1.OutageRef]:
        for segment in filter(is_displaced, self.contract.segments):
            start, end = max(segment.start_time.seconds, self.now_s), segment.end_time.seconds
            for path in displaced_path(segment), retried_path(segment):
                yield from outages.during(path, start, end)

    def _settle(self) -> list[v1.Segment]:
        contract = self.contract
        if (
            contract.state in (lifecycle.HELD, lifecycle.CONFIRMED)
            or contract.ByteSize() <= segments.MAX_PAST_BYTES
        ):
            return []
        if contract.state not in STARTED_STATES:
            # A contract that has ended is never written again, so it may keep all that fits in its event.
            return segments.settle(contract, self.now_s, segments.MAX_BOOKED_BYTES)
        room = segments.MAX_CUT_BYTES - segments.coming_bytes(contract, self.now_s)
        return segments.settle(contract, self.now_s, min(room, segments.MAX_PAST_BYTES))

    def _add_write(self) -> None:
        contract, stored = self.contract, self.stored
        write = self.commit.contract_writes.add(previous_etag=stored.etag, history=self.changes)
        write.event.contract.CopyFrom(contract)
        write.event.reservation.CopyFrom(reservation_of(contract.id, claims_of(contract)))
        write.releases.extend(claims_of(stored))
        if not stored.etag:
            write.event.type = v1.RESERVATION_EVENT_TYPE_MADE
        elif contract.state in FINAL_STATES:
            write.event.type = v1.RESERVATION_EVENT_TYPE_ENDED
        else:
            write.event.type = v1.RESERVATION_EVENT_TYPE_UPDATED
        if due_s := lifecycle.next_due(contract, self.now_s):
            write.due_time.seconds = due_s
        in_use = offers_in_use(contract, self.now_s)
        write.indexed_offers.extend(one for one in all_refs(contract) if offer_key_of(one) in in_use)
        write.unindexed_offers.extend(one for one in all_refs(stored) if offer_key_of(one) not in in_use)
        if contract.awaiting_repair or stored.awaiting_repair:
            write.awaiting_repair = contract.awaiting_repair
        if contract.billing.owed_micros or stored.billing.owed_micros:
            write.owed_micros = contract.billing.owed_micros
        if contract.state == lifecycle.HELD:
            write.quota.expire_time.CopyFrom(contract.hold_expire_time)
        elif stored.state == lifecycle.HELD:
            write.quota.SetInParent()

    def _add_transfers(self) -> None:
        """Escrow holds what the customer has paid, until the end of the billing period that it pays for."""
        contract, customer = self.contract, self.contract.customer
        for change in self.changes:
            micros, cause = change.price_change_micros, change.cause
            self._transfer(v1.TRANSFER_KIND_CHARGE, customer, ESCROW, micros, cause)
            self._transfer(v1.TRANSFER_KIND_REFUND, ESCROW, customer, -micros, cause)
        for provider, (before, after) in billing.pay_providers(contract, self.stored, self.now_s).items():
            # On the running total, so that the months' fees add up to the fee on the whole.
            fee_before, fee = (one * contract.fee_basis_points // BASIS_POINTS for one in (before, after))
            self._transfer(v1.TRANSFER_KIND_EARNING, ESCROW, provider, after - before)
            self._transfer(v1.TRANSFER_KIND_FEE, provider, OPERATOR, fee - fee_before)

    def _transfer(
        self,
        kind: v1.TransferKind.ValueType,
        payer: str,
        payee: str,
        micros: int,
        cause: v1.Cause | None = None,
    ) -> None:
        """Nothing moves unless the amount is positive. Several months together may need several transfers."""
        is_due = self.contract.monthly and cause is not None and cause.kind not in billing.PURCHASES
        for left in range(micros, 0, -MAX_AMOUNT_MICROS):
            self.commit.transfers.add(
                kind=kind,
                from_account=payer,
                to_account=payee,
                amount_micros=min(left, MAX_AMOUNT_MICROS),
                contract_id=self.contract.id,
                cause=cause,
                collection=is_due and kind == v1.TRANSFER_KIND_CHARGE,
            )


def offers_in_use(contract: v1.Contract, now_s: int) -> set[str]:
    """The keys of the offers that serve coming time of the contract, or that it waits to return to."""
    if contract.state in FINAL_STATES:
        return set()
    coming = (one for one in contract.segments if one.end_time.seconds > now_s)
    return {key for one in coming for key in segments.keys_of(segments.every_leg(one))}


def awaits_repair(contract: v1.Contract, outages: Outages, now_s: int) -> bool:
    """Whether a change anywhere in the market, and not only of its own outages, could serve it better."""
    has_outages = outages.exist()
    for segment in contract.segments if contract.state not in FINAL_STATES else ():
        start, end = max(segment.start_time.seconds, now_s), segment.end_time.seconds
        if start >= end:
            continue
        if has_outages and inside(start, end, outages.periods(serving_path(segment))):
            return True
        if is_displaced(segment) and (
            not (is_served(segment) or contract.no_reroute)
            or not segment.booked_path_claimed
            or outside(start, end, outages.periods(displaced_path(segment)))
            or (
                not (is_served(segment) or segment.retried_ports)
                and outages.retry_periods(displaced_path(segment), start, end)
            )
        ):
            return True
    return False


def _first_few(outages: Iterable[v1.OutageRef]) -> list[v1.OutageRef]:
    distinct = {(offer_key_of(one), one.outage_id): one for one in outages}
    return list(distinct.values())[:MAX_NAMED_OUTAGES]
