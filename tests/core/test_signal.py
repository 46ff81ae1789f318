"""A sensor's short signal must give what its map gives, with no map drawn."""

import attrs
import numpy as np
import pytest
from scipy import sparse

import facesheet
from support import TOY, toy


@attrs.frozen
class Options:
    short: bool = True
    hole_px: int = 0
    sees_piston: bool = False


def tents(size):
    return np.maximum(1 - np.abs(np.arange(size)[:, None] - np.arange(0, size + 3, 4)) / 4, 0)


class Coarse:
    """Heights at every fourth pixel, joined by straight lines."""

    def __init__(self, options, context):
        self.spec = facesheet.SensorSpec((48, 40), options.sees_piston)
        self.mirror, self.options, self.frames, self.maps = context.mirror, options, 0, 0
        matrix = sparse.csr_array(np.kron(tents(48), tents(40)))
        valid = np.ones((48, 40), bool)
        valid[:12, :8] = False
        self.whole = facesheet.SurfaceMap(matrix, valid)
        self.holed = facesheet.SurfaceMap(matrix, valid.copy())
        self.holed.valid[20 : 20 + options.hole_px, 15 : 15 + options.hole_px] = False
        if options.short:
            self.signal = self.read

    def read(self):
        self.frames += 1
        heights = np.pad(self.mirror.shape_of(self.mirror.command), (0, 1), "edge")[::4, ::4]
        holed = self.frames > 40 and self.frames % 2
        return facesheet.Signal(heights.ravel(), self.holed if holed else self.whole)

    def measure(self):
        self.maps += 1
        taken = self.read()
        return np.where(taken.map.valid, (taken.map.matrix @ taken.values).reshape(48, 40), np.nan)

    def open(self):
        pass

    def close(self):
        pass


class Plugin:
    @facesheet.hookimpl
    def facesheet_sensors(self):
        yield facesheet.Provider("coarse", Options, Coarse)


def frames_of(keys, short):
    keys = {"sensor.use": "coarse", "sensor.short": short, "basis.modes": 8, **keys}
    keys |= {"estimator.use": "fixed", "controller.use": "integrator"}
    with facesheet.Bench(TOY, keys, plugins=[toy, Plugin()]) as bench:
        frames = [bench.step() for _ in range(3)]
        target = bench.target + 0.02 * np.linspace(-1, 1, 32) ** 2
        for _ in range(2):
            bench.set_target(target)
            frames += [bench.step() for _ in range(2)]
            target[25:, 20:] = np.nan
    return frames, bench.sensor


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sensor.sees_piston": True},
        {"basis.modes": 12},
        {"target.ignore": ["tilt", "defocus"]},
        {"window.aperture": "circle", "basis.use": "zernike", "basis.modes": 21, "unset": "target"},
        {"reference.file": "reference.npy", "window.centre": [22, 19]},
        {"sensor.hole_px": 12},
    ],
)
def test_the_short_way_agrees_with_the_map(keys):
    np.save("reference.npy", 0.1 * np.outer(np.hanning(34), np.hanning(34))[1:-1, 1:-1])
    (short, sensor), (long, _) = frames_of(keys, True), frames_of(keys, False)
    # Only the calibration takes maps, unless the modes are so many that a map is cheaper.
    assert (sensor.maps == 40) == (keys != {"basis.modes": 12})
    for ours, theirs in zip(short, long, strict=True):
        for name in ("command", "surface", "coefficients", "rms_nm", "inner_rms_nm"):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)


def test_a_small_hole_is_bridged_for_control_and_left_out_of_the_score():
    holed, whole = frames_of({"sensor.hole_px": 4}, True)[0], frames_of({}, True)[0]
    for ours, theirs in zip(holed, whole, strict=True):
        np.testing.assert_allclose(ours.command, theirs.command, atol=1e-9)
        assert ours.rms_nm == pytest.approx(1e3 * np.nanstd(ours.surface - ours.target))
    assert np.isnan(holed[0].surface).sum() == np.isnan(whole[0].surface).sum() + 16


def test_no_map_is_drawn_until_someone_looks(monkeypatch):
    from facesheet._flow import reading

    drawn, draw = [], reading.draw
    monkeypatch.setattr(reading, "draw", lambda *given: drawn.append(1) or draw(*given))
    frames, _ = frames_of({}, True)
    assert not drawn
    assert frames[0].surface is frames[0].surface
    assert drawn == [1]
