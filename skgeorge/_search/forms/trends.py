"""Moves that add a trend, a jump or a change of behaviour."""

import math
from collections.abc import Iterator
from typing import Any

from ... import kernels
from ..survey import gap_and_span
from . import clues
from .form import CYCLIC, stretched, times
from .parent import Move, Parent


def trend(parent: Parent) -> Iterator[Move]:
    form, X = parent.form, parent.X[:, parent.columns]
    if parent.markov or form.grows() or form.has(kernels.LinearKernel):
        return
    lines = [
        kernels.LinearKernel(
            -2 * math.log(abs(slope)),
            offset=float(X[:, j].mean()),
            axes=parent.axes(parent.columns[j]),
        )
        for j, slope in clues.sloping(X, parent.y)
    ]
    starts = [form.plus(*lines)]
    for i, shape in form.smooth():  # which have stood in for the trend
        rests = (
            times(form.terms[i].k1, f**3) * stretched(shape, f) for f in (0.5, 0.2)
        )
        starts += [form.swapped(i, *lines, rest) for rest in rests]
        starts += filter(parent.can_spare, [form.swapped(i, *lines)])
    if lines:
        yield Move("a trend", starts)


def jump(parent: Parent) -> Iterator[Move]:
    if parent.markov or parent.form.has(kernels.ChangepointKernel):
        return
    found = {j: clues.jump(parent.X[:, j], parent.left) for j in parent.columns}
    column = max(found, key=lambda j: found[j].score)
    if found[column].score > math.log(len(parent.y)) + (-1 if parent.is_series else 7):
        sizes = parent.variance, 10 * parent.noise
        steps = [
            (kernels.EmptyKernel(), kernels.ConstantKernel(math.log(x))) for x in sizes
        ]
        terms = (
            _changing(parent, sides, found[column], column, 0.2) for sides in steps
        )
        yield Move("a jump", [parent.form.plus(term) for term in terms])


def change_of_behaviour(parent: Parent) -> Iterator[Move]:
    """Make a series' finest term calm on one side, or add a rough one on the other."""
    form, column = parent.form, parent.columns[0]
    is_open = form.smooth() and not form.has(kernels.ChangepointKernel)
    if parent.markov or not (parent.is_series and is_open):
        return
    t = parent.X[:, column]
    changes = [clues.change_of_spread(t, parent.left)]
    if not form.shapes(*CYCLIC):
        changes.append(clues.change_of_pace(t, parent.y))
    change = max(changes, key=lambda each: each.score)
    if change.score > math.log(len(t)):
        i, shape = form.smooth()[0]
        term, rough = form.terms[i], stretched(shape, 0.1, kernels.ExpKernel)
        *replaced, added = (
            _changing(parent, sides if change.rises else sides[::-1], change, column, 2)
            for sides in (
                (term.k1 * stretched(shape, 3), term),
                (times(term.k1, 0.1) * shape, term),
                (kernels.EmptyKernel(), 2 * parent.noise * rough),
            )
        )
        starts = [*(form.swapped(i, each) for each in replaced), form.plus(added)]
        yield Move("a change of behaviour", starts)


def _changing(
    parent: Parent,
    sides: tuple[Any, Any],
    change: clues.Change,
    column: int,
    gaps: float,
) -> Any:
    log_width = math.log(gaps * gap_and_span(parent.X[:, column])[0])
    axes = parent.axes(column)
    return kernels.ChangepointKernel(*sides, change.location, log_width, axes=axes)
