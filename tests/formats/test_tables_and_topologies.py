"""A link is read alike from a table and from a topology, and nothing given is dropped without a word."""

import json
import re
from dataclasses import fields

import pytest

from pathmarket.formats import ReadOptions, read_offers
from tests.formats.topologies.samples import OSCARS, ROCKETFUEL, SAMPLES, gml, read, refusal


def table(*links):
    rows = [["From", "To", *links[0]], *(["A", f"B{at}", *link.values()] for at, link in enumerate(links))]
    return "\n".join(map(";".join, rows))


def topology(*links):
    nodes = [{"id": name} for name in ("A", *(f"B{at}" for at in range(len(links))))]
    edges = [{"source": "A", "target": f"B{at}", **link} for at, link in enumerate(links)]
    return json.dumps({"nodes": nodes, "edges": edges})


either = pytest.mark.parametrize("file", [table, topology])
PRICE = "price_micros_per_gbps_hour"


@either
@pytest.mark.parametrize(
    ("link", "options", "field", "expected"),
    [
        ({"Distance (km)": "1000"}, {}, "delay_us", 4_897),
        ({"Length": "1000 miles"}, {}, "delay_us", 7_881),
        ({"dist": "1000"}, {"length_unit": "km"}, "delay_us", 4_897),
        ({"Weg": "1000"}, {"column": ["Weg=length (km)"]}, "delay_us", 4_897),
        ({"Latency": "3ms", "Length": "12 km"}, {}, "delay_us", 3_000),
        ({"RTT (ms)": "12"}, {}, "delay_us", 6_000),
        ({"Commit Rate": "2 Gbps"}, {}, "bandwidth_kbps", 2 * 10**6),
        ({"Port speed": "10G", "Commit rate": "2G"}, {}, "bandwidth_kbps", 10**7),
        ({"Tempo": "40"}, {"column": ["tempo=bandwidth (Gbps)"]}, "bandwidth_kbps", 4 * 10**7),
        ({"speed": "40G"}, {"ignore_column": ["Speed"]}, "bandwidth_kbps", 10**7),
        ({"speed": "40G"}, {"ignore_attribute": ["Speed"]}, "bandwidth_kbps", 10**7),
        ({"cost": "7"}, {"column": ["cost=price"], "price_unit": "Gbps-hour"}, PRICE, 7 * 10**6),
        ({"price": "1460", "speed": "2G"}, {"price_unit": "link-month"}, PRICE, 10**6),
        ({"price (EUR)": "0.73"}, {"price_unit": "Mbps-month"}, PRICE, 10**6),
        ({"price": "0.04"}, {"price_unit": "GB"}, PRICE, 18 * 10**6),
        ({"price per TB": "10"}, {}, PRICE, 4_500_000),
        ({"duct": "north"}, {"column": ["duct=risk_groups"]}, "risk_groups", ["north"]),
        ({"cid": "c-7"}, {"column": ["cid=id"]}, "id", "c-7"),
        ({"pair": "no"}, {"column": ["pair=bidirectional"]}, "bidirectional", False),
    ],
)
def test_a_value_is_read_alike(file, link, options, field, expected):
    [offer], notices = read(file(link), **options)
    assert getattr(offer, field) == expected
    assert "had no effect" not in notices


@either
def test_a_named_time_takes_the_flag_s_zone(file):
    [offer], _ = read(file({"bis": "2040-01-01 01:00"}), column=["bis=end"], timezone="Europe/Oslo")
    assert offer.end_time.ToJsonString() == "2040-01-01T00:00:00Z"


@either
def test_a_bare_length_and_a_rate_in_bytes_are_refused(file):
    assert "--length-unit" in refusal(file({"distance": "100"}))
    assert "--price-unit" in refusal(file({"price": "1"}), price_unit="GB/s")


def test_a_length_fills_only_an_empty_delay():
    offers, _ = read(table({"Delay": "2ms", "km": "1000"}, {"Delay": "", "km": "1000"}))
    assert [offer.delay_us for offer in offers] == [2_000, 4_897]
    assert 'column "km": must not be empty' in refusal(table({"km": "5"}, {"km": ""}))


def test_a_table_s_coordinates_can_be_ignored():
    text = table({"From lat": "60", "From lon": "10", "To lat": "42", "To lon": "12"})
    assert read(text, coordinates="ignore")[0][0].delay_us == 1_000 != read(text)[0][0].delay_us


@pytest.mark.parametrize(("heading", "unit"), [("price_per_gbps_hour", "€"), ("Price", "USD/Gbps/hour")])
def test_a_row_of_units_may_give_only_the_price_s(heading, unit):
    [offer], _ = read(f"source,destination,{heading}\n,,{unit}\nA,B,0.25\n")
    assert offer.price_micros_per_gbps_hour == 250_000


