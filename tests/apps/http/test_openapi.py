"""The routes, the OpenAPI document and the reference page, and the server against that document."""

import asyncio
import copy
import json
import os
import re
import sys

from pathmarket.apps.http import openapi
from pathmarket.apps.http.json_writer import DURATION, FIELD_MASK, TIMESTAMP
from pathmarket.apps.http.requests import CHANGEABLE
from pathmarket.apps.http.routes import Router
from tests.support.builders import itinerary, offer
from tests.support.http import ROUTES
from tests.support.market import METHODS

# For a longer run, set FUZZ_EXAMPLES to 100 and give pytest `--timeout 0`.
FUZZ_EXAMPLES = os.environ.get("FUZZ_EXAMPLES")
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


def test_every_public_rpc_has_a_route_of_its_own_that_can_fill_every_field():
    public = {name for name, rpc in METHODS.items() if rpc.containing_service.name != "StoreService"}
    assert ROUTES.keys() == public, "Give each public RPC a google.api.http option."
    router = Router(ROUTES.values())
    for route in ROUTES.values():
        assert route.template.startswith("/api/v1/")
        assert router.match(route.template.split("/"))[route.method] is route
        assert bool(route.body) == (route.method not in ("GET", "DELETE"))
        assert all(map(route.field, route.variables))
        if "update_mask" in route.query:
            assert type(getattr(route.request_type(), route.body)) in CHANGEABLE
        for field in route.query.values():
            assert not field.message_type or field.message_type.full_name in (DURATION, FIELD_MASK, TIMESTAMP)


async def test_the_document_and_the_page_need_no_key_and_name_nothing_outside(http):
    del http.headers["authorization"]
    document = (await http.get("/api/openapi.json")).json()
    operations = {one["operationId"]: one for path in document["paths"].values() for one in path.values()}
    assert operations.keys() == ROUTES.keys()
    assert operations["Plan"] == document["paths"]["/api/v1/plan"]["post"]
    assert operations["Plan"]["description"].startswith("Finds the best itineraries for one request.")
    assert len({re.sub(r"\{.*?\}", "", path) for path in document["paths"]}) == len(document["paths"])
    for kind, name in re.findall(r'"#/components/(\w+)/(\w+)"', json.dumps(document)):
        assert name in document["components"][kind]

    page = await http.get("/api/")
    assert page.headers["content-security-policy"].startswith("default-src 'none'")
    ids = set(re.findall(r' id="(.*?)"', page.text))
    assert ids > ROUTES.keys()
    assert "Needs <code>hold</code>." in page.text
    for target in set(re.findall(r' (?:href|src)="(.*?)"', page.text)):
        assert target[1:] in ids or (re.match(r"/\w", target) and (await http.get(target)).status_code == 200)


async def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(market, http, tmp_path):
    webhook = (await market.operator.CreateWebhook(webhook={"url": "https://hooks.invalid/"})).webhook
    await market.publish(offer())
    contract = await market.book(itinerary())
    # The published schemas allow for fields to come. Here a reply may have none that they lack.
    closed = copy.deepcopy(openapi.document())
    for schema in closed["components"]["schemas"].values():
        schema |= {"additionalProperties": False} if "properties" in schema else {}
    (tmp_path / "openapi.json").write_text(json.dumps(closed))
    # Ids that exist, so that calls get past NOT_FOUND.
    ids = {
        "provider": "acme",
        "offer_id": "a-b",
        "contract_id": contract.id,
        "account": "carol",
        "name": "dave",
        "webhook_id": webhook.id,
    }
    lines = [f'"path.{name}" = "{value}"' for name, value in ids.items()]
    (tmp_path / "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", "openapi.json", f"--url={http.base_url}"),
        f"--header=Authorization: Bearer {market.operator.key}",
        f"--checks={CHECKS}",
        f"--phases={'coverage,fuzzing' if FUZZ_EXAMPLES else 'fuzzing'}",
        f"--max-examples={FUZZ_EXAMPLES or 2}",
        *(
            "--seed=1",
            "--generation-database=none",
            "--suppress-health-check=all",
            "--no-shrink",
            "--no-color",
        ),
        # Its reply has no end.
        "--exclude-operation-id=Watch",
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if "proxy" not in name.lower()},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    report = (await process.communicate())[0].decode()
    print(report)
    assert process.returncode == 0
    assert f"Tested: {len(ROUTES) - 1}\n" in report
