"""The numbers on the artists, against scikit-learn's regressor and plain formulas."""

import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm
from sklearn import gaussian_process
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import kernels as sk
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge.plot import KernelDisplay, LeaveOneOutDisplay, PosteriorDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIGNAL, NOISE = 2.0 * sk.RBF(1.5), sk.WhiteKernel(0.05)
Z95 = norm.ppf(0.975)


@pytest.fixture(autouse=True)
def _headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def make_data(n=20, d=1):
    rng = np.random.default_rng(0)
    X, yerr = rng.uniform(1, 9, (n, d)), rng.uniform(0.1, 0.3, n)
    return X, np.sin(X[:, 0]) + 0.2 * X[:, -1] + yerr * rng.normal(size=n), yerr


def ours(kernel=SIGNAL + NOISE, **options):
    return GaussianProcessRegressor(kernel, optimizer=None, **options)


def theirs(X, y, yerr=0.0, kernel=SIGNAL + NOISE):
    return gaussian_process.GaussianProcessRegressor(
        kernel, alpha=yerr**2 + 1e-10, optimizer=None
    ).fit(X, y)


def edges(band, x):
    """Return the lower and upper edge of a filled band at each x."""
    corners = band.get_paths()[0].vertices
    heights = [corners[corners[:, 0] == each, 1] for each in x]
    return np.array([(each.min(), each.max()) for each in heights]).T


def assert_curve(line, band, mean, std, width=Z95):
    assert_allclose(line.get_ydata(), mean, atol=1e-8)
    expected = [mean - width * std, mean + width * std]
    assert_allclose(edges(band, line.get_xdata()), expected, atol=1e-8)


def assert_shows(display, reference, rows=lambda x: x[:, None], width=Z95):
    x = display.line_.get_xdata()
    mean, std = reference.predict(rows(x), return_std=True)
    assert_curve(display.line_, display.band_, mean, std, width)


def assert_data(display, X, y, yerr=None):
    points, _, bars = display.data_
    assert_array_equal(points.get_xydata(), np.column_stack([X, y]))
    if yerr is None:
        assert not bars
    else:
        ends = np.array(bars[0].get_segments())[:, :, 1]
        assert_allclose(ends.T, [y - yerr, y + yerr])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


# The posterior


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_curve_band_and_error_bars(confidence):
    X, y, yerr = make_data()
    gp = ours().fit(X, y, yerr)
    display = PosteriorDisplay.from_estimator(gp, confidence=confidence)
    assert_allclose(display.line_.get_xdata(), np.linspace(X.min(), X.max(), 500))
    assert_shows(display, theirs(X, y, yerr), width=norm.ppf(0.5 + confidence / 2))
    assert_data(display, X, y, yerr)
    assert legend(display.ax_) == ["mean", f"{confidence:.0%} band", "data"]
    assert display.figure_ is display.ax_.figure


def test_band_without_noise():
    X, y, _ = make_data()
    display = PosteriorDisplay.from_estimator(ours().fit(X, y), include_noise=False)
    assert_shows(display, theirs(X, y, 0.05**0.5, SIGNAL))


def test_data_are_in_the_units_of_y():
    X, y, yerr = make_data()
    gp = ours(normalize_y=True).fit(X, 1e3 * y + 50, 1e3 * yerr)
    assert_data(PosteriorDisplay.from_estimator(gp), X, 1e3 * y + 50, 1e3 * yerr)


def test_other_data_can_be_drawn_against_the_fit():
    X, y, yerr = make_data(30)
    gp = ours().fit(X[:20], y[:20])
    display = PosteriorDisplay.from_estimator(gp, X[20:], y[20:], yerr=yerr[20:])
    assert_data(display, X[20:], y[20:], yerr[20:])
    assert_shows(display, theirs(X[:20], y[:20]))


def test_draws_follow_the_posterior_without_noise():
    X, y, _ = make_data()
    gp, options = ours().fit(X, y), {"grid_resolution": 6, "n_draws": 1000}
    display = PosteriorDisplay.from_estimator(gp, **options)
    draws = np.array([line.get_ydata() for line in display.draw_lines_])
    reference = theirs(X, y, 0.05**0.5, SIGNAL)
    mean, cov = reference.predict(display.grid[0][:, None], return_cov=True)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / 1000**0.5)
    assert_allclose(np.cov(white), np.eye(6), atol=4 * (2 / 1000) ** 0.5)


