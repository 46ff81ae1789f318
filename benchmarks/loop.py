"""The loop's cost against the classical loop in plain NumPy, with one and all BLAS threads."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from unittest import mock

import numpy as np
from scipy.linalg import hadamard

from facesheet._cli import main as command_line
from facesheet_dual_update._tuned import TunedController
from facesheet_rls._tuned import TunedEstimator
from facesheet_sim._mirror import SimulatedMirror
from facesheet_sim._surface import SurfaceSensor

TUNED = ["estimator.rule=tuned", "controller.rule=tuned", "calibration.spread=0.15"]
AIR = ["mirror.room.air_nm=40", "mirror.room.wind_pitches=[0.02,0.05]"]
WINDOW_512 = ["paper-z7", *TUNED, "mirror.field_px=[540,540]", "run.iterations=300"]
ZERNIKES = ["simulated-lab", "unset=['mirror.rows']", "basis.modes=231", "window.size=110"]
KILO_ROWS = [12, 16, 20, 22, 24, 26, 28, 30, 30, 32, 32, 34, 34, 34, 34, 34, 34]
KILO = [
    "tuned-256",
    "mirror.use=sim-piezo",
    "target.offset_um=1",
    f"mirror.rows={KILO_ROWS + KILO_ROWS[::-1]}",
    "mirror.pitch_px=7.6",
    "mirror.field_px=[280,280]",
    "window.aperture=circle",
    "calibration.samples=1100",
    "run.iterations=60",
]


def median_seconds(work, repeats=300):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def baseline(actuators):
    """The product and clip alone, and the whole of it. Both run hot, with nothing in between."""
    random = np.random.default_rng(0)
    walsh, surface = hadamard(512)[:80].astype(float), random.standard_normal((512, 512))
    matrix, error = random.standard_normal((actuators, 6400)), random.standard_normal(6400)
    return (
        median_seconds(lambda: np.clip(matrix @ error, 0, 1)),
        median_seconds(lambda: np.clip(matrix @ (walsh @ surface @ walsh.T).ravel(), 0, 1)),
    )


def timed_run(profile, *settings, jolt_every=None):
    """A real `facesheet run`: each frame's seconds from sensor to `apply`, and the rule's calls."""
    latency, calls, returned = [], [], None

    def noting(owner, name):
        original = getattr(owner, name)

        def wrapper(self, *arguments):
            calls.append((owner, name, arguments))
            return original(self, *arguments)

        return mock.patch.object(owner, name, wrapper)

    def measure(self, original=SurfaceSensor.measure):
        nonlocal returned
        frame = original(self)
        returned = time.perf_counter() if calls else None
        return frame

    def apply(self, command, original=SimulatedMirror.apply):
        if returned is not None:
            latency.append(time.perf_counter() - returned)
            if jolt_every and len(latency) % jolt_every == 0:
                self.inject(gain=1.2 if len(latency) // jolt_every % 2 else 1 / 1.2)
        original(self, command)

    with contextlib.ExitStack() as stack:
        for name in ("start", "update", "estimate"):
            stack.enter_context(noting(TunedEstimator, name))
        stack.enter_context(mock.patch.object(SurfaceSensor, "measure", measure))
        stack.enter_context(mock.patch.object(SimulatedMirror, "apply", apply))
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        messages = stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        status = command_line(["run", profile, "--out", folder, *(f"--set={s}" for s in settings)])
    if status:
        raise SystemExit(messages.getvalue())
    return np.array(latency[:-1]), calls  # the last frame is followed by the rest command


def replay(calls):
    """The rule's seconds on each frame, hot like the baseline: all, and up to the command.

    Every frame teaches it about the disturbance. The third array tells those that revise Q too.
    """
    (_, _, (model, limits)), (_, _, (target,)) = calls[:2]
    estimator, controller = TunedEstimator(), TunedController()
    estimator.start(model, limits)
    controller.start(limits)
    controller.step(estimate := estimator.estimate(target))
    seconds, urgent, revised = [], [], []
    for arguments in (arguments for _, name, arguments in calls if name == "update"):
        gram, start = estimate.gram, time.perf_counter()
        estimator.expect(arguments[0])
        arrived = time.perf_counter()
        estimator.update(*arguments)
        controller.step(estimate := estimator.estimate(target))
        urgent.append(time.perf_counter() - arrived)
        estimator.tidy()
        controller.tidy()
        seconds.append(time.perf_counter() - start)
        revised.append(estimate.gram is not gram)
    return np.array(seconds), np.array(urgent), np.array(revised)


def row(what, seconds, reference, target):
    print(f"  {what:<46}{1e3 * seconds:7.2f} ms {seconds / reference:6.2f}x   {target}", flush=True)


def scene(title, settings, actuators, limit, jolt_every=None):
    latency, calls = timed_run(*settings, jolt_every=jolt_every)
    product, whole = baseline(actuators)
    rule, _, revised = replay(calls)
    print(f" {title}; baseline {1e3 * product:.3f} ms, or {1e3 * whole:.3f} ms with H W H'")
    row("update and solve, median", np.median(rule), product, limit)
    if revised.any():
        what = f"  in the {revised.sum()} of {len(rule)} frames that revise Q"
        row(what, np.median(rule[revised]), product, limit)
    if actuators == 140:
        row("sensor to apply, median", np.median(latency), whole, "at most 1.5, aim 0.5")
        row(
            "  99th percentile, to the median",
            np.percentile(latency, 99),
            np.median(latency),
            "at most 3",
        )


def few_modes():
    whole, urgent, _ = replay(timed_run(*ZERNIKES)[1])
    print(" 231 Zernikes and 140 actuators, in a lab's room")
    row("update, estimate and step, median", np.median(urgent), 1.5e-4, "of 0.15 ms")
    row("with the work before and after", np.median(whole), 5e-4, "of 0.5 ms")
    row("  99th percentile, to the median", np.percentile(whole, 99), np.median(whole), "")


def measure_all():
    scene("moving air", [*WINDOW_512, *AIR], 140, "at most 5")
    scene("gain jolted by 1.2 every 8 frames", WINDOW_512, 140, "at most 5", 8)
    scene("952 actuators in moving air", [*KILO, *AIR], 952, "at most 10")
    few_modes()


def main():
    plain = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    one = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    for title, threads in (("one BLAS thread", one), ("default BLAS threads", {})):
        print(title, flush=True)
        subprocess.run([sys.executable, __file__, "--here"], env={**plain, **threads}, check=True)


if __name__ == "__main__":
    measure_all() if "--here" in sys.argv else main()
