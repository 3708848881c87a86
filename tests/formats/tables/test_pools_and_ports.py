"""Tables of pools and ports: alone, mixed with links, and as sheets or lists of one file."""

import io
import json
from datetime import date

import openpyxl
import pytest
from google.protobuf.json_format import MessageToDict
from hypothesis import given, settings
from hypothesis import strategies as st

from pathmarket import v1
from pathmarket.formats import FileError, ReadOptions, join_nodes, read_offers, read_reserved, write_offers
from pathmarket.model.offers import POOL, PORT, clean_offer
from pathmarket.model.vlans import show_vlans, vlan_set
from tests.support.docs import code_blocks

G = 10**6


def offer(offer_id, **terms):
    return clean_offer(v1.Offer(id=offer_id, provider="acme", **{"bandwidth_kbps": 10 * G} | terms))


def port(offer_id="sea-1", vlans="100-199,300", **terms):
    return offer(offer_id, kind=PORT, source="Seattle", port=v1.Port(vlans=vlans, **terms))


PIPE = offer("pipe", kind=POOL)
LINK = offer(
    "west",
    source="Seattle",
    destination="Denver",
    delay_us=1_000,
    price_micros_per_gbps_hour=G,
    pools=[v1.PoolUse(pool_id="pipe", reverse=True)],
)
LINKS = [["ID", "From", "To", "Capacity", "Pools"], ["west", "Seattle", "Denver", "10G", "pipe (reverse)"]]
PORTS = [["Port", "Node", "Speed", "VLANs"], ["sea-1", "Seattle", "10G", "100-199,300"]]
POOLS = [["ID", "Capacity"], ["pipe", "10G"]]


def read(data, **options):
    content = data.encode() if isinstance(data, str) else data
    return read_offers(content, ReadOptions(provider="acme", **options))


def notices(file):
    return "\n".join(map(str, file.notices))


def refusal(data, **options):
    with pytest.raises(FileError) as caught:
        read(data, **options)
    return str(caught.value)


