"""The solver interface, on top of the Kalman filter and smoother."""

from typing import Any

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.threads import map_ranges
from ..base import Columns, Score, Solver, Uncertainty
from ..dense import DenseSolver, draw_jointly
from ..options import Options
from . import gradient, white
from .chain import Chain, Chunk, Smoother, measure
from .filter_cache import Pass
from .model import Indices, StateSpaceModel
from .pipeline import Stage
from .queries import Queries, merge

_FEW_POINTS = 256  # up to here, draws come from the covariance at the query
_DRAWN_AT_ONCE = 1 << 23  # numbers
_SORTED_AT_ONCE = 1 << 16  # rows
_WORTH_CACHING = 4  # chunks
_REMEMBERED = 3  # sets of columns; a posterior has two


class StateSpaceSolver(Solver):
    name = "state_space"

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        super().__init__(program, points, noise, options)
        self.model = StateSpaceModel.read(program.code)
        self.times = times = points.table[self.model.column]
        self.order: Indices | None = None
        if (times[1:] < times[:-1]).any():
            self.order = np.argsort(times)
            self.times = self._sorted(times)
            # Only ties need the slow sort.
            if (self.times[1:] == self.times[:-1]).any():
                self.order = np.argsort(times, kind="stable")
        self.first_noise = noise, self._sorted(noise)  # which outlasts a theta

    def _sorted(self, values: Any) -> Any:
        if self.order is None or not isinstance(values, np.ndarray):
            return values
        order, out = self.order, np.empty(values.shape[::-1])
        columns = np.ascontiguousarray(values.T, dtype=float)

        def gather(start: int, stop: int) -> None:
            for column, target in zip(*map(np.atleast_2d, (columns, out))):
                column.take(order[start:stop], out=target[start:stop], mode="clip")

        map_ranges(gather, len(order), _SORTED_AT_ONCE)
        return out.T

    def chain(self, Z: Array, cached: bool = False) -> Chain:
        """Return the filter over the training rows, with these data.

        With `cached` it takes over what the last `whiten` has left.
        """
        if "noise" not in self.cache:
            given, noise = self.first_noise
            if given is not self.noise:
                noise = self._sorted(self.noise)
            more = white.variance(self.model, self.program, self.points)
            varies = isinstance(more, np.ndarray)
            self.cache["noise"] = (
                (noise + self._sorted(more), 0.0) if varies else (noise, more)
            )
        noise, floor = self.cache["noise"]
        theta, values = self.program.theta, self._sorted(Z)
        earlier = self.cache.pop("pass", None) if cached else None
        return Chain(self.model, theta, self.times, noise, floor, values, earlier)

    def whiten(self, Z: Array) -> tuple[Array, float]:
        chain, columns = self.chain(Z), np.empty(Z.shape[::-1])
        kept = None
        if len(columns) > 1 and len(chain.spans) >= _WORTH_CACHING:
            kept = Pass(np.empty_like(columns).T, chain.length, chain.room_for_states())

        def scale(chunk: Chunk) -> float:
            if kept:  # a copy, since the caller may change Z
                kept.values.T[:, chunk.rows] = chain.values[chunk.rows].T
            return measure(chunk, columns[:, chunk.rows])[1]

        parts = chain.forwards(Stage(scale), kept.states if kept else None)
        self.cache["pass"] = kept
        return columns.T, sum(parts)

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        gradients = white.by_theta(self.model, self.program, self.points)
        count = len(self.program.theta)
        if noise_jacobian is not None:
            gradients |= dict(enumerate(noise_jacobian.T, count))
            count += noise_jacobian.shape[1]
        gradients = {index: self._sorted(rate) for index, rate in gradients.items()}
        return gradient.score(self.chain(V, True), n_targets, gradients, count, curved)

    def solve(self, Z: Array) -> Array:
        return self._invert(Z, with_diagonal=False)[0]

    def inverse_diagonal(self) -> Array:
        return self._invert(np.empty((len(self.times), 0)), with_diagonal=True)[1]

    def _invert(self, Z: Array, with_diagonal: bool) -> tuple[Array, Array]:
        """Return K⁻¹Z and, with `with_diagonal`, the diagonal of K⁻¹."""
        chain = self.chain(Z, cached=True)
        smoother = Smoother(chain, with_diagonal)
        weights, diagonal = np.empty(Z.shape), np.empty(len(Z) * with_diagonal)

        def read(chunk: Chunk) -> tuple[Chunk, Array, Array]:
            rows = np.arange(len(chunk.gains))
            return chunk, *smoother.read(chunk, rows, chunk.gains[:, None])

        def write(found: tuple[Chunk, Array, Array]) -> None:
            chunk, linear, quadratic = found
            rows = chunk.rows if self.order is None else self.order[chunk.rows]
            precision = 1 / chunk.variances
            weights[rows] = precision[:, None] * chunk.residuals - linear[:, 0]
            if with_diagonal:
                diagonal[rows] = precision + quadratic[:, 0]

        chain.backwards(Stage(read, in_order=True), Stage(write))
        return weights, diagonal

    def cholesky(self) -> Array:
        n = len(self.points)
        require_room(n, n, "L_", "No method of the state-space solver needs it.")
        dense = DenseSolver(self.program, self.points, self.noise, self.options)
        return dense.cholesky()

    def _queries(self, columns: Columns) -> Queries:
        """Return what answers for these columns, which has learnt from earlier calls.

        Threads that come at once may each make one, and all of those answer alike.
        """
        known = self.cache.get("queries", ())
        for values, queries in known:
            if values is columns.values:
                return queries
        queries = Queries(self.chain(columns.values))
        self.cache["queries"] = ((columns.values, queries), *known)[:_REMEMBERED]
        return queries

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        times, h = query.table[self.model.column], self.model.readout(term)
        queries = self._queries(columns)
        if uncertainty == "covariance":
            mean, width = queries.mean_and_covariance(times, h)
        else:
            mean, width = queries.mean_and_variance(times, h, bool(uncertainty))
        if uncertainty and noise:
            diagonal = width if uncertainty == "variance" else np.einsum("ii->i", width)
            diagonal += white.variance(self.model, self.program, query, term)
        return mean, width if uncertainty else None

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        column = self.model.column
        mean, variance = self._queries(columns).predict_gradient(
            query.table[column], with_variance
        )
        by_mean = np.zeros((*query.X.shape, mean.shape[1]))
        by_mean[:, column] = mean
        if not with_variance:
            return by_mean, None
        by_variance = white.by_inputs(self.model, self.program, query)
        by_variance[:, column] += variance
        return by_mean, by_variance

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        if len(query) <= _FEW_POINTS:
            return draw_jointly(self, query, count, rng)
        require_room(len(query), count, "Sampling at these points")
        draws = np.empty((len(query), count))
        batch = max(1, _DRAWN_AT_ONCE // (len(self.times) + len(query)))
        for start in range(0, count, batch):
            out = draws[:, start : start + batch]
            out[...] = self._draw(query, out.shape[1], rng)
        return draws

    def _draw(self, query: Points, count: int, rng: np.random.RandomState) -> Array:
        """Draw from the prior, and take away what the draw's own data would predict."""
        times = query.table[self.model.column]
        data = self.chain(np.zeros((len(self.times), count)))
        chain, order, places = merge(data, times)
        noise = chain.noise + chain.floor
        at_query = white.variance(self.model, self.program, query)
        noise[places] = np.broadcast_to(at_query, len(times))[order]
        scales = np.sqrt(noise.clip(min=0))[:, None]
        for rows, values in chain.simulate(rng):
            shocks = rng.standard_normal(values.shape)
            chain.values[rows] = values + scales[rows] * shocks
        data.values[...] = np.delete(chain.values, places, axis=0)
        h = self.model.readout(None)
        draws = -Queries(data).mean_and_variance(times, h, False)[0]
        draws[order] += chain.values[places]
        return draws
