"""Models among scikit-learn's tools, and what a wrong model is told."""

import copy
import math
import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.models import Dip, Ramp, dipped, georges_models
from references.textbook import slopes
from scipy import stats
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skgeorge import GaussianProcessRegressor, kernels, plot
from skgeorge.modeling import ConstantModel, Model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, y, yerr = dipped()
T = np.linspace(0, 10, 9)[:, None]
DIP = (1.5, 5.2, -0.8)


def make(kernel=None, kind=GaussianProcessRegressor, **options):
    models = {"mean": Dip(*DIP), "white_noise": Ramp(-4.0, 0.1)}
    return kind(kernel or 0.1 * kernels.Matern32Kernel(2.0), **models | options)


@pytest.fixture(scope="module")
def fitted():
    return make().fit(X, y, yerr)


def test_the_arguments_are_left_alone(fitted):
    assert_array_equal(fitted.mean.parameter_vector, DIP)
    assert abs(fitted.mean_.centre - 5) < 0.05
    assert fitted.theta_names_[2:] == (
        *("mean:depth", "mean:centre", "mean:log_width"),
        *("white_noise:level", "white_noise:slope"),
    )
    assert_allclose(
        fitted.log_marginal_likelihood(fitted.theta_), fitted.log_marginal_likelihood()
    )
    again = (
        copy.deepcopy(fitted).set_params(mean=None, white_noise=None).fit(X, y, yerr)
    )
    assert not hasattr(again, "mean_")
    assert not hasattr(again, "white_noise_")
    assert_allclose(again.theta_, again.kernel_.theta)


@pytest.mark.parametrize("solver", ["dense", "state_space", "compressed", "vecchia"])
@pytest.mark.usefixtures("own_algebra")
def test_pickles_refits_and_more_rows_agree(solver):
    options = {"solver": solver, "normalize_y": True, "n_neighbors": len(X) - 1}
    Y = np.column_stack([y, 1.2 * y + 0.05 * np.sin(9 * X[:, 0])])
    gp = make(**options).fit(X[::2], Y[::2], yerr[::2])
    stored = pickle.dumps(gp)
    assert b"skgeorge._" not in stored
    loaded = pickle.loads(stored)
    assert_allclose(loaded.predict(T, True), gp.predict(T, True))
    assert_allclose(
        loaded.log_posterior(gp.theta_ + 0.1), gp.log_posterior(gp.theta_ + 0.1)
    )
    loaded.partial_fit(X[1::2], Y[1::2], yerr[1::2])
    whole = make(
        gp.kernel_,
        mean=gp.mean_,
        white_noise=gp.white_noise_,
        optimizer=None,
        **options,
    )
    whole.fit(X, Y, yerr)
    assert_allclose(loaded.predict(T, True), whole.predict(T, True))
    assert_allclose(loaded.log_marginal_likelihood(), whole.log_marginal_likelihood())


def test_grid_search_in_a_pipeline():
    gp = make(mean=Dip(1.0, 5.0, -1.0, frozen=Dip.parameter_names))
    pipeline = make_pipeline(FunctionTransformer(), gp)
    grid = {"gaussianprocessregressor__mean__depth": [0.0, 2.0, 6.0]}
    search = GridSearchCV(pipeline, grid, cv=KFold(3, shuffle=True, random_state=0))
    search.fit(X, y, gaussianprocessregressor__yerr=yerr)
    assert search.best_estimator_[-1].mean_.depth == 2.0
    assert gp.mean.depth == 1.0
    assert "Dip(depth=1.0" in repr(gp)
    assert gp._repr_html_()


def test_warm_start_restarts_and_other_optimisers(fitted):
    def optimizer(objective, theta, bounds):
        result = minimize(objective, theta, jac=True, bounds=bounds)
        return result.x, result.fun

    class Hooked(GaussianProcessRegressor):
        def _constrained_optimization(self, objective, theta, bounds):
            return optimizer(objective, theta, bounds)

    warm = copy.deepcopy(fitted).set_params(warm_start=True).fit(X, y, yerr)
    assert warm.n_iter_ <= 2
    others = (
        make(n_restarts_optimizer=2, random_state=0),
        make(optimizer=optimizer),
        make(kind=Hooked),
    )
    for gp in (warm, *(each.fit(X, y, yerr) for each in others)):
        assert_allclose(gp.theta_, fitted.theta_, atol=5e-3)
        assert_allclose(gp.mean_.depth, gp.theta_[2])


