"""Damaged copies of our own documents get a result or the reader's own error, and never a crash."""

import base64
import copy
import gzip
import random
import re
from collections import Counter

import pytest
from lxml import etree

from pathmarket import v1
from pathmarket.apps.nsi.documents import topology_document
from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.messages import Envelope
from pathmarket.formats import FileError, read_offers
from pathmarket.model.offers import PORT
from tests.support.nsi_samples import HEADER, SAMPLES

pytestmark = [pytest.mark.invalid_nsi, pytest.mark.timeout(60)]

TEXTS = (
    *(
        "",
        " ",
        "-1",
        "0",
        "4095",
        "9-1",
        "1e99",
        "NaN",
        "9" * 5000,
        "٣",
        "²",
        "true",
        "é" * 300,
        "%s{0}",
        "?",
        ":",
    ),
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00", "2030-02-30T24:00:00Z", "urn:ogf:network:"),
)
BYTES = (
    *(b"\x00", b"\xff\xfe", b"<", b"&", b"&#0;", b"&#xD800;", b"]]>", b"<!--", b"<?a b?>", b"<!DOCTYPE a>"),
    *(b' xmlns="x"', b' xmlns=""', b' xsi:nil="true"', b"<a>" * 200, b"<x:y/>"),
)
ENCODINGS = b"UTF-16", b"UTF-7", b"ISO-8859-1", b"IBM037", b"rot13", b"idna", b"none"


def damage_tree(data, rng):
    """The result is still well-formed, so it gets past the parser."""
    root = etree.fromstring(data)
    for _ in range(rng.randint(1, 3)):
        nodes = list(root.iterdescendants()) or [etree.SubElement(root, "a")]
        node, other = rng.choice(nodes), rng.choice(nodes)
        match rng.randrange(6):
            case 0:
                node.getparent().remove(node)
            case 1:
                node.addnext(copy.deepcopy(rng.choice((node, other))))
            case 2:
                node.append(copy.deepcopy(other))
            case 3:
                node.tag = other.tag
            case 4:
                node.set(rng.choice(node.keys() or ["id"]), rng.choice((*TEXTS, *other.values() * 8)))
            case 5:
                rng.choice([one for one in nodes if not len(one)]).text = rng.choice(TEXTS)
    return etree.tostring(root)


def damage_bytes(data, rng):
    at = rng.choice([found.start() for found in re.finditer(b"[<>=]", data)]) + rng.randrange(2)
    return rng.choice(
        (
            data[:at],
            data[:at] + rng.choice(BYTES) + data[at:],
            data[:at] + rng.randbytes(2) + data[at + 2 :],
            data.replace(b"UTF-8", rng.choice(ENCODINGS)),
        )
    )


def messages():
    return [soap.write(Envelope(HEADER, sample)) for sample in SAMPLES]


def topology():
    def port(name, peer, **terms):
        urn = "urn:ogf:network:{}.example:2030:net:{}".format
        offer = v1.Offer(id=urn(*name), provider=name[0], kind=PORT, source=name[0], bandwidth_kbps=10**7)
        offer.state = v1.OFFER_STATE_PUBLISHED
        offer.port.MergeFrom(v1.Port(**terms))
        if peer:
            offer.port.peer.provider, offer.port.peer.port_id = peer[0], urn(*peer)
        return offer

    ports = (
        port("a1", "", vlans="untagged"),
        port("a2", "b1", vlans="100-199,300"),
        port("b1", "a2", vlans="150", no_swap=True),
    )
    return topology_document(ports, "urn:ogf:network:market.example:2030:net", 1_900_000_000)


def dump_of(document):
    content = base64.b64encode(gzip.compress(document, mtime=0)).decode()
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<d:documents xmlns:d="http://schemas.ogf.org/nsi/2014/02/discovery/types"><d:document id="a">'
        f"<type>vnd.ogf.nsi.topology.v2+xml</type><content>{content}</content></d:document></d:documents>"
    ).encode()


def read_message(data):
    """Whatever is read can be written, and then reads the same: the gateway stores and echoes messages."""
    try:
        envelope = soap.read(data)
    except soap.Unreadable:
        return "refused"
    assert soap.read(soap.write(envelope)).body == envelope.body, data
    return "read"


def read_topology(data):
    try:
        read_offers(data, name="network.xml")
    except FileError:
        return "refused"
    return "read"


def outcomes(read, seeds, runs, seed=0):
    rng = random.Random(seed)
    damages = damage_tree, damage_tree, damage_bytes
    return Counter(read(rng.choice(damages)(rng.choice(seeds), rng)) for _ in range(runs))


def test_the_reader_of_messages():
    counts = outcomes(read_message, messages(), 1000)
    assert min(counts["read"], counts["refused"]) > 100


def test_the_reader_of_topologies_and_dumps():
    plain = topology()
    assert [len(read_offers(data, name="network.xml").ports) for data in (plain, dump_of(plain))] == [3, 3]
    counts = outcomes(read_topology, [plain, plain, dump_of(plain)], 150)
    counts += outcomes(lambda data: read_topology(dump_of(data)), [plain], 50, seed=1)
    assert min(counts["read"], counts["refused"]) > 20
