"""What the clients ask of a market that is small enough for brute force, and full enough for races."""

import asyncio
import itertools
import random
import time
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass, field

from pathmarket import v1
from pathmarket.model.times import to_timestamp
from tests.faults import subscribers
from tests.faults.network import CIRCUIT_ENDS, GRACE_S, LINKS, NODES, REPORTING, keys_of, terms
from tests.faults.traders import Trader
from tests.support.builders import GBPS, HOUR, T0, itinerary, leg, offer
from tests.support.guarantees import OPERATOR, span
from tests.support.guarantees.paths import key_of, ref_to

# Dave's money keeps running out.
FUNDS = {"carol": 10**7, "chen": 10**7, "dave": 30_000}
HOURS = 8
# From none, through less than a typical detour needs, to more than any.
BUDGETS = [0, 150, 1_500, 10**6]
# Of the bookings of the eight links, and twice as many of the circuits. The rest are for the hours from T0.
STARTS_AT_ONCE = 0.2
# Of the requests.
CIRCUITS = 0.35
MAX_LIVE_CONTRACTS = 20
# Of holds, and of contracts that start at once: their timers fire during the run.
BRIEF_S = 2
AGENT_PAUSE_S = 0.3
# A path apart from the rest, which is never full.
SPARE = [leg("spare", "x", "acme"), leg("spare", "y", "bolt")]
# A dead end, so that no plan depends on who asks.
DEAL = offer("z", "vault", id="deal", buyers=["carol", "chen"])


@dataclass
class Memory:
    """What the clients know of the market. A restore takes it back with the store."""

    contracts: dict = field(default_factory=lambda: defaultdict(list))
    circuits: dict = field(default_factory=lambda: defaultdict(list))
    revisions: dict = field(default_factory=lambda: defaultdict(int))
    # Pairs of a provider and a contract's id.
    declined: set = field(default_factory=set)


class Workload:
    def __init__(self, clients, seed):
        self.clients = clients
        self.seed = seed
        self.memory = Memory()
        self.planning = True
        self.marks = itertools.count(1)
        # Each account counts from 1, so that all use the same request ids.
        self.request_ids = defaultdict(lambda: itertools.count(1))

    async def open_market(self, operator):
        self.clients.keys[OPERATOR] = operator.key
        roles = dict.fromkeys(LINKS, v1.ROLE_PROVIDER) | dict.fromkeys(FUNDS, v1.ROLE_CUSTOMER)
        for name, role in (roles | subscribers.ROLES).items():
            made = await operator.CreateAccount(account={"name": name, "role": role}, request_id=name)
            self.clients.keys[name] = made.api_key
        for name, micros in (FUNDS | subscribers.FUNDS).items():
            await operator.RecordDeposit(account=name, amount_micros=micros, request_id=f"funds of {name}")
        rng = random.Random(self.seed)
        offers = [terms(rng, key) for provider in LINKS for key in keys_of(provider)]
        for one, end in zip(SPARE, "yz", strict=True):
            offers.append(offer(one.source, end, id="spare", provider=one.provider, bandwidth_kbps=10**12))
        await operator.BatchPublishOffers(offers=[*offers, DEAL, subscribers.WAVE], request_id="first offers")
        for name in REPORTING:
            await operator.SetSpanReporting(provider=name, reports=True, request_id=f"reporting of {name}")

    def traders(self):
        """Two for each customer, so that they race for its contracts and its money."""
        kinds = [(Customer, name) for name in (*FUNDS, *FUNDS)]
        kinds += [
            *((Provider, name) for name in LINKS),
            *((Agent, name) for name in REPORTING),
            (Cashier, OPERATOR),
            *subscribers.TRADERS,
        ]
        return [kind(self, name, random.Random(f"{self.seed}/{n}")) for n, (kind, name) in enumerate(kinds)]


