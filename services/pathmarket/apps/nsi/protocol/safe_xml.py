"""XML in, with no DTD, entities or network and within limits; and any text out."""

import re

from lxml import etree

from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError

# An answer to a query lists every reservation, at about 1 KiB and 25 elements each.
MAX_BYTES = 16 * 2**20
MAX_ELEMENTS = 400_000
MAX_DEPTH = 64
# In scope at once. Every element pays for the number and the length of these, so they need limits too.
MAX_NAMESPACES = 128
MAX_NAMESPACE_CHARS = 256

Element = etree._Element

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class _Limits:
    """A parser's target that builds nothing, and stops at the first thing that is not allowed."""

    def __init__(self) -> None:
        self._depth = self._elements = self._namespaces = 0

    def doctype(self, *_: object) -> None:
        raise NsiError(ErrorId.PAYLOAD_ERROR, "The message has a <!DOCTYPE>, which SOAP forbids. Remove it.")

    def start_ns(self, _prefix: str, namespace: str) -> None:
        self._namespaces += 1
        if self._namespaces > MAX_NAMESPACES or len(namespace) > MAX_NAMESPACE_CHARS:
            limits = f"{MAX_NAMESPACES} namespaces, of {MAX_NAMESPACE_CHARS} characters each"
            raise NsiError(ErrorId.PAYLOAD_ERROR, f"The message may have at most {limits}.")

    def end_ns(self, _prefix: str) -> None:
        self._namespaces -= 1

    def start(self, _tag: str, _attributes: object) -> None:
        self._depth += 1
        self._elements += 1
        if self._depth > MAX_DEPTH:
            raise NsiError(ErrorId.PAYLOAD_ERROR, f"The message is nested more than {MAX_DEPTH} deep.")
        if self._elements > MAX_ELEMENTS:
            raise NsiError(ErrorId.PAYLOAD_ERROR, f"The message has more than {MAX_ELEMENTS:,} elements.")

    def end(self, _tag: str) -> None:
        self._depth -= 1

    def close(self) -> None:
        pass


def _parser(target: _Limits | None = None) -> etree.XMLParser:
    return etree.XMLParser(  # type: ignore[call-overload,no-any-return]
        target=target,
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )


def parse(data: bytes) -> Element:
    if len(data) > MAX_BYTES:
        raise NsiError(ErrorId.PAYLOAD_ERROR, f"The message has more than {MAX_BYTES:,} bytes.")
    # XML allows nothing before its declaration, but templates leave blank lines there.
    data = data.lstrip()
    try:
        etree.fromstring(data, _parser(_Limits()))
        return etree.fromstring(data, _parser())
    except etree.XMLSyntaxError as error:
        problem = f"The message is not well-formed XML: {str(error.msg)[:200]}."
        raise NsiError(ErrorId.PAYLOAD_ERROR, problem) from None


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def xml_text(text: str) -> str:
    r"""XML cannot hold most control characters, even as references, so they are spelt out: \u0000."""
    return _NOT_IN_XML.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
