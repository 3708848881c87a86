"""Turns a commit's records into the conditions, Redis commands and events that commit.lua takes."""

from collections import deque
from collections.abc import Iterable, Mapping

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.accounts import OPERATOR
from pathmarket.model.errors import invalid
from pathmarket.model.fields import fold
from pathmarket.model.messages import ETAG_CHARS
from pathmarket.model.offers import event_for, key_of, offer_key_of
from pathmarket.model.visibility import parties
from pathmarket.repository.rules.webhooks import due_time_s
from pathmarket.repository.store import records
from pathmarket.repository.store.connection import Command
from pathmarket.repository.store.keys import Keys
from pathmarket.repository.store.ledger import postings_of

# Lua cannot pass 8,000 values to a call. Even, so that pairs stay together.
_MAX_ARGUMENTS = 4_000
# At least what a posting grows by when it gets its sequence, time and balance.
_POSTED_BYTES = 40


class WriteSet:
    def __init__(self, keys: Keys, request: v1.CommitRequest, old_offers: Mapping[str, v1.Offer]) -> None:
        """`old_offers` has the stored form of the offers that the commit overwrites."""
        self._keys = keys
        self._arguments: dict[tuple[str, str], list[str | bytes]] = {}
        self._written: set[tuple[str, str]] = set()
        # A hash, a field, and the etag that must be there.
        self.conditions = [
            (keys.offers, offer_key_of(condition.offer), condition.etag)
            for condition in request.offer_conditions
        ]
        self.conditions += [(keys.accounts, fold(one.name), one.etag) for one in request.account_conditions]
        self.events: list[bytes] = []
        # In the order of the transfers, which is also the order in which the events have them.
        self.postings: list[v1.Posting] = []
        self._transfers = deque(request.transfers)
        # A quota's key, and the count that it must be below.
        self.quotas: list[tuple[str, int]] = []
        # Serialised messages merge when they are joined.
        has_origin = request.HasField("origin")
        self._origin = v1.Event(origin=request.origin).SerializeToString() if has_origin else b""
        # Accounts and transfers come first, so that a watcher of offers or contracts sees the commit end.
        for account_write in request.account_writes:
            self._write_account(account_write)
        self._emit_transfers(self._next_transfers(contract_id=""))
        for offer_write in request.offer_writes:
            self._write_offer(offer_write, old_offers)
        for contract_write in request.contract_writes:
            self._write_contract(contract_write)
        self._emit_transfers(self._transfers)
        for write in request.document_writes:
            document = write.document
            self._put(
                keys.documents, document.name, records.pack(document), document.etag, write.previous_etag
            )
        for own_write in request.account_document_writes:
            self._write_account_document(own_write)
        for webhook_write in request.webhook_writes:
            self._write_webhook(webhook_write)
        for repair in request.finished_repairs:
            key = offer_key_of(repair.offer) if repair.HasField("offer") else ""
            self.conditions.append((keys.repairs, key, repair.etag))
            self._add("HDEL", keys.repairs, key)

    def commands(self) -> list[Command]:
        """One command for each verb and key. No member is both added and removed, so order is free."""
        return [
            [*verb_and_key, *arguments[start : start + _MAX_ARGUMENTS]]
            for verb_and_key, arguments in self._arguments.items()
            for start in range(0, len(arguments), _MAX_ARGUMENTS)
        ]

    def _add(self, verb: str, key: str, *arguments: str | bytes) -> None:
        self._arguments.setdefault((verb, key), []).extend(arguments)

    def _put(
        self, table: str, name: str, record: bytes, etag: str, previous_etag: str, index: str = ""
    ) -> None:
        if len(etag) != ETAG_CHARS or not etag.isascii() or etag == previous_etag:
            raise invalid("etag", f"must be {ETAG_CHARS} new ASCII characters.")
        if (table, name) in self._written:
            raise invalid("request", "writes one record twice.")
        self._written.add((table, name))
        self.conditions.append((table, name, previous_etag))
        self._add("HSET", table, name, record)
        if index and not previous_etag:
            self._add("ZADD", index, "0", name)

    def _emit(self, event: v1.Event) -> None:
        body = event.SerializeToString()
        if len(body) > limits.MAX_EVENT_BYTES:
            raise invalid("request", f"would make an event of more than {limits.MAX_EVENT_BYTES:,} bytes.")
        self.events.append(body + self._origin)

    def _next_transfers(self, contract_id: str) -> list[v1.Transfer]:
        taken = []
        while self._transfers and self._transfers[0].contract_id == contract_id:
            taken.append(self._transfers.popleft())
        return taken

    def _emit_transfers(self, transfers: Iterable[v1.Transfer]) -> None:
        for transfer in transfers:
            postings = postings_of(transfer)
            self.postings += postings
            change = v1.TransferEvent(type=v1.TRANSFER_EVENT_TYPE_MADE, transfer=transfer)
            self._emit(v1.Event(transfer_event=change, postings=postings))

    def _emit_contract(self, change: v1.ReservationEvent) -> None:
        """The event carries the contract's money if it has room, so that a booking makes only one."""
        transfers = self._next_transfers(change.contract.id)
        postings = [posting for transfer in transfers for posting in postings_of(transfer)]
        body = v1.Event(reservation_event=change, postings=postings).SerializeToString()
        if len(body) + _POSTED_BYTES * len(postings) <= limits.MAX_EVENT_BYTES:
            self.postings += postings
            self.events.append(body + self._origin)
        else:
            self._emit_transfers(transfers)
            self._emit(v1.Event(reservation_event=change))

    def _write_offer(self, write: v1.OfferWrite, old_offers: Mapping[str, v1.Offer]) -> None:
        keys, offer = self._keys, write.event.offer
        key = key_of(offer)
        self._put(
            keys.offers, key, records.pack_offer(offer), offer.etag, write.previous_etag, keys.offer_index
        )
        if write.needs_repair:
            self._add("HSET", keys.repairs, key, offer.etag)
        old = old_offers.get(key)
        old_nodes, nodes = _nodes(old) if old else set(), _nodes(offer)
        for node in old_nodes - nodes:
            self._add("ZREM", keys.node_offers(node), key)
        for node in nodes - old_nodes:
            self._add("ZADD", keys.node_offers(node), "0", key)
        event = write.event
        if offer.buyers != (old.buyers if old else []):
            if offer.buyers:
                self._add("ZADD", keys.private_offers, "0", key)
            else:
                self._add("ZREM", keys.private_offers, key)
            # Watch must tell who has gained or lost sight of the offer.
            event = v1.OfferEvent(type=event.type, offer=offer, previous=old)
        self._emit(event_for(event))

    def _write_contract(self, write: v1.ContractWrite) -> None:
        keys, contract, reservation = self._keys, write.event.contract, write.event.reservation
        name = contract.id
        record = records.pack(contract)
        self._put(keys.contracts, name, record, contract.etag, write.previous_etag, keys.contract_index)
        for party in parties(contract):
            self._add("ZADD", keys.account_contracts(party), "0", name)
        for offer in write.indexed_offers:
            self._add("ZADD", keys.offer_contracts(offer_key_of(offer)), "0", name)
        for offer in write.unindexed_offers:
            self._add("ZREM", keys.offer_contracts(offer_key_of(offer)), name)
        if reservation.claims or reservation.pool_and_port_claims:
            self._add("HSET", keys.reservations, name, reservation.SerializeToString())
        else:
            self._add("HDEL", keys.reservations, name)
        if write.HasField("due_time"):
            self._add("ZADD", keys.timers, str(write.due_time.seconds), name)
        else:
            self._add("ZREM", keys.timers, name)
        for change in write.history:
            self._add("HSET", keys.contract_changes, f"{name}:{change.sequence}", change.SerializeToString())
        if write.awaiting_repair:
            self._add("ZADD", keys.awaiting_repair, "0", name)
        elif write.HasField("awaiting_repair"):
            self._add("ZREM", keys.awaiting_repair, name)
        if write.owed_micros:
            self._add("HSET", keys.debts(fold(contract.customer)), name, str(write.owed_micros))
        elif write.HasField("owed_micros"):
            self._add("HDEL", keys.debts(fold(contract.customer)), name)
        if write.HasField("quota"):
            self._use_quota(keys.account_quota(fold(contract.customer)), name, write.quota)
        self._emit_contract(write.event)

    def _use_quota(self, key: str, contract_id: str, use: v1.QuotaUse) -> None:
        if use.HasField("expire_time"):
            self._add("ZADD", key, str(use.expire_time.seconds), contract_id)
        else:
            self._add("ZREM", key, contract_id)
        if use.HasField("limit"):
            self.quotas.append((key, use.limit))

    def _write_account_document(self, write: v1.AccountDocumentWrite) -> None:
        document, account = write.document, fold(write.account)
        table, timers = self._keys.account_documents(account), self._keys.account_document_timers(account)
        if document.etag:
            self._put(table, document.id, records.pack(document), document.etag, write.previous_etag)
        else:
            self.conditions.append((table, document.id, write.previous_etag))
            self._add("HDEL", table, document.id)
        if document.HasField("due_time"):
            self._add("ZADD", timers, str(document.due_time.seconds), document.id)
        else:
            self._add("ZREM", timers, document.id)

    def _write_webhook(self, write: v1.WebhookWrite) -> None:
        keys, stored = self._keys, write.webhook
        if write.HasField("webhook"):
            self._put(keys.webhooks, write.key, records.pack(stored), stored.etag, write.previous_etag)
        else:
            self.conditions.append((keys.webhooks, write.key, write.previous_etag))
        if write.remove:
            self._add("HDEL", keys.webhooks, write.key)
        if (due_s := due_time_s(stored)) is not None:
            self._add("ZADD", keys.webhook_schedule, str(due_s), write.key)
        elif write.HasField("change"):
            self._add("ZREM", keys.webhook_schedule, write.key)

    def _write_account(self, write: v1.AccountWrite) -> None:
        keys, account = self._keys, write.account
        name = fold(account.name)
        self._put(
            keys.accounts, name, records.pack(account), account.etag, write.previous_etag, keys.account_index
        )
        if write.key_hash:
            self._add("HSET", keys.api_keys, write.key_hash, name)
        for key_hash in write.revoked_key_hashes:
            self._add("HDEL", keys.api_keys, key_hash)
        # Every market has the operator's account from the start, and a new market is at revision zero.
        if write.previous_etag or name != OPERATOR:
            what = v1.ACCOUNT_EVENT_TYPE_UPDATED if write.previous_etag else v1.ACCOUNT_EVENT_TYPE_CREATED
            self._emit(v1.Event(account_event=v1.AccountEvent(type=what, account=account)))


def _nodes(offer: v1.Offer) -> set[str]:
    """A link has two, a port one and a pool none."""
    return {fold(offer.source), fold(offer.destination)} - {""}
