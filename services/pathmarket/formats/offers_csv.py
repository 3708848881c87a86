"""The canonical offers CSV, written."""

from collections.abc import Iterable
from typing import TextIO

from pathmarket import v1
from pathmarket.formats import cells
from pathmarket.formats.csv_writer import Cell, write_csv

_ALWAYS = (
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
_COORDINATES = tuple(
    f"{end}_{axis}" for end in ("source", "destination") for axis in ("latitude", "longitude")
)


def write_offers(offers: Iterable[v1.Offer], file: TextIO) -> None:
    """CSV that `read_offers` reads back unchanged. An optional column appears if some offer fills it."""
    offers = list(offers)
    with_groups = any(offer.risk_groups for offer in offers)
    with_places = any(
        offer.HasField("source_location") or offer.HasField("destination_location") for offer in offers
    )
    columns = [*_ALWAYS, *(["risk_groups"] if with_groups else ()), *(_COORDINATES if with_places else ())]
    rows = (_row(offer, with_groups, with_places) for offer in offers)
    write_csv(file, columns, rows)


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