@pytest.mark.parametrize(("seed", "same"), [(0, True), (1, False)])
def test_draws_follow_the_seed(seed, same):
    gp = ours().fit(*make_data())
    first, second = (
        PosteriorDisplay.from_estimator(gp, n_draws=1, random_state=each).draws
        for each in (0, seed)
    )
    assert np.array_equal(first, second) == same


def test_each_term_but_white_noise_gets_a_panel():
    X, y, _ = make_data()
    terms = [SIGNAL, NOISE, 0.1 * kernels.ExpKernel(4.0) * kernels.CosineKernel(1.0)]
    gp = ours(terms[0] + terms[1] + terms[2]).fit(X, y)
    display = PosteriorDisplay.from_estimator(gp, components=True, grid_resolution=40)
    titles = [ax.get_title() for ax in display.ax_[1:]]
    assert titles == ["term 0: RBF", "term 2: Exp, Cosine"]
    grid, K = display.grid[0][:, None], sum(term(X) for term in terms)
    artists = zip(display.component_lines_, display.component_bands_, strict=True)
    for term, (line, band) in zip(terms[::2], artists, strict=True):
        cross = term(grid, X)
        variance = term.diag(grid) - np.diag(cross @ np.linalg.solve(K, cross.T))
        assert_curve(line, band, cross @ np.linalg.solve(K, y), np.sqrt(variance))


def test_a_jump_is_named_as_one():
    X, y, _ = make_data()
    jump = kernels.ChangepointKernel(kernels.EmptyKernel(), location=5.0)
    gp = ours(SIGNAL + jump + NOISE).fit(X, y)
    display = PosteriorDisplay.from_estimator(gp, components=True, grid_resolution=5)
    assert list(display.components) == ["term 0: RBF", "term 1: Changepoint"]


def test_maps_put_each_value_at_its_place():
    X, y, _ = make_data(30, 2)
    display = PosteriorDisplay.from_estimator(
        ours().fit(X, y), limits=[(0, 10), (-5, 20)], grid_resolution=11
    )
    corners = np.asarray(display.mean_map_.get_coordinates())
    centres = ((corners[:-1, :-1] + corners[1:, 1:]) / 2).reshape(-1, 2)
    assert_allclose(centres[[0, -1]], [(0, -5), (10, 20)])
    mean, std = theirs(X, y).predict(centres, return_std=True)
    assert_allclose(display.mean_map_.get_array().ravel(), mean, atol=1e-8)
    assert_allclose(display.std_map_.get_array().ravel(), std, atol=1e-8)
    assert_array_equal(display.data_.get_offsets(), X)
    assert_array_equal(display.data_.get_array(), y)
    assert display.data_.norm is display.mean_map_.norm


def test_slice_holds_other_columns_at_their_medians():
    X, y, _ = make_data(30, 3)
    gp = ours().fit(pd.DataFrame(X, columns=["a", "b", "c"]), y)
    display = PosteriorDisplay.from_estimator(gp, features="b")
    a, _, c = np.median(X, axis=0)
    assert_shows(display, theirs(X, y), lambda x: [(a, b, c) for b in x])
    assert display.data_ is None
    assert display.ax_.get_xlabel() == "b"
    assert "medians" in display.ax_.get_title()


def test_one_of_several_targets():
    X, y, _ = make_data()
    gp = ours().fit(X, np.column_stack([np.zeros(20), y]))
    display = PosteriorDisplay.from_estimator(gp, target=1, components=True, n_draws=1)
    assert_shows(display, theirs(X, y))
    assert_data(display, X, y)
    assert_allclose(display.component_lines_[0].get_ydata(), display.mean)
    assert display.ax_[0].get_ylabel() == "y1"


