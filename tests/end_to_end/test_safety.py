"""However a command ends, the mirror is left at rest and the record opens.

Signals go to real processes. Faults need none, and here no exit handler can make up for them.
"""

import concurrent.futures
import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import command_line, faulty_plugin
from support.bmc_library import NO_HW, SERIAL, TIMEOUT, USB_WRITE, BmcLibrary
from support.c_library import ALWAYS
from support.installing import on_the_path

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these are POSIX signals")

SAMPLES, ITERATIONS = 150, 6
CALIBRATING, CONTROLLING = 20, SAMPLES + 3
EVER = 10**9
FLAT = np.linspace(0.4, 0.6, 140)
PROFILE = f"""
format = 1
sensor = {{ use = "faulty", camera = {{ use = "faulty" }} }}
basis.use = "faulty"
estimator.use = "faulty"
controller.use = "faulty"
drive = {{ min = 0.1, max = 0.9 }}
calibration.samples = {SAMPLES}
target.offset_um = -0.3
run = {{ iterations = {ITERATIONS}, patience_s = 0.2 }}

[mirror]
use = "bmc"
serial = "{SERIAL}"
library = "library"
flat = "flat.txt"
settle_s = 0
"""
RUN = ("run", "bench.toml", "--out", "record")


class Rig:
    """A bench in the current folder, and what must be true of it afterwards."""

    def __init__(self, cli):
        self._cli = cli
        self.library = BmcLibrary("library")
        self.started = []
        self.faults({})
        Path("bench.toml").write_text(PROFILE)
        Path("events.log").touch()
        np.savetxt("flat.txt", FLAT)
        np.savetxt("shape.txt", np.full(140, 0.8))
        about = Path("site", "faulty-1.dist-info")
        about.mkdir(parents=True)
        (about / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
        (about / "entry_points.txt").write_text("[facesheet]\nfaulty = faulty_plugin\n")
        shutil.copy(faulty_plugin.__file__, "site")

    def faults(self, faults):
        Path("faults.json").write_text(json.dumps(faults))

    def start(self, command, **options):
        path = os.pathsep.join(filter(None, ["site", os.environ.get("PYTHONPATH")]))
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        process = subprocess.Popen(
            command, env={**os.environ, "PYTHONPATH": path}, encoding="utf-8", **options
        )
        self.started.append(process)
        return process

    def finish(self, process):
        self.out, self.err = process.communicate(timeout=120)
        assert "Traceback" not in (self.err or "")
        return process.returncode

    def run(self, *words):
        return self.finish(self.start(command_line(*words)))

    def call(self, *words):
        """As `run`, in this process."""
        with on_the_path(Path("site").absolute()):
            result = self._cli(*words)
        self.out, self.err = result.out, result.err
        assert "Traceback" not in self.err
        return result.status

    def wait_until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert self.started[-1].poll() is None, self.started[-1].communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    @property
    def events(self):
        return [line.strip() for line in Path("events.log").read_text().splitlines()]

    @property
    def shown(self):
        """The one line that says why the command ended."""
        (line,) = [line for line in self.err.splitlines() if line.startswith("facesheet: ")]
        return line

    def assert_closed(self):
        assert not self.library.is_open
        for kind in ("camera", "sensor"):
            opened = [e for e in self.events if e.startswith(f"{kind}.open")]
            succeeded = [e for e in opened if e.split()[-1] not in faulty_plugin.ERRORS]
            assert sum(e.startswith(f"{kind}.close") for e in self.events) == len(succeeded)
        for command in self.library.commands:
            assert ((command >= 0.1) & (command <= 0.9)).all()

    def assert_parked(self):
        self.assert_closed()
        rest, clear, close = self.library.calls[-3:]
        assert (rest[:2], clear[:2]) == (("BMCSetArray", 0), ("BMCClearArray", 0))
        assert close.name == "BMCClose"
        np.testing.assert_array_equal(rest.values, FLAT)

    def assert_recorded(self, status, iterations=None, error=""):
        summary = facesheet.RunRecord.load("record").summary()
        assert summary["status"] == status
        assert error in (summary["error"] or "")
        assert iterations in (None, summary["iterations"])


@pytest.fixture
def rig(cli):
    rig = Rig(cli)
    yield rig
    for process in rig.started:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    ("name", "call", "after", "iterations"),
    [
        ("SIGINT", "camera.open", 0, 0),
        ("SIGHUP", "camera.grab", CALIBRATING, 0),
        ("SIGINT", "camera.grab", CONTROLLING, 3),
        ("SIGTERM", "controller.step", 3, 3),
    ],
)
def test_a_signal_at_any_stage_parks_even_with_keep(rig, name, call, after, iterations):
    rig.faults({call: [after, 1, name]})
    assert rig.run(*RUN, "--keep") == 128 + getattr(signal, name)
    assert name in rig.shown
    rig.assert_parked()
    rig.assert_recorded("interrupted", iterations)


