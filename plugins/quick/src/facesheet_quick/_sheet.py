"""The mirror as one shape, set at each actuator's place and scaled by its gain."""

from __future__ import annotations

import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from facesheet import Array, Mask
from facesheet_quick._frames import Frames, powers
from facesheet_quick._shape import Offsets, Shape, Singles

_POINTS_A_CELL = 14
_POINTS = 2500, 16_000  # the least and the most
_MOST_ROUNDS = 8
_SETTLED = 0.01  # pitches
_GAIN_SPREAD = 0.25
_DISTORTION = 0.1  # pitches, at the pupil's edge
_ROOM_ORDER = 5
_ONE_WILD_IN = 6  # frames


@attrs.frozen(eq=False)
class Sheet:
    affine: Array
    places: Array
    """Each actuator's pixel: the affine map's, moved by the optics' distortion."""
    shape: Shape
    gains: Array

    @classmethod
    def placed(cls, affine: Array, positions: Array) -> Sheet:
        shape, ones = Shape.blank(np.ptp(positions, axis=0).max() / 2), np.ones(len(positions))
        return cls(affine, affine[0] + positions @ affine[1:], shape, ones)

    @property
    def pitch(self) -> float:
        return math.sqrt(abs(np.linalg.det(self.affine[1:])))

    @property
    def sign(self) -> int:
        """Of the surface's move at an actuator whose command rises."""
        return 1 if self.shape.at(np.zeros(1, np.complex64))[0] * np.median(self.gains) > 0 else -1

    def coupling(self, positions: Array) -> float:
        """The move at the nearest neighbours, as a share of that at the actuator."""
        nearest = positions[cKDTree(positions).query(positions, 2)[1][:, 1]] - positions
        heights = self.shape.at(np.append(0, nearest @ [1, 1j]).astype(np.complex64))
        return round(float(heights[1:].mean() / heights[0]), 3) + 0.0

    def on_mirror(self, pixels: Array) -> Offsets:
        points: Offsets = (pixels @ np.linalg.inv(self.affine[1:]) @ [1, 1j]).astype(np.complex64)
        return points

    def offsets(self, pixels: Array) -> Offsets:
        """[pixel, actuator]."""
        return self.on_mirror(pixels)[:, None] - self.on_mirror(self.places)

    def heights(self, pixels: Array) -> Iterator[Array]:
        """Each actuator's influence at these pixels."""
        points = self.on_mirror(pixels)
        for place, gain in zip(self.on_mirror(self.places), self.gains.tolist(), strict=True):
            yield gain * self.shape.at(points - place)


class Room:
    """Weighs down the broad shapes in which the frames stray most, as air and vibration do."""

    def __init__(self, pixels: Array, sees_piston: bool, cell: float) -> None:
        self._centre, self._half = pixels.mean(axis=0), np.ptp(pixels, axis=0) / 2 + 1
        self._sees_piston, self._cell = sees_piston, cell
        self._modes = np.linalg.qr(self._powers(pixels))[0]
        self.weights = np.ones(self._modes.shape[1])
        self.weights[:3] = 0.01 * sees_piston, 0.01, 0.01
        self.noise = 0.0
        """The variance of a weighted point, as if the points' errors were independent."""

    def learn(self, residuals: Array) -> None:
        broad = residuals @ self._modes
        fine = np.mean((residuals - broad @ self._modes.T) ** 2)
        self.noise = max(self._cell * float(fine), 1e-18)
        self.weights = np.sqrt(self.noise / np.maximum(np.mean(broad**2, axis=0), self.noise))
        self.weights[0] *= self._sees_piston

    def weighed(self, values: Array | Singles) -> Array:
        """Of values along the last axis, one for each point."""
        modes: Array = self._modes.astype(values.dtype)
        weighed: Array = (
            values - (values @ modes * (1 - self.weights).astype(values.dtype)) @ modes.T
        )
        return weighed

    def share(self, residuals: Array, pixels: Array) -> Array:
        """The room's part in the residuals at any other pixels."""
        modes = np.linalg.qr(self._powers(pixels))[0]
        part: Array = ((residuals @ modes) * (1 - self.weights**2)) @ modes.T
        return part

    def _powers(self, pixels: Array) -> Array:
        return powers((pixels - self._centre) / self._half, _ROOM_ORDER)


@attrs.frozen(eq=False)
class Sample:
    """The frames at random pixels, each the mean of a small square."""

    pixels: Array
    values: Array
    box: int

    @classmethod
    def of(cls, frames: Frames, pitch: float) -> Sample:
        box = 2 * int(pitch / 8) + 1
        while box > 1 and _inside(frames.valid, box).sum() < frames.valid.sum() / 2:
            box -= 2
        pixels = np.argwhere(_inside(frames.valid, box))
        wanted = int(np.clip(_POINTS_A_CELL * len(pixels) / pitch**2, *_POINTS))
        pixels = np.random.default_rng(0).permutation(pixels)[:wanted]
        values = [ndimage.uniform_filter(m, box)[tuple(pixels.T)] for m in frames.maps]
        return cls(pixels.astype(float), np.array(values), box)

    def blur(self, pitch: float) -> float:
        return (self.box**2 - 1) / 12 / pitch**2


