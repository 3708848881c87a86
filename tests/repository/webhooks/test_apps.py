"""Webhooks from the command line and the console."""

import asyncio
import re
import shlex

from typer.testing import CliRunner

from pathmarket.apps.cli.app import app
from tests.repository.webhooks.receiver import LOOPBACK
from tests.support.builders import offer
from tests.support.console import open_site, words
from tests.support.waiting import eventually


async def test_the_command_line(market, receiver):
    async def run(line, exits=0):
        env = {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": market.carol.key}
        result = await asyncio.to_thread(CliRunner().invoke, app, shlex.split(line), env=env)
        assert result.exit_code == exits, result.output
        return result.output

    assert "URL must have no user" in await run(f"webhook create {receiver.url}#top", exits=2)
    assert "--type: no event has" in await run(f"webhook create {receiver.url} --type offer", exits=2)
    made = await run(f"webhook create {receiver.url} --type pathmarket.pool")
    hook, secret = (re.search(rf"^{label} +(\S+)", made, re.M)[1] for label in ("ID", "Secret"))
    assert re.search(r"Types +all", await run(f"webhook update {hook} --all-types"))
    assert "200 in" in await run(f"webhook test {hook}")
    receiver.taken[0].verify(secret)
    receiver.status = 410
    delivery = re.search(rf"{hook}-test-\w+", await run(f"webhook deliveries {hook}"))[0]
    assert "answered 410" in await run(f"webhook replay {hook} {delivery}", exits=1)
    await market.publish(offer())

    async def is_noticed():
        return f"{hook} stopped" in await run("account show")

    await eventually(is_noticed)
    assert re.search(r"stopped .*410 Gone", await run("webhook list"))
    receiver.status = 200
    assert re.search(r"State +on", await run(f"webhook switch-on {hook}"))
    assert "signs too until" in await run(f"webhook rotate {hook}")
    assert "whsec_" not in await run(f"webhook show {hook}")
    assert f"Webhook {hook} is stopped too" in await run("account key rotate --now")


async def test_the_console(redis_url, receiver):
    async with open_site(redis_url, run_jobs=False, **LOOPBACK) as site:
        carol = await site.client(site.market.carol)
        refusal = await carol.submit("/webhooks", "create", url=f"{receiver.url}#top")
        assert (refusal.status_code, "Must have no user" in words(refusal)) == (400, True)
        form = await carol.hidden_fields("/webhooks") | {"do": "create", "url": f"{receiver.url}?<b>"}
        made = await carol.post("/webhooks", data=form)
        secret, page = re.search(r"whsec_[^<]+", made.text)[0], re.search(r"/webhooks\?id=\w+", made.text)[0]
        assert "<b>" not in made.text
        again = await carol.post("/webhooks", data=form, follow_redirects=True)
        assert ("shown only once" in again.text, "whsec_" in again.text) == (True, False)

        assert "answered 200" in words(await carol.submit(page, "test"))
        rotated = re.search(r"whsec_[^<]+", (await carol.submit(page, "rotate")).text)[0]
        assert "2 attempts" in words(await carol.submit(page, "replay", delivery=receiver.taken[0].id))
        for one in secret, rotated:
            receiver.taken[1].verify(one)
        changed = await carol.submit(page, "update", url=receiver.url, event_types="pathmarket.offer")
        assert ">pathmarket.offer</textarea>" in changed.text

        receiver.status = 410
        assert "not delivered. The receiver answered 410" in words(await carol.submit(page, "test"))
        await site.market.publish(offer())

        async def is_noticed():
            return "has stopped a webhook" in (await carol.get("/contracts")).text

        await eventually(is_noticed)
        assert "410 Gone" in words(await carol.get(page))
        assert (await (await site.client(site.market.dave)).get(page)).status_code == 404
        receiver.status = 200
        assert "catches up" in words(await carol.submit(page, "switch", on="yes"))
        assert not await is_noticed()
        assert "None yet" in words(await carol.submit(page, "delete"))
