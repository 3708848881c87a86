"""A short run under faults breaks no guarantee, and each checker fails once its history is doctored."""

import asyncio
from collections import Counter
from copy import deepcopy
from dataclasses import replace

import pytest

from pathmarket import v1
from pathmarket.model.errors import Reason
from tests.faults import subscribers
from tests.faults.checkers import CHECKERS
from tests.faults.effects import effects_by_mark, record_of
from tests.faults.history import Lull, Outcome
from tests.faults.run import FAULTS, LOSE_BROKER, run, schedule
from tests.support.builders import GBPS, offer
from tests.support.guarantees import ENDED, BrokenGuaranteeError, offer_of, span
from tests.support.processes import needs_tools

# The quick ones. The soak has the rest, and a Kafka of its own to kill.
SHORT_RUN = [
    "kill -9 contract",
    "Redis's reply dropped",
    "repository's reply dropped",
    "gateway's reply dropped",
    "Redis out of memory",
    "events undecodable",
    "events repeated and reordered",
    "Redis restored",
    "kill -9 Redis",
]


@pytest.fixture(scope="module")
def result(kafka, tmp_path_factory):
    with needs_tools():
        return asyncio.run(run(tmp_path_factory.mktemp("faults"), kafka, SHORT_RUN, operations=1_000, seed=1))


def test_a_short_run_breaks_no_guarantee(result):
    assert result.problems() == []
    lost, living = result.histories
    assert {call.outcome for call in living.calls} == set(Outcome)
    assert {Reason.STORE_FULL, Reason.NOT_ALLOWED} <= {call.reason for call in living.calls}
    assert lost.books.contracts.keys() - living.books.contracts.keys(), "the restore lost nothing"
    assert len(living.lulls) == len(SHORT_RUN)
    kinds = {one.kind for event in living.events for one in event.reservation_event.contract.segments}
    assert kinds == {v1.SEGMENT_KIND_BOOKED, v1.SEGMENT_KIND_REROUTED, v1.SEGMENT_KIND_INTERRUPTED}
    causes = {change.cause.kind for own in living.books.changes.values() for change in own}
    assert v1.CAUSE_KIND_MONTH_BILLED in causes


def test_a_soak_has_every_kind_of_fault():
    assert set(schedule(1, seed=7, brokers=1)) == set(FAULTS) - {LOSE_BROKER}
    faults = schedule(50, seed=7, brokers=3)
    assert (set(faults), len(faults), faults.count(LOSE_BROKER)) == (set(FAULTS), 51, 1)
    assert faults == schedule(50, seed=7, brokers=3)


DOCTORS = []


def breaks(guarantee, words):
    def register(doctor):
        DOCTORS.append(pytest.param(guarantee, words, doctor, id=doctor.__name__))

    return register


def accepted(history, rpc, where=lambda call: True):
    """The first such call outside the subscribers' corner."""
    calls = (call for call in history.calls if call.account not in subscribers.ROLES)
    return next(call for call in calls if call.ok and call.rpc == rpc and where(call))


def booked(history):
    """A booking of a given itinerary, and its event."""
    call = accepted(
        history, "BookContract", lambda call: call.request.itinerary.legs and not call.request.itinerary.spans
    )
    return call, effects_by_mark(history)[call.mark][0].event


def booked_circuit(history):
    """The event of a booking, not a hold, of a circuit that crosses a hand-off."""
    call = accepted(
        history, "BookContract", lambda call: len(call.response.contract.spans) > 1 and not call.request.hold
    )
    return effects_by_mark(history)[call.mark][0].event


@breaks("Exact", "differs from brute force")
def a_plan_has_a_vlan_that_is_not_the_lowest(history):
    call = accepted(history, "Plan", lambda call: any(one.spans for one in call.response.itineraries))
    circuit = call.response.itineraries[0]
    circuit.ports[0].vlan = circuit.spans[0].source_vlan = circuit.ports[0].vlan + 1


