"""Fetching what a report rests on, within stated limits. Past one it is refused, and never cut short."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing
from typing import NamedTuple

from pathmarket import v1
from pathmarket.apps.reports import sums
from pathmarket.apps.reports.windows import Window, step_bounds
from pathmarket.client import AsyncClient
from pathmarket.model.accounts import role_name
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name
from pathmarket.model.offers import KIND_NAMES
from pathmarket.model.times import period, to_timestamp
from pathmarket.model.visibility import visible_part

MAX_CONTRACTS = 20_000
# Each of these: a month's ledger entries, the segments and changes of a window's contracts, and offers.
MAX_RECORDS = 200_000
_CALLS_AT_ONCE = 16

_USE_THE_LEDGER = "The statement of single entries has no limit in the command line."
_ASK_FOR_LESS = "Choose a shorter period."


class Sales(NamedTuple):
    """The contracts that serve within a window."""

    # Empty for the whole market.
    provider: str
    window: Window
    now_s: int
    sales: list[sums.Sale]
    # How many records were read to find them, and for a report of use its offers too.
    records_read: int


class UseReport(NamedTuple):
    sold: Sales
    step: str
    directions: list[sums.DirectionUse]


class RevenueReport(NamedTuple):
    sold: Sales
    groups: dict[str, list[sums.Revenue]]


async def statement(client: AsyncClient, name: str, window: Window, now_s: int) -> sums.Statement:
    """An account's month as that account may see it, also when the operator asks."""
    if now_s < window.start_s:
        raise invalid("month", f"has not begun in {window.zone_name}.")
    account = await client.get_account(name)
    request = v1.ListLedgerEntriesRequest(account=account.name, newest_first=True)
    request.end_time.CopyFrom(to_timestamp(window.end_s))
    opening_micros, entries = await _entries(client, request, window)
    if not _adds_up(opening_micros, entries):
        # The store's clock was set back over the month's end, so the filter has left entries out.
        request.ClearField("end_time")
        opening_micros, entries = await _entries(client, request, window)
    ids = list({entry.contract_id for entry in entries if entry.contract_id})
    _check_limit(len(ids), MAX_CONTRACTS, "contracts", _USE_THE_LEDGER)
    contracts = {}
    for first in range(0, len(ids), _CALLS_AT_ONCE):
        for one in await asyncio.gather(*map(client.get_contract, ids[first : first + _CALLS_AT_ONCE])):
            contracts[one.id] = visible_part(one, account) or v1.Contract(id=one.id)
    return await asyncio.to_thread(sums.statement, account, window, now_s, opening_micros, entries, contracts)


async def _entries(
    client: AsyncClient, request: v1.ListLedgerEntriesRequest, window: Window
) -> tuple[int, list[v1.LedgerEntry]]:
    """The opening balance, and the month's entries. A month ends with the last entry made before its end."""
    opening_micros, entries = 0, list[v1.LedgerEntry]()
    async with aclosing(client.list_ledger_entries(request)) as listing:
        async for entry in listing:
            if entry.create_time.seconds < window.start_s:
                opening_micros = entry.balance_micros
                break
            if entries or entry.create_time.seconds < window.end_s:
                entries.append(entry)
                _check_limit(len(entries), MAX_RECORDS, "ledger entries", _USE_THE_LEDGER)
    return opening_micros, entries[::-1]


def _adds_up(opening_micros: int, entries: Sequence[v1.LedgerEntry]) -> bool:
    balance_micros = opening_micros
    return all(
        (balance_micros := balance_micros + one.amount_micros) == one.balance_micros for one in entries
    )


async def use(
    client: AsyncClient, provider: str, window: Window, now_s: int, step: str = "", offer_id: str = ""
) -> UseReport:
    """Of the offers, pools and ports that are used or on sale in the window, or of those with one id."""
    step, bounds = step_bounds(window, step)
    offer_id = offer_id and clean_name(offer_id, "offer_id")
    sold = await _sales(client, provider, window, now_s)
    offers, records_read = list[v1.Offer](), sold.records_read
    for kind in KIND_NAMES:
        request = v1.ListOffersRequest(provider=sold.provider, kind=kind, show_withdrawn=True)
        async with aclosing(client.list_offers(request)) as listing:
            async for offer in listing:
                records_read += 1
                if offer.kind == kind and offer_id in ("", offer.id):
                    offers.append(offer)
                    _check_limit(len(offers), MAX_RECORDS, "offers", "Choose one provider, or one offer.")
    if offer_id and not offers:
        raise invalid("offer_id", f"no offer, pool or port in this report has the id {quote(offer_id)}.")
    directions = await asyncio.to_thread(sums.use, sold.sales, offers, window, bounds)
    shown = [one for one in directions if one.steps or offer_id or _is_on_sale(one.offer, window)]
    return UseReport(sold._replace(records_read=records_read), step, shown)


