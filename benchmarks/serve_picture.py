"""Draw docs/images/serve.png: the page of `facesheet serve simulated-lab`, in Chromium."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.served import chromium, served_process  # noqa: E402


def main() -> None:
    with served_process("simulated-lab") as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 828}, device_scale_factor=1.25)
        page.goto(f"{server.url}/#token={server.token}")
        page.wait_for_timeout(7000)
        page.get_by_role("button", name="Close the loop").click()
        page.locator("#mode[data-mode=closed]").wait_for()
        for mode, nm in {"defocus": 40, "coma-y": -50, "spherical": 45, "trefoil-x": 110}.items():
            page.wait_for_timeout(4000)
            page.locator(f"#mode-{mode}").fill(str(nm))
        page.locator("#name").click()  # so that no slider has the focus
        page.wait_for_timeout(3000)
        page.screenshot(path=ROOT / "docs/images/serve.png")


if __name__ == "__main__":
    main()
