"""`sim-mems`: a thin plate on sprung posts, pulled by electrostatic actuators.

With w the posts' deflection in µm, f the force and K the plate's bending matrix:

    (I + D K) w + κ w³ = A f / (1 − w / gap)²
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

import facesheet
from facesheet import Array
from facesheet_sim._field import Field, layout_of
from facesheet_sim._mirror import SimulatedMirror
from facesheet_sim._options import MemsOptions

_PAPER_EXPONENT = 1.742
_MOST_RINGS = 12  # the deflection has died out long before


def build(options: MemsOptions, context: facesheet.Context) -> SimulatedMirror:
    layout = layout_of(options)
    spec = facesheet.MirrorSpec(layout, exponent=_PAPER_EXPONENT)
    context.reserve(64.0 * math.prod(options.field_px), "mirror.field_px")
    return SimulatedMirror(
        options, spec, lambda field: Plate(options, layout, field, context), context.seed
    )


def _spline_rows(points: Array, posts: Array) -> Array:
    """The thin-plate kernel r² log r from points to posts, then the affine part."""
    squared = (points[:, :1] - posts[:, 0]) ** 2 + (points[:, 1:] - posts[:, 1]) ** 2
    kernel = 0.5 * squared * np.log(np.maximum(squared, 1e-300))
    return np.hstack([kernel, np.ones((len(points), 1)), points])


class Plate:
    def __init__(
        self,
        options: MemsOptions,
        layout: facesheet.Layout,
        field: Field,
        context: facesheet.Context,
    ) -> None:
        assert layout.mask is not None
        self._options, self._driven = options, layout.count
        reach = (max(field.shape) / 2 + max(map(abs, options.shift_px))) / field.pitch_px
        rings = np.clip(math.ceil(reach - (min(layout.mask.shape) - 1) / 2), 2, _MOST_RINGS)
        driven = np.pad(layout.mask, rings)
        posts = np.vstack([np.argwhere(driven), np.argwhere(~driven)])
        posts = posts - (np.array(driven.shape) - 1) / 2
        nodes = _nodes(field)
        size = len(posts) * (4.0 * len(nodes[0]) * len(nodes[1]) + 48.0 * len(posts))
        context.reserve(size, f"a plate on {len(posts):,} posts in this field")

        top = _spline_rows(posts, posts)
        system = np.vstack([top, np.hstack([top[:, -3:].T, np.zeros((3, 3))])])
        weights = np.linalg.inv(system)[:, : len(posts)]
        self._stiffness = np.eye(len(posts)) + options.stiffness * 8 * np.pi * weights[:-3]
        # Undriven posts move little, so Newton's method may treat them as linear.
        n = self._driven
        self._passive = np.linalg.inv(self._stiffness[n:, n:])
        self._follow = self._passive @ self._stiffness[n:, :n]
        self._condensed = self._stiffness[:n, :n] - self._stiffness[:n, n:] @ self._follow

        # The spline is evaluated on a coarse grid, and interpolated by rows and by columns.
        y, x = field.on_mirror(*nodes)
        self._coarse = np.empty((*y.shape, len(posts)), np.float32)
        for row, points in enumerate(np.stack([y, x], axis=-1)):
            self._coarse[row] = _spline_rows(points, posts) @ weights
        self._down, self._across = (
            CubicSpline(axis, np.eye(len(axis)))(np.arange(size))
            for axis, size in zip(nodes, field.shape, strict=True)
        )
        # The splines' tails are denormal in their far reaches, which slows the products.
        for matrix in (self._down, self._across):
            matrix[np.abs(matrix) < 1e-14] = 0.0

    def deflect(self, force: Array) -> Array:
        options, n = self._options, self._driven
        pull = options.force_um * force
        w = np.zeros(len(self._stiffness))
        # From zero, Newton's method runs the wrong way.
        w[:n] = np.minimum(pull, np.cbrt(pull / max(options.hardening_per_um2, 1e-9)))
        w[:n] = np.minimum(w[:n], 0.3 * options.gap_um)
        w[n:] = -self._follow @ w[:n]
        for _ in range(200):
            residual = self._stiffness @ w + options.hardening_per_um2 * w**3
            residual[:n] -= pull / (1 - w[:n] / options.gap_um) ** 2
            if np.abs(residual).max() < 1e-7:
                return w
            spring = self._spring(force, w)
            step = self._newton_step(spring[:n], residual[:n] - self._follow.T @ residual[n:])
            w[:n] = np.minimum(w[:n] - step, 0.8 * options.gap_um)
            softness = 1 + spring[n:] / 2
            w[n:] -= (self._passive @ residual[n:]) / softness - self._follow @ step
        raise facesheet.DeviceError(
            "the simulated actuators snapped down: the force outgrows the springs. "
            "Lower mirror.force_um or drive.max, or widen mirror.gap_um."
        )

    def slope(self, force: Array, deflection: Array) -> Array:
        options, n = self._options, self._driven
        push = np.eye(len(deflection), n) * options.force_um
        push /= (1 - deflection[:n] / options.gap_um) ** 2
        tangent = self._stiffness + np.diag(self._spring(force, deflection))
        return np.linalg.solve(tangent, push).astype(float, copy=False)

    def render(self, deflection: Array) -> Array:
        coarse = self._coarse.reshape(-1, len(deflection)) @ deflection.astype(np.float32)
        field: Array = self._down @ (coarse.reshape(self._coarse.shape[:2]) @ self._across.T)
        return field

    def gather(self, field: Array) -> Array:
        coarse = (self._down.T @ field @ self._across).astype(np.float32)
        return np.tensordot(coarse, self._coarse, 2).astype(float)

    def sample(self, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
        down = np.tensordot(self._down[rows].astype(np.float32), self._coarse, 1)
        both = self._across[columns].astype(np.float32) @ down
        return np.asarray(both.reshape(len(rows) * len(columns), -1), dtype=float)

    def _newton_step(self, spring: Array, residual: Array) -> Array:
        """A few conjugate gradients: the matrix is nearly diagonal, and the step may be rough."""
        diagonal = np.abs(self._condensed.diagonal() + spring)
        step, left = np.zeros_like(residual), residual
        direction = left / diagonal
        size = first = float(left @ direction)
        for _ in range(len(residual)):
            if size <= 1e-3 * first:
                break
            pushed = self._condensed @ direction + spring * direction
            length = size / float(direction @ pushed)
            step, left = step + length * direction, left - length * pushed
            size, before = float(left @ (left / diagonal)), size
            direction = left / diagonal + size / before * direction
        return step

    def _spring(self, force: Array, w: Array) -> Array:
        """The posts' own stiffness beyond the linear spring, less the electrostatic softening."""
        options, n = self._options, self._driven
        spring = 3 * options.hardening_per_um2 * w**2
        spring[:n] -= (
            2 * options.force_um * force / options.gap_um / (1 - w[:n] / options.gap_um) ** 3
        )
        return spring


def _nodes(field: Field) -> list[Array]:
    """Coarse rows and columns that pass through the posts when the mirror is not turned."""
    step = field.pitch_px / (6 if field.pitch_px >= 24 else 4 if field.pitch_px >= 4 else 2)
    return [
        centre + step * np.arange(math.floor(-centre / step) - 1, (size - centre) / step + 2)
        for centre, size in zip(field.centre, field.shape, strict=True)
    ]
