"""The quick calibration, by true error with its frames counted. Name parts to run only those."""

import itertools
import logging
import resource
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scenes import frames_to_floor, true_errors

import facesheet

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support import SMALL, sheets, wave_optics  # noqa: E402

SEEDS = 1, 2, 3
QUICK, RANDOM = {"calibration.method": "quick"}, {"calibration.method": "random"}
NO_PISTON = {"sensor.sees_piston": False}
ROUND = {"window.aperture": "circle", "basis.use": "zernike", "basis.modes": 231}
STILL = {"unset": ["mirror.room"]}
KILO_ROWS = [12, 16, 20, 22, 24, 26, 28, 30, 30, 32, 32, 34, 34, 34, 34, 34, 34]


def mirror(**keys):
    return {f"mirror.{key}": value for key, value in keys.items()}


SIMULATED = {
    "MEMS": (SMALL, {}),
    "no piston": (SMALL, NO_PISTON),
    "round": (SMALL, ROUND),
    "round, no piston": (SMALL, ROUND | NO_PISTON),
    "turned, mirrored, inverted": (
        SMALL,
        mirror(rotation_deg=117, mirrored=True, inverted=True, shift_px=[4, -7]) | NO_PISTON,
    ),
    "the whole mirror in view": (SMALL, {"window.size": 128} | mirror(rotation_deg=37)),
    "gain 0.6, spread 20%": (SMALL, mirror(gain=0.6, gain_spread=0.2)),
    "gain 2.4": (SMALL, mirror(gain=2.4)),
    "stiff plate": (SMALL, mirror(stiffness=1.0)),
    "another exponent": (SMALL, mirror(force_exponent=1.2)),
    "two dead": (SMALL, mirror(fault={"after_commands": 0, "dead": [52, 75]})),
    "noise 20 nm": ("quick", mirror(field_px=[360, 360]) | {"sensor.noise_nm": 20}),
    "holes": (SMALL, {"sensor.missing_fraction": 0.02, "sensor.pupil_px": 70}),
    "neighbour limit": (SMALL, {"drive.neighbour_step": 0.1}),
    "256 px": ("quick", mirror(field_px=[360, 360])),
    "512 px": (
        "paper-z7",
        mirror(field_px=[600, 600]) | {"estimator.rule": "tuned", "controller.rule": "tuned"},
    ),
    "segments": ("segmented", {}),
    "segments, turned": ("segmented", mirror(rotation_deg=20) | {"basis.modes": 64} | NO_PISTON),
    "nine actuators": (SMALL, mirror(across=3, corners=True, pitch_px=20)),
    "32 actuators": (SMALL, mirror(across=6)),
    "piezo": ("simulated-lab", STILL),
}
OTHERS = {
    "Gaussian, 60% coupling": mirror(coupling=0.6, turn_deg=33, mirrored=True),
    "negative lobes, oblique": mirror(kind="lobed", squeeze=0.7, turn_deg=100),
    "cusped, distorted": mirror(kind="cusped", coupling=0.4, distortion=0.05),
    "hexagonal segments": mirror(kind="segments", lattice="hexagonal", turn_deg=10),
    "membrane": mirror(kind="membrane"),
    "clamped plate": mirror(kind="plate"),
    "bimorph": mirror(kind="bimorph", lattice="rings", across=7),
    "two cables swapped": mirror(swapped=[22, 45]),
}
if (ROOT.parent / "shared" / "data" / "bmc").exists():
    OTHERS["a Kilo's measured influence"] = mirror(kind="kilo", across=12, pitch_px=6)
    OTHERS["a 2K's"] = mirror(kind="2k", across=12, pitch_px=6)


class Counter:
    frames = 0

    def calibrating(self, done, total):
        self.frames = done

    def observe(self, frame):
        pass


def history(profile, keys, frames):
    """The calibration's frames, the true errors after it, and the floor."""
    counter = Counter()
    with facesheet.Bench(
        profile, keys, observers=[counter], plugins=[sheets, wave_optics]
    ) as bench:
        errors = true_errors(bench, frames)
        return counter.frames, errors, bench.floor_nm()


def in_all(profile, keys):
    taken, errors, floor = history(profile, keys, 30)
    more = frames_to_floor(errors, floor)
    return f"{taken} + {more}" if more else f"{taken}, then {errors[-1]:.1f} for {floor:.1f} nm"


def floors(scenes):
    print("| frames to the floor | quick, three seeds | random |")
    for title, (profile, keys) in scenes.items():
        quick = [in_all(profile, keys | QUICK | {"seed": seed}) for seed in SEEDS]
        full = keys | RANDOM | {"seed": 1, "calibration.spread": 0.15}
        print(f"| {title} | {'; '.join(quick)} | {in_all(profile, full)} |", flush=True)


def simulated():
    floors(SIMULATED)


def others():
    floors({title: (sheets.PROFILE, keys) for title, keys in OTHERS.items()})


