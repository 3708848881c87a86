"""Values that several tables show, each in a few words."""

from collections import Counter
from collections.abc import Iterable, Sequence

from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.cli.flags import ProtoEnum, enum_words
from pathmarket.model.fields import fold
from pathmarket.model.times import show_time


def word(enum: ProtoEnum, number: int) -> str:
    """A newer market may send a value that has no name here."""
    return enum_words(enum).get(number, str(number))


def time_of(moment: Timestamp) -> str:
    return show_time(moment.seconds)


def ways(bidirectional: bool) -> str:
    return "both" if bidirectional else "one"


def route(legs: Sequence[v1.Leg]) -> str:
    """A provider sees only its own legs, which need not join up."""
    stretches: list[list[str]] = []
    for leg in legs:
        if not stretches or fold(stretches[-1][-1]) != fold(leg.source):
            stretches.append([leg.source])
        stretches[-1].append(leg.destination)
    return ", ".join(" > ".join(nodes) for nodes in stretches)


def providers(legs: Iterable[v1.Leg]) -> str:
    return ", ".join(dict.fromkeys(leg.provider for leg in legs))


def periods_in_brief(periods: Sequence[tuple[int, int]]) -> str:
    """Such as "30 of 3h", or "29 of 3h, 1 of 2h" where the clocks change."""
    lengths = Counter(end_s - start_s for start_s, end_s in periods)
    return ", ".join(f"{count} of {_length(seconds)}" for seconds, count in lengths.most_common())


def _length(seconds: int) -> str:
    parts = {"h": seconds // 3_600, "m": seconds // 60 % 60, "s": seconds % 60}
    return "".join(f"{count}{unit}" for unit, count in parts.items() if count)
