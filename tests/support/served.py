"""A served bench, in this process or in its own, and a browser to look at it."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
import time

import httpx

from facesheet_serve._address import listen
from facesheet_serve._station import Station
from facesheet_serve._web import serving
from support import toy_bench

TOKEN = "a-token-that-no-log-may-hold"

_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


def until(condition, seconds=20):
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.01)
    return result


class Client(httpx.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Bearer {token}"}
        transport = httpx.HTTPTransport(verify=False)  # loading certificates takes a while
        super().__init__(
            base_url=url, headers=headers, timeout=30, trust_env=False, transport=transport
        )
        self.url, self.token = url, token

    def done(self, method, route, **body):
        response = self.request(method, f"/api/{route}", json=body or None)
        assert response.status_code == 200, response.text
        return response.json()

    def state(self, **awaited):
        def reached():
            state = self.done("GET", "state")
            return all(state[key] == value for key, value in awaited.items()) and state

        return until(reached)


@contextlib.contextmanager
def served(overrides=None, make=toy_bench, **options):
    """Gives a Client, with the `station` and its `bench`."""
    out = options.get("out")
    station = Station("toy", lambda watcher: make(overrides, observers=[watcher], **options), out)
    listener, address = listen("127.0.0.1", 0)
    ready = threading.Event()

    def own():
        with listener, station, serving(station, listener, address, TOKEN):
            ready.set()
            with contextlib.closing(station):
                station.run()

    (owner := threading.Thread(target=own, name="owner", daemon=True)).start()
    try:
        assert ready.wait(30)
        with Client(address.url, TOKEN) as client:
            client.station, client.bench, client.owner = station, station.rig.bench, owner
            yield client
    finally:
        station.end()
        owner.join(30)


@contextlib.contextmanager
def served_process(*words, **options):
    """Gives the process, with its `url` and `token`."""
    command = [sys.executable, "-m", "facesheet", "serve", "--port=0", "--json", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            process.first_line = json.loads(process.stdout.readline())
            process.url, process.token = process.first_line["url"], process.first_line["token"]
            yield process
        finally:
            process.kill()


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium_path(), args=_QUIET, env=direct
        )
        with contextlib.closing(browser):
            yield browser
