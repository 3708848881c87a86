"""Every write can be repeated safely."""

import re
from pathlib import Path

import pytest

from pathmarket import v1
from pathmarket.apps.cli.options import flags
from pathmarket.client import Client, MarketError, requests
from pathmarket.formats import write_offers
from tests.apps.cli.test_surface import LEAVES

# A new command must take --request-id, or be named here.
READS = (
    "status, plan, availability, watch, agent, backup, audit, account list, account show, account statement, "
    "account key list, offer export, offer list, offer show, offer outage list, contract list, "
    "contract show, contract history, contract watch, token list, token verify, signing-key list, "
    "pool list, pool show, port list, port show, report use, report revenue, report statement, "
    "webhook list, webhook show, webhook deliveries"
)
LOCAL = "demo, dev, serve, login, logout, convert, keygen, ovs-hook"
# A restore replaces the store, receipts and all, and a simulation is many requests. A test or a replay of
# a webhook is meant to be sent each time.
NO_SINGLE_REQUEST = "restore, simulate, webhook test, webhook replay"


@pytest.fixture
def wait(monkeypatch):
    """Moves the command line's clock on."""

    def move(seconds):
        later = flags.now_s() + seconds
        monkeypatch.setattr(flags, "now_s", lambda: later)

    return move


def test_no_write_lacks_the_flag(cli):
    lacking = {command for command in LEAVES if "--request-id" not in cli(f"{command} --help").out}
    assert lacking == set(f"{READS}, {LOCAL}, {NO_SINGLE_REQUEST}".split(", "))


def test_every_write_passes_its_id_on_and_a_repeat_changes_nothing(cli, operator, triangle, wait):
    tried, seller, ids = set(), f"--provider {triangle.provider}", iter(range(99))

    def twice(line):
        command = next(leaf for leaf in LEAVES if f"{line} ".startswith(f"{leaf} "))
        tried.add(command)
        flag = f"--request-id {triangle.a}-{next(ids)}"
        first = cli(f"{line} {flag} --json")
        revision = operator.get_market().revision
        wait(1)
        assert cli(f"{line} {flag} --json").out == first.out
        assert operator.get_market().revision == revision
        assert "used for another request" in cli(f"account deposit operator 1 {flag}", exits=2).err
        return first.records[-1]

    name = twice(f"account create new-{triangle.a} --role customer")["account"]["name"]
    twice(f"account deposit {name} 5")
    twice(f"account payout {name} 2")
    assert operator.get_account(name).balance_micros == 3_000_000
    # This account never books, so nothing is sent.
    made = twice(f"webhook create https://hooks.invalid --type pathmarket.reservation --account {name}")
    for command in "update --url https://other.invalid", "switch-off", "switch-on", "rotate", "delete":
        twice(f"webhook {command} {made['webhook']['id']} --account {name}")
    twice(f"account key revoke {twice(f'account key rotate {name}')['keys'][0]['id']} {name}")
    twice(
        f"offer publish new {triangle.a} {triangle.b} --bandwidth 1G --delay 1ms --price 9 --end +9d {seller}"
    )
    twice(f"offer update new --end +8d {seller}")
    Path("offers.csv").write_text(cli(f"offer export {seller}").out.replace("new,", "newer,"))
    twice("offer import offers.csv")
    twice(f"offer withdraw new {seller}")
    for group, terms in ("pool", ""), ("port", f"--node {triangle.a} --vlans 5 --peer other/one"):
        twice(f"{group} add new --bandwidth 1G --end +9d {terms} {seller}")
        twice(f"{group} update {triangle.provider}/new --end +8d")
        twice(f"{group} withdraw new {seller}")
    for offers in f"new {seller}", f"--node {triangle.b}":
        twice(f"offer outage declare {offers} --start +5d --end +6d --outage works")
        twice(f"offer outage end {offers} --outage works")
    book = f"book {triangle.a} {triangle.c} --bandwidth 1G --duration 1h"
    twice(book)
    twice(f"{book} --start 'tomorrow 09:00' --repeat 2")
    twice(f"contract release {twice(f'{book} --start now --hold')['id']}")
    held = twice(f"{book} --start +2h --hold-for 1m")["id"]
    for line in "extend {} --hold-for 5m", "commit {}", "modify {} --end +4h", "cancel {}":
        twice(f"contract {line.format(held)}")
    for port_id in "in", "out":
        operator.add_port(port_id, triangle.a, 1_000_000, "5", provider=triangle.provider)
    ports = f"--from-port {triangle.provider}/in --to-port {triangle.provider}/out"
    circuit = twice(f"book {ports} --bandwidth 1G --duration 1h")["id"]
    twice(f"span reporting on {seller}")
    twice(f"span report {circuit} up")
    for line in "switch-off {}", "switch-on {}", "decline {} --reason Full " + seller:
        twice(f"contract {line.format(circuit)}")
    reseller = operator.create_account(f"reseller-{triangle.a}", v1.ROLE_RESELLER).account.name
    operator.deposit(reseller, 10_000_000)
    twice(f"offer resell {operator.book(triangle.ask(), customer=reseller).id} --id resold --price 9")
    twice("signing-key rotate")
    spare = twice("signing-key rotate")["id"]
    operator.rotate_signing_key()
    twice(f"signing-key retire {spare}")
    assert tried == set(LEAVES) - set(f"{READS}, {LOCAL}, {NO_SINGLE_REQUEST}".split(", "))


