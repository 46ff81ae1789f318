"""The mirror `remote`, against a real server."""

import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import facesheet
from facesheet_remote._mirror import RemoteMirror
from facesheet_serve._lease import LAPSE_S
from support import TOY, toy
from support.served import TOKEN, served, until

HALF = np.full(16, 0.5)
ALONE = {"tables": ["mirror", "drive"]}


def profile(url, more=""):
    Path("remote.toml").write_text(f'[mirror]\nuse = "remote"\nurl = "{url}"\n{more}\n')
    return "remote.toml"


def remote(server, overrides=(), **options):
    return facesheet.Bench(
        profile(server.url), {"mirror.token": TOKEN, **dict(overrides)}, **options
    )


def grouped(overrides, **options):
    members = {"a": {"use": "toy", "drive": {"max": 0.7}}, "b": {"use": "toy", "exponent": 1.0}}
    keys = {"mirror.use": "group", "mirror.members": members}
    return facesheet.Bench(TOY, keys, plugins=[toy], **options)


def test_it_learns_the_mirror_and_the_servers_limits():
    limits = {"min": 0.1, "max": 0.8, "neighbour_step": 0.3, "max_sum_abs": 15.9}
    with served({"drive": {**limits, "fixed": {"5": 0.2}}}, **ALONE) as server:
        with remote(server) as bench:
            own, spec = server.bench.limits, bench.mirror.spec
            assert (bench.limits, spec.exponent, spec.identity) == (own, 1.742, "A")
            np.testing.assert_array_equal(spec.layout.mask, own.layout.mask)
            np.testing.assert_array_equal(spec.layout.neighbours, own.layout.neighbours)
            wild = bench.limits.confine(np.random.default_rng(0).random(16))
            bench.apply(wild)
            np.testing.assert_array_equal(server.bench.mirror.command, wild)
        np.testing.assert_array_equal(server.bench.mirror.command, spec.rest)
        assert server.state(leased=False)["mode"] == "parked"


def test_a_rest_below_the_range_parks_and_a_group_keeps_its_members():
    with served({"drive.min": 0.2}, **ALONE) as server:
        with remote(server) as bench:
            bench.apply(HALF)
        assert not server.bench.mirror.command.any()
        assert server.put("/api/command", json={"command": [0] * 16}).status_code == 422
    with served(make=grouped, **ALONE) as server, remote(server) as bench:
        assert bench.limits == server.bench.limits
        assert bench.limits.command_range[1][[0, 16]].tolist() == [0.7, 1.0]


def test_a_whole_run_converges_and_its_record_has_no_token(monkeypatch):
    with (
        served({"drive.max": 0.7}, **ALONE) as server,
        socket.create_server(("127.0.0.1", 0)) as proxy,
    ):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        keys = {"mirror": {"use": "remote", "url": server.url, "token": TOKEN}}
        monkeypatch.setattr(RemoteMirror, "resting", server.bench.mirror.resting, raising=False)
        with facesheet.Bench(TOY, keys, plugins=[toy], out="run") as bench:
            bench.sensor.mirror = server.bench.mirror
            bench.set_target(server.bench.mirror.shape_of(HALF)[8:40, 4:36])
            assert bench.run().rms_nm < 5
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert not [file for file in Path("run").iterdir() if TOKEN.encode() in file.read_bytes()]
    assert "'mirror.token' is secret" in Path("run/profile.toml").read_text()
    monkeypatch.setenv("FACESHEET_TOKEN", TOKEN)
    facesheet.check("run/profile.toml", plugins=[toy])


