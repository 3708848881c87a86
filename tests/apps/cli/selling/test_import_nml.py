"""From two networks' NML files to a circuit across both."""

import json
import secrets

from tests.support.nml import topology, urn


def test_files_that_come_one_by_one_make_a_hand_off(cli, corner, tmp_path):
    west, east = (f"{side}-{secrets.token_hex(4)}.example" for side in ("west", "east"))

    def load(domain, ports, **terms):
        (file := tmp_path / "topology.xml").write_text(topology(domain, ports, **terms))
        return cli(f"offer import {file}", key=corner.provider_key)

    wests = {"lab": {"vlans": "5"}, "up": {"alias": f"{east}/down"}, "old": {"alias": f"{east}/gone"}}
    assert "networks that are not in the market" in load(west, wests, swaps=False).err
    load(east, {"down": {"alias": f"{west}/up", "vlans": "150-300"}, "dtn": {}}, swaps=False)
    cli(f"port update {urn(f'{west}/lab')} --price 0.5", key=corner.provider_key)
    again = load(west, wests, swaps=True)
    assert "0 added, 3 changed" in again.out
    assert "Stale aliases" in again.err
    assert "0 changed, 3 unchanged" in load(west, wests).out

    lab, dtn = (f"{corner.provider}/{urn(name)}" for name in (f"{west}/lab", f"{east}/dtn"))
    line = f"book --from-port {lab} --to-port {dtn} --bandwidth 1G --duration 1h --json"
    contract = json.loads(cli(line, key=corner.customer_key).out)
    assert [(one["source_vlan"], one["destination_vlan"]) for one in contract["spans"]] == [
        (5, 150),
        (150, 150),
    ]
    assert int(contract["price_micros"]) == 10**6
