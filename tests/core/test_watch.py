"""The watch stops a loop that makes things worse, and no other."""

import functools
from pathlib import Path

import attrs
import numpy as np
import pytest

import facesheet
from support import ROOT
from support.spoiling import late, wrapped

ROUND = ROOT / "tests/support/round_bench.toml"
CLASSIC = {"estimator.use": "fixed", "controller.use": "integrator"}
LAWS = {"tuned": {}, "classic": CLASSIC}


@functools.cache
def calibration(spread=0.15):
    with facesheet.Bench(ROUND, {"calibration.spread": spread}) as bench:
        return bench.calibrate()


def spoiled(keys=None, spoil=None, **options):
    bench = facesheet.Bench(ROUND, keys, calibration=calibration(), **options)
    if spoil is not None:
        measure = bench.sensor.measure
        bench.sensor.measure = lambda: spoil(measure())
    return bench


def about_the_mean(change):
    """Spoils what the mirror adds to its calibrated mean, so that the first frame is near."""
    first = []

    def spoil(frame):
        frame = frame - frame.mean()
        first.append(first[0] if first else frame)
        return first[0] + change(frame - first[0]) + 0.02 * np.linspace(-1, 1, 128)

    return spoil


@pytest.mark.parametrize(
    ("keys", "spoil", "words"),
    [
        ({"mirror.shift_px": [0, 10]}, lambda: None, "pupil has moved"),
        ({"mirror.rotation_deg": 90}, lambda: None, "pupil has moved"),
        ({}, lambda: about_the_mean(lambda change: -change), "opposite way"),
        ({}, lambda: about_the_mean(lambda change: 6 * change), "times as far"),
        ({"controller.gain": 1.0}, lambda: late(2), "2 frame.s. later"),
    ],
)
def test_an_integrator_that_diverges_is_stopped_with_the_cause(keys, spoil, words):
    with spoiled({**CLASSIC, **keys}, spoil(), keep=True) as bench:
        sent, apply = [], bench.mirror.apply
        bench.mirror.apply = lambda command: (sent.append(command), apply(command))
        with pytest.raises(facesheet.ControlError, match=words):
            bench.run(30)
    assert not sent[-1].any()  # parked, though the error was caught and `keep` is set


@pytest.mark.parametrize("shift", [[0, 10], [7, -7]])
def test_the_tuned_rule_on_a_moved_pupil_stops_and_names_no_actuator(cli, shift):
    calibration().save("old.npz")
    words = "run", ROUND, "--calibration", "old.npz", "--set", f"mirror.shift_px={shift}"
    result = cli(*words, "--out", "run", "--keep")
    record = facesheet.RunRecord.load("run")
    assert (result.status, record.info["status"], record.info["stuck"]) == (3, "failed", [])
    assert "--from OLD.npz" in result.err
    assert not Path("run/model.npz").exists()  # a later run must not start from it


@pytest.mark.parametrize("law", LAWS)
def test_wrapped_heights_stop_the_loop(law):
    keys = {**LAWS[law], "target.terms_um": {"4": 0.12, "6": 0.1}}
    with (
        pytest.raises(facesheet.ControlError, match="wrap"),
        spoiled(keys, wrapped(0.316)) as bench,
    ):
        bench.run(60)


def test_a_third_partys_unstable_controller_is_stopped():
    class Eager:
        def start(self, limits):
            pass

        def step(self, estimate):
            return estimate.drive + 2.3 * np.linalg.lstsq(estimate.gram, estimate.pull, 1e-3)[0]

    class Plugin:
        @facesheet.hookimpl
        def facesheet_controllers(self):
            from facesheet_classic._fixed import Options

            yield facesheet.Provider("eager", Options, lambda options, context: Eager())

    keys = {"estimator.use": "fixed", "controller.use": "eager"}
    with (
        pytest.raises(facesheet.ControlError, match="worse"),
        spoiled(keys, plugins=[Plugin()]) as b,
    ):
        b.run(60)


def test_with_the_watch_off_the_run_goes_on_and_says_how_far_it_missed():
    keys = {**CLASSIC, "mirror.shift_px": [0, 10], "run.watch": False}
    record = facesheet.run(ROUND, keys, calibration=calibration())
    assert record.info["status"] == "done"
    assert [note for note in record.info["notes"] if "far above" in note]
    assert "far above" in Path(record.folder, "report.html").read_text("utf-8")


