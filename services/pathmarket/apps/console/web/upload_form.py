"""The upload's options: a field for each of `ReadOptions`, and messages that name fields, not flags."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any

from markupsafe import Markup

from pathmarket.apps.console.web.forms import Form
from pathmarket.formats import ReadOptions
from pathmarket.formats.detect import format_names


@dataclass(frozen=True)
class OptionField:
    label: str
    hint: str = ""
    # The words for each value, where the field is a menu.
    choices: Mapping[str, str] = field(default_factory=dict)
    # The input's name.
    name: str = ""
    kind: str = "text"


_GROUPS = {
    "Any file": {
        "format": OptionField("Format", choices={name: name for name in format_names()}),
        "encoding": OptionField("Text encoding", "Such as cp1252"),
        "direction": OptionField("Direction", choices={"both": "Both ways", "one-way": "One way"}),
        "column": OptionField("Column meanings", "One a line, such as Von=source"),
        "skip_status": OptionField("Statuses to skip", "One a line, such as planned"),
        "join_within": OptionField("Join nodes within", "Of existing ones, such as 25km"),
    },
    "Units of bare numbers": {
        "bandwidth_unit": OptionField("Bandwidth unit", "Such as Mbps"),
        "delay_unit": OptionField("Delay unit", "Such as ms"),
        "price_unit": OptionField("Price unit", "Such as Mbps-month"),
        "length_unit": OptionField("Length unit", "m, km or mi"),
    },
    "For links that lack a value": {
        "default_bandwidth": OptionField("Default bandwidth", "Such as 10G"),
        "default_delay": OptionField("Default delay", "Such as 1ms"),
        "default_price": OptionField("Default price", "Per Gbps-hour"),
    },
    "Tables": {
        "sheet": OptionField("Sheet", "Its name in the workbook"),
        # A field named "timezone" would set the zone in which the page shows times.
        "timezone": OptionField("Time zone of the file", "Such as Europe/Berlin", name="file_timezone"),
        "date_order": OptionField(
            "Date order",
            choices={"dmy": "Day first (dmy)", "mdy": "Month first (mdy)", "ymd": "Year first (ymd)"},
        ),
        "decimal_mark": OptionField("Decimal mark", choices={"point": "Point: 1.25", "comma": "Comma: 1,25"}),
        "ignore_column": OptionField("Columns to ignore", "One heading a line"),
    },
    "Rate cards": {
        "prices": OptionField(
            "Prices", choices={"card": "A rate card", "pro-rata": "Pro rata, with no card"}
        ),
        "route_capacity": OptionField("Route capacity", "If not the largest size, such as 400G"),
        "sample": OptionField("Sample order", "For the dry run to price, such as 10G,12mo"),
    },
    "Topologies": {
        "coordinates": OptionField("Coordinates", "degrees, km or ignore"),
        "ignore_attribute": OptionField("Attributes to ignore", "One a line"),
        "network": OptionField("Networks to read", "Of NML: one URN or domain a line"),
    },
}
_PROVIDER = OptionField("Provider", name="provider")


def grouped_fields(options: Iterable[Field[Any]]) -> dict[str, dict[str, OptionField]]:
    """The fields by legend and option. An option that has no words above is labelled by its name."""
    groups = {legend: dict(group) for legend, group in _GROUPS.items()}
    for option in options:
        if option.name == _PROVIDER.name:
            continue
        group = next((group for group in groups.values() if option.name in group), None)
        group = groups.setdefault("More", {}) if group is None else group
        known = group.get(option.name) or OptionField(option.name.replace("_", " ").capitalize())
        if option.default == ():
            known = replace(known, kind="lines", hint=known.hint or "One a line")
        elif "bool" in str(option.type):
            known = replace(known, kind="checkbox")
        group[option.name] = known
    return {
        legend: {option: replace(one, name=one.name or option) for option, one in group.items()}
        for legend, group in groups.items()
    }


GROUPS = grouped_fields(fields(ReadOptions))
FIELDS = {option: one for group in GROUPS.values() for option, one in group.items()}


def read_options(form: Form, provider: str | None) -> ReadOptions:
    readers = {"text": form.__getitem__, "lines": form.lines, "checkbox": form.checkbox}
    given: dict[str, Any] = {
        option.name: readers[one.kind](one.name)
        for option in fields(ReadOptions)
        if (one := FIELDS.get(option.name)) and form[one.name]
    }
    return ReadOptions(provider=provider, **given)


# Quoted text is matched first, since it is the user's own and stays as it is.
_FLAG = re.compile(
    r'"(?:[^"\\]|\\.)*"|(?:(?P<verb>\b[Pp]ass) )?(?<![\w-])--(?P<flag>[a-z]+(?:-[a-z]+)*)'
    r"(?: (?P<value>\w+=\w+|[A-Z][A-Za-z-]+|both|one-way|card|pro-rata"
    r"|degrees|ignore|point|comma|[dmy]{3}|km|mi|ms)\b)?"
)


def with_field_names(message: str) -> Markup:
    """A message of the file reader, with each flag that it names turned into a link to that field."""
    parts, done = list[str](), 0
    for match in _FLAG.finditer(message):
        option = (match["flag"] or "").replace("-", "_")
        if one := _PROVIDER if option == _PROVIDER.name else FIELDS.get(option):
            verb = {"pass": "set ", "Pass": "Set "}.get(match["verb"], "")
            words = f"{one.label}: {match['value']}" if match["value"] else one.label
            parts += [
                message[done : match.start()],
                verb,
                Markup('<a href="#{}">{}</a>').format(one.name, words),
            ]
            done = match.end()
    return Markup().join([*parts, message[done:]])
