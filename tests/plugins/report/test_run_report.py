import json
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import facesheet
from facesheet_report import _plots, _run_figures, _run_page
from facesheet_report._actuators import in_pitches
from facesheet_report._thinning import extremes
from support import SMALL

FIGURES = ["Surfaces", "Coefficients", "Cross-sections", "Convergence", "Command"]
COLUMNS = ("rms_nm", "inner_rms_nm", "control_error_nm", "model_error_nm", "true_rms_nm")


def made_up(shape=(6, 8), modes=3, frames=1, positions=((0, 0), (0, 1)), info=(), **shapes):
    """A record in the current folder whose every frame is 5 nm RMS from its target."""
    target = np.linspace(-2, -1, shape[0] * shape[1]).reshape(shape)
    arrays = {
        "target": target,
        "target_coefficients": np.sin(np.arange(modes)) / (1 + np.arange(modes)),
        "labels": np.arange(modes).astype(str),
        "positions": np.array(positions, float),
        "command_range": np.array([0.1, 0.9]),
    }
    for which, iteration in {"first": 1, "best": frames, "last": frames}.items():
        arrays[f"{which}_iteration"] = np.array(iteration)
        arrays[f"{which}_surface"] = target + 0.005
        arrays[f"{which}_coefficients"] = arrays["target_coefficients"] + 1e-4
        arrays[f"{which}_command"] = np.linspace(0.1, 0.9, len(positions))
    history = {
        "iteration": np.arange(1.0, frames + 1),
        **dict.fromkeys(COLUMNS, np.full(frames, 5.0)),
    }
    return facesheet.RunRecord(Path(), {"status": "done", **dict(info)}, history, arrays | shapes)


def drawn(figure, record):
    with _plots.style():
        picture, caption = figure(record)
    return picture.axes, caption


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_a_run_leaves_a_page_with_its_figures_and_headlines(small_run, read_page):
    page, summary = read_page(small_run.folder / "report.html"), small_run.summary()
    assert [name for name in page.pictures if name in FIGURES] == FIGURES
    assert all(np.asarray(picture).std() > 10 for picture in page.pictures.values())
    for name, key in {
        "Last error": "rms_nm",
        "Best": "best_rms_nm",
        "Best, inner region": "best_inner_rms_nm",
        "Least-squares start": "initial_rms_nm",
        "True error (simulated)": "true_rms_nm",
        "Floor (simulated)": "floor_nm",
        "Beyond the mirror's reach": "beyond_reach_nm",
    }.items():
        assert f"{name} {summary[key]:.1f} nm RMS" in page.text


def test_a_small_command_fills_its_colour_scale(small_run):
    axes, _ = drawn(_run_figures.command, small_run)
    assert np.ptp(small_run.shapes["last_command"]) < 0.3
    assert np.ptp(axes[0].collections[0].norm(small_run.shapes["last_command"])) > 0.9


def test_a_stored_calibration_is_named_by_its_own_method(small_run, read_page):
    keys = {"calibration.method": "hadamard", "run.iterations": 1}
    record = facesheet.run(SMALL, keys, calibration=small_run.folder)
    assert "Calibration random, 210 frames" in read_page(record.folder / "report.html").text


def test_the_page_needs_nothing_else(small_run, read_page):
    page = read_page(small_run.folder / "report.html")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object", "a"}
    assert all(found["src"].startswith("data:") for _, found in page.tags if "src" in found)
    assert "url(" not in page.text


def test_the_maps_are_signed_and_agree_with_the_loops_own_scores(small_run):
    axes, _ = drawn(_run_figures.surfaces, small_run)
    desired, produced, error, inner = (each.images[0] for each in axes if each.images)
    best = small_run.history["rms_nm"].argmin()
    for image, column in ((error, "rms_nm"), (inner, "inner_rms_nm")):
        rms_nm = small_run.history[column][best]
        assert np.sqrt(np.mean(image.get_array() ** 2)) == pytest.approx(rms_nm)
        assert f"{rms_nm:.1f} nm RMS" in image.axes.get_title("left")
    difference = 1e3 * (produced.get_array() - desired.get_array())
    np.testing.assert_allclose(error.get_array(), difference, atol=1e-9)
    assert desired.get_clim() == produced.get_clim()
    for image, unit in ((desired, "µm"), (produced, "µm"), (error, "nm"), (inner, "nm")):
        assert image.norm(0) == 0.5
        assert image.colorbar.ax.get_ylabel().endswith(f"({unit})")


def test_unseen_piston_is_left_out_of_the_errors():
    record = made_up(info={"sees_piston": False, "inner_margin_px": 1})
    np.testing.assert_allclose(
        _run_figures.error_nm(record, "best", 1), np.zeros((4, 6)), atol=1e-9
    )


def test_cross_sections_are_the_papers_rows_with_the_least_squares_shape():
    record = made_up((256, 9), first_surface=np.arange(256.0)[:, None] * np.ones(9))
    axes, _ = drawn(_run_figures.cross_sections, record)
    for heights, row in ((axes[0], 128), (axes[2], 168)):
        assert set(lines(heights)["Least squares"][:, 1]) == {row}
        np.testing.assert_array_equal(lines(heights)["Desired"][:, 1], record.shapes["target"][row])


