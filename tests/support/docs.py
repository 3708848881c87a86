"""The examples in the docs, for tests that run them."""

import re

from tests.support.processes import ROOT

PAGES = ["README.md", *sorted(str(path.relative_to(ROOT)) for path in (ROOT / "docs").rglob("*.md"))]


def code_blocks(page, language):
    """A page's fenced blocks of one language, in order. There must be some."""
    text = (ROOT / page).read_text(encoding="utf-8")
    fenced = re.findall(r"^```(\S*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    blocks = [code for tag, code in fenced if tag == language]
    assert blocks, f"{page} has no {language} block"
    return blocks


def commands(page):
    """Each `pathmarket` command in a page's shell examples, from that word to the end of its line."""
    text = (ROOT / page).read_text(encoding="utf-8")
    fenced = re.findall(r"^```(\S*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    shell = "".join(code for tag, code in fenced if tag in ("sh", "console"))
    return re.findall(r"^(?:\$ |\w+=\S+ |.* \| )*(pathmarket .*)$", shell.replace("\\\n", ""), re.MULTILINE)
