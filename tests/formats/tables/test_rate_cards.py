"""Rate cards as carriers write them, and as an export gives them back."""

import io
import json
import random

import openpyxl
import pytest
from google.protobuf.json_format import MessageToDict

from pathmarket import v1
from pathmarket.formats import FileError, ReadOptions, read_offers, write_offers
from pathmarket.model import rate_cards
from pathmarket.model.offers import PORT, clean_offer
from pathmarket.model.times import MONTH_S

G, UNIT, DAY_S = 10**6, 10**6, 86_400
CARD = """A End,Z End,Bandwidth,Duplex,Term,MRC,NRC,Early termination,Notice,Customer
Oslo,Bern,1G,yes,MTM,400,-,none,,
Oslo,Bern,10G,yes,12,"$3,400","1,500",100%,30 days,
Oslo,Bern,10G,yes,3 years,2900,waived,50% of remaining,30,
Oslo,Bern,100G,yes,12 months,5800,2500,100%,,
Oslo,Bern,10G,yes,12,1200,0,100%,,alice"""


def read(content, **options):
    content = content if isinstance(content, bytes) else content.encode()
    return read_offers(content, ReadOptions(provider="acme", **options))


def told(file):
    return "\n".join(map(str, file.notices))


def row(gbps, months, price, fee=0, percent=100, notice_days=0, both=False):
    terms = {"min_term": {"seconds": months * MONTH_S}, "notice": {"seconds": notice_days * DAY_S}}
    made = v1.RateRow(size_kbps=gbps * G, price_micros=price * UNIT, setup_fee_micros=fee * UNIT, **terms)
    made.both_directions, made.cancellation_basis_points = both, percent * 100 if months else 0
    return rate_cards.clean_row(made, "row")


def test_a_routes_rows_are_one_offer_and_a_customers_rows_a_private_one_on_the_same_pool():
    file = read(CARD)
    (public, private), [pool] = file.offers, file.pools
    assert public.rate_card == [
        row(1, 1, 400, percent=0, both=True),
        row(10, 12, 3_400, 1_500, notice_days=30, both=True),
        row(10, 36, 2_900, 0, 50, 30, both=True),
        row(100, 12, 5_800, 2_500, both=True),
    ]
    assert private.rate_card == [row(10, 12, 1_200, both=True)]
    assert [(one.id, one.buyers, one.bandwidth_kbps) for one in file.offers] == [
        ("oslo-bern", [], 100 * G),
        ("oslo-bern@alice", ["alice"], 10 * G),
    ]
    assert public.pools == private.pools == [v1.PoolUse(pool_id=pool.id)]
    assert pool.bandwidth_kbps == 100 * G


@pytest.mark.parametrize("heading", ["Customer", "Client"])
def test_what_is_public_is_the_same_with_and_without_a_customers_rows(heading):
    card = CARD.replace("Customer", heading)
    whole, public = read(card), read(card.rpartition("\n")[0])
    assert [one for one in whole.all_kinds if not one.buyers] == public.all_kinds


def test_an_id_does_not_tell_a_buyer_of_the_others():
    ids = [one.id for one in read(CARD + "\nOslo,Bern,1G,yes,12,300,0,100%,,bob;carol").offers]
    assert ids[:2] == ["oslo-bern", "oslo-bern@alice"]
    assert "bob" not in ids[2]
    assert "carol" not in ids[2]


