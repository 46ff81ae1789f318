"""The rules for calibration methods, on a bench of their own: 36 Gaussian bumps."""

from __future__ import annotations

from collections import deque
from types import SimpleNamespace

import attrs
import numpy as np

from facesheet._bench.bench import Bench
from facesheet._calibration.stored import Calibration
from facesheet._contract.errors import CalibrationError, PluginError
from facesheet._contract.hooks import PROVIDER_HOOKS, hookimpl
from facesheet._contract.layout import Layout
from facesheet._contract.parts import MirrorSpec, SensorSpec
from facesheet._contract.provider import Context, Provider
from facesheet._contract.types import Array
from facesheet.testing._subject import BLANK, Breach, Subject, require

_ACROSS, _PITCH_PX, _FIELD_PX, _BLOCK_PX = 6, 8, 48, 3
_BLOCKS = _FIELD_PX // _BLOCK_PX
_NOISE_UM = 1e-3
_TOLERANCE = 0.1
_NAME = "of-the-kit"


@attrs.frozen
class _NoOptions:
    pass


class _Blocks:
    """Each mode is one block of pixels."""

    labels = tuple(map(str, range(_BLOCKS**2)))
    support = np.ones((_FIELD_PX, _FIELD_PX), bool)

    def project(self, surface: Array) -> Array:
        means: Array = surface.reshape(_BLOCKS, _BLOCK_PX, _BLOCKS, _BLOCK_PX).mean(axis=(1, 3))
        return means.ravel() / _BLOCKS

    def synthesize(self, coefficients: Array) -> Array:
        return (
            (_BLOCKS * coefficients.reshape(_BLOCKS, -1)).repeat(_BLOCK_PX, 0).repeat(_BLOCK_PX, 1)
        )


class _Optics:
    """A mirror, and the sensor that looks at it."""

    def __init__(self, stroke_um: float = 1.0, delay: int = 0, dark_rows: int = 0) -> None:
        self._stroke_um, self._dark_rows = stroke_um, dark_rows
        self._random = np.random.default_rng(7)
        self._seen: deque[Array] = deque(maxlen=delay + 1)
        self._gains = self._random.uniform(0.9, 1.1, _ACROSS**2)
        self.commands = [np.zeros(_ACROSS**2)]

    def surface(self, command: Array) -> Array:
        pixels = (np.arange(_FIELD_PX) + 0.5) / _PITCH_PX - 0.5
        bumps = np.exp(-0.5 * ((pixels[:, None] - np.arange(_ACROSS)) / 0.6) ** 2)
        heights = self._stroke_um * self._gains * command**2
        surface: Array = bumps @ heights.reshape(_ACROSS, -1) @ bumps.T + 0.02 * pixels**2
        return surface

    def measure(self) -> Array:
        self._seen.append(self.surface(self.commands[-1]))
        frame = self._random.normal(self._seen[0], _NOISE_UM)
        frame[: self._dark_rows] = np.nan
        return frame

    def calibrated(self, subject: Subject, **drive: object) -> Calibration:
        idle = {"open": lambda: None, "close": lambda: None}
        spec = MirrorSpec(Layout.grid(_ACROSS), exponent=2.0)
        parts = {
            "mirror": SimpleNamespace(spec=spec, apply=self.commands.append, **idle),
            "sensor": SimpleNamespace(
                spec=SensorSpec(_Blocks.support.shape), measure=self.measure, **idle
            ),
            "basis": _Blocks(),
        }

        def provider(kind: str) -> Provider:
            def build(options: _NoOptions, context: Context) -> object:
                return parts.get(kind) or subject.settings.choices[kind].build(context).named()

            return Provider(_NAME, _NoOptions, build)

        hooks = {
            PROVIDER_HOOKS[kind]: hookimpl(lambda kind=kind: [provider(kind)])
            for kind in (*parts, "calibration")
        }
        keys: dict[str, object] = {f"{kind}.use": _NAME for kind in parts}
        keys |= {"calibration.method": _NAME, "drive": drive}
        with Bench(BLANK, keys, plugins=[SimpleNamespace(__name__="kit", **hooks)]) as bench:
            self._limits = bench.limits
            try:
                return bench.calibrate()
            except PluginError as error:  # the core knows the method only by the kit's name
                _, by_the_core, what = str(error).partition("(kit) broke the plugin contract: ")
                if by_the_core:
                    raise Breach(what) from error
                raise

    def require_true(self, calibration: Calibration, when: str) -> None:
        """Its prediction of other commands, against how much their surfaces differ."""
        model, limits = calibration.model, self._limits
        commands = [limits.confine(c) for c in self._random.uniform(0.35, 0.65, (8, _ACROSS**2))]
        lit = slice(self._dark_rows, None)
        true = np.array([_Blocks().project(self.surface(c)) for c in commands])
        steps = np.array(commands) ** calibration.exponent - model.drive
        missed = model.response + steps @ model.influence.T - true
        errors, changes = (
            np.linalg.norm([_Blocks().synthesize(row)[lit] for row in rows])
            for rows in (missed, true - true.mean(axis=0))
        )
        share = float(errors / changes)
        require(share < _TOLERANCE, f"{when}, its model misses by {share:.0%} of what commands do.")