@breaks("Never oversold", "sells 2 contracts of 1")
def a_vlan_was_held_twice_for_a_while(history):
    twin = deepcopy(event := booked_circuit(history))
    twin.reservation_event.contract.id += "-twin"
    for one in event, twin:
        for segment in one.reservation_event.contract.segments:
            segment.bandwidth_kbps = 1
    history.events.insert(event.revision, twin)


@breaks("Never oversold", "sells .*pipe")
def a_pool_was_oversold_for_a_while(history):
    for event in history.events:
        if event.HasField("pool_event"):
            event.pool_event.offer.bandwidth_kbps = 1


@breaks("Never oversold", "VLAN")
def a_vlan_changed_at_a_hand_off_for_a_while(history):
    port = booked_circuit(history).reservation_event.contract.segments[0].ports[1]
    port.vlan = 64 if port.vlan == 63 else 63


@breaks("All or nothing", "claims")
def a_circuit_does_not_claim_a_vlan(history):
    claims = booked_circuit(history).reservation_event.reservation.pool_and_port_claims
    claims.remove(next(one for one in claims if one.HasField("vlan")))


@breaks("As agreed", "moved an end")
def an_end_had_another_vlan_for_a_while(history):
    booked_circuit(history).reservation_event.contract.segments[0].ports[0].vlan += 1


@breaks("As agreed", "when it was not up")
def a_span_is_paid_for_that_was_never_reported(history):
    """The history stops at a booking, and the clock runs on to its end."""
    event, books = booked_circuit(history), history.books
    contract = event.reservation_event.contract
    del history.events[event.revision :], books.changes[contract.id][1:]
    books.contracts, books.now_s = {contract.id: contract}, span(contract)[1] + 60


@breaks("Private", "was shown the part of")
def a_provider_is_shown_anothers_span(history):
    call = accepted(history, "ListContracts", lambda call: call.account == "bolt" and call.response.contracts)
    call.response.contracts[0].spans.add(provider="acme")


@breaks("Exact", "differs from brute force")
def a_plan_lacks_its_cheapest_path(history):
    del accepted(history, "Plan", lambda call: len(call.response.itineraries) > 1).response.itineraries[0]


@breaks("Exact", "where no commit ends")
def a_plan_sees_half_a_commit(history):
    inside = next(one for one in history.events if one.revision < one.commit_last_revision)
    accepted(history, "Plan").response.revision = inside.revision


@breaks("Never oversold", "sells")
def a_link_was_oversold_for_a_while(history):
    booked(history)[1].reservation_event.contract.segments[0].bandwidth_kbps = 10**13


@breaks("Never oversold", "the calendar has")
def a_calendar_forgets_what_is_sold(history):
    for calendars in history.books.calendars.values():
        calendars[0].clear()


@breaks("All or nothing", "published")
def a_batch_is_published_in_part(history):
    history.events.remove(effects_by_mark(history)[accepted(history, "BatchPublishOffers").mark][0].event)


@breaks("All or nothing", "claims")
def a_booking_claims_all_legs_but_one(history):
    del booked(history)[1].reservation_event.reservation.claims[0]


@breaks("All or nothing", "was refused, and took effect")
def a_refusal_takes_effect(history):
    mark = booked(history)[0].mark
    history.calls = [
        replace(one, outcome=Outcome.REFUSED) if one.mark == mark else one for one in history.calls
    ]


@breaks("Once", "more than once")
def a_booking_makes_two_contracts(history):
    twin = deepcopy(booked(history)[1])
    twin.reservation_event.contract.id += "-twin"
    history.events.append(twin)


@breaks("Once", "more than once")
def a_deposit_is_credited_twice(history):
    request = accepted(history, "RecordDeposit").request
    history.books.statements[request.account].append(v1.LedgerEntry(note=request.note))


@breaks("Once", "second result")
def a_repeat_gets_another_answer(history):
    history.calls.append(deepcopy(booked(history)[0]))
    history.calls[-1].response.revision += 1


@breaks("Once", "and then refused")
def a_repeat_is_refused(history):
    call = booked(history)[0]
    refusal = {"outcome": Outcome.REFUSED, "response": None, "reason": Reason.NO_CAPACITY}
    history.calls.append(replace(call, began_s=call.ended_s + 1, **refusal))


