"""The PAW sensor at 1001 × 999: its speed and accuracy, and the paper's target through it."""

import contextlib
import io
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

import facesheet
from facesheet._cli import main as command_line

SHAPE = (1001, 999)
NA, PIXEL_UM = 0.04, 8.889
TABLES = ("mirror", "sensor", "sensor.camera")
AIR = {"mirror.room.air_nm": 25, "mirror.room.wind_pitches": [0.02, 0.05]}
IMAGE = np.random.default_rng(0).standard_normal(SHAPE, np.float32)
HOT_PIXELS = np.random.default_rng(1).choice(4 * IMAGE.size, 200)


def now_ms():
    """By the wall, and by this thread's use of the processor, which a busy machine sways less."""
    return 1e3 * np.array([time.perf_counter(), time.thread_time()])


def transforms_ms():
    fft.dctn(IMAGE)  # so that the unit is timed from a warm cache
    start = now_ms()
    fft.idctn(fft.dctn(IMAGE))
    return now_ms() - start


def timed_run(bench, frames, spoil):
    """Each frame's time from the camera's hand to the estimator's, and the unit's just before."""
    estimator = type(bench._assembly.parts["estimator"].instance)
    grab, update, marks, times = bench.camera.grab, estimator.update, {}, []

    def timed_grab():
        marks["unit"], frame = transforms_ms(), grab()
        if spoil is not None:
            spoil(frame)
        marks["start"] = now_ms()
        return frame

    def timed_update(*arguments):
        times.append((now_ms() - marks["start"], marks["unit"]))
        return update(*arguments)

    bench.camera.grab = timed_grab
    with mock.patch.object(estimator, "update", timed_update):
        bench.run(frames)
    return np.swapaxes(times, 0, 1)


def hot_pixels(frame):
    frame.flat[HOT_PIXELS] = 4095


def shadow(frame):
    frame[200:230, 300:330] = 16


def round_pupil(frame):
    y, x = np.ogrid[-1 : 1 : SHAPE[0] * 1j, -1 : 1 : SHAPE[1] * 1j]
    frame[np.tile(np.hypot(y, x) > 1, (2, 2))] = 16


def speed(folder, overrides, calibration):
    print("raw frame to coefficients, in moving air with the record on (target: 1.5 units)")
    print(f"  {'':<34}{'ms':>6}{'unit, ms':>10}{'units':>7}{'by CPU time':>13}")
    cases = [
        ("one BLAS thread", 1, {}, None, 40),
        ("default threads", None, {}, None, 40),
        ('rim_fit = "median"', None, {"sensor.rim_fit": "median"}, None, 20),
        ("200 hot pixels", None, {}, hot_pixels, 20),
        ("a shadow of 30 × 30", None, {}, shadow, 20),
        ("a round pupil", None, {}, round_pupil, 5),
    ]
    for number, (name, threads, keys, spoil, frames) in enumerate(cases):
        options = {"out": Path(folder, str(number)), "calibration": calibration}
        bench = facesheet.Bench("simulated-paw", {**overrides, **AIR, **keys}, **options)
        with threadpool_limits(threads), bench:
            taken, units = timed_run(bench, frames, spoil)
        wall, cpu = np.median(taken / units, axis=0)
        ms, unit_ms = np.median(taken[:, 0]), np.median(units[:, 0])
        print(f"  {name:<34}{ms:6.1f}{unit_ms:10.1f}{wall:7.2f}{cpu:13.2f}")


def accuracy():
    y, x = np.meshgrid(*(np.arange(size) - (size - 1) / 2 for size in SHAPE), indexing="ij")
    poke = -np.exp(-((y + 170) ** 2 + (x - 60) ** 2) / (2 * 27**2))
    shapes = {  # each with its exact rise over a pixel, down and across
        "tilt": (x / 500, 0 * x, 0 * x + 1 / 500),
        "oblique astigmatism": (x * y / 500**2, x / 500**2, y / 500**2),
        "off-centre poke": (poke, -poke * (y + 170) / 27**2, -poke * (x - 60) / 27**2),
    }
    print("worst pixel of a shape of 1 µm, without noise or piston (target: 3 nm or 1%)")
    overrides = {"sensor.alignment": False, "sensor.rim_fit": "median"}
    with facesheet.Bench("simulated-paw", overrides, tables=TABLES) as bench:
        sensor, frame = bench.sensor, bench.camera.grab()
        bench.camera.grab = lambda: frame
        for name, (surface, *rises) in shapes.items():
            b, a = (2 * rise / PIXEL_UM / NA for rise in rises)
            exact = np.block([[(1 + sx * a) * (1 + sy * b) for sx in (-1, 1)] for sy in (-1, 1)])
            dither = np.random.default_rng(2).random(frame.shape)
            frame[:] = np.floor(2000 * exact + dither)
            error = sensor.measure() - surface
            print(f"  {name:<40}{1e3 * np.abs(error - error.mean()).max():7.2f} nm")


def main():
    with tempfile.TemporaryDirectory() as folder:
        alignment, out = Path(folder, "alignment.npz"), Path(folder, "run")
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            command_line(["align", "simulated-paw", "--out", str(alignment)])
        print(f"facesheet align simulated-paw: {time.perf_counter() - start:.1f} s")
        start = time.perf_counter()
        overrides = {"sensor.alignment": alignment}
        summary = facesheet.run("simulated-paw", overrides, out=out).summary()
        print(
            f"facesheet run simulated-paw: {time.perf_counter() - start:.1f} s (target: 60); true "
            f"error {summary['true_rms_nm']:.1f} nm (target: 14), measured "
            f"{summary['rms_nm']:.1f} nm, floor {summary['floor_nm']:.1f} nm"
        )
        accuracy()
        speed(folder, overrides, out / "calibration.npz")


if __name__ == "__main__":
    main()
