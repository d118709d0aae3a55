"""The forecaster, on simulated series whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgeorge import GaussianProcessForecaster as Forecaster
from skgeorge._forecast.series import TimeSeries
from skgeorge._forecast.terms import _Terms
from skgeorge.plot import PosteriorDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BAND = [0.025, 0.975]


def seasonal(t, period):
    return 5 * np.exp(np.sin(2 * np.pi * t / period))


def simulated(n=72, period=12, seed=0):
    """Return n rows and 18 later ones of a random walk, a season and noise."""
    rng, t = np.random.default_rng(seed), np.arange(n + 18.0)
    y = 50 + 0.1 * t + 0.3 * rng.normal(size=len(t)).cumsum() + rng.normal(size=len(t))
    y += seasonal(t, period) if period else 0
    return t[:n, None], y[:n], t[n:, None], y[n:]


@pytest.mark.filterwarnings("default::UserWarning")
@parametrize_with_checks([Forecaster()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("n", "period"), [(40, 4), (72, 12), (90, 9), (200, 17.3), (900, 24), (60, None)]
)
def test_it_finds_the_period_and_its_band_holds(n, period):
    covered, right = [], 0
    for seed in range(8):
        X, y, T, future = simulated(n, period, seed)
        model = Forecaster().fit(X, y)
        right += model.periods_ == pytest.approx([period] * bool(period), rel=0.01)
        low, high = model.predict_quantiles(T, BAND).T
        covered += list((low < future) & (future < high))
        assert (high - low)[0] < 8  # the first step's ideal width is 4.5
    assert right >= 7 and np.mean(covered) > 0.88


@pytest.mark.parametrize("n", [60, 600])
def test_the_methods_describe_one_distribution(n):
    X, y, T, _ = simulated(n)
    model, T = Forecaster([12]).fit(X, y), T[::6]
    draws, (mean, std) = model.sample_y(T, 40_000), model.predict(T, True)
    assert_allclose(draws.mean(axis=1), mean, atol=0.02 * std.max())
    assert_allclose(np.cov(draws), model.predict(T, return_cov=True)[1], 0.05)
    assert_allclose(draws.std(axis=1), std, rtol=0.02)
    ends = model.predict_quantiles(T, BAND)
    assert_allclose((draws[:, None] < ends[..., None]).mean(-1), [BAND] * 3, atol=0.004)


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("shift", [0, -60])
def test_components_with_regressors(n, shift):
    X, y, _, _ = simulated(n)
    rng = np.random.default_rng(1)
    price, kind = rng.uniform(1, 3, n), rng.choice(["a", "b"], n)
    frame = pd.DataFrame({"price": price, "month": X[:, 0], "kind": kind})
    effect = -4 * price + 3 * (kind == "b")
    model = Forecaster(time="month").fit(frame, y + shift + effect)
    parts = model.predict_components(frame)
    assert list(parts) == ["trend", "season 12", "regressors"]
    assert_allclose(sum(parts.values()), model.predict(frame), 1e-9, 1e-9)
    assert np.std(parts["regressors"] - effect) < 0.3 * effect.std()
    season = seasonal(X[:, 0], 12)
    assert (
        np.sqrt(np.mean((parts["season 12"] - season + season.mean()) ** 2))
        < 0.25 * season.std()
    )
    with pytest.raises(ValueError, match="'kind' has a level that the fit did not see"):
        model.predict(frame.assign(kind="c"))


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize(
    ("unit", "start", "scale"), [(1 / 12, 1990, 1e-9), (3600, 1.7e9, 1e12)]
)
def test_units_and_order_do_not_matter(n, unit, start, scale):
    X, y, T, _ = simulated(n)
    a, order = Forecaster().fit(X, y, 0.5), np.random.default_rng(0).permutation(n)
    b = Forecaster().fit(start + unit * X[order], scale * y[order], scale * 0.5)
    assert_allclose(b.periods_, unit * np.array(a.periods_))
    assert_allclose(
        np.divide(b.predict(start + unit * T, True), scale), a.predict(T, True), 1e-5
    )


@pytest.mark.parametrize("step", ["MS", "W", "D"])
def test_the_year_on_a_calendar(step):
    dates = pd.date_range("2010-01-01", "2018-12-31", freq=step)
    truth = 20 + seasonal(dates.day_of_year.to_numpy(), 365.25)
    y = truth + 0.3 * np.random.default_rng(0).normal(size=len(dates))
    X, past = pd.DataFrame({"date": dates}), dates.year < 2018
    model = Forecaster().fit(X[past], y[past])
    assert model.periods_ == [365.25]
    assert np.abs(model.predict(X[~past]) - truth[~past]).max() < 1


@pytest.mark.parametrize("periods", ["auto", [7, pd.Timedelta(hours=24)]], ids=str)
def test_a_day_and_a_week_with_gaps(periods):
    times = pd.date_range("2024-01-01", periods=168 * 9, freq="h")
    truth = seasonal(times.hour.to_numpy(), 24) * np.where(
        times.day_of_week < 5, 1, 0.5
    )
    rng = np.random.default_rng(0)
    y, X = truth + 0.3 * rng.normal(size=len(times)), pd.DataFrame({"time": times})
    is_open, past = times.hour > 5, np.arange(len(y)) < 168 * 8
    rows = is_open & past & (rng.random(len(y)) < 0.9)
    model = Forecaster(periods).fit(X[rows], y[rows])
    assert model.periods_ == [1, 7]
    assert np.std((model.predict(X) - truth)[is_open & ~past]) < 0.3


def test_uneven_rows_with_errors():
    rng = np.random.default_rng(0)
    t, yerr = np.sort(rng.uniform(0, 40, 150)), rng.choice([0.2, 20], 150)
    y = seasonal(t, 3.7) + yerr * rng.normal(size=150)
    model = Forecaster([3.7]).fit(t[:, None], y, yerr)
    later = np.linspace(40, 44, 30)
    assert np.abs(model.predict(later[:, None]) - seasonal(later, 3.7)).max() < 1
    found = Forecaster().fit(t[:, None], y, yerr).periods_
    assert found == pytest.approx([3.7], rel=0.01)


@pytest.mark.parametrize("n", [3, 30, 500])
@pytest.mark.parametrize("line", [(0, 1), (5, 2), (-3, -0.5)])
def test_an_exact_line_goes_on(n, line):
    t = np.arange(n + 2.0)[:, None]
    y = line[0] + line[1] * t[:, 0]
    model = Forecaster().fit(t[:n], y[:n])
    low, high = model.predict_quantiles(t[n:], BAND).T
    assert model.periods_ == [] and (low <= y[n:]).all() and (y[n:] <= high).all()
    if n > 3:  # three rows cannot overrule the priors
        assert_allclose(model.predict(t[n:]), y[n:], rtol=0.02)


@pytest.mark.parametrize("n", [3, 30, 500])
@pytest.mark.parametrize("value", [0, 7, -2])
def test_a_constant(n, value):
    model = Forecaster().fit(np.arange(n)[:, None], np.full(n, value))
    assert_allclose(model.predict([[n + 5]]), value, atol=1e-9)
    with pytest.warns(UserWarning, match="values of y were equal"):
        model.predict([[n + 5]], return_std=True)


@pytest.mark.parametrize(
    ("settings", "X", "y", "message"),
    [
        ({}, [[0], [1]], [1, 2], "needs 3 rows"),
        ({}, [[0], [1], [2]], np.ones((3, 2)), "MultiOutputRegressor"),
        ({"time": "day"}, [[0], [1], [2]], [1, 2, 4], "time names the column 'day'"),
        ({}, [["a"], ["b"], ["c"]], [1, 2, 4], "holds text"),
        ({"periods": [0]}, [[0], [1], [2]], [1, 2, 4], "periods must be"),
        ({"periods": "yearly"}, [[0], [1], [2]], [1, 2, 4], "periods must be"),
        ({"n_jobs": 0}, [[0], [1], [2]], [1, 2, 4], "'n_jobs' .* of Gauss.*Forecaster"),
    ],
)
def test_bad_input_leaves_the_fit(settings, X, y, message):
    past, values, T, _ = simulated(20, None)
    before = (model := Forecaster().fit(past, values)).predict(T)
    with pytest.raises(ValueError, match=message):
        model.set_params(**settings).fit(X, y)
    assert np.array_equal(model.predict(T), before)


@pytest.mark.parametrize("n", [60, 600])
def test_pickles_workers_and_a_second_fit(n):
    X, y, T, _ = simulated(n)
    expected = (model := Forecaster().fit(X, y)).predict(T, True)
    data = pickle.dumps(model)
    assert b"skgeorge._" not in data
    assert_allclose(pickle.loads(data).predict(T, True), expected, 1e-9)
    assert_allclose(Forecaster(n_jobs=2).fit(X, y).predict(T, True), expected, 1e-7)
    assert_allclose(model.fit(X, 2 * y).predict(T), 2 * expected[0], 1e-5)


def test_time_series_split():
    X, y, _, _ = simulated(96)
    scores = cross_val_score(Forecaster(), X, y, cv=TimeSeriesSplit(3, test_size=12))
    assert scores.min() > 0.5


def test_the_damped_slope_is_an_integrated_ornstein_uhlenbeck_process():
    t = np.arange(60.0)
    kernel = _Terms(TimeSeries(t, None, t, None, None))._damped_slope()
    lags, covariances = t[1:12], kernel(t[:12, None])[0]
    expected = 2 * np.exp(-4) * 64 * (lags / 8 + np.expm1(-lags / 8))
    assert_allclose(2 * (covariances[0] - covariances[1:]), expected, rtol=0.01)


def test_the_picture():
    Figure = pytest.importorskip("matplotlib.figure").Figure
    X = pd.DataFrame({"month": pd.date_range("2015-01-01", periods=72, freq="MS")})
    model = Forecaster().fit(X, simulated()[1])
    display = PosteriorDisplay.from_estimator(
        model,
        limits=("2015-01-01", "2023-01-01"),
        n_draws=2,
        components=True,
        ax=Figure().subplots(),
    )
    assert display.feature_ticks == ["dates"] and len(display.y) == 72
    assert list(display.components) == ["trend", "season 365.25"]
    grid = pd.DataFrame({"month": pd.to_datetime(display.grid[0], unit="D")})
    assert_allclose(
        np.transpose(display.band(0.95)), model.predict_quantiles(grid, BAND), 1e-6
    )


@pytest.mark.parametrize("n", [60, 600])
def test_it_names_an_outlier_by_the_callers_row(n):
    X, y, _, _ = simulated(n)
    y[n - 11] = 999
    with pytest.warns(UserWarning, match="gross outliers, in row 10: .*regressor"):
        Forecaster([12]).fit(X[::-1], y[::-1])


def test_hours_that_are_never_seen_stay_in_range():
    times = pd.date_range("2024-01-01", periods=168 * 12, freq="h")
    rng, X = np.random.default_rng(0), pd.DataFrame({"time": times})
    y = rng.uniform(50, 100, 24)[times.hour] + rng.normal(size=len(X))
    is_open = (times.hour >= 8) & (times.hour < 18)
    mean = Forecaster().fit(X[is_open], y[is_open]).predict(X[-168:])
    assert np.std((mean - y[-168:])[is_open[-168:]]) < 1.3
    assert mean.min() > 0 and mean.max() < 150


def test_slips_with_a_data_frame():
    months, y = pd.date_range("2020", periods=30, freq="MS"), simulated(30)[1]
    X = pd.DataFrame(
        {"price": np.random.default_rng(0).normal(size=30), "month": months}
    )
    for frame in (X, X.set_index("month")):
        with pytest.warns(
            UserWarning, match="first column of X is taken for the times"
        ):
            Forecaster().fit(frame, y)
    with pytest.warns(UserWarning, match="12 days, which is under two steps"):
        Forecaster([12], time="month").fit(X, y)
    for bad, words in [
        (X["month"], "to_frame"),
        (X.set_index("month")[[]], "reset_index"),
        (X[["month"]].iloc[[0] * 30], "the same time"),
    ]:
        with pytest.raises(ValueError, match=words):
            Forecaster().fit(bad, y)
