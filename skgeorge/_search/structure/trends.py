"""Moves that add a trend, a jump or a change of behaviour."""

import math
from collections.abc import Iterator
from typing import Any

from ... import kernels
from ..._support.statistics import spacing_of
from . import residual_tests
from .candidate import CYCLIC, stretched, times
from .parent import Move, Parent

_SHRUNK = 0.5, 0.2  # lengths of a smooth term that has stood in for a trend
# What a jump's score needs beyond log n, on a series and where a table has many columns
_JUMP_SCORES = -1, 7
_JUMP_WIDTH, _CHANGE_WIDTH = 0.2, 2.0  # gaps between rows
_CALMER, _QUIETER, _ROUGHER = 3.0, 0.1, 0.1  # factors of a length, a variance, a length


def trend(parent: Parent) -> Iterator[Move]:
    structure, X = parent.structure, parent.X[:, parent.columns]
    if parent.markov or structure.grows() or structure.has(kernels.LinearKernel):
        return
    lines = [
        kernels.LinearKernel(
            -2 * math.log(abs(slope)),
            offset=float(X[:, j].mean()),
            axes=parent.axes(parent.columns[j]),
        )
        for j, slope in residual_tests.sloping(X, parent.Y)
    ]
    starts = [structure.plus(*lines)]
    for i, shape in structure.smooth():  # which have stood in for the trend
        rests = (
            times(structure.terms[i].k1, f**3) * stretched(shape, f) for f in _SHRUNK
        )
        starts += [structure.swapped(i, *lines, rest) for rest in rests]
        starts += filter(parent.can_spare, [structure.swapped(i, *lines)])
    if lines:
        yield Move("a trend", starts)


def jump(parent: Parent) -> Iterator[Move]:
    if parent.markov or parent.structure.has(kernels.ChangepointKernel):
        return
    found = {
        j: residual_tests.jump(parent.X[:, j], parent.residuals) for j in parent.columns
    }
    column = max(found, key=lambda j: found[j].score)
    if (
        found[column].score
        > math.log(len(parent.Y)) + _JUMP_SCORES[not parent.is_series]
    ):
        sizes = parent.variance, 10 * parent.noise
        steps = [
            (kernels.EmptyKernel(), kernels.ConstantKernel(math.log(x))) for x in sizes
        ]
        terms = (
            _changing(parent, sides, found[column], column, _JUMP_WIDTH)
            for sides in steps
        )
        yield Move("a jump", [parent.structure.plus(term) for term in terms])


def change_of_behaviour(parent: Parent) -> Iterator[Move]:
    """Make a series' finest term calm on one side, or add a rough one on the other."""
    structure, column = parent.structure, parent.columns[0]
    is_open = structure.smooth() and not structure.has(kernels.ChangepointKernel)
    if parent.markov or not (parent.is_series and is_open):
        return
    t = parent.X[:, column]
    changes = [residual_tests.change_of_variance(t, parent.residuals)]
    if not structure.shapes(*CYCLIC):
        changes.append(residual_tests.change_of_pace(t, parent.Y))
    change = max(changes, key=lambda each: each.score)
    if change.score > math.log(len(t)):
        i, shape = structure.smooth()[0]
        term, rough = structure.terms[i], stretched(shape, _ROUGHER, kernels.ExpKernel)
        *replaced, added = (
            _changing(
                parent,
                sides if change.rises else sides[::-1],
                change,
                column,
                _CHANGE_WIDTH,
            )
            for sides in (
                (term.k1 * stretched(shape, _CALMER), term),
                (times(term.k1, _QUIETER) * shape, term),
                (kernels.EmptyKernel(), 2 * parent.noise * rough),
            )
        )
        starts = [
            *(structure.swapped(i, each) for each in replaced),
            structure.plus(added),
        ]
        yield Move("a change of behaviour", starts)


def _changing(
    parent: Parent,
    sides: tuple[Any, Any],
    change: residual_tests.Change,
    column: int,
    gaps: float,
) -> Any:
    log_width = math.log(gaps * spacing_of(parent.X[:, column]).gap)
    axes = parent.axes(column)
    return kernels.ChangepointKernel(*sides, change.location, log_width, axes=axes)
