"""Who may use the gateway: the operator's file of requester agents, and the checks that it gives."""

import re
import tomllib
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pathmarket.apps.nsi.protocol.client import url_problem
from pathmarket.apps.nsi.protocol.tls import Certificate
from pathmarket.model.errors import quote
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.runtime.security.keys import is_key
from pathmarket.runtime.security.tls import is_loopback
from pathmarket.runtime.settings import StartupError

MAX_URL_CHARS = 1_000
MAX_NSA_CHARS = 256
# Stands for every agent. Only `dev` has such a requester.
ANY_NSA = ""


@dataclass(frozen=True)
class Requester:
    nsa: str
    key: str = field(repr=False)
    cap_micros: int
    # One that ends in a slash permits every path below it.
    reply_to: tuple[str, ...] = ()
    subject: str = ""
    fingerprint: str = ""

    def owns(self, certificate: Certificate | None) -> bool:
        if certificate is None:
            return not (self.subject or self.fingerprint)
        is_subject = self.subject in ("", certificate.subject)
        return is_subject and self.fingerprint in ("", certificate.fingerprint)

    def may_reply_to(self, url: str) -> bool:
        if len(url) > MAX_URL_CHARS or url_problem(url, has_tls=True):
            return False
        if self.nsa == ANY_NSA:
            return is_loopback(f"[{urlsplit(url).hostname}]:0")
        climbs = ".." in unquote(url)
        return any(
            url == one or (one.endswith("/") and url.startswith(one) and not climbs) for one in self.reply_to
        )


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")

    nsa: str = Field(min_length=1, max_length=MAX_NSA_CHARS)
    key_file: Path
    cap: Decimal = Field(ge=0, le=MAX_AMOUNT_MICROS // 10**6, decimal_places=6)
    reply_to: list[str] = []
    subject: str = ""
    fingerprint: str = ""


def read_requesters(path: Path, *, has_tls: bool) -> list[Requester]:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise StartupError(f"PATHMARKET_NSI_REQUESTERS_FILE: cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise StartupError(f"{path} is not TOML: {error}.") from None
    entries = tables.pop("requester", None)
    if tables or not (entries and isinstance(entries, list)):
        raise StartupError(f"{path} must hold one [[requester]] for each agent, and nothing else.")
    requesters: list[Requester] = []
    for number, entry in enumerate(entries, 1):
        try:
            requester = _requester(_Entry.model_validate(entry), path.parent, has_tls)
            if any(one.nsa == requester.nsa for one in requesters):
                raise ValueError(f"nsa: {quote(requester.nsa)} is listed twice.")
        except ValidationError as error:
            faults = " ".join(f"{'.'.join(map(str, one['loc']))}: {one['msg']}." for one in error.errors())
            raise StartupError(f"{path}, requester {number}, {faults}") from None
        except ValueError as error:
            raise StartupError(f"{path}, requester {number}, {error}") from None
        requesters.append(requester)
    return requesters


def _requester(entry: _Entry, folder: Path, has_tls: bool) -> Requester:
    fingerprint = entry.fingerprint.replace(":", "").lower()
    if fingerprint and not re.fullmatch("[0-9a-f]{64}", fingerprint):
        raise ValueError("fingerprint: write the certificate's SHA-256, as 64 hexadecimal digits.")
    if has_tls and not (entry.subject or fingerprint):
        raise ValueError("subject: give the subject of the agent's certificate, or its fingerprint.")
    if not has_tls and (entry.subject or fingerprint):
        raise ValueError("subject: no certificate can be checked until PATHMARKET_NSI_CERT_FILE is set.")
    for url in entry.reply_to:
        if problem := url_problem(url, has_tls=has_tls):
            raise ValueError(f"reply_to: cannot post to {quote(url)}: {problem}")
    key_file = folder / entry.key_file
    try:
        key = key_file.read_text(errors="replace").strip()
    except OSError as error:
        raise ValueError(f"key_file: cannot read {key_file}: {error.strerror}.") from None
    if not is_key(key):
        raise ValueError(f"key_file: {key_file} must hold the API key of the agent's account, and no more.")
    return Requester(
        entry.nsa, key, int(entry.cap * 10**6), tuple(entry.reply_to), entry.subject, fingerprint
    )
