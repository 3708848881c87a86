"""With rate cards the planner stays exact, in every mode and kind of request."""

import os
from collections import Counter

import pytest

from pathmarket import v1
from pathmarket.model.errors import MarketError
from pathmarket.model.limits import MAX_AMOUNT_MICROS, MAX_DURATION_S
from pathmarket.model.offers import clean_offer
from pathmarket.model.rate_cards import cheapest_row, demand_of
from pathmarket.model.times import MONTH_S
from tests.planner.engine.card_buyers import CardCircuitScene, CardScene
from tests.support.builders import GBPS, HOUR, T0, offer
from tests.support.engine import ask, engine_of, published, routes, withdrawn

MICROS = 10**6
SCALE = int(os.environ.get("PROOF_SCALE", "1"))


def row(price, gbps=0, months=0, setup=0, **fields):
    term = {"seconds": months * MONTH_S}
    return v1.RateRow(
        size_kbps=gbps * GBPS,
        price_micros=price * MICROS,
        min_term=term,
        setup_fee_micros=setup * MICROS,
        **fields,
    )


def carded(*rows, ends="ab", **fields):
    return clean_offer(offer(*ends, price=0, rate_card=rows, bandwidth_kbps=100 * GBPS, **fields))


def plan(offers, **fields):
    return engine_of(offers).plan(ask(**{"seconds": MONTH_S} | fields), now_s=T0)


def prices(response):
    return [itinerary.price_micros for itinerary in response.itineraries]


@pytest.mark.parametrize(
    ("kind", "count", "options"),
    [
        (CardScene, 12, {}),
        (CardScene, 6, {"days": 3}),
        (CardScene, 4, {"slice_work": 1}),
        (CardCircuitScene, 6, {}),
    ],
)
def test_every_answer_equals_the_brute_force_s(kind, count, options):
    seen = Counter()
    for scene in (kind(seed, **options) for seed in range(count * SCALE)):
        for turn in range(8):
            scene.change()
            request = scene.mixed(scene.repeating()) if "days" in options else scene.any_request()
            if "days" not in options and (turn == 0 or request.HasField("repeat")):
                request = scene.endless() if turn == 0 else scene.mixed(scene.plain(v1.Mode.values()))
            if not set(map(str.lower, (request.source, request.destination, *request.via_nodes))) <= {
                "",
                *scene.truth.nodes(scene.now_s),
            }:
                continue
            response = scene.checked(request)
            seen["on a card"] += any(one.HasField("charges") for one in response.itineraries)
            seen["not sold"] += response.no_path.reason == v1.NO_PATH_REASON_TERMS
            if turn == 1 and "days" not in options:
                asked = scene.availability()
                most = scene.engine.availability(asked, now_s=scene.now_s)
                scene.truth.check_availability(asked.request, most, scene.now_s)
    assert seen["on a card"] >= count // 2, seen
    assert seen["not sold"] or count < 12


def test_transfers_equal_the_brute_force_s():
    several = 0
    for scene in map(CardScene, range(20 * SCALE)):
        for _ in range(3):
            several += len(scene.checked(scene.transfer()).itineraries) > 1
    assert several >= 3


def test_a_size_is_sold_at_its_own_price_and_not_cut_from_a_larger_one():
    offers = [carded(row(400, 1), row(1_500, 10), row(5_800, 100))]

    assert [prices(plan(offers, kbps=kbps)) for kbps in (1, GBPS, GBPS + 1, 100 * GBPS)] == [
        [price * MICROS] for price in (400, 400, 1_500, 5_800)
    ]


def test_paths_of_one_price_tie_whatever_the_volume():
    slow = [carded(row(0, 1, setup=200), ends=ends, delay_us=5) for ends in ("ac", "cb")]
    fast = carded(row(0, 1, setup=400), delay_us=9)

    for kbps, seconds in (GBPS, MONTH_S), (7, 11), (999_983, 86_413):
        assert routes(plan([*slow, fast], kbps=kbps, seconds=seconds)) == [("a-b", 0)]


