"""`pathmarket plan`, `book` and `availability`."""

import json
import shlex
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from google.protobuf import json_format
from google.protobuf.duration_pb2 import Duration
from platformdirs import user_cache_path

from pathmarket import v1
from pathmarket.apps.cli.commands.contracts import note_hold
from pathmarket.apps.cli.failures import (
    REFUSED,
    exit_code_of,
    fail,
    json_errors,
    report_error,
    suggest_deposit,
)
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flags import AsJson, RequestId, name_option
from pathmarket.apps.cli.options.import_options import ImportOptions
from pathmarket.apps.cli.options.plan_options import AvailabilityOptions, Monthly, PlanCustomer, PlanOptions
from pathmarket.apps.cli.planners import (
    FilePlanner,
    MarketPlanner,
    OfflineOptions,
    check_offline,
    open_planner,
)
from pathmarket.apps.cli.render.contracts import print_contract
from pathmarket.apps.cli.render.output import note, print_json, print_one
from pathmarket.apps.cli.render.plans import (
    note_cut_off,
    note_port_commands,
    note_suggestions,
    print_answers,
    print_availability,
    print_plan,
)
from pathmarket.apps.cli.render.typo_warnings import warn_of_typos
from pathmarket.apps.display.suggestions import alternatives, cause
from pathmarket.client import Client, MarketError, Reason
from pathmarket.client.discovery import find_address
from pathmarket.client.requests import BookingTerms
from pathmarket.formats import read_requests
from pathmarket.model.errors import invalid
from pathmarket.runtime.security.keys import write_private


def plan(
    options: PlanOptions,
    requests: Annotated[
        Path | None, name_option("--requests", "Answer each PlanRequest in this JSON Lines file.", "FILE")
    ] = None,
    customer: PlanCustomer = "",
    monthly: Monthly = False,
    *,
    offline: OfflineOptions,
    import_options: ImportOptions,
    as_json: AsJson = False,
) -> None:
    """Find the best trade-offs of price and delay between two nodes, or two ports. It reserves nothing.

    \b
    Examples:
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h --max-delay 40ms
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h --start +1d --latest-start +2d
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h --via Denver --protect node
      pathmarket plan Seattle Miami --size 200TB --by friday
      pathmarket plan Seattle Miami --bandwidth 10G --monthly --longest-term 12mo
      pathmarket plan --from-port acme/sea-1 --to-port bolt/mia-1 --bandwidth 10G --duration 2h
      pathmarket plan --offers offers.csv --requests requests.jsonl --json
    """
    check_offline(offline, import_options)
    _forget_last_plan()
    if requests:
        problem = "must not be given with --requests, whose lines are whole requests."
        options.refuse_all(problem)
        if customer or monthly:
            raise invalid("customer" if customer else "monthly", problem)
        _plan_many(requests, offline, import_options, as_json)
        return
    request = options.request(monthly=monthly)
    request.customer = customer
    with open_planner(offline, import_options) as planner:
        response = planner.plan(request)
        print_one(response, partial(print_plan, request), as_json)
        if not response.itineraries:
            note(cause(response.no_path))
            _suggest(planner, request, response.no_path)
            raise typer.Exit(REFUSED)
    note_cut_off(response)
    if offline.offers is None and _save_last_plan(find_address(), request, response) and not as_json:
        buyer = f" --customer {shlex.quote(customer)}" if customer else ""
        note(f"To buy one: pathmarket book --pick NUMBER{buyer}{' --monthly' * monthly}")


