"""Simulated scenes that the control benchmarks share."""

from pathlib import Path

import numpy as np

import facesheet

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
SEEDS = (21, 22, 23)
CLASSIC = {"estimator.use": "fixed", "controller.use": "integrator"}
MIRRORS = {"MEMS": {}, "piezo": {"mirror.use": "sim-piezo"}}
TARGETS = ("paper-256", "paper-z6", "paper-z7", "paper-z10")
# The paper's experiments at a quarter of the pixels a side, with the same noise in each mode.
QUARTER = {
    "mirror.field_px": [150, 150],
    "mirror.pitch_px": 11.25,
    "sensor.noise_nm": 1,
    "basis.modes": 32,
}
NARROW = {"window.size": 64, "target.smoothing_px": 7.5}
WIDE = {
    "window.size": 128,
    "target.smoothing_px": 6.25,
    "target.smoothing_radius_px": 9,
    "run.inner_margin_px": 22,
}
TUNED = {
    "estimator.rule": "tuned",
    "controller.rule": "tuned",
    "unset": ["calibration.samples", "calibration.spread"],
}


def bench_for(profile, keys, **options):
    window = NARROW if profile == "paper-256" else WIDE
    return facesheet.Bench(profile, QUARTER | window | keys, **options)


def round_bench(keys, **options):
    """60 actuators behind a round pupil, with piston unseen, in a field that makes frames cheap."""
    mirror = {"mirror.across": 8, "mirror.pitch_px": 10, "mirror.field_px": [72, 72]}
    return facesheet.Bench(ROOT / "tests/support/round_bench.toml", keys | mirror, **options)


def true_errors(bench, frames):
    return np.array([bench.step().true_rms_nm for _ in range(frames)])


def frames_to_floor(errors, floor, share=0.05):
    """The first frame from which the error stays within `share` or 2 nm of the floor."""
    above = np.flatnonzero(errors > floor + max(share * floor, 2.0))
    if above.size and above[-1] == len(errors) - 1:
        return None
    return int(above[-1]) + 2 if above.size else 1
