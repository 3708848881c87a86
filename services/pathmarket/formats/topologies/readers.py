"""Each topology format: how to recognise it, and which parser reads it."""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, TextIO

from pathmarket.formats.diagnostics import Faults, Notices
from pathmarket.formats.input_file import Drafts, InputFile
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.text import rough_text, xml_text
from pathmarket.formats.topologies import (
    arc_lists,
    controllers,
    edge_lists,
    gml,
    gnpy,
    graphml,
    json_graphs,
    sndlib,
)
from pathmarket.formats.topologies.drafts import topology_drafts
from pathmarket.formats.topologies.topology import Topology

_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"')
# How many uses of a key are tried in the search for one at the top of a JSON document.
_MAX_KEY_USES = 100_000
_ROCKETFUEL_LINE = re.compile(r"\S*[^\s\d]\d+ \S*[^\s\d]\d+ [0-9]+(?:\.[0-9]+)?")


class TopologyReader(NamedTuple):
    name: str
    recognise: Callable[[InputFile], bool]
    parse: Callable[[TextIO, Topology, Notices], None]

    def drafts(self, file: InputFile, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
        faults.column_word = "field"
        topology = Topology(faults, options)
        self.parse(xml_text(file.data, faults, options.encoding, notices), topology, notices)
        faults.check()
        return topology_drafts(topology, options, notices)


def _is_xml(file: InputFile, tag: str) -> bool:
    return file.head.startswith("<") and bool(re.search(rf"<(?:\w+:)?{tag}[\s>]", file.head))


def _has_line(file: InputFile, pattern: str) -> bool:
    return not file.head.startswith(("<", "{", "[")) and bool(
        re.search(rf"(?:^|[\r\n])[ \t]*{pattern}", file.head)
    )


def _is_gml(file: InputFile) -> bool:
    # Graphviz's DOT sets a graph's attributes with the same words.
    is_dot = _has_line(file, r"(?i:(?:strict[ \t]+)?(?:di)?graph)\b[^\r\n\[{]{0,200}\s{0,9}\{")
    return _has_line(file, r"(?i:graph)\s*\[") and not is_dot


def _json(file: InputFile) -> bytes:
    """The content if it is a JSON object, in an encoding that ASCII patterns match."""
    if not file.head.startswith("{"):
        return b""
    return rough_text(file.data).encode() if b"\0" in file.data[:8] else file.data


def _has_key(file: InputFile, key: str, value: str = "") -> bool:
    """Whether JSON has such a member at any depth. Both arguments are patterns."""
    return bool(re.search(rf'"(?:{key})"\s*:\s*{value}'.encode(), _json(file)))


def _has_top_key(file: InputFile, key: str, value: str) -> bool:
    """Whether the outermost object has such a member. Even a broken file is recognised."""
    data, depth, counted = _json(file), 0, 0
    for match in islice(re.finditer(rf'"(?:{key})"\s*:\s*(?={value})'.encode(), data), _MAX_KEY_USES):
        signs = _JSON_STRING.sub(b"", data[counted : match.start()])
        depth += sum(map(signs.count, (b"{", b"["))) - sum(map(signs.count, (b"}", b"]")))
        counted = match.end()
        if depth == 1:
            return True
    return False


def _is_node_link(file: InputFile) -> bool:
    if _has_top_key(file, "multigraph", ""):
        return True
    if not _has_top_key(file, "nodes", r"\["):
        return False
    # Other tools list nodes too, and join them in other ways.
    has_links = _has_top_key(file, "links|edges", r"\[") and _has_key(file, "source")
    return has_links or not _has_key(file, "nodes", r'\[\s*[{"]') or _has_key(file, "links|edges", r"\[\s*\]")


def _is_oscars(file: InputFile) -> bool:
    return _has_top_key(file, "adjcies", r"\[") or (
        _has_top_key(file, "devices", r"\[") and _has_key(file, "urn")
    )


def _is_sdx(file: InputFile) -> bool:
    """Node-link data may give its nodes ports too, but its links have a source."""
    return (
        _has_top_key(file, "nodes", r"\[")
        and _has_top_key(file, "links", r"\[")
        and _has_key(file, "ports", r"\[")
        and (_has_top_key(file, "model_version", "") or not _has_key(file, "source"))
    )


def _is_kytos(file: InputFile) -> bool:
    return _has_top_key(file, "topology|links", r"\{") and (
        _has_key(file, "endpoint_a", r"\{") or (_has_key(file, "switches", r"\{") and _has_key(file, "dpid"))
    )


def _is_gnpy(file: InputFile) -> bool:
    listed = _has_top_key(file, "elements", r"\[") and _has_key(file, "uid")
    return listed or (
        _has_top_key(file, "|".join(gnpy.YANG_CONTAINERS), r"\{") and _has_key(file, "elements")
    )


def _is_dimacs(file: InputFile) -> bool:
    return _has_line(file, r"p[ \t]+(?:sp|aux[ \t]+sp[ \t]+co)[ \t]+[0-9]")


def _is_repetita(file: InputFile) -> bool:
    return _has_line(file, r"(?i:NODES[ \t]+[0-9]+\s+label[ \t])")


def _is_rocketfuel(file: InputFile) -> bool:
    """The format has no header. Its router names end in a number, which tells them from headings."""
    first = next((line for line in file.head.splitlines() if line.strip() and line[0] != "#"), "")
    return bool(_ROCKETFUEL_LINE.fullmatch(" ".join(first[:500].split())))


READERS = (
    TopologyReader("graphml", lambda file: _is_xml(file, "graphml"), graphml.parse),
    TopologyReader("sndlib-xml", lambda file: _is_xml(file, "networkStructure"), sndlib.parse_xml),
    TopologyReader(
        "sndlib",
        lambda file: _has_line(file, r"(?:\?SNDlib native|NODES \( *[\r\n])"),
        sndlib.parse_native,
    ),
    TopologyReader(
        "brite", lambda file: _has_line(file, r"(?:Topology|Nodes): *\( *[0-9]"), edge_lists.parse_brite
    ),
    TopologyReader("gml", _is_gml, gml.parse),
    TopologyReader("oscars", _is_oscars, json_graphs.parse_oscars),
    TopologyReader("sdx", _is_sdx, controllers.parse_sdx),
    TopologyReader("node-link", _is_node_link, json_graphs.parse_node_link),
    TopologyReader("kytos", _is_kytos, controllers.parse_kytos),
    TopologyReader("gnpy", _is_gnpy, gnpy.parse),
    TopologyReader("repetita", _is_repetita, arc_lists.parse_repetita),
    TopologyReader("dimacs", _is_dimacs, arc_lists.parse_dimacs),
    TopologyReader("rocketfuel", _is_rocketfuel, edge_lists.parse_rocketfuel),
)
