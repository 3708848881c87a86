"""The demo's story. Every figure in it is an answer of the running market."""

import time
from collections.abc import Sequence
from decimal import Decimal

from google.protobuf.duration_pb2 import Duration
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from pathmarket import v1
from pathmarket.client import Client
from pathmarket.embedded import TemporaryMarket
from pathmarket.embedded.backbones import CREDIT, demo_offers
from pathmarket.model.times import show_time, stamp
from pathmarket.model.units import MICROS, show_bandwidth

SOURCE = "Seattle"
DESTINATION = "Miami"
GBPS = 100
HOURS = 2
DEPOSIT = 10_000
CARRIER = "UUNET"

_HOUR_S = 3_600
_MAX_WIDTH = 100
_BAR_CELLS = 10
_INDENT = 3


class Tour:
    def __init__(self, market: TemporaryMarket, now_s: int) -> None:
        self._market = market
        self._customer_key = ""
        self._provider_keys: dict[str, str] = {}
        self._contract_id = ""
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._console.width = min(self._console.width, _MAX_WIDTH)
        self._request = v1.PlanRequest(
            source=SOURCE,
            destination=DESTINATION,
            bandwidth_kbps=GBPS * 10**6,
            duration=Duration(seconds=HOURS * _HOUR_S),
            # A whole hour that is at least an hour away, so that every plan asks about one period.
            earliest_start_time=stamp((now_s // _HOUR_S + 2) * _HOUR_S),
        )

    def run(self) -> None:
        self._advertise()
        with Client(self._market.address, self._customer_key) as customer:
            before = self._plan(customer)
            contract = self._book(customer, before[0])
            self._plan_again(customer, before, contract)
            self._plan_later(customer)

    def _advertise(self) -> None:
        offers = demo_offers()
        providers = list(dict.fromkeys(offer.provider for offer in offers))
        cities = {node for offer in offers for node in (offer.source, offer.destination)}
        with Client(self._market.address, self._market.operator_key) as operator:
            for provider in providers:
                self._provider_keys[provider] = operator.create_account(provider, v1.ROLE_PROVIDER).api_key
            operator.publish_offers(offers)
            self._customer_key = operator.create_account("you", v1.ROLE_CUSTOMER).api_key
            operator.deposit("you", DEPOSIT * MICROS, note="Play money")
            # Returns once the planner has these offers, which the customer's client cannot ask for.
            operator.plan(self._request)
        self._step(1, f"{len(providers)} carriers advertise {len(offers)} links between {len(cities)} cities")
        self._say(", ".join(providers) + ".")
        self._say(
            f"Maps: {CREDIT}.\n"
            "The backbones are real, though historical. Prices and capacities are made up.\n"
            "A link's delay is that of light in a straight fibre.",
            "dim",
        )

    def _plan(self, customer: Client) -> Sequence[v1.Itinerary]:
        start = show_time(self._request.earliest_start_time.seconds)
        self._step(2, f"You ask for {GBPS} Gbps, {SOURCE} to {DESTINATION}, for {HOURS} hours from {start}")
        began = time.perf_counter()
        itineraries = customer.plan(self._request).itineraries
        took_ms = (time.perf_counter() - began) * 1_000
        self._say(
            f"{len(itineraries)} alternatives in {took_ms:.0f} ms. Each is the cheapest way to get its delay."
        )
        self._frontier(itineraries, itineraries[-1].price_micros)
        return itineraries

    def _book(self, customer: Client, itinerary: v1.Itinerary) -> v1.Contract:
        contract = customer.book(itinerary, request=self._request)
        self._contract_id = contract.id
        providers = {leg.provider for leg in contract.legs}
        self._step(
            3, f"You book the cheapest: {len(contract.legs)} legs, {len(providers)} carriers, one contract"
        )
        table = _table("From", "To", "Carrier", "Price", "Delay", "Left for sale")
        for leg in contract.legs:
            free_kbps = _free_kbps(customer, leg)
            left = Text(show_bandwidth(free_kbps)) if free_kbps else Text("sold out", "yellow")
            table.add_row(leg.source, leg.destination, leg.provider, *_figures(leg), left)
        table.add_row("Total", "", "", *_figures(contract), style="bold")
        self._say(f"Contract {contract.id} reserved all its legs in one atomic step.")
        self._show(table)
        self._console.print()
        price, left_micros = _money(contract.price_micros), customer.get_account().balance_micros
        self._say(
            f"Of your {DEPOSIT:,} in play money, {price} is in escrow and {_money(left_micros)} is left.\n"
            "The carriers are paid when the contract ends. Cancel, and you are refunded."
        )
        return contract

    def _plan_again(self, customer: Client, before: Sequence[v1.Itinerary], contract: v1.Contract) -> None:
        after = customer.plan(self._request).itineraries
        self._step(4, "You ask again, and the market has moved")
        rise = after[0].price_micros / contract.price_micros - 1
        gone = sum(itinerary not in after for itinerary in before)
        self._say(
            f"{gone} of the {len(before)} alternatives are gone, and the cheapest costs {rise:.0%} more."
        )
        self._frontier(after, before[-1].price_micros, before)

    def _plan_later(self, customer: Client) -> None:
        flexible = v1.PlanRequest()
        flexible.CopyFrom(self._request)
        flexible.latest_start_time.seconds = self._request.earliest_start_time.seconds + 24 * _HOUR_S
        cheapest = customer.plan(flexible).itineraries[0]
        self._step(5, "You let the start slip by up to a day")
        price, _ = _figures(cheapest)
        start = show_time(cheapest.start_time.seconds)
        self._say(f"The price is {price} again from {start}, when your contract ends.")

    def say_goodbye(self) -> None:
        self._console.print()
        self._console.print("To explore it in the web console: pathmarket demo --keep", soft_wrap=True)
        self._console.print("To run one that keeps its data:   pathmarket dev", soft_wrap=True)

    def suggest_commands(self) -> None:
        coasts = "'San Francisco' 'New York' --bandwidth 10G --duration 2h"
        commands = [
            f"export PATHMARKET_ADDRESS={self._market.address}",
            f"export PATHMARKET_API_KEY={self._customer_key}",
            f"pathmarket plan {coasts}",
            f"pathmarket book {coasts} --max-delay 22ms",
            "pathmarket contract list",
            f"pathmarket contract modify {self._contract_id} --bandwidth 40G",
            f"pathmarket contract cancel {self._contract_id}",
            "pathmarket account statement",
            f"pathmarket offer list --provider {CARRIER}",
        ]
        keys = {
            "as yourself": self._customer_key,
            f"as the carrier {CARRIER}": self._provider_keys[CARRIER],
            "as the operator": self._market.operator_key,
        }
        self._console.print(
            "\nThe market is still running. These links sign in to its console:", style="bold"
        )
        for who, key in keys.items():
            link = f"{self._market.console_url}/sign-in#key={key}"
            self._console.print(f"\n{' ' * _INDENT}{who}\n{' ' * _INDENT}{link}", soft_wrap=True)
        self._console.print("\nOr try, in another terminal:\n", style="bold")
        for command in commands:
            # Unwrapped, so that it can be pasted.
            self._console.print(" " * _INDENT + command, soft_wrap=True)
        self._console.print("\nCtrl-C stops the market and deletes it.")

    def _frontier(
        self, itineraries: Sequence[v1.Itinerary], full_price: int, known: Sequence[v1.Itinerary] = ()
    ) -> None:
        table = _table("#", "Price", "", "Delay", "Legs", "Carriers")
        block = "#" if self._console.options.ascii_only else "■"
        for number, itinerary in enumerate(itineraries, 1):
            price, delay = _figures(itinerary)
            bar = Text(block * round(_BAR_CELLS * itinerary.price_micros / full_price), "cyan")
            carriers = ", ".join(dict.fromkeys(leg.provider for leg in itinerary.legs))
            style = "dim" if itinerary in known else None
            table.add_row(str(number), price, bar, delay, str(len(itinerary.legs)), carriers, style=style)
        self._show(table)

    def _step(self, number: int, title: str) -> None:
        self._console.print()
        self._console.print(Text.assemble((f"{number}. ", "bold cyan"), (title, "bold")), soft_wrap=True)

    def _say(self, text: str, style: str = "") -> None:
        self._console.print(Padding.indent(Text(text, style), _INDENT))

    def _show(self, table: Table) -> None:
        self._console.print()
        self._console.print(Padding.indent(table, _INDENT))


def _table(*headings: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in headings:
        is_figure = heading in ("#", "Price", "Delay", "Legs", "Left for sale")
        table.add_column(heading, justify="right" if is_figure else "left", no_wrap=heading != "Carriers")
    return table


def _money(micros: int) -> str:
    return f"{Decimal(micros) / MICROS:,.2f}"


def _figures(item: v1.Itinerary | v1.Leg | v1.Contract) -> tuple[str, str]:
    return _money(item.price_micros), f"{item.delay_us / 1_000:.2f} ms"


def _free_kbps(client: Client, leg: v1.Leg) -> int:
    """What is left at the peak, which in this market is during its only contract."""
    offer = client.get_offer(leg.offer_id, provider=leg.provider)
    calendar = client.get_calendars(leg.offer_id, provider=leg.provider)[leg.reverse]
    return offer.bandwidth_kbps - max(step.reserved_kbps for step in calendar.steps)
