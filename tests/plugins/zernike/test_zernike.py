import numpy as np
import pytest
from prysm.polynomials import noll_to_nm, zernike_nm

import facesheet
from facesheet_zernike._basis import Zernike
from facesheet_zernike._polynomials import polynomials


def test_the_polynomials_are_prysms_up_to_radial_order_60():
    random = np.random.default_rng(0)
    radius, angle = random.uniform(0, 1, 50), random.uniform(-np.pi, np.pi, 50)
    expected = [zernike_nm(*noll_to_nm(index), radius, angle) for index in range(1, 1892)]
    np.testing.assert_allclose(polynomials(1891, radius, angle), expected, atol=1e-9)


@pytest.mark.parametrize(("shape", "round_"), [((64, 64), True), ((40, 56), False)])
def test_modes_are_orthonormal_on_the_sampled_aperture_at_high_order(shape, round_):
    y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    aperture = np.hypot(y, x) <= (32 if round_ else 99)
    basis = Zernike(300, facesheet.Context(shape=shape, aperture=aperture))
    modes = np.array([basis.synthesize(unit)[aperture] for unit in np.eye(300)])
    np.testing.assert_allclose(modes @ modes.T / aperture.sum(), np.eye(300), atol=1e-10)
    assert basis.labels[:3] == ["1", "2", "3"]
    for index, shape_of_mode in [(2, x), (3, y), (4, x * x + y * y), (5, x * y)]:
        assert np.corrcoef(modes[index - 1], shape_of_mode[aperture])[0, 1] > 0.999


def test_more_modes_than_the_pixels_can_tell_apart():
    with pytest.raises(facesheet.OptionError, match=r"Lower basis\.modes"):
        Zernike(60, facesheet.Context(shape=(8, 8)))
