"""The steps of `pathmarket demo`, and its closing advice. Every figure comes from the running market."""

import shlex
import time
from collections.abc import Sequence

from google.protobuf.duration_pb2 import Duration
from rich.text import Text

from pathmarket import v1
from pathmarket.apps.cli.render.invocation import path_exports, program
from pathmarket.apps.cli.render.tour import TourPrinter, figures, make_table, money
from pathmarket.apps.display.words import port_and_vlan, port_name
from pathmarket.client import Client
from pathmarket.embedded import TemporaryMarket
from pathmarket.embedded.backbones import CREDIT, demo_offers, demo_ports
from pathmarket.embedded.demo import CUSTOMER, DEPOSIT, stock_market
from pathmarket.model.times import HOUR_S, show_time, to_timestamp
from pathmarket.model.units import show_bandwidth

SOURCE = "Seattle"
DESTINATION = "Miami"
GBPS = 100
HOURS = 2
SOURCE_PORT = v1.CircuitEnd(provider="Integra", port_id="seattle", vlans="100")
DESTINATION_PORT = v1.CircuitEnd(provider="Digex", port_id="miami", vlans="200")
CIRCUIT_GBPS = 1


class Tour:
    def __init__(self, market: TemporaryMarket, printer: TourPrinter, now_s: int) -> None:
        self._printer = printer
        self._market = market
        self.customer_key = ""
        self.provider_keys: dict[str, str] = {}
        # A provider that has sold a leg of the tour's contract.
        self.carrier = ""
        self.contract_id = ""
        self._request = v1.PlanRequest(
            source=SOURCE,
            destination=DESTINATION,
            bandwidth_kbps=GBPS * 10**6,
            duration=Duration(seconds=HOURS * HOUR_S),
            # A whole hour that is at least an hour away, so that every plan asks about one period.
            earliest_start_time=to_timestamp((now_s // HOUR_S + 2) * HOUR_S),
        )

    def run(self) -> None:
        self._advertise()
        with Client(self._market.address, self.customer_key) as customer:
            before = self._plan(customer)
            contract = self._book(customer, before[0])
            self._plan_again(customer, before, contract)
            self._plan_later(customer)
            self._book_circuit(customer)

    def _advertise(self) -> None:
        offers = demo_offers()
        providers = list(dict.fromkeys(offer.provider for offer in offers))
        cities = {node for offer in offers for node in (offer.source, offer.destination)}
        with Client(self._market.address, self._market.operator_key) as operator:
            self.provider_keys = stock_market(operator, [*offers, *demo_ports()])
            self.customer_key = self.provider_keys.pop(CUSTOMER)
            # Wait for the planner to load these offers. Only the client that wrote them can wait for that.
            operator.plan(self._request)
        self._printer.step(
            1, f"{len(providers)} carriers advertise {len(offers)} links between {len(cities)} cities"
        )
        self._printer.say(", ".join(providers) + ".")
        self._printer.say(
            f"Maps: {CREDIT}.\n"
            "The backbones are real, though historical. Prices and capacities are made up.\n"
            "A link's delay is that of light in a straight fibre.",
            "dim",
        )

    def _plan(self, customer: Client) -> Sequence[v1.Itinerary]:
        start = show_time(self._request.earliest_start_time.seconds)
        self._printer.step(
            2, f"You ask for {GBPS} Gbps, {SOURCE} to {DESTINATION}, for {HOURS} hours from {start}"
        )
        began = time.perf_counter()
        itineraries = customer.plan(self._request).itineraries
        took_ms = (time.perf_counter() - began) * 1_000
        self._printer.say(
            f"{len(itineraries)} alternatives in {took_ms:.0f} ms. Each is the cheapest way to get its delay."
        )
        self._printer.frontier(itineraries, itineraries[-1].price_micros)
        return itineraries

    def _book(self, customer: Client, itinerary: v1.Itinerary) -> v1.Contract:
        contract = customer.book(itinerary, request=self._request)
        self.contract_id, self.carrier = contract.id, contract.legs[0].provider
        providers = {leg.provider for leg in contract.legs}
        self._printer.step(
            3, f"You book the cheapest: {len(contract.legs)} legs, {len(providers)} carriers, one contract"
        )
        table = make_table("From", "To", "Carrier", "Price", "Delay", "Left for sale")
        for leg in contract.legs:
            free_kbps = _free_kbps(customer, leg)
            left = Text(show_bandwidth(free_kbps)) if free_kbps else Text("sold out", "yellow")
            table.add_row(leg.source, leg.destination, leg.provider, *figures(leg), left)
        table.add_row("Total", "", "", *figures(contract), style="bold")
        self._printer.say(f"Contract {contract.id} reserved all its legs in one atomic step.")
        self._printer.show(table)
        self._printer.line()
        price, left_micros = money(contract.price_micros), customer.get_account().balance_micros
        self._printer.say(
            f"Of your {DEPOSIT:,} in play money, {price} is in escrow and {money(left_micros)} is left.\n"
            "The carriers are paid when the contract ends. Cancel, and you are refunded."
        )
        return contract

    def _plan_again(self, customer: Client, before: Sequence[v1.Itinerary], contract: v1.Contract) -> None:
        after = customer.plan(self._request).itineraries
        self._printer.step(4, "You ask again, and the market has moved")
        rise = after[0].price_micros / contract.price_micros - 1
        gone = sum(itinerary not in after for itinerary in before)
        self._printer.say(
            f"{gone} of the {len(before)} alternatives are gone, and the cheapest costs {rise:.0%} more."
        )
        self._printer.frontier(after, before[-1].price_micros, before)

    def _plan_later(self, customer: Client) -> None:
        flexible = v1.PlanRequest()
        flexible.CopyFrom(self._request)
        flexible.latest_start_time.seconds = self._request.earliest_start_time.seconds + 24 * HOUR_S
        cheapest = customer.plan(flexible).itineraries[0]
        self._printer.step(5, "You let the start slip by up to a day")
        price, _ = figures(cheapest)
        start = show_time(cheapest.start_time.seconds)
        self._printer.say(f"The price is {price} again from {start}, when your contract ends.")

    def _book_circuit(self, customer: Client) -> None:
        request = v1.PlanRequest(
            source_port=SOURCE_PORT,
            destination_port=DESTINATION_PORT,
            bandwidth_kbps=CIRCUIT_GBPS * 10**6,
            duration=self._request.duration,
            earliest_start_time=self._request.earliest_start_time,
        )
        contract = customer.book(request)
        self._printer.step(
            6, f"You book a circuit of {CIRCUIT_GBPS} Gbps, from port and VLAN to port and VLAN"
        )
        price, city = money(contract.price_micros), contract.spans[0].destination
        self._printer.say(
            f"It costs {price}, and changes carrier at a hand-off in {city}.\n"
            "Each VLAN is yours alone for that time. The ports are made up."
        )
        table = make_table("Carrier", "From port", "To port", "Legs")
        for span in contract.spans:
            entry = port_and_vlan(span.source_port, span.source_vlan)
            exit_ = port_and_vlan(span.destination_port, span.destination_vlan)
            table.add_row(span.provider, entry, exit_, str(len(span.legs)))
        self._printer.show(table)


def _free_kbps(client: Client, leg: v1.Leg) -> int:
    """The leg's least free bandwidth, which in the demo is during its only contract."""
    offer = client.get_offer(leg.offer_id, provider=leg.provider)
    calendar = client.get_calendars(leg.offer_id, provider=leg.provider)[leg.reverse]
    return offer.bandwidth_kbps - max(step.reserved_kbps for step in calendar.steps)


def load_demo(printer: TourPrinter, console_url: str) -> None:
    offers, ports = demo_offers(), demo_ports()
    with Client() as operator:
        key = stock_market(operator, [*offers, *ports])[CUSTOMER]
    printer.line(
        f"{len(offers)} links and {len(ports)} ports are on sale. Prices, capacities and ports are made up."
    )
    printer.line(f"Maps: {CREDIT}.")
    printer.line("\nThis link signs in to the console, as a customer with play money:\n", "bold")
    printer.line(f"{console_url}/sign-in#key={key}", indented=True)


def print_next_steps(printer: TourPrinter) -> None:
    printer.line(f"\nTo explore it in the web console: {program()} demo --keep")
    printer.line(f"To run one that keeps its data:   {program()} dev")


def print_sign_in_help(printer: TourPrinter, market: TemporaryMarket, tour: Tour) -> None:
    _offer_links(printer, market, tour)
    _suggest_commands(printer, market, tour)
    printer.line("\nCtrl-C stops the market and deletes it.")


def _offer_links(printer: TourPrinter, market: TemporaryMarket, tour: Tour) -> None:
    keys = {
        "as yourself": tour.customer_key,
        f"as the carrier {tour.carrier}": tour.provider_keys[tour.carrier],
        "as the operator": market.operator_key,
    }
    printer.line("\nThe market is still running. These links sign in to its console:", "bold")
    for who, key in keys.items():
        printer.line()
        printer.line(who, indented=True)
        printer.line(f"{market.console_url}/sign-in#key={key}", indented=True)


def _suggest_commands(printer: TourPrinter, market: TemporaryMarket, tour: Tour) -> None:
    coasts = "'San Francisco' 'New York' --bandwidth 10G --duration 2h"
    ports = f"--from-port {port_name(SOURCE_PORT)} --to-port {port_name(DESTINATION_PORT)}"
    commands = [
        *path_exports(),
        f"export PATHMARKET_ADDRESS={market.address}",
        f"export PATHMARKET_API_KEY={tour.customer_key}",
        f"pathmarket plan {coasts}",
        f"pathmarket book {coasts} --max-delay 22ms",
        "pathmarket port list",
        f"pathmarket plan {ports} --bandwidth 1G --duration 2h",
        "pathmarket contract list",
        f"pathmarket contract modify {tour.contract_id} --bandwidth 40G",
        f"pathmarket contract cancel {tour.contract_id}",
        "pathmarket account statement",
        f"pathmarket offer list --provider {shlex.quote(tour.carrier)}",
    ]
    printer.line("\nOr try, in another terminal:\n", "bold")
    for command in commands:
        printer.line(command, indented=True)