@pytest.mark.parametrize("shape", [(1,), (1, 1), (20, 1)])
def test_one_row_and_y_as_a_column(shape):
    X, y, _ = make_data(shape[0])
    display = PosteriorDisplay.from_estimator(ours().fit(X, y.reshape(shape)))
    assert_shows(display, theirs(X, y))
    assert_data(display, X, y)
    assert np.ptp(display.grid[0]) > 0


def test_pipeline_is_drawn_in_raw_units():
    X, y, yerr = make_data()
    inner = Pipeline([("skipped", "passthrough"), ("gp", ours())])
    model = Pipeline([("log", FunctionTransformer(np.log)), ("inner", inner)])
    model.fit(X, y, inner__gp__yerr=yerr)
    display = PosteriorDisplay.from_estimator(model, X)
    assert_shows(display, theirs(np.log(X), y, yerr), lambda x: np.log(x[:, None]))
    assert_data(display, X, y, yerr)


def test_search_over_a_pipeline_that_picks_columns_by_name():
    X, y, _ = make_data(30, 2)
    frame = pd.DataFrame(X, columns=["east", "north"])
    pick = make_column_transformer((StandardScaler(), ["north", "east"]))
    grid = {"pca__n_components": [1, 2]}
    search = GridSearchCV(make_pipeline(pick, PCA(), ours()), grid, cv=2).fit(frame, y)
    display = PosteriorDisplay.from_estimator(search, frame, grid_resolution=4)
    east, north = display.grid
    corner = pd.DataFrame({"east": east[-1:], "north": north[:1]})
    assert_allclose(display.mean[0, -1], search.predict(corner)[0])
    assert display.ax_[0].get_ylabel() == "north"


def test_many_rows_are_thinned_within_the_limits_and_the_legend_says_so():
    X, y, yerr = make_data(400)
    display = PosteriorDisplay.from_estimator(
        ours().fit(X, y, yerr), limits=(2, 5), max_points=50
    )
    inside = np.flatnonzero((X[:, 0] >= 2) & (X[:, 0] <= 5))
    shown = inside[np.isin(X[inside, 0], display.data_[0].get_xdata())]
    assert len(shown) == 50
    assert_data(display, X[shown], y[shown], yerr[shown])
    assert legend(display.ax_)[-1] == f"50 of {len(inside)} rows"
    assert_shows(display, theirs(X, y, yerr))


def test_two_fits_share_axes():
    gp = ours().fit(*make_data())
    first = PosteriorDisplay.from_estimator(gp)
    second = PosteriorDisplay.from_estimator(gp, ax=first.ax_, name="other")
    assert second.ax_ is first.ax_
    assert first.line_.get_color() != second.line_.get_color()
    assert legend(first.ax_) == ["mean", "95% band", "other", "other, 95% band", "data"]


def test_display_from_numbers_alone():
    x = np.arange(3.0)
    display = PosteriorDisplay(grid=[x], mean=x**2, std=x + 1)
    display = pickle.loads(pickle.dumps(display)).plot(color="red")
    assert_curve(display.line_, display.band_, x**2, x + 1)
    assert display.line_.get_color() == "red"


@pytest.mark.parametrize(
    ("width", "options", "message"),
    [
        (3, {}, "Choose with features"),
        (2, {"features": (0, 0)}, "two different"),
        (2, {"features": 2}, "features names the column 2"),
        (2, {"n_draws": 1}, "need a curve"),
        (2, {"components": True}, "need a curve"),
        (2, {"limits": (0, 1)}, "limits must be"),
        (1, {"limits": (1, 0)}, "limits must be"),
        (1, {"limits": (0, np.inf)}, "limits must be finite"),
        (1, {"target": 1}, "target must be"),
        (1, {"n_draws": -1}, "n_draws must be"),
        (1, {"max_points": 0.5}, "max_points must be"),
        (1, {"grid_resolution": 1}, "grid_resolution must be"),
        (1, {"confidence": 95}, "confidence must lie"),
        (1, {"ax": "left"}, "ax must be"),
        (1, {"X": np.ones(20)}, "X has the shape"),
        (1, {"X": make_data()[0][::-1]}, "pass its y too"),
        (1, {"y": np.ones(3)}, "inconsistent numbers of samples"),
    ],
)
def test_bad_posterior_arguments(width, options, message):
    with pytest.raises(ValueError, match=message):
        PosteriorDisplay.from_estimator(ours().fit(*make_data(20, width)), **options)
    assert not plt.get_fignums()


