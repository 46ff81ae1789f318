import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from facesheet._flow.window import Window
from facesheet._plugins.registry import with_extras
from facesheet._profile.tables import WindowTable
from facesheet_builtins._doctor import examination
from facesheet_builtins._doctor.pupil import fit_window
from support import SMALL, ailing, linear_mirrors, wave_optics

CAMERA = 'sensor.camera.use="ailing"'
TILT = ('mirror.kind="tilt"', "mirror.rest=0.5")


@pytest.fixture
def rig(monkeypatch):
    rig = ailing.Rig()
    monkeypatch.setattr(time, "sleep", rig.sleep)
    monkeypatch.setattr(time, "perf_counter", lambda: rig.now)
    monkeypatch.setattr(
        "facesheet._profile.settings.with_extras", lambda others: with_extras([rig, *others])
    )
    Path("ailing.toml").write_text(ailing.PROFILE)
    return rig


@pytest.fixture
def doctor(cli, rig):
    """The JSON, with the exit `code`, and the words of each `failed` and `warning` check."""

    def call(*keys, profile="ailing.toml"):
        result = cli("doctor", profile, "--json", *(f"--set={key}" for key in keys))
        assert result.out, result.err
        found = json.loads(result.out) | {"code": result.status, "failed": {}, "warning": {}}
        for finding in found["findings"]:
            if finding["status"] in ("failed", "warning"):
                assert finding["cure"]
                words = found[finding["status"]]
                earlier = words.get(finding["check"], "")
                words[finding["check"]] = f"{earlier}{finding['message']} {finding['cure']}"
        assert (found["status"] == "healthy") == (result.status == 0) == (not found["failed"])
        return found

    return call


def assert_healthy(found):
    assert (found["code"], found["failed"], found["warning"]) == (0, {}, {})


def assert_parked(rig, rest=0.0):
    assert (rig.commands[-1] == rest).all()
    opened = [line.split()[1] for line in rig.log if line.startswith("open")]
    assert rig.log[len(opened) :] == ["power down"] + [f"close {name}" for name in opened[::-1]]


def test_a_window_on_the_middle_of_the_mirror_is_healthy(doctor):
    found = doctor(profile=SMALL)
    assert_healthy(found)
    assert found["covered_fraction"] == pytest.approx(36 / 140)
    assert found["noise_nm"] == pytest.approx(1.0, rel=0.05)
    assert (found["sign"], found["delay_frames"], found["delay_s"]) == (-1, 0, 0)


def test_the_text_gives_each_check_a_line_and_each_failure_a_cure(cli, rig):
    healthy = cli("doctor", SMALL)
    assert healthy.status == 0
    assert re.search(r"^ok +orientation +not mirrored", healthy.out, re.MULTILINE)
    faulty = cli("doctor", SMALL, "--set", "mirror.gain=0")
    assert faulty.status == 3
    assert re.search(r"^FAILED +response .*\n +cure: .*amplifier", faulty.out, re.MULTILINE)
    assert "response" in faulty.err


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(-180, 180), *[st.booleans()] * 4, st.floats(-9, 9))
def test_any_orientation_and_sign_is_a_finding(
    doctor, turn, mirrored, inverted, piston, segmented, shift
):
    found = doctor(
        *['mirror.use="sim-segmented"'] * segmented,
        "mirror.field_px=[100,130]",
        "mirror.pitch_px=7.5",
        f"mirror.rotation_deg={turn}",
        f"mirror.shift_px=[{shift},4]",
        f"mirror.mirrored={json.dumps(mirrored)}",
        f"mirror.inverted={json.dumps(inverted)}",
        f"sensor.sees_piston={json.dumps(piston)}",
        profile=SMALL,
    )
    assert_healthy(found)
    assert (found["rotation_deg"] - turn + 180) % 360 - 180 == pytest.approx(0, abs=1.5)
    assert (found["mirrored"], found["sign"]) == (mirrored, 1 if inverted else -1)
    assert found["pitch_px"] == pytest.approx(7.5, rel=0.03)
    assert found["mirror_centre"] == pytest.approx([49.5 + shift, 68.5], abs=0.6)


