"""`pathmarket contract`."""

from dataclasses import dataclass
from typing import Annotated

import typer
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.apps.cli.failures import BAD_INPUT, fail, suggest_deposit
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.cli.options.flags import AsJson, Etag, RequestId, enum_option, name_option
from pathmarket.apps.cli.render.contracts import contract_columns, history_columns, print_contract
from pathmarket.apps.cli.render.output import note, print_list, print_one, time_of
from pathmarket.client import Client
from pathmarket.model.contracts import FINAL_STATES
from pathmarket.model.errors import MarketError, invalid
from pathmarket.model.pricing import UNLIMITED
from pathmarket.model.units import show_money

_ONLY_A_QUOTE = "This is a quote: nothing has changed."

ContractId = Annotated[str, typer.Argument(metavar="ID")]
ActingProvider = Annotated[str, name_option("--provider", "Act for this provider. Operator only.")]
Quote = Annotated[bool, typer.Option("--quote", help="Show what it would do and cost, and change nothing.")]


@dataclass(frozen=True)
class ContractFilters(FlagGroup):
    account: Annotated[str | None, name_option("--account", "Only with this customer or provider.")] = None
    state: Annotated[int | None, enum_option(v1.ContractState, "--state", "Only in this state.")] = None
    reference: Annotated[str | None, name_option("--reference", "Only with exactly this one.", "TEXT")] = None
    interrupted: Annotated[
        bool | None, typer.Option("--interrupted", help="Only those left with no path, now or later.")
    ] = None
    newest_first: flags.NewestFirst = None


@dataclass(frozen=True)
class ContractChanges(FlagGroup):
    bandwidth_kbps: Annotated[
        int | None, flags.bandwidth_option("--bandwidth", "From now on, if it has started.")
    ] = None
    duration: Annotated[Duration | None, flags.duration_option("--duration", "From its start.")] = None
    start_time: Annotated[Timestamp | None, flags.time_option("--start", "Only before it has started.")] = (
        None
    )
    end_time: Annotated[Timestamp | None, flags.time_option("--end", "In place of --duration.")] = None


def list_(filters: ContractFilters, as_json: AsJson = False) -> None:
    """List your contracts, oldest first. The operator sees all.

    \b
    Example:
      pathmarket contract list --state active
    """
    with Client() as client:
        contracts = client.list_contracts(v1.ListContractsRequest(**filters.given()))
        listed = [] if as_json else list(contracts)
        print_list(listed or contracts, contract_columns(listed), as_json, "No contract matches.")


def show(contract_id: ContractId, as_json: AsJson = False) -> None:
    """Show a contract, its legs, a circuit's spans, and any changes, detours and interruptions over time.

    \b
    Example:
      pathmarket contract show ID --json
    """
    with Client() as client:
        print_one(contract := client.get_contract(contract_id), print_contract, as_json)
        if contract.terms and contract.state not in FINAL_STATES and not as_json:
            _print_cost_of_cancelling(client, contract_id)


def _print_cost_of_cancelling(client: Client, contract_id: str) -> None:
    try:
        quoted = client.quote_cancellation(contract_id)
    except MarketError as error:
        # A provider cannot cancel, and nor can a reseller that has sold some of it on.
        if error.code in ("PERMISSION_DENIED", "NOT_FOUND", "FAILED_PRECONDITION"):
            return
        raise
    charge, total = show_money(quoted.cancellation_charge_micros), show_money(quoted.contract.price_micros)
    print(f"\nCancelling now costs a charge of {charge}, which makes {total} in all.")


def history(contract_id: ContractId, newest_first: flags.NewestFirst = None, as_json: AsJson = False) -> None:
    """List a contract's changes, oldest first, each with its cause and what it charged or refunded.

    \b
    Example:
      pathmarket contract history ID
    """
    with Client() as client:
        changes = client.list_contract_changes(contract_id, newest_first=bool(newest_first))
        # A provider is told none of the customer's prices, and zeros would read as "free".
        with_money = as_json or not _is_provider_of(client, contract_id)
        print_list(changes, history_columns(with_money), as_json, "No change is recorded.")


def _is_provider_of(client: Client, contract_id: str) -> bool:
    caller = client.get_account()
    if caller.role == v1.ROLE_RESELLER:
        return client.get_contract(contract_id).customer != caller.name
    return caller.role == v1.ROLE_PROVIDER


