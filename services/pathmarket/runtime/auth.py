"""From a bearer key to the account that owns it."""

import hmac
import time
from collections.abc import Awaitable, Callable

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.keys import hash_key

# How long a key may go on working after the repository has stopped accepting it.
CACHE_TTL_S = 2.0
MAX_CACHED_KEYS = 10_000

SERVICE_ACCOUNT = v1.Account(name="(service)", role=v1.ROLE_SERVICE)


class Authenticator:
    def __init__(self, service_key: str, look_up: Callable[[str], Awaitable[v1.Account]]) -> None:
        """`look_up` takes a key's hash, and raises BAD_KEY if it is unknown."""
        self._service_hash = hash_key(service_key)
        self._look_up = look_up
        self._cache: dict[str, tuple[float, v1.Account]] = {}

    async def account(self, key: str) -> v1.Account:
        if not key:
            raise MarketError(Reason.BAD_KEY, 'The call has no API key. Send "authorization: Bearer KEY".')
        key_hash = hash_key(key)
        if hmac.compare_digest(key_hash, self._service_hash):
            return SERVICE_ACCOUNT
        now = time.monotonic()
        cached = self._cache.get(key_hash)
        if cached and now < cached[0]:
            return cached[1]
        account = await self._look_up(key_hash)
        if len(self._cache) >= MAX_CACHED_KEYS:
            self._cache.clear()
        self._cache[key_hash] = now + CACHE_TTL_S, account
        return account
