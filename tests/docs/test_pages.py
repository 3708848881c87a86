"""The manual's shape: one index, pages that open with a command, and a README true to the measured tables."""

import re

import pytest

from benchmarks import report
from tests.support.docs import PAGES, ROOT

INDEX = "docs/README.md"


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def test_the_index_links_every_page():
    linked = {f"docs/{name}" for name in re.findall(r"\]\((?!\.\./)([^)#]+)", read(INDEX))}
    assert linked == set(PAGES) - {"README.md", INDEX}


@pytest.mark.parametrize("page", [page for page in PAGES if page.startswith(("docs/use/", "docs/operate/"))])
def test_a_page_opens_with_a_sentence_and_a_command(page):
    opening = read(page).splitlines()[:25]
    assert opening[2][0].isalpha()
    assert "```sh" in opening


def test_the_readme_s_ratios_are_the_recorded_ones_and_include_every_loss():
    def ratios(page):
        return {(float(size), way) for size, way in re.findall(r"([\d.]+)x (faster|slower)", read(page))}

    def agree(headline, measured):
        return headline[1] == measured[1] and headline[0] == pytest.approx(measured[0], rel=0.05)

    headlines, recorded = ratios("README.md"), ratios("docs/develop/performance.md")
    assert headlines
    for headline in headlines:
        assert any(agree(headline, measured) for measured in recorded), headline
    for loss in (measured for measured in recorded if measured[1] == "slower"):
        assert any(agree(headline, loss) for headline in headlines), loss


def test_a_written_table_has_no_empty_column():
    rows = [report.Row("Import", "2 s"), report.Row("Start", "1 s", target="under 5 s", met=True)]
    assert report.table(rows).splitlines() == [
        "| What | Ours | Target | Result |",
        "| --- | --- | --- | --- |",
        "| Import | 2 s |  |  |",
        "| Start | 1 s | under 5 s | met |",
    ]
