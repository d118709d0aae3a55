"""The Matérn kernel of any order against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from references.kernel_zoo import assert_close, points

from skgeorge import kernels as K

X = points(15)


def exact(nu, r):
    """Return the value, and its derivative by the log metric."""
    with mp.workdps(30):
        nu = mp.mpf(nu)
        z = mp.sqrt(2 * nu) * mp.mpf(r)
        front = 2 ** (1 - nu) / mp.gamma(nu) * z**nu
        value, slope = front * mp.besselk(nu, z), front * z / 2 * mp.besselk(nu - 1, z)
        return float(value), float(slope)


@pytest.mark.parametrize(
    "nu", [1e-8, 1e-3, 0.05, 0.3, 0.999, 1, 1.001, 2, 3.5, 7.7, 15.5, 16.5, 100.3, 500]
)
def test_against_the_bessel_form(nu):
    r = np.array([1e-140, 1e-40, 1e-12, 1e-6, 1e-3, 0.04, 0.3, 0.9, 1.7, 3.1, 6.0])
    values, slopes = np.transpose([exact(nu, each) for each in r])
    kernel = K.MaternKernel(1.0, nu)
    np.testing.assert_allclose(kernel([0.0], r)[0], values, rtol=1e-13)
    assert_close(kernel.get_gradient([0.0], r)[0, :, 0], slopes, 1e-13)


@pytest.mark.parametrize("nu", [0.3, 1.2, 7.7])
def test_the_tail_keeps_its_digits(nu):
    r = np.array([30, 100, 300, 650]) / np.sqrt(2 * nu)
    values = [exact(nu, each)[0] for each in r]
    np.testing.assert_allclose(K.MaternKernel(1.0, nu)([0.0], r)[0], values, 2e-12)


@pytest.mark.parametrize("nu", [1e6, 1e9, 1e13, 9e16, 1e20, 1e300])
def test_huge_orders_follow_the_expansion_about_infinity(nu):
    r = np.linspace(0, 6, 61)
    expected = np.exp(-(r**2) / 2) * (1 + (r**4 / 8 - r**2 / 2) / nu)
    assert_close(K.MaternKernel(1.0, nu)([0.0], r)[0], expected, 1e-14 + nu**-2.0)


@pytest.mark.parametrize("nu", [1e-12, 1e-30, 1e-100, 1e-300])
def test_tiny_orders_follow_the_expansion_about_zero(nu):
    r = np.array([1e-100, 1e-3, 1.0, 10.0])
    expected = -nu * (np.log(nu / 2) + 2 * np.log(r) + 2 * np.euler_gamma)
    np.testing.assert_allclose(K.MaternKernel(1.0, nu)([0.0], r)[0], expected, 1e-9)


@pytest.mark.parametrize(
    ("nu", "kind"),
    [
        (0.5, K.ExpKernel),
        (1.5, K.Matern32Kernel),
        (2.5, K.Matern52Kernel),
        (np.inf, K.ExpSquaredKernel),
    ],
)
def test_named_orders_and_their_neighbours(nu, kind):
    expected = kind(2.0)(X, eval_gradient=True)
    beside = np.nextafter(min(nu, 1e16), 0)  # takes the general path
    for order in (nu, beside):
        for found, part in zip(K.MaternKernel(2.0, order)(X, None, True), expected):
            assert_close(found, part, 1e-13)