def test_the_command_map_marks_saturated_and_stuck_actuators_in_their_places():
    command = np.full(12, 0.5)
    command[[0, 7, 11]] = 0.1, 0.9, 0.9
    positions = facesheet.Layout.grid(4, corners=False).positions
    record = made_up(positions=positions, last_command=command, info={"stuck": [11]})
    axes, caption = drawn(_run_figures.command, record)
    marks = {label: points.tolist() for label, points in lines(axes[0]).items()}
    # (column, row), with row 0 at the top
    assert marks == {
        "At the minimum": [[1, 0]],
        "At the maximum": [[1, 2]],
        "Dead or stuck": [[2, 3]],
    }
    assert axes[0].yaxis_inverted()
    assert "3 of 12" in caption


def test_users_text_stays_text_and_their_matplotlib_settings_stay_theirs(read_page):
    text = '<script>"&</script> $\\oops{$ 鏡'
    info = {key: f"{key} {text}" for key in ("profile", "error")}
    info |= {"status": "failed", "notes": [f"note {text}"], "parts": {text: f"part {text}"}}
    Path("profile.toml").write_text(f"# comment {text}", "utf-8")
    record = made_up(info=info | {"stuck": [0, 1]}, labels=np.array(["$\\oops{$", "<b>", "鏡"]))
    with matplotlib.rc_context({"text.usetex": True, "savefig.dpi": 10}):
        page = read_page(_run_page.write(record))
        assert matplotlib.rcParams["text.usetex"]
    assert "script" not in {tag for tag, _ in page.tags}
    for where in ("profile", "The run failed. error", "note", "part", "comment"):
        assert f"{where} {text}" in page.text
    assert "Dead or stuck actuators: 0, 1" in page.text
    assert list(page.pictures) == FIGURES
    assert min(picture.width for picture in page.pictures.values()) > 1000
    assert "simulated mirror" not in page.text.lower()


def test_a_killed_run_opens_with_whatever_it_had(small_run, cli, read_page):
    folder = Path("killed")
    folder.mkdir()
    (folder / "run.json").write_text(json.dumps({"format": 1, "status": "unfinished"}))
    assert cli("report", folder).status == 0
    page = read_page(folder / "report.html")
    assert "unfinished. It recorded no ending: it was killed" in page.text
    assert not page.pictures

    shutil.copy(small_run.folder / "history.csv", folder)
    (folder / "calibration.npz").write_bytes(b"never opened")
    assert cli("report", folder).status == 0
    assert list(read_page(folder / "report.html").pictures) == ["Convergence"]


def test_a_large_run_that_changed_its_target_and_ended_badly(read_page):
    angles = np.linspace(0, 6, 40)
    ring = np.column_stack([np.sin(angles), np.cos(angles)])
    record = made_up((300, 500), 262_144, 100_000, ring, first_iteration=np.array(50_000))
    record.shapes["last_surface"] = record.shapes["target"] + 0.04
    record.shapes["target"][:40, :40] = np.nan
    record.history["rms_nm"] = np.concatenate([np.ones(49_999), np.full(50_000, 5.0), [40.0]])
    page = read_page(_run_page.write(record))
    assert list(page.pictures) == [FIGURES[0], "The last frame's error", *FIGURES[1:]]
    assert "Last error 40.0 nm RMS Best 5.0 nm RMS" in page.text
    assert "least-squares" not in page.text.lower()


def test_a_record_without_one_number_still_draws(read_page):
    record = made_up((1, 2), modes=1, frames=2, positions=[(0, 0), (0, 0)])
    for name, values in record.shapes.items():
        if name.endswith(("target", "surface", "coefficients")):
            values[:] = np.nan
    record.history["rms_nm"][:] = np.nan, np.inf
    page = read_page(_run_page.write(record))
    assert list(page.pictures) == FIGURES
    assert "nan" not in page.text.split()


def test_a_missing_array_costs_only_its_own_figures(read_page, caplog):
    record = made_up()
    del record.shapes["target"], record.shapes["target_coefficients"]
    page = read_page(_run_page.write(record))
    assert list(page.pictures) == ["Convergence", "Command"]
    assert "Surfaces could not be drawn" in page.text
    assert "'Surfaces' could not be drawn" in caplog.text


def test_a_full_disk_keeps_the_earlier_report(monkeypatch):
    Path("report.html").write_text("earlier")

    def no_room(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", no_room)
    with pytest.raises(facesheet.FacesheetError, match=r"report\.html: No space left"):
        _run_page.write(attrs.evolve(made_up(), history={}, shapes={}))
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


def test_the_entry_module_loads_no_drawing_library():
    code = "import sys, facesheet_report; print({'matplotlib', 'tkinter'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@given(st.lists(st.floats(0, 1e6) | st.just(np.nan), min_size=1, max_size=300), st.integers(1, 9))
def test_thinning_keeps_the_ends_and_the_extremes(values, bins):
    x, y = np.arange(len(values)), np.array(values)
    kept, thinned = extremes(x, y, bins)
    assert len(kept) <= 2 * bins + 2
    assert (kept[0], kept[-1]) == (x[0], x[-1])
    np.testing.assert_array_equal(thinned, y[kept])
    for reduce in (np.fmin.reduce, np.fmax.reduce):
        np.testing.assert_equal(reduce(thinned), reduce(y))


@given(
    st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=30),
    st.floats(1e-6, 1e6),
)
def test_every_actuator_gets_a_place_of_its_own_in_any_unit(points, unit):
    places = in_pitches(unit * np.array(points, float))
    assert len(np.unique(places.round(6), axis=0)) == len(points)
    np.testing.assert_allclose(places, in_pitches(np.array(points, float)), atol=1e-9)
