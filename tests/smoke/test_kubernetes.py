"""The deployment page's overlay: judged by a real API server, and its pods run on the engine with TLS."""

import copy
import re
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import docker
import grpc
import httpx
import pytest
import yaml

from deploy.cluster.process import LOOPBACK, Process, reserve_port
from deploy.engine.downloads import fetch_kubernetes
from deploy.health import is_serving
from pathmarket import v1
from pathmarket.client import Client
from pathmarket.runtime.channels import SERVICES, bearer
from pathmarket.v1.advertisement_service_pb2_grpc import AdvertisementServiceStub
from pathmarket.v1.planner_service_pb2_grpc import PlannerServiceStub
from pathmarket.v1.repository_service_pb2_grpc import RepositoryServiceStub
from pathmarket.v1.store_service_pb2_grpc import StoreServiceStub
from tests.smoke.api_server import api_server
from tests.smoke.over_http import check_http_api
from tests.smoke.pods import DOMAIN, OPTIONS, PROBES, TIMEOUT_S, Node
from tests.support.builders import GBPS, HOUR, offer
from tests.support.manifests import NAMES, build, pod_of, write_overlay
from tests.support.processes import ROOT, needs_tools
from tests.support.signing_in import signs_in
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def overlay(tmp_path_factory):
    folder = write_overlay(tmp_path_factory.mktemp("kubernetes"))
    # The page's servers are examples. Here Redis is a container, and planners follow the repository's watch.
    (folder / "redis.env").write_text("PATHMARKET_REDIS_URL=redis://redis:6379\n")
    (folder / "kafka.env").write_text("")
    return folder


@pytest.fixture(scope="module")
def objects(overlay):
    return build(overlay)


@pytest.fixture(scope="module")
def programs():
    with needs_tools():
        return fetch_kubernetes() / "bin"


@pytest.fixture(scope="module")
def api(programs, tmp_path_factory):
    with api_server(programs, tmp_path_factory.mktemp("api-server")) as server:
        yield server


def pod_manifest(objects, name, pod_name=None):
    """What a controller would make of a Deployment. Pod Security is enforced on pods, not on templates."""
    template = copy.deepcopy(objects["Deployment", name]["spec"]["template"])
    template["metadata"]["name"] = pod_name or name
    return {"apiVersion": "v1", "kind": "Pod", **template}


def test_the_api_server_accepts_every_object_and_pod_without_a_warning(api, objects):
    for manifest in *objects.values(), *(pod_manifest(objects, name) for name in NAMES):
        answer = api.create(manifest)
        assert (answer.status_code, answer.headers.get("warning")) == (201, None), answer.text


@pytest.mark.parametrize(
    ("containers", "change", "status", "complaint"),
    [
        ("containers", {"allowPrivilegeEscalation": True}, 403, "allowPrivilegeEscalation != false"),
        ("containers", {"runAsUser": 0}, 403, "runAsUser=0"),
        ("initContainers", {"capabilities": {}}, 403, "unrestricted capabilities"),
        ("containers", {"readOnlyRoot": True}, 400, "unknown field"),
    ],
)
def test_the_api_server_refuses_a_spoilt_pod(api, objects, containers, change, status, complaint):
    pod = pod_manifest(objects, "planner", "spoilt")
    pod["spec"][containers][0]["securityContext"] |= change
    answer = api.create(pod)
    assert answer.status_code == status
    assert complaint in answer.json()["message"]


@pytest.fixture(scope="module")
def node(image):
    with closing(docker.from_env()) as client, Node(client, image) as node:
        yield node


@pytest.fixture(scope="module")
def pods(node, objects):
    """One pod of each Deployment, and a second planner."""
    redis = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["redis"]
    node.start(redis["image"], ["redis"], command=redis["command"])
    # Callers start last, since gRPC and nginx are slow to ask again for a name that was unknown.
    order = "repository", "planner", "second planner", "advertisement", "contract", "gateway", "console"
    pods = {name: node.start_pod(objects, name.removeprefix("second ")) for name in order}
    for pod in pods.values():
        pod.wait_ready()
    return pods


def channel_to(gateway, overlay):
    trusted = grpc.ssl_channel_credentials((overlay / "gateway-tls.crt").read_bytes())
    return grpc.secure_channel(gateway.address("grpc"), trusted, OPTIONS)


@pytest.fixture
def channel(pods, overlay):
    with channel_to(pods["gateway"], overlay) as channel:
        yield channel


@pytest.fixture
def operator_key(overlay):
    return (overlay / "operator.key").read_text().strip()


