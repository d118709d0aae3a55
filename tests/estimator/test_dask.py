"""Searches on a cluster of worker processes give the results of a local run."""

import multiprocessing
import os
from contextlib import suppress
from functools import cache

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils import Bunch

from skgeorge import GaussianProcessRegressor, compare_kernels
from skgeorge import kernels as k

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

X = np.random.default_rng(0).random((400, 2))
y = np.sin(7 * X[:, 0]) * X[:, 1] + np.random.default_rng(1).normal(0, 0.1, 400)
ROUGH, SMOOTH = (
    1.0 * k.MaternKernel(0.1, nu) + k.WhiteKernel(0.1) for nu in (0.5, 2.5)
)


def model(**settings):
    return GaussianProcessRegressor(
        SMOOTH, solver="vecchia", n_neighbors=8, random_state=0, **settings
    )


def restarts(n_jobs):
    gp = model(n_restarts_optimizer=3, n_jobs=n_jobs).fit(X, y)
    return np.r_[gp.kernel_.theta, gp.predict(X[:5])]


def comparison(n_jobs):
    candidates = {"rough": ROUGH, "smooth": SMOOTH, "auto": "auto"}
    table = compare_kernels(candidates, X, y, estimator=model(), n_jobs=n_jobs)
    means = [gp.predict(X[:5]) for gp in table["estimator"]]
    return np.r_[table["log_marginal_likelihood"], table["loo_log_density"], *means]


def forms(n_jobs):
    gp = GaussianProcessRegressor("search", n_jobs=n_jobs).fit(X[:100], y[:100])
    return np.r_[gp.candidates_["bic"][0], gp.predict(X[-5:])]


def grid_search(n_jobs):
    grid = {"solver": ["dense", "vecchia"], "kernel": [ROUGH, SMOOTH]}
    # As lists, the folds travel with the tasks, and no worker holds their only copy.
    folds = [(train.tolist(), test.tolist()) for train, test in KFold(2).split(X)]
    search = GridSearchCV(model(), grid, cv=folds, n_jobs=n_jobs, refit=False).fit(X, y)
    return search.cv_results_["mean_test_score"]


every_search = pytest.mark.parametrize(
    "search", [restarts, comparison, forms, grid_search]
)


@cache
def local(search):
    return search(None)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    method = "forkserver" if forks else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        distributed.utils.get_mp_context()
        if forks:  # so that a new worker need not import everything again
            multiprocessing.set_forkserver_preload(["distributed", "skgeorge"])
        yield from start_cluster(tmp_path_factory.mktemp("dask"))


def start_cluster(folder):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.amm.stop()  # both as the manual advises
        dask.sizeof.sizeof.register(Bunch, lambda _: 0)
        yield client


def watch(client, folder, fatal):
    """Make workers leave a file when they take a fit's third step, or one die there."""

    def install():  # a closure, because workers cannot import this module
        from skgeorge._model.evidence import Evidence

        score, steps = getattr(Evidence.score, "plain", Evidence.score), []

        def watched(*arguments, **options):
            steps.append(None)
            if len(steps) == 3:
                (folder / str(os.getpid())).touch()
                if fatal:
                    with suppress(FileExistsError):  # only the first to get here
                        (folder / "killed").touch(exist_ok=False)
                        os._exit(1)
            return score(*arguments, **options)

        watched.plain, Evidence.score = score, watched

    client.wait_for_workers(2, timeout=60)
    client.run(install)


@every_search
def test_a_search_on_the_cluster_equals_a_local_one(client, search, tmp_path):
    watch(client, tmp_path, fatal=False)
    with joblib.parallel_config(backend="dask"):
        found = search(-1)
    assert list(tmp_path.iterdir())
    assert_allclose(found, local(search), rtol=1e-9)


@every_search
def test_a_search_outlives_a_worker(client, search, tmp_path):
    watch(client, tmp_path, fatal=True)
    copies = None if search is restarts else [X, y]  # as the manual advises
    with joblib.parallel_config(backend="dask", scatter=copies):
        found = search(-1)
    assert (tmp_path / "killed").exists()
    assert_allclose(found, local(search), rtol=1e-9)
