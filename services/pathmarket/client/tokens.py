"""Checking access tokens with no market at hand."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from jwt.algorithms import OKPAlgorithm

from pathmarket import v1
from pathmarket.model.errors import invalid
from pathmarket.model.fields import fold
from pathmarket.model.grants import status_by_time
from pathmarket.model.tokens import ALGORITHM, UntrustedTokenError, signed_grant

__all__ = ["to_jwks", "verify_offline"]


def to_jwks(keys: Iterable[v1.SigningKey]) -> dict[str, Any]:
    """The keys as a JSON Web Key Set, ready for `json.dump`."""
    return {
        "keys": [
            OKPAlgorithm.to_jwk(Ed25519PublicKey.from_public_bytes(key.public_key), as_dict=True)
            | {"kid": key.id, "alg": ALGORITHM, "use": "sig"}
            for key in keys
        ]
    }


def verify_offline(
    token: str, jwks: Mapping[str, Any], *, provider: str, now_s: float | None = None
) -> v1.VerifyAccessTokenResponse:
    """Judge a token's signature, audience and period. Only the market knows of cancellation and change."""
    keys = _public_keys(jwks)
    try:
        grant = signed_grant(token, keys)
    except UntrustedTokenError as error:
        return v1.VerifyAccessTokenResponse(status=error.status)
    if fold(grant.provider) != fold(provider):
        return v1.VerifyAccessTokenResponse(status=v1.TOKEN_STATUS_NOT_YOURS)
    status = status_by_time(grant, time.time() if now_s is None else now_s)
    return v1.VerifyAccessTokenResponse(status=status, grant=grant)


def _public_keys(jwks: Mapping[str, Any]) -> dict[str, Ed25519PublicKey]:
    try:
        found = jwt.PyJWKSet(jwks["keys"]).keys
        keys = {one.key_id: one.key for one in found if one.key_id and isinstance(one.key, Ed25519PublicKey)}
    except (jwt.PyJWTError, AttributeError, KeyError, TypeError, ValueError):
        keys = {}
    if not keys:
        raise invalid("jwks", "has no Ed25519 public key. `pathmarket signing-key list --jwks` prints them.")
    return keys
