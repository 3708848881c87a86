"""What the pages hold, over plain HTTP."""

import csv
import dataclasses
import html
import io
import re
from urllib.parse import parse_qsl

from pathmarket.apps.console.figures import network_map
from pathmarket.apps.console.pages import contracts, offers, upload
from pathmarket.formats import ReadOptions
from tests.support.builders import GBPS, T0, itinerary, leg, offer
from tests.support.console import search, words
from tests.support.contracts import NOW, UNIT, reaches
from tests.support.docs import code_blocks
from tests.support.nml import topology, urn


def prices(response):
    return re.findall(r'<span class="price">(.*?)</span>', response.text)


async def test_a_long_frontier_is_shown_from_its_cheapest_to_its_fastest(bare_site):
    await bare_site.market.publish(
        *(offer("x", "y", id=str(n), price=n * UNIT, delay_us=(41 - n) * 1_000) for n in range(1, 41))
    )
    client, trip = await bare_site.client(bare_site.market.carol), {"from": "x", "to": "y", "bandwidth": "1G"}
    response = await client.get(search(**trip))
    shown = prices(response)
    assert (len(shown), shown[0], shown[-1]) == (10, "1.00", "40.00")
    assert "40.00 1 ms Fastest Hold" in words(response)
    everything = html.unescape(re.search(r'href="([^"]*)">Show them all', response.text)[1])
    assert len(prices(await client.get(everything))) == 40
    assert prices(await client.get(search(**trip, max_results="10"))) == shown
    assert prices(await client.get(search(**trip, max_results="1"))) == ["1.00"]
    cheapest = await client.get(search(**trip, mode="cheapest", max_results="3"))
    assert "3.00 38 ms Fastest shown" in words(cheapest)


async def test_the_folded_options_reach_the_planner(bare_site):
    client = await bare_site.client(bare_site.market.carol)
    for fields, expected in [
        ({"via": "Paris"}, ["30.00"]),
        ({"exclude_nodes": "Paris\r\nMadrid"}, ["50.00"]),
        ({"exclude_providers": "bolt"}, ["30.00"]),
        ({"only_providers": "bolt"}, ["50.00"]),
        ({"require_providers": "acme\nbolt"}, ["20.00"]),
        ({"exclude_offers": "acme/Lisbon-Madrid"}, ["30.00", "50.00"]),
        ({"max_legs": "1"}, ["50.00"]),
        ({"protection": "provider"}, ["80.00"]),
        ({"mode": "cheapest", "max_results": "2"}, ["20.00", "30.00"]),
        ({"repeat": "3", "every": "7", "max_delay": "10ms"}, ["150.00"]),
        ({"bidirectional": "yes"}, []),
    ]:
        response = await client.get(search(**fields))
        assert (response.status_code, prices(response)) == (200, expected), fields


async def test_the_address_in_the_manual_is_a_search(bare_site):
    [address] = "".join(code_blocks("docs/use/console.md", "url")).split()
    client = await bare_site.client(bare_site.market.carol)
    assert prices(await client.get(address[address.index("/?") :])) == ["60.00", "100.00"]


async def test_an_itinerary_whose_start_has_passed_gives_fresh_ones(bare_site):
    client, path = await bare_site.client(bare_site.market.carol), search()
    chosen = re.search(r'name="itinerary" value="(.*?)"', (await client.get(path)).text)[1]
    await bare_site.market.move_clock(T0 + 600)
    response = await client.submit(path, "hold", itinerary=chosen)
    assert "start has passed, so nothing was held." in words(response)
    assert (len(prices(response)), await bare_site.market.balance("carol")) == (3, 100 * UNIT)


async def test_the_markets_messages_give_times_in_the_zone_of_the_page(bare_site):
    market, tokyo = bare_site.market, {"timezone": "Asia/Tokyo", "start": "2040-01-01T09:00"}
    await market.book(itinerary([leg("Lisbon-Madrid", "Lisbon")], kbps=10 * GBPS))
    client = await bare_site.client(market.carol)
    for fields, time in [({"to": "Madrid"}, "10:00"), ({"latest_start": "2040-01-01T08:30"}, "08:30")]:
        text = words(await client.get(search(**tokyo, **fields)))
        assert f"Sun 1 Jan 2040, {time} JST" in text
        assert "UTC" not in text


