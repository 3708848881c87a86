"""What a receiver gets, and what happens when it does not take it."""

import asyncio
import json
from contextlib import aclosing

import pytest
from standardwebhooks import WebhookVerificationError

from pathmarket import v1
from pathmarket.apps.http.json_writer import to_json
from pathmarket.repository.backup.audit import audit
from pathmarket.repository.backup.rows import BackupImage
from pathmarket.repository.jobs import webhook_dispatcher
from pathmarket.repository.rules import webhooks as rules
from pathmarket.repository.webhooks.sender import PAUSED
from pathmarket.runtime.telemetry.logs import redactor
from tests.repository.webhooks.receiver import LOOPBACK, receiving
from tests.support.builders import itinerary, offer
from tests.support.certificates import certify
from tests.support.contracts import NOW
from tests.support.market import Caller, open_market, refused
from tests.support.stored_market import client_of, take_backup
from tests.support.waiting import eventually

OFFERS = ["pathmarket.offer"]


class Hook:
    """One webhook's RPCs, without its id."""

    def __init__(self, caller, made):
        self.caller, self.id, self.secret = caller, made.webhook.id, made.secret

    def __getattr__(self, rpc):
        return lambda **fields: getattr(self.caller, rpc)(webhook_id=self.id, **fields)

    async def when(self, check):
        async def found():
            webhook = (await self.GetWebhook()).webhook
            return check(webhook) and [webhook]

        return (await eventually(found))[0]


async def hook_up(caller, receiver, event_types=OFFERS, **fields):
    made = await caller.CreateWebhook(webhook={"url": receiver.url, "event_types": event_types}, **fields)
    return Hook(caller, made)


async def test_each_account_gets_what_watch_shows_it_signed(market):
    await market.publish(offer(), offer("b", "c", provider="bolt", buyers=["carol"]))
    await market.book(itinerary(), hold=True)
    await market.deposit("dave", 5)
    await market.acme.DeclareOutage(offer_id="a-b")
    head, counts = await market.publish(offer("y", "z")), set()
    for caller in market.operator, market.acme, market.carol, market.dave:
        watched = []
        async with aclosing(caller.Watch(after_revision=0)) as stream:
            while not watched or watched[-1].revision < head:
                watched += (await anext(stream)).events
        with receiving() as receiver:
            hook = await hook_up(caller, receiver, [], after_revision=0)
            await hook.when(lambda webhook: webhook.delivered_revision >= head)
            await hook.DeleteWebhook()
        posts = [post for post in receiver.taken if post.data.revision <= head]
        assert [post.data for post in posts] == [one for one in watched if one.revision <= head]
        for post in posts:
            post.verify(hook.secret)
            assert post.cloud_event.get_data() == json.loads(to_json(post.data))
            assert post.id == f"{hook.id}-{post.cloud_event.get_id()}"
        counts.add(len(posts))
    assert len(counts) > 1


async def test_types_limit_what_is_sent_and_can_be_changed(market, receiver):
    hook = await hook_up(market.carol, receiver, ["pathmarket.offer.withdrawn", "pathmarket.reservation"])
    await market.publish(offer(), offer("b", "c"))
    await market.book(itinerary())
    last = (await market.acme.WithdrawOffer(offer_id="b-c")).revision
    await hook.when(lambda webhook: webhook.delivered_revision >= last)
    await market.carol.UpdateWebhook(webhook={"id": hook.id}, update_mask={"paths": ["event_types"]})
    last = await market.publish(offer("c", "d"))
    await eventually(lambda: last in receiver.revisions)
    kinds = [post.type.removeprefix("pathmarket.") for post in receiver.taken]
    assert kinds == ["reservation.made", "offer.withdrawn", "offer.published"]


