"""What HTTP adds to a call: statuses, headers, escaped paths, and refusals of its own."""

import asyncio
from urllib.parse import quote

from pathmarket import v1
from pathmarket.apps.http import app, exchange
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, REQUEST_ID_HEADER
from tests.support.builders import GBPS, itinerary, offer, port
from tests.support.contracts import UNIT
from tests.support.http import key_of, open_http
from tests.support.market import open_market
from tests.support.shared_market import silent_address  # noqa: F401

OFFER = "/api/v1/providers/acme/offers/a-b"
DEPOSITS = "/api/v1/accounts/carol/deposits"
JSON = {"content-type": "application/json"}


def refusal(response):
    """The status, the reason, and the field if one is named. Every error must have the one body."""
    body = response.json()
    assert body.keys() == {"code", "reason", "message", "metadata"}
    assert body["metadata"][REQUEST_ID_HEADER] == response.headers[REQUEST_ID_HEADER]
    return response.status_code, body["reason"], *filter(None, [body["metadata"].get("field")])


async def test_each_refusal_has_its_status_and_names_what_is_wrong(market, http):
    await market.publish(offer())
    bad = 400, "INVALID_FIELD"
    for method, path, options, expected in [
        ("GET", "/api/v1/nothing", {}, (404, "NO_SUCH_ROUTE")),
        ("GET", "/api/v1/contracts/", {}, (404, "NO_SUCH_ROUTE")),
        ("GET", "/api/v1/contracts/c1", {}, (404, "CONTRACT_NOT_FOUND")),
        ("POST", "/api/openapi.json", {}, (405, "METHOD_NOT_ALLOWED")),
        ("GET", OFFER, {"headers": {"accept": "text/html, */*;q=0"}}, (406, "NOT_ACCEPTABLE")),
        ("GET", "/api/v1/events", {"headers": {"accept": "application/json"}}, (406, "NOT_ACCEPTABLE")),
        ("POST", DEPOSITS, {"data": {"amount_micros": 1}}, (415, "UNSUPPORTED_MEDIA_TYPE")),
        (
            "POST",
            DEPOSITS,
            {"json": {}, "headers": {"content-encoding": "br"}},
            (415, "UNSUPPORTED_MEDIA_TYPE"),
        ),
        ("GET", OFFER, {"headers": {"authorization": "Bearer wrong"}}, (401, "BAD_KEY")),
        ("GET", OFFER, {"headers": {"authorization": b"Bearer \xfc"}}, (401, "BAD_KEY")),
        ("POST", DEPOSITS, {"headers": key_of(market.carol)}, (403, "NOT_ALLOWED")),
        ("POST", "/api/v1/accounts", {"json": {"name": "acme", "role": 2}}, (409, "ACCOUNT_EXISTS")),
        (
            "POST",
            "/api/v1/accounts/acme/payouts",
            {"json": {"amount_micros": 1}},
            (409, "INSUFFICIENT_FUNDS"),
        ),
        ("POST", DEPOSITS, {"json": {"amount_micros": -1}}, (*bad, "amount_micros")),
        ("POST", DEPOSITS, {"json": {"account": "dave", "amount_micros": 1}}, (*bad, "account")),
        ("POST", f"{DEPOSITS}?note=x", {"json": {"amount_micros": 1}}, (*bad, "note")),
        ("POST", "/api/v1/offers", {"json": {"colour": "red"}}, (*bad, "offer.colour")),
        ("GET", "/api/v1/offers?pagesize=1", {}, (*bad, "pagesize")),
        ("GET", "/api/v1/offers?node=a&node=b", {}, (*bad, "node")),
        ("GET", "/api/v1/offers?show_withdrawn", {}, (*bad, "show_withdrawn")),
        ("GET", "/api/v1/offers?node=%FC", {}, (*bad, "node")),
        ("GET", "/api/v1/accounts/%FC", {}, (*bad, "name")),
        ("DELETE", OFFER, {"json": {"kind": "OFFER_KIND_PORT"}}, (*bad, "body")),
        ("DELETE", OFFER, {"headers": {"if-match": '""'}}, (*bad, "If-Match")),
        ("POST", f"{OFFER}/outages", {"headers": {"if-match": '"x"'}}, (*bad, "If-Match")),
        ("GET", "/api/v1/events", {"headers": {"last-event-id": "7"}}, (*bad, "Last-Event-ID")),
    ]:
        assert refusal(await http.request(method, path, **options)) == expected, (method, path, options)
    assert (await http.put(OFFER)).headers["allow"] == "DELETE, GET, HEAD, PATCH"
    assert await market.balance("carol") == 100 * UNIT

    del http.headers["authorization"]
    assert (await http.post("/sign-in", data={"key": market.operator.key})).status_code == 303
    assert (await http.get("/offers")).status_code == 200
    with_cookie = await http.get(OFFER)
    assert (refusal(with_cookie), with_cookie.headers["www-authenticate"]) == ((401, "BAD_KEY"), "Bearer")


