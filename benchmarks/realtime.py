"""From a Shack-Hartmann frame to the mirror, beside pyRTC's two kernels on the same frames.

It needs `pip install --group peers`. The loop is first closed on the simulator, in moving air. The
frames are then played to a new bench, which so repeats that run with no simulator in the
processor's caches, as behind a real camera. The record is on.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np

import facesheet

PITCH_PX, ACTUATORS, BLOCK = 16, 140, 50
# Lenslets across: the binning that keeps the window at 400 pixels, and the frames.
SIZES = {30: (1, 1000), 60: (2, 200), 96: (3, 200)}
PROFILE = """
format = 1
mirror = { use = "played" }
sensor = { use = "shack-hartmann", camera = { use = "played" } }
window = { size = 400, aperture = "circle" }
basis = { use = "zernike" }
estimator = { use = "rls" }
controller = { use = "dual-update" }
calibration = { samples = 160, spread = 0.05 }
target = { terms_um = { "4" = 0.05, "6" = 0.08 } }
"""


@attrs.frozen
class NoOptions:
    pass


class Devices:
    """A plugin whose mirror and camera call these two functions."""

    def __init__(self, side, apply, grab):
        mirror = facesheet.MirrorSpec(facesheet.Layout.grid(12, corners=False), exponent=2)
        camera = facesheet.CameraSpec((side, side), 4095)
        self.mirror = SimpleNamespace(spec=mirror, open=tuple, close=tuple, apply=apply)
        self.camera = SimpleNamespace(spec=camera, open=tuple, close=tuple, grab=grab)

    @facesheet.hookimpl
    def facesheet_mirrors(self):
        yield facesheet.Provider("played", NoOptions, lambda *_: self.mirror)

    @facesheet.hookimpl
    def facesheet_cameras(self):
        yield facesheet.Provider("played", NoOptions, lambda *_: self.camera)


def bench_on(folder, across, apply, grab, **options):
    keys = {"sensor.binning": SIZES[across][0], "sensor.reference": str(folder / "flat.npy")}
    plugin = Devices(across * PITCH_PX, apply, grab)
    return facesheet.Bench(folder / "bench.toml", keys, plugins=[plugin], **options)


def simulate(folder, across):
    """Close the loop on the simulator, and keep its calibration, frames and commands."""
    (binning, count), side = SIZES[across], across * PITCH_PX
    keys = {
        "mirror.field_px": [side, side],
        "mirror.pitch_px": 36 * binning,
        "mirror.room": {"air_nm": 40, "wind_pitches": [0.05, 0.2]},
        "sensor.camera.pitch_px": PITCH_PX,
        "sensor.camera.shift_px": [PITCH_PX / 2] * 2,  # onto pyRTC's cells
    }
    frames, commands = [], []

    def grab():
        frames.append(room.camera.grab())
        return frames[-1]

    folder.mkdir(parents=True)
    (folder / "bench.toml").write_text(PROFILE)
    with facesheet.Bench(
        "simulated-hartmann", keys, tables=["mirror", "sensor", "sensor.camera"]
    ) as room:
        room.camera.stage("flat")
        np.save(folder / "flat.npy", room.camera.grab())
        room.camera.stage("mirror")
        with bench_on(folder, across, room.mirror.apply, room.camera.grab) as bench:
            bench.calibrate(folder / "calibration.npz")
        stored = {"calibration": folder / "calibration.npz"}
        with bench_on(folder, across, room.mirror.apply, grab, **stored) as bench:
            commands += [bench.run(BLOCK).command for _ in range(1 + count // BLOCK)]
    np.save(folder / "frames.npy", frames)
    np.save(folder / "commands.npy", commands)


def pyrtc_kernels(across):
    from pyrtc.loop import leaky_integrator_numba as integrate
    from pyrtc.slopes_process import compute_slopes_shwfs_optim_numba as centroid

    single = np.float32
    slopes, flat = np.zeros((2, 2 * across, across), single)
    places = np.tile(np.arange(PITCH_PX, dtype=single) - (PITCH_PX - 1) / 2, (PITCH_PX, 1))
    matrix = np.random.default_rng(0).standard_normal((ACTUATORS, slopes.size)).astype(single)
    before, after = np.zeros((2, ACTUATORS), single)
    threshold, spacing, leak = single(60), single(PITCH_PX), single(0.01)

    def both(frame):
        centroid(frame, slopes, flat, threshold, spacing, places, 0, 0, PITCH_PX)
        integrate(slopes.ravel(), matrix, before, after, leak, ACTUATORS)

    return both


def play(folder, across, clock):
    """Each frame's seconds: pyRTC's, ours to `apply`, and ours in all. The two take turns."""
    frames, commands = (np.load(folder / f"{name}.npy") for name in ("frames", "commands"))
    theirs, asked, given, applied, rows, strayed = pyrtc_kernels(across), [], [], [], [], 0.0
    coming = iter(frames)

    def grab():
        asked.append(clock())
        frame = next(coming).copy()  # as a driver hands it over
        given.append(clock())
        return frame

    def timed(frame):
        began = clock()
        theirs(frame)
        return clock() - began

    with tempfile.TemporaryDirectory() as out:
        options = {"calibration": folder / "calibration.npz", "out": out}
        with bench_on(folder, across, lambda _: applied.append(clock()), grab, **options) as bench:
            for block, command in zip(np.split(frames, len(commands)), commands, strict=True):
                del asked[:], given[:], applied[:]
                strayed = max(strayed, np.abs(bench.run(BLOCK).command - command).max())
                ours = np.array([applied[1:], asked[1:]]) - given[:-1]
                rows.append([[timed(frame.copy()) for frame in block[1:]], *ours])
            lenslets = np.isfinite(bench.sensor.slopes[:, 0]).sum()
    if strayed > 0.01:
        raise SystemExit(f"the played run left the simulated one, by {strayed:.2g} of the range")
    return lenslets, np.hstack(rows[1:])  # the first block builds what the rest use


def report(store, sizes, clock):
    print("  lenslets   pyRTC   frame to apply    all our work   99th percentiles   against 900")
    first = None
    for across in sizes:
        lenslets, seconds = play(store / str(across), across, clock)
        unit, to_apply, whole = medians = 1e3 * np.median(seconds, axis=1)
        _, *tails = 1e3 * np.percentile(seconds, 99, axis=1) / medians
        first = first or (across**2, to_apply, whole)
        growth = np.divide((across**2, to_apply, whole), first)
        print(
            f"  {lenslets:8} {unit:5.2f} ms {to_apply:5.2f} ms {to_apply / unit:4.1f}x "
            f"{whole:6.2f} ms {whole / unit:4.1f}x   {tails[0]:4.1f}, {tails[1]:4.1f} medians   "
            "pixels {:.1f}x, to apply {:.1f}x, all {:.1f}x".format(*growth),
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--across", type=int, nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    parser.add_argument("--store", type=Path, help="keep the simulated frames in this folder")
    parser.add_argument("--here", action="store_true", help="only with the present settings")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        store = asked.store or Path(scratch)
        for across in asked.across:
            if not (store / str(across)).exists():
                simulate(store / str(across), across)
        if asked.here:
            return report(store, asked.across, time.thread_time if asked.cpu else time.perf_counter)
        plain = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        one = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
        print("targets, in pyRTC's two kernels: 3 to apply, 6 in all; and 3 medians")
        for title, threads in (("one BLAS thread", one), ("default BLAS threads", {})):
            print(title, flush=True)
            command = [sys.executable, *sys.argv, "--here", "--store", store]
            subprocess.run(command, env={**plain, **threads}, check=True)


if __name__ == "__main__":
    main()
