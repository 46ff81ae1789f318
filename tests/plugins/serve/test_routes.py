"""What each route does to the mirror, and that bad input does nothing."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import facesheet
from support import SMALL, toy_bench
from support.served import served, until

HALF = [0.5] * 16
WITHOUT_SENSOR = ["mirror", "drive", "window", "basis", "target"]


def reachable(bench):
    frame = bench.sensor.view(bench.mirror.shape_of(np.linspace(0.4, 0.6, 16)))
    return frame[8:40, 4:36]


def test_the_loop_calibrates_converges_and_keeps_its_shape_when_opened():
    with served() as client:
        mirror, threads = client.bench.mirror, set()
        apply = mirror.apply
        mirror.apply = lambda command: (threads.add(threading.current_thread()), apply(command))
        assert client.state()["mode"] == "parked"
        state = client.done("PUT", "target", surface_um=reachable(client.bench).tolist())
        assert "not followed" in state["notes"][0]
        assert not mirror.command.any()
        assert client.done("PUT", "loop", closed=True)["closed"]
        until(lambda: (s := client.state(mode="closed"))["frames"] > 8 and s["rms_nm"] < 5)
        state = client.done("PUT", "loop", closed=False)
        sent = len(mirror.commands)
        assert (state["mode"], state["notes"]) == ("open", [])
        assert client.state(source="measured")["rms_nm"] < 5
        assert state["command"] == mirror.command.tolist()
        assert len(mirror.commands) == sent
        assert threads == {client.owner}


def test_a_command_is_on_and_settled_when_the_answer_comes():
    with served({"mirror.settle_s": 0.1}) as client:
        response = client.put("/api/command", json={"command": [1, *HALF[1:]]})
        assert response.elapsed.total_seconds() >= 0.1
        assert client.bench.mirror.command.tolist() == [1, *HALF[1:]]
        assert (response.json()["mode"], response.json()["saturated"]) == ("open", [0])
        assert client.done("PUT", "poke", actuator=3, value=0.25)["command"][3] == 0.25


def test_named_modes_in_open_loop_on_a_bench_of_another_basis():
    def small(overrides, **options):
        return facesheet.Bench(SMALL, **options)

    with served(make=small) as client:
        client.done("POST", "calibrate")
        client.state(mode="parked", calibrated=True)
        client.done("PUT", "target", terms_um={"defocus": 0.05, "coma-x": 0.02})
        state = client.done("PUT", "target", terms_um={"coma-x": -0.03}, merge=True)
        assert (state["mode"], state["ignore"]) == ("open", ["piston"])
        seen = until(lambda: client.state()["coefficients_um"])
        for name, height in {"defocus": 0.05, "coma-x": -0.03, "tilt-y": 0}.items():
            assert state["target_um"][name] == pytest.approx(height, abs=1e-6)
            assert seen[name] == pytest.approx(height, abs=0.01)
        client.done("PUT", "target", terms_um={"tilt-x": 0.05}, ignore=["piston", "tilt"])
        state = client.state(source="measured")
        assert "tilt-x" not in state["coefficients_um"]
        assert "tilt-x is not made" in state["notes"][0]
        # Walsh modes have no such number, and it is not taken for Zernike's.
        assert client.put("/api/target", json={"terms_um": {"4": 0.1}}).status_code == 422


@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize("stated", [[], ["piston"]])
def test_a_piston_that_is_asked_for_counts_unless_the_profile_ignores_it(stated, merge):
    def flat(overrides, **options):
        tables = ["mirror", "sensor", "window", "basis", *["target"] * len(stated)]
        return facesheet.Bench(SMALL, {"target.ignore": stated}, tables=tables, **options)

    with served(make=flat) as client:
        assert client.done("PUT", "target", terms_um={"defocus": 0.1})["ignore"] == ["piston"]
        state = client.done("PUT", "target", terms_um={"piston": -0.5}, merge=merge)
        assert state["ignore"] == stated


def test_a_bench_with_no_sensor_works_from_a_calibration_that_was_downloaded():
    with served() as client:
        assert client.get("/api/calibration").status_code == 409
        client.done("POST", "calibrate")
        client.state(mode="parked", calibrated=True)
        Path("saved.npz").write_bytes(client.get("/api/calibration").content)
        wanted = reachable(client.bench)
    with served(calibration="saved.npz", tables=WITHOUT_SENSOR) as client:
        client.done("PUT", "target", surface_um=wanted.tolist())
        made = client.bench.mirror.shape_of(client.bench.mirror.command)[8:40, 4:36]
        assert np.std(made - wanted) < 0.01
        assert client.state(source="predicted")["rms_nm"] < 10
        assert client.put("/api/loop", json={"closed": True}).status_code == 409


def test_a_mirror_alone_takes_commands_only():
    with served(tables=["mirror", "drive"]) as client:
        assert client.done("PUT", "command", command=HALF)["rms_nm"] is None
        assert client.put("/api/target", json={"terms_um": {}}).status_code == 409
        assert client.post("/api/calibrate").status_code == 409
        assert client.state()["command"] == HALF


def test_a_profile_that_cannot_close_the_loop_says_so_before_it_calibrates():
    with served(tables=["mirror", "sensor", "window", "basis"]) as client:
        assert "[estimator]" in client.put("/api/loop", json={"closed": True}).json()["detail"]
        assert (client.state()["mode"], len(client.bench.mirror.commands)) == ("parked", 1)


def test_a_saved_shape_comes_back_on_its_own_mirror_only():
    with served({"window.aperture": "circle"}) as client:
        holed = np.where(np.eye(32), None, 0.25).tolist()
        client.done("PUT", "target", surface_um=holed, ignore=["tilt"])
        client.done("PUT", "command", command=HALF)
        shape = client.done("GET", "shape")
        client.done("PUT", "target", terms_um={})
        client.done("POST", "park")
        assert client.put("/api/shape", json={**shape, "identity": "B"}).status_code == 422
        assert client.done("PUT", "shape", **shape)["command"] == HALF
        assert client.done("GET", "shape") == shape
        assert np.isnan(client.bench.target.diagonal()).all()
        for encoding in ("utf-8-sig", "utf-16"):  # as Notepad and PowerShell save it
            saved = json.dumps(shape, indent=1).replace("\n", "\r\n").encode(encoding)
            assert client.put("/api/shape", content=saved).status_code == 200


@pytest.fixture(scope="module")
def holding():
    with toy_bench() as bench:
        calibration = bench.calibrate()
    with served({"drive.max": 0.9, "drive.neighbour_step": 0.3}, calibration=calibration) as client:
        yield client


def command(first):
    return '{"command": [' + ", ".join([first, *["0.5"] * 15]) + "]}"


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        *[("command", command(word), "finite") for word in ("NaN", "-Infinity", "1e999")],
        *[("command", command(word), "number") for word in ("true", '"0.5"', "null", "[0.5]")],
        ("command", command("9" * 400), "command.0"),
        ("command", command("0.95"), "drive.max"),
        ("command", command("0.1"), "neighbour_step"),
        ("command", '{"command": [0.5]}', "16 actuators"),
        ("command", '{"command": "shape.npy"}', "list"),
        ("command", json.dumps({"command": HALF, "force": True}), "force"),
        ("command", '{"\\ud800": 1}', ""),
        ("command", json.dumps(HALF), "keys are: command"),
        ("target", '{"map": [[0]]}', "surface_um"),
        ("command", "", "required"),
        ("command", "{", "not JSON"),
        ("command", b"\xff\xfe\xfd", "body"),
        pytest.param("command", "[" * 100_000, "body", id="deep"),
        ("poke", '{"actuator": 16, "value": 0.5}', "0 to 15"),
        ("poke", '{"actuator": true, "value": 0.5}', "integer"),
        ("poke", '{"actuator": 1, "value": 2}', "drive.max"),
        ("loop", '{"closed": "yes"}', "boolean"),
        ("loop", '{"closed": 1}', "boolean"),
        ("target", "{}", "one of"),
        ("target", '{"terms_um": {"defocuss": 0.1}}', "defocuss"),
        ("target", '{"terms_um": {"1,1": true}}', "number"),
        ("target", '{"terms_um": {"1,1": 1e300}}', "1000"),
        ("target", '{"terms_um": {}, "ignore": ["coma"]}', "piston"),
        ("target", '{"surface_um": [[0, 0], [0, 0]]}', "(32, 32)"),
        ("target", '{"surface_um": [[0, 0], [0]]}', "one length"),
        ("target", '{"surface_um": []}', "rows"),
        pytest.param("target", json.dumps([[None] * 32] * 32), "no finite", id="empty"),
        ("target", '{"surface_um": "target.npy"}', "list"),
        ("target", '"target.npy"', "body"),
        ("target", '{"file": "target.npy"}', "file"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_changes_nothing(holding, route, body, cause):
    np.save("target.npy", np.zeros((32, 32)))
    holding.done("PUT", "command", command=HALF)
    bench = holding.bench
    sent, target = len(bench.mirror.commands), bench.target
    response = holding.put(f"/api/{route}", content=body)
    assert response.status_code in (400, 422)
    assert cause in response.json()["detail"]
    assert (len(bench.mirror.commands), holding.station.rig.mode) == (sent, "open")
    np.testing.assert_array_equal(bench.target, target)


KEYS = st.sampled_from(["command", "terms_um", "surface_um", "merge", "ignore", "1,1", "defocus"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=6,
)


@given(route=st.sampled_from(["target", "command", "shape"]), key=KEYS, value=JSON)
def test_no_body_is_a_fault(holding, route, key, value):
    assert holding.put(f"/api/{route}", content=json.dumps({key: value})).status_code in (200, 422)
    assert holding.station.rig.fault is None