def test_pipeline_needs_its_raw_rows():
    model = make_pipeline(StandardScaler(), ours()).fit(*make_data()[:2])
    with pytest.raises(ValueError, match="Pass them as X"):
        PosteriorDisplay.from_estimator(model)


@pytest.mark.parametrize("display", [PosteriorDisplay, LeaveOneOutDisplay])
def test_unfitted_and_foreign_estimators(display):
    with pytest.raises(NotFittedError):
        display.from_estimator(ours())
    with pytest.raises(TypeError, match="skgeorge's GaussianProcessRegressor"):
        display.from_estimator(theirs(*make_data()))


# Kernels


@pytest.mark.parametrize(
    "kernel",
    [2.0 * kernels.ExpSquaredKernel(2.25) + kernels.WhiteKernel(0.05), SIGNAL + NOISE],
)
def test_curve_matrix_and_prior_draws(kernel):
    display = KernelDisplay.from_kernel(
        kernel, limits=(1, 7), grid_resolution=7, n_draws=1000
    )
    x = np.arange(1.0, 8)
    signal = 2 * np.exp(-((x[:, None] - x) ** 2) / 4.5)
    matrix = signal + 0.05 * np.eye(7)
    (line,) = display.curve_lines_
    assert_allclose(line.get_xydata(), np.column_stack([x, signal[3]]))
    assert_allclose(display.image_.get_array(), matrix)
    assert_allclose(display.image_.get_extent(), (0.5, 7.5, 7.5, 0.5))
    draws = np.array([line.get_ydata() for line in display.draw_lines_])
    white = np.linalg.solve(np.linalg.cholesky(matrix), draws.T)
    assert_allclose(white @ white.T / 1000, np.eye(7), atol=4 * (2 / 1000) ** 0.5)


@pytest.mark.parametrize("length", [1e-6, 1.0, 1e9])
def test_default_range_follows_the_length_scale(length):
    kernel = 100.0 + kernels.ExpSquaredKernel(length**2)
    grid = KernelDisplay.from_kernel(kernel, kind="curve").grid
    assert 4 * length < grid[-1] == -grid[0] < 8 * length


@pytest.mark.parametrize("kernel", [kernels.EmptyKernel(), NOISE, sk.DotProduct()])
def test_kernels_without_a_scale_get_a_fixed_range(kernel):
    assert_array_equal(KernelDisplay.from_kernel(kernel).grid[[0, -1]], (-3, 3))


def test_overflow_far_away_does_not_spoil_the_range():
    class Steep(sk.RBF):
        def __call__(self, X, Y=None):
            r = np.abs(X - (X if Y is None else Y).T)
            return np.exp(r) * np.exp(-2 * r)

    assert KernelDisplay.from_kernel(Steep()).grid[-1] == pytest.approx(3.5, abs=0.3)


def test_nonstationary_kernel_along_one_of_its_columns():
    frame = pd.DataFrame({"a": [1.0, 2.0, 9.0], "b": [0.0, 4.0, 10.0]})
    display = KernelDisplay.from_kernel(kernels.DotProductKernel(), frame, feature="b")
    assert legend(display.ax_[0]) == ["b′ = 2", "b′ = 5.5", "b′ = 8"]
    for line, anchor in zip(display.curve_lines_, (2, 5.5, 8), strict=True):
        assert_allclose(line.get_ydata(), 4 + anchor * np.linspace(0, 10, 301))


def test_panels_go_on_the_given_axes_or_split_one():
    figure, axes = plt.subplots(1, 3)
    display = KernelDisplay.from_kernel(SIGNAL, ax=axes[:2], kind=["draws", "curve"])
    assert display.draw_lines_[0].axes is axes[0]
    assert display.curve_lines_[0].axes is axes[1]
    assert display.image_ is None
    place = axes[2].get_position()
    display.plot(axes[2], kind=["curve", "draws"])
    assert figure.axes == [*axes[:2], *display.ax_]
    assert display.ax_[0].get_position().x0 == pytest.approx(place.x0)
    assert display.ax_[1].get_position().x1 == pytest.approx(place.x1)


