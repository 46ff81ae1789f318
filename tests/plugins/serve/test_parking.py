"""Park acts whatever is going on, a fault is survived, and a signal ends it all."""

import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest

import facesheet
from support import toy_bench
from support.bmc_library import SERIAL, BmcLibrary
from support.served import TOKEN, Client, served, served_process, until

HALF = [0.5] * 16


@pytest.fixture(scope="module")
def calibration():
    with toy_bench() as bench:
        return bench.calibrate()


class Hang:
    """Has the sensor hang in a frame until it is let go."""

    def __init__(self, sensor, after=0):
        self.hanging, self.let_go = threading.Event(), threading.Event()
        self._sensor, self._due = sensor, sensor.frames + after
        sensor.spoil = self

    def __call__(self, frame):
        if self._sensor.frames > self._due:
            self.hanging.set()
            self.let_go.wait(60)
        return frame


def raising(error):
    def spoil(argument):
        raise error

    return spoil


def test_park_cuts_into_a_hung_calibration_and_drops_what_waits():
    with served() as client, ThreadPoolExecutor(3) as pool:
        mirror, hang = client.bench.mirror, Hang(client.bench.sensor, after=5)
        assert client.done("PUT", "loop", closed=True)["mode"] == "calibrating"
        assert hang.hanging.wait(20)
        assert client.state()["progress"][0] == 5
        waiting = [pool.submit(client.put, "/api/command", json={"command": HALF}) for _ in "abc"]
        until(lambda: len(client.station.turns) == 3)
        assert client.done("POST", "park")["mode"] == "parked"
        assert not mirror.command.any()
        assert [answer.result().status_code for answer in waiting] == [409] * 3
        parked = len(mirror.commands)
        hang.let_go.set()
        assert not client.state(source="measured")["calibrated"]
        assert not np.any(mirror.commands[parked:])


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize("by", ["park", "loop"])
def test_a_blocked_beam_holds_up_neither_parking_nor_opening(calibration, calibrated, by):
    stored = calibration if calibrated else None
    with served({"run.patience_s": 600}, calibration=stored) as client:
        sensor = client.bench.sensor
        dark = raising(facesheet.FrameError("dark"))
        sensor.spoil = lambda frame: dark(frame) if sensor.frames > 5 else frame
        client.done("PUT", "loop", closed=True)
        until(lambda: sensor.frames > 20)
        state = client.done("POST", by) if by == "park" else client.done("PUT", by, closed=False)
        keeps = calibrated and by == "loop"
        assert state["mode"] == ("open" if keeps else "parked")
        assert client.bench.mirror.command.any() == keeps


def test_a_loop_that_waits_for_its_first_frame_can_be_opened(calibration):
    with (
        served({"run.patience_s": 600}, calibration=calibration) as client,
        ThreadPoolExecutor() as pool,
    ):
        client.bench.sensor.spoil = raising(facesheet.FrameError("dark"))
        closing = pool.submit(client.put, "/api/loop", json={"closed": True})
        until(lambda: client.bench.sensor.frames)
        assert client.done("PUT", "loop", closed=False)["mode"] == "open"
        assert closing.result().status_code == 409


def test_a_target_given_during_the_calibration_is_the_one_that_the_loop_takes():
    with served() as client, ThreadPoolExecutor(1) as pool:
        hang = Hang(client.bench.sensor, after=3)
        client.done("PUT", "loop", closed=True)
        assert hang.hanging.wait(20)
        given = pool.submit(client.done, "PUT", "target", terms_um={"0,0": -0.4})
        until(lambda: len(client.station.turns))
        hang.let_go.set()
        given.result()
        frame = until(lambda: client.station.rig.pictures.frame)
        np.testing.assert_allclose(frame.target, -0.4)


def test_a_command_that_its_sender_gave_up_is_never_sent():
    with served() as client:
        hang = Hang(client.bench.sensor, after=1)
        client.done("POST", "calibrate")
        with pytest.raises(httpx.ReadTimeout):
            client.put("/api/command", json={"command": HALF}, timeout=0.2)
        until(lambda: not client.station.turns)
        hang.let_go.set()
        client.state(mode="parked", calibrated=True)
        assert HALF not in np.array(client.bench.mirror.commands).tolist()


def test_the_sensor_is_read_only_for_onlookers_and_darkness_costs_no_shape():
    with served() as client:
        client.done("PUT", "command", command=HALF)
        assert client.bench.sensor.frames == 0
        client.bench.sensor.spoil = raising(facesheet.FrameError("dark"))
        state = client.state(source="no data")
        assert (state["mode"], state["rms_nm"], state["command"]) == ("open", None, HALF)


