"""One account's webhooks as the store keeps them, and the rules for changing them.

A webhook is a cursor on the market's events, and has no queue of its own. So one that is dead or off takes no
more room than any other, and catches up from the outbox.
"""

import base64
import random
import secrets
from collections.abc import Sequence
from http import HTTPStatus

from pathmarket import v1
from pathmarket.model.accounts import rely_on_account
from pathmarket.model.cloud_events import EVENT_TYPES
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_names, fold
from pathmarket.model.messages import copy_of, new_etag
from pathmarket.model.times import show_time, to_timestamp

MAX_WEBHOOKS = 10
MAX_EVENT_TYPES = 32
MAX_SECRETS = 5
MAX_DELIVERIES = 50
# The pause after a failure begins at a second, and doubles up to this.
MAX_BACKOFF_S = 900
# A webhook is stopped after both. The count keeps the market's own downtime from stopping one.
STOP_AFTER_S = 3 * 86_400
STOP_AFTER_FAILURES = 12

LIVE_STATES = (v1.WEBHOOK_STATE_ON, v1.WEBHOOK_STATE_FAILING)


def slot_keys(account: str) -> list[str]:
    """An account has a fixed set of keys, so its limit needs no count and its list no index."""
    return [f"{slot}:{fold(account)}" for slot in range(MAX_WEBHOOKS)]


def clean_event_types(texts: Sequence[str], field: str) -> list[str]:
    names = clean_names(texts, field, MAX_EVENT_TYPES)
    for index, name in enumerate(names):
        if not any(_covers(name, kind) for kind in EVENT_TYPES):
            groups = ", ".join(dict.fromkeys(kind.rpartition(".")[0] for kind in EVENT_TYPES))
            problem = f"no event has the type {quote(name)}. Give one such as {EVENT_TYPES[0]}, or one of"
            raise invalid(f"{field}[{index}]", f"{problem} {groups}.")
    return list(dict.fromkeys(names))


def wants(webhook: v1.Webhook, event_type: str) -> bool:
    return bool(event_type) and any(_covers(one, event_type) for one in webhook.event_types or [event_type])


def _covers(name: str, event_type: str) -> bool:
    return f"{event_type}.".startswith(f"{name}.")


def due_time_s(stored: v1.StoredWebhook) -> int | None:
    """From when it is to be delivered to: zero unless it is failing, and None if it is off or stopped."""
    return stored.webhook.next_attempt_time.seconds if stored.webhook.state in LIVE_STATES else None


def signing_secrets(stored: v1.StoredWebhook, now_s: int) -> list[v1.WebhookSecret]:
    return [one for one in stored.secrets if not one.HasField("end_time") or now_s < one.end_time.seconds]


def shown(stored: v1.StoredWebhook, now_s: int) -> v1.Webhook:
    webhook = copy_of(stored.webhook)
    webhook.delivered_revision = stored.position.revision
    if end_s := max(one.end_time.seconds for one in signing_secrets(stored, now_s)):
        webhook.overlap_end_time.seconds = end_s
    return webhook


def add_secret(stored: v1.StoredWebhook, overlap_s: int, now_s: int) -> str:
    """Add a secret, and end the others after the overlap. One that already ends sooner keeps its end."""
    for one in stored.secrets:
        one.end_time.seconds = min(one.end_time.seconds or now_s + overlap_s, now_s + overlap_s)
    kept = list(map(copy_of, signing_secrets(stored, now_s)))
    if len(kept) >= MAX_SECRETS:
        message = f"A webhook may have {MAX_SECRETS} secrets. Wait until one ends, or rotate with no overlap."
        raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_SECRETS)
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    del stored.secrets[:]
    stored.secrets.extend([*kept, v1.WebhookSecret(value=secret)])
    return secret


def switch(webhook: v1.Webhook, state: v1.WebhookState.ValueType, problem: str = "") -> None:
    """Put it in a state other than failing, and forget its failures."""
    webhook.state, webhook.problem, webhook.failure_count = state, problem, 0
    webhook.ClearField("first_failure_time")
    webhook.ClearField("next_attempt_time")


def record_attempts(
    stored: v1.StoredWebhook, attempts: Sequence[v1.WebhookDelivery], now_s: int
) -> list[v1.WebhookDelivery]:
    """Put attempts at the head of the recent deliveries, each in the place of earlier ones at its message."""
    by_id = {one.id: copy_of(one) for one in reversed(stored.deliveries)}
    for attempt in map(copy_of, attempts):
        attempt.attempt_time.seconds = now_s
        attempt.attempt_count = by_id.pop(attempt.id, v1.WebhookDelivery()).attempt_count + 1
        by_id[attempt.id] = attempt
    recent = list(reversed(by_id.values()))[:MAX_DELIVERIES]
    del stored.deliveries[:]
    stored.deliveries.extend(recent)
    return recent


