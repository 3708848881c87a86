#!/usr/bin/env python3
"""Opens and closes legs in ruleset.nft's chain. It needs only Python 3.11 and nft.

    pathmarket agent --state /run/pathmarket/agent.json -- ./hook.py site.toml

Names from the market only select entries of the site's file, and never reach nft.
"""

import ipaddress
import json
import os
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

CHAIN = "inet pathmarket legs"
BYTES_PER_KILOBIT = 125
# nft's bucket holds one second of the rate. With this much more, even the slowest leg fits a packet.
BURST_BYTES = 65_536


def told(name: str) -> str:
    return os.environ[f"PATHMARKET_{name}"]


def nft(*arguments: str, script: str = "") -> str:
    done = subprocess.run(["nft", *arguments], input=script, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        sys.exit("nft failed. Is ruleset.nft loaded, and may this user change it?")
    return done.stdout


def look_up(site: dict[str, Any], table: str, name: str) -> Any:
    if name not in site.get(table, {}):
        sys.exit(f"Add {name!r} to [{table}] in {sys.argv[1]}.")
    return site[table][name]


def removals() -> Iterator[str]:
    for item in json.loads(nft("--json", "list", "chain", *CHAIN.split()))["nftables"]:
        if item.get("rule", {}).get("comment") == told("LEG_ID"):
            yield f"delete rule {CHAIN} handle {item['rule']['handle']}"


def additions() -> Iterator[str]:
    site = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    ends = look_up(site, "offers", told("OFFER_ID"))
    networks = [ipaddress.ip_network(text) for text in look_up(site, "customers", told("CUSTOMER"))]
    ways = [(ends["source"], ends["destination"]), (ends["destination"], ends["source"])]
    if told("BIDIRECTIONAL") == "0":
        ways = [ways[int(told("REVERSE"))]]
    rate = int(told("BANDWIDTH_KBPS")) * BYTES_PER_KILOBIT
    for way_in, way_out in ways:
        for version, family in (4, "ip"), (6, "ip6"):
            if sources := ", ".join(str(network) for network in networks if network.version == version):
                # The kernel ends the leg on time even with no agent. What is over the rate tries the
                # next rule, so a customer's contracts on one link add up.
                yield (
                    f'add rule {CHAIN} iifname "{way_in}" oifname "{way_out}" {family} saddr {{ {sources} }} '
                    f"meta time < {int(told('END_TIME_S'))} "
                    f"limit rate {rate} bytes/second burst {BURST_BYTES} bytes "
                    f'accept comment "{told("LEG_ID")}"'
                )


def main() -> None:
    if len(sys.argv) != 2 or "PATHMARKET_ACTION" not in os.environ:
        sys.exit(__doc__)
    action = told("ACTION")
    commands = [f"flush chain {CHAIN}"] if action == "reset" else list(removals())
    if action in ("start", "change"):
        commands += additions()
    # One transaction, so that a change drops no packet and a repeat leaves one set of rules.
    nft("--file", "-", script="\n".join(commands) + "\n")


if __name__ == "__main__":
    try:
        main()
    except (KeyError, OSError, TypeError, ValueError) as error:
        sys.exit(f"Cannot apply {sys.argv[1]}: {type(error).__name__}: {error}")
