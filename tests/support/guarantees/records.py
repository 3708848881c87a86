"""Checkers of what a market at rest has recorded: capacity, money, paths and states."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import accumulate, pairwise
from math import ceil, floor, inf

from pathmarket import v1
from tests.support.guarantees.books import (
    ENDED,
    ESCROW,
    OPERATOR,
    OUTSIDE,
    budget_spent,
    cost,
    level,
    overlap,
    promise,
    segment_at,
)
from tests.support.guarantees.circuits import is_whole_circuit, paths_of
from tests.support.guarantees.months import check_months, monthly_settlement
from tests.support.guarantees.paths import (
    POOL,
    Vlan,
    capacity,
    ends,
    holds,
    inner,
    links,
    offer_of,
    ports,
    rests_on,
    serving,
    span,
    unit,
    uses_of,
)

_ASKED_FOR = {
    *range(v1.CAUSE_KIND_BOOKED, v1.CAUSE_KIND_CANCELLED + 1),
    v1.CAUSE_KIND_SWITCHED_OFF,
    v1.CAUSE_KIND_SWITCHED_ON,
}
# A grace period runs out by itself, and the market cancels a contract that declines leave with nothing.
_ASKED_FOR_OR_NOT = {v1.CAUSE_KIND_SPAN_REPORTED, v1.CAUSE_KIND_DECLINED}


def check_never_oversold(books):
    """Live contracts fit their offers, and the calendars hold exactly them. Past time may be released."""
    require = promise("Never oversold")
    sold = defaultdict(list)
    for contract in map(books.whole, books.live()):
        for lane, *use in uses_of(contract):
            sold[lane].append(use)
        declined = {one.provider for one in contract.declines}
        for leg in (leg for path in paths_of(contract, books.now_s) for leg in links(path)):
            if leg.provider in declined:
                continue
            offer = books.offers[offer_of(leg)]
            is_allowed = offer.bidirectional or not (leg.reverse or contract.bidirectional)
            require(
                is_allowed and leg.reverse == (leg.source != offer.source),
                f"{contract.id} runs against {offer.id}",
            )
            require(leg.pools == offer.pools, f"{contract.id} does not draw on the pools of {offer.id}")
    calendars = {
        (key, bool(way)): steps for key, own in books.calendars.items() for way, steps in enumerate(own)
    }
    for key, own in books.vlans.items():
        for vlan, start, end in own:
            calendars.setdefault((key, Vlan(vlan)), []).extend([(start, 1), (end, 0)])
    for key, way in {*calendars, *sold}:
        offer, uses, steps = books.offers[key], sold[key, way], calendars.get((key, way), [])
        valid_from, valid_until = span(offer)
        for time in {books.now_s, *(time for time, _ in steps), *(time for use in uses for time in use[:2])}:
            used, stored = sum(amount for low, high, amount in uses if low <= time < high), level(steps, time)
            where = f"{key}, lane {way}, at {time}"
            if time >= books.now_s:
                most = capacity(offer, way) if valid_from <= time < valid_until else 0
                require(used <= most, f"{used} {unit(way)} are sold of {most} on {where}")
            agrees = stored == used if time >= books.now_s else stored <= used
            require(agrees, f"the calendar has {stored} {unit(way)} and the contracts {used} on {where}")
    for source in (one for one in books.contracts.values() if one.resale_pool_id):
        _check_resold(books, books.whole(source), require)


def _check_resold(books, source, require):
    """What is served on a resale pool, outside its outages, fits what serves the contract under it."""
    key = source.customer, source.resale_pool_id, POOL
    above = [
        (segment, way)
        for contract in books.live()
        for segment in contract.segments
        for leg in serving(segment)
        if key in rests_on([leg])
        for way in ((False, True) if contract.bidirectional else (leg.reverse,))
    ]
    outages = books.offers[key].outages
    bounded = [*source.segments, *outages, *(segment for segment, _ in above)]
    for time in {max(time, books.now_s) for one in bounded for time in span(one)}:
        if any(holds(outage, time) for outage in outages):
            continue
        held = max(
            (one.bandwidth_kbps for one in source.segments if holds(one, time) and serving(one)), default=0
        )
        for way in False, True:
            sold = sum(one.bandwidth_kbps for one, its_way in above if its_way == way and holds(one, time))
            most = held if source.bidirectional or not way else 0
            require(sold <= most, f"{sold} kbps are resold of the {most} that {source.id} has at {time}")


def check_outages_respected(books):
    """Once repairs have finished, nothing is served or paid for during an outage."""
    require = promise("Never oversold")
    for contract in books.whole_contracts():
        for segment in contract.segments:
            for key in rests_on(serving(segment)):
                for outage in books.offers[key].outages:
                    clear = not overlap(span(segment), span(outage))
                    require(clear, f"{contract.id} is served during outage {outage.id} of {key[1]}")


def check_once(books, contract_ids, paid_in):
    """The market holds what was acknowledged and no more: these contracts, and deposits less payouts."""
    require = promise("Once")
    odd = Counter(contract_ids) != Counter(books.contracts.keys())
    require(not odd, f"contracts {sorted(contract_ids)} were booked, and {sorted(books.contracts)} exist")
    for name in books.balances:
        recorded = _total(books.statements[name], v1.TRANSFER_KIND_DEPOSIT, v1.TRANSFER_KIND_PAYOUT)
        require(recorded == paid_in.get(name, 0), f"{name} paid in {paid_in.get(name, 0)}, not {recorded}")


def check_balanced(books):
    """Every micro is where the contracts say it should be."""
    require = promise("Balanced")
    moves = Counter()
    for name, entries in books.statements.items():
        running = list(accumulate(entry.amount_micros for entry in entries))
        require([entry.balance_micros for entry in entries] == running, f"{name}'s running balance is wrong")
        require(name == OUTSIDE or min(running, default=0) >= 0, f"{name} has been overdrawn")
        for entry in entries:
            payer, payee = (name, entry.counterparty)[:: 1 if entry.amount_micros < 0 else -1]
            moves[payer, payee, entry.kind, entry.contract_id] += entry.amount_micros
    require(not any(moves.values()), f"entries do not sum to zero: {[m for m in moves if moves[m]]}")

    due = defaultdict(Counter)
    check_months(books)
    for contract in books.whole_contracts():
        for name, micros in _settlement(contract):
            due[name][contract.id] += micros
    for name, entries in books.statements.items():
        moved = Counter()
        for entry in entries:
            moved[entry.contract_id] += entry.amount_micros
        if name in books.balances:
            require(books.balances[name] == moved.total(), f"{name}'s balance is not that of its statement")
        due[name][""] = _total(entries, v1.TRANSFER_KIND_DEPOSIT, v1.TRANSFER_KIND_PAYOUT)
        for cause in {*moved, *due[name]}:
            has, owed = moved[cause], due[name][cause]
            require(has == owed, f"{name} has {has} from contract {cause!r}, and is due {owed}")


def _total(entries, *kinds):
    return sum(entry.amount_micros for entry in entries if entry.kind in kinds)


def _settlement(contract):
    if contract.monthly:
        yield from monthly_settlement(contract)
        return
    yield contract.customer, -contract.price_micros
    if contract.state not in ENDED:
        yield ESCROW, contract.price_micros
        return
    parts = [(leg.provider, leg.price_micros) for segment in contract.segments for leg in serving(segment)]
    parts += [(one.offer.provider, one.amount_micros) for one in contract.fees]
    for provider in dict(parts):
        earned = sum(micros for name, micros in parts if name == provider)
        fee = floor(earned * Fraction(contract.fee_basis_points, 10_000))
        yield provider, earned - fee
        yield OPERATOR, fee


def check_changes(books):
    """A contract's changes add up to its price, and those that moved money are its customer's entries."""
    require = promise("Balanced")
    entries = defaultdict(list)
    for name in books.balances:
        for entry in books.statements[name]:
            if entry.kind in (v1.TRANSFER_KIND_CHARGE, v1.TRANSFER_KIND_REFUND):
                entries[name, entry.contract_id].append((-entry.amount_micros, entry.cause))
    for contract in books.contracts.values():
        changes, whose = books.changes[contract.id], f"{contract.id}'s changes"
        numbers = [change.sequence for change in changes]
        require(numbers == list(range(1, contract.last_changes[-1].sequence + 1)), f"{whose} have a gap")
        running = list(accumulate(change.price_change_micros for change in changes))
        *charged, now = (
            one.billed_micros - one.owed_micros if contract.monthly else one.price_micros
            for one in (*changes, contract.billing if contract.monthly else contract)
        )
        require(running == charged and running[-1] == now, f"{whose} do not add up to its price")
        moved = [(one.price_change_micros, one.cause) for one in changes if one.price_change_micros]
        require(moved == entries[contract.customer, contract.id], f"{whose} are not its ledger entries")
        for change in changes:
            cause, micros = change.cause, change.price_change_micros
            is_explained = (
                cause.kind != v1.CAUSE_KIND_UNSPECIFIED
                and (bool(cause.account) == (cause.kind in _ASKED_FOR) or cause.kind in _ASKED_FOR_OR_NOT)
                and (cause.kind != v1.CAUSE_KIND_OUTAGE or cause.outages)
                and (cause.kind != v1.CAUSE_KIND_REVIEW or not micros)
                and (cause.kind != v1.CAUSE_KIND_CLOCK or micros <= 0)
            )
            require(is_explained, f"change {change.sequence} of {contract.id} lacks a fitting cause")


def check_prices(books):
    """A price is the exact cost of what is served, rounded up once and shared fairly among the legs.

    `check_terms` does the same for a contract on rate cards.
    """
    require = promise("Balanced")
    for contract in (one for one in books.whole_contracts() if not one.terms):
        legs = [(leg, cost(contract, one, [leg])) for one in contract.segments for leg in serving(one)]
        price = ceil(sum(exact for _, exact in legs))
        require(contract.price_micros == price, f"{contract.id} costs {contract.price_micros}, not {price}")
        require(sum(leg.price_micros for leg, _ in legs) == price, f"{contract.id}'s shares do not add up")
        for leg, exact in legs:
            fair = floor(exact) <= leg.price_micros <= ceil(exact)
            require(fair, f"{leg.offer_id} earns {leg.price_micros} of {contract.id}, not {float(exact)}")


def check_paths(books):
    """Segments fill the period with whole paths, and detours keep to the constraints and the budget.

    Each path of a protected contract has a row of them, and what serves the two is always apart.
    """
    require = promise("Paths")
    for contract in books.whole_contracts():
        start, end = span(contract)
        times = covered(contract)
        backup_times = covered(contract, backup=True)
        require(contract.repeating or len(times) <= 1, f"{contract.id} has a hole or an overlap")
        require(all(a[1] < b[0] for a, b in pairwise(times)), f"{contract.id} has an overlap")
        is_protected = contract.backup_legs or contract.backup_ports
        require(backup_times == (times if is_protected else []), f"{contract.id}'s rows differ")
        first, last = (times[0][0], times[-1][1]) if times else (start, start)
        require(first == start, f"{contract.id} has a hole at its start")
        given_up = contract.state in (v1.CONTRACT_STATE_CANCELLED, v1.CONTRACT_STATE_EXPIRED)
        require(last < end if given_up else last == end, f"{contract.id} stops at {last}")
        for time in {span(segment)[0] for segment in contract.segments if is_protected}:
            rows = (serving(segment_at(contract, time, backup)) for backup in (False, True))
            require(are_apart(books, contract, *rows), f"{contract.id}'s paths are not apart at {time}")
        for segment in contract.segments:
            legs, is_cut = serving(segment), segment.kind == v1.SEGMENT_KIND_INTERRUPTED
            require(bool(legs) != is_cut, f"{contract.id} has a segment of the wrong kind")
            if is_cut:
                continue
            require(
                is_whole_circuit(legs) if contract.ports else _leads_through(contract, legs),
                f"{contract.id} has a broken path",
            )
            if segment.kind == v1.SEGMENT_KIND_REROUTED:
                allowed = obeys(contract.constraints, legs) and not contract.no_reroute
                require(allowed, f"{contract.id} has a detour that it ruled out")
        within = (extra := budget_spent(contract)) <= contract.reroute_budget_micros
        require(within, f"{contract.id}'s detours cost {float(extra)} more, which is over its budget")


def _leads_through(contract, legs):
    nodes = [contract.source, *(leg.destination for leg in legs)]
    joined = [(leg.source, leg.destination) for leg in legs] == list(pairwise(nodes))
    return joined and nodes[-1] == contract.destination and len(set(nodes)) == len(nodes)


def covered(contract, backup=False):
    """The unbroken stretches of time in one row of segments."""
    times = []
    for start, end in (span(one) for one in contract.segments if one.backup == backup):
        times.append((times.pop()[0] if times and times[-1][1] == start else start, end))
    return times


def are_apart(books, contract, first, second):
    def own(path):
        keys, common = (
            rests_on(inner(path)),
            {contract.source, contract.destination, *contract.constraints.via_nodes},
        )
        names = {
            v1.PROTECTION_NODE: {leg.destination for leg in path} - common,
            v1.PROTECTION_PROVIDER: _avoidable_providers(path),
            v1.PROTECTION_RISK_GROUP: {one for key in keys for one in books.offers[key].risk_groups},
        }
        return {*keys, *names.get(contract.constraints.protection, ())}

    return not own(first) & own(second)


def _avoidable_providers(path):
    """A circuit cannot avoid the ports that its end ports' providers have at those nodes."""
    sites = {(port.provider, port.source) for port in ends(path)}
    return {leg.provider for leg in path if not (leg.kind and (leg.provider, leg.source) in sites)}


