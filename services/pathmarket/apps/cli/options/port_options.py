"""The flags of pools and ports, and how a command finds the one that is named."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import name_option
from pathmarket.client import Client
from pathmarket.formats.quantities import parse_full_name
from pathmarket.model.accounts import has_role
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import KIND_NAMES, PORT_TERMS, Kind, describe_offer, error_metadata


@dataclass(frozen=True)
class _CapacityTerms(FlagGroup):
    bandwidth_kbps: Annotated[
        int | None, flags.bandwidth_option("--bandwidth", "Each way, such as 100G.")
    ] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "When it becomes valid.")] = None
    end_time: Annotated[Timestamp | None, flags.time_option("--end", "When it stops being valid.")] = None


@dataclass(frozen=True)
class PoolTerms(_CapacityTerms):
    risk_groups: Annotated[
        list[str] | None, name_option("--risk-group", "Something that it fails with. Repeat for more.")
    ] = None


@dataclass(frozen=True)
class PortTerms(_CapacityTerms):
    source: Annotated[str | None, name_option("--node", "Where it is.", "NODE")] = None
    vlans: Annotated[str | None, name_option("--vlans", "Those it permits, such as 100-199,300.", "SET")] = (
        None
    )
    untagged: Annotated[
        bool | None,
        typer.Option("--untagged", help="In place of --vlans: one circuit at a time, with no tag."),
    ] = None
    no_swap: Annotated[
        bool | None, typer.Option("--no-swap/--swap", help="Whether a VLAN must stay the same through it.")
    ] = None
    peer: Annotated[
        v1.PortRef | None,
        flags.peer_option("--peer", "Another provider's port that it is wired to, or its URN."),
    ] = None
    customers: Annotated[
        list[str] | None, name_option("--customer", "Only these may end a circuit on it. Repeat for more.")
    ] = None
    delay_us: Annotated[int | None, flags.delay_option("--delay", "What it adds to a circuit.")] = None
    source_location: Annotated[v1.Location | None, flags.location_option("--location", "In degrees.")] = None

    def given(self) -> dict[str, Any]:
        """By their paths in an `Offer`."""
        terms = super().given()
        if terms.pop("untagged", False):
            if "vlans" in terms:
                raise invalid("untagged", "cannot go with --vlans. Give one of the two.")
            terms["vlans"] = "untagged"
        return {f"port.{name}" if f"port.{name}" in PORT_TERMS else name: one for name, one in terms.items()}


@dataclass(frozen=True)
class PoolFilters(FlagGroup):
    provider: Annotated[str | None, name_option("--provider", "Of this provider.")] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "Valid at this time.")] = None
    end_time: Annotated[
        Timestamp | None, flags.time_option("--end", "Valid from --start, or now, until this time.")
    ] = None
    min_free_kbps: Annotated[
        int | None, flags.bandwidth_option("--min-free", "With this much unreserved through that time.")
    ] = None
    show_withdrawn: Annotated[
        bool | None, typer.Option("--show-withdrawn", help="Include withdrawn ones.")
    ] = None


@dataclass(frozen=True)
class PortFilters(PoolFilters):
    node: Annotated[str | None, name_option("--node", "At this node.", "NODE")] = None


def new_name(client: Client, text: str, provider: str, kind: Kind) -> v1.OfferRef:
    """The pool or port to add. A provider's slashes are part of the id, unless its own name comes first."""
    if not provider and (split := _split(text, kind)):
        caller = client.get_account()
        if not has_role(caller, v1.ROLE_PROVIDER) or fold(split.provider) == fold(caller.name):
            return split
    return v1.OfferRef(provider=provider, offer_id=text, kind=kind)


def find_name(client: Client, text: str, provider: str, kind: Kind) -> v1.OfferRef:
    """The pool or port that is meant by PROVIDER/ID or by ID. A provider's own id, such as et-0/0/1, wins."""
    whole = v1.OfferRef(provider=provider, offer_id=text, kind=kind)
    if provider or not (split := _split(text, kind)):
        return whole
    if not has_role(client.get_account(), v1.ROLE_PROVIDER):
        return split
    for ref in whole, split:
        try:
            client.get_offer(ref.offer_id, provider=ref.provider, kind=kind)
        except MarketError as error:
            # PROVIDER/ID may be longer than an id can be.
            if error.reason not in (Reason.OFFER_NOT_FOUND, Reason.INVALID_FIELD):
                raise
        else:
            return ref
    name = split.provider, split.offer_id, kind
    message = f"You have no {KIND_NAMES[kind]} {quote(text)}, and there is no {describe_offer(*name)}."
    raise MarketError(Reason.OFFER_NOT_FOUND, message, **error_metadata(*name))


def _split(text: str, kind: Kind) -> v1.OfferRef | None:
    try:
        provider, offer_id = parse_full_name(text)
    except ValueError:
        return None
    return v1.OfferRef(provider=provider, offer_id=offer_id, kind=kind)
