"""`pathmarket pool` and `pathmarket port`."""

from typing import Annotated, Any

import typer

from pathmarket import v1
from pathmarket.apps.cli.commands.offers import with_cleared, withdrawn_offer
from pathmarket.apps.cli.options.flags import AsJson, Etag, RequestId, name_option
from pathmarket.apps.cli.options.port_options import (
    PoolFilters,
    PoolTerms,
    PortFilters,
    PortTerms,
    find_name,
    new_name,
)
from pathmarket.apps.cli.options.price_options import PriceTerms
from pathmarket.apps.cli.render.offers import note_unreachable_rows, print_outages, with_card_column
from pathmarket.apps.cli.render.output import note, print_json, print_list, print_one
from pathmarket.apps.cli.render.ports import (
    POOL_COLUMNS,
    PORT_COLUMNS,
    hand_off_warning,
    print_links,
    print_pool,
    print_port,
    print_use,
)
from pathmarket.apps.display.imports import offer_warnings
from pathmarket.client import Client
from pathmarket.model.errors import invalid
from pathmarket.model.offers import POOL, PORT, Kind

NewId = Annotated[str, typer.Argument(metavar="ID", help="Your own choice.")]
Name = Annotated[str, typer.Argument(metavar="ID", help="One of your own, or PROVIDER/ID.")]
Provider = Annotated[str, name_option("--provider", "Whose it is.  [default: yours, if you are a provider]")]

# What `--clear` can remove, and the path of the field that holds it.
_POOL_CLEARABLE = {"start": "start_time", "end": "end_time", "risk-groups": "risk_groups"}
_PORT_CLEARABLE = {
    "start": "start_time",
    "end": "end_time",
    "peer": "port.peer",
    "customers": "port.customers",
    "location": "source_location",
    "rate-card": "rate_card",
}


