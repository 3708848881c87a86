"""What is wrong with a file, and where."""

from collections.abc import Sequence
from typing import NamedTuple

from pathmarket.model.errors import quote

MAX_LISTED_FAULTS = 50
# A file this wrong has one cause throughout, and reading on would only delay the news.
MAX_COUNTED_FAULTS = 10_000


class Fault(NamedTuple):
    problem: str
    line: int | None = None
    column: str | None = None


class FileError(Exception):
    """A file was refused. `faults` are the first of `count`, and the text lists them one a line."""

    def __init__(self, name: str, faults: Sequence[Fault], count: int, column_word: str) -> None:
        self.faults = list(faults)
        self.count = count
        shown_name = name if name.isprintable() else quote(name)
        lines = []
        for fault in faults:
            place = [shown_name]
            if fault.line is not None:
                place.append(f"line {fault.line}")
            if fault.column is not None:
                place.append(f"{column_word} {quote(fault.column)}")
            lines.append(f"{', '.join(place)}: {fault.problem}")
        if count > len(faults):
            stopped = " The rest was not checked." if count >= MAX_COUNTED_FAULTS else ""
            lines.append(f"{shown_name}: and {count - len(faults):,} more.{stopped}")
        super().__init__("\n".join(lines))


class Faults:
    """Collects one file's faults, so that its author can mend them all at once."""

    def __init__(self, name: str, column_word: str = "column") -> None:
        self.count = 0
        # A format sets these to its own words: what it calls a column, and each field of an Offer.
        self.column_word = column_word
        self.column_of_field: dict[str, str] = {}
        self._name = name
        self._listed: list[Fault] = []

    def add(self, problem: str, line: int | None = None, column: str | None = None) -> None:
        self.count += 1
        if len(self._listed) < MAX_LISTED_FAULTS:
            self._listed.append(Fault(problem, line or None, column))
        if self.count >= MAX_COUNTED_FAULTS:
            raise self._error()

    def fatal(self, problem: str, line: int | None = None) -> FileError:
        """The error to raise for a fault after which reading cannot go on."""
        self.add(problem, line)
        return self._error()

    def check(self) -> None:
        if self.count:
            raise self._error()

    def _error(self) -> FileError:
        return FileError(self._name, self._listed, self.count, self.column_word)
