"""Reads and writes the files that users bring. A file is checked whole, and what is ambiguous is refused.

`offers.read_offers` reads a file of offers in three steps:

1. `text` loads its bytes, and `detect` recognises its format.
2. A reader in `tables`, `topologies` or `nml` turns the bytes into *drafts*: unchecked offers, with lines.
3. `offers` checks each draft by the market's rules.

Each step reports to `diagnostics`: a *fault* refuses the file, and a *notice* says what was assumed.
"""

from pathmarket.formats.canonical_csv import write_offers, write_statement
from pathmarket.formats.diagnostics import Fault, FileError, Notice
from pathmarket.formats.join import Joined, join_nodes
from pathmarket.formats.offers import OfferFile, read_offers
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.requests import read_requests
from pathmarket.formats.reserved import read_reserved

__all__ = [
    "Fault",
    "FileError",
    "Joined",
    "Notice",
    "OfferFile",
    "ReadOptions",
    "join_nodes",
    "read_offers",
    "read_requests",
    "read_reserved",
    "write_offers",
    "write_statement",
]
