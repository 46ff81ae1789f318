"""From a Shack-Hartmann frame to the mirror, beside pyRTC's two kernels on the same frames.

It needs `pip install --group peers`. The loop is first closed on the simulator, in moving air. The
frames are then played to a new bench, which so repeats that run with no simulator in the
processor's caches, as behind a real camera. The record is on.
"""

import argparse
import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import attrs
import numpy as np

import facesheet
from facesheet_rls._tuned import TunedEstimator
from facesheet_shack_hartmann._sensor import ShackHartmann

PITCH_PX, ACTUATORS, BLOCK = 16, 140, 50
# Lenslets across: the binning that keeps the window at 400 pixels, and the frames.
SIZES = {30: (1, 1000), 60: (2, 200), 96: (3, 200)}
MOMENTS = "slopes", "coefficients", "applied", "asked again"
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


def bench_on(folder, across, apply, grab, compiled=True, **options):
    keys = {"sensor.binning": SIZES[across][0], "sensor.reference": str(folder / "flat.npy")}
    keys["sensor.compiled"] = compiled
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


def let_threads_rest():
    """pyRTC's BLAS is SciPy's and ours NumPy's. One's threads spin on, and would slow the other."""
    until = time.perf_counter() + 0.2
    while time.perf_counter() < until:
        pass


def play(folder, across, compiled, clock):
    """For each frame: pyRTC's seconds, and ours from the frame's arrival to each of MOMENTS."""
    frames, commands = (np.load(folder / f"{name}.npy") for name in ("frames", "commands"))
    theirs, coming, rows, strayed = pyrtc_kernels(across), iter(frames), [], 0.0
    times = {moment: [] for moment in ("given", *MOMENTS)}

    def note(moment):
        times[moment].append(clock())

    def grab():
        note("asked again")
        frame = next(coming).copy()  # as a driver hands it over
        note("given")
        return frame

    def signal(self, original=ShackHartmann.signal):
        taken = original(self)
        note("slopes")
        return taken

    def update(self, *arguments, original=TunedEstimator.update):
        note("coefficients")
        original(self, *arguments)

    def timed(frame):
        began = clock()
        theirs(frame)
        return clock() - began

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(ShackHartmann, "signal", signal))
        stack.enter_context(mock.patch.object(TunedEstimator, "update", update))
        out = stack.enter_context(tempfile.TemporaryDirectory())
        options = {"calibration": folder / "calibration.npz", "out": out, "compiled": compiled}
        bench = bench_on(folder, across, lambda _: note("applied"), grab, **options)
        stack.enter_context(bench)
        for block, command in zip(np.split(frames, len(commands)), commands, strict=True):
            for moments in times.values():
                moments.clear()
            strayed = max(strayed, np.abs(bench.run(BLOCK).command - command).max())
            given, slopes, coefficients, applied, asked = map(np.array, times.values())
            ours = np.array([slopes[:-1], coefficients[:-1], applied[1:], asked[1:]]) - given[:-1]
            let_threads_rest()
            rows.append([[timed(frame.copy()) for frame in block[:-1]], *ours])
            let_threads_rest()
    if strayed > 0.01:
        raise SystemExit(f"the played run left the simulated one, by {strayed:.2g} of the range")
    return np.hstack(rows[1:])  # the first block builds what the rest use


def report(store, sizes, clock):
    print(
        "                  pyRTC  frame to apply = slopes + coefficients + law    all our work"
        "   99th percentiles   growth: pixels, to apply, all"
    )
    for name, compiled in (("numba", True), ("plain", False)):
        first = None
        for across in sizes:
            seconds = play(store / str(across), across, compiled, clock)
            unit, slopes, coefficients, to_apply, whole = medians = 1e3 * np.median(seconds, axis=1)
            tails = (1e3 * np.percentile(seconds, 99, axis=1) / medians)[-2:]
            first = first or (across**2, to_apply, whole)
            print(
                f"  {name} {across**2:5} {unit:6.3f} ms {to_apply:6.2f} ms {to_apply / unit:4.1f}x"
                f"{slopes:9.2f}{coefficients - slopes:12.2f}{to_apply - coefficients:10.2f}"
                f"{whole:8.2f} ms {whole / unit:4.1f}x   {tails[0]:.1f}, {tails[1]:.1f} medians  ",
                *(f"{ratio:7.1f}x" for ratio in np.divide((across**2, to_apply, whole), first)),
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--across", type=int, nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    parser.add_argument("--store", type=Path, help="keep the simulated frames in this folder")
    parser.add_argument("--here", action="store_true", help="only with the present settings")
    asked = parser.parse_args()
    logging.disable(logging.WARNING)  # that the air keeps a run above its forecast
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
