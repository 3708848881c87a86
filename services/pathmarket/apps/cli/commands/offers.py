"""`pathmarket offer`, one offer at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.cli.failures import BAD_INPUT, fail
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import AsJson, Etag, RequestId, name_option
from pathmarket.apps.cli.options.price_options import PriceTerms
from pathmarket.apps.cli.render.offers import (
    OFFER_COLUMNS,
    note_unreachable_rows,
    offer_columns,
    print_calendars,
    print_offer,
    print_outages,
)
from pathmarket.apps.cli.render.output import note, print_json, print_list, print_one
from pathmarket.apps.display.imports import offer_warnings
from pathmarket.client import Client
from pathmarket.model.errors import MarketError, invalid, quote

OfferId = Annotated[str, typer.Argument(metavar="ID", help="The id that the provider chose.")]
Provider = Annotated[str, name_option("--provider", "The offer's provider.  [default: you, if you are one]")]

# What `--clear` can remove, and the field that holds it.
_CLEARABLE = {
    "start": "start_time",
    "end": "end_time",
    "risk-groups": "risk_groups",
    "source-location": "source_location",
    "destination-location": "destination_location",
    "pools": "pools",
    "buyers": "buyers",
    "rate-card": "rate_card",
}


@dataclass(frozen=True)
class OfferTerms(FlagGroup):
    bandwidth_kbps: Annotated[int | None, flags.bandwidth_option("--bandwidth", "Such as 100G.")] = None
    delay_us: Annotated[int | None, flags.delay_option("--delay", "One way, such as 12ms.")] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "When it becomes valid.")] = None
    end_time: Annotated[Timestamp | None, flags.time_option("--end", "When it stops being valid.")] = None
    bidirectional: Annotated[
        bool | None, typer.Option("--bidirectional/--one-way", help="Whether it runs in both directions.")
    ] = None
    risk_groups: Annotated[
        list[str] | None, name_option("--risk-group", "Something that it fails with. Repeat for more.")
    ] = None
    source_location: Annotated[
        v1.Location | None, flags.location_option("--source-location", "In degrees.")
    ] = None
    destination_location: Annotated[
        v1.Location | None, flags.location_option("--destination-location", "In degrees.")
    ] = None
    pools: Annotated[
        list[str] | None, name_option("--pool", "A pool of yours that it draws on. Repeat for more.", "ID")
    ] = None
    reverse_pools: Annotated[
        list[str] | None, name_option("--reverse-pool", "The same, against the pool's direction.", "ID")
    ] = None
    buyers: Annotated[
        list[str] | None, name_option("--buyer", "Only this account may see and buy it. Repeat for more.")
    ] = None

    def given(self) -> dict[str, Any]:
        terms = super().given()
        uses = [v1.PoolUse(pool_id=one) for one in terms.pop("pools", ())]
        uses += [v1.PoolUse(pool_id=one, reverse=True) for one in terms.pop("reverse_pools", ())]
        return terms | ({"pools": uses} if uses else {})


@dataclass(frozen=True)
class OfferEnds(FlagGroup):
    source: Annotated[str | None, name_option("--source", "The node that it leaves.", "NODE")] = None
    destination: Annotated[str | None, name_option("--destination", "The node that it reaches.", "NODE")] = (
        None
    )


@dataclass(frozen=True)
class OfferFilters(FlagGroup):
    provider: Annotated[str | None, name_option("--provider", "Sold by this provider.")] = None
    source: Annotated[str | None, name_option("--source", "Usable out of this node.", "NODE")] = None
    destination: Annotated[str | None, name_option("--destination", "Usable into this node.", "NODE")] = None
    node: Annotated[str | None, name_option("--node", "With this node at either end.", "NODE")] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "Valid at this time.")] = None
    end_time: Annotated[
        Timestamp | None, flags.time_option("--end", "Valid from --start, or now, until this time.")
    ] = None
    min_free_kbps: Annotated[
        int | None, flags.bandwidth_option("--min-free", "With this much unreserved through that time.")
    ] = None
    max_delay_us: Annotated[int | None, flags.delay_option("--max-delay", "With at most this delay.")] = None
    max_price_micros_per_gbps_hour: Annotated[
        int | None,
        flags.price_option("--max-price", "At most this much per Gbps-hour, on a card's dearest row."),
    ] = None
    pool_id: Annotated[str | None, name_option("--pool", "Drawing on a pool with this id.", "ID")] = None
    private_only: Annotated[bool | None, typer.Option("--private", help="Only for named buyers.")] = None
    show_withdrawn: Annotated[
        bool | None, typer.Option("--show-withdrawn", help="Include withdrawn offers.")
    ] = None


def list_(filters: OfferFilters, as_json: AsJson = False) -> None:
    """List the offers that match every filter.

    \b
    Example:
      pathmarket offer list --node Chicago --min-free 10G --max-price 2.50
    """
    with Client() as client:
        listed = client.list_offers(v1.ListOffersRequest(**filters.given()))
        # JSON is printed as it comes, while a table needs every row first.
        offers = listed if as_json else list(listed)
        print_list(offers, OFFER_COLUMNS if as_json else offer_columns(offers), as_json, "No offer matches.")


def show(offer_id: OfferId, provider: Provider = "", as_json: AsJson = False) -> None:
    """Show an offer, its outages, and what is reserved on it.

    \b
    Example:
      pathmarket offer show sea-chi --provider acme
    """
    with Client() as client:
        offer = client.get_offer(offer_id, provider=provider)
        if as_json:
            print_json(offer)
        else:
            calendars = client.get_calendars(offer_id, provider=provider)
            print_offer(offer)
            print_outages(offer)
            print_calendars(offer, calendars)


def publish(
    id: OfferId,
    source: Annotated[str, typer.Argument(metavar="SOURCE")],
    destination: Annotated[str, typer.Argument(metavar="DESTINATION")],
    terms: OfferTerms,
    prices: PriceTerms,
    leave_pools: Annotated[
        bool, typer.Option("--no-pool", help="Take a withdrawn offer with this id off its pools.")
    ] = False,
    make_public: Annotated[
        bool, typer.Option("--public", help="Drop the buyers of a withdrawn offer with this id.")
    ] = False,
    provider: Provider = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Put one link on sale. It needs --bandwidth, --delay, and --price or --rate.

    \b
    Examples:
      pathmarket offer publish sea-chi Seattle Chicago --bandwidth 100G --delay 21ms --price 0.40
      pathmarket offer publish sea-nyc Seattle Newark --bandwidth 100G --delay 30ms --price 0.55 --pool north
      pathmarket offer publish deal Seattle Chicago --bandwidth 10G --delay 21ms --price 0.25 --buyer alice
      pathmarket offer publish wave Seattle Chicago --bandwidth 100G --delay 21ms --rate size=1G,price=400
    """
    terms.require("bandwidth_kbps", "delay_us")
    prices.require_price()
    fields = terms.given() | prices.for_new()
    offer = v1.Offer(id=id, provider=provider, source=source, destination=destination, **fields)
    if leave_pools and offer.pools:
        raise invalid("leave_pools", "cannot go with --pool or --reverse-pool.")
    if make_public and offer.buyers:
        raise invalid("make_public", "cannot go with --buyer.")
    with Client() as client:
        withdrawn = withdrawn_offer(client, v1.OfferRef(provider=provider, offer_id=id))
        offer = client.publish_offer(
            offer,
            leave_pools=leave_pools,
            make_public=make_public,
            remove_rate_card=True,
            request_id=request_id,
        )
    print_one(offer, print_offer, as_json)
    for warning in offer_warnings(offer, withdrawn, offer.update_time.seconds):
        note(warning)
    note_unreachable_rows(offer)