@pytest.mark.parametrize(
    ("keys", "pitch"),
    [
        (["mirror.rest=0.5"], 6),
        (["mirror.rest=1.0"], 6),
        (["mirror.width=1.2", "sensor.sees_piston=false"], 6),
        (["mirror.pitch_px=[1.2,1.2]", "sensor.shape=[11,13]"], 1.2),
        (["mirror.pitch_px=[5,7.2]"], 6),
        (["mirror.across=[32,32]", "mirror.pitch_px=[9,9]"], 9),
        (["mirror.across=[2,2]", "mirror.pitch_px=[20,20]"], 20),
        (["mirror.across=[1,9]"], 6),
        (["sensor.blind_fraction=0.2"], 6),
        (["sensor.noise_nm=0"], 6),
        (["sensor.noise_nm=25"], 6),
        (["sensor.shake_nm=8", "sensor.sees_piston=false"], 6),
        (["sensor.shake_nm=100"], 6),
        (["sensor.late_size=true"], 6),
        (["mirror.sticking=0.12"], 6),
        (["mirror.lag_s=0.05", "mirror.settle_s=0.3"], 6),
        (["window.size=3"], 6),
    ],
    ids=str,
)
def test_unusual_but_sound_benches(doctor, keys, pitch):
    found = doctor(*keys)
    assert_healthy(found)
    assert (found["sign"], bool(found["mirrored"])) == (1, False)
    assert found["rotation_deg"] == pytest.approx(0, abs=2)
    assert found["pitch_px"] == pytest.approx(pitch, rel=0.05)


@pytest.mark.parametrize(
    "keys",
    [
        ["sensor.sees_piston=false"],
        ["window.size=4"],
        ["mirror.pupil_px=30"],
        ["sensor.shape=[2,2]"],
    ],
    ids=str,
)
def test_a_tip_tilt_mirror_has_directions_and_no_pitch(doctor, rig, keys):
    found = doctor(*TILT, "mirror.axes_deg=[30,-60]", "sensor.noise_nm=0.05", *keys)
    assert_healthy(found)
    assert found["tilt_directions_deg"] == pytest.approx({"0": 30, "1": -60}, abs=1.5)
    assert found["pitch_px"] is None
    assert_parked(rig, 0.5)


def test_an_orientation_that_cannot_be_seen_is_not_guessed(doctor):
    found = doctor("mirror.pitch_px=[40,40]")
    assert_healthy(found)
    assert (found["sign"], found["rotation_deg"]) == (1, None)


@pytest.mark.parametrize("frame", [3, 10, 12, 13, 40])
def test_one_wild_frame_is_no_fault(doctor, frame):
    assert_healthy(doctor(f"sensor.wild_frames=[{frame}]", profile=SMALL))


def test_a_single_piston(doctor):
    found = doctor('mirror.kind="piston"', "mirror.stroke_um=-2")
    assert_healthy(found)
    assert (found["sign"], found["rotation_deg"]) == (-1, None)


@pytest.mark.parametrize(
    ("keys", "check", "words"),
    [
        (["mirror.stroke_um=0"], "response", "amplifier"),
        (["mirror.stroke_um=0", "sensor.noise_nm=0"], "response", "all the same"),
        (["sensor.noise_nm=20000"], "response", "µm hides it"),
        (
            ["sensor.noise_nm=250", "mirror.pitch_px=[30,30]", "sensor.shape=[260,260]"],
            "noise",
            "sensor.noise_nm",
        ),
        (["mirror.sticking=1"], "return", "does not come back"),
        (["sensor.blind_fraction=1"], "data", "light"),
        (["sensor.blind_fraction=0.6"], "data", "light"),
        (["sensor.bad_every=1"], "sensor", "packet was lost"),
        ([CAMERA, "sensor.camera.exposure_ms=3"], "exposure", "Lower sensor.camera.exposure_ms"),
        ([CAMERA, "sensor.camera.exposure_ms=0"], "exposure", "raise sensor.camera.exposure_ms"),
        (["mirror.fails_at=7"], "pokes", "cable came out"),
        ([*TILT, "mirror.dead=[0]"], "actuators", "nothing: 0"),
        ([*TILT, "mirror.dead=[1]"], "actuators", "nothing: 1"),
        ([*TILT, "mirror.axes_deg=[10,185]"], "orientation", "one line"),
        (
            [*TILT, "mirror.pupil_px=24", "window.size=12", "window.centre=[8,8]"],
            "window",
            "window.centre = [30, 38]",
        ),
    ],
    ids=str,
)
def test_each_fault_is_named_and_nothing_else(doctor, rig, keys, check, words):
    found = doctor(*keys)
    assert (found["code"], list(found["failed"])) == (3, [check])
    assert words in found["failed"][check]
    assert_parked(rig, 0.5 if TILT[0] in keys else 0.0)


