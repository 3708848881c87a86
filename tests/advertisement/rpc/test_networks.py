"""Ports with URNs: who may have them, and how their peers find each other."""

import asyncio

import pytest

from pathmarket import v1
from pathmarket.model.offers import PORT
from pathmarket.model.times import to_timestamp
from tests.repository.commits import claim, reserve
from tests.support.builders import GBPS, HOUR, T0, port
from tests.support.market import refused
from tests.support.nml import urn

UP, DOWN = urn("west.example/up"), urn("east.example/down")
AGREED = v1.HAND_OFF_STATE_AGREED


async def add(caller, own, alias=None, provider=""):
    given = port(own, own[16:28], peer=alias and f"/{alias}", provider=provider)
    return (await caller.BatchPublishOffers(offers=[given], replace_existing=True)).outcomes[0]


async def hand_offs(market):
    ports = (await market.carol.ListOffers(kind=PORT)).offers
    return {(one.provider, one.port.peer.provider) for one in ports if one.port.hand_off == AGREED}


async def test_the_second_port_completes_a_hand_off_though_the_first_is_sold(market):
    await add(market.acme, UP, DOWN.upper())
    await market.store.commit(reserve("c", [claim(T0, T0 + HOUR, GBPS, UP, kind=PORT)]))
    await add(market.bolt, DOWN, UP)
    assert await hand_offs(market) == {("acme", "bolt"), ("bolt", "acme")}
    assert await add(market.acme, UP, DOWN.upper()) == v1.PUBLISH_OUTCOME_UNCHANGED


@pytest.mark.parametrize("step", [1, -1])
async def test_an_alias_that_shows_only_a_network_means_the_port_that_names_it_back(market, step):
    vague = market.acme, UP, urn("east.example/*")
    await add(market.bolt, urn("east.example/other"))
    for one in (vague, (market.bolt, DOWN, UP))[::step]:
        await add(*one)
    assert await hand_offs(market) == {("acme", "bolt"), ("bolt", "acme")}
    assert await add(*vague) == v1.PUBLISH_OUTCOME_UNCHANGED


async def test_a_waiting_port_keeps_all_its_other_terms(market):
    await market.publish(port(UP, peer=f"/{DOWN}", customers=["carol"], price=7))
    outage = v1.Outage(start_time=to_timestamp(T0), end_time=to_timestamp(T0 + HOUR))
    before = (await market.acme.DeclareOutage(offer_id=UP, kind=PORT, outage=outage)).offer
    await add(market.bolt, DOWN, UP)
    after = (await market.acme.GetOffer(offer_id=UP, kind=PORT)).offer
    before.port.peer.provider, before.port.hand_off, before.etag = "bolt", AGREED, after.etag
    before.update_time.CopyFrom(after.update_time)
    assert after == before


async def test_ports_that_are_added_at_once_find_each_other(market):
    await asyncio.gather(add(market.acme, UP, DOWN), add(market.bolt, DOWN, UP))
    assert await hand_offs(market) == {("acme", "bolt"), ("bolt", "acme")}


async def test_only_one_of_two_rivals_gets_a_network(market):
    tries = add(market.acme, UP), add(market.bolt, urn("west.example/other"))
    outcomes = await asyncio.gather(*tries, return_exceptions=True)
    assert outcomes.count(v1.PUBLISH_OUTCOME_ADDED) == 1


async def test_one_provider_hands_off_between_its_own_networks(market):
    await add(market.acme, UP, DOWN)
    await add(market.acme, DOWN, UP)
    assert await hand_offs(market) == {("acme", "acme")}


@pytest.mark.parametrize("rival", [UP, UP.upper(), urn("west.example/new")])
async def test_a_network_stays_its_providers_even_when_withdrawn(market, rival):
    await add(market.acme, UP)
    for caller in market.bolt, market.operator:
        with refused("NOT_ALLOWED"):
            await add(caller, rival, provider="bolt")
    await market.acme.WithdrawOffer(offer_id=UP, kind=PORT)
    with refused("NOT_ALLOWED"):
        await add(market.bolt, rival)


async def test_the_operator_moves_a_network_and_its_hand_offs_follow(market):
    await add(market.acme, UP, DOWN)
    await add(market.acme, DOWN, UP)
    await market.operator.WithdrawOffer(provider="acme", offer_id=DOWN, kind=PORT)
    await add(market.operator, DOWN, UP, provider="bolt")
    assert await hand_offs(market) == {("acme", "bolt"), ("bolt", "acme")}
    with refused("NOT_ALLOWED"):
        await add(market.acme, DOWN, UP)


async def test_a_peer_that_names_its_provider_is_not_given_to_another(market):
    await market.publish(port(UP, peer=f"zenith/{DOWN}"))
    await add(market.bolt, DOWN, UP)
    assert await hand_offs(market) == set()


async def test_a_provider_cannot_take_a_whole_dump(market):
    with refused("NOT_ALLOWED"):
        await market.acme.BatchPublishOffers(offers=[port(UP), port(DOWN)])
    assert not (await market.carol.ListOffers(kind=PORT)).offers


async def test_an_alias_replaces_a_peer_with_no_urn_only_in_an_update(market):
    await market.publish(port(UP, "west.example", peer="bolt/x"))
    assert await add(market.acme, UP, DOWN) == v1.PUBLISH_OUTCOME_UNCHANGED
    await add(market.bolt, DOWN, UP)
    given = port(UP, peer=f"/{DOWN}")
    updated = await market.acme.UpdateOffer(offer=given, update_mask={"paths": ["port.peer"]})
    assert updated.offer.port.peer == v1.PortRef(provider="bolt", port_id=DOWN)
    assert await hand_offs(market) == {("acme", "bolt"), ("bolt", "acme")}