def commit(
    contract_id: ContractId, etag: Etag = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Buy what `book --hold` holds, at the held price.

    \b
    Example:
      pathmarket contract commit ID
    """
    with Client() as client:
        print_one(client.commit_hold(contract_id, etag=etag, request_id=request_id), print_contract, as_json)


def extend(
    contract_id: ContractId,
    hold_duration: Annotated[
        Duration | None, flags.duration_option("--hold-for", "From now.  [default: the market's]")
    ] = None,
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Keep a hold for longer, up to the market's cap. To lengthen the service itself, use modify.

    \b
    Example:
      pathmarket contract extend ID --hold-for 5m
    """
    with Client() as client:
        contract = client.extend_hold(
            contract_id, hold_duration and hold_duration.ToTimedelta(), etag=etag, request_id=request_id
        )
    print_one(contract, print_contract, as_json)
    note_hold(contract)


def note_hold(contract: v1.Contract) -> None:
    until = time_of(contract.hold_expire_time)
    note(f"Held until {until}. To buy it: pathmarket contract commit {contract.id}")


def release(
    contract_id: ContractId, etag: Etag = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Give up a hold, and get its price back. A contract that is bought is refused.

    \b
    Example:
      pathmarket contract release ID
    """
    with Client() as client:
        response = client.release_hold(contract_id, etag=etag, request_id=request_id)
    print_one(response.contract, print_contract, as_json)
    _note_money(-response.refund_micros)


def modify(
    contract_id: ContractId,
    changes: ContractChanges,
    max_price_micros: Annotated[
        int | None,
        flags.money_option("--max-price", "Refuse if the new total, or with no end a month, is higher."),
    ] = None,
    quote: Quote = False,
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Change a contract's bandwidth or period on the same path, wholly or not at all.

    What is added costs the offers' present prices, and what is given up is refunded, less any
    cancellation charge.

    \b
    Example:
      pathmarket contract modify ID --bandwidth 5G --duration 3h --quote
    """
    if not changes.given():
        fail("Give something to change: --bandwidth, --duration, --start or --end.", BAD_INPUT)
    if changes.duration and changes.end_time:
        raise invalid("end_time", "must not be given with --duration.")
    request = v1.ModifyContractRequest(
        contract_id=contract_id,
        etag=etag,
        # The market lets a price on a rate card rise only within a bound.
        max_price_micros=UNLIMITED if max_price_micros is None else max_price_micros,
        request_id=request_id,
        **changes.given(),
    )
    with Client() as client, suggest_deposit():
        response = client.quote_modification(request) if quote else client.modify_contract(request)
    print_one(response.contract, print_contract, as_json)
    _note_charge(response.cancellation_charge_micros, quote=quote)
    _note_money(response.price_change_micros, quote=quote)
    if (
        response.contract.agreed_price_micros != response.contract.price_micros
        and not response.contract.no_end
    ):
        agreed = show_money(response.contract.agreed_price_micros)
        note(
            f"The agreed price {'would be' if quote else 'is'} {agreed}: the total if no outage were to come."
        )
    if quote:
        note(_ONLY_A_QUOTE)


def cancel(
    contract_id: ContractId,
    quote: Quote = False,
    etag: Etag = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """End a contract early, free its bandwidth, and get the unused time refunded, less any charge.

    \b
    Example:
      pathmarket contract cancel ID
    """
    with Client() as client:
        if quote:
            response = client.quote_cancellation(contract_id, etag=etag)
        else:
            response = client.cancel_contract(contract_id, etag=etag, request_id=request_id)
    print_one(response.contract, print_contract, as_json)
    _note_charge(response.cancellation_charge_micros, quote=quote)
    _note_money(-response.refund_micros, quote=quote)
    if quote:
        note(_ONLY_A_QUOTE)


def switch_off(
    contract_id: ContractId, etag: Etag = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Have a circuit's providers take it down. It stays booked, and is still paid for.

    \b
    Example:
      pathmarket contract switch-off ID
    """
    with Client() as client:
        contract = client.switch_circuit(contract_id, on=False, etag=etag, request_id=request_id)
    print_one(contract, print_contract, as_json)
    note(f"It is still paid for. To switch it on: pathmarket contract switch-on {contract.id}")


def switch_on(
    contract_id: ContractId, etag: Etag = "", request_id: RequestId = "", as_json: AsJson = False
) -> None:
    """Have a circuit that was switched off set up again, on the same end ports and VLANs.

    \b
    Example:
      pathmarket contract switch-on ID
    """
    with Client() as client:
        contract = client.switch_circuit(contract_id, on=True, etag=etag, request_id=request_id)
    print_one(contract, print_contract, as_json)


def decline(
    contract_id: ContractId,
    reason: Annotated[str, name_option("--reason", "Why, for the customer to read.", "TEXT")],
    provider: ActingProvider = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Turn a contract down, as one of its providers. It goes on without you, or is refunded.

    \b
    Example:
      pathmarket contract decline ID --reason "No cross-connect is in place"
    """
    with Client() as client:
        contract = client.decline_contract(contract_id, reason, provider=provider, request_id=request_id)
    print_one(contract, print_contract, as_json)


def _note_charge(micros: int, *, quote: bool) -> None:
    if micros:
        note(f"The cancellation charge {'would be' if quote else 'is'} {show_money(micros)}.")


def _note_money(charged_micros: int, *, quote: bool = False) -> None:
    if not charged_micros:
        note(f"Nothing {'would be' if quote else 'was'} charged or refunded.")
        return
    verb, amount = "charged" if charged_micros > 0 else "refunded", show_money(abs(charged_micros))
    note(f"You would be {verb} {amount}." if quote else f"{verb.capitalize()} {amount}.")
