"""Moves among the smooth terms: their smoothness, number and directions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ... import kernels
from ..._model.noise import EXACT
from ...metrics import Metric
from .candidate import MATERNS, SMOOTH, is_rotated, name_of, stretched, times
from .parent import Move, Parent

_SHORTER = 0.2, 0.04  # starting lengths, over the finest
_LONGER = (6, 0.5), (3, 0.05)  # over the broadest, with the variance left to that
_PER_RUNG = 1.3, 2.5  # a rougher kernel needs a longer length to forget as slowly
_MOST_ROTATED = 4  # columns
_ROWS_FOR_SMOOTHNESS = 20  # of a table, for each parameter


def smoothness(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    is_ample = len(parent.Y) >= _ROWS_FOR_SMOOTHNESS * structure.size()
    is_free = is_ample or parent.is_series
    is_exact = structure.noise.noise_level < EXACT * parent.variance
    if not (parent.has_signal and (is_free or is_exact)):
        return
    markov = partial(kernels.MaternKernel, nu=3.5)
    ladder = (*MATERNS, markov if parent.markov else kernels.ExpSquaredKernel)
    for i, shape in structure.smooth():
        rung = min(SMOOTH.index(type(shape)), len(MATERNS))
        for other, kind in enumerate(ladder):
            is_near = abs(other - rung) == 1 or len(structure.terms) == 1
            if is_near and (other > rung or (other < rung and is_free)):
                factors = [each ** (rung - other) for each in _PER_RUNG]
                starts = [
                    structure.reshaped(i, stretched(shape, f, kind)) for f in factors
                ]
                yield Move(f"term {i} of smoothness {other}", starts)


def _has_room_for_a_scale(parent: Parent) -> bool:
    count = len(parent.structure.smooth())
    return parent.has_signal and 0 < count < (3 if parent.is_series else 2)


def shorter_scale(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    if _has_room_for_a_scale(parent):
        finest = structure.smooth()[0][1]
        rough = kernels.ExpKernel if parent.is_series else kernels.Matern32Kernel
        terms = (parent.noise * stretched(finest, f, rough) for f in _SHORTER)
        yield Move("a shorter scale", [structure.noisier(0.5).plus(x) for x in terms])


def longer_scale(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    if _has_room_for_a_scale(parent):
        i, broadest = structure.smooth()[-1]
        starts = [
            structure.swapped(
                i,
                parent.variance * stretched(broadest, factor, kernels.Matern52Kernel),
                times(structure.terms[i].k1, share) * stretched(broadest, share**0.4),
            )
            for factor, share in _LONGER
        ]
        yield Move("a longer scale", starts)


def rotation(parent: Parent) -> Iterator[Move]:
    structure = parent.structure
    if parent.has_signal and 1 < len(parent.columns) <= _MOST_ROTATED:
        for i, shape in structure.smooth():
            if not is_rotated(shape):
                turned = type(shape)(Metric(np.diag(shape.metric)), axes=shape.axes)
                yield Move(f"term {i} rotated", [structure.reshaped(i, turned)])


def omission(parent: Parent) -> Iterator[Move]:
    for i, term in enumerate(parent.structure.terms):
        if parent.can_spare(rest := parent.structure.swapped(i)):
            yield Move(f"no {name_of(term)} as term {i}", [rest, rest.noisier(2)])
