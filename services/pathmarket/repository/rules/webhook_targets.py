"""Where a webhook may lead. Accounts choose the URLs, so by default none may reach a private network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from urllib.parse import urlsplit

from pathmarket.model.errors import invalid

MAX_URL_CHARS = 2_000
# It is also said of a name that has no address at all, so that an account cannot learn the private names.
NOT_PUBLIC = "The host has no public address. The operator can allow others with PATHMARKET_WEBHOOK_NETWORKS."
NOT_HTTPS = "The URL is not HTTPS. The operator can allow plain HTTP with PATHMARKET_WEBHOOK_ALLOW_HTTP."

# Some versions of Python take these for global. The last is where Azure's hosts serve their machines.
_SPECIAL_V4 = [IPv4Network(one) for one in ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32")]
_GLOBAL_UNICAST = IPv6Network("2000::/3")
# Protocol assignments, with Teredo among them, and the two blocks for documentation.
_SPECIAL_V6 = [IPv6Network(one) for one in ("2001::/23", "2001:db8::/32", "3fff::/20")]
_NAT64 = IPv6Network("64:ff9b::/96")
_ISATAP_MARKS = (b"\x00\x00\x5e\xfe", b"\x02\x00\x5e\xfe")
_HOST_NAME = re.compile(r"(?=.{1,254}$)([a-z0-9_-]{1,63}\.)*[a-z_][a-z0-9_-]{0,62}\.?")


def is_public(address: IPv4Address | IPv6Address) -> bool:
    """Whether it is a unicast address of the Internet, and so is any IPv4 address that it embeds."""
    if isinstance(address, IPv4Address):
        return address.is_global and not address.is_multicast and not any(address in n for n in _SPECIAL_V4)
    last_four = IPv4Address(address.packed[12:])
    if address.ipv4_mapped is not None or address in _NAT64:
        return is_public(last_four)
    return (
        address in _GLOBAL_UNICAST
        and not any(address in network for network in _SPECIAL_V6)
        and (address.sixtofour is None or is_public(address.sixtofour))
        and (address.packed[8:12] not in _ISATAP_MARKS or is_public(last_four))
    )


@dataclass(frozen=True)
class TargetPolicy:
    """Public HTTPS addresses, and what the operator allows beside them."""

    networks: Sequence[IPv4Network | IPv6Network] = ()
    allow_http: bool = False

    def allows_address(self, text: str) -> bool:
        """Anything but an address in its usual form is refused, since the system might read it otherwise."""
        try:
            address = ip_address(text)
        except ValueError:
            return False
        if isinstance(address, IPv6Address) and address.ipv4_mapped is not None:
            address = address.ipv4_mapped
        return is_public(address) or any(address in network for network in self.networks)

    def allows_scheme(self, url: str) -> bool:
        return self.allow_http or urlsplit(url).scheme == "https"

    def clean_url(self, text: str, field: str) -> str:
        """Refuse what is sure to fail. A name's addresses can change, so each connection judges them."""
        url = text.strip()
        if not url:
            raise invalid(field, "must not be empty.", missing="true")
        if len(url) > MAX_URL_CHARS:
            raise invalid(field, f"has {len(url):,} characters, and the limit is {MAX_URL_CHARS:,}.")
        # No refusal quotes the URL, which may hold a token.
        if not re.fullmatch(r"[!-\[\]-~]+", url):
            raise invalid(field, "must be ASCII with no space or backslash. Use %-escapes, and punycode.")
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
        except ValueError:
            host, port = "", None
        if not host or port == 0 or parts.scheme not in ("http", "https"):
            raise invalid(field, "must be a URL such as https://example.com/hooks.")
        if "@" in parts.netloc or "#" in url:
            raise invalid(field, "must have no user, password or fragment. The signature proves the sender.")
        if not self.allows_scheme(url):
            raise invalid(field, NOT_HTTPS)
        if host == "localhost":
            addresses = ["127.0.0.1", "::1"]
        else:
            addresses = [] if _HOST_NAME.fullmatch(host) else [host]
        if addresses and not any(map(self.allows_address, addresses)):
            raise invalid(field, NOT_PUBLIC)
        return url