def test_a_lost_answer_says_how_to_repeat_and_the_repeat_books_once(cli, triangle, wait, monkeypatch):
    write = Client._write

    def lose_answer(client, request, response_type):
        request.request_id = "made-by-the-client"
        yield from write(client, request, response_type)
        raise MarketError("", "No answer.", code="DEADLINE_EXCEEDED", request_id=request.request_id)

    line = f"book {triangle.a} {triangle.c} --bandwidth 1G --duration 1h --start +2h"
    with monkeypatch.context() as patch:
        patch.setattr(Client, "_write", lose_answer)
        advice = cli(line, key=triangle.customer_key, exits=1).err
    flag = re.search("run the same command with (--request-id .*)", advice)[1]
    wait(600)
    again = cli(f"{line} {flag} --json", key=triangle.customer_key).record
    assert cli("contract list --json", key=triangle.customer_key).record == again


def test_a_refused_request_does_not_fix_the_time_of_the_next_try(cli, operator, triangle, wait):
    line = f"book {triangle.a} {triangle.c} --bandwidth 1G --duration 60h --start +2h --request-id a --json"
    cli(line, key=triangle.customer_key, exits=1)
    operator.deposit(triangle.customer, 100_000_000)
    wait(600)
    booked = operator.get_contract(cli(line, key=triangle.customer_key).record["id"])
    assert booked.start_time.seconds == flags.now_s() + 7_200


def test_a_repeated_import_of_several_batches_overwrites_no_later_change(cli, operator, corner, monkeypatch):
    monkeypatch.setattr(requests, "MAX_BATCH_OFFERS", 2)
    offers = [corner.offer(str(number)) for number in range(5)]
    operator.publish_offers([offers[0], corner.offer("old")])
    with Path("offers.csv").open("w") as file:
        write_offers(offers, file)
    line = "offer import offers.csv --sync --request-id " + "x" * 128
    assert cli(line, key=corner.provider_key).out.startswith("4 added, 0 changed, 1 unchanged, 1 withdrawn")
    later = operator.update_offer(v1.Offer(id="3", provider=corner.provider, delay_us=7))
    assert cli(line, key=corner.provider_key).out.startswith("4 added, 0 changed, 1 unchanged")
    assert operator.get_offer("3", provider=corner.provider) == later


def test_an_import_under_the_id_of_another_writes_no_batch(cli, corner, monkeypatch):
    monkeypatch.setattr(requests, "MAX_BATCH_OFFERS", 1)
    for ids, exits in ("a", 0), ("bcd", 2):
        with Path("offers.csv").open("w") as file:
            write_offers(map(corner.offer, ids), file)
        said = cli("offer import offers.csv --request-id same", key=corner.provider_key, exits=exits).err
    assert said.endswith('--request-id: "same" was used for another request.\n')
    assert cli(f"offer list --provider {corner.provider} --json").record["id"] == "a"
