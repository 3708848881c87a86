"""Every format that offers can be read from."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from pathmarket import v1
from pathmarket.formats import offers_csv
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Source
from pathmarket.formats.table import csv_rows
from pathmarket.formats.text import decode

Drafts = Iterator[tuple[int, v1.Offer]]


class Format(NamedTuple):
    """`drafts` gives each offer with its line (0 if it has none), before the market's rules are applied."""

    name: str
    recognise: Callable[[Source], bool]
    drafts: Callable[[Source, ReadOptions, Faults, Notices], Drafts]


def _csv_drafts(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    faults.column_of_field.update(offers_csv.COLUMN_OF_FIELD)
    return offers_csv.drafts(csv_rows(decode(source.data, faults), faults), options.provider, faults)


# The first that recognises a file reads it, so the narrow come before the broad.
FORMATS: tuple[Format, ...] = (
    # Topologies.
    # Tables.
    Format("csv", lambda source: True, _csv_drafts),
)

# `PREFIX:NAME` in place of a path stands for the bytes that the prefix's function gives for NAME.
COLLECTIONS: Mapping[str, Callable[[str, Faults], bytes]] = {}
