"""Ports whose id is a URN of NML, and the networks that those URNs name. URNs are compared without case."""

import re

from pathmarket.model.fields import fold

# NSI's form is urn:ogf:network:DOMAIN:YEAR:TOPOLOGY:PORT. The topology may be empty, the port may have
# colons, and OpenNSA may leave out the year.
_EXCLUDED = r'\s?#%<>"\[\]\\^`{|}\ufffe\uffff'
_NETWORK = rf"urn:ogf:network:([^:{_EXCLUDED}]+)(?::[0-9]{{4,8}})?:[^:{_EXCLUDED}]*"
_PORT = re.compile(rf"({_NETWORK}):[^{_EXCLUDED}]+", re.IGNORECASE)


def network_of(port_id: str) -> str:
    """The URN of the port's network, as the id spells it. Empty if the id is not a port's URN."""
    match = _PORT.fullmatch(port_id)
    return match[1] if match else ""


def domain_of(port_id: str) -> str:
    """The domain in a port's URN, such as "example.net". Empty if the id is not a port's URN."""
    match = _PORT.fullmatch(port_id)
    return match[2].lower() if match else ""


def network_key(port_id: str) -> str:
    return fold(network_of(port_id))
