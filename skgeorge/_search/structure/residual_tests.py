"""What a fit's residuals suggest: cycles, slopes and changes along a column."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..starts import periodogram

_MOST_ALIASES = 5
_STRONG = 8  # peaks that may be a cycle of cycles
_MOST_REPEATS = 12  # as of months in a year
_WHOLE = 0.03  # how near to a whole number their count must be
_MOST_SLOPES = 3  # columns, of which each has a third of the steepest slope or more
_SIGNIFICANT = 3.0  # standard errors
_COLLINEAR = 1e-2  # a singular value, over the largest
_MEDIAN_DEVIATION = 0.6745  # of a standard normal
_WINSOR = 0.97  # the quantile at which squares are capped


class Change(NamedTuple):
    location: float
    score: float  # roughly the log likelihood to be gained
    rises: bool = True


def cycles(found: list[periodogram.Peak], least_contrast: float) -> list[float]:
    """Return the periods of the strongest peaks and the clearest, if they stand out."""
    clear = periodogram.clearest(found)[:2]
    if not clear or clear[0].contrast < least_contrast:
        return []
    # Sparse rows have aliases that are nearly as strong.
    strong = [
        x for x in found[1:_MOST_ALIASES] if x.strength > found[0].strength / 2 > 0
    ]
    return [peak.period for peak in found[:1] + clear + strong]


def repeats(found: list[periodogram.Peak], period: float) -> list[int]:
    """Return the small multiples of a period at which there is a strong peak too."""
    ratios = [peak.period / period for peak in found[:_STRONG]]
    counts = {round(x) for x in ratios if abs(x - round(x)) < _WHOLE * round(x)}
    return sorted(count for count in counts if 1 < count <= _MOST_REPEATS)


def cycle_variance(t: Array, Y: Array, period: float) -> float:
    """Return the variance of Y in a period's first harmonics."""
    u = t - t.mean()
    Y = Y - Y.mean(axis=0) - np.outer(u, u @ Y / (u @ u))
    turn = np.exp(2j * np.pi * u / period)
    return sum(2 * float(np.mean(abs(turn**k @ Y / len(t)) ** 2)) for k in (1, 2, 3))


def sloping(X: Array, Y: Array) -> list[tuple[int, float]]:
    """Return the columns along which Y slopes clearly, with their RMS slopes."""
    centred, stds = X - X.mean(axis=0), X.std(axis=0)
    slopes = np.linalg.lstsq(centred / stds, Y - Y.mean(axis=0), _COLLINEAR)[0]
    slopes = np.sqrt(np.mean(slopes**2, axis=1))
    error = math.sqrt(Y.var(axis=0).mean() / len(Y))
    least = max(_SIGNIFICANT * error, slopes.max() / _MOST_SLOPES)
    steepest = sorted(np.argsort(-slopes, kind="stable")[:_MOST_SLOPES])
    return [(j, slopes[j] / stds[j]) for j in steepest if slopes[j] >= least]


def jump(t: Array, left: Array) -> Change:
    """Return where the level changes most: a CUSUM test of the residuals."""
    order = np.argsort(t, kind="stable")
    sums = np.abs(np.cumsum(left[order] - left.mean(axis=0), axis=0)[:-1])
    usual = np.median(sums, axis=0) / _MEDIAN_DEVIATION
    return _best(t[order], 0.5 * ((sums / np.where(usual, usual, np.inf)) ** 2).max(1))


def change_of_variance(t: Array, left: Array) -> Change:
    """Return where the residuals before and after differ most in their variance."""
    order, n = np.argsort(t, kind="stable"), len(t)
    squares = (left[order] ** 2).mean(axis=1)
    # Neither an outlier nor a stretch of zeros is to decide it.
    if not (top := np.quantile(squares, _WINSOR)):
        return Change(t[0], 0.0)
    sums, before = np.cumsum((squares / top).clip(1e-6, 1)), np.arange(1, n)
    early, late = sums[:-1] / before, (sums[-1] - sums[:-1]) / (n - before)
    both = before * np.log(early) + (n - before) * np.log(late)
    change = _best(t[order], 0.5 * (n * math.log(sums[-1] / n) - both))
    i = min(int(np.searchsorted(t[order], change.location)), n - 1) - 1
    return change._replace(rises=bool(late[i] > early[i]))


def change_of_pace(t: Array, Y: Array) -> Change:
    """Return where the steps from row to row change most in size."""
    order = np.argsort(t, kind="stable")
    return change_of_variance(t[order][1:], np.diff(Y[order], axis=0))


def _best(t: Array, scores: Array) -> Change:
    """Choose among the gaps between sorted rows, but for those near the ends."""
    if len(t) <= 2 * (edge := max(len(t) // 10, 5)):
        return Change(t[0], 0.0)
    scores = np.where(np.diff(t) > 0, scores, 0)
    scores[:edge] = scores[-edge:] = 0
    i = int(scores.argmax())
    return Change(float(t[i] + t[i + 1]) / 2, float(scores[i]))
