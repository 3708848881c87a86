"""`pathmarket account` and `pathmarket account key`. The commands that move money are in money.py."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Annotated, Any

import typer
from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.apps.cli.options.flags import AsJson, OwnAccount, RequestId, duration_option, enum_option
from pathmarket.apps.cli.render.output import (
    Columns,
    note,
    print_fields,
    print_json,
    print_list,
    print_one,
    time_of,
)
from pathmarket.apps.display.words import word
from pathmarket.client import Client
from pathmarket.model.errors import invalid
from pathmarket.model.units import show_money

KEEP_KEY = "Keep the key now: the market stores only its hash."

_COLUMNS: Columns[v1.Account] = {
    "NAME": lambda account: account.name,
    "ROLE": lambda account: word(v1.Role, account.role),
    "BALANCE": lambda account: show_money(account.balance_micros),
    "CREATED": lambda account: time_of(account.create_time),
}
_OWED: Columns[v1.Account] = {"OWED": lambda account: show_money(account.owed_micros)}


def _role_option(text: str) -> Any:
    return enum_option(v1.Role, "--role", text, without=[v1.ROLE_SERVICE])


def create(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    role: Annotated[int, _role_option("What the account may do.")],
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Make an account and show its API key. Operator only.

    \b
    Example:
      pathmarket account create acme --role provider
    """
    with Client() as client:
        created = client.create_account(name, v1.Role.ValueType(role), request_id=request_id)
    if as_json:
        print_json(created)
    else:
        account = created.account
        print_fields({"Name": account.name, "Role": word(v1.Role, account.role), "API key": created.api_key})
        note(KEEP_KEY)


def list_(
    role: Annotated[int | None, _role_option("Only accounts with this role.")] = None, as_json: AsJson = False
) -> None:
    """List accounts and their balances. Operator only.

    \b
    Example:
      pathmarket account list --role customer
    """
    with Client() as client:
        accounts = client.list_accounts(v1.ListAccountsRequest(role=v1.Role.ValueType(role or 0)))
        listed = [] if as_json else list(accounts)
        columns = {**_COLUMNS, **_OWED} if any(one.owed_micros for one in listed) else _COLUMNS
        print_list(listed or accounts, columns, as_json, "No account matches.")


def show(name: OwnAccount = "", as_json: AsJson = False) -> None:
    """Show an account and its balance, which leaves out what is in escrow.

    \b
    Example:
      pathmarket account show acme
    """
    with Client() as client:
        print_one(client.get_account(name), print_account, as_json)


def print_account(account: v1.Account) -> None:
    fields = {heading.capitalize(): show(account) for heading, show in _COLUMNS.items()}
    if account.owed_micros:
        fields["Owed"] = f"{show_money(account.owed_micros)}, which the next deposit pays first"
    if account.reports_spans:
        fields["Spans"] = f"reported since {time_of(account.reporting_start_time)}"
    if stopped := account.stopped_webhook_ids:
        fields["Webhooks"] = f"{', '.join(stopped)} stopped: `pathmarket webhook list` says why"
    print_fields(fields)


def _note_stopped(webhook_ids: Iterable[str]) -> None:
    for one in webhook_ids:
        note(f"Webhook {one} is stopped too. If its URL is yours, `pathmarket webhook switch-on` resumes it.")


_KEY_COLUMNS: Columns[v1.ApiKey] = {
    "ID": lambda key: key.id,
    "MADE": lambda key: "by a setting" if key.from_setting else time_of(key.create_time),
    "ENDS": lambda key: time_of(key.expire_time) if key.HasField("expire_time") else "",
}
_NONE_LEFT = "The account has no key. The operator can make one with `pathmarket account key rotate NAME`."


def list_keys(account: OwnAccount = "", as_json: AsJson = False) -> None:
    """List the keys that open an account.

    \b
    Example:
      pathmarket account key list acme
    """
    with Client() as client:
        print_list(client.list_api_keys(account), _KEY_COLUMNS, as_json, _NONE_LEFT)


def rotate_key(
    account: OwnAccount = "",
    overlap: Annotated[
        Duration | None,
        duration_option("--overlap", "How long the earlier keys go on working.  [default: 1h]"),
    ] = None,
    now: Annotated[bool, typer.Option("--now", help="End the earlier keys at once.")] = False,
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Make a new key and show it. The account's earlier keys end after an overlap.

    \b
    Example:
      pathmarket account key rotate acme --overlap 1d
    """
    if now and overlap is not None:
        raise invalid("overlap", "cannot go with --now.")
    length = timedelta() if now else None if overlap is None else overlap.ToTimedelta()
    with Client() as client:
        rotated = client.rotate_api_key(account, overlap=length, request_id=request_id)
    *earlier, new = rotated.keys
    if as_json:
        print_json(rotated)
    else:
        print_fields({"ID": new.id, "API key": rotated.api_key})
        note(f"{KEEP_KEY} `pathmarket login` replaces a saved one.")
    for key in earlier:
        when = (
            "when PATHMARKET_OPERATOR_KEY changes" if key.from_setting else f"at {time_of(key.expire_time)}"
        )
        note(f"Key {key.id} ends {when}.")
    _note_stopped(rotated.stopped_webhook_ids)


def revoke_key(
    key_id: Annotated[str, typer.Argument(metavar="ID")],
    account: OwnAccount = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """End a key now, with its open streams and the webhooks that it set up. It shows the keys that are left.

    \b
    Example:
      pathmarket account key revoke ID acme
    """
    request = v1.RevokeApiKeyRequest(account=account, key_id=key_id, request_id=request_id)
    with Client() as client:
        revoked = client.call(request, v1.RevokeApiKeyResponse)
    print_list(revoked.keys, _KEY_COLUMNS, as_json, _NONE_LEFT)
    _note_stopped(revoked.stopped_webhook_ids)
