"""The one way in for a file of offers.

A format turns bytes into drafts, which are offers with their lines. The market's rules are applied here.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from pathmarket import v1
from pathmarket.formats.faults import Faults
from pathmarket.formats.notices import Notices
from pathmarket.formats.options import ReadOptions
from pathmarket.formats.registry import FORMATS
from pathmarket.formats.source import Source
from pathmarket.formats.text import read_bytes
from pathmarket.model.errors import MarketError
from pathmarket.model.fields import clean_name
from pathmarket.model.offers import clean_offer, name_offer, offer_key


def read_offers(
    path: str | Path, provider: str | None = None, options: ReadOptions | None = None
) -> list[v1.Offer]:
    """The file's offers, clean and in order, or FileError. `provider` is for offers that name none."""
    options = options or ReadOptions()
    if provider is not None:
        options = replace(options, provider=clean_name(provider, "provider"))
    faults = Faults(str(path))
    source = Source(str(path), read_bytes(path, faults))
    found = next(known for known in FORMATS if known.recognise(source))
    return _checked(found.drafts(source, options, faults, Notices()), faults)


def _checked(drafts: Iterable[tuple[int, v1.Offer]], faults: Faults) -> list[v1.Offer]:
    column_of_field = faults.column_of_field
    # Messages in one parent share its memory. Alone, each takes a block several times its size.
    offers = v1.BatchPublishOffersRequest().offers
    first_lines: dict[str, int] = {}
    for line, draft in drafts:
        try:
            offer = clean_offer(draft)
        except MarketError as error:
            field = error.metadata["field"]
            faults.add(error.metadata["problem"], line, column_of_field.get(field, field))
            continue
        key = offer_key(offer.provider, offer.id)
        if key in first_lines:
            problem = f"{name_offer(offer.provider, offer.id)} is on line {first_lines[key]} already."
            faults.add(problem, line, column_of_field.get("id", "id"))
            continue
        first_lines[key] = line
        offers.append(offer)
    faults.check()
    return list(offers)
