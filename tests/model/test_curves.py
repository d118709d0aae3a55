"""A mean and white noise with parameters, against george and finite differences."""

import math
import pickle
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.models import DerivedDip, Dip, Ramp, dipped, georges_models
from references.textbook import regression, slopes
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.modeling import ConstantModel, Model

X, y, yerr = dipped()
x, T = X[:, 0], np.linspace(-1, 11, 7)[:, None]
EXACT = ["dense", "state_space", "compressed"]
DIP, RAMP = (1.5, 5.2, -0.8), (-4.0, 0.1)
ORDER = [5, 6, 0, 1, 2, 3, 4]  # george's vector has the kernel last


def ours(**options):
    defaults = {"mean": Dip(*DIP), "white_noise": Ramp(*RAMP), "alpha": 0.0}
    kernel = options.pop("kernel", 0.1 * kernels.Matern32Kernel(2.0))
    return GaussianProcessRegressor(kernel, **defaults | options)


def georges():
    george, (dip, ramp) = pytest.importorskip("george"), georges_models()
    model = george.GP(
        0.1 * george.kernels.Matern32Kernel(2.0),
        mean=dip(*DIP),
        fit_mean=True,
        white_noise=ramp(*RAMP),
        fit_white_noise=True,
    )
    model.compute(x, yerr)
    return model


def assert_gradient_is_true(gp, theta):
    value, gradient = gp.log_marginal_likelihood(theta, eval_gradient=True)
    assert_allclose(value, gp.log_marginal_likelihood(theta))
    expected = slopes(gp.log_marginal_likelihood, theta)
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


# The protocol


def test_the_protocol_is_georges():
    bounds = {"depth": (0, 9), "centre": (None, 6)}
    pair = DerivedDip(*DIP, bounds=bounds), georges_models()[0](*DIP, bounds=bounds)

    def story(model):
        model.freeze_parameter("centre")
        model["depth"] = 3.0
        yield model.get_parameter_names(), model.get_parameter_bounds()
        yield dict(model.get_parameter_dict(True)), model.vector_size, model.full_size
        yield model.get_gradient(x).tolist(), model.unfrozen_mask.tolist()
        yield model.log_prior(), model.check_parameter_vector([10.0, 0.0]), model[1]
        model.set_parameter_vector([-1.0, 0.5])
        yield model.log_prior(), model.parameter_vector.tolist(), model.depth
        model.thaw_all_parameters()
        yield model.get_parameter_vector().tolist()

    assert list(story(pair[0])) == list(story(pair[1]))


def test_copies_and_text():
    model = Dip(*DIP, bounds={"depth": (0, 9)}, frozen=["centre"])
    for twin in (clone(model), pickle.loads(pickle.dumps(model)), eval(repr(model))):
        assert repr(twin) == repr(model)
        twin.set_params(depth=2).thaw_parameter("centre")
    assert model.get_parameter_dict() == {"depth": 1.5, "log_width": -0.8}


def test_a_class_with_its_own_constructor_and_sorted_gradient():
    class Scaled(Model):
        parameter_names = ("a", "b")

        def __init__(self, unit, **arguments):
            self.unit = unit
            super().__init__(**arguments)

        def get_value(self, x):
            return self.unit * (self.a * np.sin(x) + self.b)

        @Model.parameter_sort
        def compute_gradient(self, x):
            return {"b": self.unit + 0 * x, "a": self.unit * np.sin(x)}

    gp = clone(ours(mean=Scaled(3.0, a=0.1, b=0.2))).fit(X, y, yerr)
    assert gp.mean_.unit == 3.0
    assert_gradient_is_true(gp, gp.theta_ + 0.1)


@pytest.mark.parametrize(
    ("values", "named", "message"),
    [
        ((1, 2), {}, "a value for each"),
        ((1,), {"centre": 1, "log_width": 1}, "all in order"),
        ((), {"deep": 1}, "unknown parameter 'deep'"),
        ((1, np.nan, 1), {}, "centre must be finite"),
        ((1, 2, 3), {"bounds": {"depth": (2, 3)}}, "outside its bounds"),
        ((1, 2, 3), {"bounds": {"deep": (0, 3)}}, "unknown parameter"),
    ],
)
def test_bad_constructions(values, named, message):
    with pytest.raises(ValueError, match=message):
        Dip(*values, **named)


