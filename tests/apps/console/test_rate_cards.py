"""Entering a rate card, and searching a market that has one, over plain HTTP."""

import re
from html import unescape

from pathmarket.apps.display.rate_cards import ROW_PARTS
from pathmarket.model.limits import MAX_RATE_ROWS
from tests.support.console import words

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
