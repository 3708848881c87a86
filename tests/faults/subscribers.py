"""A corner of the soak's market that has a rate card, pays by the month, and resells.

The market bills every second, so that months turn over, debts arise and grace periods run out during a run.
"""

import asyncio
import time

from pathmarket import v1
from pathmarket.model.times import MONTH_S, to_timestamp
from tests.faults.traders import Trader
from tests.support.builders import GBPS, itinerary, leg, offer
from tests.support.guarantees import OPERATOR, span

SETTINGS = {"billing_period_s": 1, "payment_grace_s": 1}
CARRIER, RESELLER, SUBSCRIBER = "carrier", "rita", "mona"
ROLES = {CARRIER: v1.ROLE_PROVIDER, RESELLER: v1.ROLE_RESELLER, SUBSCRIBER: v1.ROLE_CUSTOMER}
FUNDS = {RESELLER: 3_000, SUBSCRIBER: 2_500}
LIFE_S = 4
PAUSE_S = 0.5
SETUP_MICROS = 300
# For each size, the micros of a second.
PRICES = {2 * GBPS: 600, 4 * GBPS: 1_000}
_TERMS = {
    "min_term": {"seconds": LIFE_S - 1},
    "cancellation_basis_points": 5_000,
    "setup_fee_micros": SETUP_MICROS,
}
WAVE = offer(
    "p",
    "q",
    id="wave",
    provider=CARRIER,
    bandwidth_kbps=10**12,
    price=0,
    rate_card=[
        {"size_kbps": kbps, "price_micros": price * MONTH_S, **_TERMS} for kbps, price in PRICES.items()
    ],
    buyers=[RESELLER, SUBSCRIBER],
)


class Slow(Trader):
    async def step(self):
        habits = self.habits()
        await self.rng.choices(list(habits), list(habits.values()))[0]()
        await asyncio.sleep(self.rng.uniform(0, PAUSE_S))

    async def subscribe(self, one, kbps, until_s=None):
        now_s, mark = int(time.time()), self.mark()
        route = itinerary(
            [leg(one.id, "p", one.provider)], kbps=kbps, start=now_s, end=until_s or now_s + LIFE_S
        )
        listed = SETUP_MICROS + PRICES[kbps] * LIFE_S if one is WAVE else None
        # A detour could take it to another resold offer, which would make its outages hard to foresee.
        return await self.ask(
            "BookContract",
            mark,
            itinerary=route,
            reference=str(mark),
            monthly=True,
            no_reroute=True,
            max_price_micros=listed,
        )

    async def cancel(self):
        if own := self.memory.contracts[self.name][-3:]:
            await self.ask("CancelContract", contract_id=self.rng.choice(own))


class Subscriber(Slow):
    def habits(self):
        return {self.buy: 2, self.buy_resold: 3, self.modify: 1, self.cancel: 1}

    async def buy(self):
        await self.subscribe(WAVE, 2 * GBPS)

    async def buy_resold(self):
        listed = await self.ask("ListOffers", node=WAVE.source)
        for one in [one for one in (listed.offers if listed else ()) if one.provider == RESELLER][-1:]:
            await self.subscribe(one, 2 * GBPS, span(one)[1])

    async def modify(self):
        for contract_id in self.memory.contracts[self.name][-1:]:
            mark = self.mark()
            kbps = self.rng.choice([0, 2 * GBPS]) + mark
            await self.ask(
                "ModifyContract", mark, contract_id=contract_id, bandwidth_kbps=kbps, max_price_micros=10_000
            )


class Reseller(Slow):
    def habits(self):
        return {self.resell: 2, self.cancel: 1, self.look: 2}

    async def resell(self):
        if bought := await self.subscribe(WAVE, 4 * GBPS):
            contract_id = bought.contract.id
            await self.ask(
                "ResellContract",
                contract_id=contract_id,
                offer_id=contract_id,
                price_micros_per_gbps_hour=10**6,
            )

    async def look(self):
        await self.ask("ListContracts", page_size=5, newest_first=True)


class Landlord(Slow):
    """The operator, who pays in less than these two spend, and takes the carrier's link out for a second."""

    def habits(self):
        return {self.deposit: 5, self.cut: 1}

    async def deposit(self):
        mark, account = self.mark(), self.rng.choice([RESELLER, SUBSCRIBER])
        micros = self.rng.randint(1, 3_000)
        await self.ask("RecordDeposit", mark, account=account, amount_micros=micros, note=str(mark))

    async def cut(self):
        mark, start_s = self.mark(), int(time.time()) + 2
        outage = {"id": str(mark), "start_time": to_timestamp(start_s), "end_time": to_timestamp(start_s + 1)}
        await self.ask("DeclareOutage", mark, provider=CARRIER, offer_id=WAVE.id, outage=outage)


TRADERS = [(Subscriber, SUBSCRIBER), (Reseller, RESELLER), (Landlord, OPERATOR)]
