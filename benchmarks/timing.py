"""Times one call for each item."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from benchmarks.report import Timing

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def timed(call: Callable[[Item], Answer], items: Sequence[Item]) -> tuple[Timing, list[Answer]]:
    """An untimed call comes first, with the last item, so that no timed call repeats the one before it."""
    call(items[-1])
    samples_s, answers = [], []
    for item in items:
        began = time.perf_counter()
        answer = call(item)
        samples_s.append(time.perf_counter() - began)
        answers.append(answer)
    return Timing.of(samples_s), answers
