"""Dates are drawn as dates, and categories by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.plot import KernelDisplay, LeaveOneOutDisplay, PosteriorDisplay

Figure = pytest.importorskip("matplotlib.figure").Figure

WHEN = pd.date_range("2001", periods=60, freq="MS")
X = pd.DataFrame({"when": WHEN, "site": ["west", "east", "west"] * 20})
y = np.sin(np.arange(60) / 6) + (X.site == "east") + 0.1 * np.cos(np.arange(60) ** 2)
GP = GaussianProcessRegressor("auto").fit(X, y)


def axes():
    return Figure().subplots()


def labels(axis):
    axis.figure.draw_without_rendering()
    return [text.get_text() for text in axis.get_ticklabels()]


@pytest.mark.parametrize(
    "plot",
    [
        lambda x, ax: PosteriorDisplay.from_estimator(GP, features=x, ax=ax),
        lambda x, ax: PosteriorDisplay.from_estimator(GP, X, features=x, ax=ax),
        lambda x, ax: LeaveOneOutDisplay.from_estimator(
            GP, feature=x, kind="residuals", ax=ax
        ),
        lambda x, ax: KernelDisplay.from_kernel(
            GP.kernel_, X, feature=x, kind="curve", ax=ax
        ),
    ],
)
def test_ticks(plot):
    assert {"2002", "2004"} < set(labels(plot("when", axes()).ax_.xaxis))
    assert labels(plot("site", axes()).ax_.xaxis) == ["east", "west"]


def test_a_curve_is_at_the_most_common_level_and_within_dates():
    display = PosteriorDisplay.from_estimator(
        GP, features="when", limits=WHEN[[3, 9]], grid_resolution=2, ax=axes()
    )
    assert_allclose(display.mean, GP.predict(X.iloc[[3, 9]].assign(site="west")))


def test_a_map_over_dates_and_levels():
    display = PosteriorDisplay.from_estimator(GP, ax=axes())
    assert display.mean.shape == (2, 60)
    assert labels(display.ax_[0].yaxis) == ["east", "west"]
    assert "2002" in labels(display.ax_[1].xaxis)


def test_numbers_as_labels_get_no_points_between_them():
    rows = np.column_stack([np.arange(60.0), np.resize([5, 9], 60)])
    kernel = kernels.ExpKernel(axes=0) * kernels.CoregionKernel([5, 9], axes=1)
    gp = GaussianProcessRegressor(kernel, optimizer=None).fit(rows, y)
    assert PosteriorDisplay.from_estimator(gp, ax=axes()).grid[1].tolist() == [5, 9]
    assert KernelDisplay.from_kernel(kernel, rows, ax=axes()).matrix.shape == (301, 301)


def test_a_pipeline_gets_its_text_back():
    encoder = make_column_transformer((OneHotEncoder(), ["site"]))
    model = make_pipeline(encoder, GaussianProcessRegressor("auto")).fit(X, y)
    display = PosteriorDisplay.from_estimator(model, X, y, features="site", ax=axes())
    assert_allclose(display.mean, model.predict(X.iloc[[1, 0]]))


def test_limits_as_text_are_dates_and_the_title_names_the_level():
    display = PosteriorDisplay.from_estimator(
        GP, features="when", limits=("1971", "1971-01-03"), ax=axes()
    )
    assert display.grid[0][[0, -1]].tolist() == [365, 367]
    assert display.title.endswith("site at west")
