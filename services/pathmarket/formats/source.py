"""What a format is given, and what it gives. It has only bytes, so an upload cannot reach the disk."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from pathmarket import v1
from pathmarket.formats.text import rough_text

HEAD_BYTES = 2**16

# Each offer with its line (0 if it has none), before the market's rules are applied.
Drafts = Iterator[tuple[int, v1.Offer]]


@dataclass(frozen=True)
class Source:
    """`name` is for messages and is never opened."""

    name: str
    data: bytes = field(repr=False)

    @cached_property
    def head(self) -> str:
        """The start as text, without its mark or leading space. It is fit only for recognising a format."""
        return rough_text(self.data[:HEAD_BYTES]).lstrip("\ufeff \t\r\n")
