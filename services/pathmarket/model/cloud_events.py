"""An event's attributes as CloudEvents 1.0 defines them, the same on Kafka, in webhooks and over HTTP."""

from urllib.parse import quote

from google.protobuf.descriptor import EnumValueDescriptor

from pathmarket import v1
from pathmarket.model.accounts import ESCROW, OUTSIDE
from pathmarket.model.fields import fold
from pathmarket.model.offers import KIND_NAMES, offer_change

SOURCE = "/pathmarket"


def _type_name(field: str, value: EnumValueDescriptor) -> str:
    return f"pathmarket.{field.removesuffix('_event')}.{value.name.rpartition('_')[2].lower()}"


# By the field of `Event.change` and the number of its `type`.
_TYPES = {
    (field.name, value.number): _type_name(field.name, value)
    for field in v1.Event.DESCRIPTOR.oneofs_by_name["change"].fields
    for value in field.message_type.fields_by_name["type"].enum_type.values  # type: ignore[union-attr]
    if value.number
}
# Every `type` attribute that an event can have, such as "pathmarket.offer.published".
EVENT_TYPES = tuple(_TYPES.values())


def attributes(event: v1.Event) -> dict[str, str]:
    """All but `datacontenttype`, which depends on how the event is sent.

    Pass the event as its reader may see it, since the attributes repeat parts of it.
    """
    known = {
        "specversion": "1.0",
        # A restore reuses revisions, and never a commit's id.
        "id": f"{event.revision}-{event.commit_id}",
        "source": SOURCE,
        "type": type_of(event),
        "subject": subject(event),
        "time": event.commit_time.ToJsonString(),
        # The sequence extension compares its values as text.
        "sequence": f"{event.revision:016d}",
        "traceparent": event.origin.traceparent,
        "tracestate": event.origin.tracestate,
    }
    return {name: value for name, value in known.items() if value}


def type_of(event: v1.Event) -> str:
    """One of `EVENT_TYPES`, or nothing for a kind that this release does not know."""
    field = event.WhichOneof("change")
    return _TYPES.get((field, getattr(event, field).type), "") if field else ""


def subject(event: v1.Event) -> str:
    """What the event is about. It is also the key of its Kafka record."""
    if (change := offer_change(event)) is not None:
        offer = change.offer
        kind = f"{KIND_NAMES[offer.kind]}:" if offer.kind else ""
        return f"{kind}{_escaped(offer.provider)}/{offer.id}"
    if event.HasField("account_event"):
        return f"account:{_escaped(event.account_event.account.name)}"
    if event.HasField("transfer_event"):
        transfer = event.transfer_event.transfer
        is_credit = transfer.from_account in (ESCROW, OUTSIDE)
        return f"transfer:{_escaped(transfer.to_account if is_credit else transfer.from_account)}"
    return event.reservation_event.reservation.contract_id


def _escaped(account: str) -> str:
    """Has no slash and no colon, so no name can make a subject of another kind."""
    return quote(fold(account), safe="")