async def test_a_body_has_limits_of_size_and_time_and_a_large_one_needs_a_good_key(http, monkeypatch):
    async def chunks(count, last=None):
        for _ in range(count):
            yield b" " * 2**20
        if last:
            await last

    padded = b'{"amount_micros": 1}'.ljust(MAX_REQUEST_BYTES)
    assert (await http.post(DEPOSITS, content=padded, headers=JSON)).status_code == 200
    for content in padded + b" ", chunks(9):
        assert refusal(await http.post(DEPOSITS, content=content, headers=JSON)) == (413, "REQUEST_TOO_LARGE")
    stranger = JSON | {"authorization": "Bearer wrong"}
    assert refusal(await http.post(DEPOSITS, content=b"[" * 2**17, headers=stranger)) == (401, "BAD_KEY")

    monkeypatch.setattr(exchange, "BODY_TIMEOUT_S", 0)
    reader, writer = await asyncio.open_connection(http.base_url.host, http.base_url.port)
    writer.write(
        b"POST /api/v1/plan HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer x\r\nContent-Length: 9\r\n\r\n"
    )
    assert (await reader.readline()).startswith(b"HTTP/1.1 408 ")
    writer.close()


async def test_an_idempotency_key_is_the_request_id(market, http):
    def deposit(key, **body):
        return http.post(DEPOSITS, json=body, headers={"idempotency-key": key})

    first = await deposit("order-1", amount_micros=5)
    assert (await deposit('"order-1"', amountMicros="5")).json() == first.json()
    await market.operator.RecordDeposit(account="carol", amount_micros=5, request_id="order-1")
    assert first.headers[REQUEST_ID_HEADER] == "order-1"
    assert refusal(await deposit("order-1", amount_micros=6)) == (422, "REQUEST_ID_REUSED", "request_id")
    assert refusal(await deposit("a", amount_micros=6, request_id="b")) == (
        400,
        "INVALID_FIELD",
        "request_id",
    )
    assert await market.balance("carol") == 100 * UNIT + 5


async def test_if_match_refuses_a_lost_update(market, http):
    await market.publish(offer())
    contract = f"/api/v1/contracts/{(await market.book(itinerary())).id}"
    for path, change, end in [
        (contract, {"bandwidth_kbps": 2 * GBPS}, ("POST", f"{contract}/cancel")),
        (OFFER, {"delay_us": 1}, ("DELETE", OFFER)),
    ]:
        old = (await http.head(path)).headers["etag"]
        new = (await http.patch(path, json=change, headers={"if-match": old})).headers["etag"]
        assert old != new == (await http.get(path)).headers["etag"]
        assert refusal(await http.patch(path, json=change, headers={"if-match": old})) == (412, "STALE_ETAG")
        for stale in old, f"W/{new}":
            assert refusal(await http.request(*end, headers={"if-match": stale})) == (412, "STALE_ETAG")
        assert (await http.request(*end, headers={"if-match": new})).status_code == 200


async def test_a_patch_changes_what_it_names_even_to_zero_and_takes_back_what_was_read(market, http):
    card = [{"price_micros": UNIT, "unit": "3600s"}]
    await market.publish(offer(buyers=["carol"], risk_groups=["duct"]), port("p", "a"))

    async def patched(path, **body):
        response = await http.patch(path, json=body)
        assert response.status_code == 200, response.text
        return response.json()["offer"]

    free = await patched(OFFER, price_micros_per_gbps_hour=0, delayUs=7, risk_groups=None)
    assert [free[one] for one in ("price_micros_per_gbps_hour", "delay_us", "risk_groups")] == ["0", "7", []]
    assert free["buyers"] == ["carol"]
    on_card = await patched(OFFER, rate_card=card)
    assert (await patched(OFFER, **on_card | {"delay_us": 8}))["rate_card"] == on_card["rate_card"]
    assert (await patched(f"{OFFER}?update_mask=buyers", delay_us=9))["delay_us"] == "8"

    a_port = "/api/v1/providers/acme/offers/p"
    fixed = await patched(a_port, kind="OFFER_KIND_PORT", port={"no_swap": True})
    assert fixed["port"]["no_swap"]
    assert (await patched(a_port, **fixed | {"port": {"no_swap": False}}))["port"] == fixed["port"] | {
        "no_swap": False
    }
    foreign = {"kind": "OFFER_KIND_PORT", "delay_us": 1, "destination": "b"}
    assert refusal(await http.patch(a_port, json=foreign))[:2] == (400, "INVALID_FIELD")