@pytest.mark.parametrize(
    "kernel", ["auto", "search", sk.ConstantKernel() * sk.Matern(nu=1.5)]
)
def test_other_kernels(kernel, fitted):
    gp = make(kernel).fit(X, y, yerr)
    assert_allclose(gp.mean_.parameter_vector, fitted.mean_.parameter_vector, atol=0.05)
    assert gp.white_noise_.slope > 0.15


def test_copies_of_rows_count_once_under_auto():
    once = make("auto").fit(X, y, yerr)
    rows = np.r_[: len(X), :30]
    twice = make("auto").fit(X[rows], y[rows], yerr[rows])
    assert_allclose(
        twice.log_posterior(twice.theta_), once.log_posterior(once.theta_), atol=0.05
    )
    assert_allclose(twice.summary()["std"][3:6], once.summary()["std"][3:6], rtol=0.05)


def test_a_model_of_several_columns_gets_them_all():
    class Plane(Model):
        parameter_names = ("a", "b")

        def get_value(self, X):
            return X @ [self.a, self.b]

    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 2))
    values = rows @ [3, -2] + 0.01 * rng.normal(size=60)
    gp = GaussianProcessRegressor("auto", mean=Plane(0, 0)).fit(rows, values)
    assert_allclose(gp.mean_.parameter_vector, [3, -2], atol=0.01)
    assert_allclose(
        gp.predict_gradient(T[:, [0, 0]]), slopes(gp.predict, T[:, [0, 0]]).T, rtol=1e-5
    )


def test_the_band_of_a_plot_follows_the_noise():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 10, 300)
    values = np.sin(x) + np.exp(-4 + 0.35 * x) * rng.normal(size=300)
    gp = make(mean=None).fit(x[:, None], values)
    plt.switch_backend("agg")
    display = plot.PosteriorDisplay.from_estimator(gp)
    plt.close("all")
    assert display.std[-1] > 10 * display.std[0]
    left_out = gp.leave_one_out()
    for half in np.split((values - left_out.mean) / left_out.std, 2):
        assert 0.85 < half.std() < 1.15


# The fit's own copies


@pytest.mark.parametrize(
    "wrap", [lambda m: m, lambda m: m.get_value, lambda m: partial(Dip.get_value, m)]
)
@pytest.mark.parametrize("argument", ["mean", "white_noise"])
def test_changing_a_model_afterwards_changes_nothing(argument, wrap):
    model = Dip(*DIP)
    gp = make(optimizer=None, **{argument: wrap(model)}).fit(X, y, yerr)
    before = gp.predict(T, True)
    model.depth = 7.0
    for each in (gp, pickle.loads(pickle.dumps(gp))):
        assert_allclose(each.predict(T, True), before)


def test_changes_that_no_copy_prevents_are_reported(fitted):
    model = Dip(*DIP)
    gp = make(mean=lambda X: model.get_value(X)).fit(X, y, yerr)
    gp.predict(T)
    model.depth = 7.0
    with pytest.warns(UserWarning, match="given as mean has changed"):
        gp.predict(T)
    gp = copy.deepcopy(fitted)
    gp.mean_.depth = 7.0
    with pytest.warns(UserWarning, match="Editing mean_"):
        assert_allclose(gp.predict(T), fitted.predict(T))


def test_a_subclass_keeps_its_own_names():
    class Centring(GaussianProcessRegressor):
        def fit(self, X, y):
            self.mean_ = y.mean()
            return super().fit(X, y - self.mean_)

    class Clashing(GaussianProcessRegressor):
        def fit(self, X, y):
            self.white_noise = 0.1
            return super().fit(X, y)

    assert Centring("auto").fit(X, y).mean_ == y.mean()
    with pytest.warns(UserWarning, match="'white_noise' in Clashing clashes.*alone"):
        found = Clashing("auto").fit(X, y)
    assert_array_equal(found.theta_, GaussianProcessRegressor("auto").fit(X, y).theta_)


# Errors


def faulty(**methods):
    return type("Faulty", (Dip,), methods)(*DIP)


