"""docs/use/http.md: its commands work on an empty market, and its table of statuses is whole."""

import asyncio
import json
import os
import re

from pathmarket.apps.http.errors import HttpReason, status_of
from pathmarket.model.errors import Reason
from tests.support.docs import ROOT, code_blocks
from tests.support.processes import require_tool

PAGE = "docs/use/http.md"


async def test_curl_goes_from_an_empty_market_to_a_booked_circuit(market, http, tmp_path):
    require_tool("curl")
    require_tool("jq")
    assert not (await market.operator.ListOffers()).offers
    env = {"PATH": os.environ["PATH"], "PATHMARKET_API_KEY": market.operator.key}
    process = await asyncio.create_subprocess_exec(
        *("bash", "-euo", "pipefail", "-c", "\n".join(code_blocks(PAGE, "sh"))),
        env=env | {"PATHMARKET_URL": str(http.base_url)},
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    for shown in code_blocks(PAGE, "json"):
        assert json.dumps(json.loads(shown), separators=(",", ":")) in output
    [contract] = (await market.operator.ListContracts(account="globex")).contracts
    assert [(span.source_port, span.destination_port) for span in contract.spans] == [
        ("nyc/xe-0", "chi/xe-0")
    ]
    link = (await market.operator.GetOffer(provider="initech", offer_id="nyc-chi")).offer
    assert link.price_micros_per_gbps_hour == 250_000
    assert "position" in json.loads((tmp_path / "market.ndjson").read_text().splitlines()[-1])


def test_the_table_gives_every_reason_its_status():
    by_code, by_reason = {}, {}
    for status, *cells in re.findall(
        r"^\| (\d{3}) \|(.*?)\|(.*?)\|", (ROOT / PAGE).read_text(), re.MULTILINE
    ):
        for listed, cell in zip((by_code, by_reason), cells, strict=True):
            listed |= dict.fromkeys(re.findall(r"\w+", cell), int(status))
    assert by_reason.keys() >= set(HttpReason)
    for reason in *Reason, *HttpReason:
        assert by_reason.get(reason, by_code.get(reason.code)) == status_of(reason, reason.code), reason
