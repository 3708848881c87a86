"""Which reservations a contract needs at the provider's NSI agent. There is no I/O here.

1. A *lane* is a pair of STPs. NSI knows nothing of legs, so spans that differ only in those share a lane.
2. A lane is wanted in *pieces*: unbroken periods at one capacity.
3. An STP has one connection at a time. So where both paths of a protected circuit need one, the second
   *stands by* with no reservation, and the two change places while only the first path has failed.
4. A committed reservation is given its share of the first piece that it overlaps, to which it is then
   modified. Whatever is left of a piece gets a reservation of its own.
"""

import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple, Self

from pathmarket import v1
from pathmarket.model.periods import inside, outside, union
from pathmarket.model.times import period

# OpenNSA takes reservations that touch for overlapping, so two on one STP are kept this far apart.
SEAM_S = 1

Lane = tuple[str, str]


class Terms(NamedTuple):
    start_s: int
    end_s: int
    mbps: int

    def since(self, now_s: float) -> Self:
        return self._replace(start_s=max(self.start_s, int(now_s)))

    def overlaps(self, other: Self) -> bool:
        return max(self.start_s, other.start_s) < min(self.end_s, other.end_s)

    def covers(self, other: Self) -> bool:
        return self.start_s <= other.start_s and other.end_s <= self.end_s and other.mbps <= self.mbps


@dataclass
class Booking:
    """One reservation, as the state file keeps it from before its first message until it is terminated."""

    contract_id: str
    provider_nsa: str
    source: str
    destination: str
    # None once it is to be terminated.
    wanted: Terms | None = None
    switched_on: bool = True
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    # Our own name for it, by which it is found if the answer to `reserve` is lost. Empty: nothing was sent.
    global_id: str = ""
    connection_id: str = ""
    # Of the last request.
    correlation_id: str = ""
    # The reservation or modification that is under way, and whether its commit may have been sent.
    asked: Terms | None = None
    committing: bool = False
    committed: Terms | None = None
    version: int = 0
    # The provider's schedule is wider than the terms: it has no start, or it has this later end.
    starts_at_once: bool = False
    padded_end_s: int = 0
    active: bool = False
    # It is being terminated. If it is still wanted, it is then reserved afresh.
    ending: bool = False
    # A modification was refused, so further time needs another reservation.
    rigid: bool = False
    # What it had before it was terminated to make way for a larger one.
    former_mbps: int = 0
    # Why the provider does not give what is wanted.
    refusal: str = ""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        names = "wanted", "asked", "committed"
        terms: dict[str, Any] = {name: fields[name] and Terms(*fields[name]) for name in names}
        return cls(**fields | terms)

    @property
    def lane(self) -> Lane:
        return self.source.lower(), self.destination.lower()

    def is_booked(self, now_s: float) -> bool:
        """Whether the provider has committed to all that is wanted."""
        committed, wanted = self.committed, self.wanted
        return bool(committed and wanted and not self.ending and committed.covers(wanted.since(now_s)))

    def occupied(self) -> Iterator[Terms]:
        """The time for which the provider may be keeping its STPs."""
        for terms in filter(None, (self.committed, self.asked)):
            yield terms._replace(end_s=max(terms.end_s, self.padded_end_s))


def mbps_of(grant: v1.Grant) -> int:
    return -(-grant.bandwidth_kbps // 1_000)


def failed_periods(grants: Iterable[v1.Grant], backup: bool) -> list[tuple[int, int]]:
    """When a failed span, of any provider, interrupts one path of a protected circuit."""
    marked = (one for one in grants if one.span.state == v1.SPAN_STATE_FAILED)
    return union(period(one) for one in marked if one.backup == backup)


def pieces_of(
    grants: Sequence[v1.Grant], lane_of: Callable[[v1.Span], Lane | None]
) -> dict[Lane, list[Terms]]:
    granted: dict[tuple[Lane, bool, int], list[tuple[int, int]]] = {}
    for grant in grants:
        if lane := lane_of(grant.span):
            granted.setdefault((lane, grant.backup, mbps_of(grant)), []).append(period(grant))
    second_failed = failed_periods(grants, backup=True)
    turned = [part for one in failed_periods(grants, backup=False) for part in outside(*one, second_failed)]
    wanted: dict[tuple[Lane, int], list[tuple[int, int]]] = {}
    for (lane, backup, mbps), periods in granted.items():
        contested = union(
            one
            for (other, other_backup, _), theirs in granted.items()
            if other_backup != backup and other != lane and set(other) & set(lane)
            for one in theirs
        )
        standby = [part for one in contested for part in (outside if backup else inside)(*one, turned)]
        wanted.setdefault((lane, mbps), []).extend(part for one in periods for part in outside(*one, standby))
    pieces: dict[Lane, list[Terms]] = {}
    for (lane, mbps), periods in wanted.items():
        pieces.setdefault(lane, []).extend(Terms(*one, mbps) for one in union(periods))
    return {lane: sorted(terms) for lane, terms in pieces.items()}


def share_out(pieces: Sequence[Terms], bookings: Sequence[Booking], now_s: float) -> list[Terms]:
    """Set what is wanted of each of a lane's bookings. Returns the terms that need a new one."""
    committed = ((one.committed, one) for one in bookings if one.committed and not one.ending)
    firm = deque(sorted(committed, key=itemgetter(0)))
    others = ((one.wanted, one) for one in bookings if one.wanted and (one.ending or not one.committed))
    loose = deque(sorted(others, key=itemgetter(0)))
    for booking in bookings:
        booking.wanted = None
    gaps: list[Terms] = []
    for piece in (one for one in pieces if now_s < one.end_s):
        rest = piece.since(now_s)
        own = []
        while firm and firm[0][0].start_s < rest.end_s:
            if (first := firm.popleft())[0].overlaps(rest):
                own.append(first)
        if own and not own[0][1].rigid:
            # Traffic stops where two reservations meet, so the first takes the place of the others.
            del own[1:]
        shares = []
        for at, (held, booking) in enumerate(own):
            start_s = held.start_s if at else piece.start_s
            end_s = own[at + 1][0].start_s if at + 1 < len(own) else piece.end_s
            if booking.rigid:
                start_s, end_s = max(start_s, held.start_s), min(end_s, held.end_s)
            booking.wanted = Terms(start_s, end_s, piece.mbps)
            shares.append((start_s, end_s))
        left = outside(piece.start_s, piece.end_s, union(shares))
        # A reservation that was taken over from the provider's list lacks its seams.
        left = [(start_s, end_s) for start_s, end_s in left if not own or end_s - start_s > SEAM_S]
        gaps += (Terms(start_s, end_s, piece.mbps) for start_s, end_s in left if now_s < end_s)
    new = []
    for gap in gaps:
        while loose and loose[0][0].end_s <= gap.start_s:
            loose.popleft()
        if loose and loose[0][0].overlaps(gap):
            loose.popleft()[1].wanted = gap
        else:
            new.append(gap)
    return new
