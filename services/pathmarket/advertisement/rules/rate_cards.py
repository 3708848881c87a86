"""What a write means for an offer's rate card, when the writer may be a program that knows no cards.

Such a program sees only the guide price. Sending that back keeps the card, and another price is refused.
"""

from collections.abc import Iterable

from pathmarket import v1
from pathmarket.model.errors import invalid
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import describe_offer
from pathmarket.model.rate_cards import copy_card, row_notices

PRICE = "price_micros_per_gbps_hour"
MAX_NOTICES = 100
# Each row of a card is compared with every other, so one request's comparisons have a bound.
MAX_COMPARISONS = 50_000


def without_guide_price(given: v1.Offer) -> v1.Offer:
    """For `clean_offer`. Only `settle_card` can tell a stale guide from a price that is meant."""
    if not (given.rate_card and given.price_micros_per_gbps_hour):
        return given
    offer = copy_of(given)
    offer.price_micros_per_gbps_hour = 0
    return offer


def settle_card(
    offer: v1.Offer, given_price: int | None, stored: v1.Offer | None, path: str, *, remove: bool
) -> None:
    """Give a clean offer the stored card if it has none, unless `remove`. Refuse a price beside a card."""
    if not (offer.rate_card or (stored and stored.rate_card and not remove)):
        return
    unchanged = None, stored and stored.price_micros_per_gbps_hour
    if offer.rate_card:
        if given_price not in (*unchanged, 0, offer.price_micros_per_gbps_hour):
            raise invalid(path + PRICE, "must not be given with a rate card, whose rows have the prices.")
    elif stored:
        if given_price not in unchanged:
            problem = (
                f"the {describe_offer(stored.provider, stored.id, stored.kind)} is sold from a rate card, "
                "and its price is only a guide. Change the card's rows, or remove the card as you set "
                "the price. Either takes a client that knows rate cards."
            )
            raise invalid(path + PRICE, problem)
        offer.price_micros_per_gbps_hour = 0
        copy_card(stored, offer, path)


def notices_of(offers: Iterable[v1.Offer]) -> list[str]:
    """About the rows that no request can reach."""
    notices, comparisons, unchecked = list[str](), 0, 0
    for offer in offers:
        if offer.rate_card:
            comparisons += len(offer.rate_card) ** 2
            if comparisons > MAX_COMPARISONS or len(notices) >= MAX_NOTICES:
                unchecked += 1
            else:
                notices += row_notices(offer, describe_offer(offer.provider, offer.id, offer.kind))
    if unchecked:
        notices.append(f"Rate cards that were not checked for rows that no request can reach: {unchecked:,}.")
    return notices
