"""What a fit has left unexplained."""

from typing import Any

import numpy as np

from .._model.predictor import Predictor
from .._support.arrays import Array
from .subsample import RowGeometry

_LEAST_ROWS = 8
_EXACT = 1e-5  # of the variance of y: residuals of exact data are smooth in any fit
_USUAL, _CLIP = 0.9, 1.5  # a quantile of the residuals, and the multiple that counts


def residuals(predictor: Predictor, rows: Any = slice(None)) -> Array:
    """Return each target less its fitted values, without a further solve.

    Each is the row's leave-one-out residual, shrunk by the share that noise has in it.
    """
    program, points = predictor.solver.program, predictor.solver.points[rows]
    white = program.diagonal(points) - program.diagonal(points, noise=False)
    return np.hstack(
        [
            (each.solver.noise[rows] + white)[:, None] * each.residuals.weights[rows]
            for each in predictor.posteriors
        ]
    )


def neighbour_correlation(
    predictor: Predictor, geometry: RowGeometry
) -> tuple[float, float]:
    """Return a winsorised Moran's I of the residuals, and its z-score.

    Under a right model it is zero or negative.
    """
    if geometry.n < _LEAST_ROWS or not geometry.columns:
        return 0.0, 0.0
    ours, theirs = (residuals(predictor, rows).ravel() for rows in geometry.pairs)
    usual = np.sort(np.abs(ours))[int(_USUAL * (len(ours) - 1))]
    if not usual**2 > _EXACT * predictor.data.unit_variance:
        return 0.0, 0.0
    ours, theirs = ((x / usual).clip(-_CLIP, _CLIP) for x in (ours, theirs))
    correlation = 2 * float(ours @ theirs / (ours @ ours + theirs @ theirs))
    # In several columns, many pairs are found from both their ends.
    count = len(geometry.pairs[0]) / min(len(geometry.columns), 2)
    return correlation, correlation * count**0.5
