"""How each topology format is recognised, and its way from bytes to drafts."""

import re
from collections.abc import Callable
from typing import NamedTuple, TextIO

from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.source import Drafts, Source
from pathmarket.formats.text import decode
from pathmarket.formats.topologies import edge_lists, gml, graphml, json_graphs, sndlib
from pathmarket.formats.topologies.drafts import graph_drafts
from pathmarket.formats.topologies.graph import Graph

_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")
_NODE_LIST = r'"nodes"\s*:\s*\['
_ROCKETFUEL_LINE = re.compile(r"\S*[^\s\d]\d+ \S*[^\s\d]\d+ [0-9]+(?:\.[0-9]+)?")


class Reader(NamedTuple):
    name: str
    recognise: Callable[[Source], bool]
    parse: Callable[[TextIO, Graph, Notices], None]

    def drafts(self, source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
        faults.column_word = "field"
        graph = Graph(faults, options)
        self.parse(_text(source, options, faults, notices), graph, notices)
        faults.check()
        return graph_drafts(graph, options, notices)


def _text(source: Source, options: ReadOptions, faults: Faults, notices: Notices) -> TextIO:
    encoding = options.encoding
    declared = _DECLARED.match(source.data)
    # Editors save in their own encoding and leave the old declaration, so it is not always true.
    if not encoding and declared and not _is_utf_8(source.data):
        name = declared[1].decode()
        encoding = None if name.lower().startswith("utf") else name
    return decode(source.data, faults, encoding, notices)


def _is_utf_8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _is_xml(source: Source, tag: str) -> bool:
    return source.head.startswith("<") and bool(re.search(rf"<(?:\w+:)?{tag}[\s>]", source.head))


def _has_line(source: Source, pattern: str) -> bool:
    return not source.head.startswith(("<", "{", "[")) and bool(
        re.search(rf"(?:^|[\r\n])[ \t]*{pattern}", source.head)
    )


def _is_gml(source: Source) -> bool:
    return _has_line(source, r"(?i:graph)\s*\[")


def _is_node_link(source: Source) -> bool:
    if not source.head.startswith("{"):
        return False
    # The graph's own attributes come first, and may be long.
    in_head = re.search(rf'{_NODE_LIST}|"multigraph"\s*:', source.head)
    return bool(in_head or re.search(_NODE_LIST.encode(), source.data))


def _is_oscars(source: Source) -> bool:
    return source.head.startswith("{") and bool(re.search(r'"(?:devices|adjcies)"\s*:\s*\[', source.head))


def _is_rocketfuel(source: Source) -> bool:
    """It has no header, but a router's name ends in a number. A table's header is never like that."""
    first = next((line for line in source.head.splitlines() if line.strip() and line[0] != "#"), "")
    return bool(_ROCKETFUEL_LINE.fullmatch(" ".join(first[:500].split())))


READERS = (
    Reader("graphml", lambda source: _is_xml(source, "graphml"), graphml.parse),
    Reader("sndlib-xml", lambda source: _is_xml(source, "networkStructure"), sndlib.parse_xml),
    Reader(
        "sndlib",
        lambda source: _has_line(source, r"(?:\?SNDlib native|NODES \( *[\r\n])"),
        sndlib.parse_native,
    ),
    Reader(
        "brite", lambda source: _has_line(source, r"(?:Topology|Nodes): *\( *[0-9]"), edge_lists.parse_brite
    ),
    Reader("gml", _is_gml, gml.parse),
    Reader("oscars", _is_oscars, json_graphs.parse_oscars),
    Reader("node-link", _is_node_link, json_graphs.parse_node_link),
    Reader("rocketfuel", _is_rocketfuel, edge_lists.parse_rocketfuel),
)
