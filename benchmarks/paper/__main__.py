"""`python -m benchmarks.paper`: the paper's rows of the table, and with --write its figures."""

import argparse
import sys
from pathlib import Path

from benchmarks.paper import study
from benchmarks.report import BenchmarkError, note, table

IMAGES = Path(__file__).parents[2] / "docs/images"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    # A quick run has too few instances for the figures' intervals.
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--quick", action="store_true", help="few instances, only to see that it works")
    choice.add_argument("--write", action="store_true", help="draw the figures into docs/images")
    flags = parser.parse_args()
    if flags.write:
        try:
            from benchmarks.paper import figures
        except ModuleNotFoundError as error:
            sys.exit(f"--write needs {error.name}. Install the extra: pip install -e '.[bench]'")
    try:
        results = study.run(flags.quick)
    except BenchmarkError as error:
        sys.exit(str(error))
    print(table(study.rows_of(results)))
    if flags.write:
        for path in figures.write(results, IMAGES):
            note(f"Wrote {path}")


if __name__ == "__main__":
    main()
