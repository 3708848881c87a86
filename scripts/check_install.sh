#!/usr/bin/env bash
# Install pathmarket as its users do, with no pins, and run the demo outside the checkout:
# from a wheel built from the sdist, and from a git URL, which has only what is committed.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
bin="$root/.venv/bin"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

check() {
    echo "== From $1"
    "$bin/uv" venv --quiet --python "$bin/python" "$1"
    "$bin/uv" pip install --quiet --python "$1/bin/python" "$2"
    "$1/bin/pathmarket" demo
}

"$bin/uv" build --quiet --python "$bin/python" --out-dir dist "$root"
check wheel dist/*.whl
check git "pathmarket @ git+file://$root@$(git -C "$root" rev-parse HEAD)"
echo "The demo ran from the wheel and from the git URL."
