"""`pathmarket report statement`: an account's month."""

from typing import Annotated

import typer

from pathmarket import v1
from pathmarket.apps.cli.commands.reports.shared import Month, Output, local_time, read, show_window
from pathmarket.apps.cli.options.flags import OwnAccount, name_option
from pathmarket.apps.cli.render.output import Columns, csv_output, print_fields, print_table
from pathmarket.apps.display.words import word
from pathmarket.apps.reports import reads, rows, sums
from pathmarket.apps.reports.windows import month_window
from pathmarket.model.errors import invalid
from pathmarket.model.units import show_money

_LINE_COLUMNS: Columns[sums.ContractLine] = {
    "CONTRACT": lambda line: line.contract.id,
    "ROUTE": lambda line: str(line.route),
    "OTHER-PARTY": lambda line: ", ".join(line.other_parties),
    "REFERENCE": lambda line: line.contract.reference,
    "CHARGED": lambda line: show_money(line.sums["charged"]),
    "REFUNDED": lambda line: show_money(line.sums["refunded"]),
    "EARNINGS": lambda line: show_money(line.sums["earnings"]),
    "FEE": lambda line: show_money(line.sums["fee"]),
    "AMOUNT": lambda line: show_money(line.amount_micros),
}


def statement(
    output: Output,
    name: OwnAccount = "",
    month: Month = "",
    timezone: Annotated[
        str, name_option("--timezone", "Of the month, such as Europe/Berlin.  [default: UTC]", "ZONE")
    ] = "UTC",
    as_html: Annotated[bool, typer.Option("--html", help="Print a page to open and print.")] = False,
) -> None:
    """Show an account's month: its balances, its payments, and a line for each contract.

    \b
    Example:
      pathmarket report statement alice --month 2040-01 --timezone Europe/Berlin --csv
    """
    if as_html and output.wants_rows:
        raise invalid("as_html", "must not be given with --csv or --json.")
    made = read(
        lambda client, now_s: reads.statement(client, name, month_window(month, timezone, now_s), now_s)
    )
    if as_html:
        # Imported late: no other form needs the console's templates.
        from pathmarket.apps.console.pages.reports import printable_statement

        print(printable_statement(made), file=csv_output())
    elif output.wants_rows:
        output.print_rows(rows.statement_table(made))
    else:
        _print(made)


def _print(made: sums.Statement) -> None:
    print_fields(
        {
            "Account": made.account.name,
            "Period": show_window(made.window),
            "Opening balance": show_money(made.opening_micros),
            **{f"{kind.capitalize()}s": show_money(micros) for kind, micros in made.payment_totals().items()},
            "Contracts": show_money(sum(line.amount_micros for line in made.lines)),
            "Closing balance" if made.is_closed else "Balance so far": show_money(made.closing_micros),
        }
    )
    payment_columns: Columns[v1.LedgerEntry] = {
        "TIME": lambda entry: local_time(made.window, entry.create_time.seconds),
        "KIND": lambda entry: word(v1.TransferKind, entry.kind),
        "AMOUNT": lambda entry: show_money(entry.amount_micros),
        "NOTE": lambda entry: entry.note,
    }
    if made.payments:
        print()
        print_table(made.payments, payment_columns)
    if made.lines:
        print()
        columns = dict(_LINE_COLUMNS)
        if any(line.fees for line in made.lines):
            columns["INCLUDES"] = lambda line: line.fees
        print_table(made.lines, columns)
