from dataclasses import replace
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from pathmarket.apps.nsi.protocol import datatypes as d
from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol import safe_xml, soap
from pathmarket.apps.nsi.protocol.errors import NsiError
from pathmarket.model.vlans import ANY_VLAN, UNTAGGED, parse_vlans
from tests.support.nsi_samples import AGENT, EAST, HEADER, NETWORK, P2PS, RESERVE, SAMPLES, UUID, WEST

# Written out, and not made by the writer, so that a fault common to the reader and the writer shows.
TYPED = f"""<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header>
<h:nsiHeader xmlns:h="http://schemas.ogf.org/nsi/2013/12/framework/headers">
  <protocolVersion>application/vnd.ogf.nsi.cs.v2.provider+soap</protocolVersion>
  <correlationId>{UUID}</correlationId>
  <requesterNSA>urn:ogf:network:lab.example:2030:nsa</requesterNSA><providerNSA>{AGENT}</providerNSA>
  <replyTo>https://lab.example/callback?a=1&amp;b=2</replyTo>
</h:nsiHeader></s:Header><s:Body><c:reserve xmlns:c="http://schemas.ogf.org/nsi/2013/12/connection/types">
  <globalReservationId>{UUID}</globalReservationId><description>Telescope data</description>
  <criteria version="1"><schedule><endTime>2030-01-31T12:00:00.250000Z</endTime></schedule>
    <serviceType>http://services.ogf.org/nsi/2013/12/descriptions/EVTS.A-GOLE</serviceType>
    <p:p2ps xmlns:p="http://schemas.ogf.org/nsi/2013/12/services/point2point">
      <capacity>1000</capacity><directionality>Bidirectional</directionality>
      <symmetricPath>true</symmetricPath><sourceSTP>{WEST}</sourceSTP><destSTP>{EAST}</destSTP>
      <ero><orderedSTP order="1"><stp>{NETWORK}:b</stp></orderedSTP>
        <orderedSTP order="0"><stp>{NETWORK}:a</stp></orderedSTP></ero>
      <parameter type="mtu">9000</parameter>
</p:p2ps></criteria></c:reserve></s:Body></s:Envelope>"""


def edited(old, new, text=TYPED):
    assert old in text
    return text.replace(old, new).encode()


def test_there_is_a_sample_of_every_message():
    assert {type(sample) for sample in SAMPLES} == {*m.MESSAGES.values(), m.Fault}


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: type(sample).__name__)
def test_a_message_is_read_as_it_was_written(sample):
    envelope = m.Envelope(HEADER, sample)
    assert soap.read(soap.write(envelope)) == envelope


def test_the_writer_uses_the_standards_names_and_order():
    def outline(data):
        return [
            (node.tag, dict(node.attrib), (node.text or "").strip()) for node in etree.fromstring(data).iter()
        ]

    assert outline(soap.write(m.Envelope(HEADER, RESERVE))) == outline(TYPED)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<s:Envelope", '\n<?xml version="1.0"?><!-- A note. --><s:Envelope'),
        ("<s:Envelope", "\ufeff<s:Envelope"),
        ("<capacity>1000</capacity>", "<p:capacity> +10<!-- -->00\n</p:capacity>"),
        ("<directionality>Bidirectional</directionality>", "<directionality/>"),
        (">true<", ">1<"),
        ("<s:Header>", "<s:Header>" + '<a xmlns="u"/>' * 200),
        ("12:00:00.250000Z", "13:00:00.250000000+01:00"),
        (f"<correlationId>{UUID}", f"<correlationId>{UUID.upper()}"),
        ("Telescope data", "<![CDATA[Telescope]]> data"),
    ],
    ids=lambda text: text[:20],
)
def test_other_spellings_mean_the_same(old, new):
    assert soap.read(edited(old, new)) == m.Envelope(HEADER, RESERVE)