async def test_an_amount_can_be_typed_as_the_pages_show_it(bare_site):
    operator = await bare_site.client(bare_site.market.operator)
    for typed, status in ("1,234.50", 200), ("1,234", 400), ("1,23.50", 400), ("1.234,50", 400):
        response = await operator.submit("/statement?account=dave", "deposit", amount=typed)
        assert response.status_code == status, typed
    assert await bare_site.market.balance("dave") == 1_334.5 * UNIT


async def test_searching_again_after_a_hold_ran_out_keeps_the_options(bare_site):
    market, client = bare_site.market, await bare_site.client(bare_site.market.carol)
    options = {
        "protection": "node",
        "max_delay": "25 ms",
        "max_legs": "2",
        "exclude_nodes": "Madrid",
        "exclude_offers": "acme/Lisbon-Madrid",
        "reroute_budget": "1.50",
    }
    pages = []
    for path in search(bandwidth="1G", **options), search(bandwidth="1G", repeat="2"):
        chosen = re.search(r'name="itinerary" value="(.*?)"', (await client.get(path)).text)[1]
        pages.append((await client.submit(path, "hold", itinerary=chosen)).url)
    await market.move_clock(NOW + 600)
    for contract in (await market.carol.ListContracts()).contracts:
        await reaches(market, contract, "expired")

    once, repeating = [(await client.get(url)).text for url in pages]
    again = html.unescape(re.search(r'href="([^"]*)">Search again', once)[1])
    assert options.items() <= dict(parse_qsl(again.partition("?")[2])).items()
    assert prices(await client.get(again)) == ["8.00"]
    assert "The hold ran out" in repeating
    assert "Search again" not in repeating


async def test_the_network_follows_the_market(bare_site):
    market, client = bare_site.market, await bare_site.client(bare_site.market.carol)

    async def names(typed=""):
        return (await client.get("/feeds/nodes", params={"typed": typed})).json()

    first = await client.get("/feeds/network")
    assert first.json()["names"] == ["Lisbon", "Madrid", "Paris", "Zürich"]
    await market.acme.UpdateOffer(offer={"id": "Lisbon-Paris", "price_micros_per_gbps_hour": 1})
    await market.book(itinerary([leg("Lisbon-Madrid", "Lisbon")]))
    assert (
        await client.get("/feeds/network", headers={"if-none-match": first.headers["etag"]})
    ).status_code == 304

    await market.publish(offer("LISBON", "Isfahan"))
    assert await names("is") == ["Isfahan", "Lisbon", "Paris"]
    await market.acme.UpdateOffer(offer={"id": "LISBON-Isfahan", "destination": "Oslo"})
    for offer_id in "Lisbon-Paris", "Paris-Zürich":
        await market.acme.WithdrawOffer(offer_id=offer_id)
    assert sorted(await names()) == ["Lisbon", "Madrid", "Oslo", "Zürich"]
    assert len((await client.get("/feeds/network")).json()["links"]) == 2 * 4


async def test_a_network_beyond_the_bound_says_that_it_is_a_part(bare_site, monkeypatch):
    monkeypatch.setattr(network_map, "MAX_OFFERS", 2)
    drawn = (await (await bare_site.client(bare_site.market.carol)).get("/feeds/network")).json()
    assert (drawn["partial"], len(drawn["links"])) == (True, 2 * 2)


async def test_lists_go_on_from_page_to_page(bare_site, monkeypatch):
    market = bare_site.market
    for module in contracts, offers:
        monkeypatch.setattr(module, "PAGE_SIZE", 2)
    for gbps in 1, 2, 3:
        await market.book(itinerary([leg("Lisbon-Madrid", "Lisbon")], kbps=gbps * GBPS))
    client = await bare_site.client(market.carol)

    async def pages(path, pattern):
        text = (await client.get(path)).text
        more = re.search(r'href="([^"]*)">Next page', text)
        return [re.findall(pattern, text), *(await pages(html.unescape(more[1]), pattern) if more else [])]

    assert await pages("/contracts?state=confirmed", r"(\d) Gbps") == [["3", "2"], ["1"]]
    found = await pages("/offers?node=Lisbon", r"id=Lisbon-(\w+)")
    assert [name for page in found for name in page] == ["Madrid", "Paris", "Z"]


