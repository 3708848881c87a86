"""`read_offers`: the entry point for a file of offers in any format, which applies the market's rules."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from pathmarket import v1
from pathmarket.formats.diagnostics import Fault, Faults, FlagAdvice, Notice, Notices, Place, column_of
from pathmarket.formats.input_file import Drafts, InputFile
from pathmarket.formats.options import ReadOptions, is_pro_rata, report_unused_flags
from pathmarket.formats.text import check_size, read_bytes
from pathmarket.model.errors import MarketError, invalid, quote
from pathmarket.model.fields import clean_name, fold
from pathmarket.model.offers import LINK, POOL, PORT, clean_offer, describe_offer, key_of
from pathmarket.model.urns import Networks

MAX_OFFERS = 5_000_000
PROGRESS_EVERY_OFFERS = 1_000


@dataclass(frozen=True)
class OfferFile:
    """A file's offers, clean and in order. `lines` has the line of each, or 0 where the format has none.

    `offers` has the links only, and `pools` and `ports` have the other kinds.
    """

    name: str
    format: str
    offers: Sequence[v1.Offer]
    lines: Sequence[int]
    notices: Sequence[Notice]
    column_word: str
    column_of_field: Mapping[str, str]
    pools: Sequence[v1.Offer] = ()
    ports: Sequence[v1.Offer] = ()
    # By key: where each offer stands that is not in the table which `column_of_field` describes.
    places: Mapping[str, Place] = field(default_factory=dict, repr=False)
    # The user said that no offer has a rate card, so an import removes stored ones.
    pro_rata: bool = False

    @cached_property
    def all_kinds(self) -> Sequence[v1.Offer]:
        """The links, and then the pools and the ports."""
        return [*self.offers, *self.pools, *self.ports]

    def fault(self, index: int, field: str, problem: str) -> Fault:
        """Finds the line and column of a problem that the market found in a field of `all_kinds[index]`."""
        return self._place(index).fault(field, problem)

    def has_column(self, index: int, field: str) -> bool:
        """Whether `all_kinds[index]` is from a table with a column for a field such as "port.peer"."""
        return (self.pro_rata and field == "rate_card") or field in self._place(index).column_of_field

    def _place(self, index: int) -> Place:
        place = self.places.get(key_of(self.all_kinds[index])) if self.places else None
        return place or Place(self.lines[index], "", self.column_of_field)


class CheckedDrafts(NamedTuple):
    links: list[v1.Offer]
    lines: Sequence[int]
    others: list[v1.Offer]
    places: dict[str, Place]
    # That of the links' table.
    column_of_field: Mapping[str, str]


def read_offers(
    file: str | Path | bytes,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    topology_provider: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> OfferFile:
    """Reads a path, a name such as "topohub:NAME", or a file's content. Given content, it opens no file.

    A bad file raises FileError, which calls it `name`, and a bad option raises MarketError. `progress` is
    told now and then how many offers have been read. `topology_provider` is the provider of a topology's
    offers if the options name none. NML has its networks' domains for that.
    """
    # Imported late, so that commands which read no file start quickly.
    from pathmarket.formats.detect import COLLECTIONS, detect, named_format

    options = options or ReadOptions()
    if options.provider is not None:
        options = replace(options, provider=clean_name(options.provider, "provider"))
    named = None if options.format is None else named_format(options.format)
    if file == "":
        raise invalid("file", "must not be empty.")
    name = name or ("the file" if isinstance(file, bytes) else str(file))
    faults, notices = Faults(name), Notices()
    if pro_rata := is_pro_rata(options, faults):
        notices.use_flag("prices")
    input_file = InputFile(name, _content(file, COLLECTIONS, faults))
    found = detect(input_file, named, faults)
    if options.provider is None and topology_provider and found.is_topology and found.name != "nml":
        options = replace(options, provider=clean_name(topology_provider, "provider"))
        notices.add(f"The provider was named {quote(topology_provider)}. --provider changes that.")
    checked = check_drafts(found.drafts(input_file, options, faults, notices), faults, progress)
    pools, ports = ([one for one in checked.others if one.kind == kind] for kind in (POOL, PORT))
    networks = Networks(ports)
    for port in ports:
        networks.find_peer(port)
    providers = (fold(one.provider) for one in chain(checked.links, checked.others))
    is_empty = not checked.links and not checked.others
    if is_empty:
        notices.add("It holds no offers.")
    notices.use_flag("format")
    if options.provider and (is_empty or fold(options.provider) in providers):
        notices.use_flag("provider")
    report_unused_flags(options, notices)
    return OfferFile(
        name,
        found.name,
        checked.links,
        checked.lines,
        list(notices),
        faults.column_word,
        checked.column_of_field,
        pools,
        ports,
        checked.places,
        pro_rata,
    )


def _content(
    file: str | Path | bytes, collections: Mapping[str, Callable[[str, Faults], bytes]], faults: Faults
) -> bytes:
    if isinstance(file, bytes):
        check_size(len(file), faults)
        return file
    if isinstance(file, str):
        prefix, colon, member = file.partition(":")
        if colon and prefix in collections:
            return collections[prefix](member, faults)
    return read_bytes(file, faults)


def check_drafts(
    drafts: Drafts, faults: Faults, progress: Callable[[int], None] | None, max_offers: int = MAX_OFFERS
) -> CheckedDrafts:
    # Protobuf messages in one parent share its arena. Alone, each would take several times its size.
    offers = v1.BatchPublishOffersRequest().offers
    lines = array("q")
    first_lines: dict[str, int] = {}
    others: list[v1.Offer] = []
    places: dict[str, Place] = {}
    link_columns = None
    for count, (line, draft) in enumerate(drafts, 1):
        if count > max_offers:
            raise faults.fatal(f"has more than {max_offers:,} offers. Split it.")
        if progress and count % PROGRESS_EVERY_OFFERS == 0:
            progress(count)
        try:
            offer = clean_offer(draft)
        except MarketError as error:
            field, problem = error.metadata["field"], error.metadata["problem"]
            if not line:
                problem += f" It is in the {describe_offer(draft.provider, draft.id, draft.kind)}."
            faults.add(problem, line, column_of(field, faults.column_of_field))
            continue
        key = key_of(offer)
        if key in first_lines:
            where = f"on line {first_lines[key]}" if first_lines[key] else "in the file"
            if key in places and places[key].sheet != faults.sheet:
                where += f" of {quote(places[key].sheet)}"
            problem = f"{describe_offer(offer.provider, offer.id, offer.kind)} is {where} already."
            if offer.kind == PORT:
                problem = FlagAdvice(f"{problem} If nodes share names, give --column HEADING=interface.")
            faults.add(problem, line, faults.column_of_field.get("id", "id"))
            continue
        first_lines[key] = line
        if offer.kind != LINK or faults.sheet:
            places[key] = Place(line, faults.sheet, faults.column_of_field)
        if offer.kind == LINK:
            offers.append(offer)
            lines.append(line)
            link_columns = faults.column_of_field
        else:
            others.append(offer)
    faults.check()
    return CheckedDrafts(list(offers), lines, others, places, link_columns or faults.column_of_field)
