"""The solver: a sparse root of the inverse covariance, and local predictions."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve_triangular

from ..._engine.meanings import Trait
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.threads import map_ranges
from ..base import Columns, Score, Solver, Spread
from ..dense import DenseSolver
from ..options import Options
from .blocks import Conditionals
from .graph import FEWER_NEIGHBORS, Graph
from .search import (
    Indices,
    break_ties,
    build_tree,
    coarse_to_fine,
    find_predecessors,
    nearest,
)
from .space import Space, find_space

_CHUNK = 1 << 21  # numbers that a prediction holds at a time
_REHEARSAL_ROWS = 5000
_MOST_SEARCHES = 3
_ROUNDING = 2 * np.finfo(float).eps  # of the prior variance, for each row of a block
_SAMPLING_JITTER = 1e-10  # of the prior variance


class VecchiaSolver(Solver):
    """K⁻¹ ≈ WᵀW, where a row of W standardises a value given its neighbours' values.

    The first `n_neighbors` rows of the order have all their predecessors as
    neighbours, so a dense solver takes them as one block: the head.
    """

    name = "vecchia"

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        for node in program.code.nodes:
            if node.trait is Trait.OPAQUE:
                raise ValueError(
                    f'solver="vecchia" cannot use {node.source}, which runs through '
                    "its own __call__ and so shows no metric. Build it from "
                    "skgeorge's or scikit-learn's kernels, subclass StationaryKernel, "
                    'or use solver="dense".'
                )
        super().__init__(program, points, noise, options)
        self.graph = Graph(program, points, options)

    @property
    def _is_exact(self) -> bool:
        return self.options.n_neighbors >= len(self.points)

    def _noise(self) -> Array:
        """Return the noise, raised where rounding would lose it.

        Among so many blocks one would otherwise fail by chance, and noise-free data
        draw a fit to just that edge.
        """
        if self._is_exact:
            return self.noise
        if "noise" not in self.cache:
            rounding = (
                _ROUNDING * self._n_predictors * self.program.diagonal(self.points)
            )
            self.cache["noise"] = np.where(
                self.noise > 0, np.maximum(self.noise, rounding), self.noise
            )
        return self.cache["noise"]

    def _head(self) -> DenseSolver:
        if "head" not in self.cache:
            rows = self.graph.links.head
            require_room(len(rows), len(rows), "The Vecchia solver", FEWER_NEIGHBORS)
            self.cache["head"] = DenseSolver(
                self.program, self.points[rows], self._noise()[rows], self.options
            )
        return self.cache["head"]

    def _tail(self) -> Conditionals:
        sets = self.graph.links.sets
        query, noise = self.points[sets[:, -1]], self._noise()[sets[:, -1]]
        return Conditionals(
            self.program, self.points, self._noise(), query, noise, sets[:, :-1]
        )

    def _root(self) -> tuple[sparse.csr_array, float]:
        """Return the rows of W below the head, and their share of log det K."""
        if "root" not in self.cache:
            sets = self.graph.links.sets
            entries = np.empty(sets.shape)
            variance = self._tail().moments(entries[:, :-1])
            _require_definite(np.all((variance > 0) & (variance < np.inf)))
            entries[:, -1] = -1
            entries *= -(variance[:, None] ** -0.5)
            root = _sparse_rows(entries, sets, len(self.points))
            self.cache["root"] = root, np.log(variance).sum()
        return self.cache["root"]

    def whiten(self, Z: Array) -> tuple[Array, float]:
        head, log_determinant = self._head().whiten(Z[self.graph.links.head])
        root, rest = self._root()
        return np.vstack([head, root @ Z]), log_determinant + rest

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_slopes: Array | None = None,
        curved: bool = False,
    ) -> Score:
        head, sets = self.graph.links
        value, gradient, _ = self._head().score(V[head], n_targets)
        rest, slope = self._tail().score(V, sets[:, -1], n_targets)
        _require_definite(np.isfinite(rest))
        return Score(value + rest, gradient + slope)

    def solve(self, Z: Array) -> Array:
        head, root = self.graph.links.head, self._root()[0]
        weights = root.T @ (root @ Z)
        weights[head] += self._head().solve(Z[head])
        return weights

    def inverse_diagonal(self) -> Array:
        root = self._root()[0]
        diagonal = np.zeros(len(self.points))
        np.add.at(diagonal, root.indices, root.data**2)
        diagonal[self.graph.links.head] += self._head().inverse_diagonal()
        return diagonal

    def cholesky(self) -> Array:
        """Return the factor of the covariance that the approximation implies."""
        n = len(self.points)
        require_room(n, 4 * n, "L_", "No other result of the Vecchia solver needs it.")
        # With W = QL⁻¹, which is a QR factorisation of the columns in reverse.
        root = self.whiten(np.eye(n))[0][:, ::-1]
        inverse = linalg.qr(root, mode="r")[0][::-1, ::-1]
        inverse *= np.sign(inverse.diagonal())[:, None]
        return linalg.solve_triangular(inverse, np.eye(n), lower=True)

    def maximise(self, climb: Callable[[Solver], Array]) -> Array:
        theta, n = self.program.theta, len(self.points)
        if self._is_exact:
            return climb(self)
        # A share of the rows, with their true neighbours, has nearly the same optimum.
        for n_rows in [_REHEARSAL_ROWS, None] if n > 4 * _REHEARSAL_ROWS else [None]:
            visited: list[Space] = []
            while len(visited) < _MOST_SEARCHES:
                solver = self._relinked(theta, n_rows)
                if any(solver.graph.space.resembles(old) for old in visited):
                    break
                visited.append(solver.graph.space)
                theta = climb(solver)
        return theta

    def refreshed(self) -> Solver:
        return VecchiaSolver(self.program, self.points, self.noise, self.options)

    def _relinked(self, theta: Array, n_rows: int | None) -> Self:
        other = self.at(theta)
        graph = Graph(other.program, self.points, self.options, n_rows)
        if n_rows is not None or not graph.space.resembles(self.graph.space, 0):
            other.graph = graph
        return other

    def _nearest(self, query: Points) -> Indices:
        if "tree" not in self.cache:
            space = find_space(self.program, self.points)
            rng = np.random.default_rng(self.options.seed)
            places = break_ties(space.locate(self.points), rng)
            self.cache["tree"] = space, build_tree(places)
        space, tree = self.cache["tree"]
        places, count = space.locate(query), self._n_predictors
        return np.vstack(
            map_ranges(lambda a, b: nearest(tree, places[a:b], count), len(query), 1024)
        )

    @property
    def _n_predictors(self) -> int:
        # A prediction is made once, so it can afford more neighbours than a fit.
        return min(2 * self.options.n_neighbors, len(self.points))

    def _local(
        self, query: Points, width: int, white: bool = True, term: int | None = None
    ) -> Iterator[tuple[slice, Conditionals]]:
        """Yield the query in chunks, each with `width` numbers to a neighbour."""
        size = _CHUNK // (self._n_predictors * (width + 2)) + 1
        for start in range(0, len(query), size):
            rows = slice(start, start + size)
            part = query[rows]
            known = self.program, self.points, self._noise()
            asked = part, np.zeros(len(part)), self._nearest(part)
            yield rows, Conditionals(*known, *asked, term, white, lenient=True)

    def predict(
        self,
        query: Points,
        columns: Columns,
        spread: Spread = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        if self._is_exact:
            return self._head().predict(query, columns, spread, noise, term)
        m, values = len(query), np.ascontiguousarray(columns.values)
        if spread == "covariance":
            require_room(m, 3 * m, "The covariance", "Ask for the std instead.")
        mean, variance, maps = np.empty((m, values.shape[1])), np.empty(m), []
        for rows, local in self._local(query, 0, noise, term):
            weights = np.empty(local.neighbors.shape)
            variance[rows] = local.moments(weights)
            predictor = _sparse_rows(weights, local.neighbors, len(self.points))
            mean[rows] = predictor @ values
            if spread == "covariance":
                maps.append(predictor)
        if spread == "covariance":
            return mean, self._error_covariance(query, sparse.vstack(maps), noise, term)
        return mean, variance if spread else None

    def _error_covariance(
        self, query: Points, predictor: sparse.csr_array, noise: bool, term: int | None
    ) -> Array:
        """Return the covariance of f(query) − B y, under the kernel itself."""
        seen = self.program if term is None else self.program.part(term)
        used = np.unique(predictor.indices)
        points, B = self.points[used], sparse.csc_array(predictor[:, used])
        own = self._noise()[used] + self.program.diagonal(points)
        covariance = seen.matrix(query, noise=noise)
        size = _CHUNK // max(len(used), len(query)) + 1
        for start in range(0, len(used), size):
            band = slice(start, start + size)
            among = self.program.matrix(points, points[band])
            np.fill_diagonal(among[band], own[band])
            share = 0.5 * (B @ among) - seen.matrix(query, points[band])
            part = sparse.csr_array(B[:, band])
            touched = np.flatnonzero(np.diff(part.indptr))
            covariance[touched] += 2 * (part[touched] @ share.T)
        return (covariance + covariance.T) / 2

    def slopes(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        if self._is_exact:
            return self._head().slopes(query, columns, with_variance)
        values, shape = columns.values, query.X.shape
        mean, variance = np.empty((*shape, values.shape[1])), np.empty(shape)
        for rows, local in self._local(query, len(query.table) + values.shape[1]):
            weights, variance[rows] = local.slopes()
            mean[rows] = np.einsum("ijd,ijk->idk", weights, values[local.neighbors])
        return mean, variance if with_variance else None

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        """Draw point after point, given the nearest rows and points drawn before."""
        if self._is_exact:
            return self._head().deviations(query, count, rng)
        n, m = len(self.points), len(query)
        require_room(m, 3 * count + 6 * self._n_predictors, "Sampling at these points")
        space = find_space(self.program, self.points)
        places = space.locate(self.points.join(query))
        places = break_ties(places, np.random.default_rng(self.options.seed))
        order = coarse_to_fine(places[n:])[0]
        places[n:], query = places[n:][order], query[order]
        neighbors = np.empty((m, self._n_predictors), np.intp)
        find_predecessors(places, n + np.arange(m), neighbors)

        jitter = _SAMPLING_JITTER * self.program.diagonal(query)
        known = self.points.join(query), np.concatenate([self._noise(), jitter])
        local = Conditionals(
            self.program, *known, query, jitter, neighbors, lenient=True
        )
        weights = np.empty(neighbors.shape)
        scale = np.sqrt(local.moments(weights).clip(min=0))
        system = sparse.eye_array(m) - _sparse_rows(weights, neighbors, n + m)[:, n:]
        shocks = scale[:, None] * rng.standard_normal((count, m)).T
        draws = np.empty((m, count))
        draws[order] = spsolve_triangular(sparse.csr_array(system), shocks)
        return draws


def _sparse_rows(entries: Array, columns: Indices, width: int) -> sparse.csr_array:
    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return sparse.csr_array(
        (entries.ravel(), columns.ravel(), starts), shape=(len(entries), width)
    )


def _require_definite(is_definite: np.bool_) -> None:
    if not is_definite:
        raise np.linalg.LinAlgError("The covariance matrix is not positive definite.")
