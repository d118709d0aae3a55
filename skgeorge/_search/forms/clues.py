"""What a fit's residuals suggest: cycles, slopes and changes along a column."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..._support.arrays import Array
from .. import periodogram


class Change(NamedTuple):
    location: float
    score: float  # roughly the log likelihood to be gained
    rises: bool = True


def cycles(t: Array, y: Array, least_contrast: float) -> list[float]:
    """Return the periods of the strongest and the clearest peaks, if they stand out."""
    found = [x for x in periodogram.peaks(t, y) if x.period < np.ptp(t) / 2]
    clear = sorted(found, key=lambda peak: -peak.contrast)[:2]
    if not clear or clear[0].contrast < least_contrast:
        return []
    return [peak.period for peak in found[:1] + clear]


def repeats(t: Array, y: Array, period: float) -> list[int]:
    """Return the small multiples of a period at which y has a strong peak too."""
    found = [x.period for x in periodogram.peaks(t, y)[:8] if x.period < np.ptp(t) / 3]
    ratios = [each / period for each in found if 1.5 < each / period < 12.5]
    return sorted({round(x) for x in ratios if abs(x / round(x) - 1) < 0.03})


def cycle_variance(t: Array, y: Array, period: float) -> float:
    """Return the variance of y in a period's first harmonics."""
    u = t - t.mean()
    y = y - y.mean() - u * (u @ y / (u @ u))
    turn = np.exp(2j * np.pi * u / period)
    return sum(2 * abs(np.mean(y * turn**k)) ** 2 for k in (1, 2, 3))


def growth(t: Array, y: Array, period: float, order: int) -> list[float]:
    """Return a cycle's last size over its first, if a power of a line describes it."""
    length = period * max(np.ptp(t) // (6 * period), 1)
    windows = (t - t.min()) / length + 1e-3  # so that rounding moves no row
    chosen = [windows // 1 == k for k in range(int(windows.max() + 0.1))]
    chosen = [rows for rows in chosen if len(np.unique(t[rows])) > 3]
    if len(chosen) < 3:
        return []
    roots = [
        cycle_variance(t[rows], y[rows], period) ** (0.5 / order) for rows in chosen
    ]
    line = Polynomial.fit([t[rows].mean() for rows in chosen], roots, 1)
    first, last = line(np.array([t.min(), t.max()]))
    is_clear = 0 < 1.02 * min(first, last) < max(first, last)
    return [(last / first) ** order] if is_clear else []


def sloping(columns: Array, y: Array) -> list[tuple[int, float]]:
    """Return the columns, with slopes, along which a plane explains much of y."""
    centred = columns - columns.mean(axis=0)
    spreads = centred.std(axis=0)
    slopes = np.linalg.lstsq(centred / spreads, y - y.mean(), rcond=1e-2)[0]
    strongest = np.argsort(-np.abs(slopes), kind="stable")[:3]
    least = max(3 * y.std() / math.sqrt(len(y)), np.abs(slopes).max() / 3)
    return [
        (j, slopes[j] / spreads[j])
        for j in sorted(strongest)
        if abs(slopes[j]) >= least
    ]


def jump(t: Array, left: Array) -> Change:
    """Return where the level changes most: there the residuals' running sum peaks."""
    order = np.argsort(t, kind="stable")
    sums = np.abs(np.cumsum(left[order] - left.mean())[:-1])
    usual = np.median(sums) / 0.6745
    return _best(t[order], 0.5 * (sums / usual) ** 2 if usual else 0 * sums)


def change_of_spread(t: Array, left: Array) -> Change:
    """Return where the residuals before and after differ most in their variance."""
    order, n = np.argsort(t, kind="stable"), len(t)
    squares = left[order] ** 2
    # Neither an outlier nor a stretch of zeros is to decide it.
    if not (top := np.quantile(squares, 0.97)):
        return Change(t[0], 0.0)
    sums, before = np.cumsum((squares / top).clip(1e-6, 1)), np.arange(1, n)
    early, late = sums[:-1] / before, (sums[-1] - sums[:-1]) / (n - before)
    both = before * np.log(early) + (n - before) * np.log(late)
    change = _best(t[order], 0.5 * (n * math.log(sums[-1] / n) - both))
    i = min(int(np.searchsorted(t[order], change.location)), n - 1) - 1
    return change._replace(rises=bool(late[i] > early[i]))


def change_of_pace(t: Array, y: Array) -> Change:
    """Return where the steps from row to row change most in size."""
    order = np.argsort(t, kind="stable")
    return change_of_spread(t[order][1:], np.diff(y[order]))


def _best(t: Array, scores: Array) -> Change:
    """Choose among the gaps between sorted rows, but for those near the ends."""
    if len(t) <= 2 * (edge := max(len(t) // 10, 5)):
        return Change(t[0], 0.0)
    scores = np.where(np.diff(t) > 0, scores, 0)
    scores[:edge] = scores[-edge:] = 0
    i = int(scores.argmax())
    return Change(float(t[i] + t[i + 1]) / 2, float(scores[i]))
