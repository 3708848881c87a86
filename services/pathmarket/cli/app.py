"""The tree of commands. A command is a plain function, and one entry here."""

import io
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from pathmarket.cli import (
    access,
    accounts,
    api_keys,
    contracts,
    files,
    imports,
    money,
    offers,
    outages,
    plans,
)
from pathmarket.cli.agent import agent
from pathmarket.cli.data import audit, backup, restore
from pathmarket.cli.demo import demo
from pathmarket.cli.dev import dev
from pathmarket.cli.flags import expand_groups
from pathmarket.cli.login import login, logout
from pathmarket.cli.sections import SectionedCommand
from pathmarket.cli.serve import keygen, serve
from pathmarket.cli.simulate import simulate
from pathmarket.cli.status import status
from pathmarket.cli.watch import watch, watch_contracts

Commands = Mapping[str, Callable[..., None]]

COMMANDS: Commands = {
    "demo": demo,
    "dev": dev,
    "login": login,
    "logout": logout,
    "status": status,
    "plan": plans.plan,
    "book": plans.book,
    "availability": plans.availability,
    "watch": watch,
    "agent": agent,
    "simulate": simulate,
    "convert": files.convert,
    "serve": serve,
    "keygen": keygen,
    "backup": backup,
    "restore": restore,
    "audit": audit,
}

# Each group's summary, example and commands. A group within another comes after it.
GROUPS: Mapping[str, tuple[str, str, Commands]] = {
    "account": (
        "Make and see accounts, and keep their money.",
        "account create acme --role provider",
        {
            "create": accounts.create,
            "list": accounts.list_,
            "show": accounts.show,
            "deposit": money.deposit,
            "payout": money.payout,
            "statement": money.statement,
        },
    ),
    "account key": (
        "See, rotate and revoke an account's API keys.",
        "account key rotate",
        {"list": api_keys.list_, "rotate": api_keys.rotate, "revoke": api_keys.revoke},
    ),
    "offer": (
        "Put links on sale, and see what is on sale.",
        "offer import offers.csv",
        {
            "import": imports.import_,
            "export": files.export,
            "list": offers.list_,
            "show": offers.show,
            "publish": offers.publish,
            "update": offers.update,
            "withdraw": offers.withdraw,
        },
    ),
    "offer outage": (
        "Declare, end and see failures and maintenance.",
        "offer outage declare sea-chi --end +2h",
        {"declare": outages.declare, "end": outages.end, "list": outages.list_},
    ),
    "contract": (
        "See, change and cancel what is held or booked.",
        "contract list --state active",
        {
            "list": contracts.list_,
            "show": contracts.show,
            "commit": contracts.commit,
            "extend": contracts.extend,
            "release": contracts.release,
            "modify": contracts.modify,
            "watch": watch_contracts,
            "cancel": contracts.cancel,
        },
    ),
    "token": (
        "Get and verify the tokens that give access to a contract's legs.",
        "token list ID",
        {"list": access.list_tokens, "verify": access.verify},
    ),
    "signing-key": (
        "See, rotate and retire the keys that sign tokens.",
        "signing-key list --jwks",
        {"list": access.list_keys, "rotate": access.rotate, "retire": access.retire},
    ),
}


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pathmarket {version('pathmarket')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """An open marketplace of network path services.

    PATHMARKET_ADDRESS (host:port) and PATHMARKET_API_KEY say where the market is and who calls.
    Without them, commands use the saved `login`, or else the market of `pathmarket dev` as its operator.

    \b
    Examples:
      pathmarket demo
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h
    """


def _group(commands: Commands, text: str | None, *, completion: bool = False) -> typer.Typer:
    # Plain help, because rich takes long to import and would read [brackets] in a message as markup.
    group = typer.Typer(
        help=text,
        no_args_is_help=True,
        add_completion=completion,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    for name, function in commands.items():
        group.command(name, cls=SectionedCommand)(expand_groups(function))
    return group


app = _group(COMMANDS, _root.__doc__, completion=True)
app.callback()(_root)
_groups = {"": app}
for _path, (_summary, _example, _commands) in GROUPS.items():
    _parent, _, _name = _path.rpartition(" ")
    _groups[_path] = _group(_commands, f"{_summary}\n\n\b\nExample:\n  pathmarket {_example}")
    _groups[_parent].add_typer(_groups[_path], name=_name)


def run(arguments: Sequence[str]) -> None:
    """Run one command line, and exit."""
    # A stream that was closed at the start is None, and `print` would send stderr's share to stdout.
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is spelled out, not a reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(arguments, prog_name="pathmarket")
