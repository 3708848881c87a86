"""The market's ports as URNs and as NML, and its discovery document."""

from xml.etree.ElementTree import fromstring

import pytest

from pathmarket import v1
from pathmarket.apps.nsi.documents import discovery_document, find_port, port_urn, topology_document
from pathmarket.formats import ReadOptions, read_offers
from pathmarket.model.times import to_timestamp
from tests.support.builders import T0, port
from tests.support.nml import network, urn
from tests.support.nsi_schemas import problems

OWN = network("market.example")
LAB, UP, DOWN = urn("west.example/lab:1:+"), urn("west.example/up"), urn("east.example/down")
PORTS = [
    port("et-0/1 <é&>", vlans="untagged", customers=["secret-buyer"], price=123_456),
    port("a.b", peer="acme.a/b", no_swap=True),
    port("b", provider="acme.a", peer="acme/a.b"),
    port("A.b", peer=f"west/{LAB}"),
    port(f"{OWN}:acme.a.b", provider="thief"),
    port(LAB, provider="west", peer="acme/A.b"),
    port(UP, provider="west", peer=f"east/{DOWN}", bandwidth_kbps=1_234),
    port(DOWN, provider="east", peer=f"west/{UP}", no_swap=True),
]


def urn_of(one):
    return port_urn(one.provider, one.id, OWN)


@pytest.mark.parametrize("one", PORTS, ids=lambda one: one.id)
def test_a_urn_leads_back_to_its_port(one):
    assert find_port(urn_of(one), PORTS, OWN) is one


def test_urns_are_spelled_as_every_peer_accepts():
    assert urn_of(port("et-0/1:+", provider="Acme")) == f"{OWN}:acme.et-0_2F1_3A_2B"
    assert urn_of(PORTS[5]) == LAB
    assert find_port(UP.upper(), PORTS, OWN).id == UP
    assert find_port(f"{OWN}:acme.none", PORTS, OWN) is None


def test_the_topology_reads_back_and_holds_only_what_is_public():
    ports = [one for one in PORTS if one.id != "A.b"] + [port("c", peer=f"west/{LAB}")]
    ports[4] = port(LAB, provider="west", peer="acme/c")
    gone = [port("gone", state=v1.OFFER_STATE_WITHDRAWN), port("ended", end_time=to_timestamp(T0))]
    data = topology_document(ports + gone, OWN, T0)
    assert problems(data) == []
    assert b"secret-buyer" not in data
    assert b"123456" not in data

    def terms(one):
        return one.port.vlans, one.port.no_swap, one.bandwidth_kbps

    back = {one.id: one for one in read_offers(data, ReadOptions()).ports}
    assert {key: terms(one) for key, one in back.items()} == {urn_of(one): terms(one) for one in ports}
    peers = {key: one.port.peer.port_id for key, one in back.items() if one.port.HasField("peer")}
    assert peers == {UP: DOWN, DOWN: UP, LAB: f"{OWN}:acme.c", f"{OWN}:acme.c": LAB}


def test_a_market_with_no_port_has_a_valid_topology():
    data = topology_document([], OWN, T0)
    assert (fromstring(data).get("id"), problems(data)) == (OWN, [])


def test_discovery_names_the_network_and_the_addresses():
    urls = {"provider_url": "https://m.example/p?a&b", "topology_url": "https://m.example/t"}
    data = discovery_document(nsa_id="urn:x", network_id=OWN, start_s=T0, now_s=T0, hold_s=120, **urls)
    root = fromstring(data)
    assert problems(data) == []
    assert root.findtext("networkId") == OWN
    assert [one.text for one in root.iter("href")] == list(urls.values())
    assert root.findtext("feature[@type='org.ogf.nsi.cs.v2.commitTimeout']") == "120"
