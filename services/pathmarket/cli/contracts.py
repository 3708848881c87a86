"""`pathmarket contract`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from pathmarket import v1
from pathmarket.cli.flags import AsJson, Etag, FlagGroup, enum_option, name_option
from pathmarket.cli.output import print_list, print_one
from pathmarket.cli.tables import CONTRACT_COLUMNS, print_contract
from pathmarket.client import Client

ContractId = Annotated[str, typer.Argument(metavar="ID")]


@dataclass(frozen=True)
class Filters(FlagGroup):
    account: Annotated[str | None, name_option("--account", "Only with this customer or provider.")] = None
    state: Annotated[int | None, enum_option(v1.ContractState, "--state", "Only in this state.")] = None


def list_(filters: Filters, as_json: AsJson = False) -> None:
    """List your contracts, oldest first. The operator sees all.

    \b
    Example:
      pathmarket contract list --state active
    """
    with Client() as client:
        contracts = client.list_contracts(v1.ListContractsRequest(**filters.given()))
        print_list(contracts, CONTRACT_COLUMNS, as_json, "No contract matches.")


def show(contract_id: ContractId, as_json: AsJson = False) -> None:
    """Show a contract and its legs.

    \b
    Example:
      pathmarket contract show ID --json
    """
    with Client() as client:
        print_one(client.get_contract(contract_id), print_contract, as_json)


def cancel(contract_id: ContractId, etag: Etag = "", as_json: AsJson = False) -> None:
    """End a contract early and free its bandwidth.

    \b
    Example:
      pathmarket contract cancel ID
    """
    with Client() as client:
        print_one(client.cancel_contract(contract_id, etag=etag), print_contract, as_json)
