"""Runs the commands of an example's README in a copy of it, so that nothing is generated in the checkout."""

import os
import shutil
import subprocess

from pathmarket import v1
from tests.support.builders import offer
from tests.support.docs import code_blocks
from tests.support.processes import ROOT

# A first build downloads and compiles its libraries.
BUILD_S = 280


def copy_of(folder, into):
    """A copy of one of the project's folders, without what a build leaves, with proto/ where it was."""
    ignored = shutil.ignore_patterns("bin", "book", "dist", "node_modules", "pathmarket", "api.d.ts")
    shutil.copytree(ROOT / "proto", into / "proto")
    return shutil.copytree(ROOT / folder, into / folder, ignore=ignored)


def shell(script, folder, *, exits=0, **variables):
    """What the commands print, on both streams."""
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=BUILD_S,
        check=False,
    )
    assert done.returncode == exits, done.stdout
    return done.stdout


def generate(flag, folder, plugins):
    """Run the line of docs/use/api.md that has this flag, in a folder that gets a copy of proto/."""
    [command] = [
        line for block in code_blocks("docs/use/api.md", "sh") for line in block.splitlines() if flag in line
    ]
    shutil.copytree(ROOT / "proto", folder / "proto")
    warnings = shell(command, folder, PATH=f"{plugins}{os.pathsep}{os.environ['PATH']}")
    assert warnings == ""


def sell_two_links(operator, room_for=1):
    """An example's booking costs 10.00 on one, and 20.00 on a quicker one. `room_for` counts bookings."""
    operator.create_account("acme", v1.ROLE_PROVIDER)
    for name, price, delay_us in ("cheap", 1_000_000, 30_000), ("quick", 2_000_000, 20_000):
        fields = {"price": price, "delay_us": delay_us, "bandwidth_kbps": room_for * 10_000_000}
        operator.publish_offer(offer("Seattle", "Miami", id=name, provider="acme", **fields))
    # A plan waits for this client's writes, so the examples' plans will see them too.
    operator.plan(
        v1.PlanRequest(source="Seattle", destination="Miami", bandwidth_kbps=1, duration={"seconds": 1})
    )
