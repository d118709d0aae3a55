"""Displays of data frames, whatever the library and whatever the columns are called."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as K
from skgeorge.plot import KernelDisplay, LeaveOneOutDisplay, PosteriorDisplay

Figure = pytest.importorskip("matplotlib.figure").Figure
Text = pytest.importorskip("matplotlib.text").Text

X = np.random.default_rng(0).uniform(size=(20, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1]


def frame(names, library="pandas"):
    module = pytest.importorskip(library)
    make = module.table if library == "pyarrow" else module.DataFrame
    return make(dict(zip(names, X.T)))


def model(axes=None):
    kernel = K.ExpSquaredKernel(0.1, axes=axes)
    return GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None)


def new_axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", ["spend_$_per_$", "_price ($) per unit ($)"])
def test_text_stays_text(name):
    data = frame([name, "b"])
    gp, options = model().fit(data, Y), {"name": name, "grid_resolution": 5}
    for display in (
        PosteriorDisplay.from_estimator(gp, ax=new_axes(), **options),
        PosteriorDisplay.from_estimator(gp, features=0, ax=new_axes(), **options),
        KernelDisplay.from_kernel(K.LinearKernel(), data, ax=new_axes(), **options),
        LeaveOneOutDisplay.from_estimator(gp, feature=0, ax=new_axes(), name=name),
    ):
        display.figure_.draw_without_rendering()
        texts = [x for x in display.figure_.findobj(Text) if name in x.get_text()]
        assert len(texts) >= 2 and not any(text.get_parse_math() for text in texts)


def test_formulas_that_a_user_draws_stay_formulas():
    ax = new_axes()
    ax.plot([0, 1], label=r"$\sin x$")
    PosteriorDisplay.from_estimator(model().fit(X[:, :1], Y), ax=ax)
    theirs = ax.get_legend().get_texts()[0]
    assert theirs.get_text() == r"$\sin x$" and theirs.get_parse_math()
    assert ax.set_xlabel("$t$").get_parse_math()


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_every_library_and_axes_by_name(library):
    data = frame("ab", library)
    options = {"features": 1, "grid_resolution": 9}
    for named, plain, given in (
        (model("b"), model(1), ()),
        (model("b"), model(1), (data, Y)),
        (*(make_pipeline(StandardScaler(), model()) for _ in "ab"), (data, Y)),
    ):
        found = PosteriorDisplay.from_estimator(
            named.fit(data, Y), *given, ax=new_axes(), **options
        )
        expected = PosteriorDisplay.from_estimator(
            plain.fit(X, Y), X, Y, ax=new_axes(), **options
        )
        assert found.feature_names == ["b"]
        assert_allclose(found.mean, expected.mean)
    gp = model("b").fit(data, Y)
    assert_allclose(
        LeaveOneOutDisplay.from_estimator(gp, feature="b", ax=new_axes()).x, X[:, 1]
    )


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", None])
def test_a_kernel_with_a_name(library):
    data = library and frame("ab", library)
    display = KernelDisplay.from_kernel(
        K.ExpKernel(axes="b"), data, feature="b", grid_resolution=9, ax=new_axes()
    )
    assert display.feature_name == "b"
    assert_allclose(display.curves[:, 0], np.exp(-abs(display.grid - display.anchors)))
