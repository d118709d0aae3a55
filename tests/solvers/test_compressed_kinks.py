"""Kernels that are not analytic, whose kinks a sample of the entries would miss."""

import numpy as np
import pytest
from references.kernel_zoo import Cauchy
from references.markov import assert_close
from references.series import assert_same_predictions, both, compress_queries
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as k
from skgeorge._engine.compile import compile_kernel
from skgeorge._solvers import make_solver
from skgeorge._solvers.compressed import coverage
from skgeorge._solvers.options import Options

N = 1200
SMOOTH = k.ExpSquaredKernel(100.0)


def tent(r):
    return np.maximum(1 - np.abs(r), 0)


class Triangle(k.StationaryKernel):
    def profile(self, r2):
        return tent(np.sqrt(r2))


class Spherical(k.StationaryKernel):
    def profile(self, r2):
        return tent(np.sqrt(r2)) ** 2 * (1 + np.sqrt(r2) / 2)


class Wendland(k.StationaryKernel):
    def profile(self, r2):
        return tent(np.sqrt(r2)) ** 4 * (1 + 4 * np.sqrt(r2))


class Echo(k.StationaryKernel):
    """A narrow tent, and half of it again at a distance of one."""

    def profile(self, r2):
        return tent(200 * np.sqrt(r2)) + tent(200 * (np.sqrt(r2) - 1)) / 2


class OwnCall(sk.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        values = tent((X - (X if Y is None else Y).T) / self.length_scale)
        return (values, np.empty((*values.shape, 0))) if eval_gradient else values


@pytest.fixture(autouse=True)
def long_queries(monkeypatch):
    compress_queries(monkeypatch)


@pytest.fixture
def many_rows(monkeypatch):
    """Look for a profile's kinks, as if the entries were too many to read."""
    monkeypatch.setattr(coverage, "_FEW_ROWS", 0)


def assert_exact(signal, seed, solver="compressed"):
    rng = np.random.default_rng(seed)
    t = rng.integers(100, size=N) + rng.uniform(0, 0.3, N)  # a few hours each night
    y = np.sin(t) + 0.1 * rng.normal(size=N)
    gp, dense = both(1.0 * signal + k.WhiteKernel(0.01), t, y, solver=solver)
    assert gp.solver_ == "compressed"
    assert_close(gp.log_marginal_likelihood(), dense.log_marginal_likelihood())
    assert_close(gp.alpha_, dense.alpha_, 1e-7)
    assert_close(
        *(x.log_marginal_likelihood(x.theta_, True)[1] for x in (gp, dense)), 1e-6
    )
    assert_same_predictions(gp, dense, rng.uniform(-5, 105, 400))


PROFILES = [Triangle(2.1**2), Spherical(2.75**2), Wendland(1.8**2), Echo(17.3**2)]


@pytest.mark.parametrize("kernel", PROFILES, ids=repr)
def test_the_edge_of_a_profile_on_few_rows(kernel):
    assert_exact(kernel, 0)


@pytest.mark.parametrize("kernel", PROFILES, ids=repr)
def test_the_edge_of_a_profile_on_many_rows(kernel, many_rows):
    assert_exact(kernel, 1)


def test_auto_is_exact_where_it_takes_this_solver():
    assert_exact(Triangle(1.1**2), 0, "auto")


OTHERS = {
    "fold": k.WarpedKernel(k.ExpKernel(0.01), lambda X: np.abs(X - 90)),
    "one night moved": k.WarpedKernel(
        k.Matern32Kernel(0.01), lambda X: X - 40 * (np.floor(X) == 70)
    ),
    "falling warp": k.WarpedKernel(Triangle(2.1**2), lambda X: -X - np.floor(X / 9)),
    "scaled": k.ScaledKernel(Triangle(2.1**2), lambda X: 1 + np.sin(X)),
    "rare scale": k.ScaledKernel(
        k.CosineKernel(0.3), lambda X: 1 + np.sin(X) / 2 + (np.floor(X) == 70)
    ),
    "block": Triangle(2.1**2, block=(10, 90)),
    "root": (k.CosineKernel(6.0) ** 2) ** 0.5 * k.ExpKernel(1e4) + k.WhiteKernel(9.0),
    "own call": OwnCall(2.75, "fixed"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_kinks_and_jumps(name, many_rows):
    assert_exact(OTHERS[name] + SMOOTH, 0)


def reach_of(kernel):
    t = np.linspace(0, 64, 5000)[:, None]
    made = make_solver(
        "compressed", *compile_kernel(kernel, t), np.full(len(t), 0.01), Options(1, 0)
    )
    strata = coverage.stratify(made.program, made._series()[0], 1e-13)
    return max(stratum.reach for stratum in strata)


@pytest.mark.parametrize("kind", [Triangle, Spherical, Wendland, Echo])
@pytest.mark.parametrize("edge", [0.05, 1.0, 2**0.5, 7.3, 32.0, 63.0])
def test_a_kink_is_found_at_any_distance(kind, edge):
    assert edge <= reach_of(kind(edge**2)) <= 2.1 * edge


@pytest.mark.parametrize(
    "kernel",
    [
        Cauchy(4.0),
        SMOOTH + k.WarpedKernel(SMOOTH, np.sqrt),
        k.ScaledKernel(SMOOTH, np.cos) + k.ExpKernel(block=(3, 40)),
        SMOOTH + k.WarpedKernel(k.WhiteKernel(), np.cos),
    ],
    ids=["profile", "rising warp", "scale and block", "white noise"],
)
def test_what_is_smooth_stays_linear_in_the_rows(kernel):
    assert reach_of(kernel) == 0
