"""Moves that add a cycle, or let one drift, steady or grow."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import kernels
from ..._engine import tree
from ..._support.arrays import Array
from ..periodogram import distinct
from . import clues
from .form import CYCLIC, REPEATING, Form, stretched, times
from .parent import Move, Parent

_GROWTHS = (0.4, 1.7, 3, 7)  # a cycle's last size over its first
_FAINT = 0.5  # gamma, at which a cycle is nearly a sinusoid
_DETAILED = 2.0  # gamma, at which half of a cycle's variance is its constant part


def new_cycle(parent: Parent) -> Iterator[Move]:
    count = len(parent.form.shapes(*CYCLIC))
    most = 4 if parent.markov else 2  # an oscillator is one harmonic, and is cheap
    for column in parent.columns if count < most else ():
        t = parent.X[:, column]
        periods = clues.cycles(t, parent.left, 12 if parent.is_series else 30)
        # A short length can hide a broad peak from the residuals.
        if parent.is_series and not count:
            periods = clues.cycles(t, parent.y, 4) + periods
        if periods:
            yield from _with_periods(parent, column, periods)
        if starts := list(_containing(parent, column)):
            yield Move(f"a cycle of cycles along {column}", starts, must_gain=True)


def _with_periods(parent: Parent, column: int, periods: list[float]) -> Iterator[Move]:
    form, t, axes = parent.form, parent.X[:, column], parent.axes(column)

    def size(period: float) -> Any:
        return clues.cycle_variance(t, parent.y, period) + parent.noise / len(t)

    if not parent.markov:
        # A repeating shape may show most in one of its harmonics.
        whole = [
            k * p for p in periods[::3] for k in (2, 3, 4) if k * p < np.ptp(t) / 2
        ]
        starts = []
        for p in distinct(periods + whole):
            relieved, amplitude = list(_relieved(parent, p)), 2 * size(p)
            slow, quick = (
                amplitude * _drifting(_DETAILED, math.log(p), length, axes)
                for length in (np.ptp(t), 3 * p)
            )
            starts += [rest.plus(slow) for rest in (form, *relieved)]
            starts += [rest.plus(quick) for rest in relieved]
        yield Move(f"a cycle along {column}", starts, must_gain=not parent.is_series)
    if parent.is_series:
        starts = [
            form.plus(size(p) * kernels.SHOKernel(math.log(p), 2.0, axes=axes))
            for p in distinct(periods)
        ]
        yield Move("an oscillation", starts)


def _containing(parent: Parent, column: int) -> Iterator[Form]:
    """Yield cycles that hold a known one in all its detail, as a week holds days."""
    form, t, axes = parent.form, parent.X[:, column], parent.axes(column)
    for _, shape in form.shapes(*REPEATING):
        own = math.exp(shape.log_period)
        for count in clues.repeats(t, parent.y, own) if shape.axes == axes else ():
            gamma = max(shape.gamma / 4, _DETAILED) * count**2
            longer = _drifting(gamma, math.log(count * own), np.ptp(t), axes)
            term = 0.2 * parent.variance * longer
            yield form.plus(term)
            for j, smooth in form.smooth()[-1:]:  # which has stood in for it
                quieter = times(form.terms[j].k1, 0.1) * smooth
                yield form.swapped(j, quieter).plus(term)


def _relieved(parent: Parent, period: float) -> Iterator[Form]:
    """Yield the form with a longer length, if its one term traces the cycle."""
    form = parent.form
    for i, shape in form.smooth() if parent.is_series and len(form.terms) == 1 else ():
        if (length := math.sqrt(shape.metric[0])) < 2 * period:
            factor = max(4 * period, np.ptp(parent.X[:, parent.columns]) / 4) / length
            yield form.reshaped(i, stretched(shape, factor))


def other_kind(parent: Parent) -> Iterator[Move]:
    form = parent.form
    for i, shape in form.shapes(*CYCLIC):
        log_period, axes, amplitude = shape.log_period, shape.axes, form.terms[i].k1
        gamma, repeats = getattr(shape, "gamma", _FAINT), isinstance(shape, REPEATING)
        if not isinstance(shape, kernels.CosineKernel):
            swing = times(amplitude, min(gamma / 2 + 1e-9, 0.5) if repeats else 1)
            pure = swing * kernels.CosineKernel(log_period, axes=axes)
            yield Move(f"term {i} pure", [form.swapped(i, pure)])
        if parent.markov:
            continue
        whole = times(amplitude, 1 if repeats else 2 / _FAINT)  # with a constant part
        if not isinstance(shape, kernels.ExpSine2Kernel):
            yield Move(f"term {i} steady", [form.swapped(i, whole * _steady(shape))])
        grows = isinstance(amplitude, kernels.LinearKernel)
        if not (grows or isinstance(shape, kernels.QuasiPeriodicKernel)):
            lengths = np.ptp(parent.along(axes)) * np.array([0.3, 1.5])
            terms = (whole * _drifting(gamma, log_period, x, axes) for x in lengths)
            yield Move(f"term {i} drifting", [form.swapped(i, term) for term in terms])


def growth(parent: Parent) -> Iterator[Move]:
    """Let a cycle's size follow a line or, like compound growth, a cubic."""
    form = parent.form
    for i, shape in () if parent.markov else form.shapes(*CYCLIC):
        amplitude, t = form.terms[i].k1, parent.along(shape.axes)
        # The size of an oscillator that forgets its phase comes and goes anyway.
        memory = shape.log_period + getattr(shape, "log_quality", math.inf)
        if memory < math.log(np.ptp(t)):
            continue
        ends, period = np.array([t.min(), t.max()]), math.exp(shape.log_period)
        ratios: Sequence[float] = _GROWTHS
        if grows := isinstance(amplitude, kernels.LinearKernel):
            first, last = np.abs(ends - amplitude.offset) ** amplitude.order
            ratios = [(last / first) ** power for power in (0.87, 1.15)]
        # A drifting shape's constant part is a trend, which growth would let bend ever
        # more freely, and so throw a forecast far off.
        if drifts := isinstance(shape, kernels.QuasiPeriodicKernel):
            shape = _steady(shape)
        size = amplitude.diag(np.full((1, parent.X.shape[1]), ends.mean()))[0]
        starts = [
            _one_trend(
                form.swapped(i, _ramp(ends, size, ratio, order, shape.axes) * shape)
            )
            for order in (1, 3)
            for ratio in (*ratios, *clues.growth(t, parent.y, period, order))
            if order == 1 or ratio > 2
        ]
        yield Move(f"term {i} growing", starts, must_gain=not (grows or drifts))
        if parent.is_series and isinstance(shape, REPEATING) and (grows or drifts):
            starts = [_proportional(start, period, shape.axes) for start in starts]
            yield Move("seasons in proportion to the level", starts)


