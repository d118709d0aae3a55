"""The state-space solver where rounding matters, against many digits and peers."""

import mpmath as mp
import numpy as np
import pytest
from references import exact
from references.markov import assert_close
from scipy.interpolate import make_smoothing_spline

from skgeorge import GaussianProcessRegressor
from skgeorge import kernels as k
from skgeorge._solvers.state_space import chain
from skgeorge._support import simd

GAPS = [0.0, 1e-12, 1e-6, 1e-3, 0.02, 0.1, 0.159, 0.4, 0.9, 2.1, 3.9, 4.1, 30.0]
# These tests go to such extremes on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:alpha is larger|The origin of Spline")
transitions = simd.vectorised("skgeorge._solvers.state_space", "transitions")


def fitted(kernel, t, y, noise, solver="state_space", **settings):
    alpha = np.full(len(t), noise)  # a lone 1e-10 is the default, which follows y
    gp = GaussianProcessRegressor(
        kernel, alpha=alpha, optimizer=None, solver=solver, **settings
    )
    return gp.fit(t[:, None], y)


def exact_step(drift, prior, gap):
    A = mp.expm(drift * gap)
    return np.stack([A.tolist(), (prior - A * prior * A.T).tolist()], axis=-1)


def by_logarithm(function):
    step = mp.mpf(10) ** -40
    return (function(1 + step) - function(mp.mpf(1))) / step


def assert_step(actual, expected, tolerance):
    """Each variance in Q must be right to its own last digits, however small."""
    expected, scale = np.array(expected, dtype=float), 1 + np.abs(actual[..., 0]).max()
    spread = np.sqrt(np.abs(expected[..., 1].diagonal()))
    errors = np.abs(actual - expected)
    assert errors[..., 0].max() <= tolerance * scale
    assert (errors[..., 1] <= tolerance * np.outer(spread, spread)).all()


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@mp.workdps(150)
def test_matern_steps(size):
    drift, prior = -mp.eye(size), mp.zeros(size)
    for i, j in np.ndindex(size, size):
        drift[i, j] += j == i + 1
        lags = 2 * size - 2 - i - j
        prior[i, j] = mp.binomial(lags, size - 1 - i) / 2**lags
    for gap in [*GAPS, size / 2 - 1e-9, size / 2]:
        steps = np.empty((size, size, 2, 1))
        given = np.array(prior.tolist(), dtype=float)
        transitions.matern(np.array([0, gap]), 1.0, given, steps)
        assert_step(steps[..., 0], exact_step(drift, prior, gap), 2e-14)


@pytest.mark.parametrize(
    "quality", [1e-4, 0.1, 0.249, 0.251, 0.5 - 1e-12, 0.5, 0.5 + 1e-12, 0.7, 1e8]
)
@mp.workdps(120)
def test_oscillator_steps(quality):
    for gap in GAPS[1:-1:2] + GAPS[4:9:2]:

        def step(factor, gap=gap):
            drift = mp.matrix([[0, 1], [-1, -1 / (factor * quality)]])
            return exact_step(drift, mp.eye(2), 2 * mp.pi * gap)

        steps, by_quality = np.empty((2, 2, 2, 2, 1))
        times = np.array([0, gap])
        transitions.oscillator(times, 1.0, quality, steps, None, by_quality)
        assert_step(steps[..., 0], step(mp.mpf(1)), 5e-14)
        # On the scale of Q itself, since a derivative may pass through zero.
        moved = step(mp.mpf(1)) + by_logarithm(step) / 4
        assert_step((steps + by_quality / 4)[..., 0], moved, 1e-13 / min(quality, 1))


def times(*kernels):
    return lambda a, b: mp.fprod(kernel(a, b) for kernel in kernels)


def plus(*kernels):
    return lambda a, b: mp.fsum(kernel(a, b) for kernel in kernels)


# Each kernel, and the same in many digits as a function of its first length scale.
M72 = k.MaternKernel(1.0, nu=3.5)
PRODUCTS = [
    (k.Matern32Kernel(), lambda length: exact.matern(1, length)),
    (M72, lambda length: exact.matern(3, length)),
    (
        M72 * k.Matern52Kernel() * k.SHOKernel(0.0, 0.0),
        lambda length: times(
            exact.matern(3, length), exact.matern(2), exact.oscillator(1, 1)
        ),
    ),
]
SUMS = [
    (
        M72 + k.Matern52Kernel(4.0),
        lambda length: plus(exact.matern(3, length), exact.matern(2, 2)),
    ),
    (
        k.Matern32Kernel() + k.SplineKernel(),
        lambda length: plus(exact.matern(1, length), exact.spline),
    ),
    (
        k.CosineKernel() + k.ConstantKernel(log_constant_bounds="fixed"),
        lambda length: lambda a, b: mp.cos(2 * mp.pi * (a - b) / length**2) + 1,
    ),
]
SPACINGS = {
    "a millionth": 1 + 1e-6 * np.arange(18),
    "clusters": np.repeat([-1.0, 0.5, 2.0], 6) + 1e-6 * np.arange(18),
    "tied": np.repeat(0.1 * np.arange(-2, 4), 3),
}


