"""Connections that succeed, on a real market."""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from typer.testing import CliRunner

from pathmarket import v1
from pathmarket.apps.cli.app import app
from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.provider.wiring import NsiSettings, serving_embedded
from pathmarket.model.grants import span_grants_of
from pathmarket.model.times import MONTH_S, to_datetime
from tests.support.builders import GBPS, HOUR, T0
from tests.support.contracts import NOW, UNIT, whole_market
from tests.support.docs import code_blocks
from tests.support.nsi_gateway import contract_of, fault, modify, nsi_market, reserve, stp
from tests.support.processes import require_tool
from tests.support.waiting import PATIENCE_S, eventually

R, P, L = d.ReservationState, d.ProvisionState, d.LifecycleState
PAGE = "docs/use/nsi.md"
TEXT = " <b>Telescope</b> & ]]> ü "


async def test_a_whole_lifecycle_and_its_queries(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        request = replace(reserve(), description=TEXT, global_reservation_id="urn:lab:1")
        held = await agent.ask(request, m.ReserveConfirmed)
        name, p2ps = held.connection_id, held.criteria.p2ps
        assert (p2ps.source_stp, p2ps.dest_stp) == (stp("acme.west", 105), stp("bolt.east", 105))
        assert held.criteria.schedule == d.Schedule(to_datetime(NOW), to_datetime(NOW + HOUR))
        assert (await contract_of(market, name)).state == v1.CONTRACT_STATE_HELD
        assert (await agent.summary(name)).criteria == ()
        with fault("00201", "first commit"):
            await agent.send(m.Provision(name))

        await agent.ask(m.ReserveCommit(name), m.ReserveCommitConfirmed)
        assert await market.balance("carol") == 98 * UNIT
        events = (await anext(market.carol.Watch(after_revision=0, topic=v1.TOPIC_RESERVATIONS))).events
        assert events[-1].reservation_event.contract.state == v1.CONTRACT_STATE_ACTIVE
        assert not any(list(span_grants_of(one.reservation_event.contract)) for one in events)

        await agent.ask(m.Provision(name), m.ProvisionConfirmed)
        assert await agent.data_plane() == d.DataPlaneStatus(True, 1)
        assert len(list(span_grants_of(await contract_of(market, name)))) == 2
        summary = await agent.summary(name)
        up = d.ConnectionStates(R.START, P.PROVISIONED, L.CREATED, d.DataPlaneStatus(True, 1))
        assert (summary.description, summary.connection_states) == (TEXT, up)
        by_global_id = await agent.ask(m.QuerySummary(global_reservation_ids=("urn:lab:1",)))
        assert by_global_id.reservations == (summary,)
        assert not (await agent.send(m.QuerySummarySync(if_modified_since=to_datetime(NOW + 1)))).reservations
        (recursive,) = (await agent.ask(m.QueryRecursive())).reservations
        children = recursive.criteria[0].children
        assert [child.criteria[0].p2ps.dest_stp for child in children] == [
            stp("acme.out", 100),
            p2ps.dest_stp,
        ]
        assert [child.connection_states for child in children] == [up, up]

        await agent.ask(m.Release(name), m.ReleaseConfirmed)
        assert not (await agent.data_plane()).active
        await agent.ask(m.Terminate(name), m.TerminateConfirmed)
        assert await market.balance("carol") == 100 * UNIT
        assert (await agent.summary(name)).connection_states.lifecycle_state == L.TERMINATED
        with fault("00201", "Terminated"):
            await agent.send(m.Provision(name))

        results = (await agent.send(m.QueryResultSync(name))).results
        assert [one.result_id for one in results] == [1, 2, 3, 4, 5]
        assert results[0].message == held
        assert (await agent.ask(m.QueryResult(name, 2, 3))).results == results[1:3]
        notifications = (await agent.send(m.QueryNotificationSync(name))).notifications
        assert [one.data_plane_status.active for one in notifications] == [True, False]
        assert (await agent.ask(m.QueryNotification(name, 2))).notifications == notifications[1:]


async def test_the_old_version_serves_until_a_modification_is_committed(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        name = await agent.commit()
        await agent.ask(m.Provision(name))
        await agent.data_plane()
        with fault("00102", "higher than 1"):
            await agent.send(modify(name, 1, capacity=2_000))
        with fault("00102", "cannot move"):
            await agent.send(modify(name, p2ps=d.P2ps(capacity=1, dest_stp=stp("bolt.east", 110))))
        longer = d.Schedule(end_time=to_datetime(NOW + 20 * HOUR))
        for change, error_id in (
            ({"capacity": 11_000}, "00705"),
            ({"capacity": 2_000, "schedule": longer}, "00600"),
        ):
            assert (await agent.failure(modify(name, **change))).error_id == error_id
            await agent.ask(m.ReserveAbort(name), m.ReserveAbortConfirmed)

        held = await agent.ask(modify(name, capacity=2_000), m.ReserveConfirmed)
        assert (held.criteria.version, held.criteria.p2ps.capacity) == (2, 2_000)
        assert (await contract_of(market, name)).bandwidth_kbps == GBPS
        assert [one.version for one in (await agent.summary(name)).criteria] == [1]
        await agent.ask(m.ReserveCommit(name), m.ReserveCommitConfirmed)
        assert (await contract_of(market, name)).bandwidth_kbps == 2 * GBPS
        assert await agent.data_plane() == d.DataPlaneStatus(True, 2)

        # A modification is checked and not held, so another buyer can come first.
        await agent.ask(modify(name, 3, capacity=10_000), m.ReserveConfirmed)
        await agent.commit(reserve(capacity=1))
        failed = await agent.ask(m.ReserveCommit(name), m.ReserveCommitFailed)
        assert (failed.service_exception.error_id, failed.connection_states.reservation_state) == (
            "00705",
            R.START,
        )

        await agent.commit(modify(name, 3, capacity=10, schedule=d.Schedule(d.NIL, d.NIL)))
        assert (await contract_of(market, name)).end_time.seconds > NOW + 1_000 * MONTH_S
        assert (await agent.summary(name)).criteria[0].schedule.end is None


async def test_a_future_connection_can_move_and_follows_its_schedule(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        name = await agent.commit(reserve(T0 + HOUR, T0 + 2 * HOUR))
        await agent.ask(m.Provision(name))
        await agent.commit(modify(name, schedule=d.Schedule(to_datetime(T0))))
        assert not (await agent.summary(name)).connection_states.data_plane_status.active
        await market.move_clock(T0)
        assert await agent.data_plane() == d.DataPlaneStatus(True, 2)
        await market.move_clock(T0 + 2 * HOUR)
        assert not (await agent.data_plane()).active
        assert (await agent.summary(name)).connection_states.lifecycle_state == L.PASSED_END_TIME
        await agent.ask(m.Release(name), m.ReleaseConfirmed)
        await agent.ask(m.Terminate(name), m.TerminateConfirmed)

        async def is_forgotten():
            await market.move_clock(market.store.connection.fixed_now_s + 8 * 24 * HOUR)
            return not (await market.carol.ListDocuments()).documents

        await eventually(is_forgotten)


async def test_an_explicit_route_is_followed_with_its_vlan(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        for hop, vlan in (stp("acme.far-out", 150), 150), (stp("bolt.far-in"), 100):
            contract = await contract_of(market, await agent.commit(reserve(route=[hop])))
            first = contract.spans[0]
            assert (first.destination_port, first.destination_vlan, contract.no_reroute) == (
                "far-out",
                vlan,
                True,
            )
        for route, error_id in (
            ([stp("acme.far-out", 150)], "00704"),
            ([stp("acme.far-out"), stp("acme.out")], "00707"),
            ([stp("acme.nowhere")], "00707"),
        ):
            assert (await agent.failure(reserve(route=route))).error_id == error_id

        # A connection with no explicit route takes a detour, and its children show it.
        name = await agent.commit()
        await market.acme.UpdateOffer(offer={"id": "a-c", "price_micros_per_gbps_hour": UNIT})
        await market.acme.DeclareOutage(offer_id="a-b")

        async def is_rerouted():
            first = (await agent.summary(name)).criteria[0].children[0]
            return first.p2ps.dest_stp.port == stp("acme.far-out").port

        await eventually(is_rerouted)


async def test_the_manual_leads_from_an_nml_file_to_a_circuit(redis_url, tmp_path, monkeypatch):
    require_tool("curl")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "topology.xml").write_text(code_blocks(PAGE, "xml")[0])
    (script,) = (block for block in code_blocks(PAGE, "sh") if "nsi reserve" in block)
    *before, after = re.findall(r"^pathmarket (.*)$", script, re.MULTILINE)

    async def cli(line):
        env = {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": market.operator.key}
        result = await asyncio.to_thread(CliRunner().invoke, app, shlex.split(line), env=env)
        assert result.exit_code == 0, result.output
        return result.output

    async with (
        whole_market(redis_url) as market,
        serving_embedded(
            NsiSettings(listen="127.0.0.1:0"), market.address, market.operator.key, tmp_path
        ) as url,
    ):
        for line in before:
            await cli(line)
        script = re.sub(r"(?m)^pathmarket .*$", "", script).replace("http://127.0.0.1:7690", url)
        env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        shell = await asyncio.create_subprocess_exec("sh", "-ec", script, stdout=subprocess.PIPE, env=env)
        try:
            output, _ = await asyncio.wait_for(shell.communicate(), PATIENCE_S)
        finally:
            if shell.returncode is None:
                shell.kill()
        assert b"lab:east?vlan=105" in output
        assert b"<active>true</active>" in output
        assert "active" in await cli(after)
