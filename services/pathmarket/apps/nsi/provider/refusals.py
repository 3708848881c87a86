"""The market's refusals, as the standard's errors."""

from pathmarket import v1
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.grpc_errors import outcome_unknown

_BY_REASON: dict[str, ErrorId] = {
    Reason.INVALID_FIELD: ErrorId.UNSUPPORTED_PARAMETER,
    Reason.NOT_ALLOWED: ErrorId.UNAUTHORIZED,
    Reason.UNKNOWN_PORT: ErrorId.UNKNOWN_STP,
    Reason.NO_VLAN: ErrorId.STP_UNAVAILABLE,
    Reason.NO_CAPACITY: ErrorId.CAPACITY_UNAVAILABLE,
    Reason.WRONG_STATE: ErrorId.CONNECTION_ERROR,
    Reason.CONTRACT_NOT_FOUND: ErrorId.CONNECTION_ERROR,
    Reason.HOLD_EXPIRED: ErrorId.SERVICE_ERROR,
    **dict.fromkeys(
        (Reason.NO_PATH, Reason.NO_HAND_OFF, Reason.NOT_ON_THESE_TERMS, Reason.DELAY_TOO_HIGH),
        ErrorId.NO_PATH_FOUND,
    ),
    **dict.fromkeys(
        (
            *(Reason.PRICE_TOO_HIGH, Reason.INSUFFICIENT_FUNDS, Reason.LIMIT_REACHED, Reason.RATE_LIMITED),
            *(Reason.OFFER_NOT_FOUND, Reason.OFFER_WITHDRAWN, Reason.OFFER_NOT_VALID),
            *(Reason.OFFER_OUT_OF_SERVICE, Reason.BREAKS_CONTRACT),
        ),
        ErrorId.RESOURCE_UNAVAILABLE,
    ),
}
_BY_NO_PATH_REASON = {
    v1.NO_PATH_REASON_BANDWIDTH: ErrorId.CAPACITY_UNAVAILABLE,
    v1.NO_PATH_REASON_VLAN: ErrorId.LABEL_SWAPPING_NOT_SUPPORTED,
    v1.NO_PATH_REASON_VLAN_TAKEN: ErrorId.STP_UNAVAILABLE,
}
_PASSING = (
    *(Reason.CONFLICT, Reason.OVERLOADED, Reason.RATE_LIMITED, Reason.STORE_FULL, Reason.BAD_KEY),
    # Another replica has taken the command over, or the market has just been restored.
    *(Reason.REQUEST_ID_REUSED, Reason.REVISION_AHEAD),
)


def will_pass(error: MarketError) -> bool:
    """Whether the error says nothing about the command, which must then be tried again."""
    return outcome_unknown(error) or error.reason in _PASSING


def from_market(error: MarketError) -> NsiError:
    if error_id := _BY_REASON.get(error.reason):
        return NsiError(error_id, error.message)
    # The message of any other error may name the market's inner addresses and settings.
    return NsiError(
        ErrorId.INTERNAL_ERROR, f"The market cannot answer just now ({error.reason or error.code})."
    )


def from_no_path(no_path: v1.NoPath) -> NsiError:
    return NsiError(_BY_NO_PATH_REASON.get(no_path.reason, ErrorId.NO_PATH_FOUND), no_path.message)
