"""The RPCs that list, rotate and revoke API keys."""

import secrets

from pathmarket import v1
from pathmarket.model.accounts import OPERATOR, PARTIES, find_account
from pathmarket.model.errors import invalid
from pathmarket.model.fields import clean_name, fold
from pathmarket.repository.rules.api_keys import (
    ID_CHARS,
    KeyList,
    StoredKey,
    document_name,
    overlap_s,
    stored_keys,
)
from pathmarket.repository.store import Store
from pathmarket.runtime.security.keys import derive_key, hash_key
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.writes import write_once

DEFAULT_OVERLAP_S = 3_600
_CHECK_WEBHOOK = "Check its URL, and switch it on again if it is yours."


class ApiKeyServicer:
    def __init__(self, store: Store, operator_key: str | None) -> None:
        self._store = store
        self._setting_id = hash_key(operator_key)[:ID_CHARS] if operator_key else None

    @allow(*PARTIES)
    async def list_api_keys(
        self, request: v1.ListApiKeysRequest, call: CallContext
    ) -> v1.ListApiKeysResponse:
        keys, revision = await self._read(call.acting_for(request.account, "account"))
        return v1.ListApiKeysResponse(keys=self._shown(keys), revision=revision)

    @allow(*PARTIES)
    async def rotate_api_key(
        self, request: v1.RotateApiKeyRequest, call: CallContext
    ) -> v1.RotateApiKeyResponse:
        name, length_s = call.acting_for(request.account, "account"), overlap_s(request, DEFAULT_OVERLAP_S)

        async def decide() -> tuple[v1.CommitRequest, v1.RotateApiKeyResponse]:
            keys, _ = await self._read(name)
            # The receipt keeps the response, so it holds a salt where the caller will get the key.
            salt = secrets.token_hex(16)
            keys.rotate(hash_key(derive_key(call.key, salt)), length_s)
            commit, response = keys.commit(), v1.RotateApiKeyResponse(api_key=salt, keys=self._shown(keys))
            if not length_s:
                problem = "The account's API keys were all ended at once, as after a leak."
                response.stopped_webhook_ids[:] = await self._stop_webhooks(commit, name, None, problem)
            return commit, response

        response = await write_once(
            self._store, call, request, v1.RotateApiKeyResponse, decide, bound_to=hash_key(call.key)
        )
        response.api_key = derive_key(call.key, response.api_key)
        return response

    @allow(*PARTIES)
    async def revoke_api_key(
        self, request: v1.RevokeApiKeyRequest, call: CallContext
    ) -> v1.RevokeApiKeyResponse:
        name, key_id = call.acting_for(request.account, "account"), clean_name(request.key_id, "key_id")
        if fold(name) == OPERATOR and key_id == self._setting_id:
            raise invalid("key_id", "is the repository's PATHMARKET_OPERATOR_KEY. Change or unset that.")

        async def decide() -> tuple[v1.CommitRequest, v1.RevokeApiKeyResponse]:
            keys, _ = await self._read(name)
            keys.revoke(key_id)
            commit, left = keys.commit(), self._shown(keys)
            if left:
                problem = f"The API key {key_id}, with which it was set up, was revoked."
            else:
                problem = "The account's last API key was revoked."
            stopped = await self._stop_webhooks(commit, name, key_id if left else None, problem)
            return commit, v1.RevokeApiKeyResponse(keys=left, stopped_webhook_ids=stopped)

        return await write_once(self._store, call, request, v1.RevokeApiKeyResponse, decide)

    async def _stop_webhooks(
        self, commit: v1.CommitRequest, name: str, key_id: str | None, problem: str
    ) -> list[str]:
        """Whoever held a key must not go on getting the account's events through a webhook."""
        webhooks = await self._store.webhooks.of_account(name)
        stopped = webhooks.stop_for_keys(key_id, f"{problem} {_CHECK_WEBHOOK}")
        webhooks.commit(beside=commit)
        return stopped

    def _shown(self, keys: KeyList) -> list[v1.ApiKey]:
        shown = [entry.shown() for entry in keys.live]
        if self._setting_id and keys.account.name == OPERATOR:
            shown.insert(0, v1.ApiKey(id=self._setting_id, from_setting=True))
        return shown

    async def _read(self, name: str) -> tuple[KeyList, int]:
        found = await self._store.tables.read(account_names=[name], document_names=[document_name(name)])
        account = find_account(found.accounts, name, "account")
        if found.documents:
            entries, etag = stored_keys(found.documents[0]), found.documents[0].etag
        else:
            hashes = await self._store.tables.key_hashes(name)
            entries, etag = [StoredKey(key_hash, account.create_time.seconds) for key_hash in hashes], ""
        return KeyList(account, entries, etag, found.store_time.seconds), found.revision
