"""What a file leaves unsaid. Each field is also a flag: `date_order` is `--date-order`."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Values are written as on the command line. None leaves the matter to the file."""

    provider: str | None = None
    format: str | None = None

    # Tables.
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    bandwidth_unit: str | None = None
    delay_unit: str | None = None
    price_unit: str | None = None
    column: Sequence[str] = ()
    ignore_column: Sequence[str] = ()

    # For links that lack the value.
    default_bandwidth: str | None = None
    default_delay: str | None = None
    default_price: str | None = None
    direction: str | None = None

    # Topologies.
    length_unit: str | None = None
    coordinates: str | None = None
    ignore_attribute: Sequence[str] = ()
