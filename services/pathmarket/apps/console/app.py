"""The console's routes."""

from http import HTTPStatus

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from pathmarket import v1
from pathmarket.apps.console.pages import (
    contracts,
    feeds,
    health,
    money,
    offer_terms,
    offers,
    operator,
    reports,
    search,
    sign_in,
    upload,
    webhooks,
)
from pathmarket.apps.console.web.guards import UPLOAD_PATH, Guards
from pathmarket.apps.console.web.page_context import MarketConnection, page
from pathmarket.apps.console.web.rendering import render

_SELLERS = (v1.ROLE_PROVIDER, v1.ROLE_OPERATOR)
_OPERATOR = (v1.ROLE_OPERATOR,)


def make_app(market: MarketConnection) -> ASGIApp:
    """Build the routes. Roles here only hide pages of no use: the market decides what a key may do."""
    with_forms = {
        "/": page(search.show, {"hold": search.hold}),
        "/contracts/{contract_id}": page(contracts.show, contracts.ACTIONS),
        "/statement": page(money.show, {"deposit": money.deposit, "payout": money.payout}),
        "/offer": page(offers.show, offers.ACTIONS),
        "/offers/new": page(offer_terms.show_blank, {"publish": offer_terms.publish}, _SELLERS),
        "/offers/change": page(offer_terms.show_stored, {"change": offer_terms.change}, _SELLERS),
        UPLOAD_PATH: page(upload.show, {"upload": upload.upload}, _SELLERS),
        "/accounts": page(operator.show_accounts, operator.ACTIONS, _OPERATOR),
        "/webhooks": page(webhooks.show, webhooks.ACTIONS),
        "/sign-in": sign_in.sign_in,
    }
    read_only = {
        "/contracts": page(contracts.show_list),
        "/statement.csv": page(money.download),
        "/statement/month": page(reports.show_statement),
        "/statement/month.csv": page(reports.download_statement),
        "/reports": page(reports.show_use),
        "/reports/use.csv": page(reports.download_use),
        "/reports/revenue": page(reports.show_revenue),
        "/reports/revenue.csv": page(reports.download_revenue),
        "/offers": page(offers.show_list),
        "/offers.csv": page(offers.download),
        "/health": health.endpoint,
        "/feeds/network": page(feeds.network),
        "/feeds/nodes": page(feeds.nodes),
        "/feeds/ports": page(feeds.ports),
        "/feeds/contracts": page(feeds.contract_changes),
        "/healthz": _alive,
    }
    routes = [
        *(Route(path, endpoint, methods=["GET", "POST"]) for path, endpoint in with_forms.items()),
        *(Route(path, endpoint) for path, endpoint in read_only.items()),
        Route("/sign-out", sign_in.sign_out, methods=["POST"]),
        Mount("/static", StaticFiles(packages=[("pathmarket.apps.console", "static")])),
    ]
    app = Starlette(
        routes=routes, exception_handlers=dict.fromkeys((HTTPException, ClientDisconnect, 500), _failed)
    )
    app.router.redirect_slashes = False
    app.state.market = market
    return Guards(app)


async def _alive(_: Request) -> Response:
    return PlainTextResponse("ok")


async def _failed(_: Request, error: Exception) -> Response:
    if not isinstance(error, HTTPException):
        return render("failure.html", 500, message="The console failed. Its log says why.")
    message = "There is no such page." if error.status_code == HTTPStatus.NOT_FOUND else error.detail
    return render("failure.html", error.status_code, message=message)
