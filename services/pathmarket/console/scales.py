"""Axes for charts. Positions are fractions of the chart, so that it fits any width."""

from collections.abc import Sequence
from dataclasses import dataclass

_MOST_STEPS = 4


@dataclass(frozen=True)
class Scale:
    ticks: range

    def at(self, value: int) -> float:
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


def scale_for(values: Sequence[int]) -> Scale:
    """With round ticks, from at most the least value to at least the greatest."""
    low, high = min(values), max(values)
    if low == high:
        margin = max(high // 10, 1)
        low, high = max(low - margin, 0), high + margin
    steps = (size * 10**power for power in range(20) for size in (1, 2, 5))
    step = next(step for step in steps if -(-high // step) - low // step <= _MOST_STEPS)
    return Scale(range(low // step * step, high + step, step))
