"""Converts between the search form, which is also the search's URL, and a PlanRequest."""

from contextlib import suppress
from datetime import tzinfo
from typing import Any
from urllib.parse import urlencode

from pathmarket import v1
from pathmarket.apps.console.local_time import as_input, as_iso, local
from pathmarket.apps.console.web.forms import Form, parse_amount
from pathmarket.apps.display.billing import NO_END
from pathmarket.apps.display.contracts import show_length
from pathmarket.apps.display.rate_cards import parse_term, write_term
from pathmarket.apps.display.words import offers_named, word
from pathmarket.formats.quantities import parse_bandwidth, parse_delay, parse_full_name, parse_size
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.model.limits import MAX_LEGS, MAX_PERIODS
from pathmarket.model.offers import LINK, POOL, PORT, Kind
from pathmarket.model.paths import end_ports
from pathmarket.model.times import check_zone, period
from pathmarket.model.units import show_bandwidth, show_delay, show_money
from pathmarket.model.vlans import parse_vlans, show_vlans

MAX_CARDS = 200
DEFAULTS = [("bandwidth", "10G"), ("duration", "2h")]

_TIMES = ("start", "latest_start", "by")
_LISTS = ("exclude_nodes", "exclude_risk_groups", "exclude_providers", "only_providers", "require_providers")
_ENDS = ("from_port", "from_vlan", "to_port", "to_vlan")
_EXCLUDED = {"exclude_offers": LINK, "exclude_pools": POOL, "exclude_ports": PORT}
# The fields under "More options".
MORE_OPTIONS = (
    *("mode", "max_results", "bidirectional", "protection", "max_legs", "via", *_LISTS, *_EXCLUDED),
    *("size", "by", "min_rate", "max_rate", "repeat", "every", "reroute_budget", "longest_term"),
)


def request_of(form: Form, now_s: int, zone: tzinfo) -> v1.PlanRequest:
    is_circuit = asks_for_ports(form)
    form.require(*(("from_port", "to_port") if is_circuit else ("from", "to")))
    if is_circuit and (form["from"] or form["to"]):
        raise MarketError(
            Reason.INVALID_FIELD, "This link names both a node and a port. Search again for the ports alone."
        )
    if form["timezone"]:
        check_zone(form["timezone"], "timezone")
    # Only the hold uses the budget, but a mistake in it should show with the search.
    form.read("reroute_budget", parse_amount)
    if no_end := form["duration"].lower().split() == NO_END.split():
        _refuse(form, ("repeat",), "needs a duration for each period, and this search has no end.")
    lists: dict[str, Any] = {name: form.lines(name) for name in _LISTS}
    return v1.PlanRequest(
        source=form["from"],
        destination=form["to"],
        source_port=_end(form, "from") if is_circuit else None,
        destination_port=_end(form, "to") if is_circuit else None,
        transfer=_transfer(form, now_s, zone),
        bandwidth_kbps=form.number("bandwidth", parse_bandwidth),
        duration=None if no_end else form.duration("duration"),
        no_end=no_end,
        longest_term=form.read("longest_term", parse_term),
        earliest_start_time=form.time("start", now_s, zone),
        latest_start_time=form.time("latest_start", now_s, zone),
        max_delay_us=form.read("max_delay", parse_delay),
        max_price_micros=form.read("max_price", parse_amount),
        mode=form.choice("mode", v1.Mode),
        max_results=form.count("max_results", MAX_CARDS),
        bidirectional=form.checkbox("bidirectional"),
        protection=form.choice("protection", v1.Protection),
        max_legs=form.count("max_legs", MAX_LEGS),
        via_nodes=form.lines("via"),
        exclude_offers=_excluded(form),
        repeat=_repeat(form, zone),
        **lists,
    )


def asks_for_ports(form: Form) -> bool:
    return form["ends"] == "ports" or any(form[name] for name in _ENDS)


def _end(form: Form, side: str) -> v1.CircuitEnd:
    provider, port_id = form.read(f"{side}_port", parse_full_name) or ("", "")
    vlans = show_vlans(parse_vlans(form[f"{side}_vlan"] or "any", f"{side}_vlan"))
    return v1.CircuitEnd(provider=provider, port_id=port_id, vlans=vlans)


def refs_named(text: str, kind: Kind) -> list[v1.OfferRef]:
    return [
        v1.OfferRef(provider=one.provider, offer_id=one.offer_id, kind=kind) for one in offers_named(text)
    ]


def _excluded(form: Form) -> list[v1.OfferRef]:
    refs = []
    for name, kind in _EXCLUDED.items():
        try:
            refs += [one for line in form.lines(name) for one in refs_named(line, kind)]
        except ValueError as error:
            raise invalid(name, str(error)) from None
    return refs


