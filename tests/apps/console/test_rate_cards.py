"""Entering a rate card, and searching a market that has one, over plain HTTP."""

import re
from html import unescape

from pathmarket.apps.display.rate_cards import ROW_PARTS
from pathmarket.model.limits import MAX_RATE_ROWS
from tests.support.console import search, words

CHANGE = "/offers/change?provider=acme&id=wave"
LINK = {"id": "wave", "from": "Oslo", "to": "Bergen", "bandwidth": "100G", "delay": "3ms"}
CARD = {
    "rate1-size": "1G",
    "rate1-price": "400",
    "rate3-size": "10G",
    "rate3-min-term": "12 months",
    "rate3-price": "3,400.00",
    "rate3-setup-fee": "500",
    "rate3-cancellation-charge": "50%",
}


def inputs(response):
    """What a browser would send of the page's text inputs and hidden ones."""
    tags = [
        dict(re.findall(r'(\w+)="(.*?)"', tag))
        for tag in re.findall(r"<input .*?>", response.text, re.DOTALL)
    ]
    return {
        tag["name"]: unescape(tag["value"])
        for tag in tags
        if tag["type"] != "checkbox" and tag["name"] != "do"
    }


async def test_a_provider_enters_changes_and_removes_a_card(bare_site):
    acme = await bare_site.client(bare_site.market.acme)

    async def change(**fields):
        return await acme.submit(CHANGE, "change", **inputs(await acme.get(CHANGE)) | fields)

    refused = await acme.submit("/offers/new", "publish", **LINK, **CARD, **{"rate3-max-term": "1mo"})
    assert "Row 2, max-term: is 1 month, which is less than" in words(refused)
    assert inputs(refused)["rate2-size"] == "10G"
    assert "Must be empty with a rate card" in words(
        await acme.submit("/offers/new", "publish", **LINK, **CARD, price="1")
    )
    shown = words(await acme.submit("/offers/new", "publish", **LINK, **CARD))
    assert (
        "10 Gbps for 12 months or more Row 2 3,400.00 per month 500.00 50% of the rest of 12 months" in shown
    )
    assert "Per Gbps-hour" not in shown

    assert "Nothing was changed" in words(await change())
    full = {f"rate{number}-{part}": "" for number in range(3, MAX_RATE_ROWS + 1) for part in ROW_PARTS}
    for number in range(3, MAX_RATE_ROWS + 1):
        full |= {f"rate{number}-size": f"{number}M", f"rate{number}-price": "401"}
    assert 'Row 32 of the offer "wave", 32 Mbps for any duration, is never' in words(await change(**full))

    emptied = {name: "" for name in inputs(await acme.get(CHANGE)) if name.startswith("rate")}
    assert "Must be filled in" in words(await change(**emptied))
    assert "Per Gbps-hour0.00" in words(await change(**emptied, price="0"))


async def test_a_search_shows_the_terms_and_suggests_one_that_is_sold(bare_site):
    acme, carol = [await bare_site.client(one) for one in (bare_site.market.acme, bare_site.market.carol)]
    await acme.submit("/offers/new", "publish", **LINK, **CARD)
    ends = {"from": "Oslo", "to": "Bergen"}

    async def follow(advice, **asked):
        empty = await carol.get(search(**ends, **asked))
        assert "at least 12 months" in words(empty)
        return words(await carol.get(unescape(re.search(f'href="([^"]*)"><strong>{advice}<', empty.text)[1])))

    year = await follow("Take it for 12 months")
    assert "500.00 to set up, and 40,800.00 for the time." in year
    assert "free until Sun 1 Jan 2040, 00:00 UTC. Then it costs 20,400.00" in year
    assert "Sold as 10 Gbps for 12 months or more, at 3,400.00 per month." in year
    endless = await follow("Accept a minimum term of 12 months", duration="No end", longest_term="0")
    assert "3,900.00 the first month" in endless
    assert "with no end 500.00 to set up, and 3,400.00 a month." in endless
    assert "2139" not in endless
