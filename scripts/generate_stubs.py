"""Generate the Python stubs from proto/, or with --check fail if the committed ones are stale."""

import argparse
import ast
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = Path("pathmarket/v1")
INIT_HEADER = '''"""Every message and enum value of the API, in one namespace. Generated: run `make stubs`."""

# ruff: noqa
# fmt: off
'''


def public_names(type_stub: Path) -> list[str]:
    names = []
    for node in ast.parse(type_stub.read_text()).body:
        if isinstance(node, ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            names.append(node.target.id)
    return sorted(name for name in names if not name.startswith(("_", "DESCRIPTOR", "Global___")))


def declarations(parent: Any, name: str, path: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], str]]:
    """The source path and the dotted name of everything that is declared within a descriptor."""
    for field, children in parent.ListFields():
        if field.is_repeated and field.message_type and "name" in field.message_type.fields_by_name:
            for index, child in enumerate(children):
                child_name, child_path = f"{name}.{child.name}", (*path, field.number, index)
                yield child_path, child_name
                yield from declarations(child, child_name, child_path)


def comments(descriptor_set: Path) -> str:
    """The protos' comments by name, as JSON. The stubs lack them, and the OpenAPI document needs them."""
    by_name = {}
    for file in descriptor_pb2.FileDescriptorSet.FromString(descriptor_set.read_bytes()).file:
        texts = {tuple(place.path): place.leading_comments for place in file.source_code_info.location}
        for path, name in declarations(file, file.package, ()):
            if text := texts.get(path):
                by_name[name] = "\n\n".join(" ".join(part.split()) for part in text.split("\n\n"))
    return json.dumps(by_name, indent=0, sort_keys=True) + "\n"


def generate(into: Path) -> dict[str, str]:
    """Return the generated files by name."""
    protos = sorted((ROOT / "proto" / PACKAGE).glob("*.proto"))
    services = [proto for proto in protos if proto.stem.endswith("_service")]
    # protoc finds the mypy plugins on PATH.
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}"]
    descriptor_set = into / "descriptors.binpb"
    for outputs, files in (
        ([f"--descriptor_set_out={descriptor_set}", "--include_source_info"], protos),
        ([f"--python_out={into}", f"--mypy_out=quiet:{into}"], protos),
        ([f"--grpc_python_out={into}", f"--mypy_grpc_out=quiet:{into}"], services),
    ):
        subprocess.run([*protoc, *outputs, *map(str, files)], check=True, env=env)
    generated = {path.name: path.read_text() for path in (into / PACKAGE).iterdir()}
    generated["comments.json"] = comments(descriptor_set)
    generated["__init__.py"] = INIT_HEADER + "".join(
        f"from pathmarket.v1.{stub.stem} import {name} as {name}\n"
        for stub in sorted((into / PACKAGE).glob("*_pb2.pyi"))
        for name in public_names(stub)
    )
    return generated


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    with tempfile.TemporaryDirectory() as scratch:
        wanted = generate(Path(scratch))
    target = ROOT / "services" / PACKAGE
    present = {path.name: path.read_text() for path in target.glob("*.*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        print(f"Stale stubs: {', '.join(stale)}. Run `make stubs`.", file=sys.stderr)
        return 1
    for name in stale:
        if name in wanted:
            (target / name).write_text(wanted[name])
        else:
            (target / name).unlink()
    return 0


if __name__ == "__main__":
    sys.exit(main())
