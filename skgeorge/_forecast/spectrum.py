"""The periodogram of what some seasons leave of a series, over its local background."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._search.starts import periodogram
from .._support.arrays import Array
from .series import Season, TimeSeries, row_weights

_OVERSAMPLING = 4  # frequencies for each cycle over the span
_CYCLES_PER_ROW = 8  # the most, where the times are so uneven as to allow more
_BACKGROUND = 8, 0.2  # its half width: at least in cycles, and as a share of them
_SAME = 1.5  # cycles, within which two frequencies are not told apart
_MOST_HARMONICS = 84  # all those of a week of hours
_TESTED = 6  # harmonics; the seventh of a week would be the day's
_RATIOS = 4.0 ** np.arange(9)  # of a harmonic's power to the background, a priori
_EXACT = 1e-9  # residuals, as a share of y, that are rounding error


def harmonics(period: float) -> NDArray[Any]:
    """Return those up to Nyquist's frequency."""
    return np.arange(1, min(max(int(period / 2 + 0.02), 1), _MOST_HARMONICS) + 1)


class Spectrum:
    """Frequencies count the cycles over the span."""

    def __init__(self, series: TimeSeries, seasons: list[Season]) -> None:
        t, self.span = series.t, series.span
        known = [
            x if x.harmonics else Season(x.period, (*harmonics(x.period),))
            for x in seasons
        ]
        self.taken = [self.span / x.period * k for x in known for k in x.harmonics]
        others = np.column_stack([np.ones(len(t)), t, series.regressors])
        others /= np.abs(others).max(axis=0).clip(min=1e-300)
        self.basis = H = np.hstack([others, *(x.basis(t) for x in known)])
        z, errors = series.y, series.yerr
        if series.is_positive:
            z, errors = np.log(z), None if errors is None else errors / z
        weights = row_weights(z, errors)
        weighted = H.T * weights
        left = weights * (z - H @ np.linalg.lstsq(weighted @ H, weighted @ z, 1e-12)[0])
        size = np.abs(z).max() + series.is_positive  # a logarithm rounds by as much
        self.is_empty = np.abs(left).max() <= _EXACT * size
        count = int(min(self.span / 2 + 2, _CYCLES_PER_ROW * len(t)) * _OVERSAMPLING)
        self.cycles = 1 + np.arange(count) / _OVERSAMPLING
        left = periodogram.prewhitened(t, left[:, None])
        grid = (1.0, 1 / _OVERSAMPLING, count)
        power = periodogram.power(t / self.span, left, np.ones(len(t)), *grid)
        self.power = power[:, 0].clip(min=1e-300)
        # Under a random walk it rises too steeply for a median, unless made level.
        red = self.cycles**-2
        backgrounds = _background(self.power), _background(self.power / red) * red
        self.ratios = self.power / np.maximum(*backgrounds)

    def at(self, period: float, k: Array) -> Array:
        """Return the harmonics' ratios, which under no season are exponential."""
        cycles = self.span / period * k
        is_taken = (np.abs(cycles[:, None] - self.taken) < _SAME).any(axis=1)
        return np.interp(cycles, self.cycles, self.ratios, right=0) * ~is_taken

    def log_odds(self, period: float) -> float:
        """Return the Bayes factor of a season, under Whittle's (1953) likelihood."""
        k = harmonics(period)[:_TESTED]
        ratios = np.vstack([np.outer(_RATIOS, k**decay) for decay in (0.0, -2.0)])
        logs = (self.at(period, k) * ratios / (1 + ratios) - np.log1p(ratios)).sum(
            axis=1
        )
        return float(np.logaddexp.reduce(logs)) - math.log(len(logs))

    def peaks(self, count: int) -> list[float]:
        """Return the periods of the highest, from parabolas through their tops."""
        r = self.ratios
        found = 1 + np.flatnonzero((r[1:-1] > r[:-2]) & (r[1:-1] >= r[2:]))
        found = found[np.argsort(-r[found])[:count]]
        a, b, c = (np.sqrt(self.power[found + i]) for i in (-1, 0, 1))
        offsets = (0.5 * (c - a) / np.maximum(2 * b - a - c, 1e-300)).clip(-1, 1)
        return (self.span / (self.cycles[found] + offsets / _OVERSAMPLING)).tolist()

    def are_apart(self, a: float, b: float, cycles: float = _SAME) -> bool:
        return abs(self.span / a - self.span / b) > cycles


def _background(power: Array) -> Array:
    """Return the mean power, from running medians that a peak does not raise."""
    knots = np.unique(np.geomspace(1, len(power), 30).astype(int) - 1)
    widths = np.maximum(
        _BACKGROUND[0] * _OVERSAMPLING, (_BACKGROUND[1] * knots).astype(int)
    )
    windows = (np.sort(power[max(i - w, 0) : i + w]) for i, w in zip(knots, widths))
    logs = np.log([x[len(x) // 2] for x in windows])
    return np.exp(np.interp(np.arange(len(power)), knots, logs)) / math.log(2)
