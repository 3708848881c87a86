"""Numbers for the names of nodes and providers."""

from pathmarket.model.fields import fold
from pathmarket.planner.engine.texts import Texts


class Names:
    """Each spelling is a text, and the name that all its spellings fold to has a small number.

    A number is reused once its last spelling is forgotten.
    """

    def __init__(self, texts: Texts) -> None:
        # By folded name.
        self.numbers: dict[str, int] = {}
        # By cell.
        self.spellings: dict[int, str] = {}
        self._texts = texts
        self._cells: dict[str, int] = {}
        self._spelling_counts: list[int] = []
        self._free_numbers: list[int] = []

    @property
    def capacity(self) -> int:
        """Every name's number is below this."""
        return len(self._spelling_counts)

    def cells_of(self, spellings: list[str]) -> list[int]:
        """New spellings are added, and the caller gives each a use."""
        known = self._cells
        return [known[spelling] if spelling in known else self._add(spelling) for spelling in spellings]

    def _add(self, spelling: str) -> int:
        folded = fold(spelling)
        number = self.numbers.get(folded)
        if number is None:
            if not self._free_numbers:
                self._free_numbers.append(self.capacity)
                self._spelling_counts.append(0)
            number = self.numbers[folded] = self._free_numbers.pop()
        self._spelling_counts[number] += 1
        cell = self._cells[spelling] = self._texts.add_spelling(spelling, number)
        self.spellings[cell] = spelling
        return cell

    def forget(self, cell: int) -> int | None:
        """Drop a spelling that has no use left. Return its name's number if that is now free."""
        spelling = self.spellings.pop(cell)
        del self._cells[spelling]
        folded = fold(spelling)
        number = self.numbers[folded]
        self._spelling_counts[number] -= 1
        if self._spelling_counts[number]:
            return None
        del self.numbers[folded]
        self._free_numbers.append(number)
        return number
