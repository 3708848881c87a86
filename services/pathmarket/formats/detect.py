"""Which format a file is in, judged by its content and never by its name."""

import re

from pathmarket.formats.faults import Faults
from pathmarket.formats.registry import FORMATS, Format
from pathmarket.formats.source import HEAD_BYTES, Source
from pathmarket.model.errors import invalid, quote

_SAVE = "Save its table as CSV or xlsx."
_UNPACK = "Unpack it, and give the file inside."

# A workbook is one of these, so xlsx has the first word on them.
_CONTAINERS = {
    rb"PK\x03\x04(?s:.{26})mimetypeapplication/vnd.oasis": f"is an OpenDocument file such as .ods. {_SAVE}",
    rb"PK(\x03\x04|\x05\x06)": f"is a zip archive, and not an xlsx workbook. {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": f"is an old Office file such as .xls, or has a password. {_SAVE}",
}
_FOREIGN = {
    rb"%PDF-": f"is a PDF document. {_SAVE}",
    rb"\{\\rtf": f"is an RTF document. {_SAVE}",
    rb"\x1f\x8b": "is compressed with gzip. Unpack it, or pipe it in: gzip -dc FILE | pathmarket convert -",
    rb"BZh[1-9]1AY&SY": f"is compressed with bzip2. {_UNPACK}",
    rb"\xfd7zXZ\x00": f"is compressed with xz. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"is compressed with zstd. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\x00 ]": f"is an archive. {_UNPACK}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "is a picture. Give the table or the topology that it shows.",
    rb"SQLite format 3\x00": f"is an SQLite database. {_SAVE}",
    rb"PAR1\x15": f"is a Parquet file. {_SAVE}",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the file itself with: git lfs pull",
}
_HTML = re.compile(r"(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|table|meta)[\s>]", re.IGNORECASE)
_XML = re.compile(r"<(\?xml|!DOCTYPE|!--|[\w:]+\s+xmlns)")


def format_names() -> list[str]:
    return sorted({known.name for known in FORMATS})


def named_format(name: str) -> Format:
    for known in FORMATS:
        if known.name == name.lower():
            return known
    raise invalid("format", f"{quote(name)} is not one of {', '.join(format_names())}.")


def detect(source: Source, named: Format | None, faults: Faults) -> Format:
    """The format to read with. A file that is plainly something else is refused, whatever was named."""
    if not source.head and len(source.data) <= HEAD_BYTES:
        raise faults.fatal("is empty.")
    if problem := _match(_FOREIGN, source):
        raise faults.fatal(problem)
    if _HTML.match(source.head):
        raise faults.fatal("is a web page. If it was a download, fetch the raw file. If not, save it as CSV.")
    if problem := _match(_CONTAINERS, source):
        workbook = named_format("xlsx")
        if not workbook.recognise(source):
            raise faults.fatal(problem)
        if named and named is not workbook:
            raise faults.fatal(f"is a workbook, not {named.name}. Leave out --format.")
        return workbook
    if named:
        return named
    # CSV takes whatever the others leave.
    found = next(known for known in FORMATS if known.recognise(source))
    if found.name == "csv" and _XML.match(source.head):
        raise faults.fatal(f"is XML of an unknown kind. --format names one of {', '.join(format_names())}.")
    return found


def _match(problems: dict[bytes, str], source: Source) -> str | None:
    return next((problem for magic, problem in problems.items() if re.match(magic, source.data)), None)
