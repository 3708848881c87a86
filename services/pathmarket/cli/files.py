"""The commands that take a file of offers: `offer import` and `convert`."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from pathmarket import v1
from pathmarket.cli.accounts import KEEP_KEY
from pathmarket.cli.failures import exit_code_of, fail
from pathmarket.cli.flags import AsJson, name_option
from pathmarket.cli.output import csv_output, note, print_json
from pathmarket.cli.progress import Progress
from pathmarket.client import Client, MarketError, Reason
from pathmarket.client.batches import batches
from pathmarket.formats import read_offers, write_offers
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import name_offer

OffersFile = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file of offers.")]
Provider = Annotated[str | None, name_option("--provider", "The provider of offers that name none.")]

BATCHES_IN_FLIGHT = 3

_OUTCOMES = {
    v1.PUBLISH_OUTCOME_ADDED: "added",
    v1.PUBLISH_OUTCOME_CHANGED: "changed",
    v1.PUBLISH_OUTCOME_UNCHANGED: "unchanged",
}


def convert(file: OffersFile, provider: Provider = None) -> None:
    """Check a file of offers and print it as canonical CSV. It needs no market.

    \b
    Example:
      pathmarket convert prices.csv --provider acme > offers.csv
    """
    write_offers(read_offers(file, provider), csv_output())


def import_(file: OffersFile, provider: Provider = None, as_json: AsJson = False) -> None:
    """Publish a file's offers, and update those that are on sale on other terms.

    The whole file is checked first, and importing it again changes nothing. The operator's import
    makes the providers that are missing, and shows their keys.

    \b
    Example:
      pathmarket offer import offers.csv --provider acme
    """
    with Client() as client:
        try:
            caller = client.get_account()
        except MarketError:
            # A fault in the file is the more useful news.
            read_offers(file, provider or "unknown")
            raise
        if provider is None and caller.role == v1.ROLE_PROVIDER:
            provider = caller.name
        offers = read_offers(file, provider)
        missing = _missing_providers(client, offers) if caller.role == v1.ROLE_OPERATOR else {}
        # A trial first, so that a refusal of the last batch leaves no accounts or earlier batches behind.
        _publish(client, [offer for offer in offers if fold(offer.provider) not in missing], trial=True)
        for name in missing.values():
            created = client.create_account(name, v1.ROLE_PROVIDER)
            note(f"Made the provider {quote(name)}. API key: {created.api_key}")
        if missing:
            note(KEEP_KEY)
        response = _publish(client, offers, trial=False)
    if as_json:
        print_json(response)
    else:
        counts = Counter(response.outcomes)
        print(", ".join(f"{counts[outcome]:,} {word}" for outcome, word in _OUTCOMES.items()) + ".")


def _missing_providers(client: Client, offers: Sequence[v1.Offer]) -> dict[str, str]:
    """The first spelling of each provider that has no account, by its folded name."""
    names: dict[str, str] = {}
    for offer in offers:
        names.setdefault(fold(offer.provider), offer.provider)
    missing = {}
    for key, name in names.items():
        try:
            client.get_account(name)
        except MarketError as error:
            if error.reason != Reason.ACCOUNT_NOT_FOUND:
                raise
            missing[key] = name
    return missing


def _publish(client: Client, offers: Sequence[v1.Offer], trial: bool) -> v1.BatchPublishOffersResponse:
    """Several batches travel at once, so that the services and Redis work at the same time."""
    total, waiting = v1.BatchPublishOffersResponse(), batches(offers)
    sent: deque[tuple[Sequence[v1.Offer], Future[v1.BatchPublishOffersResponse]]] = deque()
    failures: list[tuple[MarketError, Sequence[v1.Offer]]] = []
    publish = partial(client.publish_offers, replace_existing=True, validate_only=trial)
    with (
        ThreadPoolExecutor(BATCHES_IN_FLIGHT) as threads,
        Progress("Checking" if trial else "Importing", len(offers), "offers") as progress,
    ):
        while True:
            room = 0 if failures else BATCHES_IN_FLIGHT - len(sent)
            sent.extend((batch, threads.submit(publish, batch)) for batch in islice(waiting, room))
            if not sent:
                break
            batch, response = sent.popleft()
            try:
                revision = total.revision
                total.MergeFrom(response.result())
                total.revision = max(revision, total.revision)
            except MarketError as error:
                failures.append((error, batch))
            progress.reach(len(total.outcomes))
    if failures:
        stopped = f"The import stopped after {len(total.outcomes):,} of {len(offers):,} offers."
        _refuse(*failures[0], "Nothing was imported." if trial else f"{stopped} It is safe to run again.")
    return total


def _refuse(error: MarketError, batch: Sequence[v1.Offer], consequence: str) -> NoReturn:
    message = error.message
    # A place in the request means nothing to someone who holds a file.
    if place := re.match(r"offers\[(\d+)\]\.?", message):
        offer = batch[int(place[1])]
        message = f"{name_offer(offer.provider, offer.id)}: {message[place.end() :].removeprefix(': ')}"
    fail(f"{message} {consequence}", exit_code_of(error))
