"""Responses: templates with the filters that write values in them, always escaped, and CSV downloads."""

import asyncio
import hashlib
import io
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from datetime import UTC, tzinfo
from decimal import Decimal
from typing import Any, TextIO, TypeVar
from urllib.parse import urlencode

from google.protobuf.timestamp_pb2 import Timestamp
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context
from markupsafe import Markup
from starlette.responses import HTMLResponse, Response

from pathmarket import v1
from pathmarket.apps.console.figures.routes import in_order, node_runs
from pathmarket.apps.console.local_time import as_iso, readings, show_moment, show_period, with_local_times
from pathmarket.apps.display import billing, contracts, rate_cards, words
from pathmarket.model import paths
from pathmarket.model.contracts import FAILED_ID
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.fields import fold
from pathmarket.model.offers import KIND_NAMES, Named
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import HasPeriod, period
from pathmarket.model.units import MICROS, show_bandwidth, show_delay, show_money

_LARGE = ((10**9 * MICROS, "G"), (10**6 * MICROS, "M"), (10**3 * MICROS, "k"))


def link(path: str, **query: object) -> str:
    """A URL. Users' names go in its query, where a slash or a dot has no special meaning."""
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def offer_url(offer: v1.Offer | Named, path: str = "/offer", **query: object) -> str:
    """The page of a link, a pool or a port."""
    offer_id = offer.id if isinstance(offer, v1.Offer) else offer.offer_id
    kind = offer.kind and KIND_NAMES[offer.kind]
    return link(path, kind=kind, provider=offer.provider, id=offer_id, **query)


def _vlan(vlan: int) -> str:
    return f"VLAN {vlan}" if vlan else "untagged"


def amount(micros: int) -> str:
    """An exact amount of money, with commas between the thousands."""
    whole, _, fraction = show_money(abs(micros)).partition(".")
    return f"{'-' if micros < 0 else ''}{int(whole):,}.{fraction}"


def _money(micros: int) -> Markup:
    """Digits past the second decimal are set small, and never rounded away."""
    text = amount(micros)
    end = text.index(".") + 3
    return Markup("{}<small>{}</small>").format(text[:end], text[end:]) if text[end:] else Markup.escape(text)


def _rate(row: v1.RateRow) -> str:
    return amount(row.price_micros) + show_price(row).removeprefix(show_money(row.price_micros))


def _brief(micros: int, exact: bool = False) -> str:
    """An amount for a chart: three significant digits, or with `exact` all of them, as for a tick."""
    if exact:
        return amount(micros).rstrip("0").removesuffix(".")
    size, suffix = next((unit for unit in _LARGE if micros >= unit[0] * 0.9995), (MICROS, ""))
    return f"{Decimal(f'{micros / size:#.3g}'):f}{suffix}"


def _zone(context: Context) -> tzinfo:
    zone: tzinfo = context["zone"]
    return zone


@pass_context
def _moment(context: Context, time: Timestamp | int) -> str:
    return show_moment(time if isinstance(time, int) else time.seconds, _zone(context))


@pass_context
def _period(context: Context, span: HasPeriod | tuple[int, int]) -> str:
    if isinstance(span, v1.Contract | v1.ContractChange) and span.no_end:
        return f"From {show_moment(span.start_time.seconds, _zone(context))}, with no end"
    return show_period(*(span if isinstance(span, tuple) else period(span)), _zone(context))


@pass_context
def _local_times(context: Context, message: str) -> str:
    return with_local_times(message, _zone(context))


@pass_context
def _readings(context: Context, picked: str) -> dict[str, str]:
    return readings(picked, _zone(context))


def _hops(legs: list[v1.Leg]) -> list[list[str]]:
    """A path's nodes for the map's script, which knows a node by its folded name."""
    return [[fold(node) for node in nodes] for nodes in node_runs(legs)]


_templates = Environment(
    loader=PackageLoader("pathmarket.apps.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    "amount": amount,
    "bandwidth": show_bandwidth,
    "brief": _brief,
    "coverage": show_coverage,
    "delay": show_delay,
    "digest": lambda text: hashlib.sha256(text.encode()).hexdigest()[:16],
    "hops": _hops,
    "iso": as_iso,
    "local_times": _local_times,
    "moment": _moment,
    "money": _money,
    "number": "{:,}".format,
    "percent": "{:.3%}".format,
    "period": _period,
    "providers": words.providers,
    "rate": _rate,
    "readings": _readings,
    "span": contracts.show_length,
    "node_runs": node_runs,
    "in_order": in_order,
    "main_path": paths.main_path,
    "backup_path": paths.backup_path,
    "serving_path": paths.serving_path,
    "url": offer_url,
    "vlan": _vlan,
}
_templates.globals |= {
    "FAILED_ID": FAILED_ID,
    "link": link,
    "billing": billing,
    "contract_terms": contracts,
    "rate_cards": rate_cards,
    "v1": v1,
    "word": words.word,
}


def render(template: str, status: int = 200, **values: Any) -> HTMLResponse:
    defaults = {"ctx": None, "problem": None, "flash": "", "zone": UTC}
    return HTMLResponse(_templates.get_template(template).render(defaults | values), status)


MAX_DOWNLOAD_ROWS = 200_000

Item = TypeVar("Item")


async def take(listing: AsyncGenerator[Item], most: int) -> tuple[list[Item], bool]:
    """The first `most` items, and whether the listing ended with them."""
    items: list[Item] = []
    async with aclosing(listing):
        async for item in listing:
            if len(items) == most:
                return items, False
            items.append(item)
    return items, True


async def csv_download(
    listing: AsyncGenerator[Item], write: Callable[[list[Item], TextIO], None], name: str
) -> Response:
    """The listing is read whole first, so that a failure never leaves a file that looks complete."""
    items, whole = await take(listing, MAX_DOWNLOAD_ROWS)
    if not whole:
        message = f"That is more than {MAX_DOWNLOAD_ROWS:,} rows. Export them with the command line."
        raise MarketError(Reason.LIMIT_REACHED, message)
    text = io.StringIO(newline="")
    await asyncio.to_thread(write, items, text)
    return csv_response(text.getvalue(), name)


def csv_response(text: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(text, headers=headers, media_type="text/csv")
