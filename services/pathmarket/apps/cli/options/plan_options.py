"""The flags that make a PlanRequest. One line here gives `plan` and `book` a flag."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import Zone, name_option
from pathmarket.apps.display.words import offers_named
from pathmarket.model.errors import invalid, quote
from pathmarket.model.limits import DEFAULT_RESULTS, MAX_LEGS, MAX_PERIODS, MAX_RESULTS
from pathmarket.model.offers import POOL, PORT
from pathmarket.model.vlans import parse_vlans, show_vlans

NameList = list[str] | None
PortList = list[v1.PortRef] | None
Monthly = Annotated[
    bool, typer.Option("--monthly", help="Pay each month at its start. With no --duration, it has no end.")
]
PlanCustomer = Annotated[
    str, name_option("--customer", "Plan with this account's private offers and ports. Operator only.")
]


@dataclass(frozen=True)
class _BandwidthFlag(FlagGroup):
    bandwidth_kbps: Annotated[
        int | None, flags.bandwidth_option("--bandwidth", "Such as 10G. Required, unless --size is given.")
    ] = None


@dataclass(frozen=True)
class _RouteFlags(FlagGroup):
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="A node, in any case.")] = None
    destination: Annotated[str | None, typer.Argument(metavar="DESTINATION", help="Another node.")] = None
    duration: Annotated[Duration | None, flags.duration_option("--duration", "For how long, such as 2h.")] = (
        None
    )
    earliest_start_time: Annotated[
        Timestamp | None,
        flags.time_option("--start", "The earliest start: now, +2h, tomorrow 09:00 or ISO.  [default: now]"),
    ] = None
    latest_start_time: Annotated[
        Timestamp | None, flags.time_option("--latest-start", "The latest start.  [default: the earliest]")
    ] = None
    max_delay_us: Annotated[int | None, flags.delay_option("--max-delay", "One way, such as 30ms.")] = None
    max_price_micros: Annotated[
        int | None,
        flags.money_option("--max-price", "For the whole itinerary, or with no end its first month."),
    ] = None
    bidirectional: Annotated[
        bool | None, typer.Option("--bidirectional", help="Claim, and pay for, both directions.")
    ] = None
    longest_term: Annotated[
        Duration | None,
        flags.term_option("--longest-term", "Accept no longer minimum term, such as 12mo or 0."),
    ] = None


@dataclass(frozen=True)
class _CircuitFlags(FlagGroup):
    heading = "A circuit, in place of SOURCE and DESTINATION"

    source_port: Annotated[v1.PortRef | None, flags.port_option("--from-port", "Where it begins.")] = None
    destination_port: Annotated[v1.PortRef | None, flags.port_option("--to-port", "Where it ends.")] = None
    source_vlans: Annotated[
        str | None, name_option("--from-vlan", "One, or a set such as 100-199,300.  [default: any]", "SET")
    ] = None
    destination_vlans: Annotated[
        str | None, name_option("--to-vlan", "The same at --to-port.  [default: any]", "SET")
    ] = None


@dataclass(frozen=True)
class _ResultFlags(FlagGroup):
    max_results: Annotated[
        int | None,
        typer.Option(
            "--max-results",
            "-k",
            min=1,
            max=MAX_RESULTS,
            metavar="N",
            help=f"How many itineraries to find; {DEFAULT_RESULTS} by default.",
        ),
    ] = None
    mode: Annotated[
        int | None,
        flags.enum_option(
            v1.Mode,
            "--mode",
            "The price/delay frontier (default), the cheapest paths, or the earliest start.",
        ),
    ] = None


@dataclass(frozen=True)
class _SteeringFlags(FlagGroup):
    heading = "Steering and protection (repeat a flag for more names)"

    via_nodes: Annotated[NameList, name_option("--via", "Pass through it, in the order given.", "NODE")] = (
        None
    )
    exclude_nodes: Annotated[NameList, name_option("--exclude-node", "Stay away from it.", "NODE")] = None
    exclude_offers: Annotated[NameList, name_option("--exclude-offer", "Do not use it.", "PROVIDER/ID")] = (
        None
    )
    exclude_pools: Annotated[PortList, flags.port_option("--exclude-pool", "Use no offer on it.")] = None
    exclude_ports: Annotated[PortList, flags.port_option("--exclude-port", "Take no circuit through it.")] = (
        None
    )
    exclude_risk_groups: Annotated[NameList, name_option("--exclude-risk-group", "Use no offer in it.")] = (
        None
    )
    exclude_providers: Annotated[NameList, name_option("--exclude-provider", "Use none of its offers.")] = (
        None
    )
    only_providers: Annotated[NameList, name_option("--only-provider", "Use no others' offers.")] = None
    require_providers: Annotated[
        NameList, name_option("--require-provider", "Use at least one of its offers.")
    ] = None
    max_legs: Annotated[
        int | None, typer.Option("--max-legs", min=1, max=MAX_LEGS, metavar="N", help="Of each path.")
    ] = None
    protection: Annotated[
        int | None,
        flags.enum_option(v1.Protection, "--protect", "Add a backup path that shares none of these."),
    ] = None


@dataclass(frozen=True)
class _TransferFlags(FlagGroup):
    heading = "A transfer, in place of --bandwidth and --duration"

    transfer: Annotated[int | None, flags.size_option("--size", "Such as 200TB, 1.5TiB or 8Tbit.")] = None
    deadline_time: Annotated[
        Timestamp | None, flags.time_option("--by", "The latest finish, such as friday 17:00.")
    ] = None
    min_kbps: Annotated[int | None, flags.bandwidth_option("--min-rate", "The least rate.")] = None
    max_kbps: Annotated[int | None, flags.bandwidth_option("--max-rate", "The greatest rate.")] = None


@dataclass(frozen=True)
class _RepeatFlags(FlagGroup):
    heading = "Repeating, by the clocks of --timezone"

    repeat: Annotated[
        int | None,
        typer.Option(
            "--repeat", min=1, max=MAX_PERIODS, metavar="N", help="This many periods, from --start."
        ),
    ] = None
    interval_days: Annotated[
        int | None, flags.days_option("--every", "From one to the next, such as 7d.  [default: 1d]")
    ] = None
    timezone: Zone = None


@dataclass(frozen=True)
class AvailabilityOptions(_SteeringFlags, _CircuitFlags, _RouteFlags):
    """The flags of a PlanRequest with no bandwidth, as `availability` takes them."""

    def request(self) -> v1.PlanRequest:
        fields = _with_ends(self.given())
        self.require("duration")
        return _request(fields)


@dataclass(frozen=True)
class PlanOptions(
    _RepeatFlags, _TransferFlags, _SteeringFlags, _CircuitFlags, _ResultFlags, _RouteFlags, _BandwidthFlag
):
    """The flags of a whole PlanRequest, as `plan` and `book` take them."""

    def request(self, *, monthly: bool = False) -> v1.PlanRequest:
        """`monthly` with no duration asks for no end."""
        fields = _with_ends(self.given())
        zone = fields.pop("timezone", "")
        transfer = {
            name: fields.pop(name) for name in ("deadline_time", "min_kbps", "max_kbps") if name in fields
        }
        if self.transfer is None:
            for name in transfer:
                raise invalid(name, "needs --size.")
            self.require("bandwidth_kbps")
            if monthly and self.duration is None and self.repeat is None:
                fields["no_end"] = True
            else:
                self.require("duration")
        else:
            self._check_transfer()
            fields["transfer"] = v1.DataTransfer(size_bytes=self.transfer, **transfer)
        if self.repeat is not None:
            # The market refuses a repeat that starts in the past, and "now" may have passed on arrival.
            if self.earliest_start_time is None or self.earliest_start_time.seconds == flags.now_s():
                raise invalid("repeat", 'needs a --start ahead, such as "tomorrow 01:00".')
            days = fields.pop("interval_days", 0)
            fields["repeat"] = v1.Repeat(time_zone=zone, count=self.repeat, interval_days=days)
        elif self.interval_days is not None:
            raise invalid("interval_days", "needs --repeat.")
        return _request(fields)

    def _check_transfer(self) -> None:
        for name in ("bandwidth_kbps", "duration"):
            if getattr(self, name) is not None:
                raise invalid(
                    name, "must not be given with --size. To bound the rate, use --min-rate or --max-rate."
                )
        if self.repeat is not None:
            raise invalid("repeat", "must not be given with --size.")
        if self.mode not in (None, v1.MODE_PARETO):
            raise invalid("mode", "must be pareto with --size.")
        if self.deadline_time is None:
            raise invalid("transfer", "needs --by, the latest finish.")
        if self.min_kbps and self.max_kbps and self.min_kbps > self.max_kbps:
            raise invalid("min_kbps", "must not be more than --max-rate.")


def _with_ends(fields: dict[str, Any]) -> dict[str, Any]:
    """Check that the flags name two nodes or two ports, and join each port with its VLANs."""
    ports = {"source": "--from-port", "destination": "--to-port"}
    given = [flag for side, flag in ports.items() if f"{side}_port" in fields]
    if given and (nodes := [fields[side] for side in ports if side in fields]):
        problem = (
            f"must not be given with a node, here {quote(nodes[0])}. "
            "Give two nodes, or --from-port and --to-port."
        )
        raise invalid("source_port" if "source_port" in fields else "destination_port", problem)
    for side, flag in ports.items():
        if not given and f"{side}_vlans" in fields:
            raise invalid(f"{side}_vlans", f"needs {flag}. Only a circuit between two ports has VLANs.")
    for side in ports:
        if not given:
            if side not in fields:
                raise invalid(side, "is required.")
        elif (port := fields.get(f"{side}_port")) is None:
            raise invalid(f"{side}_port", f"is required with {given[0]}.")
        else:
            vlans = parse_vlans(fields.pop(f"{side}_vlans", "any"), f"{side}_vlans")
            fields[f"{side}_port"] = v1.CircuitEnd(
                provider=port.provider, port_id=port.port_id, vlans=show_vlans(vlans)
            )
    if not given and "exclude_ports" in fields:
        raise invalid("exclude_ports", "needs --from-port and --to-port. A path between nodes uses no port.")
    return fields


def _request(fields: dict[str, Any]) -> v1.PlanRequest:
    try:
        offers = [offer for text in fields.pop("exclude_offers", ()) for offer in offers_named(text)]
    except ValueError as error:
        raise invalid("exclude_offers", str(error)) from None
    for field, kind in ("exclude_pools", POOL), ("exclude_ports", PORT):
        for one in fields.pop(field, ()):
            offers.append(v1.OfferRef(provider=one.provider, offer_id=one.port_id, kind=kind))
    return v1.PlanRequest(exclude_offers=offers, **fields)
