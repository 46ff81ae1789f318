"""How much `--live` slows the loop, with a real window. Without a display it runs under Xvfb.

Runs with and without the window alternate, and each is timed once the window is drawing.
"""

from __future__ import annotations

import logging
import logging.handlers
import os
import shutil
import statistics
import subprocess
import sys
import time

import facesheet

TARGET_PERCENT = 10
ROUNDS = 5
SECONDS = 3.0
WARM_UP_SECONDS = 2  # until the window has loaded and is drawing
CASES = {
    "tuned-256": ("tuned-256", {}),
    "a fast loop": (
        "segmented",
        {
            "mirror.across": 4,
            "mirror.pitch_px": 4.0,
            "mirror.field_px": [16, 16],
            "window.size": 16,
            "basis.modes": 4,
        },
    ),
}


def frames_a_second(
    profile: str, overrides: dict[str, object], calibration: facesheet.Calibration
) -> float:
    with facesheet.Bench(profile, overrides, calibration=calibration) as bench:
        drawing_at = time.perf_counter() + WARM_UP_SECONDS
        while time.perf_counter() < drawing_at:
            bench.run(10)
        first = last = bench.step().iteration
        began = time.perf_counter()
        while (elapsed := time.perf_counter() - began) < SECONDS:
            last = bench.run(10).iteration
    return (last - first) / elapsed


def main() -> None:
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        if shutil.which("xvfb-run"):
            subprocess.run(["xvfb-run", "-a", sys.executable, __file__], check=True)
        else:
            print("live view: not measured, as there is no display and no xvfb-run")
        return
    said = logging.handlers.BufferingHandler(capacity=10_000)
    logging.getLogger("facesheet").addHandler(said)
    logging.getLogger("facesheet").setLevel(logging.INFO)
    for name, (profile, overrides) in CASES.items():
        with facesheet.Bench(profile, overrides) as bench:
            calibration = bench.calibrate()
        watched = {**overrides, "run.observers": ["live"]}
        pairs = [
            [frames_a_second(profile, each, calibration) for each in (overrides, watched)]
            for _ in range(ROUNDS)
        ]
        messages = (record.getMessage() for record in said.buffer)
        if trouble := [text for text in messages if "live view" in text or "live window" in text]:
            print(f"{name}: not measured: {trouble[0]}")
            return
        slowed = sorted(100 * (alone / live - 1) for alone, live in pairs)
        print(
            f"{name}: {statistics.median(alone for alone, _ in pairs):.0f} frames a second, and "
            f"{statistics.median(slowed):+.1f}% longer a frame with the live view "
            f"(rounds {slowed[0]:+.1f} to {slowed[-1]:+.1f}; target {TARGET_PERCENT}% or less)"
        )


if __name__ == "__main__":
    main()
