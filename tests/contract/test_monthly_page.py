"""The example of docs/use/monthly.md, with every balance, and what people are shown of it."""

import asyncio
import re
import shlex
from html import unescape
from itertools import product

from pathmarket.apps.cli.app import app
from pathmarket.contract.rules.money.billing import DEFAULT_GRACE_S
from pathmarket.model.accounts import ESCROW
from pathmarket.model.times import MONTH_S
from pathmarket.model.units import show_money
from tests.contract.rpc.test_monthly import run_timers
from tests.contract.rules.test_billing import without_end
from tests.support.builders import T0, offer
from tests.support.console import open_site, search, words
from tests.support.contracts import UNIT, run_repairs, statement, whole_market
from tests.support.docs import ROOT, code_blocks

PAGE = "docs/use/monthly.md"


async def test_the_example_has_the_balances_that_the_page_shows(redis_url, monkeypatch, capsys):
    async with whole_market(redis_url, run_jobs=False) as market:
        monkeypatch.setenv("PATHMARKET_ADDRESS", market.address)
        monkeypatch.setenv("PATHMARKET_API_KEY", market.operator.key)

        async def run(line):
            capsys.readouterr()
            assert not await asyncio.to_thread(app, shlex.split(line)[1:], standalone_mode=False), line
            return " ".join(capsys.readouterr().out.split())

        async def balances():
            lab, *rest = [sum(micros for _, micros in await statement(market, name)) for name in names]
            owed = (await market.operator.GetAccount(name="lab")).account.owed_micros
            return list(map(show_money, (lab, owed, *rest)))

        *opening, first, second = code_blocks(PAGE, "sh")[0].splitlines()
        for line in opening:
            await run(line)
        names, (contract,) = ("lab", ESCROW, "zenith"), (await market.operator.ListContracts()).contracts
        seen = [await balances()]
        for step in MONTH_S, first, 2 * MONTH_S, 2 * MONTH_S + DEFAULT_GRACE_S, second:
            await (run(step) if isinstance(step, str) else run_timers(market, T0 + step))
            seen.append(await balances())
            if step == MONTH_S:
                shown = await run(f"pathmarket contract show {contract.id}")
                assert "460.00 is owed. Without a deposit, the contract is cancelled on 2040-02-07" in shown
                assert "730.00 a month" in shown
                for line in (
                    "contract list",
                    f"contract history {contract.id}",
                    "account show lab",
                    "account list",
                ):
                    shown += (said := await run(f"pathmarket {line}"))
                    assert "460.00" in said, line
                assert not re.search(r"2140|878400", shown)
    rows = re.findall(r"^\| [^|]+ \| (\d.*) \|$", (ROOT / PAGE).read_text(encoding="utf-8"), re.MULTILINE)
    assert seen == [row.split(" | ") for row in rows]


async def test_the_console_warns_of_a_debt_and_never_shows_the_hundred_years(redis_url):
    async with open_site(redis_url, offers=[offer(price=UNIT // 10)], run_jobs=False) as site:
        market = site.market
        page = f"/contracts/{(await market.book(without_end(), monthly=True)).id}"
        await run_timers(market, T0 + MONTH_S)
        carol, acme = await site.client(market.carol), await site.client(market.acme)
        shown = words(await carol.get(page))
        assert "46.00 is owed. Without a deposit, the contract is cancelled on" in shown
        assert "73.00 a month" in shown
        assert "36.50 a month, in place of 73.00 a month" in words(await carol.get(f"{page}?bandwidth=500M"))
        assert "next deposit46.00" in words(await carol.get("/statement"))
        assert "yet to be paid73.00" in words(await acme.get("/statement"))
        outage = {"start_time": {"seconds": T0 + MONTH_S + 3_600}}
        await market.acme.DeclareOutage(offer_id="a-b", outage=outage)
        await run_repairs(market)
        for visitor, path in product((carol, acme), (page, "/contracts", "/statement", "/statement/month")):
            response = await visitor.get(path)
            assert response.status_code == 200
            assert not re.search(r"2140|87,\d\d\d\.", words(response)), path


async def test_the_console_holds_one_month_if_that_is_ticked(redis_url):
    async with open_site(redis_url, offers=[offer(price=UNIT // 10)], run_jobs=False) as site:
        carol = await site.client(site.market.carol)
        page = search(**{"from": "a", "to": "b"}, bandwidth="1G", duration="12mo")
        packed = unescape(re.search(r'name="itinerary" value="(.*?)"', (await carol.get(page)).text)[1])
        held = words(await carol.submit(page, "hold", itinerary=packed, monthly="yes"))
        assert re.search("876.00 ?PaidBy the month, next on .*Billed so far73.00", held)
