import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import facesheet
from support.linear_mirrors import PLUGIN, SIZE

Y, X = np.indices((SIZE, SIZE)) / (SIZE - 1) * 2 - 1
RIPPLE = 0.03 * np.sin(5 * X) * np.cos(4 * Y)
PROFILE = """
sensor = { use = "sim-surface", noise_nm = 3, sees_piston = false }
basis = { use = "pixels" }
estimator = { use = "rls" }
controller = { use = "dual-update" }
calibration = { samples = 90 }
[mirror]
use = "group"
members.sheet = { use = "linear", across = 7, stroke_um = 0.6, exponent = 2.0, rest = 0.0 }
members.stage = { use = "linear", stroke_um = 60.0 }
"""
LAWS = {"tuned": [], "classical": ["estimator.use=fixed", "controller.use=integrator"]}
WOOFER = ["stage.across=4", "stage.stroke_um=5"]


def bench(*members_keys, others=(), **keys):
    Path("group.toml").write_text(PROFILE)
    overrides = [f"mirror.members.{key}" for key in members_keys]
    return facesheet.Bench("group.toml", [*overrides, *others], plugins=[PLUGIN], **keys)


def is_parked(member, rest):
    return member.events[-3:] == ["apply", "power_down", "close"] and all(member.sent[-1] == rest)


def test_a_command_is_the_members_in_order_each_with_its_own_limits_rest_and_exponent():
    own = "sheet.drive.max=0.8", "stage.drive={min=0.3, rest=0.4, exponent=1.5}"
    with bench(*own) as made:
        sheet, stage = made.mirror.members.values()
        made.apply(np.r_[np.full(49, 0.1), 0.9, 0.3])
        assert (sheet.sent[-1].tolist(), stage.sent[-1].tolist()) == ([0.1] * 49, [0.9, 0.3])
        assert made.limits.to_drive(np.full(51, 0.25))[[0, -1]].tolist() == [0.0625, 0.125]
        with pytest.raises(facesheet.InputError, match=r"member 'stage', actuator 1 is at 0\.2"):
            made.apply(np.r_[np.full(49, 0.1), 0.9, 0.2])
    assert is_parked(sheet, 0.0)
    assert is_parked(stage, 0.4)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("keys", "large"), [([], 3 * X - 2 * Y), (WOOFER, 0.8 * (X**2 + Y**2) + 0.3 * X)]
)
def test_the_stroke_goes_to_the_member_that_has_it_and_the_floor_is_scipys(keys, large, law):
    with bench(*keys, others=LAWS[law]) as made:
        made.set_target(large + RIPPLE)
        made.calibrate()
        floor_nm, frame = made.floor_nm(), made.run(12)
    matrix = np.concatenate([m.influence for m in made.mirror.members.values()], axis=2)
    matrix, wanted = matrix.reshape(SIZE**2, -1), made.target.ravel()
    best = lsq_linear(matrix - matrix.mean(0), wanted - wanted.mean(), (-0.5, 0.5), "bvls")
    assert floor_nm == pytest.approx(1e3 * np.std(best.fun), abs=0.5)
    assert frame.true_rms_nm < floor_nm + 3
    assert np.std(frame.command[:49] ** 2) < 0.1


@pytest.mark.parametrize("law", LAWS)
def test_members_left_opposed_by_a_saturation_come_back(law):
    with bench("stage.stroke_um=10", others=LAWS[law]) as made:
        sheet, target = made.mirror.members["sheet"], 2 * X + RIPPLE
        made.set_target(target)
        before = made.run(10).command
        plain = sheet.surface
        for tilt in np.linspace(0, 3.2, 6):  # the stage reaches 5, and the sheet must help
            sheet.surface = lambda tilt=tilt: plain() - tilt * X
            frame = made.run(5)
        assert frame.command[-1] == 1
        assert np.std(frame.command[:49] - before[:49]) > 0.05
        sheet.surface = plain
        assert np.std(made.run(40).command[:49] - before[:49]) < 0.02


@pytest.mark.parametrize("law", LAWS)
def test_two_simulated_mirrors_in_moving_air_do_not_drift_against_each_other(law):
    field = "field_px=[48, 48]"
    members = [
        f"sheet={{use='sim-mems', across=8, pitch_px=5, gain=0.5, {field}, room.air_nm=15}}",
        f"stage={{use='sim-mems', across=5, pitch_px=10, gain=4, {field}}}",
    ]
    others = [*LAWS[law], "window.size=30", "calibration.samples=130"]
    with bench(*members, others=others) as made:
        made.set_target(0.5 * (np.indices((30, 30))[1] / 14.5 - 1) ** 2)
        frames = [made.step() for _ in range(150)]
    assert np.mean([frame.true_rms_nm for frame in frames[-50:]]) < 10
    tweeter = np.array([frame.command[:60] for frame in frames])
    assert np.std(tweeter[-1]) < 0.15
    assert np.std(tweeter[-40:].mean(axis=0) - tweeter[30:70].mean(axis=0)) < 0.03


