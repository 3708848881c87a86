"""Importing a file of offers. It is sent twice, for the dry run and for the import, so nothing is kept."""

import asyncio
import hashlib
from dataclasses import dataclass, field
from itertools import islice

from starlette.responses import Response

from pathmarket import v1
from pathmarket.apps.console.web import upload_form
from pathmarket.apps.console.web.forms import Form, Problem
from pathmarket.apps.console.web.guards import MAX_UPLOAD_BYTES
from pathmarket.apps.console.web.page_context import PageContext
from pathmarket.apps.display.imports import actions, count_outcomes, import_warnings, refusals_in_words
from pathmarket.apps.display.sample_orders import NO_CARDS, parse_sample, sample_costs
from pathmarket.client import Client
from pathmarket.client.imports import OfferImport, untouched_offers
from pathmarket.formats import FileError, join_nodes, read_offers
from pathmarket.formats.quantities import parse_distance
from pathmarket.model.errors import MarketError, invalid

MAX_SHOWN_ROWS = 200
# A small workbook can unpack to millions, at about 1 KiB of memory each.
MAX_OFFERS = 150_000


@dataclass
class UploadResult:
    faults: list[str] = field(default_factory=list)
    needs_option: bool = False
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tally: str = ""
    rows: list[tuple[str, v1.Offer, str]] = field(default_factory=list)
    changes: int = 0
    samples: list[tuple[v1.Offer, str, str]] = field(default_factory=list)
    cards: int = 0
    missing_providers: list[str] = field(default_factory=list)
    # A hash of all that would change. The import goes ahead only if the dry run showed the same hash.
    fingerprint: str = ""
    imported: bool = False
    new_keys: dict[str, str] = field(default_factory=dict)


async def show(ctx: PageContext, outcome: UploadResult | None = None) -> Response:
    options_open = any(ctx.form[one.name] for one in upload_form.FIELDS.values())
    options_open |= bool(outcome and outcome.needs_option)
    response = ctx.render(
        "upload.html",
        outcome=outcome,
        option_groups=upload_form.GROUPS,
        options_open=options_open,
        with_field_names=upload_form.with_field_names,
        max_bytes=MAX_UPLOAD_BYTES,
    )
    if outcome and outcome.faults:
        response.status_code = 400
    return response


async def upload(ctx: PageContext) -> Response:
    if ctx.file is None or not ctx.file.filename:
        raise invalid("file", "must be chosen.")
    provider = ctx.account.name if ctx.sells else ctx.form["provider"] or None
    client = ctx.market.blocking_client.with_key(ctx.key)
    async with ctx.market.upload_slots:
        content = await ctx.file.read()
        try:
            outcome = await asyncio.to_thread(_run, client, content, ctx.file.filename, ctx.form, provider)
        except FileError as error:
            outcome = UploadResult(faults=str(error).splitlines(), needs_option=error.needs_option)
    return await show(ctx, outcome)


def _run(client: Client, content: bytes, name: str, form: Form, provider: str | None) -> UploadResult:
    sync, within_km = form.checkbox("sync"), form.read("join_within", parse_distance)
    order = form.read("sample", parse_sample)
    file = read_offers(content, upload_form.read_options(form, provider), name=name, progress=_within_limit)
    if not file.all_kinds:
        # With "sync", a cut-off download would take a whole network off sale.
        return UploadResult(faults=[f"{name} holds no offers."])
    outcome = UploadResult()
    if within_km is not None:
        joined = join_nodes(file, untouched_offers(client, file.all_kinds, provider, sync=sync), within_km)
        file = joined.file
        outcome.notices += map(str, islice([*joined.joins, *joined.loops], MAX_SHOWN_ROWS))
    outcome.notices += map(str, file.notices)
    job = OfferImport(client, file.all_kinds, has_column=file.has_column)
    job.compare(sync, _ignore_progress)
    job.validate(_ignore_progress)
    if job.refusals:
        return UploadResult(
            faults=refusals_in_words(job.refusals, file).splitlines(), notices=outcome.notices
        )
    _describe(outcome, job, sync)
    outcome.samples = list(islice(sample_costs(job.offers, order), MAX_SHOWN_ROWS))
    outcome.cards = sum(bool(offer.rate_card) for offer in job.offers)
    if order and not outcome.cards:
        outcome.notices.append(NO_CARDS)
    if form["approved"] == outcome.fingerprint:
        _write(outcome, job, client)
    return outcome


def _within_limit(count: int) -> None:
    if count > MAX_OFFERS:
        raise invalid(
            "file", f"has more than {MAX_OFFERS:,} offers. Import it with `pathmarket offer import`."
        )


def _describe(outcome: UploadResult, job: OfferImport, sync: bool) -> None:
    digest = hashlib.sha256()
    for row in actions(job.offers, job.differences):
        verb, offer, terms = row
        digest.update(repr((verb, offer.SerializeToString(deterministic=True), terms)).encode())
        outcome.changes += 1
        if len(outcome.rows) < MAX_SHOWN_ROWS:
            outcome.rows.append(row)
    outcome.fingerprint = digest.hexdigest()
    outcome.tally = " ".join(count_outcomes(job.offers, job.differences, sync=sync).values())
    outcome.warnings = import_warnings(job.offers, job.differences)
    outcome.missing_providers = job.missing_providers


def _write(outcome: UploadResult, job: OfferImport, client: Client) -> None:
    try:
        for name in job.missing_providers:
            outcome.new_keys[name] = client.create_account(name, v1.ROLE_PROVIDER).api_key
        job.publish(_ignore_progress)
        job.withdraw(_ignore_progress)
        outcome.imported = True
    except MarketError as error:
        # Not raised, since the keys that were made must still be shown.
        outcome.faults = [Problem(error).message, job.partial_failure_message()]


def _ignore_progress(_: int) -> None:
    pass
