"""A provider agent that keeps NSI's state machines in memory, and has the quirks that a test gives it."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.client import Refused, Undelivered
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.model.times import to_datetime
from tests.support.builders import T0

NETWORK = "urn:ogf:network:acme.example:2030:"
PROVIDER, REQUESTER = f"{NETWORK}nsa", "urn:ogf:network:market.example:2030:nsa"
R, P, L = d.ReservationState, d.ProvisionState, d.LifecycleState


@dataclass
class Held:
    id: str
    header: d.Header
    request: m.Reserve
    asked: d.ConfirmedCriteria | None = None
    committed: d.ConfirmedCriteria | None = None
    reservation: R = R.START
    provision: P = P.RELEASED
    lifecycle: L = L.CREATED


def bounds(criteria):
    start, end = criteria.schedule.start, criteria.schedule.end
    return int(start.timestamp()), int(end.timestamp())


class ScriptedProvider:
    def __init__(self, client, now_s):
        self._client, self._now_s = client, now_s
        # Any of "opennsa", "oscars" and "supa".
        self.acts_like = ""
        self.calls_back = self.has_light = True
        self.most_mbps = 1_000
        # Ports that it refuses, and a time from which it refuses everything.
        self.full_ports, self.full_from_s = set(), None
        # By operation: what to run instead of the next such request. It gets a function that carries it out.
        self.instead = defaultdict(list)
        self.connections, self.received, self.results = {}, [], []
        self._ids, self._tasks = count(1), set()

    def live(self):
        """What is committed, as in "west.100-east.150 0-3600 7 on", with times from T0."""
        lines = []
        for one in self.connections.values():
            if one.committed and one.lifecycle != L.TERMINATED:
                service, (start, end) = one.committed.p2ps, bounds(one.committed)
                ends = (str(stp).split(":")[-1] for stp in (service.source_stp, service.dest_stp))
                line = f"{'-'.join(ends).replace('?vlan=', '.')} {start - T0}-{end - T0} {service.capacity}"
                lines.append(line + " on" * (one.provision == P.PROVISIONED))
        return sorted(lines)

    def sent(self, kind):
        return [one.body for one in self.received if type(one.body) is kind]

    async def close(self):
        await asyncio.gather(*self._tasks)

    async def handle(self, received):
        repeated = received.header.correlation_id in (one.header.correlation_id for one in self.received)
        self.received.append(received)
        if repeated:
            raise NsiError("00102", "The correlationId is not unique.")
        name = m.name_of(type(received.body))

        def carry_out():
            return getattr(self, name)(received.header, received.body) or m.Acknowledgment()

        return await self.instead[name].pop(0)(carry_out) if self.instead[name] else carry_out()

    def call_back(self, header, callback):
        async def post():
            with suppress(Refused, Undelivered):
                await self._client.post(header.reply_to, header.for_callback(), callback)

        if self.calls_back and header.reply_to:
            self._tasks.add(asyncio.create_task(post()))

    def _find(self, request):
        if request.connection_id not in self.connections:
            raise NsiError("00203", "No such connection.")
        return self.connections[request.connection_id]

    def _states(self, one):
        start, end = bounds(one.committed) if one.committed else (0, 0)
        active = (one.provision, one.lifecycle) == (P.PROVISIONED, L.CREATED) and start <= self._now_s() < end
        status = d.DataPlaneStatus(active and self.has_light, one.committed.version if one.committed else 0)
        return d.ConnectionStates(one.reservation, one.provision, one.lifecycle, status)

    def _problem(self, own, criteria):
        service, (start, end) = criteria.p2ps, bounds(criteria)
        stps = {service.source_stp, service.dest_stp}
        if service.capacity > self.most_mbps or (self.full_from_s and end > self.full_from_s):
            return "00705", "No capacity is left."
        if self.full_ports & {stp.port.split(":")[-1] for stp in stps}:
            return "00704", "The port is full."
        if self.acts_like == "oscars" and end - start < 900:
            return "00600", "The duration is too short."
        for other in self.connections.values():
            for theirs in filter(None, (other.asked, other.committed)):
                low, high = bounds(theirs)
                overlaps = max(low, start) < min(high, end) + (self.acts_like == "opennsa")
                shares = stps & {theirs.p2ps.source_stp, theirs.p2ps.dest_stp}
                if other is not own and other.lifecycle == L.CREATED and overlaps and shares:
                    return "00704", "The VLAN is taken."
        return None

    def reserve(self, header, request):
        given, now = request.criteria, to_datetime(self._now_s())
        if request.connection_id:
            one = self._find(request)
            if self.acts_like == "opennsa":
                raise NsiError("00100", "It needs a p2ps.")
            if one.reservation != R.START:
                raise NsiError("00201", "Wrong state.")
            if given.version != one.committed.version + 1 or given.p2ps or given.service_type:
                raise NsiError("00102", "Give the next version, and only what may change.")
            start = (
                one.committed.schedule.start if given.schedule.start_time is None else given.schedule.start
            )
            asked = d.ConfirmedCriteria(
                version=given.version,
                schedule=d.Schedule(start or now, given.schedule.end),
                p2ps=replace(one.committed.p2ps, capacity=given.capacity),
            )
        else:
            if given.schedule.start and given.schedule.start < now:
                raise NsiError("00102", "The start has passed.")
            one = Held(f"c{next(self._ids)}", header, request)
            asked = d.ConfirmedCriteria(
                version=0 if self.acts_like == "opennsa" else given.version,
                schedule=d.Schedule(given.schedule.start or now, given.schedule.end),
                p2ps=given.p2ps,
            )
        problem = self._problem(one, asked)
        if problem and self.acts_like == "opennsa":
            raise NsiError(*problem)
        if not (problem and self.acts_like == "oscars"):
            self.connections[one.id] = one
        if problem:
            one.reservation = R.FAILED
            exception = d.ServiceException(nsa_id=PROVIDER, error_id=problem[0], text=problem[1])
            failure = m.ReserveFailed(one.id, self._states(one), exception)
            self.results.append(m.Result(len(self.results), header.correlation_id, now, failure))
            self.call_back(header, failure)
        else:
            one.reservation, one.asked = R.HELD, asked
            self.call_back(header, m.ReserveConfirmed(connection_id=one.id, criteria=asked))
        return m.ReserveResponse(one.id)

    def reserveCommit(self, header, request):
        one = self._find(request)
        if one.reservation != R.HELD:
            raise NsiError("00700" if self.acts_like == "supa" else "00201", "Nothing is held.")
        one.reservation, one.committed, one.asked = R.START, one.asked, None
        self.call_back(header, m.ReserveCommitConfirmed(one.id))

    def reserveAbort(self, header, request):
        one = self._find(request)
        one.reservation, one.asked = R.START, None
        self.call_back(header, m.ReserveAbortConfirmed(one.id))

    def provision(self, header, request):
        self._find(request).provision = P.PROVISIONED
        self.call_back(header, m.ProvisionConfirmed(request.connection_id))

    def release(self, header, request):
        self._find(request).provision = P.RELEASED
        self.call_back(header, m.ReleaseConfirmed(request.connection_id))

    def terminate(self, header, request):
        self._find(request).lifecycle = L.TERMINATED
        self.call_back(header, m.TerminateConfirmed(request.connection_id))

    def querySummarySync(self, header, query):
        if self.acts_like == "opennsa" and not header.reply_to:
            raise NsiError("00500", "A query needs a replyTo.")
        if self.acts_like == "opennsa" and query.global_reservation_ids:
            raise NsiError("00500", "The query failed.")
        asked = {*query.connection_ids, *query.global_reservation_ids}
        return m.QuerySummarySyncConfirmed(
            tuple(
                d.Reservation(
                    connection_id=one.id,
                    global_reservation_id=one.request.global_reservation_id,
                    description=one.request.description,
                    criteria=(one.committed,) if one.committed else (),
                    requester_nsa=REQUESTER,
                    connection_states=self._states(one),
                )
                for one in self.connections.values()
                if not asked or asked & {one.id, one.request.global_reservation_id}
            )
        )

    def queryResultSync(self, header, query):
        own = (one for one in self.results if one.message.connection_id == self._find(query).id)
        return m.QueryResultSyncConfirmed(tuple(own))