async def test_a_failing_receiver_is_backed_off_stopped_and_catches_up(market, receiver, second):
    await hook_up(market.carol, second, ["pathmarket.account.updated"])
    await market.move_clock(NOW)
    receiver.status = 500
    hook = await hook_up(market.carol, receiver)
    revisions, pauses, now_s = [await market.publish(offer(id=str(n))) for n in range(3)], [], NOW
    for count in range(1, rules.STOP_AFTER_FAILURES + 1):
        webhook = await hook.when(lambda webhook, count=count: webhook.failure_count == count)
        assert (webhook.state, webhook.problem) == (v1.WEBHOOK_STATE_FAILING, "The receiver answered 500.")
        assert len(receiver.refused) == count
        pauses.append(webhook.next_attempt_time.seconds - now_s)
        now_s += pauses[-1] if count < rules.STOP_AFTER_FAILURES else rules.STOP_AFTER_S
        await market.move_clock(now_s)
        market.store.webhooks.changed.set()
    longest = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900]
    assert all(round(0.8 * most) <= pause <= most for pause, most in zip(pauses, longest, strict=True))
    webhook = await hook.when(lambda webhook: webhook.state == v1.WEBHOOK_STATE_STOPPED)
    assert "Every attempt since" in webhook.problem
    assert (await market.carol.GetAccount()).account.stopped_webhook_ids == [hook.id]
    assert await market.store.webhooks.gauges() == {
        "webhooks_on": 1,
        "webhooks_failing": 0,
        "webhooks_off": 1,
    }
    await eventually(lambda: second.taken)
    assert second.taken[0].data.account_event.account.stopped_webhook_ids == [hook.id]
    [delivery] = (await hook.ListWebhookDeliveries()).deliveries
    assert (delivery.attempt_count, delivery.status_code) == (13, 500)

    receiver.status = 204
    await hook.SwitchWebhook(on=True)
    await eventually(lambda: receiver.revisions == revisions)
    assert len({(post.id, post.body) for post in [*receiver.refused, receiver.taken[0]]}) == 1
    assert not (await market.carol.GetAccount()).account.stopped_webhook_ids


async def test_a_receiver_can_ask_for_a_pause_or_for_no_more_and_an_event_can_be_skipped(market, receiver):
    await market.move_clock(NOW)
    receiver.status, receiver.answer_headers = 429, {"retry-after": "120"}
    hook = await hook_up(market.carol, receiver)
    first, second = [await market.publish(offer(id=name)) for name in "12"]
    assert (await hook.when(lambda one: one.failure_count)).next_attempt_time.seconds == NOW + 120
    assert (await market.store.webhooks.gauges())["webhooks_failing"] == 1
    receiver.status = 410
    await hook.SwitchWebhook(on=True)
    assert "410 Gone" in (await hook.when(lambda one: one.state == v1.WEBHOOK_STATE_STOPPED)).problem
    receiver.status = 200
    await hook.SwitchWebhook(on=True, after_revision=first)
    await eventually(lambda: receiver.revisions == [second])


async def test_going_back_to_the_stored_position_repeats_what_was_sent_since(market, receiver, monkeypatch):
    monkeypatch.setattr(webhook_dispatcher, "SAVE_S", 3_600)
    monkeypatch.setattr(webhook_dispatcher, "SAVE_SKIPPED_S", 3_600)
    hook = await hook_up(market.carol, receiver)
    first = await market.publish(offer())
    await hook.when(lambda webhook: webhook.delivered_revision == first)
    second = await market.publish(offer("b", "c"))
    await eventually(lambda: second in receiver.revisions)
    await hook.SwitchWebhook(on=True, after_revision=first)
    await eventually(lambda: [post.data.revision for post in list(receiver.taken)] == [first, second, second])


