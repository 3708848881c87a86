"""Deliveries outlast the process that makes them."""

import shlex
from contextlib import AsyncExitStack

from pathmarket import v1
from pathmarket.repository import wiring as repository
from pathmarket.runtime.server.host import Host
from tests.embedded.test_dev import operator, start
from tests.repository.webhooks.receiver import LOOPBACK, receiving
from tests.support.builders import offer
from tests.support.docs import code_blocks
from tests.support.market import open_market
from tests.support.terminal import terminal  # noqa: F401
from tests.support.waiting import eventually, wait_until


def test_a_receiver_that_is_down_while_the_market_is_killed_gets_every_event(terminal, tmp_path):  # noqa: F811
    [line] = (one for one in code_blocks("docs/use/webhooks.md", "sh") if "pathmarket dev" in one)
    variables = dict(word.split("=") for word in shlex.split(line) if word.startswith("PATHMARKET_"))
    folder = tmp_path / "market"

    def publish(client, ids):
        return [client.publish_offers([offer(id=name)]).revision for name in ids]

    with receiving(up=False) as receiver:
        dev = start(terminal, folder, **variables)
        with operator(folder) as client:
            client.create_account("acme", v1.ROLE_PROVIDER)
            made = client.create_webhook(receiver.url.replace("127.0.0.1", "localhost"), "pathmarket.offer")
            revisions = publish(client, "abc")
            wait_until(lambda: client.get_webhook(made.webhook.id).failure_count)
        dev.kill()
        dev.wait()
        start(terminal, folder, **variables)
        receiver.start()
        with operator(folder) as client:
            revisions += publish(client, "de")
        wait_until(lambda: receiver.revisions == revisions)
        for post in receiver.taken:
            post.verify(made.secret)


async def test_one_replica_delivers_and_another_goes_on_where_it_stopped(redis_url, receiver):
    async with open_market(redis_url, webhooks_paused=True, **LOOPBACK) as market, AsyncExitStack() as both:

        async def replica():
            stack = await both.enter_async_context(AsyncExitStack())
            host = await stack.enter_async_context(Host("127.0.0.1:0"))
            await repository.install(host, market.settings.model_copy(update={"webhooks_paused": False}))
            await host.start()
            await host.wait_ready()
            return stack

        await market.carol.CreateWebhook(webhook={"url": receiver.url})
        revisions = [await market.publish(offer())]
        first = await replica()
        await eventually(lambda: receiver.revisions == revisions)
        await replica()
        revisions += [await market.publish(offer(id=str(n))) for n in range(10)]
        await eventually(lambda: receiver.revisions == revisions)

        receiver.may_answer.clear()
        revisions += [await market.publish(offer(id=name)) for name in "xyz"]
        await eventually(lambda: receiver.revisions == revisions[:-2])
        unanswered = receiver.taken[-1]
        await first.aclose()
        receiver.may_answer.set()
        await eventually(lambda: receiver.revisions == revisions)
        assert [post.id for post in receiver.taken].count(unanswered.id) >= 2
