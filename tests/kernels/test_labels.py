"""The kernels on labels, tied parameters and a free nu, called directly."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from references.kernel_zoo import ForeignRBF, assert_close, differences
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.testing import check_kernel

LEVELS = [7.0, -1.0, 2.5]
RNG = np.random.default_rng(0)
X, Y = (
    np.column_stack([RNG.choice(LEVELS, (n, 2)), RNG.normal(size=n)]) for n in (150, 9)
)
W, KAPPA = RNG.normal(size=(3, 2)), np.array([0.3, 2.0, 0.01])


def categorical(x, y, metric):
    return np.exp(-((x[:, None, :2] != y[None, :, :2]) / metric).sum(axis=-1))


def coregion(x, y, B):
    rows, columns = ([LEVELS.index(level) for level in z[:, 1]] for z in (x, y))
    return B[np.ix_(rows, columns)]


CASES = {
    "one metric": (K.CategoricalKernel(0.7, axes=[0, 1]), categorical, 0.7),
    "two metrics": (K.CategoricalKernel([0.7, 3], axes=[0, 1]), categorical, [0.7, 3]),
    **{
        f"rank {rank}": (
            K.CoregionKernel(LEVELS, rank, W=W[:, :rank], kappa=KAPPA, axes=1),
            coregion,
            W[:, :rank] @ W[:, :rank].T + np.diag(KAPPA),
        )
        for rank in range(3)
    },
}


@pytest.mark.parametrize(("kernel", "formula", "argument"), CASES.values(), ids=CASES)
def test_formula_and_gradients(kernel, formula, argument):
    assert_close(kernel(X), formula(X, X, argument))
    assert_close(kernel(X, Y), formula(X, Y, argument))
    assert_close(kernel.diag(X), formula(X, X, argument).diagonal())
    whole = kernel * K.ExpSquaredKernel(axes=2)
    expected = differences(
        lambda h: whole.clone_with_theta(whole.theta + h)(X, Y), whole.n_dims
    )
    assert_close(whole.get_gradient(X, Y), expected, 1e-9)
    assert not whole.get_x1_gradient(X, Y)[..., :2].any()
    check_kernel(whole, X[:30])
    check_kernel(whole)


def test_text_is_read_as_its_labels():
    names = dict(zip(LEVELS, "cab"))
    left, right = (pd.DataFrame({"band": map(names.get, z[:, 1])}) for z in (X, Y))
    kernel = K.CoregionKernel(list("cab"), 2, W=W, kappa=KAPPA)
    assert_close(kernel.to_matrix(), W @ W.T + np.diag(KAPPA))
    assert_close(kernel(left, right), coregion(X, Y, kernel.to_matrix()))
    check_kernel(kernel)
    check_kernel(kernel * K.CategoricalKernel(), left[:20])
    assert_close(K.CategoricalKernel()([["a"]], [["a"], ["new"]]), [[1, np.exp(-1)]])
    with pytest.raises(ValueError, match=r"'band' of X holds the level 'd'.*'c', 'a'"):
        kernel(left, pd.DataFrame({"band": ["a", "d"]}))
    with pytest.raises(ValueError, match=r"holds the level 3\.0"):
        K.CoregionKernel(LEVELS)([7.0, 3.0])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "factor", [K.CategoricalKernel, lambda **x: K.CoregionKernel(LEVELS, **x)]
)
def test_in_scikit_learns_estimators(factor):
    y = np.sin(2 * X[:, 2]) * np.sign(X[:, 1])
    kernel = factor(axes=1) * K.MaternKernel(axes=2, nu_bounds=(1, 5))
    gp = gaussian_process.GaussianProcessRegressor(kernel + sk.WhiteKernel(0.1))
    assert gp.fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.9
    classifier = gaussian_process.GaussianProcessClassifier(kernel)
    assert classifier.fit(X[:100], y[:100] > 0).score(X[100:], y[100:] > 0) > 0.8


def cycles(**options):
    both = K.CosineKernel(np.log(4)) + K.CosineKernel(np.log(2), **options)
    return K.TiedKernel(both, [["k1:log_period", "k2:log_period"]])


def test_a_tie_takes_one_entry_and_keeps_its_difference():
    kernel = cycles(log_period_bounds=(0, 1))
    assert kernel.get_parameter_names(True) == ("kernel:k1:log_period",)
    assert_close(kernel.bounds, np.log(2) + np.array([[0, 1]]))
    for moved in (clone(kernel), pickle.loads(pickle.dumps(kernel))):
        moved.theta = np.log([5])
        assert_close(moved.kernel.theta, np.log([5, 2.5]))
    assert_close(kernel.kernel.theta, np.log([4, 2]))


def test_a_tie_is_frozen_and_thawed_whole():
    kernel = cycles(log_period_bounds="fixed")
    assert kernel.n_dims == 0
    assert kernel.get_gradient([0.0, 0.3], include_frozen=True).shape == (2, 2, 1)
    kernel.thaw_all_parameters()
    assert kernel.n_dims == 1
    kernel.freeze_parameter("kernel:k1:log_period")
    assert kernel.n_dims == 0


def test_ties_nest_and_reach_any_kernel():
    inner = K.Sum(cycles(), sk.RBF([3.0, 0.5]) * ForeignRBF(2.0))
    names = [
        "k2:k1:log_length_scale_1",
        "k1:kernel:k1:log_period",
        "k2:k2:log_length_scale",
    ]
    kernel = K.TiedKernel(inner, [names])
    assert kernel.n_dims == 2
    kernel.theta = kernel.theta + np.log([1, 3])
    assert_close(np.exp(kernel.kernel.k1.kernel.theta), [12, 6])
    assert_close(np.exp(kernel.kernel.k2.theta), [3, 1.5, 6])
    check_kernel(kernel)


@pytest.mark.parametrize("nu", [0.03, 0.4, 1.0, 2.5, 7.7, 300.0])
def test_the_derivative_by_nu_against_mpmath(nu):
    def matern(log_nu, r):
        z = mpmath.sqrt(2 * (nu := mpmath.exp(log_nu))) * r
        return 2 ** (1 - nu) / mpmath.gamma(nu) * z**nu * mpmath.besselk(nu, z)

    r = [1e-9, 1e-3, 0.3, 1.0, 4.0, 12.0]
    with mpmath.workdps(40):
        h, at = mpmath.mpf(10) ** -12, mpmath.log(nu)
        expected = [(matern(at + h, x) - matern(at - h, x)) / (2 * h) for x in r]
    kernel = K.MaternKernel(nu=nu, nu_bounds=None)
    found = kernel.get_gradient([0.0], [0.0, *r])[0, :, 1]
    np.testing.assert_allclose(found, np.array([0, *expected], float), 1e-9, 1e-14)


def test_a_fixed_nu_is_no_parameter_at_all():
    kernel = K.MaternKernel(nu=np.inf)
    kernel.thaw_all_parameters()
    assert kernel.get_parameter_names(True) == ("metric:log_M_0_0",)
    assert K.MaternKernel(nu_bounds=(1, 2)).get_parameter_names()[1] == "log_nu"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: K.CoregionKernel("gr"), "categories must list"),
        (lambda: K.CoregionKernel(3), "categories must list"),
        (lambda: K.CoregionKernel(["g", "g"]), "each once"),
        (lambda: K.CoregionKernel([0, 1], -1), "rank must be"),
        (
            lambda: K.CoregionKernel([0, 1], 2, W=[1, 2]),
            r"W must have the shape \(2, 2",
        ),
        (lambda: K.CoregionKernel([0, 1], kappa=[1, 0]), "kappa must be positive"),
        (lambda: K.CoregionKernel([0, 1])(np.zeros((2, 2))), "one column"),
        (lambda: K.CategoricalKernel(0), "metric must be positive"),
        (lambda: K.CategoricalKernel([1, 2])(np.zeros((2, 3))), "for 2 columns"),
        (lambda: K.TiedKernel(cycles().kernel, ["k1:log_period"]), "list of lists"),
        (lambda: K.TiedKernel(cycles().kernel, [["k1:log_period", "P"]]), "unknown"),
        (lambda: K.TiedKernel(cycles().kernel, [["k1:log_period"] * 2]), "twice"),
        (lambda: K.MaternKernel(nu=np.inf, nu_bounds=None), "nu must be finite"),
        (lambda: K.MaternKernel(nu=3, nu_bounds=(1, 2)), "outside its bounds"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
