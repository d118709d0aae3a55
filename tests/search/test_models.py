"""The search over a model's parameters: any units, walls, shares and poor starts."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.models import Dip, Ramp, dipped
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.modeling import ConstantModel, Model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, y, yerr = dipped()
JULIAN = 2.45e6


def fit(mean, X=X, y=y, yerr=yerr, size=1.0, **options):
    options.setdefault("white_noise", ConstantModel(-4 + 2 * math.log(size)))
    kernel = 0.1 * size**2 * kernels.Matern32Kernel(2.0)
    return GaussianProcessRegressor(kernel, mean=mean, **options).fit(X, y, yerr)


@pytest.fixture(scope="module")
def best():
    return fit(Dip(1.5, 5.2, -0.8))


@pytest.mark.parametrize(
    ("size", "origin"), [(1e-4, JULIAN), (1e-12, 0), (1e9, -1.7e9)]
)
def test_units_change_neither_the_result_nor_the_effort(best, size, origin):
    gp = fit(
        Dip(1.5 * size, 5.2 + origin, -0.8), X + origin, y * size, yerr * size, size
    )
    found = gp.mean_.parameter_vector
    assert_allclose(
        (found - [0, origin, 0]) / [size, 1, 1], best.theta_[2:5], atol=1e-4
    )
    assert gp.n_iter_ <= best.n_iter_ + 3
    stds = gp.summary()["std"] / [1, 1, size, 1, 1, 1]
    assert_allclose(stds, best.summary()["std"], rtol=2e-3)


@pytest.mark.parametrize("level", [-30.0, 0.0, 20.0])
def test_starts_that_know_nothing_of_the_scale(best, level):
    gp = GaussianProcessRegressor(
        1.0 * kernels.Matern32Kernel(1.0),
        mean=Dip(1.0, 5.2, -0.8),
        white_noise=ConstantModel(level),
    ).fit(X, 1e-4 * y, 1e-4 * yerr)
    assert_allclose(gp.mean_.depth, 1e-4 * best.mean_.depth, rtol=1e-3)


def test_slopes_along_julian_dates():
    plain = fit(Ramp(0, 0), white_noise=Ramp(-4, 0))
    dated = fit(Ramp(0, 0), X + JULIAN, white_noise=Ramp(-4, 0))
    assert_allclose(
        dated.log_marginal_likelihood(), plain.log_marginal_likelihood(), atol=1e-3
    )
    assert_allclose(
        dated.summary()["std"][[3, 5]], plain.summary()["std"][[3, 5]], rtol=0.02
    )


@pytest.mark.parametrize(
    "start", [(0.2, 4.2, -2), (0, 5.5, -1), (6, 5.9, -1.2), (-1, 5, 0)]
)
def test_a_poor_start_finds_the_dip(best, start):
    assert_allclose(fit(Dip(*start)).theta_, best.theta_, atol=1e-3)


def test_restarts_look_everywhere_within_bounds(best):
    mean = Dip(1.0, 0.5, -2.5, bounds={"centre": (0, 10), "log_width": (-3, 0)})
    gp = fit(mean, n_restarts_optimizer=6, random_state=0)
    assert_allclose(gp.theta_, best.theta_, atol=1e-3)


class Undefined(Dip):
    def get_value(self, x):
        return super().get_value(x) + 0 * np.sqrt(1.6 - self.depth)


class Raising(Dip):
    def get_value(self, x):
        return super().get_value(x) + 0 * math.sqrt(1.6 - self.depth)


class Forbidding(Dip):
    def log_prior(self):
        return 0.0 if self.depth <= 1.6 else -np.inf


@pytest.mark.parametrize("kind", [Undefined, Raising, Forbidding])
def test_the_edge_of_a_model_acts_as_a_bound(kind):
    with pytest.warns(ConvergenceWarning, match="mean__depth is close to the .* 1.6"):
        bounded = fit(Dip(1.0, 5.2, -0.8, bounds={"depth": (0, 1.6)}))
    gp = fit(kind(1.0, 5.2, -0.8))
    assert_allclose(gp.theta_, bounded.theta_, atol=1e-3)
    assert gp.log_posterior(gp.theta_ + 0.1) == -np.inf
    for each in (gp, bounded):
        assert each.summary()["at_bound"].nonzero()[0].tolist() == [2]


def test_an_edge_across_two_parameters_is_reported():
    class Coupled(Dip):
        def log_prior(self):
            return 0.0 if self.depth + self.log_width < 0.4 else -np.inf

    with pytest.warns(ConvergenceWarning, match="log_prior stops being finite"):
        gp = fit(Coupled(1.0, 5.2, -0.8))
    assert gp.mean_.depth + gp.mean_.log_width < 0.4


def test_priors_of_either_kind_move_the_fit_alike(best):
    prior = stats.norm(1.0, 0.05)

    class Believing(Dip):
        def log_prior(self):
            return prior.logpdf(self.depth)

    own, given = (
        fit(Believing(1.5, 5.2, -0.8)),
        fit(Dip(1.5, 5.2, -0.8), priors={"mean:depth": prior}),
    )
    assert_allclose(own.theta_, given.theta_, atol=1e-3)
    assert own.mean_.depth < 1.2 < best.mean_.depth
    for gp in (own, given):
        assert np.abs(gp.log_posterior(gp.theta_, True)[1]).max() < 0.01


def test_parameters_that_do_the_same():
    class Twice(Model):
        parameter_names = ("a", "b", "idle")

        def get_value(self, x):
            return self.a * self.b * Dip(1, 5, -1).get_value(x)

    with pytest.warns(ConvergenceWarning, match="could not fit mean:idle:"):
        gp = fit(Twice(1, 1, 1))
    once = fit(Dip(1, 5, -1, frozen=["centre", "log_width"]))
    assert_allclose(gp.mean_.a * gp.mean_.b, once.mean_.depth, rtol=1e-4)
    stds = gp.summary()["std"]
    assert np.isinf(stds[2:5]).all()
    assert_allclose(stds[[0, 1, 5]], once.summary()["std"][[0, 1, 3]], rtol=0.01)


@pytest.mark.parametrize("centre", [133.3, 411.0, 702.7])
def test_a_start_survives_a_share_that_misses_the_dip(centre):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1000, 12_000)
    values = 0.3 * np.sin(x / 3) + 0.1 * rng.normal(size=len(x))
    values += Dip(1.0, centre, -1.5).get_value(x)
    gp = fit(Dip(0.5, centre + 0.2, -1.2), x[:, None], values, None)
    assert_allclose(gp.mean_.parameter_vector, [1.0, centre, -1.5], atol=0.25)


@pytest.mark.parametrize("n", [1, 2])
def test_too_few_rows_determine_nothing(n):
    rows = slice(40, 40 + n)
    gp = fit(Dip(1.5, 5.2, -0.8), X[rows], y[rows], None)
    assert np.isinf(gp.summary()["std"]).all()


class Trapezoid(Model):
    parameter_names = ("depth", "epoch", "period", "duration", "ingress")

    def get_value(self, t):
        away = np.abs(
            (t - self.epoch + self.period / 2) % self.period - self.period / 2
        )
        return 1 - self.depth * np.clip((self.duration / 2 - away) / self.ingress, 0, 1)


@pytest.mark.parametrize("seed", [*range(6), 13])  # the last ends with rows on corners
def test_a_model_with_corners_gets_error_bars(seed):
    rng = np.random.default_rng(seed)
    t = JULIAN + np.sort(rng.uniform(0, 30, 1500))
    truth = Trapezoid(5e-4, JULIAN + 1.3, 3.7, 0.3, 0.06)
    flux = truth.get_value(t) + 1e-4 * (np.sin(2 * t) + rng.normal(size=len(t)))
    guess = Trapezoid(3e-4, JULIAN + 1.33, 3.705, 0.25, 0.1)
    gp = fit(guess, t[:, None], flux, None, 3e-4)
    stds = gp.summary()["std"][2:7]
    assert_allclose(stds, [1.6e-5, 3.8e-3, 1e-3, 9e-3, 7e-3], rtol=0.45)
    assert (np.abs(gp.theta_[2:7] - truth.parameter_vector) < 4 * stds).all()


def test_a_ridge_that_bends_is_not_taken_for_a_summit():
    # Only two places lie within the dip.
    gp = fit(Dip(1.5, 5.2, -0.8), X.round(), white_noise=Ramp(-4, 0))
    assert (gp.summary()["std"][2:5] > [2, 0.1, 0.3]).all()
