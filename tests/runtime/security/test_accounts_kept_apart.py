import asyncio
from contextlib import suppress

import structlog
from google.protobuf import descriptor_pool

from pathmarket import v1
from pathmarket.repository.rpc import streams as stream_rpcs
from pathmarket.repository.store.outbox import Outbox
from pathmarket.runtime.security import authentication
from pathmarket.runtime.telemetry import wiring as telemetry
from pathmarket.runtime.telemetry.logs import configure_logs
from tests.runtime.security.calls import reason
from tests.support.builders import itinerary, offer
from tests.support.contracts import NOW, whole_market
from tests.support.http import ROUTES, HttpCaller, open_http
from tests.support.market import METHODS, Caller, open_market, refused

# Who may call what, written apart from the servicers' own marks. For resellers, see tests/contract/resale.
ALLOWED = {
    "operator acme carol service": "Plan BatchPlan GetAvailability GetMarket GetOffer ListOffers Watch "
    "GetPlannerLag GetBacklog",
    "operator acme carol": "GetAccount ListApiKeys RotateApiKey RevokeApiKey GetContract ListContracts "
    "ListContractChanges ListLedgerEntries ListAccessTokens VerifyAccessToken ListSigningKeys "
    "CreateWebhook GetWebhook ListWebhooks UpdateWebhook DeleteWebhook SwitchWebhook RotateWebhookSecret "
    "TestWebhook ListWebhookDeliveries ReplayWebhookDelivery ListDocuments PutDocument DeleteDocument",
    "operator acme": "PublishOffer BatchPublishOffers UpdateOffer WithdrawOffer DeclareOutage EndOutage "
    "DeclareMaintenance PreviewMaintenance EndMaintenance ReportSpan SetSpanReporting DeclineContract",
    "operator carol": "BookContract CommitHold ExtendHold ReleaseHold ModifyContract CancelContract "
    "QuoteChange SwitchCircuit",
    "operator": "CreateAccount ListAccounts RecordDeposit RecordPayout RotateSigningKey RetireSigningKey "
    "BackupMarket StartRestore StageRestore FinishRestore ResellContract",
    "service": "Authenticate Read ScanContracts ScanLedger ScanRepairs Commit BatchRead BatchCommit Snapshot",
}
CALLERS = {rpc: callers.split() for callers, rpcs in ALLOWED.items() for rpc in rpcs.split()}


async def test_every_rpc_refuses_strangers_and_no_secret_is_logged(redis_url, capsys, request):
    files = {getattr(v1, name).DESCRIPTOR.file.name for name in dir(v1) if name.endswith("Request")}
    services = [
        s for f in files for s in descriptor_pool.Default().FindFileByName(f).services_by_name.values()
    ]
    assert {method.name for service in services for method in service.methods} == set(CALLERS)
    before = structlog.get_config()
    request.addfinalizer(lambda: structlog.configure(**before))
    async with whole_market(redis_url, log_level="debug") as market, open_http(market.address) as http:

        async def refusal(caller, rpc, fields=None):
            """Over gRPC, and the same over the RPC's HTTP route."""
            why = await reason(caller, rpc, **fields or {})
            if rpc in ROUTES:
                assert await reason(HttpCaller(http, caller), rpc, **fields or {}) == why, rpc
            return why

        configure_logs(market.settings)
        async with open_market(redis_url, [telemetry.install], log_level="debug") as logged:
            rotated = await logged.carol.RotateApiKey()
            assert await reason(Caller(logged.channel, "a-wrong-key"), "GetMarket") == "BAD_KEY"
        await market.publish(offer())
        contract = await market.book(itinerary())
        token = (await market.carol.ListAccessTokens(contract_id=contract.id)).tokens[0].token
        verdict = await market.dave.VerifyAccessToken(token=token)
        assert verdict.status == v1.TOKEN_STATUS_NOT_YOURS
        owned = {"account": "carol", "name": "carol", "customer": "carol", "contract_id": contract.id}
        owned |= {"provider": "acme", "offer_id": "a-b", "offer": offer(), "offers": [offer()]}
        owned["selection"] = {"offers": [{"provider": "acme", "offer_id": "a-b"}]}
        owned["webhook"] = {"account": "carol"}
        extra = {
            "UpdateOffer": {"update_mask": {"paths": ["delay_us"]}},
            "QuoteChange": {"cancel": {"contract_id": contract.id}},
            "ModifyContract": {"bandwidth_kbps": 1},
            "ReportSpan": {"span": {"source_port": "a", "destination_port": "b", "state": "SPAN_STATE_UP"}},
            "DeclineContract": {"provider": "", "reason": "No."},
        }
        for rpc, callers in CALLERS.items():
            for key in "", "a-wrong-key":
                assert await refusal(Caller(market.channel, key), rpc) == "BAD_KEY", rpc
            for name in {"operator", "acme", "carol", "service"} - set(callers):
                assert await refusal(getattr(market, name), rpc) == "NOT_ALLOWED", (rpc, name)
            if "service" in callers or rpc in ("VerifyAccessToken", "ListSigningKeys"):
                continue
            fields = {f: owned[f] for f in METHODS[rpc].input_type.fields_by_name if f in owned}
            for name in {"acme", "carol"} & set(callers):
                stranger = market.bolt if name == "acme" else market.dave
                expected = (
                    "CONTRACT_NOT_FOUND" if "contract_id" in fields or rpc == "QuoteChange" else "NOT_ALLOWED"
                )
                assert await refusal(stranger, rpc, fields | extra.get(rpc, {})) == expected, (rpc, name)
    log = capsys.readouterr().err
    assert "RotateApiKey" in log
    keys = [getattr(m, who).key for m in (market, logged) for who in ("operator", "service", "carol", "dave")]
    assert [
        text for text in (*keys, token, rotated.api_key, "a-wrong-key", "[redacted]") if text in log
    ] == []


async def test_keys_end_with_their_overlap_or_revocation_and_so_do_their_streams(market):
    await market.move_clock(NOW)
    rotated = await market.carol.RotateApiKey(overlap={"seconds": 60}, request_id="once")
    assert await market.carol.RotateApiKey(overlap={"seconds": 60}, request_id="once") == rotated
    callers = market.carol, Caller(market.channel, rotated.api_key)
    streams = [caller.Watch() for caller in callers]
    await asyncio.gather(*map(anext, streams))
    await market.move_clock(NOW + 60)
    assert (await market.operator.ListApiKeys(account="carol")).keys == rotated.keys[1:]
    assert await reason(callers[1], "GetMarket") is None
    await market.operator.RevokeApiKey(account="carol", key_id=rotated.keys[1].id)
    for caller, stream in zip(callers, streams, strict=True):
        with refused("BAD_KEY"):
            async with asyncio.timeout(30):
                [_ async for _ in stream]
        assert await reason(caller, "GetMarket") == "BAD_KEY"


async def test_a_revoked_key_s_stream_ends_even_if_redis_swallows_the_cancellation(market, monkeypatch):
    async def wait(*_):
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        monkeypatch.undo()

    monkeypatch.setattr(Outbox, "wait", wait)
    monkeypatch.setattr(authentication, "CACHE_TTL_S", 0)
    monkeypatch.setattr(authentication, "STREAM_CHECK_S", 0.01)
    monkeypatch.setattr(stream_rpcs, "HEARTBEAT_S", 0)
    stream = market.carol.Watch()
    await anext(stream)
    [key] = (await market.carol.ListApiKeys()).keys
    await market.operator.RevokeApiKey(account="carol", key_id=key.id)
    with refused("BAD_KEY"):
        async with asyncio.timeout(10):
            [_ async for _ in stream]
