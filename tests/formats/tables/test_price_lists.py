import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathmarket.formats import FileError, ReadOptions, read_offers
from pathmarket.model.offers import clean_offer
from pathmarket.model.times import to_datetime
from tests.support.docs import code_blocks

PLAIN = {"From": "Oslo", "To": "Bern", "Capacity": "10G", "Latency": "7ms", "Price per Gbps-hour": "2"}
REPLACES = {"bandwidth": "Capacity", "delay": "Latency", "price": "Price per Gbps-hour"}
HEADER = ";".join(PLAIN)
ROW = ";".join(PLAIN.values())


def read(content, **options):
    data = content if isinstance(content, bytes) else content.encode()
    return read_offers(data, ReadOptions(provider="acme", **options))


def told(file):
    return "\n".join(map(str, file.notices))


def refusal(content, **options):
    with pytest.raises(FileError) as caught:
        read(content, **options)
    return str(caught.value)


def column(field, heading, cells):
    """A table in which one column has this heading, and these cells divided by bars."""
    rest = {name: cell for name, cell in PLAIN.items() if name != REPLACES.get(field)}
    rows = [[*rest, heading], *([*rest.values(), cell] for cell in cells.split("|"))]
    return "\n".join(map(";".join, rows))


def value(offer, field):
    if field == "start":
        return f"{to_datetime(offer.start_time.seconds):%Y-%m-%d %H:%M}"
    return {
        "bandwidth": offer.bandwidth_kbps,
        "delay": offer.delay_us,
        "price": offer.price_micros_per_gbps_hour,
    }[field]


BERLIN = {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("field", "heading", "cells", "options", "expected", "notice"),
    [
        ("bandwidth", "Speed", "2,5 Gbit/s", {}, 2_500_000, ""),
        ("bandwidth", "Gbps", "\uff11\uff10", {}, 10_000_000, ""),
        ("bandwidth", "kbps", "1.2E+07", {}, 12_000_000, "dropped digits"),
        ("bandwidth", "kbps", "1.500E+03", {}, 1_500, ""),
        ("bandwidth", "kbps", "1,500E+03", {}, 1_500, ""),
        ("bandwidth", "Speed", "100GbE", {}, 100_000_000, ""),
        ("bandwidth", "CAPACITY (MBPS)", "1 000", {}, 1_000_000, ""),
        ("bandwidth", "Capacity [Gb/s]", "500M", {}, 500_000, ""),
        ("bandwidth", "Capacity;Unit", "40;Mbps", {}, 40_000, ""),
        ("bandwidth", "Capacity", "10", {"bandwidth_unit": "Gbps"}, 10_000_000, ""),
        ("bandwidth", "Capacity (GB/s)", "1", {"bandwidth_unit": "GB/s"}, 8_000_000, ""),
        ("bandwidth", "Capacity (GB/s)", "1", {"bandwidth_unit": "Gbps"}, 1_000_000, ""),
        ("bandwidth", "Mbps", "1.250|1.234,5", {}, 1_250_000, 'line 3 has "1.234,5"'),
        ("bandwidth", "Mbps", "1.250|0.5", {}, 1_250, "point as the decimal mark"),
        ("bandwidth", "Mbps", "1,250", {"decimal_mark": "point"}, 1_250_000, ""),
        ("delay", "Delay", "800 µs", {}, 800, ""),
        ("delay", "RTT (ms)", "15", {}, 7_500, "Halved"),
        ("delay", "Latency", "15 ms RTT", {}, 7_500, "Halved"),
        ("delay", "RTT ms;One-way latency ms", "15;7", {}, 7_000, '"RTT ms"'),
        ("delay", "latencyMs", "0.0126", {}, 13, "Rounded"),
        ("price", "Price (€/Mbps/month)", "0,73 €", {}, 1_000_000, "Nothing was converted"),
        ("price", "$/Mbps/mo", "1", {}, 1_369_863, "Rounded"),
        ("price", "Price", "CHF 1'234.50 per Gbps-hour", {}, 1_234_500_000, ""),
        ("price", "Price (cents per Gbps-hour)", "5", {}, 50_000, ""),
        ("price", "MRC", "$7,300.00", {"price_unit": "link-month"}, 1_000_000, "whole link"),
        ("price", "MRC;NRC", "0.73;500", {"price_unit": "Mbps-month"}, 1_000_000, "largest size"),
        ("start", "Valid from", "03/04/2040|13/04/2040", {}, "2040-04-03 00:00", 'line 3 has "13/04/2040"'),
        ("start", "Valid from", "3/4/2040 2:30 PM|4/13/2040", {}, "2040-03-04 14:30", "month/day/year"),
        ("start", "Valid from", "03.04.2040", {"date_order": "dmy"}, "2040-04-03 00:00", "as UTC"),
        ("start", "Start (mm/dd/yyyy)", "03/04/2040", {}, "2040-03-04 00:00", ""),
        ("start", "Start", "03-Apr-40", {}, "2040-04-03 00:00", "two digits"),
        ("start", "Start", "April 3, 2040", {}, "2040-04-03 00:00", ""),
        ("start", "Start", "2040-07-01 12:00", BERLIN, "2040-07-01 10:00", ""),
        ("start", "Start", "2040-07-01 12:00-05:00", BERLIN, "2040-07-01 17:00", ""),
        ("start", "Start (UTC)", "2040-07-01 12:00", BERLIN, "2040-07-01 12:00", ""),
        ("start", "Start;Time zone", "2040-07-01 12:00;Asia/Tokyo", {}, "2040-07-01 03:00", ""),
        ("start", "Start", "2040-10-28 02:30 CET", BERLIN, "2040-10-28 01:30", ""),
        ("price", "Preis", "3", {"column": ["preis=price per Gbps-hour"]}, 3_000_000, ""),
    ],
)
def test_a_cell_has_its_value(field, heading, cells, options, expected, notice):
    file = read(column(field, heading, cells), **options)
    assert value(file.offers[0], field) == expected
    assert notice in told(file)


