"""The commands of docs/use/api.md give Java and TypeScript that compiles and calls a market."""

import re

import pytest

from pathmarket import v1
from pathmarket.client import Client
from pathmarket.embedded import temporary_market
from tests.examples.programs import copy_of, generate, shell
from tests.support.processes import ROOT, require_tool


@pytest.fixture(scope="module")
def carol():
    """The variables of a customer's program."""
    with temporary_market() as market, Client(market.address, market.operator_key) as operator:
        key = operator.create_account("carol", v1.ROLE_CUSTOMER).api_key
        yield {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": key}


@pytest.fixture(scope="module")
def java(tmp_path_factory):
    """A folder with the generated sources, and with gRPC's plugin and jars in lib/."""
    for tool in "protoc", "mvn", "javac":
        require_tool(tool)
    folder = copy_of("tests/examples/java", tmp_path_factory.mktemp("java"))
    shell("mvn --batch-mode --quiet -DoutputDirectory=lib", folder)
    [plugin] = folder.glob("lib/protoc-gen-grpc-java-*")
    plugin.rename(folder / "lib/protoc-gen-grpc-java").chmod(0o755)
    generate("--java_out", folder, folder / "lib")
    return folder


def test_java(java, carol):
    shell("javac -J-XX:TieredStopAtLevel=1 -cp 'lib/*' -d classes Caller.java pathmarket/v1/*.java", java)
    assert shell("java -cp 'classes:lib/*' Caller", java, **carol).split() == ["carol", "NOT_ALLOWED"]


def java_interface(folder):
    """Each public declaration in generated Java, with the file and the message that it is in."""
    declarations = set()
    for source in folder.glob("pathmarket/v1/*.java"):
        message = ""
        for line in source.read_text().splitlines():
            if nested := re.match(
                r"  public (?:static |final |abstract )*(?:class|interface|enum) (\w+)", line
            ):
                message = nested[1]
            elif line == "  }":
                message = ""
            if re.match(r"\s*(@\S+ )?public ", line):
                declarations.add((source.name, message, line.strip()))
    return declarations


def test_java_keeps_every_name_that_the_releases_protos_gave(java, tmp_path):
    """protoc renames a class or a getter when a new name clashes with it, which `buf breaking` misses."""
    baseline = ROOT / "proto/released.binpb"
    files = sorted(set(re.findall(rb"pathmarket/v1/\w+\.proto", baseline.read_bytes())))
    plugin = f"--plugin={java}/lib/protoc-gen-grpc-java"
    outputs = f"--java_out=. --grpc-java_out=. {b' '.join(files).decode()}"
    shell(f"protoc '--descriptor_set_in={baseline}' '{plugin}' {outputs}", tmp_path)
    released = java_interface(tmp_path)
    assert ("OfferOuterClass.java", "Offer", "public long getBandwidthKbps() {") in released
    assert released - java_interface(java) == set()


def test_typescript(carol, tmp_path):
    require_tool("protoc")
    require_tool("npm")
    folder = copy_of("tests/examples/typescript", tmp_path)
    shell("npm ci --prefer-offline --no-audit", folder)
    generate("--es_out", folder, folder / "node_modules/.bin")
    shell("npx tsc", folder)
    assert shell("node dist/caller.js", folder, **carol).split() == ["carol", "NOT_ALLOWED"]
