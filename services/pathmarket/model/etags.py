"""Record versions. They are random, so that one never recurs, even after a restore from a backup."""

import secrets

from pathmarket.model.errors import MarketError, Reason

ETAG_CHARS = 16


def new_etag() -> str:
    return secrets.token_hex(ETAG_CHARS // 2)


def check_etag(given: str, stored: str, what: str) -> None:
    """A request without an etag asks for no check."""
    if given and given != stored:
        raise MarketError(Reason.STALE_ETAG, f"The {what} has changed since it was read. Read it again.")
