"""The agent's NSI driver follows the market at a scripted provider."""

import pytest

from pathmarket import v1
from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.requester.driver import NO_END_S
from pathmarket.model.times import to_datetime, to_timestamp
from tests.apps.agent.sites import circuit, span
from tests.apps.nsi.requester.scripted_provider import PROVIDER
from tests.support.builders import HOUR, T0, port
from tests.support.waiting import eventually

REFUSED = "failed: The provider's NSI agent refused the circuit: "


def at(seconds):
    return to_timestamp(T0 + seconds)


@pytest.mark.parametrize("callbacks", ["come", "have no address"])
async def test_a_span_is_booked_at_its_sale_and_follows_its_contract(site, callbacks):
    if callbacks == "have no address":
        del site.settings["listen"]
    market = site.market
    async with site.agent():
        contract = await site.book(start=T0 + HOUR)
        await site.holds("3600-7200 7 on")
        await site.modify(contract, start_time=at(1_800), end_time=at(9_000))
        await site.holds("1800-9000 7 on")
        await site.shows(contract, "pending")
        await market.move_clock(T0 + HOUR)
        await site.shows(contract, "up")
        await site.modify(contract, bandwidth_kbps=8_001)
        await site.holds("1800-9000 9 on")
        await site.shows(contract, "up")
        await market.carol.SwitchCircuit(contract_id=contract.id, on=False)
        await site.holds("1800-9000 9")
        await market.carol.SwitchCircuit(contract_id=contract.id, on=True)
        await site.shows(contract, "up")
        await market.carol.CancelContract(contract_id=contract.id)
        await site.holds()
        await eventually(lambda: not site.stored())
    assert len(site.provider.connections) == 1
    assert any(one.header.reply_to for one in site.provider.received) == (callbacks != "have no address")


async def test_a_hold_is_not_booked_and_a_contract_with_no_end_gets_twenty_years(site):
    async with site.agent():
        itinerary = circuit([span("west.101", "east.151")], kbps=7_000)
        await site.market.book(itinerary, hold=True)
        endless = circuit([span("west.100", "east.150")], kbps=7_000)
        endless.ClearField("end_time")
        endless.no_end = True
        contract = await site.market.book(endless, monthly=True)
        await site.holds(f"0-{NO_END_S} 7 on")
        await site.shows(contract, "up")


@pytest.mark.parametrize("peer", ["opennsa", "supa"])
async def test_a_refusal_is_refunded_at_once_and_taken_back_when_the_provider_has_room(site, peer):
    site.provider.acts_like, site.provider.most_mbps = peer, 5
    del site.settings["listen"]
    async with site.agent():
        contract = await site.book(start=T0 + 24 * HOUR)
        await site.shows(contract, f"{REFUSED}No capacity is left (NSI error 00705).")
        await site.costs(contract, 0)
        site.provider.most_mbps = 7
        await site.holds("86400-90000 7 on")
        await site.costs(contract, 7 * HOUR)
        await site.shows(contract, "pending")


async def test_only_the_refused_periods_of_a_repeating_contract_are_refunded(site):
    site.provider.full_from_s = T0 + 4 * HOUR
    itinerary = circuit([span("west.100", "east.150")], kbps=7_000, end=T0 + 7 * HOUR)
    for hour in 0, 2, 4, 6:
        itinerary.periods.add(start_time=at(hour * HOUR), end_time=at((hour + 1) * HOUR))
    async with site.agent():
        contract = await site.market.book(itinerary)
        await site.holds("0-3600 7 on", "7200-10800 7 on")
        await site.costs(contract, 2 * 7 * HOUR)
        await site.shows(contract, "up")
        await site.market.move_clock(T0 + 2 * HOUR)
        await site.holds("7200-10800 7 on")

        async def has_second_report():
            records = (await site.now(contract)).span_records
            return [(one.span.state, one.start_time) for one in records] == [(v1.SPAN_STATE_UP, at(2 * HOUR))]

        await eventually(has_second_report)
        await site.costs(contract, 2 * 7 * HOUR)


async def test_an_outage_frees_its_time_and_takes_it_back_when_it_is_called_off(site):
    async with site.agent():
        contract = await site.book(end=T0 + 3 * HOUR)
        await site.holds("0-10800 7 on")
        hour = {"start_time": at(HOUR), "end_time": at(2 * HOUR)}
        west = {"offer_id": "west", "kind": v1.OFFER_KIND_PORT}
        outage = (await site.market.acme.DeclareOutage(**west, outage=hour)).outage
        await site.holds("0-3600 7 on", "7200-10800 7 on")
        await site.market.acme.EndOutage(**west, outage_id=outage.id)
        await site.holds("0-10800 7 on")
        await site.shows(contract, "up")
        await site.costs(contract, 3 * 7 * HOUR)


async def hand_offs(site):
    await site.market.publish(
        *(port(name, "a", peer=f"bolt/{name}") for name in ("main", "spare")),
        *(port(name, "b", peer=f"acme/{name}", provider="bolt") for name in ("main", "spare")),
        port("far", "b", provider="bolt"),
    )
    return [
        [span("west.100", f"{one}.100"), span(f"{one}.100", "far.100", "bolt")] for one in ("main", "spare")
    ]


async def test_a_refused_span_is_rerouted_before_its_start(site):
    site.provider.full_ports = {"main"}
    by_main, _ = await hand_offs(site)
    async with site.agent():
        contract = await site.market.book(circuit(by_main, kbps=7_000, start=T0 + HOUR))
        await site.holds("west.100-spare.100 3600-7200 7 on")
    assert [one.kind for one in (await site.now(contract)).segments] == [v1.SEGMENT_KIND_REROUTED]


