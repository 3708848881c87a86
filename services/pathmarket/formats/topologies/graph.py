"""What every topology format is parsed into: plain nodes and links, with attributes still as text."""

from dataclasses import dataclass, field

from pathmarket.formats.faults import Faults
from pathmarket.formats.options import ReadOptions
from pathmarket.model.errors import quote

MAX_DEPTH = 64
# Of nodes, and of links.
MAX_ITEMS = 5_000_000
TOO_DEEP = f"nests more than {MAX_DEPTH} levels deep, which no topology needs."

Attributes = dict[str, str]


@dataclass(slots=True)
class Node:
    """Attributes `x` and `y` may or may not be degrees. `line` is 0 in JSON."""

    id: str
    line: int
    attributes: Attributes


@dataclass(slots=True)
class Link:
    """A parser that knows an attribute's unit ends the name with it, as in `delay_ms`."""

    source: str
    target: str
    line: int
    attributes: Attributes
    # None where the file does not say.
    directed: bool | None = None
    id: str = ""

    def __str__(self) -> str:
        return f"{quote(self.source)} to {quote(self.target)}"


@dataclass
class Graph:
    faults: Faults
    options: ReadOptions
    nodes: dict[str, Node] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    attributes: Attributes = field(default_factory=dict)
    # Whether x and y are longitude and latitude.
    in_degrees: bool = False

    def add_node(self, node: Node) -> None:
        self._check_room(len(self.nodes), "nodes", node.line)
        if not node.id:
            self.faults.add(f"node number {len(self.nodes) + 1} has no id.", node.line)
        elif self.nodes.setdefault(node.id, node) is not node:
            self.faults.add(f"two nodes have the id {quote(node.id)}. Give each its own.", node.line)

    def add_link(self, link: Link) -> None:
        self._check_room(len(self.links), "links", link.line)
        if link.source and link.target:
            self.links.append(link)
        else:
            self.faults.add(f"the link from {link} lacks its source or its target.", link.line)

    def _check_room(self, count: int, what: str, line: int) -> None:
        if count >= MAX_ITEMS:
            raise self.faults.fatal(f"has more than {MAX_ITEMS:,} {what}. Split it.", line)


def put(attributes: Attributes, name: str, value: str) -> None:
    """Keeps both of two values for one name, so that neither can pass for the only one."""
    value = value.strip()
    if value and attributes.setdefault(name, value) != value:
        attributes[name] = f"{attributes[name][:100]} and {value[:100]}"
