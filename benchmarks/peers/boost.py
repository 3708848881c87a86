"""Builds and runs boost.cpp, which times itself."""

import hashlib
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from benchmarks.arcs import Arcs, Point
from benchmarks.report import BenchmarkError, Timing, note
from benchmarks.workloads import MAX_RESULTS, Trip

SOURCE = Path(__file__).with_suffix(".cpp")
FLAGS = ("-std=c++17", "-O3", "-DNDEBUG")


@cache
def driver() -> Path | None:
    """The compiled program. None, with a note, where it cannot be had."""
    headers = _preprocessed()
    if headers is None:
        note("Skipping Boost: it needs g++ and Boost's headers (on Debian, g++ and libboost-graph-dev).")
        return None
    digest = hashlib.sha256(repr(FLAGS).encode() + headers).hexdigest()[:16]
    program = user_cache_path("pathmarket", ensure_exists=True) / f"boost-peer-{digest}"
    if not program.exists():
        note("Compiling the Boost peer.")
        with tempfile.TemporaryDirectory(dir=program.parent) as folder:
            built = Path(folder, program.name)
            _run(["g++", *FLAGS, str(SOURCE), "-o", str(built)])
            built.replace(program)
    return program


def _preprocessed() -> bytes | None:
    if not shutil.which("g++"):
        return None
    done = subprocess.run(["g++", *FLAGS, "-E", "-P", SOURCE], capture_output=True)
    return None if done.returncode else done.stdout


def solve(program: Path, arcs: Arcs, trips: Sequence[Trip], guided: bool) -> tuple[Timing, list[list[Point]]]:
    """`guided` also orders labels by a lower bound on price, which makes the search an A*."""
    lines = [
        [arcs.node_count, len(arcs.tail), int(guided)],
        *np.column_stack([arcs.tail, arcs.head, arcs.price_cents, arcs.delay_us]).tolist(),
        # The first request warms up, as ours does.
        *([trip.source, trip.destination, trip.max_delay_us, MAX_RESULTS] for trip in [trips[-1], *trips]),
    ]
    output = _run([str(program)], "\n".join(" ".join(map(str, line)) for line in lines))
    answers = [list(map(int, line.split())) for line in output.splitlines()[1:]]
    points = [list(map(Point, answer[1::2], answer[2::2])) for answer in answers]
    return Timing.of([answer[0] / 1e9 for answer in answers]), points


def _run(command: list[str], text: str = "") -> str:
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"{command[0]} ended with code {done.returncode}.\n{done.stderr[:2_000]}")
    return done.stdout
