"""The commands of `pathmarket account` that move and show money."""

from dataclasses import dataclass
from typing import Annotated

import typer
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import (
    Amount,
    AsJson,
    NewestFirst,
    OwnAccount,
    RequestId,
    name_option,
    time_option,
)
from pathmarket.apps.cli.render.output import Columns, csv_output, print_json, print_list, time_of
from pathmarket.apps.display.contracts import cause_in_words
from pathmarket.apps.display.words import word
from pathmarket.client import Client
from pathmarket.formats import write_statement
from pathmarket.model.errors import invalid, quote
from pathmarket.model.units import show_money

_COLUMNS: Columns[v1.LedgerEntry] = {
    "#": lambda entry: str(entry.sequence),
    "TIME": lambda entry: time_of(entry.create_time),
    "KIND": lambda entry: word(v1.TransferKind, entry.kind),
    "AMOUNT": lambda entry: show_money(entry.amount_micros),
    "BALANCE": lambda entry: show_money(entry.balance_micros),
    "COUNTERPARTY": lambda entry: entry.counterparty,
    "CONTRACT": lambda entry: entry.contract_id,
    "NOTE": lambda entry: entry.note,
    "CAUSE": lambda entry: cause_in_words(entry.cause),
}


@dataclass(frozen=True)
class Payment(FlagGroup):
    account: Annotated[str, typer.Argument(metavar="NAME")]
    amount_micros: Amount
    note: Annotated[
        str | None, name_option("--note", "For the statement, such as a bank's reference.", "TEXT")
    ] = None
    request_id: RequestId = ""


@dataclass(frozen=True)
class StatementFilters(FlagGroup):
    start_time: Annotated[Timestamp | None, time_option("--start", "Only entries from this time.")] = None
    end_time: Annotated[Timestamp | None, time_option("--end", "Only entries before this time.")] = None
    newest_first: NewestFirst = None


def deposit(payment: Payment, as_json: AsJson = False) -> None:
    """Record money that an account has paid in. It pays any debts first. Operator only.

    \b
    Example:
      pathmarket account deposit alice 250.00 --note "Wire 1187"
    """
    with Client() as client:
        transfer = client.deposit(**payment.given())
        _report(client, transfer, "Deposited", transfer.to_account, as_json)


def payout(payment: Payment, as_json: AsJson = False) -> None:
    """Record money paid out of an account's balance. Operator only.

    \b
    Example:
      pathmarket account payout acme 80.00 --note "March earnings"
    """
    with Client() as client:
        transfer = client.payout(**payment.given())
        _report(client, transfer, "Paid out", transfer.from_account, as_json)


def _report(client: Client, transfer: v1.Transfer, verb: str, name: str, as_json: bool) -> None:
    if as_json:
        print_json(transfer)
        return
    # Said first, so that a failure to read the balance cannot hide that the money has moved.
    print(f"{verb} {show_money(transfer.amount_micros)}.")
    account = client.get_account(name)
    owed = f", and it still owes {show_money(account.owed_micros)}" if account.owed_micros else ""
    print(f"The balance of {quote(name)} is {show_money(account.balance_micros)}{owed}.")


def statement(
    filters: StatementFilters,
    account: OwnAccount = "",
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe in a spreadsheet.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the money into and out of an account, oldest first.

    The operator may name any account, and "(escrow)" or "(outside)" too.
    `report statement` sums a month up, with a line for each contract.

    \b
    Example:
      pathmarket account statement alice --start 2040-01-01 --end 2040-02-01 --csv
    """
    if as_csv and as_json:
        raise invalid("as_csv", "must not be given with --json.")
    with Client() as client:
        entries = client.list_ledger_entries(v1.ListLedgerEntriesRequest(account=account, **filters.given()))
        if as_csv:
            # Read whole first, or a failure would leave a file that looks complete.
            write_statement(list(entries), csv_output())
        else:
            print_list(entries, _COLUMNS, as_json, "The statement has no entries.")
