"""With random rate cards on links and ports, every kind of order is charged what was planned."""

import random

from pathmarket import v1
from pathmarket.model.messages import copy_of
from pathmarket.model.paths import backup_path, main_path
from pathmarket.model.times import MONTH_S as MONTH
from tests.contract.circuits.network import DIRECT, EXCHANGE, TWINS, ask, build, cut
from tests.support.builders import GBPS, HOUR, T0
from tests.support.cards import ANY_PRICE, random_card
from tests.support.contracts import stored
from tests.support.guarantees.terms import check_terms


def with_cards(draw):
    offers = [copy_of(one) for one in (*DIRECT, *EXCHANGE, *TWINS)]
    for one in offers:
        one.bandwidth_kbps, one.price_micros_per_gbps_hour = 400 * GBPS, draw.randrange(10**5)
        if one.id == "west" or draw.random() < 0.6:
            one.price_micros_per_gbps_hour = 0
            one.rate_card.extend(random_card(draw))
    return offers


async def test_the_planned_price_is_charged_to_the_micro(shop):
    draw = random.Random(16)
    revision = await build(shop, *with_cards(draw))
    await shop.deposit("carol", 10**13)
    kinds = set()
    for _ in range(24):
        request = ask() if draw.random() < 0.6 else v1.PlanRequest(source="a", destination="c")
        request.bandwidth_kbps, request.min_revision = draw.choice([GBPS, 7, 2_345_677]), revision
        request.duration.seconds = draw.choice([HOUR + 1, MONTH, 13 * MONTH + 11])
        request.earliest_start_time.seconds, request.protection = T0, draw.choice([0, v1.PROTECTION_OFFER])
        if request.duration.seconds < MONTH:
            request.repeat.count = 3
        if draw.random() < 0.3:
            request.longest_term.FromSeconds(0)
        answer = await shop.carol.Plan(**{field.name: value for field, value in request.ListFields()})
        planned = draw.choice(answer.itineraries)
        contract = (await shop.carol.BookContract(itinerary=planned)).contract
        assert contract.price_micros == planned.price_micros
        sold, shown = ([*main_path(one), *backup_path(one)] for one in (contract, planned))
        assert [leg.row for leg in sold] == [leg.row for leg in shown]
        assert contract.repeating or [leg.price_micros for leg in sold] == [leg.price_micros for leg in shown]
        check_terms(contract, planned.price_micros, 0)
        kinds.add((bool(contract.ports), bool(contract.backup_legs), contract.repeating))
    assert len(kinds) == 8


async def test_a_protected_circuit_pays_its_end_ports_once_through_an_outage_and_changes(shop):
    revision = await build(shop, *with_cards(random.Random(3)))
    await shop.deposit("carol", 10**13)
    request = ask(protection=v1.PROTECTION_OFFER, min_revision=revision)
    request.duration.seconds = 12 * MONTH
    booked = (await shop.carol.BookContract(request=request, no_reroute=True)).contract
    await cut(shop, booked.legs[0].offer_id, hours=(0, 5))
    check_terms(await stored(shop, booked), booked.price_micros, 0)
    await shop.move_clock(T0 + HOUR)
    charged = 0
    for change in {"bandwidth_kbps": 5 * GBPS}, {"bandwidth_kbps": 7}, {"duration": {"seconds": 14 * MONTH}}:
        done = await shop.carol.ModifyContract(contract_id=booked.id, max_price_micros=ANY_PRICE, **change)
        charged += done.cancellation_charge_micros
        check_terms(done.contract, done.contract.agreed_price_micros, charged)
    ended = await shop.carol.CancelContract(contract_id=booked.id)
    assert ended.cancellation_charge_micros > 0
    check_terms(ended.contract, done.contract.price_micros, charged + ended.cancellation_charge_micros)
