"""The commands that take a file of offers: `offer import` and `convert`."""

import io
import re
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from pathmarket import v1
from pathmarket.cli.accounts import KEEP_KEY
from pathmarket.cli.failures import exit_code_of, fail
from pathmarket.cli.flags import AsJson, name_option
from pathmarket.cli.output import note, print_json
from pathmarket.client import Client, MarketError, Reason
from pathmarket.formats import read_offers, write_offers
from pathmarket.model.errors import quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import name_offer

OffersFile = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file of offers.")]
Provider = Annotated[str | None, name_option("--provider", "The provider of offers that name none.")]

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
    offers = read_offers(file, provider)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The same bytes in every locale.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    write_offers(offers, sys.stdout)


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
    try:
        return client.publish_offers(offers, replace_existing=True, validate_only=trial)
    except MarketError as error:
        message = error.message
        # A place in the request means nothing to someone who holds a file.
        if place := re.match(r"offers\[(\d+)\]\.?", message):
            offer = offers[int(place[1])]
            message = f"{name_offer(offer.provider, offer.id)}: {message[place.end() :].removeprefix(': ')}"
        if trial:
            message += " Nothing was imported."
        else:
            done = int(error.metadata.get("published", 0))
            message += (
                f" The import stopped after {done:,} of {len(offers):,} offers. It is safe to run again."
            )
        fail(message, exit_code_of(error))
