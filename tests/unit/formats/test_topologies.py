import json
import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathmarket.formats import FileError, ReadOptions, read_offers
from pathmarket.formats.topologies import graph, hub, xml_elements


def read(data, provider="p", **options):
    content = data.encode() if isinstance(data, str) else data
    found = read_offers(content, ReadOptions(provider=provider, **options))
    return found.offers, "\n".join(map(str, found.notices))


def from_hub(name):
    return read_offers(f"topohub:{name}", ReadOptions(provider="p")).offers


# Oslo and Rome are 2,006.7 km apart.
OSLO_ROME_US = pytest.approx(9_826, abs=10)

GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/>
<key id="a" for="node" attr.name="Latitude"/><key id="o" for="node" attr.name="Longitude"/>
<key id="c" for="edge" attr.name="capacity_gbps"><default>40</default></key>
<graph edgedefault="undirected">
<node id="0"><data key="n">Oslø</data><data key="a">59.91</data><data key="o">10.75</data></node>
<node id="1"><data key="n">Rome</data><data key="a">41.9</data><data key="o">12.5</data></node>
<edge source="0" target="1"><data key="c">2.5</data></edge>
<edge source="1" target="0" directed="true"/>
</graph></graphml>
"""
GML = """# A comment
Creator "me"
graph [
  node [ id 0 label "Osl&#248;" Latitude 59.91 Longitude 10.75 graphics [ x 1 ] ]
  node [ id 1 label "Rome [R&notes] #1" Latitude 41.9 Longitude 12.5 ]
  edge [ source 0 target 1 LinkSpeed "2.5" LinkSpeedUnits "G" LinkSpeedRaw 2.5E9 ]
]
"""
SNDLIB = """?SNDlib native format; type: network; version: 1.0
NODES (
  Oslo ( 10.75 59.91 )
  Rome ( 12.50 41.90 )
)
LINKS (
  L1 ( Oslo Rome ) 0.00 0.00 0.00 9.00 ( 622.00 4.00 155.00 1.00 )
  L2 ( Oslo Rome ) 34.00 0.00 0.00 0.00 ( 622.00 4.00 )
)
ADMISSIBLE_PATHS (
  D1 (
    P1 ( L1 )
  )
)
"""
SNDLIB_XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITPERSEC</unit></meta>
<networkStructure><nodes coordinatesType="geographical">
<node id="Oslo"><coordinates><x>10.75</x><y>59.91</y></coordinates></node>
<node id="Rome"><coordinates><x>12.5</x><y>41.9</y></coordinates></node></nodes>
<links><link id="L1"><source>Oslo</source><target>Rome</target>
<preInstalledModule><capacity>34.0</capacity></preInstalledModule>
<additionalModules><addModule><capacity>622.0</capacity></addModule></additionalModules>
</link></links></networkStructure></network>
"""
BRITE = """Topology: ( 2 Nodes, 2 Edges )
Model (1 - RTWaxman): 2 1000

Nodes: ( 2 )
0\t10\t20\t1\t1\t-1\tRT_NODE
1\t30\t40\t1\t1\t-1\tRT_NODE

Edges: ( 2 )
0\t0\t1\t600.0\t2.0014\t0.2756\t-1\t-1\tE_RT\tU
1\t1\t0\t1000.0\t-1.0\t10.0\t-1\t-1\tE_RT\tD
"""
ROCKETFUEL = "Oslo,+Norway12 Rome,+Italy7 11\nRome,+Italy7 Oslo,+Norway12 12\n"
OSCARS = json.dumps(
    {
        "devices": [
            {"urn": urn, "latitude": "0.0", "longitude": "0.0", "ports": [{"urn": f"{urn}:1", **rates}]}
            for urn, rates in (
                ("a", {"reservableIngressBw": 100000, "reservableEgressBw": 100000}),
                ("b", {"reservableIngressBw": 40000, "reservableEgressBw": 9000}),
            )
        ],
        "adjcies": [
            {"a": {"device": "a", "port": "a:1"}, "z": {"device": "b", "port": port}}
            for port in ("b:1", "b:2")
        ],
    }
)
NODE_LINK = json.dumps(
    {
        "directed": True,
        "nodes": [{"id": [0, 1], "pos": [10.75, 59.91]}, {"id": 2, "name": "Rome", "pos": [12.5, 41.9]}],
        "links": [{"source": [0, 1], "target": 2, "bw": "100M"}],
    }
)
SAMPLES = {
    "graphml": GRAPHML,
    "gml": GML,
    "sndlib": SNDLIB,
    "sndlib-xml": SNDLIB_XML,
    "brite": BRITE,
    "rocketfuel": ROCKETFUEL,
    "oscars": OSCARS,
    "node-link": NODE_LINK,
}


