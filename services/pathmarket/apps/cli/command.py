"""A function as a command: its help comes in sections, and whatever it raises becomes one message."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from pathmarket.apps.cli.failures import BAD_INPUT, REFUSED, exit_code_of, fail, json_errors
from pathmarket.apps.cli.options.flag_groups import expand_groups
from pathmarket.apps.cli.render.output import plain
from pathmarket.apps.display.rate_cards import row_fault
from pathmarket.client.discovery import KEY_VARIABLE, find_address, key_origin, login_file
from pathmarket.formats import FileError
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.runtime.channels import REQUEST_ID_HEADER

# What a shell reports for a program that SIGPIPE ended.
CLOSED_PIPE = 141


def make_command(name: str, function: Callable[..., None]) -> Any:
    alone = typer.Typer(add_completion=False, rich_markup_mode=None)
    alone.command(name, cls=_Command)(expand_groups(function))
    return typer.main.get_command(alone)


class _Command(TyperCommand):
    """A command whose parameters are named after the fields that they fill, so an error can name the flag."""

    # Extra arguments are let through so that parse_args can refuse them with advice on quoting.
    allow_extra_args = True

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = list(takewhile(lambda word: word != "--", args))
        json_errors.set("--json" in flags and any("--json" in param.opts for param in self.params))
        try:
            return self._parse(ctx, args, flags)
        except typer.TyperException as error:
            if not json_errors.get():
                raise
            fail(error.format_message(), BAD_INPUT)

    def _parse(self, ctx: Any, args: list[str], flags: list[str]) -> list[str]:
        try:
            extra = super().parse_args(ctx, args)
        except typer.TyperException as error:
            # The parser takes "-10" for the flags -1 and -0.
            if re.fullmatch(r"-[0-9.]", unknown := getattr(error, "option_name", "")):
                number = next(word for word in flags if word.startswith(unknown))
                ctx.fail(f"{quote(number)} is negative. If it is meant as a name, put -- before it.")
            raise
        if extra and not ctx.resilient_parsing:
            advice = 'Put quotes around a value that has a space, such as "New York" or "tomorrow 09:00".'
            ctx.fail(f"Too many arguments: {plain(shlex.join(extra))}\n{advice}")
        return extra

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Each flag goes under the heading of its FlagGroup, if that has one."""
        headings = getattr(self.callback, "headings", {})
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if record := param.get_help_record(ctx):
                is_argument = param.param_type_name == "argument"
                heading = "Arguments" if is_argument else headings.get(param.name) or "Options"
                # Typer would add an argument's Python type, such as <str>.
                name = param.metavar if is_argument and param.metavar else record[0]
                sections.setdefault(heading, []).append((name, record[1]))
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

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
            # `login` sends the key that was typed, and not the one in use.
            hint = _log_hint(error) or ("" if self.name == "login" else _key_hint(error))
            fail(
                self._in_command_words(error, ctx) + hint + _repeat_hint(error, ctx.params),
                exit_code_of(error),
            )
        except FileError as error:
            fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            _drop_output()
            raise typer.Exit(CLOSED_PIPE) from None
        except Exception as error:
            _fail_unexpectedly(error)

    def _in_command_words(self, error: MarketError, ctx: Any) -> str:
        if needed := error.metadata.get("needed_role"):
            role = error.metadata["role"]
            return f"`{ctx.command_path}` needs the role of {needed}, and this key's is {role}."
        field = error.metadata.get("field", "")
        names = {param.name: param for param in self.params}
        # The fields of a list's item belong to the list's flag.
        for part in [*re.findall(r"(\w+)\[", field), *reversed(re.findall(r"\w+", field))]:
            if (param := names.get(part)) is None:
                continue
            if error.reason in (Reason.UNKNOWN_NODE, Reason.UNKNOWN_PORT) and param.opts[0].startswith("-"):
                return f"{param.opts[0]}: {error.message}"
            if problem := error.metadata.get("problem"):
                flag = max(param.opts, key=len) if param.opts[0].startswith("-") else param.metavar
                if "missing" in error.metadata and ctx.get_parameter_source(part).name == "DEFAULT":
                    problem = "is required."
                return _sentence(flag or part.upper(), row_fault(field, problem))
        return error.message


def _sentence(flag: str, problem: str) -> str:
    """Punctuation only: "--by is required.", but "--by: cannot read ..."."""
    return f"{flag}{' ' if problem.partition(' ')[0] in ('is', 'has', 'must', 'needs') else ': '}{problem}"


def _log_hint(error: MarketError) -> str:
    """When the market itself has failed, its operator needs the request id to search the logs."""
    request_id = error.metadata.get(REQUEST_ID_HEADER)
    return f"\nRequest id: {request_id}" if request_id and error.code in ("INTERNAL", "UNAVAILABLE") else ""


def _repeat_hint(error: MarketError, values: Mapping[str, object]) -> str:
    """An error has the write's request id if its outcome is unknown."""
    request_id = error.metadata.get("request_id")
    if not request_id or "request_id" not in values or values.get("quote") or values.get("dry_run"):
        return ""
    flag = f"--request-id {shlex.quote(request_id)}"
    return f"\nIt may have taken effect. To repeat it safely, run the same command with {flag}"


def _key_hint(error: MarketError) -> str:
    """Say where a refused key came from, since one that was exported or saved is easily forgotten."""
    if error.reason not in (Reason.BAD_KEY, Reason.NOT_ALLOWED):
        return ""
    hints = {
        KEY_VARIABLE: f"\nThe key in use is that of {KEY_VARIABLE}.",
        str(login_file()): "\nThe key in use is the saved login's. `pathmarket logout` forgets it.",
    }
    # The refused call has already looked up the address and the key, so this cannot fail.
    return hints.get(key_origin(find_address()), "")


def _check_text(values: Mapping[str, object]) -> None:
    """Bytes that the locale cannot decode arrive as surrogates, which no message can hold."""
    for name, value in values.items():
        for text in value if isinstance(value, list | tuple) else [value]:
            if isinstance(text, str) and re.search(r"[\ud800-\udfff]", text):
                raise invalid(name, "is not valid UTF-8.")


def _drop_output() -> None:
    """Point stdout at /dev/null, or Python would try to flush it again on exit and print an error."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail_unexpectedly(error: Exception) -> NoReturn:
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
