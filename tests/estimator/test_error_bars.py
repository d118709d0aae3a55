"""log_posterior, theta_covariance and summary."""

import multiprocessing
import pickle
from pathlib import Path

import emcee
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from references.models import Dip, Ramp, dipped
from references.textbook import problem, slopes
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import kernels as sk
from sklearn.preprocessing import PolynomialFeatures

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._solvers.dense import DenseSolver
from skgeorge.modeling import ConstantModel

X, y, yerr = dipped()


def make(**options):
    models = {"mean": Dip(1.5, 5.2, -0.8), "white_noise": ConstantModel(-4)}
    kernel = 0.1 * kernels.Matern32Kernel(2.0, metric_bounds=(1e-3, 1e3))
    return GaussianProcessRegressor(kernel, **models | options)


def table(gp):
    return pd.DataFrame(gp.summary()).set_index("meaning")


def test_log_posterior_adds_the_priors_within_given_bounds():
    prior = stats.norm(5, 0.1)
    mean = Dip(1.5, 5.2, -0.8, bounds={"depth": (0, None)})
    gp = make(mean=mean, priors={"mean:centre": prior}).fit(X, y, yerr)
    theta = gp.theta_ + 0.05
    value, gradient = gp.log_posterior(theta, eval_gradient=True)
    assert_allclose(value, gp.log_marginal_likelihood(theta) + prior.logpdf(theta[3]))
    assert_allclose(gradient, slopes(gp.log_posterior, theta), rtol=1e-5)
    for i, x, inside in [
        (0, -60, True),
        (1, 7, False),
        (2, -1e-9, False),
        (2, 1e9, True),
    ]:
        moved = np.where(np.arange(6) == i, x, theta)
        assert np.isfinite(gp.log_marginal_likelihood(moved))
        assert (
            np.isfinite(
                [gp.log_posterior(moved), gp.log_posterior(moved, True)[0]]
            ).tolist()
            == [inside] * 2
        )
    for i in range(6):
        for x in (-1e300, 1e300, np.inf):
            assert gp.log_posterior(np.where(np.arange(6) == i, x, theta)) < value
    with pytest.raises(ValueError, match="must have 6 entries"):
        gp.log_posterior(theta[:2])


def test_the_automatic_kernel_shows_and_imposes_no_bounds():
    gp = GaussianProcessRegressor("auto").fit(*problem()[:2])
    assert "bounds" not in str(gp.kernel_)
    assert_allclose(eval(str(gp.kernel_), vars(kernels)).theta, gp.theta_, atol=1e-5)
    assert np.isfinite(gp.log_posterior(gp.theta_ + np.array([-30, 30, 0, 9])))


@pytest.mark.parametrize("method", ["summary", "theta_covariance"])
def test_before_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(make(), method)()


@pytest.mark.parametrize("solver", ["dense", "state_space", "compressed", "vecchia"])
@pytest.mark.usefixtures("own_algebra")
def test_covariance_inverts_the_hessian(solver):
    options = {
        "solver": solver,
        "n_neighbors": 10,
        "n_inducing": 0,
        "white_noise": Ramp(-4, 0),
    }
    gp = make(priors={"mean:depth": stats.t(3, 1.8, 0.2)}, **options).fit(X, y, yerr)
    hessian = slopes(lambda theta: gp.log_posterior(theta, True)[1], gp.theta_, 1e-3)
    expected = np.linalg.inv(-hessian)
    stds = expected.diagonal() ** 0.5
    assert_allclose(
        (gp.theta_covariance() - expected) / np.outer(stds, stds), 0, atol=1e-3
    )
    assert_allclose(gp.summary()["std"], stds, rtol=1e-3)


def test_emcee_takes_it_as_it_is_and_agrees():
    gp = make().fit(*dipped(400, span=40))
    summary, rng = gp.summary(), np.random.RandomState(0)
    start = emcee.State(
        rng.multivariate_normal(gp.theta_, gp.theta_covariance(), 24),
        random_state=rng.get_state(),
    )
    sampler = emcee.EnsembleSampler(24, len(gp.theta_), gp.log_posterior)
    sampler.run_mcmc(start, 300)
    samples = sampler.get_chain(discard=50, flat=True)
    assert_allclose(samples.std(axis=0)[2:], summary["std"][2:], rtol=0.25)
    assert (np.abs(np.median(samples, axis=0) - gp.theta_) < 0.7 * summary["std"]).all()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pooled = emcee.EnsembleSampler(24, 6, gp.log_posterior, pool=pool)
        pooled.run_mcmc(start, 3)
    assert_allclose(pooled.get_log_prob(), sampler.get_log_prob()[:3])