def terms(data, **options):
    return [
        (one.id, one.source, one.destination, one.bandwidth_kbps, one.delay_us, one.bidirectional)
        for one in read(data, **options)[0]
    ]


def refusal(data, **options):
    with pytest.raises(FileError) as caught:
        read(data, **options)
    return str(caught.value)


def gml(*edges, nodes=('label "A"', 'label "B"')):
    lines = [f"node [ id {number} {node} ]" for number, node in enumerate(nodes)]
    lines += [f"edge [ {edge if 'source' in edge else f'source 0 target 1 {edge}'} ]" for edge in edges]
    return "graph [\n" + "\n".join(lines) + "\n]"


def one_attribute(name, value):
    nodes = [{"id": "A"}, {"id": "B"}]
    return json.dumps({"nodes": nodes, "edges": [{"source": "A", "target": "B", name: value}]})


EXPECTED = {
    "graphml": [
        ("Oslø--Rome", "Oslø", "Rome", 2_500_000, OSLO_ROME_US, True),
        ("Rome->Oslø", "Rome", "Oslø", 40_000_000, OSLO_ROME_US, False),
    ],
    "gml": [("Oslø--Rome [R&notes] #1", "Oslø", "Rome [R&notes] #1", 2_500_000, OSLO_ROME_US, True)],
    "sndlib": [(name, "Oslo", "Rome", 10**7, OSLO_ROME_US, True) for name in ("L1", "L2")],
    "sndlib-xml": [("L1", "Oslo", "Rome", 34_000, OSLO_ROME_US, True)],
    "brite": [("0--1", "0", "1", 276, 2_001, True), ("1->0", "1", "0", 10_000, 4_897, False)],
    "rocketfuel": [
        ("Oslo, Norway12->Rome, Italy7", "Oslo, Norway12", "Rome, Italy7", 10**7, 11_000, False),
        ("Rome, Italy7->Oslo, Norway12", "Rome, Italy7", "Oslo, Norway12", 10**7, 12_000, False),
    ],
    "oscars": [("a:1--b:1", "a", "b", 9 * 10**6, 1_000, True), ("a:1--b:2", "a", "b", 10**8, 1_000, True)],
    "node-link": [("(0, 1)->Rome", "(0, 1)", "Rome", 100_000, 1_000, False)],
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")]
)
def test_each_format_is_recognised_and_read(name, encoding, newline):
    text = f"\n{SAMPLES[name]}\n".replace("\n", newline)
    assert terms(text.encode(encoding)) == EXPECTED[name]


def test_xml_is_read_in_the_encoding_that_it_declares():
    assert (
        terms(GRAPHML.replace("UTF-8", "ISO-8859-2").replace("ø", "ř").encode("iso-8859-2"))[0][1] == "Oslř"
    )


def test_xml_saved_again_as_utf_8_keeps_its_letters_despite_its_old_declaration():
    assert terms(GRAPHML.replace("UTF-8", "ISO-8859-1"))[0][1] == "Oslø"


def test_a_code_page_is_assumed_aloud_or_given():
    offers, notices = read(GRAPHML.encode("cp1252"))
    assert offers[0].source == "Oslø"
    assert "--encoding" in notices
    assert terms(GML.replace("Osl&#248;", "Осло").encode("cp1251"), encoding="cp1251")[0][1] == "Осло"


def test_yed_labels_name_the_nodes():
    drawn = "<y:ShapeNode><y:NodeLabel>Roma<y:LabelModel/></y:NodeLabel></y:ShapeNode>"
    assert terms(GRAPHML.replace('<data key="n">Rome', f'<data key="g">{drawn}'))[0][2] == "Roma"


def test_an_oscars_link_stands_without_its_device():
    text = OSCARS.replace('"device": "b", "port": "b:2"', '"device": "c", "port": "c:1"')
    assert terms(text)[1] == ("a:1--c:1", "a", "c", 10**8, 1_000, True)
    assert '"c:1"' in read(text)[1]


def test_sndlib_capacities_wait_for_a_unit():
    assert "--bandwidth-unit" in read(SNDLIB)[1]
    assert [one[3] for one in terms(SNDLIB, bandwidth_unit="Mbps")] == [622_000, 34_000]


@pytest.mark.parametrize(
    "text",
    [
        SNDLIB.replace("10.75", "310.75"),
        SNDLIB.replace("10.75 59.91", "10.00 59.00").replace("12.50 41.90", "12.00 41.00"),
        SNDLIB_XML.replace("geographical", "pixel"),
    ],
)
def test_a_drawing_is_not_taken_for_degrees(text):
    offers, notices = read(text)
    assert (offers[0].delay_us, offers[0].HasField("source_location")) == (1_000, False)
    assert "--coordinates" in notices


