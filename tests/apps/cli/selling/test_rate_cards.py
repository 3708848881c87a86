"""Rate cards on the command line, against a real market."""

import json
import re
from pathlib import Path

import pytest

from pathmarket import v1
from pathmarket.apps.display.rate_cards import cancelling, read_row, write_row
from pathmarket.model.times import MONTH_S
from pathmarket.model.units import show_money
from tests.support.docs import ROOT, commands
from tests.support.shared_market import cells

PAGE = "docs/use/rate-cards.md"


@pytest.fixture
def sell(cli, corner):
    return lambda line, **options: cli(line, key=corner.provider_key, **options)


@pytest.fixture
def page(corner):
    """The page's commands. The market is shared, so its names become the test's own."""
    names = {"Seattle": corner.a, "Chicago": corner.b, "Newark": corner.c}
    return [
        re.sub("|".join(names), lambda match: names[match[0]], line.removeprefix("pathmarket "))
        for line in commands(PAGE)
    ]


def test_the_page_s_cards_are_published_and_changed(sell, corner, page):
    wave, ip, repriced, charged, replaced, shown, cleared = map(sell, page)
    half = "50% of the rest of {}, from 30 days before the start".format
    assert wave.last_table == [
        ["1", "1 Gbps for 1 month or more", "400.00 per month, both ways", "500.00", half("1 month")],
        ["2", "10 Gbps for 12 months or more", "3400.00 per month, both ways", "500.00", half("12 months")],
        ["3", "10 Gbps for 36 months or more", "2900.00 per month, both ways", "0.00", half("36 months")],
    ]
    sold = "any bandwidth for 1 month or more"
    assert ip.last_table == [["1", sold, "0.40 per Gbps-hour", "250.00", "free"]]
    assert repriced.last_table == [["1", sold, "0.35 per Gbps-hour", "250.00", "free"]]
    assert charged.last_table == [["1", sold, "0.35 per Gbps-hour", "250.00", "25% of the rest of 1 month"]]
    assert replaced.last_table == shown.last_table
    assert [row[2] for row in shown.last_table] == ["300.00 per month", "2000.00 per month"]
    assert "0.45 per Gbps-hour" in cleared.out
    listed = sell(f"offer list --provider {corner.provider}").last_table
    assert [(row[7], row[-1]) for row in listed] == [("0.45", "-"), ("-", "3 rows")]

    assert "--clear rate-card" in sell("offer update wave --price 1", exits=2).err
    assert "needs a --price" in sell("offer update wave --clear rate-card", exits=2).err
    assert [row[3] for row in sell("offer update wave --setup-fee 9").last_table] == ["9.00"] * 3
    assert [row[4] for row in sell("offer update wave --cancellation-charge 0").last_table] == ["free"] * 3
    sell("offer withdraw wave")
    again = sell(f"offer publish wave {corner.a} {corner.b} --bandwidth 1G --delay 1ms --price 2 --json")
    assert again.record["rate_card"] == []


def test_a_port_takes_a_card_and_says_which_rows_are_never_paid(sell, corner):
    rows = "--rate 'size=1G price=50' --rate 'size=1 Gbps, min-term=12 months, price=60'"
    added = sell(f"port add p --node {corner.a} --bandwidth 10G --vlans 5 {rows} --cancellation-charge 100")
    assert [row[4] for row in added.last_table] == ["free", "100% of the rest of 12 months"]
    assert added.err.startswith('Row 2 of the port "p", 1 Gbps for 12 months or more, is never the cheapest')
    assert sell(f"port list --provider {corner.provider}").last_table[0][-1] == "2 rows"
    assert "3.00 per Gbps-hour" in sell("port update p --price 3 --clear rate-card").out
    assert sell("port update p --setup-fee 7").last_table[0][2:4] == ["3.00 per Gbps-hour", "7.00"]