class SheetFit:
    """Gauss-Newton on the shape and the placement, in turn with least squares on the gains."""

    def __init__(self, frames: Frames, positions: Array, start: Sheet) -> None:
        self.sheet, self._frames, self._positions = start, frames, positions
        self.sample = sample = Sample.of(frames, start.pitch)
        cell = max(len(sample.pixels) / frames.valid.sum() * start.pitch**2 / 4, 1.0)
        self.room = Room(sample.pixels, frames.sees_piston, cell)
        self.weights = np.ones(len(frames))
        """Of the frames: 1, or less for one that lies far from the fit."""
        view = (sample.pixels - start.affine[0]) @ np.linalg.inv(start.affine[1:])
        scaled = (positions - view.mean(axis=0)) / (np.ptp(view, axis=0).max() / 2 + 1)
        self._bends = powers(scaled.clip(-1.2, 1.2), 3)[:, 3:]
        self._points = np.column_stack([np.ones(len(positions)), positions])
        departure = start.places - self._points @ start.affine
        self._bent = np.linalg.lstsq(self._bends, departure, rcond=None)[0]
        self._weigh(sample.values)
        for _ in range(_MOST_ROUNDS):
            moved = self._fit_shape_and_places()
            self._fit_gains()
            if moved < _SETTLED:
                break

    @property
    def misfit(self) -> float:
        """The usual residual, apart from the room's broad shapes."""
        return math.sqrt(self.room.noise)

    def _weigh(self, residuals: Array) -> None:
        frames = self._frames
        for _ in range(2):
            left = frames.less_others(residuals, self.weights)
            sizes = np.linalg.norm(self.room.weighed(left), axis=1) + 1e-12
            # Only a few may count less, or a wrong model would pick the frames that suit it.
            usual = np.sort(sizes)[-1 - len(sizes) // _ONE_WILD_IN]
            self.weights = usual / np.maximum(sizes, usual)
        self._contrasts = frames.contrasts(self.weights)
        self.room.learn(self._contrasts @ residuals)

    def _fit_shape_and_places(self) -> float:
        """Returns how far that moved an actuator, in pitches."""
        sheet, sample, room = self.sheet, self.sample, self.room
        offsets, blur = sheet.offsets(sample.pixels), sample.blur(sheet.pitch)
        pushes = self._contrasts @ self._frames.drives * sheet.gains
        values = room.weighed(self._contrasts @ sample.values).ravel()
        terms = room.weighed(sheet.shape.effects(offsets, pushes, blur)).reshape(-1, values.size)
        peak = float(np.linalg.norm(values) / (np.linalg.norm(terms[2]) + 1e-12)) + 1e-12
        doubts, believed = peak * sheet.shape.expected(), np.zeros(len(terms))
        if not sheet.shape.weights.any():
            weights = _ridge(terms, values, room.noise, doubts, believed)
            sheet = attrs.evolve(sheet, shape=attrs.evolve(sheet.shape, weights=weights))

        ways = np.hstack([self._points, self._bends])
        nudged = (ways.T[:, None] * pushes).reshape(-1, len(ways)).astype(np.float32)
        moves = np.array([-nudged @ slope.T for slope in sheet.shape.slopes(offsets, blur)], float)
        design = np.vstack([terms, room.weighed(moves).reshape(-1, values.size)])
        linear, bends = sheet.affine[1:], self._bends.shape[1]
        freedom = np.concatenate([np.ones(3), np.full(bends, _DISTORTION)])
        straight = np.vstack([np.zeros((3, 2)), -self._bent @ np.linalg.inv(linear)])
        doubts = np.concatenate([doubts, freedom, freedom])
        solution = _ridge(design, values, room.noise, doubts, np.append(believed, straight.T))

        step = solution[len(terms) :].reshape(2, -1).T
        felt = np.abs(offsets).min(axis=0) < 1
        moved = float(np.abs(ways @ step)[felt].max(initial=0.0))
        step = step @ linear / max(moved / 0.3, 1.0)  # a slope holds for a part of a pitch only
        affine, self._bent = sheet.affine + step[:3], self._bent + step[3:]
        self.sheet = attrs.evolve(
            sheet,
            affine=affine,
            places=self._points @ affine + self._bends @ self._bent,
            shape=attrs.evolve(sheet.shape, weights=solution[: len(terms)]),
        )
        return moved

    def _fit_gains(self) -> None:
        sheet, sample, room = self.sheet, self.sample, self.room
        heights = sheet.shape.at(sheet.offsets(sample.pixels), sample.blur(sheet.pitch))
        weighed = room.weighed(heights.T)
        drives = self._contrasts @ self._frames.drives
        values = room.weighed(self._contrasts @ sample.values)
        normal = (weighed @ weighed.T) * (drives.T @ drives)
        pull = np.sum((weighed @ values.T.astype(np.float32)) * drives.T, axis=1)
        # Single precision is noise too.
        ridge = room.noise / _GAIN_SPREAD**2 + 1e-5 * normal.diagonal().max()
        gains = 1 + np.linalg.solve(normal + ridge * np.eye(len(normal)), pull - normal.sum(axis=1))
        self.sheet = attrs.evolve(sheet, gains=gains)
        self._weigh(sample.values - (self._frames.drives * gains).astype(np.float32) @ heights.T)


def _ridge(design: Array, values: Array, noise: float, doubts: Array, believed: Array) -> Array:
    """Least squares for one unknown a row, each believed to lie within its doubt of a value."""
    normal = design @ design.T
    scaled = normal * doubts * doubts[:, None]
    ridge = noise + 1e-12 * scaled.diagonal().max()
    pull = doubts * (design @ values - normal @ believed)
    solution: Array = believed + doubts * np.linalg.solve(scaled + ridge * np.eye(len(pull)), pull)
    return solution


def _inside(valid: Mask, box: int) -> Mask:
    inside: Mask = ndimage.minimum_filter(valid, box, mode="constant")
    return inside
