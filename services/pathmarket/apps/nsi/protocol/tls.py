"""Mutual TLS. An agent shows one certificate as a server and as a client, and checks its peer's in both."""

import hashlib
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, Self

from cryptography import x509

from pathmarket.runtime.security.tls import read_authorities
from pathmarket.runtime.settings import StartupError


@dataclass(frozen=True, slots=True)
class Certificate:
    """A peer's certificate."""

    # As in RFC 4514, which `openssl x509 -noout -subject -nameopt RFC2253` prints.
    subject: str
    # SHA-256, in lower-case hexadecimal with no colons.
    fingerprint: str

    @classmethod
    def from_der(cls, der: bytes) -> Self:
        subject = x509.load_der_x509_certificate(der).subject
        names = {x509.NameOID.EMAIL_ADDRESS: "emailAddress", x509.NameOID.SERIAL_NUMBER: "serialNumber"}
        return cls(subject.rfc4514_string(names), hashlib.sha256(der).hexdigest())


@dataclass(frozen=True, slots=True)
class MutualTls:
    """PEM files. Only the authorities in `ca_file` are trusted, and never the system's."""

    cert_file: Path
    key_file: Path
    ca_file: Path

    def server_context(self) -> ssl.SSLContext:
        context = self._context(ssl.PROTOCOL_TLS_SERVER)
        # Anyone may fetch the documents. The server refuses a message that comes with no certificate.
        context.verify_mode = ssl.CERT_OPTIONAL
        return context

    def client_context(self) -> ssl.SSLContext:
        return self._context(ssl.PROTOCOL_TLS_CLIENT)

    def _context(self, protocol: ssl._SSLMethod) -> ssl.SSLContext:
        def refuse_passphrase() -> NoReturn:
            raise StartupError(f"NSI: {self.key_file} has a passphrase. Give a key without one.")

        context = ssl.SSLContext(protocol)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # Peers often exchange their own certificates, and not their authorities'.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        try:
            for file in self.ca_file, self.cert_file:
                read_authorities(file)
        except ValueError as error:
            raise StartupError(f"NSI: {error}") from None
        context.load_verify_locations(self.ca_file)
        try:
            context.load_cert_chain(self.cert_file, self.key_file, refuse_passphrase)
        except ssl.SSLError:
            raise StartupError(f"NSI: {self.key_file} is not the PEM key of {self.cert_file}.") from None
        except OSError as error:
            raise StartupError(f"NSI: cannot read {self.key_file}: {error.strerror}.") from None
        return context
