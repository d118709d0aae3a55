"""Moves that add a cycle, or make one pure, steady or growing."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import kernels
from ..._support.arrays import Array
from ..starts.periodogram import distinct
from ..starts.periods import MULTIPLES
from . import residual_tests
from .candidate import CYCLIC, REPEATING, Structure, stretched, times
from .parent import Move, Parent

_MOST_CYCLES = 2  # or twice as many oscillators, each of which is one harmonic
_CLEAR = 8.0, 25.0  # the contrast that a residual peak needs, on a series and a table
_FAINT = 0.5  # gamma, at which a cycle is nearly a sinusoid
_DETAILED = 2.0  # gamma, at which half of a cycle's variance is its constant part
_LOG_QUALITY = 2.0  # of a new oscillator, which keeps its phase for a few cycles
_OUTER_SHARE, _LEFT_SHARE = 0.2, 0.1  # for a cycle of cycles, and for what stood in
_GROWTHS = 0.4, 1.15, 1.7, 3, 7  # a cycle's last size over its first
_ADJUSTMENTS = 0.87, 1.15  # powers of a growth that is there already


def _new_periods(parent: Parent) -> Iterator[tuple[int, list[float]]]:
    count = len(parent.structure.shapes(*CYCLIC))
    for column in parent.columns if count < _MOST_CYCLES * (1 + parent.markov) else ():
        least = _CLEAR[not parent.is_series]
        periods = residual_tests.cycles(parent.peaks(column, of_residuals=True), least)
        # A short length can hide a broad peak from the residuals.
        if parent.is_series and not count:
            periods = residual_tests.cycles(parent.peaks(column), 0) + periods
        if periods:
            yield column, periods


def _variance(parent: Parent, column: int, period: float) -> Any:
    variance = residual_tests.cycle_variance(parent.X[:, column], parent.Y, period)
    return variance + parent.noise / len(parent.Y)


def repeating_shape(parent: Parent) -> Iterator[Move]:
    for column, periods in () if parent.markov else _new_periods(parent):
        span, axes = float(np.ptp(parent.X[:, column])), parent.axes(column)
        whole = [k * p for p in periods[::3] for k in MULTIPLES if k * p < span / 2]
        starts = []
        for p in distinct(periods + whole, span):
            size = 2 * _variance(parent, column, p)
            longer = _lengthened(parent, p, span)
            slow, quick = (
                size * _drifting(_DETAILED, p, x, axes) for x in (span, 3 * p)
            )
            starts += [rest.plus(slow) for rest in (parent.structure, *longer)]
            starts += [rest.plus(quick) for rest in longer]
        yield Move(f"a cycle along {column}", starts, must_gain=not parent.is_series)


def _lengthened(parent: Parent, period: float, span: float) -> list[Structure]:
    """Return the structure with a longer length, if its one term traces the cycle."""
    structure = parent.structure
    if not (parent.is_series and len(structure.terms) == len(structure.smooth()) == 1):
        return []
    shape = structure.terms[0].k2
    if (length := math.sqrt(shape.metric[0])) >= 2 * period:
        return []
    return [structure.reshaped(0, stretched(shape, max(4 * period, span / 4) / length))]


def oscillator(parent: Parent) -> Iterator[Move]:
    for column, periods in _new_periods(parent) if parent.is_series else ():
        span, axes = float(np.ptp(parent.X[:, column])), parent.axes(column)
        terms = (
            _variance(parent, column, p)
            * kernels.SHOKernel(math.log(p), _LOG_QUALITY, axes=axes)
            for p in distinct(periods, span)
        )
        yield Move("an oscillation", list(map(parent.structure.plus, terms)))


def cycle_of_cycles(parent: Parent) -> Iterator[Move]:
    """Add a cycle that holds a known one in all its detail, as a week holds days."""
    structure = parent.structure
    has_room = len(structure.shapes(*CYCLIC)) < _MOST_CYCLES
    for _, shape in structure.shapes(*REPEATING) if has_room else ():
        column, inner, starts = shape.axes or 0, math.exp(shape.log_period), []
        for count in residual_tests.repeats(parent.peaks(column), inner):
            gamma = max(shape.gamma / 4, _DETAILED) * count**2
            outer = _drifting(
                gamma, count * inner, np.ptp(parent.X[:, column]), shape.axes
            )
            term = _OUTER_SHARE * parent.variance * outer
            starts.append(structure.plus(term))
            for j, smooth in structure.smooth()[-1:]:  # which has stood in for it
                quieter = times(structure.terms[j].k1, _LEFT_SHARE) * smooth
                starts.append(structure.swapped(j, quieter).plus(term))
        if starts:
            yield Move(f"a cycle of cycles along {column}", starts, must_gain=True)


def pure(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    for i, shape in structure.shapes(*REPEATING, kernels.SHOKernel):
        # The share of the variance that is not a constant part
        share = min(shape.gamma / 2 + 1e-9, 0.5) if isinstance(shape, REPEATING) else 1
        cosine = kernels.CosineKernel(shape.log_period, axes=shape.axes)
        term = times(structure.terms[i].k1, share) * cosine
        yield Move(f"term {i} pure", [structure.swapped(i, term)])


def steady(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    for i, shape in () if parent.markov else structure.shapes(*CYCLIC):
        if not isinstance(shape, kernels.ExpSine2Kernel):
            factor = 1 if isinstance(shape, REPEATING) else 2 / _FAINT
            term = times(structure.terms[i].k1, factor) * _steady(shape)
            yield Move(f"term {i} steady", [structure.swapped(i, term)])


def growing(parent: Parent) -> Iterator[Move]:
    """Let a cycle's size follow a line or, like compound growth, a cubic."""
    structure = parent.structure
    for i, shape in () if parent.markov else structure.shapes(*CYCLIC):
        amplitude, t = structure.terms[i].k1, parent.X[:, shape.axes or 0]
        # The size of an oscillator that forgets its phase comes and goes anyway.
        if shape.log_period + getattr(shape, "log_quality", math.inf) < math.log(
            np.ptp(t)
        ):
            continue
        ends = np.array([t.min(), t.max()])
        ratios: Sequence[float] = _GROWTHS
        if grows := isinstance(amplitude, kernels.LinearKernel):
            first, last = np.abs(ends - amplitude.offset) ** amplitude.order
            ratios = [(last / first) ** power for power in _ADJUSTMENTS]
        # A drifting shape's constant part is a trend, which growth would let curve ever
        # more freely, and so throw a forecast far off.
        if drifts := isinstance(shape, kernels.QuasiPeriodicKernel):
            shape = _steady(shape)
        size = amplitude.diag(np.full((1, parent.X.shape[1]), ends.mean()))[0]
        ramps = (
            _ramp(ends, size, ratio, order, shape.axes)
            for order in (1, 3)
            for ratio in ratios
            if order == 1 or ratio > 2  # below which a cubic is nearly a line
        )
        starts = [_one_trend(structure.swapped(i, ramp * shape)) for ramp in ramps]
        yield Move(f"term {i} growing", starts, must_gain=not (grows or drifts))


def _drifting(gamma: float, period: float, length: float, axes: Any) -> Any:
    return kernels.QuasiPeriodicKernel(
        gamma, math.log(period), float(length**2), axes=axes
    )


def _steady(cycle: Any) -> Any:
    gamma = getattr(cycle, "gamma", _FAINT)
    return kernels.ExpSine2Kernel(gamma, cycle.log_period, axes=cycle.axes)


def _one_trend(structure: Structure) -> Structure:
    others = tuple(
        x for x in structure.terms if not isinstance(x, kernels.LinearKernel)
    )
    return structure._replace(terms=others) if structure.grows() else structure


def _ramp(ends: Array, size: float, ratio: float, order: int, axes: Any) -> Any:
    """Return a variance that is `size` midway, and whose root grows by `ratio`."""
    root = ratio ** (1 / order)
    away = np.ptp(ends) / 2 * (root + 1) / (root - 1)
    log_gamma2 = 2 * order * math.log(abs(away)) - math.log(size)
    offset = float(ends.mean() - away)
    return kernels.LinearKernel(log_gamma2, order, offset=offset, axes=axes)
