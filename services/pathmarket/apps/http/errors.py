"""A refusal as an HTTP reply: its status, headers and body, and the reasons that only HTTP has."""

import math
from enum import StrEnum
from typing import Self

from pathmarket.apps.http.json_writer import to_json
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.grpc_errors import to_refusal, was_served

RETRY_AFTER_S = 1


class HttpReason(StrEnum):
    """Like `Reason`, with the status as well."""

    code: str
    status: int

    def __new__(cls, name: str, code: str = "UNKNOWN", status: int = 500) -> Self:
        member = str.__new__(cls, name)
        member._value_, member.code, member.status = name, code, status
        return member

    NO_SUCH_ROUTE = "NO_SUCH_ROUTE", "NOT_FOUND", 404
    METHOD_NOT_ALLOWED = "METHOD_NOT_ALLOWED", "UNIMPLEMENTED", 405
    NOT_ACCEPTABLE = "NOT_ACCEPTABLE", "INVALID_ARGUMENT", 406
    BODY_TOO_SLOW = "BODY_TOO_SLOW", "DEADLINE_EXCEEDED", 408
    UNSUPPORTED_MEDIA_TYPE = "UNSUPPORTED_MEDIA_TYPE", "INVALID_ARGUMENT", 415
    MARKET_TIMED_OUT = "MARKET_TIMED_OUT", "DEADLINE_EXCEEDED", 504

    def error(self, message: str, **metadata: object) -> MarketError:
        return MarketError(self, message, code=self.code, **metadata)


_BY_CODE = {
    "INVALID_ARGUMENT": 400,
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "ALREADY_EXISTS": 409,
    "FAILED_PRECONDITION": 409,
    "ABORTED": 409,
    "OUT_OF_RANGE": 410,
    "RESOURCE_EXHAUSTED": 429,
    "UNIMPLEMENTED": 501,
    "UNAVAILABLE": 503,
}
_BY_REASON: dict[str, int] = {
    Reason.STALE_ETAG: 412,
    Reason.REQUEST_TOO_LARGE: 413,
    Reason.REQUEST_ID_REUSED: 422,
    Reason.OVERLOADED: 503,
    Reason.STORE_FULL: 507,
    **{reason: reason.status for reason in HttpReason},
}


def status_of(reason: str, code: str) -> int:
    return _BY_REASON.get(reason) or _BY_CODE.get(code, 500)


def with_reason(error: MarketError) -> MarketError:
    """Give a reason to a failure of the transport. Its own text is dropped, since it names inner hosts."""
    if was_served(error):
        return error
    if error.code == "DEADLINE_EXCEEDED":
        return HttpReason.MARKET_TIMED_OUT.error("The market did not answer in time.")
    if error.code == "UNIMPLEMENTED":
        return MarketError(Reason.UNKNOWN_RPC, "The market's services are too old to have this call.")
    return MarketError(Reason.MARKET_UNREACHABLE, "The market's services cannot be reached. Try again.")


def error_headers(error: MarketError) -> dict[str, str]:
    if error.code == "UNAUTHENTICATED":
        return {"www-authenticate": "Bearer"}
    if allowed := error.metadata.get("allowed_methods"):
        return {"allow": allowed}
    if wait_ms := error.metadata.get("retry_after_ms"):
        return {"retry-after": str(math.ceil(int(wait_ms) / 1_000))}
    if status_of(error.reason, error.code) == 503 or error.reason == Reason.CONFLICT:
        return {"retry-after": str(RETRY_AFTER_S)}
    return {}


def error_body(error: MarketError) -> bytes:
    return to_json(to_refusal(error))
