"""Requests that are refused, and connections that fail, on a real market."""

from dataclasses import replace

from pathmarket import v1
from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.model.times import MONTH_S
from tests.support.builders import HOUR, offer, port
from tests.support.contracts import NOW, UNIT
from tests.support.nsi_gateway import contract_of, fault, modify, nsi_market, reserve, stp

R, L = d.ReservationState, d.LifecycleState
YEAR_S = 12 * MONTH_S


async def test_each_refusal_has_the_standard_s_error(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        await market.publish(
            port("island", "z"),
            port("theirs", "a", customers=["dave"]),
            port("fixed", "a", "7", no_swap=True),
        )
        taken = stp("acme.west", 100)
        await agent.commit(reserve(source_stp=taken))
        for request, error_id in (
            (reserve(source_stp=taken), "00704"),
            (reserve(source_stp=stp("acme.west", 99)), "00704"),
            (reserve(source_stp=stp("acme.fixed")), "00703"),
            (reserve(source_stp=stp("acme.nowhere")), "00701"),
            (reserve(source_stp=d.Stp("urn:ogf:network:else.example:2040::p")), "00405"),
            (reserve(source_stp=stp("acme.island")), "00710"),
            (reserve(source_stp=stp("acme.theirs")), "00302"),
            (reserve(capacity=10_000), "00705"),
            (reserve(end=NOW + 26 * HOUR), "00600"),
        ):
            assert (await agent.failure(request)).error_id == error_id, request
        stored = (await market.carol.ListDocuments()).documents
        for request, header, error_id in (
            (m.Reserve(criteria=d.Criteria(version=1)), {}, "00101"),
            (reserve(capacity=0), {}, "00102"),
            (reserve(end=NOW), {}, "00102"),
            (reserve(directionality=d.Directionality.UNIDIRECTIONAL), {}, "00102"),
            (reserve(parameters=(d.Parameter("colour", "red"),)), {}, "00102"),
            (replace(reserve(), description="x" * 1_001), {}, "00102"),
            (reserve(source_stp=stp("acme.west", 4095)), {}, "00709"),
            (m.ProvisionConfirmed("c"), {}, "00103"),
            (m.Provision("unknown\n" * 40), {}, "00203"),
            (m.QueryResultSync("unknown"), {}, "00203"),
            (m.QuerySummary(), {"reply_to": None}, "00101"),
            (reserve(), {"protocol_version": "v1"}, "00104"),
            (reserve(), {"provider_nsa": "urn:ogf:network:else.example:2040:nsa"}, "00406"),
            (reserve(), {"requester_nsa": "urn:ogf:network:else.example:2040:nsa"}, "00302"),
            (reserve(), {"reply_to": agent.reply_to + "/other"}, "00302"),
        ):
            with fault(error_id):
                await agent.send(request, agent.header(**header))
        assert len((await market.carol.ListDocuments()).documents) == len(stored)
        assert await market.balance("carol") == 98 * UNIT


async def test_a_hold_and_a_modification_time_out_and_an_abort_refunds(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        aborted = (await agent.ask(reserve())).connection_id
        await agent.ask(m.ReserveAbort(aborted), m.ReserveAbortConfirmed)
        assert await market.balance("carol") == 100 * UNIT
        await agent.commit(replace(reserve(), connection_id=aborted))
        await agent.ask(modify(aborted, capacity=5), m.ReserveConfirmed)
        late = (await agent.ask(reserve())).connection_id
        await market.move_clock(NOW + 120)
        timeouts = [await agent.take(m.ReserveTimeout) for _ in range(2)]
        assert {(one.connection_id, one.timeout_value) for one in timeouts} == {(aborted, 120), (late, 120)}
        for name in aborted, late:
            failed = await agent.ask(m.ReserveCommit(name), m.ReserveCommitFailed)
            assert (failed.service_exception.error_id, failed.connection_states.reservation_state) == (
                "00700",
                R.START,
            )
        assert (await agent.summary(aborted)).criteria[0].p2ps.capacity == 1_000
        await agent.ask(m.Terminate(late), m.TerminateConfirmed)


async def test_the_data_plane_follows_every_span_and_a_cancellation_is_a_forced_end(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        await market.bolt.SetSpanReporting(reports=True)
        name = await agent.commit(reserve(parameters=(d.Parameter("protection", "UNPROTECTED"),)))
        await agent.ask(m.Provision(name))
        (found,) = (await agent.ask(m.QueryRecursive((name,)))).reservations
        states = [one.connection_states for one in (found, *found.criteria[0].children)]
        assert [one.data_plane_status.active for one in states] == [False, True, False]
        contract = await contract_of(market, name)
        span = contract.spans[1]
        for event in d.Event.ACTIVATE_FAILED, d.Event.DATAPLANE_ERROR:
            span.state, span.note = v1.SPAN_STATE_FAILED, "<card> out"
            await market.bolt.ReportSpan(contract_id=contract.id, span=span)
            told = await agent.take(m.ErrorEvent)
            (child,) = told.service_exception.child_exceptions
            assert (told.event, child.text) == (event, "The span of bolt has failed. <card> out")
            assert event == d.Event.ACTIVATE_FAILED or not (await agent.data_plane()).active
            span.state, span.note = v1.SPAN_STATE_UP, ""
            await market.bolt.ReportSpan(contract_id=contract.id, span=span)
            assert (await agent.data_plane()).active
        await market.acme.DeclareOutage(offer_id="a-b")
        assert (await agent.take(m.ErrorEvent)).event == d.Event.DATAPLANE_ERROR
        assert not (await agent.data_plane()).active
        await market.operator.CancelContract(contract_id=contract.id)
        assert (await agent.take(m.ErrorEvent)).event == d.Event.FORCED_END
        assert (await agent.summary(name)).connection_states.lifecycle_state == L.FAILED
        with fault("00201"):
            await agent.send(modify(name, capacity=1))
        await agent.ask(m.Terminate(name), m.TerminateConfirmed)


async def test_the_cap_bounds_a_month_and_nothing_binds_for_longer(redis_url):
    def card(id, price, setup=0, **fields):
        row = v1.RateRow(
            price_micros=price * UNIT,
            both_directions=True,
            setup_fee_micros=setup * UNIT,
            min_term={"seconds": MONTH_S},
            cancellation_basis_points=10_000,
        )
        # Cheaper, and binding for a year. Neither a reservation nor a modification may take it.
        long_row = v1.RateRow(price_micros=1, min_term={"seconds": YEAR_S}, cancellation_basis_points=10_000)
        return offer(id=id, price=0, bidirectional=True, rate_card=[row, long_row], **fields)

    async with nsi_market(redis_url) as (market, agent):
        await market.publish(
            card("dear-to-set-up", 2, setup=49),
            card("for-dave", 3, buyers=["dave"]),
            card("for-carol", 20, setup=5, buyers=["carol"]),
        )
        for end in NOW + 20 * YEAR_S, None:
            before = await market.balance("carol")
            name = await agent.commit(reserve(end=end))
            contract = await contract_of(market, name)
            assert (contract.legs[0].offer_id, contract.no_end) == ("for-carol", end is None)
            assert await market.balance("carol") == before - 25 * UNIT
            assert (await agent.failure(modify(name, capacity=2_500))).error_id == "00600"
            await agent.ask(m.Terminate(name), m.TerminateConfirmed)
            assert await market.balance("carol") >= before - 25 * UNIT
        await market.operator.RecordPayout(account="carol", amount_micros=await market.balance("carol"))
        assert "balance" in (await agent.failure(reserve())).text
