"""The filter's and the smoother's states every few rows, for predictions to start from.

Between two checkpoints lies a stretch of rows. The filter's state at its start stands
for all earlier rows, and the smoother's at its end for all later ones. So a query costs
a search and one stretch, however long the series is, and nothing is approximated.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..._support.threads import map_ranges
from .chain import Chain, Chunk, Smoother
from .model import Indices
from .pipeline import Stage

Side = Literal["left", "right"]  # of the data at its own time, on which a query lies


class Stop(NamedTuple):
    """Some query points, with the filter's state at each."""

    points: Indices  # in the query
    covariances: Array  # (m, d, d)
    means: Array  # (m, k, d)
    read: Callable[[Array], tuple[Array, Array]]  # probes, as `Smoother.read` does


class Checkpoints:
    """They never change, so threads may share them."""

    def __init__(self, data: Chain, with_variance: bool) -> None:
        self.data, self.with_variance = data, with_variance
        (height, d), stretch = data.state_shape, data.stretch
        count = -(-len(data.times) // stretch)
        data.reserve(2 * count)
        self.states = np.empty((count, height, d))
        self.marks = np.empty((count, d, height if with_variance else height - d))
        smoother, nowhere = Smoother(data, with_variance), np.empty(0, np.intp)

        def record(chunk: Chunk) -> None:
            n, first = len(chunk.gains), chunk.rows.start // stretch
            starts = np.arange(0, n, stretch)
            spans = np.column_stack([starts, np.minimum(starts + stretch, n)])
            own = slice(first, first + len(starts))
            self.states[own] = chunk.trail[starts]
            smoother.read(chunk, nowhere, np.empty((0, 1, d)), spans, self.marks[own])

        data.backwards(Stage(record, in_order=True))

    def visit(
        self,
        times: Array,
        side: Side,
        with_variance: bool,
        task: Callable[[Stop], None],
    ) -> None:
        """Run a task on batches of query points, perhaps on several threads."""
        data, order = self.data, times.argsort()
        times = times[order]
        before = data.times.searchsorted(times, side)
        stretches = np.minimum(before // data.stretch, len(self.states) - 1)
        cuts = [0, len(times)] if len(times) else []
        if len(times) * (data.stretch + 1) > data.length:
            fresh = np.diff(stretches, prepend=-1) > 0
            batches = np.cumsum(1 + data.stretch * fresh) // data.length
            cuts[1:1] = np.flatnonzero(np.diff(batches)) + 1
        spans = [slice(*pair) for pair in pairwise(cuts)]

        def run(index: int, _: int) -> None:
            own = spans[index]
            arrays = order[own], times[own], before[own], stretches[own]
            task(self._stop(*arrays, with_variance))

        map_ranges(run, len(spans), 1, data.threaded)

    def _stop(
        self,
        points: Indices,
        times: Array,
        before: Indices,
        stretches: Indices,
        with_variance: bool,
    ) -> Stop:
        """Filter some stretches as one chunk, with these sorted times among them.

        Each comes after the row before it, which is skipped and only gives its time.
        """
        data, step = self.data, self.data.stretch + 1
        fresh = np.ones(len(times), bool)
        fresh[1:] = stretches[1:] != stretches[:-1]
        firsts = fresh.nonzero()[0]
        chosen = stretches[firsts]
        rows = (chosen[:, None] * data.stretch + np.arange(-1, step - 1)).ravel()
        rows = rows[: rows.searchsorted(len(data.times))]
        places = (
            before
            - stretches * data.stretch
            + np.arange(1 - step, len(times) + 1 - step)
        )
        places += fresh.cumsum() * step
        ends, noise, values = weave(data, rows, times, places)
        if first := chosen[0] == 0:
            ends[0] = ends[1]
        steps, _ = data.model.steps(data.theta, ends, first)
        chunk = Chunk(slice(0), steps, [], noise[1:] + data.floor, values[1:])
        spans = np.empty((len(chosen), 2), np.intp)
        spans[:, 0] = firsts + np.arange(0, step * len(chosen), step)
        spans[:-1, 1], spans[-1, 1] = spans[1:, 0] - 1, len(ends) - 1
        chunk = data.advance(data.with_trail(chunk), self.states[chosen], spans)

        def read(probes: Array) -> tuple[Array, Array]:
            marking = spans, self.marks[chosen], True
            return Smoother(data, with_variance).read(
                chunk, places - 1, probes, *marking
            )

        states, d = chunk.trail[places], data.model.size
        return Stop(points, states[:, :d], states[:, d:], read)


def weave(
    data: Chain, rows: Indices | slice, times: Array, places: Indices
) -> tuple[Array, Array, Array]:
    """Return some rows' times, noise and values, with further times at `places`."""
    at_data = data.times[rows]
    n = len(at_data) + len(times)
    known = np.ones(n, dtype=bool)
    known[places] = False
    woven, noise = np.empty(n), np.full(n, np.inf)
    woven[known], woven[places], noise[known] = at_data, times, data.noise[rows]
    values = np.zeros((n, data.values.shape[1]))
    for column, given in zip(values.T, data.values.T):
        column[known] = given[rows]
    return woven, noise, values
