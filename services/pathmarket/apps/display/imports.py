"""What an import would change, and why the market would refuse it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from operator import attrgetter

from pathmarket import v1
from pathmarket.apps.display.rate_cards import show_share
from pathmarket.client.comparison import Differences, changed_terms, set_terms
from pathmarket.client.imports import MAX_REFUSALS, ImportRefusal
from pathmarket.formats import Fault, FileError, OfferFile
from pathmarket.formats.canonical_csv import write_pools
from pathmarket.model.errors import quote
from pathmarket.model.offers import KIND_NAMES, LINK, POOL, PORT, Kind, is_route_pool
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import OPEN_END, period, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money, show_term
from pathmarket.model.urns import show_peer

MAX_WARNINGS = 20

_OUTCOMES = {
    v1.PUBLISH_OUTCOME_ADDED: "added",
    v1.PUBLISH_OUTCOME_CHANGED: "changed",
    v1.PUBLISH_OUTCOME_UNCHANGED: "unchanged",
}


def _place(location: v1.Location) -> str:
    return f"{location.latitude},{location.longitude}"


def _names(names: Sequence[str]) -> str:
    return " ".join(map(quote, names)) or "none"


# Each term's word, and how to write its value.
_TERMS: Mapping[str, tuple[str, Callable[..., str]]] = {
    "source": ("source", quote),
    "destination": ("destination", quote),
    "bandwidth_kbps": ("bandwidth", show_bandwidth),
    "delay_us": ("delay", show_delay),
    "price_micros_per_gbps_hour": ("price", show_money),
    "start_time": ("start", lambda time: show_time(time.seconds)),
    "end_time": ("end", lambda time: show_time(time.seconds)),
    "bidirectional": ("bidirectional", lambda both: "yes" if both else "no"),
    "risk_groups": ("risk groups", _names),
    "source_location": ("source location", _place),
    "destination_location": ("destination location", _place),
    "pools": ("pools", lambda uses: _names([write_pools([use]).removesuffix(";") for use in uses])),
    "buyers": ("buyers", lambda names: _names(names) if names else "anybody"),
    "port.vlans": ("VLANs", str),
    "port.no_swap": ("swap", lambda no_swap: "no" if no_swap else "yes"),
    "port.peer": ("peer", lambda peer: quote(show_peer(peer))),
    "port.customers": ("customers", _names),
}


def refusals_in_words(refusals: Sequence[ImportRefusal], file: OfferFile) -> str:
    """The refusals, one a line, each with its place in the file."""
    faults = [
        Fault(problem) if position is None else file.fault(position, field, problem)
        for position, field, problem, _ in refusals[:MAX_REFUSALS]
    ]
    more = "There may be more. " if len(refusals) >= MAX_REFUSALS else ""
    return f"{FileError(file.name, faults, len(faults), file.column_word)}\n{more}Nothing was imported."


def count_outcomes(offers: Sequence[v1.Offer], differences: Differences, *, sync: bool) -> dict[Kind, str]:
    """A line for each kind that the file has. The links' line has no label, and serves an empty file."""
    counts = Counter(zip((offer.kind for offer in offers), differences.outcomes, strict=True))
    absent = Counter(offer.kind for offer in differences.absent)
    replacing = Counter(offer.kind for offer in differences.withdrawn.values())
    tallies = {}
    for kind in sorted({kind for kind, _ in counts} or {LINK}):
        parts = [f"{counts[kind, outcome]:,} {word}" for outcome, word in _OUTCOMES.items()]
        tally = ", ".join([*parts, *([f"{absent[kind]:,} withdrawn"] if sync or absent[kind] else [])]) + "."
        if replacing[kind]:
            tally += f" Added in place of withdrawn {KIND_NAMES[kind]}s: {replacing[kind]:,}."
        tallies[kind] = f"{KIND_NAMES[kind].title()}s: {tally}" if kind else tally
    return tallies