@pytest.mark.parametrize(
    ("old", "new", "error_id", "named"),
    [
        ("endTime", "endtime", "00102", "endtime"),
        ("</ero>", '</ero><exclusion type="x"/>', "00102", "exclusion"),
        ("</ero>", "<stp>x</stp></ero>", "00102", "stp"),
        ("00.250000Z", "00", "00102", "zone"),
        ("2030-01-31T12:00:00.250000Z", "", "00102", "endTime"),
        ("2030-01-31T12:00:00.250000Z", "9999-12-31T23:59:59-10:00", "00102", "endTime"),
        (">1000<", ">1G<", "00102", "capacity"),
        ('version="1"', 'version="2147483648"', "00102", "version"),
        ("Bidirectional", "Sideways", "00102", "Unidirectional"),
        ("<capacity>1000</capacity>", "", "00101", "capacity"),
        ("<capacity>", "<capacity>1</capacity><capacity>", "00100", "more than once"),
        ("c:reserve", "c:order", "00103", "order"),
        ("2013/12/connection", "2011/10/connection", "00104", "namespace"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause_and_its_header(old, new, error_id, named):
    with pytest.raises(soap.Unreadable, match=named) as refusal:
        soap.read(edited(old, new))
    assert (refusal.value.error_id, refusal.value.header) == (error_id, HEADER)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("<s:Envelope", '<!DOCTYPE x [<!ENTITY a "b">]><s:Envelope', "DOCTYPE"),
        ("<s:Envelope", '<!DOCTYPE x SYSTEM "absent.dtd"><s:Envelope', "DOCTYPE"),
        ("Telescope", "&a;", "well-formed"),
        ("Telescope", "<a>" * 64 + "</a>" * 64, "64 deep"),
        ("</replyTo>", "</replyTo>" + "<a/>" * 1000, "65,536 characters"),
        ("<s:Body", f'<s:Body xmlns:a="{"u" * 257}"', "256 characters"),
        ("<s:Body", "<s:Body" + "".join(f' xmlns:a{n}="u"' for n in range(128)), "128 namespaces"),
        ("</s:Envelope>", "", "well-formed"),
        ("soap/envelope/", "soap/1.2/", "SOAP 1.1"),
        ("h:nsiHeader", "h:other", "lacks nsiHeader"),
        (f"<correlationId>{UUID}", "<correlationId>7", "urn:uuid:"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_no_nsi_envelope_is_refused(old, new, named):
    with pytest.raises(soap.Unreadable, match=named):
        soap.read(edited(old, new))


@pytest.mark.parametrize(("limit", "named"), [("MAX_BYTES", "20 bytes"), ("MAX_ELEMENTS", "20 elements")])
def test_size_is_limited(monkeypatch, limit, named):
    monkeypatch.setattr(safe_xml, limit, 20)
    with pytest.raises(soap.Unreadable, match=named):
        soap.read(TYPED.encode())


def test_a_confirmation_is_not_lost_for_an_unknown_element_or_a_missing_zone():
    text = TYPED.replace("c:reserve", "c:reserveConfirmed").replace(".250000Z", "")
    body = soap.read(edited("<criteria", "<connectionId>c1</connectionId><extra/><criteria", text)).body
    assert (body.criteria.schedule.end, body.criteria.p2ps) == (datetime(2030, 1, 31, 12, tzinfo=UTC), P2PS)


def test_a_fault_needs_no_header_and_no_detail():
    fault = "<s:Fault><faultcode>s:Client</faultcode><faultstring>No.</faultstring></s:Fault>"
    read = soap.read(
        f'<s:Envelope xmlns:s="{d.SOAP}"><s:Header/><s:Body>{fault}</s:Body></s:Envelope>'.encode()
    )
    assert read == m.Envelope(None, m.Fault(d.ServiceException(error_id="00500", text="No.")))


def test_security_attributes_and_extensions_can_be_forwarded():
    added = (
        '<sessionSecurityAttr xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"><a:Attribute Name="user">'
        "<a:AttributeValue>ada</a:AttributeValue></a:Attribute></sessionSecurityAttr>"
        '<t:trace xmlns:t="urn:t"/>'
    )
    received = soap.read(edited("</replyTo>", f"</replyTo>{added}"))
    forwarded = etree.fromstring(soap.write(received))
    assert forwarded.findtext(".//sessionSecurityAttr/{*}Attribute[@Name='user']/{*}AttributeValue") == "ada"
    assert [child.tag for child in forwarded[0][0]][-3:] == ["replyTo", "sessionSecurityAttr", "{urn:t}trace"]
    assert received.header.for_callback() == replace(
        HEADER, reply_to=None, protocol_version=d.REQUESTER_PROTOCOL
    )


def described(text):
    return soap.read(soap.write(m.Envelope(HEADER, replace(RESERVE, description=text)))).body.description


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([*"<>&\"' \r\n\té\x85😀", "]]>", "&lt;", "</description>", "<!--"])).map("".join)
)
def test_text_stays_text(text):
    assert described(text) == text


def test_characters_that_xml_cannot_hold_are_spelt_out():
    assert described("a\x00\x1b\ud800\uffff") == r"a\u0000\u001b\ud800\uffff"


def test_an_stp_is_a_port_and_a_set_of_vlans():
    stp = d.Stp.parse("urn:ogf:network:acme.example:2030::sea-1:1_2:+?vlan=100,200-299")
    assert (stp, stp.network, stp.vlans) == (WEST, NETWORK, parse_vlans("100,200-299"))
    assert d.Stp.on(stp.port, stp.vlans) == stp
    assert [str(d.Stp.on("p", vlans)) for vlans in (UNTAGGED, ANY_VLAN)] == ["p", "p?vlan=1-4094"]
    assert [hop.port[-1] for hop in P2PS.route] == ["a", "b"]


@pytest.mark.parametrize("label", ["mpls=5", "vlan=", "vlan=0", "vlan=9-3", "vlan=any", "vlan=1&vlan=2"])
def test_a_bad_label_has_its_own_error(label):
    with pytest.raises(NsiError) as refusal:
        _ = d.Stp("p", label).vlans
    assert refusal.value.error_id == "00709"


def test_an_answer_with_a_blank_stp_can_be_stored_and_read_again():
    text = TYPED.replace("c:reserve", "c:reserveConfirmed").replace(f"{NETWORK}:b", "?")
    envelope = soap.read(edited("<criteria", "<connectionId>c1</connectionId><criteria", text))
    assert soap.read(soap.write(envelope)).body.criteria.p2ps.route[1] == d.Stp("")


@pytest.mark.parametrize(("kind", "count"), [(m.QueryRecursiveConfirmed, 2), (m.ReserveConfirmed, 0)])
def test_criteria_have_children_in_a_query_even_if_there_are_none(kind, count):
    sample = next(sample for sample in SAMPLES if isinstance(sample, kind))
    assert len(etree.fromstring(soap.write(m.Envelope(HEADER, sample))).findall(".//children")) == count
