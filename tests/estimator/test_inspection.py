"""Looking at a model computes nothing, and editing it changes no prediction."""

import copy
import inspect
import pickle
import rlcompleter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skgeorge
from skgeorge import GaussianProcessRegressor, kernels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X, y, _ = problem(50, d=1)
OURS = 1.0 * kernels.MaternKernel([1.0], nu=1.5) + kernels.WhiteKernel(0.1)
THEIRS = 1.0 * sk.Matern([1.0]) + sk.WhiteKernel(0.1)
CLASSES = [
    (module.__name__, value)
    for module in (skgeorge, kernels, skgeorge.metrics, skgeorge.plot)
    for value in map(vars(module).get, module.__all__)
    if isinstance(value, type)
]


def fitted(kernel=OURS, **settings):
    return GaussianProcessRegressor(kernel, optimizer=None, **settings).fit(X.copy(), y)


def test_displays_and_completion_compute_nothing(monkeypatch):
    read = []
    for name, member in vars(GaussianProcessRegressor).items():
        if isinstance(member, property):
            spy = property(lambda _, name=name: read.append(name))
            monkeypatch.setattr(GaussianProcessRegressor, name, spy)
    pipeline = make_pipeline(StandardScaler(), fitted()).fit(X, y)
    for shown in (pipeline, pipeline[-1]):
        assert "GaussianProcessRegressor" in shown._repr_mimebundle_()["text/html"]
        inspect.getmembers(shown)
        assert rlcompleter.Completer({"gp": shown}).attr_matches("gp.")
    assert not read
    assert pipeline[-1].L_ is None and read == ["L_"]


def test_the_display_of_a_long_kernel_leaves_out_its_subtrees():
    terms = [kernels.ExpKernel(i + 1.0) for i in range(256)]
    gp = fitted(sum(terms[1:], terms[0]), solver="dense")
    assert "kernel__k1" not in make_pipeline(gp)._repr_mimebundle_()["text/html"]


def test_a_display_does_not_rebuild_a_stored_model():
    calls = []
    gp = copy.deepcopy(fitted(mean=lambda X: calls.append(1) or 0.0))
    calls.clear()
    gp._repr_mimebundle_()
    assert not calls


@pytest.mark.parametrize(("module", "cls"), CLASSES[::4] + CLASSES[-1:])
def test_source_is_found_and_pickles_stay_public(module, cls):
    assert f"class {cls.__name__}" in inspect.getsource(cls)
    assert cls.__module__ == module
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        data = pickle.dumps(cls, protocol)
        assert module.encode() in data and b"._" not in data
        assert pickle.loads(data) is cls


@pytest.mark.parametrize(
    "edit",
    [
        "gp.alpha_ = 2 * gp.alpha_",
        "gp.alpha_[:] = 0",
        "gp.X_train_ += 1",
        "gp.y_train_ = gp.y_train_[:5]",
        "gp._y_train_std = 2.0",
        "del gp.alpha_",
    ],
)
@pytest.mark.parametrize("copy_X_train", [True, False])
@pytest.mark.parametrize("stored", [False, True])
def test_edited_arrays_change_nothing(edit, copy_X_train, stored):
    gp = fitted(copy_X_train=copy_X_train)
    expected = gp.predict(X, True)
    gp = pickle.loads(pickle.dumps(gp)) if stored else gp
    exec(edit)
    for each in (gp, copy.deepcopy(gp), copy.copy(gp)):
        with pytest.warns(UserWarning, match=r"no effect.*refit"):
            assert_allclose(each.predict(X, True), expected, rtol=1e-12)


def test_the_factor_is_the_callers_own():
    gp = fitted(solver="dense")
    expected, L = gp.predict(X, True), gp.L_
    L *= 2
    assert_allclose(L, 2 * gp.L_)
    assert_array_equal(gp.predict(X, True), expected)


@pytest.mark.parametrize("names", [["X_train_"], ["X_train_", "y_train_", "alpha_"]])
def test_attributes_may_be_set_to_none_to_save_room(names):
    gp = fitted()
    expected = gp.predict(X, True)
    for name in names:
        setattr(gp, name, None)
    for each in (gp, pickle.loads(pickle.dumps(gp))):
        assert_allclose(each.predict(X, True), expected, rtol=1e-12)
        assert each.partial_fit(X[:1] + 0.1, y[:1]).X_train_.shape == (51, 1)


@pytest.mark.parametrize(
    ("kernel", "edit"),
    [
        (THEIRS, "gp.kernel_.set_params(k2=sk.WhiteKernel(0.0))"),
        (THEIRS, "gp.kernel_.k1.k2.length_scale[0] = 2"),
        (THEIRS, "gp.kernel_.k1.k2.nu = 2.5"),
        (OURS, "gp.kernel_.set_params(k2=kernels.WhiteKernel(1e-9))"),
        (OURS, "gp.kernel_.k2.noise_level = 0.0"),
        (OURS, "gp.kernel_.theta = gp.kernel_.theta + 1e-6"),
        (OURS, "gp.kernel_ = gp.kernel_.k1"),
    ],
)
def test_an_edited_kernel_is_pointed_out(kernel, edit):
    gp = fitted(kernel)
    expected = gp.predict(X, True)
    exec(edit)
    message = "no effect.*refit.*include_noise=False"
    with pytest.warns(UserWarning, match=message) as caught:
        assert_array_equal(gp.predict(X, True), expected)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=message):
        copy.deepcopy(gp).sample_y(X)
    assert_array_equal(gp.fit(X, y).predict(X, True), expected)


def test_harmless_edits_pass_in_silence():
    gp = fitted()
    expected = gp.predict(X)
    gp.kernel_.freeze_all_parameters()
    gp.kernel_, gp.alpha_ = copy.deepcopy(gp.kernel_), gp.alpha_.copy()
    assert_array_equal(gp.predict(X), expected)


@pytest.mark.parametrize("make", [GaussianProcessRegressor, fitted])
def test_filling_by_hand_is_refused(make):
    donor = gaussian_process.GaussianProcessRegressor(sk.RBF(), alpha=1, optimizer=None)
    donor.fit(X + 1, -y)
    gp = make()
    for name in ("X_train_", "y_train_", "alpha_", "kernel_"):
        setattr(gp, name, getattr(donor, name))
    for each in (gp, copy.deepcopy(gp)):
        with pytest.raises(ValueError, match=r"by hand.*optimizer=None"):
            each.predict(X)
    with pytest.raises(AttributeError, match="by hand"):
        gp.L_ = donor.L_
    assert np.isfinite(gp.set_params(kernel=OURS).fit(X, y).predict(X)).all()
