"""Bands from quantiles, and marks on outliers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgeorge import GaussianProcessRegressor
from skgeorge.plot import LeaveOneOutDisplay, PosteriorDisplay

Figure = pytest.importorskip("matplotlib.figure").Figure

X = np.linspace(0, 9, 80)[:, None]
y = np.exp(np.sin(X[:, 0]) + 0.1 * np.random.default_rng(0).normal(size=80))


@pytest.mark.parametrize(
    "settings",
    [{"target_transform": "log"}, {"noise_distribution": "student_t"}],
    ids=str,
)
def test_the_band_is_between_quantiles(settings):
    gp = GaussianProcessRegressor("auto", **settings).fit(X, y)
    display = PosteriorDisplay.from_estimator(
        gp, limits=(0, 14), confidence=0.8, n_draws=200, ax=Figure().subplots()
    )
    ends = gp.predict_quantiles(display.grid[0][:, None], [0.1, 0.9])
    drawn = display.band_.get_paths()[0].vertices[:, 1]
    assert_allclose(np.unique(drawn), np.unique(ends))
    assert_allclose(display.draws[100].mean(), display.mean[100], rtol=0.03)


@pytest.mark.filterwarnings("ignore:y has gross outliers")
@pytest.mark.parametrize("noise", ["normal", "student_t"])
def test_outliers_are_marked(noise):
    gp = GaussianProcessRegressor(
        "auto", noise_distribution=noise, target_transform="log"
    )
    clean = LeaveOneOutDisplay.from_estimator(gp.fit(X, y), ax=Figure().subplots())
    assert clean.outlier_marks_ is None and 0.8 < clean.residuals.std() < 1.2
    gp.fit(X, np.where(np.arange(80) == 30, 999, y))
    display = LeaveOneOutDisplay.from_estimator(gp, feature=0, ax=Figure().subplots())
    assert display.outlier_marks_.get_xdata().tolist() == [X[30, 0]]


def test_residuals_allow_for_the_tails():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 9, 3000)[:, None]
    gp = GaussianProcessRegressor("auto", noise_distribution="student_t")
    gp.fit(t, np.sin(t[:, 0]) + 0.1 * rng.standard_t(3, 3000))
    display = LeaveOneOutDisplay.from_estimator(gp, ax=Figure().subplots())
    assert np.mean(np.abs(display.residuals) < 1.96) == pytest.approx(0.95, abs=0.01)
