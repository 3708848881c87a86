"""docs/use/api.md: its commands work, and its tables are whole."""

import json
import os
import re
import subprocess

import pytest
from google.protobuf import descriptor_pool

from pathmarket import v1
from pathmarket.model.errors import Reason
from pathmarket.runtime.channels import PUBLIC_SERVICES
from tests.support.processes import ROOT, require_tool

PAGE = (ROOT / "docs/use/api.md").read_text()


def test_grpcurl_plans_and_books_by_reflection_alone(cluster, operator, tmp_path):
    require_tool("grpcurl")
    require_tool("jq")
    env = {
        **os.environ,
        "PATHMARKET_ADDRESS": cluster.address,
        "PATHMARKET_API_KEY": cluster.operator_key,
    }
    # tests/examples runs the commands that generate clients.
    script = "\n".join(re.findall(r"```sh\n(?!protoc )(.*?)```", PAGE, re.DOTALL))
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert set(PUBLIC_SERVICES) <= set(done.stdout.splitlines())

    [shown] = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
    assert json.loads(done.stdout.splitlines()[-1]) == json.loads(shown)
    [contract] = operator.list_contracts(v1.ListContractsRequest(account="globex"))
    assert [leg.offer_id for leg in contract.legs] == ["nyc-chi", "chi-sea"]
    assert contract.price_micros == int(json.loads(shown)["price_micros"])


@pytest.mark.parametrize("service", PUBLIC_SERVICES)
def test_every_rpc_is_listed(service):
    methods = descriptor_pool.Default().FindServiceByName(service).methods
    assert [method.name for method in methods if f"`{method.name}`" not in PAGE] == []


def test_every_reason_is_listed_with_its_code():
    rows = re.findall(r"^\| `([A-Z_]+)` \| (`[A-Z_`, ]+`) \|", PAGE, re.MULTILINE)
    listed = {reason: code for code, reasons in rows for reason in re.findall(r"\w+", reasons)}
    assert listed == {reason.value: reason.code for reason in Reason}