def kilo():
    """Run it alone, since the peak of memory is the process's."""
    for window, pitch, modes in ((128, 4, 64), (512, 16, 128)):
        keys = mirror(rows=KILO_ROWS + KILO_ROWS[::-1], pitch_px=pitch, field_px=[window + 40] * 2)
        keys |= {"window.size": window, "basis.modes": modes, "target.smoothing_px": window / 8}
        keys |= {"window.aperture": "circle"}
        with facesheet.Bench("quick", keys) as bench:
            start = time.process_time()
            frames = bench.calibrate().info["frames"]
            seconds = time.process_time() - start
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            errors, floor = true_errors(bench, 10), bench.floor_nm()
        print(
            f"{bench.limits.layout.count} actuators, {window} px: {seconds:.1f} s, {peak:.2f} GB; "
            f"{frames} + {frames_to_floor(errors, floor)} frames to the floor of {floor:.1f} nm",
            flush=True,
        )


def settled(profile, keys, frames, first):
    return float(np.sqrt(np.mean(history(profile, keys, frames)[1][first:] ** 2)))


def lab():
    """Frames 100 to 300, against the best integrator on a full calibration."""
    shaken = {"mirror.room.hum_nm": 0, "mirror.room.vibration_nm": 20}
    rooms = {"the lab": {}, "its air alone": {"mirror.room.hum_nm": 0}, "air and shaking": shaken}
    for (title, room), seed in itertools.product(rooms.items(), SEEDS):
        quick = settled("simulated-lab", QUICK | room | {"seed": seed}, 300, 100)
        classic = room | {"seed": seed, "estimator.use": "fixed", "controller.use": "integrator"}
        with facesheet.Bench("simulated-lab", classic) as bench:
            full = bench.calibrate()
        errors = []
        for gain, cutoff in itertools.product((0.1, 0.2, 0.35, 0.5, 0.8), (0.01, 0.03, 0.1)):
            keys = classic | {"controller.gain": gain, "controller.cutoff": cutoff}
            with facesheet.Bench("simulated-lab", keys, calibration=full) as bench:
                errors.append(np.sqrt(np.mean(true_errors(bench, 300)[100:] ** 2)))
        print(f"{title}: {quick:.1f} nm, {quick / min(errors):.2f} of the best integrator's")


def sensors():
    """Frames 11 to 30, against the same after a full calibration."""
    for title, profile in {
        "raw PAW frames": "simulated-paw",
        "Shack-Hartmann": "simulated-hartmann",
        "HCIPy's Shack-Hartmann": wave_optics.PROFILE,
    }.items():
        quick, full = (settled(profile, keys, 30, 10) for keys in (QUICK, RANDOM))
        print(f"{title}: {quick:.1f} nm, and {full:.1f} nm after a full calibration", flush=True)


def moved():
    """A pupil that moved by a pitch, or turned, since a full calibration."""
    profile = ROOT / "tests" / "support" / "round_bench.toml"
    with facesheet.Bench(profile) as bench:
        old = bench.calibrate()
    for keys in (mirror(shift_px=[0, 10]), mirror(rotation_deg=25, shift_px=[3, 2])):
        register = keys | {"calibration.method": "register"}
        with facesheet.Bench(profile, register, calibration=old) as bench:
            frames, error = bench.calibrate().info["frames"], bench.run(30).true_rms_nm
        full = history(profile, keys, 30)[1][-1]
        print(f"{keys}: {error:.1f} nm after {frames} + 30 frames; {full:.1f} on a new calibration")


def picture():
    figure = Figure((7.5, 3.2), layout="constrained")
    axes, field = figure.subplots(), mirror(field_px=[360, 360])
    for name, profile, colour, offset in (
        ("the paper's method", "paper-256", "#009e73", (-135, 4)),
        ("quick calibration, tuned rule", "quick", "#0050b3", (6, 8)),
    ):
        taken, errors, floor = history(profile, field, 30)
        with facesheet.Bench(profile, field) as bench:
            start = 1e3 * np.sqrt(np.mean((bench.measure() - bench.target) ** 2))
        axes.plot([0, taken, taken + 1], [start, start, errors[0]], ":", color=colour)
        axes.plot(taken + 1 + np.arange(len(errors)), errors, color=colour, label=name)
        best = int(np.argmax(errors < errors.min() + 0.5))
        words = f"{errors[best]:.1f} nm after {taken + 1 + best} frames"
        place = {"xy": (taken + 1 + best, errors[best]), "xytext": offset}
        axes.annotate(words, **place, textcoords="offset points", color=colour)
        print(f"{name}: {words}")
    axes.axhline(floor, color="k", linewidth=0.8, linestyle="--", label="the mirror's floor")
    axes.set(yscale="log", xlim=(0, 260), ylabel="true error, nm RMS")
    axes.set(xlabel="frames in all (dotted: calibrating)", title="140 actuators, simulated")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="center")
    figure.savefig(ROOT / "docs" / "images" / "frames.png", dpi=110)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # that a room keeps each run above its forecast
    parts = {p.__name__: p for p in (kilo, simulated, others, lab, sensors, moved, picture)}
    for name in sys.argv[1:] or parts:
        parts[name]()
