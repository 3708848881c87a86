"""Outside programs that tests run. The launchers themselves are in deploy/cluster."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from deploy.cluster.process import MissingToolError

ROOT = Path(__file__).resolve().parents[2]


def unavailable(reason):
    """Skip the test; but in CI, where a skip would hide a missing install step, fail it."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require_tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed.")


@contextmanager
def needs_tools():
    """Treat a program that a launcher lacks as `unavailable`."""
    try:
        yield
    except MissingToolError as error:
        unavailable(str(error))
