"""How an event reaches a webhook.

1. Of the repository's replicas, the one that holds a lease delivers. It runs a task for each webhook that the
   schedule has as due, so no receiver waits for another.
2. A task reads the outbox from its webhook's position, and posts what the account may see, one at a time.
3. It stores the position only after the receiver has answered, so a crash repeats events and loses none.
4. On a failure it stores the time of the next attempt, and ends.
5. Where the outbox no longer has what follows the position, the receiver gets a notice of the gap first.
"""

import asyncio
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
    record_attempt,
    switch,
    wants,
)
from pathmarket.repository.store import Store
from pathmarket.repository.store.connection import store_errors
from pathmarket.repository.webhooks import messages
from pathmarket.repository.webhooks.sender import Attempt, Sender
from pathmarket.runtime.tasks import FailureLog

log = structlog.get_logger()

POLL_S = 1.0
# Short, since a lease that lapses too soon costs only repeated deliveries.
LEASE_S = 3.0
RELEASE_TIMEOUT_S = 1.0
# After this long a task stores its progress and reads its webhook again. A crash repeats about this much.
ROUND_S = 1.0
# Progress over events that were not for the webhook is stored only this often.
SAVE_SKIPPED_S = 5.0
IDLE_S = 2.0
# The pause between reads in a busy market, so that each read brings several commits.
LINGER_S = 0.05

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
            await asyncio.wait(left, timeout=LINGER_S)

    async def _follow(self, key: str) -> None:
        try:
            stored, _ = await self._store.webhooks.get(key)
            if stored is not None:
                await _Follower(self._store, self._sender, key, stored).run()
            self._failures.recovered()
        # No webhook may stop the repository. The next look at the schedule starts it again.
        except Exception as error:
            self._failures.failed(error)


class _Follower:
    """Delivers to one webhook, until it fails or someone else switches, moves or removes it."""

    def __init__(self, store: Store, sender: Sender, key: str, stored: v1.StoredWebhook) -> None:
        self._store = store
        self._sender = sender
        self._key = key
        self._id, self._account_name = stored.webhook.id, stored.webhook.account
        self._saved = self._position = stored.position
        self._saved_at = time.monotonic()
        # One read of the outbox, and where it begins if that is not at the position.
        self._events: deque[v1.Event] = deque()
        self._resume: v1.Position | None = None

    async def run(self) -> None:
        account = (await self._store.webhooks.of_account(self._account_name)).account
        while True:
            if not self._events:
                await self._read()
            # After the events, so that a change of the webhook holds for every event that follows it.
            stored, now_s = await self._store.webhooks.get(self._key)
            if stored is None or (stored.webhook.id, stored.position) != (self._id, self._saved):
                return
            if (due_s := due_time_s(stored)) is None or due_s > now_s:
                return
            attempts = await self._send_some(stored, account, now_s)
            has_skipped = self._position != self._saved
            if attempts or (has_skipped and time.monotonic() - self._saved_at >= SAVE_SKIPPED_S):
                await self._save(stored.webhook.url, attempts)
            if attempts and attempts[-1].delivery.problem:
                return
            if not self._events:
                await asyncio.sleep(LINGER_S)
                await self._store.outbox.wait(self._position.revision, IDLE_S)

    async def _read(self) -> None:
        outbox, position = self._store.outbox, self._position
        while True:
            try:
                self._events.extend(await outbox.read(position.revision, position.commit_id))
                return
            except MarketError as error:
                if error.reason not in (Reason.HISTORY_GONE, Reason.HISTORY_CHANGED):
                    raise
            with suppress(MarketError):  # The oldest has just been trimmed too.
                position = self._resume = await outbox.position_at(await outbox.oldest())

    async def _send_some(self, stored: v1.StoredWebhook, account: v1.Account, now_s: int) -> list[Attempt]:
        """Advance the position for one round. Only the last attempt can have failed."""
        attempts, end = list[Attempt](), time.monotonic() + ROUND_S
        while (self._resume is not None or self._events) and time.monotonic() < end:
            if self._resume is not None:
                position, self._resume = self._resume, None
                message = messages.of_gap(stored, self._position, position, now_s)
            else:
                event = self._events.popleft()
                position = v1.Position(revision=event.revision, commit_id=event.commit_id)
                seen = visible_event(event, v1.TOPIC_UNSPECIFIED, account)
                if seen is None or not wants(stored.webhook, type_of(seen)):
                    self._position = position
                    continue
                message = messages.of_event(self._id, seen)
            attempts.append(await self._sender.send(stored, message, now_s))
            if attempts[-1].delivery.problem:
                break
            self._position = position
        return attempts

    async def _save(self, url: str, attempts: list[Attempt]) -> None:
        def edit(webhooks: WebhookList) -> v1.Webhook:
            stored = webhooks.find(self._id)
            webhook = stored.webhook
            # Otherwise the account has moved it meanwhile, or another replica has.
            is_ours = stored.position == self._saved
            if is_ours:
                stored.position.CopyFrom(self._position)
            for delivery, retry_after_s in attempts:
                record_attempt(stored, delivery, webhooks.now_s)
                if delivery.type == messages.GAP_TYPE:
                    webhook.last_gap.CopyFrom(delivery.notice)
                if is_ours and webhook.url == url and webhook.state in LIVE_STATES:
                    if delivery.problem:
                        back_off(webhook, delivery, retry_after_s, webhooks.now_s)
                    else:
                        switch(webhook, v1.WEBHOOK_STATE_ON)
            return webhook

        while True:
            try:
                webhook = await self._store.webhooks.change(self._account_name, edit)
                break
            except MarketError as error:
                if error.code == "NOT_FOUND":
                    return
                # To give up, as in a full store, would send the same events again every second.
                await asyncio.sleep(POLL_S)
        self._saved, self._saved_at = self._position, time.monotonic()
        # The URL is not logged, since it may hold a token.
        names = {"webhook": self._id, "account": self._account_name}
        if attempts and webhook.state == v1.WEBHOOK_STATE_STOPPED:
            log.warning("a webhook is stopped", cause=webhook.problem, **names)
        elif attempts and webhook.failure_count == 1:
            log.info("a webhook is failing", cause=webhook.problem, **names)
        if attempts and attempts[0].delivery.type == messages.GAP_TYPE and not attempts[0].delivery.problem:
            log.warning("a webhook has missed events", **names)
