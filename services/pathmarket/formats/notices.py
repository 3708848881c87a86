"""What a reader filled in or skipped, so that nothing happens in silence."""

from collections.abc import Iterator
from dataclasses import dataclass, field

MAX_EXAMPLES = 3


@dataclass
class Notice:
    """One kind of thing that happened `count` times, and the first few places."""

    text: str
    count: int = 0
    examples: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.examples:
            return self.text if self.count == 1 else f"{self.text} ({self.count:,} times)"
        more = self.count - len(self.examples)
        return f"{self.text} ({', '.join(self.examples)}{f' and {more:,} more' if more else ''})"


class Notices:
    """Counts notices by their text, so a text must not vary from row to row."""

    def __init__(self) -> None:
        self._by_text: dict[str, Notice] = {}

    def add(self, text: str, line: int | None = None, example: str | None = None) -> None:
        """`text` is whole sentences. Users' words in it or in `example` go through `quote` first."""
        notice = self._by_text.get(text)
        if notice is None:
            notice = self._by_text[text] = Notice(text)
        notice.count += 1
        if len(notice.examples) < MAX_EXAMPLES:
            if example is not None:
                notice.examples.append(example if line is None else f"{example} on line {line}")
            elif line is not None:
                notice.examples.append(f"line {line}")

    def __iter__(self) -> Iterator[Notice]:
        return iter(self._by_text.values())
