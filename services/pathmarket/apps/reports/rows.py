"""Each report as flat rows, which CSV and JSON both carry."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TextIO

from pathmarket import v1
from pathmarket.apps.display.words import word
from pathmarket.apps.reports import sums
from pathmarket.apps.reports.reads import RevenueReport, UseReport
from pathmarket.apps.reports.windows import Window
from pathmarket.formats import canonical_csv
from pathmarket.model.contracts import state_name
from pathmarket.model.offers import KIND_NAMES

Row = dict[str, str | int]

_MONTHS = "january february march april may june july august september october november december"
_DATE_WORDS = "|".join(spelling for month in _MONTHS.split() for spelling in (month, month[:3])) + "|am|pm"
# Text that a spreadsheet would change by reading it as a number, a date or a truth: 007, 1E5, 3-4, Mar-1.
# A short whole number comes to no harm, and `canonical_csv` guards what begins with a sign.
_FRAGILE = re.compile(
    rf"(?i)(?![1-9][0-9]{{0,10}}$|\s*[+-])(?=.*\d)(?:[\d\s.,:/%$€£()+-]|(?<=\d)e|{_DATE_WORDS})++|true|false"
)


class Table(NamedTuple):
    columns: tuple[str, ...]
    # A row leaves out the columns that do not apply to it.
    rows: Iterable[Row]


def write_csv(table: Table, file: TextIO) -> None:
    """Amounts are in whole currency units."""

    def cell(name: str, value: str | int) -> canonical_csv.CsvCell:
        if isinstance(value, str):
            return f"'{value}" if _FRAGILE.fullmatch(value) else value
        return canonical_csv.write_money(value) if name.endswith("_micros") else value

    headings = (name.removesuffix("_micros") for name in table.columns)
    cells = ([cell(name, row.get(name, "")) for name in table.columns] for row in table.rows)
    canonical_csv.write_csv(file, headings, cells)


def write_json(table: Table, file: TextIO) -> None:
    for row in table.rows:
        print(json.dumps({name: row[name] for name in table.columns if name in row}), file=file)


def statement_table(statement: sums.Statement) -> Table:
    columns = (
        *("account", "time_zone", "line", "time", "contract_id", "route", "other_party", "reference", "note"),
        *("state", "start", "end", "bandwidth_kbps"),
        *(f"{name}_micros" for name in (*sums.CONTRACT_SUMS, "amount", "balance")),
    )
    shared: Row = {"account": statement.account.name, "time_zone": statement.window.zone_name}
    return Table(columns, (shared | row for row in _statement_rows(statement)))


def _statement_rows(statement: sums.Statement) -> Iterator[Row]:
    window = statement.window
    yield {
        "line": "opening balance",
        "time": _time(window, window.start_s),
        "balance_micros": statement.opening_micros,
    }
    for entry in statement.payments:
        yield {
            "line": word(v1.TransferKind, entry.kind),
            "time": _time(window, entry.create_time.seconds),
            "note": entry.note,
            "amount_micros": entry.amount_micros,
        }
    for line in statement.lines:
        contract = line.contract
        yield {
            "line": "contract",
            "time": _time(window, line.time_s),
            "contract_id": contract.id,
            "route": str(line.route),
            "other_party": canonical_csv.write_list(line.other_parties),
            "reference": contract.reference,
            **({"note": line.fees} if line.fees else {}),
            "state": state_name(contract.state),
            "start": _time(window, contract.start_time.seconds),
            "end": "" if contract.no_end else _time(window, contract.end_time.seconds),
            "bandwidth_kbps": contract.bandwidth_kbps,
            **{f"{name}_micros": micros for name, micros in line.sums.items()},
            "amount_micros": line.amount_micros,
        }
    yield {
        "line": "closing balance" if statement.is_closed else "balance so far",
        "time": _time(window, min(window.end_s, statement.now_s)),
        "balance_micros": statement.closing_micros,
    }


def use_table(report: UseReport) -> Table:
    """A row for each step of each direction. One that nothing uses has a single row for the whole window."""
    window = report.sold.window
    columns = ("provider", "kind", "id", "direction", "start", "end", "bandwidth_kbps")
    columns_of_use = ("mean_kbps", "peak_kbps", "peak_with_holds_kbps", "kbps_seconds")
    rows: Iterator[Row] = (
        {
            "provider": one.offer.provider,
            "kind": KIND_NAMES[one.offer.kind],
            "id": one.offer.id,
            "direction": one.direction,
            "start": _time(window, level.start_s),
            "end": _time(window, level.end_s),
            "bandwidth_kbps": one.offer.bandwidth_kbps,
            **{name: getattr(level, name) for name in columns_of_use},
        }
        for one in report.directions
        for level in one.steps or [one.whole]
    )
    return Table(columns + columns_of_use, rows)


def revenue_table(report: RevenueReport, grouping: str) -> Table:
    window = report.sold.window
    amounts = tuple(f"{name}_micros" for name in ("paid", "earned", "to_come", "total", "fee", "held"))
    rows: Iterator[Row] = (
        {
            grouping: str(one.name),
            "start": _time(window, window.start_s),
            "end": _time(window, window.end_s),
            "contracts": len(one.contract_ids),
            **{name: getattr(one, name) for name in amounts},
        }
        for one in report.groups[grouping]
    )
    return Table((grouping, "start", "end", "contracts", *amounts), rows)


def _time(window: Window, seconds: int) -> str:
    return window.local(seconds).isoformat()
