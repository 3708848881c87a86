"""Adding a link, a pool or a port, and changing its terms."""

from urllib.parse import parse_qsl, urlencode

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.pages import offers
from pathmarket.apps.console.web import offer_form
from pathmarket.apps.console.web.forms import Form
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.console.web.rendering import offer_url
from pathmarket.apps.display.imports import has_ended, offer_warnings
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.model.fields import fold
from pathmarket.model.offers import KIND_NAMES, LINK, POOL, PORT


async def show_blank(ctx: PageContext, withdrawn: v1.Offer | None = None, warning: str = "") -> Response:
    own = ctx.account.name if ctx.sells else ""
    form, card_rows = offer_form.with_card_rows(ctx.form)
    return ctx.render(
        "offers/form.html",
        kind=KIND_NAMES[ctx.kind],
        form=form,
        card_rows=card_rows,
        stored=None,
        has_pools=ctx.kind == LINK and await ctx.market_has(POOL, own),
        withdrawn=withdrawn,
        warning=warning,
    )


async def _withdrawn_with_id(ctx: PageContext, offer: v1.Offer) -> v1.Offer | None:
    try:
        stored = await ctx.client.get_offer(offer.id, provider=offer.provider, kind=offer.kind)
    except MarketError as error:
        if error.reason not in (Reason.OFFER_NOT_FOUND, Reason.INVALID_FIELD):
            raise
        # Publishing meets a bad name too, and says at which input.
        return None
    return stored if stored.state == v1.OFFER_STATE_WITHDRAWN else None


def _refuse_if_ended(offer: v1.Offer, now_s: int) -> None:
    if has_ended(offer, now_s):
        raise invalid("end", f"has passed, so nobody could buy this {KIND_NAMES[offer.kind]}.")


async def publish(ctx: PageContext) -> Response:
    offer = offer_form.offer_of(ctx.form, ctx.kind, ctx.now_s, ctx.zone)
    _refuse_if_ended(offer, ctx.now_s)
    if (withdrawn := await _withdrawn_with_id(ctx, offer)) and ctx.form["overwrite"] != withdrawn.etag:
        return await show_blank(ctx, withdrawn, " ".join(offer_warnings(offer, withdrawn, ctx.now_s)))
    # The form names all the new link's pools and buyers, and the warning has named the old one's.
    leave_pools = bool(withdrawn and withdrawn.pools and not offer.pools)
    make_public = bool(withdrawn and withdrawn.buyers and not offer.buyers)
    offer = await ctx.client.publish_offer(
        offer,
        leave_pools=leave_pools,
        make_public=make_public,
        remove_rate_card=True,
        request_id=ctx.request_id,
    )
    return ctx.redirect(offer_url(offer), await offers.published(ctx, offer))


async def show_stored(ctx: PageContext) -> Response:
    stored = await ctx.client.get_offer(ctx.query["id"], provider=ctx.query["provider"], kind=ctx.kind)
    if not offers.may_change(ctx, stored):
        raise MarketError(Reason.NOT_ALLOWED, f"Only its provider can change this {KIND_NAMES[ctx.kind]}.")
    form = offer_form.form_of(stored, ctx.zone)
    typed, card_rows = offer_form.with_card_rows(ctx.form if ctx.form["shown"] else form)
    return ctx.render(
        "offers/form.html",
        kind=KIND_NAMES[ctx.kind],
        form=typed,
        card_rows=card_rows,
        shown=ctx.form["shown"] or urlencode(form.pairs),
        stored=stored,
        has_pools=ctx.kind == LINK and await ctx.market_has(POOL, stored.provider),
        withdrawn=None,
    )


async def change(ctx: PageContext) -> Response:
    """Only what the reader retyped is sent, so the rest stays even if someone has changed it meanwhile."""
    after, before = (
        offer_form.offer_of(form, ctx.kind, ctx.now_s, ctx.zone)
        for form in (ctx.form, Form(parse_qsl(ctx.form["shown"])))
    )
    if not (terms := offer_form.changed_terms(before, after)):
        return ctx.redirect(offer_url(after), "Nothing was changed: the terms are as they were.")
    if "end_time" in terms:
        _refuse_if_ended(after, ctx.now_s)
    if before.rate_card and not after.rate_card:
        # A port's price is optional, and must not become zero unasked.
        ctx.form.require("price")
    words = "Changed. What is sold keeps its price."
    if after.kind == PORT and fold(after.source) != fold(before.source):
        stored = await ctx.client.get_port(after.id, provider=after.provider)
        if stored.HasField("source_location"):
            terms.append("source_location")
            words += " The coordinates of its old node are dropped."
    await ctx.client.update_offer(after, terms, request_id=ctx.request_id)
    return ctx.redirect(offer_url(after), words)
