"""The tree of commands. A command is a plain function, and one entry here.

Only the command that runs is imported and built, since all of them together would slow every start.
"""

import io
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

# Each command's name, and its "module:function" in this package.
Commands = Mapping[str, str]

COMMANDS: Commands = {
    "demo": "demo:demo",
    "dev": "dev:dev",
    "login": "login:login",
    "logout": "login:logout",
    "status": "status:status",
    "plan": "plans:plan",
    "book": "plans:book",
    "availability": "plans:availability",
    "watch": "watch:watch",
    "agent": "agent:agent",
    "ovs-hook": "agent:ovs_hook",
    "simulate": "simulate:simulate",
    "convert": "offer_files:convert",
    "serve": "serve:serve",
    "keygen": "serve:keygen",
    "backup": "backups:backup",
    "restore": "backups:restore",
    "audit": "backups:audit",
}

# Each group's summary, example and commands.
GROUPS: Mapping[str, tuple[str, str, Commands]] = {
    "account": (
        "Make and see accounts, and keep their money.",
        "account create acme --role provider",
        {
            "create": "accounts:create",
            "list": "accounts:list_",
            "show": "accounts:show",
            "deposit": "money:deposit",
            "payout": "money:payout",
            "statement": "money:statement",
        },
    ),
    "account key": (
        "See, rotate and revoke an account's API keys.",
        "account key rotate",
        {"list": "accounts:list_keys", "rotate": "accounts:rotate_key", "revoke": "accounts:revoke_key"},
    ),
    "offer": (
        "Put links on sale, and see what is on sale.",
        "offer import offers.csv",
        {
            "import": "offer_files:import_",
            "export": "offer_files:export",
            "list": "offers:list_",
            "show": "offers:show",
            "publish": "offers:publish",
            "resell": "offers:resell",
            "update": "offers:update",
            "withdraw": "offers:withdraw",
        },
    ),
    "offer outage": (
        "Declare, end and see failures and maintenance.",
        "offer outage declare sea-chi --end +2h",
        {"declare": "outages:declare", "end": "outages:end", "list": "outages:list_"},
    ),
    "pool": (
        "Let several offers share one capacity.",
        "pool add north --bandwidth 100G",
        {
            "add": "ports:add_pool",
            "list": "ports:list_pools",
            "show": "ports:show_pool",
            "update": "ports:update_pool",
            "withdraw": "ports:withdraw_pool",
        },
    ),
    "port": (
        "Add and see the ports where circuits end or change provider.",
        "port add sea-1 --node Seattle --bandwidth 100G --vlans 100-199",
        {
            "add": "ports:add_port",
            "list": "ports:list_ports",
            "show": "ports:show_port",
            "update": "ports:update_port",
            "withdraw": "ports:withdraw_port",
        },
    ),
    "contract": (
        "See, change and cancel what is held or booked.",
        "contract list --state active",
        {
            "list": "contracts:list_",
            "show": "contracts:show",
            "history": "contracts:history",
            "commit": "contracts:commit",
            "extend": "contracts:extend",
            "release": "contracts:release",
            "modify": "contracts:modify",
            "watch": "watch:watch_contracts",
            "cancel": "contracts:cancel",
            "switch-off": "contracts:switch_off",
            "switch-on": "contracts:switch_on",
            "decline": "contracts:decline",
        },
    ),
    "report": (
        "See a month's statement, the use of what is on sale, and revenue.",
        "report statement --month 2040-01",
        {
            "statement": "reports.monthly:statement",
            "use": "reports.selling:use",
            "revenue": "reports.selling:revenue",
        },
    ),
    "span": (
        "Say whether your part of a circuit is up.",
        "span report ID up",
        {"report": "spans:report", "reporting": "spans:reporting"},
    ),
    "token": (
        "Get and verify the tokens that give access to a contract's legs and spans.",
        "token list ID",
        {"list": "tokens:list_tokens", "verify": "tokens:verify"},
    ),
    "webhook": (
        "Have events posted to a URL.",
        "webhook create https://example.com/hooks",
        {
            "create": "webhooks:create",
            "list": "webhooks:list_",
            "show": "webhooks:show",
            "update": "webhooks:update",
            "delete": "webhooks:delete",
            "switch-off": "webhooks:switch_off",
            "switch-on": "webhooks:switch_on",
            "rotate": "webhooks:rotate",
            "test": "webhooks:send_test",
            "deliveries": "webhooks:deliveries",
            "replay": "webhooks:replay",
        },
    ),
    "signing-key": (
        "See, rotate and retire the keys that sign tokens.",
        "signing-key list --jwks",
        {"list": "tokens:list_keys", "rotate": "tokens:rotate", "retire": "tokens:retire"},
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


class _Group(TyperGroup):
    """The group at `path` in GROUPS, or else the root. It imports a command only when that runs."""

    def __init__(self, path: str = "", **options: Any) -> None:
        super().__init__(**options)
        self._functions = GROUPS[path][2] if path else COMMANDS
        self._groups = {inner.split()[-1]: inner for inner in GROUPS if inner.rpartition(" ")[0] == path}
        # Placeholders: only their names are read, for the list in --help and for "Did you mean".
        self.commands = {name: TyperCommand(name) for name in [*self._functions, *self._groups]}

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """A command that is typed without its group, such as `import`, gets its full name as a hint."""
        if args[0] not in self.commands and not ctx.resilient_parsing:
            homes = [path for path, (*_, functions) in GROUPS.items() if args[0] in functions]
            if homes and ctx.parent is None:
                meant = " or ".join(f"'{path} {args[0]}'" for path in homes)
                ctx.fail(f"No such command '{args[0]}'. Did you mean {meant}?")
        return super().resolve_command(ctx, args)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if path := self._groups.get(cmd_name):
            summary, example, _ = GROUPS[path]
            text = f"{summary}\n\n\b\nExample:\n  pathmarket {example}"
            return _Group(path, name=cmd_name, help=text, no_args_is_help=True, rich_markup_mode=None)
        if function := self._functions.get(cmd_name):
            from pathmarket.apps.cli.command import make_command

            return make_command(cmd_name, resolve_name(f"pathmarket.apps.cli.commands.{function}"))
        return None


app = typer.Typer(
    cls=_Group,
    callback=_root,
    no_args_is_help=True,
    # Plain help, because rich takes long to import and would read [brackets] in a message as markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def run(arguments: Sequence[str]) -> None:
    """Run one command line, and exit."""
    # A stream that was closed at the start is None, and `print` would send stderr's share to stdout.
    sys.stdin = sys.stdin or Path(os.devnull).open()  # noqa: SIM115
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is spelled out, not a reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(arguments, prog_name="pathmarket")
