"""What holds on every page, in a real browser: names are text, it fits a phone, and it is accessible."""

import random
from urllib.parse import urlencode

import pytest
from axe_playwright_python.async_playwright import Axe
from playwright.async_api import expect

from pathmarket import v1
from pathmarket.model.limits import MAX_BATCH_OFFERS, MAX_NAME_CHARS
from tests.support.builders import HOUR, T0, offer
from tests.support.console import PHONE, search
from tests.support.contracts import UNIT

pytestmark = pytest.mark.asyncio(loop_scope="module")

SCRIPT = "<script>alert(1)</script>"
BREAKOUT = "\"'><img src=x onerror=alert(2)>/../?#&%"
LONG = "W" * MAX_NAME_CHARS


async def map_of(page):
    caption = page.locator(".map figcaption")
    await expect(caption).to_contain_text("nodes")
    return await caption.inner_text()


async def test_names_are_text_on_every_page_and_every_page_fits_a_phone(site):
    market = site.market
    provider = await market.account(BREAKOUT, v1.ROLE_PROVIDER)
    await market.operator.RecordDeposit(account=BREAKOUT, amount_micros=UNIT, note=SCRIPT)
    terms = {"provider": BREAKOUT, "risk_groups": [SCRIPT]}
    await market.publish(
        offer(SCRIPT, BREAKOUT, id=BREAKOUT, **terms), offer(BREAKOUT, LONG, id=LONG, **terms)
    )
    await provider.DeclareOutage(
        offer_id=BREAKOUT, outage={"start_time": {"seconds": T0 + 9 * HOUR}, "note": SCRIPT}
    )
    page = await site.page(market.operator, viewport=PHONE)

    async def check(*names):
        for name in names:
            await expect(page.locator("main")).to_contain_text(name)
        assert await page.locator("main script, main img").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], page.url

    await page.get_by_label("From", exact=True).fill("alert(1")
    await page.get_by_role("option", name=SCRIPT).click()
    await expect(page.get_by_label("From", exact=True)).to_have_value(SCRIPT)
    await check()

    await page.goto(search(**{"from": SCRIPT, "to": LONG, "via": BREAKOUT}))
    await expect(page.locator(".map .stops text").first).to_have_text(SCRIPT)
    await expect(page).to_have_title(f"{SCRIPT} to {LONG} · pathmarket")
    await check(SCRIPT, BREAKOUT, LONG)
    await page.get_by_label("Book for").fill("carol")
    await page.get_by_role("button", name="Hold").click()
    await page.get_by_role("button", name="Confirm").click()
    await check("Booked", SCRIPT, BREAKOUT, LONG)
    await page.locator("[data-label=Offer] a").first.click()
    await check("Outages", SCRIPT, BREAKOUT)

    for path, name in {
        "/contracts": SCRIPT,
        "/offers": LONG,
        "/accounts": BREAKOUT,
        f"/accounts?{urlencode({'account': BREAKOUT})}": BREAKOUT,
        "/health": "ready",
        "/offers/new": "Add an offer",
        f"/statement?{urlencode({'account': BREAKOUT})}": SCRIPT,
        f"/statement?{urlencode({'account': SCRIPT})}": SCRIPT,
        search(**{"from": SCRIPT + "!"}): SCRIPT,
        search(**{"from": LONG, "to": SCRIPT}): SCRIPT,
        "/upload": "Upload",
    }.items():
        await page.goto(path)
        await check(name)

    table = "id,provider,from,to,bandwidth,delay,price per Gbps-hour\n"
    table += f"{SCRIPT},{SCRIPT},{SCRIPT},{LONG},1G,1ms,1\n"
    await page.set_input_files("#file", {"name": SCRIPT, "mimeType": "text/csv", "buffer": table.encode()})
    await page.get_by_role("button", name="Check the file").click()
    await check("Dry run", SCRIPT, LONG)
    await page.get_by_role("button", name="Import").click()
    await check(f"The API key of {SCRIPT}")


@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_no_page_breaks_a_rule_of_accessibility(site, scheme):
    page = await site.page(site.market.operator, search(), color_scheme=scheme)

    async def check():
        found = (await Axe().run(page)).response["violations"]
        assert [(rule["id"], [node["html"] for node in rule["nodes"]]) for rule in found] == [], page.url

    await map_of(page)
    await page.get_by_text("More options").click()
    await check()
    await page.get_by_label("Book for").fill("carol")
    await page.get_by_role("button", name="Hold").first.click()
    await expect(page.get_by_role("timer")).to_be_visible()
    await check()
    # The rest differ from light to dark only in colours that those two have.
    others = ["/contracts", "/offers", "/offer?provider=acme&id=Lisbon-Madrid", "/upload", "/accounts"]
    others += ["/accounts?account=carol", "/webhooks"]
    others += ["/statement?account=carol", "/health", search(max_delay="1ms"), "/sign-in"]
    for path in others if scheme == "light" else []:
        await page.goto(path)
        await check()


async def test_ten_thousand_nodes_without_coordinates(site):
    rng = random.Random(0)
    offers = [offer(f"n{rng.randrange(node)}", f"n{node}", bidirectional=True) for node in range(1, 10_000)]
    for first in range(0, len(offers), MAX_BATCH_OFFERS):
        await site.market.publish(*offers[first : first + MAX_BATCH_OFFERS])

    page = await site.page(site.market.carol, search(**{"from": "n9998", "to": "n9999"}))
    assert await map_of(page) == "10,004 nodes, 10,004 links · Laid out by its links"
    stops = page.locator(".map .stops circle")
    places = await stops.evaluate_all("all => all.map(one => [one.cx.baseVal.value, one.cy.baseVal.value])")
    box = await page.locator(".map .view").bounding_box()
    assert len({tuple(place) for place in places}) == len(places) > 2
    assert all(0 < x < box["width"] and 0 < y < box["height"] for x, y in places)
    # The page holds the routes, and never an element for each node.
    assert await page.locator("*").count() < 1_000

    before = await stops.first.get_attribute("cx")
    await page.locator(".map .view").press("ArrowLeft")
    await expect(stops.first).not_to_have_attribute("cx", before)
    await page.get_by_label("To", exact=True).fill("n777")
    await expect(page.get_by_role("listbox").get_by_role("option").first).to_have_text("n777")