@pytest.mark.parametrize("call", ["BMCOpen", "BMCSetArray"])
def test_a_signal_inside_the_vendors_library_parks(rig, call):
    rig.library.signal_in(call, signal.SIGTERM)
    assert rig.run(*RUN) == 143
    rig.assert_parked()
    rig.assert_recorded("interrupted", 0)


def test_signals_during_every_step_of_the_clean_up_neither_stop_it_nor_hide_the_fault(rig):
    storm = [0, 1, "SIGINT SIGTERM SIGHUP SIGINT"]
    rig.faults(
        {"camera.grab": [CONTROLLING, EVER, "unplug"], "sensor.close": storm, "camera.close": storm}
    )
    rig.library.signal_in("BMCSetArray", signal.SIGINT, after=CONTROLLING + 1)
    rig.library.signal_in("BMCClearArray", signal.SIGTERM)
    rig.library.signal_in("BMCClose", signal.SIGHUP)
    assert rig.run(*RUN) == 3
    assert "unplug in camera.grab" in rig.shown
    rig.assert_parked()
    rig.assert_recorded("failed", 3, "unplug")


def test_a_signal_while_a_good_run_closes_is_acted_on_afterwards(rig):
    rig.library.signal_in("BMCSetArray", signal.SIGTERM, after=SAMPLES + ITERATIONS)
    assert rig.run(*RUN) == 143
    rig.assert_parked()
    rig.assert_recorded("done", ITERATIONS)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_flood_of_signals_ends_a_hold_at_rest(rig, number):
    process = rig.start(command_line(*RUN, "--hold"))
    rig.wait_until(lambda: rig.events.count("controller.step") > 2 * ITERATIONS)
    while process.poll() is None:
        process.send_signal(number)
        time.sleep(0.001)
    _, err = process.communicate()
    assert process.returncode in (128 + number, -number), err  # a shell shows both alike
    rig.assert_parked()
    rig.assert_recorded("interrupted")


def test_closing_the_terminal_ends_a_hold_at_rest(rig):
    import fcntl
    import termios

    master, slave = os.openpty()
    process = rig.start(
        command_line(*RUN, "--hold"),
        stdin=slave,
        stdout=slave,
        stderr=slave,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    os.close(slave)
    os.set_blocking(master, False)

    def is_holding():
        with contextlib.suppress(BlockingIOError):
            os.read(master, 65536)
        return rig.events.count("controller.step") > ITERATIONS

    rig.wait_until(is_holding)
    os.close(master)
    assert rig.finish(process) == 129
    rig.assert_parked()
    rig.assert_recorded("interrupted", error="SIGHUP")


@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_a_signal_ends_apply_at_rest(rig, name):
    process = rig.start(command_line("apply", "bench.toml", "shape.txt"))
    rig.wait_until(lambda: rig.library.commands)
    process.send_signal(getattr(signal, name))
    assert rig.finish(process) == 128 + getattr(signal, name)
    assert rig.library.commands[0].tolist() == [0.8] * 140
    rig.assert_parked()


def test_a_signal_ends_calibrate_at_rest(rig):
    rig.faults({"camera.grab": [CALIBRATING, 1, "SIGTERM"]})
    assert rig.run("calibrate", "bench.toml", "--out", "model.npz") == 143
    rig.assert_parked()


def test_a_camera_that_hangs_while_opening_yields_to_a_repeated_signal(rig):
    rig.faults({"camera.open": [0, 1, "hang"]})
    process = rig.start(command_line(*RUN))
    rig.wait_until(lambda: "camera.open hang" in rig.events)
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGTERM)
    assert rig.finish(process) in (130, 143)
    np.testing.assert_array_equal(rig.library.commands, [FLAT])
    assert not rig.library.is_open


def test_the_mirror_is_at_rest_before_a_camera_can_hang_while_closing(rig):
    rig.faults({"camera.close": [0, 1, "hang"]})
    process = rig.start(command_line(*RUN))
    rig.wait_until(lambda: "camera.close hang" in rig.events)
    process.kill()
    assert not rig.library.last_command.any()
    rig.assert_recorded("unfinished", ITERATIONS)