@pytest.mark.parametrize(
    ("coordinates", "delay_us"), [("degrees", OSLO_ROME_US), ("km", 89), ("ignore", 1_000)]
)
def test_a_flag_says_what_positions_are(coordinates, delay_us):
    assert terms(NODE_LINK, coordinates=coordinates)[0][4] == delay_us


def test_parallel_links_keep_their_ids_when_another_link_is_added():
    nodes = ['label "A"', 'label "B"', 'label "C"']
    parallel = ['bw "1G"', 'source 1 target 0 bw "2G"']
    before = terms(gml(*parallel, nodes=nodes))
    assert [(one[0], one[3]) for one in before] == [("A--B", 10**6), ("A--B #2", 2 * 10**6)]
    assert terms(gml("source 0 target 2", *parallel, nodes=nodes))[1:] == before


def test_link_ids_are_kept_only_if_they_tell_links_apart():
    assert [one[0] for one in terms(gml('id "x"', 'id "y"'))] == ["x", "y"]
    assert [one[0] for one in terms(gml("id 0", "id 0"))] == ["A--B", "A--B #2"]


def test_long_names_still_give_ids():
    nodes = [f'label "{"n" * 120}{number}"' for number in range(3)]
    assert len(terms(gml("", "", "source 0 target 2", nodes=nodes))) == 3


def test_namesakes_stay_apart():
    nodes = ['label "Paris"', 'label "PARIS "', 'label "paris (0)"']
    found = terms(gml("", "source 1 target 2", nodes=nodes))
    assert [one[1:3] for one in found] == [("Paris (0)", "PARIS (1)"), ("PARIS (1)", "paris (0) #2")]


def test_what_is_skipped_or_filled_in_is_reported():
    text = gml("weight 3", "source 0 target 0", "source 0 target 9", "capacity 0")
    [offer], notices = read(text, default_bandwidth="40G", default_delay="3ms", default_price="0.25")
    assert (offer.bandwidth_kbps, offer.delay_us, offer.price_micros_per_gbps_hour) == (
        4 * 10**7,
        3_000,
        250_000,
    )
    for words in (
        '"A" on line 5',
        '"9" on line 6',
        "zero were skipped",
        '"weight"',
        "40 Gbps",
        "3 ms",
        "0.25",
    ):
        assert words in notices


@pytest.mark.parametrize(
    ("name", "value", "field", "expected"),
    [
        ("Capacity (Mbps)", 155, "bandwidth_kbps", 155_000),
        ("bandwidthGbps", 0.1, "bandwidth_kbps", 100_000),
        ("SPEED", "2.5 Gbit/s", "bandwidth_kbps", 2_500_000),
        ("LinkLabel", "Peering, 4Gbps", "bandwidth_kbps", 4_000_000),
        ("LinkLabel", "OC48/STM16", "bandwidth_kbps", 2_488_320),
        ("LinkLabel", "34-155 Mbps", "bandwidth_kbps", 10**7),
        ("LinkLabel", "2 x 1 Gbps", "bandwidth_kbps", 10**7),
        ("latency", "800 µs", "delay_us", 800),
        ("delay_s", 1e-05, "delay_us", 10),
        ("delay_variation", 7, "delay_us", 1_000),
        ("length_km", 1000, "delay_us", 4_897),
        ("price_per_mbps_month", 0.73, "price_micros_per_gbps_hour", 10**6),
        ("price_per_gbps_hour", 0, "price_micros_per_gbps_hour", 0),
    ],
)
def test_units_come_from_the_name_or_the_value(name, value, field, expected):
    assert getattr(read(one_attribute(name, value))[0][0], field) == expected