@pytest.mark.parametrize("argument", ["mean", "white_noise"])
@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (
            faulty(get_value=lambda self, x: np.log(x - 5)),
            ValueError,
            "NaN or infinite in row 0",
        ),
        (faulty(get_value=lambda self, x: math.log(-1)), ValueError, "in get_value of"),
        (faulty(get_value=lambda self, x: x[:, 0]), IndexError, "1-D where X has one"),
        (faulty(get_value=lambda self, x: x[1:]), ValueError, r"shape \(79,\) for 80"),
        (faulty(get_value=lambda self, x: None), ValueError, "returned None"),
        (
            faulty(compute_gradient=lambda self, x: np.ones((80, 3))),
            ValueError,
            "a row of 80",
        ),
        (
            faulty(compute_gradient=lambda self, x: np.full((3, 80), np.nan)),
            ValueError,
            "gradient of",
        ),
        (faulty(log_prior=lambda self: -np.inf), ValueError, "its log_prior is -inf"),
        (
            Dip(*DIP, bounds={"depth": (0, 2)}).set_params(depth=3),
            ValueError,
            "depth starts at 3",
        ),
        (Dip, ValueError, "parameter of GaussianProcessRegressor must be"),
        (Model(), NotImplementedError, "must define get_value"),
    ],
)
def test_a_faulty_model_gets_a_clear_error(fitted, argument, model, error, message):
    gp = copy.deepcopy(fitted).set_params(**{argument: model})
    with pytest.raises(error, match=message) as caught:
        gp.fit(X, y, yerr)
    assert argument in str(caught.value) + "".join(
        getattr(caught.value, "__notes__", "")
    )
    assert_allclose(gp.predict(T), fitted.predict(T))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"depth": stats.norm()}}, "'depth'. Choose from .*mean:depth"),
        ({"priors": {"mean:depth": stats.uniform(3, 1)}}, "mean:depth starts at 1.5"),
        ({"white_noise": ConstantModel(1e4)}, "logarithm of a variance"),
        ({"white_noise": "constant"}, "logarithm of a variance"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        clone(make(**options)).fit(X, y, yerr)


@pytest.mark.parametrize("value", [True, kernels.WhiteKernel(0.1), sk.WhiteKernel()])
def test_white_noise_is_no_flag_or_kernel(value):
    with pytest.raises(ValueError, match="logarithm of a variance"):
        make(white_noise=value).fit(X, y)


@pytest.mark.parametrize("variance", [0, 0.01])
def test_a_variance_given_as_white_noise_is_noticed(variance):
    gp = make(white_noise=variance, optimizer=None)
    with pytest.warns(UserWarning, match="Pass np.log"):
        gp.fit(X, y)
    gp.fit(X, 100 * y)


@pytest.mark.parametrize(
    ("name", "low"), [("k2:log_noise_level", -7.0), ("k1:k2:metric:log_M_0_0", -1.5)]
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_automatic_kernel_starts_within_a_prior(name, low):
    priors = {name: stats.uniform(low, 1)}
    gp = GaussianProcessRegressor("auto", priors=priors).fit(X, y, yerr)
    bounds = [
        (low + 1e-9, low + 1 - 1e-9) if x == name else (None, None)
        for x in gp.theta_names_
    ]
    assert low <= gp.theta_[gp.theta_names_.index(name)] <= low + 1
    best = minimize(lambda x: -gp.log_marginal_likelihood(x), gp.theta_, bounds=bounds)
    assert gp.log_posterior(gp.theta_) > -best.fun - 1e-3


@pytest.mark.parametrize("prior", [stats.gamma(2), stats.lognorm(1), stats.invgamma(2)])
def test_a_prior_may_vanish_at_an_edge_at_zero(prior):
    rng = np.random.default_rng(0)
    rows = rng.uniform(0, 12, (80, 1))
    values = np.sin(rows[:, 0]) + rng.normal(0, 0.1, 80)
    kernel = 3.0 * kernels.Matern52Kernel(1.0) + kernels.WhiteKernel(0.1)
    gp = GaussianProcessRegressor(kernel, priors={"k1:k1:log_constant": prior})
    gp.fit(rows, values)
    best = minimize(
        lambda x: -gp.log_marginal_likelihood(x) - prior.logpdf(x[0]),
        kernel.theta,
        bounds=[(0.01, 9), (-9, 9), (-9, 9)],
    )
    assert_allclose(gp.theta_, best.x, atol=1e-2)


@pytest.mark.parametrize("argument", ["mean", "white_noise"])
def test_one_of_georges_own_models_is_named(fitted, argument):
    gp = clone(fitted).set_params(**{argument: georges_models()[0](*DIP)})
    with pytest.raises(TypeError, match="Import Model from"):
        gp.fit(X, y)
