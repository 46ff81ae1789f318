"""The rules for sensors and cameras."""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller
from unittest import SkipTest

import numpy as np
from scipy import ndimage

from facesheet._contract.types import Array
from facesheet._flow import sensing
from facesheet._flow.shortcut import draw
from facesheet._flow.window import Window
from facesheet._plugins.part import Part, blamed
from facesheet.testing._rig import NUDGE, Rig
from facesheet.testing._subject import Subject, require

_BUMP_UM = 0.2
_SIMULATED_NUDGE = 0.3
_FLUSH = 3  # frames thrown away, to see a scene even through a short queue
_NO_OVERLAP = "two frames have no finite pixel in common."
_UNKNOWN = "the true surface of a real mirror is not known. Pass show=."
_BLIND = "nothing changes what it sees. Pass show=, or a profile with the mirror that it looks at."


def _radius(shape: tuple[int, ...]) -> Array:
    """From the centre, in halves of the shorter side."""
    rows, columns = (np.arange(size) - (size - 1) / 2 for size in shape)
    radius: Array = np.hypot(rows[:, None], columns) / (min(shape) / 2)
    return radius


def _bump(radius: Array) -> Array:
    """Round and centred, so that it looks the same turned or mirrored."""
    return np.exp(-((radius / 0.4) ** 2))


def _lopsided(radius: Array) -> Array:
    """It looks different when mirrored."""
    places = np.indices(radius.shape).sum(axis=0)
    lopsided: Array = _bump(radius / 2) * places / max(places.max(), 1)
    return lopsided


def _plateau(radius: Array) -> Array:
    """It raises the mean height, and leaves still a border that a sensor may take as its zero."""
    return np.exp(-((radius / 0.75) ** 8))


class _Scene:
    """What an open sensor or camera looks at, by whichever means the test gave."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._show, self._shape = rig, rig.subject.show, rig.size
        mirror = rig.parts.get("mirror")
        self._truth = None if mirror is None else mirror.get("ground_truth")
        if mirror is not None and self._truth is not None:
            # Only a mirror that proves to be simulated is moved further than NUDGE.
            blamed(mirror.label, "ground_truth.surface()", methodcaller("surface"), self._truth)
        rig.take()
        if self._show is None and rig.stage.seen:
            self._show, self._shape = rig.stage.show, rig.stage.shape
        if self._show is None and mirror is None:
            raise SkipTest(_BLIND)

    def set(self, height: float, outline: Callable[[Array], Array] = _bump) -> Array | None:
        """Raise a bump, from 0 to 1. Gives the true surface in µm, where that is known."""
        rig = self._rig
        if self._show is not None:
            bump = height * outline(_radius(self._shape))
            image = _BUMP_UM * bump
            if rig.part.kind == "camera" and rig.subject.show is not None:
                image = np.round((0.1 + 0.7 * bump) * rig.part.get("spec").full_scale)
            self._show(image.copy())
            return image
        assert rig.guard is not None
        positions = rig.guard.limits.layout.positions
        distance = np.linalg.norm(positions - positions.mean(0), axis=1)
        pattern = outline((distance - distance.min()) / max(distance.max(), 1e-9))
        rig.nudge(height * pattern, NUDGE if self._truth is None else _SIMULATED_NUDGE)
        return None if self._truth is None else np.array(self._truth.surface())

    def settled(self) -> Array:
        for _ in range(_FLUSH):
            self._rig.take()
        return self._rig.take()


def gives_fresh_frames(subject: Subject) -> None:
    """Return data taken after the call began. Trigger a new frame, or empty the queue and drop the
    frame that was under way: a stale one pairs each command with the last one's surface."""
    with Rig(subject).opened() as rig:
        scene = _Scene(rig)
        scene.set(0)
        flat, flats = scene.settled(), [rig.take() for _ in range(3)]
        truth = scene.set(1)

        def change(frame: Array) -> Array:
            known = np.isfinite(frame - flat)
            require(known.any(), _NO_OVERLAP)
            piston = (frame - flat)[known].mean() if rig.part.kind == "sensor" else 0.0
            return np.where(known, frame - flat - piston, 0.0)

        # Matching each frame to one picture of the change finds it far below a pixel's noise.
        template = change(scene.settled())
        low, high = (
            np.array([np.vdot(change(frame), template) for frame in frames])
            for frames in (flats, [rig.take() for _ in range(3)])
        )
        if high.mean() - low.mean() <= 10 * max(low.std(ddof=1), high.std(ddof=1)):
            require(truth is None, "its frames ignore the scene, or lag far behind it.")
            raise SkipTest("a gentle move of the mirror is lost in the noise. Pass show=.")
        for height in (0, 1, 0):
            scene.set(height)
            seen = (np.vdot(change(rig.take()), template) - low.mean()) / (high - low).mean()
            require(abs(seen - height) < 0.4, "a frame shows the scene as it was before the call.")


def gives_a_surface(subject: Subject) -> None:
    """Return from measure() a 2-D array of floats, [row, column], in the shape of the spec. Put NaN
    where there is no data, not infinity or the instrument's marker."""
    with Rig(subject).opened() as rig:
        surface = rig.take()
    require(not np.isinf(surface).any(), "the surface holds infinity.")
    require(not np.isnan(surface).all(), "the surface is NaN everywhere.")
    furthest = float(np.nanmax(np.abs(surface)))
    require(furthest < 1e6, f"the surface holds {furthest:g}, which is no height in µm.")