def obeys(constraints, path):
    """All but the exclusion of risk groups, which may change after a sale."""
    nodes, providers = [leg.destination for leg in path], _avoidable_providers(path)
    delay_us = sum(leg.delay_us for leg in path)
    via = [node for node in nodes if node in constraints.via_nodes]
    return (
        not (constraints.HasField("max_delay_us") and delay_us > constraints.max_delay_us)
        and len(links(path)) <= (constraints.max_legs or inf)
        and providers.isdisjoint(constraints.exclude_providers)
        and set(constraints.require_providers) <= {leg.provider for leg in path}
        and providers <= set(constraints.only_providers or providers)
        and set(nodes).isdisjoint(constraints.exclude_nodes)
        and rests_on(path).isdisjoint(map(offer_of, constraints.exclude_offers))
        # A circuit's list has its ports last, so it does not tell the order of the nodes.
        and (set(via) == set(constraints.via_nodes) if ports(path) else via == constraints.via_nodes)
    )


def check_on_time(books):
    """Once timers have fired, each state is the one that the clock calls for."""
    require = promise("On time")
    for contract in books.whole_contracts():
        (start, end), now_s = span(contract), books.now_s
        if contract.state == v1.CONTRACT_STATE_CANCELLED:
            continue
        if contract.HasField("hold_expire_time"):
            state = "HELD" if now_s < contract.hold_expire_time.seconds else "EXPIRED"
        elif not start <= now_s < end:
            state = "CONFIRMED" if now_s < start else "COMPLETED"
        else:
            due = [one for backup in (False, True) if (one := segment_at(contract, now_s, backup))]
            state = "INTERRUPTED" if due and not any(map(serving, due)) else "ACTIVE"
        name = v1.ContractState.Name(contract.state)
        require(name == f"CONTRACT_STATE_{state}", f"{contract.id} is {name}, and should be {state}")


def check_unchanged(before, after, cause):
    """For a refusal, a repeated request or a repeated repair."""
    changed = [name for name, value in vars(before).items() if name != "now_s" and value != vars(after)[name]]
    promise("All or nothing")(not changed, f"{cause} changed the {' and '.join(changed)}")
