"""What will become of the hand-offs of an import's ports, where they name their peers by URN alone."""

from collections.abc import Iterable, Sequence

from pathmarket import v1
from pathmarket.model.errors import quote
from pathmarket.model.offers import key_of
from pathmarket.model.urns import Networks, alias_problem, awaits_provider, keeps_peer, network_of, show_peer

MAX_EXAMPLES = 3


def alias_warnings(offers: Sequence[v1.Offer], stored: Iterable[v1.Offer]) -> list[str]:
    """One warning for each kind of alias that makes no hand-off. `stored` is the market's ports."""
    ports = {key_of(port): port for port in stored}
    imported = [offer for offer in offers if offer.kind and network_of(offer.id)]
    networks, in_file = (
        Networks((ports | {key_of(one): one for one in imported}).values()),
        Networks(imported),
    )
    examples: dict[str, list[str]] = {}
    for port in filter(awaits_provider, imported):
        alias, old = port.port.peer.port_id, ports.get(key_of(port), port)
        if keeps_peer(port, old) and not network_of(old.port.peer.port_id):
            problem, alias = (
                "Ports keep a peer that was set by hand, in place of their alias.",
                show_peer(old.port.peer),
            )
        elif in_file.holder(alias):
            # The file's reader has reported on these.
            continue
        elif networks.holder(alias):
            problem = alias_problem(port, networks)
        else:
            problem = "Aliases name networks that are not in the market. Their hand-offs wait for those."
        if problem:
            examples.setdefault(problem, []).append(f"{quote(port.id)} to {quote(alias)}")
    return [
        f"{problem} ({', '.join(some[:MAX_EXAMPLES])}"
        + (f" and {len(some) - MAX_EXAMPLES:,} more)" if some[MAX_EXAMPLES:] else ")")
        for problem, some in examples.items()
    ]
