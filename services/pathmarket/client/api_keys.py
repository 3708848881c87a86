"""The methods for API keys. Each acts on the caller's own account, unless the operator names another."""

from datetime import timedelta

from pathmarket import v1
from pathmarket.client.binding import operation
from pathmarket.client.calls import Steps, call
from pathmarket.client.session import Session


class ApiKeys(Session):
    @operation
    def list_api_keys(self, account: str = "") -> Steps[list[v1.ApiKey]]:
        """The keys that open an account, oldest first."""
        return list((yield from call(v1.ListApiKeysRequest(account=account), v1.ListApiKeysResponse)).keys)

    @operation
    def rotate_api_key(
        self, account: str = "", *, overlap: timedelta | None = None, request_id: str = ""
    ) -> Steps[v1.RotateApiKeyResponse]:
        """Make a key, and end the others after `overlap`, by default an hour. This client keeps its own."""
        request = v1.RotateApiKeyRequest(account=account, request_id=request_id)
        if overlap is not None:
            request.overlap.FromTimedelta(overlap)
        return self._write(request, v1.RotateApiKeyResponse)

    @operation
    def revoke_api_key(
        self, key_id: str, account: str = "", *, request_id: str = ""
    ) -> Steps[list[v1.ApiKey]]:
        """End a key now, and its open streams. Returns the keys that are left."""
        request = v1.RevokeApiKeyRequest(account=account, key_id=key_id, request_id=request_id)
        return list((yield from self._write(request, v1.RevokeApiKeyResponse)).keys)
