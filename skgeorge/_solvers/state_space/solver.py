"""The solver interface, on top of the Kalman filter and smoother."""

import numpy as np
from numpy.typing import NDArray

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..base import Columns, Score, Solver, Spread
from ..dense import DenseSolver, draw_jointly
from ..options import Options
from . import queries
from .chain import Chain, Smoother
from .model import Model

_FEW_POINTS = 256  # up to here, draws come from the covariance at the query
_DRAWN_AT_ONCE = 1 << 23  # numbers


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

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_slopes: Array | None = None,
        curved: bool = False,
    ) -> Score:
        return Score(*self.chain(V).score(n_targets))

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

    def predict(
        self,
        query: Points,
        columns: Columns,
        spread: Spread = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        times, h = query.table[self.model.column], self.model.readout(term)
        mean, width = _predict(self.chain(columns.values), times, h, spread)
        if spread and noise:
            diagonal = width if spread == "variance" else np.einsum("ii->i", width)
            diagonal += self.model.white(self.program.theta, times, term)
        return mean, width if spread else None

    def slopes(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        data, times = self.chain(columns.values), query.table[self.model.column]
        mean, variance = queries.slopes(data, times, with_variance)
        if (early := _too_early(data, times)).any():
            back = queries.slopes(data.mirrored(), -times[early], with_variance)
            mean[early], variance[early] = -back[0], -back[1]
        variance += self.model.white_slope(data.theta, times)
        by_mean = np.zeros((*query.X.shape, mean.shape[1]))
        by_variance = np.zeros(query.X.shape)
        by_mean[:, self.model.column] = mean
        by_variance[:, self.model.column] = variance
        return by_mean, by_variance if with_variance else None

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        if len(query) <= _FEW_POINTS:
            return draw_jointly(self, query, count, rng)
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
        data = self.chain(np.zeros((len(self.times), count)))
        chain, order, places = queries.merge(data, times)
        for rows, values in chain.simulate(rng):
            noise = np.where(chain.noise[rows] < np.inf, chain.noise[rows], 0)
            noise += self.model.white(chain.theta, chain.times[rows])
            scale = np.sqrt(noise.clip(min=0))[:, None]
            chain.values[rows] = values + scale * rng.standard_normal(values.shape)
        data.values[...] = np.delete(chain.values, places, axis=0)
        draws = -_predict(data, times, self.model.readout(None), None)[0]
        draws[order] += chain.values[places]
        return draws


def _too_early(data: Chain, times: Array) -> NDArray[np.bool_]:
    """Mark the times that are better reached by running time backwards.

    Before the first datum the filter holds the prior, which for a spline can be so wide
    that the smoother's correction to it would cancel.
    """
    return times < (-np.inf if data.model.is_stationary else data.times[0])


def _predict(
    data: Chain, times: Array, h: Array, spread: Spread
) -> tuple[Array, Array]:
    early = _too_early(data, times)
    if spread == "covariance":
        mean, width = queries.mean_and_covariance(data, times, h)
        if early.any():
            back, across = queries.mean_and_covariance(data.mirrored(), -times, h)
            mean[early], width[early] = back[early], across[early]
            width[:, early] = across[:, early]
        return mean, width
    mean, width = queries.mean_and_variance(data, times, h, bool(spread))
    if early.any():
        mean[early], width[early] = queries.mean_and_variance(
            data.mirrored(), -times[early], h, bool(spread)
        )
    return mean, width
