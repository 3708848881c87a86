"""Running the provider's command."""

import asyncio
import fcntl
import hashlib
import json
import os
import signal
import sys
import time
import unicodedata
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import structlog

from pathmarket import v1
from pathmarket.apps.agent.schedule import Action, key_of
from pathmarket.model.limits import MAX_NOTE_CHARS

log = structlog.get_logger()

_PREFIX = "PATHMARKET_"
_LOCK_POLL_S = 0.05
# How much of the end of a command's output is logged, if the agent has to read it.
_KEPT_OUTPUT_BYTES = 65_536


class HookError(Exception):
    """The command did not succeed. `note` is for the customer: the command's last line, or else the cause."""

    def __init__(self, cause: str, last_line: str = "") -> None:
        super().__init__(cause)
        self.note = note_of(last_line) or note_of(cause)


def note_of(line: str) -> str:
    """The line as the market accepts it in a note."""
    printable = "".join(char if char.isprintable() else " " for char in line)
    return unicodedata.normalize("NFC", " ".join(printable.split()))[:MAX_NOTE_CHARS]


def environment(action: Action, grant: v1.Grant | None) -> dict[str, str]:
    """The command's environment: the grant, and the agent's variables less PATHMARKET_ ones such as keys."""
    values: dict[str, object] = {"ACTION": action}
    if grant is not None:
        values |= {
            "CONTRACT_ID": grant.contract_id,
            "CUSTOMER": grant.customer,
            "PROVIDER": grant.provider,
            "SOURCE": grant.source,
            "DESTINATION": grant.destination,
            "BANDWIDTH_KBPS": grant.bandwidth_kbps,
            "START_TIME_S": grant.start_time.seconds,
            "END_TIME_S": grant.end_time.seconds,
        }
        values |= _span_values(grant) if grant.HasField("span") else _leg_values(grant)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(_PREFIX)}
    # UTF-8, whatever the agent's locale.
    return inherited | {_PREFIX + name: os.fsdecode(str(value).encode()) for name, value in values.items()}


def _leg_values(grant: v1.Grant) -> dict[str, object]:
    return {
        "LEG_ID": _digest("\0".join(map(str, key_of(grant)))),
        "OFFER_ID": grant.offer_id,
        "REVERSE": int(grant.reverse),
        "BIDIRECTIONAL": int(grant.bidirectional),
    }


def _span_values(grant: v1.Grant) -> dict[str, object]:
    span = grant.span
    legs = [
        {
            "offer_id": leg.offer_id,
            "source": leg.source,
            "destination": leg.destination,
            "reverse": leg.reverse,
        }
        for leg in span.legs
    ]
    return {
        "SPAN_ID": _digest(json.dumps(key_of(grant))),
        "SOURCE_PORT": span.source_port,
        "SOURCE_VLAN": span.source_vlan,
        "DESTINATION_PORT": span.destination_port,
        "DESTINATION_VLAN": span.destination_vlan,
        "LEGS": json.dumps(legs, ensure_ascii=False),
        "BACKUP": int(grant.backup),
        "PATH_FAILED": int(span.state == v1.SPAN_STATE_FAILED),
    }


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _pass_on(output: IO[bytes]) -> str:
    """Copy the end of a command's output to the log, and return its last line."""
    output.seek(max(output.seek(0, os.SEEK_END) - _KEPT_OUTPUT_BYTES, 0))
    text = output.read(_KEPT_OUTPUT_BYTES).decode(errors="replace").rstrip()
    if text:
        print(text, file=sys.stderr, flush=True)
    return text.rpartition("\n")[2]


class Hook:
    """Each running command holds a shared lock on `lock_path`, which outlives an agent that is killed."""

    def __init__(self, command: Sequence[str], timeout_s: float, lock_path: Path, *, quoted: bool) -> None:
        """A `quoted` command's output is read for its last line. Another's goes straight to the log."""
        self._quoted = quoted
        self._command = command
        self._timeout_s = timeout_s
        self._lock_path = lock_path

    async def wait_for_orphans(self) -> None:
        """Wait for a killed agent's commands: a `start` that ended after our `stop` would stay open."""
        deadline = time.monotonic() + self._timeout_s
        if self._is_busy():
            log.info("waiting for the commands of an earlier agent")
        while self._is_busy():
            if time.monotonic() >= deadline:
                log.warning("a command of an earlier agent is still running")
                self._lock_path.unlink()
            await asyncio.sleep(_LOCK_POLL_S)

    def _is_busy(self) -> bool:
        with self._lock_path.open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    async def call(self, action: Action, grant: v1.Grant | None = None) -> None:
        try:
            with self._lock_path.open("a") as lock, ExitStack() as stack:
                # A file, since a pipe would break under a command or a daemon that outlives the agent.
                kept = (
                    stack.enter_context(TemporaryFile(dir=self._lock_path.parent)) if self._quoted else None
                )
                fcntl.flock(lock, fcntl.LOCK_SH)
                try:
                    code = await self._run(environment(action, grant), lock.fileno(), kept)
                finally:
                    # Unlock explicitly, since a daemon that the command started has the file open too.
                    fcntl.flock(lock, fcntl.LOCK_UN)
                    last_line = _pass_on(kept) if kept else ""
        except TimeoutError:
            raise HookError(f"the command was killed after {self._timeout_s:g} s") from None
        except OSError as error:
            raise HookError(f"cannot run the command: {error}") from None
        if code:
            cause = f"the command exited with {code}" if code > 0 else f"signal {-code} ended the command"
            raise HookError(cause, last_line)

    async def _run(self, variables: dict[str, str], lock: int, output: IO[bytes] | None) -> int:
        process = await asyncio.create_subprocess_exec(
            *self._command,
            env=variables,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=output or sys.stderr,
            stderr=output,
            pass_fds=[lock],
            start_new_session=True,
        )
        try:
            async with asyncio.timeout(self._timeout_s):
                return await process.wait()
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                await process.wait()
