"""pandas, polars and pyarrow are read alike."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem

from skgeorge import GaussianProcessRegressor, kernels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, y, yerr = problem(6)
LIBRARIES = [pd.DataFrame, pl.DataFrame, pa.table]
DAYS = [dt.datetime(2020, 1, day) for day in range(1, 7)]
TIMES = {
    "datetime": DAYS,
    "zoned": [day.replace(tzinfo=dt.UTC) for day in DAYS],
    "date": [day.date() for day in DAYS],
    "time": [dt.time(hour) for hour in range(6)],
    "duration": [day - DAYS[0] for day in DAYS],
}


def regressor(axes=None):
    kernel = kernels.ExpKernel(axes=axes) + kernels.WhiteKernel(0.1)
    return GaussianProcessRegressor(kernel, optimizer=None)


def frames_of_other_times():
    for library in LIBRARIES:
        yield library({"x": y, "when": TIMES["time"]})
    frame = pd.DataFrame({"x": y, "when": pd.interval_range(0, 6)})
    yield from (frame, frame.astype(object), pa.Table.from_pandas(frame))
    yield pd.DataFrame({"x": y, "when": [pd.DateOffset(months=1)] * 6})
    yield pa.table({"x": y, "when": [pa.MonthDayNano([1, 2, 3])] * 6})


def test_times_that_are_no_number_of_days_are_refused_by_name():
    gp = regressor().fit(X, y)
    for frame in frames_of_other_times():
        with pytest.raises(ValueError, match="Column 'when' of X holds dates"):
            regressor().fit(frame, y)
        with pytest.raises(ValueError, match="Column 'when' of X holds dates"):
            gp.predict(frame)


@pytest.mark.parametrize("series", [pd.Series, pl.Series, pa.array])
def test_times_are_no_targets(series):
    for values in TIMES.values():
        with pytest.raises(ValueError, match="y holds dates"):
            regressor().fit(X, series(values))


@pytest.mark.parametrize("library", LIBRARIES)
def test_messages_name_the_column(library):
    with pytest.raises(ValueError, match="Column 'site' of X holds text"):
        regressor().fit(library({"x": y, "site": list("abcabc")}), y)
    with pytest.raises(ValueError, match="NaN in row 5, column 'gap'"):
        regressor().fit(library({"x": y, "gap": [1.0] * 5 + [None]}), y)


@pytest.mark.parametrize("name", ["_mask", "column_names", "dtype", "iloc"])
def test_any_name_will_do(name):
    frame = pd.DataFrame(X, columns=["x", name])
    assert_array_equal(
        regressor().fit(frame, y).predict(frame), regressor().fit(X, y).predict(X)
    )


@pytest.mark.parametrize("library", LIBRARIES)
def test_axes_by_name(library):
    frame = library({"depth": X[:, 0], "width": X[:, 1]})
    named, numbered = regressor("width"), regressor(1)
    assert_allclose(named.sample_y(frame), numbered.sample_y(X))
    named = pickle.loads(pickle.dumps(named.fit(frame, y))).partial_fit(frame, -y)
    numbered.fit(X, y).partial_fit(X, -y)
    assert named.kernel_.k1.axes == "width"
    for gp in (named, pickle.loads(pickle.dumps(named))):
        assert_allclose(gp.predict(frame, True), numbered.predict(X, True), atol=1e-12)
    with pytest.raises(ValueError, match="frame"):
        named.fit(X, y)


def test_a_reordered_index_is_pointed_out():
    frame, targets, errors = pd.DataFrame(X), pd.Series(y), pd.Series(yerr)
    with pytest.warns(UserWarning, match="index of y is a reordering of that of X"):
        gp = regressor().fit(frame, targets[::-1])
    assert_array_equal(gp.y_train_, y[::-1])
    with pytest.warns(UserWarning, match="index of yerr is a reordering"):
        gp.partial_fit(frame, y, errors[::-1])
    regressor().fit(frame[::-1], targets[::-1], errors[::-1])
    regressor().fit(frame, targets.set_axis(np.arange(6) + 3), list(yerr))


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "boolean", object])
def test_a_missing_value_of_pandas_is_placed(dtype):
    frame = pd.DataFrame({"a": [1.0, 2.0], "b": pd.array([1, pd.NA], dtype=dtype)})
    fit = GaussianProcessRegressor().fit
    for call in (kernels.ExpKernel(), lambda X: fit(X, [0, 1])):
        with pytest.raises(ValueError, match=r"(?=.*'b').*NaN.*row 1"):
            call(frame)
    for arguments in ((frame.b,), ([0, 1], frame.b)):
        with pytest.raises(ValueError, match=r"NaN.*row 1"):
            fit(frame[["a"]], *arguments)
