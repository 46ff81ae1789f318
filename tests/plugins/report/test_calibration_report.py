from pathlib import Path

import numpy as np
import pytest

import facesheet
from facesheet_report import _calibration_figures, _calibration_page, _plots
from support import SMALL

FIGURES = ["Influence functions", "Strengths", "Singular values and residual"]


def made_up(layout, modes=3, strengths=1.0, frames=None, **info):
    """Each actuator's picture is filled with its number from 1."""
    count = layout.count
    influence = np.random.default_rng(0).standard_normal((modes, count))
    influence *= strengths / np.linalg.norm(influence, axis=0)
    return facesheet.Calibration(
        model=facesheet.Model(influence, np.zeros(count), np.zeros(modes)),
        exponent=1.742,
        layout=layout,
        valid=np.ones((4, 6), bool),
        influence_maps=np.arange(1.0, count + 1)[:, None, None] * np.ones((4, 6)),
        residuals_nm=np.zeros(count) if frames is None else np.array(frames),
        info={"bench": {}, **info},
    )


def test_calibrate_draws_a_page_that_names_a_dead_actuator(cli, read_page):
    fault = "mirror.fault={after_commands=0,dead=[63]}"
    assert cli("calibrate", SMALL, "--set", fault, "--out", "bench.npz").status == 0
    page = read_page(Path("bench.html"))
    assert list(page.pictures) == FIGURES
    assert "Dead actuators: 63" in page.text
    with np.load("bench.npz") as stored:
        residual_nm = np.sqrt(np.nanmean(stored["residuals_nm"] ** 2))
        assert f"The fit leaves {residual_nm:.1f} nm RMS" in page.text
        assert f") {stored['exponent']:.4g}" in page.text


def test_influence_functions_lie_as_the_actuators_do():
    with _plots.style():
        layout = facesheet.Layout.from_rows([1, 3])
        figure, _ = _calibration_figures.influence_functions(made_up(layout))
    image = figure.axes[0].images[0]
    assert image.get_array().filled(0)[2::5, 3::7].tolist() == [[0, 1, 0], [2, 3, 4]]
    assert image.get_clim() == (-4, 4)


@pytest.mark.parametrize("shape", [(200, 12), (3, 12)])
def test_singular_values_match_an_svd(shape):
    matrix = np.random.default_rng(1).standard_normal(shape) * np.logspace(0, -5, shape[1])
    expected = np.linalg.svd(matrix, compute_uv=False)
    found = _calibration_figures.singular_values(matrix)
    np.testing.assert_allclose(found, expected, atol=1e-7 * expected[0])


def test_a_two_axis_mirror_whose_file_is_called_html(read_page):
    layout = facesheet.Layout.from_positions([(0, 0), (0, 0)], [])
    calibration = made_up(layout, notes=["<i>dim</i>"], exponent_measured=True, learned=True)
    file = Path("a&b.html")
    calibration.save(file)
    page = read_page(_calibration_page.write(calibration, file))
    assert facesheet.Calibration.load(file).layout == layout
    assert list(page.pictures) == FIGURES
    for text in ("a&b.html", "<i>dim</i>", "(measured) 1.742", "fit is exact", "A run revised"):
        assert text in page.text


def test_a_large_mirror_with_a_weak_actuator_and_a_wild_frame(read_page):
    strengths, frames = np.ones(1024), np.full(1536, 3.0)
    strengths[100], frames[6] = 0.4, np.nan
    calibration = made_up(facesheet.Layout.grid(32), 50, strengths, frames)
    page = read_page(_calibration_page.write(calibration, Path("kilo.npz")))
    assert list(page.pictures) == FIGURES
    for text in (
        "Weak actuators: 100",
        "Wild frames, left out 7",
        "The fit leaves 3.0 nm",
        "Exponent (assumed) 1.742",
    ):
        assert text in page.text