@pytest.mark.parametrize(
    ("headings", "lines", "options", "gbps", "rows"),
    [
        ("Size,Term (years),MRC,Set-up", "1G,1,400,50", {}, 1, [row(1, 12, 400, 50)]),
        ("Speed,Min. term,Monthly fee,Install", "1G,12M,400,50", {}, 1, [row(1, 12, 400, 50)]),
        ("Speed,MRC (EUR),One-time charge (EUR)", "1G,400,50", {}, 1, [row(1, 0, 400, 50)]),
        (
            "Speed,Monthly Recurring Charge (MRC),Non-Recurring Charge (NRC)",
            "1G,400,5",
            {},
            1,
            [row(1, 0, 400, 5)],
        ),
        ("Speed,MRC,One-time install fee", "1G,400,5", {}, 1, [row(1, 0, 400, 5)]),
        ("Speed,MRC,NRC (set-up)", "1G,400,5", {}, 1, [row(1, 0, 400, 5)]),
        (
            "Speed,Contract Term (Months),MRC,Early termination (% of remaining term),Notice (days)",
            "1G,12,400,50,30",
            {},
            1,
            [row(1, 12, 400, 0, 50, 30)],
        ),
        ("Speed,Term,MRC,ETF (%)", "1G,1-year,400,75", {}, 1, [row(1, 12, 400, percent=75)]),
        ("Speed,Route capacity,Term,MRC", "1G,40G,12,400", {}, 40, [row(1, 12, 400)]),
        ("Capacity,Bandwidth,Term,MRC", "40G,1G,12,400", {}, 40, [row(1, 12, 400)]),
        ("Speed,Term,MRC", "1G,12,400", {"route_capacity": "40G"}, 40, [row(1, 12, 400)]),
        ("Speed,Laufzeit,MRC", "1G,12,400", {"column": ["Laufzeit=term"]}, 1, [row(1, 12, 400)]),
        ("Speed,MRC 36,MRC 12", "1G,300,400", {}, 1, [row(1, 12, 400), row(1, 36, 300)]),
        ("Speed,MRC", "1G,400|10G,900", {"prices": "card"}, 10, [row(1, 0, 400), row(10, 0, 900)]),
        ("Speed,Term,MRC per Mbps", "10G,12,0.5", {}, 10, [row(0, 12, 500)]),
        ("Speed,Term,MRC per Mbps", "1G,1,0.5|10G,1,0.2", {}, 10, [row(1, 1, 500), row(10, 1, 2_000)]),
        ("Speed,Term,MRC,Price covers,Duplex", "1G,1,400,each way,yes", {}, 1, [row(1, 1, 400)]),
        ("Speed,MRC (duplex)", "1G,400", {"direction": "both"}, 1, [row(1, 0, 400, both=True)]),
        (
            "Speed,MRC 12 months,3 Year MRC,NRC,NRC 36,Currency",
            "1G,400,300,50,0,EUR|10G,n/a,900,70,,EUR",
            {},
            10,
            [row(1, 12, 400, 50), row(1, 36, 300), row(10, 36, 900, 70)],
        ),
    ],
)
def test_a_cards_columns_are_read(headings, lines, options, gbps, rows):
    text = "\n".join([f"From,To,{headings}", *(f"a,b,{line}" for line in lines.split("|"))])
    [offer] = read(text, **options).offers
    assert (offer.bandwidth_kbps, offer.rate_card) == (gbps * G, rows)


def test_a_row_of_units_may_repeat_a_heading_or_hold_a_dash():
    text = "From,To,Speed,Term (years),MRC,NRC,ETF\n,,Gbps,years,-,-,%\na,b,1,1,400,50,1"
    assert read(text).offers[0].rate_card == [row(1, 12, 400, 50, percent=1)]


def test_a_port_has_a_card():
    [port] = read("Port,Node,VLANs,Speed,Term,MRC\np,Oslo,all,1G,12,90\np,Oslo,all,10G,12,250").ports
    assert port.bandwidth_kbps == 10 * G
    assert port.rate_card == [row(1, 12, 90, both=True), row(10, 12, 250, both=True)]


def test_a_workbooks_percentages_and_json_records_are_read():
    header, lines = ["From", "To", "Speed", "Term", "MRC", "ETF"], [[12, 400, 1], [36, 300, 0.5]]
    book = openpyxl.Workbook()
    book.active.append(header)
    for number, line in enumerate(lines, 2):
        book.active.append(["a", "b", "1G", *line])
        book.active[f"F{number}"].number_format = "0%"
    book.save(saved := io.BytesIO())
    records = [
        dict(zip(header, ["a", "b", "1G", *line[:2], f"{line[2]:.0%}"], strict=True)) for line in lines
    ]
    for content in saved.getvalue(), json.dumps(records):
        assert read(content).offers[0].rate_card == [row(1, 12, 400), row(1, 36, 300, percent=50)]


@pytest.mark.parametrize(
    ("headings", "cells", "options"),
    [
        ("Notice,Size", "works in May,large", {}),
        ("Term,Setup", "see contract,by hand", {}),
        ("Install", "6 weeks", {}),
        ("Installation", "2020-01-31", {}),
        ("Term,NRC", ",0", {}),
        ("Term,NRC", "12,500", {"prices": "pro-rata"}),
    ],
)
def test_a_price_list_that_is_no_card_gives_parallel_offers(headings, cells, options):
    options = options | {"default_delay": "1ms"}
    file = read(f"From,To,Speed,Price/Gbps/h,{headings}\na,b,1G,2,{cells}\na,b,10G,1,{cells}", **options)
    assert file.offers == read("From,To,Speed,Price/Gbps/h\na,b,1G,2\na,b,10G,1").offers


