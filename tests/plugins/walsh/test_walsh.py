import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

import facesheet
from facesheet_walsh import _polar, _square
from facesheet_walsh._functions import walsh_rows


def by_sequency(n):
    rows = hadamard(n)
    return rows[np.argsort(np.count_nonzero(np.diff(rows), axis=1))]


def test_the_papers_example():
    assert walsh_rows(4).tolist() == [[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, -1, 1], [1, -1, 1, -1]]


@given(st.integers(0, 6), st.integers(0, 6), st.integers(1, 64))
def test_coefficients_are_h_w_ht_stacked_by_columns(down, across, modes):
    shape = 2**down, 2**across
    modes = min(modes, *shape)
    basis = _square.SquareWalsh(_square.Options(modes), facesheet.Context(shape=shape))
    surface = np.random.default_rng(modes).standard_normal(shape)
    left, right = (by_sequency(n)[:modes] for n in shape)
    expected = left @ surface @ right.T / surface.size
    np.testing.assert_allclose(basis.project(surface), expected.ravel("F"), atol=1e-12)
    unit = np.array(basis.labels) == f"{modes},1"
    np.testing.assert_array_equal(basis.synthesize(1.0 * unit), np.outer(left[-1], right[0]))


def test_polar_modes_are_walsh_functions_of_squared_radius_and_of_angle():
    y, x = np.indices((200, 200)) - 99.5
    disc = np.hypot(y, x) <= 100
    context = facesheet.Context(shape=disc.shape, aperture=disc)
    basis = _polar.PolarWalsh(_polar.Options(4, 8), context)
    modes = np.array([basis.synthesize(unit)[disc] for unit in np.eye(32)])
    np.testing.assert_allclose(modes @ modes.T / disc.sum(), np.eye(32), atol=1e-12)
    np.testing.assert_allclose(modes[0], 1, atol=1e-12)
    ring = ((y * y + x * x)[disc] / 100**2 * 4).astype(int)
    sector = (np.arctan2(y, x)[disc] % (2 * np.pi) / (np.pi / 4)).astype(int)
    expected = by_sequency(4)[2, ring] * by_sequency(8)[5, sector]
    assert np.mean(modes[basis.labels.index("3,6")] * expected) == pytest.approx(1, abs=0.03)