def workbook(formats=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, code in (formats or {}).items():
            sheet[cell].number_format = code
    book.save(file)
    return file.getvalue()


def exported(offers):
    file = io.StringIO()
    write_offers(offers, file)
    return file.getvalue()


def with_vlans(cell, separator=","):
    return "\n".join(separator.join(row) for row in (PORTS[0], [*PORTS[1][:3], f'"{cell}"']))


def test_a_table_of_ports_as_an_engineer_heads_it():
    file = read(
        "Edge ports\n"
        "Router;Interface;Port speed;Allowed VLANs;VLAN translation;Remote port;Customers;Latency;"
        "Price/Gbps/h;Valid from;Circuit ID\n"
        "Seattle;et-0/0/1;100GE;300, 100 \u2013 199;no;bolt/xe-1/2;alice, bob;0,2 ms;0,50;2040-01-01;C7\n"
        "Seattle;et-0/0/2;10G;Untagged;;-;any;;;;\n"
    )
    peer = v1.PortRef(provider="bolt", port_id="xe-1/2")
    first = port("Seattle:et-0/0/1", no_swap=True, peer=peer, customers=["alice", "bob"])
    first.MergeFrom(v1.Offer(bandwidth_kbps=100 * G, delay_us=200, price_micros_per_gbps_hour=500_000))
    first.start_time.FromJsonString("2040-01-01T00:00:00Z")
    assert (file.offers, file.ports) == ([], [first, port("Seattle:et-0/0/2", "untagged")])
    assert '"Circuit ID"' in notices(file)
    assert "direction" not in notices(file)
    assert file.fault(1, "port.vlans", "x") == ("x", 4, "Allowed VLANs")


def test_the_manual_s_table_of_ports():
    ports = [one.port for one in read(code_blocks("docs/use/price-lists.md", "csv")[2]).ports]
    assert [(one.vlans, one.no_swap, one.peer.provider, one.customers) for one in ports] == [
        ("100-199,300", False, "", ["alice", "bob"]),
        ("2-4094", True, "bolt", []),
        ("untagged", False, "", []),
    ]


def test_a_port_s_cells_are_not_taken_for_a_header_of_links():
    assert [one.id for one in read("Port,Node,Speed,VLANs\nz,A,1G,7\n").ports] == ["z"]


def test_a_table_of_pools_with_a_total():
    file = read("Pool,Capacity,SRLG\npipe,10G,\nTotal east,10G,duct\nTotal,20G,\n")
    assert file.pools == [PIPE, offer("Total east", kind=POOL, risk_groups=["duct"])]


MIXED = (
    "Type,ID,From,To,Node,Capacity,VLANs,Pools\n"
    'Port,sea-1,,,Seattle,10G,"100-199,300",\n'
    "link,west,Seattle,Denver,,10G,,pipe (reverse)\n"
    "pool,pipe,,,,10G,,\n"
)
RECORDS = {
    name: [dict(zip(rows[0], rows[1], strict=True))]
    for name, rows in (("ports", PORTS), ("pools", POOLS), ("links", LINKS))
}
API = [MessageToDict(one, always_print_fields_with_no_presence=True) for one in (LINK, PIPE, port())]


@pytest.mark.parametrize(
    "data",
    [
        MIXED,
        workbook(Liverpool=POOLS, Ports=PORTS, Links=LINKS, Pools=POOLS),
        json.dumps(RECORDS),
        json.dumps(RECORDS).replace('"links"', '"offers"'),
        "\n".join(map(json.dumps, API)),
    ],
    ids=["kind column", "sheets", "lists", "lists beside offers", "API"],
)
def test_one_file_holds_all_three_kinds_and_offers_has_only_the_links(data):
    file = read(data)
    assert (file.offers, file.pools, file.ports, len(file.lines)) == ([LINK], [PIPE], [port()], 1)
    assert "not part of an offer" not in notices(file)


def test_a_fault_names_its_sheet_and_one_sheet_can_be_read_alone():
    book = workbook(Links=LINKS, Ports=[PORTS[0], [*PORTS[1][:3], "9-1"]])
    assert 'line 2, column "VLANs": the range 9-1 runs backwards. Write 1-9. It is on the sheet "Ports".' in (
        refusal(book)
    )
    assert read(book, sheet="Links").all_kinds == [LINK]
    file = read(workbook(Links=LINKS, Ports=PORTS))
    assert file.fault(1, "bandwidth_kbps", "No.") == ('No. It is on the sheet "Ports".', 2, "Speed")


def test_a_price_list_that_only_mentions_ports_stays_a_list_of_links():
    file = read("Type,From,To,Port,VLAN,Customer,Node\nport,Oslo,Bern,1/1,1-12,alice,x\n")
    assert ([one.id for one in file.offers], file.ports) == (["oslo-bern"], [])
    assert all(f'"{title}"' in notices(file) for title in ("Type", "Port", "VLAN", "Node"))
    assert file.offers[0].buyers == ["alice"]
    assert not read(json.dumps(API[0])).notices
    beside = read(json.dumps({"offers": RECORDS["links"], "ports": [{"name": "a"}]}))
    assert (beside.all_kinds, "beside the list" in notices(beside)) == ([LINK], True)


@pytest.mark.parametrize(
    ("cell", "vlans", "notice"),
    [
        ("100,200", "100,200", ""),
        ("1-12", "1-12", ""),
        ("'1,200", "1,200", ""),
        ("1;200", "1,200", ""),
        ("VLAN 7 9..11 20 to 21", "7,9-11,20-21", ""),
        ("100.0", "100", ""),
        ("all", "1-4094", ""),
        ("0-4095", "1-4094", "Cut VLAN ranges to 1-4094"),
        ("2-4096", "2-4094", "Cut VLAN ranges to 1-4094"),
    ],
)
def test_vlans_as_people_write_them(cell, vlans, notice):
    file = read(with_vlans(cell))
    assert file.ports[0].port.vlans == vlans
    assert notices(file).startswith(notice)
    assert bool(file.notices) == bool(notice)


@pytest.mark.parametrize(
    ("cause", "cells"),
    [
        ("took for a date", ["12-Jan", "Jan-94", "01. Dez", "1/12/2040", "2040-01-12", "1/12"]),
        ("took for one number", ["100200", "100.2", "1.200", "1.002E+11", "46034"]),
        ("thousands separator", ["1,200", "4 000"]),
        ("lost its last zeros", ["100,2"]),
        ("cannot read", ["01-12", "2-4,094", "ten", ",", "-5"]),
        ("there is no VLAN", ["0", "4095", "4095-4096"]),
        ("must not be empty", [""]),
        ("the limit is 32,768", ["1," * 20_000]),
    ],
)
def test_vlans_that_are_wrong_or_that_a_spreadsheet_changed_are_refused(cause, cells):
    for cell in cells:
        assert cause in refusal(with_vlans(cell)), cell


def test_a_list_that_may_have_been_a_decimal_fraction_gets_a_notice():
    assert "dropped the last zeros" in notices(read(with_vlans("100,101", ";")))


@pytest.mark.parametrize(
    ("row", "formats", "cause"),
    [
        (["p", "A", "1G", date(2040, 1, 12)], {}, "range that a spreadsheet took for a date"),
        (["p", "A", "1G", 100.2], {}, "took for one number"),
        (["p", "A", "1G", 1200], {"D2": "#,##0"}, "took for one number"),
        ([date(2002, 1, 1), "A", "1G", 7], {}, "name that a spreadsheet took for a date"),
    ],
)
def test_a_workbook_s_cell_that_changed_its_type_is_refused(row, formats, cause):
    assert cause in refusal(workbook(formats, Ports=[PORTS[0], row]))


def test_a_workbook_s_text_and_plain_numbers_are_taken_at_their_word():
    file = read(workbook(Ports=[PORTS[0], ["p", "A", "1G", "1,200"], ["q", "A", "1G", 1200]]))
    assert [one.port.vlans for one in file.ports] == ["1,200", "1200"]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("Port,Node,Speed\np,A,1G", 'column "vlans": is missing'),
        ("Port,Node,VLANs\np,A,7", 'column "bandwidth": is missing'),
        ("Port,Node,Speed,VLANs,Custmers\np,A,1G,7,al", 'Did you mean "customers"'),
        ("Port,Node,Speed,VLANs,Peer\np,A,1G,7,acme/p", 'column "Peer": is the port itself'),
        ("Port,Node,Speed,VLANs,Peer\np,A,1G,7,et-0/0/1", "names no provider"),
        ("Port,Node,Speed,VLANs,Swap\np,A,1G,7,maybe", "Write true or false"),
        ("Port,Node,Speed,VLANs,SRLG\np,A,1G,7,duct", 'column "SRLG": is not a term of ports'),
        ("Port,Node,Speed,VLANs\np,A,1G,7\np,B,1G,7", "--column HEADING=interface"),
        ("Pool,SRLG\np,duct", 'column "bandwidth": is missing'),
        ("Port,Node,Speed,VLANs,Tenant\np,A,1G,7,a\tb", 'column "Tenant": "a\\tb" holds a control'),
        (MIXED + "link,l,A,B,,1G,7,", 'line 5, column "VLANs": is not a term of links'),
        (MIXED + "pool,l,,,,1G,7,", 'line 5, column "VLANs": is not a term of pools'),
        (MIXED + "port,l,A,B,,1G,7,", 'line 5, column "To": is not a term of ports'),
        (MIXED + "port,l,A,,B,1G,7,", "A port has one node"),
        (MIXED + "prot,l,,,B,1G,7,", "Write link, pool or port"),
    ],
)
def test_a_bad_row_or_header_is_refused_by_name(text, fault):
    assert fault in refusal(text)