@pytest.mark.parametrize(
    ("kernel", "options", "error", "message"),
    [
        ("auto", {}, TypeError, "kernel must be"),
        (kernels.ExpKernel([1.0, 2.0]), {}, ValueError, "pass rows of the data as X"),
        (sk.RBF([1.0, 2.0]), {}, ValueError, "pass rows of the data as X"),
        (SIGNAL, {"kind": "map"}, ValueError, "kind must be"),
        (SIGNAL, {"feature": 1}, ValueError, "feature names the column 1"),
        (SIGNAL, {"X": np.empty((0, 1))}, ValueError, "X has no rows"),
    ],
)
def test_bad_kernel_arguments(kernel, options, error, message):
    with pytest.raises(error, match=message):
        KernelDisplay.from_kernel(kernel, **options)


# Leave one out


def test_residuals_and_calibration_equal_refits():
    X, y, yerr = make_data()
    means, stds = np.empty((2, 20))
    for i, rest in enumerate(~np.eye(20, dtype=bool)):
        refit = theirs(X[rest], y[rest], yerr[rest])
        (means[i],), (stds[i],) = refit.predict(X[[i]], return_std=True)
    residuals = (y - means) / np.hypot(stds, yerr)

    display = LeaveOneOutDisplay.from_estimator(ours().fit(X, y, yerr), confidence=0.5)
    assert_allclose(display.points_.get_xydata().T, [means, residuals], atol=1e-7)
    nominal, observed = display.line_.get_data()
    levels = 2 * norm.cdf(np.abs(residuals)) - 1
    assert_allclose(observed, [np.mean(levels < p) for p in nominal])
    assert display.ax_[0].get_title() == f"{np.mean(levels < 0.5):.1%} in the 50% band"
    quartiles = binom.ppf([[0.25], [0.75]], 20, nominal) / 20
    assert_allclose(edges(display.chance_, nominal), quartiles)
    band = display.band_.get_patch_transform().transform(
        display.band_.get_path().vertices
    )
    assert_allclose(np.unique(band[:, 1]), norm.ppf([0.25, 0.75]))


def test_residuals_of_one_target_against_a_pipelines_column():
    X, y, _ = make_data(20, 2)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    model = make_pipeline(StandardScaler(), ours()).fit(X, np.column_stack([-y, y]))
    display = LeaveOneOutDisplay.from_estimator(
        model, feature=1, target=1, kind="residuals"
    )
    inverse = np.linalg.inv((SIGNAL + NOISE)(scaled))
    expected = [scaled[:, 1], inverse @ y / np.sqrt(inverse.diagonal())]
    assert_allclose(display.points_.get_xydata().T, expected, atol=1e-7)
    assert display.line_ is None


# matplotlib is optional


def test_importing_does_not_import_matplotlib():
    code = "import sys, skgeorge.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_missing_matplotlib_is_explained(monkeypatch):
    gp, x = ours().fit(*make_data()), np.arange(3.0)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (
        lambda: PosteriorDisplay.from_estimator(gp),
        lambda: LeaveOneOutDisplay.from_estimator(gp),
        lambda: KernelDisplay.from_kernel(SIGNAL),
        LeaveOneOutDisplay(residuals=x, x=x).plot,
    ):
        with pytest.raises(ImportError, match="pip install matplotlib"):
            draw()


def test_a_second_plot_of_several_panels_shares_the_first_ones_axes():
    X = np.linspace(0, 5, 20)[:, None]
    gp = GaussianProcessRegressor("auto").fit(X, np.sin(X[:, 0]) + np.cos(9 * X[:, 0]))
    figure, ax = plt.subplots()
    first, second = (LeaveOneOutDisplay.from_estimator(gp, ax=ax) for _ in range(2))
    assert list(first.ax_) == list(second.ax_) == figure.axes
    with pytest.raises(ValueError, match="earlier plot split ax"):
        PosteriorDisplay.from_estimator(gp, ax=ax)
