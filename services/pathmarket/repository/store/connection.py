"""Talking to Redis: the pool, its errors, and running a script."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from typing import Any, NamedTuple

import msgpack
from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.repository.store.keys import Keys
from pathmarket.runtime.settings import StartupError

MAX_CONNECTIONS = 64
TIMEOUT_S = 10.0
# Replies that mean "not now": a replica, a failing disk, a script that is still running.
_UNAVAILABLE = ("READONLY", "MISCONF", "MASTERDOWN", "NOREPLICAS", "BUSY")

# Numbers go as text, because Lua would round them on the way.
Command = Sequence[str | bytes]


def open_redis(url: str) -> Redis:
    """A client that connects on first use."""
    try:
        pool = BlockingConnectionPool.from_url(
            url,
            max_connections=MAX_CONNECTIONS,
            timeout=TIMEOUT_S,
            socket_timeout=TIMEOUT_S,
            socket_connect_timeout=TIMEOUT_S,
            # One more try replaces a connection that died while idle. A commit sent twice is caught by
            # its receipt or its etags.
            retry=Retry(NoBackoff(), 1, (exceptions.ConnectionError,)),
        )
    except ValueError:
        # The cause is left out because it may quote the password.
        raise StartupError("PATHMARKET_REDIS_URL must look like redis://HOST:PORT or unix://PATH.") from None
    return Redis.from_pool(pool)


@contextmanager
def store_errors() -> Iterator[None]:
    try:
        yield
    except exceptions.OutOfMemoryError:
        raise MarketError(Reason.STORE_FULL, "Redis is out of memory, and nothing was written.") from None
    except (exceptions.ConnectionError, exceptions.TimeoutError, exceptions.ReadOnlyError, OSError) as error:
        raise _unavailable(error) from error
    except exceptions.ResponseError as error:
        if str(error).startswith(_UNAVAILABLE):
            raise _unavailable(error) from error
        raise


def _unavailable(error: Exception) -> MarketError:
    message = f"Redis does not answer ({type(error).__name__}). Repeat the request with the same request_id."
    return MarketError(Reason.STORE_UNAVAILABLE, message)


class Reading(NamedTuple):
    """The replies to some commands, and where the market stood when they ran."""

    revision: int
    commit_id: str
    now_s: int
    replies: list[Any]

    @property
    def position(self) -> v1.Position:
        return v1.Position(revision=self.revision, commit_id=self.commit_id)


class Connection:
    def __init__(self, redis: Redis, keys: Keys) -> None:
        self.redis = redis
        self.keys = keys
        # Added to the clock of Redis, so that a test can move the market's time.
        self.clock_skew_s = 0
        folder = resources.files(__package__)
        self._scripts = {
            name: redis.register_script(folder.joinpath(f"{name}.lua").read_text())
            for name in ("read", "commit")
        }

    async def run(self, script: str, argument: object) -> Any:
        """Run a script with one argument, which reaches it as a Lua table."""
        with store_errors():
            return await self._scripts[script](args=[pack(argument), self.clock_skew_s])

    async def read(self, *commands: Command) -> Reading:
        """Run read-only commands at one revision."""
        revision, commit_id, now_s, replies = await self.run("read", [self.keys.meta, commands])
        return Reading(int(revision or 0), (commit_id or b"").decode(), now_s, replies)


def pack(value: object) -> bytes:
    # The msgpack in Redis knows no binary type.
    packed: bytes = msgpack.packb(value, use_bin_type=False)
    return packed
