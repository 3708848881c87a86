"""The containers' health check: `python health.py HOST:PORT` exits 0 if that gRPC server is ready.

For the console, give the URL of its /healthz in place of HOST:PORT.
"""

import sys
from http.client import HTTPException
from urllib.request import ProxyHandler, build_opener

import grpc
from grpc_health.v1 import health_pb2

TIMEOUT_S = 3.0


def is_serving(address: str) -> bool:
    # Its own subchannels, or it would inherit the back-off of the check before.
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.insecure_channel(address, options) as channel:
        check = channel.unary_unary(
            "/grpc.health.v1.Health/Check",
            health_pb2.HealthCheckRequest.SerializeToString,
            health_pb2.HealthCheckResponse.FromString,
        )
        try:
            answer = check(health_pb2.HealthCheckRequest(), timeout=TIMEOUT_S)
        except grpc.RpcError:
            return False
    return bool(answer.status == health_pb2.HealthCheckResponse.SERVING)


def answers(url: str) -> bool:
    try:
        build_opener(ProxyHandler({})).open(url, timeout=TIMEOUT_S).close()
    except (HTTPException, OSError):
        return False
    return True


if __name__ == "__main__":
    is_healthy = answers if sys.argv[1].startswith("http://") else is_serving
    sys.exit(0 if is_healthy(sys.argv[1]) else 1)
