"""Every format that offers can be read from."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from pathmarket import v1
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Source
from pathmarket.formats.tables import files as tables
from pathmarket.formats.topologies.hub import network_bytes
from pathmarket.formats.topologies.readers import READERS

Drafts = Iterator[tuple[int, v1.Offer]]


class Format(NamedTuple):
    """`drafts` gives each offer with its line (0 if it has none), before the market's rules are applied."""

    name: str
    recognise: Callable[[Source], bool]
    drafts: Callable[[Source, ReadOptions, Faults, Notices], Drafts]


# The first that recognises a file reads it, so the narrow come before the broad.
FORMATS: tuple[Format, ...] = (
    # Topologies.
    *(Format(reader.name, reader.recognise, reader.drafts) for reader in READERS),
    # Tables.
    Format("xlsx", tables.is_xlsx, tables.xlsx_drafts),
    Format("json", tables.is_json, tables.json_drafts),
    Format("csv", lambda source: True, tables.csv_drafts),
    # For --format only: the readers above take these too.
    Format("jsonl", lambda source: False, tables.json_drafts),
    Format("tsv", lambda source: False, tables.tsv_drafts),
)

# `PREFIX:NAME` in place of a path stands for the bytes that the prefix's function gives for NAME.
COLLECTIONS: Mapping[str, Callable[[str, Faults], bytes]] = {"topohub": network_bytes}
