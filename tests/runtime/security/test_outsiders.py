"""Two markets differ only in private offers. On no RPC, route or page can an outsider tell them apart."""

import re
from contextlib import aclosing
from itertools import product

import pytest
from google.protobuf.json_format import MessageToDict

from pathmarket import v1
from pathmarket.apps.console.app import make_app
from pathmarket.model.errors import MarketError
from pathmarket.model.times import to_timestamp
from pathmarket.repository.store.connection import Connection
from tests.support.builders import GBPS, HOUR, T0, itinerary, leg, offer, on, pool, port
from tests.support.console import OFFERS, open_site, search
from tests.support.contracts import NOW, run_repairs
from tests.support.engine import ask
from tests.support.http import ROUTES, HttpCaller
from tests.support.market import METHODS

PUBLIC = [
    *OFFERS,
    pool(),
    offer("Madrid", "Paris", pools=on("pipe"), bidirectional=True),
    offer("Oslo", "Bergen", provider="bolt"),
    port("west", "Madrid"),
    port("east", "Paris"),
]
TERMS = {"price": 1, "delay_us": 1, "bandwidth_kbps": 100 * GBPS, "bidirectional": True, "buyers": ["carol"]}
PRIVATE = [
    offer("LISBON", "ZÜRICH", id="deal", risk_groups=["secret duct"], **TERMS),
    offer("Madrid", "Paris", id="a quota", pools=on("pipe"), **TERMS),
    offer("Paris", "Atlantis", id="island", source_location={"latitude": 1, "longitude": 1}, **TERMS),
    offer("Zürich", "Oslo", id="down", **TERMS),
]
DEAL = {"provider": "acme", "offer_id": "deal"}
OWN = {"provider": "bolt", "offer_id": "Oslo-Bergen"}
CIRCUIT = {
    "source_port": {"provider": "acme", "port_id": "west"},
    "destination_port": {"provider": "acme", "port_id": "east"},
}
PLANS = [
    ask("Lisbon", "Zürich", mode=v1.MODE_CHEAPEST),
    ask("Lisbon", "Zürich", kbps=50 * GBPS),
    ask("Lisbon", "Zürich", max_price_micros=9),
    ask("Lisbon", "Zürich", max_delay_us=9),
    ask("Lisbon", "Zürich", protection=v1.PROTECTION_OFFER),
    ask("Lisbon", "Zürich", via_nodes=["Atlantis"]),
    ask("Lisbon", "Zürich", customer="carol"),
    ask("Zürich", "Lisbon", exclude_offers=[DEAL]),
    ask("Zürich", "Lisbon", held_legs=[DEAL]),
    ask("Zürich", "Oslo"),
    *(ask(name, "Paris") for name in ("Atlantis", "Atlantic", "Lisbonn")),
    ask("", "", **CIRCUIT),
]
# Calls that name no offer, or that an outsider's role may not make at all.
WITHOUT_FIELDS = """
    GetMarket GetBacklog GetPlannerLag GetAccount ListAccounts CreateAccount ListApiKeys RevokeApiKey
    BackupMarket StartRestore StageRestore FinishRestore ListContracts ListLedgerEntries RecordDeposit
    RecordPayout SetSpanReporting VerifyAccessToken ListSigningKeys RotateSigningKey RetireSigningKey
    Authenticate Read ScanContracts ScanLedger ScanRepairs Commit BatchRead BatchCommit Snapshot
    CreateWebhook GetWebhook ListWebhooks UpdateWebhook DeleteWebhook SwitchWebhook RotateWebhookSecret
    TestWebhook ListWebhookDeliveries ReplayWebhookDelivery ListDocuments PutDocument DeleteDocument
"""
ABOUT_A_CONTRACT = """
    GetContract ListContractChanges ExtendHold CommitHold ReleaseHold ListAccessTokens SwitchCircuit
    ReportSpan DeclineContract ResellContract
"""
WITHOUT_QUERY = """
    /contracts /statement /statement.csv /statement/month /statement/month.csv /reports/revenue
    /reports/revenue.csv /offers/new /upload /accounts /health /healthz /feeds/network
    /sign-in /sign-out /static /webhooks
"""
# What is random, follows the real clock, or counts the market's writes.
UNSTABLE = re.compile(
    r"(?i).*(revision|commitId|commitTime|etag)|apiKey|keyId|keys|token|x-request-id|clockSkewS"
)
CONTRACT_ID = re.compile(r"\bc[0-9a-f]{19}\b")