class Customer(Trader):
    def habits(self):
        crowded = len(self.memory.contracts[self.name]) > MAX_LIVE_CONTRACTS
        planned = (
            {self.plan_and_book: 10, self.book_by_request: 2, self.run_a_circuit: 3}
            if self.workload.planning
            else {}
        )
        return planned | {
            self.cancel: 20 if crowded else 3,
            self.modify: 3,
            self.switch: 1,
            self.write: 1,
            self.pry: 2,
            self.look_for_deals: 1,
        }

    async def look_for_deals(self):
        await self.ask("ListOffers", node=DEAL.source)

    async def plan_and_book(self):
        request = self._request()
        # Now and then another's write, which is more likely to be the very last.
        request.min_revision = self.rng.choice(
            [self.memory.revisions[self.name], *self.memory.revisions.values()]
        )
        answer = await self._send("Plan", request, 0)
        if not answer or not answer.itineraries:
            return
        chosen, hold = self.rng.choice(answer.itineraries), self.rng.random() < 0.25
        wishes = {"hold": True, "hold_duration": {"seconds": BRIEF_S}} if hold else {}
        wishes |= self._reroute_terms()
        if self.rng.random() < STARTS_AT_ONCE * (1 + bool(chosen.spans)) and not chosen.periods:
            # So that outages, changes and cancellations also meet contracts that are running.
            chosen, (start_s, end_s), now_s = deepcopy(chosen), span(chosen), int(time.time())
            chosen.start_time.seconds, chosen.end_time.seconds = now_s, now_s + end_s - start_s
        booked = await self._book(itinerary=chosen, max_price_micros=chosen.price_micros, **wishes)
        if booked and hold and (rpc := self.rng.choice(["CommitHold", "CommitHold", "ReleaseHold", None])):
            await self.ask(rpc, contract_id=booked.contract.id)

    async def book_by_request(self):
        await self._book(request=self._request(), **self._reroute_terms())

    async def run_a_circuit(self):
        """From now on, so that its spans are reported on, or miss their grace period."""
        request = v1.PlanRequest(
            **_circuit_ends(*self.rng.choice(CIRCUIT_ENDS)),
            bandwidth_kbps=GBPS,
            duration={"seconds": self.rng.choice([GRACE_S + 1, HOUR])},
            protection=self.rng.choice([0, 0, 0, v1.PROTECTION_OFFER]),
        )
        await self._book(request=request, **self._reroute_terms())

    async def write(self, **fields):
        """A contract that runs at once, and then pays its providers."""
        now_s = int(time.time())
        return await self._book(itinerary=itinerary(SPARE, start=now_s, end=now_s + BRIEF_S), **fields)

    async def cancel(self):
        if own := self.memory.contracts[self.name]:
            contract_id = self.rng.choice(own)
            await self.ask("CancelContract", contract_id=contract_id)
            own[:] = [other for other in own if other != contract_id]

    async def modify(self, owner=None):
        if known := self.memory.contracts[owner or self.name]:
            mark = self.mark()
            kbps = self.rng.randint(0, 4) * GBPS + mark
            await self.ask("ModifyContract", mark, contract_id=self.rng.choice(known), bandwidth_kbps=kbps)

    async def switch(self, owner=None):
        if known := self.memory.circuits[owner or self.name][-3:]:
            await self.ask("SwitchCircuit", contract_id=self.rng.choice(known), on=self.rng.random() < 0.6)

    async def pry(self):
        """Its own things or another's."""
        owner = self.rng.choice(list(FUNDS))
        contract_id = self.rng.choice(self.memory.contracts[owner] or ["none"])
        await self.rng.choice(
            [
                lambda: self.ask("GetContract", contract_id=contract_id),
                lambda: self.ask("CancelContract", contract_id=contract_id),
                lambda: self.ask("ListContracts", account=owner, page_size=5),
                lambda: self.ask("ListLedgerEntries", account=owner, page_size=5),
                lambda: self.ask("GetAccount", name=owner),
                lambda: self.modify(owner),
                lambda: self.switch(owner),
                lambda: self.write(customer=owner),
            ]
        )()

    async def _book(self, **fields):
        mark = self.mark()
        return await self.ask("BookContract", mark, reference=str(mark), **fields)

    def _reroute_terms(self):
        return self.rng.choice([{"no_reroute": True}, *({"reroute_budget_micros": one} for one in BUDGETS)])

    def _request(self):
        rng = self.rng
        ends = dict(zip(("source", "destination"), rng.sample(NODES, 2), strict=True))
        if rng.random() < CIRCUITS:
            ends = _circuit_ends(*rng.choice(CIRCUIT_ENDS), rng.choice(["", "", "63", "1,64"]))
            ends["customer"] = self.name
        start_s = T0 + rng.randrange(HOURS) * HOUR
        kinds = [{}, {}, {"mode": v1.MODE_CHEAPEST}, {"bidirectional": True}, {"max_delay_us": 9_000}]
        return v1.PlanRequest(
            bandwidth_kbps=rng.randint(1, 5) * GBPS,
            duration={"seconds": rng.randint(1, 3) * HOUR},
            earliest_start_time=to_timestamp(start_s),
            latest_start_time=to_timestamp(start_s + rng.randrange(3) * HOUR),
            max_results=3,
            **ends | rng.choice([*kinds, {"protection": v1.PROTECTION_OFFER}, {"repeat": {"count": 2}}]),
        )


