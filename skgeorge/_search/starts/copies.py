"""Exact copies of rows, under a kernel that takes every row for a new reading.

With them the likelihood grows without bound as the noise vanishes. So the optimum is
chosen on one row of each site, which also shows the noise that readings really have.
"""

import numpy as np
from scipy.special import fdtr

from ..._engine.meanings import Role
from ..._engine.points import has_columns
from ..._model.noise import NEGLIGIBLE
from ..._model.replicates import Labels, Replicates, find_sites, first_rows, pool
from ..problem import Problem, Run

_SIZE = 1e-3  # of the F test that the scatter within sites is below half the noise
_MANY = 0.05  # a share of the rows, from which counting them twice narrows the band
_MISLED = 3.0  # a loss of log likelihood


def sites_with_copies(problem: Problem) -> Labels | None:
    """Return each row's site, if most of the rows that repeat an X repeat its y too."""
    data = problem.evidence.data
    if data.noise.replicates or not has_columns(data.X):
        return None
    if (sites := find_sites(list(data.X.T))) is None:
        return None
    readings = find_sites([*data.y.T, sites.astype(float)])
    if readings is None or 2 * _repeats(readings) <= _repeats(sites):
        return None
    return sites


def _repeats(labels: Labels) -> int:
    return len(labels) - 1 - int(labels.max())


def count_misleading(problem: Problem, sites: Labels, guide: Run, run: Run) -> int:
    """Count the copies, if they have spoilt a run. `guide` had one row a site."""
    scales, data, repeats = problem.scaled, problem.evidence.data, _repeats(sites)
    share = scales.noise_share(guide.theta) if scales.where(Role.NOISE) else 0.0
    if share < NEGLIGIBLE:  # exact data lose nothing by copies
        return 0
    scatter = Replicates.of(sites, pool(sites, data.Y)[1]).variance()
    ratio = 2 * scatter / (share * scales.ranges.variance)
    if fdtr(repeats, len(sites) - repeats, ratio) > _SIZE:
        return 0
    loss = guide.value - problem.on(first_rows(sites)).posterior.value(run.theta)
    if repeats < _MANY * len(sites) and loss < _MISLED:
        return 0
    return len(sites) - len(np.unique(np.column_stack([sites, data.y]), axis=0))
