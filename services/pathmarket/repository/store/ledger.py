"""The double-entry ledger: what the commit script writes of a transfer, and reading it back."""

from collections.abc import Sequence

from pathmarket import v1
from pathmarket.model.accounts import ESCROW, OUTSIDE, insufficient_funds
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold, in_range
from pathmarket.model.limits import MAX_AMOUNT_MICROS, MAX_TOTAL_MICROS
from pathmarket.model.units import show_money
from pathmarket.repository.store import records
from pathmarket.repository.store.connection import Connection
from pathmarket.repository.store.keys import Keys


def postings_of(transfer: v1.Transfer) -> list[v1.Posting]:
    """Its debit, then its credit, without what the commit script adds: sequence, time and balance."""
    amount = in_range(transfer.amount_micros, "amount_micros", 1, MAX_AMOUNT_MICROS)
    payer, payee = transfer.from_account, transfer.to_account
    entry = v1.LedgerEntry(
        kind=transfer.kind,
        amount_micros=-amount,
        counterparty=payee,
        contract_id=transfer.contract_id,
        note=transfer.note,
        cause=transfer.cause if transfer.HasField("cause") else None,
    )
    debit = v1.Posting(account=payer, entry=entry)
    entry.amount_micros, entry.counterparty = amount, payer
    return [debit, v1.Posting(account=payee, entry=entry)]


def script_entry(keys: Keys, posting: v1.Posting) -> tuple[str, str, int, int, bytes]:
    """Its list, account, amount, least balance, and body."""
    name, entry = fold(posting.account), posting.entry
    # What is outside mirrors all the money inside, so its floor keeps every balance exact in Lua.
    least = -MAX_TOTAL_MICROS if name == OUTSIDE else 0
    return keys.ledger(name), name, entry.amount_micros, least, entry.SerializeToString()


def script_debtors(keys: Keys, request: v1.CommitRequest) -> list[tuple[str, str, bool, dict[str, int]]]:
    """For each account whose money or debts the commit moves: its name, the key of its debts, whether it
    spends money that its debts may need, and what it will owe on the contracts that are written."""
    debts: dict[str, dict[str, int]] = {}
    spenders = set()
    for transfer in request.transfers:
        debts[fold(transfer.to_account)] = {}
        if transfer.kind in (v1.TRANSFER_KIND_PAYOUT, v1.TRANSFER_KIND_CHARGE) and not transfer.collection:
            spenders.add(payer := fold(transfer.from_account))
            debts[payer] = {}
    for write in request.contract_writes:
        if write.HasField("owed_micros"):
            contract = write.event.contract
            debts.setdefault(fold(contract.customer), {})[contract.id] = write.owed_micros
    accounts = (name for name in debts if name not in (ESCROW, OUTSIDE))
    return [(name, keys.debts(name), name in spenders, debts[name]) for name in accounts]


def in_debt(account: str, owed_micros: int, shortfall_micros: int) -> MarketError:
    message = f"{quote(account)} owes {show_money(owed_micros)}, which its balance must pay first."
    return MarketError(
        Reason.INSUFFICIENT_FUNDS,
        message,
        account=account,
        owed_micros=owed_micros,
        shortfall_micros=shortfall_micros,
    )


def overdrawn(transfer: v1.Transfer, balance_micros: int) -> MarketError:
    if transfer.from_account == OUTSIDE:
        return invalid("amount_micros", f"would take the market's money over {show_money(MAX_TOTAL_MICROS)}.")
    return insufficient_funds(transfer.from_account, balance_micros, transfer.amount_micros)


class Ledger:
    def __init__(self, connection: Connection) -> None:
        self._read = connection.read
        self._keys = connection.keys

    async def add_balances(self, accounts: Sequence[v1.Account]) -> None:
        if accounts:
            names = [fold(account.name) for account in accounts]
            reads = (
                ("HMGET", self._keys.balances, *names),
                *(("HVALS", self._keys.debts(one)) for one in names),
            )
            balances, *debts = (await self._read(*reads)).replies
            for account, balance, owed in zip(accounts, balances, debts, strict=True):
                account.balance_micros, account.owed_micros = int(balance or 0), sum(map(int, owed))

    async def debts(self, account: str) -> list[str]:
        """The ids of the contracts on which the account owes, oldest first."""
        (ids,) = (await self._read(("HKEYS", self._keys.debts(fold(account))))).replies
        return sorted(one.decode() for one in ids)

    async def entries(self, account: str, after_sequence: int, count: int) -> v1.ScanLedgerResponse:
        key, last = self._keys.ledger(fold(account)), after_sequence + count - 1
        result = await self._read(("LRANGE", key, str(after_sequence), str(last)))
        numbered = enumerate(result.replies[0], after_sequence + 1)
        return v1.ScanLedgerResponse(
            entries=(records.ledger_entry(item, sequence) for sequence, item in numbered),
            revision=result.revision,
        )

    async def entries_before(self, account: str, sequence: int, count: int) -> v1.ScanLedgerResponse:
        """Newest first. A `sequence` of zero stands for the end."""
        length = await self._read(("LLEN", self._keys.ledger(fold(account))))
        # The list only grows, so its numbering holds from one read to the next.
        last = min(sequence - 1, length.replies[0]) if sequence else length.replies[0]
        if not last:
            return v1.ScanLedgerResponse(revision=length.revision)
        page = await self.entries(account, max(last - count, 0), min(count, last))
        return v1.ScanLedgerResponse(entries=reversed(page.entries), revision=length.revision)
