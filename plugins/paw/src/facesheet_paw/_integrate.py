"""The surface whose steps between pixels fit the slopes best, with free edges."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._poisson import Poisson
from facesheet_paw._subimage import Box, Image

_TOLERANCE_UM = 1e-4
_MOST_ITERATIONS = 300
_MOST_BRIDGED = 0.05  # of the pixels; with more, holes are too wide or too close to bridge
_MARGIN_PX = 12  # at least, round a hole; it averages the noise along the hole's rim
_MOST_PATCHED, _MOST_PATCHES = 0.25, 16  # beyond either, iterating on the whole map is as quick


class Integrator:
    """Slopes come in any unit; `step_um` is the rise over one pixel at a slope of 1."""

    def __init__(self, step_um: float) -> None:
        self._step_um = step_um
        self._poisson = Poisson((1, 1))

    def masked(self, down: Image, across: Image, known: Mask) -> Image:
        """`known` is one connected piece."""
        box = ndimage.find_objects(known.view(np.uint8))[0]
        heights = np.zeros(known.shape, np.float32)
        down, across, known = down[box], across[box], known[box]
        if known.all() and known.shape[1] > 1:
            heights[box] = self.solve(whole_divergence(down, across))
        else:
            # A width with a large prime factor would make each transform four times slower.
            width = known.shape[1]
            spare = (0, 0), (0, fft.next_fast_len(width, real=True) - width)
            down, across = (np.pad(np.where(known, part, 0), spare) for part in (down, across))
            heights[box] = self._iterate(down, across, np.pad(known, spare))[:, :width]
        return heights

    def _iterate(self, down: Image, across: Image, known: Mask) -> Image:
        """Conjugate gradients on the steps between known pixels, preconditioned by `solve`."""
        vertical, horizontal = known[1:] & known[:-1], known[:, 1:] & known[:, :-1]

        def divergence(steps_down: Image, steps_across: Image) -> Image:
            steps_down *= vertical
            steps_across *= horizontal
            return _divergence(steps_down, steps_across)

        residual = divergence(down[1:] + down[:-1], across[:, 1:] + across[:, :-1])
        heights, direction, previous = np.zeros_like(residual), np.zeros_like(residual), 1.0
        for _ in range(_MOST_ITERATIONS):
            smoothed = self.solve(residual.copy())
            smoothed *= known
            energy = _dot(residual, smoothed)
            direction *= energy / previous
            direction += smoothed
            response = divergence(np.diff(direction, axis=0), np.diff(direction, axis=1))
            response *= 2 / self._step_um
            curvature = _dot(direction, response)
            if energy >= 0 or curvature >= 0:  # nothing is left but rounding
                return heights
            update = direction * (energy / curvature)
            heights += update
            if max(update.max(), -update.min()) < _TOLERANCE_UM + 2e-6 * float(np.ptp(heights)):
                return heights
            response *= energy / curvature
            residual -= response
            previous = energy
        raise facesheet.FrameError(
            "the valid pixels are too scattered to give a surface. Check the light and exposure."
        )

    def solve(self, divergence: Image) -> Image:
        """Poisson's equation, for steps that are sums of two slopes. Overwrites its argument."""
        if self._poisson.shape != divergence.shape:
            self._poisson = Poisson((len(divergence), divergence.shape[1]))
        divergence *= -self._step_um / 2
        return self._poisson.solve(divergence)


class Strip:
    """Some rows of a surface whose every pixel is valid, without the cost of the others."""

    def __init__(self, step_um: float, rows: slice, zero: Image) -> None:
        """`zero` holds the weights of the heights in the zero's piston and tilts, and is spent."""
        shape = (zero.shape[1], zero.shape[2])
        self._scale, self._poisson = -step_um / 2, Poisson(shape, rows)
        zero[0, rows] -= 1 / zero[0, rows].size  # as the rows come without their mean
        # The solve is symmetric, so it turns weights of heights into weights of the divergence.
        whole = Poisson(shape)
        self._zero = np.array([self._scale * whole.solve(weights) for weights in zero])

    def integrate(self, divergence: Image) -> tuple[Image, Array]:
        """The rows, and the plane to subtract from them."""
        plane = np.array([_dot(weights, divergence) for weights in self._zero])
        heights = self._poisson.solve(divergence)
        heights *= self._scale
        return heights, plane


