"""The session, forged forms and bad input, over plain HTTP."""

import asyncio
import re
from contextlib import AsyncExitStack

import pytest

from pathmarket.apps.console.server import listen, serving
from pathmarket.apps.console.web.guards import MAX_FORM_BYTES
from pathmarket.client import AsyncClient
from pathmarket.model.errors import MarketError
from pathmarket.runtime.security.tls import Trust
from tests.support.builders import itinerary, leg
from tests.support.console import Site, search, words
from tests.support.contracts import UNIT, stored

TO_MADRID = [leg("Lisbon-Madrid", "Lisbon")]


async def test_the_key_is_in_a_cookie_that_scripts_and_other_sites_cannot_use(bare_site):
    key, client = bare_site.market.carol.key, await bare_site.client()
    cookie = (await client.post("/sign-in", data={"key": f" {key}\n"})).headers["set-cookie"]
    assert {"HttpOnly", "SameSite=lax"} <= set(cookie.split("; "))
    assert "Secure" not in cookie
    behind_tls = {"origin": bare_site.url.replace("http:", "https:")}
    assert (
        "Secure"
        in (await client.post("/sign-in", data={"key": key}, headers=behind_tls)).headers["set-cookie"]
    )

    client = await bare_site.client(bare_site.market.carol)
    for path in search(), "/static/page.js", "/nowhere", "/feeds/network":
        response = await client.get(path)
        assert key not in response.text
        policy = response.headers["content-security-policy"]
        assert policy.startswith("default-src 'none'; script-src 'self';")
        assert "unsafe" not in policy
    assert (await client.get("/statement")).headers["cache-control"] == "no-store"


async def test_nobody_gets_in_without_a_key_of_an_account(bare_site, monkeypatch):
    market = bare_site.market
    monkeypatch.setenv("PATHMARKET_API_KEY", market.operator.key)
    client = await bare_site.client()
    for key in "", "short", "x" * 40, "é" * 40, "x" * 100_000, market.service.key:
        response = await client.post("/sign-in", data={"key": key})
        assert (response.status_code, "set-cookie" in response.headers) == (400, False), key[:40]
    name = f"pathmarket-key-{client.base_url.port}"
    for cookie in "", f"{name}=", f"{name}=none", f"{name}={'x' * 40}", f"{name}={'%0A' * 40}":
        for path in "/", "/accounts", "/health", "/feeds/network", "/feeds/nodes", "/feeds/contracts":
            response = await client.get(path, headers={"cookie": cookie})
            assert response.headers["location"].startswith("/sign-in"), (cookie, path)


async def test_signing_in_leads_only_to_this_site(bare_site):
    client = await bare_site.client()
    elsewhere = [
        "//other.invalid",
        "/\\other.invalid",
        "/\t/other.invalid",
        "https://other.invalid",
        "javascript:1",
    ]
    for target, place in [*((one, "/") for one in elsewhere), ("/contracts?state=held",) * 2]:
        response = await client.post(
            "/sign-in", params={"next": target}, data={"key": bare_site.market.carol.key}
        )
        assert response.headers["location"] == place


async def test_a_forged_form_does_nothing(bare_site):
    market = bare_site.market
    contract = await market.book(itinerary(TO_MADRID))
    path, carol = f"/contracts/{contract.id}", await bare_site.client(market.carol)
    own = await carol.hidden_fields(path) | {"do": "cancel"}
    daves = await (await bare_site.client(market.dave)).hidden_fields("/")
    for data, headers in [
        ({"do": "cancel"}, {}),
        (own | daves, {}),
        (own | {"token": "é"}, {}),
        (own, {"origin": "http://127.0.0.1:1"}),
        (own, {"origin": "null"}),
        (own, {"sec-fetch-site": "same-site"}),
    ]:
        for target in path, "/sign-out":
            assert (await carol.post(target, data=data, headers=headers)).status_code == 403
    assert (await carol.get(path, params=own)).status_code == 200
    assert await stored(market, contract) == contract
    forged = await carol.post(
        "/sign-in", data={"key": market.dave.key}, headers={"sec-fetch-site": "cross-site"}
    )
    assert forged.status_code == 403

    assert (await carol.post(path, data=own, headers={"origin": bare_site.url})).status_code == 303
    assert await stored(market, contract) != contract


