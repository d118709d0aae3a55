"""The periods to try, and those that the rows cannot tell apart."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._engine.meanings import Role
from ..._support.arrays import Array
from ..._support.statistics import spacing_of
from ..scales import DEFAULT_BOUND, Scales
from . import periodogram

STRONGEST, CLEAREST = 10, 3  # peaks; on sparse rows the aliases are many
MULTIPLES = 1, 2, 3, 4  # of a peak: a shape may show most in one of its harmonics
PREWHITEN = True
_SAME_PEAK = 0.5  # cycles over the whole span: half a peak's width
_OUTSTANDING = 2.0  # times the contrast of any peak that is not its harmonic
_ROUNDING = 0.01  # e-folds


class Suggestions(NamedTuple):
    entries: list[float]
    n_clear: int = 0  # the first so many are the clearest peak and its multiples
    settled: Sequence[float] = ()  # entries at which a fit needs no other


def _times(scales: Scales, i: int) -> Array:
    return scales.evidence.solver.points.table[scales.columns(i)[0]]


def suggested(scales: Scales, i: int) -> Suggestions:
    """Return entries within the bounds, from the peaks of y on all the rows."""
    data, span = scales.evidence.data, float(np.ptp(_times(scales, i)))
    t, Y = _times(scales, i)[data.reliable], data.Y[data.reliable]
    errors = None if data.noise.yerr is None else data.noise.errors()[data.reliable]
    with np.errstate(over="ignore"):
        shortest, longest = sorted(scales.value(i, end) for end in scales.box.T)
    clear = strong = periodogram.peaks(t, Y, errors, shortest, longest)
    if PREWHITEN and (white := periodogram.prewhitened(t, Y)) is not Y:
        clear = periodogram.peaks(t, white, errors, shortest, longest)
    clear, harmonics = periodogram.clearest(clear), strong[:CLEAREST]
    if _is_bounded(scales, i):
        below = periodogram.peaks(t, Y, errors, shortest / MULTIPLES[-1], shortest)
        harmonics += below[:CLEAREST]

    def entries(periods: list[float]) -> list[float]:
        inside = [each for each in periods if shortest <= each <= longest]
        return [scales.entry(i, each) for each in periodogram.distinct(inside, span)]

    first = [k * peak.period for peak in clear[:1] for k in MULTIPLES]
    rest = [peak.period for peak in clear[:CLEAREST] + strong[:STRONGEST]]
    rest += [k * peak.period for peak in harmonics for k in MULTIPLES]
    is_outstanding = all(
        is_harmonic(span / clear[0].period, span / peak.period)
        for peak in clear[1:]
        if _OUTSTANDING * peak.contrast > clear[0].contrast
    )
    # An overtone may be the clearest peak, and then its fundamental is the strongest.
    settled = first[:1] + [
        peak.period
        for peak in strong[:1]
        if any(abs(span / peak.period - span / x) < _SAME_PEAK for x in first)
    ]
    settled = entries(settled) if is_outstanding else []
    return Suggestions(entries(first + rest), len(entries(first)), settled)


def is_harmonic(a: float, b: float) -> bool:
    """Return whether one number of cycles is a small multiple of the other."""
    return any(abs(max(a, b) / k - min(a, b)) < _SAME_PEAK for k in MULTIPLES)


def agrees(scales: Scales, i: int, theta: Array, found: Suggestions) -> bool:
    """Return whether a period is that of a peak without a rival."""
    entry = np.arange(len(theta)) == i
    peaks = (np.where(entry, settled, theta) for settled in found.settled)
    return not all(differ(scales, theta, peak) for peak in peaks)


def _is_bounded(scales: Scales, i: int) -> bool:
    """Return whether the shortest period allowed is the user's, or a prior's."""
    lowest = min(scales.ranges.ends[i, 0], scales.evidence.theta[i])
    return bool(scales.box[i, 0] > lowest - DEFAULT_BOUND / 2 * scales.ranges.e_fold[i])


def cycles(scales: Scales, i: int, theta: Array) -> float:
    return float(np.ptp(_times(scales, i))) / scales.value(i, theta)


def differ(scales: Scales, a: Array, b: Array) -> bool:
    """Return whether two thetas lie on different peaks of the periodogram."""
    return any(
        abs(cycles(scales, i, a) - cycles(scales, i, b)) > _SAME_PEAK
        for i in scales.where(Role.PERIOD)
    )


def log_occam_factor(scales: Scales, theta: Array) -> float:
    """Count against a period that is shorter than the rows' mean spacing can show.

    There are many such periods, and one of them may fit by chance or as an alias.
    """
    total = 0.0
    for i in scales.where(Role.PERIOD):
        t = _times(scales, i)
        shortest = 2 * spacing_of(t).span / len(t)  # without the voids between clusters
        if shortest > scales.value(i, theta) and not _is_bounded(scales, i):
            total += math.log(scales.value(i, theta) / shortest)
    return total


def unaliased(scales: Scales, i: int, theta: Array) -> float:
    """Return a period's entry; under two steps of a grid, that of its alias."""
    t, is_short = _times(scales, i), scales.excess(theta)[i] < -_ROUNDING
    step = periodogram.grid_step(t) if is_short else 0.0
    if (turns := step / scales.value(i, theta)) <= 0.5:
        return theta[i]
    # A whole number of turns is a constant, and so is a period of ten spans.
    return scales.entry(
        i, step / max(abs(turns - round(turns)), 0.1 * step / np.ptp(t))
    )
