"""Channel options and call metadata shared by the clients and the services."""

import json

Options = list[tuple[str, int | str]]

# Health checks name their service in the body, where a gateway cannot route by it.
ROUTE_HEADER = "pathmarket-service"
# Names a call in every service's log. It is also the key of that id in an error's metadata.
REQUEST_ID_HEADER = "x-request-id"
# A refusal's reason as plain text, for callers that have no protos for `ErrorInfo`.
REASON_TRAILER = "pathmarket-reason"

# A full batch of offers grows on its way to the store, and must not be refused there.
MAX_REQUEST_BYTES = 8 * 2**20

# Each service's name on the command line, and in gRPC health checks.
SERVICES = {
    "advertisement": "pathmarket.v1.AdvertisementService",
    "repository": "pathmarket.v1.RepositoryService",
    "planner": "pathmarket.v1.PlannerService",
    "contract": "pathmarket.v1.ContractService",
}
# The repository serves it too.
WEBHOOK_SERVICE = "pathmarket.v1.WebhookService"
# The gRPC services of the public API.
PUBLIC_SERVICES = (*SERVICES.values(), WEBHOOK_SERVICE)

# Retrying is safe for writes too, because each carries a request id or an etag.
_SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "methodConfig": [
        {
            "name": [{}],
            "retryPolicy": {
                "maxAttempts": 4,
                "initialBackoff": "0.05s",
                "maxBackoff": "1s",
                "backoffMultiplier": 3,
                # A stopping gRPC server cancels the calls that it has received and not yet begun.
                # A call that its own caller cancels is never retried.
                "retryableStatusCodes": ["UNAVAILABLE", "CANCELLED"],
            },
        },
        # A health check is asked for the present answer, even if that is no.
        {"name": [{"service": "grpc.health.v1.Health"}]},
    ],
}

# A replica that is paused or cut off closes nothing, so only a ping reveals it. Its connection is then
# dropped, its calls are retried on the others, and it gets no more until it completes a new handshake.
PING_INTERVAL_MS = 1_000
PING_TIMEOUT_MS = 3_000

# For the channels between services.
SEND_PINGS: Options = [
    ("grpc.keepalive_time_ms", PING_INTERVAL_MS),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.max_pings_without_data", 0),
    # Not `grpc.keepalive_timeout_ms`: with that one, grpcio 1.86 still waits for a minute.
    ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
]
# For their servers, which would otherwise hang up on so many.
PERMIT_PINGS: Options = [
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", PING_INTERVAL_MS // 2),
]


def channel_options() -> Options:
    return [
        ("grpc.service_config", json.dumps(_SERVICE_CONFIG)),
        # Otherwise http_proxy applies even to loopback.
        ("grpc.enable_http_proxy", 0),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1_000),
        # Otherwise a service that comes back on a new address is not looked up again for 30 s.
        ("grpc.dns_min_time_between_resolutions_ms", 1_000),
        ("grpc.max_receive_message_length", 64 * 2**20),
        # Otherwise a new channel inherits the back-off of an old one to the same address.
        ("grpc.use_local_subchannel_pool", 1),
    ]


def bearer(api_key: str) -> tuple[tuple[str, str], ...]:
    return (("authorization", f"Bearer {api_key}"),)
