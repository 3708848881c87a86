"""The evaluation of Bhat and Rouskas (section V), on our engine and on the paper's own methods."""

from benchmarks.paper.study import rows

__all__ = ["rows"]
