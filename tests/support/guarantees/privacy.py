"""What a provider may be shown of a contract, and who may see and buy a private offer."""

from google.protobuf.message import Message

from pathmarket import v1
from tests.support.guarantees.books import promise
from tests.support.guarantees.paths import key_of, offer_of


def check_shown(contract, provider):
    """No leg, port, span, outage or decline in it is another provider's, in whatever field."""
    others = set(_providers_in(contract)) - {provider}
    promise("Private")(not others, f"{provider} was shown the part of {sorted(others)} in {contract.id}")


def is_for(offer, account):
    return not offer.buyers or account in (offer.provider, *offer.buyers)


def check_offers_shown(response, account, offers):
    """Outside its contracts, the response names no private offer of others, and no other buyer."""
    require = promise("Private")
    for part in _parts_of(response):
        is_offer = isinstance(part, v1.Offer)
        if is_offer or isinstance(part, v1.Leg | v1.OfferRef):
            key = key_of(part) if is_offer else offer_of(part)
            require(is_for(offers.get(key, v1.Offer()), account), f"{account} learnt of the private {key}")
        if is_offer and part.provider != account:
            require(set(part.buyers) <= {account}, f"{account} was shown other buyers of {key}")


def check_sold_to_buyers(books, earlier):
    """Each offer that a contract has come to use since the `earlier` contracts is for its customer."""
    before = {one.id: one.offers for one in earlier}
    for contract in books.contracts.values():
        used = before.get(contract.id, ())
        for key in set(map(offer_of, contract.offers)) - set(map(offer_of, used)):
            is_allowed = is_for(books.offers[key], contract.customer)
            promise("Private")(is_allowed, f"{contract.id} was sold the private {key}")


def _parts_of(message):
    yield message
    for field, value in () if isinstance(message, v1.Contract) else message.ListFields():
        if field.message_type and not field.message_type.GetOptions().map_entry:
            for part in [value] if isinstance(value, Message) else value:
                yield from _parts_of(part)


def _providers_in(message):
    for field, value in message.ListFields():
        if field.name == "provider":
            yield value
        elif field.name == "paid_micros":
            yield from value
        elif field.message_type:
            for part in [value] if isinstance(value, Message) else value:
                yield from _providers_in(part)