def gives_a_true_model(subject: Subject) -> None:
    """Model the coefficients as response + influence @ (g − drive), in µm, where g is the command
    to the power of the fit's exponent. The response includes the mirror's resting shape."""
    optics = _Optics()
    optics.require_true(optics.calibrated(subject), "on a linear mirror")


def learns_from_what_was_applied(subject: Subject) -> None:
    """Fit to `samples.commands`, not to the commands that you asked for: the guard confines them.
    An actuator that is not in `limits.free` never moves."""
    optics = _Optics()
    limits = {"min": 0.3, "max": 0.7, "neighbour_step": 0.15, "fixed": {"14": 0.5}}
    optics.require_true(optics.calibrated(subject, **limits), "under [drive] limits")


def copes_with_dark_pixels(subject: Subject) -> None:
    """Maps are NaN where there is no data, and some actuators lie there. Use `guide.valid`."""
    optics = _Optics(dark_rows=3 * _BLOCK_PX)
    optics.require_true(optics.calibrated(subject), "with a part of the window dark")


def copes_with_a_late_sensor(subject: Subject) -> None:
    """Find the delay, as `guide.delay` does, pair frames by `samples.aligned`, and give it in the
    model. Or raise CalibrationError, with the cause "late"."""
    optics = _Optics(delay=1)
    try:
        calibration = optics.calibrated(subject)
    except CalibrationError as error:
        require(error.cause == "late", f"it takes a late sensor for {error.cause!r}.")
        return
    delay = calibration.model.delay
    require(delay == 1, f"its model's delay is {delay}, and the sensor is 1 frame late.")
    optics.require_true(calibration, "with a late sensor")


def refuses_a_mirror_that_is_off(subject: Subject) -> None:
    """Raise CalibrationError when the frames do not follow the commands, as `guide.fit` does. A
    model of noise would drive the mirror to its limits."""
    try:
        _Optics(stroke_um=0.0).calibrated(subject)
    except CalibrationError:
        return
    raise Breach("it gives a model of a mirror that does not move.")


def repeats_itself(subject: Subject) -> None:
    """Draw random numbers from `context.seed`. An interrupted calibration resumes only if the same
    frames lead to the same commands."""
    first, second = _Optics(), _Optics()
    for optics in (first, second):
        optics.calibrated(subject)
    require(np.array_equal(first.commands, second.commands), "it sent other commands each time.")


RULES = [
    gives_a_true_model,
    learns_from_what_was_applied,
    copes_with_dark_pixels,
    copes_with_a_late_sensor,
    refuses_a_mirror_that_is_off,
    repeats_itself,
]
