"""The shift, turn and scale that take what a stored model predicts to what the sensor now sees."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import least_squares

from facesheet import Array, Mask, Placement
from facesheet_quick._frames import binned, blurred

_CELLS_A_PITCH = 3
_LEAST_ANGLES = 36
_LEAST_POINTS, _POINTS = 20, 2000


def find_warp(old: Array, old_valid: Mask, new: Array, valid: Mask, pitch: float) -> Placement:
    """The map from a pixel of the new maps to the pixel of the old ones that showed the same."""
    size = max(int(pitch / _CELLS_A_PITCH), 1)
    before, after = (_details(*pair, size, pitch) for pair in ((old, old_valid), (new, valid)))
    rough = _search(before, after, pitch / size)
    half = np.full(2, (size - 1) / 2)
    warp = Placement(rough.matrix, size * rough.offset + half - rough.matrix @ half)
    return _refined(warp, old, old_valid, new, valid, pitch)


def _details(maps: Array, valid: Mask, size: int, pitch: float) -> Array:
    """Binned, and without the broad shapes, which air and vibration spoil."""
    maps, valid = binned(maps * valid, valid, size)
    return (maps - blurred(maps, valid, pitch / size)) * valid


def _search(before: Array, after: Array, pitch: float) -> Placement:
    """Try every turn, mirrored or not, and every shift at once by cross-correlation."""
    shape = np.array(after.shape[1:])
    centre, pixels = (shape - 1) / 2, np.indices(after.shape[1:]).reshape(2, -1).T
    padded = [fft.next_fast_len(int(1.6 * length), real=True) for length in shape]
    spectra = fft.rfft2(after, padded).conj()
    angles = max(math.ceil(np.pi * shape.max() / (pitch / 2)), _LEAST_ANGLES)
    best, most = Placement(np.eye(2), np.zeros(2)), -np.inf
    for flip in (1, -1):
        for angle in np.linspace(0, 2 * np.pi, angles, endpoint=False):
            cosine, sine = math.cos(angle), math.sin(angle)
            matrix = np.array([[cosine, -sine * flip], [sine, cosine * flip]])
            sources = ((pixels - centre) @ matrix.T + centre).T.reshape(2, *shape)
            turned = [ndimage.map_coordinates(surface, sources, order=1) for surface in before]
            alike = np.abs(fft.irfft2((fft.rfft2(turned, padded) * spectra).sum(axis=0), padded))
            if alike.max() > most:
                peak = np.array(np.unravel_index(alike.argmax(), alike.shape))
                shift = np.where(peak > np.array(padded) / 2, peak - padded, peak)
                best, most = Placement(matrix, centre + matrix @ (shift - centre)), alike.max()
    return best


def _refined(
    warp: Placement, old: Array, old_valid: Mask, new: Array, valid: Mask, pitch: float
) -> Placement:
    pixels = np.random.default_rng(0).permutation(np.argwhere(valid))[:_POINTS]
    centre, half = pixels.mean(axis=0), np.ptp(pixels, axis=0).max() / 2 + 1
    points = np.column_stack([np.ones(len(pixels)), (pixels - centre) / half])
    seen = blurred(new * valid, valid, pitch / 8)[:, pixels[:, 0], pixels[:, 1]]
    made = Extension(old_valid).of(blurred(old * old_valid, old_valid, pitch / 8))
    for _ in range(2):  # the overlap moves with the warp
        start = warp.pixels(pixels)
        both = inside(old_valid, start)
        if both.sum() < _LEAST_POINTS:
            break
        overlap = start[both], points[both], made, seen[:, both]
        found = least_squares(_misses, np.zeros(6), x_scale=pitch, max_nfev=20, args=overlap)
        shift, bend = found.x[:2], found.x[2:].reshape(2, 2).T / half
        warp = Placement(warp.matrix + bend, warp.offset + shift - bend @ centre)
    return warp


def _misses(nudge: Array, start: Array, points: Array, maps: Array, seen: Array) -> Array:
    """What no gain, piston or tilt takes away, as a share of what is seen."""
    moved = (start + points @ nudge.reshape(3, 2)).T
    made = np.array([ndimage.map_coordinates(m, moved, order=1, mode="nearest") for m in maps])
    planes = np.linalg.qr(points)[0]
    made, seen = (values - values @ planes @ planes.T for values in (made, seen))
    left = seen - made * np.vdot(made, seen) / (np.vdot(made, made) + 1e-30)
    shares: Array = left.ravel() / (np.linalg.norm(seen) + 1e-30)
    return shares


def inside(valid: Mask, pixels: Array) -> Mask:
    share = ndimage.map_coordinates(valid.astype(float), pixels.T, order=1, mode="grid-constant")
    within: Mask = share > 0.5
    return within


class Extension:
    """Carries maps on beyond their valid pixels, with the slope that they have at the edge."""

    def __init__(self, valid: Mask) -> None:
        nearest = ndimage.distance_transform_edt(
            ~valid, return_distances=False, return_indices=True
        )
        last = np.reshape(valid.shape, (2, 1, 1)) - 1
        opposite = np.clip(2 * nearest - np.indices(valid.shape), 0, last)
        self._nearest = np.ravel_multi_index(tuple(nearest), valid.shape)
        self._opposite = self._nearest[tuple(opposite)]

    def of(self, maps: Array) -> Array:
        flat = maps.reshape(*maps.shape[:-2], -1)
        extended: Array = 2 * flat[..., self._nearest] - flat[..., self._opposite]
        return extended
