"""The one place where a file becomes bytes, and bytes become text."""

import codecs
import io
from pathlib import Path
from typing import TextIO

from pathmarket.formats.faults import Faults

MAX_FILE_BYTES = 2**30
_CHUNK_BYTES = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so the order matters.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: str | Path, faults: Faults) -> bytes:
    """Reads once and in order, so a pipe will do."""
    too_large = f"is larger than {MAX_FILE_BYTES // 2**20:,} MiB. Split it."
    data = io.BytesIO()
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise faults.fatal(too_large)
        with Path(path).open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                data.write(chunk)
                if data.tell() > MAX_FILE_BYTES:
                    raise faults.fatal(too_large)
    except OSError as error:
        raise faults.fatal(f"cannot be read: {error.strerror}.") from None
    return data.getvalue()


def decode(data: bytes, faults: Faults) -> TextIO:
    """The lines, with their endings, as UTF-8 or as a byte-order mark says."""
    mark, encoding = next((known for known in _MARKS if data.startswith(known[0])), (b"", "utf-8"))
    data = data.removeprefix(mark)
    if encoding == "utf-8" and b"\0" in data:
        raise faults.fatal("is binary, or UTF-16 without a byte-order mark. Save it as UTF-8 text.")
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding)
        line = 1 + before.count("\n") + before.count("\r") - before.count("\r\n")
        problem = f"byte 0x{data[error.start]:02x} is not {encoding.upper()}. Save the file as UTF-8."
        raise faults.fatal(problem, line) from None
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
