"""Takes the README's picture. The one argument is a link that `pathmarket demo --keep` printed."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

TARGET = Path(__file__).parents[1] / "docs/images/console.png"
SEARCH = "/?from=Seattle&to=Miami&bandwidth=100G&duration=2h"


def main(sign_in_link: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 1000})
        page.goto(sign_in_link)
        page.wait_for_selector("#search")
        page.goto(sign_in_link.partition("/sign-in")[0] + SEARCH)
        page.wait_for_selector(".map .stops")
        page.screenshot(path=TARGET)


if __name__ == "__main__":
    main(sys.argv[1])