def test_a_members_token_stays_out_of_the_record_too():
    with served(**ALONE) as server:
        far = {"use": "remote", "url": server.url, "token": TOKEN}
        keys = {"mirror": {"use": "group", "members": {"far": far}}}
        with facesheet.Bench(TOY, keys, plugins=[toy], out="run", **ALONE) as bench:
            bench.apply(HALF)
    recorded = Path("run/profile.toml").read_text()
    assert ("'mirror.members.far.token' is secret" in recorded, TOKEN in recorded) == (True, False)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (f"token = {TOKEN}", []),
        (f'token = ["{TOKEN}"]', []),
        (f'token = "{TOKEN}\\n"', []),
        (f'token = "{TOKEN} é"', []),
        (f'tokn = "{TOKEN}"', []),
        ("", ["--set", f"mirror.token:{TOKEN}"]),
        ("", ["--set", f"mirror.url=http://127.0.0.1:1/#token={TOKEN}"]),
        ("", ["--set", f"mirror.url=http://me:{TOKEN}@127.0.0.1:1"]),
        ("", ["--set", "mirror.use=group", "--set", f'mirror.members=[{{token="{TOKEN}"}}]']),
    ],
)
def test_no_complaint_repeats_the_token(cli, more, words):
    result = cli("check", profile("http://127.0.0.1:1", more), "--verbose", *words)
    assert result.status == 2
    assert TOKEN not in result.out + result.err


def test_others_are_refused_until_park_takes_the_lease_away(caplog):
    with served(**ALONE) as server:
        with pytest.raises(facesheet.DeviceError, match="token is wrong"):
            remote(server, {"mirror.token": "wrong"}).open()
        bench = remote(server).open()
        bench.apply(HALF)
        with pytest.raises(facesheet.DeviceError, match="another program holds"):
            remote(server).open()
        for route, body in {"command": {"command": [0] * 16}, "loop": {"closed": False}}.items():
            assert server.put(f"/api/{route}", json=body).status_code == 409
        assert server.bench.mirror.command.all()
        server.done("POST", "park")
        until(lambda: "may no longer hold its shape" in caplog.text)
        for use in (lambda: bench.apply(HALF), bench.close):
            with pytest.raises(facesheet.DeviceError, match="lease is lost: the mirror was parked"):
                use()
        assert not server.bench.mirror.command.any()


def test_a_lost_server_is_a_device_error():
    with served(**ALONE) as server:
        bench = remote(server).open()
    for use in (lambda: bench.apply(HALF), bench.close, bench.open):
        with pytest.raises(facesheet.DeviceError, match="server"):
            use()


@pytest.mark.parametrize("frozen", [False, True])
def test_keep_leaves_the_shape_with_the_server(frozen, monkeypatch):
    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    with served(**ALONE) as server:
        with remote(server, keep=True) as bench:
            bench.apply(HALF)
            assert any("a thread renews" in note for note in bench.notes) == frozen
        time.sleep(0.4)  # whatever renewed the lease has had its last word
        state = server.state()
        assert (state["leased"], state["mode"], state["command"]) == (False, "open", [*HALF])


# PyDLL keeps the interpreter for the whole call, so no thread of this process runs.
BUSY_CLIENT = """
import ctypes, facesheet
with facesheet.Bench("remote.toml") as bench:
    bench.apply([0.5] * 16)
    print(flush=True)
    ctypes.PyDLL(None).sleep(60)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library's sleep")
def test_a_busy_client_keeps_its_shape_and_a_killed_one_is_parked():
    with served(**ALONE) as server:
        profile(server.url, f'token = "{TOKEN}"')
        mirror, command = server.bench.mirror, [sys.executable, "-c", BUSY_CLIENT]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as client:
            try:
                client.stdout.readline()
                time.sleep(1.5 * LAPSE_S)
                assert mirror.command.all()
            finally:
                client.kill()
        assert "has left" in server.state(leased=False, mode="parked")["parked_because"]
        assert not mirror.command.any()


def test_a_lease_that_is_not_renewed_lapses():
    with served(**ALONE) as server:
        server.headers["Facesheet-Lease"] = server.done("POST", "lease")["lease"]
        server.done("PUT", "command", command=HALF.tolist())
        until(lambda: not server.bench.mirror.command.any())
        late = server.put("/api/command", json={"command": HALF.tolist()})
        assert (late.status_code, "fell silent" in late.text) == (409, True)
        (note,) = until(lambda: server.state()["notes"])
        assert re.match(r"At \d\d:\d\d:\d\d: a lease's holder fell silent", note)


def test_it_needs_no_web_framework():
    code = "import sys, facesheet_remote._mirror; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"fastapi", "uvicorn", "httpx", "facesheet_serve"} & set(loaded)
