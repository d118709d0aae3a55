"""Subclasses of StationaryKernel. The zoo runs two of them through the other tests."""

import numpy as np
import pytest
from references.kernel_zoo import Cauchy, CauchyWithSlopes, assert_close, points
from sklearn.base import clone

from skgeorge import kernels as K
from skgeorge.testing import check_kernel

X = points(12)


class Plain(K.StationaryKernel):
    def profile(self, r2):
        return np.exp(-np.sqrt(r2))


class WithInit(K.StationaryKernel):
    def __init__(self, metric=1.0, decay=1.0, decay_bounds=(0.1, 10), **options):
        super().__init__(metric, **options)
        self.decay, self.decay_bounds = decay, decay_bounds

    def profile(self, r2):
        return (1 + r2) ** -self.decay


class Mixture(K.StationaryKernel):
    share: float = 0.3
    log_ratio: float = 1.0
    power: int = 1
    share_bounds: tuple = (0, 1)
    log_ratio_bounds: tuple | None = None

    signed = ("share",)

    def profile(self, r2):
        narrow = np.exp(-r2 * np.exp(self.log_ratio))
        return (self.share * narrow + (1 - self.share) * np.exp(-r2)) ** self.power


def test_numerical_slopes_are_nearly_exact():
    for numerical, exact in [
        (Plain([1.0, 2.0, 3.0]), K.ExpKernel([1.0, 2.0, 3.0])),
        (Cauchy(2.0, decay=1.3), CauchyWithSlopes(2.0, decay=1.3)),
    ]:
        assert_close(numerical.get_gradient(X), exact.get_gradient(X), 1e-11)
        assert_close(numerical.get_x1_gradient(X), exact.get_x1_gradient(X), 1e-11)


def test_a_subclass_with_its_own_init():
    kernel = clone(WithInit(2.0, 1.3, axes=[0, 1]))
    assert_close(kernel.get_gradient(X), Cauchy(2.0, 1.3).get_gradient(X[:, :2]))
    assert_close(kernel.bounds[1], np.log([0.1, 10]))
    check_kernel(kernel, X)


def test_signed_logged_and_constant_arguments():
    kernel = Mixture(power=2)
    assert kernel.get_parameter_dict() == {
        "metric:log_M_0_0": 0,
        "share": 0.3,
        "log_ratio": 1,
    }
    check_kernel(2.0 * kernel + K.WhiteKernel(), X)


def test_a_profile_may_write_into_its_argument():
    class InPlace(K.StationaryKernel):
        def profile(self, r2):
            r2 *= -0.5
            return np.exp(r2, out=r2)

    assert_close(InPlace().get_gradient(X), K.ExpSquaredKernel().get_gradient(X), 1e-11)


@pytest.mark.parametrize(
    ("profile", "gradient", "message"),
    [
        (np.sum, {}, "one number for each entry"),
        (lambda r2: np.where(r2 > 0, r2, np.nan), {}, "profile is NaN at r2 = 0"),
        (np.cos, {"length": 0}, r"profile_gradient returned \['length'\]"),
    ],
)
def test_faulty_profiles_are_explained(profile, gradient, message):
    methods = {
        "profile": staticmethod(profile),
        "profile_gradient": lambda self, r2: gradient,
    }
    with pytest.raises(ValueError, match=message):
        type("Faulty", (K.StationaryKernel,), methods)().get_gradient(X)


def test_an_error_in_a_profile_reaches_the_caller():
    class Failing(K.StationaryKernel):
        def profile(self, r2):
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        (2.0 * Failing())(X)
