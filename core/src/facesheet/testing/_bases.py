"""The rules for bases. Each is tried on every window that the basis accepts."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from facesheet._contract.errors import OptionError
from facesheet._contract.types import Array, Mask
from facesheet._flow.window import Window
from facesheet._plugins.part import Part
from facesheet.testing._rig import Stage
from facesheet.testing._subject import (
    Breach,
    Subject,
    Watch,
    differs,
    finite_array,
    real_array,
    require,
)

_SMALL = [((32, 32), "square"), ((32, 32), "circle"), ((32, 64), "square"), ((45, 38), "circle")]
_LARGE = [((256, 256), "square"), ((256, 256), "circle")]
_TOLERANCE = 1e-4  # leaves room for single precision
_SAMPLED_MODES = 48


class _Basis:
    """A built basis, whose every answer is checked for its shape."""

    def __init__(self, part: Part, shape: tuple[int, int], aperture: Mask) -> None:
        self.part, self.shape, self.aperture = part, shape, aperture
        self.labels = part.get("labels")
        listed = isinstance(self.labels, Sequence | np.ndarray) and not isinstance(self.labels, str)
        require(listed and len(self.labels), "`labels` is no list with a string for each mode.")
        self.count = len(self.labels)
        self.random = np.random.default_rng(0)

    @property
    def support(self) -> Mask:
        support: Mask = real_array(1 * self.part.get("support"), self.shape, "`support`") != 0
        return support

    def project(self, surface: Array) -> Array:
        return finite_array(self.part.call("project", surface), (self.count,), "project()'s result")

    def synthesize(self, coefficients: Array) -> Array:
        """Zero outside the support, where a basis may put anything."""
        given = self.part.call("synthesize", coefficients)
        surface = np.where(self.support, real_array(given, self.shape, "synthesize()'s result"), 0)
        return finite_array(surface, self.shape, "synthesize()'s result")


def _on_each_window(rule: Callable[[_Basis], None]) -> Callable[[Subject], None]:
    @functools.wraps(rule)
    def check(subject: Subject) -> None:
        table, refusals = subject.settings.window, []
        mirror = subject.build("mirror").instance if subject.settings.has("mirror") else Stage()
        for windows in [[(table.shape, table.aperture)]] if table.shape else [_SMALL, _LARGE]:
            accepted = False
            for shape, outline in windows:
                aperture = Window(shape, (0, 0), shape, outline).aperture()
                try:
                    part = subject.build(mirror=mirror, shape=shape, aperture=aperture)
                    accepted = True
                    rule(_Basis(part, shape, aperture))
                except OptionError as refusal:
                    refusals.append(refusal)
                except Breach as breach:
                    where = f"on a {shape[0]} × {shape[1]} window with a {outline} aperture"
                    raise Breach(f"{where}, {breach}") from None
            if accepted:
                return
        raise OptionError(
            f"{subject.label} refuses every window that was tried. Give it one, as in "
            f'profile={{"window": {{"size": 100}}}}. The last refusal: {refusals[-1]}'
        )

    return check


@_on_each_window
def labels_each_mode(basis: _Basis) -> None:
    """Give `labels` one string for each mode, all different: targets name modes by them."""
    for label in basis.labels:
        require(isinstance(label, str), f"the label {label!r} is not a string.")
    label, times = Counter(basis.labels).most_common(1)[0]
    require(times == 1, f"{times} modes have the label {label!r}.")


@_on_each_window
def fits_the_window(basis: _Basis) -> None:
    """Make `support` a boolean map of `context.shape`, which is (rows, columns) and need not be
    square. Map such a surface to one coefficient a label, and back. Raise facesheet.OptionError
    in build() for a window that cannot work."""
    kind = getattr(basis.part.get("support"), "dtype", type(basis.part.get("support")).__name__)
    require(kind == np.bool_, f"`support` is of {kind}, and not a boolean array.")
    require((basis.support & basis.aperture).any(), "`support` has no pixel in the aperture.")
    basis.synthesize(basis.project(basis.random.standard_normal(basis.shape)))


@_on_each_window
def has_orthonormal_modes(basis: _Basis) -> None:
    """Make the modes orthonormal under the mean over `support`, not the sum: each has an RMS of 1.
    Modes that are orthogonal on paper are seldom so on pixels; np.linalg.qr mends that."""
    support, first = basis.support, np.arange(min(basis.count, _SAMPLED_MODES // 2))
    spread = np.linspace(0, basis.count - 1, _SAMPLED_MODES // 2).astype(int)
    chosen = np.union1d(first, spread)
    modes = np.array([basis.synthesize(np.eye(1, basis.count, i)[0])[support] for i in chosen])
    products, names = modes @ modes.T / support.sum(), [basis.labels[i] for i in chosen]
    for name, square in zip(names, products.diagonal(), strict=True):
        require(abs(square - 1) < _TOLERANCE, f"the mode {name!r} has an RMS of {square**0.5:.5g}.")
    overlaps = np.abs(np.triu(products, 1))
    i, j = divmod(int(overlaps.argmax()), len(chosen))
    require(
        overlaps[i, j] < _TOLERANCE,
        f"the modes {names[i]!r} and {names[j]!r} overlap by {products[i, j]:.3g}.",
    )
    # Random mixtures reach the modes that the sample left out.
    mixtures = basis.random.standard_normal((8, basis.count))
    mixed = np.array([basis.synthesize(mixture.copy())[support] for mixture in mixtures])
    require(
        not differs(mixed @ mixed.T / support.sum(), mixtures @ mixtures.T, _TOLERANCE / 10),
        "a sum of modes has another RMS than its coefficients say.",
    )


@_on_each_window
def projects_onto_its_modes(basis: _Basis) -> None:
    """Let project() give, for each mode, the mean of mode × surface over `support`, in the order
    that synthesize() takes. Pixels outside `support` do not count."""
    coefficients, support = basis.random.standard_normal(basis.count), basis.support
    made = basis.synthesize(coefficients.copy())
    back = basis.project(made.copy())
    require(
        not differs(back, coefficients, _TOLERANCE),
        "project() does not undo synthesize(): it gives back "
        f"{back @ coefficients / (coefficients @ coefficients):.4g} times the coefficients.",
    )
    rough = basis.random.standard_normal(basis.shape)
    inside = basis.project(rough * support)
    require(
        not differs(basis.project(rough.copy()), inside, _TOLERANCE),
        "project() heeds pixels outside `support`.",
    )
    left = rough * support - basis.synthesize(inside)
    require(
        abs(np.sum(left * made)) < _TOLERANCE * np.linalg.norm(rough) * np.linalg.norm(made),
        "what project() leaves of a rough surface still holds some of the modes.",
    )


@_on_each_window
def leaves_its_arguments_alone(basis: _Basis) -> None:
    """Do not write to the surface or the coefficients. Make a new array: `surface * mask`, not
    `surface *= mask`."""
    watch = Watch()
    basis.project(watch.add(basis.random.standard_normal(basis.shape), "project()'s surface"))
    basis.synthesize(
        watch.add(basis.random.standard_normal(basis.count), "synthesize()'s coefficients")
    )
    watch.require_unchanged()


RULES = [
    labels_each_mode,
    fits_the_window,
    has_orthonormal_modes,
    projects_onto_its_modes,
    leaves_its_arguments_alone,
]