def whole_divergence(down: Image, across: Image) -> Image:
    """`_divergence` of the sums of neighbouring slopes, in which each pixel's own cancel."""
    divergence = np.empty(down.shape, np.float32)
    flat = across.ravel()
    np.subtract(flat[2:], flat[:-2], out=divergence.ravel()[1:-1])
    divergence[:, 0] = across[:, 0] + across[:, 1]
    divergence[:, -1] = -across[:, -2] - across[:, -1]
    divergence[:-1] += down[1:]
    divergence[1:] -= down[:-1]
    divergence[0] += down[0]
    divergence[-1] -= down[-1]
    return divergence


def patched_divergence(down: Image, across: Image, known: Mask, step_um: float) -> Image | None:
    """That of a whole map, with each hole spanned by the surface that its surroundings give.

    A shadow then costs some small solves, not several whole ones. None if the holes are too many or
    too large for that, or cut the map. The slopes are overwritten where they are not known.
    """
    if (boxes := _boxes_round_holes(known)) is None:
        return None
    patches = []
    for box in boxes:
        a, b, near = down[box], across[box], known[box]
        if ndimage.label(near)[1] != 1:
            return None
        a[~near] = b[~near] = 0
        heights = Integrator(step_um).masked(a, b, near) * np.float32(2 / step_um)
        steps_down = (np.diff(heights, axis=0) - a[1:] - a[:-1]) * ~(near[1:] & near[:-1])
        steps_across = (np.diff(heights) - b[:, 1:] - b[:, :-1]) * ~(near[:, 1:] & near[:, :-1])
        patches.append(_divergence(steps_down, steps_across))
    divergence = whole_divergence(down, across)
    for box, patch in zip(boxes, patches, strict=True):
        divergence[box] += patch
    return divergence


def _boxes_round_holes(known: Mask) -> list[Box] | None:
    if known.size - np.count_nonzero(known) > _MOST_PATCHED * known.size:
        return None
    blocks = np.zeros([-(-size // _MARGIN_PX) for size in known.shape], bool)
    rows, columns = np.divmod(np.flatnonzero(~known), known.shape[1])
    blocks[rows // _MARGIN_PX, columns // _MARGIN_PX] = True
    labels, count = ndimage.label(ndimage.binary_dilation(blocks, np.ones((3, 3), bool)))
    boxes = ndimage.find_objects(labels)
    if (
        count > _MOST_PATCHES
        or sum(labels[box].size for box in boxes) > _MOST_PATCHED * labels.size
    ):
        return None
    if any(not np.isin(labels[box], (0, n)).all() for n, box in enumerate(boxes, 1)):
        return None
    return [(_in_pixels(rows), _in_pixels(columns)) for rows, columns in boxes]


def _in_pixels(blocks: slice) -> slice:
    return slice(_MARGIN_PX * blocks.start, _MARGIN_PX * blocks.stop)


def _divergence(steps_down: Image, steps_across: Image) -> Image:
    divergence = np.zeros((len(steps_across), steps_down.shape[1]), np.float32)
    divergence[:-1] = steps_down
    divergence[1:] -= steps_down
    divergence[:, :-1] += steps_across
    divergence[:, 1:] -= steps_across
    return divergence


def _dot(first: Image, second: Image) -> float:
    """Summed by rows, as one long sum in single precision is too coarse."""
    return float(np.einsum("ij,ij->i", first, second).sum(dtype=float))


def bridge(down: Image, across: Image, valid: Mask, too_steep: Mask) -> Mask:
    """Interpolate the slopes over gaps of one or two pixels, and return where they are known.

    Hot and dead pixels then cost no iterations, and a dead column does not cut the map in two.
    """
    holes = np.flatnonzero(~(valid | too_steep))
    if holes.size > _MOST_BRIDGED * valid.size:
        return valid
    known = valid.copy()
    for before, after in ((1, 1), (1, 2), (2, 1)):
        for axis in (0, 1):
            first, last = (_moved(holes, axis, by, valid) for by in (-before, after))
            spanned = valid.take(first) & valid.take(last)
            first, last, filled = first[spanned], last[spanned], holes[spanned]
            for slopes in (down, across):
                between = after * slopes.take(first) + before * slopes.take(last)
                slopes.put(filled, between / (before + after))
            known.put(filled, True)
            holes = holes[~spanned]
    return known


def _moved(pixels: NDArray[np.intp], axis: int, by: int, grid: Mask) -> NDArray[np.intp]:
    """Flat indices moved along an axis. One that would leave the grid stays where it is."""
    along = np.divmod(pixels, grid.shape[1])[axis] + by
    stride = 1 if axis else grid.shape[1]
    return np.where((along >= 0) & (along < grid.shape[axis]), pixels + by * stride, pixels)
