"""An account's webhooks: the list, and one with its deliveries. A secret is in one response, and no URL."""

from datetime import timedelta

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.web import cookies
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.console.web.rendering import link
from pathmarket.model.cloud_events import EVENT_TYPES
from pathmarket.model.errors import MarketError, Reason

# A cookie with the request id of the last form whose secret reached this browser.
_SECRET_SHOWN = "secret-shown"
_GROUPS = list(dict.fromkeys(kind.rpartition(".")[0] for kind in EVENT_TYPES))


async def show(ctx: PageContext, new_secret: tuple[str, str] | None = None) -> Response:
    account, webhook_id = ctx.query["account"], ctx.query["id"]
    shared = {"account": account, "new_secret": new_secret, "groups": _GROUPS}
    if not webhook_id:
        return ctx.render("webhooks/list.html", webhooks=await ctx.client.list_webhooks(account), **shared)
    webhook = await ctx.client.get_webhook(webhook_id, account=account)
    deliveries = await ctx.client.list_webhook_deliveries(webhook_id, account=account)
    stored = {"url": webhook.url, "event_types": "\n".join(webhook.event_types)}
    values = ctx.form if ctx.problem and ctx.form["do"] == "update" else stored
    return ctx.render("webhooks/one.html", webhook=webhook, deliveries=deliveries, values=values, **shared)


async def _show_once(
    ctx: PageContext, made: v1.CreateWebhookResponse | v1.RotateWebhookSecretResponse
) -> Response:
    """A form that is sent again gets the same secret. That is shown only if the first answer was lost."""
    if ctx.request_id and cookies.read(ctx.request, _SECRET_SHOWN) == ctx.request_id:
        return ctx.redirect(ctx.own_url, "That form was sent before, and its secret is shown only once.")
    response = await show(ctx, (made.webhook.url, made.secret))
    cookies.write(ctx.request, response, _SECRET_SHOWN, ctx.request_id)
    return response


async def create(ctx: PageContext) -> Response:
    ctx.form.require("url")
    made = await ctx.client.create_webhook(
        ctx.form["url"],
        ctx.form.lines("event_types"),
        account=ctx.query["account"],
        request_id=ctx.request_id,
    )
    return await _show_once(ctx, made)


async def update(ctx: PageContext) -> Response:
    ctx.form.require("url")
    await ctx.client.update_webhook(
        ctx.query["id"],
        url=ctx.form["url"],
        event_types=ctx.form.lines("event_types"),
        account=ctx.query["account"],
        request_id=ctx.request_id,
    )
    return ctx.redirect(ctx.own_url, "The webhook is changed.")


async def rotate(ctx: PageContext) -> Response:
    overlap = timedelta() if ctx.form.checkbox("at_once") else None
    made = await ctx.client.rotate_webhook_secret(
        ctx.query["id"], overlap=overlap, account=ctx.query["account"], request_id=ctx.request_id
    )
    return await _show_once(ctx, made)


async def switch(ctx: PageContext) -> Response:
    on = ctx.form.checkbox("on")
    await ctx.client.switch_webhook(
        ctx.query["id"], on=on, account=ctx.query["account"], request_id=ctx.request_id
    )
    return ctx.redirect(ctx.own_url, "It is on, and catches up." if on else "It is off, and keeps its place.")


async def delete(ctx: PageContext) -> Response:
    await ctx.client.delete_webhook(ctx.query["id"], account=ctx.query["account"], request_id=ctx.request_id)
    return ctx.redirect(link("/webhooks", account=ctx.query["account"]), "The webhook is deleted.")


async def send_test(ctx: PageContext) -> Response:
    return _sent(ctx, await ctx.client.test_webhook(ctx.query["id"], account=ctx.query["account"]))


async def replay(ctx: PageContext) -> Response:
    delivery = await ctx.client.replay_webhook_delivery(
        ctx.query["id"], ctx.form["delivery"], account=ctx.query["account"]
    )
    return _sent(ctx, delivery)


def _sent(ctx: PageContext, delivery: v1.WebhookDelivery) -> Response:
    if delivery.problem:
        raise MarketError(Reason.WRONG_STATE, f"It was not delivered. {delivery.problem}")
    return ctx.redirect(ctx.own_url, f"The receiver took it, and answered {delivery.status_code}.")


ACTIONS = {
    "create": create,
    "update": update,
    "rotate": rotate,
    "switch": switch,
    "delete": delete,
    "test": send_test,
    "replay": replay,
}
