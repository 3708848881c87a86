"""TLS and SASL for every Kafka client."""

import logging
import ssl

from pathmarket.runtime.encryption import checked_authorities
from pathmarket.runtime.settings import Settings, StartupError
from pathmarket.runtime.tls import is_loopback

# At the debug level it prints every request, and a SASL request holds the password.
logging.getLogger("aiokafka.conn").addFilter(lambda record: record.levelno > logging.DEBUG)


def security_options(settings: Settings) -> dict[str, object]:
    """Raises `StartupError` for settings that cannot work, so call it once at the start."""
    options: dict[str, object] = {}
    tls = settings.kafka_tls or settings.kafka_ca_file is not None
    if tls:
        ca_file = checked_authorities("KAFKA_CA_FILE", settings.kafka_ca_file)
        ca_file = ca_file or checked_authorities("TLS_CA_FILE", settings.tls_ca_file)
        options |= {"security_protocol": "SSL", "ssl_context": ssl.create_default_context(cafile=ca_file)}
    sasl = settings.kafka_sasl_mechanism, settings.kafka_username, settings.kafka_password
    if not any(sasl):
        return options
    if not (all(sasl) and settings.kafka_password):
        raise StartupError(
            "Set all of PATHMARKET_KAFKA_SASL_MECHANISM, PATHMARKET_KAFKA_USERNAME and "
            "PATHMARKET_KAFKA_PASSWORD, or none."
        )
    local = all(is_loopback(server.strip()) for server in (settings.kafka or "").split(","))
    if not (tls or local or settings.allow_plaintext):
        raise StartupError(
            "Kafka is beyond loopback, and SASL would go without TLS. Set PATHMARKET_KAFKA_TLS=true, "
            "or PATHMARKET_ALLOW_PLAINTEXT=true on a network that you trust."
        )
    return options | {
        "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": settings.kafka_password.get_secret_value(),
    }
