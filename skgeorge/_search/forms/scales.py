"""Moves among the smooth terms: their smoothness, number and directions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import kernels
from ...metrics import Metric
from .form import MATERNS, SMOOTH, is_rotated, name_of, stretched, times
from .parent import Move, Parent

_MOST_ROTATED = 4  # columns
_ROWS_FOR_SMOOTHNESS = 20  # of a table, for each parameter


def smoothness(parent: Parent) -> Iterator[Move]:
    form = parent.form
    is_scant = len(parent.y) < _ROWS_FOR_SMOOTHNESS * form.size()
    if not parent.has_signal or (is_scant and not parent.is_series):
        return
    markov = partial(kernels.MaternKernel, nu=3.5)
    ladder = (*MATERNS, markov if parent.markov else kernels.ExpSquaredKernel)
    for i, shape in form.smooth():
        rung = min(SMOOTH.index(type(shape)), len(MATERNS))
        for other, kind in enumerate(ladder):
            if other != rung and (abs(other - rung) == 1 or len(form.terms) == 1):
                # A rougher kernel needs a longer length to forget as slowly.
                factors = (1.3 ** (rung - other), 2.5 ** (rung - other))
                starts = [form.reshaped(i, stretched(shape, f, kind)) for f in factors]
                yield Move(f"term {i} of smoothness {other}", starts)


def second_scale(parent: Parent) -> Iterator[Move]:
    form, found = parent.form, parent.form.smooth()
    if not (parent.has_signal and 0 < len(found) < (3 if parent.is_series else 2)):
        return
    (_, finest), (i, broadest) = found[0], found[-1]
    rough = kernels.ExpKernel if parent.is_series else kernels.Matern32Kernel
    details = (parent.noise * stretched(finest, f, rough) for f in (0.2, 0.04))
    yield Move("a shorter scale", [form.noisier(0.5).plus(term) for term in details])
    starts = [
        form.swapped(
            i,
            parent.variance * stretched(broadest, factor, kernels.Matern52Kernel),
            times(form.terms[i].k1, share) * stretched(broadest, share**0.4),
        )
        for factor, share in ((6, 0.5), (3, 0.05))
    ]
    yield Move("a longer scale", starts)


def rotation(parent: Parent) -> Iterator[Move]:
    form = parent.form
    if parent.has_signal and 1 < len(parent.columns) <= _MOST_ROTATED:
        for i, shape in form.smooth():
            if not is_rotated(shape):
                turned = type(shape)(Metric(np.diag(shape.metric)), axes=shape.axes)
                yield Move(f"term {i} rotated", [form.reshaped(i, turned)])


def omission(parent: Parent) -> Iterator[Move]:
    for i, term in enumerate(parent.form.terms):
        if parent.can_spare(rest := parent.form.swapped(i)):
            yield Move(f"no {name_of(term)} as term {i}", [rest, rest.noisier(2)])