def _is_on_sale(offer: v1.Offer, window: Window) -> bool:
    start_s, end_s = period(offer)
    if offer.state == v1.OFFER_STATE_WITHDRAWN:
        end_s = min(end_s, offer.update_time.seconds)
    return window.overlaps(max(start_s, offer.create_time.seconds), end_s)


async def revenue(client: AsyncClient, provider: str, window: Window, now_s: int) -> RevenueReport:
    sold = await _sales(client, provider, window, now_s)
    return RevenueReport(
        sold, await asyncio.to_thread(sums.revenue, sold.sales, sold.provider, window, now_s)
    )


async def _sales(client: AsyncClient, provider: str, window: Window, now_s: int) -> Sales:
    """As the provider may see them, also when the operator asks."""
    account = await _seller(client, provider)
    provider = "" if account.role == v1.ROLE_OPERATOR else account.name
    sales, records, listed_count = [], 0, 0
    async with aclosing(client.list_contracts(v1.ListContractsRequest(account=provider))) as listing:
        async for listed in listing:
            listed_count += 1
            has_fee = any(window.start_s <= fee.due_time.seconds < window.end_s for fee in listed.fees)
            contract = visible_part(listed, account) if has_fee or window.overlaps(*period(listed)) else None
            if contract is None:
                continue
            settled, changes = await _settled_segments(client, contract, window, MAX_RECORDS - records)
            segments = [*settled, *contract.segments]
            if has_fee or any(window.overlaps(*period(one)) for one in segments):
                sales.append(sums.Sale(contract, segments))
                records += changes + len(segments)
            _check_limit(len(sales), MAX_CONTRACTS, "contracts", _ASK_FOR_LESS)
            _check_limit(records, MAX_RECORDS, "segments and changes", _ASK_FOR_LESS)
    return Sales(provider, window, now_s, sales, listed_count + records)


async def _seller(client: AsyncClient, provider: str) -> v1.Account:
    try:
        account = await client.get_account(provider)
    except MarketError as error:
        if problem := error.metadata.get("problem"):
            raise invalid("provider", problem, Reason(error.reason or Reason.INVALID_FIELD)) from None
        raise
    role = role_name(account.role)
    if provider and account.role in (v1.ROLE_CUSTOMER, v1.ROLE_OPERATOR):
        raise invalid("provider", f"{quote(account.name)} has the role of {role}, not provider.")
    if account.role == v1.ROLE_CUSTOMER:
        message = "This report is for providers and the operator."
        raise MarketError(Reason.NOT_ALLOWED, message, needed_role="provider or operator", role=role)
    return account


async def _settled_segments(
    client: AsyncClient, contract: v1.Contract, window: Window, most: int
) -> tuple[list[v1.Segment], int]:
    """The segments in the history, back to the start of the window, and how many changes were read."""
    segments: list[v1.Segment] = []
    changes, until_s = 0, contract.settled.end_time.seconds
    if until_s > window.start_s:
        async with aclosing(client.list_contract_changes(contract.id, newest_first=True)) as history:
            async for change in history:
                if change.change_time.seconds <= window.start_s:
                    break
                # What has been settled since the contract was read is still among its own segments.
                segments += (one for one in change.settled_segments if one.end_time.seconds <= until_s)
                changes += 1
                if changes + len(segments) > most:
                    raise _too_many(MAX_RECORDS, "segments and changes", _ASK_FOR_LESS)
    return segments, changes


def _check_limit(count: int, most: int, things: str, advice: str) -> None:
    if count > most:
        raise _too_many(most, things, advice)


def _too_many(most: int, things: str, advice: str) -> MarketError:
    return MarketError(Reason.LIMIT_REACHED, f"This report would need more than {most:,} {things}. {advice}")
