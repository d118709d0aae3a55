"""Share the small factorisations among threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..._engine.hooks import Pairs
from ..._engine.points import Points
from ..._engine.program import Program
from ..._engine.sweep import Layout
from ..._engine.tape import Worker
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.simd import vectorised
from ..._support.threads import map_ranges
from .graph import FEWER_NEIGHBORS
from .search import Indices

T = TypeVar("T")

_loops = vectorised(__package__, "neighbors")
_PAIRS_PER_TASK = 1 << 20


@dataclass(frozen=True)
class Conditionals:
    """The normal distribution of each query point, given its neighbours' values."""

    program: Program
    points: Points
    noise: Array
    query: Points
    query_noise: Array
    neighbors: Indices  # among `points`, a row for each query point
    term: int | None = None  # the part of the kernel that the query sees
    white: bool = True  # whether the query has white noise
    lenient: bool = False  # whether to leave out neighbours that are redundant

    def moments(self, weights: Array) -> Array:
        """Write the neighbours' weights in the mean, and return the variance."""
        variance = np.empty(len(self.query))
        self._map(0, lambda blocks, at: blocks.condition(weights[at], variance[at]))
        return variance

    def slopes(self) -> tuple[Array, Array]:
        """Return the derivatives of weights and variance by the query's inputs."""
        width = self.program.code.n_columns
        weights = np.empty((*self.neighbors.shape, width))
        variance = np.empty((len(self.query), width))
        self._map(width, lambda blocks, at: blocks.slopes(weights[at], variance[at]))
        for feature in reversed(self.program.code.features):
            weights = feature.pull_back(self.query, weights)
            variance = feature.pull_back(self.query, variance)
        return weights, variance

    def score(self, V: Array, rows: Indices, weight: float) -> tuple[float, Array]:
        """Return these rows' share of `Solver.score`, where they are the query."""
        values = np.ascontiguousarray(V.T, dtype=float)

        def task(blocks: Any, at: slice) -> Array:
            return blocks.score(values, values.take(rows[at], axis=1), weight)

        n_theta = self.program.code.n_theta
        total = sum(self._map(n_theta, task), np.zeros(1 + n_theta))
        return total[0], total[1:]

    def _map(self, n_derivatives: int, task: Callable[[Any, slice], T]) -> list[T]:
        n, m = self.neighbors.shape
        if n:
            size = _loops.working_size(m, n_derivatives)
            require_room(m, size // m, "Each block of neighbours", FEWER_NEIGHBORS)
        program = self.program
        seen = program if self.term is None else program.part(self.term)
        noise = np.ascontiguousarray(self.noise, dtype=float)

        def run(start: int, stop: int) -> T:
            at = slice(start, stop)
            blocks = _loops.Blocks(
                self._worker(program),
                self.points.table,
                noise,
                self._worker(seen),
                np.ascontiguousarray(self.query.table[:, at]),
                np.ascontiguousarray(self.query_noise[at], dtype=float),
                np.ascontiguousarray(self.neighbors[at]),
                self.white,
                self.lenient,
            )
            return task(blocks, at)

        subtree = program.code.subtree(program.root)
        program.code.subtree(seen.root)
        size = 8 * (_PAIRS_PER_TASK // (4 * subtree.cost * m * m) + 1)
        return map_ranges(run, n, size, threaded=not subtree.hooked)

    def _worker(self, program: Program) -> Worker:
        subtree = program.code.subtree(program.root)
        pairs = Pairs(self.query, self.query, Layout.PAIRED, False)
        hooks = {
            step: node.hook.prepare(node, program.theta, pairs, None)
            for step, node in subtree.hooked.items()
        }
        return Worker(subtree.tape, program.theta, hooks)
