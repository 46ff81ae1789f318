from pathlib import Path

import numpy as np
import pytest

import facesheet
from support import SMALL

TINY = Path(__file__).with_name("tiny.toml")
IDEAL = {"mirror.sag_um": 0.0, "mirror.hysteresis": 0.0, "mirror.creep": 0.0}
APERTURE = np.hypot(*(np.indices((48, 48)) - 23.5)) < 24
REST = np.full(32, 0.5)


def bench_in(room, **overrides):
    keys = {f"mirror.room.{key}": value for key, value in room.items()}
    return facesheet.Bench(TINY, IDEAL | keys | overrides)


def frames(room, count, **overrides):
    with bench_in(room, **overrides) as bench:
        return np.array([bench.sensor.measure() for _ in range(count)])


@pytest.mark.parametrize(
    "room", [{"vibration_nm": 20}, {"hum_nm": 20}, {"air_nm": 20, "air_memory_frames": 0.5}]
)
def test_a_height_is_the_rms_over_the_aperture(room):
    heights = frames(room, 400)[:, APERTURE]
    assert 1e3 * np.sqrt(np.mean(heights**2)) == pytest.approx(20, rel=0.07)


def test_a_hum_has_its_period_and_its_beginning():
    heights = frames({"hum_nm": 20, "hum_period_frames": 5, "hum_after_frames": 20}, 120)[:, 5, 9]
    assert not heights[:18].any()
    assert np.abs(np.fft.rfft(heights[20:])).argmax() == 100 / 5


def test_the_wind_carries_the_air_and_the_air_forgets():
    first, second = frames({"air_nm": 20, "air_memory_frames": 1e12, "wind_pitches": [0.25, 0]}, 2)
    assert np.std(second[2:] - first[:-2]) < 1e-6 < np.std(second - first)
    heights = frames({"air_nm": 20, "air_memory_frames": 3}, 600)[:, APERTURE]
    kept = np.mean(heights[1:] * heights[:-1]) / np.mean(heights**2)
    assert kept == pytest.approx(np.exp(-1 / 3), abs=0.05)


def test_drift_has_its_rate():
    heights = frames({"drift_nm_per_frame": 0.5}, 21)[:, APERTURE]
    assert 1e3 * np.sqrt(np.mean((heights[20] - heights[0]) ** 2)) == pytest.approx(10, rel=0.03)


def test_a_seed_is_one_room_whatever_else_is_on():
    air, hum = {"air_nm": 20}, {"hum_nm": 20}
    np.testing.assert_allclose(frames(air | hum, 5), frames(air, 5) + frames(hum, 5), atol=1e-12)
    assert not np.allclose(frames(air, 5), frames(air, 5, seed=7))


def test_a_late_frame_shows_an_earlier_truth_and_flicker_scales_it():
    with bench_in({"air_nm": 20, "delay_frames": 2, "flicker": 0.05}) as bench:
        truths, seen = [], []
        for command in np.random.default_rng(0).uniform(0, 1, (60, 32)):
            bench.apply(command)
            truths.append(bench.mirror.surface())
            seen.append(bench.sensor.measure())
            assert bench.mirror.surface() is truths[-1]
    scales = (np.array(seen[2:]) / truths[:-2]).reshape(58, -1)
    assert scales.std(axis=1).max() < 1e-9
    assert scales[:, 0].std() == pytest.approx(0.05, rel=0.3)


def test_the_true_error_is_that_of_its_own_frame():
    with bench_in({"vibration_nm": 30}) as bench:
        for _ in range(3):
            frame = bench.run(2)
            assert frame.true_rms_nm == pytest.approx(frame.rms_nm)


@pytest.mark.parametrize("use", ["sim-mems", "sim-segmented", "sim-piezo"])
def test_a_pupil_moves_as_if_the_mirror_had_been_put_there(use):
    def surfaces(**keys):
        keys = {f"mirror.{key}": value for key, value in keys.items()}
        mirror = facesheet.Bench(TINY, keys | {"mirror.use": use}, tables=["mirror"]).mirror
        for _ in range(2):
            mirror.apply(np.linspace(0.2, 0.8, mirror.spec.layout.count))
            yield mirror.surface()

    small = {"across": 4, "field_px": [48, 48], "pitch_px": 8.0}
    room = {"pupil_shift_px": [0, 3], "pupil_turn_deg": 10, "pupil_after_frames": 2}
    before, after = surfaces(**small, room=room)
    np.testing.assert_allclose(before, next(surfaces(**small)), atol=1e-4)
    there = list(surfaces(**small, shift_px=[0, 3], rotation_deg=10))[1]
    np.testing.assert_allclose(after, there, atol=1e-4)


@pytest.mark.parametrize("camera", ["sim-paw", "sim-hartmann"])
def test_the_cameras_are_late_too(camera):
    sensor = {"sim-paw": "paw", "sim-hartmann": "shack-hartmann"}[camera]
    keys = {"sensor.use": sensor, "sensor.camera.use": camera, "mirror.room.delay_frames": 1}
    with facesheet.Bench(SMALL, keys) as bench:
        flat = bench.measure()
        bench.apply(np.where(np.arange(140) == 63, 0.3, 0.0))
        late, shown = (np.nanstd(bench.measure() - flat) for _ in range(2))
    assert shown > 2 * late


def test_a_bad_change_of_room_is_refused():
    with pytest.raises(facesheet.OptionError, match="air_nm"):
        bench_in({}).mirror.change_room(air=3)


def heights_at_an_actuator(levels, **overrides):
    mirror = bench_in({}, **{"mirror.gain_spread": 0.0, **overrides}).mirror
    for level in levels:
        mirror.apply(np.where(np.arange(32) == 0, level, REST))
        yield -mirror.mechanics.deflect(mirror.force(mirror._acting))[0], mirror.surface()


def test_the_piezo_is_bipolar_with_its_coupling():
    keys = {"mirror.field_px": [49, 49], "mirror.inverted": True}
    (_, pushed), (_, pulled) = heights_at_an_actuator([1, 0], **keys)
    np.testing.assert_allclose(pushed, -pulled)
    assert pushed[4, [12, 20]] == pytest.approx([1.5, 0.3 * 1.5])


def test_the_piezo_has_its_loop_and_its_creep():
    sweep = heights_at_an_actuator([0, 0.5, 1, 0.5], **{"mirror.hysteresis": 0.1})
    low, rising, high, falling = (height for height, _ in sweep)
    assert (low, high) == pytest.approx((1.5, -1.5))
    assert (falling - rising) / (high - low) == pytest.approx(0.1)
    held = [height for height, _ in heights_at_an_actuator([1] * 300, **{"mirror.creep": 0.02})]
    assert (held[299] - held[29]) / -1.5 == pytest.approx(0.02, rel=0.1)