@pytest.mark.parametrize(
    ("headings", "lines", "line", "column", "words"),
    [
        ("Term,MRC", "12,400|12,300", 3, "MRC", "1 Gbps for 12 months or more on other terms than line 2"),
        ("Term,Max term,MRC", "12,6,400", 2, "Max term", "less than the minimum term"),
        ("Term,ETF,MRC", ",50%,400", 2, "ETF", "Give a minimum term"),
        ("Term,ETF,MRC", "12,150%,400", 2, "ETF", "from 0% to 100%"),
        ("Term,ETF,MRC", "12,0.5,400", 2, "ETF", "Write a percentage"),
        ("Term,ETF,MRC", "12,3 months,400", 2, "ETF", "cannot read"),
        ("Term,MRC", "12,400|long,400", 3, "Term", "cannot read"),
        ("Term,MRC", "12,", 2, "MRC", "must not be empty"),
        ("Term,MRC", "12,0.73", 2, "MRC", "may be per Mbps"),
        ("Term,MRC,NRC", "12,$400,€50", 2, "NRC", "another currency"),
        ("Term,MRC,NRC", "12,400,1.500", 2, "NRC", "--decimal-mark"),
        ("Term,MRC,Price covers", "12,400,both", 2, "MRC", "runs one way"),
        ("ID,RTT ms,Term,MRC", "x,2,12,400|x,4,36,300", 3, "RTT ms", "differs from line 2"),
        ("Capacity,Term,MRC", "5G,12,400|6G,36,300", 3, "Capacity", "differs from the 5 Gbps on line 2"),
        ("Term,MRC,Customer no", "12,400,alice", 1, "Customer no", 'Did you mean "buyers"'),
        ("Term,MRC 12", "12,400", 1, "Term", "so do the headings"),
        ("MRC 12,NRC 24", "400,50", 1, "NRC 24", "no column of prices"),
        ("Term,MRC,Early termnation", "12,400,none", 1, "Early termnation", "Did you mean"),
        ("Term,MRC", "|".join(f"{months},400" for months in range(1, 40)), 34, "MRC", "may have 32"),
    ],
)
def test_a_fault_has_its_line_and_column(headings, lines, line, column, words):
    text = "\n".join([f"From,To,Speed,{headings}", *(f"a,b,1G,{one}" for one in lines.split("|"))])
    with pytest.raises(FileError) as caught:
        read(text)
    [fault] = caught.value.faults
    assert (fault.line, fault.column) == (line, column)
    assert words in fault.problem


@pytest.mark.parametrize(
    ("headings", "lines", "words"),
    [
        ("Term,MRC", "12,400|36,500", "on line 3 is never the cheapest: line 2 sells the same for less"),
        ("Term,MRC", "12,400|12,400", "repeat an earlier one"),
        ("Term,MRC", "12,400", "costs the rest of the term"),
        ("Term,MRC,ETF,Notice", "MTM,400,0,30 days", "Left out the notice"),
        ("ID,Term,MRC", "x,12,400|y,36,300", "taken as separate links"),
        ("Term,MRC,Customer", "12,400,alice", "put both on one pool"),
    ],
)
def test_what_is_assumed_or_unreachable_gets_a_notice(headings, lines, words):
    text = "\n".join([f"From,To,Speed,{headings}", *(f"a,b,1G,{one}" for one in lines.split("|"))])
    assert words in told(read(text))


def random_offer(rng, number):
    def amount():
        return rng.choice([0, 1, 1_250_000, rng.randrange(10**12)])

    def seconds():
        return rng.randint(1, 99) * rng.choice([1, 60, 3_600, DAY_S, MONTH_S, 1_001 * 3_600])

    offer = v1.Offer(id=f"o{number}", provider="acme", source="a", bandwidth_kbps=rng.randint(1, 10**9))
    if rng.random() < 0.3:
        offer.kind, offer.port.vlans, offer.bidirectional = PORT, "100-199", True
    else:
        offer.destination, offer.bidirectional = "b", rng.random() < 0.5
        offer.buyers.extend(rng.choice([[], ["al"], ["al", "bo"]]))
    rows = {}
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        one = v1.RateRow(size_kbps=rng.choice([0, G, rng.randint(1, 10**9)]), price_micros=amount())
        one.setup_fee_micros, one.both_directions = amount(), offer.bidirectional and rng.random() < 0.5
        one.unit.seconds = 3_600 * rng.choice([1, 730, rng.randint(1, 8_760)])
        least = one.min_term.seconds = rng.choice([0, seconds()])
        one.max_term.seconds = rng.choice([0, least + seconds()])
        one.cancellation_basis_points = least and rng.choice([0, 10_000, rng.randrange(10_000)])
        one.notice.seconds = one.cancellation_basis_points and rng.choice([0, seconds()])
        rows[one.size_kbps, least, one.max_term.seconds, one.both_directions] = one
    offer.rate_card.extend(rows.values())
    offer.price_micros_per_gbps_hour = 0 if rows else rng.choice([0, 1_250_000])
    return clean_offer(offer)


def test_random_cards_come_back_unchanged_from_csv_and_json():
    rng = random.Random(16)
    for _ in range(60):
        offers = sorted((random_offer(rng, at) for at in range(rng.randint(1, 5))), key=lambda one: one.kind)
        write_offers(offers, export := io.StringIO())
        assert read(export.getvalue()).all_kinds == offers
        records = [
            MessageToDict(one, always_print_fields_with_no_presence=True, preserving_proto_field_name=True)
            for one in offers
        ]
        assert read(json.dumps(records)).all_kinds == offers
