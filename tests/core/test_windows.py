"""What a Windows PC does to a run, each condition made here."""

import ctypes
import io
import logging
import re
import sys
import threading
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import facesheet
from facesheet._bench import console, job, terminal
from facesheet._cli import main
from facesheet._files import atomic
from facesheet._record import writer
from support import ROOT, TOY, ailing, toy_bench

CTRL_C, CTRL_BREAK, CLOSE, LOGOFF, SHUTDOWN = 0, 1, 2, 5, 6


@pytest.fixture
def windows_calls(monkeypatch):
    """Calls the registered console handler through C, as Windows would."""
    handlers = []
    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=lambda h, add: add and handlers.append(h))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    console._registered.cache_clear()
    yield lambda event: handlers[-1](event)
    console._registered.cache_clear()


@pytest.fixture
def rig():
    Path("ailing.toml").write_text(ailing.PROFILE)
    return ailing.Rig()


def ending(windows_calls, event, rig, left):
    """A thread that leaves in `left` how things stand when Windows ends the process."""

    def end():
        windows_calls(event)
        left.update(command=rig.commands[-1], log=list(rig.log))

    return threading.Thread(target=end)


@pytest.mark.parametrize("event", [CLOSE, LOGOFF, SHUTDOWN])
def test_the_process_does_not_end_before_the_bench_is_closed(windows_calls, rig, event):
    left = {}
    windows = ending(windows_calls, event, rig, left)

    def work():
        with facesheet.Bench("ailing.toml", plugins=[rig], keep=True, out="run") as bench:
            bench.apply(np.full(64, 0.7))
            assert not windows_calls(CTRL_C)
            assert not windows_calls(CTRL_BREAK)
            windows.start()
            while windows.is_alive():
                time.sleep(0.01)

    with pytest.raises(facesheet.Interrupted):
        work()
    windows.join()
    assert not left["command"].any()
    assert left["log"][2:] == ["power down", "close sensor", "close mirror"]
    assert facesheet.RunRecord.load("run").info["status"] == "interrupted"


@pytest.mark.parametrize("owner", ["a stuck main thread", "a worker"])
def test_the_handler_parks_a_mirror_whose_own_thread_cannot(windows_calls, rig, owner, monkeypatch):
    monkeypatch.setattr(console, "_ORDERLY_S", 0.01)
    monkeypatch.setattr(console, "_LONGEST_S", 0.02)
    monkeypatch.setattr(console._thread, "interrupt_main", lambda number: None)
    bench, left = facesheet.Bench("ailing.toml", plugins=[rig]), {}
    opening = threading.Thread(target=bench.open)
    (opening.start(), opening.join()) if owner == "a worker" else bench.open()
    try:
        bench.apply(np.full(64, 0.7))
        windows = ending(windows_calls, CLOSE, rig, left)
        windows.start()
        windows.join()
        assert (left["command"].any(), left["log"][-1]) == (False, "power down")
        with pytest.raises(facesheet.InputError, match="closed"):
            bench.apply(np.full(64, 0.7))
    finally:
        bench.close()
    assert rig.log.count("power down") == 1


@pytest.fixture
def locks(monkeypatch):
    """{file name: how many more attempts to move, replace or delete it fail}"""
    held = {}

    def guarded(real):
        def step(*paths, **keys):
            for name in (Path(path).name for path in paths):
                if held.get(name, 0) > 0:
                    held[name] -= 1
                    raise PermissionError(13, "Access is denied")
            return real(*paths, **keys)

        return step

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setattr(writer, "_SNAPSHOT_EVERY_S", 0)
    return held


def test_a_brief_lock_on_any_file_is_outwaited(locks, caplog):
    names = ["run.json", "shapes.npz", "profile.toml", "model.npz", "own.npz", "own.npz.partial"]
    locks.update(dict.fromkeys(names, 2))
    with toy_bench(out="run") as bench:
        bench.calibrate("own.npz")
        bench.run(3)
    assert not any(locks.values())
    assert not caplog.messages
    assert not [*Path().rglob(".*"), *Path().rglob("*.partial")]


