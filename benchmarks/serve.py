"""How much browsers slow a served loop, and how soon the mirror is parked.

The server has a process of its own. Spells with and without onlookers alternate.
"""

from __future__ import annotations

import contextlib
import http.client
import json
import os
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import facesheet

TARGET_PERCENT = 10
ROUNDS, SECONDS = 11, 1.1  # short, as a shared machine changes speed, but a crowd's turn fits in
CLIENT = """
import sys, time, facesheet
with facesheet.Bench(sys.argv[1]) as bench:
    bench.apply([0.4] * bench.limits.layout.count)
    print(flush=True)
    time.sleep(60)
"""


class Server:
    def __init__(self, url: str, token: str) -> None:
        self.url, self.token, self.port = url, token, int(url.rpartition(":")[2])
        self.headers = {"Authorization": f"Bearer {token}"}

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)

    def ask(self, method: str, route: str, **body: object) -> dict:
        with contextlib.closing(self.connect()) as line:
            line.request(method, f"/api/{route}", json.dumps(body) if body else None, self.headers)
            response = line.getresponse()
            assert response.status == 200, response.read()
            return json.load(response)

    def await_mode(self, mode: str) -> float:
        began = time.perf_counter()
        while self.ask("GET", "view")["state"]["mode"] != mode:
            time.sleep(0.01)
        return time.perf_counter() - began

    def frames(self) -> tuple[int, float]:
        """By a request that changes nothing, is not held back, and asks for no picture."""
        return self.ask("PUT", "loop", closed=True)["frames"], time.perf_counter()

    def begin_asking(self, times: int) -> socket.socket:
        line = socket.create_connection(("127.0.0.1", self.port))
        head = f"Host: localhost\r\nAuthorization: Bearer {self.token}"
        line.sendall(f"GET /api/view HTTP/1.1\r\n{head}\r\n\r\n".encode() * times)
        return line


@contextlib.contextmanager
def serving(profile: str) -> Iterator[Server]:
    command = [sys.executable, "-m", "facesheet", "serve", profile, "--port=0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Server(**json.loads(process.stdout.readline()))
        finally:
            process.terminate()


def polling(route: str, pause_s: float) -> Callable[[Server, threading.Event], None]:
    def onlooker(server: Server, leave: threading.Event) -> None:
        with contextlib.closing(server.connect()) as line:
            while not leave.wait(pause_s):
                line.request("GET", f"/api/{route}", headers=server.headers)
                line.getresponse().read()

    return onlooker


def never_reading(server: Server, leave: threading.Event) -> None:
    with server.begin_asking(100):
        leave.wait()


def vanishing(server: Server, leave: threading.Event) -> None:
    while not leave.wait(0.5):
        with server.begin_asking(1) as line:
            linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)  # it ends by a reset


CROWDS = {
    "one browser": (1, polling("view", 0.1)),
    "50 browsers": (50, polling("view", 0.1)),
    "20 that never read": (20, never_reading),
    "20 a second that vanish": (10, vanishing),
    "20 scripts that poll flat out": (20, polling("state", 0.0)),
}


def rate(server: Server) -> float:
    (first, began), _ = server.frames(), time.sleep(SECONDS)
    last, ended = server.frames()
    return (last - first) / (ended - began)


@contextlib.contextmanager
def crowd(server: Server, count: int, onlooker: Callable[..., None]) -> Iterator[None]:
    leave = threading.Event()
    threads = [threading.Thread(target=onlooker, args=(server, leave)) for _ in range(count)]
    for thread in threads:
        thread.start()
    time.sleep(0.6)  # the first answers come in a burst
    yield
    leave.set()
    for thread in threads:
        thread.join()


def slowing(server: Server) -> float:
    losses: dict[str, list[float]] = {name: [] for name in CROWDS}
    time.sleep(3)  # the first frames learn more than the rest
    rates = [rate(server)]
    for _ in range(ROUNDS):
        for name, members in CROWDS.items():
            with crowd(server, *members):
                watched = rate(server)
            time.sleep(1.1)  # until nobody counts as looking
            rates.append(rate(server))
            losses[name].append(100 * (1 - watched / statistics.mean(rates[-2:])))
    print(f"alone: {statistics.median(rates):.0f} Hz ({min(rates):.0f} to {max(rates):.0f})")
    for name, percents in losses.items():
        spread = f"{min(percents):.1f} to {max(percents):.1f}"
        print(f"{name:<32}{statistics.median(percents):5.1f}% slower ({spread})")
    return max(map(statistics.median, losses.values()))


def parking(server: Server) -> None:
    with crowd(server, *CROWDS["50 browsers"]):
        began = time.perf_counter()
        server.ask("POST", "park")
        print(
            f"park, in closed loop with 50 browsers: {1e3 * (time.perf_counter() - began):.0f} ms"
        )


def remote(server: Server, folder: str) -> None:
    profile = Path(folder, "remote.toml")
    profile.write_text(f'[mirror]\nuse = "remote"\nurl = "{server.url}"\n')
    os.environ["FACESHEET_TOKEN"] = server.token
    with facesheet.Bench(profile) as bench:
        command, times = np.full(bench.limits.layout.count, 0.4), []
        for _ in range(300):
            began = time.perf_counter()
            bench.apply(command)
            times.append(time.perf_counter() - began)
    print(f"a command through remote: {1e3 * statistics.median(times):.1f} ms")
    with subprocess.Popen(
        [sys.executable, "-c", CLIENT, profile], stdout=subprocess.PIPE
    ) as client:
        client.stdout.readline()
        client.kill()
        print(f"parked after a client is killed: {server.await_mode('parked'):.2f} s")
    server.headers["Facesheet-Lease"] = server.ask("POST", "lease")["lease"]
    server.ask("PUT", "command", command=command.tolist())
    print(f"parked after a client falls silent: {server.await_mode('parked'):.2f} s")


def main() -> None:
    profile = sys.argv[1] if len(sys.argv) > 1 else "simulated-lab"
    with serving(profile) as server, tempfile.TemporaryDirectory() as folder:
        server.ask("PUT", "loop", closed=True)
        server.await_mode("closed")
        worst = slowing(server)
        parking(server)
        remote(server, folder)
    print(f"worst: {worst:.1f}% slower, and the target is {TARGET_PERCENT}%")


if __name__ == "__main__":
    main()
