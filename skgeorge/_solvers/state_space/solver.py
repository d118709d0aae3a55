"""The solver interface, on top of the Kalman filter and smoother."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array
from ...kernels._points import Points
from ...kernels._program import Program
from ..base import Columns, Options, Solver, Spread
from ..dense import DenseSolver
from ..memory import require_room
from .chain import Chain, Chunk, Smoother
from .model import Model

_FEW_POINTS = 256  # up to here, draws come from the covariance at the query
_DRAWN_AT_ONCE = 1 << 23  # numbers


class _Merged(NamedTuple):
    """A chain through the training and query times together."""

    chain: Chain
    order: NDArray[np.intp]  # sorts the query
    places: NDArray[np.intp]  # of the sorted query in the chain

    def stops(self) -> Iterator["_Stop"]:
        """Yield the chunks backwards, as far as the first that holds a query."""
        for chunk in self.chain.backwards():
            assert chunk.trail is not None
            first, last = self.places.searchsorted([chunk.rows.start, chunk.rows.stop])
            rows = self.places[first:last] - chunk.rows.start
            states, d = chunk.trail[rows + 1], self.chain.model.size
            yield _Stop(
                chunk, rows, self.order[first:last], states[:, :d], states[:, d:]
            )
            if first == 0:
                return


class _Stop(NamedTuple):
    """The query points in one chunk, with the filter's state at each."""

    chunk: Chunk
    rows: NDArray[np.intp]  # in the chunk
    points: NDArray[np.intp]  # in the query
    covariances: Array  # (m, d, d)
    means: Array  # (m, k, d)


