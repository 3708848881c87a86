"""`pathmarket watch`."""

import sys
from dataclasses import dataclass
from itertools import islice
from typing import Annotated

from pathmarket import v1
from pathmarket.cli.flags import AsJson, FlagGroup, count_option, enum_option
from pathmarket.cli.output import plain, print_one
from pathmarket.cli.tables import describe_event
from pathmarket.client import Client


@dataclass(frozen=True)
class Selection(FlagGroup):
    after_revision: Annotated[
        int | None,
        count_option("--after", "Begin after this revision; 0 is the first event.  [default: now]"),
    ] = None
    topic: Annotated[int | None, enum_option(v1.Topic, "--topic", "Only this kind of event.")] = None


def watch(
    selection: Selection,
    count: Annotated[int | None, count_option("--count", "Exit after this many events.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print the market's events as they happen, until Ctrl-C.

    \b
    Example:
      pathmarket watch --topic offers --after 0
    """
    with Client() as client:
        for event in islice(client.watch(v1.WatchRequest(**selection.given())), count):
            print_one(event, lambda shown: print(plain(describe_event(shown))), as_json)
            sys.stdout.flush()
