import json
import shlex
from pathlib import Path

import pytest

from pathmarket import v1
from tests.support.builders import itinerary, leg
from tests.support.shared_market import cells

HEADER = "id,provider,source,destination,bandwidth_kbps,delay_us,price_per_gbps_hour\n"
ASK = "--bandwidth 1G --duration 1h"


def write_offers(*rows):
    Path("offers.csv").write_text(HEADER + "".join(f"{row}\n" for row in rows), encoding="utf-8")


def routes(run):
    return [[leg["offer_id"] for leg in found["legs"]] for found in run.record["itineraries"]]


def test_status_needs_no_key(cli):
    run = cli("status --wait --json", key="")
    assert [record["health"] for record in run.records] == ["ready"] * 4


def test_status_without_a_market(cli, silent_address):
    run = cli("status --timeout 1s", address=silent_address, exits=1)
    assert run.out.count("unreachable") == 4
    assert "pathmarket dev" in run.err


def test_accounts(cli, corner):
    created = cli(f"account create {corner.a} --role Customer --json").record
    assert cli("account show --json", key=created["api_key"]).record == created["account"]
    assert "API key  pm_" in cli(f"account create {corner.b} --role provider").out
    providers = cli("account list --role provider").out
    assert corner.b in providers
    assert corner.a not in providers
    assert corner.a in cli(f"account create {corner.a} --role customer", exits=1).err


def test_an_offer_through_its_life(cli, corner):
    def offer(line, **options):
        return cli(f"offer {line}", key=corner.provider_key, **options)

    terms = "--bandwidth 2.5G --delay 800us --price 0.40 --end 2040-01-01 --bidirectional --risk-group duct"
    first = offer(f"publish x {corner.a} {corner.b} {terms} --source-location=-33.9,18.4 --json").record
    assert (first["bandwidth_kbps"], first["delay_us"]) == ("2500000", "800")
    assert first["source_location"] == {"latitude": -33.9, "longitude": 18.4}
    assert cells(offer(f"list --node {corner.a}").out.splitlines()[1])[4:] == [
        *("both", "2.5 Gbps", "800 us", "0.40", "open", "2040-01-01 00:00 UTC", "published")
    ]

    second = offer("update x --price 0 --one-way --clear end --json").record
    changed = {name for name in first if first[name] != second.get(name)} - {"etag", "update_time"}
    assert changed == {"price_micros_per_gbps_hour", "bidirectional", "end_time"}
    assert second["price_micros_per_gbps_hour"] == "0"
    assert offer("show x --json").record == second

    offer(f"withdraw x --etag {first['etag']}", exits=1)
    assert "withdrawn" in offer("withdraw x").out
    empty = offer(f"list --node {corner.a}")
    assert (empty.out, empty.err) == ("", "No offer matches.\n")
    assert len(offer(f"list --node {corner.a} --show-withdrawn --json").records) == 1


@pytest.mark.parametrize(
    ("filters", "ids"),
    [
        ("--source {c}", ["fast"]),
        ("--destination {b}", ["ab"]),
        ("--node {b}", ["ab", "bc"]),
        ("--max-delay 9ms", ["fast", "worse"]),
        ("--max-price 5", ["ab", "bc", "fast"]),
        ("--min-free 10G --start 2040-01-01 --end 2040-01-02", ["bc", "fast", "worse"]),
    ],
)
def test_offer_filters(cli, operator, triangle, filters, ids):
    operator.book(
        itinerary([leg("ab", triangle.a, triangle.provider)]), max_price_micros=10**6, max_delay_us=10**6
    )
    run = cli(f"offer list --provider {triangle.provider} {filters.format(**vars(triangle))} --json")
    assert [record["id"] for record in run.records] == ids


def test_the_operators_import_makes_providers_once(cli, operator, corner):
    rows = [
        f"x,{corner.a},{corner.b},{corner.c},1000,5,1.5",
        f"y,{corner.a.lower()},{corner.c},{corner.b},1,5,2",
    ]
    write_offers(*rows, f"z,,{corner.b},{corner.c},1000,5,1.5")
    first = cli(f"offer import offers.csv --provider {corner.provider}")
    assert first.out == "3 added, 0 changed, 0 unchanged.\n"
    (key,) = [word for word in first.err.split() if word.startswith("pm_")]
    assert cli("account show --json", key=key).record["name"] == corner.a

    revision = operator.get_market().revision
    again = cli(f"offer import offers.csv --provider {corner.provider}")
    assert again.out == "0 added, 0 changed, 3 unchanged.\n"
    assert "API key" not in again.err
    assert operator.get_market().revision == revision

    write_offers(f"z,,{corner.b},{corner.c},1000,5,9")
    own = cli("offer import offers.csv --json", key=corner.provider_key)
    assert own.record["outcomes"] == ["PUBLISH_OUTCOME_CHANGED"]


