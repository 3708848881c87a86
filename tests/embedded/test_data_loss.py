"""What `dev` says and does when its files are damaged, or its disk is full."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from redis import Redis

from pathmarket import v1
from pathmarket.client import MarketError
from pathmarket.embedded.data_loss import checked_valkey
from pathmarket.embedded.valkey import running_valkey
from pathmarket.runtime.settings import StartupError
from tests.embedded.test_dev import FREE_PORTS, OFFER, operator, start, valkey_pid, valkey_runs
from tests.support.processes import require_tool, unavailable
from tests.support.waiting import PATIENCE_S, wait_until

WRITES = 10
READY = "Ctrl-C stops it.\n"


@contextmanager
def opened(folder, notices=None, accept_loss=False):
    on_notice = pytest.fail if notices is None else notices.append
    with (
        checked_valkey(folder, "meta", accept_loss=accept_loss, on_notice=on_notice) as (valkey, count),
        Redis.from_url(valkey.url) as redis,
    ):
        yield redis, count


def write(redis, number):
    return redis.pipeline().rpush("items", f"item-{number}").hincrby("meta", "writes").execute()[1]


def fill(folder, crash):
    with opened(folder) as (redis, count):
        for number in range(WRITES):
            count.advance(write(redis, number))
        if crash:
            kill_valkey(folder)


def kill_valkey(folder):
    pid = valkey_pid(folder)
    os.kill(pid, signal.SIGKILL)
    os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)


def increments(folder):
    [file] = folder.glob("valkey/appendonlydir/*.incr.aof")
    return file


def cut(file, before, more=0):
    """End the file at the start of the write that has the bytes `before`, or `more` bytes later."""
    data = file.read_bytes()
    os.truncate(file, data.rindex(b"*1\r\n$5\r\nMULTI", 0, data.index(before)) + more)


def change(file, old, new):
    file.write_bytes(file.read_bytes().replace(old, new))


# What is done to the file, what the refusal says, and how many writes are left.
DAMAGE = {
    "cut between writes": (lambda file: cut(file, b"item-5"), "holds 5 of the 10 acknowledged", 5),
    "cut in a write": (lambda file: cut(file, b"item-5", 30), "holds 5 of the 10|Unexpected end", 5),
    "emptied": (lambda file: os.truncate(file, 0), "holds 0 of the 10", 0),
    "deleted": (lambda file: file.unlink(), "No such file", 0),
    "folder deleted": (lambda file: shutil.rmtree(file.parents[1]), "is missing", 0),
    "manifest deleted": (lambda file: next(file.parent.glob("*.manifest")).unlink(), "is missing", 0),
    "base corrupted": (
        lambda file: change(next(file.parent.glob("*.rdb")), b"ctime", b"xxxxx"),
        "corrupt",
        0,
    ),
    "syntax corrupted": (lambda file: change(file, b"$6\r\nitem-7", b"#6\r\nitem-7"), "is corrupted", 7),
    "value corrupted": (lambda file: change(file, b"item-7", b"item-X"), "is corrupted", 10),
}


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize("name", DAMAGE)
def test_a_loss_is_refused_until_it_is_accepted(tmp_path, name, crash):
    damage, words, left = DAMAGE[name]
    fill(tmp_path, crash)
    damage(increments(tmp_path))
    for _ in range(2):
        with (
            pytest.raises(StartupError, match=f"(?s)lost data.*({words}).*--accept-data-loss"),
            opened(tmp_path),
        ):
            pass
    notices = []
    with opened(tmp_path, notices, accept_loss=True) as (redis, _):
        assert redis.llen("items") == left
    assert notices[0].startswith("Going on although data is lost.")
    with opened(tmp_path) as (redis, _):
        assert redis.llen("items") == left


def test_corrupted_files_are_kept_and_a_good_copy_ends_the_refusal(tmp_path):
    fill(tmp_path, crash=False)
    file = increments(tmp_path)
    good = file.read_bytes()
    file.write_bytes(b"junk" + good)
    with pytest.raises(StartupError, match="is corrupted"), opened(tmp_path):
        pass
    file.write_bytes(good)
    with opened(tmp_path) as (redis, _):
        assert redis.llen("items") == WRITES
    file.write_bytes(b"junk" + good)
    with opened(tmp_path, [], accept_loss=True):
        assert [copy.read_bytes() for copy in tmp_path.glob("valkey/damaged-*/*.incr.aof")] == [
            b"junk" + good
        ]


@pytest.mark.parametrize("end", [b"", b"*3\r\n$5\r\nRPU", b"*2\r\n$3\r\nDEL\r\n$99\r\nite"])
def test_a_torn_last_write_is_no_loss_and_no_part_of_it_takes_effect(tmp_path, end):
    fill(tmp_path, crash=True)
    with increments(tmp_path).open("ab") as file:
        file.write(b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$5\r\nitems\r\n" + end)
    notices = []
    with opened(tmp_path, notices) as (redis, count):
        count.advance(write(redis, WRITES))
    assert ["nothing is lost" in notice for notice in notices] == [True]
    assert not list(tmp_path.glob("valkey/damaged-*"))
    with opened(tmp_path) as (redis, _):
        assert redis.llen("items") == WRITES + 1


def test_a_rewritten_file_is_no_loss(tmp_path):
    fill(tmp_path, crash=False)
    with opened(tmp_path) as (redis, count):
        redis.bgrewriteaof()
        wait_until(lambda: not redis.info("persistence")["aof_rewrite_in_progress"])
        count.advance(write(redis, WRITES))
    with opened(tmp_path) as (redis, _):
        assert redis.llen("items") == WRITES + 1


@pytest.mark.parametrize("name", [None, "cut in a write", "emptied", "deleted"])
def test_a_folder_of_the_first_release_has_no_count_and_is_checked_without_one(tmp_path, name):
    with running_valkey(tmp_path / "valkey") as valkey, Redis.from_url(valkey.url) as redis:
        for number in range(WRITES):
            redis.pipeline().rpush("items", f"item-{number}").hset("meta", "revision", number).execute()
    if name is None:
        with opened(tmp_path) as (redis, _):
            assert redis.llen("items") == WRITES
        return
    DAMAGE[name][0](increments(tmp_path))
    for _ in range(2):
        with pytest.raises(StartupError, match="has lost data"), opened(tmp_path):
            pass


def test_dev_misses_one_deposit_after_a_restore_and_a_crash(terminal, tmp_path):
    dev = start(terminal, tmp_path)
    with operator(tmp_path) as client:
        client.create_account("acme", v1.ROLE_PROVIDER)
        backup = list(client.backup())
        client.publish_offer(OFFER)
        for _ in range(3):
            client.deposit("acme", 100)
        assert client.restore(backup, replace=True) == 1
        client.deposit("acme", 1)
        client.deposit("acme", 2, note="the last deposit")
    dev.kill()
    wait_until(lambda: not valkey_runs(tmp_path))
    whole = increments(tmp_path).read_bytes()

    cut(increments(tmp_path), b"the last deposit")
    code, output = terminal.run("dev", "--data-dir", tmp_path, *FREE_PORTS)
    assert (code, "has lost data" in output, "ready" in output) == (2, True, False)

    increments(tmp_path).write_bytes(whole)
    with checked_valkey(tmp_path, "pathmarket:meta", accept_loss=False, on_notice=pytest.fail):
        pass

    cut(increments(tmp_path), b"the last deposit")
    dev = start(terminal, tmp_path, "--accept-data-loss")
    assert "Going on although data is lost." in dev.output
    with operator(tmp_path) as client:
        assert client.get_account("acme").balance_micros == 1


# Runs `dev` on a small disk of its own until it stops, and then again with more room.
ON_A_SMALL_DISK = """
folder=$1; shift
mount -t tmpfs -o size=256k tmpfs "$folder" || exit
"$@"; echo "status $?"
mount -o remount,size=64m "$folder" && exec "$@"
"""


def deposit_until_refused(client):
    for acknowledged in range(1_000):
        try:
            client.deposit("operator", 1, note="x" * 500)
        except MarketError as error:
            return acknowledged, error
    pytest.fail("The disk never filled.")


def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    unshare = [require_tool("unshare"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        unavailable("Mount namespaces are not allowed.")
    dev = [sys.executable, "-m", "pathmarket", "dev", "--data-dir", tmp_path, *map(str, FREE_PORTS)]
    command = [*unshare, "sh", "-c", ON_A_SMALL_DISK, "sh", tmp_path, *dev]
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
        "start_new_session": True,
    }
    with subprocess.Popen(command, **options) as shell:
        try:
            folder = Path(f"/proc/{shell.pid}/root{tmp_path}")

            def until_ready():
                return "".join(iter(lambda: shell.stdout.readline() or pytest.fail("It ended."), READY))

            until_ready()
            with operator(folder) as client:
                acknowledged, error = deposit_until_refused(client)
            said = until_ready()
            assert f"The disk of {tmp_path}/valkey is full" in said
            assert ("status 2" in said, "lost data" in said, "Traceback" in said) == (True, False, False)
            with operator(folder) as client:
                assert client.get_account("operator").balance_micros == acknowledged > 0
                client.deposit("operator", 1, note="x" * 500, request_id=error.metadata["request_id"])
                assert client.get_account("operator").balance_micros == acknowledged + 1
        finally:
            os.killpg(shell.pid, signal.SIGTERM)
            shell.wait(PATIENCE_S)
