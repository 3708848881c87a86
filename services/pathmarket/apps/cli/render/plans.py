"""Plans, the suggestions of an empty plan, and availability, as people read them."""

import shlex
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from pathmarket import v1
from pathmarket.apps.cli.render.contracts import SPAN_COLUMNS
from pathmarket.apps.cli.render.output import Columns, note, print_table, time_of
from pathmarket.apps.display.billing import NO_END
from pathmarket.apps.display.contracts import periods_in_brief
from pathmarket.apps.display.rate_cards import (
    cancellation_terms,
    cancelling,
    monthly_micros,
    paid_legs,
    write_term,
)
from pathmarket.apps.display.suggestions import Alternative
from pathmarket.apps.display.words import offer_name, port_name, providers, route
from pathmarket.model.circuits import asks_for_circuit
from pathmarket.model.paths import backup_path, main_path, ports_of, spans_of
from pathmarket.model.rate_cards import show_coverage, show_price
from pathmarket.model.times import show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money

CUT_OFF = "The search was cut off, so there may be more itineraries. Narrow the request."
_BAR_WIDTH = 20

# Cells by heading. A table has only the headings that some row has.
PlanRow = dict[str, str]
_HEADINGS = (
    *("#", "SOURCE", "DESTINATION", "ITINERARIES", "PATH"),
    *("PRICE", "FIRST-MONTH", "SET-UP", "PER-MONTH", "DELAY", "RATE"),
    *("START", "FINISH", "PERIODS", "PROVIDERS", "PROVIDER", "FROM", "TO", "PORT-PRICE", "ROUTE", "OFFERS"),
)


def _print_rows(rows: Sequence[PlanRow], always: Iterable[str] = ()) -> None:
    used = set(always).union(*rows)
    # Parallel offers make paths that only their ids tell apart.
    paths = {
        (row.get("PROVIDERS") or (row["PROVIDER"], row["FROM"], row["TO"]), row["ROUTE"], row["OFFERS"])
        for row in rows
        if "PROVIDERS" in row or "PROVIDER" in row
    }
    if len({path[:2] for path in paths}) == len(paths):
        used.discard("OFFERS")
    columns: Columns[PlanRow] = {heading: itemgetter(heading) for heading in _HEADINGS if heading in used}
    print_table([defaultdict(str, row) for row in rows], columns)


def _path_rows(path: Sequence[v1.Leg]) -> list[PlanRow]:
    """A row for each span of a circuit, or one for a path between nodes."""
    rows, ports = [], ports_of(path)
    for index, span in enumerate(spans_of(path)):
        row = {heading: show(span) for heading, show in SPAN_COLUMNS.items()}
        row["OFFERS"] = ", ".join(map(offer_name, span.legs))
        if micros := sum(port.price_micros for port in ports[2 * index : 2 * index + 2]):
            row["PORT-PRICE"] = show_money(micros)
        rows.append(row)
    return rows or [
        {"PROVIDERS": providers(path), "ROUTE": route(path), "OFFERS": ", ".join(map(offer_name, path))}
    ]


def _paths(itinerary: v1.Itinerary, is_transfer: bool) -> Iterator[PlanRow]:
    """The rows of the itinerary's path, and then those of its backup path. The first has the figures."""
    row = {"START": time_of(itinerary.start_time), "DELAY": show_delay(itinerary.delay_us)}
    row["FIRST-MONTH" if itinerary.no_end else "PRICE"] = show_money(itinerary.price_micros)
    if itinerary.charges.one_off_micros:
        row["SET-UP"] = show_money(itinerary.charges.one_off_micros)
    if itinerary.no_end:
        row["PER-MONTH"], row["FINISH"] = show_money(monthly_micros(itinerary)), NO_END
    if is_transfer:
        row["RATE"] = show_bandwidth(itinerary.bandwidth_kbps)
    if is_transfer or itinerary.periods:
        row["FINISH"] = time_of(itinerary.end_time)
    if itinerary.periods:
        row["PERIODS"] = periods_in_brief(
            [(one.start_time.seconds, one.end_time.seconds) for one in itinerary.periods]
        )
    paths = [("main", row, main_path(itinerary))]
    if backup := backup_path(itinerary):
        paths.append(("backup", {"DELAY": show_delay(itinerary.backup_delay_us)}, backup))
    for name, figures, path in paths:
        first, *rest = (one | {"PATH": name} if backup else one for one in _path_rows(path))
        yield figures | first
        yield from rest


def print_plan(request: v1.PlanRequest, response: v1.PlanResponse) -> None:
    rows = [
        {"#": str(number), **row}
        for number, itinerary in enumerate(response.itineraries, 1)
        for row in _paths(itinerary, request.HasField("transfer"))
    ]
    if rows:
        _print_rows(rows)
    for number, itinerary in enumerate(response.itineraries, 1):
        if itinerary.HasField("charges"):
            print(f"\nItinerary {number}. {cancelling(itinerary, int(time.time()), show_time, show_money)}")
            print_table((leg for leg in paid_legs(itinerary) if _is_priced(leg)), _TERMS_COLUMNS)


def _is_priced(leg: v1.Leg) -> bool:
    return not leg.kind or bool(leg.price_micros) or leg.HasField("row")


_TERMS_COLUMNS: Columns[v1.Leg] = {
    "OFFER": offer_name,
    "SOLD AS": lambda leg: show_coverage(leg.row) if leg.HasField("row") else "",
    "AT": lambda leg: (
        show_price(leg.row)
        if leg.HasField("row")
        else f"{show_money(leg.price_micros_per_gbps_hour)} per Gbps-hour"
    ),
    "SET-UP": lambda leg: show_money(leg.charges.one_off_micros),
    "RECURRING": lambda leg: show_money(leg.price_micros - leg.charges.one_off_micros),
    "CANCELLING": lambda leg: cancellation_terms(leg.row),
}