async def test_a_protected_circuit_stands_by_and_turns_while_its_first_path_has_failed(site):
    market, (by_main, by_spare) = site.market, await hand_offs(site)
    await market.bolt.SetSpanReporting(reports=True)

    async def bolt_reports(path, state):
        path[1].state = state
        await market.bolt.ReportSpan(contract_id=contract.id, span=path[1])

    async with site.agent():
        contract = await market.book(circuit(by_main, backup=by_spare, kbps=7_000))
        for path in by_main, by_spare:
            await bolt_reports(path, v1.SPAN_STATE_UP)
        await site.shows(contract, "up", "up", "up", "up")
        await site.holds("west.100-main.100 0-3600 7 on")
        await bolt_reports(by_main, v1.SPAN_STATE_FAILED)
        await site.holds("west.100-spare.100 0-3600 7 on")
        await bolt_reports(by_main, v1.SPAN_STATE_UP)
        await site.holds("west.100-main.100 0-3600 7 on")
        await site.shows(contract, "up", "up", "up", "up")
    assert not site.provider.results


async def test_a_refused_modification_keeps_the_reservation_and_is_refunded(site):
    site.provider.most_mbps, site.provider.full_from_s = 7, T0 + HOUR
    async with site.agent():
        contract = await site.book()
        await site.shows(contract, "up")
        await site.modify(contract, end_time=at(2 * HOUR))
        await site.costs(contract, 7 * HOUR)
        await site.shows(contract, "up")
        await site.modify(contract, end_time=at(HOUR), bandwidth_kbps=9_000)
        note = "failed: The provider's NSI agent refused the change: No capacity is left (NSI error 00705)."
        await site.shows(contract, note)
        await site.costs(contract, 0)
        await site.holds("0-3600 7 on")
        site.provider.most_mbps = 9
        await site.shows(contract, "up")
        await site.holds("0-3600 9 on")
    assert site.provider.connections["c1"].lifecycle == d.LifecycleState.CREATED


async def test_a_provider_that_cannot_modify_keeps_adds_or_replaces_reservations(site):
    provider = site.provider
    provider.acts_like, provider.most_mbps = "opennsa", 9
    async with site.agent():
        contract = await site.book()
        await site.shows(contract, "up")
        await site.modify(contract, end_time=at(2 * HOUR))
        await site.holds("0-3600 7 on", "3601-7200 7 on")
        await site.modify(contract, end_time=at(1_800), bandwidth_kbps=5_000)
        await site.holds("0-3600 7 on")
        await site.shows(contract, "up")
        assert provider.connections["c1"].lifecycle == d.LifecycleState.CREATED

        await site.modify(contract, bandwidth_kbps=9_000)
        await site.holds("0-1800 9 on")
        await site.shows(contract, "up")
        await site.modify(contract, bandwidth_kbps=10_000)
        await site.shows(contract, f"{REFUSED}No capacity is left (NSI error 00705).")
        await site.holds("0-1800 9 on")
        await site.modify(contract, bandwidth_kbps=9_000, end_time=at(1_200))
        await site.shows(contract, "up")

        # The next buyer of the VLANs waits for the reservation that could not be shortened.
        later = await site.book(start=T0 + 1_200)
        await site.market.move_clock(T0 + 1_200)
        await site.shows(later, "up")
        await site.holds("1200-4800 7 on")
        await site.costs(later, 7 * HOUR)


async def test_a_short_span_is_padded_for_a_provider_that_forgets_what_it_refuses(site):
    site.provider.acts_like, site.provider.calls_back = "oscars", False
    async with site.agent():
        contract = await site.book(start=T0 + 600, end=T0 + 660)
        await site.holds("600-1560 7 on")
        await site.market.move_clock(T0 + 600)
        await site.shows(contract, "up")
        await site.market.move_clock(T0 + 660)
        await site.holds()
        await site.costs(contract, 7 * 60)


async def test_the_data_plane_decides_and_not_the_confirmations(site):
    provider = site.provider
    provider.has_light, site.pace = False, site.pace._replace(activation_s=0.2)
    async with site.agent():
        contract = await site.book()
        await site.shows(contract, "failed: The provider's NSI agent has not brought the circuit up.")
        await site.holds("0-3600 7 on")
        provider.has_light = True
        await site.shows(contract, "up")
        provider.has_light = False
        await site.shows(contract, "failed: The provider's NSI agent says that the data plane is down.")
        provider.has_light = True
        await site.shows(contract, "up")

        ended = provider.connections["c1"]
        ended.lifecycle = d.LifecycleState.FAILED
        event = m.ErrorEvent("c1", 1, to_datetime(T0), d.Event.FORCED_END, "c1", PROVIDER)
        provider.call_back(ended.header.for_notification(), event)
        await eventually(lambda: ended.lifecycle == d.LifecycleState.TERMINATED)
        await site.holds("0-3600 7 on")
        await site.shows(contract, "up")


async def test_a_provision_that_fails_in_silence_is_repeated_and_reported(site):
    async def ignore(_):
        return m.Acknowledgment()

    site.provider.instead["provision"] += [ignore] * 100
    site.pace = site.pace._replace(effect_s=0.02)
    async with site.agent():
        contract = await site.book()
        await site.shows(contract, "failed: The provider's NSI agent does not provision: it gave no reason.")
        site.provider.instead.clear()
        await site.shows(contract, "up")


async def test_a_port_with_no_urn_is_refused_at_the_sale(site):
    del site.settings["ports"]["east"]
    async with site.agent():
        contract = await site.book(start=T0 + HOUR)
        await site.shows(contract, 'failed: The provider has given the port "east" no URN for NSI.')
    assert not site.provider.connections