@pytest.mark.parametrize(
    ("keys", "check"),
    [
        (["mirror.scrambled=true"], "orientation"),
        (["mirror.dead=[27]"], "actuators"),
        (["mirror.sticking=0.35"], "return"),
        (["sensor.bad_every=9"], "frames"),
        (["sensor.noise_nm=60"], "noise"),
        (["sensor.drift_nm_per_s=40"], "drift"),
        ([CAMERA, "sensor.camera.exposure_ms=0.1"], "exposure"),
    ],
    ids=str,
)
def test_what_a_run_can_survive_is_a_warning(doctor, keys, check):
    found = doctor(*keys)
    assert found["code"] == 0
    assert check in found["warning"]


def test_hot_pixels_are_neither_saturation_nor_light(doctor):
    found = doctor(CAMERA)
    assert_healthy(found)
    assert found["peak_fraction"] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("stale", [1, 3, 8, 9, 10])
def test_stale_frames_are_counted_and_the_rest_is_still_found(doctor, stale):
    found = doctor(f"sensor.stale={stale}")
    verdict, other = ("warning", "failed") if stale <= 8 else ("failed", "warning")
    assert (list(found[verdict]), found[other]) == (["delay"], {})
    assert "stale" in found[verdict]["delay"]
    assert ("the loop allows for it" in found[verdict]["delay"]) == (stale <= 8)
    assert "settle" not in found[verdict]["delay"]
    assert (found["stale_frames"], found["delay_frames"]) == (stale, stale)
    assert found["delay_s"] == pytest.approx(0.01 * stale)
    assert found["pitch_px"] == pytest.approx(6, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "seconds", "stale"),
    [
        (["mirror.lag_s=0.02"], 0.06, 0),
        (["mirror.lag_s=0.4"], 1.2, 0),
        (["mirror.lag_s=0.1", "mirror.rest=0.5"], 0.3, 0),
        (["mirror.relax_s=0.1"], 0.3, 0),
        (["mirror.dead_time_s=0.7"], 0.7, 0),
        (["mirror.lag_s=0.02", "sensor.stale=2"], 0.08, 2),
    ],
    ids=str,
)
def test_slow_settling_is_timed_and_its_cure_works(doctor, keys, seconds, stale):
    found = doctor(*keys)
    assert list(found["failed"]) == ["delay"]
    assert found["stale_frames"] == stale
    assert found["delay_s"] == pytest.approx(seconds, rel=0.3)
    assert found["delay_frames"] == pytest.approx(100 * seconds, rel=0.3)
    assert found["pitch_px"] == pytest.approx(6, rel=0.02)
    cure = re.search(r"(\w+\.settle_s)\D+([\d.]+) s", found["failed"]["delay"])
    assert doctor(*keys, f"{cure[1]}={cure[2]}")["delay_frames"] == stale


def test_a_window_off_the_mirror_is_told_where_to_go(doctor):
    keys = "mirror.pitch_px=6", "mirror.shift_px=[35,-30]", "window.size=40"
    found = doctor(*keys, "window.centre=[30,125]", profile=SMALL)
    assert (list(found["failed"]), found["covered_fraction"]) == (["window"], 0)
    assert "window.centre = [115, 49]" in found["failed"]["window"]
    assert_healthy(doctor(*keys, "window.centre=[115,49]", profile=SMALL))


def test_every_missing_device_is_reported(doctor, rig):
    found = doctor("mirror.absent=true", CAMERA, "sensor.camera.absent=true")
    assert (found["code"], list(found["failed"])) == (3, ["mirror", "camera"])
    assert "library was not found" in found["failed"]["camera"]
    assert "mirror.serial" in found["failed"]["mirror"]
    assert rig.log == []


def test_the_sensor_is_tested_without_the_mirror_and_the_reverse(doctor, rig):
    found = doctor("mirror.absent=true")
    assert found["noise_nm"] == pytest.approx(1, rel=0.05)
    assert (rig.commands, rig.log) == ([], ["open sensor", "close sensor"])
    rig.log.clear()
    assert list(doctor("sensor.absent=true")["failed"]) == ["sensor"]
    assert_parked(rig)


