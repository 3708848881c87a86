"""Repeats, restarts and replicas."""

import asyncio
from contextlib import aclosing

import pytest

from pathmarket import v1
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.provider import commands, worker
from pathmarket.apps.nsi.provider.store import LEASE_S
from pathmarket.client import AsyncClient
from tests.support.contracts import NOW, UNIT
from tests.support.nsi_gateway import as_carol, fault, modify, nsi_market, open_gateway, reserve


@pytest.fixture(autouse=True)
def _quick_polling(monkeypatch):
    monkeypatch.setattr(worker, "POLL_S", 0.02)


async def test_a_command_is_finished_once_though_its_gateway_dies_after_calling_the_market(
    redis_url, monkeypatch
):
    async with nsi_market(redis_url, with_gateway=False) as (market, agent):
        requester, died = as_carol(market, agent), asyncio.Event()

        def die(*_):
            died.set()
            raise asyncio.CancelledError

        async def interrupted(request, expected):
            header = agent.header()
            died.clear()
            with monkeypatch.context() as patch:
                patch.setattr(commands, "finish", die)
                async with open_gateway(market, requester) as agent.url:
                    await agent.send(request, header)
                    await died.wait()
            await market.move_clock(market.store.connection.fixed_now_s + LEASE_S)
            async with open_gateway(market, requester):
                answer = await agent.take(header.correlation_id)
            await market.move_clock(market.store.connection.fixed_now_s + LEASE_S)
            assert isinstance(answer, expected), answer
            return answer

        name = (await interrupted(reserve(), m.ReserveConfirmed)).connection_id
        await interrupted(m.ReserveCommit(name), m.ReserveCommitConfirmed)
        await interrupted(modify(name, capacity=2_000), m.ReserveConfirmed)
        await interrupted(m.ReserveCommit(name), m.ReserveCommitConfirmed)
        await interrupted(m.Provision(name), m.ProvisionConfirmed)
        await interrupted(m.Terminate(name), m.TerminateConfirmed)
        (contract,) = (await market.carol.ListContracts()).contracts
        changes = (await market.carol.ListContractChanges(contract_id=contract.id)).changes
        asked = [v1.CauseKind.Name(one.cause.kind)[11:] for one in changes if one.cause.account]
        assert asked == ["HELD", "SWITCHED_OFF", "HOLD_COMMITTED", "MODIFIED", "SWITCHED_ON", "CANCELLED"]


async def test_two_replicas_give_a_repeat_one_answer(redis_url):
    async with (
        nsi_market(redis_url) as (market, agent),
        open_gateway(market, as_carol(market, agent)) as other,
    ):
        header, urls = agent.header(), (agent.url, other)
        answers = await asyncio.gather(*(agent.client.post(url, header, reserve()) for url in urls * 2))
        (name,) = {answer.connection_id for answer in answers}
        held = await agent.take(header.correlation_id)
        with fault("00102", "another request"):
            await agent.send(reserve(capacity=5), header)
        early = agent.header()
        with fault("00201"):
            await agent.send(m.Provision(name), early)
        agent.url = other
        await agent.ask(m.ReserveCommit(name), m.ReserveCommitConfirmed)
        with fault("00201"):
            await agent.send(m.Provision(name), early)
        await agent.ask(m.Provision(name), m.ProvisionConfirmed)
        await agent.data_plane()
        await agent.ask(m.Release(name), m.ReleaseConfirmed)
        assert not (await agent.data_plane()).active
        agent.inbox.clear()
        assert await agent.send(reserve(), header) == m.ReserveResponse(name)
        assert await agent.take(header.correlation_id) == held
        assert await market.balance("carol") == 98 * UNIT


async def test_a_restore_brings_a_connection_back_with_its_contract(redis_url):
    async with nsi_market(redis_url) as (market, agent):
        name = await agent.commit()
        async with aclosing(market.operator.BackupMarket()) as stream:
            parts = [part async for part in stream]
        await agent.ask(m.Terminate(name))
        async with AsyncClient(market.address, market.operator.key) as operator:
            await operator.restore(parts, replace=True)
        await market.move_clock(NOW + LEASE_S)
        await agent.ask(m.Provision(name), m.ProvisionConfirmed)
        assert (await agent.data_plane()).active
