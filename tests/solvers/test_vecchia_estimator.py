"""solver="vecchia" as users meet it."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers import make_solver
from skgeorge._solvers.options import REVISION, Options
from skgeorge._solvers.vecchia import diagnostics, graph, pivots, solver
from skgeorge._support import memory

KERNEL = 1.0 * k.Matern32Kernel([0.1, 0.1]) + k.WhiteKernel(0.1)


def vecchia(kernel=KERNEL, **settings):
    settings = {"solver": "vecchia", "random_state": 0} | settings
    return GaussianProcessRegressor(kernel, **settings)


def surface(X):
    return np.sin(14 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 0]


def data(n, d=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    return X, surface(X) + 0.05 * rng.standard_normal(n)


def everything(gp, X):
    return (
        *gp.log_marginal_likelihood(gp.kernel_.theta + 0.1, eval_gradient=True),
        gp.log_marginal_likelihood_value_,
        gp.alpha_,
        gp.L_,
        gp.mean_coef_,
        *gp.predict(X, return_std=True, include_noise=False),
        *gp.predict(X, return_cov=True),
        *gp.predict_gradient(X, return_std=True),
        *gp.predict_components(X, return_std=True),
        *gp.leave_one_out().values(),
    )


@pytest.mark.parametrize("m", [59, 60, 500])
@pytest.mark.parametrize("mean", [None, 2.0, "linear"])
@pytest.mark.parametrize("normalize_y", [False, True])
def test_enough_neighbours_give_every_dense_result(m, mean, normalize_y):
    X, y = data(60)
    Y, yerr = np.column_stack([y, 3 * y**2]), np.linspace(0.01, 0.2, 60)
    settings = {"mean": mean, "normalize_y": normalize_y, "optimizer": None}
    ours = vecchia(n_neighbors=m, **settings).fit(X, Y, yerr)
    dense = vecchia(solver="dense", **settings).fit(X, Y, yerr)
    assert ours.solver_ == "vecchia"
    query = data(9, seed=1)[0]
    for found, expected in zip(everything(ours, query), everything(dense, query)):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    "kernel", [KERNEL, "auto", 1.0 * sk.Matern([0.3, 0.3]) + sk.WhiteKernel(0.1)]
)
def test_a_fit_comes_close_to_the_exact_one(kernel):
    (X, y), query = data(400), data(200, seed=1)[0]
    ours, dense = vecchia(kernel).fit(X, y), vecchia(kernel, solver="dense").fit(X, y)
    lost = dense.log_marginal_likelihood() - dense.log_marginal_likelihood(
        ours.kernel_.theta
    )
    assert lost < chi2.median(4) / 2  # what the true theta typically loses
    (mean, std), (exact_mean, exact_std) = (
        gp.predict(query, return_std=True) for gp in (ours, dense)
    )
    assert np.abs((mean - exact_mean) / exact_std).mean() < 0.1
    assert_allclose(std, exact_std, rtol=0.05)
    assert np.abs(ours.leave_one_out().mean - dense.leave_one_out().mean).mean() < 0.005


def test_neighbours_follow_the_metric_that_the_fit_finds(monkeypatch):
    X, y = data(700, d=6)
    kernel = 1.0 * k.Matern52Kernel(np.ones(6)) + k.WhiteKernel(0.1)
    exact = vecchia(kernel, solver="dense", optimizer=None).fit(X, y)
    refreshed = vecchia(kernel, n_neighbors=10).fit(X, y).kernel_.theta
    monkeypatch.setattr(solver.VecchiaSolver, "after_search", lambda _: None)
    stale = vecchia(kernel, n_neighbors=10).fit(X, y).kernel_.theta
    gain = exact.log_marginal_likelihood(refreshed) - exact.log_marginal_likelihood(
        stale
    )
    assert gain > 1


def test_auto_on_a_grid_does_not_depend_on_units():
    X = np.mgrid[0:1:20j, 0:1:20j].reshape(2, -1).T
    y = surface(X) + 0.05 * np.random.default_rng(0).standard_normal(400)
    moved, shift = X * [1e3, 0.01] + [1.7e6, -3], np.array([0.5, 0.0]) / 19
    plain = vecchia("auto", n_neighbors=10).fit(X, y).predict(X + shift)
    gp = vecchia("auto", n_neighbors=10).fit(moved, 50 * y + 7)
    assert_allclose(
        (gp.predict(moved + shift * [1e3, 0.01]) - 7) / 50, plain, atol=1e-5
    )


def test_repeated_rows_tell_the_noise():
    X = np.repeat(data(150)[0], 4, axis=0)
    y = surface(X) + 0.1 * np.random.default_rng(1).standard_normal(600)
    gp = vecchia().fit(X, y)
    assert_allclose(gp.kernel_.k2.noise_level, 0.01, rtol=0.15)
    assert np.std(gp.predict(X) - surface(X)) < 0.05


def test_noise_free_data_do_not_end_in_rounding_errors():
    def smooth(X):
        return 300 * (np.sin(5 * X[:, 0]) + np.cos(3 * X[:, 2]) * X[:, 0])

    X, query = np.split(np.random.default_rng(7).random((800, 3)), [500])
    gp = vecchia(1.0 * k.ExpSquaredKernel(np.ones(3))).fit(X, smooth(X))
    mean, std = gp.predict(query, return_std=True)
    assert std.min() > 0 and np.abs(mean - smooth(query)).max() < 1e-4 * 300


def test_far_from_the_data_the_prior_returns():
    gp = vecchia(optimizer=None).fit(*data(100))
    mean, std = gp.predict([[1e3, 0], [-1e200, 1e200]], return_std=True)
    assert_allclose([mean, std**2], [[0, 0], [1.1, 1.1]])


def test_a_period_is_found_from_a_start_that_is_off():
    t = np.random.default_rng(0).uniform(0, 30, (800, 1))
    truth = k.QuasiPeriodicKernel(2.0, 0.0, 25.0) + k.WhiteKernel(0.01)
    y = GaussianProcessRegressor(truth).sample_y(t)[:, 0]
    start = k.QuasiPeriodicKernel(1.0, 0.05, 9.0) + k.WhiteKernel(0.1)
    assert abs(vecchia(start).fit(t, y).kernel_.k1.log_period) < 0.015


def test_the_same_seed_and_a_pickle_give_the_same_model():
    X, y = data(300)
    X = X.round(1)
    first, second = (vecchia(n_neighbors=8, mean="constant").fit(X, y) for _ in "ab")
    stored = pickle.dumps(first)
    assert len(stored) < 300 * 8 * 12
    for other in (second, pickle.loads(stored)):
        for a, b in zip(
            everything(first, X[:5] + 0.01), everything(other, X[:5] + 0.01)
        ):
            assert_allclose(a, b, rtol=1e-11, atol=1e-13)
        assert_allclose(first.sample_y(X[:5]), other.sample_y(X[:5]), rtol=1e-11)


def test_partial_fit_equals_a_fit_on_all_rows():
    X, y = data(200)
    gp = vecchia(optimizer=None).fit(X[:20], y[:20]).partial_fit(X[20:], y[20:])
    assert_array_equal(gp.alpha_, vecchia(optimizer=None).fit(X, y).alpha_)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_fewest_rows(n):
    X, y = data(n)
    ours = vecchia(n_neighbors=1, n_inducing=0, optimizer=None).fit(X, y)
    assert ours.sample_y(X[:1] + 0.1, 4).shape == (1, 4)
    assert ours.sample_y(X, 0).shape == (n, 0)

    def dense(rows):
        return vecchia(solver="dense", optimizer=None).fit(X[rows], y[rows])

    # A prediction at a row has its two nearest to one side, and so gets the third too.
    assert_allclose(ours.predict(X, True), dense(slice(None)).predict(X, True))
    # The middle row comes first, then the farthest; each is given its nearest before.
    first = np.linalg.norm(X - X.mean(axis=0), axis=1).argmin()
    distances = np.linalg.norm(X - X[:, None], axis=2)
    order = [first, *np.argsort(-distances[first])[:-1]]
    expected = dense([first]).log_marginal_likelihood()
    for i, row in enumerate(order[1:], 1):
        near = order[distances[row, order[:i]].argmin()]
        expected += dense([near, row]).log_marginal_likelihood()
        expected -= dense([near]).log_marginal_likelihood()
    assert_allclose(ours.log_marginal_likelihood(), expected)


@pytest.mark.parametrize("rank", [0, 20])
def test_memory_grows_with_the_rows_and_not_their_square(rank):
    X, y = data(12_000)
    tracemalloc.start()
    try:
        gp = vecchia(n_neighbors=5, n_inducing=rank, optimizer=None, mean="constant")
        gp.set_params(kernel=k.ExpKernel(0.01) + k.WhiteKernel(0.1)).fit(X, y)
        gp.log_marginal_likelihood(gp.kernel_.theta, eval_gradient=True)
        gp.predict_gradient(X, return_std=True), gp.sample_y(X), gp.leave_one_out()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (2000 + 100 * rank) * len(X)


def test_what_is_square_is_refused_if_it_does_not_fit(monkeypatch):
    X, y = data(4000)
    gp = vecchia(n_neighbors=5, optimizer=None).fit(X, y)
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    with pytest.raises(MemoryError, match="L_ needs"):
        gp.L_  # noqa: B018
    with pytest.raises(MemoryError, match="Ask for the std"):
        gp.predict(X, return_cov=True)
    for m in (3900, 4000):
        with pytest.raises(MemoryError, match="Lower n_neighbors"):
            gp.set_params(n_neighbors=m).fit(X, y)


def test_a_kernel_that_only_python_computes_is_refused():
    with pytest.raises(ValueError, match=r'cannot use PairwiseKernel.*solver="dense"'):
        vecchia(sk.PairwiseKernel() + sk.WhiteKernel()).fit(*data(50))


def fixed(kernel, X, y, **settings):
    return vecchia(kernel, optimizer=None, **settings).fit(X, y)


def boreholes(rng):
    holes = np.repeat(rng.random((16, 2)), 50, axis=0)
    return np.column_stack([holes, np.tile(np.linspace(0, 1, 50), 16)])


LAYOUTS = {
    "even": lambda rng: rng.random((800, 2)),
    "boreholes": boreholes,
    "sites": lambda rng: np.repeat(rng.random((40, 2)), 20, axis=0),
    "clusters": lambda rng: rng.normal(np.repeat(rng.random((20, 2)), 40, 0), 1e-3),
}


def smooth_field(layout):
    rng = np.random.default_rng(5)
    X, kernel = LAYOUTS[layout](rng), k.ExpSquaredKernel(0.15) + k.WhiteKernel(0.09)
    y = GaussianProcessRegressor(kernel).sample_y(X)[:, 0]
    return kernel, X, y, rng.random((200, X.shape[1]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_smooth_field_is_nearly_exact_however_the_rows_lie(layout):
    kernel, X, y, query = smooth_field(layout)
    ours, dense = fixed(kernel, X, y), fixed(kernel, X, y, solver="dense")
    (mean, std), (exact_mean, exact_std) = (
        gp.predict(query, True, include_noise=False) for gp in (ours, dense)
    )
    assert ours.n_inducing_ > dense.n_inducing_ == 0
    assert np.std((mean - exact_mean) / exact_std) < 0.1
    assert_allclose(std, exact_std, rtol=0.02)
    assert abs(ours.log_marginal_likelihood() - dense.log_marginal_likelihood()) < 1
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(query), mean, atol=1e-10)


@pytest.mark.parametrize("layout", ["even", "boreholes", "clusters"])
def test_a_coarse_fit_warns_and_its_advice_mends_it(layout):
    kernel, X, y, _ = smooth_field(layout)
    with pytest.warns(UserWarning, match="coarse.*Raise n_inducing from 0 to 512"):
        fixed(kernel, X, y, n_inducing=0, n_neighbors=10)
    with warnings.catch_warnings(action="error"):
        assert fixed(kernel, X, y, n_inducing=512, n_neighbors=10).n_inducing_ == 512


def test_where_no_rank_helps_the_advice_is_more_neighbours():
    t = np.arange(30_000.0)[:, None]
    y = np.sin(t[:, 0] / 5) + np.random.default_rng(0).standard_normal(len(t))
    kernel = k.ExpSquaredKernel(8.0**2) + k.WhiteKernel(1.0)
    with pytest.warns(UserWarning, match="coarse.*Raise n_neighbors from 2 to 4"):
        fixed(kernel, t, y, n_neighbors=2, n_inducing=0)


@pytest.mark.filterwarnings("error")
def test_a_rough_field_gets_no_rank_and_no_warning():
    kernel, X = k.ExpKernel(0.01) + k.WhiteKernel(0.01), data(800)[0]
    y = GaussianProcessRegressor(kernel).sample_y(X)[:, 0]
    assert fixed(kernel, X, y).n_inducing_ == 0


@pytest.mark.filterwarnings("ignore:The Vecchia approximation is coarse")
@pytest.mark.parametrize("grid", [False, True])
def test_the_automatic_rank_does_not_depend_on_the_seed(grid):
    X = np.mgrid[0:1:55j, 0:1:55j].reshape(2, -1).T if grid else data(3000)[0]
    kernel = k.Matern52Kernel(0.01) + k.WhiteKernel(0.25)
    ranks = {
        fixed(kernel, X, surface(X), n_neighbors=10, random_state=seed).n_inducing_
        for seed in range(5)
    }
    assert len(ranks) == 1 and ranks != {0}


def noisy_field(n, length):
    """Return a smooth field from random Fourier features, with as much noise."""
    rng = np.random.default_rng(0)
    X, rates = rng.random((n, 2)), rng.normal(size=(2, 500)) / length
    waves = np.cos(X @ rates + rng.uniform(0, 2 * np.pi, 500)) / 250**0.5
    return X, waves @ rng.normal(size=500) + rng.normal(size=n)


def test_auto_takes_a_rank_that_a_warning_would_ask_for(monkeypatch):
    X, y = noisy_field(20_000, length=0.045)
    kernel = k.ExpSquaredKernel(0.045**2) + k.WhiteKernel(1.0)
    with warnings.catch_warnings(action="error"):
        assert fixed(kernel, X, y).n_inducing_ > 0
    # The gain in likelihood alone does not pay for it.
    monkeypatch.setattr(pivots, "_fine_enough", lambda probe, rank, *_: rank)
    with pytest.warns(UserWarning, match="coarse.*Raise n_inducing from 0"):
        fixed(kernel, X, y)


@pytest.mark.parametrize("rank", [0, 64])
def test_the_expected_shift_is_that_of_draws_from_the_kernel(rank):
    X, kernel = data(2000)[0], k.Matern32Kernel(0.09) + k.WhiteKernel(0.25)
    Y = np.linalg.cholesky(kernel(X)) @ np.random.default_rng(0).normal(size=(2000, 20))
    options = Options(8, 0, rank, REVISION)
    made = make_solver("vecchia", *compile_kernel(kernel, X), np.zeros(2000), options)
    shifts = [diagnostics.shift(made._of_sites(), y[:, None], 48) for y in Y.T]
    expected = pivots._Probe.for_shift(made._of_sites()).shift(made.inducing)
    assert expected == pytest.approx(np.mean(shifts), rel=0.2)


def test_a_stored_model_keeps_the_rank_of_its_revision():
    # The release that had the second revision gave these numbers.
    X, kernel = data(3000)[0], k.Matern52Kernel(0.01) + k.WhiteKernel(0.25)
    parts = *compile_kernel(kernel, X), np.zeros(3000)
    made = [make_solver("vecchia", *parts, Options(10, s, "auto", 2)) for s in range(4)]
    assert [each.rank for each in made] == [512, 384, 512, 256]
    assert_allclose(made[1].whiten(X)[1], -3470.4332065487974, rtol=1e-10)


def test_a_prediction_in_a_gap_uses_all_its_sides():
    X = np.mgrid[0:1:40j, 0:1:40j].reshape(2, -1).T
    hidden = np.abs(X[:, 0] - 0.5) < 0.15
    kernel = k.ExpKernel(0.25) + k.WhiteKernel(0.01)
    ours, dense = (
        fixed(kernel, X[~hidden], 0 * X[~hidden, 0], solver=name, n_inducing=0)
        for name in ("vecchia", "dense")
    )
    stds = [gp.predict(X[hidden], return_std=True)[1] for gp in (ours, dense)]
    assert_allclose(*stds, rtol=0.015)


def test_a_rank_that_does_not_fit_is_refused_before_the_search(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    monkeypatch.setattr(solver.VecchiaSolver, "for_search", None)
    with pytest.raises(MemoryError, match=r"rank 3,000 needs 0.72 GB.*Lower n_ind"):
        vecchia(n_inducing=3000).fit(*data(4000))


@pytest.mark.parametrize(
    ("n", "room", "m", "rank", "message"),
    [
        (200_000, 5e9, 10**9, "auto", "200,000 x 200,000 numbers.*Lower n_neighbors"),
        (200_000, 5e9, 10**4, 0, "200,000 x 30,000 numbers.*Lower n_neighbors"),
        (4000, 1e8, 1000, 0, "Each block.*Lower n_neighbors"),
        (200_000, 5e9, 30, 10**9, "rank 200,000.*Lower n_inducing"),
    ],
)
def test_room_is_checked_before_any_neighbour_is_sought(
    n, room, m, rank, message, monkeypatch
):
    monkeypatch.setattr(memory, "available_bytes", lambda: room)
    monkeypatch.setattr(graph, "Ordering", None)
    X = data(n)[0]
    parts = "vecchia", *compile_kernel(KERNEL, X), np.zeros(n)
    make_solver(*parts, Options(30, 0, 100, REVISION)).check_room()
    with pytest.raises(MemoryError, match=message):
        make_solver(*parts, Options(m, 0, rank, REVISION)).check_room()


def test_repeated_rows_need_room_only_for_their_sites(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e8)
    X, y = (np.repeat(each, 400, axis=0) for each in data(50))
    gp = fixed(KERNEL, X, y, n_neighbors=10**4, n_inducing=10**9)
    exact = fixed(KERNEL.k1, X[::400], y[::400], solver="dense", alpha=0.1 / 400)
    assert_allclose(
        gp.predict(X[::400] + 0.1), exact.predict(X[::400] + 0.1), atol=1e-7
    )


def test_a_singular_matrix_is_refused_whatever_the_rank():
    for rank in ("auto", 0):
        with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
            fixed(k.ExpSquaredKernel(1.0), *data(300), alpha=0, n_inducing=rank)


@pytest.mark.filterwarnings("ignore:The Vecchia approximation is coarse")
@pytest.mark.parametrize(
    ("d", "expected"), [(2, -248.9048281399049), (8, -745.5896436717042)]
)
def test_rank_zero_keeps_the_likelihood_of_the_first_release(d, expected):
    gp = fixed(k.Matern52Kernel(1.0) + k.WhiteKernel(0.1), *data(900, d), n_inducing=0)
    assert_allclose(gp.log_marginal_likelihood_value_, expected, rtol=1e-10)