def test_a_bad_card_is_refused_in_the_words_of_its_flags(sell, corner):
    for given, words in {
        "--rate price=3,400": '--rate: row 1: cannot read "400"',
        "--rate price=1 --rate size=10G": "--rate: row 2: has no price",
        "--rate price=1,term=1y": '"term" is not one of size, min-term',
        "--rate price=1,price=2": 'gives "price" twice',
        "--rate price=1,size=10": 'size: "10" has no unit',
        "--rate price=1,per=90m": "--rate: row 1, per: must be a whole number of hours",
        "--rate price=1,both-ways": "row 1, both-ways: is set, but the offer runs one way",
        "--rate price=1 --rate price=2": "row 2: sells any bandwidth for any duration, as row 1 does",
        "--rate price=1 --price 0": "--price must not be given with --rate",
        "--setup-fee 5": "--price is required",
        "--price 1 --cancellation-charge 50": "--cancellation-charge is a share of the rest",
        "--price 1 --min-term 1y --cancellation-charge 101": "from 0 to 100",
    }.items():
        line = f"offer publish x {corner.a} {corner.b} --bandwidth 1G --delay 1ms {given}"
        assert words in sell(line, exits=2).err


def test_a_row_reads_back_as_it_is_written():
    durations = {"min_term": 1_001 * 3_600, "max_term": 36 * MONTH_S, "unit": 86_400, "notice": 90}
    row = v1.RateRow(
        size_kbps=2_500_000,
        both_directions=True,
        setup_fee_micros=1,
        cancellation_basis_points=1_250,
        **{name: {"seconds": seconds} for name, seconds in durations.items()},
    )
    assert v1.RateRow(**read_row(write_row(row))) == row


def test_cancelling_is_free_until_the_longest_notice_begins():
    legs = [v1.Leg(row={"notice": {"seconds": seconds}}) for seconds in (10, 30)]
    itinerary = v1.Itinerary(legs=legs, start_time={"seconds": 100}, charges={"cancellation_micros": 10**6})
    assert cancelling(itinerary, 69, str, show_money).startswith(
        "Cancelling is free until 70. Then it costs 1.00"
    )
    assert cancelling(itinerary, 70, str, show_money).startswith("Once it is bought, cancelling costs 1.00")


def test_plans_cost_what_the_page_says_and_show_their_terms(cli, sell, corner, page):
    sell(page[0])
    plan = f"plan {corner.a} {corner.b}"
    orders = re.findall(
        r"^\| `(--bandwidth .*)` \| . \| (.*) \| (.*) \| (.*) \|$", (ROOT / PAGE).read_text(), re.M
    )
    assert len(orders) == 3
    for order, set_up, recurring, price in orders:
        run = cli(f"{plan} {order}")
        assert (cells(run.out.splitlines()[1])[1], run.last_table[-1][3:5]) == (price, [set_up, recurring])

    ahead = cli(f"{plan} --bandwidth 10G --duration 12mo --start 2090-03-01").out
    assert "free until 2090-01-30 00:00 UTC. Then it costs 20400.00" in ahead
    endless = cli(f"{plan} --bandwidth 10G --monthly --longest-term 1y")
    headings, figures = map(cells, endless.out.splitlines()[:2])
    shown = dict(zip(headings, figures, strict=True))
    assert [shown[name] for name in ("FIRST-MONTH", "PER-MONTH", "FINISH")] == [
        "3900.00",
        "3400.00",
        "no end",
    ]
    assert "book --pick NUMBER --monthly" in endless.err

    for asked, change in (
        ("--duration 2h", "--duration 12months"),
        ("--monthly --longest-term 0", "--longest-term 12months"),
    ):
        assert f"  {change}  " in cli(f"{plan} --bandwidth 10G {asked}", exits=1).err
        cli(f"{plan} --bandwidth 10G {asked} {change}")


def test_a_requests_file_may_ask_for_no_end(cli, triangle):
    asked = {"source": triangle.a, "destination": triangle.c, "bandwidth_kbps": 10**6, "no_end": True}
    Path("asked.jsonl").write_text(json.dumps(asked))
    (row,) = cli("plan --requests asked.jsonl").last_table
    assert (row.count("1460.00"), "no end" in row) == (2, True)


def test_a_contract_is_resold_from_a_card(cli, operator, triangle):
    key = operator.create_account(name := f"re-{triangle.customer}", v1.ROLE_RESELLER).api_key
    operator.deposit(name, 10**7)
    contract = operator.book(triangle.ask(), customer=name)
    resold = cli(f"offer resell {contract.id} --id r --rate size=1G,price=9,per=day --setup-fee 2", key=key)
    assert resold.last_table == [["1", "1 Gbps for any duration", "9.00 per day", "2.00", "free"]]
