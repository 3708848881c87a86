"""When a path cannot serve a contract.

Providers declare outages on links, pools and ports. A contract also has outages of its own, which are laid
over its paths in the same way: a span that has failed, and a provider that has declined it.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple, Self

from pathmarket import v1
from pathmarket.contract.rules import segments
from pathmarket.contract.rules.segments import Offers
from pathmarket.model.contracts import DECLINED_ID, FAILED_ID
from pathmarket.model.fields import fold
from pathmarket.model.grants import route_of
from pathmarket.model.offers import PORT, offer_key_of
from pathmarket.model.paths import serving_path, spans_of
from pathmarket.model.periods import inside, outside, union
from pathmarket.model.times import OPEN_END, OPEN_START, period

_Outage = tuple[v1.OutageRef, tuple[int, int]]


class Failure(NamedTuple):
    """A time in which a span should have been up, and was not."""

    span: v1.Span
    start_s: int
    end_s: int = OPEN_END

    def ref(self) -> v1.OutageRef:
        span = self.span
        return v1.OutageRef(
            provider=span.provider, offer_id=span.source_port, kind=PORT, outage_id=FAILED_ID, note=span.note
        )


def failures_of(contract: v1.Contract) -> list[Failure]:
    failed = (one for one in contract.span_records if one.span.state == v1.SPAN_STATE_FAILED)
    return [Failure(one.span, one.start_time.seconds) for one in failed] + refusals_of(contract)


def refusals_of(contract: v1.Contract) -> list[Failure]:
    """The failures that were reported ahead of time."""
    return [Failure(one.span, *period(when)) for one in contract.span_refusals for when in one.periods]


def decline_ref(decline: v1.Decline) -> v1.OutageRef:
    return v1.OutageRef(provider=decline.provider, outage_id=DECLINED_ID, note=decline.reason)


class Outages(NamedTuple):
    offers: Offers
    declines: Sequence[v1.Decline] = ()
    failures: Sequence[Failure] = ()

    @classmethod
    def of(cls, contract: v1.Contract, offers: Offers) -> Self:
        return cls(offers, contract.declines[:], failures_of(contract) if contract.ports else ())

    def exist(self) -> bool:
        return bool(self.declines or self.failures) or any(offer.outages for offer in self.offers.values())

    def count_failed_spans(self) -> int:
        return len({route_of(one.span) for one in self.failures})

    def periods(self, path: Sequence[v1.Leg]) -> list[tuple[int, int]]:
        """The time in which some part of the path is out of service."""
        return union(when for _, when in chain(self._declared(path), self._failed(path)))

    def during(self, path: Sequence[v1.Leg], start_s: int, end_s: int) -> list[v1.OutageRef]:
        every = chain(self._declared(path), self._failed(path)) if start_s < end_s else ()
        return [ref for ref, when in every if inside(start_s, end_s, [when])]

    def retry_periods(self, path: Sequence[v1.Leg], start_s: int, end_s: int) -> list[tuple[int, int]]:
        """The parts of `[start_s, end_s)` in which failed spans alone keep the path from serving."""
        failed = inside(start_s, end_s, union(when for _, when in self._failed(path)))
        declared = union(when for _, when in self._declared(path)) if failed else []
        return [part for one in failed for part in outside(*one, declared)]

    def has_ended(self, named: v1.OutageRef, now_s: int) -> bool:
        if named in (*map(decline_ref, self.declines), *(one.ref() for one in self.failures)):
            return False
        outages = self.offers.get(offer_key_of(named), v1.Offer()).outages
        return all(one.id != named.outage_id or period(one)[1] <= now_s for one in outages)

    def interrupt(
        self, given: Iterable[v1.Segment], before_s: int = OPEN_END, from_s: int = OPEN_START
    ) -> tuple[list[v1.Segment], list[v1.OutageRef]]:
        """The segments interrupted wherever a path is out from `from_s` until `before_s`, and why."""
        result: list[v1.Segment] = []
        outages: list[v1.OutageRef] = []
        for segment in given:
            start, end = max(segment.start_time.seconds, from_s), min(segment.end_time.seconds, before_s)
            out = inside(start, end, self.periods(serving_path(segment))) if start < end else []
            if not out:
                result.append(segment)
                continue
            outages += self.during(serving_path(segment), start, end)
            parts = segments.split_at(segment, (time for bounds in out for time in bounds))
            result += (segments.without_path(part) if period(part) in out else part for part in parts)
        return result, outages

    def _declared(self, path: Sequence[v1.Leg]) -> Iterator[_Outage]:
        for key in segments.keys_of(path):
            offer = self.offers[key]
            for outage in offer.outages:
                ref = v1.OutageRef(provider=offer.provider, offer_id=offer.id, kind=offer.kind)
                ref.outage_id, ref.note = outage.id, outage.note
                yield ref, period(outage)
        for decline in self.declines:
            if any(fold(leg.provider) == fold(decline.provider) for leg in path):
                yield decline_ref(decline), (decline.decline_time.seconds, OPEN_END)

    def _failed(self, path: Sequence[v1.Leg]) -> Iterator[_Outage]:
        routes = set(map(route_of, spans_of(path))) if self.failures else ()
        # A repeating contract may have hundreds of failures of one span.
        for span, failures in groupby(self.failures, attrgetter("span")):
            if route_of(span) in routes:
                ref = Failure(span, OPEN_START).ref()
                yield from ((ref, (one.start_s, one.end_s)) for one in failures)
