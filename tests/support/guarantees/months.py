"""The part of Balanced that is about monthly contracts: what is billed, what is owed and what is paid out."""

from collections import Counter
from fractions import Fraction

from pathmarket import v1
from tests.support.guarantees.books import ENDED, ESCROW, OPERATOR, promise
from tests.support.guarantees.paths import serving, span

require = promise("Balanced")


def monthly_settlement(contract):
    """What each account has gained by the contract. `check_months` vouches for these figures."""
    billing = contract.billing
    collected = billing.billed_micros - billing.owed_micros
    yield contract.customer, -collected
    yield ESCROW, collected - sum(billing.paid_micros.values())
    for provider, paid in billing.paid_micros.items():
        fee = paid * contract.fee_basis_points // 10_000
        yield provider, paid - fee
        yield OPERATOR, fee


def check_months(books):
    debts = Counter()
    for contract in (one for one in books.whole_contracts() if one.monthly):
        debts[contract.customer] += contract.billing.owed_micros
        check_bill_and_payouts(contract)
    require(+debts == Counter(books.debts), f"accounts show debts of {books.debts}, and not {dict(+debts)}")


def check_bill_and_payouts(contract):
    """Any version of a monthly contract, as of its write."""
    _check_bill(contract)
    _check_payouts(contract)


def _check_bill(contract):
    billing, (start, end), written_s = contract.billing, span(contract), contract.update_time.seconds
    billed, owed = billing.billed_micros, billing.owed_micros
    require(0 <= owed <= billed, f"{contract.id} owes {owed} of {billed}")
    if contract.state in ENDED:
        require(billed == contract.price_micros, f"{contract.id} has ended with {billed} billed")
        return
    months = 1 + max(written_s - start, 0) // billing.period.seconds
    until_s = min(
        start + billing.period.seconds * (1 if contract.state == v1.CONTRACT_STATE_HELD else months), end
    )
    earned, slack = _earned_by(contract, until_s)
    require(abs(billed - earned.total()) <= slack, f"{contract.id} has billed {billed} for its months so far")
    require(
        bool(owed) == billing.HasField("grace_end_time"), f"{contract.id} owes {owed} with no fitting warning"
    )


def _check_payouts(contract):
    """No provider has had more than closed time has earned it, or less while escrow could pay it."""
    billing, has_ended = contract.billing, contract.state in ENDED
    closed_s = billing.closed_time.seconds
    require(closed_s <= contract.update_time.seconds, f"{contract.id} has closed time that is still to come")
    if not has_ended and not any(one.span.state == v1.SPAN_STATE_PENDING for one in contract.span_records):
        since_s = contract.update_time.seconds - max(closed_s, span(contract)[0])
        is_due = since_s >= billing.period.seconds and contract.state != v1.CONTRACT_STATE_HELD
        require(not is_due, f"{contract.id} has not closed a month that has ended")
    earned, slack = _earned_by(contract, span(contract)[1] if has_ended else closed_s)
    held = billing.billed_micros - billing.owed_micros - sum(billing.paid_micros.values())
    require(held == 0 if has_ended else held >= 0, f"escrow holds {held} for {contract.id}")
    for provider in {*earned, *billing.paid_micros}:
        over = billing.paid_micros.get(provider, 0) - earned[provider]
        is_short_of_funds = billing.owed_micros and not held
        require(
            over <= slack and (over >= -slack or is_short_of_funds),
            f"{provider} has had {float(over):+} more than it earned of {contract.id}",
        )


def _earned_by(contract, time_s):
    """Each provider's earnings until then, and a micro for each share that has been rounded."""
    earned, slack = Counter(), 0
    for segment in contract.segments:
        start, end = span(segment)
        for leg in serving(segment) if start < time_s else ():
            earned[leg.provider] += leg.price_micros * Fraction(min(end, time_s) - start, end - start)
            slack += 1
    for fee in contract.fees:
        if fee.due_time.seconds < time_s:
            earned[fee.offer.provider] += fee.amount_micros
    return earned, slack + 1
