"""--column and --ignore-column, for a table's columns and for the attributes of a topology's links alike."""

from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.options import ReadOptions, column_key, name_key
from pathmarket.formats.tables.cards.headings import card_heading
from pathmarket.formats.tables.column_headings import FIELDS, Heading
from pathmarket.formats.tables.table_kinds import PORT_FIELDS, TableKind, heading_in
from pathmarket.model.errors import quote


class ColumnFlags:
    def __init__(self, options: ReadOptions, faults: Faults) -> None:
        self._ignored = {name_key(name) for name in (*options.ignore_column, *options.ignore_attribute)}
        self._renamed: dict[str, Heading] = {}
        for pair in options.column:
            title, _, target = pair.rpartition("=")
            if not title or not (heading := card_heading(target) or heading_in(TableKind.MIXED, target)):
                raise faults.fatal(
                    FlagAdvice(
                        f'cannot read --column {quote(pair)}. Write HEADING=FIELD, such as "Preis=price" or '
                        f'"Tempo=bandwidth (Gbps)". The fields are {", ".join(FIELDS)}, length and status. '
                        "A rate card has size, term, max_term, setup_fee, cancellation_charge and notice. "
                        f"There are also buyers, and for pools and ports kind, pools, "
                        f"{', '.join(PORT_FIELDS)}."
                    )
                )
            self._renamed[column_key(pair)] = heading

    def ignores(self, title: str, notices: Notices) -> bool:
        if name_key(title) not in self._ignored:
            return False
        notices.use_flag("ignore_column", name_key(title))
        notices.use_flag("ignore_attribute", name_key(title))
        return True

    def heading(self, title: str) -> Heading | None:
        """What --column says that the title means."""
        return self._renamed.get(name_key(title))