class StateSpaceSolver(Solver):
    name = "state_space"

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        super().__init__(program, points, noise, options)
        self.model = Model.read(program.code)
        times = points.table[self.model.column]
        self.order: slice | NDArray[np.intp] = slice(None)
        if (times[1:] < times[:-1]).any():
            self.order = np.argsort(times, kind="stable")
        self.times = times[self.order]

    def chain(self, Z: Array) -> Chain:
        """Return the filter over the training rows, with these data."""
        noise, values = self.noise[self.order], Z[self.order]
        return Chain(self.model, self.program.theta, self.times, noise, values)

    def _unsorted(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def whiten(self, Z: Array) -> tuple[Array, float]:
        white, log_determinant = np.empty(Z.shape), 0.0
        for chunk in self.chain(Z).forwards():
            scale = np.sqrt(chunk.variances)[:, None]
            np.divide(chunk.residuals, scale, out=white[chunk.rows])
            log_determinant += chunk.log_determinant()
        return white, log_determinant

    def score(self, V: Array, weight: float) -> tuple[float, Array]:
        return self.chain(V).score(weight)

    def solve(self, Z: Array) -> Array:
        return self._unsorted(self._invert(Z, spread=False)[0])

    def inverse_diagonal(self) -> Array:
        nothing = np.empty((len(self.times), 0))
        return self._unsorted(self._invert(nothing, spread=True)[1])

    def _invert(self, Z: Array, spread: bool) -> tuple[Array, Array]:
        """Return K⁻¹Z and, with `spread`, the diagonal of K⁻¹, in the order of time."""
        chain = self.chain(Z)
        smoother = Smoother(chain, spread)
        weights, diagonal = np.empty(Z.shape), np.empty(len(Z))
        for chunk in chain.backwards():
            assert chunk.gains is not None
            precision, rows = 1 / chunk.variances, np.arange(len(chunk.gains))
            linear, quadratic = smoother.read(chunk, rows, chunk.gains[:, None])
            weights[chunk.rows] = precision[:, None] * chunk.residuals - linear[:, 0]
            diagonal[chunk.rows] = precision + quadratic[:, 0]
        return weights, diagonal

    def cholesky(self) -> Array:
        n = len(self.points)
        require_room(n, n, "L_", "No method of the state-space solver needs it.")
        return DenseSolver(
            self.program, self.points, self.noise, self.options
        ).cholesky()

    def _merge(
        self, times: Array, Z: Array, side: Literal["left", "right"] = "right"
    ) -> _Merged:
        """`side` puts a query before or after the data at its own time."""
        order = np.argsort(times, kind="stable")
        times = times[order]
        places = self.times.searchsorted(times, side) + np.arange(len(times))
        known = np.ones(len(self.times) + len(times), dtype=bool)
        known[places] = False

        def weave(at_data: Array, at_query: Array | float) -> Array:
            woven = np.empty((len(known), *at_data.shape[1:]))
            woven[known], woven[places] = at_data, at_query
            return woven

        chain = Chain(
            self.model,
            self.program.theta,
            weave(self.times, times),
            weave(self.noise[self.order], np.inf),
            weave(Z[self.order], 0.0),
        )
        return _Merged(chain, order, places)

    def predict(
        self,
        query: Points,
        columns: Columns,
        spread: Spread = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        times, h = query.table[self.model.column], self.model.readout(term)
        merged = self._merge(times, columns.values)
        white = self.model.white(self.program.theta, times, term) if noise else 0.0
        if spread == "covariance":
            mean, covariance = _mean_and_covariance(merged, h)
            covariance.reshape(-1)[:: len(times) + 1] += white
            return mean, covariance
        mean, variance = _mean_and_variance(merged, h, spread is not None)
        return mean, variance + white if spread else None

    def slopes(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        if self.program.code.n_inputs is None:
            raise ValueError("Gradients by the inputs need X to be rows of numbers.")
        column, theta = self.model.column, self.program.theta
        times = query.table[column]
        mean, variance = _slopes(self._merge(times, columns.values), with_variance)
        # A rough kernel has a corner at each datum. There, take the mean of both sides.
        tied = self.times.searchsorted(times) < self.times.searchsorted(times, "right")
        if tied.any() and self.model.is_rough:
            before = self._merge(times[tied], columns.values, "left")
            for after, other in zip((mean, variance), _slopes(before, with_variance)):
                after[tied] = (after[tied] + other) / 2
        by_mean = np.zeros((*query.X.shape, mean.shape[1]))
        by_variance = np.zeros(query.X.shape)
        by_mean[:, column] = mean
        by_variance[:, column] = variance + self.model.white_slope(theta, times)
        return by_mean, by_variance if with_variance else None

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        if len(query) <= _FEW_POINTS:
            return super().deviations(query, count, rng)
        require_room(len(query), count, "Sampling at these points")
        times = query.table[self.model.column]
        draws = np.empty((len(times), count))
        batch = max(1, _DRAWN_AT_ONCE // (len(self.times) + len(times)))
        for start in range(0, count, batch):
            out = draws[:, start : start + batch]
            out[...] = self._draw(times, out.shape[1], rng)
        return draws

    def _draw(self, times: Array, count: int, rng: np.random.RandomState) -> Array:
        """Draw from the prior, and take away what the draw's own data would predict."""
        merged = self._merge(times, np.zeros((len(self.times), count)))
        chain, order, places = merged
        for rows, values in chain.simulate(rng):
            noise = np.where(chain.noise[rows] < np.inf, chain.noise[rows], 0)
            noise += self.model.white(chain.theta, chain.times[rows])
            scale = np.sqrt(noise.clip(min=0))[:, None]
            chain.values[rows] = values + scale * rng.standard_normal(values.shape)
        draws = -_mean_and_variance(merged, self.model.readout(None), False)[0]
        draws[order] += chain.values[places]
        return draws


def _mean_and_variance(merged: _Merged, h: Array, spread: bool) -> tuple[Array, Array]:
    smoother, m = Smoother(merged.chain, spread), len(merged.order)
    mean, variance = np.empty((m, merged.chain.values.shape[1])), np.empty(m)
    for chunk, rows, points, covariances, means in merged.stops():
        cross = np.einsum("mij,j->mi", covariances, h)
        linear, quadratic = smoother.read(chunk, rows, cross[:, None])
        mean[points] = np.einsum("mkj,j->mk", means, h) + linear[:, 0]
        variance[points] = np.einsum("mi,i->m", cross, h) - quadratic[:, 0]
    return mean, variance


def _mean_and_covariance(merged: _Merged, h: Array) -> tuple[Array, Array]:
    """For i before j, the covariance is (P_i h)' Φ_i ⋯ Φ_(j−1) (h − N_j P_j h)."""
    m, d, k = len(merged.order), len(h), merged.chain.values.shape[1]
    require_room(m, m, "The covariance", "Ask for the std instead.")
    smoother = Smoother(merged.chain, spread=True, linked=True)
    mean, covariance = np.empty((m, k)), np.empty((m, m))
    reach, i = np.empty((m, d)), m  # row j is all of that product but its first factor
    for chunk, rows, points, covariances, means in merged.stops():
        cross = np.einsum("mij,j->mi", covariances, h)
        axes = np.broadcast_to(np.eye(d), covariances.shape)
        probes = np.concatenate([cross[:, None], axes], axis=1)
        linear, quadratic = smoother.read(chunk, rows, probes)
        mean[points] = np.einsum("mkj,j->mk", means, h) + linear[:, 0, :k]
        for row in reversed(range(len(rows))):
            reach[i:] = reach[i:] @ linear[row, 1:, k:].T
            i -= 1
            reach[i] = h - quadratic[row, 1:]
            line = reach[i:] @ cross[row]
            line[0] = cross[row] @ h - quadratic[row, 0]
            later = merged.order[i:]
            covariance[later[0], later] = covariance[later, later[0]] = line
    return mean, covariance


def _slopes(merged: _Merged, spread: bool) -> tuple[Array, Array]:
    """Differentiate h'(m + P r) and h'(P − P N P) h along time, between the data.

    There m' = F m, P' = F P + P F' + W, r' = −F'r and N' = −F'N − N F.
    """
    chain, m = merged.chain, len(merged.order)
    smoother, h = Smoother(chain, spread), chain.model.readout(None)
    mean, variance = np.empty((m, chain.values.shape[1])), np.empty(m)
    for chunk, rows, points, covariances, means in merged.stops():
        drift, diffusion = chain.model.motion(
            chain.theta, chain.times[chunk.rows][rows]
        )
        cross = np.einsum("mij,j->mi", covariances, h)
        change = np.einsum("mij,mj->mi", covariances, drift) + diffusion
        probes = np.stack([cross, change], axis=1)
        linear, quadratic = smoother.read(chunk, rows, probes)
        mean[points] = np.einsum("mkj,mj->mk", means, drift) + linear[:, 1]
        filtered = np.einsum("mi,i->m", 2 * change - diffusion, h)
        variance[points] = filtered - 2 * quadratic[:, 1]
    return mean, variance
