"""The cells that only a port has: its VLANs, whether it can swap them, and its peer.

A spreadsheet turns "1-12" or "1/1/2" into a date, and "100,200" into a number, without asking. Whatever may
have come about that way is refused, or read with a notice.
"""

import re
from collections.abc import Callable

from pathmarket import v1
from pathmarket.formats.canonical_csv import read_text
from pathmarket.formats.tables.grid import DateCell, GroupedCell, NumberCell
from pathmarket.model.errors import quote
from pathmarket.model.urns import network_of
from pathmarket.model.vlans import LAST_VLAN, MAX_VLAN_CHARS, show_vlans, vlan_range

# Takes a notice's text, and the cell that caused it.
Note = Callable[[str, str], None]

ALL_VLANS = f"1-{LAST_VLAN}"
CUT = f"Cut VLAN ranges to {ALL_VLANS}, the VLANs that a circuit can use."

_NAMED_VLANS = {"untagged": "untagged", "any": ALL_VLANS, "all": ALL_VLANS}
_AS_TEXT = "Format the column as text, and type it again."
_DASH = re.compile(r" ?(?:[-\u2010-\u2015\u2212]|\.\.|to) ?")
_RANGE = re.compile(r"(0|[1-9][0-9]{0,4})(?:-(0|[1-9][0-9]{0,4}))?")
_DATE = re.compile(
    r"(?i)[0-9]+([-/.])[0-9]+\1[0-9]+.*|[0-9]+/[0-9]+|[0-9]+[-. ]+[^\W\d]{3,9}\b.*|[^\W\d]{3,9}\.?[- ][0-9]+"
)
_NUMBER = re.compile(r"[0-9]{5,}|[0-9,]*\.[0-9.]+(?:[eE][+-]?[0-9]+)?")
_YES_OR_NO = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "x", "wahr", "vrai", "on", "enabled", "supported"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "falsch", "faux", "off", "disabled", "none"), False),
}
_SLOT = re.compile(r"(?i)(?:et|xe|ge|gi|te|hu|eth|\w*ethernet|\w*gige)?-?[0-9]{1,2}")


def read_vlans(cell: str, note: Note, separator: str = "") -> str:
    """The VLANs in the market's own spelling. `separator` is that of the CSV file, if it is one."""
    if len(cell) > MAX_VLAN_CHARS:
        raise ValueError(f"has {len(cell):,} characters, and the limit is {MAX_VLAN_CHARS:,}.")
    text = " ".join(cell.removeprefix("'").casefold().split())
    if text in _NAMED_VLANS:
        return _NAMED_VLANS[text]
    # Data frames write a column of whole numbers so, once it has a gap.
    text = re.sub(r"^(?:vlans? ?)?([0-9]+)(?:\.0$)?", r"\1", text)
    if isinstance(cell, GroupedCell) or _NUMBER.fullmatch(text) or (type(cell) is NumberCell and cell.unit):
        raise ValueError(f"{quote(cell)} may be a list that a spreadsheet took for one number. {_AS_TEXT}")
    if separator and not cell.startswith("'"):
        _check_two_numbers(text, separator, note)
    parts = [_RANGE.fullmatch(part) for part in re.findall(r"[^,;| ]+", _DASH.sub("-", text))]
    if not parts or None in parts:
        if _DATE.fullmatch(text):
            raise ValueError(f"{quote(cell)} may be a range that a spreadsheet took for a date. {_AS_TEXT}")
        raise ValueError(f"cannot read {quote(cell)}. Write VLANs such as 100-199,300, or untagged.")
    vlans = 0
    for part in filter(None, parts):
        first, last = int(part[1]), int(part[2] or part[1])
        if last < first:
            raise ValueError(f"the range {first}-{last} runs backwards. Write {last}-{first}.")
        if first > LAST_VLAN or not last:
            raise ValueError(f"there is no VLAN {first}. They run from 1 to {LAST_VLAN}, or write untagged.")
        if not first or last > LAST_VLAN:
            note(CUT, part[0])
        vlans |= vlan_range(max(first, 1), min(last, LAST_VLAN))
    return show_vlans(vlans)


def _check_two_numbers(text: str, separator: str, note: Note) -> None:
    """CSV does not say whether "1,200" was saved from text or from a number."""
    if not (match := re.fullmatch(r"([0-9]{1,4})([, ])([0-9]{1,4})", text)):
        return
    first, mark, second = match.groups()
    either = f"Write {first};{second} for two VLANs"
    if len(second) == 3 and 1_000 <= int(first + second) <= LAST_VLAN:
        raise ValueError(f"{quote(text)} may have a thousands separator. {either}, or {first}{second}.")
    # As a decimal fraction, 100,200 loses its last zeros.
    if mark == "," and not second.endswith("0") and int(second) * 10 <= LAST_VLAN:
        if int(second) <= int(first):
            raise ValueError(f"{quote(text)} may have lost its last zeros in a spreadsheet. {either}.")
        if separator != ",":
            note("Read a comma as between two VLANs. A spreadsheet may have dropped the last zeros.", text)


def read_port_name(cell: str) -> str:
    if isinstance(cell, DateCell):
        raise ValueError(f"{quote(cell)} may be a name that a spreadsheet took for a date. {_AS_TEXT}")
    return read_text(cell)


def read_yes_or_no(cell: str) -> bool:
    word = cell.casefold().removesuffix(".0")
    if word not in _YES_OR_NO:
        raise ValueError(f"cannot read {quote(cell)}. Write true or false.")
    return _YES_OR_NO[word]


def peer_of(port: str, provider: str | None) -> v1.PortRef:
    """With no provider of its own, `port` is a URN or PROVIDER/ID. The slashes of "et-0/0/1" are not that."""
    if provider or network_of(port):
        return v1.PortRef(provider=provider or "", port_id=port)
    provider, slash, port_id = port.partition("/")
    if not slash or _SLOT.fullmatch(provider):
        raise ValueError(
            f'{quote(port)} names no provider. Write PROVIDER/ID, or add a column "peer provider".'
        )
    return v1.PortRef(provider=provider, port_id=port_id)