@dataclass(frozen=True)
class ResaleTerms(FlagGroup):
    offer_id: Annotated[str | None, name_option("--id", "The new offer's id.", "ID")] = None
    bandwidth_kbps: Annotated[
        int | None, flags.bandwidth_option("--bandwidth", "Sell no more than this.  [default: all]")
    ] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "Sell no time before this.")] = None
    end_time: Annotated[Timestamp | None, flags.time_option("--end", "Sell no time after this.")] = None


def resell(
    contract_id: Annotated[str, typer.Argument(metavar="CONTRACT", help="A contract that you have bought.")],
    terms: ResaleTerms,
    prices: PriceTerms,
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """For resellers: put a contract on sale between its ends. It needs --id, and --price or --rate.

    \b
    Example:
      pathmarket offer resell CONTRACT --id sea-nyc --price 0.90
    """
    terms.require("offer_id")
    prices.require_price()
    fields = terms.given() | prices.for_new()
    request = v1.ResellContractRequest(contract_id=contract_id, request_id=request_id, **fields)
    with Client() as client:
        offer = client.resell_contract(request)
    print_one(offer, print_offer, as_json)
    note_unreachable_rows(offer)


def withdrawn_offer(client: Client, ref: v1.OfferRef) -> v1.Offer | None:
    """The withdrawn offer that publishing under this name would overwrite."""
    try:
        stored = client.get_offer(ref.offer_id, provider=ref.provider, kind=ref.kind)
    except MarketError as error:
        if not error.reason:
            raise
        # Either the id is new, or publishing meets the same refusal and words it better.
        return None
    return stored if stored.state == v1.OFFER_STATE_WITHDRAWN else None


def update(
    id: OfferId,
    terms: OfferTerms,
    ends: OfferEnds,
    prices: PriceTerms,
    clear: Annotated[
        list[str] | None, name_option("--clear", f"Remove one of: {', '.join(_CLEARABLE)}.", "TERM")
    ] = None,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Change the terms that are given. A new price applies to new contracts only.

    --pool and --reverse-pool together replace the offer's pools. --buyer replaces its buyers, and
    --clear buyers makes it public. --rate replaces its whole rate card.

    \b
    Example:
      pathmarket offer update sea-chi --price 0.35 --clear end
    """
    changes = with_cleared(terms.given() | ends.given() | prices.given(), clear, _CLEARABLE, "--price")
    with Client() as client:
        changes = prices.in_update(changes, client, v1.OfferRef(provider=provider, offer_id=id))
        offer = client.update_offer(
            v1.Offer(id=id, provider=provider, etag=etag, **changes), changes, request_id=request_id
        )
    print_one(offer, print_offer, as_json)
    note_unreachable_rows(offer)


def with_cleared(
    changes: dict[str, Any], clear: list[str] | None, clearable: Mapping[str, str], example: str
) -> dict[str, Any]:
    """An update's changes, with None for each field that --clear names. There must be some."""
    for term in dict.fromkeys(clear or ()):
        if term not in clearable:
            raise invalid("clear", f"{quote(term)} is not one of {', '.join(clearable)}.")
        if clearable[term] in changes:
            raise invalid("clear", f"{term} cannot be both set and cleared.")
        changes[clearable[term]] = None
    if not changes:
        fail(f"Give a term to change, such as {example}.", BAD_INPUT)
    return changes


def withdraw(
    offer_id: OfferId,
    provider: Provider = "",
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Stop selling an offer. Contracts already sold run to their end.

    \b
    Example:
      pathmarket offer withdraw sea-chi
    """
    with Client() as client:
        print_one(
            client.withdraw_offer(offer_id, provider=provider, etag=etag, request_id=request_id),
            print_offer,
            as_json,
        )
