"""What stands in for a column or a cell that a table lacks."""

from typing import Any

from pathmarket import v1
from pathmarket.formats.faults import Faults
from pathmarket.formats.geography import distance_km, fibre_delay_us
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.quantities import parse_bandwidth, parse_delay, parse_money
from pathmarket.formats.tables.headings import ENDS, QUANTITIES
from pathmarket.formats.tables.layout import Layout
from pathmarket.formats.topologies.terms import DEFAULT_BANDWIDTH, DEFAULT_DELAY, DEFAULT_PRICE
from pathmarket.model.errors import quote

_BOTH_WAYS = {None: False, "one-way": False, "both": True}


class Gaps:
    """An absent column takes the default. An empty cell may be an oversight, so it needs the flag."""

    def __init__(self, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices) -> None:
        self._layout, self._options, self._faults, self._notices = layout, options, faults, notices
        self._has_places = all(f"{end}_latitude" in layout.columns for end in ENDS)
        if options.direction not in _BOTH_WAYS:
            raise faults.fatal(f"--direction: {quote(options.direction or '')} is not one of one-way, both.")
        self._stated: set[str] = set()
        self._defaults: dict[str, tuple[int, str]] = {}
        line = layout.header[0]
        for name, stated, usual, parse, unit in (
            ("bandwidth", options.default_bandwidth, DEFAULT_BANDWIDTH, parse_bandwidth, ""),
            ("delay", options.default_delay, DEFAULT_DELAY, parse_delay, ""),
            ("price", options.default_price, DEFAULT_PRICE, parse_money, " per Gbps-hour"),
        ):
            notice = (
                f"Offers with no {name} were given {stated or usual}{unit}. --default-{name} changes that."
            )
            try:
                self._defaults[name] = parse(stated or usual), notice
            except ValueError as error:
                raise faults.fatal(f"--default-{name}: {error}") from None
            if stated:
                self._stated.add(name)
            elif name not in layout.columns and layout.numeric and not self._derives(name):
                faults.add(
                    f"is missing, while {quote(layout.numeric[0])} holds numbers and is not known. Give "
                    f"--column HEADING={name}, --default-{name} or --ignore-column.",
                    line,
                    name,
                )
        self._fillable = [
            name for name in QUANTITIES if name not in layout.columns or not self.if_empty(name)
        ]
        if "provider" not in layout.columns and not options.provider:
            faults.add("is missing. Fill it in, or give --provider.", line, "provider")
        if "bidirectional" not in layout.columns and not options.direction:
            notices.add("The table gives no direction, so offers run one way. --direction both changes that.")

    def if_empty(self, name: str) -> str | None:
        """The fault of an empty cell in this column, if it is one."""
        if name in QUANTITIES and name not in self._stated and not self._derives(name):
            return f"must not be empty. Fill it in, or give --default-{name}."
        if name == "provider" and not self._options.provider:
            return "must not be empty. Fill it in, or give --provider."
        return "must not be empty." if name in ("id", *ENDS) else None

    def fill(self, values: dict[str, Any], offer: v1.Offer, line: int) -> None:
        """`offer` has its locations already."""
        if values.get("provider") is None:
            values["provider"] = self._options.provider
        if values.get("bidirectional") is None:
            values["bidirectional"] = _BOTH_WAYS[self._options.direction]
        for name in self._fillable:
            if values.get(name) is None:
                values[name] = self._stand_in(name, offer, line)

    def _derives(self, name: str) -> bool:
        return name == "delay" and self._has_places

    def _stand_in(self, name: str, offer: v1.Offer, line: int) -> int:
        if name == "delay" and all(
            offer.HasField(end) for end in ("source_location", "destination_location")
        ):
            ends = offer.source_location, offer.destination_location
            # Angles out of range are refused later, with their column.
            if not all(abs(end.latitude) <= 90 and abs(end.longitude) <= 180 for end in ends):
                return 0
            self._notices.add("Delay was derived from coordinates, at the speed of light in fibre.", line)
            return fibre_delay_us(distance_km(*ends))
        if name in self._layout.columns and name not in self._stated:
            problem = f"must not be empty. Fill it in, or give --default-{name}."
            self._faults.add(problem, line, self._layout.columns[name].title)
        value, notice = self._defaults[name]
        self._notices.add(notice, line)
        return value
