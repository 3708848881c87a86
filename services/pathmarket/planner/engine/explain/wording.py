"""What an empty answer says to people."""

from collections.abc import Iterable, Sequence

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.errors import quote
from pathmarket.model.offers import describe_offer
from pathmarket.model.times import LAST_SECOND, OPEN_START, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money, show_term
from pathmarket.planner.engine.queries.plans import RouteCost
from pathmarket.planner.engine.search.request import CheckedRequest

CUT_OFF = (
    "The search reached its limit before it found a path, or why there is none. "
    "Narrow the start window, or allow more time."
)
NOT_EXPLAINED = "There is no path. Ask without skip_explanation to learn why."
MAX_OFFERS_IN_MESSAGE = 3

# A request's field, the query's field that it goes into, and how a path breaks it. The rules that make
# a search hard come first, since they are lifted in this order.
_RULES = (
    ("via_nodes", "via_nodes", "misses the nodes to pass through"),
    ("require_providers", "required_providers", "lacks a required provider"),
    ("max_legs", "max_legs", "has too many legs"),
    ("exclude_offers", "excluded_records", "has an excluded offer"),
    ("exclude_nodes", "excluded_nodes", "has an excluded node"),
    ("exclude_risk_groups", "excluded_risk_sets", "is in an excluded risk group"),
    ("exclude_providers", "excluded_providers", "has an excluded provider"),
    ("only_providers", "excluded_providers", "has a provider that is not listed"),
    ("bidirectional", "two_way", "has a one-way offer, which a bidirectional request cannot use"),
)


def breaches(request: CheckedRequest, met_leg_limit: bool) -> dict[str, str]:
    """How a path can break the request's steering, by the field of the query."""
    by_field: dict[str, list[str]] = {}
    for given, field, words in _RULES:
        if getattr(request.message, given):
            by_field.setdefault(field, []).append(words)
    if request.ends:
        # A circuit has other waypoints, and never a one-way offer.
        by_field.pop("two_way", None)
        by_field = {field.replace("via_nodes", "via_places"): words for field, words in by_field.items()}
    if met_leg_limit:
        by_field["max_legs"] = [f"has more than the {limits.MAX_LEGS} legs that can be booked"]
    return {field: " or ".join(words) for field, words in by_field.items()}


def some_rule(request: CheckedRequest, breaches: Iterable[str]) -> str:
    return f"Every {_chain(request)} {' or '.join(breaches)}."


def one_rule(request: CheckedRequest, breach: str) -> str:
    return f"Every {_chain(request)} that obeys the rest of the steering {breach}."


def not_connected(request: CheckedRequest) -> str:
    parts = "two-way offers and hand-offs" if request.ends else "offers"
    return f"No chain of {parts} leads {_between(request)}."


def message(
    reason: v1.NoPathReason.ValueType, request: CheckedRequest, span_s: int, cheapest: RouteCost
) -> str:
    """The message for any other reason. `cheapest` is the best route once that condition is lifted."""
    protection = request.message.protection
    path = f"{'pair of paths' if protection else 'path'} {_between(request)}"
    match reason:
        case v1.NO_PATH_REASON_PRICE:
            own = request.max_price_micros < limits.MAX_AMOUNT_MICROS
            bound = "the bound" if own else "the market's limit"
            least, most = show_money(cheapest.price_micros), show_money(request.max_price_micros)
            return f"The cheapest {path} costs {least}, which is over {bound} of {most}."
        case v1.NO_PATH_REASON_DELAY:
            most, taken = show_delay(request.max_delay_us or 0), show_delay(cheapest.route.delay_us)
            return f"No {path} is within {most}. The cheapest takes {taken}."
        case v1.NO_PATH_REASON_TERMS:
            return f"No {path} is sold {_terms(request, cheapest)}."
        case v1.NO_PATH_REASON_OUTAGE:
            return f"An outage blocks every {path} that could serve {_when(request, span_s)}."
        case v1.NO_PATH_REASON_VLAN_TAKEN:
            return f"No {path} has VLANs free for {_when(request, span_s)}."
        case v1.NO_PATH_REASON_VLAN:
            return f"No {path} has VLANs that fit all the way."
        case v1.NO_PATH_REASON_BANDWIDTH:
            rate = "enough" if request.transfer else show_bandwidth(request.bandwidth_kbps)
            return f"No {path} has {rate} free for {_when(request, span_s)}."
        case v1.NO_PATH_REASON_NOT_VALID:
            return f"No {_chain(request)} is valid for {_when(request, span_s)}."
    shared = v1.Protection.Name(protection).removeprefix("PROTECTION_").lower().replace("_", " ")
    return f"There are paths {_between(request)}, but no two that share no {shared}."


def outages(blocking: Sequence[v1.BlockingOutage]) -> str:
    sentences = []
    for one in blocking[:MAX_OFFERS_IN_MESSAGE]:
        offer, outage = describe_offer(one.offer.provider, one.offer.offer_id, one.offer.kind), one.outage
        since = show_time(outage.start_time.seconds)
        until = show_time(outage.end_time.seconds) if outage.HasField("end_time") else "further notice"
        note = f" ({quote(outage.note)})" if outage.note else ""
        sentences.append(f"The {offer} is out of service from {since} until {until}{note}.")
    if (more := len(blocking) - MAX_OFFERS_IN_MESSAGE) > 0:
        sentences.append(f"The same path meets {more:,} more.")
    return " ".join(sentences)


def unsold(reasons: Sequence[tuple[v1.OfferRef, str]]) -> str:
    """Each reason is what a rate card does sell."""
    named = reasons[:MAX_OFFERS_IN_MESSAGE]
    sentences = [f"The {describe_offer(one.provider, one.offer_id, one.kind)} {why}." for one, why in named]
    if (more := len(reasons) - len(named)) > 0:
        sentences.append(f"The same path has {more:,} more with no row for it.")
    return " ".join(sentences)


def _terms(request: CheckedRequest, cheapest: RouteCost) -> str:
    if request.transfer:
        terms = "at a rate and for a time that suit the transfer"
    else:
        seconds = sum(end - start for start, end in cheapest.periods)
        duration = "with no end" if request.message.no_end else f"for {show_term(seconds)}"
        terms = f"at {show_bandwidth(request.bandwidth_kbps)} {duration}"
    if not request.message.HasField("longest_term"):
        return terms
    if not request.longest_term_s:
        return f"{terms}, with no minimum term"
    return f"{terms}, with a minimum term of at most {show_term(request.longest_term_s)}"


def _between(request: CheckedRequest) -> str:
    return f"from {quote(request.source)} to {quote(request.destination)}"


def _chain(request: CheckedRequest) -> str:
    return f"{'pair of chains' if request.message.protection else 'chain of offers'} {_between(request)}"


def _when(request: CheckedRequest, span_s: int) -> str:
    if request.transfer:
        return f"a transfer that ends by {show_time(request.transfer.deadline_s)}"
    what = f"all {len(request.later_periods) + 1} periods" if request.later_periods else "the whole duration"
    what = "a contract with no end" if request.message.no_end else what
    return f"{what}, starting {_window(request, span_s)}"


def _window(request: CheckedRequest, span_s: int) -> str:
    earliest_s, latest_s = request.earliest_start_s, request.latest_start_s
    if earliest_s == latest_s:
        return f"at {show_time(earliest_s)}"
    if latest_s + span_s < LAST_SECOND:
        return f"between {show_time(earliest_s)} and {show_time(latest_s)}"
    return "at any time" if earliest_s == OPEN_START else f"at any time from {show_time(earliest_s)}"
