"""Simulated mirror -> PAW frame -> PNG -> Basler's emulator -> driver -> paw sensor -> loop."""

from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np

import facesheet
from support import SMALL

OPTICS = f"""
format = 1
extends = '{SMALL.as_posix()}'

[mirror]
field_px = [126, 124]  # wide enough for the rim to stay still
pitch_px = 5.625

[window]
size = 32

[basis]
modes = 16

[target]
smoothing_px = 3.75

[sensor]
use = "paw"
pixel_um = 71.111
rim_px = 4

[sensor.camera]
use = "sim-paw"
pixel_um = 71.111
black_counts = 0
gains = [1, 1, 1, 1]
shifts_px = [[0, 0], [0, 0], [0, 0], [0, 0]]
"""
THROUGH_PYLON = """
format = 1
extends = "optics.toml"

[mirror]
use = "filmed"

[sensor.camera]
use = "pylon"
serial = "0815-0000"
transport = "BaslerCamEmu"
files = "frames"
"""


@attrs.frozen
class NoOptions:
    pass


class FilmedMirror:
    """Each command moves the simulated mirror, and leaves its picture in the emulator's files."""

    def __init__(self, optics, film):
        self._optics, self._film = optics, film
        self.spec = optics.mirror.spec

    def open(self):
        frame = 16 * self._optics.camera.grab()
        self._film(frame, frame)  # of two files, each is read afresh for its frame

    def apply(self, command):
        self._optics.apply(command)
        self.open()

    def close(self):
        pass


def true_error_nm(optics, target):
    surface = optics.mirror.ground_truth.surface()
    return 1000 * np.sqrt(np.mean((surface[47:79, 46:78] - target) ** 2))


def test_the_paw_loop_closes_through_the_vendors_library(vendor, film):
    Path("optics.toml").write_text(OPTICS, encoding="utf-8")
    Path("pylon.toml").write_text(THROUGH_PYLON, encoding="utf-8")
    film()

    @facesheet.hookimpl
    def facesheet_mirrors():
        yield facesheet.Provider("filmed", NoOptions, lambda *_: FilmedMirror(optics, film))

    plugin = SimpleNamespace(facesheet_mirrors=facesheet_mirrors)
    with (
        facesheet.Bench("optics.toml") as optics,
        facesheet.Bench("pylon.toml", plugins=[plugin]) as bench,
    ):
        assert true_error_nm(optics, bench.target) > 1000
        bench.run()
        assert true_error_nm(optics, bench.target) < 14
        assert vendor.cameras[-1]().IsGrabbing()
