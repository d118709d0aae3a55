"""What a fit has left unexplained."""

from typing import Any

import numpy as np

from .._model.predictor import Predictor
from .._model.white import white_variance
from .._support.arrays import Array, clip
from .subsample import RowGeometry

_LEAST_ROWS = 8
_EXACT = 1e-5  # of the variance of y: residuals of exact data are smooth in any fit
_USUAL, _CLIP = 0.9, 1.5  # a quantile of the residuals, and the multiple that counts


def residuals(predictor: Predictor, rows: Any = slice(None)) -> Array:
    """Return each target less its fitted values, without a further solve.

    Each is the row's leave-one-out residual, shrunk by the share that noise has in it.
    """
    white = white_variance(predictor.solver.program, predictor.data.X[rows])
    tails = predictor.data.noise.tails
    weights = tails.weights[rows] if tails else 1.0  # which silence the outliers
    return np.hstack(
        [
            ((each.solver.noise[rows] + white) * weights)[:, None]
            * each.residuals.weights[rows]
            for each in predictor.posteriors
        ]
    )


class Autocorrelation:
    """Moran's I of the winsorised residuals. Under a right model it is 0 or less."""

    def __init__(self, predictor: Predictor, geometry: RowGeometry) -> None:
        self.table, self.geometry = predictor.solver.points.table, geometry
        self.pairs = None  # the residuals of some rows, and of their neighbours
        if geometry.n >= _LEAST_ROWS and len(geometry.columns):
            both = residuals(predictor, np.concatenate(geometry.pairs)).reshape(2, -1)
            usual = np.sort(np.abs(both[0]))[int(_USUAL * (both.shape[1] - 1))]
            if usual**2 > _EXACT * predictor.data.unit_variance:
                self.pairs = clip(both / usual, -_CLIP, _CLIP)

    def of_neighbours(self) -> tuple[float, float]:
        """Return the correlation between the nearest rows, and its z-score."""
        if self.pairs is None:
            return 0.0, 0.0
        (own, shared), (_, theirs) = (self.pairs @ self.pairs.T).tolist()
        correlation = 2 * shared / (own + theirs)
        # In several columns, many pairs are found from both their ends.
        count = len(self.geometry.pairs[0]) / min(len(self.geometry.columns), 2)
        return correlation, correlation * count**0.5

    def along(self, columns: list[int]) -> list[float]:
        """Return the z-score between rows that follow each other in each column."""
        if self.pairs is None:
            return [0.0] * len(columns)
        rows, own = self.geometry.pairs[0], self.pairs[0]
        order = self.table.take(rows, axis=1).take(columns, axis=0).argsort()
        ordered = own.reshape(len(rows), -1).take(order, axis=0)
        products = (ordered[:, 1:] * ordered[:, :-1]).reshape(len(columns), -1)
        return (products.sum(axis=1) * (len(rows) ** 0.5 / (own @ own))).tolist()
