"""How `offer import`, `convert` and `plan --offers` read a file: the flags, standard input, the notices."""

import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import typer

from pathmarket import v1
from pathmarket.apps.cli.failures import BAD_INPUT, fail
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import Zone, distance_option, name_option
from pathmarket.apps.cli.render.output import Progress, note
from pathmarket.formats import OfferFile, ReadOptions, join_nodes, read_offers
from pathmarket.formats.text import MAX_FILE_BYTES

STANDARD_INPUT = "-"

# Not a Path, which would turn ./- into -.
OffersFile = Annotated[
    str, typer.Argument(metavar="FILE", help="A table or a topology, topohub:NAME, or - for standard input.")
]


@dataclass(frozen=True)
class ImportOptions(FlagGroup):
    """One flag for each field of ReadOptions."""

    heading = "Reading a file of offers"

    provider: Annotated[str | None, name_option("--provider", "The provider of offers that name none.")] = (
        None
    )
    format: Annotated[
        str | None, name_option("--format", "Such as csv, json, graphml or gml.  [default: by content]")
    ] = None
    encoding: Annotated[str | None, name_option("--encoding", "The file's, such as cp1252.")] = None
    sheet: Annotated[str | None, name_option("--sheet", "The workbook's sheet to read.")] = None
    timezone: Zone = None
    date_order: Annotated[
        str | None, name_option("--date-order", "How to read 03/04/2040: dmy or mdy.", "ORDER")
    ] = None
    decimal_mark: Annotated[
        str | None, name_option("--decimal-mark", "The file's, where 1,250 could mean either.", "MARK")
    ] = None
    bandwidth_unit: Annotated[
        str | None, name_option("--bandwidth-unit", "Of bare numbers, such as Mbps.", "UNIT")
    ] = None
    delay_unit: Annotated[str | None, name_option("--delay-unit", "Of bare numbers, such as ms.", "UNIT")] = (
        None
    )
    price_unit: Annotated[
        str | None, name_option("--price-unit", "What a price buys, such as Mbps-month.", "UNIT")
    ] = None
    column: Annotated[
        list[str] | None,
        name_option(
            "--column", "What a heading or a link's attribute means, such as cost=price.", "HEADING=FIELD"
        ),
    ] = None
    ignore_column: Annotated[
        list[str] | None,
        name_option("--ignore-column", "A column or attribute to skip. Repeat for more.", "HEADING"),
    ] = None
    default_bandwidth: Annotated[
        str | None, name_option("--default-bandwidth", "For links that have none.", "RATE")
    ] = None
    default_delay: Annotated[
        str | None, name_option("--default-delay", "For links with no delay, length or coordinates.", "DELAY")
    ] = None
    default_price: Annotated[
        str | None, name_option("--default-price", "Per Gbps-hour, for links that have none.", "AMOUNT")
    ] = None
    direction: Annotated[
        str | None, name_option("--direction", "Which ways links run, where the file does not say.", "WAYS")
    ] = None
    length_unit: Annotated[
        str | None, name_option("--length-unit", "Of bare lengths: m, km or mi.", "UNIT")
    ] = None
    coordinates: Annotated[
        str | None, name_option("--coordinates", "What positions are: degrees, km or ignore.", "KIND")
    ] = None
    ignore_attribute: Annotated[
        list[str] | None, name_option("--ignore-attribute", "The same as --ignore-column.")
    ] = None
    skip_status: Annotated[
        list[str] | None,
        name_option(
            "--skip-status", "Leave out links with this status, such as planned. Repeat for more.", "STATUS"
        ),
    ] = None
    network: Annotated[
        list[str] | None,
        name_option("--network", "Of NML: read only this one, by URN or domain. Repeat for more."),
    ] = None
    prices: Annotated[
        str | None,
        name_option("--prices", "Read rows as a card, or pro-rata.  [default: by headings]", "KIND"),
    ] = None
    route_capacity: Annotated[
        str | None, name_option("--route-capacity", "Of each rate card.  [default: its largest size]", "RATE")
    ] = None


JoinWithin = Annotated[
    float | None,
    distance_option(
        "--join-within", "Give each node the name of the nearest existing one this close, such as 25km."
    ),
]


def read_offer_file(
    file: str, flags: ImportOptions, *, for_market: bool = False, may_be_unused: str | None = None
) -> OfferFile:
    """Read a file of offers, and say on stderr what was filled in or skipped.

    `may_be_unused` is a field of `flags` that was not given for this file alone.
    """
    options = ReadOptions(**flags.given())
    content, name = (_read_stdin(), "standard input") if file == STANDARD_INPUT else (file, None)
    # An account cannot be deleted, so the market never gets a provider named after a file.
    provider = None if for_market else _provider_from_file_name(file)
    with Progress("Reading", None, "offers") as progress:
        offer_file = read_offers(
            content, options, name=name, topology_provider=provider, progress=progress.update
        )
    _note_all(offer_file, [notice for notice in offer_file.notices if notice.unused_option != may_be_unused])
    return offer_file


def join_nearby_nodes(file: OfferFile, existing: Iterable[v1.Offer], within_km: float) -> OfferFile:
    joined = join_nodes(file, existing, within_km)
    _note_all(file, [*joined.joins, *joined.loops, *joined.file.notices[len(file.notices) :]])
    return joined.file


def _note_all(file: OfferFile, notices: Iterable[object]) -> None:
    for item in notices:
        note(f"{file.name}: {item}")


def _provider_from_file_name(file: str) -> str:
    stem = re.split(r"[/:]", file)[-1].partition(".")[0]
    return stem if re.fullmatch(r"\w[\w -]{0,63}", stem) else "unknown"


def _read_stdin() -> bytes:
    if sys.stdin.isatty():
        fail("- stands for standard input, but nothing is piped in.", BAD_INPUT)
    # One byte over the limit is enough to be refused.
    return sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
