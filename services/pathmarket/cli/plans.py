"""`pathmarket plan` and `pathmarket book`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.cli import flags, last_plan
from pathmarket.cli.contracts import note_hold
from pathmarket.cli.failures import REFUSED, advising_a_deposit, exit_code_of, fail
from pathmarket.cli.flags import AsJson, FlagGroup, name_option, require
from pathmarket.cli.output import note, print_json, print_one
from pathmarket.cli.reading import Reading, read
from pathmarket.cli.tables import note_limits, print_answers, print_contract, print_plan
from pathmarket.client import Client, MarketError, Reason
from pathmarket.client.discovery import find_address
from pathmarket.client.trading import Terms
from pathmarket.formats import read_requests, read_reserved
from pathmarket.model.errors import invalid
from pathmarket.model.limits import DEFAULT_RESULTS, MAX_RESULTS

Planner = Callable[[v1.PlanRequest], v1.PlanResponse]


@dataclass(frozen=True)
class Ask(FlagGroup):
    """The fields of a PlanRequest. One line here gives both `plan` and `book` a flag."""

    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help="A node, in any case.")] = None
    destination: Annotated[str | None, typer.Argument(metavar="DESTINATION", help="Another node.")] = None
    bandwidth_kbps: Annotated[int | None, flags.bandwidth_option("--bandwidth", "Such as 10G. Required.")] = (
        None
    )
    duration: Annotated[Duration | None, flags.duration_option("--duration", "Such as 2h. Required.")] = None
    earliest_start_time: Annotated[
        Timestamp | None,
        flags.time_option("--start", "The earliest start: now, +2h, tomorrow 09:00 or ISO.  [default: now]"),
    ] = None
    latest_start_time: Annotated[
        Timestamp | None, flags.time_option("--latest-start", "The latest start.  [default: the earliest]")
    ] = None
    max_delay_us: Annotated[int | None, flags.delay_option("--max-delay", "One way, such as 30ms.")] = None
    max_price_micros: Annotated[int | None, flags.money_option("--max-price", "For the whole itinerary.")] = (
        None
    )
    max_results: Annotated[
        int | None,
        typer.Option(
            "--max-results",
            "-k",
            min=1,
            max=MAX_RESULTS,
            metavar="N",
            help=f"How many itineraries to find; {DEFAULT_RESULTS} by default.",
        ),
    ] = None
    mode: Annotated[
        int | None,
        flags.enum_option(
            v1.Mode, "--mode", "The price/delay frontier (the default), or the cheapest paths."
        ),
    ] = None
    bidirectional: Annotated[
        bool | None, typer.Option("--bidirectional", help="Claim, and pay for, both directions.")
    ] = None
    exclude_providers: Annotated[
        list[str] | None, name_option("--exclude-provider", "Use none of its offers. Repeat for more.")
    ] = None

    def request(self) -> v1.PlanRequest:
        require(self, "source", "destination", "bandwidth_kbps", "duration")
        return v1.PlanRequest(**self.given())


def plan(
    ask: Ask,
    requests: Annotated[
        Path | None, name_option("--requests", "Answer each PlanRequest in this JSON Lines file.", "FILE")
    ] = None,
    offers: Annotated[
        str | None,
        name_option("--offers", "Plan on this file's offers, with no market and no clock.", "FILE"),
    ] = None,
    reserved: Annotated[
        Path | None, name_option("--reserved", "With --offers: what is already reserved on them.", "FILE")
    ] = None,
    *,
    reading: Reading,
    as_json: AsJson = False,
) -> None:
    """Find the best trade-offs of price and delay between two nodes. It reserves nothing.

    \b
    Examples:
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h --max-delay 40ms
      pathmarket plan Seattle Miami --bandwidth 10G --duration 2h --start +1d --latest-start +2d
      pathmarket plan --offers offers.csv --requests requests.jsonl --json
    """
    if offers is None:
        for name in [*(["reserved"] if reserved else []), *reading.given()]:
            if name != "timezone":
                raise invalid(name, "needs --offers.")
    last_plan.forget()
    if requests:
        for name in ask.given():
            raise invalid(name, "must not be given with --requests, whose lines are whole requests.")
        _plan_many(requests, offers, reading, reserved, as_json)
        return
    request = ask.request()
    with _planner(offers, reading, reserved) as planner:
        response = planner(request)
    print_one(response, print_plan, as_json)
    if as_json:
        note_limits(response)
    if not response.itineraries:
        raise typer.Exit(REFUSED)
    if offers is None and last_plan.remember(find_address(), request, response) and not as_json:
        note("To buy one: pathmarket book --pick NUMBER")


def book(
    ask: Ask,
    pick: Annotated[
        int | None,
        typer.Option(
            "--pick", min=1, metavar="NUMBER", help="Buy this itinerary of the last plan, as shown."
        ),
    ] = None,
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
    customer: Annotated[str, name_option("--customer", "Buy for this account. Operator only.")] = "",
    as_json: AsJson = False,
) -> None:
    """Buy the cheapest itinerary, and pay from your balance. --max-price bounds what it may cost.

    \b
    Examples:
      pathmarket book Seattle Miami --bandwidth 10G --duration 2h --max-price 50
      pathmarket book Seattle Miami --bandwidth 10G --duration 2h --hold --reroute-budget 20
      pathmarket book --pick 2
    """
    terms = Terms(customer=customer, reroute_budget_micros=reroute_budget_micros or 0)
    wanted: v1.PlanRequest | v1.Itinerary
    if pick is None:
        wanted = ask.request()
    else:
        for name in ask.given():
            raise invalid(name, "must not be given with --pick, which buys what the last plan showed.")
        terms["request"], wanted = last_plan.pick(find_address(), pick)
    with Client() as client, advising_a_deposit():
        try:
            if hold or hold_duration:
                contract = client.hold(wanted, hold_duration and hold_duration.ToTimedelta(), **terms)
            else:
                contract = client.book(wanted, **terms)
        except MarketError as error:
            if error.reason != Reason.NO_PATH:
                raise
            fail(f"Nothing was booked. {error.message}", REFUSED)
    print_one(contract, print_contract, as_json)
    if contract.state == v1.CONTRACT_STATE_HELD:
        note_hold(contract)


def _plan_many(
    path: Path, offers: str | None, reading: Reading, reserved: Path | None, as_json: bool
) -> None:
    requests = read_requests(path)
    with _planner(offers, reading, reserved) as planner:
        responses = _answers(planner, requests, path)
        if as_json:
            for response in responses:
                print_json(response)
        else:
            print_answers(zip(requests, responses, strict=True))


def _answers(planner: Planner, requests: Sequence[v1.PlanRequest], path: Path) -> Iterator[v1.PlanResponse]:
    for number, request in enumerate(requests, 1):
        try:
            yield planner(request)
        except MarketError as error:
            fail(f"{path}, request {number}: {error.message}", exit_code_of(error))


@contextmanager
def _planner(offers: str | None, reading: Reading, reserved: Path | None) -> Iterator[Planner]:
    if offers is not None:
        yield _file_planner(offers, reading, reserved)
    else:
        with Client() as client:
            yield _market_planner(client)


def _market_planner(client: Client) -> Planner:
    """Plans that see what earlier commands wrote."""
    head = client.get_market().revision

    def plan_at_head(request: v1.PlanRequest) -> v1.PlanResponse:
        request.min_revision = max(request.min_revision, head)
        return client.plan(request)

    return plan_at_head


def _file_planner(file: str, reading: Reading, reserved_path: Path | None) -> Planner:
    offers = read(file, reading).offers
    reservations = read_reserved(reserved_path, offers) if reserved_path else []
    # Imported late, because it brings numba.
    from pathmarket.planner.engine import Engine, warm_up

    warm_up(note)
    engine = Engine()
    engine.load(offers, reservations)
    return partial(engine.plan, now_s=None)
