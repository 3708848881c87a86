"""The file that `pathmarket agent --nsi` reads: whose NSI agent to call, as whom, and how it calls back."""

import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pathmarket.apps.nsi.protocol.client import url_problem
from pathmarket.apps.nsi.protocol.tls import Certificate, MutualTls
from pathmarket.model.errors import quote
from pathmarket.model.urns import network_of
from pathmarket.runtime.security.tls import is_loopback
from pathmarket.runtime.settings import Address, StartupError

MAX_FILE_BYTES = 2**20

_Urn = Annotated[str, Field(pattern=r"^urn:[!-~]{1,500}$")]


class RequesterSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    provider_url: str
    provider_nsa: _Urn
    requester_nsa: _Urn
    # Where callbacks are taken, and that place as the provider names it. With neither, the driver only polls.
    listen: Address | None = None
    reply_to: str | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    ca_file: Path | None = None
    # The subject or the SHA-256 fingerprint of the certificate with which the provider calls back.
    provider_certificate: str | None = Field(None, min_length=1)
    allow_plaintext: bool = False
    poll_s: float = Field(10, ge=0.01, le=3_600)
    # The URN of each port whose id is not its URN.
    ports: dict[str, str] = {}

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
            if len(data) > MAX_FILE_BYTES:
                raise StartupError(f"{path} has more than {MAX_FILE_BYTES:,} bytes.")
            settings = cls.model_validate(tomllib.loads(data.decode("utf-8-sig")))
        except OSError as error:
            raise StartupError(f"Cannot read {path}: {error.strerror}.") from None
        except ValidationError as error:
            faults = (f"{'.'.join(map(str, one['loc']))}: {one['msg']}." for one in error.errors())
            raise StartupError(f"{path}: {' '.join(faults)}".replace("Value error, ", "")) from None
        except (ValueError, RecursionError) as error:
            raise StartupError(f"{path} is not TOML: {error}.") from None
        if problem := settings._problem():
            raise StartupError(f"{path}: {problem}")
        files = {name: getattr(settings, name) for name in ("cert_file", "key_file", "ca_file")}
        settings = settings.model_copy(update={name: path.parent / one for name, one in files.items() if one})
        if tls := settings.tls:
            # Raises for a bad file now, before the agent has told the market that it reports.
            tls.client_context()
        return settings

    @property
    def tls(self) -> MutualTls | None:
        if self.cert_file and self.key_file and self.ca_file:
            return MutualTls(self.cert_file, self.key_file, self.ca_file)
        return None

    def urn_of(self, port_id: str) -> str:
        """Empty if the port has none."""
        return self.ports.get(port_id) or (port_id if network_of(port_id) else "")

    def is_provider(self, certificate: Certificate | None) -> bool:
        if certificate is None or self.provider_certificate is None:
            return self.tls is None
        fingerprint = self.provider_certificate.replace(":", "").lower()
        return self.provider_certificate == certificate.subject or fingerprint == certificate.fingerprint

    def _problem(self) -> str:
        has_tls = self.tls is not None
        if not has_tls and (self.cert_file or self.key_file or self.ca_file):
            return "give all of cert_file, key_file and ca_file, or none."
        for name, url in ("provider_url", self.provider_url), ("reply_to", self.reply_to):
            if url is not None and (
                problem := url_problem(url, has_tls=has_tls, allow_plaintext=self.allow_plaintext)
            ):
                return f"{name}: {problem}"
        if self.reply_to and not self.listen:
            return "reply_to needs listen, the HOST:PORT at which the agent takes callbacks."
        if self.listen and not self.reply_to and not is_loopback(self.listen):
            return "listen is beyond loopback, so give reply_to, the URL by which the provider reaches it."
        if self.reply_to and has_tls and not self.reply_to.lower().startswith("https:"):
            return "reply_to must be https, since the agent has a certificate."
        if bool(self.listen and has_tls) != bool(self.provider_certificate):
            return (
                "provider_certificate names the only certificate that may call back. "
                "Give it if, and only if, you give listen and cert_file."
            )
        for port, urn in self.ports.items():
            if not (network_of(urn) and urn.isprintable()):
                return f"the port {quote(port)} needs a URN such as urn:ogf:network:example.net:2026::sea-1."
        return ""
