"""Starting and stopping child processes."""

import subprocess
import sys
from typing import Any

from pathmarket.runtime.settings import StartupError

STOP_WAIT_S = 30.0


def require_unix() -> None:
    if sys.platform == "win32":
        raise StartupError("The embedded market needs Linux or macOS. On Windows, use WSL or Docker Compose.")


def stop_process(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    try:
        process.wait(STOP_WAIT_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
