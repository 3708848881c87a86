"""Numbers for the names of nodes and providers."""

from pathmarket.model.fields import fold


class _Numbering:
    """A small number for each text in use. A number is reused after its last use ends."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.texts: list[str] = []
        self.uses: list[int] = []
        self._free: list[int] = []

    def acquire(self, text: str) -> int:
        number = self.numbers.get(text)
        if number is None:
            if not self._free:
                self._free.append(len(self.texts))
                self.texts.append("")
                self.uses.append(0)
            number = self.numbers[text] = self._free.pop()
            self.texts[number] = text
        self.uses[number] += 1
        return number

    def release(self, number: int) -> None:
        self.uses[number] -= 1
        if not self.uses[number]:
            del self.numbers[self.texts[number]]
            self._free.append(number)


class Names:
    """Each spelling has a number, and so has the name that all its spellings fold to."""

    def __init__(self) -> None:
        self._spellings = _Numbering()
        self._folded = _Numbering()
        self._name_of: dict[int, int] = {}
        self.spellings = self._spellings.texts
        self.numbers = self._folded.numbers

    @property
    def capacity(self) -> int:
        """Every name's number is below this."""
        return len(self._folded.texts)

    def acquire(self, text: str) -> tuple[int, int]:
        """The numbers of the name and of this spelling, which last until the spelling is released."""
        spelling = self._spellings.acquire(text)
        name = self._name_of.get(spelling)
        if name is None:
            name = self._name_of[spelling] = self._folded.acquire(fold(text))
        return name, spelling

    def retain(self, spelling: int) -> None:
        self._spellings.uses[spelling] += 1

    def release(self, spelling: int) -> None:
        self._spellings.release(spelling)
        if not self._spellings.uses[spelling]:
            self._folded.release(self._name_of.pop(spelling))
