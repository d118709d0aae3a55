"""The generalised Lomb-Scargle periodogram (Zechmeister and Kürster 2009).

Its sums come from a non-uniform FFT with Gaussian gridding (Greengard and Lee 2004), so
it takes time in proportion to the rows plus the frequencies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from ..._support.arrays import Array

_OVERSAMPLING = 5  # frequencies across a peak
_HALF_WIDTH = 5  # cells of the Gaussian, for five digits
_DEGENERATE = 1e-3  # the variance of a sine that the rows do not show
_LEAST_TIMES, _LEAST_CYCLES = 7, 1.5
_TREND = 3  # the degree of the polynomial that is taken out first
_RED = 0.5  # a lag-one correlation, at which the spectrum falls ninefold
_NEARBY = 7  # peaks on either side, whose median is the background
_KEPT = 20  # peaks, by each ranking
# Uneven times have no Nyquist frequency. By default the search goes down to two hours
# in eight years, and within bounds sixteen times as far.
_USUAL_CYCLES, _MOST_CYCLES = 2**15, 2**19
# How far gaps may be from whole steps on a grid: as calendar months, or by rounding.
_NEAR_GRID, _ON_GRID = 0.11, 1e-4


class Peak(NamedTuple):
    """The two scores are log likelihood ratios, less the log of the number of cycles.

    That is the Occam factor of a log-uniform prior on the period.
    """

    period: float
    strength: float  # against white noise
    contrast: float  # against the frequencies around it


def power(
    t: Array, Y: Array, weights: Array, first: float, step: float, count: int
) -> Array:
    """Return the share of each column's variance that a sinusoid explains.

    The result has a row for each frequency, first + step · range(count).
    """
    weights, t = weights / weights.sum(), t - t.min()
    Y = Y - weights @ Y
    columns = np.column_stack([weights, weights[:, None] * Y])
    window, *sums = _fourier_sums(t, columns, first, step, count)
    # With z = exp(2πi f t) less its mean, these are the means of |z|² and z².
    size = 1 - np.abs(window) ** 2 + _DEGENERATE
    skew = _fourier_sums(2 * t, weights[:, None], first, step, count)[0] - window**2
    z = np.array(sums)
    explained = 2 * (size * np.abs(z) ** 2 - (skew.conj() * z**2).real)
    explained /= size**2 - np.abs(skew) ** 2
    return explained.T / np.maximum(weights @ Y**2, 1e-300)


def _fourier_sums(
    t: Array, columns: Array, first: float, step: float, count: int
) -> Array:
    """Return Σ column · exp(2πi f t), with a row for each column."""
    size, middle = fft.next_fast_len(2 * count + 4 * _HALF_WIDTH), count // 2
    values = columns.T * np.exp(2j * np.pi * ((first + step * middle) * t % 1))
    cells = step * t % 1 * size
    nearest, variance = np.rint(cells).astype(np.intp), _HALF_WIDTH / (1.5 * math.pi)
    grid = np.zeros((len(values), size), dtype=complex)
    for shift in range(-_HALF_WIDTH, _HALF_WIDTH + 1):
        gaussian = np.exp((cells - nearest - shift) ** 2 / (-2 * variance))
        for row, own in zip(grid, values):
            np.add.at(row, (nearest + shift) % size, gaussian * own)
    k = np.arange(count) - middle
    transfer = np.exp(-2 * variance * (np.pi * k / size) ** 2)
    sums = fft.ifft(grid, norm="forward", overwrite_x=True)[:, k]
    return sums / (transfer * math.sqrt(2 * math.pi * variance))


def grid_step(t: Array, exact: bool = False) -> float:
    """Return the step of the grid on which the times lie, with any gaps, or 0."""
    gaps = np.diff(np.unique(t))
    tries = [
        (gaps.min(), _ON_GRID),
        (np.median(gaps), _ON_GRID if exact else _NEAR_GRID),
    ]
    for guess, slack in tries[::-1]:
        steps = np.rint(gaps / guess).clip(min=1)
        step = gaps.sum() / steps.sum()
        if np.mean(np.abs(gaps / step - steps) < slack) >= 0.9:
            return float(step)
    return 0.0


def _band(t: Array, shortest: float, longest: float) -> tuple[float, float]:
    """Return the fewest and most cycles to try, given bounds on the period."""
    span = float(np.ptp(t))
    fewest, most = max(span / longest, _LEAST_CYCLES), span / (shortest or 1e-300)
    is_bounded = most - fewest <= _MOST_CYCLES
    if not is_bounded:
        most = fewest + min(max(_USUAL_CYCLES, len(t)), _MOST_CYCLES)
    if step := grid_step(t, exact=is_bounded):  # further frequencies repeat these
        nyquist = span / step / 2
        most = min(most, nyquist if fewest < nyquist / 2 else fewest + 2 * nyquist)
    return fewest, most


def peaks(
    t: Array,
    Y: Array,
    errors: Array | None = None,
    shortest: float = 0.0,
    longest: float = math.inf,
) -> list[Peak]:
    """Return the leading peaks of all the detrended columns, the strongest first.

    `errors` are the rows' known variances.
    """
    if (n_times := len(np.unique(t))) < _LEAST_TIMES:
        return []
    (fewest, most), span = _band(t, shortest, longest), float(np.ptp(t))
    if not fewest < most:
        return []
    u, weights = (t - t.min()) / span, np.ones(len(t))
    if errors is not None and errors.any():
        # A sinusoid misses some of any real shape, which limits a precise row's weight.
        weights = 1 / (1 + errors / np.median(errors[errors > 0]))
    trend = chebyshev.chebvander(2 * u - 1, min(_TREND, n_times // 8))
    Y, roots = Y / np.maximum(np.abs(Y).max(axis=0), 1e-300), weights[:, None] ** 0.5
    Y = Y - trend @ np.linalg.lstsq(roots * trend, roots * Y, None)[0]
    # Two further frequencies at each end, so that a peak there is one.
    first, count = fewest - 2 / _OVERSAMPLING, int((most - fewest) * _OVERSAMPLING) + 5
    shares = power(u, Y, weights, first, 1 / _OVERSAMPLING, count).clip(1e-300, 0.999)
    total = shares.sum(axis=1)
    found = 1 + np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] >= total[2:]))
    if not found.size:
        return []
    before, top, after = (np.sqrt(total[found + shift]) for shift in (-1, 0, 1))
    offsets = 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-300)
    cycles = (first + (found + offsets) / _OVERSAMPLING).clip(fewest, most)
    strength = -0.5 * len(t) * np.log1p(-shares[found]).sum(axis=1) - np.log(cycles)
    # The median peak of noise is about twice as high as its mean power.
    heights = np.pad(total[found], _NEARBY, mode="symmetric")
    nearby = np.sort(sliding_window_view(heights, 2 * _NEARBY + 1))[:, _NEARBY]
    contrast = 2 * total[found] / nearby - np.log(cycles)
    kept = np.union1d(np.argsort(-strength)[:_KEPT], np.argsort(-contrast)[:_KEPT])
    order = kept[np.argsort(-strength[kept])]
    return [Peak(span / cycles[i], strength[i], contrast[i]) for i in order]


def prewhitened(t: Array, Y: Array) -> Array:
    """Return what an AR(1) model in the order of time leaves, since trends hide peaks.

    Where the rows have little memory, it is Y itself.
    """
    order, left = np.argsort(t, kind="stable"), np.zeros_like(Y)
    Z = (Y[order] - Y.mean(axis=0)) / np.maximum(np.abs(Y).max(axis=0), 1e-300)
    memory = (Z[1:] * Z[:-1]).sum(axis=0) / np.maximum((Z * Z).sum(axis=0), 1e-300)
    left[order[1:]] = Z[1:] - memory.clip(min=0) * Z[:-1]
    return left if memory.max() > _RED else Y


def clearest(found: list[Peak]) -> list[Peak]:
    return sorted(found, key=lambda peak: -peak.contrast)


def distinct(periods: list[float], span: float) -> list[float]:
    """Leave out those that gain under a quarter of a cycle on an earlier one."""
    kept: list[float] = []
    for period in periods:
        if all(abs(span / period - span / other) > 0.25 for other in kept):
            kept.append(period)
    return kept
