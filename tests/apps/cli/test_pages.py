"""The examples of the pages on files, tables, topologies and data, run as they are printed."""

import gzip
from pathlib import Path

import pytest
from openpyxl import Workbook

from pathmarket import v1
from pathmarket.client import Client
from pathmarket.embedded import temporary_market
from tests.support.docs import code_blocks
from tests.support.terminal import Terminal

BACKBONE = b"""<graphml><graph edgedefault="undirected">
<node id="Oslo"/><node id="Rome"/><edge source="Oslo" target="Rome"/>
</graph></graphml>"""


@pytest.fixture
def market():
    """One of its own, since the pages use plain names, and one restores it."""
    with temporary_market() as market:
        yield market


@pytest.fixture
def run_page(market, tmp_path):
    terminal = Terminal(tmp_path)
    terminal.env |= {"PATHMARKET_ADDRESS": market.address, "PATHMARKET_API_KEY": market.operator_key}
    return lambda page: terminal.script("".join(code_blocks(page, "sh")))


def test_the_pages_on_files_and_data(market, run_page, capsys):
    workbook = Workbook()
    workbook.active.append(["From", "To", "Capacity", "Latency (ms)", "Price per Gbps-hour"])
    workbook.active.append(["Oslo", "Bern", "10G", 9, 0.4])
    workbook.save("prices.xlsx")
    Path("backbone.graphml").write_bytes(BACKBONE)
    Path("backbone.graphml.gz").write_bytes(gzip.compress(BACKBONE))
    Path("roads.gr").write_text("p sp 2 1\na 1 2 2042\n")
    Path("roads.co").write_text("p aux sp co 2\nv 1 10750000 59910000\nv 2 12500000 41900000\n")
    Path("prices.csv").write_text(code_blocks("docs/use/price-lists.md", "csv")[0], encoding="utf-8")
    Path("card.csv").write_text(code_blocks("docs/use/price-lists.md", "csv")[1])
    with Client(market.address, market.operator_key) as client:
        client.create_account("alice", v1.ROLE_CUSTOMER)

    assert "10 Gbps both ways for 12 months  24300.00 with" in run_page("docs/use/files.md")
    assert "oslo-bern,acme,Oslo,Bern,10000000,9000,0.40" in Path("offers.csv").read_text()
    assert "Oslo--Rome,zenith," in Path("zenith.csv").read_text()
    exec(*code_blocks("docs/use/files.md", "python"), {})
    assert capsys.readouterr().out.startswith("1 xlsx")
    assert "acme,Oslo,Bern,2500000,9000,2.00" in run_page("docs/use/price-lists.md")
    topologies = run_page("docs/use/topologies.md")
    assert ",Polska,Gdansk," in topologies
    assert ",Roads,1,2," in topologies

    assert run_page("docs/operate/data.md").count(" adds up.") == 2
    with Client(market.address, market.operator_key) as client:
        assert client.get_offer("Oslo--Rome", provider="acme").bandwidth_kbps == 100_000_000