def test_log_prior_of_a_kernel_knows_only_given_bounds():
    kernel = 1.0 * kernels.ExpKernel(1.0, metric_bounds=(0.1, 10))
    for theta, expected in [([50, np.log(10)], 0), ([0, 2.4], -np.inf)]:
        assert kernel.clone_with_theta(theta).log_prior() == expected


@pytest.mark.parametrize("depth", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize(
    ("origin", "width"), [(0.0, 1e-7), (1e-19, 1.0), (2.45e6, 0.03), (0.0, 1e6)]
)
def test_differences_in_any_units(depth, origin, width):
    t, values = origin + width * (x - 5), (depth, origin, np.log(width))
    found, expected = Dip(*values).get_gradient(t), DerivedDip(*values).get_gradient(t)
    sizes = np.abs(expected).max(axis=1, keepdims=True)
    assert_allclose(found / sizes, expected / sizes, atol=1e-6)


def test_differences_of_a_faint_dip_with_long_tails():
    class Faint(Model):
        parameter_names = ("centre",)

        def get_value(self, t):
            return 1 - 1e-4 / (1 + (t - self.centre) ** 4)

    t = 2.45e6 + x
    z = t - (2.45e6 + 5)
    expected = -4e-4 * z**3 / (1 + z**4) ** 2
    assert_allclose(Faint(2.45e6 + 5).get_gradient(t)[0], expected, atol=1e-10)


@pytest.mark.parametrize(("epoch", "frequency"), [(2.45e6, 1.0), (2.5e6, 0.5), (0, 0)])
def test_differences_of_a_wave(epoch, frequency):
    class Wave(Model):
        parameter_names = ("epoch", "frequency")

        def get_value(self, t):
            return np.sin(2 * np.pi * self.frequency * (t - self.epoch))

    t = epoch + 1e4 * x
    cosine = 2 * np.pi * np.cos(2 * np.pi * frequency * (t - epoch))
    by_epoch, by_frequency = Wave(epoch, frequency).get_gradient(t)
    assert_allclose(by_epoch, -frequency * cosine, atol=1e-4)
    assert_allclose(by_frequency / 1e5, (t - epoch) * cosine / 1e5, atol=1e-4)


def test_differences_keep_within_bounds_and_domains():
    class Edgy(Model):
        parameter_names = ("a", "b", "step")

        def get_value(self, x):
            assert self.a >= 0
            return np.exp(self.a * x) + np.sqrt(self.b) ** 4 * x + (x > self.step)

    found = Edgy(0.0, 1e-30, 5.0, bounds={"a": (0, 1)}).get_gradient(x)
    assert_allclose(found, [x, 0 * x, 0 * x], atol=1e-5)


# The likelihood


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize("kind", [Dip, DerivedDip])
@pytest.mark.usefixtures("own_algebra")
def test_likelihood_and_gradient_are_georges(solver, kind):
    gp = ours(mean=kind(*DIP), solver=solver, optimizer=None).fit(X, y, yerr)
    model = georges()
    assert gp.theta_names_[2:] == model.get_parameter_names()[:5]
    assert_allclose(gp.log_marginal_likelihood(), model.log_likelihood(y))
    for ours_, theirs in zip(
        gp.predict(T, False, True, include_noise=False), model.predict(y, T)
    ):
        assert_allclose(ours_, theirs, atol=1e-9)
    model.set_parameter_vector(model.get_parameter_vector() + 0.1)
    value, gradient = gp.log_marginal_likelihood(gp.theta_ + 0.1, eval_gradient=True)
    assert_allclose(value, model.log_likelihood(y))
    assert_allclose(gradient, model.grad_log_likelihood(y)[ORDER], rtol=1e-6)


@pytest.mark.parametrize("solver", [*EXACT, "vecchia"])
@pytest.mark.parametrize(
    ("options", "n_targets"),
    [
        ({}, 1),
        ({"normalize_y": True}, 2),
        ({"normalize_y": True, "white_noise": None, "alpha": 0.01}, 2),
        ({"mean": Dip(*DIP, frozen=["centre"])}, 2),
        ({"mean": "linear"}, 2),
        ({"kernel": sk.Matern(1.0, "fixed"), "white_noise": ConstantModel(-3)}, 1),
    ],
)
@pytest.mark.usefixtures("own_algebra")
def test_gradient_is_that_of_the_likelihood(solver, options, n_targets):
    Y = np.column_stack([y, 3 * y + np.sin(x)])[:, :n_targets]
    gp = ours(solver=solver, n_neighbors=5, optimizer=None, **options).fit(X, Y)
    assert_gradient_is_true(gp, gp.theta_ + 0.05)


@pytest.mark.skipif(not find_spec("george"), reason="george is not installed")
@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.usefixtures("own_algebra")
def test_fit_reaches_georges_optimum(solver):
    model = georges()
    best = minimize(
        model.nll, model.get_parameter_vector(), jac=model.grad_nll, args=(y,)
    )
    gp = ours(solver=solver).fit(X, y, yerr)
    assert gp.log_marginal_likelihood_value_ > -best.fun - 1e-6
    assert_allclose(gp.theta_, best.x[ORDER], atol=1e-3)
    assert_allclose(
        gp.theta_[2:], [*gp.mean_.parameter_vector, *gp.white_noise_.parameter_vector]
    )


def test_a_mean_for_each_target():
    class Two(Model):
        parameter_names = ("a", "b")

        def get_value(self, x):
            return np.column_stack([self.a * x, self.a * np.sin(self.b * x)])

    gp = ours(mean=Two(0.1, 0.5), optimizer=None).fit(X, np.column_stack([y, -y]))
    assert_gradient_is_true(gp, gp.theta_)


def test_without_a_kernel_it_is_least_squares():
    gp = GaussianProcessRegressor(
        kernels.EmptyKernel(), mean=Ramp(0, 0), white_noise=ConstantModel(0)
    )
    gp.fit(X, y)
    line = np.polynomial.polynomial.polyfit(x, y, 1)
    variance = np.mean((y - line[0] - line[1] * x) ** 2)
    assert_allclose(gp.theta_, [*line, np.log(variance)], atol=1e-5)
    A = np.column_stack([x**0, x])
    covariance = gp.theta_covariance()
    assert_allclose(covariance[:2, :2], variance * np.linalg.inv(A.T @ A), rtol=1e-4)
    assert_allclose(covariance[2, 2], 2 / len(x), rtol=1e-4)


# White noise in predictions


@pytest.mark.parametrize("solver", [*EXACT, "vecchia"])
@pytest.mark.parametrize("white", [Ramp(*RAMP), lambda X: -4 + 0.1 * X[:, 0]])
@pytest.mark.usefixtures("own_algebra")
def test_white_noise_counts_as_a_white_kernel_does(solver, white):
    signal = 0.1 * kernels.Matern32Kernel(2.0)
    noise = kernels.ScaledKernel(kernels.WhiteKernel(), lambda X: np.exp(-2 + 0.05 * X))
    gp = ours(
        mean="constant",
        white_noise=white,
        solver=solver,
        n_neighbors=len(X) - 1,
        optimizer=None,
    )
    gp.fit(X, y, yerr)
    _, mean, covariance, _ = regression(
        signal + noise, X, y, yerr**2, lambda X: X**0, T
    )
    assert_allclose(gp.predict(T, return_cov=True)[1], covariance, atol=1e-9)
    assert_allclose(
        gp.predict(T, return_std=True), [mean, covariance.diagonal() ** 0.5]
    )
    twin = GaussianProcessRegressor(
        signal + noise, mean="constant", alpha=0, optimizer=None
    )
    twin.fit(X, y, yerr)
    assert_allclose(gp.leave_one_out().std, twin.leave_one_out().std)
    assert_allclose(
        gp.predict_gradient(T, True), twin.predict_gradient(T, True), atol=1e-7
    )
    assert_allclose(
        np.cov(gp.sample_y(T, 4000)).diagonal(), covariance.diagonal(), rtol=0.1
    )


def test_white_noise_is_in_the_units_of_y():
    Y = np.column_stack([y, 30 * y])
    for gp in (
        ours(white_noise=-3.0),
        ours(white_noise=-3.0, normalize_y=True, optimizer=None).fit(X, Y),
    ):
        whole, bare = (gp.predict(T, True, include_noise=x)[1] for x in (True, False))
        assert_allclose(whole**2 - bare**2, math.exp(-3))
        whole, bare = (
            gp.predict(T, False, True, include_noise=x)[1] for x in (True, False)
        )
        assert_allclose((whole - bare).sum(axis=0), math.exp(-3))
