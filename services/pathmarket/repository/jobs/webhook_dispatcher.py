"""How an event reaches a webhook.

1. Of the repository's replicas, the one that holds a lease delivers. It runs a task for each webhook that the
   schedule has as due, so no receiver waits for another.
2. A task reads the outbox from its webhook's position, and posts what the account may see, one at a time.
3. It stores the position only after the receiver has answered, so a crash repeats events and loses none.
4. On a failure it stores the time of the next attempt, and ends.
5. Where the outbox no longer has what follows the position, the receiver gets a notice of the gap first.
"""

import asyncio
import math
import secrets
import time
from collections import deque
from contextlib import suppress

import structlog

from pathmarket import v1
from pathmarket.model.cloud_events import type_of
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.visibility import visible_event
from pathmarket.repository.rules.webhooks import (
    LIVE_STATES,
    WebhookList,
    back_off,
    due_time_s,
    record_attempts,
    switch,
    wants,
)
from pathmarket.repository.store import Store
from pathmarket.repository.store.connection import store_errors
from pathmarket.repository.store.outbox import READ_EVENTS
from pathmarket.repository.webhooks import messages
from pathmarket.repository.webhooks.sender import Attempt, Sender
from pathmarket.runtime.tasks import FailureLog

log = structlog.get_logger()

POLL_S = 1.0
# Short, since a lease that lapses too soon costs only repeated deliveries.
LEASE_S = 3.0
RELEASE_TIMEOUT_S = 1.0
CANCEL_AGAIN_S = 0.05
# After this long a task that has a backlog reads its webhook again.
ROUND_S = 1.0
# Deliveries are stored at most this often, so a crash repeats about this much.
SAVE_S = 1.0
# Likewise progress over events that were not for the webhook.
SAVE_SKIPPED_S = 5.0
IDLE_S = 2.0
# The least time between small reads in a busy market. A read costs about the same, however few events it has.
LINGER_S = 0.25
# After a read of this many events, no webhook reads for as long as that one took, up to a limit.
PAUSE_FROM_EVENTS = 100
MAX_PAUSE_S = 0.1

# Takes or renews the lease, or with a length of zero gives it up. Returns whether no other replica has it.
_LEASE = """#!lua flags=allow-oom
local owner, lease_ms = unpack(ARGV)
if (redis.call('GET', KEYS[1]) or owner) ~= owner then return 0 end
if lease_ms == '0' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], owner, 'PX', lease_ms) end
return 1
"""


class Dispatcher:
    def __init__(self, store: Store, sender: Sender) -> None:
        self._store = store
        self._sender = sender
        self._owner = secrets.token_hex(8)
        self._lease_script = store.redis.register_script(_LEASE)
        self._is_leased = False
        self._reading = asyncio.Lock()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failures = FailureLog("delivering to webhooks")

    async def run(self) -> None:
        changed, own_task = self._store.webhooks.changed, asyncio.current_task()
        try:
            while True:
                changed.clear()
                # Readiness reports a store that is away.
                with suppress(MarketError):
                    await self._dispatch()
                if own_task and own_task.cancelling():
                    return  # redis-py has swallowed the cancellation.
                with suppress(TimeoutError):
                    async with asyncio.timeout(POLL_S):
                        await changed.wait()
        finally:
            await self._cancel_tasks()
            if self._is_leased:
                with suppress(MarketError, TimeoutError):
                    async with asyncio.timeout(RELEASE_TIMEOUT_S):
                        await self._lease(0)

    async def _dispatch(self) -> None:
        due = await self._store.webhooks.due_keys()
        self._tasks = {key: task for key, task in self._tasks.items() if not task.done()}
        self._is_leased = bool(due or self._tasks) and await self._lease(LEASE_S)
        if not self._is_leased:
            await self._cancel_tasks()
            return
        for key in due:
            if key not in self._tasks:
                self._tasks[key] = asyncio.create_task(self._follow(key))

    async def _lease(self, length_s: float) -> bool:
        with store_errors():
            arguments = self._owner, round(length_s * 1_000)
            return bool(await self._lease_script([self._store.keys.webhook_lease], arguments))

    async def _cancel_tasks(self) -> None:
        # Until they end, since redis-py can swallow a cancellation.
        while left := [task for task in self._tasks.values() if task.cancel()]:
            await asyncio.wait(left, timeout=CANCEL_AGAIN_S)

    async def _follow(self, key: str) -> None:
        try:
            stored, _ = await self._store.webhooks.get(key)
            if stored is not None:
                await _Follower(self._store, self._sender, self._reading, key, stored).run()
                # If it ended because it was moved or switched, it may be due again already.
                self._store.webhooks.changed.set()
            self._failures.recovered()
        # No webhook may stop the repository. The next look at the schedule starts it again.
        except Exception as error:
            self._failures.failed(error)


