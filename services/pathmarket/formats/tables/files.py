"""Each tabular format: how to recognise it, and how its bytes become rows."""

import re
from dataclasses import replace
from functools import partial
from itertools import islice

from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Drafts, Source
from pathmarket.formats.tables.delimited import SEPARATORS, delimited_grid
from pathmarket.formats.tables.grid import Grid
from pathmarket.formats.tables.headings import meaning
from pathmarket.formats.tables.layout import MAX_TITLE_ROWS, NO_HEADER, Headers
from pathmarket.formats.tables.records import Records
from pathmarket.formats.tables.rows import table_drafts
from pathmarket.formats.tables.xlsx.workbook import Sheet, Workbook
from pathmarket.formats.text import find_encoding
from pathmarket.model.errors import quote


def is_xlsx(source: Source) -> bool:
    return source.data.startswith(b"PK\x03\x04") and b"xl/workbook" in source.data


def is_json(source: Source) -> bool:
    # A title such as "[Draft] Prices" is not. JSON under a comment is, so that its fault is named as JSON's.
    return bool(re.match(r'(?:(?://|/\*|#|```).*\n\s*+)*+(?:\{|\[\s*(?:[\[\]{"/]|$))', source.head))


def csv_drafts(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    return _delimited(SEPARATORS, source, options, faults, notices)


def tsv_drafts(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    return _delimited("\t", source, options, faults, notices)


def _delimited(
    separators: str, source: Source, options: ReadOptions, faults: Faults, notices: Notices
) -> Drafts:
    data, encoding = find_encoding(source.data, faults, options.encoding, notices)
    grid = delimited_grid(data, encoding, separators, Headers(options, faults).score, faults)
    return table_drafts(grid, options, faults, notices)


def xlsx_drafts(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    book = Workbook(source.data, faults)
    sheet = _choose_sheet(book, options, faults, notices)
    for line, draft in table_drafts(Grid(partial(book.rows, sheet)), options, faults, notices):
        if line in book.hidden_lines[sheet]:
            notices.add("Read rows that the sheet hides.", line)
        yield line, draft


def _choose_sheet(book: Workbook, options: ReadOptions, faults: Faults, notices: Notices) -> Sheet:
    def listed(sheets: list[Sheet]) -> str:
        return ", ".join(quote(sheet.name) for sheet in sheets[:20])

    if options.sheet is not None:
        for sheet in book.sheets:
            if sheet.name.strip().casefold() == options.sheet.strip().casefold():
                return sheet
        raise faults.fatal(f"has no sheet {quote(options.sheet)}. Give --sheet one of {listed(book.sheets)}.")
    if len(book.sheets) == 1:
        return book.sheets[0]
    headers = Headers(options, faults)
    tables = [
        sheet
        for sheet in book.sheets
        if not sheet.hidden
        and any(headers.names_ends(row) for _, row in islice(book.rows(sheet), MAX_TITLE_ROWS))
    ]
    if not tables:
        raise faults.fatal(f"{NO_HEADER} Its sheets, for --sheet, are {listed(book.sheets)}.")
    if len(tables) > 1:
        raise faults.fatal(f"has offers on {len(tables)} sheets: {listed(tables)}. Choose one with --sheet.")
    for sheet in book.sheets:
        if sheet != tables[0]:
            text = f"Read the sheet {quote(tables[0].name)}, and skipped those hidden or with no offers."
            notices.add(text, example=quote(sheet.name))
    return tables[0]


def json_drafts(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    faults.column_word = "key"
    data, encoding = find_encoding(source.data, faults, options.encoding, notices)
    records = Records(re.sub("\r\n?", "\n", data.decode(encoding)), faults)
    grid = records.grid()
    for line, key, value in records.beside:
        heading = meaning(key)
        if value in ("", None):
            continue
        # Beside one list of several, a provider is not the whole file's.
        names_provider = heading and heading.field == "provider" and records.lists == 1
        if names_provider and isinstance(value, str) and value.isprintable():
            options = replace(options, provider=value)
        elif heading and heading.field not in ("currency", "id", "state"):
            faults.add("stands beside the list, where it is not read. Put it in each offer.", line, key)
        elif key in ("next_page_token", "nextPageToken"):
            notices.add("The file is one page of a longer list.", line)
        else:
            notices.add("Skipped what stands beside the list of offers.", line, quote(key))
    return table_drafts(grid, options, faults, notices) if grid else iter(())
