"""Projecting on Zernikes against Walsh patterns, and the error of a target in open loop."""

import timeit

import attrs
import numpy as np

import facesheet

MIRRORS = {
    "60 actuators, 6.4 pitches in view": (8, 64),
    "140 actuators, 5.6 pitches in view": (12, 56),
    "140 actuators, 10 pitches in view": (12, 100),
    "60 actuators, all in view": (8, 76),
    "the same, calibrated about 0.12": (8, 76, 0.12),
}


def projection_ms(basis, window):
    keys = {"basis": basis, "window": window, "mirror.field_px": [512, 512]}
    project = facesheet.Bench("bench-simulated", keys).basis.project
    surface = np.random.default_rng(0).standard_normal((window["size"],) * 2)
    return 50 * min(timeit.repeat(lambda: project(surface), number=20, repeat=30))


def speed():
    zernike = projection_ms({"use": "zernike"}, {"size": 400})
    print(f"231 Zernikes, 400 px: {zernike:.2f} ms")
    for size in (256, 512):
        walsh = projection_ms({"use": "walsh"}, {"size": size, "aperture": "square"})
        print(f"80 × 80 Walsh patterns, {size} px: {walsh:.2f} ms; ratio {zernike / walsh:.1f}")


def open_loop(name, across, size, mean=0.5):
    """The worst true error above the floor, for 100 nm of each Zernike to the fourth order."""
    keys = {"mirror.across": across, "mirror.pitch_px": 10, "mirror.field_px": [160, 160]}
    keys |= {"window.size": size, "sensor.noise_nm": 2, "calibration.mean": mean}
    with facesheet.Bench("bench-simulated", {**keys, "calibration.method": "quick"}) as bench:
        quick = bench.calibrate()
    with facesheet.Bench("bench-simulated", keys) as bench:
        full = bench.calibrate()
        targets, floors = [bench.surface_of({str(index): 0.1}) for index in range(2, 16)], []
        for target in targets:
            bench.set_target(target)
            floors.append(bench.floor_nm())
    inside, worst = slice(80 - size // 2, 80 + size // 2), {}
    linear = attrs.evolve(full, _curvature=None)
    for kind, calibration in {"full": full, "linear": linear, "quick": quick}.items():
        with facesheet.Bench("bench-simulated", keys, calibration=calibration) as bench:
            errors = []
            for target in targets:
                bench.apply(bench.command_for(target))
                errors.append(1e3 * np.nanstd(bench.mirror.surface()[inside, inside] - target))
        worst[kind] = max(np.subtract(errors, floors))
    print(f"{name}: " + ", ".join(f"{kind} {nm:.1f} nm" for kind, nm in worst.items()))


if __name__ == "__main__":
    speed()
    for name, mirror in MIRRORS.items():
        open_loop(name, *mirror)
