"""What stands in for a column or a cell that a table lacks."""

import hashlib
from collections import defaultdict
from typing import Any

from pathmarket import v1
from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.directions import MirrorWarnings
from pathmarket.formats.geography import distance_km, fibre_delay_us
from pathmarket.formats.input_file import Drafts
from pathmarket.formats.options import ReadOptions, default_both_ways, default_values
from pathmarket.formats.tables.column_headings import ENDS, QUANTITIES
from pathmarket.formats.tables.header_row import Layout
from pathmarket.formats.tables.table_kinds import TableKind
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_NAME_CHARS

_ROOM_FOR_NUMBER = 10


class MissingValues:
    """An absent column takes the default. An empty cell may be a mistake, so it takes only a flag's value."""

    def __init__(self, layout: Layout, options: ReadOptions, faults: Faults, notices: Notices) -> None:
        self._layout, self._options, self._faults, self._notices = layout, options, faults, notices
        has_places = all(f"{end}_latitude" in layout.columns for end in ENDS)
        self._derives_delay = has_places or "length" in layout.columns
        self._mirrors = MirrorWarnings(notices)
        self._both_ways = default_both_ways(options, faults)
        self._defaults = default_values(options, faults)
        line = layout.header[0]
        given = {column.heading.field for column in layout.columns.values()}
        if given & {"row_price", "rate_card"}:
            given.add("price")
        for name in QUANTITIES:
            if name not in given and layout.numeric and self._needs_cell(name):
                faults.add(
                    FlagAdvice(
                        f"is missing, while {quote(layout.numeric[0])} holds numbers and is not known. Give "
                        f"--column HEADING={name}, --default-{name} or --ignore-column."
                    ),
                    line,
                    name,
                )
        self._fillable = [
            name for name in QUANTITIES if name not in layout.columns or not self._needs_cell(name)
        ]
        if layout.has_cards and "price" in self._fillable:
            self._fillable.remove("price")
        for end in ENDS:
            if end not in layout.columns and layout.kind is TableKind.MIXED:
                faults.add(
                    FlagAdvice(f"is missing. If it has another name, give --column NAME={end}."), line, end
                )
        if "bidirectional" not in layout.columns and self._both_ways is None:
            notices.add("The table gives no direction, so offers run one way. --direction both changes that.")
            self._both_ways = False

    def if_empty(self, name: str) -> str | None:
        """The fault to report for an empty cell in this column, or None if the cell may be empty."""
        if name in QUANTITIES and self._needs_cell(name):
            return _empty(f"--default-{name}")
        if name == "provider" and not self._options.provider:
            return _empty("--provider")
        return "must not be empty." if name in ("id", *ENDS) else None

    def fill(self, values: dict[str, Any], offer: v1.Offer, line: int) -> None:
        """Fills the gaps in `values`. `offer` must have its locations, from which a delay may be derived."""
        if values.get("provider") is None:
            values["provider"] = self._options.provider
        if values.get("bidirectional") is None:
            values["bidirectional"] = bool(self._both_ways)
            self._notices.use_flag("direction")
            if self._both_ways:
                self._mirrors.check(offer.source, offer.destination, line)
            if self._both_ways is None:
                self._notices.add(
                    "Offers with no direction run one way. --direction both changes that.", line
                )
        for name in self._fillable:
            if values.get(name) is None:
                values[name] = self.default(name, offer, line)

    def _needs_cell(self, name: str) -> bool:
        """Whether neither a flag, a length nor coordinates can give this quantity."""
        return not self._defaults[name].from_flag and not (name == "delay" and self._derives_delay)

    def default(self, name: str, offer: v1.Offer, line: int) -> int:
        if name == "delay" and offer.HasField("source_location") and offer.HasField("destination_location"):
            ends = offer.source_location, offer.destination_location
            # Angles out of range are refused later, with their column.
            if not all(abs(end.latitude) <= 90 and abs(end.longitude) <= 180 for end in ends):
                return 0
            self._notices.add("Delay was derived from coordinates, at the speed of light in fibre.", line)
            return fibre_delay_us(distance_km(*ends))
        default = self._defaults[name]
        self._notices.use_flag(f"default_{name}")
        if name in self._layout.columns and not default.from_flag:
            self._faults.add(_empty(f"--default-{name}"), line, self._layout.columns[name].title)
        text = f"Offers with no {name} were given {default.shown}. --default-{name} changes that."
        self._notices.add(text, line)
        return default.value


def _empty(flag: str) -> str:
    return FlagAdvice(f"must not be empty. Fill it in, or give {flag}.")


def with_ids(drafts: Drafts) -> Drafts:
    """Names each offer by its ends, and numbers parallel ones in the order of their terms, price last.

    An id leaves the terms out. Otherwise an edited row would be a new offer, and its link be on sale twice.
    """
    offers = v1.BatchPublishOffersRequest().offers
    lines: list[int] = []
    parallel = defaultdict(list)
    for line, draft in drafts:
        draft.id = _id_from_ends(draft)
        parallel[fold(draft.provider), draft.id].append(len(lines))
        lines.append(line)
        offers.append(draft)
    for indexes in parallel.values():
        if len(indexes) > 1:
            for number, index in enumerate(sorted(indexes, key=lambda at: _sort_key(offers[at]))[1:], 2):
                offers[index].id += f"#{number}"
    return zip(lines, offers, strict=True)


def _id_from_ends(offer: v1.Offer) -> str:
    name = f"{fold(offer.source)}-{fold(offer.destination)}"
    if len(name) <= MAX_NAME_CHARS - _ROOM_FOR_NUMBER:
        return name
    return f"{name[: MAX_NAME_CHARS // 2]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def _sort_key(offer: v1.Offer) -> tuple[object, ...]:
    return (
        # Public ones first, or a gap in their numbers would betray a private one.
        sorted(map(fold, offer.buyers)),
        fold(offer.source),
        offer.start_time.seconds,
        offer.end_time.seconds,
        offer.bandwidth_kbps,
        offer.delay_us,
        offer.bidirectional,
        sorted(offer.risk_groups),
        offer.price_micros_per_gbps_hour,
    )