def actions(offers: Sequence[v1.Offer], differences: Differences) -> Iterator[tuple[str, v1.Offer, str]]:
    """For each offer that would change: add, replace, change or withdraw; the offer; and its terms."""
    for index, (offer, outcome) in enumerate(zip(offers, differences.outcomes, strict=True)):
        ended = " (has ended)" if has_ended(offer, differences.now_s) else ""
        if outcome == v1.PUBLISH_OUTCOME_ADDED and (old := differences.withdrawn.get(index)):
            yield "replace", offer, f"{_summary(offer)}{ended}; in place of the withdrawn {_summary(old)}"
        elif outcome == v1.PUBLISH_OUTCOME_ADDED:
            yield "add", offer, _summary(offer) + ended
        elif outcome == v1.PUBLISH_OUTCOME_CHANGED:
            old = differences.replaced[index]
            changes = (
                _card_change(old, offer)
                if term == "rate_card"
                else f"{_TERMS[term][0]} {_value(old, term)} -> {_value(offer, term)}"
                for term in changed_terms(old, offer)
            )
            kind = f"{KIND_NAMES[offer.kind]}: " if offer.kind else ""
            yield "change", offer, kind + "; ".join(changes) + ended
    for offer in differences.absent:
        yield "withdraw", offer, _summary(offer)


def _row_terms(row: v1.RateRow) -> dict[str, str]:
    return {
        "price": show_price(row),
        "set-up": show_money(row.setup_fee_micros),
        "cancellation": show_share(row.cancellation_basis_points),
        "notice": show_term(row.notice.seconds) if row.notice.seconds else "none",
    }


def _row(row: v1.RateRow) -> str:
    plain = _row_terms(v1.RateRow()) | {"price": show_price(row)}
    terms = (f", {word} {value}" for word, value in _row_terms(row).items() if value != plain[word])
    return f"{show_coverage(row)} at {show_price(row)}{''.join(terms)}"


def _prices(offer: v1.Offer) -> str:
    if offer.rate_card:
        return f"rate card ({'; '.join(map(_row, offer.rate_card))})"
    return f"{show_money(offer.price_micros_per_gbps_hour)} per Gbps-hour"


def _card_change(old: v1.Offer, new: v1.Offer) -> str:
    """Rows are matched by the orders that they cover."""
    if not (old.rate_card and new.rate_card):
        return f"{_prices(old)} -> {_prices(new)}"
    before, after = (
        {(show_coverage(row), row.both_directions): row for row in offer.rate_card} for offer in (old, new)
    )
    changes = [f"drops the row {_row(row)}" for key, row in before.items() if key not in after]
    for key, row in after.items():
        if key not in before:
            changes.append(f"adds the row {_row(row)}")
        elif row != before[key]:
            was, now = _row_terms(before[key]), _row_terms(row)
            terms = (f"{word} {was[word]} -> {now[word]}" for word in now if was[word] != now[word])
            changes.append(f"{key[0]}: {', '.join(terms)}")
    return "; ".join(changes) or "the order of the card's rows"


def has_ended(offer: v1.Offer, now_s: int) -> bool:
    return period(offer)[1] <= now_s


def offer_warnings(offer: v1.Offer, withdrawn: v1.Offer | None, now_s: int) -> Iterator[str]:
    """What a provider may not expect of publishing `offer`. `withdrawn` is the offer that had its id."""
    name = f"The {KIND_NAMES[offer.kind]} {quote(offer.id)}"
    if has_ended(offer, now_s):
        yield f"{name} ended at {_value(offer, 'end_time')}, so nobody can buy it."
    if withdrawn:
        warning = f"{name} overwrites a withdrawn one with that id: {_summary(withdrawn)}."
        outages = sorted(period(one) for one in withdrawn.outages if period(one)[1] > now_s)
        if outages:
            start_s, end_s = outages[0]
            end = "with no end" if end_s == OPEN_END else f"to {show_time(end_s)}"
            more = f", and {len(outages) - 1:,} more" if outages[1:] else ""
            warning += f" It inherits that one's outage from {show_time(start_s)} {end}{more}."
        yield warning