def add_pool(
    id: NewId, terms: PoolTerms, provider: Provider = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Add capacity that several offers share, such as one pipe. It needs --bandwidth.

    Offers draw on it with the --pool of `offer publish` and `offer update`.

    \b
    Example:
      pathmarket pool add north --bandwidth 100G
    """
    terms.require("bandwidth_kbps")
    _add(POOL, id, provider, terms.given(), request_id, as_json)


def add_port(
    id: NewId,
    terms: PortTerms,
    prices: PriceTerms,
    provider: Provider = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Add a port, where a customer or another provider plugs in. It needs --node, --bandwidth and --vlans.

    \b
    Examples:
      pathmarket port add sea-1 --node Seattle --bandwidth 100G --vlans 100-199,300
      pathmarket port add chi-1 --node Chicago --bandwidth 400G --vlans 2-4094 --no-swap --peer bolt/chi-7
    """
    terms.require("source", "bandwidth_kbps")
    if "port.vlans" not in (given := terms.given()):
        raise invalid("vlans", "is required, or else --untagged.")
    _add(PORT, id, provider, given | prices.for_new(), request_id, as_json)


def list_pools(filters: PoolFilters, as_json: AsJson = False) -> None:
    """List the pools that match every filter.

    \b
    Example:
      pathmarket pool list --provider acme --min-free 10G
    """
    with Client() as client:
        pools = client.list_pools(v1.ListOffersRequest(**filters.given()))
        print_list(pools, POOL_COLUMNS, as_json, "No pool matches.")


def list_ports(filters: PortFilters, as_json: AsJson = False) -> None:
    """List the ports that match every filter. Circuits cross only a hand-off that is agreed.

    \b
    Example:
      pathmarket port list --node Chicago
    """
    with Client() as client:
        listed = client.list_ports(v1.ListOffersRequest(**filters.given()))
        # JSON is printed as it comes, while a table needs every row first.
        ports = listed if as_json else list(listed)
        print_list(
            ports,
            PORT_COLUMNS if as_json else with_card_column(PORT_COLUMNS, ports),
            as_json,
            "No port matches.",
        )


def show_pool(offer_id: Name, provider: Provider = "", as_json: AsJson = False) -> None:
    """Show a pool, its outages, the offers that draw on it, and what is reserved on it.

    \b
    Example:
      pathmarket pool show acme/north
    """
    _show(POOL, offer_id, provider, as_json)


def show_port(offer_id: Name, provider: Provider = "", as_json: AsJson = False) -> None:
    """Show a port, its outages, what is reserved on it, and its VLANs in use.

    \b
    Example:
      pathmarket port show acme/sea-1
    """
    _show(PORT, offer_id, provider, as_json)


def update_pool(
    id: Name,
    terms: PoolTerms,
    clear: Annotated[
        list[str] | None, name_option("--clear", f"Remove one of: {', '.join(_POOL_CLEARABLE)}.", "TERM")
    ] = None,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Change the terms that are given, unless that would break a contract.

    \b
    Example:
      pathmarket pool update north --bandwidth 400G
    """
    changes = with_cleared(terms.given(), clear, _POOL_CLEARABLE, "--bandwidth")
    _update(POOL, id, provider, changes, PriceTerms(), etag, request_id, as_json)


def update_port(
    id: Name,
    terms: PortTerms,
    prices: PriceTerms,
    clear: Annotated[
        list[str] | None, name_option("--clear", f"Remove one of: {', '.join(_PORT_CLEARABLE)}.", "TERM")
    ] = None,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Change the terms that are given, unless that would break a contract. A list replaces the old one.

    \b
    Example:
      pathmarket port update sea-1 --vlans 100-299 --clear customers
    """
    changes = with_cleared(terms.given() | prices.given(), clear, _PORT_CLEARABLE, "--vlans")
    _update(PORT, id, provider, changes, prices, etag, request_id, as_json)


def withdraw_pool(
    offer_id: Name,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Stop sales on every offer that draws on a pool. Contracts already sold run to their end.

    \b
    Example:
      pathmarket pool withdraw north
    """
    _withdraw(POOL, offer_id, provider, etag, request_id, as_json)


def withdraw_port(
    offer_id: Name,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Stop selling circuits on a port. Contracts already sold run to their end.

    \b
    Example:
      pathmarket port withdraw sea-1
    """
    _withdraw(PORT, offer_id, provider, etag, request_id, as_json)


def _add(kind: Kind, text: str, provider: str, terms: dict[str, Any], request_id: str, as_json: bool) -> None:
    with Client() as client:
        ref = new_name(client, text, provider, kind)
        withdrawn = withdrawn_offer(client, ref)
        offer = client.publish_offer(_offer(ref, terms), remove_rate_card=kind == PORT, request_id=request_id)
        _print_written(client, offer, as_json)
    for warning in offer_warnings(offer, withdrawn, offer.update_time.seconds):
        note(warning)


def _show(kind: Kind, text: str, provider: str, as_json: bool) -> None:
    with Client() as client:
        ref = find_name(client, text, provider, kind)
        request = v1.GetOfferRequest(
            provider=ref.provider, offer_id=ref.offer_id, kind=kind, include_calendars=not as_json
        )
        found = client.call(request, v1.GetOfferResponse)
        if as_json:
            print_json(found.offer)
            return
        _print(found.offer)
        print_outages(found.offer)
        if kind == POOL:
            print_links(found.offer, _links_on(client, found.offer, show_withdrawn=True))
        print_use(found)
    if warning := hand_off_warning(found.offer):
        note(warning)


def _update(
    kind: Kind,
    text: str,
    provider: str,
    changes: dict[str, Any],
    prices: PriceTerms,
    etag: str,
    request_id: str,
    as_json: bool,
) -> None:
    with Client() as client:
        ref = find_name(client, text, provider, kind)
        changes = prices.in_update(changes, client, ref)
        offer = _offer(ref, changes | {"etag": etag})
        _print_written(client, client.update_offer(offer, changes, request_id=request_id), as_json)


def _withdraw(kind: Kind, text: str, provider: str, etag: str, request_id: str, as_json: bool) -> None:
    with Client() as client:
        ref = find_name(client, text, provider, kind)
        offer = client.withdraw_offer(
            ref.offer_id, provider=ref.provider, kind=kind, etag=etag, request_id=request_id
        )
        print_one(offer, _print, as_json)
        if kind == POOL and (count := len(_links_on(client, offer, show_withdrawn=False))):
            note(f"Offers that cannot be sold until they leave it, or it is added again: {count:,}.")


def _offer(ref: v1.OfferRef, terms: dict[str, Any]) -> v1.Offer:
    """`terms` has values by their paths."""
    own = {path: value for path, value in terms.items() if "." not in path}
    port = {path.removeprefix("port."): value for path, value in terms.items() if "." in path}
    return v1.Offer(
        provider=ref.provider, id=ref.offer_id, kind=ref.kind, port=v1.Port(**port) if port else None, **own
    )


def _links_on(client: Client, pool: v1.Offer, *, show_withdrawn: bool) -> list[v1.Offer]:
    request = v1.ListOffersRequest(provider=pool.provider, pool_id=pool.id, show_withdrawn=show_withdrawn)
    return list(client.list_offers(request))


def _print_written(client: Client, offer: v1.Offer, as_json: bool) -> None:
    print_one(offer, _print, as_json)
    note_unreachable_rows(offer)
    # Only a read says whether the peer agrees.
    if offer.port.HasField("peer") and (
        warning := hand_off_warning(client.get_port(offer.id, provider=offer.provider))
    ):
        note(warning)


def _print(offer: v1.Offer) -> None:
    (print_pool if offer.kind == POOL else print_port)(offer)
