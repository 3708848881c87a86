"""Protobuf messages as values."""

from typing import TypeVar

from google.protobuf.message import Message

Copied = TypeVar("Copied", bound=Message)


def copy_of(message: Copied) -> Copied:
    copy = type(message)()
    copy.CopyFrom(message)
    return copy
