"""An account's balance and statement, a provider's earnings, and the operator's deposits and payouts."""

import asyncio
from collections import Counter
from typing import NamedTuple

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.local_time import DAY_S
from pathmarket.apps.console.web.forms import parse_amount
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.console.web.rendering import amount, csv_download, link, take
from pathmarket.formats import write_statement
from pathmarket.model.accounts import has_role
from pathmarket.model.billing import billed_until, paid_of
from pathmarket.model.contracts import STARTED_STATES, earnings_of
from pathmarket.model.paths import serving_path
from pathmarket.model.times import period, to_timestamp

PAGE_SIZE = 50
EARNINGS_DAYS = 30
# The most ledger entries, and contracts in each state, to add up. Beyond it a sum is marked partial.
MAX_SUMMED = 20_000


class Earnings(NamedTuple):
    earned_micros: int
    fees_micros: int
    to_come_micros: int
    whole: bool


async def show(ctx: PageContext) -> Response:
    name = ctx.query["account"]
    account = await ctx.client.get_account(name) if name else ctx.account
    request = v1.ListLedgerEntriesRequest(
        account=name, newest_first=True, page_size=PAGE_SIZE, page_token=ctx.query["page"]
    )
    listing = await ctx.client.call(request, v1.ListLedgerEntriesResponse)
    ids = {entry.contract_id for entry in listing.entries if entry.contract_id}
    return ctx.render(
        "statement.html",
        account=account,
        listing=listing,
        contracts={one.id: one for one in await asyncio.gather(*map(ctx.client.get_contract, ids))},
        earnings=await _earnings(ctx, account) if has_role(account, v1.ROLE_PROVIDER) else None,
        days=EARNINGS_DAYS,
    )


async def _earnings(ctx: PageContext, provider: v1.Account) -> Earnings:
    sums: Counter[int] = Counter()
    since = to_timestamp(max(ctx.now_s - EARNINGS_DAYS * DAY_S, 0))
    request = v1.ListLedgerEntriesRequest(account=provider.name, start_time=since, newest_first=True)
    entries, whole = await take(ctx.client.list_ledger_entries(request), MAX_SUMMED)
    for entry in entries:
        sums[entry.kind] += entry.amount_micros
    to_come_micros = 0
    for state in v1.CONTRACT_STATE_CONFIRMED, *STARTED_STATES:
        listing = ctx.client.list_contracts(v1.ListContractsRequest(account=provider.name, state=state))
        contracts, all_listed = await take(listing, MAX_SUMMED)
        whole &= all_listed
        # The operator is sent whole contracts, and so is a reseller that bought them.
        to_come_micros += sum(_to_come(one, provider.name) for one in contracts)
    return Earnings(sums[v1.TRANSFER_KIND_EARNING], -sums[v1.TRANSFER_KIND_FEE], to_come_micros, whole)


def _to_come(contract: v1.Contract, provider: str) -> int:
    """A contract with no end has sold only the months that have been billed."""
    if not contract.no_end:
        return earnings_of(contract)[provider] - paid_of(contract)[provider]
    earned, until_s = earnings_of(contract)[provider], billed_until(contract)
    for segment in contract.segments:
        start_s, end_s = period(segment)
        own = sum(leg.price_micros for leg in serving_path(segment) if leg.provider == provider)
        earned -= own * max(end_s - max(start_s, until_s), 0) // (end_s - start_s)
    return max(earned - paid_of(contract)[provider], 0)


async def download(ctx: PageContext) -> Response:
    request = v1.ListLedgerEntriesRequest(account=ctx.query["account"])
    return await csv_download(ctx.client.list_ledger_entries(request), write_statement, "statement")


async def deposit(ctx: PageContext) -> Response:
    name, micros = _payment(ctx)
    await ctx.client.deposit(name, micros, note=ctx.form["note"], request_id=ctx.request_id)
    return ctx.redirect(link("/statement", account=name), f"Recorded a deposit of {amount(micros)}.")


async def payout(ctx: PageContext) -> Response:
    name, micros = _payment(ctx)
    await ctx.client.payout(name, micros, note=ctx.form["note"], request_id=ctx.request_id)
    return ctx.redirect(link("/statement", account=name), f"Recorded a payout of {amount(micros)}.")


def _payment(ctx: PageContext) -> tuple[str, int]:
    ctx.form.require("amount")
    return ctx.query["account"] or ctx.account.name, ctx.form.number("amount", parse_amount)
