"""Roles, the ledger's own accounts, and finding the account that a request names."""

from collections.abc import Iterable

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.units import show_money

BUYERS = (v1.ROLE_CUSTOMER, v1.ROLE_OPERATOR)
PARTIES = (*BUYERS, v1.ROLE_PROVIDER, v1.ROLE_RESELLER)

OPERATOR = "operator"
# The ledger's own accounts. They have a balance and a statement, and no record or key.
ESCROW = "(escrow)"
OUTSIDE = "(outside)"
SERVICE_ACCOUNT = v1.Account(name="(service)", role=v1.ROLE_SERVICE)

# Of the documents that an account keeps. Writes that race may pass the count by their number.
MAX_DOCUMENTS = 4_000
MAX_DOCUMENT_BYTES = 64 * 2**10


def role_name(role: v1.Role.ValueType) -> str:
    return v1.Role.Name(role).removeprefix("ROLE_").lower()


def has_role(account: v1.Account, *roles: v1.Role.ValueType) -> bool:
    """Whether the account has one of the roles. A reseller is a provider and a customer too."""
    return account.role in roles or (
        account.role == v1.ROLE_RESELLER and (v1.ROLE_PROVIDER in roles or v1.ROLE_CUSTOMER in roles)
    )


def find_account(
    accounts: Iterable[v1.Account], name: str, field: str, *roles: v1.Role.ValueType
) -> v1.Account:
    """The account called `name`, which must have one of `roles` if any are given."""
    account = next((account for account in accounts if fold(account.name) == fold(name)), None)
    if account is None:
        problem = f"there is no account {quote(name)}. The operator makes accounts."
        raise invalid(field, problem, Reason.ACCOUNT_NOT_FOUND, account=name)
    if roles and not has_role(account, *roles):
        problem = (
            f"{quote(account.name)} has the role of {role_name(account.role)}, not {role_name(roles[0])}."
        )
        raise invalid(field, problem)
    return account


def rely_on_account(commit: v1.CommitRequest, account: v1.Account) -> None:
    """Make the commit conditional on the account, which a restore after the read could take away."""
    commit.account_conditions.add(name=account.name, etag=account.etag)


def insufficient_funds(account: str, balance_micros: int, amount_micros: int) -> MarketError:
    shortfall = amount_micros - balance_micros
    return MarketError(
        Reason.INSUFFICIENT_FUNDS,
        f"The balance of {quote(account)} is {show_money(balance_micros)}, which is "
        f"{show_money(shortfall)} short of {show_money(amount_micros)}.",
        account=account,
        balance_micros=balance_micros,
        shortfall_micros=shortfall,
    )
