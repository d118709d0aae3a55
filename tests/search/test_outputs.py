"""Fits of correlated outputs, tied periods and a free nu, from default starts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgeorge import GaussianProcessRegressor as G
from skgeorge import kernels as K

BANDS = ["r", "g", "i"]
LOADINGS = np.array([[0.9], [-0.85], [0.7]])
CORRELATIONS = LOADINGS @ LOADINGS.T + np.diag(1 - LOADINGS[:, 0] ** 2)


def draw(matrix, rng):
    return np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))


def outputs(units, n=250):
    rng, band = np.random.default_rng(0), np.repeat(range(3), n)
    t = rng.uniform(0, 150, 3 * n)
    matrix = K.Matern32Kernel(2.0)(t) * CORRELATIONS[np.ix_(band, band)]
    y = draw(matrix + 0.01 * np.eye(3 * n), rng) * np.array(units)[band]
    return pd.DataFrame({"t": t, "band": np.array(BANDS)[band]}), y


def noise_of_each():
    white = K.WhiteKernel(noise_level_bounds="fixed")
    return white * K.CoregionKernel(BANDS, 0, axes="band")


def correlated():
    shared = K.CoregionKernel(BANDS, axes="band")
    return K.Matern32Kernel(axes="t") * shared + noise_of_each()


@pytest.mark.parametrize("solver", ["dense", "vecchia"])
@pytest.mark.parametrize("units", [(1, 1, 1), (1e4, 1, 1e-3)], ids=str)
def test_a_known_matrix_is_recovered(solver, units):
    gp = G(correlated(), solver=solver, random_state=0).fit(*outputs(units))
    found = gp.kernel_.k1.k2.to_matrix() / np.outer(units, units)
    stds = np.sqrt(found.diagonal())
    assert_allclose(found / np.outer(stds, stds), CORRELATIONS, atol=0.1)
    assert_allclose(stds, 1, rtol=0.2)
    assert_allclose(gp.kernel_.k2.k2.kappa**0.5 / units, 0.1, rtol=0.25)
    table = pd.DataFrame(gp.summary()).set_index("meaning")
    assert (
        table.high["loading of g on factor 0"]
        < 0
        < table.low["loading of r on factor 0"]
    )


def test_vecchias_neighbours_include_other_outputs():
    X, y = outputs((1, 1, 1))
    gap = (X.band == "g") & X.t.between(50, 70)
    exact = G(correlated()).fit(X[~gap], y[~gap])
    near = G(exact.kernel_, optimizer=None, solver="vecchia", random_state=0)
    mean, std = exact.predict(X[gap], True)
    assert std.max() < 0.8  # and alone, that output would return to its prior's 1
    assert (
        np.abs(near.fit(X[~gap], y[~gap]).predict(X[gap]) - mean).max() < std.min() / 3
    )


def test_levels_beyond_the_training_rows():
    X, y = outputs((1, 1, 1), 30)
    gp = G(correlated(), optimizer=None).fit(X[:60], y[:60])
    assert gp.categories_["band"].tolist() == ["g", "r", "i"]
    expected = gp.kernel_(X[60:], X[:60]) @ gp.alpha_
    assert_allclose(gp.predict(X[60:]), expected)
    for call in (gp.predict, lambda X: gp.partial_fit(X, y), lambda X: gp.fit(X, y)):
        with pytest.raises(ValueError, match="'band' of X holds the level 'z'"):
            call(X.replace("i", "z"))


@pytest.mark.parametrize("solver", ["state_space", "compressed"])
def test_a_noise_for_each_level_on_one_column(solver):
    rng = np.random.default_rng(0)
    t, band, stds = (
        rng.uniform(0, 50, 900),
        rng.integers(0, 3, 900),
        np.array([0.03, 0.1, 1]),
    )
    X = pd.DataFrame({"band": np.array(BANDS)[band], "t": t})
    y = np.sin(t) + stds[band] * rng.normal(size=900)
    gp = G(1.0 * K.Matern52Kernel(axes="t") + noise_of_each(), solver=solver).fit(X, y)
    assert_allclose(gp.kernel_.k2.k2.kappa**0.5, stds, rtol=0.15)
    dense = G(gp.kernel_, solver="dense", optimizer=None).fit(X, y)
    assert_allclose(gp.predict(X[:9], True), dense.predict(X[:9], True), atol=1e-6)
    ours, theirs = (
        x.log_marginal_likelihood(gp.theta_ + 0.3, True) for x in (gp, dense)
    )
    assert_allclose(np.hstack(ours), np.hstack(theirs), 1e-6)


@pytest.mark.parametrize(("period", "overtone"), [(3.7, 0.3), (6.2, 2.0)])
def test_a_stars_rotation_has_one_period(period, overtone):
    def rotation(period, overtone, quality):
        first, second = (K.SHOKernel(np.log(x), quality) for x in (period, period / 2))
        ties = [["k1:k2:log_period", "k2:k2:log_period"]]
        return K.TiedKernel(1.0 * first + overtone * second, ties) + K.WhiteKernel(0.01)

    t = np.sort((rng := np.random.default_rng(0)).uniform(0, 90, (900, 1)), axis=0)
    y = draw(rotation(period, overtone, 3.0)(t), rng)
    gp = G(rotation(1.0, 1.0, 0.0)).fit(t, y)
    table = pd.DataFrame(gp.summary())
    (row,) = table[table.meaning.str.contains("period")].itertuples()
    assert gp.solver_ == "state_space" and row.low < period < row.high < 1.1 * period
    assert_allclose(gp.kernel_.k1.kernel.k2.k2.log_period, np.log(row.estimate / 2))
    assert gp.predict_components(t).shape == (3, len(t))
    dense = G(gp.kernel_, solver="dense", optimizer=None).fit(t, y)
    ours, theirs = (
        x.log_marginal_likelihood(gp.theta_ + 0.1, True) for x in (gp, dense)
    )
    assert_allclose(np.hstack(ours), np.hstack(theirs), 1e-8)


@pytest.mark.parametrize("nu", [0.4, 1.0, 3.0])
@pytest.mark.parametrize(
    ("solver", "n", "d"),
    [("dense", 350, 2), ("compressed", 900, 1), ("vecchia", 700, 2)],
)
def test_a_free_nu_is_recovered(solver, n, d, nu):
    X = (rng := np.random.default_rng(0)).uniform(0, 60 if d == 1 else 8, (n, d))
    y = draw(K.MaternKernel(2.0, nu)(X) + 4e-4 * np.eye(n), rng)
    kernel = 1.0 * K.MaternKernel(nu_bounds=(0.1, 20))
    gp = G(kernel, solver=solver, random_state=0).fit(X, y, yerr=0.02)
    row = pd.DataFrame(gp.summary()).set_index("meaning").loc["nu"]
    assert abs(row.value - np.log(nu)) < 3 * row["std"] < 0.7


@pytest.mark.parametrize(
    "settings",
    [{}, {"mean": "linear"}, {"mean": "constant", "normalize_y": True}],
    ids=str,
)
def test_the_default_alpha_hides_no_output_in_small_units(settings):
    X, y = outputs(units := np.array([1e3, 1, 1e-6]), 120)
    gp = G(correlated(), **settings).fit(X, y)
    assert_allclose(gp.kernel_.k2.k2.kappa**0.5 * gp.y_scale_ / units, 0.1, rtol=0.5)
    assert gp.predict(X[-120:], True)[1].max() < 0.25 * units[-1]
