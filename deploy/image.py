"""The Dockerfile, read without Docker. `python -m deploy.image` runs its install steps in a new folder."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCKERFILE = ROOT / "deploy/Dockerfile"

_LOAD_KERNELS = """\
from numba.core import event
from pathmarket.planner.engine import warm_up
with event.install_recorder("numba:compile") as compiled:
    warm_up()
raise SystemExit("The kernels were compiled again." if compiled.buffer else 0)
"""


def instructions(word: str) -> list[str]:
    """What follows each `word`, such as RUN, in order."""
    lines = DOCKERFILE.read_text().replace("\\\n", " ").splitlines()
    return [line.removeprefix(word).strip() for line in lines if line.startswith(f"{word} ")]


def environment() -> dict[str, str]:
    pairs = (pair.partition("=") for line in instructions("ENV") for pair in shlex.split(line))
    return {name: value for name, _, value in pairs}


def copy_files(workdir: Path) -> None:
    """Do each COPY. .dockerignore leaves out everything but what it names."""
    context = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    for *sources, target in map(shlex.split, instructions("COPY")):
        for source in sources:
            if source not in context:
                raise FileNotFoundError(f"The Dockerfile copies {source}, which .dockerignore leaves out.")
            if (ROOT / source).is_dir():
                shutil.copytree(ROOT / source, workdir / target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / source, workdir / target)


def check_install(folder: Path) -> None:
    workdir = folder / "workdir"
    workdir.mkdir()
    copy_files(workdir)
    venv.create(folder / "python", with_pip=True)
    # The rest of this environment stays, since it may say where pip's index is.
    env = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PATHMARKET_"))
    }
    env |= environment() | {"PATH": f"{folder}/python/bin:{os.defpath}", "NUMBA_CACHE_DIR": f"{folder}/built"}

    def run(title: str, command: str) -> None:
        print(f"== {title}", flush=True)
        subprocess.run(command, shell=True, cwd=workdir, env=env, check=True)

    for command in instructions("RUN"):
        if command.startswith("useradd "):
            print("== Skipped, because it would change this machine: useradd")
        else:
            run(command, command)
    run("The health check's imports", "python -c 'import health'")
    # As a planner's pod does.
    env["NUMBA_CACHE_DIR"] = str(
        shutil.copytree(folder / "built", folder / "copy", copy_function=shutil.copy)
    )
    run("A copy of the kernels loads with no compiling", f"python -c {shlex.quote(_LOAD_KERNELS)}")


if __name__ == "__main__":
    try:
        with tempfile.TemporaryDirectory(prefix="pathmarket-image-") as scratch:
            check_install(Path(scratch))
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(str(error))
    print("The Dockerfile's install steps passed.")
