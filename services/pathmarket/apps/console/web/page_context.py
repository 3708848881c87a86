"""The context of one signed-in request, and `page`, which runs the steps that every page shares."""

import asyncio
import hashlib
import hmac
import re
import secrets
from collections.abc import Awaitable, Callable, Collection, Mapping
from datetime import UTC, tzinfo
from typing import Any, Self

import structlog
from starlette.datastructures import UploadFile
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from pathmarket import v1
from pathmarket.apps.console.figures.network_map import NetworkMap, NetworkMaps
from pathmarket.apps.console.web import cookies
from pathmarket.apps.console.web.forms import Form, Problem
from pathmarket.apps.console.web.rendering import link, render
from pathmarket.client import AsyncClient, Client
from pathmarket.model.accounts import PARTIES, has_role, role_name
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.offers import Kind
from pathmarket.model.times import find_zone
from pathmarket.runtime.security.tls import Trust

MAX_CONCURRENT_UPLOADS = 2
# The largest form has a full rate card, with nine inputs a row.
MAX_FORM_FIELDS = 400


class MarketConnection:
    def __init__(self, address: str, trust: Trust) -> None:
        self._address = address
        self._trust = trust
        self.client = self.connect(key="")
        # For work that runs in a thread, such as an import.
        self.blocking_client = Client(address, "", tls=trust.tls, ca_file=trust.ca_file)
        self.networks = NetworkMaps()
        self.upload_slots = asyncio.Semaphore(MAX_CONCURRENT_UPLOADS)
        self.closing = asyncio.Event()

    def connect(self, key: str) -> AsyncClient:
        """A client with a connection of its own, which the caller must close."""
        return AsyncClient(self._address, key, tls=self._trust.tls, ca_file=self._trust.ca_file)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.client.close()
        self.blocking_client.close()


log = structlog.get_logger()

# Sent by a page that fetches itself again.
REFRESH_HEADER = "pathmarket-refresh"

_ABOUT_HOLDS = (Reason.HOLD_AT_CAP, Reason.HOLD_EXPIRED, Reason.LIMIT_REACHED, Reason.WRONG_STATE)

PageHandler = Callable[["PageContext"], Awaitable[Response]]


class PageContext:
    def __init__(self, request: Request, key: str) -> None:
        self.request = request
        self.key = key
        self.market: MarketConnection = request.app.state.market
        self.client: AsyncClient = self.market.client.with_key(key)
        self.query = Form(request.query_params.multi_items())
        self.form = Form()
        self.file: UploadFile | None = None
        self.account = v1.Account()
        self.head = v1.GetMarketResponse()
        self.problem: Problem | None = None
        self._network: NetworkMap | None = None

    @property
    def now_s(self) -> int:
        """The present time by the market's clock."""
        return self.head.store_time.seconds

    @property
    def role(self) -> str:
        return role_name(self.account.role)

    @property
    def sells(self) -> bool:
        """Whether the account has offers of its own: a provider or a reseller."""
        return has_role(self.account, v1.ROLE_PROVIDER)

    def provides(self, contract: v1.Contract) -> bool:
        """Whether the account sees the contract as one of its providers."""
        return self.sells and contract.customer != self.account.name

    @property
    def zone_name(self) -> str:
        """The time zone in which the form or the link was written, or else the browser's."""
        names = self.form["timezone"], self.query["timezone"], self.request.cookies.get(cookies.ZONE, "")
        return next((name for name in names if find_zone(name)), "UTC")

    @property
    def zone(self) -> tzinfo:
        return find_zone(self.zone_name) or UTC

    @property
    def kind(self) -> Kind:
        """The kind of offer that the page is about."""
        kind: Kind = self.query.choice("kind", v1.OfferKind)
        return kind

    async def network(self) -> NetworkMap:
        """The map of the offers that the reader may see."""
        self._network = self._network or await self.market.networks.seen_by(self.client, self.account)
        return self._network

    async def market_has(self, kind: Kind, provider: str = "") -> bool:
        """Whether any offer of the kind was ever published. Until then, the pages show nothing of it."""
        request = v1.ListOffersRequest(kind=kind, provider=provider, show_withdrawn=True, page_size=1)
        # A market of the first release ignores `kind`, and answers with links.
        return any(
            one.kind == kind for one in (await self.client.call(request, v1.ListOffersResponse)).offers
        )

    @property
    def own_url(self) -> str:
        return _target(self.request)

    @property
    def request_id(self) -> str:
        """The same for the same form sent twice, so neither a double click nor a retry pays twice."""
        if not self.form["nonce"]:
            return ""
        return hashlib.sha256(repr((self.request.url.path, self.form.pairs)).encode()).hexdigest()[:32]

    def record_error(self, error: MarketError) -> Problem:
        """Keep the error for the page, unless an earlier one says that a write may have taken effect."""
        if not (self.problem and self.problem.outcome_unknown):
            self.problem = Problem(_in_console_words(error))
        return self.problem

    def render(self, template: str, **values: Any) -> Response:
        is_refresh = REFRESH_HEADER in self.request.headers
        flash = "" if is_refresh else cookies.read(self.request, cookies.FLASH)
        values |= {
            "ctx": self,
            "zone": self.zone,
            "problem": self.problem,
            "flash": flash,
            "token": cookies.form_token(self.key),
            # A write that failed may yet have taken effect, so its retry keeps its request id.
            "nonce": (self.problem and self.form["nonce"]) or secrets.token_hex(16),
        }
        response = render(template, self.problem.status if self.problem else 200, **values)
        if flash:
            cookies.forget(self.request, response, cookies.FLASH)
        return response

    def redirect(self, target: str, flash: str = "") -> Response:
        response = RedirectResponse(target, 303)
        if flash:
            cookies.write(self.request, response, cookies.FLASH, flash[: cookies.MAX_FLASH_CHARS])
        return response


