"""Compile a stand-in for a vendor's C library, see what it received, and make it fail."""

import atexit
import ctypes
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

ALWAYS = -1
_Listener = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_double), ctypes.c_int)


def compile_library(source, output, *flags):
    compiler = next(filter(None, map(shutil.which, ["cc", "gcc", "clang"])), None)
    if compiler is None or sys.platform == "win32":
        reason = "the stand-in for the vendor's library needs a C compiler on a POSIX system"
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    arguments = ["-shared", "-fPIC", "-o", output, source, *flags, "-ldl", "-lm"]
    subprocess.run([compiler, *arguments], check=True)
    return output


@functools.cache
def _compiled(source):
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return compile_library(Path(__file__).with_name(source), Path(folder, "library.so"), "-Wall")


class Call(NamedTuple):
    name: str
    code: int
    values: np.ndarray


class CLibrary:
    """A copy of the library, with a state of its own, at `path`.

    All but `on_command` work also when another process loads it.
    """

    def __init__(self, source, name, folder=None, **settings):
        self.folder = Path(folder or tempfile.mkdtemp(dir=".")).absolute()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.path = Path(shutil.copy(_compiled(source), self.folder / name))
        self.set(**settings)

    def set(self, **settings):
        for name, value in settings.items():
            (self.folder / f"{name}.setting").write_text(str(int(value)))

    def fail(self, call, code, after=0, times=ALWAYS):
        """Let `after` more such calls pass, then fail so many `times` with this code."""
        (self.folder / f"{call}.fault").write_text(f"{code} {after} {times}\n")

    def signal_in(self, call, number, after=0, times=1):
        """Raise a signal in the middle of a call, which then goes on."""
        self.fail(call, -number, after, times)

    def on_command(self, listener):
        """Call `listener(values)` whenever the mirror takes a shape."""
        self._listener = _Listener(lambda values, count: listener(np.array(values[:count])))
        slot = ctypes.c_void_p.in_dll(ctypes.CDLL(str(self.path)), "on_command")
        slot.value = ctypes.cast(self._listener, ctypes.c_void_p).value

    @property
    def last_command(self):
        """The shape that the mirror holds now, or None before the first."""
        path = self.folder / "shape.f64"
        return np.fromfile(path) if path.exists() else None

    @property
    def calls(self):
        """Every call so far, failed ones too."""
        log = self.folder / "calls.log"
        lines = map(str.split, log.read_text().splitlines() if log.exists() else [])
        return [Call(name, int(code), np.array(rest, dtype=float)) for name, code, *rest in lines]

    @property
    def names(self):
        return [call.name for call in self.calls]
