"""Loads a file's bytes, and finds their encoding: by byte-order mark, by flag, or by what the text shows."""

import codecs
import io
import re
from itertools import islice
from pathlib import Path
from typing import TextIO

from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices, reworded
from pathmarket.model.errors import quote

MAX_FILE_BYTES = 2**30
_CHUNK_BYTES = 2**20
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")
_CHARACTER_SET = re.compile("utf-(8|16|32)|ascii|cp|iso8859|mac|koi8|shift|euc|gb|big5")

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
    """Never seeks, so the path may be a pipe."""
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
    """The text, with its line endings kept. Windows-1252 is assumed only with `notices` to report it."""
    return lines_of(*find_encoding(data, faults, encoding, notices))


def xml_text(data: bytes, faults: Faults, encoding: str | None, notices: Notices) -> TextIO:
    """As `decode`, and heeds an XML declaration if the text has one."""
    declared = _DECLARED.match(data)
    # Editors save in their own encoding and leave the old declaration, so it is not always true.
    if not encoding and declared and not _is_utf8(data):
        name = declared[1].decode()
        encoding = None if name.lower().startswith("utf") else name
    return decode(data, faults, encoding, notices)


def lines_of(data: bytes, encoding: str) -> TextIO:
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def find_encoding(
    data: bytes, faults: Faults, stated: str | None = None, notices: Notices | None = None
) -> tuple[bytes, str]:
    """The bytes after any byte-order mark, and an encoding that reads them all."""
    mark, encoding = _byte_order_mark(data)
    data = data.removeprefix(mark)
    unmarked = _encoding_without_mark(data)
    if stated and not mark and notices is not None:
        notices.use_flag("encoding")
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
            advice = "Save the file as UTF-8"
            advice = f"{advice}." if mark else FlagAdvice(f"{advice}, or give the right --encoding.")
            raise faults.fatal(reworded(advice, f"{problem} "), line) from None
        if not (example := _western_example(data)):
            advice = f"Save the file as UTF-8, or give --encoding.{_encoding_suggestions(data)}"
            raise faults.fatal(FlagAdvice(f"{problem} {advice}"), line) from None
        text = "The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
        notices.add(text, example=example)
        return data, "cp1252"
    return data, encoding


def rough_text(data: bytes) -> str:
    """Decodes without ever failing. Only the ASCII characters are sure to be right."""
    mark, encoding = _byte_order_mark(data)
    return data.removeprefix(mark).decode(encoding or _encoding_without_mark(data), "replace")


def _byte_order_mark(data: bytes) -> tuple[bytes, str]:
    """The byte-order mark and its encoding. Both are empty if there is none."""
    return next((known for known in _MARKS if data.startswith(known[0])), (b"", ""))


def _encoding_without_mark(data: bytes) -> str:
    """UTF-16 if every other byte tends to be zero, as in its ASCII characters, and otherwise UTF-8."""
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
    if not _CHARACTER_SET.match(name):
        raise faults.fatal(
            FlagAdvice(f"--encoding {quote(stated)} is unknown. Write one such as utf-8 or cp1250.")
        )
    if name in ("utf-16", "utf-32"):
        return name + ("-be" if unmarked.endswith("be") else "-le")
    return name


def _line_after(text: str) -> int:
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


MAX_SAMPLED_WORDS = 2_000

_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
# A western word has few accents in a row, and signs only at its edges. Text in another code page, when
# decoded as Windows-1252, rarely looks like that.
_SIGNS = "[€£¥¢°©®™§«»\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u2022\u00b7\u00d7…]"
_WESTERN = re.compile(rf"(?!.*[À-ÿ]{{3}})(?!.*[a-z][À-ÖØ-Þ](?![a-z]))(?:[A-Za-zÀ-öø-ÿµœ]|{_SIGNS})+")
_SIGN_INSIDE = re.compile("[A-Za-z][£¥¢°©®™§«»…][A-Za-z]|^[£¥][a-zÀ-ÿ]")
_COMMON_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp850 mac_roman cp932 gb18030 big5 cp949"


def _western_example(data: bytes) -> str | None:
    """A few words as Windows-1252 reads them, if the file looks right that way."""
    words = _non_ascii_words(data)
    try:
        data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    texts = [word.decode("cp1252")[:100] for word in words]
    if any(map(_is_utf8, words)) or any(not _WESTERN.fullmatch(t) or _SIGN_INSIDE.search(t) for t in texts):
        return None
    return ", ".join(map(quote, texts[:3]))


def _encoding_suggestions(data: bytes) -> str:
    """Sentences that show the likeliest readings, for the file's author to choose from."""
    from charset_normalizer import from_bytes

    words = [word[:100] for word in _non_ascii_words(data)]
    if any(map(_is_utf8, words)):
        return " Other parts of it are UTF-8, so it may mix two encodings."
    readings: dict[str, str] = {}
    for match in from_bytes(b" ".join(words), cp_isolation=_COMMON_CODE_PAGES.split()):
        readings.setdefault(words[0].decode(match.encoding, "replace"), match.encoding)
    return "".join(f" {name} gives {quote(word)}." for word, name in islice(readings.items(), 3))


def _non_ascii_words(data: bytes) -> list[bytes]:
    return list(dict.fromkeys(match[0] for match in islice(_WORD.finditer(data), MAX_SAMPLED_WORDS)))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
