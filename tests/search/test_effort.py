"""Evaluations that a fit spends, and those that it saves."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem
from scipy import stats

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._model.evidence import Evidence
from skgeorge._model.priors import Priors, StudentT
from skgeorge._search import problem as problems
from skgeorge.datasets import load_mauna_loa


@pytest.fixture
def counts(monkeypatch):
    """The evaluations so far, by their number of rows."""
    found = Counter()

    def counting(method):
        def counted(self, *arguments, **keywords):
            found[len(self.data.Y)] += 1
            return method(self, *arguments, **keywords)

        return counted

    for name in ("score", "profile"):
        monkeypatch.setattr(Evidence, name, counting(getattr(Evidence, name)))
    return found


def test_mauna_loa_is_searched_on_a_subsample_and_only_once(counts):
    X, y = (values[:1912] for values in load_mauna_loa(return_X_y=True))
    shapes = (
        kernels.ExpSquaredKernel,
        kernels.QuasiPeriodicKernel,
        kernels.Matern32Kernel,
    )
    kernel = sum(1.0 * shape() for shape in shapes) + kernels.WhiteKernel()
    gp = GaussianProcessRegressor(kernel, mean="constant").fit(X, y)
    # The subsample finds two optima equally likely. On all rows the other has -820.
    assert gp.log_marginal_likelihood_value_ > -783 and counts[1912] < 50
    counts.clear()
    moves = [0.05 * ("period" not in name) for name in gp.theta_names_]
    gp.set_params(kernel=gp.kernel_.clone_with_theta(gp.theta_ + moves)).fit(X, y)
    assert gp.log_marginal_likelihood_value_ > -783
    assert counts[1912] < 10 and counts.total() < 50


def test_a_search_ends_when_it_nears_a_known_optimum(counts, monkeypatch):
    X, y, _ = problem(80, 4)
    kernel = 1.0 * kernels.Matern52Kernel(np.ones(4)) + kernels.WhiteKernel()
    value = GaussianProcessRegressor(kernel).fit(X, y).log_marginal_likelihood_value_
    fewer = counts.pop(80)
    monkeypatch.setattr(problems, "SAME_PEAK", -1.0)
    gp = GaussianProcessRegressor(kernel).fit(X, y)
    assert fewer < counts[80] and gp.log_marginal_likelihood_value_ == value


@pytest.mark.parametrize("automatic", [True, False])
@pytest.mark.parametrize(("n", "d"), [(60, 2), (80, 3), (120, 5)])
def test_quick_change_along_one_column_is_not_taken_for_noise(n, d, automatic):
    rng = np.random.default_rng(1)
    X = rng.uniform(0, 3, (n, d))
    y = np.sin(9 * X[:, 1]) + X[:, 0] + 0.1 * rng.normal(size=n)
    kernel = 1.0 * kernels.Matern52Kernel(np.ones(d)) + kernels.WhiteKernel()
    gp = GaussianProcessRegressor("auto" if automatic else kernel).fit(X, y)
    assert gp.kernel_.k2.noise_level < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_our_priors_have_scipys_density_and_its_derivatives(seed):
    rng, names = np.random.default_rng(seed), list("abcd")
    rows = {name: rng.uniform([-1, 0.3, 1], [1, 3, 9]) for name in "dab"}
    ours = Priors({name: StudentT(*row) for name, row in rows.items()}, names)
    theirs = Priors({k: stats.t(x[2], *x[:2]) for k, x in rows.items()}, names)
    theta = 3 * rng.normal(size=4)
    assert ours.value(theta) == pytest.approx(theirs.value(theta), 1e-13)
    for found, differenced in zip(ours.score(theta), theirs.score(theta)):
        assert_allclose(found, differenced, rtol=1e-5, atol=1e-6)
