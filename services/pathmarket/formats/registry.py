"""Every format that offers can be read from."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Drafts, Source
from pathmarket.formats.tables import files as tables
from pathmarket.formats.topologies.hub import network_bytes
from pathmarket.formats.topologies.readers import READERS


class Format(NamedTuple):
    name: str
    recognise: Callable[[Source], bool]
    drafts: Callable[[Source, ReadOptions, Faults, Notices], Drafts]
    is_topology: bool = False


# The first that recognises a file reads it, so the narrow come before the broad.
FORMATS: tuple[Format, ...] = (
    *(Format(reader.name, reader.recognise, reader.drafts, is_topology=True) for reader in READERS),
    Format("xlsx", tables.is_xlsx, tables.xlsx_drafts),
    Format("json", tables.is_json, tables.json_drafts),
    Format("csv", lambda source: True, tables.csv_drafts),
    # For --format only: the readers above take these too.
    Format("jsonl", lambda source: False, tables.json_drafts),
    Format("tsv", lambda source: False, tables.tsv_drafts),
)

# `PREFIX:NAME` in place of a path stands for the bytes that the prefix's function gives for NAME.
COLLECTIONS: Mapping[str, Callable[[str, Faults], bytes]] = {"topohub": network_bytes}