def _disclosure(offer: v1.Offer, replaced: v1.Offer | None) -> Iterator[str]:
    if replaced and replaced.buyers and not offer.buyers:
        yield f"The offer {quote(offer.id)} was private. Its row names no buyer, which makes it public."


def _card_warnings(offers: Sequence[v1.Offer], differences: Differences) -> Iterator[str]:
    for old in differences.superseded:
        yield (
            f"The offer {quote(old.id)} sells a row of this rate card pro rata, so the import withdraws it. "
            "Its contracts run on, and do not count against the card's capacity."
        )
    for old in differences.beside_cards:
        yield (
            f"The offer {quote(old.id)} stays on sale at {_prices(old)}, beside the rate card of its route. "
            "If they are one link, withdraw it."
        )
    for index in sorted(differences.kept_cards):
        yield (
            f"The {KIND_NAMES[offers[index].kind]} {quote(offers[index].id)} keeps its rate card and takes "
            "no price from the file, which has no card's columns. --prices pro-rata removes the card."
        )
    pools = {offer.id for offer in offers if offer.kind == POOL}
    for index, old in differences.replaced.items():
        offer = offers[index]
        name = f"The {KIND_NAMES[offer.kind]} {quote(offer.id)}"
        if old.rate_card and not offer.rate_card:
            yield f"{name} loses its rate card, and is sold at {_prices(offer)} with no minimum term or fee."
        if offer.bandwidth_kbps > old.bandwidth_kbps:
            for use in offer.pools:
                if is_route_pool(use.pool_id) and use.pool_id not in pools:
                    yield f"{name} grows, but its route's pool {quote(use.pool_id)} does not. Update it."


def import_warnings(offers: Sequence[v1.Offer], differences: Differences) -> list[str]:
    """The first warnings about the offers that an import writes, and a count of the rest."""
    of_offers = (
        warning
        for index, (offer, outcome) in enumerate(zip(offers, differences.outcomes, strict=True))
        if outcome != v1.PUBLISH_OUTCOME_UNCHANGED
        for warning in chain(
            _disclosure(offer, differences.replaced.get(index)),
            offer_warnings(offer, differences.withdrawn.get(index), differences.now_s),
        )
    )
    warnings = chain(differences.alias_warnings, of_offers, _card_warnings(offers, differences))
    first = list(islice(warnings, MAX_WARNINGS))
    rest = sum(1 for _ in warnings)
    return [*first, f"And {rest:,} more warnings like these."] if rest else first


def _summary(offer: v1.Offer) -> str:
    what = {
        LINK: f"{offer.source} {'<->' if offer.bidirectional else '->'} {offer.destination}",
        POOL: "pool",
        PORT: f"port at {offer.source}",
    }
    parts, terms = [what[offer.kind], show_bandwidth(offer.bandwidth_kbps)], set_terms(offer)
    if offer.kind == LINK or offer.delay_us:
        parts.append(show_delay(offer.delay_us))
    if offer.kind == LINK or offer.price_micros_per_gbps_hour or offer.rate_card:
        parts.append(_prices(offer))
    for term in "pools", "buyers", "port.vlans", "port.no_swap", "port.peer", "port.customers":
        if term in terms:
            parts.append("no swap" if term == "port.no_swap" else f"{_TERMS[term][0]} {_value(offer, term)}")
    if offer.HasField("start_time"):
        parts.append(f"from {_value(offer, 'start_time')}")
    if offer.HasField("end_time"):
        parts.append(f"until {_value(offer, 'end_time')}")
    return ", ".join(parts)


def _value(offer: v1.Offer, term: str) -> str:
    if term.endswith(("_time", "_location", ".peer")) and term not in set_terms(offer):
        return "none"
    return _TERMS[term][1](attrgetter(term)(offer))
