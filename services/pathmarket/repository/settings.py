"""The repository's settings."""

from collections.abc import Callable
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from pathmarket.runtime.settings import KafkaSettings, read_key


def _parse_networks(value: object) -> object:
    return [ip_network(one) for one in value.replace(",", " ").split()] if isinstance(value, str) else value


Networks = Annotated[tuple[IPv4Network | IPv6Network, ...], NoDecode, BeforeValidator(_parse_networks)]


class RepositorySettings(KafkaSettings):
    operator_key: SecretStr | None = None
    operator_key_file: Path | None = None
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379")
    redis_prefix: str = "pathmarket:"
    # The contract service's setting. The first release read it here, so a value given here still counts.
    max_open_holds: int = Field(0, ge=0, le=10**9)
    outbox_events: int = Field(200_000, ge=1)
    outbox_bytes: int = Field(256 * 2**20, ge=1, le=2**50)
    receipt_bytes: int = Field(256 * 2**20, ge=1, le=2**50)
    # Where webhooks may lead, beside public HTTPS addresses.
    webhook_networks: Networks = ()
    webhook_allow_http: bool = False
    webhook_ca_file: Path | None = None
    # For a copy of a market, which would otherwise post to the original's receivers.
    webhooks_paused: bool = False

    @property
    def quota_override(self) -> int | None:
        return self.max_open_holds if "max_open_holds" in self.model_fields_set else None

    def read_operator_key(self) -> str | None:
        return read_key("OPERATOR_KEY", self.operator_key, self.operator_key_file)

    def key_readers(self) -> list[Callable[[], str | None]]:
        return [*super().key_readers(), self.read_operator_key]
