"""100,000 recorded frames on one target: the error, the command and the memory. Linux only."""

import resource
import tempfile

import numpy as np
from scenes import ROOT

import facesheet

FRAMES, PARTS = 100_000, 5
# A piezo mirror, with its hysteresis and creep, in a field that makes frames cheap.
SMALL = {
    "mirror.use": "sim-piezo",
    "mirror.across": 8,
    "mirror.pitch_px": 5,
    "mirror.field_px": [36, 36],
    "window.size": 32,
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        with facesheet.Bench(ROOT / "tests/support/round_bench.toml", SMALL, out=folder) as bench:
            settled, floor = bench.run(100), bench.floor_nm()
            for _ in range(PARTS):
                frame = bench.run(FRAMES // PARTS)
                megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
                print(
                    f"frame {frame.iteration:>7,}: true error {frame.true_rms_nm:.2f} nm, command "
                    f"within {np.abs(frame.command - settled.command).max():.4f} of frame 100's, "
                    f"peak memory {megabytes:.1f} MB",
                    flush=True,
                )
        errors = facesheet.RunRecord.load(folder).history["true_rms_nm"]
    print(f"worst true error from frame 4 on: {errors[3:].max():.2f} nm; floor {floor:.2f} nm")


if __name__ == "__main__":
    main()
