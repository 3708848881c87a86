"""Posts a request to a provider agent, or a callback to a requester agent."""

import asyncio
from typing import Self
from urllib.parse import urlsplit

import aiohttp

from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.datatypes import Header, ServiceException
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.apps.nsi.protocol.messages import (
    Acknowledgment,
    Envelope,
    Fault,
    Message,
    Response,
    name_of,
    response_to,
)
from pathmarket.apps.nsi.protocol.safe_xml import MAX_BYTES
from pathmarket.apps.nsi.protocol.tls import MutualTls
from pathmarket.runtime.security.tls import is_loopback

# For a whole exchange, from looking the name up to the end of the response.
TIMEOUT_S = 30.0


class Refused(NsiError):
    """The peer answered with a Fault."""

    def __init__(self, exception: ServiceException) -> None:
        super().__init__(exception.error_id, exception.text, exception.connection_id)
        self.service_exception = exception


class Undelivered(Exception):
    """No answer that NSI knows came back. The peer may or may not have acted on the message."""


def url_problem(url: str, *, has_tls: bool, allow_plaintext: bool = False) -> str:
    """Why a client would not post to `url`, or nothing if it would."""
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        return "it is not a URL."
    if not host or parts.scheme not in ("http", "https") or parts.username is not None:
        return "it must have the form https://HOST/PATH."
    if parts.scheme == "https":
        return "" if has_tls else "https needs a certificate, a key and authorities, and none are set."
    return "" if allow_plaintext or is_loopback(f"[{host}]:0") else "beyond loopback it must be https."


class NsiClient:
    """Make it inside the event loop, and close it or use `async with`."""

    def __init__(
        self, tls: MutualTls | None = None, *, allow_plaintext: bool = False, timeout_s: float = TIMEOUT_S
    ) -> None:
        self._has_tls = tls is not None
        self._allow_plaintext = allow_plaintext
        self._timeout_s = timeout_s
        # Messages are few, and one sent on a kept connection just as the peer closes it would be lost.
        connector = aiohttp.TCPConnector(limit=0, force_close=True, ssl=tls.client_context() if tls else True)
        self._session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            trust_env=False,
            auto_decompress=False,
            headers={"User-Agent": "pathmarket", "Accept-Encoding": "identity"},
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._session.close()

    async def post(self, url: str, header: Header, message: Message) -> Response:
        """Returns a `response_to(message)`. Raises `Refused` or `Undelivered`, and never retries."""
        if problem := url_problem(url, has_tls=self._has_tls, allow_plaintext=self._allow_plaintext):
            raise Undelivered(f"Cannot post to {url}: {problem}")
        data = soap.write(Envelope(header, message))
        headers = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": soap.soap_action(message)}
        try:
            async with (
                asyncio.timeout(self._timeout_s),
                self._session.post(url, data=data, headers=headers, allow_redirects=False) as response,
            ):
                answer = bytearray()
                async for chunk in response.content.iter_any():
                    answer += chunk
                    if len(answer) > MAX_BYTES:
                        raise Undelivered(f"{url} answered with more than {MAX_BYTES:,} bytes.")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Undelivered(f"{url} {self._problem(error)}") from error
        return _read_response(url, response.status, bytes(answer), response_to(message))

    def _problem(self, error: Exception) -> str:
        match error:
            case TimeoutError():
                return f"did not answer within {self._timeout_s:g} s."
            case aiohttp.ClientConnectorCertificateError():
                return "has a certificate that is not trusted, has expired, or is for another host."
            case aiohttp.ClientSSLError():
                return "failed the TLS handshake. Does it trust our certificate?"
            case aiohttp.ClientConnectorError() | ValueError():
                return "refused the connection, or cannot be reached."
        # In TLS 1.3 a server turns a client's certificate down after the handshake.
        hint = " Does it trust our certificate?" if self._has_tls else ""
        return f"hung up, or its answer is not valid HTTP.{hint}"


def _read_response(url: str, status: int, data: bytes, expected: type[Response]) -> Response:
    if 300 <= status < 400:
        raise Undelivered(f"{url} answered HTTP {status}. Redirects are not followed: give the final URL.")
    accepted = 200 <= status < 300
    # nsi-aggregator-proxy acknowledges with no body.
    if accepted and expected is Acknowledgment and not data.strip():
        return Acknowledgment()
    try:
        body = soap.read(data).body
    except soap.Unreadable as error:
        cause = f" {error.text}" if accepted else ""
        raise Undelivered(f"{url} answered HTTP {status}, with no NSI message.{cause}") from None
    # Safnari sends its Faults with HTTP 200.
    if isinstance(body, Fault):
        raise Refused(body.service_exception)
    if not (accepted and isinstance(body, expected)):
        raise Undelivered(
            f"{url} answered HTTP {status} with {name_of(type(body))}, not {name_of(expected)}."
        )
    return body
