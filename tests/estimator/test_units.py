"""Neither the default alpha nor a worthless row sets the units of a fit."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor, kernels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
T = np.linspace(0, 3, 120)[:, None]
WAVE, NOISE = np.sin(6 * T[:, 0]), np.random.default_rng(0).normal(size=120)
QUERY = T[::7] + 0.01


def smooth(size=1.0):
    return size**2 * kernels.ExpSquaredKernel(0.2)


def fit(kernel, y, yerr=None, **settings):
    return GaussianProcessRegressor(kernel, **settings).fit(T, y, yerr)


@pytest.mark.parametrize(
    "kernel", [smooth(3e-5), 9e-10 * sk.RBF(0.45), smooth(0.3)], ids=str
)
def test_small_error_bars_are_not_widened(kernel):
    size = kernel.diag(T)[0] ** 0.5
    gp = fit(kernel, 1 + size * WAVE + 3e-6 * NOISE, 3e-6, mean=1.0, optimizer=None)
    K, cross = kernel(T) + 9e-12 * np.eye(120), kernel(T, QUERY)
    variance = kernel.diag(QUERY) - (cross * np.linalg.solve(K, cross)).sum(axis=0)
    for each in (gp, pickle.loads(pickle.dumps(gp))):
        assert_allclose(each.predict(QUERY, True)[1], np.sqrt(variance), rtol=1e-3)


@pytest.mark.parametrize("size", [3e-5, 0.3])
@pytest.mark.parametrize("yerr", [3e-6, None])
@pytest.mark.parametrize("jitter", [8e-6, 3e-5])
def test_a_small_jitter_is_found(size, yerr, jitter):
    flux = 1 + size * WAVE + np.hypot(jitter, yerr or 0) * NOISE
    kernel = smooth(size) + kernels.WhiteKernel(1e-10)
    found = fit(kernel, flux, yerr, mean=1.0).kernel_.k2.noise_level ** 0.5
    assert_allclose(found, jitter * NOISE.std(), rtol=0.06)


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("size", [1.0, 3e-5])
@pytest.mark.parametrize("optimizer", [None, "fmin_l_bfgs_b"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_exact_data_still_factor(offset, size, optimizer):
    gp = fit(smooth(), offset + size * WAVE, optimizer=optimizer)
    gp.partial_fit(T[:1], offset + size * WAVE[:1])
    assert_allclose(gp.predict(T) - offset, size * WAVE, atol=0.03 * size)


def test_a_default_that_is_too_low_to_factor_goes_back_up():
    with pytest.warns(UserWarning, match="factors only with alpha=1e-10"):
        gp = fit(smooth(30), WAVE, 4e-7, optimizer=None)
    expected = fit(smooth(30), WAVE, 4e-7, optimizer=None, alpha=[1e-10])
    assert_array_equal(gp.predict(QUERY), expected.predict(QUERY))


@pytest.mark.parametrize(
    ("kernel", "size", "yerr", "alpha"),
    [
        (smooth(), 1.0, None, 1e-10),
        (smooth(), 0.3, 1e-3, 1e-10),
        (smooth() + kernels.WhiteKernel(0.01), 1e3, None, 1e-10),
        (smooth(3e-5), 3e-5, 3e-6, 2e-10),
        (smooth(3e-5), 3e-5, 3e-6, np.full(120, 1e-10)),
    ],
)
def test_a_negligible_or_given_alpha_is_added_as_it_is(kernel, size, yerr, alpha):
    L = fit(kernel, size * WAVE, yerr, alpha=alpha, optimizer=None, solver="dense").L_
    noise = np.diag(L @ L.T - kernel(T)) - (yerr or 0) ** 2
    assert_allclose(noise, alpha, rtol=1e-4)


def test_a_purely_scikit_learn_model_keeps_its_answer():
    kernel, y = 9e-10 * sk.RBF(0.45), 3e-5 * WAVE
    theirs = gaussian_process.GaussianProcessRegressor(kernel, optimizer=None).fit(T, y)
    ours = fit(kernel, y, optimizer=None)
    assert_allclose(ours.predict(QUERY, True), theirs.predict(QUERY, True), rtol=1e-8)


def test_partial_fit_warns_of_missing_yerr():
    gp = fit(smooth(), WAVE, 0.1, optimizer=None)
    with pytest.warns(UserWarning, match="as exact.*yerr"):
        gp.partial_fit([[4.0]], [0.5])
    assert_allclose(gp.partial_fit([[5.0]], [0.5], 0).predict([[4.0], [5.0]]), 0.5)


@pytest.mark.parametrize("bad", [1, 80])
@pytest.mark.parametrize("usual", [0.0, 0.1])
def test_blank_rows_do_not_set_the_scale(bad, usual):
    y, yerr = WAVE + 0.1 * NOISE, np.full(120, usual)
    y[:bad], yerr[:bad] = 1e6, 1e9
    kernel = smooth() + kernels.WhiteKernel(0.01)
    gp = fit(kernel, y, yerr, normalize_y=True, optimizer=None)
    assert_allclose([gp.y_offset_, gp.y_scale_], [y[bad:].mean(), y[bad:].std()])
    answers = gp.predict(QUERY, True)
    without = gp.fit(T[bad:], y[bad:], yerr[bad:]).predict(QUERY, True)
    assert_allclose(answers, without, atol=1e-8)


def test_errors_that_grow_with_y_leave_every_row_in_the_scale():
    y = 10 ** (3 * T[:, 0])
    gp = fit(kernels.ExpKernel(), y, 0.05 * y, normalize_y=True, optimizer=None)
    assert_allclose(gp.y_scale_, y.std())


def test_a_model_stored_by_the_release_keeps_its_scale_and_alpha():
    path = Path(__file__).parents[1] / "stored/format_1/units.pickle"
    gp, query, expected = pickle.loads(path.read_bytes())
    assert gp.y_scale_ > 1e4
    assert_allclose(gp.predict(query, True), expected, rtol=1e-6)


def test_the_units_of_several_targets_are_public():
    X, Y, _ = problem(20, n_targets=3)
    gp = GaussianProcessRegressor("auto", optimizer=None).fit(X, Y)
    assert_allclose(gp.y_offset_ + gp.y_scale_ * gp.y_train_, Y)
    latent = gp.kernel_(X + 0.1, X) @ gp.alpha_
    assert_allclose(gp.predict(X + 0.1), gp.mean_coef_ + gp.y_scale_ * latent)
    assert np.ptp(gp.y_scale_) > 1
