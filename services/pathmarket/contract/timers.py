"""Starts and ends contracts on time.

The timers are in the store, so they outlast any downtime. Every replica polls them, and the etags in
the commit let only one of them fire each.
"""

import asyncio
import random

import structlog

from pathmarket import v1
from pathmarket.contract import lifecycle
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.store_client import StoreClient

log = structlog.get_logger()

POLL_S = 0.25
BATCH = 100
# Keeps a batch of long contracts well within one message.
_MAX_COMMIT_BYTES = 2**20


async def run_timers(store: StoreClient) -> None:
    while True:
        try:
            if await fire_due(store):
                continue
        except MarketError as error:
            # Readiness reports a store that is away.
            if error.reason != Reason.CONFLICT and error.code != "UNAVAILABLE":
                log.warning("timers are held up", cause=error.message)
        # Uneven, so that replicas do not keep meeting.
        await asyncio.sleep(POLL_S * random.uniform(0.5, 1.5))


async def fire_due(store: StoreClient) -> int:
    """Move one batch of contracts whose time has come, and return how many."""
    due = await store.scan_contracts(v1.ScanContractsRequest(due=True, limit=BATCH))
    commit, now_s, size_bytes = v1.CommitRequest(), due.store_time.seconds, 0
    for stored in due.contracts:
        contract = lifecycle.as_of(stored, now_s)
        if contract != stored and size_bytes < _MAX_COMMIT_BYTES:
            lifecycle.write(commit, contract, stored, now_s)
            size_bytes += commit.contract_writes[-1].ByteSize()
    if commit.contract_writes:
        await store.commit(commit)
    return len(commit.contract_writes)
