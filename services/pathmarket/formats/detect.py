"""The formats that offers can be read from, and how a file's is recognised: by content, never by name."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from pathmarket.formats.diagnostics import Faults, FileError, FlagAdvice, Notices
from pathmarket.formats.input_file import HEAD_BYTES, Drafts, InputFile
from pathmarket.formats.nml.networks import is_nml, nml_drafts
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.tables import readers as tables
from pathmarket.formats.tables.column_headings import ENDS
from pathmarket.formats.tables.csv_rows import SEPARATORS
from pathmarket.formats.tables.header_row import MAX_TITLE_ROWS, NO_HEADER
from pathmarket.formats.tables.json_rows import LISTS, OTHER_LISTS
from pathmarket.formats.tables.table_kinds import TableKind, heading_in
from pathmarket.formats.text import rough_text
from pathmarket.formats.topologies.readers import READERS
from pathmarket.formats.topologies.topohub import network_bytes
from pathmarket.model.errors import invalid, quote


class FileFormat(NamedTuple):
    name: str
    recognise: Callable[[InputFile], bool]
    drafts: Callable[[InputFile, ReadOptions, Faults, Notices], Drafts]
    is_topology: bool = False


# The first format that recognises a file reads it, so specific formats come before general ones.
FORMATS: tuple[FileFormat, ...] = (
    *(FileFormat(reader.name, reader.recognise, reader.drafts, is_topology=True) for reader in READERS),
    FileFormat("nml", is_nml, nml_drafts, is_topology=True),
    FileFormat("xlsx", tables.is_xlsx, tables.xlsx_drafts),
    FileFormat("json", tables.is_json, tables.json_drafts),
    FileFormat("csv", lambda file: True, partial(tables.csv_drafts, SEPARATORS)),
    # For --format only: the readers above take these too.
    FileFormat("jsonl", lambda file: False, tables.json_drafts),
    FileFormat("tsv", lambda file: False, partial(tables.csv_drafts, "\t")),
)

# `PREFIX:NAME` in place of a path stands for the bytes that the prefix's function gives for NAME.
COLLECTIONS: Mapping[str, Callable[[str, Faults], bytes]] = {"topohub": network_bytes}


_READ = f"The formats that are read are {', '.join(sorted(known.name for known in FORMATS))}."
_SAVE = f"Save its table as CSV or xlsx. {_READ}"
_UNPACK = f"Unpack it, and give the file inside. {_READ}"

# An xlsx workbook is a zip archive too, so these refusals apply only once xlsx is ruled out.
_CONTAINERS = {
    rb"PK\x03\x04(?s:.{26})mimetypeapplication/vnd.oasis": f"is an OpenDocument file such as .ods. {_SAVE}",
    rb"PK(\x03\x04|\x05\x06)": f"is a zip archive, and not an xlsx workbook. {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": f"is an old Office file such as .xls, or has a password. {_SAVE}",
}
_UNSUPPORTED = {
    rb"%PDF-": f"is a PDF document. {_SAVE}",
    rb"\{\\rtf": f"is an RTF document. {_SAVE}",
    rb"\x1f\x8b": "is compressed with gzip. Unpack it, or pipe it in: gzip -dc FILE | pathmarket convert -",
    rb"BZh[1-9]1AY&SY": f"is compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ\x00": f"is compressed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"is compressed with zstd. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": f"is an archive. {_UNPACK}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"is a picture. Give the data that it shows. {_READ}",
    rb"SQLite format 3\x00": f"is an SQLite database. {_SAVE}",
    rb"PAR1\x15": f"is a Parquet file. {_SAVE}",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the file itself with: git lfs pull",
}
_HTML = re.compile(r"(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|table|meta)[\s>]", re.IGNORECASE)
_XML = re.compile(r"<(\?xml|!DOCTYPE|!--|[\w:]+\s+xmlns)")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CELL_BORDER = re.compile(f"[{SEPARATORS}]")


def format_names() -> list[str]:
    return sorted({known.name for known in FORMATS})


def named_format(name: str) -> FileFormat:
    for known in FORMATS:
        if known.name == name.lower():
            return known
    raise invalid("format", f"{quote(name)} is not one of {', '.join(format_names())}.")


def detect(file: InputFile, named: FileFormat | None, faults: Faults) -> FileFormat:
    """The format to read with. A file that is plainly something else is refused, whatever was named."""
    if not file.head and len(file.data) <= HEAD_BYTES:
        raise faults.fatal("is empty.")
    if problem := _match(_UNSUPPORTED, file):
        raise faults.fatal(problem)
    if _HTML.match(file.head):
        raise faults.fatal("is a web page. If it was a download, fetch the raw file. If not, save it as CSV.")
    if problem := _match(_CONTAINERS, file):
        workbook = named_format("xlsx")
        if not workbook.recognise(file):
            raise faults.fatal(problem)
        if named and named is not workbook:
            raise faults.fatal(FlagAdvice(f"is a workbook, not {named.name}. Leave out --format."))
        return workbook
    if named:
        return named
    # CSV takes whatever the others leave.
    found = next(known for known in FORMATS if known.recognise(file))
    if found.name == "csv" and _XML.match(file.head):
        raise faults.fatal(f"is XML of an unknown kind. {_READ}")
    return found if found.is_topology else found._replace(drafts=partial(_table_or_unknown, found))


def _table_or_unknown(
    table: FileFormat, file: InputFile, options: ReadOptions, faults: Faults, notices: Notices
) -> Drafts:
    """Tries the file as a table. If it fails and was never one, faults about columns would only mislead."""
    try:
        yield from table.drafts(file, options, faults, notices)
    except FileError as error:
        if options.column or table.name == "xlsx":
            raise
        problem = _unknown_json(file) if table.name == "json" else _unknown_text(file, error)
        if problem is None:
            raise
        raise Faults(file.name).fatal(
            problem, error.faults[0].line if NO_HEADER in problem else None
        ) from None


def _unknown_json(file: InputFile) -> str | None:
    """None for broken JSON, and for records that name an offer's end: their own faults say more."""
    text = rough_text(file.data).lstrip("\ufeff \t\r\n")
    try:
        value, _ = json.JSONDecoder(parse_int=str).raw_decode(text)
    except (ValueError, RecursionError):
        return None
    if isinstance(value, dict):
        keys = (*LISTS, *OTHER_LISTS[:2])
        lists = (item for key, item in value.items() if key.lower() in keys and isinstance(item, list))
        # JSON Lines may start with any record, so the keys of the whole head count.
        value = next(lists, [value] if "\n{" not in file.head else [dict.fromkeys(_keys_in(file.head))])
    if not value:
        return None
    records: list[dict[str, Any]] = [item for item in value if isinstance(item, dict)]
    if {*ENDS, "node", "vlans", "pools"} & _fields([key for one in records[:MAX_TITLE_ROWS] for key in one]):
        return None
    problem = f"is JSON of an unknown kind. {_READ}"
    if records and not any(isinstance(item, dict | list) for item in records[0].values()):
        advice = "If each object is an offer, say what its keys mean, as in --column Von=source."
        return FlagAdvice(f"{problem} {advice}")
    return problem