def book(
    options: PlanOptions,
    pick: Annotated[
        int | None,
        typer.Option(
            "--pick", min=1, metavar="NUMBER", help="Buy this itinerary of the last plan, as shown."
        ),
    ] = None,
    monthly: Monthly = False,
    hold: Annotated[
        bool, typer.Option("--hold", help="Only keep the capacity and price, until `contract commit`.")
    ] = False,
    hold_duration: Annotated[
        Duration | None,
        flags.duration_option("--hold-for", "As --hold, for this long.  [default: the market's]"),
    ] = None,
    reroute_budget_micros: Annotated[
        int | None,
        flags.money_option("--reroute-budget", "How much more detours around outages may cost in all."),
    ] = None,
    no_reroute: Annotated[
        bool, typer.Option("--no-reroute", help="Never take a detour: an outage interrupts and refunds.")
    ] = False,
    reference: Annotated[
        str, name_option("--reference", "Your own name for it, such as an order number.", "TEXT")
    ] = "",
    customer: Annotated[str, name_option("--customer", "Buy for this account. Operator only.")] = "",
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Buy the cheapest itinerary, and pay from your balance. --max-price bounds what it may cost.

    \b
    Examples:
      pathmarket book Seattle Miami --bandwidth 10G --duration 2h --max-price 50
      pathmarket book Seattle Miami --bandwidth 10G --duration 2h --hold --reroute-budget 20
      pathmarket book Seattle Miami --bandwidth 10G --start "tomorrow 01:00" --duration 3h --repeat 30
      pathmarket book --from-port acme/sea-1 --from-vlan 100 --to-port bolt/mia-1 --bandwidth 1G --duration 1d
      pathmarket book --pick 2
    """
    if no_reroute and reroute_budget_micros:
        raise invalid("reroute_budget_micros", "must not be given with --no-reroute, which allows no detour.")
    terms = BookingTerms(
        customer=customer,
        reroute_budget_micros=reroute_budget_micros or 0,
        no_reroute=no_reroute,
        reference=reference,
        request_id=request_id,
    )
    wanted: v1.PlanRequest | v1.Itinerary
    if pick is None:
        wanted = options.request(monthly=monthly)
        wanted.customer = customer
    else:
        options.refuse_all("must not be given with --pick, which buys what the last plan showed.")
        terms["request"], wanted = _pick_from_last_plan(find_address(), pick)
    terms["monthly"] = monthly or wanted.no_end
    with Client() as client, suggest_deposit():
        if isinstance(wanted, v1.PlanRequest):
            warn_of_typos(client, wanted)
        try:
            if hold or hold_duration:
                contract = client.hold(wanted, hold_duration and hold_duration.ToTimedelta(), **terms)
            else:
                contract = client.book(wanted, **terms)
        except MarketError as error:
            if error.reason != Reason.NO_PATH:
                raise
            _explain_refusal(client, wanted, error)
            raise typer.Exit(REFUSED) from None
    print_one(contract, print_contract, as_json)
    if contract.state == v1.CONTRACT_STATE_HELD:
        note_hold(contract)


def availability(
    options: AvailabilityOptions,
    offline: OfflineOptions,
    import_options: ImportOptions,
    customer: PlanCustomer = "",
    as_json: AsJson = False,
) -> None:
    """Find the most bandwidth that one path carries for a whole --duration, and at each moment of it.

    \b
    Examples:
      pathmarket availability Seattle Miami --duration 7d
      pathmarket availability Seattle Miami --duration 2h --latest-start +1d --max-delay 40ms
    """
    check_offline(offline, import_options)
    request = options.request()
    request.customer = customer
    with open_planner(offline, import_options) as planner:
        response = planner.availability(request)
    print_one(response, print_availability, as_json)
    if response.cut_off:
        note("The search was cut off, so the answer is not complete. Ask for a shorter period.")
    elif not response.bandwidth_kbps:
        note("No bandwidth fits for the whole duration.")
    if not response.bandwidth_kbps:
        raise typer.Exit(REFUSED)


def _suggest(planner: MarketPlanner | FilePlanner, request: v1.PlanRequest, no_path: v1.NoPath) -> None:
    now_s = flags.now_s() if isinstance(planner, MarketPlanner) else None
    found = alternatives(request, no_path, lambda one: next(planner.plan_each([one])), now_s)
    note_suggestions(request, no_path, found)
    if isinstance(planner, MarketPlanner):
        note_port_commands(request, no_path)


def _explain_refusal(client: Client, wanted: v1.PlanRequest | v1.Itinerary, error: MarketError) -> None:
    """A refusal carries no suggestions but in its message, so a plan is asked for to get them."""
    if json_errors.get():
        report_error(f"Nothing was booked. {error.message}", REFUSED, error)
        return
    no_path = v1.NoPath()
    if isinstance(wanted, v1.PlanRequest):
        with suppress(MarketError):
            no_path = MarketPlanner(client).plan_without_warnings(wanted).no_path
    note(f"Error: Nothing was booked. {cause(no_path) or error.message}")
    if isinstance(wanted, v1.PlanRequest):
        with suppress(MarketError):
            _suggest(MarketPlanner(client), wanted, no_path)


def _plan_many(path: Path, offline: OfflineOptions, import_options: ImportOptions, as_json: bool) -> None:
    requests = read_requests(path)
    with open_planner(offline, import_options) as planner:
        responses = _number_refusals(planner.plan_each(requests), path)
        if as_json:
            for response in responses:
                print_json(response)
        else:
            print_answers(zip(requests, responses, strict=True))


def _number_refusals(responses: Iterator[v1.PlanResponse], path: Path) -> Iterator[v1.PlanResponse]:
    answered = 0
    try:
        for response in responses:
            yield response
            answered += 1
    except MarketError as error:
        fail(f"{path}, request {answered + 1}: {error.message}", exit_code_of(error))


def _last_plan_file() -> Path:
    return user_cache_path("pathmarket", appauthor=False) / "last-plan.json"


def _forget_last_plan() -> None:
    with suppress(OSError):
        _last_plan_file().unlink(missing_ok=True)


def _save_last_plan(address: str, request: v1.PlanRequest, response: v1.PlanResponse) -> bool:
    """Keep the plan for `book --pick`. Returns False if it cannot, as in a read-only home folder."""
    plan = {"request": json_format.MessageToDict(request), "response": json_format.MessageToDict(response)}
    try:
        write_private(_last_plan_file(), json.dumps({"address": address, **plan}))
    except OSError:
        return False
    return True


def _pick_from_last_plan(address: str, number: int) -> tuple[v1.PlanRequest, v1.Itinerary]:
    try:
        saved = json.loads(_last_plan_file().read_text())
        request = json_format.ParseDict(saved["request"], v1.PlanRequest())
        itineraries = json_format.ParseDict(saved["response"], v1.PlanResponse()).itineraries
        planned_at = saved["address"]
    except (OSError, ValueError, LookupError, TypeError, json_format.ParseError):
        raise invalid("pick", "needs a plan to pick from. Run `pathmarket plan` first.") from None
    if planned_at != address:
        raise invalid("pick", f"the last plan is of the market at {planned_at}, and this is {address}.")
    if number > len(itineraries):
        raise invalid("pick", f"is {number}, and the last plan ends at number {len(itineraries)}.")
    # `book` names the buyer, and the market checks that account against the end ports.
    request.ClearField("customer")
    return request, itineraries[number - 1]
