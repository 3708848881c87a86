"""Certificate authorities that last as long as a test."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


def certify(folder, name):
    """A new authority and its certificate for 127.0.0.1, as the three TLS settings."""
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    issuer, now = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.now(UTC)

    def sign(subject, public, *extensions):
        period = now - timedelta(hours=1), now + timedelta(days=1)
        draft = x509.CertificateBuilder(issuer, subject, public, x509.random_serial_number(), *period)
        for extension in extensions:
            draft = draft.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        return draft.sign(ca_key, hashes.SHA256()).public_bytes(Encoding.PEM)

    contents = {
        "tls_ca_file": sign(
            issuer,
            ca_key.public_key(),
            x509.BasicConstraints(True, None),
            x509.KeyUsage(*[False] * 5, True, *[False] * 3),
            x509.SubjectKeyIdentifier.from_public_key(ca_key.public_key()),
        ),
        "tls_cert_file": sign(
            x509.Name.from_rfc4514_string("CN=server"),
            key.public_key(),
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()),
        ),
        "tls_key_file": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()),
    }
    for setting, content in contents.items():
        (folder / f"{name}-{setting}").write_bytes(content)
    return {setting: folder / f"{name}-{setting}" for setting in contents}


def fingerprint(cert_file):
    return x509.load_pem_x509_certificate(cert_file.read_bytes()).fingerprint(hashes.SHA256()).hex()
