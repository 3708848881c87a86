"""Numbers for the sets of risk groups that offers have. Zero is the empty set."""

from collections.abc import Iterable

from pathmarket.model.fields import fold

LEAST_SWEEP_SIZE = 1_024


class RiskSets:
    def __init__(self) -> None:
        # Folded and sorted, by number.
        self.groups: dict[int, tuple[str, ...]] = {0: ()}
        self._numbers: dict[tuple[str, ...], int] = {(): 0}
        self._containing: dict[str, set[int]] = {}
        self._free: list[int] = []
        self._sweep_size = LEAST_SWEEP_SIZE

    def number_of(self, risk_groups: Iterable[str]) -> int:
        groups = tuple(sorted(set(map(fold, risk_groups))))
        if groups not in self._numbers:
            number = self._numbers[groups] = self._free.pop() if self._free else len(self.groups)
            self.groups[number] = groups
            for group in groups:
                self._containing.setdefault(group, set()).add(number)
        return self._numbers[groups]

    def containing(self, folded_groups: Iterable[str]) -> list[int]:
        return [number for group in folded_groups for number in self._containing.get(group, ())]

    @property
    def needs_sweep(self) -> bool:
        return len(self.groups) > self._sweep_size

    def sweep(self, in_use: Iterable[int]) -> None:
        for number in self.groups.keys() - {0, *in_use}:
            groups = self.groups.pop(number)
            del self._numbers[groups]
            self._free.append(number)
            for group in groups:
                self._containing[group].remove(number)
                if not self._containing[group]:
                    del self._containing[group]
        self._sweep_size = 2 * len(self.groups) + LEAST_SWEEP_SIZE