@breaks("Once", "second body")
def an_id_is_accepted_with_another_body(history):
    history.calls.append(deepcopy(booked(history)[0]))
    history.calls[-1].request.itinerary.bandwidth_kbps += GBPS


@breaks("Durable", "acknowledged, and is lost")
def a_deposit_is_lost(history):
    request = accepted(history, "RecordDeposit").request
    statements = history.books.statements
    statements[request.account] = [one for one in statements[request.account] if one.note != request.note]


@breaks("Durable", "not stored as it was last written")
def a_contract_is_lost(history):
    del history.books.contracts[record_of(booked(history)[1])[0]]


@breaks("Durable", "are missing")
def an_event_is_lost(history):
    history.events.remove(booked(history)[1])


@breaks("Convergent", "never reached")
def a_planner_stays_behind(history):
    history.probes[-1].response.revision = history.probes[-1].head - 1


@breaks("Convergent", "differs from brute force")
def a_planner_has_the_right_revision_and_an_old_state(history):
    first, last = history.probes[0].response, history.probes[-1].response
    for old, new in zip(first.outcomes, last.outcomes, strict=True):
        new.CopyFrom(old)
        new.response.revision = last.revision


@breaks("Convergent", "the topics never received")
def an_event_never_reaches_kafka(history):
    del history.relayed[history.events[-1].revision, history.events[-1].commit_id]


@breaks("Read your writes", "asked for revision")
def a_plan_is_older_than_was_asked(history):
    call = accepted(history, "Plan", lambda call: call.request.min_revision)
    call.response.revision = call.request.min_revision - 1


@breaks("Read your writes", "before its write")
def a_write_names_too_early_a_revision(history):
    booked(history)[0].response.revision -= 1


@breaks("Balanced", "do not sum to zero")
def money_comes_from_nowhere(history):
    entry = history.books.statements["carol"][-1]
    entry.amount_micros += 1
    entry.balance_micros += 1


@breaks("Balanced", "overdrawn")
def a_customer_overdraws(history):
    history.books.statements["dave"] = [v1.LedgerEntry(amount_micros=-1, balance_micros=-1)]


@breaks("Balanced", "not its ledger entries")
def a_charge_names_another_cause(history):
    charge = next(one for one in history.books.statements["carol"] if one.kind == v1.TRANSFER_KIND_CHARGE)
    charge.cause.kind = v1.CAUSE_KIND_RESTORED


@breaks("Balanced", "the events do not have the statement")
def a_bookings_event_lacks_its_charge(history):
    next(one for one in history.events if one.postings and one.reservation_event.type).ClearField("postings")


def monthly_version(history):
    contracts = (event.reservation_event.contract for event in history.events)
    return next(one for one in contracts if one.monthly and one.terms and one.state not in ENDED)


@breaks("Balanced", "for its months so far")
def a_month_is_billed_early(history):
    monthly_version(history).billing.billed_micros += 100


@breaks("Balanced", "more than it earned")
def a_provider_is_paid_before_the_month_ends(history):
    monthly_version(history).billing.paid_micros[subscribers.CARRIER] += 100


@breaks("As agreed", "set-up fees")
def a_set_up_fee_is_charged_twice(history):
    monthly_version(history).fees.add(type=v1.FEE_TYPE_SETUP, amount_micros=subscribers.SETUP_MICROS)


def interrupt(contract):
    """Its last segment, which must be on the booked path."""
    segment = contract.segments[-1]
    segment.kind = v1.SEGMENT_KIND_INTERRUPTED
    segment.displaced_legs.extend(segment.legs)
    segment.ClearField("legs")
    return segment


def is_plain(contract):
    """It has one path, which serves its last second, and it may take any detour."""
    is_booked = contract.segments[-1].kind == v1.SEGMENT_KIND_BOOKED
    return is_booked and not (
        contract.ports
        or contract.declines
        or contract.backup_legs
        or contract.no_reroute
        or contract.constraints.ByteSize()
    )


