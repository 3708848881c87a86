"""`pathmarket webhook`."""

from datetime import timedelta
from typing import Annotated

import typer
from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.apps.cli.failures import REFUSED
from pathmarket.apps.cli.options.flags import AsJson, RequestId, count_option, duration_option, name_option
from pathmarket.apps.cli.render.output import (
    Columns,
    note,
    print_fields,
    print_json,
    print_list,
    print_one,
    time_of,
)
from pathmarket.apps.display.words import word
from pathmarket.client import Client
from pathmarket.model.errors import invalid

WebhookId = Annotated[str, typer.Argument(metavar="ID")]
Account = Annotated[str, name_option("--account", "Whose webhook. Only the operator may name another's.")]
EventTypes = Annotated[
    list[str] | None,
    name_option("--type", "Only events of this type, such as pathmarket.reservation. Repeatable.", "TYPE"),
]
After = Annotated[int | None, count_option("--after-revision", "Go on with the events after this revision.")]

_COLUMNS: Columns[v1.Webhook] = {
    "ID": lambda webhook: webhook.id,
    "STATE": lambda webhook: word(v1.WebhookState, webhook.state),
    "URL": lambda webhook: webhook.url,
    "TYPES": lambda webhook: ", ".join(webhook.event_types) or "all",
    "PROBLEM": lambda webhook: webhook.problem,
}
_DELIVERY_COLUMNS: Columns[v1.WebhookDelivery] = {
    "ID": lambda delivery: delivery.id,
    "TYPE": lambda delivery: delivery.type,
    "TIME": lambda delivery: time_of(delivery.attempt_time),
    "ATTEMPTS": lambda delivery: str(delivery.attempt_count),
    "RESULT": lambda delivery: delivery.problem or f"{delivery.status_code} in {delivery.duration_ms} ms",
}


def _print_webhook(webhook: v1.Webhook, secret: str = "") -> None:
    fields = {
        "ID": webhook.id,
        "Account": webhook.account,
        "URL": webhook.url,
        "Types": _COLUMNS["TYPES"](webhook),
        "State": _COLUMNS["STATE"](webhook),
        "Problem": webhook.problem,
        "Reached": f"revision {webhook.delivered_revision}",
    }
    if webhook.HasField("next_attempt_time"):
        fields["Failing since"] = time_of(webhook.first_failure_time)
        fields["Next attempt"] = time_of(webhook.next_attempt_time)
    if webhook.HasField("last_gap"):
        fields["Last gap"] = f"{time_of(webhook.last_gap.create_time)}. {webhook.last_gap.message}"
    if webhook.HasField("overlap_end_time"):
        fields["Old secret"] = f"signs too until {time_of(webhook.overlap_end_time)}"
    print_fields(fields | {"Secret": secret})


def _print_secret(made: v1.CreateWebhookResponse | v1.RotateWebhookSecretResponse, as_json: bool) -> None:
    if as_json:
        print_json(made)
    else:
        _print_webhook(made.webhook, made.secret)
        note("Keep the secret now: the market does not show it again.")


def _print_attempt(delivery: v1.WebhookDelivery, as_json: bool) -> None:
    print_list([delivery], _DELIVERY_COLUMNS, as_json, "")
    if delivery.problem:
        raise typer.Exit(REFUSED)


