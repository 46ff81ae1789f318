"""The surface whose steps between pixels fit the slopes best, with free edges."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._poisson import Poisson
from facesheet_paw._subimage import Image

_TOLERANCE_UM = 1e-4
_MOST_ITERATIONS = 300
_MOST_BRIDGED = 0.05  # of the pixels; with more, holes are too wide or too close to bridge


class Integrator:
    """Slopes come in any unit; `step_um` is the rise over one pixel at a slope of 1."""

    def __init__(self, step_um: float) -> None:
        self._step_um = step_um
        self._poisson = Poisson((1, 1))

    def whole(self, down: Image, across: Image) -> Image:
        """Every pixel is valid, so one solve is enough."""
        return self._solve(_whole_divergence(down, across))

    def masked(self, down: Image, across: Image, known: Mask) -> Image:
        """`known` is one connected piece. The slopes are overwritten elsewhere."""
        box = ndimage.find_objects(known.view(np.uint8))[0]
        heights = np.zeros(known.shape, np.float32)
        down, across, known = down[box], across[box], known[box]
        if known.all() and known.shape[1] > 1:
            heights[box] = self.whole(down, across)
        else:
            for slopes in (down, across):
                np.copyto(slopes, 0.0, where=~known)
            heights[box] = self._iterate(down, across, known)
        return heights

    def _iterate(self, down: Image, across: Image, known: Mask) -> Image:
        """Conjugate gradients on the steps between known pixels, preconditioned by `_solve`."""
        vertical, horizontal = known[1:] & known[:-1], known[:, 1:] & known[:, :-1]

        def divergence(steps_down: Image, steps_across: Image) -> Image:
            steps_down *= vertical
            steps_across *= horizontal
            return _divergence(steps_down, steps_across)

        residual = divergence(down[1:] + down[:-1], across[:, 1:] + across[:, :-1])
        heights, direction, previous = np.zeros_like(residual), np.zeros_like(residual), 1.0
        for _ in range(_MOST_ITERATIONS):
            smoothed = self._solve(residual.copy())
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

    def _solve(self, divergence: Image) -> Image:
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

    def integrate(self, down: Image, across: Image) -> tuple[Image, Array]:
        """The rows, and the plane to subtract from them."""
        divergence = _whole_divergence(down, across)
        plane = np.array([_dot(weights, divergence) for weights in self._zero])
        heights = self._poisson.solve(divergence)
        heights *= self._scale
        return heights, plane


def _whole_divergence(down: Image, across: Image) -> Image:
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
