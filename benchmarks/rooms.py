"""The tuned rule against the best integrator in simulated rooms, and its picture.

    python benchmarks/rooms.py [FILE]

With a FILE, the integrators' results are kept there, and a second run takes a minute.
"""

import functools
import json
import logging
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scenes import CLASSIC, IMAGES, MIRRORS, ROOT, SEEDS, round_bench, true_errors

import facesheet

AIR = {"air_nm": 40, "air_memory_frames": 300, "wind_pitches": [0.01, 0.02]}
LAB = {
    "vibration_nm": 3,
    "hum_nm": 15,
    "hum_period_frames": 7.3,
    "air_nm": 25,
    "air_memory_frames": 200,
    "wind_pitches": [0.02, 0.05],
    "drift_nm_per_frame": 0.05,
    "flicker": 0.002,
}
ROOMS = {
    "still": {},
    "white vibration": {"vibration_nm": 20},
    "flicker": {"flicker": 0.005},
    "drift": {"drift_nm_per_frame": 0.5},
    "shaking pupil": {"pupil_jitter_px": 0.5},
    "slow air": AIR,
    "fast air": {"air_nm": 60, "air_memory_frames": 30, "wind_pitches": [0.2, 0.3]},
    "slow air, a frame late": {**AIR, "delay_frames": 1},
    "hum": {"hum_nm": 50},
    "lab": LAB,
    "lab, two frames late": {**LAB, "delay_frames": 2},
}
# Flicker matters where the sensor sees the mirror's whole stroke.
WHOLE_STROKE = {"sensor.sees_piston": True, "target.offset_um": -1.2}
GAINS, CUTOFFS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0), (0.005, 0.02, 0.06)


class Textbook:
    """Adds to the drive that it sent last, where `integrator` adds to the one a frame shows."""

    def __init__(self, gain, cutoff):
        self.gain, self.cutoff = gain, cutoff

    def start(self, limits):
        self.limits, self.drive = limits, None

    def step(self, estimate):
        if self.drive is None:
            self.inverse = np.linalg.pinv(estimate.gram, self.cutoff**2, hermitian=True)
            solver = facesheet.BoundedSolver(self.limits)
            self.drive = solver.solve(estimate.gram, estimate.pull, estimate.drive)
        else:
            drive = self.drive + self.gain * (self.inverse @ estimate.pull)
            self.drive = drive.clip(*self.limits.drive_range)
        return self.drive

    @staticmethod
    @facesheet.hookimpl
    def facesheet_controllers():
        from facesheet_classic._integrator import Options

        yield facesheet.Provider("textbook", Options, lambda o, _: Textbook(o.gain, o.cutoff))


def score(keys, calibration, law):
    """The RMS of the true error over frames 100 to 300, and the actuators that were named."""
    with round_bench(keys | law, calibration=calibration, plugins=[Textbook]) as bench:
        frames = [bench.step() for _ in range(300)]
    named = {actuator for frame in frames for actuator in frame.stuck}
    return float(np.sqrt(np.mean([frame.true_rms_nm**2 for frame in frames[99:]]))), named


def best_integrator(keys, calibration):
    """Walk downhill on the grid, with both ways of meeting a delay."""

    @functools.cache
    def at(use, gain, cutoff):
        law = {"controller.gain": GAINS[gain], "controller.cutoff": CUTOFFS[cutoff]}
        law = CLASSIC | law | {"controller.use": use, "run.watch": False}
        return score(keys, calibration, law)[0]

    def descend(use, here):
        gain, cutoff = here
        near = [(gain + way, cutoff) for way in (0, -1, 1) if 0 <= gain + way < len(GAINS)]
        if (best := min(near, key=lambda place: at(use, *place))) == here:
            best = min(((gain, other) for other in range(3)), key=lambda place: at(use, *place))
        return at(use, *here) if best == here else descend(use, best)

    moving = any("air" in key or "drift" in key for key in keys)
    uses = ["integrator", "textbook"] if calibration.model.delay else ["integrator"]
    return min(descend(use, (7 if moving else 1, 1)) for use in uses)


