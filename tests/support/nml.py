"""Small topologies in NML, and dumps of them."""

import base64
import gzip

BASE = "http://schemas.ogf.org/nml/2013/05/base#"
ETHERNET = "http://schemas.ogf.org/nml/2012/10/ethernet"


def network(domain):
    return f"urn:ogf:network:{domain}:2020:topology"


def urn(name):
    """`name` is DOMAIN/PORT."""
    domain, _, port = name.partition("/")
    return f"{network(domain)}:{port}"


def _group(port, way, vlans="100-199", alias=None, bps=None, extra=""):
    body = f'<LabelGroup labeltype="{ETHERNET}#vlan">{vlans}</LabelGroup>' if vlans else ""
    if alias:
        far = f"{urn(alias)}-{'out' if way == 'in' else 'in'}"
        body += f'<Relation type="{BASE}isAlias"><PortGroup id="{far}"/></Relation>'
    body += f"<eth:capacity>{bps}</eth:capacity>" if bps is not None else ""
    return f'<PortGroup id="{port}-{way}">{body}{extra}</PortGroup>\n'


def topology(domain, ports, *, swaps=True, extra="", version="2020-01-01T00:00:00Z"):
    """`ports` has, by name, the keywords `vlans`, `alias` (DOMAIN/PORT), `bps` and `extra`."""
    ports = {urn(f"{domain}/{name}"): terms for name, terms in ports.items()}
    parts = [
        f'<BidirectionalPort id="{one}"><PortGroup id="{one}-out"/><PortGroup id="{one}-in"/>'
        "</BidirectionalPort>\n"
        for one in ports
    ]
    for way, relation in ("in", "hasInboundPort"), ("out", "hasOutboundPort"):
        groups = "".join(_group(one, way, **terms) for one, terms in ports.items())
        parts.append(f'<Relation type="{BASE}{relation}">{groups}</Relation>')
    if swaps is not None:
        service = f'<SwitchingService labelSwapping="{str(swaps).lower()}"/>'
        parts.append(f'<Relation type="{BASE}hasService">{service}</Relation>')
    return (
        f'<Topology xmlns="{BASE}" xmlns:eth="{ETHERNET}" id="{network(domain)}" version="{version}">\n'
        f"{extra}{''.join(parts)}</Topology>"
    )


def document(content, kind="topology.v2", pack=lambda data: base64.encodebytes(gzip.compress(data)).decode()):
    return (
        f'<d:document id="urn:ogf:network:some.example:2020:{kind}"><nsa>urn:x</nsa>'
        f"<type>vnd.ogf.nsi.{kind}+xml</type><content>{pack(content.encode())}</content></d:document>\n"
    )


def dump(*documents):
    start = '<d:documents xmlns:d="http://schemas.ogf.org/nsi/2014/02/discovery/types">'
    return f"{start}\n{''.join(documents)}</d:documents>"