async def test_downloads_hold_no_formula_and_upload_again_unchanged(bare_site):
    market = bare_site.market
    acme = await bare_site.client(market.acme)
    terms = {"id": "=1+1", "from": "@a", "to": "+b", "bandwidth": "1G", "delay": "1ms", "price": "0.5"}
    assert "It is on sale." in words(await acme.submit("/offers/new", "publish", **terms))
    await market.operator.RecordDeposit(account="acme", amount_micros=UNIT, note="=2+2")
    for path, text in ("/statement.csv", "=2+2"), ("/offers.csv", "=1+1"):
        download = await acme.get(path)
        cells = [cell for row in csv.reader(io.StringIO(download.text)) for cell in row]
        assert text in download.text
        assert [cell for cell in cells if cell.startswith(("=", "@", "+"))] == []
    again = await acme.submit("/upload", "upload", files={"file": ("offers.csv", download.content)})
    assert "0 added, 0 changed, 4 unchanged." in words(again)


async def test_an_upload_that_cannot_be_taken_changes_nothing(bare_site, monkeypatch):
    market = bare_site.market
    await market.book(itinerary([leg("Lisbon-Madrid", "Lisbon")], kbps=5 * GBPS))
    acme, revision = await bare_site.client(market.acme), await market.revision()
    monkeypatch.setattr(upload, "MAX_OFFERS", 500)
    heading = "id,provider,from,to,bandwidth,delay,price per Gbps-hour\n"
    for rows, options, cause in [
        ("", {"sync": "yes"}, "holds no offers"),
        ("x,acme,a,b,ten,1ms,1\n", {}, 'line 2, column "bandwidth"'),
        ("x,bolt,a,b,1G,1ms,1\n", {}, "bolt"),
        ("Lisbon-Madrid,acme,Lisbon,Madrid,1G,10ms,1\n", {}, "Nothing was imported."),
        ("x,acme,a,b,1G,1ms,1\n", {"file_timezone": "Mars/Base"}, 'zone of the file "Mars/Base" is unknown'),
        ("x,acme,a,b,1G,1ms,1\n", {"join_within": "near"}, "Write a distance"),
        ("".join(f"{n},acme,a,b,1G,1ms,1\n" for n in range(1_000)), {}, "more than 500 offers"),
    ]:
        response = await acme.submit(
            "/upload", "upload", files={"file": ("x.csv", heading + rows)}, **options
        )
        assert (response.status_code, cause in words(response)) == (400, True), (cause, words(response))
    assert await market.revision() == revision


async def test_the_upload_form_has_every_option_of_the_reader(bare_site):
    page = (await (await bare_site.client(bare_site.market.operator)).get("/upload")).text
    names = [option.name.replace("timezone", "file_timezone") for option in dataclasses.fields(ReadOptions)]
    assert [name for name in names if f'name="{name}"' not in page] == []


async def test_the_upload_prices_a_sample_order_on_a_rate_card(bare_site):
    acme = await bare_site.client(bare_site.market.acme)
    files = {"file": ("card.csv", "From,To,Speed,Term,MRC\n<a>,b,1G,1,400\n<a>,b,10G,12,1900")}
    for sample, cost in ("", "1 Gbps one way for 1 month 400.00"), ("5G,1y", "12 months 22800.00"):
        page = await acme.submit("/upload", "upload", files=files, sample=sample)
        assert cost in words(page)
        assert "<a>-b" not in page.text
    assert "such as 10G,12mo." in words(await acme.submit("/upload", "upload", files=files, sample="5G"))


async def test_an_uploaded_topology_shows_the_peer_that_it_waits_for(bare_site):
    acme = await bare_site.client(bare_site.market.acme)
    files = {"file": ("west.xml", topology("west.example", {"up": {"alias": "east.example/down"}}).encode())}
    checked = await acme.submit("/upload", "upload", files=files)
    assert "Aliases name networks that are not in the market" in words(checked)
    approved = re.search(r'name="approved"[^>]*value="(\w+)"', checked.text)[1]
    await acme.submit("/upload", "upload", files=files, approved=approved)
    page = await acme.get("/offer", params={"kind": "port", "provider": "acme", "id": urn("west.example/up")})
    assert f" {urn('east.example/down')} must be on sale" in words(page)
