"""The CSV that pathmarket writes, for offers and statements, and how its escaped cells are read back."""

import csv
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import TextIO

from pathmarket import v1
from pathmarket.model.offers import LINK, POOL, PORT
from pathmarket.model.times import MONTH_S, to_datetime
from pathmarket.model.units import show_term

# A spreadsheet runs a cell that starts with one of these signs, or its full-width form, as a formula. An
# apostrophe in front guards against that. Some spreadsheets also start a new cell after each ";".
_FORMULA = r"""(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_TO_GUARD = re.compile(rf"(^|;){_FORMULA}")
_GUARDED = re.compile(rf"(^|;)'{_FORMULA}")

_LIST_ITEM = re.compile(r"(?:\\[\\;|]|[^;|])+")
_POOL_WAY = re.compile(r"(?is)(.*\S)\s*\((forward|reverse)\)\s*")
# What people write in place of an empty list of names.
NO_NAME = frozenset({"-", "\u2013", "\u2014", "n/a", "none", "any", "all"})
# VLANs that a spreadsheet would take for a number or a date.
_FRAGILE_VLANS = re.compile(r"[0-9]+(,[0-9]+)+|[0-9]{1,2}-[0-9]+")


def read_text(cell: str) -> str:
    return _GUARDED.sub(r"\1", cell) if "'" in cell else cell


def write_text(text: str) -> str:
    return _TO_GUARD.sub(r"\1'", text)


def read_list(cell: str) -> tuple[str, ...]:
    items = (re.sub(r"\\([\\;|])", r"\1", item) for item in _LIST_ITEM.findall(read_text(cell)))
    return tuple(item for item in items if item.strip())


def write_list(items: Iterable[str]) -> str:
    return ";".join(re.sub(r"[\\;|]", r"\\\g<0>", item) for item in items)


def read_names(cell: str) -> tuple[str, ...]:
    """A list in which commas separate the items too, unless it has a semicolon."""
    return read_list(cell if ";" in cell else cell.replace(",", ";"))


def write_names(names: Iterable[str]) -> str:
    text = write_list(names)
    misread = ";" not in text and ("," in text or text.casefold() in NO_NAME)
    return f"{text};" if misread else text


def read_pools(cell: str) -> tuple[v1.PoolUse, ...]:
    """Reads "east;west (reverse)"."""
    ways = ((item, _POOL_WAY.fullmatch(item[:1_000])) for item in read_names(cell))
    return tuple(
        v1.PoolUse(pool_id=way[1], reverse=way[2].lower() == "reverse") if way else v1.PoolUse(pool_id=item)
        for item, way in ways
    )


def write_pools(uses: Iterable[v1.PoolUse]) -> str:
    def written(use: v1.PoolUse) -> str:
        if use.reverse:
            return f"{use.pool_id} (reverse)"
        return f"{use.pool_id} (forward)" if _POOL_WAY.fullmatch(use.pool_id) else use.pool_id

    return write_names(map(written, uses))


def write_money(micros: int) -> Decimal:
    """The amount in currency units, with exactly six decimals."""
    return Decimal(f"{micros}e-6")


def write_time(seconds: int) -> str:
    return to_datetime(seconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_degrees(degrees: float) -> Decimal:
    return Decimal(repr(degrees))


CsvCell = str | int | Decimal


def write_csv(file: TextIO, headings: Iterable[str], rows: Iterable[Iterable[CsvCell]]) -> None:
    """Escapes every string, so that none can become a formula. A negative number stays a number."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(write_text, headings))
    writer.writerows(map(_write_cell, row) for row in rows)


def _write_cell(cell: CsvCell) -> str | int:
    if isinstance(cell, str):
        return cell and write_text(cell)
    return cell if isinstance(cell, int) else f"{cell:f}"


_OFFER_HEADINGS = (
    "id",
    "provider",
    "source",
    "destination",
    "bandwidth_kbps",
    "delay_us",
    "price_per_gbps_hour",
    "start",
    "end",
    "bidirectional",
)
_COORDINATE_HEADINGS = tuple(
    f"{end}_{axis}" for end in ("source", "destination") for axis in ("latitude", "longitude")
)
_PORT_HEADINGS = ("vlans", "swap", "peer_provider", "peer_port", "customers")
_CARD_HEADINGS = (
    *("size_kbps", "min_term", "max_term", "row_price", "price_period", "price_covers"),
    *("setup_fee", "cancellation_charge", "notice"),
)
_KIND_CELLS = {LINK: "link", POOL: "pool", PORT: "port"}