@pytest.mark.parametrize(
    ("field", "heading", "cells", "options", "cause"),
    [
        ("bandwidth", "Capacity", "10", {}, "--bandwidth-unit"),
        ("bandwidth", "Capacity", "10 GB/s", {}, "bytes or bits"),
        ("bandwidth", "Capacity", "2x10G", {}, "cannot read"),
        ("bandwidth", "Capacity", "", {}, "--default-bandwidth"),
        ("bandwidth", "Mbps", "1.250", {}, "may be 1.25 or 1250. Give --decimal-mark"),
        ("bandwidth", "Mbps", "1.250|0,5|0.5", {}, "has both"),
        ("bandwidth", "Mbps", "0,5", {"decimal_mark": "point"}, "does not fit"),
        ("bandwidth", "Capacty (Gbps)", "10", {}, 'Did you mean "bandwidth"'),
        ("other", "Available capacity (Gbps)", "4", {}, "--ignore-column"),
        ("other", "Valid untill", "2040-01-01", {}, 'Did you mean "end"'),
        ("delay", "Latency", "7", {}, "--delay-unit"),
        ("delay", "Latency (ms)", "<5", {}, "cannot read"),
        ("price", "Price", "7", {}, "--price-unit"),
        ("price", "Preis", "7", {}, '"Preis" holds numbers'),
        ("price", "Preis", "7|", {}, '"Preis" holds numbers'),
        ("price", "Monthly price", "7300", {}, "or for the link"),
        ("price", "Price per Mbps", "7", {}, "an hour or a month"),
        ("price", "Price/Gbps/h", "(7)", {}, "negative"),
        ("price", "Price/Gbps/h", "7k", {}, "cannot read"),
        ("price", "Price/Gbps/h", "0.0000001", {}, "would be free"),
        ("price", "Price/Gbps/h", "$7|7 USD|€7", {}, 'line 4, column "Price/Gbps/h": "€7" is in another'),
        ("price", "Price/Gbps/h;Currency", "7;USD|7;CAD", {}, "another currency"),
        ("start", "Start", "03/04/2040", {}, "3 April 2040 or 4 March 2040. Give --date-order"),
        ("start", "Start", "03/04/2040|13/04/2040|04/13/2040", {}, "has both"),
        ("start", "Start", "13/04/2040", {"date_order": "mdy"}, "not a date in the order"),
        ("start", "Start", "51136", {}, "count of days"),
        ("start", "Start", "2040-03-25 02:30", BERLIN, "does not exist"),
        ("start", "Start", "2040-10-28 02:30", BERLIN, "occurs twice"),
        ("start", "Start (CST)", "2040-01-01 09:00", {}, "--timezone"),
        ("start", "Start (local time)", "2040-01-01 09:00", {}, "--timezone"),
        ("start", "Start", "2040-01-01", {"timezone": "Mars/Base"}, "is unknown"),
    ],
)
def test_doubt_is_refused_with_its_cause(field, heading, cells, options, cause):
    assert cause in refusal(column(field, heading, cells), **options)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (f"sep=;\r\n{HEADER}\r\n{ROW}", ""),
        (f"{HEADER}\n{ROW}".replace(";", "\t").encode("utf-16"), ""),
        (f"Prices, from May\n;;\n{HEADER}\n;;;;\n{ROW}", '"Prices, from May" on line 1'),
        (f"{HEADER}\n{ROW}\nTotal;;10G;;2", "totals"),
        (f"{HEADER}\n{ROW}\nAll prices exclude tax", "lines of text"),
        (f"```csv\n{HEADER}\n{ROW}\n```", "lines of text"),
        (f"{HEADER}\n{HEADER}\n{ROW}", "repeats"),
        (f"{HEADER};Circuit owner;Notes\n{ROW};Kim", '"Circuit owner", "Notes"'),
        (f"{HEADER};Duplex\n{ROW};", "run one way. --direction both changes that. (line 2)"),
        (f";{HEADER}\n0;{ROW};", "no heading"),
        (f"{HEADER};Status\n{ROW};\n{ROW};withdrawn", "withdrawn"),
        ("A-End;Z end;BW;Delay;Cost\n;;Gbps;ms;per Gbps-hour\nOslo;Bern;10;7;2", ""),
    ],
)
def test_layouts_of_one_table(content, notice):
    file = read(content)
    assert file.offers == read(f"{HEADER}\n{ROW}").offers
    assert notice in told(file)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Москва", "cp1251"),
        ("東京", "cp932"),
        ("Zürich", "cp850"),
        ("Zürich", "mac_roman"),
    ],
)
def test_another_code_page_needs_its_flag(name, encoding):
    data = f"{HEADER}\n{ROW}".replace("Oslo", name).encode(encoding)
    assert "--encoding" in refusal(data)
    assert read(data, encoding=encoding).offers[0].source == name