@pytest.mark.parametrize(
    ("name", "unit", "field", "expected"),
    [
        ("bandwidth", "Mbps", "bandwidth_kbps", 73_000),
        ("delay", "ms", "delay_us", 73_000),
        ("length", "km", "delay_us", 357),
        ("price", "Mbps-month", "price_micros_per_gbps_hour", 10**8),
    ],
)
def test_a_bare_number_is_refused_until_a_flag_settles_it(name, unit, field, expected):
    text = one_attribute(name, 73)
    assert f"--{name}-unit" in refusal(text)
    assert getattr(read(text, **{f"{name}_unit": unit})[0][0], field) == expected
    assert terms(text, ignore_attribute=(name,)) == terms(one_attribute("colour", "red"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gml('bw "10 GB/s"'), "line 4: .* may mean bytes"),
        (gml("bw_bytes 5"), "line 4: .* may mean bytes"),
        (gml('price "1 EUR/Gbps/h"', 'price "1 USD/Gbps/h"'), "line 5: .* second currency"),
        (NODE_LINK.replace('"bw"', '"bw": "1G", "bw"'), '"bw" appears twice'),
        (gml('bw "2,5G"'), "line 4: .* cannot read"),
        (gml('bw "1G" bw "2G"'), "line 4: .* cannot read"),
        (gml('bw "1G" capacity "2G"'), "line 4: .* different values"),
        (gml("delay_ms -2"), "line 4: .* negative"),
        (gml("delay_ms 1e999"), "line 4: .* too large"),
        (gml("", nodes=["lat 100 lon 3", ""]), "line 2: .* not on the globe"),
        (gml("", nodes=['lat "59,9" lon 3', ""]), "line 2: .* coordinate"),
        (gml("source 0"), "line 4: .* lacks its source or its target"),
        (gml("").replace("id 1", "id 0"), "line 3: two nodes"),
        (gml("")[:-1], "line 1: .* cut short"),
        (gml("").replace('"A" ]', '"A"') + "]", "line 2: the node that starts here"),
        (gml("") + "\n" + gml(""), "line 6: holds a second graph"),
        (gml(), "has no link"),
        ("graph [ " + "a [ " * 10**5, "line 1: nests more than 64"),
        ("<graphml>" + "<a>" * 10**5, "line 1: nests more than 64"),
        ('{"nodes": ' + "[" * 10**5, "nests more than 64"),
        ('{"nodes": ' + "[" * 70 + "]" * 70 + "}", "nests more than 64"),
        (GRAPHML.replace("<graphml", '<!DOCTYPE g [<!ENTITY e "x">]><graphml'), "line 2: .* never expanded"),
        (GRAPHML.replace("Rome", "R&D"), "line 8: is not well-formed"),
        (BRITE.rsplit("\n", 2)[0], "line 8: promises 2 edges, and has 1"),
        (SNDLIB.partition("  L2")[0], "line 6: .* cut short"),
        (ROCKETFUEL + "a1 b2\n", "line 3: cannot read"),
        (NODE_LINK.replace("Rome", r"\ud800"), "half of a character"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_and_located(text, words):
    with pytest.raises(FileError, match=words):
        read(text)


def test_limits_on_size(monkeypatch):
    monkeypatch.setattr(xml_elements, "MAX_TAG_CHARS", 2**18)
    assert "tag or comment of more than" in refusal(f'<graphml><node id="{"x" * 2**20}"/></graphml>')
    monkeypatch.setattr(graph, "MAX_ITEMS", 2)
    assert "line 6: has more than 2 links" in refusal(gml("", "", ""))


def test_a_topology_needs_a_provider():
    assert "--provider" in refusal(GML, provider=None)


def test_every_zoo_and_sndlib_network_imports_whole():
    names = [name for name in hub.networks() if name.startswith(("topozoo/", "sndlib/"))]
    assert len(names) >= 229
    for name in names:
        links = json.loads(hub.networks()[name].read_bytes())["edges"]
        assert len(from_hub(name)) == len(links), name


def test_topohub_lengths_count_only_where_they_are_real():
    assert from_hub("POLSKA")[0].delay_us == 1_341
    assert from_hub("gabriel/75/3")[0].delay_us == 886
    for drawing in ("india35", "ta2"):
        assert {(one.delay_us, one.HasField("source_location")) for one in from_hub(drawing)} == {
            (1_000, False)
        }


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("polsak", "Did you mean topohub:sndlib/polska"),
        ("abilene", "topohub:sndlib/abilene or topohub:topozoo/Abilene"),
        ("sndlib/../sndlib/polska", "has no network"),
    ],
)
def test_an_unknown_topohub_name_gets_advice(name, words):
    with pytest.raises(FileError, match=words):
        from_hub(name)


MUTATIONS = 500
PIECES = [
    *(bytes([byte]) for byte in b'[]{}()<>"&#,-\n \0\xff'),
    *(b"", b"nan", b"1e999", b"9" * 50, b"null", b"true", b"[]", b"{}", b"&#0;", b"\\ud800", b"\xc2\xb2"),
]


def check_offers_or_error(data, name):
    try:
        offers, faults = read(data, format=name)[0], []
    except FileError as error:
        offers, faults = [], error.faults
    assert offers or faults
    assert len({offer.id for offer in offers}) == len(offers)
    assert all(0 < fault.line <= len(data) + 1 for fault in faults if fault.line is not None)


@pytest.mark.parametrize("name", SAMPLES)
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(data=st.binary(max_size=200))
def test_any_bytes_give_offers_or_an_error(name, data):
    check_offers_or_error(data, name)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_sample_gives_offers_or_an_error(name):
    chance = random.Random(name)
    for _ in range(MUTATIONS):
        tokens = re.findall(rb"[\w.]+|[^\w.]", SAMPLES[name].encode())
        for _ in range(chance.randint(1, 3)):
            tokens[chance.randrange(len(tokens))] = chance.choice(chance.choice([PIECES, tokens]))
        check_offers_or_error(b"".join(tokens), name)
