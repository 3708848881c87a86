"""The agent's state file: the last call for every leg and span that may be open, or its booking."""

import asyncio
import fcntl
import json
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from google.protobuf.json_format import MessageToDict, ParseDict, ParseError

from pathmarket import v1
from pathmarket.apps.agent.schedule import Action, HookCall, Key, Kind, key_of
from pathmarket.runtime.settings import StartupError

FORMAT = 1
# The file's fields for each hook: whether it needs a reset, and its calls. A file may lack those for spans.
_FIELDS = {Kind.LEG: ("needs_reset", "legs"), Kind.SPAN: ("spans_need_reset", "spans")}


@dataclass
class HookState:
    # Without a file, nothing says what an earlier agent left open.
    needs_reset: bool = True
    calls: dict[Key, HookCall] = field(default_factory=dict)


class AgentState:
    def __init__(self, path: Path, writer: Executor) -> None:
        self.path = path
        self._writer = writer
        self.provider = ""
        self.hooks = {kind: HookState() for kind in Kind}
        # What a driver that books ahead has booked, as its own JSON. None until it has run.
        self.bookings: dict[str, Any] | None = None
        self._writing = asyncio.Lock()
        self._asked = self._written = 0

    @property
    def holds_anything(self) -> bool:
        return bool(self.bookings) or any(hook.calls for hook in self.hooks.values())

    def beside(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{suffix}")

    async def save(self) -> None:
        """Returns once the present state is on disk. Saves that wait together share one write."""
        self._asked = ticket = self._asked + 1
        async with self._writing:
            if self._written < ticket:
                covered = self._asked
                hooks = {
                    kind: HookState(one.needs_reset, one.calls.copy()) for kind, one in self.hooks.items()
                }
                bookings = None if self.bookings is None else self.bookings.copy()
                await asyncio.get_running_loop().run_in_executor(self._writer, self._write, hooks, bookings)
                self._written = covered

    def _write(self, hooks: dict[Kind, HookState], bookings: dict[str, Any] | None) -> None:
        fields: dict[str, Any] = {"format": FORMAT, "provider": self.provider}
        for kind, (reset_field, calls_field) in _FIELDS.items():
            fields[reset_field] = hooks[kind].needs_reset
            fields[calls_field] = [
                vars(call) | {"grant": MessageToDict(call.grant, preserving_proto_field_name=True)}
                for call in hooks[kind].calls.values()
            ]
        if bookings is not None:
            fields["bookings"] = bookings
        draft = self.beside("new")
        with draft.open("w") as file:
            file.write(json.dumps(fields) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _load(self) -> None:
        try:
            fields = {"spans_need_reset": True, "spans": []} | json.loads(self.path.read_bytes())
            if fields["format"] != FORMAT:
                raise StartupError(f"{self.path} has the state format {fields['format']!r}, not {FORMAT}.")
            self.provider = str(fields["provider"])
            self.bookings = dict(fields["bookings"]) if "bookings" in fields else None
            for kind, (reset_field, calls_field) in _FIELDS.items():
                calls = (
                    HookCall(Action(call["action"]), ParseDict(call["grant"], v1.Grant()), bool(call["done"]))
                    for call in fields[calls_field]
                )
                self.hooks[kind] = HookState(bool(fields[reset_field]), {key_of(c.grant): c for c in calls})
        except FileNotFoundError:
            self._write(self.hooks, None)
        except (KeyError, ParseError, TypeError, ValueError):
            raise StartupError(
                f"{self.path} is damaged, or is no agent's state file. Name another file, or delete this "
                "one: the agent then resets the command and starts every live leg again."
            ) from None


@contextmanager
def open_state(path: Path) -> Iterator[AgentState]:
    """Open the state file, and lock it against other agents."""
    # A write goes on when its save is cancelled, so the writer ends before the lock is released.
    with ExitStack() as stack, ThreadPoolExecutor(1) as writer:
        try:
            # Resolved, so that two names of one file share a lock.
            state = AgentState(Path(os.path.realpath(path)), writer)
            if state.path.exists() and not state.path.is_file():
                raise StartupError(f"{path} is not a plain file, so it cannot hold the state.")
            if not state.path.parent.exists():
                state.path.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(state.beside("lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            state._load()
        except BlockingIOError:
            raise StartupError(f"Another agent is using {path}.") from None
        except OSError as error:
            raise StartupError(f"Cannot keep the state in {path}: {error.strerror}.") from None
        yield state