class _Follower:
    """Delivers to one webhook, until it fails or someone else switches, moves or removes it."""

    def __init__(
        self, store: Store, sender: Sender, reading: asyncio.Lock, key: str, stored: v1.StoredWebhook
    ) -> None:
        self._store = store
        self._sender = sender
        self._reading = reading
        self._key = key
        self._stored = stored
        self._id, self._move_count = stored.webhook.id, stored.move_count
        self._saved = self._position = stored.position
        self._saved_at = self._linger_until = -math.inf
        self._unsaved: list[Attempt] = []
        # Of one read of the outbox: where it began if not at the position, what the account may see, its end.
        self._resume: v1.Position | None = None
        self._events: deque[v1.Event] = deque()
        self._read_to = stored.position

    async def run(self) -> None:
        account = (await self._store.webhooks.of_account(self._stored.webhook.account)).account
        while True:
            if not self._events:
                await self._read(account)
            # After the events, so that a change of the webhook holds for every event that follows it.
            stored, now_s = await self._store.webhooks.get(self._key)
            if stored is None or not self._is_ours(stored):
                break
            if (due_s := due_time_s(stored)) is None or due_s > now_s:
                break
            self._stored = stored
            if not await self._send_some(now_s):
                break
            if self._has_progress and self._until_save_s <= 0:
                await self._save()
            if not self._events:
                await asyncio.sleep(self._linger_until - time.monotonic())
                idle_s = min(IDLE_S, self._until_save_s) if self._has_progress else IDLE_S
                await self._store.outbox.wait(self._position.revision, idle_s)
        if self._has_progress:
            await self._save()

    def _is_ours(self, stored: v1.StoredWebhook) -> bool:
        """False once its account, another replica or a restore has moved it."""
        place = stored.webhook.id, stored.move_count, stored.position
        return place == (self._id, self._move_count, self._saved)

    @property
    def _has_progress(self) -> bool:
        return bool(self._unsaved) or self._position != self._saved

    @property
    def _until_save_s(self) -> float:
        return self._saved_at + (SAVE_S if self._unsaved else SAVE_SKIPPED_S) - time.monotonic()

    async def _read(self, account: v1.Account) -> None:
        """Webhooks take turns at this, and pause as long as they worked, so that trading goes on."""
        async with self._reading:
            began = time.monotonic()
            events = await self._next_events()
            self._read_to = _position_of(events[-1]) if events else self._resume or self._position
            seen = (visible_event(event, v1.TOPIC_UNSPECIFIED, account) for event in events)
            self._events.extend(event for event in seen if event is not None)
            if 0 < len(events) < READ_EVENTS // 2:
                self._linger_until = began + LINGER_S
            if len(events) >= PAUSE_FROM_EVENTS:
                await asyncio.sleep(min(time.monotonic() - began, MAX_PAUSE_S))

    async def _next_events(self) -> list[v1.Event]:
        outbox, position = self._store.outbox, self._position
        while True:
            try:
                return await outbox.read(position.revision, position.commit_id)
            except MarketError as error:
                if error.reason not in (Reason.HISTORY_GONE, Reason.HISTORY_CHANGED):
                    raise
            with suppress(MarketError):  # The oldest has just been trimmed too.
                position = self._resume = await outbox.position_at(await outbox.oldest())

    async def _send_some(self, now_s: int) -> bool:
        """Advance the position for one round. False if an attempt failed."""
        end = time.monotonic() + ROUND_S
        if (resume := self._resume) is not None:
            if not await self._send(messages.of_gap(self._stored, self._position, resume, now_s), now_s):
                return False
            self._position, self._resume = resume, None
        while self._events and time.monotonic() < end:
            event = self._events.popleft()
            is_wanted = wants(self._stored.webhook, type_of(event))
            if is_wanted and not await self._send(messages.of_event(self._id, event), now_s):
                return False
            self._position = _position_of(event)
        if not self._events:
            self._position = self._read_to
        return True

    async def _send(self, message: messages.Message, now_s: int) -> bool:
        self._unsaved.append(await self._sender.send(self._stored, message, now_s))
        return not self._unsaved[-1].delivery.problem

    async def _save(self) -> None:
        while True:
            try:
                webhook = await self._store.webhooks.change(self._stored.webhook.account, self._record)
                self._log(webhook)
                break
            except MarketError as error:
                if error.code == "NOT_FOUND":
                    break
                # To give up, as in a full store, would send the same events again every second.
                await asyncio.sleep(POLL_S)
        self._saved, self._saved_at, self._unsaved = self._position, time.monotonic(), []

    def _record(self, webhooks: WebhookList) -> v1.Webhook:
        stored, now_s = webhooks.find(self._id), webhooks.now_s
        webhook, is_ours = stored.webhook, self._is_ours(stored)
        if is_ours:
            stored.position.CopyFrom(self._position)
        record_attempts(stored, [one.delivery for one in self._unsaved], now_s)
        for delivery, retry_after_s in self._unsaved:
            if delivery.type == messages.GAP_TYPE:
                webhook.last_gap.CopyFrom(delivery.notice)
            if is_ours and webhook.url == self._stored.webhook.url and webhook.state in LIVE_STATES:
                if delivery.problem:
                    back_off(webhook, delivery, retry_after_s, now_s)
                else:
                    switch(webhook, v1.WEBHOOK_STATE_ON)
        return webhook

    def _log(self, webhook: v1.Webhook) -> None:
        """The URL is left out, since it may hold a token."""
        names, sent = (
            {"webhook": webhook.id, "account": webhook.account},
            [one.delivery for one in self._unsaved],
        )
        if any(one.type == messages.GAP_TYPE and not one.problem for one in sent):
            log.warning("a webhook has missed events", **names)
        if sent and sent[-1].problem:
            if webhook.state == v1.WEBHOOK_STATE_STOPPED:
                log.warning("a webhook is stopped", cause=webhook.problem, **names)
            elif webhook.failure_count == 1:
                log.info("a webhook is failing", cause=webhook.problem, **names)


def _position_of(event: v1.Event) -> v1.Position:
    return v1.Position(revision=event.revision, commit_id=event.commit_id)
