"""The PAW sensor at 1001 × 999: its speed and accuracy, and the paper's target through it."""

import contextlib
import io
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import fft

import facesheet
from facesheet._cli import main as command_line

SHAPE = (1001, 999)
NA, PIXEL_UM = 0.04, 8.889
TABLES = ("mirror", "sensor", "sensor.camera")


def median_ms(work, repeats=15):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(1e3 * (time.perf_counter() - start))
    return statistics.median(times)


def transforms_ms(dtype):
    image = np.random.default_rng(0).standard_normal(SHAPE).astype(dtype)
    return median_ms(lambda: fft.idctn(fft.dctn(image)))


@contextlib.contextmanager
def replaying(alignment, **keys):
    """The sensor of simulated-paw and one frame of a random shape, which it is given for ever."""
    overrides = {"sensor.alignment": alignment, **keys}
    with facesheet.Bench("simulated-paw", overrides, tables=TABLES) as bench:
        bench.apply(np.random.default_rng(0).uniform(0.3, 0.7, 140))
        frame = bench.camera.grab()
        bench.camera.grab = lambda: frame
        yield bench.sensor, frame


def speed(alignment):
    single, double = transforms_ms(np.float32), transforms_ms(np.float64)
    print(f"two cosine transforms: {single:.1f} ms in single precision, {double:.1f} in double")

    def show(name, sensor, target=""):
        ms = median_ms(sensor.measure)
        print(f"  {name:<40}{ms:7.1f} ms{ms / single:6.1f} × the single ones{target}")

    with replaying(False) as (sensor, _):
        show("raw frame to surface, not aligned", sensor, " (target: 3)")
    with replaying(alignment) as (sensor, frame):
        show("aligned", sensor, " (target: 3)")
        frame.flat[np.random.default_rng(1).choice(frame.size, 200)] = 4095
        show("aligned, 200 hot pixels", sensor)
        frame[400:430, 500:530] = 4095
        show("aligned, a saturated patch of 30 × 30", sensor)


def accuracy():
    y, x = np.meshgrid(*(np.arange(size) - (size - 1) / 2 for size in SHAPE), indexing="ij")
    poke = -np.exp(-((y + 170) ** 2 + (x - 60) ** 2) / (2 * 27**2))
    shapes = {  # each with its exact rise over a pixel, down and across
        "tilt": (x / 500, 0 * x, 0 * x + 1 / 500),
        "oblique astigmatism": (x * y / 500**2, x / 500**2, y / 500**2),
        "off-centre poke": (poke, -poke * (y + 170) / 27**2, -poke * (x - 60) / 27**2),
    }
    print("worst pixel of a shape of 1 µm, without noise or piston (target: 3 nm or 1%)")
    with replaying(False, **{"sensor.rim_fit": "median"}) as (sensor, frame):
        for name, (surface, *rises) in shapes.items():
            b, a = (2 * rise / PIXEL_UM / NA for rise in rises)
            exact = np.block([[(1 + sx * a) * (1 + sy * b) for sx in (-1, 1)] for sy in (-1, 1)])
            dither = np.random.default_rng(2).random(frame.shape)
            frame[:] = np.floor(2000 * exact + dither)
            error = sensor.measure() - surface
            print(f"  {name:<40}{1e3 * np.abs(error - error.mean()).max():7.2f} nm")


def main():
    with tempfile.TemporaryDirectory() as folder:
        alignment = Path(folder, "alignment.npz")
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            command_line(["align", "simulated-paw", "--out", str(alignment)])
        print(f"facesheet align simulated-paw: {time.perf_counter() - start:.1f} s")
        speed(alignment)
        accuracy()
        start = time.perf_counter()
        overrides = {"sensor.alignment": alignment}
        summary = facesheet.run("simulated-paw", overrides, out=Path(folder, "run")).summary()
        print(
            f"facesheet run simulated-paw: {time.perf_counter() - start:.1f} s (target: 60); true "
            f"error {summary['true_rms_nm']:.1f} nm (target: 14), measured "
            f"{summary['rms_nm']:.1f} nm, floor {summary['floor_nm']:.1f} nm"
        )


if __name__ == "__main__":
    main()