def compare(kept):
    known = json.loads(kept.read_text()) if kept and kept.exists() else {}
    print("| room | mirror | best integrator, nm | tuned, nm | ratio, by seed | named |")
    results = {}
    for room, causes in ROOMS.items():
        for mirror, hardware in MIRRORS.items():
            pairs, named = [], set()
            for seed in SEEDS:
                keys = {f"mirror.room.{key}": value for key, value in causes.items()}
                keys |= hardware | {"seed": seed} | (WHOLE_STROKE if room == "flicker" else {})
                with round_bench(keys) as bench:
                    calibration = bench.calibrate()  # in the same room
                if (name := json.dumps(keys)) not in known:
                    known[name] = best_integrator(keys, calibration)
                    if kept:
                        kept.write_text(json.dumps(known))
                ours, stuck = score(keys, calibration, {})
                pairs.append((known[name], ours))
                named |= stuck
            results[room, mirror] = pairs = np.array(pairs)
            ratios = " ".join(f"{ours / theirs:.2f}" for theirs, ours in pairs)
            theirs, ours = pairs.mean(0)
            row = f"{room} | {mirror} | {theirs:.1f} | {ours:.1f} | {ratios} | {len(named)}"
            print(f"| {row} |", flush=True)
    return results


def onset(mirror, seed, law, period=4.3, delay=0, frames=60):
    """The true errors while a hum of 50 nm begins, after 20 quiet frames."""
    keys = MIRRORS[mirror] | law | {"seed": seed, "mirror.room.delay_frames": delay}
    with round_bench(keys) as bench:
        bench.run(20)
        bench.mirror.change_room(hum_nm=50, hum_period_frames=period)
        return true_errors(bench, frames)


def onsets():
    print("when a hum begins: the worst frame, over the hum's own peak")
    peak = 50 * np.sqrt(2) * 0.8  # the window spans 0.8 of the mirror
    for delay in (0, 1):
        for period in (2.5, 4.3, 10):
            runs = [onset(m, seed, {}, period, delay, 40) for m in MIRRORS for seed in SEEDS]
            print(f"  {period} frames a cycle, {delay} late: {np.max(runs) / peak:.2f}", flush=True)


def turbulence():
    sys.path.insert(0, str(ROOT / "tests"))
    from support import wave_optics

    print("HCIPy, D/r0 = 3, half a lenslet a frame: mean and worst of frames 11 to 100, in nm")
    laws = {f"integrator {g}": CLASSIC | {"controller.gain": g} for g in (0.5, 1.0)} | {"tuned": {}}
    for seed in SEEDS:
        keys = {"calibration.spread": 0.05, "mirror.d_over_r0": 3, "mirror.wind_px": 6}
        calibration, row = None, f"  seed {seed}"
        for name, law in laws.items():
            bench = wave_optics.bench(keys | law | {"seed": seed}, calibration=calibration)
            bench.mirror.windy = False  # calibrated on a lamp
            with bench:
                calibration = calibration or bench.calibrate()
                bench.mirror.windy = True
                errors = true_errors(bench, 100)[10:]
                row += f"; {name}: {errors.mean():.1f}, {errors.max():.1f}"
                named = bench.step().stuck
        print(f"{row}; named {named}", flush=True)


def draw(results):
    figure = Figure((11, 4.2), layout="constrained")
    bars, curve = figure.subplots(1, 2)
    for offset, mirror, colour in zip((-0.15, 0.15), MIRRORS, ("#0050b3", "#009e73"), strict=True):
        pairs = np.array([results[room, mirror] for room in ROOMS])
        places = np.repeat(np.arange(len(ROOMS)) + offset, len(SEEDS))
        bars.plot((pairs[..., 1] / pairs[..., 0]).ravel(), places, "o", c=colour, label=mirror)
    bars.axvline(1, color="#e69f00", label="best integrator")
    bars.set_yticks(range(len(ROOMS)), list(ROOMS))
    bars.set(xlim=(0, 1.25), xlabel="true error, over the best integrator's (a dot a seed)")
    bars.invert_yaxis()
    bars.legend(frameon=False, loc="upper left")
    laws = {"integrator, gain 0.5": (CLASSIC, "#e69f00"), "tuned rule": ({}, "#0050b3")}
    for name, (law, colour) in laws.items():
        curve.plot(range(1, 61), onset("piezo", SEEDS[0], law), color=colour, label=name)
    curve.set(xlabel="frames since a hum of 50 nm began", ylabel="true error, nm", ylim=(0, 125))
    curve.legend(frameon=False, ncols=2)
    figure.savefig(IMAGES / "rooms.png", dpi=90)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    draw(compare(Path(sys.argv[1]) if sys.argv[1:] else None))
    onsets()
    turbulence()
