"""The Shack-Hartmann sensor's range, on HCIPy's wave optics: which frames pass, and how true."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

import facesheet

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import wave_optics

FRAMES = 100
VANES = {"mirror.spider_px": 24}
SCENES = [
    *((f"random commands of spread {s}", {}, s) for s in (0.05, 0.08, 0.11, 0.15)),
    *((f"vanes two lenslets wide, spread {s}", VANES, s) for s in (0.05, 0.11)),
    *((f"air of D/r0 = {d}", {"mirror.d_over_r0": d}, 0) for d in (3, 20)),
    ("12 photons at a spot's peak, spread 0.03", {"sensor.camera.peak_counts": 12}, 0.03),
]


def main(flat):
    print(f"{'nm RMS':<42}accepted  surface  median error  worst")
    for title, keys, spread in SCENES:
        bench, random, sizes, errors = wave_optics.bench(keys), np.random.default_rng(0), [], []
        bench.camera.stage("flat")
        np.save(flat, [bench.camera.grab() for _ in range(16)])
        with wave_optics.bench({**keys, "sensor.reference": str(flat)}) as bench:
            islands, count = ndimage.label(lit := bench.mirror.lit)
            for _ in range(FRAMES):
                bench.apply(random.normal(0.5, spread, 100).clip(0, 1))
                sizes.append(1e3 * bench.mirror.surface()[lit].std())
                try:
                    error = bench.sensor.measure() - bench.mirror.surface()
                except facesheet.FrameError:
                    continue
                for island in range(1, count + 1):  # no slope shows the steps between them
                    error[islands == island] -= np.nanmean(error[islands == island])
                errors.append(1e3 * np.nanstd(error[lit]))
        figures = f"{np.median(errors):14.0f}{max(errors):7.0f}" if errors else ""
        print(f"{title:<42}{len(errors) / FRAMES:8.0%}{np.median(sizes):9.0f}{figures}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "flat.npy"))
