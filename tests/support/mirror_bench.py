"""Benches for testing a mirror's driver: the mirror alone, or seen by a sensor without faults."""

from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np

import facesheet

MALFORMED = {
    "short": lambda n: np.full(n - 1, 0.5),
    "long": lambda n: np.full(n + 1, 0.5),
    "nested": lambda n: np.full((1, n), 0.5),
    "nan": lambda n: np.r_[np.full(n - 1, 0.5), np.nan],
    "infinite": lambda n: np.r_[np.inf, np.full(n - 1, 0.5)],
    "above": lambda n: np.r_[np.full(n - 1, 0.5), 1 + 1e-9],
    "below": lambda n: np.r_[np.full(n - 1, 0.5), -1e-9],
}


def empty_profile():
    path = Path("empty.toml")
    path.write_text("format = 1\n")
    return path


def mirror_bench(use, keep=False, **keys):
    overrides = {f"mirror.{key}": value for key, value in {"use": use, **keys}.items()}
    return facesheet.Bench(empty_profile(), overrides, keep=keep)


def watching(surface, shape, sees_piston=True):
    """A plugin with the sensor `watching`, which measures `surface()` with 1 nm of noise."""
    random = np.random.default_rng(0)
    sensor = SimpleNamespace(
        spec=facesheet.SensorSpec(shape, sees_piston),
        open=lambda: None,
        measure=lambda: surface() + 1e-3 * random.standard_normal(shape),
        close=lambda: None,
    )

    class Plugin:
        @facesheet.hookimpl
        def facesheet_sensors(self):
            yield facesheet.Provider("watching", attrs.make_class("Options", []), lambda *_: sensor)

    return Plugin()


def watched(profile, library, surface):
    """A hardware profile in a loop, on a sensor that sees `surface(values)` of 16 × 16 pixels."""
    overrides = {
        "mirror.library": str(library.path),
        "mirror.settle_s": 0,
        "sensor.use": "watching",
        "basis.use": "pixels",
        "estimator.use": "rls",
        "controller.use": "dual-update",
    }
    sensor = watching(lambda: surface(library.last_command), (16, 16))
    return facesheet.Bench(profile, overrides, plugins=[sensor])


def bumps(positions, size):
    """A Gaussian influence function for each (row, column), on a square frame that they fill."""
    grid = np.linspace(positions.min(), positions.max(), size)
    rows, columns = (np.exp(-((grid - axis[:, None]) ** 2)) for axis in positions.T)
    return np.einsum("ar,ac->rca", rows, columns)
