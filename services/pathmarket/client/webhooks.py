"""The methods for webhooks."""

from collections.abc import Iterable
from datetime import timedelta

from pathmarket import v1
from pathmarket.client.calls import RpcSteps, call
from pathmarket.client.decorators import operation
from pathmarket.client.requests import to_duration
from pathmarket.client.transports import Transport


class WebhookMethods(Transport):
    """Each acts on the caller's own account, unless the operator names another."""

    @operation
    def create_webhook(
        self,
        url: str,
        event_types: Iterable[str] = (),
        *,
        after_revision: int | None = None,
        account: str = "",
        request_id: str = "",
    ) -> RpcSteps[v1.CreateWebhookResponse]:
        """Have events posted to a URL. The response holds the secret, which the market cannot show again."""
        webhook = v1.Webhook(account=account, url=url, event_types=_listed(event_types))
        request = v1.CreateWebhookRequest(
            webhook=webhook, after_revision=after_revision, request_id=request_id
        )
        return self._write(request, v1.CreateWebhookResponse)

    @operation
    def get_webhook(self, webhook_id: str, *, account: str = "") -> RpcSteps[v1.Webhook]:
        """One webhook, with its state and how far it has come."""
        request = v1.GetWebhookRequest(webhook_id=webhook_id, account=account)
        return (yield from call(request, v1.GetWebhookResponse)).webhook

    @operation
    def list_webhooks(self, account: str = "") -> RpcSteps[list[v1.Webhook]]:
        """An account's webhooks, oldest first."""
        request = v1.ListWebhooksRequest(account=account)
        return list((yield from call(request, v1.ListWebhooksResponse)).webhooks)

    @operation
    def update_webhook(
        self,
        webhook_id: str,
        *,
        url: str | None = None,
        event_types: Iterable[str] | None = None,
        account: str = "",
        request_id: str = "",
    ) -> RpcSteps[v1.Webhook]:
        """Change what is given. An empty `event_types` means every type."""
        webhook = v1.Webhook(
            id=webhook_id, account=account, url=url or "", event_types=_listed(event_types or ())
        )
        request = v1.UpdateWebhookRequest(webhook=webhook, request_id=request_id)
        given = {"url": url, "event_types": event_types}
        request.update_mask.paths.extend(name for name, value in given.items() if value is not None)
        return (yield from self._write(request, v1.UpdateWebhookResponse)).webhook

    @operation
    def delete_webhook(self, webhook_id: str, *, account: str = "", request_id: str = "") -> RpcSteps[None]:
        """Remove a webhook, with its secrets and its record of deliveries."""
        request = v1.DeleteWebhookRequest(webhook_id=webhook_id, account=account, request_id=request_id)
        yield from self._write(request, v1.DeleteWebhookResponse)

    @operation
    def switch_webhook(
        self,
        webhook_id: str,
        *,
        on: bool,
        after_revision: int | None = None,
        account: str = "",
        request_id: str = "",
    ) -> RpcSteps[v1.Webhook]:
        """Switch a webhook off, or on. It goes on where it stopped, or else after `after_revision`."""
        request = v1.SwitchWebhookRequest(
            webhook_id=webhook_id,
            account=account,
            on=on,
            after_revision=after_revision,
            request_id=request_id,
        )
        return (yield from self._write(request, v1.SwitchWebhookResponse)).webhook

    @operation
    def rotate_webhook_secret(
        self, webhook_id: str, *, overlap: timedelta | None = None, account: str = "", request_id: str = ""
    ) -> RpcSteps[v1.RotateWebhookSecretResponse]:
        """Make a secret. The earlier ones go on signing beside it for `overlap`, by default a day."""
        request = v1.RotateWebhookSecretRequest(
            webhook_id=webhook_id, account=account, overlap=to_duration(overlap), request_id=request_id
        )
        return self._write(request, v1.RotateWebhookSecretResponse)

    @operation
    def test_webhook(self, webhook_id: str, *, account: str = "") -> RpcSteps[v1.WebhookDelivery]:
        """Send a test notice. A failure of the receiver is in the result's `problem`, and is no error."""
        request = v1.TestWebhookRequest(webhook_id=webhook_id, account=account)
        return (yield from call(request, v1.TestWebhookResponse)).delivery

    @operation
    def list_webhook_deliveries(
        self, webhook_id: str, *, account: str = ""
    ) -> RpcSteps[list[v1.WebhookDelivery]]:
        """The last 50 deliveries, the latest first."""
        request = v1.ListWebhookDeliveriesRequest(webhook_id=webhook_id, account=account)
        return list((yield from call(request, v1.ListWebhookDeliveriesResponse)).deliveries)

    @operation
    def replay_webhook_delivery(
        self, webhook_id: str, delivery_id: str, *, account: str = ""
    ) -> RpcSteps[v1.WebhookDelivery]:
        """Send a recent delivery once more. The result is as that of `test_webhook`."""
        request = v1.ReplayWebhookDeliveryRequest(
            webhook_id=webhook_id, delivery_id=delivery_id, account=account
        )
        return (yield from call(request, v1.ReplayWebhookDeliveryResponse)).delivery


def _listed(event_types: Iterable[str]) -> list[str]:
    """A lone string is one type, and not a list of its letters."""
    return [event_types] if isinstance(event_types, str) else list(event_types)