@pytest.mark.parametrize(
    "error", [facesheet.DeviceError("unplugged"), facesheet.ControlError("worse"), OSError("bug")]
)
def test_a_fault_parks_is_shown_and_the_bench_opens_again(calibration, error):
    with served(calibration=calibration) as client:
        mirror, sensor = client.bench.mirror, client.bench.sensor
        client.done("PUT", "loop", closed=True)
        sensor.spoil = raising(error)
        assert str(error) in client.state(mode="fault")["fault"]
        assert not mirror.command.any()
        assert mirror.calls == ["open", "power_down", "close"]
        assert client.put("/api/poke", json={"actuator": 0, "value": 0.5}).status_code == 409
        assert client.put("/api/target", json={"terms_um": {}}).status_code == 409
        assert client.done("POST", "park")["mode"] == "fault"
        sensor.spoil, sensor.open, sound = (lambda frame: frame), lambda: 1 / 0, sensor.open
        assert client.post("/api/open").status_code == 503
        sensor.open = sound
        assert client.done("POST", "open")["fault"] is None
        assert client.done("PUT", "loop", closed=True)["mode"] == "closed"


def test_the_loop_is_recorded_and_a_fault_begins_a_new_record(calibration, cli):
    with served(calibration=calibration, out=Path("day")) as client:
        client.done("PUT", "loop", closed=True)
        client.bench.sensor.spoil = raising(facesheet.DeviceError("unplugged"))
        before = client.state(mode="fault")["frames"]
        client.bench.sensor.spoil = lambda frame: frame
        client.done("PUT", "loop", closed=True)
        after = client.done("POST", "park")["frames"] - before
    first, second = (facesheet.RunRecord.load(name).summary() for name in ("day.1", "day"))
    assert (first["status"], first["iterations"]) == ("failed", before)
    assert (second["status"], second["iterations"]) == ("done", after)
    assert not [file for file in Path().glob("day*/*") if TOKEN.encode() in file.read_bytes()]
    assert "exists already" in cli("serve", "segmented", "--out", "day").err


def test_a_whole_command_opens_the_bench_again(calibration):
    with served(calibration=calibration) as client:
        client.done("PUT", "loop", closed=True)
        client.bench.sensor.spoil = raising(facesheet.DeviceError("unplugged"))
        client.state(mode="fault")
        client.bench.sensor.spoil = lambda frame: frame
        assert client.done("PUT", "command", command=HALF)["mode"] == "open"
        assert client.bench.mirror.command.tolist() == list(HALF)


def test_calibrating_opens_the_bench_again_after_a_failed_calibration():
    with served({"sensor.noise_nm": 1.0}) as client:
        sensor = client.bench.sensor
        sensor.spoil = lambda frame: sensor.random.normal(0, 1e-3, frame.shape)
        client.done("POST", "calibrate")
        assert not client.state(mode="fault")["calibrated"]
        sensor.spoil = lambda frame: frame
        client.done("POST", "calibrate")
        client.state(mode="parked", calibrated=True)


def test_a_mirror_that_cannot_be_parked_is_not_called_parked():
    with served() as client:
        mirror = client.bench.mirror
        client.done("PUT", "command", command=HALF)
        mirror.apply = raising(facesheet.DeviceError("unplugged"))
        for _ in range(2):
            response = client.post("/api/park")
            assert (response.status_code, "NOT be parked" in response.text) == (503, True)
        del mirror.apply
        assert client.done("POST", "park")["mode"] == "parked"
        assert not mirror.command.any()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_parks_and_ends_with_clients_connected(name):
    library, number = BmcLibrary(), getattr(signal, name)
    keys = [f"--set=mirror.serial={SERIAL}", f"--set=mirror.library={library.path}", "--verbose"]
    with (
        served_process("mirror-bmc140", *keys, stderr=subprocess.PIPE) as server,
        Client(server.url, server.token) as client,
        socket.create_connection(("127.0.0.1", client.base_url.port)) as halfway,
    ):
        assert list(server.first_line) == ["url", "token"]
        assert server.url.startswith("http://127.0.0.1:")
        head = f"Host: localhost\r\nAuthorization: Bearer {server.token}\r\nContent-Length: 99"
        halfway.sendall(f"PUT /api/command HTTP/1.1\r\n{head}\r\n\r\n[".encode())
        assert client.get(f"/api/{server.token}?token={server.token}").status_code == 404
        client.done("PUT", "command", command=[0.3] * 140)
        assert library.last_command.all()
        server.send_signal(number)
        out, err = server.communicate(timeout=20)
    assert server.returncode == 128 + number
    assert not library.last_command.any()
    assert (out, err.splitlines()[-1]) == ("", f"facesheet: stopped by {name}")
    assert server.token not in err
    assert "Traceback" not in err


def test_a_busy_port_is_bad_input_before_any_device_opens(cli):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        absent = "--set=mirror.library=absent.so"  # opening it would be exit 3
        result = cli("serve", "mirror-bmc140", absent, "--port", busy.getsockname()[1])
    assert (result.status, "--port" in result.err) == (2, True)
