"""Every kernel against its formula, and its gradients against finite differences."""

import numpy as np
import pytest
from references.kernel_zoo import ZOO, assert_close, differences, points
from scipy import special

from skgeorge import kernels as K

X, Y = points(11), points(19, seed=1)
each_kernel = pytest.mark.parametrize("name", ZOO)

ON_LABELS = "CategoricalKernel", "CoregionKernel"  # which test_labels.py checks


def test_the_zoo_has_every_kernel():
    shown = " ".join(
        type(value).__name__
        for kernel, _ in ZOO.values()
        for value in [kernel, *kernel.get_params().values()]
    ).split()
    assert set(K.__all__) - set(shown) == {"Kernel", "StationaryKernel", *ON_LABELS}


@each_kernel
def test_values(name):
    kernel, formula = ZOO[name]
    assert_close(kernel(X, Y), formula(X[:, None], Y[None]))
    assert_close(kernel(X, X), formula(X[:, None], X[None]))
    paired = kernel.get_value(X, Y[:11], diag=True)
    assert_close(paired, formula(X[:, None], Y[None]).diagonal())


@each_kernel
def test_parameter_gradients(name):
    kernel = ZOO[name][0]
    for others in (None, Y):
        expected = differences(
            lambda h, others=others: kernel.clone_with_theta(kernel.theta + h)(
                X, others
            ),
            kernel.n_dims,
        )
        assert_close(kernel.get_gradient(X, others), expected, 1e-9)


@each_kernel
def test_input_gradients(name):
    kernel, formula = ZOO[name]
    by_x1 = differences(lambda h: formula(X[:, None] + h, Y[None]), 3)
    by_x2 = differences(lambda h: formula(X[:, None], Y[None] + h), 3)
    assert_close(kernel.get_x1_gradient(X, Y), by_x1, 1e-9)
    assert_close(kernel.get_x2_gradient(X, Y), by_x2, 1e-9)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 7, 8, 9, 13])
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_every_number_of_columns(width, rank):
    A, B = points(9, width), points(21, width, seed=1)
    lengths = np.linspace(3, 9, width) if rank else np.full(width, 3.0)
    C = np.diag(lengths) + (rank == 2)
    kernel = K.ExpSquaredKernel([3.0, lengths, C][rank])
    gaps = A[:, None] - B[None]
    expected = np.exp(-0.5 * (gaps * (gaps @ np.linalg.inv(C))).sum(-1))
    assert_close(kernel(A, B), expected)
    assert_close(kernel.get_value(A, B[:9], diag=True), expected.diagonal())
    slopes = -expected[..., None] * (gaps @ np.linalg.inv(C))
    assert_close(kernel.get_x1_gradient(A, B), slopes)


def test_white_noise_is_on_the_diagonal_alone():
    twice = np.vstack([X, X])
    kernel = K.WhiteKernel(0.3)
    assert_close(kernel(twice), 0.3 * np.eye(22))
    assert_close(kernel.diag(twice), np.full(22, 0.3))
    assert not kernel(twice, twice).any()
    assert not kernel.get_value(X, X, diag=True).any()


def test_a_block_is_closed():
    t = np.array([-1e-9, 0.0, 0.5, 1.0, 1 + 1e-9])
    inside = np.array([0, 1, 1, 1, 0])
    expected = K.ExpKernel()(t) * np.outer(inside, inside)
    assert_close(K.ExpKernel(block=(0, 1))(t), expected)


def test_lower_has_no_effect():
    C = [[2.0, 0.5], [0.5, 1.0]]
    assert_close(K.ExpKernel(C, lower=False)(X[:, :2]), K.ExpKernel(C)(X[:, :2]), 0)


def test_rational_quadratic_tends_to_the_squared_exponential():
    for alpha in (1e2, 1e6, 1e10, 1e14):
        gap = K.RationalQuadraticKernel(np.log(alpha))(X) - K.ExpSquaredKernel()(X)
        assert 0.2 / alpha < abs(gap).max() < 0.3 / alpha  # 2 / e² α, at r = 2


def test_exp_sine2_is_a_squared_exponential_on_the_circle():
    def circle(t):
        return np.hstack([np.cos(2 * np.pi * t / 1.7), np.sin(2 * np.pi * t / 1.7)])

    warped = K.WarpedKernel(K.ExpSquaredKernel(2 / 0.8), circle)
    assert_close(K.ExpSine2Kernel(0.8, np.log(1.7))(X[:, 0]), warped(X[:, 0]))


