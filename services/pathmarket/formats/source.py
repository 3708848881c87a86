"""A file's bytes. A format is given nothing else, so an upload cannot reach the disk."""

import codecs
from dataclasses import dataclass, field
from functools import cached_property

HEAD_BYTES = 2**16


@dataclass(frozen=True)
class Source:
    """`name` is for messages and is never opened."""

    name: str
    data: bytes = field(repr=False)

    @cached_property
    def head(self) -> str:
        """The start as text, without its mark or leading space. It is fit only for recognising a format."""
        start = self.data[:HEAD_BYTES]
        return start.decode(_rough_encoding(start), "replace").lstrip("\ufeff \t\r\n")


def _rough_encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero bytes of its ASCII characters.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
