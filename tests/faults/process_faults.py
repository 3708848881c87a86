"""Faults of processes and connections. Each mends what it broke before it returns."""

import asyncio
import shutil
from copy import deepcopy
from dataclasses import replace

from pathmarket import v1
from pathmarket.model.errors import Reason
from pathmarket.runtime.channels import SERVICES
from tests.faults.rig import KEYS
from tests.faults.workload import Customer
from tests.support.waiting import eventually

# How many calls are made while something is broken.
CALLS = 60


async def kill_service(service, rig):
    await kill_and_restart(rig, rig.replica(service))


async def kill_redis(rig):
    await kill_and_restart(rig, rig.cluster.redis)


async def kill_and_restart(rig, process):
    process.kill()
    await rig.clients.traffic(CALLS)
    process.start()


async def pause(service, rig):
    with rig.replica(service).paused():
        await rig.clients.traffic(CALLS)


async def terminate_services(rig):
    replicas = [rig.replica(service) for service in SERVICES]
    statuses = await asyncio.gather(*(asyncio.to_thread(replica.stop) for replica in replicas))
    assert statuses == [0] * len(replicas), f"On SIGTERM, {list(SERVICES)} exited with {statuses}"
    rig.cluster.start()


async def restart_in_any_order(rig):
    processes = [*rig.brokers, *rig.cluster.processes]
    for process in processes:
        process.kill()
    for process in rig.rng.sample(processes, len(processes)):
        process.start()
        # A broker opens its port only once it has found the others.
        if process not in rig.brokers:
            port = int(process.address.rpartition(":")[2])
            await eventually(lambda: process.check_running() or _listens(port))  # noqa: B023


async def _listens(port):
    try:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
    except OSError:
        return False
    writer.close()
    return True


async def drop_reply(hop, rig):
    """A booking is committed, and the connection breaks before its reply gets back over this hop."""
    request_id, relays = f"unanswered-{next(rig.workload.marks)}", rig.relays[hop]
    await rig.redis.connection_pool.disconnect()
    receipt_key = KEYS.receipt("carol", request_id)
    # What the commit carries on this hop, and the reads before it do not.
    words = {
        "gateway": request_id.encode(),
        "repository": v1.Receipt(account="carol", request_id=request_id).SerializeToString(),
        "Redis": receipt_key.encode(),
    }
    for relay in relays:
        relay.drop_replies_after = words[hop]
    # With no dice, it never gives up.
    customer = Customer(rig.workload, "carol", rng=None)
    booking = asyncio.create_task(customer.write(request_id=request_id))
    await eventually(lambda: rig.redis.exists(receipt_key))
    assert any(relay.muted for relay in relays), f"The booking did not pass the relay to the {hop}"
    for relay in relays:
        relay.drop_replies_after = None
        relay.cut()
    assert await booking, f"Once: {request_id} was committed, and its repeats never said so"


async def fill_redis(rig):
    await rig.redis.connection_pool.disconnect()
    calls = rig.clients.history.calls
    first = len(calls)
    await rig.redis.config_set("maxmemory", 1)
    await eventually(lambda: any(call.reason == Reason.STORE_FULL for call in calls[first:]))
    await rig.clients.traffic(CALLS)
    await rig.redis.config_set("maxmemory", 0)


async def restore_redis(rig):
    """Redis goes back to a backup, and Kafka keeps the later events.

    That loses acknowledged writes by design. So the history up to the restore is closed and judged by itself,
    and the run goes on with the history as it was at the backup.
    """
    redis, clients, workload = rig.cluster.redis, rig.clients, rig.workload
    data, backup = rig.folder / "redis", rig.folder / "backup"
    async with rig.still():
        with redis.paused():
            shutil.copytree(data, backup)
        memory, calls, probes = (
            deepcopy(workload.memory),
            len(clients.history.calls),
            len(clients.history.probes),
        )
    await clients.traffic(2 * CALLS)
    await rig.probe_planners("a backup")

    async with rig.still():
        lost = await rig.read_history()
        # Plans and probes from before the backup are judged with the history that goes on.
        earlier = [call for call in lost.calls[:calls] if call.rpc != "Plan"]
        rig.lost_histories.append(
            replace(lost, calls=earlier + lost.calls[calls:], probes=lost.probes[probes:])
        )
        del clients.history.calls[calls:], clients.history.probes[probes:]
        # Until a planner notices, it answers from the lost history, whose revisions are being used again.
        workload.memory, workload.planning = memory, False
        redis.kill()
        shutil.rmtree(data)
        backup.rename(data)

    async def has_passed_the_lost_head():
        return await rig.head() > lost.books.revision

    # One planner sees the head go back. The other sleeps until it is further on than ever.
    with rig.replica("planner").paused():
        redis.start()
        await eventually(has_passed_the_lost_head)
    await rig.probe_planners("a restore")
    workload.planning = True
