"""The files and the words that people bring. A file is checked whole, and nothing is guessed."""

from pathmarket.formats.faults import Fault, FileError
from pathmarket.formats.join import Joined, join_nodes
from pathmarket.formats.notices import Notice
from pathmarket.formats.offers import OfferFile, read_offers
from pathmarket.formats.offers_csv import write_offers
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.requests import read_requests
from pathmarket.formats.reserved import read_reserved
from pathmarket.formats.statement import write_statement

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
