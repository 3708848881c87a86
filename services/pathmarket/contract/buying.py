"""BookContract: of a given itinerary, or of the best that the planner finds."""

import asyncio
import random

from pathmarket import v1
from pathmarket.contract import booking, orders
from pathmarket.contract.holds import HoldRules
from pathmarket.contract.planner_client import PlannerClient
from pathmarket.contract.records import by_key, offers_named
from pathmarket.model.accounts import BUYERS, find_account, rely_on_account
from pathmarket.model.errors import LOST_RACES, MarketError, Reason
from pathmarket.model.messages import copy_of
from pathmarket.runtime.rpc import Call, allow
from pathmarket.runtime.store_client import StoreClient
from pathmarket.runtime.writes import write_once

MAX_PLANS = 8
BACKOFF_S = 0.01


class BuyingServicer:
    def __init__(
        self, store: StoreClient, planner: PlannerClient, holds: HoldRules, fee_basis_points: int
    ) -> None:
        self._store = store
        self._planner = planner
        self._holds = holds
        self._fee_basis_points = fee_basis_points

    @allow(*BUYERS)
    async def book_contract(self, request: v1.BookContractRequest, call: Call) -> v1.BookContractResponse:
        name = call.acting_for(request.customer, "customer")
        order = orders.check_order(request, self._holds, self._fee_basis_points)
        given = orders.clean_itinerary(request.itinerary) if request.HasField("itinerary") else None

        async def decide() -> tuple[v1.CommitRequest, v1.BookContractResponse]:
            itinerary, terms = (given, order) if given is not None else await self._plan(order, call)
            wanted = offers_named([*itinerary.legs, *itinerary.backup_legs])
            wanted.account_names.append(name)
            found = await self._store.read(wanted)
            customer = find_account(found.accounts, name, "customer", *BUYERS)
            commit, now_s = v1.CommitRequest(), found.store_time.seconds
            rely_on_account(commit, customer)
            contract = booking.book(commit, terms, itinerary, customer.name, by_key(found), now_s)
            return commit, v1.BookContractResponse(contract=contract)

        plans = 1
        while True:
            try:
                return await write_once(self._store, call, request, v1.BookContractResponse, decide)
            except MarketError as error:
                if given is not None or error.reason not in LOST_RACES or plans == MAX_PLANS:
                    raise
            # Uneven, or the losers would all want the same path again.
            await asyncio.sleep(random.uniform(0, BACKOFF_S * plans**2))
            plans += 1

    async def _plan(self, order: orders.Order, call: Call) -> tuple[v1.Itinerary, orders.Order]:
        """The cheapest itinerary, and the order to buy it only while it still is that cheap."""
        request = copy_of(order.request)
        request.ClearField("held_legs")
        request.max_results = 1
        request.min_revision = max(request.min_revision, (await self._store.get_market()).revision)
        answer = await self._planner.plan(request, call.key)
        if not answer.itineraries:
            cause = v1.NoPathReason.Name(answer.no_path.reason)
            raise MarketError(Reason.NO_PATH, answer.no_path.message, no_path_reason=cause)
        request.max_price_micros = answer.itineraries[0].price_micros
        return orders.clean_itinerary(answer.itineraries[0]), order._replace(request=request)
