"""The canonical offers CSV."""

from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from pathmarket import v1
from pathmarket.formats import cells
from pathmarket.formats.csv_writer import Cell, write_csv
from pathmarket.formats.faults import Faults
from pathmarket.formats.table import Column, Row, read_table

_ENDS = ("source", "destination")

_ALWAYS = (
    Column("id", cells.read_text, required=True),
    Column("provider", cells.read_text, required=True, advice=" Fill it in, or give --provider."),
    Column("source", cells.read_text, required=True),
    Column("destination", cells.read_text, required=True),
    Column("bandwidth_kbps", cells.read_whole, required=True),
    Column("delay_us", cells.read_whole, required=True),
    Column("price_per_gbps_hour", cells.read_price, required=True),
    Column("start", cells.read_time),
    Column("end", cells.read_time),
    Column("bidirectional", cells.read_flag),
)
_RISK_GROUPS = Column("risk_groups", cells.read_list)
_COORDINATES = tuple(
    Column(f"{end}_{axis}", cells.read_degrees) for end in _ENDS for axis in ("latitude", "longitude")
)
_COORDINATE_NAMES = tuple(column.name for column in _COORDINATES)

# Where an Offer's field and its column are spelled differently.
COLUMN_OF_FIELD = {
    "price_micros_per_gbps_hour": "price_per_gbps_hour",
    "start_time": "start",
    "end_time": "end",
    **{column.name.replace("_", "_location."): column.name for column in _COORDINATES},
}


def drafts(rows: Iterator[Row], provider: str | None, faults: Faults) -> Iterator[tuple[int, v1.Offer]]:
    """Each readable row's line and its offer, which is not yet checked against the market's rules."""
    columns = [
        column._replace(required=False) if provider and column.name == "provider" else column
        for column in (*_ALWAYS, _RISK_GROUPS, *_COORDINATES)
    ]
    for line, values in read_table(rows, columns, faults):
        offer = v1.Offer(
            id=values["id"],
            provider=values.get("provider") or provider or "",
            source=values["source"],
            destination=values["destination"],
            bandwidth_kbps=values["bandwidth_kbps"],
            delay_us=values["delay_us"],
            price_micros_per_gbps_hour=values["price_per_gbps_hour"],
            bidirectional=values.get("bidirectional") or False,
        )
        if (start := values.get("start")) is not None:
            offer.start_time.seconds = start
        if (end := values.get("end")) is not None:
            offer.end_time.seconds = end
        if groups := values.get("risk_groups"):
            offer.risk_groups.extend(groups)
        if not values.keys().isdisjoint(_COORDINATE_NAMES):
            _read_locations(values, offer, line, faults)
        yield line, offer


def _read_locations(values: dict[str, Any], offer: v1.Offer, line: int, faults: Faults) -> None:
    for end in _ENDS:
        latitude, longitude = values.get(f"{end}_latitude"), values.get(f"{end}_longitude")
        if latitude is not None and longitude is not None:
            location = getattr(offer, f"{end}_location")
            location.latitude, location.longitude = latitude, longitude
        elif latitude is not None or longitude is not None:
            absent = "latitude" if latitude is None else "longitude"
            faults.add("is missing. Give both latitude and longitude, or neither.", line, f"{end}_{absent}")


def write_offers(offers: Iterable[v1.Offer], file: TextIO) -> None:
    """CSV that `read_offers` reads back unchanged. An optional column appears if some offer fills it."""
    offers = list(offers)
    with_groups = any(offer.risk_groups for offer in offers)
    with_places = any(
        offer.HasField("source_location") or offer.HasField("destination_location") for offer in offers
    )
    columns = [*_ALWAYS, *([_RISK_GROUPS] if with_groups else ()), *(_COORDINATES if with_places else ())]
    rows = (_row(offer, with_groups, with_places) for offer in offers)
    write_csv(file, (column.name for column in columns), rows)


def _row(offer: v1.Offer, with_groups: bool, with_places: bool) -> list[Cell]:
    row: list[Cell] = [
        offer.id,
        offer.provider,
        offer.source,
        offer.destination,
        offer.bandwidth_kbps,
        offer.delay_us,
        cells.write_money(offer.price_micros_per_gbps_hour),
        cells.write_time(offer.start_time.seconds) if offer.HasField("start_time") else "",
        cells.write_time(offer.end_time.seconds) if offer.HasField("end_time") else "",
        "true" if offer.bidirectional else "false",
    ]
    if with_groups:
        row.append(cells.write_list(offer.risk_groups))
    if with_places:
        row += _coordinates(offer.source_location, offer.HasField("source_location"))
        row += _coordinates(offer.destination_location, offer.HasField("destination_location"))
    return row


def _coordinates(location: v1.Location, known: bool) -> list[Cell]:
    return [cells.write_degrees(axis) if known else "" for axis in (location.latitude, location.longitude)]