def _proportional(form: Form, period: float, axes: Any) -> Form:
    """Hand the trend to the growing shape, and leave one smooth term for the detail."""
    for i, shape in form.shapes(kernels.ExpSine2Kernel):
        if isinstance(amplitude := form.terms[i].k1, kernels.LinearKernel):
            flatter = tree.duplicate(shape).set_params(gamma=shape.gamma / 2)
            form = form.swapped(i, times(amplitude, 6) * flatter)
    smooth = dict(form.smooth())
    others = (term for i, term in enumerate(form.terms) if i not in smooth)
    detail = kernels.Matern32Kernel([(period / 2) ** 2], axes=axes)
    return Form((8 * form.noise.noise_level * detail, *others), form.noise)


def _drifting(gamma: float, log_period: float, length: float, axes: Any) -> Any:
    return kernels.QuasiPeriodicKernel(gamma, log_period, float(length**2), axes=axes)


def _steady(cycle: Any) -> Any:
    gamma = getattr(cycle, "gamma", _FAINT)
    return kernels.ExpSine2Kernel(gamma, cycle.log_period, axes=cycle.axes)


def _one_trend(form: Form) -> Form:
    others = tuple(x for x in form.terms if not isinstance(x, kernels.LinearKernel))
    return form._replace(terms=others) if form.grows() else form


def _ramp(ends: Array, size: float, ratio: float, order: int, axes: Any) -> Any:
    """Return a variance that is `size` midway, and whose root grows by `ratio`."""
    root = ratio ** (1 / order)
    away = np.ptp(ends) / 2 * (root + 1) / (root - 1)
    log_gamma2 = 2 * order * math.log(abs(away)) - math.log(size)
    offset = float(ends.mean() - away)
    return kernels.LinearKernel(log_gamma2, order, offset=offset, axes=axes)
