"""The services' settings. Each is read from the variable PATHMARKET_<NAME>."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from pathmarket.runtime.keys import MIN_KEY_CHARS, is_key


class StartupError(Exception):
    """A service cannot start. The message says what to change."""


def check_address(text: str) -> str:
    # gRPC would take a larger port modulo 65536.
    match = re.fullmatch(r"\S+:([0-9]{1,5})", text)
    if match is None or int(match[1]) >= 2**16:
        raise ValueError("write HOST:PORT, with a port up to 65535")
    return text


Address = Annotated[str, AfterValidator(check_address)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PATHMARKET_", env_ignore_empty=True, frozen=True)

    listen: Address = "127.0.0.1:7600"
    repository_address: Address = "127.0.0.1:7600"
    service_key: SecretStr | None = None
    service_key_file: Path | None = None
    extra_service_key_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    tls_ca_file: Path | None = None
    allow_plaintext: bool = False
    health_listen: Address | None = None
    max_calls_per_s: int = Field(5_000, ge=1)
    max_streams: int = Field(64, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"
    metrics_listen: Address | None = None

    # The repository.
    operator_key: SecretStr | None = None
    operator_key_file: Path | None = None
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379")
    redis_prefix: str = "pathmarket:"
    max_open_holds: int = Field(1_000, ge=0, le=10**9)
    outbox_events: int = Field(200_000, ge=1)

    # The repository and the planner.
    kafka: str | None = None
    kafka_tls: bool = False
    kafka_ca_file: Path | None = None
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None
    kafka_topic_prefix: str = Field("pathmarket", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    kafka_partitions: int = Field(6, ge=1)
    kafka_replication: int = Field(1, ge=1)

    # The planner.
    plan_threads: int = Field(2, ge=1)
    plan_queue: int = Field(256, ge=0)
    plan_work_budget: int | None = Field(None, ge=1)

    # The contract service.
    planner_address: Address | None = None
    hold_s: int = Field(120, ge=1)
    max_hold_s: int = Field(900, ge=1)
    fee_basis_points: int = Field(0, ge=0, le=10_000)

    # The console.
    console_url: str | None = None

    def read_service_key(self) -> str:
        key = _read_key("SERVICE_KEY", self.service_key, self.service_key_file)
        if key is None:
            raise StartupError(
                "Set PATHMARKET_SERVICE_KEY_FILE to the key that the services share. "
                "`pathmarket keygen FILE` makes one."
            )
        return key

    def read_extra_service_key(self) -> str | None:
        return _read_key("EXTRA_SERVICE_KEY", None, self.extra_service_key_file)

    def read_operator_key(self) -> str | None:
        return _read_key("OPERATOR_KEY", self.operator_key, self.operator_key_file)


def _read_key(name: str, value: SecretStr | None, file: Path | None) -> str | None:
    if value and file:
        raise StartupError(f"Set PATHMARKET_{name} or PATHMARKET_{name}_FILE, not both.")
    try:
        key = file.read_text().strip() if file else value.get_secret_value() if value else None
    except (OSError, UnicodeError) as error:
        raise StartupError(f"PATHMARKET_{name}_FILE: cannot read {file}: {error}") from error
    if key is not None and not is_key(key):
        variable = f"PATHMARKET_{name}_FILE" if file else f"PATHMARKET_{name}"
        raise StartupError(f"{variable}: a key needs at least {MIN_KEY_CHARS} printable ASCII characters.")
    return key


def load_settings(**overrides: object) -> Settings:
    """Settings from the environment, with `overrides` on top."""
    try:
        return Settings(**overrides)  # type: ignore[arg-type]
    except ValidationError as error:
        faults = (f"PATHMARKET_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors())
        raise StartupError(" ".join(faults).replace("Value error, ", "")) from None
