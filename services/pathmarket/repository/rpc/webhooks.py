"""WebhookService: an account's webhooks, their secrets, and tests and replays."""

from collections import Counter
from collections.abc import Callable

from pathmarket import v1
from pathmarket.model.accounts import PARTIES
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold, in_range
from pathmarket.model.visibility import visible_event
from pathmarket.repository.rpc.accounts import AccountServicer
from pathmarket.repository.rules.api_keys import ID_CHARS, overlap_s
from pathmarket.repository.rules.webhooks import (
    LIVE_STATES,
    WebhookList,
    add_secret,
    clean_event_types,
    record_attempts,
    shown,
    switch,
)
from pathmarket.repository.store import Store
from pathmarket.repository.webhooks import messages
from pathmarket.repository.webhooks.sender import Sender
from pathmarket.runtime.security.keys import hash_key
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.writes import Response, WriteRequest, write_once

DEFAULT_OVERLAP_S = 86_400
# Tests and replays that one account may have under way, on one replica.
MAX_SENDS = 2


class WebhookServicer:
    def __init__(self, store: Store, accounts: AccountServicer, sender: Sender) -> None:
        self._store = store
        self._accounts = accounts
        self._sender = sender
        self._sends: Counter[str] = Counter()

    @allow(*PARTIES)
    async def create_webhook(
        self, request: v1.CreateWebhookRequest, call: CallContext
    ) -> v1.CreateWebhookResponse:
        name = call.acting_for(request.webhook.account, "webhook.account")
        url = self._sender.policy.clean_url(request.webhook.url, "webhook.url")
        event_types = clean_event_types(request.webhook.event_types, "webhook.event_types")
        start = await self._position(request)

        def edit(webhooks: WebhookList) -> v1.CreateWebhookResponse:
            stored = webhooks.add(url, event_types, webhooks.head if start is None else start)
            stored.key_id = _key_id(call)
            secret = add_secret(stored, 0, webhooks.now_s)
            return v1.CreateWebhookResponse(webhook=shown(stored, webhooks.now_s), secret=secret)

        return await self._write(call, name, request, v1.CreateWebhookResponse, edit)

    @allow(*PARTIES)
    async def get_webhook(self, request: v1.GetWebhookRequest, call: CallContext) -> v1.GetWebhookResponse:
        webhooks = await self._read(request.account, call)
        webhook = shown(webhooks.find(request.webhook_id), webhooks.now_s)
        return v1.GetWebhookResponse(webhook=webhook, revision=webhooks.head.revision)

    @allow(*PARTIES)
    async def list_webhooks(
        self, request: v1.ListWebhooksRequest, call: CallContext
    ) -> v1.ListWebhooksResponse:
        webhooks = await self._read(request.account, call)
        listed = [shown(one, webhooks.now_s) for one in webhooks.all]
        return v1.ListWebhooksResponse(webhooks=listed, revision=webhooks.head.revision)

    @allow(*PARTIES)
    async def update_webhook(
        self, request: v1.UpdateWebhookRequest, call: CallContext
    ) -> v1.UpdateWebhookResponse:
        given = request.webhook
        name, paths = call.acting_for(given.account, "webhook.account"), _changed_fields(request)
        url = self._sender.policy.clean_url(given.url, "webhook.url") if "url" in paths else ""
        event_types = clean_event_types(given.event_types, "webhook.event_types")

        def edit(webhooks: WebhookList) -> v1.UpdateWebhookResponse:
            stored = webhooks.find(given.id)
            if url:
                stored.webhook.url, stored.key_id = url, _key_id(call)
            if "event_types" in paths:
                stored.webhook.event_types[:] = event_types
            if stored.webhook.state in LIVE_STATES:
                switch(stored.webhook, v1.WEBHOOK_STATE_ON)
            return v1.UpdateWebhookResponse(webhook=shown(stored, webhooks.now_s))

        return await self._write(call, name, request, v1.UpdateWebhookResponse, edit)

    @allow(*PARTIES)
    async def delete_webhook(
        self, request: v1.DeleteWebhookRequest, call: CallContext
    ) -> v1.DeleteWebhookResponse:
        def edit(webhooks: WebhookList) -> v1.DeleteWebhookResponse:
            webhooks.remove(request.webhook_id)
            return v1.DeleteWebhookResponse()

        name = call.acting_for(request.account, "account")
        return await self._write(call, name, request, v1.DeleteWebhookResponse, edit)

    @allow(*PARTIES)
    async def switch_webhook(
        self, request: v1.SwitchWebhookRequest, call: CallContext
    ) -> v1.SwitchWebhookResponse:
        name, position = call.acting_for(request.account, "account"), await self._position(request)

        def edit(webhooks: WebhookList) -> v1.SwitchWebhookResponse:
            stored = webhooks.find(request.webhook_id)
            if stored.webhook.state not in LIVE_STATES:
                stored.key_id = _key_id(call)
            switch(stored.webhook, v1.WEBHOOK_STATE_ON if request.on else v1.WEBHOOK_STATE_OFF)
            if position is not None:
                stored.position.CopyFrom(position)
                stored.move_count += 1
            return v1.SwitchWebhookResponse(webhook=shown(stored, webhooks.now_s))

        return await self._write(call, name, request, v1.SwitchWebhookResponse, edit)

    @allow(*PARTIES)
    async def rotate_webhook_secret(
        self, request: v1.RotateWebhookSecretRequest, call: CallContext
    ) -> v1.RotateWebhookSecretResponse:
        name, length_s = call.acting_for(request.account, "account"), overlap_s(request, DEFAULT_OVERLAP_S)

        def edit(webhooks: WebhookList) -> v1.RotateWebhookSecretResponse:
            stored = webhooks.find(request.webhook_id)
            secret = add_secret(stored, length_s, webhooks.now_s)
            return v1.RotateWebhookSecretResponse(webhook=shown(stored, webhooks.now_s), secret=secret)

        return await self._write(call, name, request, v1.RotateWebhookSecretResponse, edit)

    @allow(*PARTIES)
    async def test_webhook(self, request: v1.TestWebhookRequest, call: CallContext) -> v1.TestWebhookResponse:
        webhooks = await self._read(request.account, call)
        stored = webhooks.find(request.webhook_id)
        message = messages.of_test(stored.webhook.id, webhooks.now_s)
        return v1.TestWebhookResponse(delivery=await self._send(stored, message, webhooks.now_s))

    @allow(*PARTIES)
    async def list_webhook_deliveries(
        self, request: v1.ListWebhookDeliveriesRequest, call: CallContext
    ) -> v1.ListWebhookDeliveriesResponse:
        stored = (await self._read(request.account, call)).find(request.webhook_id)
        return v1.ListWebhookDeliveriesResponse(deliveries=stored.deliveries)

    @allow(*PARTIES)
    async def replay_webhook_delivery(
        self, request: v1.ReplayWebhookDeliveryRequest, call: CallContext
    ) -> v1.ReplayWebhookDeliveryResponse:
        webhooks = await self._read(request.account, call)
        stored = webhooks.find(request.webhook_id)
        delivery = next((one for one in stored.deliveries if one.id == request.delivery_id), None)
        if delivery is None:
            problem = f"{quote(request.delivery_id)} is not among this webhook's recent deliveries."
            raise invalid("delivery_id", problem, Reason.DELIVERY_NOT_FOUND)
        if delivery.HasField("notice"):
            message = messages.of_notice(delivery.id, delivery.type, delivery.notice)
        else:
            message = messages.of_event(stored.webhook.id, await self._event_of(delivery, webhooks.account))
        return v1.ReplayWebhookDeliveryResponse(delivery=await self._send(stored, message, webhooks.now_s))

    async def _read(self, account: str, call: CallContext) -> WebhookList:
        return await self._store.webhooks.of_account(call.acting_for(account, "account"))

    async def _write(
        self,
        call: CallContext,
        account: str,
        request: WriteRequest,
        response_type: type[Response],
        edit: Callable[[WebhookList], Response],
    ) -> Response:
        key_hash = hash_key(call.key)

        async def decide() -> tuple[v1.CommitRequest, Response]:
            webhooks = await self._store.webhooks.of_account(account)
            # A revoked key is admitted for some seconds more, and must not leave a webhook behind.
            await self._accounts.key_owner(key_hash)
            response = edit(webhooks)
            return webhooks.commit(), response

        # Bound to the key, so that no other key gets a secret by repeating the request.
        response = await write_once(self._store, call, request, response_type, decide, bound_to=key_hash)
        self._store.webhooks.changed.set()
        return response

    async def _position(
        self, request: v1.CreateWebhookRequest | v1.SwitchWebhookRequest
    ) -> v1.Position | None:
        if not request.HasField("after_revision"):
            return None
        return await self._store.outbox.position_at(
            in_range(request.after_revision, "after_revision", 0, 2**53)
        )

    async def _event_of(self, delivery: v1.WebhookDelivery, account: v1.Account) -> v1.Event:
        try:
            events = await self._store.outbox.read(delivery.revision - 1)
        except MarketError as error:
            if error.code != "OUT_OF_RANGE":
                raise
            events = []
        is_kept = events and events[0].commit_id == delivery.commit_id
        if is_kept and (seen := visible_event(events[0], v1.TOPIC_UNSPECIFIED, account)):
            return seen
        raise MarketError(Reason.HISTORY_GONE, "That delivery's event is no longer kept.")

    async def _send(
        self, stored: v1.StoredWebhook, message: messages.Message, now_s: int
    ) -> v1.WebhookDelivery:
        """One attempt, which is recorded and changes nothing else."""
        webhook, name = stored.webhook, fold(stored.webhook.account)
        if self._sends[name] >= MAX_SENDS:
            problem = f"An account may have {MAX_SENDS} tests or replays under way. Wait for one to end."
            raise MarketError(Reason.RATE_LIMITED, problem, limit=MAX_SENDS, retry_after_ms=1_000)
        self._sends[name] += 1
        try:
            delivery, _ = await self._sender.send(stored, message, now_s)
        finally:
            self._sends[name] -= 1
        return await self._store.webhooks.change(
            name, lambda webhooks: record_attempts(webhooks.find(webhook.id), [delivery], webhooks.now_s)[0]
        )


def _key_id(call: CallContext) -> str:
    return hash_key(call.key)[:ID_CHARS]


def _changed_fields(request: v1.UpdateWebhookRequest) -> list[str]:
    changeable = ("url", "event_types")
    paths = list(request.update_mask.paths) or [one for one in changeable if getattr(request.webhook, one)]
    if not paths or not set(paths) <= set(changeable):
        raise invalid("update_mask", "must name url, event_types or both, and nothing else.")
    return paths
