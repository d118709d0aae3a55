"""Fits that end well, and what they say when they do not."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import kernels as sk
from sklearn.preprocessing import PolynomialFeatures

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._model.evidence import Evidence
from skgeorge.datasets import load_mauna_loa

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

KERNEL = 1.0 * kernels.Matern52Kernel([1.0, 1.0]) + kernels.WhiteKernel()


def wave(n=60, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (n, 1))
    return X, np.sin(2 * X[:, 0]) + 0.1 * rng.normal(size=n)


@pytest.fixture
def trials(monkeypatch):
    """Each theta at which a search asks for a gradient, and the likelihood there."""
    seen, score = [], Evidence.score

    def spy(self, theta, *arguments, **options):
        result = score(self, theta, *arguments, **options)
        seen.append((theta.copy(), result.value))
        return result

    monkeypatch.setattr(Evidence, "score", spy)
    return seen


def test_mauna_loa(trials):
    X, y = load_mauna_loa(return_X_y=True)
    assert X.shape == (2225, 1) and y.shape == (2225,)
    assert X[0, 0] == 2000 + (2436291.5 - 2451545) / 365.25  # 29 March 1958
    X, y = X[X[:, 0] < 1996][::4], y[X[:, 0] < 1996][::4]
    kernel = (
        66**2 * kernels.ExpSquaredKernel(67**2)
        + 2.4**2
        * kernels.ExpSquaredKernel(90**2)
        * kernels.ExpSine2Kernel(2 / 1.3**2, 0.0)
        + 0.66**2 * kernels.RationalQuadraticKernel(np.log(0.78), 1.2**2)
        + 0.18**2 * kernels.ExpSquaredKernel(1.6**2)
        + kernels.WhiteKernel(0.19**2)
    )
    gp = GaussianProcessRegressor(kernel).fit(X, y - y.mean())
    assert len(y) == 478
    # The two figures that george's tutorial publishes
    assert gp.log_marginal_likelihood(kernel.theta) == pytest.approx(
        -608.93863, abs=1e-5
    )
    assert gp.log_marginal_likelihood_value_ >= -296.66
    assert len(trials) < 25  # L-BFGS-B takes over 100


def test_first_step_is_short(trials):
    X, y = wave()
    GaussianProcessRegressor(
        1.0 * kernels.ExpSquaredKernel() + kernels.WhiteKernel()
    ).fit(X, 1e3 * y)
    assert 0.1 < np.abs(trials[1][0] - trials[0][0]).max() <= 1 + 1e-12


@pytest.mark.parametrize("x_unit", [1e-9, 1e-3, 1, 1e3, 1e9])
@pytest.mark.parametrize("y_unit", [1e-4, 1, 1e9])
@pytest.mark.parametrize("shape", [kernels.ExpSquaredKernel, kernels.Matern32Kernel])
def test_default_start_finds_the_fit_in_any_units(shape, x_unit, y_unit):
    X, y = wave()
    gp = GaussianProcessRegressor(1.0 * shape() + kernels.WhiteKernel(), alpha=0)
    best = gp.fit(X, y).log_marginal_likelihood_value_
    assert gp.score(X, y) > 0.97
    gp.fit(X * x_unit, y * y_unit)
    assert gp.log_marginal_likelihood_value_ + 60 * np.log(y_unit) == pytest.approx(
        best, abs=1e-2
    )


def test_restarts_are_drawn_where_the_data_are():
    starts = []

    def optimizer(objective, theta, bounds):
        assert np.isfinite(bounds).all() and (bounds[:, 0] <= theta).all()
        starts.append(theta)
        return theta, objective(theta, eval_gradient=False)

    X, y, _ = problem()
    X, y = X * [1e-3, 1e5], 1e4 * (y - y.mean())
    gp = GaussianProcessRegressor(
        KERNEL, optimizer=optimizer, n_restarts_optimizer=30, random_state=0
    )
    gp.fit(X, y)
    amplitudes, *metrics, noises = np.exp(starts[1:]).T
    for metric, extent in zip(metrics, np.ptp(X, axis=0)):
        assert extent / 40 < np.sqrt(metric.min()) < np.sqrt(metric.max()) / 3 < extent
    assert y.var() / 100 < amplitudes.min() < amplitudes.max() < 10 * y.var()
    assert y.var() / 1e4 < noises.min() < noises.max() < y.var()


def test_location_is_tuned_in_unix_seconds():
    rng = np.random.default_rng(0)
    t = 1.7e9 + np.linspace(0, 1e6, 80)
    y = 5 * np.exp(-0.5 * ((t - t[50]) / 1e5) ** 2) + 0.1 * rng.normal(size=80)
    kernel = (
        1.0 * kernels.LocalGaussianKernel(t[40], np.log(2e5**2)) + kernels.WhiteKernel()
    )
    gp = GaussianProcessRegressor(kernel).fit(t[:, None], y)
    assert gp.kernel_.k1.k2.location == pytest.approx(t[50], abs=5e3)


def test_search_backs_off_from_a_matrix_that_does_not_factor(trials):
    X = np.linspace(0, 10, 40)[:, None]
    gp = GaussianProcessRegressor(1.0 * kernels.ExpSquaredKernel(0.01), alpha=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*stops being positive definite")
        gp.fit(X, np.sin(X[:, 0]))
    values = [value for _, value in trials]
    failure = values.index(-np.inf)
    assert max(values[failure:]) > max(values[:failure])
    assert_allclose(gp.predict(X[:-1] + 0.1), np.sin(X[:-1, 0] + 0.1), atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*stops being positive definite")
def test_start_that_does_not_factor(trials):
    X, y = wave()
    gp = GaussianProcessRegressor(
        1.0 * kernels.Matern52Kernel(1e12), alpha=0, solver="dense"
    )
    assert gp.fit(X, y).score(X, y) > 0.999
    assert trials[0][1] == -np.inf


def test_final_matrix_that_does_not_factor_gets_no_jitter():
    gp = GaussianProcessRegressor(kernels.ExpSquaredKernel(), alpha=0)
    with pytest.raises(np.linalg.LinAlgError, match=r"'alpha'.*WhiteKernel"):
        gp.fit([[0.0], [0.0]], [1.0, 2.0])


def test_only_the_winner_warns_and_it_names_the_parameter():
    kernel = 1.0 * kernels.Matern32Kernel(1e-3, metric_bounds=(1e-4, 0.01))
    gp = GaussianProcessRegressor(
        kernel, alpha=0.01, n_restarts_optimizer=3, random_state=0
    )
    with pytest.warns(
        ConvergenceWarning, match="k2__metric .* upper bound 0.01. Incr"
    ) as caught:
        gp.fit(*wave())
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("kernel", "y_unit", "message"),
    [
        (1.0 * kernels.ExpSquaredKernel(), 1, "add a WhiteKernel"),
        (kernels.ExpSquaredKernel() + kernels.WhiteKernel(), 1e3, "no amplitude"),
    ],
)
def test_collapse_gets_the_remedy_that_helps(kernel, y_unit, message):
    X, y = wave()
    with pytest.warns(ConvergenceWarning, match=f"collapsed.*{message}"):
        GaussianProcessRegressor(kernel).fit(X, y_unit * y)


@pytest.mark.parametrize(
    ("settings", "x_shift", "y_unit", "message"),
    [
        ({"kernel": kernels.ExpKernel(), "alpha": 1e-9}, 0, 1e-6, "Lower alpha"),
        ({"kernel": kernels.SplineKernel(), "alpha": 1.0}, 2e4, 1, "origin=20000"),
        (
            {"kernel": kernels.ExpKernel(), "mean": PolynomialFeatures(3)},
            2.45e6,
            1,
            "Centre",
        ),
    ],
)
def test_settings_that_the_units_defeat(settings, x_shift, y_unit, message):
    X, y = wave()
    with pytest.warns(UserWarning, match=message):
        GaussianProcessRegressor(optimizer=None, **settings).fit(
            X + x_shift, y_unit * y
        )


@pytest.mark.parametrize("y_unit", [1, 1e-2, 1e-4])
def test_known_period_survives_a_start_in_the_wrong_units(y_unit):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 200, (200, 1))
    y = y_unit * (np.sin(2 * np.pi * t[:, 0] / 0.57) + 0.1 * rng.normal(size=200))
    kernel = 1.0 * kernels.ExpSine2Kernel(1.0, np.log(0.57)) + kernels.WhiteKernel()
    assert GaussianProcessRegressor(kernel).fit(t, y).score(t, y) > 0.97


def test_changepoint_that_starts_outside_the_data():
    X, noise = wave(120)
    noise -= np.sin(2 * X[:, 0])
    y = np.where(X < 6.5, np.sin(X / 2), 2 + np.sin(6 * X))[:, 0] + noise
    sides = [1.0 * kernels.ExpSquaredKernel() for _ in range(2)]
    gp = GaussianProcessRegressor(
        kernels.ChangepointKernel(*sides) + kernels.WhiteKernel()
    )
    assert gp.fit(X + 2000, y).kernel_.k1.location == pytest.approx(2006.5, abs=0.2)


def test_no_warning_when_the_mean_explains_y():
    X, y = wave()
    y += 3 * X[:, 0] - np.sin(2 * X[:, 0])
    kernel = 1.0 * kernels.ExpSquaredKernel() + kernels.WhiteKernel()
    gp = GaussianProcessRegressor(kernel, mean="linear").fit(X, y)
    assert gp.mean_coef_[1] == pytest.approx(3, abs=0.02)


def test_collapse_names_the_parameter():
    shape = kernels.ExpSquaredKernel(1e-9, metric_bounds=(1e-12, 1e-8))
    with pytest.warns(
        ConvergenceWarning, match="collapsed.*k2:metric:log_M_0_0.*spacing"
    ):
        GaussianProcessRegressor(1.0 * shape, alpha=0.01).fit(*wave())


@pytest.mark.parametrize("kernel", [KERNEL, 1.0 * sk.RBF() + sk.WhiteKernel()], ids=str)
def test_max_iter_tol_and_warm_start(kernel):
    X, y, _ = problem()
    full = GaussianProcessRegressor(kernel).fit(X, y)
    assert (
        2 < GaussianProcessRegressor(kernel, tol=0.1).fit(X, y).n_iter_ < full.n_iter_
    )
    gp = GaussianProcessRegressor(kernel, max_iter=2, warm_start=True)
    values = []
    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
            values.append(gp.fit(X, y).log_marginal_likelihood_value_)
        assert gp.n_iter_ == 2
    assert values[0] < values[1] < full.log_marginal_likelihood_value_
    assert full.set_params(warm_start=True).fit(X, y).n_iter_ <= 2
    assert (
        full.set_params(kernel=1.0 * kernels.ExpKernel()).fit(X, y).kernel_.n_dims == 2
    )


def test_frozen_parameters_stay():
    kernel = clone(KERNEL)
    kernel.freeze_parameter("k1:k2:metric:log_M_1_1")
    fitted = GaussianProcessRegressor(kernel).fit(*problem()[:2]).kernel_
    assert fitted.k1.k2.metric[1] == 1 != fitted.k1.k2.metric[0]


@pytest.mark.parametrize(
    ("n", "tolerance"),
    [(40, 0), (300, 1e-6)],  # BLAS threads large matrices, and then rounds differently
)
def test_restarts_give_the_same_for_any_n_jobs(n, tolerance):
    gp = GaussianProcessRegressor(KERNEL, n_restarts_optimizer=2, random_state=0)
    X, y, _ = problem(n)
    thetas = [gp.set_params(n_jobs=k).fit(X, y).kernel_.theta for k in (1, 2)]
    assert_allclose(*thetas, rtol=0, atol=tolerance)


def test_verbose(capsys):
    gp = GaussianProcessRegressor(KERNEL).fit(*problem()[:2])
    assert capsys.readouterr().out == ""
    gp.set_params(verbose=2).fit(*problem(400)[:2])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == gp.n_iter_ + 1
    assert f"{gp.log_marginal_likelihood_value_:.8g}" in lines[-1]
    assert all("the start, 400 rows" in line and "gain" in line for line in lines[:-1])


@pytest.mark.parametrize(
    "kernel", [KERNEL, "auto", 1.0 * sk.RBF() + sk.WhiteKernel()], ids=str
)
def test_ten_fits_leave_the_parameters_unchanged(kernel):
    X, y, yerr = problem(20)
    gp = GaussianProcessRegressor(kernel, alpha=yerr**2 / 100, normalize_y=True)
    before = clone(gp).get_params()
    for _ in range(10):
        gp.fit(X, y, yerr / 10)
    np.testing.assert_equal(gp.get_params(), before)