async def test_silent_receivers_delay_no_other(market, receiver):
    with receiving() as silent:
        silent.may_answer.clear()
        stuck = [await hook_up(market.carol, silent) for _ in range(3)]
        await hook_up(market.carol, receiver)
        revisions = [await market.publish(offer(id=str(n))) for n in range(5)]
        await eventually(lambda: receiver.revisions == revisions and len(silent.taken) >= len(stuck))
        assert silent.revisions == revisions[:1]
        tests = [asyncio.create_task(stuck[0].TestWebhook()) for _ in range(2)]
        await eventually(lambda: sum(post.type.endswith(".test") for post in list(silent.taken)) == 2)
        with refused("RATE_LIMITED", limit=2):
            await stuck[0].TestWebhook()
        silent.may_answer.set()
        await asyncio.gather(*tests)


async def test_a_test_a_replay_and_a_rotation(market, receiver):
    await market.move_clock(NOW)
    hook = await hook_up(market.carol, receiver)
    revision = await market.publish(offer())
    await hook.when(lambda webhook: webhook.delivered_revision >= revision)
    test = (await hook.TestWebhook()).delivery
    assert (test.type, test.status_code, test.problem) == ("pathmarket.webhook.test", 200, "")
    assert receiver.taken[1].data.webhook_id == hook.id

    rotated = await hook.RotateWebhookSecret(overlap={"seconds": 60}, request_id="once")
    assert await hook.RotateWebhookSecret(overlap={"seconds": 60}, request_id="once") == rotated
    assert rotated.webhook.overlap_end_time.seconds == NOW + 60
    for first in receiver.taken[:2]:
        assert (await hook.ReplayWebhookDelivery(delivery_id=first.id)).delivery.attempt_count == 2
        assert (receiver.taken[-1].id, receiver.taken[-1].body) == (first.id, first.body)
        for secret in hook.secret, rotated.secret:
            receiver.taken[-1].verify(secret)
    await market.move_clock(NOW + 60)
    revision = await market.publish(offer("b", "c"))
    await eventually(lambda: revision in receiver.revisions)
    receiver.taken[-1].verify(rotated.secret)
    with pytest.raises(WebhookVerificationError):
        receiver.taken[-1].verify(hook.secret)

    shown = [await market.carol.ListWebhooks(), await hook.GetWebhook(), await hook.ListWebhookDeliveries()]
    assert "whsec_" not in str(shown)
    assert redactor(market.settings)(f"a {hook.secret} b") == "a [redacted] b"


async def test_limits_and_refusals(market, receiver):
    hooks = [await hook_up(market.carol, receiver) for _ in range(rules.MAX_WEBHOOKS)]
    with refused("LIMIT_REACHED", limit=10):
        await hook_up(market.carol, receiver)
    await hooks.pop().DeleteWebhook()
    hook = await hook_up(market.carol, receiver)
    for _ in range(rules.MAX_SECRETS - 1):
        await hook.RotateWebhookSecret()
    with refused("LIMIT_REACHED", limit=5):
        await hook.RotateWebhookSecret()
    with refused("INVALID_FIELD", field="webhook.event_types[0]"):
        await hook_up(market.dave, receiver, ["pathmarket.off"])
    with refused("REVISION_AHEAD"):
        await hook.SwitchWebhook(on=True, after_revision=10**9)
    with refused("INVALID_FIELD", field="update_mask"):
        await market.carol.UpdateWebhook(webhook={"id": hook.id}, update_mask={"paths": ["state"]})
    with refused("DELIVERY_NOT_FOUND"):
        await hook.ReplayWebhookDelivery(delivery_id="none")
    for rpc in "GetWebhook", "DeleteWebhook", "TestWebhook", "RotateWebhookSecret", "ListWebhookDeliveries":
        with refused("WEBHOOK_NOT_FOUND"):
            await getattr(market.dave, rpc)(webhook_id=hook.id)
    assert len((await market.operator.ListWebhooks(account="carol")).webhooks) == 10


def test_only_the_last_deliveries_are_kept():
    stored = v1.StoredWebhook()
    for number in range(60):
        rules.record_attempts(stored, [v1.WebhookDelivery(id=str(number))], NOW)
    assert [int(one.id) for one in stored.deliveries] == list(range(59, 9, -1))