@pytest.mark.parametrize(
    ("call", "after", "action", "iterations", "words"),
    [
        ("camera.open", 0, "unplug", 0, "camera 'faulty' (faulty): unplug"),
        ("sensor.open", 0, "bug", 0, "sensor 'faulty' (faulty) failed in open()"),
        ("camera.grab", CALIBRATING, "unplug", 0, "unplug in camera.grab"),
        ("camera.grab", 0, "dark", 0, "Check the light"),
        ("camera.grab", CONTROLLING, "dark", 3, "Check the light"),
        ("basis.project", CALIBRATING, "bug", 0, "basis 'faulty' (faulty) failed in project()"),
        ("estimator.update", 3, "exit", 3, "estimator 'faulty' (faulty) failed in update()"),
        ("controller.step", 3, "bug", 3, "controller 'faulty' (faulty) failed in step()"),
        ("controller.step", 3, "nan", 3, "not finite"),
        ("controller.step", 3, "short", 3, "140 actuators"),
        ("sensor.close", 0, "bug", ITERATIONS, "sensor 'faulty' (faulty) failed in close()"),
    ],
)
def test_a_fault_in_any_plugin_parks_and_is_shown_before_later_ones(
    rig, call, after, action, iterations, words
):
    rig.faults({call: [after, EVER, action], "camera.close": [0, 1, "bug"]})
    rig.library.fail("BMCClose", USB_WRITE)
    assert rig.call(*RUN) == 3
    assert words in rig.shown
    rig.assert_parked()
    rig.assert_recorded("failed", iterations, words)


def test_dropped_frames_and_wild_drives_do_not_end_a_run(rig):
    rig.faults({"camera.grab": [CONTROLLING, 2, "drop"], "controller.step": [2, 1, "huge"]})
    assert rig.call(*RUN, "--json") == 0
    assert json.loads(rig.out)["iterations"] == ITERATIONS
    assert rig.events.count("camera.grab") == SAMPLES + ITERATIONS
    rig.assert_parked()


def test_dropped_frames_are_retried_a_bounded_number_of_times(rig):
    rig.faults({"camera.grab": [CONTROLLING, EVER, "drop"]})
    assert rig.call(*RUN, "--hold", "--set=run.patience_s=0") == 3
    assert "drop in camera.grab" in rig.shown
    assert rig.events.count("camera.grab drop") == 5
    rig.assert_parked()


@pytest.mark.parametrize("after", [CALIBRATING, SAMPLES + ITERATIONS])
def test_after_one_failed_send_the_rest_command_arrives(rig, after):
    rig.library.fail("BMCSetArray", USB_WRITE, after, times=1)
    assert rig.call(*RUN) == 3
    assert f"{SERIAL}: code 34" in rig.shown
    rig.assert_parked()
    rig.assert_recorded("failed", max(after - SAMPLES, 0), "ERR_USB_WRITE")


def test_a_mirror_that_cannot_be_reached_is_given_up_and_the_rest_is_closed(rig):
    rig.library.fail("BMCSetArray", TIMEOUT, CONTROLLING, ALWAYS)
    rig.library.fail("BMCClearArray", USB_WRITE)
    rig.library.fail("BMCOpen", NO_HW, after=1)
    assert rig.call(*RUN) == 3
    assert "ERR_TIMEOUT" in rig.shown
    assert len(rig.library.commands) <= CONTROLLING + 3
    rig.assert_closed()
    rig.assert_recorded("failed", 3, "ERR_TIMEOUT")


def test_a_mirror_that_does_not_open_leaves_the_camera_alone(rig):
    rig.library.fail("BMCOpen", NO_HW)
    assert rig.run(*RUN) == 3
    assert "ERR_NO_HW" in rig.shown
    assert rig.library.names == ["BMCOpen"]
    assert "camera.open" not in rig.events
    rig.assert_recorded("failed", 0)


def test_a_script_that_forgets_to_close_parks_at_exit(rig):
    script = "import facesheet; facesheet.Bench('bench.toml').open().apply([0.8] * 140)"
    assert rig.finish(rig.start([sys.executable, "-c", script])) == 0
    rig.assert_parked()


@pytest.mark.parametrize("value", [np.nan, 0.95, 1.5, None])
def test_a_bad_file_given_to_apply_never_opens_the_mirror(rig, cli, value):
    np.savetxt("shape.txt", [0.5] * 139 + [value] * (value is not None))
    assert cli("apply", "bench.toml", "shape.txt", "--seconds", 0).status == 2
    assert rig.library.calls == []


def test_a_bench_opens_from_a_worker_thread_and_again_after_a_fault(rig):
    bench = facesheet.Bench("bench.toml", plugins=[faulty_plugin])
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    def work():
        with bench:
            return bench.run().iteration

    rig.faults({"camera.grab": [CONTROLLING, 1, "unplug"]})
    with concurrent.futures.ThreadPoolExecutor(1) as worker:
        with pytest.raises(facesheet.DeviceError, match="unplug"):
            worker.submit(work).result()
        rig.assert_parked()
        assert worker.submit(work).result() == ITERATIONS
    assert work() == ITERATIONS
    rig.assert_parked()
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
