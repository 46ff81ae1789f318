"""How a mirror lies in a sensor's pixels."""

from __future__ import annotations

import math

import attrs
import numpy as np

from facesheet._contract.types import Array


@attrs.frozen(eq=False)
class Placement:
    """The (row, column) `p` of a layout is seen at the pixel `matrix @ p + offset`."""

    matrix: Array
    offset: Array
    spacing: float = 1.0
    """Between actuators, in the layout's unit."""

    @classmethod
    def fit(cls, positions: Array, pixels: Array, spacing: float) -> Placement | None:
        """From actuators that were seen at these pixels, leaving out up to a quarter of them."""
        least = max(len(positions) - len(positions) // 4, min(len(positions), 4), 2)
        while len(positions) >= least and spacing > 0:
            x, y = positions - positions.mean(axis=0), pixels - pixels.mean(axis=0)
            if np.linalg.matrix_rank(x, tol=1e-9 * np.ptp(positions)) < 2:
                # In a line, only a turn and a scale can be told.
                z = np.vdot(x @ [1j, 1], y @ [1j, 1]) / max(np.sum(x**2), 1e-300)
                matrix = np.array([[z.real, z.imag], [-z.imag, z.real]])
            else:
                matrix = np.linalg.lstsq(x, y, rcond=None)[0].T
            misses = np.linalg.norm(y - x @ matrix.T, axis=1)
            widest, narrowest = spacing * np.linalg.svd(matrix, compute_uv=False)
            if narrowest > max(widest / 4, 0.1) and misses.max() < max(0.3 * narrowest, 0.5):
                return cls(matrix, pixels.mean(axis=0) - matrix @ positions.mean(axis=0), spacing)
            positions, pixels = (np.delete(a, misses.argmax(), axis=0) for a in (positions, pixels))
        return None

    @staticmethod
    def spacing_of(positions: Array) -> float:
        """The usual distance from an actuator to the nearest other, or 1 if there is none."""
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        return float(np.median(nearest)) if np.isfinite(nearest).all() else 1.0

    def pixels(self, positions: Array) -> Array:
        pixels: Array = positions @ self.matrix.T + self.offset
        return pixels

    @property
    def pitch_px(self) -> float:
        return self.spacing * math.sqrt(abs(np.linalg.det(self.matrix)))

    @property
    def mirrored(self) -> bool:
        """Left to right, before the turn."""
        return bool(np.linalg.det(self.matrix) < 0)

    @property
    def rotation_deg(self) -> float:
        """Anticlockwise, as the map is shown."""
        (a, b), (c, d) = self.matrix * [1, -1 if self.mirrored else 1]
        return round(math.degrees(math.atan2(c - b, a + d)), 1) + 0.0

    def __str__(self) -> str:
        widest, narrowest = self.spacing * np.linalg.svd(self.matrix, compute_uv=False)
        flip = "mirrored left to right, then" if self.mirrored else "not mirrored,"
        oblique = f" ({narrowest:.3g} to {widest:.3g})" * bool(widest > 1.15 * narrowest)
        return (
            f"{flip} turned {self.rotation_deg:g}° anticlockwise; "
            f"{self.pitch_px:.3g} px{oblique} between actuators"
        )
