"""kernel="auto" on raw data, feature importances, and the choice among kernels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from sklearn import gaussian_process
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.feature_selection import SelectFromModel
from sklearn.gaussian_process import kernels as sk
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgeorge import GaussianProcessRegressor, compare_kernels, kernels


def friedman():
    return make_friedman1(240, noise=0.5, random_state=0)


def changed(x_unit=1.0, x_shift=0.0, y_unit=1.0, y_shift=0.0):
    X, y, _ = problem(120)
    return X * x_unit + x_shift, y * y_unit + y_shift


def with_constant_column():
    X, y = changed()
    return np.insert(X, 1, 0.1, axis=1), y


def unix_times():
    rng = np.random.default_rng(0)
    t = rng.uniform(0, 10 * 86400, 240)
    y = t / 2e5 + np.sin(2 * np.pi * t / 86400) + 0.1 * rng.normal(size=240)
    return 1.7e9 + t[:, None], y


RAW = {
    "diabetes": lambda: [x[:330] for x in load_diabetes(return_X_y=True, scaled=False)],
    "friedman": friedman,
    "spans": lambda: changed(x_unit=np.array([1e-3, 1e5])),
    "constant column": with_constant_column,
    "tiny y": lambda: changed(y_unit=1e-20),
    "huge y": lambda: changed(y_unit=1e9),
    "offset y": lambda: changed(y_shift=1e9),
    "unix times": unix_times,
}


@pytest.mark.parametrize("name", RAW)
@pytest.mark.filterwarnings("ignore:The optimal value:UserWarning:sklearn")
def test_scores_as_well_as_a_scaled_pipeline(name):
    X, y = RAW[name]()
    train = np.arange(len(y)) % 3 > 0
    kernel = 1.0 * sk.Matern(np.ones(X.shape[1]), nu=2.5) + sk.WhiteKernel(0.1)
    peer = make_pipeline(
        StandardScaler(), gaussian_process.GaussianProcessRegressor(kernel)
    )
    scaled = (y - y.mean()) / y.std()
    expected = peer.fit(X[train], scaled[train]).score(X[~train], scaled[~train])
    gp = GaussianProcessRegressor("auto").fit(X[train], y[train])
    assert gp.score(X[~train], y[~train]) > expected - 0.01


@pytest.mark.parametrize(
    "settings", [{}, {"normalize_y": True}, {"mean": "linear"}], ids=str
)
def test_units_and_offsets_leave_the_fit_the_same(settings):
    gp = GaussianProcessRegressor(
        "auto", n_restarts_optimizer=1, random_state=0, **settings
    )
    X, y = changed()
    mean, std = gp.fit(X[:90], y[:90]).predict(X[90:], True)
    shares = gp.feature_importances_
    X, y = changed(np.array([1e-7, 1e6]), np.array([-1e-4, 1.7e9]), 1e-20, 3e-18)
    far_mean, far_std = gp.fit(X[:90], y[:90]).predict(X[90:], True)
    assert_allclose((far_mean - 3e-18) / 1e-20, mean, rtol=1e-6)
    assert_allclose(far_std / 1e-20, std, rtol=1e-6)
    assert_allclose(gp.feature_importances_, shares, rtol=1e-6)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("far_rows", [1, 60])
def test_clusters_and_stray_rows(d, far_rows):
    X, y, _ = problem(120, d)
    y += np.sin(4 * X[:, 0])
    X[:far_rows] -= 1e5
    gp = GaussianProcessRegressor("auto").fit(X[:100], y[:100])
    assert gp.score(X[100:], y[100:]) > 0.7


def test_each_target_may_have_its_own_units():
    X, Y, _ = problem(60, n_targets=2)
    gp, units = GaussianProcessRegressor("auto"), np.array([1e-3, 1e6])
    expected = np.array(gp.fit(X, Y).predict(X + 0.1, True))
    value = gp.log_marginal_likelihood_value_
    assert_allclose(
        gp.fit(X, Y * units).predict(X + 0.1, True), expected * units, rtol=1e-6
    )
    assert gp.log_marginal_likelihood_value_ == pytest.approx(value - 59 * np.log(1e3))


@pytest.mark.parametrize("mean", [None, "linear"])
def test_bad_row_with_a_huge_error_bar_does_not_set_the_scale(mean):
    X, y, yerr = problem(60)
    gp = GaussianProcessRegressor("auto", mean=mean)
    expected = gp.fit(X[1:], y[1:], yerr[1:] / 3).predict(X)
    y[0], yerr[0] = 1e6, 1e9
    assert_allclose(gp.fit(X, y, yerr / 3).predict(X), expected, atol=1e-2)


def test_friedmans_real_features_rank_first():
    X, y = friedman()
    selector = SelectFromModel(
        GaussianProcessRegressor("auto"), max_features=5, threshold=0
    )
    selector.fit(X * 10.0 ** np.arange(-5, 5), y)
    assert_array_equal(selector.get_support(indices=True), range(5))
    assert selector.estimator_.feature_importances_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "kernel",
    [
        kernels.ExpKernel([4.0, 0.25], axes=[2, 0]),
        kernels.ExpKernel(np.diag([4.0, 0.25]), axes=[2, 0]),
        3.0 * sk.RBF([0.5, 1e300, 2.0]) + kernels.WhiteKernel(),
        kernels.ExpKernel([0.25], axes=0) + 0.25 * kernels.ExpKernel([1.0], axes=2),
    ],
    ids=str,
)
def test_importances_are_std_over_length(kernel):
    X, y, _ = problem(d=3)
    relevance = X.std(axis=0) * [2, 0, 0.5]
    gp = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y)
    assert_allclose(gp.feature_importances_, relevance / relevance.sum(), atol=1e-12)


def test_no_importances_without_a_per_axis_metric():
    gp = GaussianProcessRegressor(kernels.ExpKernel(), optimizer=None)
    assert not hasattr(gp, "feature_importances_")
    with pytest.raises(AttributeError, match="one length scale for each column"):
        _ = gp.fit(*problem()).feature_importances_


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_compare_kernels(n_jobs):
    X, y, yerr = problem()
    candidates = {
        "flat": kernels.WhiteKernel(),
        "smooth": 1.0 * kernels.ExpSquaredKernel(),
        "auto": "auto",
    }
    table = pd.DataFrame(compare_kernels(candidates, X, y, yerr=yerr, n_jobs=n_jobs))
    assert list(table) == [
        "name",
        "log_marginal_likelihood",
        "bic",
        "loo_log_density",
        "estimator",
    ]
    assert (
        table.log_marginal_likelihood.is_monotonic_decreasing
        and table.name[2] == "flat"
    )
    for row in table.itertuples():
        gp = GaussianProcessRegressor(candidates[row.name], mean="constant").fit(
            X, y, yerr
        )
        value = gp.log_marginal_likelihood_value_
        assert row.estimator.kernel_ == gp.kernel_
        assert row.log_marginal_likelihood == pytest.approx(value)
        assert row.bic == pytest.approx(gp.kernel_.n_dims * np.log(40) - 2 * value)
        assert row.loo_log_density == pytest.approx(
            gp.leave_one_out().log_density.sum()
        )


def test_compare_kernels_names_what_failed():
    X, y, _ = problem()
    with pytest.raises(ValueError, match="dict of candidates"):
        compare_kernels([kernels.ExpKernel()], X, y)
    with pytest.raises(ValueError, match="candidate 'far'"):
        compare_kernels({"far": kernels.ExpKernel(axes=5)}, X, y)