@pytest.mark.parametrize("released", [True, False])
def test_a_lasting_lock_costs_a_warning_and_the_record_ends_whole(locks, caplog, released):
    with toy_bench(out="run") as bench:
        bench.run(2)
        locks.update({"run.json": 10**6, "shapes.npz": 10**6})
        last = bench.run(5)
        assert facesheet.RunRecord.load("run").shapes["last_iteration"] == 2
        assert sum("has shapes.npz open" in message for message in caplog.messages) == 1
        if released:
            locks.clear()
    record = facesheet.RunRecord.load("run")
    assert (record.info["status"], record.shapes["last_iteration"]) == ("done", 7)
    assert np.array_equal(record.shapes["last_command"], last.command)
    assert ("shapes.final.npz" in caplog.text) == (not released)


def test_a_file_that_stays_locked_is_named_as_that_and_kept(locks):
    Path("flat.txt").write_text("old")
    locks["flat.txt"] = 10**6
    writing = facesheet.write_atomically("flat.txt")
    with pytest.raises(PermissionError, match="another program has flat"), writing as scratch:
        scratch.write_text("new")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


class Selected(io.StringIO):
    """A console in which text is selected, from `click` until `released` is set."""

    def __init__(self):
        super().__init__()
        self.released = threading.Event()
        self.released.set()

    def isatty(self):
        return True

    def write(self, text):
        assert self.released.is_set() or threading.current_thread() is not threading.main_thread()
        self.released.wait()
        return super().write(text)

    def during(self, monkeypatch):
        """Selected from the first frame until the mirror is parked, while all may speak."""
        from toy_bench import Sensor

        measure, close = Sensor.measure, Sensor.close

        def chatty(sensor):
            self.released.clear()
            logging.getLogger("facesheet").warning("a word from the loop")
            return measure(sensor)

        monkeypatch.setattr(Sensor, "measure", chatty)
        monkeypatch.setattr(Sensor, "close", lambda s: (self.released.set(), close(s)))
        monkeypatch.setattr(sys, "stderr", self)
        return self


def test_a_run_goes_on_while_its_console_is_blocked(installed_toy, monkeypatch):
    monkeypatch.setattr(job, "draw_spare", lambda *_: [])
    screen = Selected().during(monkeypatch)
    assert main(["run", str(TOY), "--set", "run.iterations=9", "--out", "run"]) == 0
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", screen.getvalue())
    assert "a word from the loop" in shown
    assert re.search(r"control .* 9/9", shown)
    assert sys.stderr is screen


@pytest.mark.parametrize("configured", [False, True])
def test_so_does_a_scripts(installed_toy, monkeypatch, configured):
    screen = Selected().during(monkeypatch)
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler()] * configured)
    monkeypatch.setattr(terminal, "_BACKLOG", 5)
    with facesheet.Bench(TOY) as bench:
        bench.run(9)
    assert "a word from the loop" in screen.getvalue()
    assert "messages were dropped" in screen.getvalue()


def test_pythons_warnings_are_written_by_another_thread(monkeypatch):
    writers = []

    def write(message):
        writers.append(threading.current_thread())

    write.__module__ = "warnings"  # in place of pytest's recorder, as if it were Python's own
    monkeypatch.setattr(warnings, "_showwarnmsg_impl", write)
    with toy_bench():
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    assert len(writers) == 1
    assert writers[0] is not threading.current_thread()


def test_the_oldest_threadpoolctl_allowed_knows_numpy_2s_blas():
    for project in ("core", "plugins/report"):
        text = (ROOT / project / "pyproject.toml").read_text("utf-8")
        assert int(re.search(r"threadpoolctl>=3\.(\d+)", text)[1]) >= 5
