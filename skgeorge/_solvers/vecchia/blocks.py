"""Share the small factorisations, and products with their results, among threads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..._engine.hooks import Pairs
from ..._engine.points import Points
from ..._engine.program import Program
from ..._engine.sweep import Layout
from ..._engine.tape import Worker
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.simd import vectorised
from ..._support.threads import map_ranges
from .search import Indices

T = TypeVar("T")

FEWER_NEIGHBORS = "Lower n_neighbors."

_loops = vectorised(__package__, "neighbors")
_long_rows = vectorised(__package__, "long_rows")
_PAIRS_PER_TASK = 1 << 20
_LOADINGS_PER_PAIR = 64  # whose products cost as much as a small kernel does
_PRODUCTS_PER_TASK = 1 << 23


class Variables(NamedTuple):
    """Values with the covariance k(points) + diag(noise) − loadings @ loadingsᵀ."""

    points: Points
    noise: Array
    loadings: Array

    def take(self, rows: Indices) -> "Variables":
        return Variables(self.points[rows], self.noise[rows], self.loadings[rows])


@dataclass(frozen=True)
class Conditionals:
    """The normal distribution of some variables, each given its neighbours' values."""

    program: Program
    known: Variables
    asked: Variables
    rows: Indices  # among `asked`
    neighbors: Indices  # among `known`, for each of the rows
    counts: Indices  # how many of those count
    term: int | None = None  # the part of the kernel that the asked ones see
    white: bool = True  # whether they have white noise
    lenient: bool = False  # whether to leave out neighbours that are redundant

    def moments(self) -> tuple[Array, Array]:
        """Return the variance, and w = (the neighbours' weights in the mean, −1)."""
        n, k = self.neighbors.shape
        variance, w = np.empty(n), np.empty((n, k + 1))

        def task(blocks: Any, at: slice) -> None:
            blocks.condition(w[at, :k], variance[at])
            w[at, k] = -1

        self._map(0, task)
        return variance, w

    def solve(self, sides: Array) -> Array:
        """Return sides, of shape (n, count, k), times each block's precision."""
        sides = np.array(sides, order="C")
        self._map(0, lambda blocks, at: blocks.solve(sides[at]))
        return sides

    def tangents(self, w: Array) -> Array:
        """Return dK/dtheta on each block times its w, in the shape (n, p, k + 1)."""
        out = np.empty((len(w), self.program.code.n_theta, w.shape[1]))
        self._map(out.shape[1], lambda blocks, at: blocks.tangents(w[at], out[at]))
        return out

    def predict_gradient(self) -> tuple[Array, Array]:
        """Return the derivatives of weights and variance by the inputs asked about.

        The loadings count as constants.
        """
        width, query = self.program.code.n_columns, self.asked.points[self.rows]
        weights = np.empty((*self.neighbors.shape, width))
        variance = np.empty((len(query), width))
        self._map(
            width, lambda blocks, at: blocks.predict_gradient(weights[at], variance[at])
        )
        for feature in reversed(self.program.code.features):
            weights = feature.pull_back(query, weights)
            variance = feature.pull_back(query, variance)
        return weights, variance

    def score(
        self,
        V: Array,
        weight: float,
        noise_jacobian: Array | None,
        crossed: Array | None = None,
        adjoints: Array | None = None,
    ) -> tuple[float, Array]:
        """Return `Solver.score`, where the known are asked about; see `Blocks.score`.

        The loadings count as constants. `adjoints` gets what their derivatives need.
        """
        values, k = np.ascontiguousarray(V.T, dtype=float), self.neighbors.shape[1]
        seeded = noise_jacobian is not None or adjoints is not None

        def task(blocks: Any, at: slice) -> Array:
            rows = self.rows[at]
            seeds = np.empty((len(rows), 2, k + 1) if seeded else 0)
            sums = blocks.score(
                values,
                values.take(rows, axis=1),
                weight,
                None if crossed is None else crossed[at],
                seeds if seeded else None,
            )
            if adjoints is not None:
                adjoints[at] = seeds[:, 1]
            if noise_jacobian is None:
                return sums
            gradients = noise_jacobian.take(
                np.column_stack([self.neighbors[at], rows]), 0
            )
            return np.r_[
                sums, np.einsum("ij,ijk", seeds[:, 0] * seeds[:, 1], gradients)
            ]

        total = np.sum(self._map(self.program.code.n_theta, task), axis=0)
        return float(total[0]), total[1:]

    def _map(self, n_derivatives: int, task: Callable[[Any, slice], T]) -> list[T]:
        n, k = self.neighbors.shape
        require_block(k, n_derivatives)
        program, known, asked = self.program, self.known, self.asked
        seen = program if self.term is None else program.part(self.term)
        noise = np.ascontiguousarray(known.noise, dtype=float)

        def run(start: int, stop: int) -> T:
            at = slice(start, stop)
            rows = self.rows[at]
            blocks = _loops.Blocks(
                _worker_for(program, asked.points),
                known.points.table,
                noise,
                known.loadings,
                _worker_for(seen, asked.points),
                asked.points.table.take(rows, axis=1),
                asked.noise[rows].astype(float),
                asked.loadings[rows],
                np.ascontiguousarray(self.neighbors[at]),
                self.counts[at],
                self.white,
                self.lenient,
            )
            return task(blocks, at)

        subtree = program.code.subtree(program.root)
        program.code.subtree(seen.root)
        cost = subtree.cost + known.loadings.shape[1] // _LOADINGS_PER_PAIR
        size = 8 * (_PAIRS_PER_TASK // (4 * cost * k * k) + 1)
        return map_ranges(run, n, size, threaded=not subtree.hooked)


def require_block(n_neighbors: int, n_derivatives: int = 0) -> None:
    width = _loops.working_size(n_neighbors, n_derivatives) // n_neighbors
    require_room(n_neighbors, width, "Each block of neighbours", FEWER_NEIGHBORS)


def _worker_for(program: Program, points: Points) -> Worker:
    """Return a worker that takes any pairs of points like these."""
    subtree = program.code.subtree(program.root)
    pairs = Pairs(points, points, Layout.PAIRED, False)
    hooks = {
        step: node.hook.prepare(node, program.theta, pairs, None)
        for step, node in subtree.hooked.items()
    }
    return Worker(subtree.tape, program.theta, hooks)


def sparse_rows(entries: Array, columns: Indices, width: int) -> sparse.csr_array:
    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return sparse.csr_array(
        (entries.ravel(), columns.ravel(), starts), shape=(len(entries), width)
    )


def combine(matrix: sparse.csr_array, rows: Array, onto: Array | None = None) -> Array:
    """Return matrix @ rows, added into `onto` if given. It is quick for long rows."""
    n, width = matrix.shape[0], rows.shape[1]
    out = np.zeros((n, width)) if onto is None else onto
    if width:
        indices, starts = (
            np.asarray(a, np.intp) for a in (matrix.indices, matrix.indptr)
        )
        map_ranges(
            lambda a, b: _long_rows.add_combinations(
                matrix.data, indices, starts[a : b + 1], rows, out[a:b]
            ),
            n,
            _PRODUCTS_PER_TASK * n // (matrix.nnz * width + 1) + 1,
        )
    return out


def sampled_products(left: Array, rows: Array, indices: Indices) -> Array:
    """Return the entries of left @ rowsᵀ in these columns of each row."""
    out = np.empty(indices.shape)
    map_ranges(
        lambda a, b: _long_rows.sample_products(
            left[a:b], rows, indices[a:b], out[a:b]
        ),
        len(left),
        _PRODUCTS_PER_TASK // (indices.shape[1] * rows.shape[1]) + 1,
    )
    return out
