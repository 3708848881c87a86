"""The commands that read or write a file of offers: `offer import`, `offer export` and `convert`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Annotated

import typer

from pathmarket import v1
from pathmarket.apps.cli.commands.accounts import KEEP_KEY
from pathmarket.apps.cli.commands.offers import OfferFilters
from pathmarket.apps.cli.failures import BAD_INPUT, PartlyDone, exit_code_of, fail, report_error
from pathmarket.apps.cli.options.flags import AsJson, RequestId, name_option
from pathmarket.apps.cli.options.import_options import (
    ImportOptions,
    JoinWithin,
    OffersFile,
    join_nearby_nodes,
    read_offer_file,
)
from pathmarket.apps.cli.render.output import Progress, csv_output, note, print_json, print_table
from pathmarket.apps.display.imports import actions, count_outcomes, import_warnings, refusals_in_words
from pathmarket.apps.display.sample_orders import NO_CARDS, SampleOrder, parse_sample, sample_costs
from pathmarket.client import Client, MarketError, Reason
from pathmarket.client.imports import OfferImport, exported_offers, untouched_offers
from pathmarket.formats import FileError, OfferFile, ReadOptions, read_offers, write_offers
from pathmarket.model.accounts import has_role
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_PAGE_SIZE
from pathmarket.model.offers import LINK

_PREVIEW_HEADINGS = ("ACTION", "PROVIDER", "ID", "TERMS")
_SAMPLE_HEADINGS = ("PROVIDER", "ID", "SAMPLE ORDER", "COST")


def import_(
    file: OffersFile,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    sync: Annotated[
        bool, typer.Option("--sync", help="Also withdraw the offers of the file's providers that it lacks.")
    ] = False,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Let --sync withdraw all of a provider's offers.")
    ] = False,
    join_within: JoinWithin = None,
    sample: Annotated[
        str | None,
        name_option(
            "--sample", "The order that a dry run prices on each rate card, such as 10G,12mo.", "ORDER"
        ),
    ] = None,
    *,
    options: ImportOptions,
    request_id: RequestId = "",
    as_json: AsJson = False,
) -> None:
    """Publish a file's offers, pools and ports, and update those that differ.

    The whole file is checked first, and importing it again changes nothing. The operator's import
    makes the providers that are missing, and shows their keys.

    \b
    Examples:
      pathmarket offer import prices.xlsx --provider acme --sync --dry-run
      pathmarket offer import card.csv --provider acme --dry-run --sample 10G,12mo
      pathmarket offer import zenith.graphml --provider zenith --join-within 25km
    """
    if allow_empty and not sync:
        raise invalid("allow_empty", "needs --sync.")
    if sample is not None and not dry_run:
        raise invalid("sample", "needs --dry-run.")
    try:
        order = None if sample is None else parse_sample(sample)
    except ValueError as error:
        raise invalid("sample", str(error)) from None
    with Client() as client:
        try:
            caller = client.get_account()
        except MarketError:
            # If the file has a fault too, report that first.
            read_offer_file(
                file, replace(options, provider=options.provider or "unknown"), may_be_unused="provider"
            )
            raise
        if options.provider is None and has_role(caller, v1.ROLE_PROVIDER):
            options = replace(options, provider=caller.name)
        offer_file = read_offer_file(file, options, for_market=True)
        if join_within is not None:
            offer_file = join_nearby_nodes(
                offer_file, _other_offers(client, offer_file, options.provider, sync), join_within
            )
        job = OfferImport(
            client,
            offer_file.all_kinds,
            options.provider if sync else None,
            request_id=request_id,
            has_column=offer_file.has_column,
        )
        _check(job, offer_file, sync)
        if sync:
            _refuse_to_empty(job, offer_file, options.provider, allow_empty)
        for warning in import_warnings(job.offers, job.differences):
            note(f"{offer_file.name}: {warning}")
        if not dry_run:
            _write(client, job)
    _report(job, sync=sync, dry_run=dry_run, as_json=as_json, order=order)


def _other_offers(client: Client, file: OfferFile, provider: str | None, sync: bool) -> Iterator[v1.Offer]:
    with Progress("Finding nodes", None, "offers") as progress:
        for count, offer in enumerate(untouched_offers(client, file.all_kinds, provider, sync=sync), 1):
            progress.update(count)
            yield offer


def _check(job: OfferImport, file: OfferFile, sync: bool) -> None:
    with Progress("Comparing", len(job.offers), "offers") as progress:
        job.compare(sync, progress.update)
    with Progress("Checking", len(job.differences.replaced), "offers") as progress:
        job.validate(progress.update)
    if job.refusals:
        worst = max((one.error for one in job.refusals), key=exit_code_of)
        fail(refusals_in_words(job.refusals, file), exit_code_of(worst), worst)


def _refuse_to_empty(job: OfferImport, file: OfferFile, provider: str | None, allowed: bool) -> None:
    """A cut-off download or a wrong --provider must not take a whole network off sale."""
    if provider is None:
        if not file.all_kinds:
            raise invalid("sync", "needs --provider, since the file has no offers to name one.")
    elif not allowed and all(fold(offer.provider) != fold(provider) for offer in file.offers):
        absent = (offer for offer in job.differences.absent if offer.kind == LINK)
        count = sum(fold(offer.provider) == fold(provider) for offer in absent)
        if count:
            problem = f"has no offer of {quote(provider)}, so --sync would withdraw all {count:,} on sale."
            fail(f"{file.name}: {problem} If that is meant, add --allow-empty.", BAD_INPUT)


def _write(client: Client, job: OfferImport) -> None:
    publishing, withdrawing = len(job.to_publish()), len(job.differences.absent)
    try:
        for name in job.missing_providers:
            created = client.create_account(name, v1.ROLE_PROVIDER)
            note(f"Made the provider {quote(name)}. API key: {created.api_key}")
        if job.missing_providers:
            note(KEEP_KEY)
        with Progress("Importing", publishing, "offers") as progress:
            job.publish(progress.update)
        with Progress("Withdrawing", withdrawing, "offers") as progress:
            job.withdraw(progress.update)
    except MarketError as error:
        if error.reason == Reason.REQUEST_ID_REUSED:
            raise
        report_error(f"{error.message} {job.partial_failure_message()}", exit_code_of(error))
        raise PartlyDone(exit_code_of(error)) from None
    except KeyboardInterrupt:
        note("The import was interrupted. Run it again to finish it.")
        raise


def _report(job: OfferImport, *, sync: bool, dry_run: bool, as_json: bool, order: SampleOrder | None) -> None:
    differences = job.differences
    tallies = count_outcomes(job.offers, differences, sync=sync)
    if as_json:
        # Programs read this output as links, so the other kinds are only counted, on stderr.
        pairs = zip(job.offers, differences.outcomes, strict=True)
        outcomes = [outcome for offer, outcome in pairs if offer.kind == LINK]
        print_json(v1.BatchPublishOffersResponse(outcomes=outcomes, revision=job.revision))
        for offer in differences.absent:
            if offer.kind == LINK:
                print_json(offer)
        for kind, tally in tallies.items():
            if kind != LINK:
                note(tally)
    else:
        if dry_run:
            _print_preview(job)
        print(*tallies.values(), sep="\n")
    if dry_run:
        _print_samples(job.offers, order, as_json)
        for name in job.missing_providers:
            note(f"The provider {quote(name)} would be made.")
        note("This was a dry run: nothing has changed.")


def _print_preview(job: OfferImport) -> None:
    rows = [(verb, one.provider, one.id, terms) for verb, one, terms in actions(job.offers, job.differences)]
    if rows:
        print_table(rows, {heading: itemgetter(column) for column, heading in enumerate(_PREVIEW_HEADINGS)})


def _print_samples(offers: Sequence[v1.Offer], order: SampleOrder | None, as_json: bool) -> None:
    rows = [(one.provider, one.id, words, cost) for one, words, cost in sample_costs(offers, order)]
    if order and not rows:
        note(NO_CARDS)
    elif as_json:
        for provider, offer_id, words, cost in rows:
            note(f"{quote(offer_id)} of {quote(provider)}, {words}: {cost}.")
    elif rows:
        print()
        print_table(rows, {heading: itemgetter(column) for column, heading in enumerate(_SAMPLE_HEADINGS)})


def convert(
    file: OffersFile,
    options: ImportOptions,
    join_within: JoinWithin = None,
    join_to: Annotated[
        str | None, name_option("--join-to", "The file whose nodes --join-within looks at.", "FILE")
    ] = None,
) -> None:
    """Check a file of offers and print it as canonical CSV. It needs no market.

    \b
    Examples:
      pathmarket convert prices.xlsx --provider acme > offers.csv
      pathmarket convert zenith.graphml --provider zenith --join-to offers.csv --join-within 25km
    """
    if join_to is not None and join_within is None:
        raise invalid("join_to", "needs --join-within, such as 25km.")
    if join_within is not None and join_to is None:
        raise invalid("join_within", "needs --join-to, the file that has the existing nodes.")
    offer_file = read_offer_file(file, options)
    if join_to is not None and join_within is not None:
        offer_file = join_nearby_nodes(offer_file, _existing(join_to), join_within)
    write_offers(offer_file.all_kinds, csv_output())


def _existing(file: str) -> Sequence[v1.Offer]:
    try:
        # Only the file's nodes are used, so any provider will do.
        return read_offers(file, ReadOptions(provider="unknown")).all_kinds
    except FileError as error:
        advice = "\nFlags describe FILE only. Convert the --join-to file first." if error.needs_option else ""
        fail(f"{error}{advice}", BAD_INPUT)


def export(filters: OfferFilters) -> None:
    """Print the offers that match every filter as CSV, which imports back unchanged.

    Pools and ports are included. A filter other than --provider leaves only the offers and their pools.

    \b
    Example:
      pathmarket offer export --provider acme > offers.csv
    """
    offers = []
    with Client() as client, Progress("Exporting", None, "offers") as progress:
        for offer in exported_offers(
            client, v1.ListOffersRequest(page_size=MAX_PAGE_SIZE, **filters.given())
        ):
            offers.append(offer)
            progress.update(len(offers))
    write_offers(offers, csv_output())
    if not offers:
        note("No offer matches.")
    if withdrawn := sum(offer.state == v1.OFFER_STATE_WITHDRAWN for offer in offers):
        note(f"Withdrawn offers in this file: {withdrawn:,}. Importing it would put them on sale again.")