def test_a_refused_import_changes_nothing(cli, operator, triangle):
    cli(f"book {triangle.a} {triangle.b} {ASK}")
    revision = operator.get_market().revision
    newcomer = f"new,{triangle.c},p,q,1,1,1"

    write_offers(newcomer, f"bad,{triangle.provider},p,q,ten,1,1")
    assert 'line 3, column "bandwidth_kbps"' in cli("offer import offers.csv", exits=2).err

    many = [f"{n},{triangle.provider},p,q,1,1,1" for n in range(1_000)]
    write_offers(newcomer, *many, f"ab,{triangle.provider},{triangle.a},{triangle.b},1,1,1")
    refused = cli("offer import offers.csv", exits=1).err
    assert '"ab"' in refused
    assert "Nothing was imported." in refused

    refused = cli("offer import offers.csv", key=triangle.provider_key, exits=1).err
    assert 'line 2, column "provider": this key belongs to' in refused
    assert operator.get_market().revision == revision
    cli(f"account show {triangle.c}", exits=1)


def test_convert_needs_no_market(cli, silent_address):
    write_offers("x,, Zürich ,b,1000,5,1.5")
    run = cli("convert offers.csv --provider acme", address=silent_address)
    assert run.out.splitlines()[1] == "x,acme,Zürich,b,1000,5,1.500000,,,false"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", [["ab", "bc"], ["fast"]]),
        ("-k 1", [["ab", "bc"]]),
        ("--mode cheapest", [["ab", "bc"], ["fast"], ["worse"]]),
        ("--max-delay 5ms", [["fast"]]),
        ("--max-price 4.99", [["ab", "bc"]]),
        ("--bidirectional", [["fast"]]),
        ("--exclude-provider nobody --start +1h --latest-start +2h", [["ab", "bc"], ["fast"]]),
    ],
)
def test_plan_flags(cli, triangle, flags, expected):
    assert routes(cli(f"plan {triangle.a} {triangle.c} {ASK} {flags} --json")) == expected


def test_a_plan_as_a_table(cli, triangle):
    a, b, c = triangle.a, triangle.b, triangle.c
    run = cli(f"plan {a.lower()} {c} {ASK} --start 2040-01-01T01:00+01:00")
    assert [cells(line) for line in run.out.splitlines()] == [
        ["#", "PRICE", "DELAY", "START", "PROVIDERS", "ROUTE"],
        ["1", "2.00", "20 ms", "2040-01-01 00:00 UTC", triangle.provider, f"{a} > {b} > {c}"],
        ["2", "5.00", "5 ms", "2040-01-01 00:00 UTC", triangle.provider, f"{a} > {c}"],
    ]


@pytest.mark.parametrize("flags", ["--max-price 0", "--max-delay 0", "--exclude-provider {provider}"])
def test_no_path_exits_1_and_says_why(cli, triangle, flags):
    line = f"{triangle.a} {triangle.c} {ASK} {flags.format(**vars(triangle))}"
    answer = cli(f"plan {line} --json", exits=1).record
    assert answer["itineraries"] == []
    for command in "plan", "book":
        run = cli(f"{command} {line}", exits=1)
        assert run.out == ""
        # The exact suggestions that end the message give way to lines of flags.
        sentences = [one["message"] for one in answer["no_path"].get("suggestions", [])]
        cause = run.err.splitlines()[0].removeprefix("Error: Nothing was booked. ")
        assert answer["no_path"]["message"] == " ".join([cause, *sentences])
        assert run.err.count("\n  --") == len(sentences)


def test_a_contract_through_its_life(cli, triangle):
    def customer(line, **options):
        return cli(line, key=triangle.customer_key, **options)

    ask = f"{triangle.a} {triangle.c} --bandwidth 10G --duration 2h --start 2040-01-01"
    booked = customer(f"book {ask} --json").record
    assert (booked["price_micros"], booked["customer"]) == ("40000000", triangle.customer)
    assert routes(customer(f"plan {ask} --json")) == [["fast"]]
    assert customer(f"contract show {booked['id']} --json").record == booked
    assert cells(customer("contract list").out.splitlines()[1])[:3] == [
        booked["id"],
        triangle.customer,
        "confirmed",
    ]
    calendar = cells(cli("offer show ab", key=triangle.provider_key).out.splitlines()[-1])
    assert calendar[2:] == ["2040-01-01 00:00 UTC", "2040-01-01 02:00 UTC", "10 Gbps", "0 kbps"]

    assert "cancelled" in customer(f"contract cancel {booked['id']}").out
    assert customer("contract list --state confirmed --json").records == []
    assert routes(customer(f"plan {ask} -k 1 --json")) == [["ab", "bc"]]
    assert cli(f"book {ask} --customer {triangle.customer} --json").record["customer"] == triangle.customer
    first, second = cli(f"contract list --account {triangle.customer} --json").records
    assert first["id"] == booked["id"]
    assert customer("contract list --newest-first --json").records == [second, first]


