"""An account's statement as CSV."""

from collections.abc import Iterable
from typing import TextIO

from pathmarket import v1
from pathmarket.formats import cells
from pathmarket.formats.csv_writer import Cell, write_csv

_HEADINGS = "sequence", "time", "kind", "amount", "balance", "counterparty", "contract_id", "note"
_KINDS = {number: name.removeprefix("TRANSFER_KIND_").lower() for name, number in v1.TransferKind.items()}


def write_statement(entries: Iterable[v1.LedgerEntry], file: TextIO) -> None:
    """Amounts are in whole currency units, and negative out of the account."""
    write_csv(file, _HEADINGS, map(_row, entries))


def _row(entry: v1.LedgerEntry) -> list[Cell]:
    return [
        entry.sequence,
        cells.write_time(entry.create_time.seconds),
        # A newer market may send a kind that has no name here.
        _KINDS.get(entry.kind, entry.kind),
        cells.write_money(entry.amount_micros),
        cells.write_money(entry.balance_micros),
        entry.counterparty,
        entry.contract_id,
        entry.note,
    ]
