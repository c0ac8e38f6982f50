import healpy
import numpy as np
import pytest

from bayes21.maps.rings import Rings
from bayes21.report.check_figures import _mollweide


@pytest.mark.parametrize("nside", [1, 2, 3, 32])
def test_rings_agree_with_healpy(nside):
    sky = np.random.default_rng(0).standard_normal(12 * nside**2)
    colatitude, longitude = healpy.pix2ang(nside, np.arange(sky.size))
    np.testing.assert_array_equal(Rings(sky).at(np.pi / 2 - colatitude, longitude), sky)
    expected = healpy.anafast(sky, lmax=2 * nside, iter=0)
    np.testing.assert_allclose(Rings(sky).power(2 * nside), expected, rtol=1e-10)


def test_the_picture_is_turned_as_healpy_turns_it():
    x, y, z = healpy.pix2vec(32, np.arange(12 * 32**2))
    sky = x + 2 * y + 3 * z
    projection = healpy.projector.MollweideProj(xsize=600)
    expected = projection.projmap(sky, lambda *vector: healpy.vec2pix(32, *vector))
    image = _mollweide(sky)
    assert np.mean(image.mask != np.isinf(expected)) < 0.01
    assert np.abs(image - np.ma.masked_invalid(expected)).max() < 0.2
