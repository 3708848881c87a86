"""A `MarketError` on the wire: a canonical code, with its reason and an `ErrorInfo` in the trailers."""

from typing import Any

import grpc
from google.protobuf.message import DecodeError
from google.rpc import error_details_pb2, status_pb2

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, REASON_TRAILER, REQUEST_ID_HEADER

DOMAIN = "pathmarket"
_DETAILS_KEY = "grpc-status-details-bin"
# gRPC drops large trailers, and the message travels in them twice, once percent-encoded.
_MAX_MESSAGE_BYTES = 1_200


def outcome_unknown(error: MarketError) -> bool:
    """Whether a write that ended with this error may have taken effect."""
    return not error.reason or error.code in ("UNAVAILABLE", "INTERNAL")


def was_served(error: MarketError) -> bool:
    """Whether the service that was called gave this error, and not the transport or some other server."""
    return error.reason not in ("", Reason.UNKNOWN_RPC)


def too_large() -> MarketError:
    """The gateway has the same words, in deploy/gateway/routes.conf."""
    message = f"The request is larger than {MAX_REQUEST_BYTES // 2**20} MiB. Send it in parts."
    return MarketError(Reason.REQUEST_TOO_LARGE, message)


def to_status(
    error: MarketError, log_id: str = "", request_id: str = ""
) -> tuple[grpc.StatusCode, str, tuple[tuple[str, str | bytes], ...]]:
    """The error as the arguments of gRPC's `abort`. `request_id` is the id with which to repeat a write."""
    code = grpc.StatusCode[error.code]
    message = error.message.encode()[:_MAX_MESSAGE_BYTES].decode(errors="ignore")
    status = status_pb2.Status(code=code.value[0], message=message)
    if error.reason:
        info = error_details_pb2.ErrorInfo(reason=error.reason, domain=DOMAIN, metadata=error.metadata)
        # The ids are not put in `error`, which all the requests of a batch may share.
        if log_id:
            info.metadata[REQUEST_ID_HEADER] = log_id
        if request_id:
            info.metadata["request_id"] = request_id
        status.details.add().Pack(info)
    return code, message, ((REASON_TRAILER, str(error.reason)), (_DETAILS_KEY, status.SerializeToString()))


def from_rpc_error(error: grpc.RpcError) -> MarketError:
    """The `MarketError` that a failed gRPC call, sync or async, carries."""
    trailers: dict[str, Any] = dict(error.trailing_metadata() or ())  # type: ignore[arg-type]
    info = error_details_pb2.ErrorInfo()
    try:
        for detail in status_pb2.Status.FromString(trailers.get(_DETAILS_KEY, b"")).details:
            detail.Unpack(info)
    except DecodeError:
        info.Clear()
    # The gateway sends only the plain trailer, and a server of the first release only `ErrorInfo`.
    reason = trailers.get(REASON_TRAILER) or info.reason
    # Programs know a call that failed on the way, and so may have written, by its empty reason.
    if reason == Reason.MARKET_UNREACHABLE:
        reason = ""
    decoded = MarketError(reason, error.details() or error.code().name, code=error.code().name)
    decoded.metadata = dict(info.metadata)
    return decoded


def to_refusal(error: MarketError) -> v1.Refusal:
    """The error as a value, for one request of a batch."""
    return v1.Refusal(reason=error.reason, message=error.message, metadata=error.metadata, code=error.code)


def from_refusal(refusal: v1.Refusal) -> MarketError:
    error = MarketError(refusal.reason, refusal.message, code=refusal.code)
    error.metadata = dict(refusal.metadata)
    return error