def _transfer(form: Form, now_s: int, zone: tzinfo) -> v1.DataTransfer | None:
    if not form["size"]:
        _refuse(form, ("by", "min_rate", "max_rate"), "needs an amount of data to move.")
        form.require("bandwidth", "duration")
        return None
    _refuse(form, ("bandwidth", "duration"), "must be empty for a transfer, where the planner chooses it.")
    form.require("by")
    return v1.DataTransfer(
        size_bytes=form.number("size", parse_size),
        deadline_time=form.time("by", now_s, zone),
        min_kbps=form.number("min_rate", parse_bandwidth),
        max_kbps=form.number("max_rate", parse_bandwidth),
    )


def _repeat(form: Form, zone: tzinfo) -> v1.Repeat | None:
    if not form["repeat"]:
        _refuse(form, ("every",), "needs a number of periods.")
        return None
    form.require("start")
    count, days = form.count("repeat", MAX_PERIODS), form.count("every", 366)
    return v1.Repeat(time_zone=form["timezone"] or str(zone), count=count, interval_days=days)


def _refuse(form: Form, names: tuple[str, ...], problem: str) -> None:
    for name in names:
        if form[name]:
            raise invalid(name, problem)


def for_inputs(form: Form, now_s: int, zone: tzinfo) -> Form:
    """The form with its times as a date picker needs them. A URL may say "tomorrow 09:00"."""

    times = {}
    for name in _TIMES:
        with suppress(MarketError):
            if time := form.time(name, now_s, zone):
                times[name] = as_input(time.seconds, zone)
                times[f"{name}_offset"] = f"{local(time.seconds, zone):%z}"
    return Form([*((name, text) for name, text in form.pairs if name not in times), *times.items()])


def url_with(form: Form, changes: dict[str, str]) -> str:
    """The same search with some fields changed, or left out where the new value is empty."""
    kept = [(name, text) for name, text in form.pairs if name not in changes]
    return "/?" + urlencode([*kept, *((name, text) for name, text in changes.items() if text)])


def suggested(asked: v1.PlanRequest, request: v1.PlanRequest) -> dict[str, str]:
    """The fields in which a suggested request differs from the search."""
    before, after = _changeable(asked), _changeable(request)
    return {name: text for name, text in after.items() if text != before[name]}


def _changeable(request: v1.PlanRequest) -> dict[str, str]:
    transfer = request.transfer
    rates = {
        "bandwidth": request.bandwidth_kbps,
        "min_rate": transfer.min_kbps,
        "max_rate": transfer.max_kbps,
    }
    times = request.earliest_start_time, request.latest_start_time, transfer.deadline_time
    return {
        **{name: show_bandwidth(kbps) if kbps else "" for name, kbps in rates.items()},
        **{
            name: time.ToJsonString() if time.seconds else ""
            for name, time in zip(_TIMES, times, strict=True)
        },
        "duration": NO_END if request.no_end else write_term(request.duration.seconds),
        "longest_term": write_term(request.longest_term.seconds) if request.HasField("longest_term") else "",
        "from_vlan": request.source_port.vlans,
        "to_vlan": request.destination_port.vlans,
        "max_delay": show_delay(request.max_delay_us) if request.HasField("max_delay_us") else "",
        "max_price": show_money(request.max_price_micros) if request.HasField("max_price_micros") else "",
    }


def url_like(contract: v1.Contract) -> str:
    """The URL of a search like the contract's. Empty for a repeat, whose rule is not stored."""
    if contract.repeating:
        return ""
    (start_s, end_s), rules = period(contract), contract.constraints
    terms = {
        "from": contract.source,
        "to": contract.destination,
        "bandwidth": show_bandwidth(contract.bandwidth_kbps),
        "duration": NO_END if contract.no_end else show_length(end_s - start_s),
        "start": as_iso(start_s),
        "bidirectional": "yes" if contract.bidirectional else "",
        "max_delay": show_delay(rules.max_delay_us) if rules.HasField("max_delay_us") else "",
        "max_legs": str(rules.max_legs or ""),
        "protection": word(v1.Protection, rules.protection) if rules.protection else "",
        "reroute_budget": show_money(contract.reroute_budget_micros)
        if contract.reroute_budget_micros
        else "",
        "via": "\n".join(rules.via_nodes),
        **{name: "\n".join(getattr(rules, name)) for name in _LISTS},
    }
    for name, kind in _EXCLUDED.items():
        names = (f"{one.provider}/{one.offer_id}" for one in rules.exclude_offers if one.kind == kind)
        terms[name] = "\n".join(dict.fromkeys(names))
    for side, port in zip(("from", "to"), end_ports(contract.ports), strict=False):
        terms[side] = terms["bidirectional"] = ""
        terms[f"{side}_port"] = f"{port.provider}/{port.offer_id}"
        terms[f"{side}_vlan"] = str(port.vlan or "")
    return url_with(Form(), terms)