def _relief(change: Array) -> float:
    """The height of a central bump, negative for a hollow, with the noise smoothed away."""
    known, blur = np.isfinite(change), min(change.shape) / 60
    require(known.any(), _NO_OVERLAP)
    weight = ndimage.gaussian_filter(known.astype(float), blur)[known]
    smooth = ndimage.gaussian_filter(np.where(known, change, 0.0), blur)[known] / weight
    radius = _radius(change.shape)[known]
    return float(np.ptp(smooth) * np.sign((radius.mean() - radius) @ smooth))


def measures_the_surface_in_microns(subject: Subject) -> None:
    """Give the surface in µm, positive toward the light. Halve a wavefront, divide nm by 1000, and
    multiply waves by the wavelength in µm."""
    with Rig(subject).opened() as rig:
        if min(rig.size) < 5:
            raise SkipTest("it has too few pixels to see a bump.")
        scene = _Scene(rig)
        flat, before = scene.set(0), scene.settled()
        raised, after = scene.set(1), scene.settled()
    if flat is None or raised is None:
        raise SkipTest(_UNKNOWN)
    true_um, seen_um = _relief(raised - flat), _relief(after - before)
    if true_um == 0:
        raise SkipTest("the profile's mirror makes no bump. Pass show=.")
    require(
        0.7 < seen_um / true_um < 1.3,
        f"it gives {seen_um:.3g} for a bump of {true_um:.3g} µm: {seen_um / true_um:.3g} times it.",
    )


def is_honest_about_piston(subject: Subject) -> None:
    """Set `sees_piston=False` in the spec if the mean height is lost or arbitrary, as it is from
    slopes or unwrapped fringes with no still border to go by. The core then leaves piston out."""
    with Rig(subject).opened() as rig:
        if not rig.part.get("spec").sees_piston:
            return
        scene = _Scene(rig)
        flat, before = scene.set(0), scene.settled()
        for height in (1.0, 0.5):
            raised, after = scene.set(height, _plateau), scene.settled()
            if flat is None or raised is None:
                raise SkipTest(_UNKNOWN)
            true_um, seen_um = _middle(raised - flat), _middle(after - before)
            require(
                abs(seen_um - true_um) <= 0.25 * abs(true_um),
                f"it claims to see piston, and gives {seen_um:.3g} for a rise of {true_um:.3g} µm.",
            )


def _middle(change: Array) -> float:
    """The mean of the tenth of the known pixels that lies nearest the centre."""
    known = np.isfinite(change)
    require(known.any(), _NO_OVERLAP)
    radius = _radius(change.shape)[known]
    return float(change[known][radius <= np.quantile(radius, 0.1)].mean())


def agrees_with_its_own_map(subject: Subject) -> None:
    """Have signal() and measure_region() give the surface that measure() gives, with the same
    sign, scale and place: the calibration takes one of them, and the loop another."""
    with Rig(subject).opened() as rig:
        sensor, (rows, columns) = rig.part, rig.size
        ways = {"signal": _drawn, "measure_region": sensing.look}
        if not (offered := [name for name in ways if callable(sensor.get(name))]):
            return
        scene = _Scene(rig)
        scene.set(1, _lopsided)
        window = Window(rig.size, (rows // 4, 0), (rows - rows // 4, columns - columns // 3))
        first, second = window.crop(scene.settled()), window.crop(rig.take())
        others = {name: ways[name](sensor, window) for name in offered}
    sees_piston = sensor.get("spec").sees_piston

    def distance(other: Array) -> float:
        errors = (other - first)[np.isfinite(other - first)]
        require(bool(errors.size), _NO_OVERLAP)
        return float(np.sqrt(np.mean(errors**2)) if sees_piston else errors.std())

    allowed = 3 * distance(second) + 0.02 * float(np.nanstd(first)) + 1e-6
    for name, other in others.items():
        require(
            distance(other) <= allowed,
            f"{name}() differs from measure() by {1e3 * distance(other):.3g} nm RMS.",
        )


def _drawn(sensor: Part, window: Window) -> Array:
    return draw(sensing.signal(sensor, window), window)


def leaves_the_camera_to_the_core(subject: Subject) -> None:
    """Do not open or close `context.camera`: the core does. Do not write to its frames: use
    `frame - dark`, not `frame -= dark`."""
    with Rig(subject).opened() as rig:
        rig.take()
    for method in ("open", "close"):
        require(method not in rig.camera_spy.calls, f"it called its camera's {method}().")
    rig.camera_spy.frames.require_unchanged()


def gives_counts(subject: Subject) -> None:
    """Return from grab() a 2-D array, [row, column], in the shape of the spec. It holds unscaled
    counts from 0 to `full_scale`, which is the count of a saturated pixel."""
    with Rig(subject).opened() as rig:
        if subject.show is not None:
            _Scene(rig).set(1)
        frame, full_scale = rig.take(), rig.part.get("spec").full_scale
    low, high = frame.min(), frame.max()
    found = f"its counts run from {low:g} to {high:g}, and full_scale is {full_scale:g}."
    require(0 <= low <= high <= full_scale, found)
    scaled_to_one = high <= 1 < full_scale and (frame % 1).any()
    require(not scaled_to_one, found)


SENSOR_RULES = [
    gives_a_surface,
    gives_fresh_frames,
    measures_the_surface_in_microns,
    is_honest_about_piston,
    agrees_with_its_own_map,
    leaves_the_camera_to_the_core,
]
CAMERA_RULES = [gives_counts, gives_fresh_frames]