def test_summary_speaks_of_columns_and_lengths():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.uniform(0, 10, (200, 3)), columns=["depth", "age", "id"])
    values = (
        50 + 7 * np.sin(frame.depth) + frame.age**2 / 9 + 0.5 * rng.normal(size=200)
    )
    gp = GaussianProcessRegressor("auto", normalize_y=True).fit(frame, values)
    rows, kernel = table(gp), gp.kernel_
    assert list(rows.index) == [
        *("signal std", "length of depth", "length of age", "length of id"),
        *("noise std", "mean"),
    ]
    assert list(rows.name) == [*gp.theta_names_, "mean_coef_[0]"]
    assert_allclose(rows.estimate[1:4] ** 2, kernel.k1.k2.metric)
    assert_allclose(
        rows.estimate["noise std"], kernel.k2.noise_level**0.5 * gp.y_scale_
    )
    assert rows.low["noise std"] < 0.5 < rows.high["noise std"] < 0.6
    assert np.isinf(rows["std"]).tolist() == [False] * 3 + [True] + [False] * 2
    assert ((rows.low < rows.estimate) & (rows.estimate < rows.high)).all()


def test_summary_of_other_kernels():
    kernel = (
        sk.ConstantKernel(4.0) * sk.ExpSineSquared(1.5, 3.0)
        + 9.0 * kernels.RationalQuadraticKernel(log_alpha=0.0, metric=25.0)
        + 2.0 * kernels.LocalGaussianKernel(location=4.0, log_width=np.log(36.0))
    )
    rows = table(GaussianProcessRegressor(kernel, optimizer=None).fit(X, y, yerr))
    assert dict(rows.estimate) == pytest.approx(
        {
            **{"signal std (term 0)": 2, "length_scale": 1.5, "period": 3},
            **{"signal std (term 1)": 3, "alpha": 1, "length": 5},
            **{"factor of the signal std": 2**0.5, "location": 4, "width": 6},
        }
    )


def test_coefficients_have_the_errors_of_generalised_least_squares():
    rows, Y, errors = problem(n_targets=2)
    kernel, H = 2.0 * kernels.ExpKernel(3.0), np.column_stack([np.ones(40), rows + 5])
    gp = GaussianProcessRegressor(
        kernel, mean="linear", normalize_y=True, optimizer=None
    )
    found = table(gp.fit(rows + 5, Y, errors))[2:]
    covariances = (s**2 * kernel(rows) + np.diag(errors**2) for s in gp.y_scale_)
    stds = [
        np.linalg.inv(H.T @ np.linalg.solve(K, H)).diagonal() ** 0.5
        for K in covariances
    ]
    assert_allclose(found["std"], np.ravel(stds, "F"), rtol=1e-6)
    assert_allclose(found.estimate, gp.mean_coef_.ravel())
    assert found.index[3] == "slope of column 0 (target 1)"


def test_what_the_data_do_not_determine():
    rows, values, _ = problem()
    rows[:, 1] = 3.0
    kernel = 2.0 * (2.0 * kernels.ExpKernel([3.0, 3.0])) + kernels.WhiteKernel()
    gp = GaussianProcessRegressor(kernel, mean=PolynomialFeatures(1))
    found = gp.fit(rows, values + np.sin(4 * rows[:, 0])).summary()
    undetermined = [True, True, False, True, False, True, False, True]
    assert np.isinf(found["std"]).tolist() == undetermined
    assert np.isinf(gp.theta_covariance().diagonal()).tolist() == undetermined[:5]
    assert not np.isnan([found["low"], found["high"]]).any()


def test_nothing_to_fit():
    gp = GaussianProcessRegressor(sk.RBF(1.0, "fixed")).fit(X, y, yerr)
    assert pd.DataFrame(gp.summary()).shape == (0, 8)
    assert gp.theta_covariance().shape == (0, 0)
    assert_allclose(gp.log_posterior([]), gp.log_marginal_likelihood())


def test_a_released_pickle_has_a_summary():
    path = Path(__file__).parents[1] / "stored" / "format_1" / "dense.pickle"
    gp = pickle.loads(path.read_bytes())
    assert_allclose(gp.theta_, gp.kernel_.theta)
    assert tuple(gp.summary()["name"][: len(gp.theta_)]) == gp.theta_names_


def test_noise_that_the_error_bars_already_cover_is_not_determined():
    gp = make(white_noise=Ramp(-4, 0)).fit(X, y, 0.3)
    assert np.isinf(gp.summary()["std"][2:]).tolist() == [False] * 3 + [True] * 2


