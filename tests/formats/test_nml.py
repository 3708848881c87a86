"""NML, and dumps of a Document Distribution Service."""

import base64
import gzip
import io
import random
import re

import pytest

from pathmarket.formats import FileError, ReadOptions, read_offers, write_offers
from pathmarket.formats.nml import dds
from tests.support.nml import BASE, document, dump, topology, urn

WEST = topology("west.example", {"lab": {"bps": 10**9}, "up": {"alias": "east.example/down"}})
EAST = topology("east.example", {"down": {"alias": "west.example/up"}, "dtn": {}}, swaps=False)


def read(text, provider="p", **options):
    file = read_offers(text.encode(), ReadOptions(provider=provider, **options))
    ports = {one.id.split(":", 6)[6]: one for one in file.ports}
    return ports, "\n".join(map(str, file.notices))


def test_a_topology_is_one_node_with_its_ports():
    ports, notices = read(WEST, default_bandwidth="40G", default_price="2")
    assert [(one.id, one.source, one.bandwidth_kbps, one.port.vlans) for one in ports.values()] == [
        (urn("west.example/lab"), "west.example:2020:topology", 10**6, "100-199"),
        (urn("west.example/up"), "west.example:2020:topology", 40 * 10**6, "100-199"),
    ]
    peer = ports["up"].port.peer
    assert (peer.provider, peer.port_id) == ("", urn("east.example/down"))
    assert ports["lab"].price_micros_per_gbps_hour == 2 * 10**6
    assert re.fullmatch(r'Ports with no capacity were given 40 Gbps\..*:up"\)', notices)


@pytest.mark.parametrize(("swaps", "no_swap"), [(True, False), (1, False), (False, True), (None, True)])
def test_only_a_switching_service_permits_swapping(swaps, no_swap):
    assert read(topology("a.example", {"x": {}}, swaps=swaps))[0]["x"].port.no_swap == no_swap


@pytest.mark.parametrize(
    ("terms", "vlans", "kbps", "notice"),
    [
        ({"vlans": "0-4095"}, "1-4094", 10**7, "Cut VLAN ranges"),
        ({"vlans": "\n 7 - 9,\n 0, 4095,100,200,"}, "7-9,100,200", 10**7, "Cut VLAN ranges"),
        ({"vlans": ""}, "untagged", 10**7, "no label"),
        ({"bps": 1_000_999}, "100-199", 1_000, "rounded down"),
        (
            {"bps": "1.0E10", "extra": "<maximumReservableCapacity>2000000</maximumReservableCapacity>"},
            *("100-199", 2_000, "no prices"),
        ),
        ({"extra": "<granularity>1</granularity>"}, "100-199", 10**7, 'not read. ("granularity")'),
        ({"alias": "a.example/x"}, "100-199", 10**7, "Self-referring"),
    ],
)
def test_what_is_assumed_gets_a_notice(terms, vlans, kbps, notice):
    ports, notices = read(topology("a.example", {"x": terms}))
    assert (ports["x"].port.vlans, ports["x"].bandwidth_kbps) == (vlans, kbps)
    assert not ports["x"].port.HasField("peer")
    assert notice in notices


@pytest.mark.parametrize(
    ("name", "terms", "cause"),
    [
        ("x", {"vlans": "9-7"}, 'cannot read the VLANs "9-7"'),
        ("x", {"vlans": "4095"}, "permits no VLAN"),
        ("x", {"bps": 0}, "its capacity is 0 bit/s"),
        ("x", {"bps": "fast"}, 'cannot read the capacity "fast"'),
        ("x" * 100, {}, "the limit is 128"),
        ("x y", {}, "not of the form"),
    ],
)
def test_a_faulty_port_is_skipped_with_its_cause(name, terms, cause):
    ports, notices = read(topology("a.example", {name: terms, "good": {}}))
    assert list(ports) == ["good"]
    assert cause in notices
    with pytest.raises(FileError, match=cause):
        read(topology("a.example", {name: terms}))


def test_a_port_of_another_network_is_skipped():
    ports, notices = read(WEST.replace(urn("west.example/lab"), urn("east.example/lab")))
    assert list(ports) == ["up"]
    assert "does not begin with its network's" in notices


@pytest.mark.parametrize(
    ("lifetime", "notice"),
    [
        ("<end>2020-01-02T00:00:00.5-08:00</end>", "has passed"),
        ("<start>2999-01-01T00:00:00</start>", "has not begun"),
        ("<end>soon</end>", "could not be read"),
    ],
)
def test_a_lifetime_does_not_end_the_ports(lifetime, notice):
    ports, notices = read(topology("a.example", {"x": {}}, extra=f"<Lifetime>{lifetime}</Lifetime>"))
    assert not ports["x"].HasField("start_time")
    assert not ports["x"].HasField("end_time")
    assert notice in notices


