"""Values, names and gradients against george."""

import numpy as np
import pytest
from references.kernel_zoo import METRICS, assert_close, points

from skgeorge import kernels as K

G = pytest.importorskip("george.kernels")

X, Y = points(11), points(19, seed=1)

STATIONARY = {
    "ExpSquaredKernel": {},
    "ExpKernel": {},
    "Matern32Kernel": {},
    "Matern52Kernel": {},
    "RationalQuadraticKernel": {"log_alpha": 0.4},
}
OTHERS = {
    "EmptyKernel": {},
    "DotProductKernel": {},
    "LinearKernel": {"log_gamma2": 0.3, "order": 3},
    "PolynomialKernel": {"log_sigma2": -0.2, "order": 3},
    "CosineKernel": {"log_period": 0.6},
    "ExpSine2Kernel": {"gamma": 0.8, "log_period": 0.6},
    "LocalGaussianKernel": {"location": 0.4, "log_width": 0.2},
}
OPTIONS = {
    "isotropic": {"metric": 1.7},
    "ard": {"metric": METRICS["ard"]},
    "axis": {"metric": 0.8, "axes": 1},
    "axes": {"metric": [0.8, 2.0], "axes": [2, 0]},
    "block": {"metric": 0.8, "axes": [0, 1], "block": [(-1, 1.5), (-1.5, 2)]},
}


def assert_same(ours, theirs, A=X, B=Y):
    assert ours.get_parameter_names() == theirs.get_parameter_names()
    assert_close(ours.get_parameter_vector(), theirs.get_parameter_vector())
    assert_close(ours.get_value(A), theirs.get_value(A))
    assert_close(ours.get_value(A, diag=True), theirs.get_value(A, diag=True))
    for method in ("get_value", "get_gradient", "get_x1_gradient", "get_x2_gradient"):
        assert_close(getattr(ours, method)(A, B), getattr(theirs, method)(A, B))
    assert_close(ours.get_gradient(A), theirs.get_gradient(A))


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", STATIONARY)
def test_stationary_kernels(name, options):
    arguments = STATIONARY[name] | OPTIONS[options] | {"ndim": 3}
    assert_same(getattr(K, name)(**arguments), getattr(G, name)(**arguments))


@pytest.mark.parametrize("name", STATIONARY)
def test_the_full_metric_has_the_same_values_and_vector(name):
    arguments = STATIONARY[name] | {"metric": METRICS["full"], "ndim": 3}
    ours, theirs = getattr(K, name)(**arguments), getattr(G, name)(**arguments)
    assert_close(ours.get_value(X, Y), theirs.get_value(X, Y))
    assert_close(ours.get_parameter_vector(), theirs.get_parameter_vector())


@pytest.mark.parametrize("axes", [None, 1, [2, 0]], ids=str)
@pytest.mark.parametrize("name", OTHERS)
def test_other_kernels(name, axes):
    arguments = OTHERS[name] | {"ndim": 3, "axes": axes}
    per_axis = {"per_axis": True} if "order" in arguments else {}
    ours = getattr(K, name)(**arguments, **per_axis)
    assert_same(ours, getattr(G, name)(**arguments))


def test_a_constant_is_not_summed_over_the_axes():
    assert_same(K.ConstantKernel(0.3), G.ConstantKernel(0.3), X[:, :1], Y[:, :1])
    ours, theirs = 2.0 * K.ExpKernel(1.5, ndim=3), 2.0 * G.ExpKernel(1.5, ndim=3)
    assert_close(ours.get_value(X), theirs.get_value(X))
    assert_close(ours.get_gradient(X, Y), theirs.get_gradient(X, Y))
    assert ours[0] == pytest.approx(np.log(2)) == theirs[0] + np.log(3)


def mauna_loa(m):
    return (
        66.0**2 * m.ExpSquaredKernel(67.0**2)
        + 2.4**2
        * m.ExpSquaredKernel(90.0**2)
        * m.ExpSine2Kernel(gamma=2 / 1.3**2, log_period=0.0)
        + m.RationalQuadraticKernel(log_alpha=np.log(0.78), metric=1.2**2) * 0.66**2
        + 0.18**2 * m.ExpSquaredKernel(1.6**2)
        + 0.3
    )


def test_a_tree_with_a_frozen_parameter():
    ours, theirs, A, B = mauna_loa(K), mauna_loa(G), X[:, :1], Y[:, :1]
    assert_same(ours, theirs, A, B)
    for kernel in (ours, theirs):
        kernel.freeze_parameter("k2:k1:k1:k2:k2:log_period")
        kernel.set_parameter_vector(kernel.get_parameter_vector() + 0.1)
        kernel[2] = 1.5
    assert_same(ours, theirs, A, B)
    assert ours.get_parameter_dict(True) == pytest.approx(
        dict(theirs.get_parameter_dict(True))
    )
    assert_close(
        ours.get_gradient(A, B, include_frozen=True),
        theirs.get_gradient(A, B, include_frozen=True),
    )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("ExpSine2Kernel", {"bounds": [(0.1, 2), (-1, 1)]}),
        ("ExpSine2Kernel", {"bounds": {"gamma": (0.1, 2), "log_period": (-1, 1)}}),
        (
            "RationalQuadraticKernel",
            {"metric": 2, "bounds": [(0, 1)], "metric_bounds": {"log_M_0_0": (-1, 3)}},
        ),
    ],
)
def test_bounds(name, arguments):
    arguments = (STATIONARY | OTHERS)[name] | arguments
    ours, theirs = getattr(K, name)(**arguments), getattr(G, name)(**arguments)
    assert ours.get_parameter_bounds() == theirs.get_parameter_bounds()
