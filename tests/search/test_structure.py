"""kernel="search": what it finds, and that it behaves as any other kernel does."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgeorge import GaussianProcessRegressor, _solvers, kernels
from skgeorge._model.evidence import Evidence
from skgeorge._solvers.dense import DenseSolver
from skgeorge.datasets import load_mauna_loa
from skgeorge.modeling import Model
from skgeorge.plot import PosteriorDisplay


def search(X, y, yerr=None, **settings):
    return GaussianProcessRegressor("search", **settings).fit(X, y, yerr)


def form(gp):
    return gp.candidates_["name"][0]


def seasons(n=96, seed=0):
    t = np.arange(n) / 12
    shape = np.exp(np.sin(2 * np.pi * t))
    noise = 0.1 * np.random.default_rng(seed).normal(size=n)
    return t[:, None], 5 + 0.8 * t + shape + noise, 5 + 0.8 * t + shape


@pytest.fixture(scope="module")
def seasonal():
    return search(*seasons()[:2])


@pytest.mark.parametrize(
    ("pattern", "d", "kernel"),
    [
        (r"Exp \+ White", 1, kernels.ExpKernel()),
        (r"ExpSquared \+ White", 1, kernels.ExpSquaredKernel(0.1)),
        (r"Linear \+ White", 1, kernels.LinearKernel(offset=5)),
        (r"ExpSine2 \+ White", 1, kernels.ExpSine2Kernel(2.0, -0.1)),
        (r"QuasiPeriodic \+ White", 1, kernels.QuasiPeriodicKernel(2.0, -0.35, 4.0)),
        (r"SHO \+ White", 1, kernels.SHOKernel(-0.35, 2.5)),
        (r"rotated \w+ \+ White", 2, kernels.Matern52Kernel([[5.0, 4.0], [4.0, 5.0]])),
        (
            r"Changepoint\(\w+, \w+\) \+ White",
            1,
            kernels.ChangepointKernel(
                kernels.Matern52Kernel(2.0), kernels.Matern52Kernel(0.02), 5.0, -3.0
            ),
        ),
    ],
)
def test_it_finds_the_form_of_a_draw(pattern, d, kernel):
    rng = np.random.default_rng(1)
    X = rng.uniform(0, 10, (200, d))
    y = np.linalg.cholesky(kernel(X) + 0.01 * np.eye(200)) @ rng.normal(size=200)
    assert re.fullmatch(pattern, form(search(X, y)))


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:The fit collapsed")
def test_it_adds_nothing_to_noise(d, seed):
    rng = np.random.default_rng(seed)
    gp = search(rng.uniform(size=(120, d)), rng.normal(size=120))
    assert form(gp) == "Matern52 + White"


def test_it_finds_a_jump():
    rng = np.random.default_rng(0)
    t = np.arange(100.0)
    gp = search(t[:, None], 3.0 * (t > 40.5) + rng.normal(size=100))
    assert abs(gp.kernel_.k1.location - 40.5) < 2


def test_it_forecasts_a_trend_and_seasons(seasonal):
    X, _, truth = seasons(120)
    assert np.abs(seasonal.predict(X) - truth)[96:].max() < 0.2
    parts = seasonal.predict_components(X)
    assert len(parts) == form(seasonal).count("+") + 1
    assert np.allclose(parts.sum(axis=0) + seasonal.mean_coef_, seasonal.predict(X))


def test_it_follows_seasons_that_grow():
    t = np.arange(150) / 12
    truth = np.exp(t / 8) * (3 + (np.arange(150) % 12 == 4) + np.sin(2 * np.pi * t))
    y = truth + 0.1 * np.random.default_rng(0).normal(size=150)
    gp = search(t[:120, None], y[:120])
    assert "Linear^3 * ExpSine2" in form(gp)
    assert np.abs(gp.predict(t[120:, None]) / truth[120:] - 1).mean() < 0.05


def test_the_candidates_are_ranked_and_the_first_is_the_fit(seasonal):
    names, values, bic = (
        seasonal.candidates_[key] for key in ("name", "log_marginal_likelihood", "bic")
    )
    assert len(set(names)) == len(values) == len(bic) > 5
    assert "Matern52 + White" in names
    assert (np.diff(bic) >= 0).all()
    assert values[0] == seasonal.log_marginal_likelihood_value_
    assert bic[0] == pytest.approx(len(seasonal.theta_) * np.log(96) - 2 * values[0])
    auto = GaussianProcessRegressor("auto").fit(*seasons()[:2])
    value = values[names.index("Matern52 + White")]
    assert value == pytest.approx(auto.log_marginal_likelihood_value_, abs=0.1)


def test_its_kernel_is_one_that_a_user_could_write(seasonal):
    X, y, _ = seasons()
    written = eval(repr(seasonal.kernel_), vars(kernels))
    gp = GaussianProcessRegressor(written, mean="constant", optimizer=None).fit(X, y)
    assert np.allclose(gp.predict(X + 1), seasonal.predict(X + 1), atol=1e-3)
    stored = pickle.loads(pickle.dumps(seasonal))
    assert stored.candidates_["name"] == seasonal.candidates_["name"]
    assert np.allclose(stored.predict(X + 1), seasonal.predict(X + 1))
    assert not hasattr(stored.set_params(kernel="auto").fit(X, y), "candidates_")


def test_units_order_and_workers_change_nothing(seasonal):
    X, y, _ = seasons()
    order = np.random.default_rng(0).permutation(len(y))
    gp = search(1.7e9 + 3e7 * X[order], 1e-6 * y[order], n_jobs=2)
    assert form(gp) == form(seasonal)
    forecast = 1e6 * gp.predict(1.7e9 + 3e7 * (X + 2))
    assert np.allclose(forecast, seasonal.predict(X + 2), atol=1e-4)


def test_candidates_from_a_share_are_judged_on_all_the_rows(capsys):
    X, y = load_mauna_loa(return_X_y=True)
    X, y = X[:1000:2], y[:1000:2]
    gp = search(X[:440], y[:440], verbose=1)
    assert "[round 2, " in capsys.readouterr().out
    assert np.sqrt(np.mean((gp.predict(X[440:]) - y[440:]) ** 2)) < 1
    covariance = gp.kernel_(X[:440])
    ones = np.linalg.solve(covariance, np.ones(440))
    centred = y[:440] - ones @ y[:440] / ones.sum()
    value = stats.multivariate_normal(
        cov=stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
    ).logpdf(centred)
    value += 0.5 * np.log(2 * np.pi / ones.sum())
    assert gp.candidates_["log_marginal_likelihood"][0] == pytest.approx(
        value, abs=1e-3
    )
    assert (np.diff(gp.candidates_["bic"]) >= 0).all()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "does not fit in memory"),
        (ValueError("Not so. Sorry."), "Not so"),
    ],
)
def test_a_candidate_that_fails_is_passed_over(monkeypatch, error, words):
    def check_room(solver):
        if len(solver.program.theta) > 5:
            raise error

    monkeypatch.setattr(DenseSolver, "check_room", check_room)
    gp = search(*seasons()[:2], solver="dense")
    assert len(gp.theta_) <= 5
    assert words in gp.candidates_["name"][-1]
    assert gp.candidates_["bic"][-1] == np.inf


def test_a_long_series_keeps_to_the_state_space(monkeypatch):
    monkeypatch.setattr(_solvers, "_MARKOV_ROWS", 500)
    t = np.arange(800) / 25
    y = np.sin(2 * np.pi * t) + 0.3 * np.random.default_rng(0).normal(size=800)
    gp = search(t[:, None], y)
    assert gp.solver_ == "state_space"
    assert np.abs(gp.predict(t[:, None] + 32) - np.sin(2 * np.pi * t)).max() < 0.2


def test_vecchia_finds_a_rotated_field():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 10, (400, 2))
    kernel = kernels.Matern32Kernel([[5.0, 4.5], [4.5, 5.0]]) + kernels.WhiteKernel(
        0.01
    )
    y = np.linalg.cholesky(kernel(X)) @ rng.normal(size=400)
    gp = search(X, y, solver="vecchia", n_neighbors=15, random_state=0)
    assert form(gp).startswith("rotated")


def test_errors_targets_and_a_constant_column():
    X, y, truth = seasons(72)
    X = np.column_stack([np.ones(72), X])
    gp = search(X, np.column_stack([y, -2 * y]), np.full(72, 0.1), normalize_y=True)
    assert np.abs(gp.predict(X) / [1, -2] - truth[:, None]).max() < 0.2
    assert "ExpSine2[1]" in form(gp)


def test_pipeline_and_cross_validation():
    X, y, _ = seasons(72)
    pipeline = make_pipeline(StandardScaler(), GaussianProcessRegressor("search"))
    assert cross_val_score(pipeline, X, y, cv=2).min() > 0.9


class Dip(Model):
    parameter_names = ("depth", "centre")

    def get_value(self, x):
        return -self.depth * np.exp(-(((x - self.centre) / 0.3) ** 2))


def test_a_mean_with_parameters_is_fitted_with_the_form():
    X, y, _ = seasons()
    y = y + Dip(3.0, 4.2).get_value(X[:, 0])
    gp = search(X, y, mean=Dip(2.0, 4.1), priors={"mean:depth": stats.norm(3, 5)})
    assert "ExpSine2" in form(gp)
    assert np.allclose(gp.theta_[-2:], [3.0, 4.2], atol=0.2)


@pytest.mark.parametrize("n", [1, 2, 5, 12])
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_few_rows_and_flat_data(n, flat):
    X = np.linspace(0, 1, n)[:, None]
    y = np.full(n, 2.0) if flat else X[:, 0] ** 2
    assert np.abs(search(X, y).predict(X) - y).max() <= 0.5 * np.ptp(y) + 1e-9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"optimizer": None}, "optimizer cannot be None"),
        ({"priors": {"k1:k1:log_constant": stats.norm()}}, "not known yet"),
    ],
)
def test_what_it_refuses(settings, words):
    with pytest.raises(ValueError, match=words):
        search(*seasons()[:2], **settings)


@pytest.mark.filterwarnings("ignore:The fit collapsed")
def test_one_site_and_extreme_units():
    X, y, _ = seasons(48)
    assert search(0 * X, y).predict([[0.0]]) == pytest.approx(y.mean())
    gp = search(1e-100 * X, 1e100 * y)
    assert np.abs(1e-100 * gp.predict(1e-100 * X) - y).max() < 0.3


def test_it_finds_weeks_among_days():
    t = np.arange(6 * 49) / 6
    truth = np.exp(np.sin(2 * np.pi * t)) * np.where(t % 7 < 5, 2, 1)
    y = truth + 0.1 * np.random.default_rng(0).normal(size=len(t))
    gp = search(t[:252, None], y[:252])
    assert np.abs(gp.predict(t[252:, None]) - truth[252:]).max() < 0.3


def test_the_plots_show_its_terms(seasonal):
    display = PosteriorDisplay.from_estimator(seasonal, components=True)
    assert len(display.components) == form(seasonal).count("+") > 1
    plt.close(display.figure_)


def test_the_order_of_the_targets_changes_nothing():
    rng, t = np.random.default_rng(0), np.arange(144)[:, None] / 12
    season = 5 * np.exp(np.sin(2 * np.pi * t[:, 0]))
    Y = np.column_stack(
        [rng.normal(size=144).cumsum(), season + 0.3 * rng.normal(size=144)]
    )
    first, second = (
        search(t[:120], each[:120]).predict(t[120:]) for each in (Y, Y[:, ::-1])
    )
    assert np.allclose(first, second[:, ::-1], atol=1e-4)
    assert np.sqrt(np.mean((first[:, 1] - season[120:]) ** 2)) < 1


def test_a_rank_that_cannot_fit_is_refused_before_any_search(monkeypatch):
    monkeypatch.setattr(Evidence, "score", None)
    X = np.random.default_rng(0).uniform(size=(200_000, 2))
    with pytest.raises(MemoryError, match="n_inducing"):
        search(X, X[:, 0], solver="vecchia", n_inducing=10**9)


def test_few_exact_rows_get_a_smoother_kernel():
    X = np.random.default_rng(0).uniform(size=(560, 4))
    y = np.cos(X @ [0.5, 1, 1.5, 2]) + X[:, 0] * X[:, 1]
    auto, search = (
        GaussianProcessRegressor(x).fit(X[:60], y[:60]).predict(X[60:]) - y[60:]
        for x in ("auto", "search")
    )
    assert search.std() < 0.5 * auto.std()
