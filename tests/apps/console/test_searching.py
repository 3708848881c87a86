"""A search says what is so and leads somewhere, in a real browser."""

import asyncio

import pytest
from playwright.async_api import expect

from tests.support.builders import HOUR, T0, itinerary, leg, offer
from tests.support.console import PHONE, loaded, search
from tests.support.contracts import NOW, UNIT

pytestmark = pytest.mark.asyncio(loop_scope="module")

BY_MADRID = [leg("Lisbon-Madrid", "Lisbon"), leg("Madrid-Zürich", "Madrid", "bolt")]


def prices(page):
    return page.locator(".card .price")


async def press(page, name, role="button"):
    """Clicks what loads another page, and waits for that page."""
    await loaded(page)
    async with page.expect_event("load"):
        await page.get_by_role(role, name=name).first.click()


async def test_misspelt_names_are_corrected_and_lists_take_commas(site):
    await site.market.publish(offer("Lisbon", "Washington, DC", risk_groups=["Tagus duct"]))
    page = await site.page(site.market.carol, search(exclude_nodes="Washington, DC, Madird, Paris"))
    await expect(page.get_by_role("alert")).to_contain_text('Unknown node "Madird". Did you mean "Madrid"?')
    await press(page, "Search with Madrid", "link")
    await expect(prices(page)).to_have_text(["50.00"])

    for fields, link, expected in [
        ({"exclude_providers": "blot"}, "Search with bolt", ["30.00"]),
        ({"from": "Lisbn", "exclude_risk_groups": "tagus DUCT", "max_legs": "1"}, "with Lisbon", ["50.00"]),
        ({"exclude_offers": "acme/Lisbon-Madrid, acme/x"}, "Search without it", ["30.00", "50.00"]),
    ]:
        await page.goto(search(**fields))
        await press(page, link, "link")
        await expect(prices(page)).to_have_text(expected)

    await page.get_by_label("To", exact=True).fill("Wahsing")
    await expect(page.get_by_role("listbox").get_by_role("option")).to_have_text(["Washington, DC"])


async def test_suggestions_are_round_and_work_minutes_later(site):
    page = await site.page(site.market.carol, search(bandwidth="5T", max_delay="5ms"))
    await press(page, "Take 10 Gbps and allow a delay of 10 ms", "link")
    await expect(prices(page)).to_have_text(["50.00"])

    await page.goto(search(bandwidth="", duration="", size="4.5TB", by="2040-01-02", min_rate="1T"))
    await press(page, "Accept a rate of 10 Gbps", "link")
    await expect(prices(page)).to_have_text(["20.00"])

    await page.goto(search(duration="3h", max_price="10"))
    await expect(page.locator(".suggestions a").first).to_have_text("Take 1.6 Gbps 9.60 · 30 ms")
    await expect(page.locator("#no-path p")).to_contain_text("over the bound of 10.00.")
    await expect(page.locator("#no-path")).not_to_contain_text("1.666")

    await page.goto(search(bandwidth="", duration="", start="", size="9TB", by="2040-01-01T00:00"))
    await site.market.move_clock(NOW + 480)
    await press(page, "Finish by Sun 1 Jan 2040, 01:1", "link")
    await expect(prices(page)).to_have_text(["40.00"])


async def test_the_bars_agree_with_the_cards_and_a_phone_shows_both(site):
    await site.market.book(itinerary(BY_MADRID, end=T0 + 15 * HOUR + 1_800))
    page = await site.page(site.market.dave, search(start="2040-01-01T15:00"), viewport=PHONE)
    await expect(page.locator("[aria-current=true] b")).to_have_text("30.0")
    await expect(prices(page).first).to_have_text("30.00")
    await expect(page.locator("#lowest")).to_have_text("Lowest: 20.00, starting Sun 1 Jan 2040, 15:30 UTC")

    await page.goto(search(start="2040-01-01T06:00", max_price="25"))
    await page.locator(".price-calendar").scroll_into_view_if_needed()
    await expect(page.locator(".price-calendar .lowest").first).to_be_in_viewport(ratio=0.9)
    await press(page, "Start Sun 1 Jan 2040, 15:30 UTC", "link")
    await page.get_by_label("Earliest start").fill("2040-01-02T00:00")
    await press(page, "Search")
    await expect(page.locator(".card .when")).to_have_text(["Mon 2 Jan 2040, 00:00 to 01:00 UTC"])
    card, figures = [await page.locator(part).bounding_box() for part in (".card", ".figures")]
    assert card["y"] + card["height"] <= figures["y"]


