"""AsyncAPI's own parser reads the document, with its protobuf payload."""

import json
import subprocess

from tests.support.processes import ROOT, require_tool

PACKAGES = "@asyncapi/parser@3.6.3", "@asyncapi/protobuf-schema-parser@3.9.0"
READ = """
const {Parser, fromFile} = require("@asyncapi/parser");
const {ProtoBuffSchemaParser} = require("@asyncapi/protobuf-schema-parser");
fromFile(new Parser({schemaParsers: [ProtoBuffSchemaParser()]}), process.argv[1]).parse().then(read => {
  const problems = read.diagnostics.filter(one => one.severity < 2).map(one => `${one.path}: ${one.message}`);
  const messages = read.document?.allMessages().all() ?? [];
  const fields = messages.map(one => [one.id(), Object.keys(one.payload().properties())]);
  console.log(JSON.stringify({problems, fields: Object.fromEntries(fields)}));
});
"""


def test_the_official_parser_accepts_the_document(tmp_path):
    install = [
        require_tool("npm"),
        "install",
        "--prefix",
        tmp_path,
        "--ignore-scripts",
        "--no-audit",
        "--no-fund",
    ]
    subprocess.run([*install, *PACKAGES], check=True)
    command = [require_tool("node"), "-e", READ, ROOT / "docs/asyncapi/asyncapi.yaml"]
    read = json.loads(subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout)
    assert read["problems"] == []
    assert read["fields"].keys() == {"offer", "pool", "port", "reservation", "account", "transfer"}
    assert all({"revision", "postings"} <= set(fields) for fields in read["fields"].values())
