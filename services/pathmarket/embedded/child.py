"""The process behind `temporary_market`. It reports on stdout, and ends when its stdin does."""

import json
import os
import shutil
import signal
import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

from pathmarket.embedded.market import run_market
from pathmarket.runtime.settings import StartupError


def _report(kind: str, *texts: str) -> None:
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps([kind, *texts]).encode() + b"\n")


def _follow_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main(folder: Path, with_console: bool) -> None:
    if any(folder.iterdir()):
        sys.exit(f"{folder} is not empty, and a temporary market deletes its folder.")
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        run_market(
            folder,
            0,
            None,
            on_notice=partial(_report, "notice"),
            on_ready=partial(_report, "ready"),
            console_ports=[0] if with_console else [],
        )
    except StartupError as error:
        _report("failed", str(error))
        sys.exit(1)
    finally:
        # The parent does this too, unless it was killed.
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), "console" in sys.argv[2:])
