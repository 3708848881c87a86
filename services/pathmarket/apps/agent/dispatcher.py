"""Gives each driver its grants of a contract, and says so when a contract needs one that the agent lacks."""

from collections.abc import Iterable, Iterator, Mapping

import structlog

from pathmarket import v1
from pathmarket.apps.agent.driver import Driver
from pathmarket.apps.agent.reporter import SpanReporter
from pathmarket.apps.agent.schedule import Kind, MarketClock
from pathmarket.model.grants import grants_of, span_grants_of
from pathmarket.model.messages import copy_of

log = structlog.get_logger()

_UNSERVED = {
    Kind.LEG: "nothing opens the legs of this contract between nodes: give the agent a command after --",
    Kind.SPAN: "nothing connects the ports of this circuit: give the agent a --span-hook",
}


class Dispatcher:
    def __init__(
        self, drivers: Mapping[Kind, Driver], reporter: SpanReporter | None, clock: MarketClock
    ) -> None:
        self._drivers = drivers
        self._reporter = reporter
        self._clock = clock
        # The contracts that have grants which have not ended.
        self.contract_ids = {one for driver in drivers.values() for one in driver.contract_ids}

    def set_all(self, contracts: Iterable[v1.Contract]) -> None:
        # A driver may keep a booking for a circuit that is switched off, and so has no grants.
        known = self.contract_ids.union(*(driver.contract_ids for driver in self._drivers.values()))
        forgotten = {contract_id: v1.Contract(id=contract_id) for contract_id in known}
        for contract in (forgotten | {contract.id: contract for contract in contracts}).values():
            self.set_contract(contract)

    def set_contract(self, contract: v1.Contract) -> None:
        reports_from_legs = self._reporter is not None and Kind.SPAN not in self._drivers
        spans = self._live(span_grants_of(contract))
        legs = self._live(grants_of(_with_retried_legs(contract) if reports_from_legs else contract))
        grants = {Kind.LEG: legs, Kind.SPAN: spans + self._live(_while_path_failed(contract, spans))}
        for kind, driver in self._drivers.items():
            driver.set_contract(contract, grants[kind])
        if self._reporter:
            self._reporter.set_contract(contract, spans)
        needed = Kind.SPAN if spans else Kind.LEG
        if not grants[needed]:
            self.contract_ids.discard(contract.id)
        elif contract.id not in self.contract_ids:
            self.contract_ids.add(contract.id)
            if needed not in self._drivers:
                log.warning(_UNSERVED[needed], contract_id=contract.id)

    def clock_moved(self) -> None:
        for driver in self._drivers.values():
            driver.clock_moved()
        if self._reporter:
            self._reporter.wake()

    def _live(self, grants: Iterable[v1.Grant]) -> list[v1.Grant]:
        return [grant for grant in grants if grant.end_time.seconds > self._clock.now_s()]


def _with_retried_legs(contract: v1.Contract) -> v1.Contract:
    """A failed span stays granted so that it can come up. If legs stand for it, they have to stay too."""
    contract = copy_of(contract)
    for segment in contract.segments:
        segment.legs.extend(segment.retried_legs)
    return contract


def _while_path_failed(contract: v1.Contract, spans: list[v1.Grant]) -> Iterator[v1.Grant]:
    """Grants, marked as failed, that override those of a protected circuit while their path is interrupted.

    The provider at an end port can then turn to the other path, though the failed span is another's.
    """
    if len({grant.backup for grant in spans}) < 2:
        return
    for segment in contract.segments:
        for grant in spans:
            start_s, end_s = segment.start_time.seconds, segment.end_time.seconds
            within = grant.start_time.seconds <= start_s and end_s <= grant.end_time.seconds
            if segment.retried_ports and segment.backup == grant.backup and within:
                marked = copy_of(grant)
                marked.start_time.seconds, marked.end_time.seconds = start_s, end_s
                marked.span.state = v1.SPAN_STATE_FAILED
                yield marked
