"""The deployment's files agree with the code. None of this needs a Docker engine."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from pathmarket.apps.console.server import ConsoleSettings
from pathmarket.apps.nsi.provider.wiring import NsiSettings
from pathmarket.embedded.market import MarketSettings
from pathmarket.runtime.channels import SERVICES
from tests.support.kafka import IMAGE
from tests.support.processes import ROOT

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
VARIABLES = {
    f"PATHMARKET_{name.upper()}"
    for name in MarketSettings.model_fields | ConsoleSettings.model_fields | NsiSettings.model_fields
}


def test_the_operations_page_has_a_row_for_every_setting():
    page = (ROOT / "docs/operate/operations.md").read_text()
    assert set(re.findall(r"^\| `(PATHMARKET_\w+)` \|", page, re.MULTILINE)) == VARIABLES


def test_compose_runs_each_service_with_settings_that_exist_and_key_files_that_are_mounted():
    for name in SERVICES:
        service = COMPOSE[name]
        assert service["command"] == ["serve", name]
        assert service["environment"].keys() <= VARIABLES
        mounted = [volume.split(":")[1] for volume in service["volumes"]]
        files = [path for variable, path in service["environment"].items() if variable.endswith("_FILE")]
        assert [path.rpartition("/")[0] for path in files] == mounted
        assert all(f"pathmarket keygen {path}" in COMPOSE["keygen"]["command"][0] for path in files)


def test_compose_publishes_no_service_and_only_on_loopback():
    published = [(name, port) for name, service in COMPOSE.items() for port in service.get("ports", [])]
    assert [(name, port.split(":")[0]) for name, port in published] == [
        (name, "127.0.0.1") for name in ("kafka", "gateway", "console", "prometheus")
    ]


def test_composes_console_has_no_key_and_reaches_only_the_gateway():
    console = COMPOSE["console"]
    assert console["environment"].keys() - VARIABLES == {"PATHMARKET_ADDRESS"}
    assert "volumes" not in console
    assert "KEY" not in "".join(console["environment"])
    beside = [
        name for name, other in COMPOSE.items() if {*other.get("networks", [])} & {*console["networks"]}
    ]
    assert beside == ["gateway", "console", "demo"]


def test_the_nsi_gateway_gets_settings_that_exist_and_no_key_of_the_market():
    compose = yaml.safe_load((ROOT / "deploy/nsi/compose.yaml").read_text())["services"]["nsi"]
    deployment, _ = yaml.safe_load_all((ROOT / "deploy/nsi/nsi.yaml").read_text())
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    own = {f"PATHMARKET_{name.upper()}" for name in NsiSettings.model_fields}
    for names in set(compose["environment"]), {one["name"] for one in container["env"]}:
        assert names - own == {"PATHMARKET_ADDRESS"}
        assert {name for name in own if re.fullmatch(r"PATHMARKET_NSI_\w+_FILE", name)} <= names
    assert compose["networks"] == COMPOSE["console"]["networks"]


def test_compose_the_fixture_and_the_jars_use_one_version_of_kafka():
    pom = (ROOT / "deploy/cluster/pom.xml").read_text()
    version = re.search(r"kafka_2\.13</artifactId>\s*<version>(.*?)<", pom)[1]
    assert COMPOSE["kafka"]["image"] == IMAGE == f"apache/kafka:{version}"


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [Requirement(line) for line in (ROOT / "constraints.txt").read_text().splitlines()]
    versions = {canonicalize_name(pin.name): str(pin.specifier).removeprefix("==") for pin in pins}
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    for wanted in (Requirement(line) for group in groups for line in group):
        if wanted.name == project["name"]:
            continue  # One extra that includes another.
        version = versions.get(canonicalize_name(wanted.name))
        assert version, f"{wanted.name} has no pin. Run `make constraints`."
        assert version in wanted.specifier, f"{wanted} is pinned to {version}. Run `make constraints`."
