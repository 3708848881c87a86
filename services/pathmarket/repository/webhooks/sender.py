"""Makes one attempt at a delivery, for the dispatcher and for tests and replays alike."""

import ssl
import time
from typing import TYPE_CHECKING, NamedTuple

from pathmarket import v1
from pathmarket.model.messages import copy_of
from pathmarket.repository.rules.webhook_targets import TargetPolicy
from pathmarket.repository.rules.webhooks import signing_secrets
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.webhooks.messages import Message, headers
from pathmarket.runtime.security.server_tls import checked_authorities

if TYPE_CHECKING:
    from pathmarket.repository.webhooks.http_client import GuardedClient

PAUSED = "The operator has paused all deliveries, with PATHMARKET_WEBHOOKS_PAUSED."


class Attempt(NamedTuple):
    delivery: v1.WebhookDelivery
    retry_after_s: int


class Sender:
    def __init__(self, settings: RepositorySettings) -> None:
        self.policy = TargetPolicy(settings.webhook_networks, settings.webhook_allow_http)
        self._paused = settings.webhooks_paused
        self._ca_file = checked_authorities("WEBHOOK_CA_FILE", settings.webhook_ca_file)
        self._client: GuardedClient | None = None

    async def send(self, stored: v1.StoredWebhook, message: Message, now_s: int) -> Attempt:
        delivery = copy_of(message.delivery)
        if self._paused:
            delivery.problem = PAUSED
            return Attempt(delivery, 0)
        client, began = self._client or self._open(), time.monotonic()
        # The receiver compares the timestamp with its own clock, so it is that of sending.
        signed = headers(message, signing_secrets(stored, now_s), int(time.time()))
        answer = await client.post(stored.webhook.url, signed, message.body)
        delivery.problem, delivery.status_code = answer.problem, answer.status_code
        delivery.duration_ms = round((time.monotonic() - began) * 1_000)
        return Attempt(delivery, answer.retry_after_s)

    def _open(self) -> "GuardedClient":
        # Here, so that a market without webhooks does not load an HTTP client.
        from pathmarket.repository.webhooks.http_client import GuardedClient

        tls = ssl.create_default_context()
        if self._ca_file:
            tls.load_verify_locations(self._ca_file)
        self._client = GuardedClient(self.policy, tls)
        return self._client

    async def close(self) -> None:
        if self._client:
            await self._client.close()