async def test_each_key_does_only_what_the_market_allows_it(bare_site):
    market = bare_site.market
    contract = await market.book(itinerary(TO_MADRID))
    dave, bolt = await bare_site.client(market.dave), await bare_site.client(market.bolt)
    for path in "/accounts", "/health", "/upload", "/statement?account=carol", "/statement.csv?account=carol":
        assert (await dave.get(path)).status_code == 403, path
    assert (await dave.submit(f"/contracts/{contract.id}", "cancel")).status_code == 404
    assert (await dave.submit("/statement", "deposit", amount="5")).status_code == 403
    assert (await bolt.submit("/offer?provider=acme&id=Lisbon-Madrid", "withdraw")).status_code == 403
    assert await market.revision() == (await market.carol.GetContract(contract_id=contract.id)).revision
    assert (await stored(market, contract), await market.balance("dave")) == (contract, 100 * UNIT)


async def test_a_form_sent_twice_takes_effect_once(bare_site):
    market = bare_site.market
    carol, operator = await bare_site.client(market.carol), await bare_site.client(market.operator)
    chosen = re.search(r'name="itinerary" value="(.*?)"', (await carol.get(search(bandwidth="1G"))).text)[1]
    for client, path, fields in [
        (carol, search(bandwidth="1G"), {"do": "hold", "itinerary": chosen}),
        (operator, "/statement?account=dave", {"do": "deposit", "amount": "5"}),
    ]:
        data = await client.hidden_fields(path) | fields
        first, second = await asyncio.gather(*(client.post(path, data=data) for _ in range(2)))
        assert first.headers["location"] == second.headers["location"]
    assert (await market.balance("carol"), await market.balance("dave")) == (98 * UNIT, 105 * UNIT)
    await operator.submit("/statement?account=dave", "deposit", amount="5")
    assert await market.balance("dave") == 110 * UNIT


BAD_SEARCHES = [
    ({"from": "Lisbn"}, "from", 'Did you mean "Lisbon"?'),
    ({"to": ""}, "to", "Must be filled in."),
    ({"to": "lisbon"}, "to", "differ"),
    ({"bandwidth": "10"}, "bandwidth", "has no unit"),
    ({"duration": "1M"}, "duration", "minutes or months"),
    ({"start": "soon"}, "start", 'Cannot read "soon"'),
    ({"latest_start": "2039-01-01"}, "latest_start", "before"),
    ({"start": "2040-03-25T02:30", "timezone": "Europe/Berlin"}, "start", "clocks skip this time"),
    ({"timezone": "Mars/Base"}, "timezone", "not a time zone"),
    ({"max_price": "-1"}, "max_price", "negative"),
    ({"max_results": "9" * 30}, "max_results", "from 1 to"),
    ({"mode": "best"}, "mode", "not one of"),
    ({"via": "Madrid\nParris"}, "via", 'Did you mean "Paris"?'),
    ({"exclude_offers": "acme"}, "exclude_offers", "PROVIDER/ID"),
    ({"exclude_nodes": "a\0b"}, "exclude_nodes", "control character"),
    ({"size": "1TB"}, "bandwidth", "empty for a transfer"),
    ({"by": "friday"}, "by", "amount of data"),
    ({"every": "2"}, "every", "number of periods"),
    ({"reroute_budget": "lots"}, "reroute_budget", "Cannot read"),
]


async def test_a_bad_search_says_what_is_wrong_at_its_field(bare_site):
    client = await bare_site.client(bare_site.market.carol)
    for fields, name, cause in BAD_SEARCHES:
        response = await client.get(search(**fields))
        fault = re.search(f'class="fault" id="{name}-note".*', response.text)
        assert response.status_code == 400, fields
        assert fault, (fields, words(response))
        assert cause in words(response), fields