def test_the_neural_network_kernel_is_a_wide_erf_network():
    rng, width, variance = np.random.default_rng(0), 200_000, np.array([2, 0.1, 1])
    weights = np.sqrt(variance)[:, None] * rng.standard_normal((3, width))
    units = special.erf(X @ weights + np.sqrt(0.5) * rng.standard_normal(width))
    gap = K.NeuralNetworkKernel(variance, 0.5)(X) - units @ units.T / width
    assert abs(gap).max() < 4 / np.sqrt(width)


def test_a_periodic_kernel_on_a_grid_is_positive_semi_definite():
    grid = np.indices((4, 4)).reshape(2, -1).T
    for kernel in (K.ExpSine2Kernel(2.0, 1.0), K.CosineKernel(1.0)):
        assert np.linalg.eigvalsh(kernel(grid))[0] > -1e-13


@pytest.mark.parametrize("shift", [2.45e6, 1.7e9, 1e13])
@pytest.mark.parametrize(
    "kernel",
    [
        K.ExpSquaredKernel(7e3),
        K.Matern32Kernel([7e3]),
        K.Matern52Kernel([[7e3]]),
        K.MaternKernel(7e3, 1.2),
        K.RationalQuadraticKernel(0.3, 7e3),
        K.CosineKernel(2.0),
        K.ExpSine2Kernel(1.0, 2.0),
        K.QuasiPeriodicKernel(1.0, 2.0, 7e3),
        K.SHOKernel(4.0, 2.0),
    ],
    ids=repr,
)
def test_a_shift_of_time_changes_nothing(kernel, shift):
    t = np.array([0.0, 100.0, 200.0])
    for near, far in zip(kernel(t, None, True), kernel(t + shift, None, True)):
        assert_close(far, near, 0)


@each_kernel
def test_duplicated_rows_have_finite_gradients(name):
    kernel, twice = ZOO[name][0], np.vstack([X[:3], X[:3], np.zeros((2, 3))])
    assert np.isfinite(kernel.get_gradient(twice)).all()
    assert np.isfinite(kernel.get_x1_gradient(twice)).all()


@pytest.mark.parametrize("size", [-300, -30, 30, 300])
def test_extreme_parameters_give_finite_results(size):
    t = np.array([0, 1e-200, 1e-9, 0.3, 1e9, -1e13])
    for kernel in [
        K.ExpKernel(np.exp(size)),
        K.MaternKernel([[np.exp(size)]], 0.3),
        K.RationalQuadraticKernel(size),
        K.ExpSine2Kernel(1.0, size),
        K.SHOKernel(size, np.log(0.5)),
        K.SHOKernel(0.0, size),
        K.LocalGaussianKernel(0.0, size),
        K.NeuralNetworkKernel(np.exp(size)),
        K.ChangepointKernel(log_width=size),
    ]:
        for method in (kernel, kernel.get_gradient, kernel.get_x1_gradient):
            assert np.isfinite(method(t)).all(), kernel


@pytest.mark.parametrize("name", [n for n in ZOO if n.startswith(("exp-", "matern"))])
def test_zero_distance_has_no_gradient(name):
    kernel, twice = ZOO[name][0], np.vstack([X[0], X[0]])
    assert (kernel(twice) == 1).all()
    assert not kernel.get_gradient(twice).any()
    assert not kernel.get_x1_gradient(twice).any()


@pytest.mark.parametrize(
    "kernel",
    [
        1e-3 * K.ExpSquaredKernel(),
        K.ExpKernel([1.0]),
        K.Matern32Kernel([[1.0]]),
        K.Matern52Kernel(),
        K.MaternKernel(nu=0.3),
        K.MaternKernel(nu=3.5),
        K.MaternKernel(nu=500),
        K.SHOKernel(0.0, 1.0),
        K.SHOKernel(0.0, np.log(0.5)),
        K.SHOKernel(0.0, -1.0),
        K.LocalGaussianKernel(),
        K.ExpSquaredKernel() ** 1.5,
    ],
    ids=repr,
)
def test_far_pairs_are_exact_zeros_and_never_subnormal(kernel):
    far = [1e4, 1e20, 1e100, 1e160, 1e300]
    for method in (kernel, kernel.get_gradient, kernel.get_x1_gradient):
        assert not method([0.0], far).any()
    values = abs(kernel([0.0], np.geomspace(10, 1e4, 20_000)))
    assert values[values > 0].min() >= np.finfo(float).tiny
    assert values[values > 0].min() < 1e-290
