"""The flags that give a link or a port its price or its rate card."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.apps.cli.options import flags
from pathmarket.apps.cli.options.flag_groups import FlagGroup
from pathmarket.apps.display.rate_cards import read_row
from pathmarket.client import Client
from pathmarket.model.errors import invalid, quote
from pathmarket.model.rate_cards import clean_row
from pathmarket.model.times import HOUR_S

PRICE = "price_micros_per_gbps_hour"
# A comma parts a row's parts, and so does a space before a name.
_BETWEEN_PARTS = re.compile(r",|\s(?=[a-z-]+=|both-ways)")


@dataclass(frozen=True)
class PriceTerms(FlagGroup):
    heading = "One price, or a rate card"

    price_micros_per_gbps_hour: Annotated[
        int | None, flags.price_option("--price", "For 1 Gbps during one hour, each way.")
    ] = None
    rate_card: Annotated[
        list[str] | None,
        flags.name_option(
            "--rate",
            "In place of --price: a row of a card, such as size=10G,price=3400,both-ways. Repeat for more. "
            "Its price is per month, unless it says per=hour or the like. It may have a max-term, and "
            "any of the next four, which otherwise apply to every row.",
            "ROW",
        ),
    ] = None
    setup_fee_micros: Annotated[int | None, flags.money_option("--setup-fee", "Paid once.")] = None
    min_term: Annotated[
        Duration | None, flags.term_option("--min-term", "Sell no shorter time, such as 12mo.")
    ] = None
    cancellation_basis_points: Annotated[
        int | None,
        flags.share_option(
            "--cancellation-charge", "What cancelling costs, of the rest of the minimum term."
        ),
    ] = None
    notice: Annotated[
        Duration | None, flags.term_option("--notice", "Cancelling is free until this long before the start.")
    ] = None

    def require_price(self) -> None:
        if not self.rate_card:
            self.require(PRICE)

    def for_new(self) -> dict[str, Any]:
        """The price or the card, as fields of an Offer."""
        price = self.price_micros_per_gbps_hour
        if self.rate_card:
            if price is not None:
                raise invalid(PRICE, "must not be given with --rate, whose rows have the prices.")
            return self._card([_parse_row(text, index) for index, text in enumerate(self.rate_card)])
        if self._row_terms():
            return self._card([_pro_rata(price or 0)])
        return {} if price is None else {PRICE: price}

    def in_update(self, changes: dict[str, Any], client: Client, ref: v1.OfferRef) -> dict[str, Any]:
        """An update's changes, with fields of an Offer in place of these flags. None clears a field."""
        given = self.given()
        others = {name: value for name, value in changes.items() if name not in given}
        if "rate_card" in others and list(given) != [PRICE]:
            raise invalid("clear", "rate-card needs a --price to take the card's place, and no other terms.")
        if self.rate_card or "rate_card" in others or not given:
            return others | self.for_new()
        return others | self._edit(client.get_offer(ref.offer_id, provider=ref.provider, kind=ref.kind))

    def _edit(self, stored: v1.Offer) -> dict[str, Any]:
        """What the flags do not name stays as it is in the stored card."""
        price, terms = self.price_micros_per_gbps_hour, self._row_terms()
        rows = [{field.name: value for field, value in row.ListFields()} for row in stored.rate_card]
        if not rows:
            if not terms:
                return {PRICE: price}
            rows = [_pro_rata(stored.price_micros_per_gbps_hour)]
        if price is not None:
            if rows[1:] or "size_kbps" in rows[0]:
                problem = (
                    "cannot reprice a rate card that has sizes or several rows. Give its new rows with "
                    "--rate, or add --clear rate-card to sell at this one price and on no terms."
                )
                raise invalid(PRICE, problem)
            rows[0] |= _pro_rata(price)
        # A charge goes with the minimum term on which it rests, and a notice with its charge.
        gone = set(terms)
        if self.min_term == Duration():
            gone |= {"cancellation_basis_points", "notice"}
        if self.cancellation_basis_points == 0:
            gone.add("notice")
        return self._card([{name: one for name, one in row.items() if name not in gone} for row in rows])

    def _row_terms(self) -> dict[str, Any]:
        return {name: value for name, value in self.given().items() if name not in (PRICE, "rate_card")}

    def _card(self, rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
        """Each row takes the flags' terms that it does not state itself."""
        terms = self._row_terms()
        card = [v1.RateRow(**terms | row) for row in rows]
        # A charge is for the rows with a minimum term, and a notice for those with a charge. If no row
        # can take one, it stays on all of them and is refused.
        for name, needed in (
            ("cancellation_basis_points", "min_term"),
            ("notice", "cancellation_basis_points"),
        ):
            able = [getattr(row, needed) not in (0, Duration()) for row in card]
            for row, own, is_able in zip(card, rows, able, strict=True):
                if any(able) and not is_able and name not in own:
                    row.ClearField(name)  # type: ignore[arg-type]
        if not self.rate_card:
            for row in card:
                # Checked here, so that a refusal names the flag and not a row that nobody typed.
                clean_row(row, "row")
        return {"rate_card": card}


def _pro_rata(price_micros: int) -> dict[str, Any]:
    return {"price_micros": price_micros, "unit": Duration(seconds=HOUR_S)}


def _parse_row(text: str, index: int) -> dict[str, Any]:
    texts, field = dict[str, str](), f"rate_card[{index}]"
    for part in filter(None, map(str.strip, _BETWEEN_PARTS.split(text))):
        name, equals, value = map(
            str.strip, ("both-ways=yes" if part == "both-ways" else part).partition("=")
        )
        if not equals:
            advice = "Write a row such as size=10G,min-term=12mo,price=3400, with no comma in a number."
            raise invalid(field, f"cannot read {quote(part)}. {advice}")
        if name in texts:
            raise invalid(field, f"gives {quote(name)} twice.")
        texts[name] = value
    try:
        return read_row(texts)
    except ValueError as error:
        raise invalid(field, str(error)) from None
