"""`pathmarket serve`, with the given settings and no others."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

from deploy.cluster.process import LOOPBACK, Process
from deploy.health import answers, is_serving

PREFIX = "PATHMARKET_"


def service(folder: Path, kind: str, name: str, address: str, settings: Mapping[str, object]) -> Process:
    """`settings` go by their lower-case names."""
    return _serve(folder, kind, name, address, settings, lambda: is_serving(address))


def console(folder: Path, port: int, market_address: str) -> Process:
    address = f"{LOOPBACK}:{port}"
    health = f"http://{address}/healthz"
    return _serve(folder, "console", "console", address, {"address": market_address}, lambda: answers(health))


def _serve(
    folder: Path,
    kind: str,
    name: str,
    address: str,
    settings: Mapping[str, object],
    is_ready: Callable[[], bool],
) -> Process:
    env = {key: value for key, value in os.environ.items() if not key.startswith(PREFIX)}
    env |= {PREFIX + key.upper(): str(value) for key, value in {**settings, "listen": address}.items()}
    command = [sys.executable, "-m", "pathmarket", "serve", kind]
    log = folder / "logs" / f"{name}.log"
    return Process(name, command, env=env, log=log, is_ready=is_ready, address=address)
