"""Rate cards as people type them, and an itinerary's terms as they read them."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.formats.quantities import parse_bandwidth, parse_duration, parse_money
from pathmarket.model.errors import quote
from pathmarket.model.offers import KIND_NAMES
from pathmarket.model.paths import backup_path, main_path, without_end_ports
from pathmarket.model.rate_cards import row_notices, show_price
from pathmarket.model.units import show_bandwidth, show_money, show_term

_UNIT_WORDS = ("hour", "day", "week", "month", "year")


def parse_term(text: str) -> Duration:
    """A duration, or 0 for none."""
    return Duration(seconds=0 if text.strip() == "0" else parse_duration(text))


def write_term(seconds: int) -> str:
    """As `parse_term` reads it."""
    return show_term(seconds).replace(",", "") if seconds else "0"


def parse_share(text: str) -> int:
    """Basis points from 50 or 12.5%."""
    match = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]{1,2})?) ?%?", text.strip())
    if not match or Decimal(match[1]) > 100:
        raise ValueError(f"cannot read {quote(text)}. Write a percentage from 0 to 100, such as 50 or 12.5%.")
    return int(Decimal(match[1]) * 100)


def show_share(basis_points: int) -> str:
    return f"{Decimal(basis_points) / 100:f}%"


def _parse_unit(text: str) -> Duration:
    return Duration(seconds=parse_duration(f"1 {text}" if text.lower() in _UNIT_WORDS else text))


def _parse_yes(text: str) -> bool:
    if text not in ("yes", "no"):
        raise ValueError(f"must be yes or no, not {quote(text)}.")
    return text == "yes"


def _write_duration(duration: Duration) -> str:
    return write_term(duration.seconds)


# Each part of a row by the name that people type: its field, how to read it, and how to write it.
ROW_PARTS: Mapping[str, tuple[str, Callable[[str], Any], Callable[[Any], str]]] = {
    "size": ("size_kbps", parse_bandwidth, show_bandwidth),
    "min-term": ("min_term", parse_term, _write_duration),
    "max-term": ("max_term", lambda text: Duration(seconds=parse_duration(text)), _write_duration),
    "price": ("price_micros", parse_money, show_money),
    "per": ("unit", _parse_unit, lambda unit: _write_duration(unit).removeprefix("1 ")),
    "both-ways": ("both_directions", _parse_yes, lambda _: "yes"),
    "setup-fee": ("setup_fee_micros", parse_money, show_money),
    "cancellation-charge": ("cancellation_basis_points", parse_share, show_share),
    "notice": ("notice", parse_term, _write_duration),
}


def read_row(texts: Mapping[str, str], parse_amount: Callable[[str], int] = parse_money) -> dict[str, Any]:
    """The fields of a RateRow from the texts of its parts, or ValueError."""
    fields = {}
    for name, text in texts.items():
        if name not in ROW_PARTS:
            raise ValueError(f"{quote(name)} is not one of {', '.join(ROW_PARTS)}.")
        field, parse, _ = ROW_PARTS[name]
        try:
            fields[field] = parse_amount(text) if parse is parse_money else parse(text)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if "price" not in texts:
        raise ValueError("has no price. Every row needs one, which may be 0.")
    return fields


def write_row(row: v1.RateRow) -> dict[str, str]:
    """The texts that `read_row` takes, for the price and each part that is set."""
    given = {"price_micros", *(field.name for field, _ in row.ListFields())}
    return {name: show(getattr(row, field)) for name, (field, _, show) in ROW_PARTS.items() if field in given}


def row_fault(field: str, problem: str) -> str:
    """The market's refusal of "rate_card[1].unit" as "row 2, per: ...". Any other problem stays as it is."""
    if not (match := re.search(r"rate_card\[([0-9]+)\](?:\.(\w+))?", field)):
        return problem
    part = next((f", {name}" for name, (own, _, _) in ROW_PARTS.items() if own == match[2]), "")
    return f"row {int(match[1]) + 1}{part}: {problem}"


def card_notices(offer: v1.Offer) -> list[str]:
    return row_notices(offer, f"{KIND_NAMES[offer.kind]} {quote(offer.id)}")


def card_in_brief(card: Sequence[v1.RateRow]) -> str:
    return f"{len(card)} rows" if card[1:] else show_price(card[0]) if card else ""


def cancellation_terms(row: v1.RateRow) -> str:
    """As in "50% of the rest of 12 months, from 30 days before the start"."""
    if not row.cancellation_basis_points:
        return "free"
    charge = f"{show_share(row.cancellation_basis_points)} of the rest of {show_term(row.min_term.seconds)}"
    return (
        f"{charge}, from {show_term(row.notice.seconds)} before the start" if row.notice.seconds else charge
    )


def paid_legs(itinerary: v1.Itinerary) -> list[v1.Leg]:
    """The legs and ports of both paths. A protected circuit's end ports come once."""
    return main_path(itinerary) + without_end_ports(backup_path(itinerary))


def monthly_micros(itinerary: v1.Itinerary) -> int:
    """For an itinerary with no end, whose price is the first month's."""
    return itinerary.price_micros - itinerary.charges.one_off_micros


def free_until_s(itinerary: v1.Itinerary) -> int:
    """From then on, cancelling costs something."""
    return itinerary.start_time.seconds - max(leg.row.notice.seconds for leg in paid_legs(itinerary))


def cancelling(
    itinerary: v1.Itinerary, now_s: int, show_time: Callable[[int], str], show_amount: Callable[[int], str]
) -> str:
    """What cancelling would cost beyond the time used, in a sentence or two."""
    charges, until_s = itinerary.charges, free_until_s(itinerary)
    sentences = []
    if charges.cancellation_micros:
        cost = f"costs {show_amount(charges.cancellation_micros)}, and less as the minimum term runs down."
        if until_s > now_s:
            sentences.append(f"Cancelling is free until {show_time(until_s)}. Then it {cost}")
        else:
            sentences.append(f"Once it is bought, cancelling {cost}")
    else:
        sentences.append("Cancelling costs nothing for the time that is left.")
    if charges.one_off_micros:
        sentences.append(
            f"The set-up of {show_amount(charges.one_off_micros)} is not refunded once it has started."
        )
    return " ".join(sentences)
