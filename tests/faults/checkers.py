"""One checker for each guarantee. Each takes a `History`, and raises `BrokenGuaranteeError`."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import groupby
from math import inf

from pathmarket import v1
from pathmarket.model.errors import Reason
from tests.faults.effects import (
    acknowledged_record,
    effects_by_mark,
    is_about_an_offer,
    record_of,
    reports_by_contract,
    with_records,
)
from tests.faults.history import Outcome
from tests.faults.network import GRACE_S, REPORTING
from tests.faults.subscribers import WAVE
from tests.support import guarantees
from tests.support.brute_force_circuits import CircuitBruteForce
from tests.support.guarantees import ENDED, OPERATOR, Agreement, BrokenGuaranteeError, offer_of, promise, span
from tests.support.guarantees.months import check_bill_and_payouts
from tests.support.guarantees.paths import Vlan, capacity, key_of, unit, uses_of
from tests.support.guarantees.privacy import check_shown
from tests.support.guarantees.terms import check_terms, fees_of

_GIVING_UP = v1.CAUSE_KIND_MODIFIED, v1.CAUSE_KIND_CANCELLED, v1.CAUSE_KIND_CANCELLED_UNPAID


def check_exact(history):
    plans = [(str(call), call.request, call.response) for call in _answered(history, "Plan")]
    # The card is private to accounts that never plan, so no customer may be suggested its terms.
    _compare_with_brute_force(history, plans, promise("Exact"), hidden=[(WAVE.provider, WAVE.id)])


def check_never_oversold(history):
    require = promise("Never oversold")
    offers, held, sold = {}, {}, defaultdict(dict)
    for commit in _commits(with_records(history.events)):
        touched, since_s = set(), min(map(_first_second_affected, commit))
        for event in commit:
            key, record = record_of(event)
            if is_about_an_offer(event):
                offers[key] = record
                touched |= {lane for lane in sold if lane[0] == key}
                continue
            for lane, *_ in held.get(key, ()):
                sold[lane].pop(key, None)
            held[key] = _uses(record)
            for lane, *use in held[key]:
                sold[lane].setdefault(key, []).append(use)
                touched.add(lane)
            if held[key]:
                guarantees.check_vlans_of(record, offers, record.update_time.seconds)
        for lane in touched:
            uses = [use for some in sold[lane].values() for use in some]
            for time in {max(start, since_s) for start, end, _ in uses if end > since_s}:
                used = sum(kbps for start, end, kbps in uses if start <= time < end)
                most = capacity(offers[lane[0]], lane[1])
                require(
                    used <= most,
                    f"revision {commit[-1].revision} sells {used} {unit(lane[1])} of {most} on {lane}",
                )
    guarantees.check_never_oversold(history.books)
    guarantees.check_vlans(history.books)
    guarantees.check_outages_respected(history.books)


def check_all_or_nothing(history):
    require, effects = promise("All or nothing"), effects_by_mark(history)
    for mark, tries in _grouped(history.calls, lambda call: call.mark).items():
        call, done = tries[0], effects[mark]
        if all(one.outcome == Outcome.REFUSED for one in tries):
            require(not done, f"{call} was refused, and took effect")
        elif done and call.rpc == "BatchPublishOffers":
            first = {one.subject for one in done if one.event.commit_id == done[0].event.commit_id}
            asked = set(map(key_of, call.request.offers))
            require(first == asked, f"{call} published {sorted(first)} of {sorted(asked)}")
        elif done and call.rpc == "BookContract" and call.request.HasField("itinerary"):
            contract, asked = record_of(done[0].event)[1], call.request.itinerary
            whole = _path(contract) == _path(asked) and span(contract) == span(asked)
            require(whole, f"{call} booked something other than its itinerary")
        elif done and call.rpc == "ModifyContract":
            contract = record_of(done[0].event)[1]
            coming = (one for one in contract.segments if span(one)[1] > contract.update_time.seconds)
            widths = {segment.bandwidth_kbps for segment in coming}
            require(widths == {call.request.bandwidth_kbps}, f"{call} changed only some segments")
    for event in history.events:
        if event.HasField("reservation_event"):
            change = event.reservation_event
            claimed = [
                ((offer_of(claim), Vlan(claim.vlan)), *span(claim), 1)
                if claim.HasField("vlan")
                else ((offer_of(claim), claim.reverse), *span(claim), claim.bandwidth_kbps)
                for claim in (*change.reservation.claims, *change.reservation.pool_and_port_claims)
            ]
            now_s = change.contract.update_time.seconds
            whole = _rises(claimed, now_s) == _rises(_uses(change.contract), now_s)
            require(whole, f"the claims at revision {event.revision} are not those of its contract's legs")


def check_once(history):
    require, effects = promise("Once"), effects_by_mark(history)
    marked = _grouped(history.calls, lambda call: call.mark)
    for mark, done in effects.items():
        require(not done or mark in marked, f"nobody asked for what has the mark {mark}")
    for mark, (call, *_) in marked.items():
        parts = len(call.request.offers) if call.rpc == "BatchPublishOffers" else 1
        require(len(effects[mark]) <= parts, f"{call} took effect more than once")
    for tries in _grouped(
        history.calls, lambda call: call.request_id and (call.account, call.request_id)
    ).values():
        first = None
        for call in tries:
            if first is None:
                first = call if call.ok else None
            elif call.request != first.request:
                require(not call.ok, f"{call} was accepted with a second body")
            elif call.ok:
                require(call.response == first.response, f"{call} got a second result")
            elif call.began_s > first.ended_s:
                # A call over the account's rate is turned away before its request id is read.
                busy = call.outcome == Outcome.UNKNOWN or call.reason == Reason.RATE_LIMITED
                require(busy, f"{call} was accepted, and then refused with {call.reason}")


def check_durable(history):
    require, effects = promise("Durable"), effects_by_mark(history)
    revision, commit_id = 0, ""
    for commit in _commits(history.events):
        revisions = list(range(revision + 1, commit[0].commit_last_revision + 1))
        follows = [event.revision for event in commit] == revisions
        require(follows and commit[0].previous_commit_id == commit_id, f"events after {revision} are missing")
        revision, commit_id = commit[-1].revision, commit[-1].commit_id
    require(revision == history.books.revision, f"the events end at {revision}, and the store does not")
    versions = {record_of(event)[1].etag for event in with_records(history.events)}
    for call in _answered(history):
        require(not call.mark or effects[call.mark], f"{call} was acknowledged, and is lost")
        record = acknowledged_record(call)
        require(not record or record.etag in versions, f"{call} returned a version that is lost")
    latest = dict(map(record_of, with_records(history.events)))
    stored = history.books.offers | history.books.contracts
    for key in latest.keys() | stored.keys():
        require(latest.get(key) == stored.get(key), f"{key} is not stored as it was last written")


def check_convergent(history):
    require, plans = promise("Convergent"), []
    for probe in history.probes:
        who = f"{probe.planner} after {probe.after}"
        require(probe.response and probe.response.revision >= probe.head, f"{who} never reached {probe.head}")
        for request, outcome in zip(probe.request.requests, probe.response.outcomes, strict=True):
            if outcome.HasField("response"):
                plans.append((who, request, outcome.response))
    _compare_with_brute_force(history, plans, require)
    for event in history.events:
        relayed = history.relayed.get((event.revision, event.commit_id))
        require(relayed == event, f"the topics never received revision {event.revision}")


def check_read_your_writes(history):
    require, effects = promise("Read your writes"), effects_by_mark(history)
    written_at = {
        record_of(event)[1].etag: event.commit_last_revision for event in with_records(history.events)
    }
    for call in _answered(history):
        revision = getattr(call.response, "revision", 0)
        if call.rpc == "Plan":
            asked = call.request.min_revision
            require(revision >= asked, f"{call} asked for revision {asked}, and got {revision}")
        elif call.request_id:
            # Otherwise the revision would be of no use as a `min_revision`.
            own = [one.event.revision for one in effects[call.mark] if one.event]
            if record := acknowledged_record(call):
                own.append(written_at.get(record.etag, 0))
            require(revision >= max(own, default=0), f"{call} named revision {revision}, before its write")


def check_balanced(history):
    guarantees.check_balanced(history.books)
    for contract in (event.reservation_event.contract for event in history.events):
        if contract.monthly:
            check_bill_and_payouts(history.books.whole(contract))
    guarantees.check_prices(history.books)
    guarantees.check_changes(history.books)
    postings = _grouped((one for event in history.events for one in event.postings), lambda one: one.account)
    for name in postings.keys() | history.books.statements.keys():
        same = [one.entry for one in postings[name]] == list(history.books.statements[name])
        promise("Balanced")(same, f"the events do not have the statement of {name}")


def check_private(history):
    require, effects = promise("Private"), effects_by_mark(history)
    for call in history.calls:
        if call.account == OPERATOR:
            continue
        if others := _owners(call, history.books) - {call.account, ""}:
            require(
                not call.ok and not effects[call.mark], f"{call} reached what belongs to {sorted(others)}"
            )
        if call.ok:
            # The workload never changes an offer's buyers.
            guarantees.check_offers_shown(call.response, call.account, history.books.offers)
        shown = [*getattr(call.response, "contracts", ()), getattr(call.response, "contract", None)]
        for contract in (one for one in shown if one and one.customer != call.account):
            require(
                call.account in _providers(contract), f"{call} was shown another's contract {contract.id}"
            )
            check_shown(contract, call.account)


def check_served(history):
    """At the end, and in each lull, whose offers and contracts are those of the events until then."""
    guarantees.check_served(history.books)
    offers, contracts, applied = {}, {}, 0
    for lull in history.lulls:
        for event in with_records(history.events[applied : lull.revision]):
            key, record = record_of(event)
            (offers if is_about_an_offer(event) else contracts)[key] = record
        applied = lull.revision
        guarantees.check_served(replace(history.books, **vars(lull), offers=offers, contracts=contracts))


def check_as_agreed(history):
    """Every version of every contract, against the requests that had taken effect and the prices then."""
    require, effects = promise("As agreed"), effects_by_mark(history)
    requests = {
        effect.event.revision: call.request
        for call in history.calls
        if call.rpc in ("BookContract", "ModifyContract")
        for effect in effects[call.mark]
    }
    offers, agreements, on_cards, outages = {}, {}, {}, defaultdict(dict)
    for event in with_records(history.events):
        (key, record), request = record_of(event), requests.get(event.revision)
        now_s = record.update_time.seconds
        if is_about_an_offer(event):
            offers[key] = record
            # An offer forgets outages that have ended. Any other that it drops has been called off.
            ended = {name: one for name, one in outages[key].items() if span(one)[1] <= now_s}
            outages[key] = ended | {one.id: one for one in record.outages}
            continue
        contract = history.books.whole(record)
        if contract.terms:
            on_cards[key] = _check_card_version(contract, request, on_cards.get(key))
            continue
        if isinstance(request, v1.BookContractRequest):
            agreements[key] = Agreement(request, contract, offers)
        require(key in agreements, f"nobody asked for {key}")
        if isinstance(request, v1.ModifyContractRequest):
            agreements[key].change(request, contract, offers, now_s)
        guarantees.check_ceiling(contract, agreements[key])
    guarantees.check_as_agreed(history.books, agreements, {key: own.values() for key, own in outages.items()})
    guarantees.check_paths(history.books)
    reporting = {provider: [(-inf, inf)] for provider in REPORTING}
    # Any fault may have prolonged a grace period, so a report of up counts however late it came.
    reports = reports_by_contract(history)
    guarantees.check_paid_only_when_up(history.books, reports, reporting, GRACE_S, downtime_s=math.inf)


def _check_card_version(contract, request, before):
    """`before` is the last version and the price that was agreed then. Returns the same of this one."""
    require, (old, agreed) = promise("As agreed"), before or (contract, None)
    if isinstance(request, v1.BookContractRequest):
        # The subscribers work the price out from the card.
        agreed = request.max_price_micros
        require(contract.agreed_price_micros == agreed, f"{contract.id} was not sold at its listed price")
    elif request:
        agreed = min(contract.agreed_price_micros, request.max_price_micros)
    require(agreed is not None, f"nobody asked for {contract.id}")
    charged, charges = (fees_of(one, v1.FEE_TYPE_CANCELLATION).total() for one in (old, contract))
    is_given_up = any(change.cause.kind in _GIVING_UP for change in contract.last_changes)
    check_terms(contract, agreed, charges if is_given_up else charged)
    return contract, agreed


CHECKERS = {
    "Exact": check_exact,
    "Never oversold": check_never_oversold,
    "All or nothing": check_all_or_nothing,
    "Once": check_once,
    "Durable": check_durable,
    "Convergent": check_convergent,
    "Read your writes": check_read_your_writes,
    "Balanced": check_balanced,
    "Private": check_private,
    "Served": check_served,
    "As agreed": check_as_agreed,
}


def violations(history):
    """The first thing wrong with each guarantee that is broken."""
    found = []
    for check in CHECKERS.values():
        try:
            check(history)
        except BrokenGuaranteeError as error:
            found.append(str(error))
    return found


def _answered(history, rpc=None):
    return [call for call in history.calls if call.ok and rpc in (None, call.rpc)]


def _grouped(calls, key):
    """Calls whose key is false are left out."""
    groups = defaultdict(list)
    for call in filter(key, calls):
        groups[key(call)].append(call)
    return groups


def _commits(events):
    return (list(commit) for _, commit in groupby(events, lambda event: event.commit_id))


def _first_second_affected(event):
    """A write leaves the past alone, but for a booking that starts in it."""
    record = record_of(event)[1]
    is_booking = event.reservation_event.type == v1.RESERVATION_EVENT_TYPE_MADE
    return min(record.update_time.seconds, span(record)[0]) if is_booking else record.update_time.seconds


def _path(itinerary):
    rows = itinerary.legs, itinerary.ports, itinerary.backup_legs, itinerary.backup_ports
    return [[(*offer_of(leg), leg.source) for leg in legs] for legs in rows]


def _uses(contract):
    """(lane, start, end, amount) for all that this version of a contract still needs."""
    return [] if contract.state in ENDED else uses_of(contract, contract.update_time.seconds)


def _rises(uses, since_s):
    """By how much the uses raise each lane at each time. It is the same however they are cut up."""
    rises = Counter()
    for lane, start, end, amount in uses:
        rises[lane, max(start, since_s)] += amount
        rises[lane, max(end, since_s)] -= amount
    return {key: amount for key, amount in rises.items() if amount}


def _providers(contract):
    return {one.provider for one in (*contract.offers, *contract.pools_and_ports)}


def _owners(call, books):
    """The accounts whose things a request names."""
    request = call.request
    names = {getattr(request, field, "") for field in ("account", "customer", "name", "provider")}
    names.add(getattr(request, "span", v1.Span()).provider)
    contract = books.contracts.get(getattr(request, "contract_id", ""))
    if contract and not (
        call.rpc in ("ReportSpan", "DeclineContract") and call.account in _providers(contract)
    ):
        names.add(contract.customer)
    offers = [*getattr(request, "offers", ()), getattr(request, "offer", v1.Offer())]
    return names | {offer.provider for offer in offers}


def _compare_with_brute_force(history, plans, require, hidden=()):
    """`plans` are (who asked, request, response). The events are replayed up to each answer's revision."""
    market, applied = CircuitBruteForce(), 0
    ends = {event.commit_last_revision for event in history.events}
    for who, request, response in sorted(plans, key=lambda plan: plan[2].revision):
        require(response.revision in ends, f"{who} names revision {response.revision}, where no commit ends")
        if response.cut_off or response.no_path.suggestions_cut_off:
            continue
        if response.revision > applied:
            market.apply(history.events[applied : response.revision])
            market.reservations = {
                key: one for key, one in market.reservations.items() if one.claims or one.pool_and_port_claims
            }
            for key in hidden:
                market.offers.pop(key, None)
            applied = response.revision
        try:
            market.check(request, response, history.books.now_s)
        except (AssertionError, KeyError) as error:
            require(False, f"{who} differs from brute force at revision {applied}: {error!r}")
