"""`pathmarket watch` and `pathmarket contract watch`."""

import sys
from collections.abc import Iterable
from itertools import islice
from typing import Annotated

from pathmarket import v1
from pathmarket.apps.cli.options.flags import AsJson, count_option, enum_option
from pathmarket.apps.cli.render.offers import one_price, pool_names
from pathmarket.apps.cli.render.output import plain, print_one, time_of
from pathmarket.apps.cli.render.ports import peer_name
from pathmarket.apps.display.billing import debt_warning, per_month, price_in_words
from pathmarket.apps.display.contracts import cause_in_words, span_states
from pathmarket.apps.display.rate_cards import card_in_brief
from pathmarket.apps.display.words import route, word
from pathmarket.client import Client
from pathmarket.model.offers import KIND_NAMES, POOL, PORT, offer_change
from pathmarket.model.paths import main_path
from pathmarket.model.times import period
from pathmarket.model.units import show_bandwidth, show_money

After = Annotated[
    int | None, count_option("--after", "Begin after this revision; 0 is the first event.  [default: now]")
]
Count = Annotated[int | None, count_option("--count", "Exit after this many events.")]


def watch(
    after_revision: After = None,
    topic: Annotated[int | None, enum_option(v1.Topic, "--topic", "Only this kind of event.")] = None,
    count: Count = None,
    as_json: AsJson = False,
) -> None:
    """Print the market's events as they happen, until Ctrl-C.

    The topic "accounts" has changes to accounts and every movement of money, with the balance afterwards.

    \b
    Example:
      pathmarket watch --topic offers --after 0
      pathmarket watch --topic accounts
    """
    with Client() as client:
        request = v1.WatchRequest(after_revision=after_revision, topic=v1.Topic.ValueType(topic or 0))
        _print_events(client.watch(request), count, as_json, postings=topic == v1.TOPIC_ACCOUNTS)


def watch_contracts(after_revision: After = None, count: Count = None, as_json: AsJson = False) -> None:
    """Print the changes to your contracts as they happen, until Ctrl-C. A provider sees its own legs.

    Each line begins with its revision. Pass the last one to --after to resume.

    \b
    Example:
      pathmarket contract watch --after 0
    """
    with Client() as client:
        _print_events(client.watch_contracts(after_revision), count, as_json)


def _print_events(
    events: Iterable[v1.Event], count: int | None, as_json: bool, postings: bool = False
) -> None:
    for event in islice(events, count):
        print_one(event, lambda shown: print(plain(describe_event(shown, postings))), as_json)
        sys.stdout.flush()


def describe_event(event: v1.Event, postings: bool = False) -> str:
    """An event as one line of text. With `postings`, a contract's line also has its ledger entries."""
    if (change := offer_change(event)) is not None:
        offer = change.offer
        what = f"{KIND_NAMES[offer.kind]} {word(v1.OfferEventType, change.type)}"
        details = [offer.provider, offer.id, *_terms(offer)]
        details += [
            f"out {_span(outage)}"
            for outage in offer.outages
            if period(outage)[1] > event.commit_time.seconds
        ]
    elif event.HasField("reservation_event"):
        contract = event.reservation_event.contract
        what = f"contract {word(v1.ContractState, contract.state)}"
        details = [contract.customer, contract.id, route(main_path(contract)), span_states(contract)]
        details += [show_bandwidth(contract.bandwidth_kbps), price_in_words(contract)]
        details += [
            f"{word(v1.SegmentKind, segment.kind)} {_span(segment)}"
            for segment in per_month(contract).segments
            if segment.kind != v1.SEGMENT_KIND_BOOKED and period(segment)[1] > event.commit_time.seconds
        ]
        details += [*map(_change, contract.last_changes), debt_warning(contract)]
        details += map(_posting, event.postings if postings else ())
    elif event.HasField("account_event"):
        account = event.account_event.account
        what = f"account {word(v1.AccountEventType, event.account_event.type)}"
        details = [
            account.name,
            word(v1.Role, account.role),
            "reports spans" if account.reports_spans else "",
        ]
    elif event.HasField("transfer_event"):
        transfer = event.transfer_event.transfer
        what = "transfer made"
        details = [*map(_posting, event.postings), transfer.contract_id, transfer.note]
    else:
        what, details = "unknown event", []
    return "  ".join([str(event.revision), time_of(event.commit_time), what, *filter(None, details)])


def _terms(offer: v1.Offer) -> list[str]:
    bandwidth, price = (
        show_bandwidth(offer.bandwidth_kbps),
        one_price(offer, "/Gbps-hour") or f"rate card: {card_in_brief(offer.rate_card)}",
    )
    if offer.kind == POOL:
        return [bandwidth]
    if offer.kind == PORT:
        peer = peer_name(offer)
        return [offer.source, bandwidth, price, f"VLANs {offer.port.vlans}", peer and f"peer {peer}"]
    pools = pool_names(offer)
    ends, buyers = f"{offer.source} > {offer.destination}", ", ".join(offer.buyers)
    return [ends, bandwidth, price, pools and f"on {pools}", buyers and f"private to {buyers}"]


def _change(change: v1.ContractChange) -> str:
    micros = change.price_change_micros
    money = f", {'charged' if micros > 0 else 'refunded'} {show_money(abs(micros))}" if micros else ""
    return f"({cause_in_words(change.cause)}{money})"


def _posting(posting: v1.Posting) -> str:
    entry = posting.entry
    amount = f"{'+' if entry.amount_micros > 0 else ''}{show_money(entry.amount_micros)}"
    kind, balance = word(v1.TransferKind, entry.kind), show_money(entry.balance_micros)
    return f"{posting.account}: {kind} {amount}, balance {balance}"


def _span(stretch: v1.Outage | v1.Segment) -> str:
    until = f"to {time_of(stretch.end_time)}" if stretch.HasField("end_time") else "until it is ended"
    return f"from {time_of(stretch.start_time)} {until}"
