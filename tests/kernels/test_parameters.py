"""Signatures, both parameter protocols, bounds, freezing, copies and repr."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from references import kernel_zoo
from references.kernel_zoo import FULL, ZOO, assert_close, points
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.metrics import Metric

X = points(7)
each_kernel = pytest.mark.parametrize("name", ZOO)

POSITIONAL = {
    K.ExpSquaredKernel: {"metric": 1},
    K.ExpKernel: {"metric": 1},
    K.Matern32Kernel: {"metric": 1},
    K.Matern52Kernel: {"metric": 1},
    K.RationalQuadraticKernel: {"log_alpha": 0, "metric": 1},
    K.MaternKernel: {"metric": 1, "nu": 1.5},
    K.ConstantKernel: {"log_constant": 0},
    K.EmptyKernel: {},
    K.DotProductKernel: {},
    K.LinearKernel: {"log_gamma2": 0, "order": 1},
    K.PolynomialKernel: {"log_sigma2": 0, "order": 1},
    K.CosineKernel: {"log_period": 0},
    K.ExpSine2Kernel: {"gamma": 1, "log_period": 0},
    K.LocalGaussianKernel: {"location": 0, "log_width": 0},
    K.QuasiPeriodicKernel: {"gamma": 1, "log_period": 0, "metric": 1},
    K.SHOKernel: {"log_period": 0, "log_quality": 0},
    K.BrownianKernel: {"origin": 0},
    K.SplineKernel: {"origin": 0},
    K.NeuralNetworkKernel: {"variance": 1, "bias_variance": 1},
    K.WhiteKernel: {"noise_level": 1},
    K.Sum: {"k1": None, "k2": None},
    K.Product: {"k1": None, "k2": None},
    K.Exponentiation: {"kernel": None, "exponent": 1},
    K.ScaledKernel: {"kernel": None, "scale": None},
    K.WarpedKernel: {"kernel": None, "warp": None},
    K.ChangepointKernel: {"k1": None, "k2": None, "location": 0, "log_width": 0},
}


@pytest.mark.parametrize("kind", POSITIONAL)
def test_signatures(kind):
    given = inspect.signature(kind).parameters
    positional = [p for p in given.values() if p.kind is not p.KEYWORD_ONLY]
    assert [(p.name, p.default) for p in positional] == list(POSITIONAL[kind].items())
    assert given["axes"].default is given["ndim"].default is None
    assert given["bounds"].default is None
    kernel = kind()
    assert isinstance(kernel, sk.Kernel)
    assert kernel(X[:, 0]).shape == (7, 7)
    assert kind(**kernel.get_params(deep=False)) == kernel
    for hyperparameter in kernel.hyperparameters:
        assert f"{hyperparameter.name}_bounds" in kernel.get_params()


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (
            2.0 * K.Matern32Kernel(5.0),
            {"k1:log_constant": 0.69314718, "k2:metric:log_M_0_0": 1.60943791},
        ),
        (K.WhiteKernel(np.e), {"log_noise_level": 1}),
        (
            K.QuasiPeriodicKernel(2.0, 3.0, np.e),
            {"gamma": 2, "log_period": 3, "metric:log_M_0_0": 1},
        ),
        (
            K.NeuralNetworkKernel([1, np.e], np.e**2),
            {"log_variance_0": 0, "log_variance_1": 1, "log_bias_variance": 2},
        ),
        (
            K.ChangepointKernel(K.CosineKernel(1.0), sk.RBF(1.0), -2.0, 3.0),
            {
                "k1:log_period": 1,
                "k2:log_length_scale": 0,
                "location": -2,
                "log_width": 3,
            },
        ),
    ],
)
def test_names_and_values(kernel, expected):
    assert kernel.get_parameter_names() == tuple(expected)
    assert kernel.get_parameter_dict() == pytest.approx(expected)
    for i, (name, value) in enumerate(expected.items()):
        assert kernel[name] == kernel[i] == kernel.get_parameter(name)
        assert kernel.theta[i] == pytest.approx(value)


@each_kernel
def test_the_protocols_agree(name):
    kernel = clone(ZOO[name][0])
    assert kernel == ZOO[name][0]
    for _ in range(kernel.n_dims):
        theta = kernel.theta + 0.01 * np.arange(1, kernel.n_dims + 1)
        kernel.theta = theta
        assert kernel != ZOO[name][0]
        assert_close(kernel.get_parameter_vector(), theta)
        assert_close(kernel.bounds, kernel.get_parameter_bounds(), 0)
        assert np.isfinite(kernel.bounds).all()
        free = [h.n_elements for h in kernel.hyperparameters if not h.fixed]
        assert sum(free) == kernel.n_dims

        gradient = kernel.get_gradient(X)
        kernel.freeze_parameter(kernel.get_parameter_names()[0])
        assert_close(kernel.theta, theta[1:])
        assert_close(kernel.get_gradient(X), gradient[..., 1:])
    assert kernel.bounds.shape == (0, 2)
    assert_close(kernel.get_gradient(X), np.empty((7, 7, 0)))


@each_kernel
def test_repr_rebuilds_the_kernel(name):
    kernel = ZOO[name][0]
    names = vars(sk) | vars(kernel_zoo) | vars(K) | {"Metric": Metric}
    rebuilt = eval(repr(kernel), names)
    assert_close(rebuilt(X), kernel(X), 1e-5)
    assert rebuilt.n_dims == kernel.n_dims


def test_repr_reads_like_code():
    code = (
        "2.0 * (ExpKernel(metric=[1.0, 2.0], axes=[0, 2]) + CosineKernel(log_period=0.5"
        ", log_period_bounds='fixed')) ** 2 + WhiteKernel(noise_level=0.1)"
    )
    assert repr(eval(code, dict(vars(K)))) == code


def test_setting_one_parameter():
    metric = np.array([1.0, 2.0])
    kernel = 2.0 * K.ExpKernel(metric)
    kernel["k2:metric:log_M_1_1"] = np.log(5)
    kernel[0] = np.log(3)
    kernel.set_parameter("k2:metric:log_M_0_0", np.log(4))
    assert_close(kernel(X[:, :2]), 3 * K.ExpKernel([4, 5])(X[:, :2]))
    assert metric.tolist() == [1, 2]


def test_a_kernel_is_no_sequence():
    kernel = 2.0 * K.ExpKernel()
    with pytest.raises(TypeError):
        len(kernel)
    assert np.array([kernel, kernel]).shape == (2,)
    assert pd.DataFrame({"kernel": [kernel]}).iloc[0, 0] is kernel


@pytest.mark.parametrize(
    "copier", [clone, copy.deepcopy, lambda k: pickle.loads(pickle.dumps(k))]
)
@pytest.mark.parametrize("metric", [[1.0, 2.0, 3.0], FULL], ids=["ard", "full"])
def test_freezing_survives_copies_and_thawing_gives_the_bounds_back(copier, metric):
    kernel = 2.0 * K.ExpKernel(metric, metric_bounds=(0.1, 10))
    names, bounds = kernel.get_parameter_names(), kernel.bounds
    kernel.freeze_parameter(names[2])
    twin = copier(kernel)
    assert twin == kernel
    assert twin.get_parameter_names() == names[:2] + names[3:]
    assert twin.get_parameter_names(include_frozen=True) == names
    twin.theta = twin.theta + 0.1
    assert twin[names[2]] == kernel[names[2]]
    twin.thaw_parameter(names[2])
    assert_close(twin.bounds, bounds, 0)
    assert kernel.n_dims == len(names) - 1


def test_freezing_and_thawing_everything():
    kernel = K.ExpKernel([1.0, 2.0], metric_bounds="fixed") * sk.RBF(2.0) + 1.0
    assert kernel.n_dims == 2
    kernel.thaw_parameter("k2:k1:metric:log_M_1_1")
    assert kernel.get_parameter_names()[1:] == (
        "k2:k1:metric:log_M_1_1",
        "k2:k2:log_length_scale",
    )
    kernel.freeze_all_parameters()
    assert kernel.n_dims == 0
    kernel.set_parameter_vector([1, 2, 3, 4], include_frozen=True)
    assert len(kernel.get_parameter_bounds(include_frozen=True)) == 4
    kernel.thaw_all_parameters()
    assert_close(kernel.theta, [1, 2, 3, 4])


def test_freezing_survives_scikit_learns_operators():
    ours = K.ExpSine2Kernel(2.0, 0.5)
    ours.freeze_parameter("gamma")
    kernel = clone(sk.RBF() * ours)
    assert [h.fixed for h in kernel.hyperparameters] == [False, True, False]
    assert_close(kernel.theta, [0, 0.5])


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (K.ExpKernel(30, metric_bounds=(10, 100)), np.log([[10, 100]])),
        (K.ExpKernel([30, 40], metric_bounds=(10, 100)), np.log([[10, 100]] * 2)),
        (
            K.ExpKernel([3, 40], metric_bounds=[(1, 5), (10, 100)]),
            np.log([[1, 5], [10, 100]]),
        ),
        (K.ExpKernel(metric_bounds={"log_M_0_0": (-1, 2)}), [[-1, 2]]),
        (K.ExpKernel(Metric(1.0, bounds=[(-1, 2)])), [[-1, 2]]),
        (K.ExpKernel(bounds={"metric:log_M_0_0": (-1, 2)}), [[-1, 2]]),
        (K.CosineKernel(log_period_bounds=(-1, 1)), [[-1, 1]]),
        (K.WhiteKernel(noise_level_bounds=(0.1, 10)), np.log([[0.1, 10]])),
        (K.WhiteKernel(bounds=[(-1, 1)]), [[-1, 1]]),
        (
            K.ExpSine2Kernel(gamma_bounds=(0.5, 2), log_period_bounds="fixed"),
            [[0.5, 2]],
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_bounds(kernel, expected):
    assert_close(kernel.bounds, expected)
    assert_close(clone(kernel).bounds, expected)
    assert_close(type(kernel)(**kernel.get_params(deep=False)).bounds, expected)


@pytest.mark.parametrize("size", [1e-200, 1e-12, 1.0, 1e5, 1e12, 1e200])
def test_default_bounds_are_finite_and_leave_room(size):
    kernel = (
        size * K.ExpKernel(size)
        + K.WhiteKernel(size)
        + K.ExpSine2Kernel(size, np.log(size))
        + K.LocalGaussianKernel(-size, np.log(size))
        + K.ExpKernel(size * FULL)
    )
    low, high = kernel.bounds.T
    assert np.isfinite(kernel.bounds).all()
    assert (low < kernel.theta).all() and (kernel.theta < high).all()


def test_a_start_outside_its_bounds_is_named():
    with pytest.raises(ValueError, match=r"metric .*starts at 5, .*\(10, 100\)"):
        K.ExpKernel(5.0, metric_bounds=(10, 100))
    with pytest.raises(ValueError, match=r"log_period starts at 2, .*\(-1, 1\)"):
        K.CosineKernel(2.0, log_period_bounds=(-1, 1))


def test_nested_set_params():
    kernel = 2.0 * K.ExpKernel([1.0, 2.0]) + sk.WhiteKernel()
    kernel.set_params(k1__k2__metric=[3.0], k2__noise_level=0.5)
    assert_close(clone(kernel).theta, np.log([2, 3, 0.5]))
    assert_close(clone(kernel)(X), 2 * K.ExpKernel(3.0)(X) + 0.5 * np.eye(7))
    kernel.set_params(k2__log_period=1.0, k2=K.CosineKernel())
    assert kernel.get_params()["k2__log_period"] == 1.0
    with pytest.raises(ValueError, match="Invalid parameter 'length'"):
        kernel.set_params(k1__k2__length=1.0)


def test_equality():
    a, b = K.ExpKernel([1, 2]), K.CosineKernel()
    assert a == K.ExpKernel(np.array([1.0, 2.0]))
    assert a + b == b + a != a * b
    for other in (K.ExpKernel([1, 3]), K.ExpKernel(1), K.Matern32Kernel([1, 2]), 1):
        assert a != other
    assert K.ExpKernel(Metric(1.0)) != K.ExpKernel([1.0, 1.0])
    assert K.ChangepointKernel(a, b) != K.ChangepointKernel(b, a)


def test_is_stationary():
    stationary = {n for n, (kernel, _) in ZOO.items() if kernel.is_stationary()}
    for name, (kernel, _) in ZOO.items():
        if name != "linear_order_0":  # a constant, by an accident of its order
            unmoved = np.allclose(kernel(X + 0.7), kernel(X))
            assert unmoved == (name in stationary), name


def test_a_pickle_names_only_public_paths():
    stored = pickle.dumps([kernel for kernel, _ in ZOO.values()], protocol=2)
    assert b"skgeorge.kernels\n" in stored
    assert b"skgeorge._" not in stored and b"skgeorge.kernels._" not in stored