async def test_a_plan_s_itinerary_is_booked_as_it_came_whatever_its_kind(market, http):
    revision = await market.publish(offer())
    http.headers.update(key_of(market.carol))
    asked = {"source": "a", "destination": "b", "bandwidth_kbps": 1_000, "min_revision": revision}
    nightly = {
        "duration": "3600s",
        "earliest_start_time": "2040-01-02T01:00:00+01:00",
        "repeat": {"count": 3},
    }
    for kind, terms, periods in (nightly, {"hold": True}, 3), ({"no_end": True}, {"monthly": True}, 0):
        [planned] = (await http.post("/api/v1/plan", json=asked | kind)).json()["itineraries"]
        booked = await http.post("/api/v1/contracts", json={"itinerary": planned, **terms})
        assert booked.status_code == 200, booked.text
        assert (len(planned["periods"]), booked.json()["contract"]["no_end"]) == (periods, "no_end" in kind)


async def test_any_id_fits_in_a_path_and_links_lead_through_every_page(market, http):
    ids = sorted(
        ["xe-0/0/1", "urn:ogf:network:a:1+b", "100%", "%2F", "a?b#c&d", "Zürich 🌍", "x/outages", "..", "."]
    )
    provider = "a/b & c"
    await market.account(provider, v1.ROLE_PROVIDER)
    await market.publish(offer(), *(offer(id=one, provider=provider) for one in ids))
    for one in ids:
        path = (
            f"/api/v1/providers/{quote(provider, safe='')}/offers/{quote(one, safe='').replace('.', '%2E')}"
        )
        assert (await http.post(f"{path}/outages")).json()["offer"]["id"] == one
    pages = [await http.get("/api/v1/offers", params={"provider": provider, "pageSize": 4})]
    while "next" in pages[-1].links:
        pages.append(await http.get(pages[-1].links["next"]["url"]))
    assert [one["id"] for page in pages for one in page.json()["offers"]] == ids
    assert len(pages) == 3


async def test_the_request_id_and_the_trace_reach_the_services(market, http, monkeypatch):
    sent = []
    call = app.HttpApi._call
    monkeypatch.setattr(app.HttpApi, "_call", lambda *given: sent.append(dict(given[-1])) or call(*given))
    trace = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-01", "tracestate": "x=1"}
    await market.publish(offer())
    response = await http.delete(OFFER, headers={REQUEST_ID_HEADER: "mine", **trace})
    assert response.headers[REQUEST_ID_HEADER] == "mine"
    assert trace.items() <= sent[0].items()
    assert (await anext(market.operator.Watch(after_revision=0))).events[-1].origin.request_id == "mine"
    unfit = await http.get(OFFER, headers={REQUEST_ID_HEADER: "not fit", "tracestate": b"\xfc"})
    assert (unfit.status_code, unfit.headers[REQUEST_ID_HEADER]) == (200, sent[1][REQUEST_ID_HEADER])
    assert sent[1][REQUEST_ID_HEADER] != "not fit"


async def test_the_account_s_rate_is_that_of_grpc_and_says_when_to_retry(redis_url):
    async with open_market(redis_url, max_calls_per_s=4) as market, open_http(market.address) as http:
        calls = (http.get("/api/v1/market", headers=key_of(market.carol)) for _ in range(40))
        limited = next(one for one in await asyncio.gather(*calls) if one.status_code != 200)
        assert (refusal(limited), limited.headers["retry-after"]) == ((429, "RATE_LIMITED"), "1")


async def test_with_no_market_a_write_says_how_to_repeat_it_and_no_inner_address(silent_address):  # noqa: F811
    async with open_http(silent_address) as http:
        http.headers["authorization"] = "Bearer any"
        write, stream = await asyncio.gather(http.post(DEPOSITS), http.get("/api/v1/events"))
        for response in write, stream:
            assert (refusal(response), response.headers["retry-after"]) == ((503, "MARKET_UNREACHABLE"), "1")
            assert silent_address not in response.text
        assert write.json()["metadata"]["request_id"]
