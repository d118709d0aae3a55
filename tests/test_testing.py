"""check_kernel passes all our kernels, and names each planted fault."""

import numpy as np
import pytest
from references.kernel_zoo import ZOO, Cauchy, CauchyWithSlopes, points
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.testing import check_kernel


@pytest.mark.parametrize("name", ZOO)
def test_our_kernels_pass(name):
    assert check_kernel(ZOO[name][0], points(14)) is None


@pytest.mark.parametrize(
    "kernel",
    [
        K.SHOKernel(),
        K.ExpKernel(np.ones(5)),
        K.ExpKernel(axes=3),
        K.CosineKernel(-5.0),
        K.ExpSquaredKernel(1e12),
        1e-20 * K.ExpSquaredKernel(1e-4),
        2.0 * sk.RBF([1.0, 2.0, 3.0]) + sk.WhiteKernel(),
    ],
    ids=repr,
)
def test_default_points_fit_the_kernel(kernel):
    before = repr(kernel)
    check_kernel(kernel)
    assert repr(kernel) == before


def test_points_far_from_the_origin():
    assert check_kernel(K.QuasiPeriodicKernel(), 1.7e9 + points(14)[:, 0]) is None


class WrongPartial(CauchyWithSlopes):
    def profile_gradient(self, r2):
        return {"decay": 1.001 * super().profile_gradient(r2)["decay"]}


class WrongSlope(CauchyWithSlopes):
    def profile_gradient(self, r2):
        return {"r2": -super().profile_gradient(r2)["r2"]}


class TopHat(K.StationaryKernel):
    def profile(self, r2):
        return np.exp(-(r2**2))


class WrongDiagonal(sk.RBF):
    def diag(self, X):
        return np.zeros(len(X))


class Lopsided(sk.ConstantKernel):
    def __call__(self, X, Y=None, eval_gradient=False):
        result = super().__call__(X, Y, eval_gradient)
        return result if Y is None else result + 1e-6 * X[:, :1]


class Uncloneable(sk.RBF):
    def __init__(self, length_scale=1.0):
        super().__init__(length_scale)
        self.length_scale_bounds = "fixed"
        self.length_scale = 2 * length_scale


def unpicklable():
    class Local(Cauchy):
        pass

    return Local()


@pytest.mark.parametrize(
    ("kernel", "failed", "detail"),
    [
        (2.0 * WrongPartial(), {"gradient"}, "by k2:log_decay"),
        (WrongSlope(), {"gradient", "input gradients"}, "by column 1 of x2"),
        (TopHat(), {"positive semi-definiteness"}, "eigenvalue -"),
        (sk.ExpSineSquared(), {"positive semi-definiteness"}, "eigenvalue -"),
        (WrongDiagonal(), {"diag"}, "differ by 1"),
        (Lopsided(), {"values", "symmetry"}, "differ by"),
        (Uncloneable(), {"clone", "theta"}, "Cannot clone"),
        (unpicklable(), {"pickling"}, "Local"),
    ],
)
def test_faults_are_named(kernel, failed, detail):
    with pytest.raises(AssertionError, match=detail) as caught:
        check_kernel(kernel)
    lines = str(caught.value).split("\n- ")[1:]
    assert {line.partition(":")[0] for line in lines} == failed


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a scikit-learn Kernel"):
        check_kernel(K.ExpKernel)
    with pytest.raises(ValueError, match="at least two"):
        check_kernel(K.ExpKernel(), [1.0])
    with pytest.raises(ValueError, match=r"pass X.*ndim=100"):
        check_kernel(K.ExpKernel(ndim=100))