def fields_of(message, without=""):
    return {field.name: value for field, value in message.ListFields() if field.name != without}


def calls(contract_ids):
    """The requests for each RPC, in the order in which they are made."""
    about = [{"contract_id": one} for one in contract_ids]
    selections = [
        {"offers": [DEAL]},
        {"nodes": ["Atlantis"]},
        {"risk_groups": ["secret duct"]},
        {"nodes": ["Oslo"]},
    ]
    filters = [
        {},
        {"node": "Atlantis"},
        {"pool_id": "pipe"},
        {"risk_group": "secret duct"},
        {"private_only": True},
    ]
    filters += [{"show_withdrawn": True, "min_free_kbps": 1}, *({"page_size": size} for size in range(1, 5))]
    taken_id = offer("x", "y", id="deal")
    return {
        **{name: [{}] for name in WITHOUT_FIELDS.split()},
        "ListOffers": filters,
        "GetOffer": [
            DEAL | {"include_calendars": True},
            *(DEAL | one for one in about),
            {"provider": "acme", "offer_id": "pipe", "kind": v1.OFFER_KIND_POOL, "include_calendars": True},
        ],
        "Plan": list(map(fields_of, PLANS)),
        "BatchPlan": [{"requests": [one for one in PLANS if not one.customer]}],
        "GetAvailability": [{"request": fields_of(one, "bandwidth_kbps")} for one in PLANS if not one.mode],
        **dict.fromkeys(ABOUT_A_CONTRACT.split(), about),
        "QuoteChange": [{"cancel": one} for one in about],
        "ModifyContract": [one | {"bandwidth_kbps": 2 * GBPS} for one in about],
        "BookContract": [
            *({"itinerary": itinerary([leg("deal", node)])} for node in ("Lisbon", "Paris")),
            {"itinerary": itinerary([leg("down", "Zürich")])},
            *({"request": one} for one in PLANS),
        ],
        "PublishOffer": [{"offer": taken_id}],
        "BatchPublishOffers": [{"offers": [taken_id], "validate_only": True}],
        "UpdateOffer": [{"offer": taken_id}],
        "WithdrawOffer": [DEAL],
        "DeclareOutage": [DEAL, OWN | {"outage": {"id": "own"}}],
        "EndOutage": [DEAL, OWN],
        "PreviewMaintenance": [{"selection": one} for one in selections],
        "DeclareMaintenance": [{"selection": one, "outage": {"id": "works"}} for one in selections],
        "EndMaintenance": [{"outage_id": "secret"}, {"outage_id": "works"}],
        "CancelContract": about,
        "Watch": [{"after_revision": 0}],
        "RotateApiKey": [{}],
    }


def pages(contract_id):
    """The addresses to visit for each route."""
    deal = "?provider=acme&id=deal"
    return {
        "/": [
            search(),
            search(bandwidth="50G"),
            search(to="Atlantic"),
            search(exclude_nodes="Atlantis"),
            search(exclude_risk_groups="secret duc"),
            search(exclude_offers="acme/deal"),
        ],
        "/contracts/{contract_id}": [f"/contracts/{contract_id}"],
        "/offer": [f"/offer{deal}", "/offer?provider=acme&id=pipe&kind=pool"],
        "/offers/change": [f"/offers/change{deal}"],
        **{path: [f"{path}?provider=acme"] for path in ("/offers", "/offers.csv")},
        **{path: [path, f"{path}?provider=acme"] for path in ("/reports", "/reports/use.csv")},
        **{path: [f"{path}?typed=a", f"{path}?typed=lis"] for path in ("/feeds/nodes", "/feeds/ports")},
        "/feeds/contracts": ["/feeds/contracts?offers=yes"],
        **{path: [path] for path in WITHOUT_QUERY.split()},
    }


