"""`pathmarket watch` and `pathmarket contract watch`."""

import sys
from collections.abc import Iterable
from itertools import islice
from typing import Annotated

from pathmarket import v1
from pathmarket.cli.flags import AsJson, count_option, enum_option
from pathmarket.cli.output import plain, print_one
from pathmarket.cli.tables import describe_event
from pathmarket.client import Client

After = Annotated[
    int | None, count_option("--after", "Begin after this revision; 0 is the first event.  [default: now]")
]
Count = Annotated[int | None, count_option("--count", "Exit after this many events.")]


def watch(
    after_revision: After = None,
    topic: Annotated[int | None, enum_option(v1.Topic, "--topic", "Only this kind of event.")] = None,
    count: Count = None,
    as_json: AsJson = False,
) -> None:
    """Print the market's events as they happen, until Ctrl-C.

    \b
    Example:
      pathmarket watch --topic offers --after 0
    """
    with Client() as client:
        request = v1.WatchRequest(after_revision=after_revision, topic=v1.Topic.ValueType(topic or 0))
        _print_events(client.watch(request), count, as_json)


def watch_contracts(after_revision: After = None, count: Count = None, as_json: AsJson = False) -> None:
    """Print the changes to your contracts as they happen, until Ctrl-C. A provider sees its own legs.

    Each line begins with its revision. Pass the last one to --after to resume.

    \b
    Example:
      pathmarket contract watch --after 0
    """
    with Client() as client:
        _print_events(client.watch_contracts(after_revision), count, as_json)


def _print_events(events: Iterable[v1.Event], count: int | None, as_json: bool) -> None:
    for event in islice(events, count):
        print_one(event, lambda shown: print(plain(describe_event(shown))), as_json)
        sys.stdout.flush()
