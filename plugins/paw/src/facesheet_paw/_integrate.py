"""The surface whose steps between pixels fit the slopes best, with free edges."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

import facesheet
from facesheet import Mask
from facesheet_paw._subimage import Image, Shape

_TOLERANCE_UM = 1e-4
_MOST_ITERATIONS = 300
_MOST_BRIDGED = 0.05  # of the pixels; with more, holes are too wide or too close to bridge


class Integrator:
    """Slopes come in any unit; `step_um` is the rise over one pixel at a slope of 1."""

    def __init__(self, step_um: float) -> None:
        self._step_um = step_um
        self._inverse: Image = np.empty((0, 0), np.float32)

    def whole(self, down: Image, across: Image) -> Image:
        """Every pixel is valid, so two cosine transforms solve it."""
        return self._solve(_divergence(down[1:] + down[:-1], across[:, 1:] + across[:, :-1]))

    def masked(self, down: Image, across: Image, known: Mask) -> Image:
        """`known` is one connected piece. The slopes are overwritten elsewhere."""
        box = ndimage.find_objects(known.view(np.uint8))[0]
        heights = np.zeros(known.shape, np.float32)
        down, across, known = down[box], across[box], known[box]
        if known.all():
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
        if self._inverse.shape != divergence.shape:
            self._inverse = _inverse_laplacian((len(divergence), divergence.shape[1]))
            self._inverse *= self._step_um / 2
        spectrum = fft.dctn(divergence, overwrite_x=True)
        spectrum *= self._inverse
        heights: Image = fft.idctn(spectrum, overwrite_x=True)
        return heights


def _inverse_laplacian(shape: Shape) -> Image:
    # Sines, because 2 cos x − 2 loses its digits at the low orders that matter most.
    down, across = ((-4 * np.sin(np.pi / 2 * np.arange(n) / n) ** 2).astype("f4") for n in shape)
    eigenvalues = down[:, None] + across
    eigenvalues[0, 0] = np.inf
    return np.asarray(1 / eigenvalues, np.float32)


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


def bridge(down: Image, across: Image, valid: Mask, allowed: Mask) -> Mask:
    """Interpolate the slopes over gaps of one or two pixels, and return where they are known.

    Hot and dead pixels then cost no iterations, and a dead column does not cut the map in two.
    """
    holes = np.flatnonzero(allowed & ~valid)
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
