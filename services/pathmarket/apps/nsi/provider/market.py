"""Carries out commands in the market, with the requester's own key.

Each may run twice, if a replica dies before it has stored the outcome. So every write has a request id that
is derived from the command, and a write that depends on the time is stored before it is sent.
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from pathmarket import v1
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.apps.nsi.provider import commands, refusals, reports
from pathmarket.apps.nsi.provider.connection import Connection, Version
from pathmarket.apps.nsi.provider.criteria import KBPS_PER_MBPS
from pathmarket.apps.nsi.provider.path_finder import PathFinder, over_cap
from pathmarket.apps.nsi.provider.state_machines import Trigger
from pathmarket.client import AsyncClient
from pathmarket.model import limits
from pathmarket.model.billing import agreed_price, monthly_price
from pathmarket.model.errors import LOST_RACES, MarketError, Reason
from pathmarket.model.times import LAST_SECOND, MONTH_S, period

# A contract's reference is this and its connection's id.
REFERENCE = "nsi:"
MAX_ATTEMPTS = 4
# After this long, a reserve that finds no planner fails. No requester waits longer.
PATIENCE_S = 120
_GONE = (Reason.WRONG_STATE, Reason.HOLD_EXPIRED, Reason.CONTRACT_NOT_FOUND)


class Market:
    def __init__(
        self,
        client: AsyncClient,
        network_id: str,
        cap_micros: int,
        save: Callable[[Connection], Awaitable[None]],
    ) -> None:
        """`save` stores the connection's first command, or raises."""
        self._client = client
        self._network_id = network_id
        self._cap_micros = cap_micros
        self._save = save
        self._paths = PathFinder(client, network_id, cap_micros)

    async def contract(self, connection: Connection) -> v1.Contract:
        """One that is not there counts as cancelled."""
        try:
            if connection.contract_id:
                return await self._client.get_contract(connection.contract_id)
        except MarketError as error:
            if error.reason != Reason.CONTRACT_NOT_FOUND:
                raise
        return v1.Contract(id=connection.contract_id, state=v1.CONTRACT_STATE_CANCELLED)

    async def carry_out(self, connection: Connection, now_s: int) -> NsiError | None:
        """Run the first command, and return its failure. It may change the contract, proposal and hold.

        Raises `MarketError` if the command must be tried again.
        """
        command = connection.commands[0]
        try:
            await self._run(connection, command.trigger, now_s)
        except NsiError as refusal:
            return refusal
        except MarketError as error:
            is_idle = command.trigger == Trigger.RESERVE and not command.order
            if refusals.will_pass(error) and not (is_idle and now_s > command.received_s + PATIENCE_S):
                raise
            return refusals.from_market(error)
        return None

    async def _run(self, connection: Connection, trigger: Trigger, now_s: int) -> None:
        old, new = connection.committed, connection.proposed
        assert new
        match trigger:
            case Trigger.RESERVE if old:
                await self._quote(connection, old, new, now_s)
                connection.hold_end_s = now_s + connection.hold_s
            case Trigger.RESERVE:
                await self._hold(connection, new)
            case Trigger.COMMIT if old:
                await self._modify(connection, old, new, now_s)
            case Trigger.COMMIT:
                # A committed circuit is Released. Switched off while it is held, it never causes a grant.
                await self._switch(connection, on=False)
                request_id = _request_id(connection, "commit")
                await self._client.commit_hold(connection.contract_id, request_id=request_id)
            case Trigger.PROVISION:
                await self._switch(connection, on=True)
            case Trigger.RELEASE:
                await _unless_gone(self._switch(connection, on=False))
            case Trigger.ABORT if old:
                pass
            case _ if connection.contract_id:
                await self._cancel(connection, connection.contract_id)

    async def _hold(self, connection: Connection, version: Version) -> None:
        command, connection.contract_id = connection.commands[0], ""
        while True:
            if not command.order:
                order = await self._paths.order(version)
                order.reference, order.request_id = REFERENCE + connection.id, _request_id(connection, "hold")
                command.order = order.SerializeToString().hex()
                await self._save(connection)
            order = v1.BookContractRequest.FromString(bytes.fromhex(command.order))
            try:
                contract = (await self._client.call(order, v1.BookContractResponse)).contract
                if self._paths.keeps_route(contract, version):
                    break
                await self._cancel(connection, contract.id)
                raise MarketError(Reason.NO_VLAN, "A VLAN of the ero has just been taken.")
            except MarketError as error:
                # A plan that has waited out a long downtime starts too far in the past.
                is_stale = error.metadata.get("field") == "itinerary.start_time"
                if not (error.reason in LOST_RACES or is_stale) or command.attempt + 1 >= MAX_ATTEMPTS:
                    raise
            command.order, command.attempt = "", command.attempt + 1
        segments = reports.segments_of(contract.spans, self._network_id)
        connection.proposed = replace(
            version,
            start_s=contract.start_time.seconds,
            source=segments[0].source,
            destination=segments[-1].destination,
        )
        connection.contract_id, connection.hold_end_s = contract.id, contract.hold_expire_time.seconds
        connection.hold_s = connection.hold_end_s - contract.create_time.seconds

    async def _quote(
        self, connection: Connection, old: Version, new: Version, now_s: int
    ) -> v1.ModifyContractRequest | None:
        """The change, bounded by its price, once the store has checked it. None if nothing changes.

        The market cannot hold a change without making it, and the old version must serve until the commit.
        """
        if (new.start_s, new.end_s, new.mbps) == (old.start_s, old.end_s, old.mbps):
            return None
        before = await self._client.get_contract(connection.contract_id)
        change = v1.ModifyContractRequest(contract_id=before.id, bandwidth_kbps=new.mbps * KBPS_PER_MBPS)
        start_s = before.start_time.seconds
        if new.start_s != old.start_s:
            start_s = change.start_time.seconds = max(new.start_s, now_s)
        if new.end_s is not None or not before.no_end:
            change.end_time.seconds = min(new.end_s or LAST_SECOND, start_s + limits.MAX_DURATION_S)
        quote = await self._client.call(v1.QuoteChangeRequest(modify=change), v1.QuoteChangeResponse)
        after = quote.modify.contract
        if (price := dearest_month_micros(after, now_s)) > max(
            self._cap_micros, dearest_month_micros(before, now_s)
        ):
            raise over_cap(price, self._cap_micros)
        change.max_price_micros = agreed_price(after)
        if before.no_end == after.no_end:
            # What a shrinking saves falls with every second.
            change.max_price_micros = max(change.max_price_micros, agreed_price(before))
        return change

    async def _modify(self, connection: Connection, old: Version, new: Version, now_s: int) -> None:
        command = connection.commands[0]
        if command.received_s >= connection.hold_end_s:
            raise commands.too_late()
        while True:
            if not command.order:
                if (change := await self._quote(connection, old, new, now_s)) is None:
                    return
                change.request_id = _request_id(connection, "modify")
                command.order = change.SerializeToString().hex()
                await self._save(connection)
            change = v1.ModifyContractRequest.FromString(bytes.fromhex(command.order))
            try:
                contract = (await self._client.call(change, v1.ModifyContractResponse)).contract
                break
            except MarketError as error:
                if error.reason != Reason.PRICE_TOO_HIGH or command.attempt + 1 >= MAX_ATTEMPTS:
                    raise
            command.order, command.attempt = "", command.attempt + 1
        connection.proposed = replace(new, start_s=contract.start_time.seconds)

    async def _switch(self, connection: Connection, *, on: bool) -> None:
        request_id = _request_id(connection, "switch")
        request = v1.SwitchCircuitRequest(contract_id=connection.contract_id, on=on, request_id=request_id)
        await self._client.call(request, v1.SwitchCircuitResponse)

    async def _cancel(self, connection: Connection, contract_id: str) -> None:
        request = v1.CancelContractRequest(
            contract_id=contract_id, request_id=_request_id(connection, "cancel")
        )
        await _unless_gone(self._client.call(request, v1.CancelContractResponse))


def dearest_month_micros(contract: v1.Contract, now_s: int) -> int:
    """The most that this month or a later one can be billed. Added time may cost more than the rest."""
    coming = [one for one in contract.segments if one.end_time.seconds > now_s]
    # The price of a segment of a few seconds is mostly rounding.
    rates = [monthly_price(one) for one in coming if period(one)[1] - period(one)[0] >= 60]
    fees = sum(fee.amount_micros for fee in contract.fees if fee.due_time.seconds > now_s - MONTH_S)
    return min(contract.agreed_price_micros, max([contract.billing.monthly_micros, *rates]) + fees)


def _request_id(connection: Connection, step: str) -> str:
    """A requester may use one correlation id on two connections, or again once it has been forgotten."""
    command = connection.commands[0]
    uuid = command.correlation_id.removeprefix("urn:uuid:")
    return f"nsi:{uuid}:{connection.id}:{connection.result_id}:{step}:{command.attempt}"


async def _unless_gone(call: Awaitable[object]) -> None:
    """A contract that has ended needs no switching off or cancelling."""
    try:
        await call
    except MarketError as error:
        if error.reason not in _GONE:
            raise