@pytest.mark.parametrize("key", ["window.size=100", "mirror.strok_um=1", "run.iteration=3"])
def test_a_bad_profile_touches_nothing(cli, rig, key):
    result = cli("doctor", "ailing.toml", "--set", key)
    assert (result.status, rig.log) == (2, [])
    assert key.split("=")[0].split(".")[1] in result.err


def test_a_window_too_large_for_a_frame_known_only_once_open(doctor, rig):
    found = doctor("window.size=100", "sensor.late_size=true")
    assert (found["code"], list(found["failed"])) == (2, ["window"])
    assert "window.size" in found["failed"]["window"]
    assert found["mirror_centre"] == pytest.approx([29.5, 37.5], abs=0.2)
    assert_parked(rig)


def test_pokes_are_gentle_and_keep_the_drive_limits(doctor, rig):
    limits = "drive.min=0.1", "drive.max=0.7", "drive.neighbour_step=0.04"
    assert_healthy(doctor("mirror.exponent=2", *limits))
    pokes = np.array([command for command in rig.commands if command.any()]).reshape(-1, 8, 8)
    assert pokes.min() >= 0.1
    assert pokes.max() ** 2 <= 0.1**2 + 0.1 * (0.7**2 - 0.1**2) + 1e-9
    assert max(np.abs(np.diff(pokes, axis=axis)).max() for axis in (1, 2)) <= 0.04 + 1e-9
    assert_parked(rig)


def test_an_interrupted_poke_parks(cli, rig):
    assert cli("doctor", "ailing.toml", "--set", "mirror.interrupted_at=5").status == 130
    assert_parked(rig)


def test_a_fixed_actuator_is_neither_poked_nor_called_dead(doctor, rig):
    assert_healthy(doctor("drive.fixed={27=0, 28=0, 36=0}"))
    assert not np.array(rig.commands)[:, [27, 28, 36]].any()


def room(**keys):
    return [f"mirror.room.{key}={value}" for key, value in keys.items()]


@pytest.mark.parametrize(
    "keys",
    [
        room(hum_nm=200, hum_period_frames=20),
        [*room(vibration_nm=50, delay_frames=2), "sensor.sees_piston=true"],
        room(air_nm=40, air_memory_frames=5, hum_nm=50, delay_frames=1),
        ["seed=2", *room(air_nm=25, wind_pitches=[0.02, 0.05], delay_frames=2)],
    ],
    ids=str,
)
def test_a_room_hides_neither_the_mirror_nor_the_cameras_true_delay(doctor, keys):
    late = next((int(key[-1]) for key in keys if "delay" in key), 0)
    found = doctor(*keys, "mirror.rotation_deg=20", profile="simulated-lab")
    assert (list(found["warning"]), found["failed"]) == (["delay"] * bool(late), {})
    assert (found["stale_frames"], found["delay_frames"], found["sign"]) == (late, late, -1)
    assert (found["rotation_deg"], found["pitch_px"]) == pytest.approx((20, 10), rel=0.04)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_room_does_not_pass_for_a_mirror_that_is_off(doctor, seed):
    found = doctor("mirror.gain=0", f"seed={seed}", profile="simulated-lab")
    assert list(found["failed"]) == ["response"]


def test_vibration_is_told_from_noise(doctor):
    found = doctor("sensor.shake_nm=100", "sensor.noise_nm=2")
    assert found["noise_nm"] == pytest.approx(2, rel=0.05)
    assert found["vibration_nm"] == pytest.approx(100 / 3**0.5, rel=0.5)  # of eight frames


def ellipse(shape, centre, widths):
    y, x = (np.arange(n) - c for n, c in zip(shape, centre, strict=True))
    return np.hypot(2 * y[:, None] / widths[0], 2 * x / widths[1])


@given(
    st.tuples(*[st.floats(-8, 8)] * 2),
    st.floats(50, 100),
    st.sampled_from([1, 1, 0.7, 1.3]),
    st.just(0) | st.floats(0.15, 0.5),
    st.sampled_from([0, 2]),
)
def test_the_window_fits_any_pupil(shift, height, aspect, hole, vanes):
    shape, centre = (120, 150), np.add((60, 75), shift)
    radius = ellipse(shape, centre, (height, aspect * height))
    pupil = (radius <= 1) & (radius >= hole)
    lit = pupil.copy()
    row, column = centre.round().astype(int)
    lit[row : row + vanes * bool(hole)] = lit[:, column : column + vanes * bool(hole)] = False
    lit[:2, :3] = True  # a stray reflection
    table, promised = fit_window(lit)
    window = Window.place(WindowTable(**table), shape)
    chosen = np.zeros(shape, bool)
    chosen[window.region] = window.aperture()
    assert np.array_equal(chosen, promised)
    assert table["aperture"] == ("circle" if aspect == 1 else "ellipse")
    assert table.get("obscuration", 0) == pytest.approx(hole, abs=0.07)
    assert pupil[chosen].mean() > 0.98
    assert chosen[pupil].mean() > 0.87


