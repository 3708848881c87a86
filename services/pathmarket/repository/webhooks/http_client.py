"""The one place where the market calls an address that an account chose."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import aiohttp
from aiohttp import AddrInfoType

from pathmarket.repository.rules.webhook_targets import NOT_HTTPS, NOT_PUBLIC, TargetPolicy

# For a whole attempt, from looking the name up to the end of the answer's headers.
TIMEOUT_S = 10.0
MAX_HEADERS = 64
MAX_HEADER_BYTES = 8 * 2**10
# An answer's body is never read. The connection is closed if it has more than fits in this buffer.
READ_BUFFER_BYTES = 4 * 2**10


class Answer(NamedTuple):
    """`problem` is empty after a success. It never quotes the receiver, nor names an address."""

    problem: str
    status_code: int = 0
    retry_after_s: int = 0


class GuardedClient:
    def __init__(self, policy: TargetPolicy, tls: ssl.SSLContext, name_servers: Sequence[str] = ()) -> None:
        self._policy = policy
        # c-ares, because the system's resolver runs in a few threads that one silent name server could fill.
        self._resolver = aiohttp.AsyncResolver(nameservers=list(name_servers) or None)
        # The pool has no limit, which slow receivers could use up: each webhook has one attempt at a time.
        connector = aiohttp.TCPConnector(
            limit=0, ssl=tls, resolver=self._resolver, socket_factory=self._open_socket
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            trust_env=False,
            auto_decompress=False,
            headers={"user-agent": "pathmarket"},
            max_headers=MAX_HEADERS,
            max_line_size=MAX_HEADER_BYTES,
            max_field_size=MAX_HEADER_BYTES,
            read_bufsize=READ_BUFFER_BYTES,
        )

    def _open_socket(self, target: AddrInfoType) -> socket.socket:
        """aiohttp connects this socket to this very address, so no later look-up can change it."""
        family, kind, protocol, _, (address, *_) = target
        if not self._policy.allows_address(address):
            raise OSError(errno.EACCES, NOT_PUBLIC)
        return socket.socket(family, kind, protocol)

    async def post(self, url: str, headers: Mapping[str, str], body: bytes) -> Answer:
        if not self._policy.allows_scheme(url):
            return Answer(NOT_HTTPS)
        try:
            async with (
                asyncio.timeout(TIMEOUT_S),
                self._session.post(url, data=body, headers=headers, allow_redirects=False) as response,
            ):
                return _answer(response.status, response.headers.get("retry-after", ""))
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return Answer(_problem(error))

    async def close(self) -> None:
        await self._session.close()
        await self._resolver.close()


def _answer(status: int, retry_after: str) -> Answer:
    if 200 <= status < 300:
        return Answer("", status)
    advice = " Redirects are not followed: give the final URL." if 300 <= status < 400 else ""
    wait_s = int(retry_after) if retry_after.isdecimal() and len(retry_after) < 10 else 0
    return Answer(f"The receiver answered {status}.{advice}", status, wait_s)


def _problem(error: Exception) -> str:
    match error:
        case TimeoutError():
            return f"The receiver did not answer within {TIMEOUT_S:g} s."
        case aiohttp.ClientConnectorCertificateError():
            return "The receiver's certificate is not trusted, has expired, or is for another host."
        case aiohttp.ClientSSLError():
            return "The TLS handshake failed."
        case aiohttp.ClientConnectorDNSError() | aiohttp.ClientConnectorError(errno=errno.EACCES):
            return NOT_PUBLIC
        case aiohttp.ClientConnectorError():
            return "The receiver refused the connection, or cannot be reached."
        case ValueError():
            return "The URL cannot be used."
    return "The receiver hung up, or its answer is not valid HTTP."
