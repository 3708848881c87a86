"""Outside programs that tests run."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skip the test; but in CI, where a skip would hide a missing install step, fail it."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def require_tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed.")
