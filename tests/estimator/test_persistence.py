"""Stored kernels and models load, whole, in every later release."""

import io
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem
from stored.store import QUERY, answers, every_kernel, objects, query_for

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._support import persistence
from skgeorge.metrics import Metric

STORED = Path(__file__).parents[1] / "stored"
FIXTURES = sorted(x.with_suffix(".pickle") for x in STORED.glob("format_*/*.txt"))


def test_every_format_has_fixtures():
    versions = range(1, persistence.FORMAT_VERSION + 1)
    assert {path.parent.name for path in FIXTURES} == {f"format_{v}" for v in versions}
    assert len(FIXTURES) >= 5 * len(versions)


@pytest.mark.parametrize("path", FIXTURES, ids=lambda x: f"{x.parent.name}-{x.stem}")
def test_fixture_gives_its_stored_answers(path):
    name = path.stem
    loaded, expected = (
        pickle.loads(path.read_bytes()),
        np.loadtxt(path.with_suffix(".txt")),
    )
    assert_allclose(answers(loaded), expected, rtol=1e-9, atol=1e-12)
    if name == "kernel":
        # Not ==, because another NumPy may round a metric's logarithms differently.
        assert repr(loaded) == repr(every_kernel())
    elif hasattr(loaded, "kernel_"):
        solvers = dict.fromkeys(
            ["models", "search", "replicates", "labels", "frame", "robust"], "dense"
        )
        solvers["inducing"] = "vecchia"
        assert loaded.solver_ == solvers.get(name, name)
        n, query = len(loaded.X_train_), query_for(loaded)
        assert (
            len(loaded.partial_fit(query, loaded.predict(query), 0).X_train_) == n + 3
        )


def test_pickles_name_only_public_paths_of_ours():
    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    named = set()
    Spy(io.BytesIO(pickle.dumps(dict(objects())))).load()
    assert "skgeorge.GaussianProcessRegressor" in named
    assert not [name for name in named if name.startswith("skgeorge") and "._" in name]


@pytest.mark.parametrize(
    "stored", [GaussianProcessRegressor(), kernels.ExpKernel(), Metric()]
)
def test_newer_format_is_refused(stored, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(persistence, "FORMAT_VERSION", persistence.FORMAT_VERSION + 1)
        data = pickle.dumps(stored)
    with pytest.raises(ValueError, match=r"format version \d+.*Upgrade skgeorge"):
        pickle.loads(data)


def test_pickle_grows_as_n_and_its_mean_needs_no_factor():
    gp = GaussianProcessRegressor(kernels.ExpKernel(), optimizer=None, mean="linear")
    expected = gp.fit(*problem(1000)).predict(QUERY)
    assert gp.L_.shape == (1000, 1000)
    data = pickle.dumps(gp)
    assert len(data) < 8 * 1000 * 7
    loaded = pickle.loads(data)
    assert_allclose(loaded.predict(QUERY), expected, rtol=1e-12)
    assert not loaded._skgeorge_state.predictor.solver.cache


def test_editing_the_fitted_kernel_does_not_spoil_a_pickle(tmp_path):
    gp = GaussianProcessRegressor(1.0 * kernels.MaternKernel()).fit(*problem())
    expected = gp.predict(QUERY, return_std=True)
    gp.kernel_.set_params(k2__nu=0.5).theta = [0.0, 0.0]
    joblib.dump(gp, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    with pytest.warns(UserWarning, match="Editing kernel_"):
        assert_allclose(loaded.predict(QUERY, return_std=True), expected, rtol=1e-12)
