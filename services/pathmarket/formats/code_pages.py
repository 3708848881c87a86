"""Which code page a file that is not UTF-8 may be in."""

import re
from itertools import islice

from pathmarket.model.errors import quote

MAX_SAMPLED_WORDS = 2_000

_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
# Accents thinly spread, and signs only at a word's edge. Other pages' text, read so, breaks the pattern.
_SIGNS = "[€£¥¢°©®™§«»\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u2022\u00b7\u00d7…]"
_WESTERN = re.compile(rf"(?!.*[À-ÿ]{{3}})(?!.*[a-z][À-ÖØ-Þ](?![a-z]))(?:[A-Za-zÀ-öø-ÿµœ]|{_SIGNS})+")
_SIGN_INSIDE = re.compile("[A-Za-z][£¥¢°©®™§«»…][A-Za-z]|^[£¥][a-zÀ-ÿ]")
_COMMON = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp850 mac_roman cp932 gb18030 big5 cp949"


def western_example(data: bytes) -> str | None:
    """A few words as Windows-1252 reads them, if the file looks right that way."""
    words = _words(data)
    try:
        data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    texts = [word.decode("cp1252")[:100] for word in words]
    if any(map(_is_utf8, words)) or any(not _WESTERN.fullmatch(t) or _SIGN_INSIDE.search(t) for t in texts):
        return None
    return ", ".join(map(quote, texts[:3]))


def suggestions(data: bytes) -> str:
    """Sentences that show the likeliest readings, for the file's author to choose from."""
    from charset_normalizer import from_bytes

    words = [word[:100] for word in _words(data)]
    if any(map(_is_utf8, words)):
        return " Other parts of it are UTF-8, so it may mix two encodings."
    readings: dict[str, str] = {}
    for match in from_bytes(b" ".join(words), cp_isolation=_COMMON.split()):
        readings.setdefault(words[0].decode(match.encoding, "replace"), match.encoding)
    return "".join(f" {name} gives {quote(word)}." for word, name in islice(readings.items(), 3))


def _words(data: bytes) -> list[bytes]:
    return list(dict.fromkeys(match[0] for match in islice(_WORD.finditer(data), MAX_SAMPLED_WORDS)))


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode("utf-8", "replace")