def test_flags_name_a_port_s_columns_and_its_bandwidth():
    flags = {"column": ["Port=interface", "Knoten=node", "Tags=vlans"], "default_bandwidth": "10G"}
    file = read("Port,Knoten,Tags\n1,Seattle,7\n", **flags)
    assert file.ports == [port("Seattle:1", "7")]
    assert "no effect" not in notices(file)


NAMES = st.sampled_from(["a", "A, B", "=1", "x;y|z", "b\\", "none", "-", "p (reverse)", "1/2", "'q", "Total"])
VLANS = st.sets(st.sampled_from([1, 2, 3, 12, 100, 101, 200, 4094]), min_size=1).map(vlan_set).map(show_vlans)
PEERS = st.none() | st.builds(v1.PortRef, provider=NAMES, port_id=NAMES)
USES = st.lists(
    st.builds(v1.PoolUse, pool_id=NAMES, reverse=st.booleans()), unique_by=lambda use: use.pool_id, max_size=3
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    NAMES,
    VLANS | st.just("untagged"),
    st.booleans(),
    PEERS,
    st.lists(NAMES, max_size=3),
    USES,
    st.integers(1, 7),
)
def test_an_export_reads_back_unchanged(name, vlans, no_swap, peer, customers, pools, which):
    link = offer(name, source="A", destination="B", pools=pools)
    edge = port(name, vlans, no_swap=no_swap, peer=peer, customers=customers)
    edge.source_location.latitude, edge.delay_us, edge.end_time.seconds = 1.5, 7, 2**31
    kinds = link, offer(name, kind=POOL, risk_groups=[name]), edge
    offers = [one for bit, one in enumerate(kinds) if which >> bit & 1]
    assert read_offers(exported(offers).encode()).all_kinds == offers


def test_an_export_guards_the_vlans_that_a_spreadsheet_would_change():
    lines = exported(port(str(at), vlans) for at, vlans in enumerate(["1-12", "100,200", "100-199"]))
    assert all(cell in lines for cell in (",'1-12,", ',"\'100,200",', ",100-199,"))


def test_ports_move_with_the_nodes_that_are_joined():
    file = read("Port,Node,Speed,VLANs,Lat,Lon\np,SEA,1G,7,47.6,-122.3\n")
    existing = offer(
        "x", source="Seattle", destination="B", source_location={"latitude": 47.61, "longitude": -122.3}
    )
    assert join_nodes(file, [existing], 25).file.ports[0].source == "Seattle"


def test_what_is_reserved_on_a_link_is_reserved_on_its_pools(tmp_path):
    path = tmp_path / "reserved.csv"
    path.write_text("offer_id,source,start,end,bandwidth_kbps\nwest,Seattle,2040-01-01,2040-01-02,5\n")
    [reservation] = read_reserved(path, [LINK, PIPE, port("west")])
    [claim] = reservation.pool_and_port_claims
    assert (claim.kind, claim.offer_id, claim.reverse, claim.bandwidth_kbps) == (POOL, "pipe", True, 5)
