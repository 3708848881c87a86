"""The methods for access tokens and for the keys that sign them."""

from pathmarket import v1
from pathmarket.client.binding import listing, operation
from pathmarket.client.calls import Pages, Steps, call
from pathmarket.client.session import Session


class Access(Session):
    @listing
    def list_access_tokens(self, contract_id: str) -> Pages[v1.AccessToken]:
        """A token for each of a contract's grants that has not ended. A provider gets only its own."""
        request = v1.ListAccessTokensRequest(contract_id=contract_id)
        return Pages(request, v1.ListAccessTokensResponse, lambda page: page.tokens)

    @operation
    def verify_access_token(self, token: str) -> Steps[v1.VerifyAccessTokenResponse]:
        """What a token is worth now. A bad token is a status, not an error."""
        return call(v1.VerifyAccessTokenRequest(token=token), v1.VerifyAccessTokenResponse)

    @operation
    def list_signing_keys(self) -> Steps[list[v1.SigningKey]]:
        """The public keys whose tokens are to be trusted, oldest first."""
        return list((yield from call(v1.ListSigningKeysRequest(), v1.ListSigningKeysResponse)).keys)

    @operation
    def rotate_signing_key(self, *, request_id: str = "") -> Steps[list[v1.SigningKey]]:
        """Sign with a new key from now on. Earlier tokens stay good."""
        request = v1.RotateSigningKeyRequest(request_id=request_id)
        return list((yield from self._write(request, v1.RotateSigningKeyResponse)).keys)

    @operation
    def retire_signing_key(self, key_id: str, *, request_id: str = "") -> Steps[list[v1.SigningKey]]:
        """Stop trusting a key, and every token that it signed."""
        request = v1.RetireSigningKeyRequest(key_id=key_id, request_id=request_id)
        return list((yield from self._write(request, v1.RetireSigningKeyResponse)).keys)
