"""A fitted structure as its moves see it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._model.evidence import evidence_of_noise
from ..._model.predictor import Predictor
from ..._support.arrays import Array
from ..residuals import residuals
from ..starts.periodogram import Peak, peaks
from .candidate import Structure


class Move(NamedTuple):
    """The best of the starts is fitted. `key` tells the move again in a later round."""

    key: str
    starts: list[Structure]
    must_gain: bool = False  # whether it is tried only if a start already gains clearly


@dataclass(frozen=True)
class Parent:
    """Y and the residuals have a column for each target, and all of them propose."""

    structure: Structure
    columns: list[int]  # of X, that vary
    markov: bool  # whether kernels must have a state-space form
    X: Array
    Y: Array
    residuals: Array
    errors: Array | None  # the rows' known variances
    variance: float
    noise: float  # the residuals' mean square
    has_signal: bool
    _peaks: dict[tuple[int, bool], list[Peak]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        structure: Structure,
        fitted: tuple[Predictor, float],
        columns: list[int],
        markov: bool,
    ) -> "Parent":
        (predictor, value), data = fitted, fitted[0].data
        rows, left = data.reliable, residuals(predictor)[data.reliable]
        errors = None if data.noise.yerr is None else data.noise.errors()[rows]
        noise = float(np.mean(left**2)) or data.unit_variance
        # What BIC asks of an amplitude and a length, and AIC of the other lengths
        least = evidence_of_noise(data) + math.log(data.n_values) + len(columns) / 2
        return cls(
            *(structure, columns, markov, data.X[rows], data.Y[rows], left, errors),
            *(data.unit_variance, noise, value > least),
        )

    @property
    def is_series(self) -> bool:
        return len(self.columns) == 1

    def axes(self, column: int) -> int | None:
        return None if self.X.shape[1] == 1 else int(column)

    def peaks(self, column: int, of_residuals: bool = False) -> list[Peak]:
        """On a table, no cycle is shorter than the mean spacing can show."""
        if (key := (column, of_residuals)) not in self._peaks:
            t, Y = self.X[:, column], self.residuals if of_residuals else self.Y
            shortest = 0.0 if self.is_series else 2 * np.ptp(t) / len(t)
            self._peaks[key] = peaks(t, Y, self.errors, shortest, np.ptp(t) / 2)
        return self._peaks[key]

    def can_spare(self, rest: Structure) -> bool:
        """A table keeps a smooth term: BIC overcharges it for the idle columns."""
        return bool(rest.terms if self.is_series else rest.smooth())
