"""Numbers for the names of nodes and providers."""

from dataclasses import dataclass

from pathmarket.model.fields import fold
from pathmarket.planner.engine.texts import Texts


@dataclass(slots=True)
class _Spelling:
    text: str
    name: int
    cell: int
    uses: int = 0


class Names:
    """Each spelling is a text, and the name that all its spellings fold to has a small number.

    A number is reused after its last use ends.
    """

    def __init__(self, texts: Texts) -> None:
        # By folded name.
        self.numbers: dict[str, int] = {}
        self._texts = texts
        self._by_text: dict[str, _Spelling] = {}
        self._by_cell: dict[int, _Spelling] = {}
        self._spelling_counts: list[int] = []
        self._free_numbers: list[int] = []

    @property
    def capacity(self) -> int:
        """Every name's number is below this."""
        return len(self._spelling_counts)

    def acquire(self, text: str) -> tuple[int, int]:
        """The name's number and this spelling's cell, which last until the spelling is released."""
        spelling = self._by_text.get(text) or self._add(text)
        spelling.uses += 1
        return spelling.name, spelling.cell

    def _add(self, text: str) -> _Spelling:
        folded = fold(text)
        name = self.numbers.get(folded)
        if name is None:
            if not self._free_numbers:
                self._free_numbers.append(self.capacity)
                self._spelling_counts.append(0)
            name = self.numbers[folded] = self._free_numbers.pop()
        self._spelling_counts[name] += 1
        spelling = _Spelling(text, name, self._texts.add(text))
        self._by_text[text] = self._by_cell[spelling.cell] = spelling
        return spelling

    def retain(self, cell: int) -> None:
        self._by_cell[cell].uses += 1

    def release(self, cell: int) -> None:
        spelling = self._by_cell[cell]
        spelling.uses -= 1
        if spelling.uses:
            return
        del self._by_cell[cell], self._by_text[spelling.text]
        self._texts.release(cell)
        self._spelling_counts[spelling.name] -= 1
        if not self._spelling_counts[spelling.name]:
            self._free_numbers.append(self.numbers.pop(fold(spelling.text)))
