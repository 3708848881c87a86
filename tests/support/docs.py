"""The examples in the docs, for tests that run them."""

import re

from tests.support.processes import ROOT


def code_blocks(page, language):
    """The fenced blocks of one language in a page such as "docs/python.md", in order. There must be some."""
    text = (ROOT / page).read_text(encoding="utf-8")
    fenced = re.findall(r"^```(\S*)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    blocks = [code for tag, code in fenced if tag == language]
    assert blocks, f"{page} has no {language} block"
    return blocks