def create(
    url: Annotated[str, typer.Argument(metavar="URL")],
    event_types: EventTypes = None,
    after_revision: After = None,
    account: Account = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Have your events posted to a URL from now on, and show the secret that signs them.

    \b
    Example:
      pathmarket webhook create https://example.com/hooks --type pathmarket.reservation
    """
    with Client() as client:
        made = client.create_webhook(
            url, event_types or (), after_revision=after_revision, account=account, request_id=request_id
        )
    _print_secret(made, as_json)


def list_(account: Account = "", as_json: AsJson = False) -> None:
    """List webhooks, and say why any is failing or stopped.

    \b
    Example:
      pathmarket webhook list
    """
    with Client() as client:
        print_list(client.list_webhooks(account), _COLUMNS, as_json, "The account has no webhook.")


def show(webhook_id: WebhookId, account: Account = "", as_json: AsJson = False) -> None:
    """Show a webhook, and how far it has come.

    \b
    Example:
      pathmarket webhook show ID
    """
    with Client() as client:
        print_one(client.get_webhook(webhook_id, account=account), _print_webhook, as_json)


def update(
    webhook_id: WebhookId,
    url: Annotated[str | None, name_option("--url", "The new URL.", "URL")] = None,
    event_types: EventTypes = None,
    all_types: Annotated[bool, typer.Option("--all-types", help="Events of every type.")] = False,
    account: Account = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Change a webhook's URL or its types of event. It keeps its secret and its place.

    \b
    Example:
      pathmarket webhook update ID --url https://example.com/new
    """
    if all_types and event_types:
        raise invalid("event_types", "cannot go with --all-types.")
    if url is None and not (event_types or all_types):
        raise invalid("url", "is required, unless --type or --all-types is given.")
    with Client() as client:
        webhook = client.update_webhook(
            webhook_id,
            url=url,
            event_types=[] if all_types else event_types or None,
            account=account,
            request_id=request_id,
        )
    print_one(webhook, _print_webhook, as_json)


def delete(
    webhook_id: WebhookId, account: Account = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Remove a webhook, with its secrets and its record of deliveries.

    \b
    Example:
      pathmarket webhook delete ID
    """
    request = v1.DeleteWebhookRequest(webhook_id=webhook_id, account=account, request_id=request_id)
    with Client() as client:
        deleted = client.call(request, v1.DeleteWebhookResponse)
    print_one(deleted, lambda _: note(f"Webhook {webhook_id} is deleted."), as_json)


def switch_on(
    webhook_id: WebhookId,
    after_revision: After = None,
    account: Account = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Switch a webhook on, or try a failing one now. It catches up from where it stopped.

    \b
    Example:
      pathmarket webhook switch-on ID
    """
    with Client() as client:
        webhook = client.switch_webhook(
            webhook_id, on=True, after_revision=after_revision, account=account, request_id=request_id
        )
    print_one(webhook, _print_webhook, as_json)


def switch_off(
    webhook_id: WebhookId, account: Account = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Switch a webhook off. It keeps its place.

    \b
    Example:
      pathmarket webhook switch-off ID
    """
    with Client() as client:
        webhook = client.switch_webhook(webhook_id, on=False, account=account, request_id=request_id)
    print_one(webhook, _print_webhook, as_json)


def rotate(
    webhook_id: WebhookId,
    overlap: Annotated[
        Duration | None,
        duration_option("--overlap", "How long the earlier secrets go on signing.  [default: 1d]"),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="End the earlier secrets at once.")] = False,
    account: Account = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Make a new secret and show it. The earlier ones sign beside it during an overlap.

    \b
    Example:
      pathmarket webhook rotate ID --overlap 2h
    """
    if now and overlap is not None:
        raise invalid("overlap", "cannot go with --now.")
    length = timedelta() if now else None if overlap is None else overlap.ToTimedelta()
    with Client() as client:
        made = client.rotate_webhook_secret(
            webhook_id, overlap=length, account=account, request_id=request_id
        )
    _print_secret(made, as_json)


def send_test(webhook_id: WebhookId, account: Account = "", as_json: AsJson = False) -> None:
    """Send a test notice, and show the answer. It exits with 1 if the receiver does not take it.

    \b
    Example:
      pathmarket webhook test ID
    """
    with Client() as client:
        _print_attempt(client.test_webhook(webhook_id, account=account), as_json)


def deliveries(webhook_id: WebhookId, account: Account = "", as_json: AsJson = False) -> None:
    """List the last 50 deliveries, the latest first.

    \b
    Example:
      pathmarket webhook deliveries ID
    """
    with Client() as client:
        listed = client.list_webhook_deliveries(webhook_id, account=account)
    print_list(listed, _DELIVERY_COLUMNS, as_json, "Nothing has been sent to it yet.")


def replay(
    webhook_id: WebhookId,
    delivery_id: Annotated[str, typer.Argument(metavar="DELIVERY")],
    account: Account = "",
    as_json: AsJson = False,
) -> None:
    """Send a recent delivery once more. It exits with 1 if the receiver does not take it.

    \b
    Example:
      pathmarket webhook replay ID DELIVERY
    """
    with Client() as client:
        _print_attempt(client.replay_webhook_delivery(webhook_id, delivery_id, account=account), as_json)
