"""The estimator inside Pipeline and GridSearchCV."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from references.textbook import problem
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skgeorge import GaussianProcessRegressor, kernels


def pipeline(first, metric=1.0):
    gp = GaussianProcessRegressor(
        2.0 * kernels.Matern32Kernel(metric), alpha=0.01, optimizer=None
    )
    return Pipeline([("first", first), ("gp", gp)])


def test_search_over_nested_parameters_in_two_workers():
    X, y, _ = problem(60, d=3)
    grid = {"gp__kernel__k2__metric": [0.01, 1.0, 30.0], "first__n_components": [2, 3]}
    search = GridSearchCV(
        pipeline(PCA()), grid, cv=3, n_jobs=2, error_score="raise"
    ).fit(X, y)
    for settings, score in zip(
        search.cv_results_["params"], search.cv_results_["mean_test_score"]
    ):
        model = pipeline(
            PCA(settings["first__n_components"]), settings["gp__kernel__k2__metric"]
        )
        scores = [model.fit(X[a], y[a]).score(X[b], y[b]) for a, b in KFold(3).split(X)]
        assert_allclose(score, np.mean(scores))
    assert search.best_params_ == {
        "gp__kernel__k2__metric": 30.0,
        "first__n_components": 3,
    }


@pytest.mark.parametrize("routing", [False, True])
def test_yerr_follows_its_rows(routing):
    X, y, yerr = problem(100)
    search = GridSearchCV(
        pipeline(StandardScaler()), {"gp__alpha": [0.0]}, cv=5, error_score="raise"
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, y, **{"yerr" if routing else "gp__yerr": yerr})
    for i, (a, b) in enumerate(KFold(5).split(X)):
        model = (
            pipeline(StandardScaler())
            .set_params(gp__alpha=yerr[a] ** 2)
            .fit(X[a], y[a])
        )
        assert_allclose(
            search.cv_results_[f"split{i}_test_score"], model.score(X[b], y[b])
        )
