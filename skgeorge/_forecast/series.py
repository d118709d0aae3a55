"""A series in units of its own, where time counts the usual steps between rows."""

from typing import NamedTuple

import numpy as np

from .._support.arrays import Array

SHORTEST = 1.99  # steps in a period: Nyquist's, less the calendar's unevenness
_LONG = 400  # rows, beyond which the state-space solver is far quicker than the dense


class TimeSeries(NamedTuple):
    """The rows in the order of time, which starts at 0."""

    t: Array
    regressors: Array
    y: Array
    yerr: Array | None
    day: float | None  # in steps, if the times are dates

    @property
    def span(self) -> float:
        """The number of steps that it covers."""
        return float(self.t[-1]) + 1

    @property
    def is_long(self) -> bool:
        return len(self.t) > _LONG

    @property
    def is_positive(self) -> bool:
        return bool(0 < self.y.min() < self.y.max())


class Season(NamedTuple):
    """A period in steps. On a long series, its shape is a sum of harmonics."""

    period: float
    harmonics: tuple[int, ...] = ()
    drifting: tuple[int, ...] = ()  # those that change with time
    mixing: Array | None = None  # from their cosines and sines to what the rows show

    def basis(self, t: Array) -> Array:
        angles = 2 * np.pi * np.outer(t / self.period % 1, self.harmonics)
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        return waves if self.mixing is None else waves @ self.mixing


def blocks(
    t: Array, regressors: Array, seasons: list[Season], is_long: bool
) -> list[Array]:
    """Return the regressor's X in parts: the trend's, each season's, the regressors.

    The kernel reads the first column, and the others are the basis of the mean.
    """
    trend = np.column_stack([t, np.ones(len(t)), t][: 2 + is_long])
    return [trend, *(season.basis(t) for season in seasons), regressors]


def row_weights(z: Array, errors: Array | None) -> Array:
    """Return rough precisions, up to 1, for least squares before any model."""
    if errors is None or not errors.any():
        return np.ones(len(z))
    # The lower quartile of the squared steps is a fifth of a white noise's variance.
    least = 5 * np.quantile(np.diff(z) ** 2, 0.25) or errors[errors > 0].min() ** 2
    return least / (least + np.ravel(errors) ** 2)
