"""The one place where a file becomes bytes, and bytes become text."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from pathmarket.formats.code_pages import suggestions, western_example
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.model.errors import quote

MAX_FILE_BYTES = 2**30
_CHUNK_BYTES = 2**20
_CHARACTER_SETS = (
    "utf-8",
    "utf-16",
    "utf-32",
    "ascii",
    "cp",
    "iso8859",
    "mac",
    "koi8",
    "shift",
    "euc",
    "gb",
    "big5",
)

# UTF-32's little-endian mark begins with UTF-16's, so the order matters.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def check_size(size_bytes: int, faults: Faults) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise faults.fatal(f"is larger than {MAX_FILE_BYTES // 2**20:,} MiB. Split it.")


def read_bytes(path: str | Path, faults: Faults) -> bytes:
    """Reads once and in order, so a pipe will do."""
    data = io.BytesIO()
    try:
        check_size(Path(path).stat().st_size, faults)
        with Path(path).open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                data.write(chunk)
                check_size(data.tell(), faults)
    except OSError as error:
        raise faults.fatal(f"cannot be read: {error.strerror}.") from None
    return data.getvalue()


def decode(
    data: bytes, faults: Faults, encoding: str | None = None, notices: Notices | None = None
) -> TextIO:
    """The lines, with their endings. A code page is assumed only if `notices` can say so."""
    return lines_of(*find_encoding(data, faults, encoding, notices))


def lines_of(data: bytes, encoding: str) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def find_encoding(
    data: bytes, faults: Faults, stated: str | None = None, notices: Notices | None = None
) -> tuple[bytes, str]:
    """The bytes after any byte-order mark, and an encoding that reads them all."""
    mark, encoding = _marked(data)
    data = data.removeprefix(mark)
    unmarked = _unmarked(data)
    encoding = encoding or (_codec(stated, unmarked, faults) if stated else unmarked)
    if b"\0" in data and not encoding.startswith(("utf-16", "utf-32")):
        line = _line_after(data[: data.index(0)].decode("latin-1"))
        raise faults.fatal("holds a zero byte, so it is binary and not text. Save it as UTF-8 text.", line)
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_after(data[: error.start].decode(encoding, "replace"))
        problem = f"byte 0x{data[error.start]:02x} is not {encoding.upper()}."
        if notices is None:
            raise faults.fatal(f"{problem} Save the file as UTF-8.", line) from None
        if mark or stated or encoding != "utf-8":
            advice = "Save the file as UTF-8" + ("." if mark else ", or give the right --encoding.")
            raise faults.fatal(f"{problem} {advice}", line) from None
        if not (example := western_example(data)):
            advice = f"Save the file as UTF-8, or give --encoding.{suggestions(data)}"
            raise faults.fatal(f"{problem} {advice}", line) from None
        text = "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
        notices.add(text, example=example)
        return data, "cp1252"
    return data, encoding


def rough_text(data: bytes) -> str:
    """Never refuses, and gets the ASCII characters right."""
    mark, encoding = _marked(data)
    return data.removeprefix(mark).decode(encoding or _unmarked(data), "replace")


def _marked(data: bytes) -> tuple[bytes, str]:
    """The byte-order mark and its encoding. Both are empty if there is none."""
    return next((known for known in _MARKS if data.startswith(known[0])), (b"", ""))


def _unmarked(data: bytes) -> str:
    """UTF-16 shows in the zero bytes of its ASCII characters."""
    start = data[:_CHUNK_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _codec(stated: str, unmarked: str, faults: Faults) -> str:
    try:
        name = codecs.lookup(stated).name
    except (LookupError, ValueError):
        name = ""
    # Python also has codecs that are no character set, such as zlib and unicode_escape.
    if not name.startswith(_CHARACTER_SETS):
        raise faults.fatal(f"--encoding {quote(stated)} is unknown. Write one such as utf-8 or cp1250.")
    if name in ("utf-16", "utf-32"):
        return name + ("-be" if unmarked.endswith("be") else "-le")
    return name


def _line_after(text: str) -> int:
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