ROOMS = {
    "hum": {"hum_nm": 80},
    "slow hum": {"hum_nm": 150, "hum_period_frames": 45},
    "white": {"vibration_nm": 60},
    "gale": {"air_nm": 150, "air_memory_frames": 20, "wind_pitches": (0.1, 0.4)},
    "drift beyond reach": {"drift_nm_per_frame": 40},
    "flicker": {"flicker": 0.05},
}


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("room", ROOMS)
def test_a_disturbance_that_begins_never_stops_a_run(room, law, delay):
    stored = attrs.evolve(calibration(), model=attrs.evolve(calibration().model, delay=delay))
    keys = {**LAWS[law], "mirror.room.delay_frames": delay}
    with facesheet.Bench(ROUND, keys, calibration=stored) as bench:
        calm = bench.run(15).rms_nm
        bench.mirror.change_room(**ROOMS[room])
        errors = [bench.step().rms_nm for _ in range(70)]
    assert max(errors) > 2 * calm


@pytest.mark.parametrize("law", LAWS)
def test_nor_do_glitches_or_a_knock_that_passes(law):
    random, frames = np.random.default_rng(0), iter(range(1000))

    def spoil(frame):
        number = next(frames)
        if 10 < number < 60 and random.random() < 0.3:
            frame[:, : random.integers(45, 80)] += 0.316
        return frame + (70 <= number < 80) * 0.5 * np.linspace(-1, 1, 128)

    with spoiled(LAWS[law], spoil, out="run") as bench:
        assert bench.run(110).rms_nm < 6
    assert not [note for note in facesheet.RunRecord.load("run").info["notes"] if "far" in note]


@pytest.mark.parametrize("room", [{}, {"mirror.room.hum_nm": 300}, {"mirror.fault.dead": [27]}])
def test_the_true_steps_of_a_segmented_mirror_are_not_taken_for_wraps(room):
    keys = {"mirror.rotation_deg": 20, "sensor.sees_piston": False, "calibration.samples": 80}
    keys |= {"mirror.field_px": [80, 80], "mirror.pitch_px": 8, "window.size": 64}
    keys |= {"basis.modes": 32, "mirror.fault.after_commands": 82, **room}
    with facesheet.Bench("segmented", keys) as bench:
        assert bench.run(20).iteration == 20


def test_nor_is_a_vortex_on_them_with_a_dead_one():
    keys = {"mirror.field_px": [80, 80], "mirror.pitch_px": 8, "window.size": 64}
    keys |= {"basis.modes": 16, "calibration.samples": 90, "sensor.sees_piston": False}
    with facesheet.Bench("segmented", keys) as bench:
        bench.calibrate()
        bench.mirror.inject(dead=[27])
        bench.set_target(0.158 / np.pi * np.arctan2(*np.indices((64, 64)) - 31.5))
        assert bench.run(24).iteration == 24


def test_a_run_does_not_end_well_in_the_first_frames_of_a_divergence():
    frames = iter(range(1000))
    turn = about_the_mean(lambda change: change * (1 if next(frames) < 20 else -3))
    with spoiled(CLASSIC, turn, keep=True) as bench, pytest.raises(facesheet.ControlError):
        bench.run(24)


def test_nor_does_a_run_of_a_few_frames():
    with spoiled({**CLASSIC, "mirror.inverted": True}, keep=True) as bench:
        with pytest.raises(facesheet.ControlError, match="worse"):
            bench.run(10)
        assert not bench.command.any()


@pytest.mark.parametrize("delay", [1, 2])
def test_the_tuned_rule_is_stopped_when_the_camera_is_later_than_it_was(delay):
    keys = {"mirror.room.delay_frames": delay}
    with spoiled(keys) as bench, pytest.raises(facesheet.ControlError, match="later than"):
        bench.run(45)


@pytest.mark.parametrize("law", LAWS)
def test_a_camera_that_is_prompter_than_it_was_is_named(law):
    stale = attrs.evolve(calibration(), model=attrs.evolve(calibration().model, delay=1))
    with (
        pytest.raises(facesheet.ControlError, match=r"1 frame.s. earlier"),
        facesheet.Bench(ROUND, LAWS[law], calibration=stale) as bench,
    ):
        bench.run(45)


def slide(bench, heights_um):
    target, coma = bench.target, bench.surface_of({"coma-x": 1.0})
    for height in heights_um:
        bench.set_target(target + height * coma)
        frame = bench.step()
    return frame


@pytest.mark.parametrize("heights_um", [np.sin(np.arange(40) / 3), np.arange(40) // 3 % 2])
def test_a_target_that_keeps_changing_is_watched_too(heights_um):
    with spoiled({"mirror.room.hum_nm": 20}) as bench:
        assert slide(bench, 0.05 * heights_um).rms_nm < 40
    with spoiled({"mirror.shift_px": [0, 10]}) as bench, pytest.raises(facesheet.ControlError):
        slide(bench, 0.05 * heights_um)
