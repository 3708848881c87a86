"""A pytest plugin: a test fails if OGF's schemas refuse an NSI message of ours that it wrote or read.

The schemas are not part of the project. Without NSI_SCHEMAS, the folder that holds them, nothing is checked.
"""

import os
from functools import cache, wraps
from pathlib import Path

import pytest

_FILES = (
    "envelope.xsd",
    "ogf_nsi_connection_types_v2_0.xsd",
    "ogf_nsi_framework_headers_v2_0.xsd",
    "ogf_nsi_services_p2p_v2_0.xsd",
    "nmlbase.xsd",
    "nml-ethernet.xsd",
    "ogf_nsi_discovery_nsa_v1_0.xsd",
)
_written = []


@cache
def _schema():
    from lxml import etree

    folder = Path(os.environ["NSI_SCHEMAS"]).resolve()
    root = etree.fromstring('<schema xmlns="http://www.w3.org/2001/XMLSchema"/>')
    for name in _FILES:
        file = next(folder.rglob(name), None)
        assert file, f"NSI_SCHEMAS: {folder} has no {name}."
        namespace = etree.parse(file).getroot().get("targetNamespace")
        etree.SubElement(
            root, root.tag.replace("}schema", "}import"), namespace=namespace, schemaLocation=str(file)
        )
    return etree.XMLSchema(root)


def problems(data):
    """What the schemas say against an envelope, a topology or a discovery document."""
    if not os.environ.get("NSI_SCHEMAS"):
        return []
    from lxml import etree

    schema = _schema()
    schema.validate(etree.fromstring(data))
    return [entry.message for entry in schema.error_log]


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "invalid_nsi: the test writes messages that break the schemas on purpose"
    )
    if not os.environ.get("NSI_SCHEMAS"):
        return
    from pathmarket.apps.nsi.protocol import soap

    read, write = soap.read, soap.write

    @wraps(write)
    def write_and_keep(envelope):
        _written.append(data := write(envelope))
        return data

    @wraps(read)
    def read_and_keep(data):
        envelope = read(data)
        # If our writer gives the same bytes, a gateway or an agent in another process wrote them.
        if data not in _written and write(envelope) == data:
            _written.append(data)
        return envelope

    soap.read, soap.write = read_and_keep, write_and_keep


@pytest.fixture(autouse=True)
def _nsi_messages_are_valid(request):
    yield
    written, _written[:] = _written[:], []
    if written and not request.node.get_closest_marker("invalid_nsi"):
        request.node.user_properties.append(("nsi_messages", len(written)))
        for data in written:
            assert not problems(data), data.decode()


def pytest_terminal_summary(terminalreporter):
    if os.environ.get("NSI_SCHEMAS"):
        reports = [report for group in terminalreporter.stats.values() for report in group]
        ends = [report for report in reports if getattr(report, "when", "") == "teardown"]
        count = sum(dict(report.user_properties).get("nsi_messages", 0) for report in ends)
        terminalreporter.write_line(f"{count} NSI messages were checked against the schemas.")
