"""What a fit has left unexplained."""

from typing import Any

import numpy as np

from .._model.predictions import Model
from .._support.arrays import Array
from .rows import Layout


def residuals(model: Model, rows: Any = slice(None)) -> Array:
    """Return the first target less its fitted values, without a further solve.

    Each is the row's leave-one-out residual, shrunk by the share that noise has in it.
    """
    solver = model.solver
    program, points = solver.program, solver.points[rows]
    white = program.diagonal(points) - program.diagonal(points, noise=False)
    return (solver.noise[rows] + white) * model.posteriors[0].residuals.weights[rows, 0]


def neighbour_correlation(model: Model, layout: Layout) -> tuple[float, float]:
    """Return the residuals' correlation with their neighbours', and its z-score.

    Under a right model it is zero or negative. It counts as zero where the residuals
    are negligible, as those of exact data are smooth however good the fit.
    """
    if layout.n < 8 or not layout.columns:
        return 0.0, 0.0
    ours, theirs = (residuals(model, rows) for rows in layout.pairs())
    usual = np.quantile(np.abs(ours), 0.9)
    if not usual**2 > 1e-5 * model.data.unit_variance():
        return 0.0, 0.0
    ours, theirs = (np.clip(x / usual, -1.5, 1.5) for x in (ours, theirs))
    correlation = 2 * float(ours @ theirs / (ours @ ours + theirs @ theirs))
    return correlation, correlation * (len(ours) / min(len(layout.columns), 2)) ** 0.5
