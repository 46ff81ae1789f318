import io
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import attrs
import numpy as np
import pytest
from PIL import ImageGrab

import facesheet
from facesheet_report import _wire
from facesheet_report._dashboard import Dashboard
from facesheet_report._live import LiveView
from support import SMALL, command_line

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests use X11")


@pytest.fixture(scope="module")
def xvfb():
    missing = [tool for tool in ("Xvfb", "xdotool") if not shutil.which(tool)]
    missing += [] if find_spec("_tkinter") else ["Tk"]
    if missing:
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"a real window needs {' and '.join(missing)}")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1000x900x24", "-nolisten", "tcp"]
    command.append("-noreset")  # or it turns clients away whenever its last one leaves
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


@pytest.fixture
def display(xvfb, monkeypatch):
    monkeypatch.setenv("DISPLAY", xvfb)
    return xvfb


@pytest.fixture
def bench(small_run, caplog):
    caplog.set_level(logging.INFO, "facesheet")
    return facesheet.Bench(SMALL, {"run.observers": ["live"]}, calibration=small_run.calibration())


@pytest.fixture(scope="module")
def frame(small_run):
    with facesheet.Bench(SMALL, calibration=small_run.calibration()) as bench:
        return bench.step()


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def windows(title=""):
    command = ["xdotool", "search", "--name", f"^facesheet live{title}"]
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def window_process(parent):
    for children in Path(f"/proc/{parent}/task").glob("*/children"):
        for child in children.read_text().split():
            if b"facesheet_report" in Path(f"/proc/{child}/cmdline").read_bytes():
                return int(child)
    return None


def test_a_real_window_follows_the_run_and_goes_with_it(display, bench, caplog):
    Path("random.py").write_text("raise SystemExit('a script of the user')")
    with bench:
        bench.run(5)
        until(lambda: windows(": iteration 5$"))
        bench.step()
        until(lambda: windows(": iteration 6$"))

        def every_panel_is_coloured(width, height):
            screen = np.asarray(ImageGrab.grab((0, 0, width, height), xdisplay=display))
            quarters = (np.ptp(screen, axis=2) > 40).reshape(2, height // 2, 2, width // 2)
            coloured = quarters.mean(axis=(1, 3))
            return (coloured > [[0.1, 0.05], [0.2, 0.001]]).all() and coloured[1, 1] < 0.05

        until(lambda: every_panel_is_coloured(900, 800))
        subprocess.run(["xdotool", "windowsize", *windows(), "450", "400"], check=True)
        until(lambda: every_panel_is_coloured(450, 400))
        child = window_process(os.getpid())
        assert os.getpgid(child) != os.getpgid(0)
        assert os.getpriority(os.PRIO_PROCESS, child) >= 10
    assert not Path(f"/proc/{child}").exists()
    assert not [message for message in caplog.messages if "live" in message]


HANGS_AS_ON_WINDOWS = """
import os, runpy, stat, sys, threading

class Loader:
    def find_spec(self, name, *_):
        reading = threading.active_count() > 1
        if name == "numpy" and reading:
            os._exit(7)
        if name == "matplotlib":
            os._exit(8 if reading and stat.S_ISFIFO(os.fstat(0).st_mode) else 0)

sys.meta_path.insert(0, Loader())
runpy.run_module("facesheet_report._window", run_name="__main__")
"""


def test_the_window_loads_no_library_while_it_waits_on_its_standard_input(display):
    with subprocess.Popen([sys.executable, "-c", HANGS_AS_ON_WINDOWS], stdin=subprocess.PIPE) as p:
        assert p.wait(120) == 0


@pytest.mark.parametrize("how", ["closed", "killed"])
def test_the_run_goes_on_without_its_window(display, bench, caplog, how):
    with bench:
        first = bench.step()
        (window,) = until(windows)
        if how == "closed":
            subprocess.run(["xdotool", "windowclose", window], check=True)
        else:
            os.kill(window_process(os.getpid()), signal.SIGKILL)
        until(lambda: "the live window was closed; the run goes on" in caplog.text)
        assert bench.run(5).rms_nm < first.rms_nm


def test_a_frozen_window_holds_up_neither_the_loop_nor_its_end(display, frame):
    view = LiveView()
    view.calibrating(3, 200)
    until(lambda: windows(": calibrating"))
    child = window_process(os.getpid())
    os.kill(child, signal.SIGSTOP)
    large = np.zeros((128, 128))  # one message of these is more than a pipe holds
    for iteration in range(1, 8):
        view.observe(attrs.evolve(frame, iteration=iteration, surface=large, target=large))
        time.sleep(0.1)
    view.close()
    assert not Path(f"/proc/{child}").exists()


def test_the_window_goes_when_the_run_is_killed(display, small_run):
    words = "run", SMALL, "--live", "--hold", "--calibration", small_run.folder
    with subprocess.Popen(command_line(*words), stderr=subprocess.DEVNULL) as run:
        try:
            until(windows)
        finally:
            run.kill()
    until(lambda: not windows())


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"DISPLAY": ""}, "there is no display"),
        ({"DISPLAY": "not-a-display"}, "not-a-display"),
        ({"DISPLAY": "not-a-display", "PYTHONPATH": "{folder}"}, "install python3-tk"),
    ],
)
def test_without_a_window_it_says_why_in_one_line(bench, caplog, monkeypatch, variables, reason):
    if reason == "not-a-display":
        pytest.importorskip("tkinter")
    Path("tkinter.py").write_text("raise ImportError")
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format(folder=Path.cwd()))
    with bench:
        until(lambda: "no live view" in caplog.text)
        assert bench.run(2).iteration == 2
    (line,) = [message for message in caplog.messages if "live" in message]
    assert reason in line
    assert "\n" not in line


def test_a_long_run_makes_a_small_message_that_keeps_a_glitch(frame, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    view, large, pipe = LiveView(), np.zeros((1000, 700)), io.BytesIO()
    for iteration in range(1, 30_001):
        newest = attrs.evolve(frame, iteration=iteration, rms_nm=99.0 if iteration == 777 else 5.0)
        view.observe(newest)
        if iteration % 1000 == 0:
            message = view._message(attrs.evolve(newest, surface=large, target=large))
    _wire.send(pipe, message)
    assert pipe.tell() < 150_000
    cut_short = pipe.getvalue() + pipe.getvalue()[:-1]
    (state,) = map(_wire.decode, _wire.messages(io.BytesIO(cut_short)))
    assert [777, 99] in state["history"].T.tolist()
    assert state["history"][0, -1] == 30_000


def test_a_picture_on_a_kept_background_is_as_if_drawn_afresh(frame, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    view, dashboard, pictures = LiveView(), Dashboard(), []
    error = frame.surface - frame.target
    for each in (
        frame,
        attrs.evolve(frame, iteration=2, surface=frame.target - error, stuck=(63,)),
    ):
        view.observe(each)
        state = {name: np.asarray(value) for name, value in view._message(each).items()}
        pictures.append(dashboard.draw(state, (450, 400)).copy())
    assert (pictures[0] != pictures[1]).any()
    np.testing.assert_array_equal(pictures[1], Dashboard().draw(state, (450, 400)))
