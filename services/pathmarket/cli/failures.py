"""How a failed command ends: one message on stderr and an exit code."""

import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from pathmarket.cli.output import note
from pathmarket.formats import FileError
from pathmarket.model.accounts import OPERATOR
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.model.units import show_money
from pathmarket.runtime.channels import REQUEST_ID_HEADER

REFUSED = 1
BAD_INPUT = 2
# What a shell reports for a program that SIGPIPE ended.
CLOSED_PIPE = 141

_VERBS = ("is ", "has ", "must ", "needs ")


def fail(message: str, exit_code: int) -> NoReturn:
    note(f"Error: {message}")
    raise typer.Exit(exit_code)


def exit_code_of(error: MarketError) -> int:
    return BAD_INPUT if error.code == "INVALID_ARGUMENT" else REFUSED


@contextmanager
def advising_a_deposit() -> Iterator[None]:
    """For a purchase: a refusal for too little balance names the command that mends it."""
    try:
        yield
    except MarketError as error:
        if error.reason != Reason.INSUFFICIENT_FUNDS:
            raise
        name, shortfall = error.metadata["account"], show_money(int(error.metadata["shortfall_micros"]))
        words = [
            "pathmarket",
            "account",
            "deposit",
            *(["--"] if name.startswith("-") else []),
            name,
            shortfall,
        ]
        advice = f"The operator can add it: {shlex.join(words)}"
        if name == OPERATOR:
            advice += "\nOr buy for a customer, with book's --customer."
        fail(f"{error.message} Nothing has changed.\n{advice}", REFUSED)


class Command(TyperCommand):
    """A command whose parameters are named after the fields that they fill, so an error can name the flag."""

    def invoke(self, ctx: Any) -> None:
        try:
            try:
                _check_text(ctx.params)
                super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except (typer.Exit, typer.Abort, typer.TyperException):
            raise
        except MarketError as error:
            fail(self._in_flags(error) + _log_hint(error), exit_code_of(error))
        except FileError as error:
            fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            _drop_output()
            raise typer.Exit(CLOSED_PIPE) from None
        except Exception as error:
            _fail_otherwise(error)

    def _in_flags(self, error: MarketError) -> str:
        field = error.metadata.get("field", "")
        names = {param.name: param for param in self.params}
        # The fields of a list's item belong to the list's flag.
        for part in [*re.findall(r"(\w+)\[", field), *reversed(re.findall(r"\w+", field))]:
            if (param := names.get(part)) is None:
                continue
            if error.reason == Reason.UNKNOWN_NODE and param.opts[0].startswith("-"):
                return f"{param.opts[0]}: {error.message}"
            if error.message.startswith(f"{field}: "):
                flag = max(param.opts, key=len) if param.opts[0].startswith("-") else param.metavar
                problem = error.message.removeprefix(f"{field}: ")
                joint = " " if problem.startswith(_VERBS) else ": "
                return f"{flag or part.upper()}{joint}{problem}"
        return error.message


def _log_hint(error: MarketError) -> str:
    """Where the fault is the market's, its operator needs the id to find it."""
    request_id = error.metadata.get(REQUEST_ID_HEADER)
    return f"\nRequest id: {request_id}" if request_id and error.code in ("INTERNAL", "UNAVAILABLE") else ""


def _check_text(values: Mapping[str, object]) -> None:
    """Bytes that the locale cannot decode arrive as surrogates, which no message can hold."""
    for name, value in values.items():
        for text in value if isinstance(value, list | tuple) else [value]:
            if isinstance(text, str) and re.search(r"[\ud800-\udfff]", text):
                raise invalid(name, "is not valid UTF-8.")


def _drop_output() -> None:
    """Otherwise Python tries to flush it again on exit, and complains."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail_otherwise(error: Exception) -> NoReturn:
    # Imported late: only the commands that run services need the settings.
    from pathmarket.runtime.settings import StartupError

    if isinstance(error, StartupError):
        fail(str(error), BAD_INPUT)
    if os.environ.get("PATHMARKET_LOG_LEVEL") == "debug":
        raise error
    if isinstance(error, OSError):
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        fail(
            f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.",
            REFUSED,
        )
    fail(f"unexpected {type(error).__name__}: {error}. PATHMARKET_LOG_LEVEL=debug shows where.", REFUSED)