def print_answers(answers: Iterable[tuple[v1.PlanRequest, v1.PlanResponse]]) -> None:
    """Each request with its cheapest itinerary, or the reason that it has none."""
    rows = []
    for number, (request, response) in enumerate(answers, 1):
        asked = {"#": str(number), "SOURCE": request.source, "DESTINATION": request.destination}
        if asks_for_circuit(request):
            asked["SOURCE"], asked["DESTINATION"] = map(port_name, _ends(request))
        asked["ITINERARIES"] = f"{len(response.itineraries)}{' (cut off)' if response.cut_off else ''}"
        if not response.itineraries:
            rows.append(asked | {"ROUTE": response.no_path.message})
            continue
        for row in _paths(response.itineraries[0], request.HasField("transfer")):
            row.pop("PROVIDERS", None)
            rows.append(asked | row)
    _print_rows(rows, ("#", "SOURCE", "DESTINATION", "ITINERARIES", "PRICE", "DELAY", "START", "ROUTE"))


def print_availability(response: v1.GetAvailabilityResponse) -> None:
    if response.bandwidth_kbps:
        print(f"{show_bandwidth(response.bandwidth_kbps)} fits for the whole duration:")
        _print_rows(list(_paths(response.itinerary, False)))
    if not response.steps:
        return
    most_kbps = max(1, *(step.bandwidth_kbps for step in response.steps))
    columns: Columns[v1.AvailabilityStep] = {
        "START": lambda step: time_of(step.start_time),
        "END": lambda step: time_of(step.end_time),
        "BANDWIDTH": lambda step: show_bandwidth(step.bandwidth_kbps) if step.bandwidth_kbps else "none",
        # Rounded up, so that a little does not look like nothing.
        "PROFILE": lambda step: "#" * -(-step.bandwidth_kbps * _BAR_WIDTH // most_kbps),
    }
    if response.bandwidth_kbps:
        print()
    print("The most that one path carries at each moment:")
    print_table(response.steps, columns)


def note_cut_off(response: v1.PlanResponse) -> None:
    if response.cut_off:
        note(CUT_OFF)


def note_suggestions(asked: v1.PlanRequest, no_path: v1.NoPath, found: Iterable[Alternative]) -> None:
    given = _suggestible_flags(asked)
    changes = []
    for suggestion in found:
        flags, itinerary = _suggestible_flags(suggestion.request), suggestion.itinerary
        if "--latest-start" in given:
            # The --latest-start that was given would be before the suggested start.
            flags.setdefault("--latest-start", itinerary.start_time.ToJsonString())
        elif flags.get("--latest-start") == flags.get("--start"):
            flags.pop("--latest-start", None)
        words = " ".join(f"{flag} {value}" for flag, value in flags.items() if given.get(flag) != value)
        if words:
            price = show_money(suggestion.price_micros) + " the first month" * itinerary.no_end
            changes.append((words, f"{price}, {route(main_path(itinerary))}"))
    if changes:
        width = max(len(words) for words, _ in changes)
        note("This would find a path:" if len(changes) == 1 else "Any one of these would find a path:")
        for words, result in changes:
            note(f"  {words:{width}}  ({result})")
    if no_path.suggestions_cut_off:
        note("Other changes may help too, but finding them took too long.")


def note_port_commands(asked: v1.PlanRequest, no_path: v1.NoPath) -> None:
    """Where ports are the cause of an empty answer, name the commands that show them."""
    if no_path.reason == v1.NO_PATH_REASON_VLAN_TAKEN:
        note("To see when the VLANs at each end are taken:")
        for name in map(port_name, _ends(asked)):
            note(f"  pathmarket port show {'-- ' * name.startswith('-')}{shlex.quote(name)}")
    elif no_path.reason in (v1.NO_PATH_REASON_HAND_OFF, v1.NO_PATH_REASON_VLAN):
        note("To see every port's VLANs and hand-off: pathmarket port list")


def _ends(request: v1.PlanRequest) -> tuple[v1.CircuitEnd, v1.CircuitEnd]:
    return request.source_port, request.destination_port


def _suggestible_flags(request: v1.PlanRequest) -> dict[str, str]:
    """The flags that a suggestion may change, each with an exact value that is one word to a shell."""
    transfer = request.transfer
    rates = {
        "--bandwidth": request.bandwidth_kbps,
        "--min-rate": transfer.min_kbps,
        "--max-rate": transfer.max_kbps,
    }
    flags = {flag: show_bandwidth(kbps).replace(" ", "") for flag, kbps in rates.items() if kbps}
    for flag, name in ("--duration", "duration"), ("--longest-term", "longest_term"):
        if request.HasField(name):  # type: ignore[arg-type]
            flags[flag] = write_term(getattr(request, name).seconds).replace(" ", "")
    if request.HasField("max_delay_us"):
        flags["--max-delay"] = show_delay(request.max_delay_us).replace(" ", "")
    if request.HasField("max_price_micros"):
        flags["--max-price"] = show_money(request.max_price_micros)
    if request.HasField("earliest_start_time"):
        flags["--start"] = request.earliest_start_time.ToJsonString()
    if request.HasField("latest_start_time"):
        flags["--latest-start"] = request.latest_start_time.ToJsonString()
    if transfer.HasField("deadline_time"):
        flags["--by"] = transfer.deadline_time.ToJsonString()
    if asks_for_circuit(request):
        flags["--from-vlan"], flags["--to-vlan"] = (end.vlans for end in _ends(request))
    return flags