def _keys_in(text: str) -> list[str]:
    return re.findall(r'"([^"]{1,100})"\s*:', text)


def _unknown_text(file: InputFile, error: FileError) -> str | None:
    """None for text with a row that names two fields of an offer, and for a table's other faults."""
    lines = [line for line in file.head.splitlines() if line.strip()][:MAX_TITLE_ROWS]
    rows = [[cell for cell in _CELL_BORDER.split(line) if cell.strip()] for line in lines]
    if not rows or any(len(_fields([cell.strip('" ') for cell in row])) > 1 for row in rows):
        return None
    if _CONTROL_CHARACTER.search(file.head):
        return f"is binary data of an unknown kind. {_READ}"
    if re.match(r"<[\w:.-]+[\s/>]", file.head):
        return f"is XML of an unknown kind. {_READ}"
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if max(widths.values(), default=0) < len(rows) / 2 or "{" in lines[0]:
        return f"is text of an unknown kind. {_READ} A table has a header, and commas, semicolons or tabs."
    if error.faults[0].problem == NO_HEADER:
        return FlagAdvice(f"{NO_HEADER} If it is no table, it is text of an unknown kind. {_READ}")
    return None


def _fields(titles: list[str]) -> set[str]:
    headings = (heading_in(TableKind.MIXED, title[:200]) for title in {*titles})
    # "Name", "type" and "city" say little about what a file is.
    return {one.field for one in headings if one and not (one.weak and one.field in ("id", "kind", "node"))}


def _match(problems: dict[bytes, str], file: InputFile) -> str | None:
    return next((problem for magic, problem in problems.items() if re.match(magic, file.data)), None)