async def test_no_input_fails_a_page(bare_site):
    market = bare_site.market
    client, contract = await bare_site.client(market.operator), await market.book(itinerary(TO_MADRID))
    offer = "/offer?provider=acme&id=Lisbon-Madrid"
    pages = {
        search(): "from to start latest_start duration max_delay timezone repeat bidirectional protection",
        search(bandwidth="", duration="", size="1TB", by="friday"): "size by start min_rate",
        "/contracts?": "state account page",
        "/statement?": "account page",
        "/offers?": "node provider span page start withdrawn",
        offer: "span start id",
        "/accounts?": "role page",
        "/feeds/nodes?": "typed",
    }
    forms = [
        (search(), "hold", "itinerary"),
        (f"/contracts/{contract.id}", "modify", "start"),
        (f"/contracts/{contract.id}", "modify", "duration"),
        ("/statement", "payout", "amount"),
        (offer, "reprice", "price"),
        (offer, "declare_outage", "start"),
        (offer, "end_outage", "outage"),
        ("/offers/new", "publish", "id"),
        ("/accounts", "replace_key", "account"),
        ("/upload", "upload", "file"),
        ("/accounts", "", "do"),
    ]
    for odd in "\0", "0", "9999-12-31T23:59:59Z", "36600d", "💡" * 200:
        for path, names in pages.items():
            for name in names.split():
                url = client.base_url.join(path).copy_set_param("timezone", "Pacific/Kiritimati")
                response = await client.get(url.copy_set_param(name, odd))
                assert response.status_code < 500, (path, name, odd)
        hidden = await client.hidden_fields("/accounts")
        for path, do, name in forms:
            response = await client.post(path, data=hidden | {"do": do, name: odd}, follow_redirects=True)
            assert response.status_code < 500, (path, name, odd)
    assert (await client.post("/statement", content=b"x" * (MAX_FORM_BYTES + 1))).status_code == 413
    broken = {"content-type": "multipart/form-data; boundary=x"}
    assert (await client.post("/upload", content=b"rubbish", headers=broken)).status_code == 400


@pytest.mark.parametrize("path", ["/", "/health"])
async def test_a_market_that_is_away_is_said_to_be(bare_site, path):
    cookies = (await bare_site.client(bare_site.market.operator)).cookies
    async with AsyncExitStack() as stack:
        # Bound and then closed, so that nothing answers there.
        with listen("127.0.0.1:0") as nobody:
            address = f"127.0.0.1:{nobody.getsockname()[1]}"
        url = await stack.enter_async_context(
            serving(stack.enter_context(listen("127.0.0.1:0")), address, Trust(tls=False))
        )
        client = await Site(stack, None, url, None).client()
        [key] = cookies.values()
        response = await client.get(path, headers={"cookie": f"pathmarket-key-{client.base_url.port}={key}"})
    assert response.status_code == 503
    assert "The market is not answering" in words(response)
    assert ("Repository unreachable" in words(response)) == (path == "/health")
    assert address not in response.text


async def test_a_write_in_doubt_is_said_to_be_though_the_page_fails_too(bare_site, monkeypatch):
    market = bare_site.market
    contract, client = await market.book(itinerary(TO_MADRID)), await bare_site.client(market.carol)
    path = f"/contracts/{contract.id}"
    form = await client.hidden_fields(path) | {"do": "cancel"}
    cancel = AsyncClient.cancel_contract

    async def unanswered(*_, **metadata):
        raise MarketError("", "Connection reset.", code="UNAVAILABLE", **metadata)

    async def cancel_unanswered(*arguments, etag, request_id):
        await cancel(*arguments, etag=etag, request_id=request_id)
        await unanswered(request_id=request_id)

    with monkeypatch.context() as patch:
        patch.setattr(AsyncClient, "cancel_contract", cancel_unanswered)
        patch.setattr(AsyncClient, "get_contract", unanswered)
        assert "this may have taken effect" in words(await client.post(path, data=form))
    assert "Cancelled, and" in words(await client.post(path, data=form, follow_redirects=True))
