"""The topologies in a file of NML, or in a dump of a Document Distribution Service (DDS)."""

import base64
import io
import zlib
from collections.abc import Iterator
from typing import TextIO

from pathmarket.formats.diagnostics import Faults, FileError, Notices
from pathmarket.formats.text import xml_text
from pathmarket.formats.topologies.xml_elements import Element, elements
from pathmarket.model.errors import quote

# Of a file together with all that its documents unpack to. A port takes about 30 tags.
MAX_XML_CHARS = 2**24
MAX_TAGS = 300_000
_TOO_LARGE = f"holds more than {MAX_XML_CHARS // 2**20} MiB of XML, or {MAX_TAGS:,} tags. Split it."
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32


def topologies(text: TextIO, faults: Faults, notices: Notices) -> Iterator[Element]:
    """Each Topology element, even one within another. Those that were packed have their document's line."""
    content = text.read(MAX_XML_CHARS + 1)
    room, tags = MAX_XML_CHARS - len(content), content.count("<")
    if room < 0 or tags > MAX_TAGS:
        raise faults.fatal(_TOO_LARGE)
    previous = ""
    for element in elements(io.StringIO(content), ("Topology", "document"), faults):
        name, kind = quote(element.get("id")), element.text_of("type").lower()
        if element.tag == "Topology":
            yield element
        elif kind and "topology" not in kind:
            notices.add("Documents that are not topologies were skipped.", example=name)
        elif packed := element.text_of("content"):
            try:
                data = _unpack(packed, room)
            except (ValueError, zlib.error):
                faults.add(f"the document {name} is not whole gzip in base64. Fetch it again.", element.line)
                continue
            room, tags = room - len(data), tags + data.count(b"<")
            if room < 0 or tags > MAX_TAGS:
                raise faults.fatal(_TOO_LARGE, element.line)
            yield from _topologies_in(data, element, faults, notices)
        elif previous != "Topology":
            notices.add("Documents with no content were skipped.", example=name)
        previous = element.tag


def _unpack(packed: str, room: int) -> bytes:
    """At most one byte more than `room`, however much the content would unpack to."""
    if packed.startswith("<"):
        return packed.encode()
    data = base64.b64decode("".join(packed.split()), validate=True)
    if data.lstrip().startswith(b"<"):
        return data
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    data = inflater.decompress(data, room + 1)
    if len(data) <= room and (not inflater.eof or inflater.unused_data):
        raise ValueError
    return data


def _topologies_in(data: bytes, document: Element, faults: Faults, notices: Notices) -> list[Element]:
    name = f"the document {quote(document.get('id'))}"
    inner = Faults(name)
    try:
        found = list(elements(xml_text(data, inner, None, notices), ("Topology",), inner))
    except FileError as error:
        faults.add(str(error), document.line)
        return []
    if not found:
        notices.add("Documents that are not topologies were skipped.", example=quote(document.get("id")))
    waiting = list(found)
    while waiting:
        element = waiting.pop()
        element.line = document.line
        waiting += element.children
    return found
