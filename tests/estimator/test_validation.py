"""Bad input gets a clear error, and good input is left alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from references.textbook import problem
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import kernels as sk
from sklearn.preprocessing import StandardScaler

from skgeorge import GaussianProcessRegressor, compare_kernels, kernels

KERNEL = 1.0 * kernels.Matern32Kernel() + kernels.WhiteKernel(0.1)
X, y, yerr = problem(12)
FRAME = pd.DataFrame(X, columns=["depth", "width"])
DATES = pd.date_range("2020", periods=12)


def spoiled(values, value):
    values = np.array(values)
    values.reshape(len(values), -1)[3, -1] = value
    return values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": FRAME.assign(when=DATES.time)}, "'when' of X holds dates.*Convert"),
        ({"X": FRAME.assign(when=DATES.astype(str))}, "'when' of X .* like dates"),
        ({"X": FRAME.assign(site=["a", None] * 6)}, "'site' of X has a missing.*row 1"),
        (
            {"X": FRAME.assign(width=spoiled(y, np.nan))},
            "X contains NaN in row 3, column 'width'.*impute",
        ),
        (
            {"X": FRAME.assign(count=pd.array([None] + [1] * 11, "Int64"))},
            "NaN in row 0, column 'count'",
        ),
        ({"X": spoiled(X, np.inf)}, "X contains infinity in row 3, column 1"),
        ({"X": np.ma.masked_greater(X, 1)}, "X has masked entries"),
        ({"X": X[:, 0]}, "Reshape your data"),
        ({"y": spoiled(y, np.nan)}, "y contains NaN in row 3.*drop"),
        ({"y": ["low", "high"] * 6}, "y holds text"),
        ({"y": y[1:]}, "X has 12 rows and y has 11"),
        ({"yerr": spoiled(yerr, -1)}, "yerr is negative in row 3.*standard errors"),
        ({"yerr": spoiled(yerr, np.nan)}, "yerr contains NaN in row 3"),
        ({"yerr": yerr[1:]}, r"yerr has the shape \(11,\).*one for each row"),
    ],
)
@pytest.mark.parametrize("kernel", [KERNEL, "auto"], ids=["kernel", "auto"])
def test_bad_data(arguments, message, kernel):
    with pytest.raises(ValueError, match=message):
        GaussianProcessRegressor(kernel).fit(**{"X": X, "y": y} | arguments)


@pytest.mark.parametrize(
    "settings",
    [
        {"kernel": "rbf"},
        {"kernel": kernels.ExpKernel},
        {"alpha": -1.0},
        {"alpha": [1.0, 2.0]},
        {"optimizer": "adam"},
        {"n_restarts_optimizer": -1},
        {"normalize_y": "yes"},
        {"n_targets": 2},
        {"mean": "quadratic"},
        {"mean": np.nan},
        {"mean": lambda X: X},
        {"mean": lambda X: np.full(len(X), np.nan)},
        {"mean": StandardScaler},
        {"solver": "sparse"},
        {"n_neighbors": 0},
        {"max_iter": 1.5},
        {"tol": -1},
        {"n_jobs": 0},
        {"random_state": np.random.default_rng(0)},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_bad_setting_is_named_and_leaves_the_model_as_it_was(settings):
    gp = GaussianProcessRegressor(KERNEL).fit(FRAME, y)
    before, good = pickle.dumps(gp), gp.get_params(deep=False)
    with pytest.raises(ValueError, match=next(iter(settings))):
        gp.set_params(**settings).fit(np.c_[X, X], -y)
    assert pickle.dumps(gp.set_params(**good)) == before


def test_failed_partial_fit_leaves_the_model_as_it_was():
    gp = GaussianProcessRegressor(kernels.ExpKernel(), alpha=0, optimizer=None).fit(
        X[:1], y[:1]
    )
    before = gp.predict(X, return_std=True)
    with pytest.raises(np.linalg.LinAlgError, match="alpha"):
        gp.partial_fit(X[:1], y[:1])
    with pytest.raises(ValueError, match="2 targets"):
        gp.partial_fit(X[1:], X[1:])
    assert_array_equal(gp.predict(X, return_std=True), before)


@pytest.mark.parametrize(
    "method", ["predict", "predict_gradient", "predict_components", "sample_y"]
)
def test_bad_query(method):
    call = getattr(GaussianProcessRegressor(KERNEL).fit(X, y), method)
    for query, message in [
        (X[:, :1], "1 features"),
        (spoiled(X, np.nan), "NaN"),
        (X[:0], "0 sample"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(query)


def test_bad_theta():
    gp = GaussianProcessRegressor(KERNEL).fit(X, y)
    for theta in ([0.0], [0.0, np.nan, 0.0]):
        with pytest.raises(ValueError, match="theta"):
            gp.log_marginal_likelihood(theta)
    assert gp.log_marginal_likelihood([800.0, 0, 800.0]) == -np.inf


def test_too_few_rows_for_the_mean():
    gp = GaussianProcessRegressor(KERNEL, mean="linear", optimizer=None)
    with pytest.raises(ValueError, match="3 coefficients"):
        gp.fit(X[:2], y[:2])
    with pytest.raises(ValueError, match="cannot be left out"):
        gp.fit(X[:3], y[:3]).leave_one_out()


def test_georges_own_kernel():
    george = pytest.importorskip("george")
    with pytest.raises(TypeError, match=r"from skgeorge\.kernels"):
        GaussianProcessRegressor(george.kernels.ExpKernel(1.0)).fit(X, y)


def test_users_functions_are_told_what_is_expected():
    with pytest.raises(IndexError, match="columns by number"):
        GaussianProcessRegressor(KERNEL, mean=lambda X: X["depth"]).fit(FRAME, y)
    with pytest.raises(TypeError, match=r"optimizer must return.*result\.x"):
        GaussianProcessRegressor(KERNEL, optimizer=lambda *_, bounds: {}).fit(X, y)


def test_unfitted():
    gp = GaussianProcessRegressor(KERNEL)
    for call in (
        gp.leave_one_out,
        gp.log_marginal_likelihood,
        lambda: gp.predict_gradient(X),
    ):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.parametrize("mean", [None, "linear", StandardScaler(copy=False)], ids=str)
@pytest.mark.parametrize("kernel", [KERNEL, sk.RBF()], ids=str)
def test_callers_arrays_are_neither_written_nor_kept(kernel, mean):
    arrays = [np.asfortranarray(X), y.copy(), yerr.copy()]
    gp = GaussianProcessRegressor(kernel, mean=mean, normalize_y=True, optimizer=None)
    expected = gp.fit(*arrays).predict(arrays[0], return_std=True)
    for array, original in zip(arrays, (X, y, yerr)):
        assert_array_equal(array, original)
        array[:] = 0
    assert_array_equal(gp.predict(X, return_std=True), expected)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(gp)).predict(X, True), expected
    )


def test_alpha_may_be_a_column():
    gps = [GaussianProcessRegressor(KERNEL, alpha=a) for a in (yerr, yerr[:, None])]
    assert_array_equal(*(gp.set_params(optimizer=None).fit(X, y).alpha_ for gp in gps))
    with pytest.raises(ValueError, match=r"shape \(6, 2\) != 12"):
        GaussianProcessRegressor(KERNEL, alpha=yerr.reshape(6, 2)).fit(X, y)


def test_none_is_not_called_nan():
    with pytest.raises(ValueError, match="alpha is a variance, not None"):
        GaussianProcessRegressor(KERNEL, alpha=None).fit(X, y)
    with pytest.raises(ValueError, match="mean returned None"):
        GaussianProcessRegressor(KERNEL, mean=lambda X: None).fit(X, y)


def test_compare_kernels_where_a_row_cannot_be_left_out():
    gp = GaussianProcessRegressor(mean="linear", optimizer=None)
    table = compare_kernels({"a": KERNEL}, np.c_[X, np.eye(12, 1)], y, estimator=gp)
    assert np.isnan(table["loo_log_density"]) and np.isfinite(table["bic"])
