"""Does all that one requester's connections wait for: commands, notifications, callbacks and expiry."""

import asyncio
from contextlib import aclosing
from copy import deepcopy

import structlog

from pathmarket import v1
from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.client import NsiClient, Refused, Undelivered
from pathmarket.apps.nsi.protocol.datatypes import Header
from pathmarket.apps.nsi.protocol.messages import Message, name_of
from pathmarket.apps.nsi.provider import commands, reports
from pathmarket.apps.nsi.provider.connection import Connection, StoredCallback, is_connection_id
from pathmarket.apps.nsi.provider.market import REFERENCE, Market
from pathmarket.apps.nsi.provider.requesters import Requester
from pathmarket.apps.nsi.provider.store import LEASE_S, ConnectionStore, Stored, too_busy
from pathmarket.client import AsyncClient
from pathmarket.model.errors import MarketError
from pathmarket.runtime.tasks import FailureLog, run_together

log = structlog.get_logger()

POLL_S = 0.5
RETRY_S = 1.0
# How many of one requester's connections a replica works on at once.
MAX_BUSY = 16


class Worker:
    def __init__(self, requester: Requester, client: AsyncClient, poster: NsiClient, network_id: str) -> None:
        """`client` has the requester's key."""
        self.requester = requester
        self.client = client
        self.store = ConnectionStore(client, requester.nsa)
        self._poster = poster
        self._network_id = network_id
        self._market = Market(client, network_id, requester.cap_micros, self._save_command)
        self._failures = FailureLog(f"serving the NSI requester {requester.nsa}".strip())
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._woken: set[str] = set()
        self._slots = asyncio.Semaphore(MAX_BUSY)

    async def run(self) -> None:
        try:
            await run_together(self._poll(), self._follow())
        finally:
            for task in self._tasks.values():
                task.cancel()
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def wake(self, connection_id: str) -> None:
        """Have the connection looked at, and again if that is happening just now."""
        if not is_connection_id(connection_id):
            return
        self._woken.add(connection_id)
        if connection_id not in self._tasks:
            self._tasks[connection_id] = asyncio.create_task(self._serve(connection_id))

    async def post(self, url: str, header: Header, message: Message) -> bool:
        """False if the callback should be tried again. One that the requester refuses has arrived."""
        facts = {"callback": name_of(type(message)), "correlation_id": header.correlation_id}
        try:
            # Checked again, since the operator may have changed the file since the request.
            if not self.requester.may_reply_to(url):
                raise Undelivered(f"{url} is no longer a permitted replyTo.")
            await self._poster.post(url, header, message)
        except Refused as refusal:
            log.warning("a requester refused an NSI callback", error_id=refusal.error_id, **facts)
        except Undelivered as error:
            log.warning("an NSI callback was not delivered", cause=str(error), **facts)
            return False
        return True

    async def _poll(self) -> None:
        """Finds the timers that have run out, and with them the leases of replicas that have died."""
        while True:
            try:
                async for stored in self.store.scan(due=True):
                    self.wake(stored.connection.id)
                self._failures.recovered()
            except MarketError as error:
                self._failures.failed(error)
            await asyncio.sleep(POLL_S)

    async def _follow(self) -> None:
        """Looks at every open connection, and from then on at each whose contract changes."""
        while True:
            try:
                head = await self.client.get_market()
                async for stored in self.store.scan():
                    if stored.connection.expiry_s() is None:
                        self.wake(stored.connection.id)
                request = v1.WatchRequest(
                    after_revision=head.revision, after_commit_id=head.commit_id, topic=v1.TOPIC_RESERVATIONS
                )
                async with aclosing(self.client.watch(request)) as events:
                    async for event in events:
                        if (reference := event.reservation_event.contract.reference).startswith(REFERENCE):
                            self.wake(reference.removeprefix(REFERENCE))
            except MarketError as error:
                self._failures.failed(error)
            await asyncio.sleep(RETRY_S)

    async def _serve(self, connection_id: str) -> None:
        try:
            while connection_id in self._woken:
                self._woken.discard(connection_id)
                try:
                    async with self._slots:
                        await run_together(self._work(connection_id), self._keep_lease(connection_id))
                except Exception as error:
                    self._failures.failed(error)
                    self._woken.add(connection_id)
                    await asyncio.sleep(RETRY_S)
        finally:
            del self._tasks[connection_id]

    async def _keep_lease(self, connection_id: str) -> None:
        while True:
            await asyncio.sleep(LEASE_S / 3)
            await self.store.update(connection_id, lambda *_: None)

    async def _work(self, connection_id: str) -> None:
        while True:
            stored, _ = await self.store.read(connection_id)
            if stored is None or self.store.is_leased_by_another(stored) or not await self._step(stored):
                return

    async def _step(self, stored: Stored) -> bool:
        """Do the next thing that the connection needs. False if there is none."""
        connection, now_s = stored.connection, stored.now_s
        has_work = connection.has_work(now_s)
        if not self.store.is_leased_here(stored) if has_work else connection.lease_holder:
            # The write takes the lease, or gives it up.
            await self.store.write(stored)
        elif connection.commands:
            await self._carry_out(connection, now_s)
        elif await self._observe(stored):
            await self.store.write(stored)
        elif has_work and (callback := connection.next_callback()):
            await self._deliver(connection.id, callback)
        else:
            if (expiry_s := connection.expiry_s()) and expiry_s <= now_s:
                await self.store.delete(stored)
            return False
        return True

    async def _observe(self, stored: Stored) -> bool:
        connection = stored.connection
        if not (connection.is_held() or connection.is_booked() or connection.active):
            return False
        before = deepcopy(connection)
        reports.observe(connection, await self._market.contract(connection), self._network_id, stored.now_s)
        return connection != before

    async def _carry_out(self, working: Connection, now_s: int) -> None:
        failure = await self._market.carry_out(working, now_s)
        contract = await self._market.contract(working)

        def finish(connection: Connection, now_s: int) -> None:
            if not _has_same_command(connection, working):
                return
            if working.commands[0].trigger in commands.OF_THE_RESERVATION:
                connection.contract_id, connection.proposed = working.contract_id, working.proposed
                connection.hold_s, connection.hold_end_s = working.hold_s, working.hold_end_s
            commands.finish(connection, failure, now_s)
            # In the same write, so that no query finds a released circuit active.
            reports.observe(connection, contract, self._network_id, now_s)

        await self.store.update(working.id, finish)

    async def _save_command(self, working: Connection) -> None:
        def save(connection: Connection, _: int) -> None:
            if not _has_same_command(connection, working):
                raise too_busy()
            stored, mine = connection.commands[0], working.commands[0]
            if stored.order and stored.attempt >= mine.attempt:
                raise too_busy()
            connection.commands[0] = mine

        await self.store.update(working.id, save)

    async def _deliver(self, connection_id: str, callback: StoredCallback) -> None:
        envelope = soap.read(callback.xml.encode())
        assert envelope.header
        arrived = await self.post(callback.reply_to or "", envelope.header, envelope.body)

        def record(connection: Connection, now_s: int) -> None:
            reports.record_delivery(connection, callback.correlation_id, arrived=arrived, now_s=now_s)

        await self.store.update(connection_id, record)


def _has_same_command(stored: Connection, working: Connection) -> bool:
    """False if this replica stalled past its lease, and another has finished the command."""
    return bool(stored.commands) and stored.commands[0].correlation_id == working.commands[0].correlation_id