def test_an_alias_in_one_direction_makes_no_peer():
    ports, notices = read(re.sub(f'<Relation type="{BASE}isAlias">.*?</Relation>', "", WEST, count=1))
    assert not ports["up"].port.HasField("peer")
    assert "for one direction only" in notices


def test_groups_that_are_not_named_after_their_port_are_found_only_in_a_dump():
    west, east = (one.replace("down-in", "from_west").replace("down-out", "to_west") for one in (WEST, EAST))
    ports, notices = read(west)
    assert ports["up"].port.peer.port_id == urn("east.example/*")
    assert "do not show which port" in notices
    assert read(dump(document(west), document(east)))[0]["up"].port.peer.port_id == urn("east.example/down")


def test_a_dump_gives_each_network_to_its_domain_unless_flags_choose():
    older = topology("west.example", {"gone": {}}, version="2019-01-01T00:00:00Z")
    text = dump(
        document(older), document(WEST), document("<nsa/>", "nsa.v1"), document(EAST, pack=bytes.decode)
    )
    ports, notices = read(text, None)
    assert {name: (one.provider, one.port.peer.provider) for name, one in ports.items()} == {
        "lab": ("west.example", ""),
        "up": ("west.example", "east.example"),
        "down": ("east.example", "west.example"),
        "dtn": ("east.example", ""),
    }
    assert all(words in notices for words in ("newest version", "not topologies", "named as its domain"))
    assert 'all go to "p"' in read(text)[1]
    assert list(read(text, network=["EAST.example"])[0]) == ["down", "dtn"]
    with pytest.raises(FileError, match='no network "north" for --network'):
        read(text, network=["north"])


def test_stale_and_one_sided_aliases_within_a_dump_get_notices():
    north = topology(
        "north.example", {"a": {"alias": "east.example/dtn"}, "b": {"alias": "east.example/old"}}
    )
    notices = read(dump(document(north), document(EAST)))[1]
    assert re.search(r'One-sided.*:a" to .*:dtn"\)', notices)
    assert re.search(r'Stale.*:b" to .*:old"\)', notices)


def test_a_peer_with_no_provider_survives_the_canonical_csv():
    ports = list(read(WEST.replace("down", "et-0/1"))[0].values())
    write_offers(ports, written := io.StringIO())
    assert list(read_offers(written.getvalue().encode()).ports) == ports


@pytest.mark.parametrize(
    ("documents", "problem"),
    [
        ([document(" " * 6_000)] * 2, "holds more than"),
        ([document(f"<a>{'<b/>' * 300}</a>")] * 2, "holds more than"),
        (
            [document(WEST, pack=lambda data: base64.b64encode(gzip.compress(data)[:-9]).decode())],
            "not whole",
        ),
        ([document(WEST, pack=lambda _: "é!")], "not whole gzip"),
        ([document(WEST[:-3])], "line 2: the document .* is not well-formed"),
        ([document('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')], "entities are never expanded"),
        ([document("<a>" * 100)], "levels deep"),
        ([], "has no NML topology"),
    ],
)
def test_a_bad_dump_is_refused(documents, problem, monkeypatch):
    monkeypatch.setattr(dds, "MAX_XML_CHARS", 10_000)
    monkeypatch.setattr(dds, "MAX_TAGS", 500)
    with pytest.raises(FileError, match=problem):
        read(dump(*documents))


def mutate(text, rng):
    pieces = re.findall(r'<[\w:/]*|"[^"]*"|[^<"]+|"', text)
    odd = [
        '""',
        '"urn:ogf:network:"',
        '"urn:ogf:network::::"',
        "9" * 5_000,
        "-1",
        "1e99",
        "&#10;",
        "\u0130",
        "",
    ]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        alike = [one for one in (*pieces, *odd) if (one[:1] == '"') == (pieces[at][:1] == '"')]
        pieces[at] = rng.choice(alike) if rng.random() < 0.8 else pieces[at][:1] + rng.choice(odd)
    text = "".join(pieces)
    tags = re.findall(r"<(\w+)", text)
    return (
        re.sub(rf"(</?){rng.choice(tags)}\b", rf"\g<1>{rng.choice(tags)}", text)
        if rng.random() < 0.3
        else text
    )


def fuzz(seeds):
    """How many of the changed files were read. The others were refused, and nothing else may happen."""
    extra = (
        "<Lifetime><end>2020-01-02T00:00:00Z</end></Lifetime><Location><lat>1</lat><long>2</long></Location>"
    )
    whole = WEST.replace(">\n", f">{extra}", 1)
    accepted = 0
    for rng in map(random.Random, seeds):
        text = mutate(whole, rng)
        text = rng.choice([text, dump(document(text), document(EAST)), mutate(dump(document(whole)), rng)])
        try:
            accepted += bool(read_offers(text.encode(), ReadOptions(format="nml")).ports)
        except FileError:
            continue
    return accepted


def test_no_changed_file_crashes_the_reader():
    assert 30 < fuzz(range(300)) < 270
