"""Free shapes, real pupils, and the coefficients that are reported on them."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import facesheet
from facesheet._flow.free import FreeShapes
from support import toy_bench

BENCH = """
mirror = { use = "sim-mems", across = 8, field_px = [96, 96], pitch_px = 10 }
sensor = { use = "sim-surface", noise_nm = 2, sees_piston = false }
window = { size = 64, aperture = "circle" }
basis = { use = "zernike", modes = 105 }
estimator = { use = "rls" }
controller = { use = "dual-update" }
calibration = { samples = 90 }
run = { iterations = 8 }
"""
Y, X = np.indices((64, 64)) - 31.5
HOLE = np.hypot(Y, X) < 0.35 * 32
TERMS = {"target.terms_um": {"4": 0.05, "6": 0.08}}
BASES = {
    "zernike": {},
    "walsh": {"basis": {"use": "walsh", "modes": 32}},
    "polar-walsh": {"basis": {"use": "polar-walsh", "modes": 16, "angular_modes": 32}},
    "pixels": {"basis": {"use": "pixels"}},
}


@pytest.fixture(autouse=True)
def _profile(_own_folder, tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH)


def bench_with(overrides=None, added=0.0, **options):
    """`added` is a map of the window that the sensor adds to each frame."""
    bench = facesheet.Bench("bench.toml", overrides, **options)
    measure, extra = bench.sensor.measure, np.pad(added + 0 * X, 16)
    bench.sensor.measure = lambda: measure() + extra
    return bench


def rms_nm_without(error, *shapes):
    lit = np.isfinite(error)
    columns = np.array([(shape + 0 * X)[lit] for shape in shapes]).T
    left = error[lit] - columns @ np.linalg.lstsq(columns, error[lit], rcond=None)[0]
    return 1e3 * np.sqrt(np.mean(left**2))


@given(st.sets(st.sampled_from(["piston", "tilt", "defocus"])), st.integers(0, 99))
def test_free_shapes_are_orthonormal_on_any_pupil(names, seed):
    random = np.random.default_rng(seed)
    valid = random.random(random.integers(1, 9, 2)) < 0.7
    valid[0, 0] = True
    maps = FreeShapes(names, valid).maps
    assert not maps[:, ~valid].any()
    assert np.allclose(maps[:, valid] @ maps[:, valid].T / valid.sum(), np.eye(len(maps)))


@pytest.mark.parametrize("basis", BASES)
def test_a_tilted_beam_costs_no_stroke_with_a_calibration_made_without_ignore(basis):
    keys = {**BASES[basis], **TERMS, "target.basis": "zernike"}
    with bench_with(keys) as bench:
        calibration = bench.calibrate()
    frames = []
    for beam in (0.0, X / 8 - Y / 16):
        with bench_with(
            {**keys, "target.ignore": ["tilt"]}, beam, calibration=calibration
        ) as bench:
            frames.append(frame := bench.run())
            assert frame.true_rms_nm < bench.floor_nm() + 5
            error = bench.measure() - frame.target
    assert np.abs(frames[0].command - frames[1].command).max() < 1e-6
    assert frame.rms_nm == pytest.approx(rms_nm_without(error, 1, X, Y), rel=0.05)
    assert frame.rms_nm == pytest.approx(1e3 * np.nanstd(frame.surface - frame.target))


@pytest.mark.parametrize(
    "law",
    [
        {"estimator.use": "fixed", "controller.use": "integrator"},
        {"estimator.rule": "paper", "controller.rule": "paper", "run.iterations": 25},
    ],
)
def test_every_law_leaves_all_three_free_behind_a_hole(law):
    keys = {"sensor.sees_piston": True, "target.ignore": ["piston", "tilt", "defocus"]}
    beam = np.where(HOLE, np.nan, 5 + X / 8 + (X**2 + Y**2) / 500)
    with bench_with({**law, **keys, "target.terms_um": {"6": 0.08}}, beam) as bench:
        assert bench.run().true_rms_nm < 8


def test_the_floor_is_lower_without_a_shape_that_is_out_of_reach():
    with bench_with({"target.terms_um": {"2": 2.0, "6": 0.08}, "target.ignore": "tilt"}) as bench:
        reached, floor = bench.run().true_rms_nm, bench.floor_nm()
        assert 0 < floor <= reached < 7
        own = bench.mirror.floor  # a simulator that knows of no free shape but piston
        bench.mirror.floor = lambda target, limits, sees_piston: own(target, limits, sees_piston)
        assert 0.95 * floor < bench.floor_nm() <= reached


def test_a_model_learned_with_tilt_ignored_still_knows_tilt():
    with bench_with({**TERMS, "target.ignore": ["tilt"]}, out="free") as bench:
        bench.run()
    with bench_with({"target.terms_um": {"2": 0.1}}, calibration="free") as bench:
        assert bench.run().true_rms_nm < 7


def test_a_passing_hole_in_a_steep_beam_is_filled_along_the_slope():
    with bench_with({**TERMS, "target.ignore": ["tilt"]}, X / 8) as bench:
        bench.run()
        measure, gap = bench.sensor.measure, np.pad(np.where(X > 14, np.nan, 0), 16)
        bench.sensor.measure = lambda: measure() + gap
        assert bench.step().control_error_nm < 7


def test_with_no_target_the_mirror_is_flat_at_a_height_that_suits_it(cli, monkeypatch):
    monkeypatch.setattr("facesheet._bench.job.draw", lambda *arguments: [])
    assert cli("run", "bench.toml", "--set", "sensor.sees_piston=true", "--out", "flat").status == 0
    record = facesheet.RunRecord.load("flat")
    assert record.summary()["true_rms_nm"] < 7
    assert 0.05 < np.median(record.shapes["last_command"]) < 0.95


def test_a_height_that_was_asked_for_still_counts():
    with bench_with({"sensor.sees_piston": True}) as bench:
        bench.set_target(np.full((64, 64), -1.2))
        bench.run()
        assert np.nanmean(bench.measure()) == pytest.approx(-1.2, abs=0.005)
    with bench_with({"sensor.sees_piston": True, "target.offset_um": 0}) as bench:
        assert bench.run(2).rms_nm > 20


def test_an_empty_target_is_at_zero_if_the_mirror_can_be_flat_there():
    keys = {"sensor.sees_piston": True, "target": {}}
    with bench_with(keys, 1.5) as bench:
        bench.run()
        assert np.nanmean(bench.measure()) == pytest.approx(0, abs=0.005)
    with bench_with(keys, out="free") as bench:
        assert bench.run().true_rms_nm < 7
    assert "piston is left free" in facesheet.RunRecord.load("free").info["notes"][0]


def test_a_wavefront_is_twice_the_surface():
    keys = {**TERMS, "target.offset_um": -1.0}
    halved = bench_with({**keys, "target.wavefront": True}).target
    np.testing.assert_allclose(2 * halved, bench_with(keys).target)


@pytest.mark.parametrize("sees_piston", [True, False])
@pytest.mark.parametrize("modes", [105, 231])
def test_defocus_behind_a_hole_reads_as_itself(sees_piston, modes):
    terms = {"1": -1.2, "4": 0.1}
    keys = {"sensor.sees_piston": sees_piston, "basis.modes": modes, "target.terms_um": terms}
    with bench_with(keys, np.where(HOLE, np.nan, 0), out="run") as bench:
        frame = bench.run()
    expected = np.zeros(modes)
    expected[[0, 3]] = -1.2 * sees_piston, 0.1
    np.testing.assert_allclose(frame.target_coefficients, expected, atol=1e-6)
    np.testing.assert_allclose(frame.coefficients, expected, atol=0.005)
    stored = facesheet.RunRecord.load("run").shapes["last_coefficients"]
    np.testing.assert_array_equal(stored, pickle.loads(pickle.dumps(frame)).coefficients)


@pytest.mark.parametrize("basis", ["zernike", "walsh", "polar-walsh"])
@pytest.mark.parametrize("dark", [HOLE, X > 12], ids=["hole", "edge"])
def test_an_aberration_that_is_not_the_target_reads_right(basis, dark):
    keys = {**BASES[basis], "sensor.sees_piston": True, "target.offset_um": 0}
    with bench_with(keys, np.where(dark, np.nan, 0)) as bench:
        bench.calibrate()
        truth = np.zeros(len(bench.basis.labels))
        truth[[0, 3, 5, 10]] = 0.3, 0.1, -0.05, 0.03
        noise = np.random.default_rng(0).normal(0, 0.002, X.shape)
        seen = np.pad(np.where(dark, np.nan, bench.basis.synthesize(truth) + noise), 16)
        bench.sensor.measure = lambda: seen
        np.testing.assert_allclose(bench.step().coefficients, truth, atol=0.002)


def lit_pixels(keys):
    with toy_bench({"target.terms_um": {}, **keys}) as bench:
        return np.isfinite(bench.measure())


def test_an_ellipse_with_a_hole_has_its_area():
    lit = lit_pixels({"window": {"size": [48, 30], "aperture": "ellipse", "obscuration": 0.4}})
    assert lit.sum() == pytest.approx(np.pi * 24 * 15 * (1 - 0.4**2), rel=0.01)
    assert lit[[0, -1, 24, 24], [15, 15, 0, -1]].all()
    assert not lit[[24, 15, 0], [15, 15, 0]].any()


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(("dark", "bright"), [(False, True), (3, 255), (np.nan, 1.0)])
def test_a_mask_is_of_the_window_or_of_the_whole_frame(dark, bright, late):
    lit = np.random.default_rng(0).random((48, 40)) < 0.8
    for mask in (lit, lit[8:40, 4:36]):
        np.save("mask.npy", np.where(mask, bright, dark))
        found = lit_pixels({"window.mask": "mask.npy", "sensor.late": late})
        np.testing.assert_array_equal(found, lit[8:40, 4:36])


@pytest.mark.parametrize("key", ["obscuration=0.3", "mask=mask.npy"])
def test_a_calibration_is_for_one_pupil(key):
    np.save("mask.npy", np.tri(32))
    with toy_bench() as plain, toy_bench([f"window.{key}"]) as other:
        pairs = [([f"window.{key}"], plain.calibrate()), (None, other.calibrate())]
    for overrides, calibration in pairs:
        with pytest.raises(facesheet.InputError, match=f"its window {key.split('=')[0]}"):
            toy_bench(overrides, calibration=calibration)


@pytest.mark.parametrize(
    ("keys", "mask", "message"),
    [
        (["target.ignore=['coma']"], None, '"piston" or "tilt" or "defocus"'),
        (["target.ignore=tilt", "basis.modes=3"], None, "leaves no mode"),
        (["window.obscuration=35"], None, "must be < 1"),
        (["window.mask=mask.npy"], np.ones((60, 64)), "(64, 64)"),
        (["window.mask=mask.npy"], X, "negative"),
        (["window.mask=mask.npy"], 0 * X, "0 everywhere"),
        (["window.mask=mask.npy", "window.obscuration=0.5"], HOLE, "leave no pixel"),
    ],
)
def test_bad_input_is_refused(cli, keys, mask, message):
    if mask is not None:
        np.save("mask.npy", mask)
    result = cli("check", "bench.toml", *(word for key in keys for word in ("--set", key)))
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize("ignore", [[], ["piston"]])
def test_a_run_that_spends_the_mirror_on_its_height_says_what_to_set(ignore):
    with toy_bench({"target.offset_um": 20, "target.ignore": ignore}) as bench:
        bench.step()
    assert any("set target.ignore" in note for note in bench.notes) == (not ignore)