@pytest.fixture
def as_operator(operator_key):
    return {"metadata": bearer(operator_key), "timeout": TIMEOUT_S}


@pytest.fixture
def connect(pods, overlay, monkeypatch):
    monkeypatch.setenv("PATHMARKET_TLS_CA_FILE", str(overlay / "gateway-tls.crt"))
    return partial(Client, pods["gateway"].address("grpc"))


def code_of(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value.code()


@pytest.mark.parametrize("name", NAMES)
def test_a_pod_passes_its_probes_while_the_kernel_confines_it(pods, name):
    pod = pods[name]
    assert [kind for kind in PROBES if kind in pod.main and not pod.passes(pod.main[kind])] == []
    status = dict(re.findall(r"^(\w+):\s+(\S+)", pod.run("cat", "/proc/1/status")[1], re.MULTILINE))
    confined = {"Uid": "10001", "Gid": "10001", "CapBnd": "0" * 16, "NoNewPrivs": "1", "Seccomp": "2"}
    assert {key: status[key] for key in confined} == confined
    assert pod.run("touch", "/tmp/new") == (0, "")
    for folder in "", *(each["mountPath"] for each in pod.main["volumeMounts"] if each["name"] != "tmp"):
        assert "Read-only file system" in pod.run("touch", f"{folder}/new")[1]


def test_a_customer_books_through_the_gateway_with_tls(connect, operator_key):
    with connect(api_key=operator_key) as operator:
        operator.create_account("bolt", v1.ROLE_PROVIDER)
        key = operator.create_account("lab", v1.ROLE_CUSTOMER).api_key
        operator.deposit("lab", 100_000_000)
        published = operator.publish_offers(offer(*ends, provider="bolt") for ends in ("ab", "bc"))
    wanted = v1.PlanRequest(
        source="a",
        destination="c",
        bandwidth_kbps=GBPS,
        duration={"seconds": HOUR},
        min_revision=published.revision,
    )
    with connect(api_key=key) as customer:
        # With a request and no itinerary, the contract service calls a planner too.
        contract = customer.book(wanted)
    assert [leg.offer_id for leg in contract.legs] == ["a-b", "b-c"]
    assert contract.price_micros == 2_000_000


def test_the_gateway_asks_for_the_services_by_their_names_in_the_cluster(pods):
    assert f"server planner.{DOMAIN}:7600 resolve" in pods["gateway"].run("cat", "/tmp/nginx.conf")[1]


def test_a_planner_compiles_nothing(pods):
    *_, built, copied = pods["planner"].spec["initContainers"][0]["command"]
    assert ".nbc" in pods["planner"].run("ls", "-R", copied)[1]
    assert pods["planner"].run("diff", "-rq", built, copied) == (0, "")


def test_the_console_serves_https_and_reaches_the_gateway_with_tls(pods, overlay, operator_key):
    trusted = ssl.create_default_context(cafile=overlay / "console-tls.crt")
    assert signs_in(f"https://{pods['console'].address('https')}", operator_key, trusted)


def test_the_console_s_pod_serves_the_http_api_with_tls(pods, overlay, operator_key):
    trusted = ssl.create_default_context(cafile=overlay / "console-tls.crt")
    check_http_api(f"https://{pods['console'].address('https')}", operator_key, trusted)


def test_nothing_answers_without_tls_on_the_api_port(pods):
    assert [name for name in [*SERVICES, "gateway"] if is_serving(pods[name].address("grpc"))] == []


def test_the_gateway_keeps_the_internal_api_closed(channel, as_operator):
    read = partial(StoreServiceStub(channel).Read, v1.ReadRequest(), **as_operator)
    assert code_of(read) == grpc.StatusCode.UNIMPLEMENTED


def test_the_gateway_refuses_services_whose_certificate_it_does_not_trust(
    node, pods, objects, overlay, as_operator
):
    changed = copy.deepcopy(objects)
    volumes = {each["name"]: each for each in pod_of(changed, "gateway")["volumes"]}
    volumes["services-ca"]["secret"] = volumes["gateway-tls"]["secret"] | {
        "items": [{"key": "tls.crt", "path": "ca.crt"}]
    }
    gateway = node.start_pod(changed, "gateway", in_service=False)
    gateway.wait_ready()
    with channel_to(gateway, overlay) as channel:
        ask = partial(RepositoryServiceStub(channel).GetMarket, v1.GetMarketRequest(), **as_operator)

        def is_refused_for_the_certificate():
            # The first calls may come before nginx has looked the services up.
            assert code_of(ask) == grpc.StatusCode.UNAVAILABLE
            return "certificate verify error" in gateway.log()

        wait_until(is_refused_for_the_certificate)


@pytest.fixture
def prometheus(programs, api, overlay, tmp_path):
    """A Prometheus with the shipped job. Gives a function that returns a query's values by instance."""
    config = yaml.safe_load((ROOT / "deploy/kubernetes/scrape-job.yml").read_text())
    [job] = config["scrape_configs"]
    job["scrape_interval"] = "2s"
    job["tls_config"]["ca_file"] = str(overlay / "services-tls.crt")
    # In a cluster it would find these three by itself.
    job["kubernetes_sd_configs"][0] |= {
        "api_server": api.url,
        "authorization": {"credentials": api.token},
        "tls_config": {"ca_file": str(api.ca_file)},
    }
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"{LOOPBACK}:{reserve_port()}"
    get = partial(httpx.get, trust_env=False, timeout=TIMEOUT_S)

    def is_ready():
        try:
            return get(f"http://{address}/-/ready").is_success
        except httpx.TransportError:
            return False

    def query(expression):
        answer = get(f"http://{address}/api/v1/query", params={"query": expression}).raise_for_status()
        return {each["metric"]["instance"]: each["value"][1] for each in answer.json()["data"]["result"]}

    flags = f"--config.file={tmp_path}/prometheus.yml", f"--storage.tsdb.path={tmp_path}/data"
    command = [programs / "prometheus", *flags, f"--web.listen-address={address}"]
    process = Process("prometheus", command, log=tmp_path / "log", is_ready=is_ready, env={})
    process.start()
    try:
        process.wait_ready()
        yield query
    finally:
        process.kill()


def test_prometheus_finds_the_running_services_and_scrapes_them_with_tls(pods, api, objects, prometheus):
    for name, phase in ("planner", "Failed"), *((name, "Running") for name in NAMES):
        pod = pod_manifest(objects, name, f"{name}-{phase.lower()}")
        # From here a pod's address is loopback, with the ports that the engine published.
        for port in pod["spec"]["containers"][0]["ports"]:
            port["containerPort"] = pods[name].port(port["name"])
        api.create(pod).raise_for_status()
        api.report_status(pod["metadata"]["name"], {"phase": phase, "podIP": LOOPBACK})

    expected = {f"{name}-running": "1" for name in SERVICES}
    wait_until(lambda: prometheus("pathmarket_ready").keys() >= expected.keys())
    [group] = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"]
    [down] = [rule["expr"] for rule in group["rules"] if rule["alert"] == "PathmarketDown"]
    assert prometheus(down.removesuffix(" == 0")) == expected


def test_a_stream_and_plans_pass_through_tls_and_outlast_a_planner(
    pods, channel, as_operator, connect, operator_key
):
    repository = RepositoryServiceStub(channel)
    repository.CreateAccount(
        v1.CreateAccountRequest(account={"name": "acme", "role": v1.ROLE_PROVIDER}), **as_operator
    )
    stream = repository.Watch(v1.WatchRequest(topic=v1.TOPIC_OFFERS), **as_operator)
    assert not next(stream).events

    def publish_and_plan(name):
        request = v1.PublishOfferRequest(offer=offer("Graz", name, id=name, provider="acme"))
        AdvertisementServiceStub(channel).PublishOffer(request, **as_operator)
        [event] = next(response.events for response in stream if response.events)
        assert event.offer_event.offer.id == name
        wanted = v1.PlanRequest(
            source="Graz",
            destination=name,
            bandwidth_kbps=1,
            duration={"seconds": 60},
            min_revision=event.revision,
        )
        plan = partial(PlannerServiceStub(channel).Plan, wanted, **as_operator)
        assert [len(plan().itineraries) for _ in range(4)] == [1] * 4
        return wanted

    publish_and_plan("Linz")
    pods["second planner"].container.kill()
    wanted = publish_and_plan("Wels")
    stream.cancel()

    # Now the address goes too, as with a lost node. If nginx sees the name change while it waits for
    # that address, it answers UNAVAILABLE, so this takes the client library's retries.
    pods["second planner"].sandbox.kill()
    with connect(api_key=operator_key) as client:
        assert [len(client.plan(wanted).itineraries) for _ in range(4)] == [1] * 4


# This one stays last, since it stops the pods.
def test_every_pod_runs_its_hook_and_stops_cleanly(pods):
    with ThreadPoolExecutor(len(NAMES)) as pool:
        statuses = dict(zip(NAMES, pool.map(lambda name: pods[name].delete(), NAMES), strict=True))
    assert statuses == dict.fromkeys(NAMES, (0, 0))
