"""How many frames the tuned rule needs to reach the floor, on three seeds of each scene."""

import logging

import numpy as np
from scenes import SEEDS, TARGETS, TUNED, bench_for, frames_to_floor, true_errors

MIRRORS = {
    "default": {},
    "stiffness 0.4, turned 90 deg": {"mirror.stiffness": 0.4, "mirror.rotation_deg": 90.0},
    "stiffness 0.06, mirrored": {"mirror.stiffness": 0.06, "mirror.mirrored": True},
    "stroke x 1.5, turned 17 deg": {"mirror.gain": 1.5, "mirror.rotation_deg": 17.0},
    "stroke x 0.75, shifted": {"mirror.gain": 0.75, "mirror.shift_px": [4.0, -6.0]},
    "exponent 1.4": {"mirror.force_exponent": 1.4},
    "exponent 2.6, sag 0.6 um": {"mirror.force_exponent": 2.6, "mirror.sag_um": 0.6},
    "round, no piston, sag 1 um": {
        "window.aperture": "circle",
        "sensor.sees_piston": False,
        "mirror.sag_um": 1.0,
    },
    "piezo": {"mirror.use": "sim-piezo", "target.offset_um": 0.5},
}
FAULTS = {
    "gain x 1.5": {"gain": 1.5},
    "gain x 0.75": {"gain": 0.75},
    "gain x 2.4": {"gain": 2.4},
    "three dead": {"dead": [52, 65, 87]},
    "three stuck at 0.8": {"stuck": [50, 76, 77]},
}


def show(counts):
    return " ".join("-" if count is None else str(count) for count in counts)


def after_calibration(profile, keys, seed):
    with bench_for(profile, {**TUNED, **keys, "seed": seed}) as bench:
        return frames_to_floor(true_errors(bench, 15), bench.floor_nm())


def after_faults(profile, keys, seed):
    keys = {**TUNED, **keys, "seed": seed}
    with bench_for(profile, keys) as bench:
        calibration = bench.calibrate()
    for fault in FAULTS.values():
        with bench_for(profile, keys, calibration=calibration) as bench:
            bench.run(10)
            bench.mirror.inject(**fault)
            seen, floor = [bench.step() for _ in range(30)], bench.floor_nm()
        errors = np.array([frame.true_rms_nm for frame in seen])
        named = list(seen[14].stuck) == fault.get("dead", fault.get("stuck", []))
        frames = frames_to_floor(errors, floor, 0.05 if "gain" in fault else 0.1)
        yield f"{frames or f'({errors[-1] / floor:.2f} x floor)'}{'' if named else '?'}"


def main():
    print("frames from calibration to the floor")
    for name, keys in MIRRORS.items():
        for profile in TARGETS if name == "default" else ("paper-256", "paper-z7"):
            counts = [after_calibration(profile, keys, seed) for seed in SEEDS]
            print(f"  {name:<32}{profile:<12}{show(counts)}", flush=True)
    print("frames from a fault to the floor; ? where not all were named by frame 15")
    for name in ("default", "stiffness 0.4, turned 90 deg", "round, no piston, sag 1 um", "piezo"):
        for profile in ("paper-256", "paper-z7") if name == "default" else ("paper-256",):
            results = [list(after_faults(profile, MIRRORS[name], seed)) for seed in SEEDS]
            for fault, counts in zip(FAULTS, zip(*results, strict=True), strict=True):
                print(f"  {name:<32}{profile:<12}{fault:<20}{show(counts)}", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
