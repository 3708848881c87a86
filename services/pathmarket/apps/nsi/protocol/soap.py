"""Envelopes to bytes and back, in both directions."""

import re
from dataclasses import replace

from lxml import etree

from pathmarket.apps.nsi.protocol.binding import XSI, read_fields, write_fields, write_message
from pathmarket.apps.nsi.protocol.datatypes import (
    HEADERS,
    POINT_TO_POINT,
    SOAP,
    TYPES,
    Header,
    ServiceException,
)
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.messages import (
    MESSAGES,
    Envelope,
    Error,
    Fault,
    Message,
    Request,
    Response,
    name_of,
)
from pathmarket.apps.nsi.protocol.safe_xml import Element, local_name, parse, xml_text
from pathmarket.model.errors import quote

_PREFIXES = {"soap": SOAP, "header": HEADERS, "nsi": TYPES, "p2p": POINT_TO_POINT, "xsi": XSI}
_CORRELATION_ID = re.compile(r"urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class Unreadable(NsiError):
    """A message that cannot be read. A Fault echoes its `header`, if that much could be read."""

    def __init__(self, cause: NsiError, header: Header | None) -> None:
        super().__init__(cause.error_id, cause.text)
        self.header = header


def soap_action(message: Message) -> str:
    """The value of the SOAPAction header. OpenNSA refuses it without the quotes."""
    return f'"http://schemas.ogf.org/nsi/2013/12/connection/service/{name_of(type(message))}"'


def write(envelope: Envelope) -> bytes:
    root = etree.Element(f"{{{SOAP}}}Envelope", nsmap=_PREFIXES)
    if envelope.header:
        headers = etree.SubElement(root, f"{{{SOAP}}}Header")
        write_fields(etree.SubElement(headers, f"{{{HEADERS}}}nsiHeader"), envelope.header)
    body = etree.SubElement(root, f"{{{SOAP}}}Body")
    if isinstance(envelope.body, Fault):
        _write_fault(body, envelope.body)
    else:
        write_message(body, envelope.body)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def _write_fault(body: Element, fault: Fault) -> None:
    element = etree.SubElement(body, f"{{{SOAP}}}Fault")
    etree.SubElement(element, "faultcode").text = "soap:Server"
    etree.SubElement(element, "faultstring").text = xml_text(fault.service_exception.text)
    detail = etree.SubElement(element, "detail")
    if fault.wraps_error:
        write_message(detail, Error(fault.service_exception))
    else:
        write_fields(etree.SubElement(detail, f"{{{TYPES}}}serviceException"), fault.service_exception)


def read(data: bytes) -> Envelope:
    """Raises `Unreadable`, and nothing else, whatever the bytes are."""
    header = None
    try:
        root = parse(data)
        if root.tag != f"{{{SOAP}}}Envelope":
            raise NsiError(ErrorId.PAYLOAD_ERROR, f"The message is not a SOAP 1.1 Envelope, in {SOAP}.")
        header = _read_header(root)
        body = _read_body(root)
        if header is None and not isinstance(body, Response):
            raise NsiError(ErrorId.MISSING_PARAMETER, "The message lacks nsiHeader.")
        return Envelope(header, body)
    except NsiError as error:
        raise Unreadable(error, header) from None


def _read_header(root: Element) -> Header | None:
    element = root.find(f"{{{SOAP}}}Header/{{*}}nsiHeader")
    if element is None or not len(element):
        return None
    header = read_fields(element, Header, strict=False)
    if not _CORRELATION_ID.fullmatch(correlation_id := header.correlation_id.lower()):
        problem = f"correlationId: cannot read {quote(header.correlation_id)}. Write urn:uuid: and a UUID."
        raise NsiError(ErrorId.UNSUPPORTED_PARAMETER, problem)
    return replace(header, correlation_id=correlation_id, reply_to=header.reply_to or None)


def _read_body(root: Element) -> Message:
    elements = root.findall(f"{{{SOAP}}}Body/*")
    if len(elements) != 1:
        raise NsiError(ErrorId.PAYLOAD_ERROR, f"The Body must hold one message, and has {len(elements)}.")
    element, name = elements[0], local_name(elements[0])
    if element.tag == f"{{{SOAP}}}Fault":
        return _read_fault(element)
    if name not in MESSAGES:
        raise NsiError(ErrorId.NOT_IMPLEMENTED, f"{quote(name)} is no message of Connection Service v2.")
    if element.tag != f"{{{TYPES}}}{name}":
        raise NsiError(ErrorId.VERSION_NOT_SUPPORTED, f"{name} must be in the namespace {TYPES}.")
    return read_fields(element, MESSAGES[name], strict=issubclass(MESSAGES[name], Request))


def _read_fault(fault: Element) -> Fault:
    """Peers put the exception in either of two namespaces, and a SOAP stack's own Fault has none."""
    element = fault.find("{*}detail//{*}serviceException")
    if element is None:
        return Fault(ServiceException(text=fault.findtext("{*}faultstring", "")))
    wraps_error = fault.find("{*}detail/{*}error") is not None
    return Fault(read_fields(element, ServiceException, strict=False), wraps_error)
