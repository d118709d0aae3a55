"""The periods that a series suggests, from rows at any spacing."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Chebyshev
from scipy import fft, signal

from .._support.arrays import Array

_OVERSAMPLING = 5  # frequencies across a peak
_MOST_CELLS = 1 << 19


class Peak(NamedTuple):
    period: float
    contrast: float  # its power over that of the frequencies around it
    power: float


def peaks(t: Array, y: Array) -> list[Peak]:
    """Return the peaks of the detrended series' periodogram, the strongest first.

    The rows are added into fine cells for an FFT, because a Lomb-Scargle sum costs
    rows times frequencies, and the likelihood itself judges what is found here.
    """
    gaps = np.diff(np.unique(t))
    if len(gaps) < 6:
        return []
    span = float(gaps.sum())
    u = (t - t.min()) / span
    sample = slice(None, None, len(t) // 5000 + 1)
    trend = Chebyshev.fit(
        u[sample], y[sample], min(3, len(gaps) // 8), [0, 1], full=True
    )[0]
    y = y - trend(u)
    # Uneven rows show cycles as short as their closest spacing allows.
    most_cycles = min(span / np.quantile(gaps, 0.1) / 2, 10 * len(t), _MOST_CELLS / 8)
    n_cells = int(8 * most_cycles)
    cells = np.bincount(np.rint(u * n_cells).astype(int), y / (np.abs(y).max() or 1))
    size = fft.next_fast_len(_OVERSAMPLING * n_cells, real=True)
    cycles = np.arange(int(most_cycles * size / n_cells) + 3) * n_cells / size
    power = np.abs(fft.rfft(cells, size)[: len(cycles)]) ** 2
    found = signal.find_peaks(power)[0]
    if not (found := found[cycles[found] > 1.5]).size:
        return []
    # The usual peak nearby is about twice the background. SciPy 1.15's median_filter
    # is wrong on a short array.
    nearby = sliding_window_view(np.pad(power[found], 7, mode="symmetric"), 15)
    contrast = 2 * power[found] / np.median(nearby, axis=1)
    before, top, after = (np.sqrt(power[found + shift]) for shift in (-1, 0, 1))
    offsets = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-300)
    periods = span / (cycles[found] + offsets * cycles[1])
    kept = np.union1d(np.argsort(-contrast)[:20], np.argsort(-top)[:20])
    return [
        Peak(periods[i], contrast[i], power[found[i]])
        for i in kept[np.argsort(-top[kept])]
    ]


def suggested_periods(found: list[Peak]) -> list[float]:
    """Return the strongest and the clearest peaks, and harmonics of the best."""
    clearest = sorted(found, key=lambda peak: -peak.contrast)
    periods = [peak.period for peak in found[:3] + clearest[:3]]
    for peak in found[:1] + clearest[:1]:
        periods += [peak.period * multiple for multiple in (2, 3, 4, 0.5)]
    return distinct(periods)


def distinct(periods: list[float]) -> list[float]:
    kept: list[float] = []
    for period in periods:
        if all(abs(period / other - 1) > 2e-3 for other in kept):
            kept.append(period)
    return kept