def test_the_prior_of_a_frozen_model_counts():
    class Believing(Dip):
        def log_prior(self):
            return -self.depth

    gp = make(mean=Believing(2, 5, -1, frozen=Dip.parameter_names)).fit(X, y, yerr)
    assert_allclose(gp.log_posterior(gp.theta_), gp.log_marginal_likelihood() - 2)
    assert np.abs(gp.log_posterior(gp.theta_, True)[1]).max() < 0.01


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("scale", [0.1, 1e-3])
def test_the_corner_of_a_prior_gives_the_posteriors_own_width(scale, own):
    rows, values, _ = problem(30, d=1)
    prior, start = stats.laplace(5, scale), 5 - 10 * scale

    class Believing(ConstantModel):
        def log_prior(self):
            return prior.logpdf(self.value)

    kernel = kernels.ExpSquaredKernel(9.0, metric_bounds="fixed")
    settings = {"mean": ConstantModel(start), "priors": {"mean:value": prior}}
    gp = GaussianProcessRegressor(
        kernel, **({"mean": Believing(start)} if own else settings)
    )
    gp.fit(rows, values - values.mean() + 5, 1.0)
    grid = 5 + scale * np.linspace(-12, 12, 401)
    density = np.exp([gp.log_posterior([x]) - gp.log_posterior([5.0]) for x in grid])
    expected = np.cov(grid, aweights=density, ddof=0) ** 0.5
    assert_allclose(gp.summary()["std"], expected, rtol=0.05)


def test_white_noise_within_a_product_is_called_noise():
    smooth = kernels.ExpSquaredKernel(4.0)
    kernel = 2.0 * (smooth + kernels.WhiteKernel(0.1)) + smooth * (
        1.0 * smooth + 3.0 * kernels.WhiteKernel(0.1, noise_level_bounds="fixed")
    )
    rows = table(GaussianProcessRegressor(kernel, optimizer=None).fit(X, y, yerr))
    stds = [meaning for meaning in rows.index if "std" in meaning]
    assert ["noise" in meaning for meaning in stds] == [False, True, False, True]


@pytest.mark.parametrize("solver", ["auto", "compressed"])
def test_the_summary_of_a_compressed_fit_stays_compressed(solver, monkeypatch):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 30, (1500, 1))
    values = np.sin(t[:, 0]) + 0.1 * rng.normal(size=len(t))
    kernel = 1.0 * kernels.ExpSquaredKernel() + kernels.WhiteKernel()
    gp = GaussianProcessRegressor(kernel, solver=solver).fit(t, values)
    dense = GaussianProcessRegressor(gp.kernel_, solver="dense", optimizer=None)
    expected = dense.fit(t, values).summary()
    monkeypatch.setattr(DenseSolver, "whiten", None)
    for column in ("std", "low", "high"):
        assert_allclose(gp.summary()[column], expected[column], rtol=1e-3)


@pytest.mark.parametrize("solver", ["dense", "state_space", "compressed", "vecchia"])
def test_log_posterior_is_a_number_or_minus_infinity_at_any_theta(solver):
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 30, (300, 1))
    kernel = 1.0 * kernels.Matern52Kernel() + kernels.WhiteKernel()
    gp = GaussianProcessRegressor(kernel, solver=solver, n_inducing=8, random_state=0)
    top = gp.fit(t, np.sin(t[:, 0]) + 0.1 * rng.normal(size=300)).log_posterior(
        gp.theta_
    )
    for theta in (
        gp.theta_ + rng.normal(size=(40, 3)) * np.geomspace(10, 1e3, 40)[:, None]
    ):
        assert gp.log_posterior(theta) < top
        assert gp.log_posterior(theta, eval_gradient=True)[0] < top


@pytest.mark.parametrize(
    "prior",
    [
        stats.gennorm(8, 5, 0.02),
        stats.cauchy(5, 0.003),
        stats.trapezoid(0.3, 0.7, 4.97, 0.06),
    ],
    ids=["flat top", "spike", "trapezoid"],
)
def test_a_prior_whose_hessian_misleads(prior):
    rows, values, _ = problem(30, d=1)
    kernel = kernels.WhiteKernel(0.045, noise_level_bounds="fixed")
    gp = GaussianProcessRegressor(
        kernel, mean=ConstantModel(5.0), priors={"mean:value": prior}
    )
    gp.fit(rows, 0.1 * (values - values.mean()) + 5)
    grid = np.linspace(4.8, 5.2, 801)
    density = np.exp([gp.log_posterior([x]) - gp.log_posterior([5.0]) for x in grid])
    assert_allclose(
        gp.summary()["std"], np.cov(grid, aweights=density, ddof=0) ** 0.5, rtol=0.25
    )