def back_off(webhook: v1.Webhook, failed: v1.WebhookDelivery, retry_after_s: int, now_s: int) -> None:
    """Set the time of the next attempt, or stop the webhook."""
    first_s = webhook.first_failure_time.seconds or now_s
    webhook.failure_count += 1
    if failed.status_code == HTTPStatus.GONE:
        switch(webhook, v1.WEBHOOK_STATE_STOPPED, "The receiver answered 410 Gone, which asks for no more.")
    elif now_s - first_s >= STOP_AFTER_S and webhook.failure_count >= STOP_AFTER_FAILURES:
        problem = f"Every attempt since {show_time(first_s)} has failed. {failed.problem}"
        switch(webhook, v1.WEBHOOK_STATE_STOPPED, problem)
    else:
        # Uneven, so that webhooks which failed together do not come back together.
        pause_s = round(min(2 ** min(webhook.failure_count - 1, 30), MAX_BACKOFF_S) * random.uniform(0.8, 1))
        webhook.state, webhook.problem = v1.WEBHOOK_STATE_FAILING, failed.problem
        webhook.first_failure_time.seconds = first_s
        webhook.next_attempt_time.seconds = now_s + max(pause_s, min(retry_after_s, MAX_BACKOFF_S))


class WebhookList:
    """An account's webhooks as read at one moment. Change them in place, and then take the `commit`."""

    def __init__(
        self, account: v1.Account, slots: Sequence[v1.StoredWebhook | None], head: v1.Position, now_s: int
    ) -> None:
        self.account = account
        self.head = head
        self.now_s = now_s
        self._read = dict(zip(slot_keys(account.name), slots, strict=True))
        self._by_key = {key: copy_of(one) for key, one in self._read.items() if one is not None}

    @property
    def all(self) -> list[v1.StoredWebhook]:
        return sorted(self._by_key.values(), key=lambda one: one.webhook.create_time.seconds)

    def find(self, webhook_id: str) -> v1.StoredWebhook:
        for stored in self._by_key.values():
            if stored.webhook.id == webhook_id:
                return stored
        # The id is not quoted, since it may be a secret that was given by mistake.
        message = f"{quote(self.account.name)} has no webhook with that id."
        raise MarketError(Reason.WEBHOOK_NOT_FOUND, message, field="webhook_id")

    def add(self, url: str, event_types: Sequence[str], position: v1.Position) -> v1.StoredWebhook:
        key = next((key for key in self._read if key not in self._by_key), None)
        if key is None:
            message = f"An account may have {MAX_WEBHOOKS} webhooks. Delete one."
            raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_WEBHOOKS)
        webhook = v1.Webhook(
            id=f"w{secrets.token_hex(8)}",
            account=self.account.name,
            url=url,
            event_types=event_types,
            state=v1.WEBHOOK_STATE_ON,
            create_time=to_timestamp(self.now_s),
        )
        self._by_key[key] = v1.StoredWebhook(webhook=webhook, position=position)
        return self._by_key[key]

    def remove(self, webhook_id: str) -> None:
        gone = self.find(webhook_id)
        self._by_key = {key: one for key, one in self._by_key.items() if one is not gone}

    def stop_for_keys(self, key_id: str | None, problem: str) -> list[str]:
        """Stop those that were set up with an API key, or with None all. Return their ids."""
        stopped = []
        for stored in self.all:
            if stored.webhook.state in LIVE_STATES and key_id in (None, stored.key_id):
                switch(stored.webhook, v1.WEBHOOK_STATE_STOPPED, problem)
                stopped.append(stored.webhook.id)
        return stopped

    def commit(self, beside: v1.CommitRequest | None = None) -> v1.CommitRequest:
        """The commit that stores the changes. `beside` is one that writes the account, to add them to.

        That one rests on every slot, so that no webhook is added while the account's keys are revoked.
        """
        commit = beside or v1.CommitRequest()
        for key, before in self._read.items():
            after = self._by_key.get(key)
            if after == before and beside is None:
                continue
            write = commit.webhook_writes.add(key=key, previous_etag=before.etag if before else "")
            if after is None and before is not None:
                write.remove = True
            elif after is not None and after != before:
                write.webhook.CopyFrom(after)
                write.webhook.etag = new_etag()
        stopped = [one.webhook.id for one in self.all if one.webhook.state == v1.WEBHOOK_STATE_STOPPED]
        if stopped != self.account.stopped_webhook_ids:
            if not commit.account_writes:
                write_account = commit.account_writes.add(
                    account=self.account, previous_etag=self.account.etag
                )
                write_account.account.etag = new_etag()
            commit.account_writes[0].account.stopped_webhook_ids[:] = stopped
        rely_on_account(commit, self.account)
        return commit