def page(
    show: PageHandler,
    actions: Mapping[str, PageHandler] | None = None,
    roles: Collection[v1.Role.ValueType] = PARTIES,
    *,
    in_outage: PageHandler | None = None,
) -> Callable[[Request], Awaitable[Response]]:
    """An endpoint. A POST names one of `actions`, and if that is refused the page shows again as typed.

    `in_outage` answers when the market cannot, so it must show only what needs no key.
    """

    async def respond(ctx: PageContext) -> Response:
        ctx.account, ctx.head = await asyncio.gather(ctx.client.get_account(), ctx.client.get_market())
        if not has_role(ctx.account, *roles):
            raise MarketError(Reason.NOT_ALLOWED, f"This page is not for a {ctx.role}.")
        if ctx.request.method != "POST":
            return await show(ctx)
        async with ctx.request.form(max_files=1, max_fields=MAX_FORM_FIELDS) as posted:
            ctx.form = Form(posted.multi_items())
            ctx.file = file if isinstance(file := posted.get("file"), UploadFile) else None
            check_token(ctx.form, ctx.key)
            if (action := (actions or {}).get(ctx.form["do"])) is None:
                raise MarketError(Reason.INVALID_FIELD, "This page has no such form.")
            try:
                return await action(ctx)
            except MarketError as error:
                ctx.record_error(error)
        return await show(ctx)

    async def endpoint(request: Request) -> Response:
        key = cookies.read(request, cookies.KEY)
        if not cookies.could_be_key(key):
            return _to_sign_in(request)
        ctx = PageContext(request, key)
        try:
            return await respond(ctx)
        except MarketError as error:
            if error.reason == Reason.BAD_KEY:
                return _to_sign_in(request, ended="yes")
            if error.code in ("PERMISSION_DENIED", "NOT_FOUND") and _follows_sign_in(ctx):
                flash = f"That link is not for {ctx.account.name}, so this is your first page."
                return ctx.redirect(first_page(ctx.account), flash)
            problem = ctx.record_error(error)
            if not error.reason:
                log.warning("the market did not answer", cause=error.message)
            if in_outage and error.code in ("UNAVAILABLE", "DEADLINE_EXCEEDED"):
                return await in_outage(ctx)
            return ctx.render("failure.html", message=problem.message)

    return endpoint


def _in_console_words(error: MarketError) -> MarketError:
    """The API commits a hold and names a contract by its id. A page confirms it, and is that contract's."""
    if error.reason not in _ABOUT_HOLDS:
        return error
    message = re.sub(r"\b([Cc])ommit\b", r"\1onfirm", error.message)
    if contract_id := error.metadata.get("contract_id"):
        message = message.replace(f"contract {contract_id}", "this contract")
        message = message.replace(f"Contract {contract_id}", "This contract")
    return MarketError(error.reason, message, code=error.code, **error.metadata)


def check_token(form: Form, key: str) -> None:
    if not hmac.compare_digest(form["token"].encode(), cookies.form_token(key).encode()):
        message = "This form is from another sign-in, so nothing was done. Load the page again."
        raise MarketError(Reason.NOT_ALLOWED, message)


def first_page(account: v1.Account) -> str:
    return "/offers" if account.role == v1.ROLE_PROVIDER else "/"


def _follows_sign_in(ctx: PageContext) -> bool:
    """Whether this is the page that a sign-in led on to, which may have been meant for another account."""
    came_from = ctx.request.headers.get("referer", "").partition("?")[0]
    return came_from.endswith("/sign-in") and ctx.own_url != first_page(ctx.account)


def _to_sign_in(request: Request, ended: str = "") -> Response:
    target = _target(request)
    response = RedirectResponse(link("/sign-in", next="" if target == "/" else target, ended=ended), 303)
    if ended:
        cookies.forget(request, response, cookies.KEY)
    return response


def _target(request: Request) -> str:
    """The path and query as they were sent, still escaped."""
    path, query = (request.scope[part].decode("latin-1") for part in ("raw_path", "query_string"))
    return f"{path}?{query}" if query else str(path)
