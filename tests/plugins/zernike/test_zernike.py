import hcipy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prysm.polynomials import ansi_j_to_nm, fringe_to_nm, noll_to_nm, zernike_nm

import facesheet
from facesheet_zernike import _basis
from facesheet_zernike._numbering import index_of, orders_named, orders_of
from facesheet_zernike._options import Options
from facesheet_zernike._polynomials import polynomials
from facesheet_zernike._transforms import Moments, Rows

PRYSM = {"noll": (1, noll_to_nm), "ansi": (0, ansi_j_to_nm), "fringe": (1, fringe_to_nm)}


def grid(shape):
    return np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2


def zernike(aperture, **keys):
    context = facesheet.Context(shape=aperture.shape, aperture=aperture)
    return _basis.Zernike(Options(**keys), context)


def mode(basis, name):
    label = name if name in basis.labels else basis.label_of(name)
    return basis.synthesize(1.0 * (np.array(basis.labels) == label))


Y, X = grid((128, 128)) / 64
DISC = np.hypot(Y, X) <= 1


def test_the_polynomials_are_prysms_up_to_radial_order_60():
    random = np.random.default_rng(0)
    radius, angle = random.uniform(0, 1, 50), random.uniform(-np.pi, np.pi, 50)
    orders = [noll_to_nm(index) for index in range(1, 1892)]
    expected = [zernike_nm(n, m, radius, angle) for n, m in orders]
    np.testing.assert_allclose(polynomials(orders, radius, angle), expected, atol=1e-9)


@pytest.mark.parametrize("order", PRYSM)
def test_each_order_counts_and_draws_as_prysm_does(order):
    first, theirs = PRYSM[order]
    for index in range(first, 1000):
        assert orders_of(index, order) == theirs(index)
        assert index_of(*theirs(index), order) == index
    basis = zernike(DISC, order=order, modes=25)
    assert basis.labels == [str(first + place) for place in range(25)]
    for label in basis.labels:
        n, m = theirs(int(label))
        expected = zernike_nm(n, m, np.hypot(Y, X), np.arctan2(Y, X)) * DISC
        assert np.std((mode(basis, label) - expected)[DISC]) < 0.03
        assert basis.label_of(f"{n},{m}") == basis.label_of(f"Z{label}") == label
        assert basis.project(expected)[int(label) - first] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("order", ["noll", "ansi"])
def test_hcipy_draws_the_same_modes(order):
    theirs = hcipy.make_zernike_basis(
        15, 2, hcipy.make_pupil_grid(128, 2), PRYSM[order][0], ansi=order == "ansi"
    )
    basis = zernike(DISC, order=order, modes=15)
    found = [basis.project(np.asarray(field.shaped)) for field in theirs]
    np.testing.assert_allclose(found, np.eye(15), atol=0.01)


@pytest.mark.parametrize(
    ("names", "shape"),
    [
        (["tilt-x", "X tilt", "horizontal tilt", "1,1", "fringe 2"], X),
        (["tilt-y", "(1, -1)", "ansi 1"], Y),
        (["defocus", "Focus", "noll 4"], 2 * (X**2 + Y**2) - 1),
        (["astigmatism-x", "vertical astigmatism", "astig 0°"], X**2 - Y**2),
        (["astigmatism-y", "oblique_astigmatism", "astig-45"], X * Y),
        (["coma-x", "Horizontal Coma"], (3 * (X**2 + Y**2) - 2) * X),
        (["trefoil-y", "vertical trefoil"], 3 * X**2 * Y - Y**3),
        (["spherical", "primary spherical"], 6 * (X**2 + Y**2) ** 2 - 6 * (X**2 + Y**2) + 1),
    ],
)
def test_names(names, shape):
    basis = zernike(DISC, order="ansi", modes=15)
    for name in names:
        assert np.corrcoef(mode(basis, name)[DISC], shape[DISC])[0, 1] > 0.999


@pytest.mark.parametrize("name", ["coma", "tip", "2,1", "1,3", "noll 0", ""])
def test_what_is_no_mode_or_is_in_doubt_has_no_label(name):
    assert orders_named(name) is None


@given(st.floats(-360, 360), st.booleans())
def test_the_axes_turn_from_x_toward_y_and_then_x_is_mirrored(degrees, mirrored):
    y, x = grid((24, 24))
    disc, turn = np.hypot(y, x) <= 12, np.radians(degrees)
    basis = zernike(disc, modes=3, rotation_deg=degrees, mirrored=mirrored)
    along = (x * np.cos(turn) + y * np.sin(turn)) * (-1 if mirrored else 1)
    across = y * np.cos(turn) - x * np.sin(turn)
    for name, expected in [("tilt-x", along[disc]), ("tilt-y", across[disc])]:
        np.testing.assert_allclose(mode(basis, name)[disc], expected / expected.std(), atol=1e-9)


def test_a_name_means_one_shape_in_every_order_on_an_ellipse():
    ellipse = np.hypot(2 * Y, X) <= 1
    noll, *others = (mode(zernike(ellipse, order=order, modes=10), "defocus") for order in PRYSM)
    np.testing.assert_allclose(others, [noll, noll], atol=1e-9)


@pytest.mark.parametrize(("shape", "round_"), [((64, 64), True), ((40, 56), False)])
def test_modes_are_orthonormal_on_the_sampled_aperture_at_high_order(shape, round_):
    y, x = grid(shape)
    aperture = np.hypot(y, x) <= (32 if round_ else 99)
    basis = zernike(aperture, modes=300)
    modes = np.array([basis.synthesize(unit)[aperture] for unit in np.eye(300)])
    np.testing.assert_allclose(modes @ modes.T / aperture.sum(), np.eye(300), atol=1e-10)
    assert basis.labels[:3] == ["1", "2", "3"]
    for index, shape_of_mode in [(2, x), (3, y), (4, x * x + y * y), (5, x * y)]:
        assert np.corrcoef(modes[index - 1], shape_of_mode[aperture])[0, 1] > 0.999


@pytest.mark.parametrize(
    "aperture", [DISC, DISC & (np.hypot(Y, X) > 0.3) & (abs(Y) > 0.2)], ids=["disc", "islands"]
)
def test_both_transforms_give_gram_schmidt_on_the_pixels(aperture, monkeypatch):
    orders = [noll_to_nm(index) for index in range(1, 232)]
    raw = polynomials(orders, np.hypot(Y, X)[aperture], np.arctan2(Y, X)[aperture])
    modes, triangle = np.linalg.qr(raw.T)
    modes *= np.sign(triangle.diagonal()) * np.sqrt(aperture.sum())
    surface = np.random.default_rng(1).normal(X, 1) + 1e6 * ~aperture
    expected = surface[aperture] @ modes / aperture.sum()
    for least, kind in [(0, Moments), (np.inf, Rows)]:
        monkeypatch.setattr(_basis, "_WORTH_MOMENTS", least)
        basis = zernike(aperture)
        assert isinstance(basis._transform, kind)
        np.testing.assert_allclose(basis.project(surface), expected, atol=1e-9)
        made = basis.synthesize(expected)
        np.testing.assert_allclose(made[aperture], modes @ expected, atol=1e-8)
        assert not made[~aperture].any()


def test_more_modes_than_the_pixels_can_tell_apart():
    with pytest.raises(facesheet.OptionError, match=r"Lower basis\.modes"):
        zernike(np.ones((8, 8), bool), modes=60)
    assert 21 < len(zernike(np.hypot(6 * Y, X) <= 1).labels) < 231