def write_offers(offers: Iterable[v1.Offer], file: TextIO) -> None:
    """CSV that `read_offers` reads back unchanged. An optional column appears if some offer fills it."""
    offers = list(offers)
    with_groups = any(offer.risk_groups for offer in offers)
    with_places = any(
        offer.HasField("source_location") or offer.HasField("destination_location") for offer in offers
    )
    kinds = {offer.kind for offer in offers}
    with_kinds, with_ports = bool(kinds - {LINK}), PORT in kinds
    with_pools = POOL in kinds or any(offer.pools for offer in offers)
    with_buyers = any(offer.buyers for offer in offers)
    with_cards = any(offer.rate_card for offer in offers)
    columns = [
        *(["kind"] if with_kinds else ()),
        *_OFFER_HEADINGS,
        *(["risk_groups"] if with_groups else ()),
        *(_COORDINATE_HEADINGS if with_places else ()),
        *(["pools"] if with_pools else ()),
        *(["buyers"] if with_buyers else ()),
        *(_PORT_HEADINGS if with_ports else ()),
        *(_CARD_HEADINGS if with_cards else ()),
    ]

    def row(offer: v1.Offer) -> list[CsvCell]:
        cells = _offer_row(offer, with_groups, with_places)
        if with_kinds:
            cells.insert(0, _KIND_CELLS[offer.kind])
        if with_pools:
            cells.append(write_pools(offer.pools))
        if with_buyers:
            cells.append(write_names(offer.buyers))
        if with_ports:
            cells += _port_cells(offer.port) if offer.kind == PORT else [""] * len(_PORT_HEADINGS)
        return cells

    def rows_with_cards() -> Iterator[list[CsvCell]]:
        for offer in offers:
            cells = row(offer)
            yield from (cells + _card_cells(one) for one in offer.rate_card)
            if not offer.rate_card:
                yield [*cells, *[""] * len(_CARD_HEADINGS)]

    write_csv(file, columns, rows_with_cards() if with_cards else map(row, offers))


def _card_cells(row: v1.RateRow) -> list[CsvCell]:
    def term(seconds: int) -> str:
        return show_term(seconds).replace(",", "") if seconds else ""

    return [
        row.size_kbps or "",
        term(row.min_term.seconds),
        term(row.max_term.seconds),
        write_money(row.price_micros),
        term(row.unit.seconds or MONTH_S),
        "both ways" if row.both_directions else "each way",
        write_money(row.setup_fee_micros),
        f"{Decimal(row.cancellation_basis_points) / 100:f}%",
        term(row.notice.seconds),
    ]


def _port_cells(port: v1.Port) -> list[CsvCell]:
    return [
        f"'{port.vlans}" if _FRAGILE_VLANS.fullmatch(port.vlans) else port.vlans,
        "false" if port.no_swap else "true",
        port.peer.provider,
        port.peer.port_id,
        write_names(port.customers),
    ]


def _offer_row(offer: v1.Offer, with_groups: bool, with_places: bool) -> list[CsvCell]:
    row: list[CsvCell] = [
        offer.id,
        offer.provider,
        offer.source,
        offer.destination,
        offer.bandwidth_kbps,
        offer.delay_us,
        "" if offer.rate_card else write_money(offer.price_micros_per_gbps_hour),
        write_time(offer.start_time.seconds) if offer.HasField("start_time") else "",
        write_time(offer.end_time.seconds) if offer.HasField("end_time") else "",
        "true" if offer.bidirectional else "false",
    ]
    if with_groups:
        row.append(write_list(offer.risk_groups))
    if with_places:
        row += _coordinates(offer.source_location, offer.HasField("source_location"))
        row += _coordinates(offer.destination_location, offer.HasField("destination_location"))
    return row


def _coordinates(location: v1.Location, known: bool) -> list[CsvCell]:
    return [write_degrees(axis) if known else "" for axis in (location.latitude, location.longitude)]


_STATEMENT_HEADINGS = (
    *("sequence", "time", "kind", "amount", "balance", "counterparty", "contract_id", "note"),
    *("cause", "cause_account", "outages", "outage_notes"),
)
_CAUSE_KINDS = {
    number: name.removeprefix("CAUSE_KIND_").lower().replace("_", "-") if number else ""
    for name, number in v1.CauseKind.items()
}
_TRANSFER_KINDS = {
    number: name.removeprefix("TRANSFER_KIND_").lower() for name, number in v1.TransferKind.items()
}


def write_statement(entries: Iterable[v1.LedgerEntry], file: TextIO) -> None:
    """Amounts are in whole currency units, and negative out of the account."""
    write_csv(file, _STATEMENT_HEADINGS, map(_statement_row, entries))


def _statement_row(entry: v1.LedgerEntry) -> list[CsvCell]:
    return [
        entry.sequence,
        write_time(entry.create_time.seconds),
        # A newer market may send a kind that has no name here.
        _TRANSFER_KINDS.get(entry.kind, entry.kind),
        write_money(entry.amount_micros),
        write_money(entry.balance_micros),
        entry.counterparty,
        entry.contract_id,
        entry.note,
        _CAUSE_KINDS.get(entry.cause.kind, entry.cause.kind),
        entry.cause.account,
        write_list(f"{one.provider}/{one.offer_id}/{one.outage_id}" for one in entry.cause.outages),
        write_list(dict.fromkeys(one.note for one in entry.cause.outages if one.note)),
    ]