def errors(kernel, formula, t, noise, solver):
    """Return the errors in the likelihood, its slope, the mean and the variance.

    Each is relative to its largest true value, or to one if that is more.
    """
    truth = exact.Posterior(formula(1), t, noise)
    y = truth.draw(np.random.default_rng(0))
    new = np.array([t[0] - 1e-6, t[0] - 0.3, t[6] - 1e-3, t[9], t[-1] + 0.5])
    with mp.workdps(exact.DIGITS):
        value, step = truth.score(y), mp.mpf(10) ** -20
        moved = exact.Posterior(formula(mp.exp(step / 2)), t, noise).score(y)
        expected = value - len(t) * mp.log(2 * mp.pi) / 2, (moved - value) / step
    gp = fitted(kernel, t, y, noise, solver)
    value, gradient = gp.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    mean, std = gp.predict(new[:, None], return_std=True)
    actual = value, gradient[0], mean, std**2
    pairs = zip(actual, (*map(float, expected), *truth.predict(y, new)))
    return np.array([np.abs(a - b).max() / max(np.abs(b).max(), 1) for a, b in pairs])


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(("kernel", "formula"), PRODUCTS)
def test_one_product_keeps_the_digits_that_dense_loses(kernel, formula, spacing):
    arguments = kernel, formula, SPACINGS[spacing], 1e-10
    ours, dense = (errors(*arguments, name).max() for name in ("state_space", "dense"))
    assert ours < min(3e-10, dense / 10)


@pytest.mark.parametrize(("kernel", "formula"), SUMS)
@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_sum_loses_what_its_condition_number_takes(kernel, formula, spacing):
    t, noise = SPACINGS[spacing], 1e-10
    bound = np.finfo(float).eps * np.linalg.norm(kernel(t), 2) / noise
    assert (errors(kernel, formula, t, noise, "dense") < bound).all()
    ours = errors(kernel, formula, t, noise, "state_space")
    assert (ours < bound * np.array([1, len(t), 1, 1])).all()  # the gradient adds up


@pytest.mark.parametrize("stretch", [1, 4])
@pytest.mark.parametrize("spacing", SPACINGS)
def test_predictions_from_stations_keep_the_digits(spacing, stretch, monkeypatch):
    monkeypatch.setattr(chain, "_MAX_STRETCH", stretch)
    assert errors(*PRODUCTS[1], SPACINGS[spacing], 1e-10, "state_space").max() < 3e-10


def test_no_noise_at_all():
    t = SPACINGS["clusters"]
    assert errors(*PRODUCTS[0], t, 0.0, "state_space").max() < 1e-6


@pytest.mark.parametrize("quality", [0.05, 0.3, 0.49, 0.51, 2.0, 300.0])
def test_oscillator_agrees_with_celerite2(quality):
    rng = np.random.default_rng(0)
    t, new = np.sort(rng.uniform(0, 2000, 10_000)), rng.uniform(-5, 2005, 20)
    y, yerr = np.sin(t) + rng.normal(size=len(t)), rng.uniform(0.5, 1.5, len(t))
    celerite2 = pytest.importorskip("celerite2")
    term = celerite2.terms.SHOTerm(sigma=1.5, rho=6.0, Q=quality)
    peer = celerite2.GaussianProcess(term, t=t, yerr=yerr)
    kernel = 1.5**2 * k.SHOKernel(np.log(6.0), np.log(quality))
    gp = fitted(kernel, t, y, yerr**2)
    assert_close(gp.log_marginal_likelihood_value_, peer.log_likelihood(y), 1e-11)
    mean, std = gp.predict(np.sort(new)[:, None], return_std=True)
    assert_close((mean, std**2), peer.predict(y, np.sort(new), return_var=True))


@pytest.mark.parametrize("origin", [0.0, 4000.0, 10_000.0])
def test_spline_is_scipys_smoothing_spline(origin):
    # The prior variance reaches 1e11 times the noise, too much for the dense solver.
    rng = np.random.default_rng(0)
    t = np.arange(10_000) + rng.uniform(0, 0.5, 10_000)
    yerr = rng.uniform(0.5, 1.5, len(t))
    y = 3 * np.sin(t / 10) + yerr * rng.normal(size=len(t))
    gp = fitted(0.1 * k.SplineKernel(origin), t, y, yerr**2, mean="linear")
    peer = make_smoothing_spline(t, y, w=yerr**-2, lam=1 / 0.1)
    new = np.linspace(t[0], t[-1], 3001)
    assert_close(gp.predict(new[:, None]), peer(new))
    assert_close(gp.predict_gradient(new[:, None])[:, 0], peer(new, 1))


def test_spline_extrapolates_alike_wherever_its_origin_is():
    t = np.arange(50_000.0)
    new = np.array([[-20.0], [-3.0], [0.5], [2e4], [50_010.0]])

    def answers(origin):
        gp = fitted(0.1 * k.SplineKernel(origin), t, np.sin(t / 10), 1.0, mean="linear")
        yield from gp.predict(new, return_std=True)
        yield from gp.predict(new, return_cov=True)
        yield from gp.predict_gradient(new, return_std=True)

    for actual, expected in zip(answers(t[-1]), answers(t[0])):
        assert_close(actual, expected)


def test_a_huge_offset_variance_costs_no_digits():
    t = np.linspace(0, 5, 20)
    truth = exact.Posterior(plus(exact.matern(1), lambda a, b: mp.mpf(2) ** 60), t, 0.1)
    gp = fitted(k.Matern32Kernel() + 2.0**60, t, np.sin(t), 0.1)
    mean, std = gp.predict(t[:, None] + 0.1, return_std=True)
    assert_close((mean, std**2), truth.predict(np.sin(t), t + 0.1), 1e-13)
