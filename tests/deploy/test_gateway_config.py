"""The container's nginx.conf on the host's nginx, in front of a server that only has health checks."""

import grp
import os
import pwd
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from deploy.cluster.gateway import adapt_config, find_nginx, nginx_version
from deploy.cluster.process import LOOPBACK, Process, is_free, reserve_port
from deploy.health import is_serving
from tests.support.name_server import name_server
from tests.support.processes import ROOT, needs_tools, require_tool
from tests.support.waiting import wait_until

DOCKERS_FILE_LIMIT = 1_024


@pytest.fixture
def nginx():
    with needs_tools():
        return find_nginx()


class AlwaysServing(health_pb2_grpc.HealthServicer):
    """The library's own servicer sends under a lock, and deadlocks if a stream is cancelled just then."""

    def Check(self, request, context):
        return health_pb2.HealthCheckResponse(status=health_pb2.HealthCheckResponse.SERVING)

    def Watch(self, request, context, send):
        send(self.Check(request, context))

    # An open stream then holds no thread.
    Watch.experimental_non_blocking = True


@pytest.fixture
def backend_port():
    server = grpc.server(ThreadPoolExecutor(2), options=[("grpc.server.max_pending_requests", 10_000)])
    health_pb2_grpc.add_HealthServicer_to_server(AlwaysServing(), server)
    port = server.add_insecure_port(f"{LOOPBACK}:0")
    server.start()
    yield port
    server.stop(None)


@contextmanager
def gateway(nginx, folder, backend_port, dns=None):
    """Without `dns`, every service is on loopback."""
    port = reserve_port()
    words = {"@RESOLVER@": dns or LOOPBACK, "@DOMAIN@": "", "@MODE@": "plain", "/tmp/": f"{folder}/"}
    words |= {"/etc/gateway/": f"{folder}/", "listen 7600": f"listen {LOOPBACK}:{port}"}
    words |= {":7600 ": f":{backend_port} "}
    for file in (ROOT / "deploy/gateway").glob("*.conf"):
        text = re.sub("|".join(words), lambda word: words[word[0]], file.read_text())
        if not dns:
            text = re.sub(r"server \w+(:\d+) resolve", rf"server {LOOPBACK}\1", text)
        (folder / file.name).write_text(adapt_config(text, nginx))
    limited = ["sh", "-c", f'ulimit -Sn {DOCKERS_FILE_LIMIT}; exec "$@"', "sh"]
    # Under root, some builds give their workers the group `nobody`, which Debian lacks.
    group = grp.getgrgid(pwd.getpwnam("nobody").pw_gid).gr_name
    user = ["-g", f"user nobody {group};"] if os.geteuid() == 0 else []
    process = Process(
        "gateway",
        [*limited, nginx, *user, "-e", "stderr", "-c", folder / "nginx.conf"],
        log=folder / "log",
        is_ready=lambda: not is_free(port),
        address=f"{LOOPBACK}:{port}",
    )
    process.start()
    try:
        process.wait_ready()
        yield process
    finally:
        process.kill()


def test_the_gateway_carries_more_streams_than_dockers_file_limit_without_a_warning(
    nginx, tmp_path, backend_port
):
    with gateway(nginx, tmp_path, backend_port) as running:
        assert running.output() == ""
        options = [("grpc.enable_http_proxy", 0), ("grpc.enable_retries", 0)]
        # One channel, so that one worker has them all.
        with grpc.insecure_channel(running.address, options) as channel:
            watch, streams = health_pb2_grpc.HealthStub(channel).Watch, []
            for _ in range(DOCKERS_FILE_LIMIT):
                streams.append(watch(health_pb2.HealthCheckRequest(), timeout=60))
                assert next(streams[-1]).status == health_pb2.HealthCheckResponse.SERVING


@pytest.mark.parametrize(
    ("method", "route", "code"),
    [
        ("grpc.health.v1.Health/Check", "planner", "Unavailable"),
        ("grpc.health.v1.Health/Check", "nobody", "InvalidArgument"),
        ("other.Health/Check", "planner", "Unimplemented"),
    ],
)
def test_grpcurl_understands_the_gateways_own_errors(nginx, tmp_path, method, route, code):
    """grpc-go heeds the HTTP status, which Python's client ignores."""
    package = method.rpartition(".")[0]
    (tmp_path / "api.proto").write_text(
        f'syntax = "proto3"; package {package}; message M {{}} service Health {{ rpc Check(M) returns (M); }}'
    )
    command = [require_tool("grpcurl"), "-plaintext", "-import-path", tmp_path, "-proto", "api.proto"]
    with gateway(nginx, tmp_path, reserve_port()) as running:
        command += ["-H", f"pathmarket-service: {route}", running.address, method]
        done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert f"Code: {code}" in done.stderr


def test_the_gateway_finds_a_service_after_a_look_up_that_got_no_answer(nginx, tmp_path, backend_port):
    if nginx_version(nginx) < (1, 27, 3):
        pytest.skip("This nginx cannot look a service up again.")
    with name_server() as dns:
        dns.is_silent = True
        with gateway(nginx, tmp_path, backend_port, dns.address) as running:
            wait_until(lambda: dns.lookups >= 4)
            dns.host, dns.is_silent = LOOPBACK, False
            # With nginx's defaults, that look-up lasts for 30 s.
            wait_until(lambda: is_serving(running.address), 20)