def test_a_row_of_units_must_fit_the_headings():
    table = "From,To,Capacity (Gbps),Latency (ms)\n,,Gbit/s,{}\nOslo,Bern,1,2"
    assert read(table.format("ms")).offers[0].delay_us == 2_000
    assert 'line 2, column "Latency (ms)": "us" is not a unit that fits' in refusal(table.format("us"))


def test_the_western_code_page_is_assumed_aloud():
    file = read(f"{HEADER}\n{ROW}".replace("Oslo", "Malmö").encode("cp1252"))
    assert file.offers[0].source == "Malmö"
    assert 'give --encoding. ("Malmö")' in told(file)


def test_what_is_absent_is_filled_in_aloud():
    file = read("From,To,From lat,From lon,To lat,To lon\nA,B,0,0,0,1", default_price="3", direction="both")
    [offer] = file.offers
    assert [value(offer, field) for field in REPLACES] == [10_000_000, 544, 3_000_000]
    assert offer.bidirectional
    assert all(word in told(file) for word in ("--default-bandwidth", "coordinates", "--default-price"))


def test_a_notice_counts_each_use_of_a_cell():
    file = read(column("delay", "RTT (ms)", "14|14|9|14|14"))
    assert sorted(offer.delay_us for offer in file.offers) == [4_500, *[7_000] * 4]
    assert '("14" on line 2, "14" on line 3, "9" on line 4 and 2 more)' in told(file)


def test_made_ids_outlast_order_and_prices():
    def ids(*rows):
        return {offer.bandwidth_kbps: offer.id for offer in read("\n".join([HEADER, *rows])).offers}

    before = ids("Oslo;Bern;1M;1ms;1", "Oslo;Bern;2M;1ms;2", "Oslo;Rome;3M;1ms;1")
    assert before == {1_000: "oslo-bern", 2_000: "oslo-bern#2", 3_000: "oslo-rome"}
    assert ids("Oslo;Rome;3M;9ms;5", "OSLO;Bern;2M;1ms;1", "Oslo;Bern;1M;1ms;7") == before


WORDS = [
    *'0123456789.,-/: €$e"\n;()',
    "000",
    "2040",
    "9999-12-31",
    "24:00",
    "Apr",
    "GB",
    "ms",
    "link",
    "Z",
    "pm",
]
cells = st.lists(st.sampled_from(WORDS), max_size=6).map("".join) | st.text(max_size=4)


@settings(max_examples=200)
@given(
    st.sampled_from(["bandwidth", "delay", "price", "start", "bidirectional", "from lat", "srlg"]),
    st.sampled_from(["", " (Gbps)", " ms", " per link per month"]) | cells,
    cells,
    st.binary(max_size=2),
)
def test_any_cell_gives_offers_or_a_located_error(field, unit, cell, tail):
    try:
        offers = read(column(field, field + unit, cell).encode() + tail, **BERLIN).offers
    except FileError as error:
        assert all(fault.line for fault in error.faults)  # noqa: PT017
    else:
        assert offers == [clean_offer(offer) for offer in offers]


def test_the_manual_s_example():
    example, *_ = code_blocks("docs/use/price-lists.md", "csv")
    second = read(example).offers[1]
    assert [value(second, field) for field in (*REPLACES, "start")] == [
        2_500_000,
        9_000,
        2_000_000,
        "2040-05-03 00:00",
    ]
