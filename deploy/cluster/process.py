"""A child process that can be stopped, killed and started again, and never outlives its parent."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

LOOPBACK = "127.0.0.1"
START_TIMEOUT_S = 180.0
STOP_TIMEOUT_S = 15.0
POLL_S = 0.05
SHOWN_LOG_LINES = 25

# Below the ephemeral range, where an outgoing connection could take a port during a restart.
_PORTS = range(20_000, 32_000)
_MAX_PORT_TRIES = 200
_port_locks: list[socket.socket] = []

# Its input closes without a line only if this process has died, by `kill -9` for one.
_WATCHDOG = 'read -r line || kill -s KILL -- "-$0"'


class LaunchError(Exception):
    """A part cannot start. The message says why."""


class MissingToolError(LaunchError):
    """A program that a part needs is not installed."""


def is_free(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return False
    return True


def reserve_port() -> int:
    """A free TCP port that no other launcher will take while this process lives."""
    # Not the shared generator, which tests seed.
    for port in random.SystemRandom().sample(_PORTS, _MAX_PORT_TRIES):
        # The UDP port of the same number is the lock.
        lock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with contextlib.suppress(OSError):
            lock.bind((LOOPBACK, port))
            if is_free(port):
                _port_locks.append(lock)
                return port
        lock.close()
    raise LaunchError(f"No port from {_PORTS.start} to {_PORTS.stop} is free.")


class Process:
    """One program, with its output in `log`. Each start uses the same command, so the same ports and data."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        *,
        log: Path,
        is_ready: Callable[[], bool],
        env: Mapping[str, str] | None = None,
        address: str = "",
    ) -> None:
        self.name = name
        self.command = command
        self.log = log
        self.is_ready = is_ready
        self.env = env
        self.address = address
        self._child: subprocess.Popen[bytes] | None = None
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._log_start = 0

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def start(self) -> None:
        """Start it if it is not running, without waiting for it to be ready."""
        if self.running:
            return
        self._reap()
        self.log.parent.mkdir(parents=True, exist_ok=True)
        # Sessions of their own keep Ctrl-C away, so that the parts stop in order.
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._child = subprocess.Popen(
                self.command,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            self._watchdog = subprocess.Popen(
                ["sh", "-c", _WATCHDOG, str(self._child.pid)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_ready(self, timeout_s: float = START_TIMEOUT_S) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            self.check_running()
            if self.is_ready():
                return
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready in {timeout_s:g} s")
            time.sleep(POLL_S)

    def check_running(self) -> None:
        if not self.running:
            raise self._failure(
                f"exited with status {self._child.returncode}" if self._child else "was never started"
            )

    def output(self) -> str:
        """What it has written since its last start."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace") if self._child else ""

    def send(self, number: signal.Signals) -> None:
        """Signal it and its children."""
        if self._child and self._watchdog:
            # macOS refuses to signal a group in which only zombies are left.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, number)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.send(signal.SIGSTOP)
        try:
            yield
        finally:
            self.send(signal.SIGCONT)

    def stop(self) -> int | None:
        """SIGTERM, then SIGKILL if that takes too long. Returns the exit status."""
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        if self._child:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(STOP_TIMEOUT_S)
        self._reap()
        return self._child.returncode if self._child else None

    def kill(self) -> None:
        """`kill -9`."""
        self._reap()

    def _reap(self) -> None:
        if self._child and self._watchdog:
            self.send(signal.SIGKILL)
            self._child.wait()
            self._watchdog.communicate(b"\n")
            self._watchdog = None

    def _failure(self, problem: str) -> LaunchError:
        tail = "\n".join(self.output().splitlines()[-SHOWN_LOG_LINES:])
        return LaunchError(f"{self.name} {problem}. The end of {self.log}:\n{tail}")