def stable(value):
    if isinstance(value, dict):
        return {name: stable(one) for name, one in value.items() if not UNSTABLE.fullmatch(name)}
    return list(map(stable, value)) if isinstance(value, list) else CONTRACT_ID.sub("ID", str(value))


async def answer(caller, rpc, fields):
    try:
        if METHODS[rpc].server_streaming:
            async with aclosing(getattr(caller, rpc)(**fields)) as stream:
                first = await anext(stream)
                # Over HTTP each event comes alone, so a watch is read up to the market's revision.
                while rpc == "Watch" and first.revision < (await caller.GetMarket()).revision:
                    first.MergeFrom(await anext(stream))
                return stable(MessageToDict(first))
        return stable(MessageToDict(await getattr(caller, rpc)(**fields)))
    except MarketError as error:
        return stable([error.code, error.reason, error.message, dict(error.metadata)])


async def shown(visitor, address):
    async with visitor.stream("GET", address) as response:
        is_endless = "event-stream" in response.headers.get("content-type", "")
        text = await anext(response.aiter_lines()) if is_endless else (await response.aread()).decode()
    text = re.sub(r'name="token" value=".*?"|\b[0-9a-f]{16,}\b', "", text)
    return f"{response.status_code}\n{stable(text)}"


async def sell_privately(market):
    """Returns the id of a contract on a private offer."""
    await market.publish(*PRIVATE)
    outage = {"id": "secret", "end_time": to_timestamp(T0 + 9 * HOUR)}
    await market.acme.DeclareOutage(offer_id="down", outage=outage)
    await market.acme.UpdateOffer(offer={"id": "deal", "buyers": ["carol", "operator"]})
    return (await market.book(itinerary([leg("deal", "Lisbon")]))).id


async def everything_seen(redis_url, over_http, *, with_private):
    async with open_site(redis_url, offers=PUBLIC, run_jobs=False) as site:
        market, seen = site.market, {}
        carols = await sell_privately(market) if with_private else "c" + "0" * 19
        held = await market.dave.BookContract(
            itinerary=itinerary([leg("Lisbon-Zürich", "Lisbon", "bolt")]), hold=True
        )
        # The console's caches are filled with an insider's key first.
        insider = await site.client(market.carol)
        seen["insider"] = await shown(insider, "/feeds/network")
        callers = {name: getattr(market, name) for name in ("dave", "bolt")}
        asked = calls([held.contract.id, carols])
        if over_http:
            callers = {name: HttpCaller(insider, caller, name) for name, caller in callers.items()}
            asked = {rpc: asked[rpc] for rpc in ROUTES}
        for name in () if over_http else callers:
            visitor = await site.client(getattr(market, name))
            for route, addresses in pages(held.contract.id).items():
                seen[name, route] = [await shown(visitor, address) for address in addresses]
        for (rpc, requests), name in product(asked.items(), callers):
            if "Plan" in rpc or rpc in ("GetBacklog", "GetAvailability"):
                await run_repairs(market)
                await market.operator.Plan(**fields_of(PLANS[0]), min_revision=await market.revision())
            seen[name, rpc] = [await answer(callers[name], rpc, fields) for fields in requests]
        return seen


@pytest.mark.parametrize("over_http", [False, True], ids=["grpc and pages", "http"])
async def test_an_outsider_s_answers_are_the_same_with_and_without_private_offers(
    redis_url, over_http, monkeypatch
):
    # The clock stands still from the start, or the two markets' accounts would be made at different times.
    monkeypatch.setattr(Connection, "fixed_now_s", property(lambda _: NOW, lambda *_: None), raising=False)
    assert calls([]).keys() == METHODS.keys(), "Give each new RPC requests that could meet a private offer."
    assert pages("").keys() == {route.path for route in make_app(None)._app.routes}, "Likewise each new page."
    without, beside = [await everything_seen(redis_url, over_http, with_private=one) for one in (False, True)]
    assert without.pop("insider") != beside.pop("insider")
    for asked, answers in without.items():
        for number, expected in enumerate(answers):
            assert beside[asked][number] == expected, (asked, number)