@pytest.mark.parametrize("law", LAWS)
def test_each_members_own_limits_hold_for_every_command_and_no_others(law):
    keys = ["sheet.drive={neighbour_step=0.04, fixed.24=0.5}", "stage.max_sum_abs=2", *WOOFER]
    with bench(*keys, others=LAWS[law]) as made:
        made.set_target(2 * (X**2 + Y**2) + 3 * RIPPLE)
        made.run(6)
    sheet, woofer = (np.array(member.sent) for member in made.mirror.members.values())
    assert np.all(sheet[:, 24] == 0.5)
    steps = np.abs(np.diff(sheet.reshape(-1, 7, 7), axis=1)).max(axis=(1, 2))
    assert steps.max() <= 0.04 < steps[-2] + 1e-4
    sums = np.abs(2 * woofer - 1).sum(axis=1)
    assert sums.max() <= 2 + 1e-9 < sums[-2] + 1e-4
    assert np.abs(np.diff(woofer[-2].reshape(4, 4))).max() > 0.04


@pytest.mark.parametrize("failing", ["sheet", "stage"])
@pytest.mark.parametrize("calls", [{"apply"}, {"power_down"}, {"apply", "power_down", "close"}])
def test_each_is_parked_whatever_happens_to_the_other(failing, calls):
    made = bench().open()
    made.apply(np.full(51, 0.7))
    members = dict(made.mirror.members)
    members.pop(failing).failing = calls
    with pytest.raises(facesheet.DeviceError, match=rf"in \[mirror.members.{failing}\]"):
        made.close()
    (other,) = members.values()
    assert is_parked(other, other.spec.rest)


def test_a_member_that_hangs_in_parking_does_not_hold_up_the_others(monkeypatch):
    monkeypatch.setattr("facesheet_group._mirror._HUNG_S", 0.01)
    with bench() as made:
        made.apply(np.full(51, 0.7))
        (sheet, stage), parked, waits = made.mirror.members.values(), threading.Event(), []
        sheet.apply = lambda command: waits.append(parked.wait(20))
        stage.apply = lambda command: parked.set()
    assert waits == [True]


def test_a_member_that_fails_to_open_leaves_the_other_parked_and_closed():
    made = bench("sheet.drive.rest=0.2")
    sheet, stage = made.mirror.members.values()
    stage.failing = {"open"}
    with pytest.raises(facesheet.DeviceError, match="open failed"):
        made.open()
    assert is_parked(sheet, 0.2)
    assert stage.events == []
    stage.failing = set()
    made.open().close()


def test_a_member_may_learn_its_size_on_opening_and_its_limits_are_checked_then():
    with bench("stage.sized=false") as made:
        assert made.limits.layout.count == 51
    made = bench("stage.sized=false", "stage.drive.fixed.2=0.5")
    with pytest.raises(facesheet.InputError, match=r"stage\.drive\].*actuator 2"):
        made.open()
    assert all(is_parked(member, member.spec.rest) for member in made.mirror.members.values())


def test_all_are_kept_or_none():
    with bench(keep=True) as made:
        sheet, stage = made.mirror.members.values()
    assert sheet.events == stage.events == ["open", "keep", "close"]
    stage.failing = {"keep"}
    with pytest.raises(facesheet.DeviceError, match="keep failed"):
        made.open().close()
    assert is_parked(sheet, 0.0)
    with pytest.raises(facesheet.InputError, match="--keep cannot work"):
        bench("stage.keepable=false", keep=True)


def test_a_calibration_serves_only_the_members_that_it_was_made_with():
    with bench() as made:
        made.mirror.members["stage"].notes = ["It is warm."]
        assert "stage: It is warm." in made.calibrate("stored.npz").info["notes"]
        assert made.calibrate().suspects() == {}
    with bench(calibration="stored.npz") as made:
        made.set_target(X)
        assert made.run(3).true_rms_nm < 3
    with pytest.raises(facesheet.InputError, match="another bench"):
        bench("sheet.drive.exponent=1.5", calibration="stored.npz").open()


@pytest.mark.parametrize(
    ("key", "says"),
    [
        ("drive.exponent=2", "each member has its own exponent"),
        ("drive.max_sum_abs=2", "each member has its own max_sum_abs"),
        ("mirror.members.stage.drive.rest=2", r"stage\.drive\]: drive.rest is refused"),
        ("mirror.members.stage.neighbour_step=1", "Did you mean 'drive.neighbour_step'"),
        ("mirror.members.stage.drive.mx=2", "Did you mean 'max'"),
        ("mirror.members.stage={use='sim-mems', field_px=[40, 40]}", "simulated mirror"),
    ],
)
def test_keys_that_cannot_work_are_bad_input(key, says):
    with pytest.raises(facesheet.InputError, match=says):
        bench(others=[key])


def test_a_member_that_hung_is_parked_after_the_others():
    def hang(command):
        stage_then.append(stage.sent[-1].tolist())
        raise KeyboardInterrupt

    made, stage_then = bench("stage.drive.rest=0.4").open(), []
    sheet, stage = made.mirror.members.values()
    made.apply(np.full(51, 0.5))
    sheet.apply = hang
    with pytest.raises(KeyboardInterrupt):
        made.apply(np.full(51, 0.9))
    with pytest.raises(KeyboardInterrupt):
        made.close()
    assert stage_then[:2] == [[0.5, 0.5], [0.4, 0.4]]
