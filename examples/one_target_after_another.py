"""Calibrate once, then take exposures of your own with the mirror in one shape after another."""

import numpy as np

import facesheet

exposures = []

# With your own profile in place of this one, the script drives your bench.
with facesheet.Bench("tuned-256", {"mirror.field_px": [300, 300]}) as bench:
    bench.calibrate()
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    for astigmatism_um in (-0.2, 0.0, 0.2):
        bench.set_target(-1.8 + astigmatism_um * x * y)
        bench.run(iterations=4)
        for _ in range(2):
            frame = bench.step()  # one correction; the mirror then stands still
            exposures.append(frame)  # take your exposure here
        print(f"astigmatism {astigmatism_um:+.1f} um: {frame.rms_nm:.1f} nm RMS from the target")
# The mirror is parked here, whatever happened above.
