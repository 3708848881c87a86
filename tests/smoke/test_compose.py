"""The Compose stack, as an operator runs it."""

import re
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from google.protobuf.duration_pb2 import Duration

from pathmarket import v1
from pathmarket.client import Health
from pathmarket.runtime.channels import SERVICES
from tests.smoke.over_http import check_http_api
from tests.smoke.stack import COAST_TO_COAST, PATIENCE_S, once_available, wait_for_events
from tests.support.signing_in import signs_in
from tests.support.waiting import wait_until

CONTAINERS = [*SERVICES, "redis", "kafka", "gateway", "console"]
METRICS = "import urllib.request as r; print(r.urlopen('http://127.0.0.1:9464/metrics').read().decode())"


def test_the_demos_link_signs_in_and_its_customer_books(stack):
    assert f"{stack.console_url}/sign-in#key=" in stack.demo_output
    assert signs_in(stack.console_url, stack.customer_key)
    assert not signs_in(stack.console_url, "a key that this market never made")
    with stack.client(stack.customer_key) as customer:
        before = customer.get_account().balance_micros
        cheapest = customer.plan(COAST_TO_COAST).itineraries[0]
        assert customer.book(cheapest).price_micros == cheapest.price_micros > 0
        assert customer.get_account().balance_micros == before - cheapest.price_micros
        assert set(customer.health().values()) == {Health.READY}


def test_the_console_s_port_serves_the_http_api(stack):
    check_http_api(stack.console_url, stack.operator_key)


def test_no_container_can_write_its_root_and_each_may_open_many_files(stack):
    containers = stack.containers()
    assert len(containers) == len(CONTAINERS) + 1
    for container in containers:
        mounts, limits = (
            container.exec_run(["cat", f"/proc/1/{name}"]).output for name in ("mounts", "limits")
        )
        assert re.search(rb"^\S+ / \S+ ro,", mounts, re.M), container.name
        assert int(re.search(rb"Max open files +(\d+)", limits)[1]) > 4_096, container.name


def test_the_consumer_in_the_docs_reads_both_topics_from_the_host(stack, tmp_path):
    assert wait_for_events(stack, tmp_path, "OFFER_EVENT_TYPE_PUBLISHED", f"TYPE_MADE {stack.book().id}")


def plans_answered(planner):
    metrics = planner.exec_run(["python", "-c", METRICS]).output.decode()
    counted = [
        line for line in metrics.splitlines() if line.startswith("pathmarket_rpc_duration_seconds_count")
    ]
    return sum(float(line.split()[-1]) for line in counted if re.search(r'\bPlan"', line) and '"OK"' in line)


def test_each_of_three_planners_answers_with_a_new_booking(stack):
    stack.up("--no-recreate", "--scale", "planner=3")
    planners = stack.containers("planner")
    assert len(planners) == 3
    # This sells out a leg of the cheapest path.
    whole = v1.PlanRequest(
        source="Seattle", destination="Miami", bandwidth_kbps=10**8, duration=Duration(seconds=3_600)
    )
    with stack.client(stack.customer_key) as customer:
        whole.earliest_start_time.seconds = int(time.time()) + 86_400
        paid = customer.book(whole).price_micros
        before = [plans_answered(planner) for planner in planners]

        def all_have_answered():
            for _ in range(12):
                assert customer.plan(whole).itineraries[0].price_micros > paid
            return all(
                plans_answered(planner) > count for planner, count in zip(planners, before, strict=True)
            )

        wait_until(all_have_answered)
    assert all(b"following Kafka" in planner.logs() for planner in planners)
    stack.up("--no-recreate", "--scale", "planner=2")


@pytest.mark.parametrize("service", CONTAINERS)
def test_no_booking_is_lost_or_made_twice_when_a_container_is_killed(stack, service, tmp_path):
    contracts, balances, offers = stack.books()
    request_ids = [uuid.uuid4().hex for _ in range(6)]
    victim = stack.containers(service)[0]
    with ThreadPoolExecutor(2) as pool:
        bookings = [pool.submit(stack.book, request_id) for request_id in request_ids]
        bookings[0].result()
        victim.kill()
        victim.wait()
        victim.start()
    booked = {each.result().id: each.result().price_micros for each in bookings}
    wait_until(lambda: victim.reload() or victim.health == "healthy", PATIENCE_S)

    assert [stack.book(request_id).id for request_id in request_ids] == list(booked)
    contracts_after, balances_after, offers_after = once_available(stack.books)
    assert contracts_after.keys() == contracts.keys() | booked.keys()
    assert (balances_after["you"], offers_after) == (balances["you"] - sum(booked.values()), offers)
    assert wait_for_events(stack, tmp_path, *(f"TYPE_MADE {each}" for each in booked))
    assert wait_until(lambda: signs_in(stack.console_url, stack.customer_key))


def test_everything_is_there_after_down_and_up(stack, tmp_path):
    contract = stack.book()
    before = stack.books()
    stack.compose("down")
    stack.up()
    assert stack.books() == before
    assert wait_for_events(stack, tmp_path, "OFFER_EVENT_TYPE_PUBLISHED", f"TYPE_MADE {contract.id}")
    assert stack.book().id not in before[0]
