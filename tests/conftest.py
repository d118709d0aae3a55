import os
import signal

import pytest
from references.series import compress_queries
from threadpoolctl import threadpool_limits

from skgeorge._solvers.compressed import compression, factor
from skgeorge._solvers.vecchia import VecchiaSolver
from skgeorge._solvers.vecchia.approximation import Approximation

# A job in the background starts deaf to Ctrl-C, which one test sends.
signal.signal(signal.SIGINT, signal.default_int_handler)

if "PYTEST_XDIST_WORKER" in os.environ:  # the other workers have the other cores
    threadpool_limits(1)


@pytest.fixture
def own_algebra(solver, monkeypatch):
    """Make the solver that a test names use its own algebra on few rows, and check it.

    Left alone, the compressed solver would factor one box as the dense solver does.
    Vecchia hands over to that one unless the test asks for fewer neighbours than sites.
    """
    uses = []  # the rows of each factor, and whether it was the solver's own
    build, for_sites = factor.Factor._build, VecchiaSolver._for_sites

    def spy_on_boxes(self, budget):
        build(self, budget)
        eliminates = any(len(basis.coefficients) for basis in self.levels[0])
        uses.append((len(self.noise), len(self.levels) > 1 and eliminates))

    def spy_on_sites(self, noise):
        algebra = for_sites(self, noise)
        uses.append((len(self.points), isinstance(algebra, Approximation)))
        return algebra

    monkeypatch.setattr(factor.Factor, "_build", spy_on_boxes)
    monkeypatch.setattr(VecchiaSolver, "_for_sites", spy_on_sites)
    for module in (compression, factor):
        monkeypatch.setattr(module, "LEAF", 8)
    compress_queries(monkeypatch)
    yield
    if solver in ("compressed", "vecchia"):
        most = max(rows for rows, _ in uses)
        assert all(is_own for rows, is_own in uses if rows == most)
