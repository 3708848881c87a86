"""One account's API keys as the store keeps them, and the rules for changing them."""

import json
from dataclasses import asdict, dataclass, replace

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import duration_s, fold
from pathmarket.model.messages import copy_of, new_etag
from pathmarket.model.times import to_timestamp

MAX_KEYS = 10
MAX_OVERLAP_S = 30 * 86_400
ID_CHARS = 12


@dataclass(frozen=True)
class StoredKey:
    """One API key, stored as JSON."""

    hash: str
    create_time_s: int
    expire_time_s: int | None = None

    @property
    def id(self) -> str:
        return self.hash[:ID_CHARS]

    def works_at(self, now_s: int) -> bool:
        return self.expire_time_s is None or now_s < self.expire_time_s

    def shown(self) -> v1.ApiKey:
        expire_time = None if self.expire_time_s is None else to_timestamp(self.expire_time_s)
        return v1.ApiKey(id=self.id, create_time=to_timestamp(self.create_time_s), expire_time=expire_time)


def overlap_s(request: v1.RotateApiKeyRequest | v1.RotateWebhookSecretRequest, default_s: int) -> int:
    """How long what a rotation replaces goes on working."""
    if not request.HasField("overlap"):
        return default_s
    seconds = duration_s(request.overlap, "overlap") if request.overlap.ByteSize() else 0
    if seconds > MAX_OVERLAP_S:
        raise invalid("overlap", f"must be at most {MAX_OVERLAP_S // 86_400} days.")
    return seconds


def document_name(account: str) -> str:
    return f"api-keys:{fold(account)}"


def stored_keys(document: v1.Document) -> list[StoredKey]:
    return [StoredKey(**fields) for fields in json.loads(document.value)]


def document_write(account: str, entries: list[StoredKey], previous_etag: str = "") -> v1.DocumentWrite:
    value = json.dumps([asdict(entry) for entry in entries]).encode()
    document = v1.Document(name=document_name(account), etag=new_etag(), value=value)
    return v1.DocumentWrite(document=document, previous_etag=previous_etag)


class KeyList:
    def __init__(self, account: v1.Account, stored: list[StoredKey], etag: str, now_s: int) -> None:
        self.account = account
        self.live = [entry for entry in stored if entry.works_at(now_s)]
        self._stored = stored
        self._etag = etag
        self._now_s = now_s

    def rotate(self, new_hash: str, overlap_s: int) -> None:
        """Add a key, and end the others after the overlap. One that already ends sooner keeps its end."""
        end_s = self._now_s + overlap_s
        ending = (
            replace(entry, expire_time_s=min(entry.expire_time_s or end_s, end_s)) for entry in self.live
        )
        kept = [entry for entry in ending if entry.works_at(self._now_s)]
        if len(kept) >= MAX_KEYS:
            message = f"An account may have {MAX_KEYS} API keys. Revoke one, or rotate with no overlap."
            raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_KEYS)
        self.live = [*kept, StoredKey(new_hash, self._now_s)]

    def revoke(self, key_id: str) -> None:
        if all(entry.id != key_id for entry in self.live):
            # The id is not quoted, since it may be a key that was given by mistake.
            message = f"{quote(self.account.name)} has no API key with that id. It may have ended already."
            raise MarketError(Reason.KEY_NOT_FOUND, message, field="key_id")
        self.live = [entry for entry in self.live if entry.id != key_id]

    def commit(self) -> v1.CommitRequest:
        """The commit that stores the list, without the keys that have expired."""
        before, after = ({entry.hash for entry in entries} for entries in (self._stored, self.live))
        write = v1.AccountWrite(
            account=copy_of(self.account),
            previous_etag=self.account.etag,
            key_hash=next(iter(after - before), ""),
            revoked_key_hashes=sorted(before - after),
        )
        write.account.etag = new_etag()
        return v1.CommitRequest(
            account_writes=[write], document_writes=[document_write(self.account.name, self.live, self._etag)]
        )
