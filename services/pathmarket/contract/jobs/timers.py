"""Moves contracts on time.

The timers are in the store, so they outlast any downtime. Every replica polls them, and the etags in
the commit let only one of them fire each.
"""

from pathmarket import v1
from pathmarket.contract.reads import add_updates, begin_updates, read_request_for_contracts
from pathmarket.contract.rules import lifecycle
from pathmarket.contract.uptime import ALWAYS_UP, Uptime
from pathmarket.runtime.store_client import StoreClient

BATCH = 100


async def fire_due(store: StoreClient, uptime: Uptime = ALWAYS_UP) -> int:
    """Move one batch of contracts whose time has come, and return how many."""
    due = await store.scan_contracts(v1.ScanContractsRequest(due=True, limit=BATCH))
    if not due.contracts:
        return 0
    found = await store.read(read_request_for_contracts(due.contracts))
    begin = await begin_updates(store, due.contracts, found, uptime)
    commit, now_s = v1.CommitRequest(), found.store_time.seconds
    add_updates(commit, (one for one in due.contracts if _is_due(one, now_s)), begin)
    if commit.contract_writes:
        await store.commit(commit)
    return len(commit.contract_writes)


def _is_due(stored: v1.Contract, now_s: int) -> bool:
    """Check again, since another replica may have fired the timer after the index was read."""
    due_s = lifecycle.next_due(stored, stored.update_time.seconds)
    # The store itself makes a debt's timer run out, when there is money to collect.
    return bool(stored.billing.owed_micros) or (due_s is not None and due_s <= now_s)