@either
def test_links_out_of_service_are_skipped_and_every_other_status_is_named(file):
    statuses = ["Active", "Decommissioned", "OFFLINE", "Planned", "s1", "s2", "s3", "s4"]
    text = file(*({"Status": status} for status in statuses))
    offers, notices = read(text)
    assert [offer.destination for offer in offers] == ["B0", "B3", "B4", "B5", "B6", "B7"]
    assert "Skipped decommissioned offers" in notices
    assert all(f'"{status}"' in notices for status in statuses[3:])
    assert "B3" not in [offer.destination for offer in read(text, skip_status=["planned"])[0]]
    assert len(read(text, ignore_column=["status"])[0]) == len(statuses)


def test_links_at_a_node_out_of_service_are_skipped():
    offers, notices = read(gml("", "source 0 target 2", nodes=["", "", 'Status "Retired"']))
    assert [offer.id for offer in offers] == ["0--1"]
    assert "node that is out of service" in notices


@either
def test_every_skipped_column_is_named_and_those_that_change_the_deal_stand_apart(file):
    plain, terms = ["Colour", "Rack", "Notes", "Photo", "Room"], ["Tenant", "Setup fee", "minTerm", "SLA"]
    lines = read(file(dict.fromkeys(plain + terms, "x")))[1].splitlines()
    for words, names in ("not part of an offer", plain), ("may change the deal", terms):
        [line] = [line for line in lines if words in line]
        assert re.findall('"(.*?)"', line) == names


@pytest.mark.parametrize(("metric", "micros"), [(710, 710 * 10**6), (15_000_000, 15 * 10**10)])
def test_oscars_s_metric_is_offered_as_the_price(metric, micros):
    document = json.loads(OSCARS)
    for link in document["adjcies"]:
        link["metrics"] = {"MPLS": metric}
    offers, notices = read(json.dumps(document))
    assert offers[0].price_micros_per_gbps_hour == 10**6
    offers, _ = read(json.dumps(document), column=re.findall('--column "(.*?)"', notices))
    assert offers[0].price_micros_per_gbps_hour == micros


@pytest.mark.parametrize(
    ("name", "delay_us"), [("1239/weights.intra", 1_000), ("weights/latencies.intra", 11_000)]
)
def test_rocketfuel_s_weights_are_not_delays(name, delay_us):
    file = read_offers(ROCKETFUEL.encode(), ReadOptions(provider="p"), name=name)
    assert file.offers[0].delay_us == delay_us
    assert any("says weights" in notice.text for notice in file.notices) == (delay_us == 1_000)


# A value for each flag that changes the outcome wherever the flag is consulted.
FLAGS = {
    "sheet": "Prices",
    "timezone": "Asia/Tokyo",
    "date_order": "mdy",
    "decimal_mark": "comma",
    "bandwidth_unit": "kbps",
    "delay_unit": "us",
    "price_unit": "Tbps-day",
    "length_unit": "mi",
    "column": ["Notes=risk_groups"],
    "ignore_column": ["Notes"],
    "ignore_attribute": ["Notes"],
    "skip_status": ["planned"],
    "network": ["example.net"],
    "default_bandwidth": "3G",
    "default_delay": "3ms",
    "default_price": "3",
    "direction": "one-way",
    "coordinates": "ignore",
    "prices": "card",
    "route_capacity": "3G",
}
FULL = {"speed": "1G", "delay": "2ms", "price per Gbps-hour": "4", "Status": "Active"}
FILES = {
    **SAMPLES,
    "bare table": table(
        {"Notes": "n", "Status": "Planned", "Start": "2040-02-03"}, {"Notes": "", "Status": "", "Start": ""}
    ),
    "full table": table(FULL | {"Duplex": "yes", "Start": "2040-02-03T00:00Z"}),
    "full topology": topology(FULL | {"Notes": "n"}, FULL | {"Status": "Planned"}),
}


def test_every_flag_is_tried():
    assert {option.name for option in fields(ReadOptions)} == {*FLAGS, "provider", "format", "encoding"}


@pytest.mark.parametrize("name", FILES)
def test_a_flag_gets_a_notice_exactly_when_it_changes_nothing(name):
    plain = read(FILES[name])
    for option, value in FLAGS.items():
        offers, notices = read(FILES[name], **{option: value})
        rest = "\n".join(line for line in notices.splitlines() if "had no effect" not in line)
        flagged = re.search(f"--{option.replace('_', '-')} .* had no effect", notices)
        assert bool(flagged) == ((offers, rest) == plain), option


@pytest.mark.parametrize(
    ("link", "option"),
    [
        ({"speed": "5"}, "bandwidth_unit"),
        ({"delay": "5"}, "delay_unit"),
        ({"price": "5"}, "price_unit"),
        ({"speed": "1,250 G"}, "decimal_mark"),
        ({"start": "03/04/2040"}, "date_order"),
    ],
)
def test_a_flag_that_settles_a_doubt_gets_no_notice(link, option):
    assert "had no effect" not in read(table(link), **{option: FLAGS[option]})[1]


def test_a_provider_and_an_encoding_that_the_file_overrules_get_notices():
    text = table({"Provider": "Acme"})
    assert "had no effect" not in read(text, provider="acme", encoding="cp1252", format="csv")[1]
    notices = read("\ufeff" + text, provider="bolt", encoding="cp1252")[1]
    assert '--provider "bolt" had no effect' in notices
    assert '--encoding "cp1252" had no effect' in notices
