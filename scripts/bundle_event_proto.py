"""Writes the payload of the AsyncAPI document: `Event` and all that it holds, as one .proto file.

AsyncAPI's tools do not follow a proto's imports.
"""

from pathlib import Path

from google.protobuf.descriptor import Descriptor, EnumDescriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from pathmarket import v1

TARGET = Path(__file__).parents[1] / "docs/asyncapi/event.proto"
PACKAGE = "pathmarket.v1"


def bundle() -> str:
    kinds: list[Descriptor | EnumDescriptor] = [v1.Event.DESCRIPTOR]
    for kind in kinds:
        for field in getattr(kind, "fields", ()):
            if (held := field.message_type or field.enum_type) and held not in kinds:
                kinds.append(held)
    lines = [
        # Not a comment to the end of the line, since AsyncAPI's parser joins the lines of a referenced file.
        "/* Written by scripts/bundle_event_proto.py. The files in proto/ explain every field. */",
        'syntax = "proto3";',
        f"package {PACKAGE};",
        *sorted({f'import "{kind.file.name}";' for kind in kinds if kind.file.package != PACKAGE}),
    ]
    for kind in (one for one in kinds if one.file.package == PACKAGE and not one.containing_type):
        if isinstance(kind, EnumDescriptor):
            lines += ["", f"enum {kind.name} {{", *(f"  {one.name} = {one.number};" for one in kind.values)]
        else:
            lines += ["", f"message {kind.name} {{", *_fields(kind)]
        lines.append("}")
    return "\n".join(lines) + "\n"


def _fields(message: Descriptor) -> list[str]:
    # An optional field is the one member of a oneof whose name begins with an underscore.
    choices = [oneof for oneof in message.oneofs if not oneof.name.startswith("_")]
    lines = [
        f"  {'optional ' if field.containing_oneof else ''}{_field(field)}"
        for field in message.fields
        if field.containing_oneof not in choices
    ]
    for oneof in choices:
        lines += [f"  oneof {oneof.name} {{", *(f"    {_field(field)}" for field in oneof.fields), "  }"]
    return lines


def _field(field: FieldDescriptor) -> str:
    if field.message_type and field.message_type.GetOptions().map_entry:
        kind = f"map<{', '.join(map(_type, field.message_type.fields))}>"
    else:
        kind = f"{'repeated ' if field.is_repeated else ''}{_type(field)}"
    return f"{kind} {field.name} = {field.number};"


def _type(field: FieldDescriptor) -> str:
    if held := field.message_type or field.enum_type:
        return held.full_name.removeprefix(f"{PACKAGE}.")
    return FieldDescriptorProto.Type.Name(field.type).removeprefix("TYPE_").lower()


if __name__ == "__main__":
    TARGET.write_text(bundle(), encoding="utf-8")
