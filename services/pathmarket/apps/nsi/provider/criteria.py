"""Between a message's criteria and a stored version. All that can be refused without the market is, here."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from pathmarket.apps.nsi.protocol.datatypes import (
    EVTS,
    SERVICE_TYPES,
    ConfirmedCriteria,
    Criteria,
    Directionality,
    OrderedStp,
    P2ps,
    Parameter,
    Schedule,
    Stp,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.provider.connection import Version
from pathmarket.model.errors import quote
from pathmarket.model.limits import MAX_BANDWIDTH_KBPS
from pathmarket.model.times import LAST_SECOND, show_time, to_datetime

KBPS_PER_MBPS = 1_000
MAX_MBPS = MAX_BANDWIDTH_KBPS // KBPS_PER_MBPS
MAX_ROUTE_HOPS = 32
MAX_STP_CHARS = 1_000
UNPROTECTED = "UNPROTECTED"
# The service defines these, and the market promises nothing about them. No confirmation repeats them.
_ADVISORY_PARAMETERS = ("mtu", "burstsize", "pathComputationAlgorithm")


def first_version(asked: Criteria, now_s: int) -> Version:
    p2ps, schedule = asked.p2ps, asked.schedule or Schedule()
    if p2ps is None or not (p2ps.source_stp.port and p2ps.dest_stp.port):
        raise NsiError(ErrorId.MISSING_PARAMETER, "A new reservation needs p2ps, with sourceSTP and destSTP.")
    if len(p2ps.ero) > MAX_ROUTE_HOPS:
        raise NsiError(ErrorId.INVALID_ERO, f"An ero may have {MAX_ROUTE_HOPS} hops.")
    if asked.version is not None and asked.version < 0:
        raise _unsupported("criteria: version must not be negative.")
    version = Version(
        number=1 if asked.version is None else asked.version,
        start_s=max(_seconds(schedule.start) or now_s, now_s),
        end_s=_seconds(schedule.end),
        mbps=p2ps.capacity if asked.capacity is None else asked.capacity,
        source=_stp_text(p2ps.source_stp),
        destination=_stp_text(p2ps.dest_stp),
        route=list(map(_stp_text, p2ps.route)),
        service_type=asked.service_type or EVTS,
        protection=_protection((*p2ps.parameters, *asked.parameters)),
    )
    _check(asked, version, now_s)
    return version


def next_version(asked: Criteria, old: Version, now_s: int) -> Version:
    """A modification changes the schedule and the capacity. Anything else may only be restated."""
    version = replace(old, number=old.number + 1 if asked.version is None else asked.version)
    if not old.number < version.number < 2**31:
        raise _unsupported(f"criteria: version must be higher than {old.number}, the committed one.")
    schedule, p2ps = asked.schedule or Schedule(), asked.p2ps
    if schedule.start_time is not None:
        start_s = max(_seconds(schedule.start) or now_s, now_s)
        if old.start_s > now_s:
            version.start_s = start_s
        elif start_s > now_s:
            raise _unsupported(f"startTime cannot change: the connection began at {show_time(old.start_s)}.")
    if schedule.end_time is not None:
        version.end_s = _seconds(schedule.end)
    if p2ps:
        version.mbps = p2ps.capacity
        for given, held in (
            (p2ps.source_stp, Stp.parse(old.source)),
            (p2ps.dest_stp, Stp.parse(old.destination)),
        ):
            if given.port and not (given.port.lower() == held.port.lower() and given.vlans & held.vlans):
                raise _unsupported(f"A modification cannot move the end at {held}. Reserve anew.")
        if p2ps.ero and list(map(str, p2ps.route)) != old.route:
            raise _unsupported("A modification cannot change the ero. Reserve anew.")
    if _protection((*(p2ps.parameters if p2ps else ()), *asked.parameters)) not in ("", old.protection):
        raise _unsupported("A modification cannot change the protection. Reserve anew.")
    if asked.capacity is not None:
        version.mbps = asked.capacity
    _check(asked, version, now_s)
    return version


def confirmed(version: Version) -> ConfirmedCriteria:
    p2ps = replace(
        p2ps_between(version.source, version.destination, version.mbps),
        ero=tuple(OrderedStp(order, Stp.parse(hop)) for order, hop in enumerate(version.route)),
        parameters=(Parameter("protection", version.protection),) if version.protection else (),
    )
    schedule = Schedule(to_datetime(version.start_s), to_datetime(version.end_s) if version.end_s else None)
    return ConfirmedCriteria(
        version=version.number, schedule=schedule, service_type=version.service_type, p2ps=p2ps
    )


def p2ps_between(source: str, destination: str, mbps: int) -> P2ps:
    return P2ps(
        capacity=mbps, symmetric_path=True, source_stp=Stp.parse(source), dest_stp=Stp.parse(destination)
    )


def _check(asked: Criteria, version: Version, now_s: int) -> None:
    if asked.service_type and asked.service_type not in SERVICE_TYPES:
        raise _unsupported(f"serviceType: {quote(asked.service_type)} is not sold here. Ask for {EVTS}.")
    if asked.p2ps and asked.p2ps.directionality != Directionality.BIDIRECTIONAL:
        raise _unsupported("directionality: every circuit here is Bidirectional.")
    if not 1 <= version.mbps <= MAX_MBPS:
        raise _unsupported(f"capacity: must be from 1 to {MAX_MBPS:,} Mbit/s.")
    if version.end_s is not None and version.end_s <= (start_s := max(version.start_s, now_s)):
        raise _unsupported(f"endTime: must be after {show_time(start_s)}.")


def _stp_text(stp: Stp) -> str:
    if len(str(stp)) > MAX_STP_CHARS:
        raise _unsupported(f"An STP may have {MAX_STP_CHARS:,} characters.")
    return str(Stp.on(stp.port, stp.vlans) if stp.label else stp)


def _protection(parameters: Iterable[Parameter]) -> str:
    protection = ""
    for one in parameters:
        if one.type == "protection" and one.value.upper() in ("PROTECTED", UNPROTECTED):
            protection = one.value.upper()
        elif one.type not in _ADVISORY_PARAMETERS:
            raise _unsupported(f"parameter: {quote(one.type)} with {quote(one.value)} is not supported.")
    return protection


def _seconds(time: datetime | None) -> int | None:
    return None if time is None else min(int(time.timestamp()), LAST_SECOND)


def _unsupported(text: str) -> NsiError:
    return NsiError(ErrorId.UNSUPPORTED_PARAMETER, text)