async def test_an_old_search_from_now_is_held_with_the_buyers_terms(site):
    market = site.market
    page = await site.page(market.carol, search(start="2039-12-01T00:00"))
    await expect(page.locator(".notice")).to_contain_text("Thu 1 Dec 2039, 00:00 UTC, has passed")

    await page.goto(search(start=""))
    await page.get_by_text("Add a reference").click()
    await page.get_by_label("Your reference").fill("PO 17")
    await page.get_by_label("Your reference").press("Enter")
    await page.get_by_label("Never reroute").check()
    await market.move_clock(NOW + 1_200)
    await page.get_by_role("button", name="Hold").nth(1).click()
    await expect(page.get_by_role("button", name="Confirm for 30.00")).to_be_visible()
    [held] = (await market.carol.ListContracts()).contracts
    assert (held.reference, held.no_reroute, held.price_micros) == ("PO 17", True, 30 * UNIT)
    assert (held.start_time.seconds, held.end_time.seconds) == (NOW + 1_200, NOW + 1_200 + HOUR)


async def test_repeats_pairs_and_clock_changes_read_as_they_are(site):
    # The clocks of Los Angeles go forward on 11 March 2040, and back on 4 November.
    nights = search(start="2040-03-10T22:00", duration="8h", repeat="3", max_delay="10ms")
    page = await site.page(site.market.carol, nights, timezone_id="America/Los_Angeles")
    await expect(page.locator(".rule")).to_have_text("every day 22:00 to 06:00, 3 times, 1,150.00 in all")
    await expect(page.locator(".when")).to_contain_text("22:00 PST to Tue 13 Mar 2040, 06:00 PDT")

    await page.goto(search(start="2040-11-04T09:00:00Z", max_legs="1"))
    await press(page, "Search")
    await expect(page.locator(".when")).to_have_text("Sun 4 Nov 2040, 01:00 to 02:00 PST")
    await page.goto(search(start="2040-11-04T01:00", max_legs="1"))
    await expect(page.get_by_role("alert")).to_contain_text("comes twice")
    await page.get_by_label("Which of the two times").select_option(label="The first 01:00, PDT")
    await press(page, "Search")
    await expect(page.locator(".when")).to_contain_text("01:00 PDT to Sun 4 Nov 2040, 01:00 PST")

    await site.market.publish(offer("Lisbon", "Paris", id="b"), offer("Paris", "Zürich", id="c"))
    await page.goto(search(protection="node", via="Paris"))
    await expect(page.locator(".shared")).to_contain_text("Both paths cross Paris")
    await expect(page.locator(".card h4")).to_have_text(["Main path", "Backup path"])
    await expect(page.locator(".legs").last.locator("li")).to_have_count(2)


async def test_a_sign_in_leads_to_the_shared_search_or_else_the_first_page(site):
    page = await site.page()
    await page.goto(search())
    await page.goto(f"/sign-in#key={site.market.carol.key}")
    await expect(prices(page)).to_have_text(["20.00", "30.00", "50.00"])

    await press(page, "Sign out")
    await page.goto("/accounts")
    await page.get_by_label("API key").fill(site.market.acme.key)
    await press(page, "Sign in")
    await expect(page).to_have_url("/offers")
    await expect(page.locator("main")).to_contain_text("That link is not for acme")


async def test_a_name_that_is_picked_stays_picked_when_a_later_answer_comes(site):
    page = await site.page(site.market.carol)
    await (source := page.get_by_label("From", exact=True)).focus()
    await page.keyboard.type("l")
    await expect(option := page.get_by_role("option", name="Lisbon")).to_be_visible()
    held = asyncio.Queue()
    await page.route("**/feeds/nodes?typed=li", held.put)
    await page.keyboard.type("i")
    await page.keyboard.press("ArrowDown")
    await option.evaluate("(old) => old.classList.add('old')")

    await (await held.get()).fulfill(json=["Lille", "Lisbon"])

    await expect(page.locator("li.old")).to_have_count(0)
    await page.keyboard.press("Enter")
    await expect(source).to_have_value("Lisbon")
