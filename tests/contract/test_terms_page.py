"""The example of docs/use/terms.md with every balance, and a contract's terms as people see them."""

import asyncio
import re
import shlex

from pathmarket.apps.cli.app import app
from pathmarket.model.accounts import ESCROW
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.model.units import show_money
from tests.support.builders import T0, itinerary, offer
from tests.support.cards import ANY_PRICE, CARD
from tests.support.console import open_site, words
from tests.support.contracts import NOW, UNIT, statement, whole_market
from tests.support.docs import ROOT, code_blocks

PAGE = "docs/use/terms.md"


async def test_the_example_has_the_balances_that_the_page_shows(redis_url, monkeypatch, capsys):
    async with whole_market(redis_url, run_jobs=False) as market:
        monkeypatch.setenv("PATHMARKET_ADDRESS", market.address)
        monkeypatch.setenv("PATHMARKET_API_KEY", market.operator.key)

        async def run(line):
            contracts = (await market.operator.ListContracts()).contracts
            arguments = [contracts[0].id if word == "CONTRACT" else word for word in shlex.split(line)[1:]]
            capsys.readouterr()
            assert not await asyncio.to_thread(app, arguments, standalone_mode=False), line
            return capsys.readouterr()

        seen, months = [], {"modify": 3, "cancel": 6}
        for line in code_blocks(PAGE, "sh")[1].splitlines():
            if (verb := line.split()[2]) in months:
                await market.move_clock(NOW + months[verb] * MONTH)
                shown, quoted = (
                    (await run("pathmarket contract show CONTRACT")).out,
                    await run(f"{line} --quote"),
                )
            said = await run(line)
            if re.search("deposit|book|contract", line):
                entries = [await statement(market, name) for name in ("zenith", "lab", ESCROW)]
                seen.append([show_money(sum(micros for _, micros in own)) for own in entries])
    rows = re.findall(r"^\| [^|]+ \| (\d.*) \|$", (ROOT / PAGE).read_text(encoding="utf-8"), re.MULTILINE)
    assert seen == [row.split(" | ") for row in rows]
    assert "The cancellation charge would be 900.00.\nYou would be refunded 900.00." in quoted.err
    assert "The cancellation charge is 900.00.\nRefunded 900.00." in said.err
    assert "500.00 set-up, 7200.00 recurring, 5400.00 for cancelling" in shown
    assert re.search(
        r"zenith/wave +1 Gbps for 12 months or more +300.00 per month +500.00 +5400.00 +50%", shown
    )
    assert "Cancelling now costs a charge of 900.00" in shown


async def test_the_console_shows_the_terms_and_names_the_charge_first(redis_url):
    async with open_site(redis_url, offers=[offer(price=0, rate_card=CARD)]) as site:
        market = site.market
        await market.deposit("carol", 5_000 * UNIT)
        await market.move_clock(T0)
        booked = await market.carol.BookContract(
            itinerary=itinerary(end=T0 + 12 * MONTH), max_price_micros=ANY_PRICE
        )
        await market.move_clock(T0 + 2 * MONTH)
        browser, page = await site.client(market.carol), f"/contracts/{booked.contract.id}"
        shown = words(await browser.get(page)).replace(",", "")
        assert "1 Gbps for 12 months or more" in shown
        assert "500.00 set-up 3600.00 recurring" in shown
        assert re.search(r"The cancellation charge is at most 1500.00\. .* is refunded", shown)
        assert re.search(r"Cancellation charge ?300.00", words(await browser.get(f"{page}?duration=10mo")))
        assert "Cancelled" in words(await browser.submit(page, "cancel"))
        assert await market.balance("acme") == 2_600 * UNIT
        assert "1500.00 for cancelling" in words(await (await site.client(market.acme)).get(page)).replace(
            ",", ""
        )