@pytest.mark.parametrize("zero", ["false", "true"])
def test_the_printed_window_can_be_pasted_and_unlit_actuators_are_not_dead(cli, doctor, zero):
    radius = ellipse((60, 76), (31, 35), (40, 40))
    np.save("lit.npy", (radius <= 1) & (radius >= 0.4))
    keys = "sensor.lit=lit.npy", f"sensor.unlit_is_zero={zero}", "mirror.width=0.3"
    text = cli("doctor", "ailing.toml", *(f"--set={key}" for key in keys)).out
    Path("ailing.toml").write_text(ailing.PROFILE + re.search(r"\[window\]\n( +.*\n)+", text)[0])
    found = doctor(*keys)
    assert_healthy(found)
    assert found["invalid_fraction"] < 0.02
    assert found["window"]["size"] == pytest.approx(39, abs=1)


def test_a_rectangle_of_light_gets_its_own_window():
    lit = np.zeros((50, 60), bool)
    lit[5:25, 10:45] = True
    assert fit_window(lit)[0] == {"size": [20, 35], "centre": [15, 27], "aperture": "square"}


@pytest.mark.parametrize(("resolution", "status"), [(3, "ok"), (5, "note"), (6, "warning")])
def test_a_sensors_samples_are_held_against_the_pitch(doctor, resolution, status):
    found = doctor(f"sensor.resolution_px={resolution}")
    assert found["samples_per_pitch"] == pytest.approx(6 / resolution, rel=0.03)
    assert [f["status"] for f in found["findings"] if f["check"] == "sampling"] == [status]


def test_too_few_samples_are_named_even_where_no_pitch_shows(doctor):
    found = doctor("sensor.shape=[4,4]", "mirror.pitch_px=[0.5,0.5]", "mirror.width=2")
    assert "coarser than the mirror" in found["warning"]["sampling"]


def test_lenslets_coarser_than_the_actuators_are_named_on_wave_optics(rig):
    keys = {"mirror.field_px": 120, "mirror.pupil_px": 108, "window.size": 108}
    keys |= {"mirror.pitch_px": 8, "mirror.across": 13}
    chart = examination.examine(wave_optics.PROFILE, keys, lambda _: None, [wave_optics])
    (warning,) = [finding for finding in chart.findings if finding.status == "warning"]
    assert "coarser than the mirror" in warning.message
    assert chart.facts["samples_per_pitch"] == pytest.approx(8 / 12, rel=0.25)


def test_a_mirror_whose_places_are_not_published_is_healthy(doctor):
    found = doctor("mirror.listed=true", "sensor.resolution_px=3")
    assert_healthy(found)
    assert (found["sign"], found["pitch_px"]) == (1, None)


@pytest.mark.parametrize("sheet_um", [0.2, 0.0])
def test_each_member_of_a_group_is_judged_alone(rig, sheet_um):
    members = {
        "stage": {"use": "linear", "stroke_um": 30.0},
        "sheet": {"use": "linear", "across": 5, "stroke_um": sheet_um, "drive": {"max": 0.7}},
    }
    keys = {"mirror.use": "group", "mirror.members": members}
    keys |= {"sensor.use": "sim-surface", "sensor.noise_nm": 0.1}
    chart = examination.examine("ailing.toml", keys, lambda _: None, [linear_mirrors.PLUGIN])
    faults = [f.message for f in chart.findings if f.status in ("warning", "failed")]
    stage, sheet = chart.facts["members"].values()
    assert stage["tilt_directions_deg"] == pytest.approx({"0": -90, "1": 0}, abs=1)
    if sheet_um:
        assert (faults, sheet["rotation_deg"]) == ([], pytest.approx(0, abs=1))
    else:
        assert [fault[:20] for fault in faults] == ["sheet: nothing moved"]