@breaks("Served", "could be back on its booked path")
def a_contract_stays_down_after_its_outage(history):
    interrupt(next(filter(is_plain, history.books.live())))


@breaks("Served", "could go by")
def a_contract_misses_a_free_detour(history):
    books = history.books
    gap = interrupt(contract := next(filter(is_plain, books.live())))
    books.offers[offer_of(gap.displaced_legs[0])].outages.add(start_time=gap.start_time)
    free = offer(contract.source, contract.destination, id="free", price=0, bidirectional=True)
    free.state = v1.OFFER_STATE_PUBLISHED
    books.offers[free.provider, free.id] = free
    books.contracts = {contract.id: contract}


@breaks("Served", "could be back on its booked path")
def a_contract_was_down_in_a_lull(history):
    event = booked(history)[1]
    interrupt(contract := event.reservation_event.contract)
    history.lulls = [Lull(span(contract)[0], event.revision, history.books.balances)]


@breaks("As agreed", "not at the agreed rates")
def a_change_reprices_what_was_bought(history):
    changed = record_of(effects_by_mark(history)[accepted(history, "ModifyContract").mark][0].event)[1]
    segment = changed.segments[-1]
    leg = (segment.displaced_legs or segment.legs)[0]
    (leg.lots[0] if leg.lots else leg).price_micros_per_gbps_hour += 1


@breaks("As agreed", "was agreed")
def a_contract_was_a_micro_too_dear_for_a_while(history):
    booked(history)[1].reservation_event.contract.price_micros += 1


@breaks("As agreed", "pays for time in outage")
def an_outage_that_the_offer_has_forgotten_was_paid_for(history):
    contracts = (one for one in history.books.contracts.values() if not one.ports)
    segment = next(one for one in contracts if one.state == v1.CONTRACT_STATE_COMPLETED).segments[0]
    event = next(one for one in history.events if record_of(one)[0] == offer_of(segment.legs[0]))
    event.offer_event.offer.outages.add(id="0", start_time=segment.start_time, end_time=segment.end_time)
    history.events.append(forgetting := deepcopy(event))
    forgetting.offer_event.offer.ClearField("outages")
    forgetting.offer_event.offer.update_time.CopyFrom(segment.end_time)


@breaks("Private", "reached what belongs to")
def a_rival_changes_an_offer(history):
    history.calls.append(
        replace(accepted(history, "UpdateOffer", lambda call: call.account == "acme"), account="bolt")
    )


def list_the_deal_for(history, account):
    response = v1.ListOffersResponse(offers=[history.books.offers["acme", "deal"]])
    call = replace(booked(history)[0], rpc="ListOffers", request=v1.ListOffersRequest(), response=response)
    history.calls.append(replace(call, account=account))


@breaks("Private", "learnt of the private")
def an_outsider_is_shown_a_private_offer(history):
    list_the_deal_for(history, "dave")


@breaks("Private", "was shown other buyers")
def a_buyer_is_shown_another(history):
    list_the_deal_for(history, "carol")


@breaks("Private", "was shown")
def a_customer_is_shown_anothers_contract(history):
    booked(history)[0].response.contract.customer = "somebody else"


@pytest.mark.parametrize(("guarantee", "words", "doctor"), DOCTORS)
def test_a_doctored_history_fails(result, guarantee, words, doctor):
    history = deepcopy(result.histories[-1])
    doctor(history)
    with pytest.raises(BrokenGuaranteeError, match=f"^{guarantee}: .*{words}"):
        CHECKERS[guarantee](history)


def test_every_checker_is_shown_to_fail():
    ways = Counter(case.values[0] for case in DOCTORS)
    assert {name for name in ways if ways[name] >= 2} == set(CHECKERS)


def test_durable_fails_if_a_restore_is_not_kept_apart(result):
    lost, living = result.histories
    with pytest.raises(BrokenGuaranteeError, match=r"^Durable: .* lost"):
        CHECKERS["Durable"](replace(living, calls=lost.calls))
