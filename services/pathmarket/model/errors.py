"""The one catalogue of refusals, and the exception that carries them."""

import json
from enum import StrEnum
from typing import Self

MAX_QUOTED_CHARS = 140


class Reason(StrEnum):
    """The `ErrorInfo` reason of a refusal, with its canonical gRPC code."""

    code: str

    def __new__(cls, name: str, code: str = "UNKNOWN") -> Self:
        member = str.__new__(cls, name)
        member._value_ = name
        member.code = code
        return member

    INVALID_FIELD = "INVALID_FIELD", "INVALID_ARGUMENT"
    UNKNOWN_NODE = "UNKNOWN_NODE", "INVALID_ARGUMENT"
    UNKNOWN_PORT = "UNKNOWN_PORT", "INVALID_ARGUMENT"
    REQUEST_ID_REUSED = "REQUEST_ID_REUSED", "INVALID_ARGUMENT"
    BAD_KEY = "BAD_KEY", "UNAUTHENTICATED"
    NOT_ALLOWED = "NOT_ALLOWED", "PERMISSION_DENIED"
    ACCOUNT_NOT_FOUND = "ACCOUNT_NOT_FOUND", "NOT_FOUND"
    OFFER_NOT_FOUND = "OFFER_NOT_FOUND", "NOT_FOUND"
    CONTRACT_NOT_FOUND = "CONTRACT_NOT_FOUND", "NOT_FOUND"
    OUTAGE_NOT_FOUND = "OUTAGE_NOT_FOUND", "NOT_FOUND"
    KEY_NOT_FOUND = "KEY_NOT_FOUND", "NOT_FOUND"
    WEBHOOK_NOT_FOUND = "WEBHOOK_NOT_FOUND", "NOT_FOUND"
    DELIVERY_NOT_FOUND = "DELIVERY_NOT_FOUND", "NOT_FOUND"
    ACCOUNT_EXISTS = "ACCOUNT_EXISTS", "ALREADY_EXISTS"
    OFFER_EXISTS = "OFFER_EXISTS", "ALREADY_EXISTS"
    OUTAGE_EXISTS = "OUTAGE_EXISTS", "ALREADY_EXISTS"
    OFFER_WITHDRAWN = "OFFER_WITHDRAWN", "FAILED_PRECONDITION"
    OFFER_NOT_VALID = "OFFER_NOT_VALID", "FAILED_PRECONDITION"
    OFFER_OUT_OF_SERVICE = "OFFER_OUT_OF_SERVICE", "FAILED_PRECONDITION"
    NOT_ON_THESE_TERMS = "NOT_ON_THESE_TERMS", "FAILED_PRECONDITION"
    NO_PATH = "NO_PATH", "FAILED_PRECONDITION"
    NO_CAPACITY = "NO_CAPACITY", "FAILED_PRECONDITION"
    NO_VLAN = "NO_VLAN", "FAILED_PRECONDITION"
    NO_HAND_OFF = "NO_HAND_OFF", "FAILED_PRECONDITION"
    PRICE_TOO_HIGH = "PRICE_TOO_HIGH", "FAILED_PRECONDITION"
    DELAY_TOO_HIGH = "DELAY_TOO_HIGH", "FAILED_PRECONDITION"
    BREAKS_CONTRACT = "BREAKS_CONTRACT", "FAILED_PRECONDITION"
    WRONG_STATE = "WRONG_STATE", "FAILED_PRECONDITION"
    HOLD_EXPIRED = "HOLD_EXPIRED", "FAILED_PRECONDITION"
    HOLD_AT_CAP = "HOLD_AT_CAP", "FAILED_PRECONDITION"
    INSUFFICIENT_FUNDS = "INSUFFICIENT_FUNDS", "FAILED_PRECONDITION"
    MARKET_NOT_EMPTY = "MARKET_NOT_EMPTY", "FAILED_PRECONDITION"
    STALE_ETAG = "STALE_ETAG", "ABORTED"
    CONFLICT = "CONFLICT", "ABORTED"
    HISTORY_GONE = "HISTORY_GONE", "OUT_OF_RANGE"
    HISTORY_CHANGED = "HISTORY_CHANGED", "OUT_OF_RANGE"
    REVISION_AHEAD = "REVISION_AHEAD", "OUT_OF_RANGE"
    OVERLOADED = "OVERLOADED", "RESOURCE_EXHAUSTED"
    RATE_LIMITED = "RATE_LIMITED", "RESOURCE_EXHAUSTED"
    LIMIT_REACHED = "LIMIT_REACHED", "RESOURCE_EXHAUSTED"
    REQUEST_TOO_LARGE = "REQUEST_TOO_LARGE", "RESOURCE_EXHAUSTED"
    STORE_FULL = "STORE_FULL", "RESOURCE_EXHAUSTED"
    NOT_READY = "NOT_READY", "UNAVAILABLE"
    PLANNER_BEHIND = "PLANNER_BEHIND", "UNAVAILABLE"
    PLANNER_UNAVAILABLE = "PLANNER_UNAVAILABLE", "UNAVAILABLE"
    STORE_UNAVAILABLE = "STORE_UNAVAILABLE", "UNAVAILABLE"
    MARKET_UNREACHABLE = "MARKET_UNREACHABLE", "UNAVAILABLE"
    UNKNOWN_RPC = "UNKNOWN_RPC", "UNIMPLEMENTED"
    INTERNAL = "INTERNAL", "INTERNAL"


# What a booking meets when the market has moved since its plan.
LOST_RACES = (
    Reason.NO_CAPACITY,
    Reason.NO_VLAN,
    Reason.NO_HAND_OFF,
    Reason.PRICE_TOO_HIGH,
    Reason.DELAY_TOO_HIGH,
    Reason.OFFER_WITHDRAWN,
    Reason.OFFER_NOT_VALID,
    Reason.OFFER_OUT_OF_SERVICE,
)


class MarketError(Exception):
    """A refusal or a failed call. Programs read `code`, `reason` and `metadata`, never the text.

    `reason` is empty when the failure came from the transport and not from the market.
    """

    def __init__(self, reason: str, message: str, /, *, code: str | None = None, **metadata: object) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
        self.code = code or Reason(reason).code
        self.metadata = {name: str(value) for name, value in metadata.items()}


def invalid(
    field: str, problem: str, reason: Reason = Reason.INVALID_FIELD, **metadata: object
) -> MarketError:
    """A refusal caused by one field, which is named by its path in the request.

    The metadata has `field` and `problem`, so that a client can put its own name for the field in front.
    """
    return MarketError(reason, f"{field}: {problem}", code=None, field=field, problem=problem, **metadata)


def quote(text: str) -> str:
    """Users' text for a message: quoted, bounded, and with nothing that a terminal would obey."""
    if len(text) > MAX_QUOTED_CHARS:
        text = text[:MAX_QUOTED_CHARS] + "…"
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\u{ord(char):04x}" for char in escaped)
