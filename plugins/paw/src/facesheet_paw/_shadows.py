"""Find where an image has lost light that the others still have.

Four images give three numbers, the brightness and two tilts, and so one check. Whatever the tilt,
A D = B C. A shadow breaks that, at any black level. One that falls alike on two neighbouring images
keeps it, and looks like a steep tilt; diffraction at a sharp bend breaks it with no shadow. But
tilts and diffraction only move light, and a shadow takes it away.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from facesheet import Array, Mask
from facesheet_paw._subimage import Image

Pixels = NDArray[np.intp]

# An image with less of its light than this may be in a shadow. Unaligned ones differ by more.
_KEPT, _KEPT_UNALIGNED = 0.85, 0.6
_DEEP = 0.3  # and with less than this it is, whatever the mirror's texture does to the sum
_ACCOUNTED = 0.6  # of the light that a misfit says is lost, the sum must show this much
_GLINT = 0.15  # a rise in the sum that is beyond diffraction's
_UNEQUAL_GAINS = 1 / 3  # as far as A D and B C may differ all over, with no flat field
_SURE, _LIKELY = 6.0, 3.0  # standard deviations; a million pixels hold no outlier of six
_OPTICS = 0.01  # of the misfit, for diffraction and a source that is not quite as described
_DISC = 0.25  # a round source's own misfit is under this share of Sx Sy
# Two images at a black level of up to a sixth of the signal give more signal and less light.
STEEP, _HALF_LIGHT = 0.7, 0.7
_EDGE_LIGHT = 0.9


class Signals(NamedTuple):
    down: Image
    across: Image
    total: Image
    imbalance: Image
    """A D − B C."""

    def misfit(self, pixels: Pixels) -> Image:
        """0 for any tilt, and ±4/9 where one image of a flat has no light."""
        return np.asarray(4 * self.imbalance.take(pixels) / self.total.take(pixels) ** 2)

    def ratio(self, pixels: Pixels) -> Image:
        """A D over B C, from the shares of the light that the signals and the misfit imply."""
        x, y, misfit = self.across.take(pixels), self.down.take(pixels), self.misfit(pixels)
        a, b, c, d = ((1 + s * x) * (1 + t * y) + s * t * misfit for t in (-1, 1) for s in (-1, 1))
        return np.asarray(a * d / (b * c))


def compare(ad: Image, bc: Image, imbalance: Image, unequal: Mask, flat_fielded: bool) -> None:
    """Fill `imbalance` and `unequal` from the products A D and B C, which are spent."""
    kept = _KEPT if flat_fielded else _KEPT_UNALIGNED
    np.subtract(ad, bc, out=imbalance)
    ad /= bc
    np.less(ad, kept, out=unequal)
    unequal |= ad > 1 / kept


def half_lit(signals: Signals, steep: Mask, usual_total: float) -> Mask:
    """Where two neighbouring images are in shadow, and the dimmed pixels along its edge."""
    found = steep & (signals.total < _HALF_LIGHT * usual_total)
    if found.any():
        dimmed = signals.total < _EDGE_LIGHT * usual_total
        found = ndimage.binary_dilation(found, np.ones((3, 3), bool), mask=dimmed)
    return np.asarray(found)


def shadowed(
    signals: Signals, unequal: Mask, lit: Mask, round_source: bool, flat_fielded: bool
) -> Pixels:
    """The `unequal` pixels that noise does not explain, and the half-shadow that joins them."""
    found = np.flatnonzero(unequal)
    found = found[lit.take(found)]
    if not found.size:
        return found
    sample, noise = _sample(signals, lit)
    kept, gains = (_KEPT, _KEPT_UNALIGNED) if flat_fielded else (_KEPT_UNALIGNED, _UNEQUAL_GAINS)
    sample = sample[_near_one(signals.ratio(sample), gains)]
    usual = _median(signals.misfit(sample), 0.0)
    usual_ratio = _median(signals.ratio(sample), 1.0)

    def excess(pixels: Pixels) -> Array:
        """Signed, and zero within what the optics allow."""
        misfit, allowed = signals.misfit(pixels) - usual, np.float32(_OPTICS)
        if round_source:
            allowed += _DISC * np.abs(signals.down.take(pixels) * signals.across.take(pixels))
        return np.asarray(misfit - np.clip(misfit, -allowed, allowed))

    found = found[np.abs(excess(found)) > _SURE * noise]
    seeds = found = found[~_near_one(signals.ratio(found) / usual_ratio, kept)]
    if not seeds.size:
        return seeds
    clear, pieces = lit.copy(), [found]
    while found.size:
        clear.put(found, False)
        inner, outer = _neighbours(found, clear)
        found = np.unique(outer[excess(outer) * np.sign(excess(inner)) > _LIKELY * noise])
        pieces.append(found)
    found = np.concatenate(pieces)
    patches = _Patches(found, lit.shape)
    inner, outer = _neighbours(found, clear)
    change = patches.mean(found, signals.total.take(found))
    change = change / patches.mean(inner, signals.total.take(outer)) - 1
    # The shaded image has lost the imbalance over its opposite, which is at most this bright.
    brightest = (1 + np.abs(signals.down.take(found))) * (1 + np.abs(signals.across.take(found)))
    lost = patches.mean(found, np.abs(signals.misfit(found) - usual) / brightest)
    is_deep = patches.mean(seeds, ~_near_one(signals.ratio(seeds) / usual_ratio, _DEEP)) > 0.2
    is_optics = ~is_deep & (change > -_ACCOUNTED * lost) & (change < _GLINT)
    return found[~is_optics[patches.of(found)]]


class _Patches:
    """The connected pieces of some pixels, numbered from 0."""

    def __init__(self, pixels: Pixels, shape: tuple[int, ...]) -> None:
        self._start = pixels.min() - pixels.min() % shape[1]
        rows = np.zeros(((pixels.max() - self._start) // shape[1] + 1, shape[1]), bool)
        rows.put(pixels - self._start, True)
        self._labels, self._count = ndimage.label(rows)

    def of(self, pixels: Pixels) -> Pixels:
        return np.asarray(self._labels.take(pixels - self._start) - 1)

    def mean(self, pixels: Pixels, values: NDArray[Any]) -> Array:
        """Over each piece, of values that belong to these of its pixels. NaN if it has none."""
        pieces = self.of(pixels)
        return np.bincount(pieces, values, self._count) / np.bincount(pieces, None, self._count)


def _sample(signals: Signals, lit: Mask) -> tuple[Pixels, float]:
    """Some lit pixels, and their misfit's noise. That is from its steps, which no shadow sways."""
    step = max(1, min(lit.shape) // 64)
    rows, columns = np.ogrid[: lit.shape[0] : step, : lit.shape[1] - 2 : step]
    pixels = (rows * lit.shape[1] + columns).ravel()
    pixels = pixels[lit.take(pixels) & lit.take(pixels + 2)]
    # Two apart, as interpolation makes neighbours share their noise.
    steps = np.abs(signals.misfit(pixels + 2) - signals.misfit(pixels))
    return pixels, _median(steps, 0.0) / (0.674 * 2**0.5)


def _near_one(ratio: Image, least: float) -> Mask:
    return np.asarray((ratio > least) & (ratio < 1 / least))


def _median(values: Image, default: float) -> float:
    return float(np.median(values)) if values.size else default


def _neighbours(pixels: Pixels, among: Mask) -> tuple[Pixels, Pixels]:
    """Pairs of one of `pixels` and a pixel beside it, as flat indices."""
    rows, columns = among.shape
    row, column = np.divmod(pixels, columns)
    ways = {-columns: row > 0, columns: row < rows - 1, -1: column > 0, 1: column < columns - 1}
    inner = np.concatenate([pixels[inside] for inside in ways.values()])
    outer = np.concatenate([pixels[inside] + way for way, inside in ways.items()])
    kept = among.take(outer)
    return inner[kept], outer[kept]
