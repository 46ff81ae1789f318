"""100,000 recorded frames on one target: the error, the command and the memory. Linux only."""

import resource
import tempfile

import numpy as np

import facesheet

FRAMES, PARTS = 100_000, 5
# The paper's mirror and target at a quarter of the pixels a side, with the full 4 nm of noise.
SMALL = {
    "mirror.field_px": [96, 96],
    "mirror.pitch_px": 11.25,
    "window.size": 64,
    "basis.modes": 32,
    "target.smoothing_px": 7.5,
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        with facesheet.Bench("tuned-256", SMALL, out=folder) as bench:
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
    print(f"worst true error from frame 3 on: {errors[2:].max():.2f} nm; floor {floor:.2f} nm")


if __name__ == "__main__":
    main()
