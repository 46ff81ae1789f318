"""A stranger's camera for the Shack-Hartmann sensor, whose spots are drawn from analytic slopes."""

import numpy as np

import facesheet
from facesheet_shack_hartmann._options import Options
from facesheet_shack_hartmann._sensor import ShackHartmann

SHAPE, PITCH, RADIUS = (250, 290), 14.3, 85.0
PIXEL_UM, FOCAL_MM = 5.0, 4.0
SURFACES = {  # in µm, of x and y in radii
    "tilt": lambda x, y: 0.3 * x - 0.2 * y,
    "oblique astigmatism": lambda x, y: x * y,
    "dome": lambda x, y: -0.6 * (x**2 + y**2),
    "coma": lambda x, y: 0.3 * x * (x**2 + y**2 - 1),
    "bump": lambda x, y: 0.3 * np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.18),
}


class Camera:
    def __init__(self, hexagonal=False, turn_deg=0.0, radius=RADIUS, pitch=PITCH):
        self.spec = facesheet.CameraSpec(SHAPE, 4095)
        m, n = np.mgrid[-45:46, -45:46].reshape(2, -1)
        grid = m + n * (np.exp(1j * np.pi / 3) if hexagonal else 1j) + 0.2 + 0.1j
        grid = pitch * grid * np.exp(-1j * np.radians(turn_deg))
        self.lenslets, self.sigma = grid[np.abs(grid) < radius], pitch / 11
        self.peaks = np.full(len(self.lenslets), 2500.0)
        self.surface = lambda x, y: 0 * x
        self.jitter = 0.0
        self.random = np.random.default_rng(1)

    def open(self):
        pass

    def grab(self):
        # Ray optics in µm: the mirror's normal leans downhill, and the ray by twice as much.
        x, y, h = self.lenslets.real / RADIUS, self.lenslets.imag / RADIUS, self.surface
        rise = h(x + 1e-4, y) - h(x - 1e-4, y) + 1j * (h(x, y + 1e-4) - h(x, y - 1e-4))
        slope = rise / (2e-4 * RADIUS * PIXEL_UM)
        spots = self.lenslets - 2 * slope * 1e3 * FOCAL_MM / PIXEL_UM + self.jitter
        down, across = (
            np.exp(-0.5 * ((np.arange(size)[:, None] - size // 2 - at) / self.sigma) ** 2)
            for size, at in zip(SHAPE, (spots.imag, spots.real), strict=True)
        )
        counts = (down * self.peaks) @ across.T + 100 + self.random.normal(0, 3, SHAPE)
        return counts.clip(0, 4095).astype(np.uint16)

    def close(self):
        pass


def opened(camera, **keys):
    keys.setdefault("compiled", False)
    options = Options(pixel_um=PIXEL_UM, focal_length_mm=FOCAL_MM, **keys)
    sensor = ShackHartmann(options, facesheet.Context(camera=camera))
    sensor.open()
    return sensor


def error_nm(measured, surface, binning=1):
    y, x = (
        (binning * (np.arange(size // binning) + 0.5) - 0.5 - size // 2) / RADIUS for size in SHAPE
    )
    return 1e3 * np.nanstd(measured - surface(x, y[:, None]))