def write_requests(corner, *changes):
    base = {"source": corner.a, "destination": corner.c, "bandwidth_kbps": 10**6, "duration": "3600s"}
    Path("requests.jsonl").write_text("".join(json.dumps(base | change) + "\n" for change in changes))


def test_a_file_of_requests_gets_one_answer_a_line(cli, triangle):
    write_requests(triangle, {}, {"max_delay_us": 0}, {"max_results": 1})
    run = cli("plan --requests requests.jsonl --json")
    assert [len(record["itineraries"]) for record in run.records] == [2, 0, 1]
    table = cli("plan --requests requests.jsonl").out.splitlines()[1:]
    assert [cells(line)[3:5] for line in table] == [["2", "2.00"], ["0", "-"], ["1", "2.00"]]

    write_requests(triangle, {}, {"bandwidth_kbps": -1})
    assert "requests.jsonl, request 2: bandwidth_kbps" in cli("plan --requests requests.jsonl", exits=2).err


def test_planning_on_files_needs_no_market_and_no_clock(cli, silent_address):
    write_offers("x,p,a,b,1000000,5,1")
    Path("reserved.csv").write_text(
        "offer_id,source,start,end,bandwidth_kbps\nx,a,2001-01-01T00:00:00Z,2001-01-01T03:00:00Z,1\n"
    )
    line = f"plan a b {ASK} --start 2001-01-01 --latest-start 2001-01-02 --offers offers.csv --json"
    for extra, start in ("", "2001-01-01T00:00:00Z"), (" --reserved reserved.csv", "2001-01-01T03:00:00Z"):
        assert cli(line + extra, address=silent_address).record["itineraries"][0]["start_time"] == start


def test_watch(cli, operator, corner):
    revision = operator.get_market().revision
    operator.publish_offer(corner.offer("x"))
    booked = cli(f"book {corner.a} {corner.c} {ASK} --start +1d --json", key=corner.customer_key).record
    run = cli(f"watch --after {revision} --count 2", key=corner.customer_key)
    assert [cells(line)[2] for line in run.out.splitlines()] == ["offer published", "contract confirmed"]
    run = cli(f"watch --after {revision} --topic reservations --count 1 --json", key=corner.customer_key)
    assert run.record["reservation_event"]["contract"] == booked


def test_names_stay_whole_and_stay_text(cli, operator, corner, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    markup, wide, steering = "[bold red]x[/] :smile: " + "long" * 25, "東京", "left\u202eright"
    operator.publish_offers(
        v1.Offer(id=name, provider=corner.provider, source=corner.a, destination=name, bandwidth_kbps=1)
        for name in (markup, wide, steering)
    )
    lines = cli(f"offer list --provider {corner.provider}").out.splitlines()
    assert [cells(line)[1] for line in lines[1:]] == [markup, r"left\u202eright", wide]
    assert lines[3].index(corner.a) + len(wide) == lines[1].index(corner.a)
    assert markup in cli(f"plan {corner.a} {shlex.quote(markup)} --bandwidth 1k --duration 1h").out
    assert "\u202e" not in cli(f"offer list --provider {corner.provider} --json").out


def test_watch_shows_an_account_its_money(cli, operator, corner):
    revision = operator.get_market().revision
    operator.deposit(corner.customer, 5_000_000, note="by cheque")
    operator.publish_offer(corner.offer("x"))
    cli(f"book {corner.a} {corner.c} {ASK} --start +1d", key=corner.customer_key)
    operator.rotate_api_key(corner.customer)
    run = cli(f"watch --after {revision} --topic accounts --count 3", key=corner.customer_key)
    deposit, booking, account = (cells(line)[2:] for line in run.out.splitlines())
    assert deposit == ["transfer made", f"{corner.customer}: deposit +5.00, balance 105.00", "by cheque"]
    assert (booking[0], booking[-1]) == (
        "contract confirmed",
        f"{corner.customer}: charge -1.00, balance 104.00",
    )
    assert account == ["account updated", corner.customer, "customer"]
    assert next(operator.watch_accounts(revision)).transfer_event.transfer.note == "by cheque"