@pytest.mark.parametrize("fee", [1, 10**3, 10**6, 10**9 - 1])
def test_one_micro_decides_between_dear_cards_at_an_odd_volume(fee):
    dearer = carded(row(0, 1, setup=fee), id="dearer", delay_us=1)
    dearer.rate_card[0].setup_fee_micros += 1
    offers = [dearer, carded(row(0, 1, setup=fee), id="cheaper", delay_us=2), offer("b", "c", price=7)]

    assert prices(plan(offers, kbps=7, seconds=11, destination="c")) == [fee * MICROS + 1, fee * MICROS + 2]
    for bound, found in (fee * MICROS, []), (fee * MICROS + 1, [fee * MICROS + 1]):
        assert prices(plan(offers, kbps=7, seconds=11, destination="c", max_price_micros=bound)) == found


def test_a_card_over_the_market_s_largest_amount_is_too_dear_and_overflows_nothing():
    most = v1.RateRow(price_micros=MAX_AMOUNT_MICROS, unit={"seconds": HOUR})

    response = plan(
        [carded(most, bidirectional=True)], kbps=100 * GBPS, seconds=MAX_DURATION_S, bidirectional=True
    )

    assert response.no_path.reason == v1.NO_PATH_REASON_PRICE


def test_an_empty_answer_names_the_minimum_term_and_suggests_it():
    why = plan([carded(row(400, 1, months=12), row(300, 1, months=36))]).no_path

    assert why.reason == v1.NO_PATH_REASON_TERMS
    assert why.message == (
        'No path from "a" to "b" is sold at 1 Gbps for 1 month. '
        'The offer "a-b" of "acme" is sold for at least 12 months. A duration of 12 months would do.'
    )
    (suggestion,) = why.suggestions
    assert (suggestion.request.duration.seconds, suggestion.itinerary.price_micros) == (
        12 * MONTH_S,
        4_800 * MICROS,
    )


def test_with_no_end_the_bound_is_on_the_first_month_and_a_longest_term_limits_the_rows():
    engine = engine_of([carded(row(400, 1, setup=50), row(300, 1, months=36, setup=50))])

    def answer(**fields):
        request = ask(no_end=True, **fields)
        request.ClearField("duration")
        return engine.plan(request, now_s=T0)

    assert prices(answer()) == prices(answer(max_price_micros=350 * MICROS)) == [350 * MICROS]
    assert answer(max_price_micros=350 * MICROS - 1).no_path.reason == v1.NO_PATH_REASON_PRICE
    assert prices(answer(longest_term={"seconds": 12 * MONTH_S})) == [450 * MICROS]
    with pytest.raises(MarketError, match="duration: must not be given for a contract with no end"):
        engine.plan(ask(no_end=True), now_s=T0)


def test_a_held_leg_costs_its_own_row_with_no_new_fee_or_term():
    offers, agreed = [carded(row(400, 1, months=12, setup=50))], row(365, 1, months=12, setup=50)
    held = v1.Leg(provider="acme", offer_id="a-b", row=agreed)

    assert not plan(offers, seconds=HOUR, longest_term={}).itineraries
    assert prices(plan(offers, seconds=HOUR, longest_term={}, held_legs=[held])) == [MICROS // 2]


def test_of_rows_with_one_price_the_one_that_binds_least_is_sold():
    binding, free = row(400, 1, months=1, cancellation_basis_points=5_000), row(400, 2)
    card = carded(binding, free)

    assert plan([card]).itineraries[0].legs[0].row == card.rate_card[1]
    assert cheapest_row(card.rate_card, demand_of(GBPS, MONTH_S, False)) == card.rate_card[1]


def test_prices_that_a_thread_has_kept_follow_every_change_and_serve_no_other_market():
    engines, requests = [engine_of([]), engine_of([])], [ask(seconds=n * MONTH_S) for n in range(1, 12)]
    for price in range(1, 30):
        for factor, engine in enumerate(engines, 1):
            engine.apply([published(carded(row(factor * price, 1)))])
        for months, request in enumerate(requests[: 11 if price % 10 == 0 else 2], 1):
            found = [prices(engine.plan(request, now_s=T0)) for engine in engines]
            assert found == [[factor * price * months * MICROS] for factor in (1, 2)]


def test_a_card_s_rows_are_freed_with_its_last_offer():
    engine = engine_of([])
    for price in range(1, 200):
        engine.apply([published(carded(row(price, 1), row(price, 2, months=price)))])
    assert prices(engine.plan(ask(seconds=MONTH_S), now_s=T0)) == [199 * MICROS]
    engine.apply([withdrawn(offer())])

    cards = engine._graph.cards
    assert (len(cards.blocks.rows), cards.of_record, cards.visible_terms([])) == (64, {}, [])
