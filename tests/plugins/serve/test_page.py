"""The page in a real headless Chromium, and the manual's examples against a real server."""

import importlib.util
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import ROOT
from support.served import TOKEN, chromium, chromium_path, served, until

ROUND = Path(ROOT, "tests/support/round_bench.toml")
MARKUP = '<img src=x onerror="document.title=1">'


def needs(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")


def round_bench(overrides, **options):
    # A camera's pace, so that the loop leaves the processor to the browser.
    return facesheet.Bench(ROUND, {"drive.extra_settle_s": 0.01, **(overrides or {})}, **options)


@pytest.fixture(scope="module")
def browser():
    needs(chromium_path() and importlib.util.find_spec("playwright"), "chromium or playwright")
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1100, "height": 700}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Security" in message.text and faults.append(message.text))
    yield page
    page.close()
    assert not faults


def shows(page, selector, text):
    page.locator(selector, has_text=text).wait_for()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_a_newcomers_first_minutes(page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    with served(make=round_bench) as server:
        bench = server.bench
        page.goto(f"{server.url}/#token={TOKEN}")
        shows(page, "#mode", "Parked")
        assert TOKEN not in page.url
        press(page, "Close the loop")
        shows(page, "#hint", "Calibrating: frame")
        shows(page, "#mode", "Closed loop")
        page.get_by_label("Coma x", exact=True).fill("40")
        shows(page, ".row:has(#mode-coma-x) output", re.compile(r"^(39|40|41)$"))
        assert bench.terms_of(bench.target, ["coma-x", "defocus"]) == pytest.approx(
            {"coma-x": 0.04, "defocus": 0.05}
        )
        assert float(page.inner_text("#rms")) < 15
        colours = "c => new Set(c.getContext('2d').getImageData(0, 0, c.width, c.height).data).size"
        for canvas in ("surface", "error", "command", "timeline", "approach"):
            assert page.locator(f"#{canvas}").evaluate(colours) > 20

        press(page, "Open the loop")
        shows(page, "#mode", "Open loop")
        held = bench.command
        with page.expect_download() as download:
            press(page, "Save shape")
        page.locator("#command").click()
        page.locator("#poke-value").fill("1")
        shows(page, "#saturation.warn", "at a limit")
        assert np.flatnonzero(bench.command != held).tolist() == [
            int(page.input_value("#actuator"))
        ]
        press(page, "Flatten")
        shows(page, "#mode", "Closed loop")
        assert not np.nansum(abs(bench.target))

        for width in (900, 390):  # half a screen, and a phone
            page.set_viewport_size({"width": width, "height": 700})
            page.locator("#mode-coma-x").scroll_into_view_if_needed()
            for seen in ("#mode-coma-x", "#surface", "#error"):
                box = page.locator(seen).bounding_box()
                assert 0 <= box["y"] <= 700 - box["height"]
                assert box["x"] + box["width"] <= width
        page.set_viewport_size({"width": 320, "height": 400})
        page.locator("#mode-spherical").scroll_into_view_if_needed()
        box = page.locator("#park").bounding_box()
        assert 0 <= box["y"] < 50
        assert box["x"] + box["width"] <= 320
        page.mouse.click(box["x"] + 10, box["y"] + 10)
        shows(page, "#mode", "Parked")
        assert not bench.command.any()
        page.set_input_files("#file", download.value.path())
        shows(page, "#mode", "Open loop")
        np.testing.assert_array_equal(bench.command, held)
    assert not [url for url in asked if not url.startswith(server.url) or TOKEN in url]


def test_the_token_a_refusal_a_fault_and_a_lost_server_are_shown_as_text(page):
    with served() as server:
        server.bench.mirror.notes = [MARKUP]
        page.goto(f"{server.url}/#token=stale")
        shows(page, "#door", "That token is wrong")
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Connect")
        shows(page, "#notes", MARKUP)
        page.set_input_files("#file", {"name": "a.json", "mimeType": "", "buffer": b"0.5 0.5"})
        shows(page, "#refusal", "not JSON")

        def unplugged(frame):
            server.bench.sensor.spoil = lambda frame: frame
            raise facesheet.DeviceError(MARKUP)

        server.bench.sensor.spoil = unplugged
        shows(page, "#fault", MARKUP)
        assert page.locator("img").count() == 1
        shows(page, "#to-notes", "1 note")
        press(page, "Open the bench again")
        shows(page, "#mode", "Parked")
    shows(page, "#lost", "Lost the connection")
    press(page, "Park")
    shows(page, "#refusal", "NOT PARKED")


@pytest.mark.parametrize("language", ["sh", "python"])
def test_the_manuals_examples_drive_the_mirror(language, monkeypatch):
    needs(language == "python" or (shutil.which("curl") and shutil.which("sh")), "curl or sh")
    manual = Path(ROOT, "docs/serve.md").read_text("utf-8")
    code = re.search(rf"needs a server -->\n```{language}\n(.*?)```", manual, re.S)[1]
    monkeypatch.setenv("FACESHEET_TOKEN", TOKEN)
    with served({"drive.extra_settle_s": 0.002}, make=round_bench) as server:
        code = code.replace("http://127.0.0.1:8421", server.url)
        if language == "sh":
            printed = subprocess.check_output(["sh", "-ec", code], text=True)
            assert printed.count('"mode"') == 4
        else:
            exec(code, {})
            assert server.state()["frames"] > 0
        assert server.state()["target_um"]["defocus"] == {"sh": 0.1, "python": 0.05}[language]
        assert until(lambda: server.state()["parked_because"])