class Provider(Trader):
    def habits(self):
        return {
            self.write: 6,
            self.update: 4,
            self.withdraw: 1,
            self.toggle_outage: 3,
            self.decline: 1,
            self.pry: 2,
        }

    async def write(self, owner=None, **fields):
        """A batch, which fails as a whole if one of its offers shrinks below what is sold."""
        keys, mark = keys_of(owner or self.name), self.mark()
        offers = [terms(self.rng, key, mark) for key in self.rng.sample(keys, len(keys) // 2 + 1)]
        await self.ask("BatchPublishOffers", mark, offers=offers, replace_existing=True, **fields)

    async def update(self, owner=None):
        mark = self.mark()
        await self.ask(
            "UpdateOffer", mark, offer=terms(self.rng, self.rng.choice(keys_of(owner or self.name)), mark)
        )

    async def withdraw(self, owner=None):
        await self.ask("WithdrawOffer", **ref_to(self.rng.choice(keys_of(owner or self.name))))

    async def decline(self):
        """Any customer's contract, whether or not this provider has a part in it."""
        if known := self.memory.contracts[self.rng.choice(list(FUNDS))]:
            mark, contract_id = self.mark(), self.rng.choice(known)
            # Declining again is accepted and does nothing, so it would leave no mark.
            if (self.name, contract_id) not in self.memory.declined:
                self.memory.declined.add((self.name, contract_id))
                await self.ask("DeclineContract", mark, contract_id=contract_id, reason=str(mark))

    async def toggle_outage(self):
        """It asks which are pending, since it may have given up on a call that declared or ended one."""
        keys, now_s = keys_of(self.name), int(time.time())
        # Mostly links, since no detour avoids an end port.
        key = self.rng.choice(keys + 3 * [one for one in keys if one[1] in LINKS[self.name]])
        kind = ref_to(key).get("kind", 0)
        if not (listed := await self.ask("ListOffers", provider=self.name, kind=kind, show_withdrawn=True)):
            return
        pending = [(one, out.id) for one in listed.offers for out in one.outages if span(out)[1] > now_s]
        if len(pending) >= self.rng.randint(1, 1 if kind else 3):
            out, outage_id = self.rng.choice(pending)
            await self.ask("EndOutage", **ref_to(key_of(out)), outage_id=outage_id)
            return
        mark = self.mark()
        later_s = T0 + self.rng.randrange(HOURS) * HOUR
        start_s, end_s = self.rng.choice(
            [(later_s, later_s + HOUR), (later_s, None), (now_s, None), (now_s, now_s + HOUR // 2)]
        )
        outage = {
            "id": str(mark),
            "start_time": to_timestamp(start_s),
            "end_time": end_s and to_timestamp(end_s),
        }
        await self.ask("DeclareOutage", mark, **ref_to(key), outage=outage)

    async def pry(self):
        rival = next(name for name in LINKS if name != self.name)
        if self.rng.random() < 0.5:
            await self.ask("ListContracts", page_size=10, newest_first=True)
        else:
            await self.rng.choice([self.write, self.update, self.withdraw])(rival)


class Agent(Trader):
    """Reports on its provider's spans: mostly that they are up, and at times too late."""

    async def step(self):
        listed = await self.ask("ListContracts", page_size=30, newest_first=True)
        due = [
            (contract, one)
            for contract in (listed.contracts if listed else ())
            if contract.state in (v1.CONTRACT_STATE_ACTIVE, v1.CONTRACT_STATE_INTERRUPTED)
            for one in (*contract.spans, *contract.backup_spans)
            if self.rng.random() < (0.7 if one.state == v1.SPAN_STATE_PENDING else 0.1)
        ]
        for contract, shown in self.rng.sample(due, min(len(due), 2)):
            said = deepcopy(shown)
            said.state, said.note = self.rng.choice([v1.SPAN_STATE_UP] * 3 + [v1.SPAN_STATE_FAILED]), ""
            await self.ask(
                "ReportSpan", contract_id=contract.id, span=said, bandwidth_kbps=contract.bandwidth_kbps
            )
        await asyncio.sleep(self.rng.uniform(0, AGENT_PAUSE_S))


class Cashier(Trader):
    def habits(self):
        return {self.write: 6}

    async def write(self, **fields):
        mark, rpc = self.mark(), self.rng.choice(["RecordDeposit", "RecordPayout"])
        account, micros = self.rng.choice([*FUNDS, *LINKS]), self.rng.randint(1, 20_000)
        await self.ask(rpc, mark, account=account, amount_micros=micros, note=str(mark), **fields)


def _circuit_ends(source, destination, vlans=""):
    return {
        "bidirectional": True,
        "source_port": v1.CircuitEnd(provider=source[0], port_id=source[1], vlans=vlans),
        "destination_port": v1.CircuitEnd(provider=destination[0], port_id=destination[1]),
    }


def survey():
    """Plans whose answers depend on every link, in both directions, and on the pools and ports."""
    between_nodes = [{"source": a, "destination": b} for a, b in itertools.permutations(NODES, 2)]
    return v1.BatchPlanRequest(
        requests=[
            v1.PlanRequest(
                **ends,
                bandwidth_kbps=4 * GBPS,
                duration={"seconds": 2 * HOUR},
                earliest_start_time=to_timestamp(T0),
                latest_start_time=to_timestamp(T0 + 2 * HOURS * HOUR),
                mode=v1.MODE_CHEAPEST,
            )
            for ends in (*between_nodes, *itertools.starmap(_circuit_ends, CIRCUIT_ENDS))
        ]
    )
