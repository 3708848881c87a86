"""A delivery's body, which is a structured CloudEvent, and its Standard Webhooks headers."""

import base64
import hmac
import json
import secrets
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from google.protobuf.json_format import MessageToDict

from pathmarket import v1
from pathmarket.model import cloud_events
from pathmarket.model.times import to_timestamp

TEST_TYPE = "pathmarket.webhook.test"
GAP_TYPE = "pathmarket.webhook.gap"


class Message(NamedTuple):
    """`delivery` says what it is, and has nothing yet of an attempt."""

    delivery: v1.WebhookDelivery
    body: bytes


def of_event(webhook_id: str, event: v1.Event) -> Message:
    """`event` is as the webhook's account may see it."""
    attributes = cloud_events.attributes(event)
    # With the webhook's id, since two accounts may share a receiver and see one event differently.
    delivery = v1.WebhookDelivery(
        id=f"{webhook_id}-{attributes['id']}",
        type=attributes["type"],
        revision=event.revision,
        commit_id=event.commit_id,
    )
    return Message(delivery, _body(attributes, event))


def of_notice(delivery_id: str, kind: str, notice: v1.WebhookNotice) -> Message:
    attributes = {
        "specversion": "1.0",
        "id": delivery_id,
        "source": cloud_events.SOURCE,
        "type": kind,
        "subject": f"webhook:{notice.webhook_id}",
        "time": notice.create_time.ToJsonString(),
    }
    return Message(v1.WebhookDelivery(id=delivery_id, type=kind, notice=notice), _body(attributes, notice))


def of_test(webhook_id: str, now_s: int) -> Message:
    notice = v1.WebhookNotice(webhook_id=webhook_id, message="A test.", create_time=to_timestamp(now_s))
    return of_notice(f"{webhook_id}-test-{secrets.token_hex(8)}", TEST_TYPE, notice)


def of_gap(stored: v1.StoredWebhook, after: v1.Position, resume: v1.Position, now_s: int) -> Message:
    webhook_id = stored.webhook.id
    delivery_id = f"{webhook_id}-gap-{after.revision}-{resume.revision}-{resume.commit_id}"
    notice = v1.WebhookNotice(
        webhook_id=webhook_id,
        message=f"Events after revision {after.revision} may be missing: they are no longer kept, or the "
        f"market was restored. Read the present state again. Deliveries go on after {resume.revision}.",
        create_time=to_timestamp(now_s),
        after_revision=after.revision,
        resume_revision=resume.revision,
    )
    # A retry has the body of the first attempt.
    first = next((one.notice for one in stored.deliveries if one.id == delivery_id), notice)
    return of_notice(delivery_id, GAP_TYPE, first)


def _body(attributes: Mapping[str, str], data: v1.Event | v1.WebhookNotice) -> bytes:
    # As the HTTP API writes it, so that one schema serves both.
    fields = MessageToDict(data, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)
    whole = {**attributes, "datacontenttype": "application/json", "data": fields}
    return json.dumps(whole, separators=(",", ":"), sort_keys=True).encode()


def headers(message: Message, signers: Iterable[v1.WebhookSecret], time_s: int) -> dict[str, str]:
    signed = f"{message.delivery.id}.{time_s}.".encode() + message.body
    keys = (base64.b64decode(one.value.removeprefix("whsec_")) for one in signers)
    signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys)
    return {
        "content-type": "application/cloudevents+json; charset=utf-8",
        "webhook-id": message.delivery.id,
        "webhook-timestamp": str(time_s),
        "webhook-signature": " ".join(f"v1,{one}" for one in signatures),
    }