async def test_a_webhook_that_falls_behind_the_outbox_is_told_of_the_gap(redis_url, receiver):
    async with open_market(redis_url, outbox_events=2, **LOOPBACK) as market:
        hook = await hook_up(market.carol, receiver)
        first = await market.publish(offer())
        await hook.when(lambda webhook: webhook.delivered_revision == first)
        await hook.SwitchWebhook(on=False)
        later = [await market.publish(offer(id=str(n))) for n in range(6)]
        await hook.SwitchWebhook(on=True)
        webhook = await hook.when(lambda webhook: webhook.delivered_revision == later[-1])
        gap = receiver.taken[1]
        gap.verify(hook.secret)
        assert (gap.type, gap.data) == ("pathmarket.webhook.gap", webhook.last_gap)
        assert (gap.data.after_revision, gap.data.resume_revision) == (first, later[-3])
        assert receiver.revisions == [first, *later[-2:]]
        with refused("HISTORY_GONE"):
            await hook.ReplayWebhookDelivery(delivery_id=receiver.taken[0].id)


async def test_a_backup_has_the_webhooks_and_a_restore_is_told_as_a_gap(market, receiver):
    hook = await hook_up(market.carol, receiver)
    kept = await market.publish(offer())
    await hook.when(lambda webhook: webhook.delivered_revision == kept)
    parts = await take_backup(market)
    image = BackupImage(parts)
    assert not audit(image).differences
    image.maps["webhook-schedule"].clear()
    assert [one.check for one in audit(image).differences] == ["webhook"]

    lost = await market.publish(offer(id="lost"))
    await hook.when(lambda webhook: webhook.delivered_revision == lost)
    async with client_of(market) as client:
        await client.restore(parts, replace=True)
    assert await market.publish(offer(id="new")) == lost
    await eventually(lambda: b'"new"' in receiver.taken[-1].body)
    _, before, *gaps, after = receiver.taken
    assert {(gap.type, gap.data.resume_revision) for gap in gaps} == {("pathmarket.webhook.gap", kept)}
    assert before.id != after.id
    after.verify(hook.secret)


async def test_ending_a_key_as_after_a_leak_stops_what_it_set_up(market, receiver):
    old = await hook_up(market.carol, receiver)
    rotated = await market.carol.RotateApiKey()
    assert not rotated.stopped_webhook_ids
    carol = Caller(market.channel, rotated.api_key)
    new = await hook_up(carol, receiver)
    revoked = await carol.RevokeApiKey(key_id=rotated.keys[0].id)
    assert revoked.stopped_webhook_ids == (await carol.GetAccount()).account.stopped_webhook_ids == [old.id]
    with refused("BAD_KEY"):
        await old.SwitchWebhook(on=True)
    revision = await market.publish(offer())
    await new.when(lambda webhook: webhook.delivered_revision == revision)
    assert [post.id.startswith(new.id) for post in receiver.taken] == [True]

    await carol.SwitchWebhook(webhook_id=old.id, on=True)
    await eventually(lambda: receiver.taken[-1].id.startswith(old.id))
    ended = await market.operator.RotateApiKey(account="carol", overlap={})
    assert set(ended.stopped_webhook_ids) == {old.id, new.id}


async def test_the_settings_trust_an_authority_and_pause_a_copy(redis_url, tmp_path):
    tls = certify(tmp_path, "receiver")
    settings = {"webhook_networks": "127.0.0.1", "webhook_ca_file": tls["tls_ca_file"]}
    with receiving(tls) as receiver:
        for paused, problem in (True, PAUSED), (False, ""):
            async with open_market(redis_url, [], webhooks_paused=paused, **settings) as market:
                hook = await hook_up(market.carol, receiver)
                assert (await hook.TestWebhook()).delivery.problem == problem
        assert len(receiver.taken) == 1
