"""The paths that a search found."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathmarket.planner.engine.kernels.layout import PATH_COLUMNS


class Path(NamedTuple):
    start_s: int
    # The sum of the legs' prices, in micros per Gbps-hour.
    price: int
    delay_us: int
    arcs: list[int]


class Found(NamedTuple):
    """Paths in the form that kernels write and read. `paths` and `of` convert to and from plain ones."""

    # As layout.PATH_COLUMNS describes them.
    rows: NDArray[np.int64]
    arcs: NDArray[np.int64]
    cut_off: bool

    @classmethod
    def of(cls, paths: Iterable[Path], *, cut_off: bool = False) -> "Found":
        rows, arcs = [], []
        for path in paths:
            arcs += path.arcs
            rows.append((path.start_s, path.price, path.delay_us, len(arcs)))
        return cls(np.array(rows, np.int64).reshape(-1, PATH_COLUMNS), np.array(arcs, np.int64), cut_off)

    def paths(self) -> list[Path]:
        paths, arcs, first = [], self.arcs.tolist(), 0
        for start_s, price, delay_us, end in self.rows.tolist():
            paths.append(Path(start_s, price, delay_us, arcs[first:end]))
            first = end
        return paths
