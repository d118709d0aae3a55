"""The solver interface, on top of the compressed factor."""

import math

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.threads import serial_blas
from ..base import (
    Columns,
    Score,
    Solver,
    Uncertainty,
    chunks,
    require_covariance,
    require_definite,
)
from ..dense import DenseSolver, draw_jointly, linalg
from ..options import Options
from .axis import find_axis
from .factor import EFFORTS, Factor, least_eigenvalue, most_loss
from .gradient import derivatives
from .limits import MAX_RANK, Budget, CompressionError
from .queries import Joint
from .series import EPSILON, ULPS, Rows, Series

_CHUNK = 1 << 23  # entries of the cross matrix that are held at a time
# Up to n m / (n + m) of these, reading every pair is quicker than compressing.
_FEW = 3000, 1000  # without the variance, and with it
_AFFORDABLE = 10  # times as many, to gain the last digits
_UNFELT = 1e-7  # a prediction's relative error
_PROBES = 192  # query points at which a compressed prediction is checked


class CompressedSolver(Solver):
    name = "compressed"
    least_subsample = DenseSolver.least_subsample  # a row costs as much as there

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        super().__init__(program, points, noise, options)
        if (axis := find_axis(program.code, points)) is None:
            raise ValueError(
                'solver="compressed" needs a kernel that reads one column of numbers. '
                "Choose it with axes, such as axes=0. Any kernel works with "
                'solver="dense" or "vecchia".'
            )
        self.axis, self.order = axis, np.argsort(points.table[axis], kind="stable")
        self.sorted = points[self.order]

    def seems_too_quiet(self) -> bool:
        """Guess from one box whether the noise is too small for a compression."""
        try:
            least = least_eigenvalue(self.program, *self._series())
        except np.linalg.LinAlgError:
            return True
        return least * most_loss(len(self.points)) < ULPS * EPSILON

    def _series(self) -> tuple[Series, Array]:
        """Return the sorted rows, and their noise."""
        noise = self.noise[self.order]
        variances = self.program.diagonal(self.sorted) + noise
        require_definite(((variances > 0) & (variances < np.inf)).all())
        signal = self.program.diagonal(self.sorted, noise=False).clip(min=0)
        emphases = np.minimum(variances, signal + variances.min()) ** -0.5
        times = self.sorted.table[self.axis]
        return Series(self.sorted, times, variances**-0.5, emphases), noise

    def has_factor(self, with_gradient: bool) -> bool:
        return (
            "factor" in self.cache
            and self.cache["factor"].with_gradient >= with_gradient
        )

    def build(self, with_gradient: bool, nanoseconds: float = math.inf) -> None:
        """Make the factor, or raise a `CompressionError` if it is beyond reach."""
        self.cache.pop("factor", None)  # so that two are never held
        series, noise = self._series()
        budget = Budget(self.program, with_gradient, nanoseconds)
        self.cache["factor"] = Factor(
            self.program, series, noise, with_gradient, budget
        )

    def factor(self, with_gradient: bool = False) -> Factor:
        if not self.has_factor(with_gradient):
            self.build(with_gradient)
        return self.cache["factor"]

    def expect_score(self) -> None:
        self.factor(with_gradient=True)

    def _unsorted(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def whiten(self, Z: Array) -> tuple[Array, float]:
        factor = self.factor()
        return factor.whiten(Z[self.order]), factor.log_determinant

    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        factor = self.factor(with_gradient=True)
        white = factor.whiten(V[self.order])
        value = -0.5 * (
            float(np.square(white).sum()) + n_targets * factor.log_determinant
        )
        gradients = np.empty((len(V), 0)) if noise_jacobian is None else noise_jacobian
        return Score(
            value, *derivatives(factor, white, n_targets, gradients[self.order], curved)
        )

    def solve(self, Z: Array) -> Array:
        return self._unsorted(self.factor().solve(Z[self.order]))

    def inverse_diagonal(self) -> Array:
        return self._unsorted(self.factor().inverse_diagonal())

    def dense(self) -> DenseSolver:
        return DenseSolver(self.program, self.points, self.noise, self.options)

    def cholesky(self) -> Array:
        n = len(self.points)
        require_room(n, n, "L_", "No method of the compressed solver needs it.")
        return self.dense().cholesky()

    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Array | None]:
        part = self.program if term is None else self.program.part(term)
        m, n, weights = len(query), len(self.points), columns.weights[self.order]
        if uncertainty == "covariance":
            require_covariance(m, m + 4 * MAX_RANK)
            covariance = part.matrix(query, noise=noise)
            variances = covariance.diagonal().copy()
            explained = np.zeros(m)  # summed as for the std, so as to round alike
            for white in self.factor().whiten_cross(part, query):
                explained += np.square(white).sum(axis=0)
                if white.size:
                    linalg.subtract_gram(covariance.T, np.asfortranarray(white))
            np.fill_diagonal(covariance, variances - explained)
            return part.apply(query, self.sorted, weights), covariance
        mean, explained = np.empty((m, weights.shape[1])), np.empty(m)
        for rows in self._groups(query):
            few = _is_few(n, len(rows), bool(uncertainty))
            method = self._pair_by_pair if few else self._compressed
            mean[rows], explained[rows] = method(
                part, query[rows], weights, bool(uncertainty)
            )
        if not uncertainty:
            return mean, None
        return mean, part.diagonal(query, noise=noise) - explained

    def _groups(self, query: Points) -> list[Rows]:
        """Sort the query, and set apart what is so remote that it rounds worse."""
        times = query.table[self.axis]
        first, last = self.sorted.table[self.axis, [0, -1]]
        order = np.argsort(times, kind="stable")
        beyond = np.maximum(first - times, times - last)[order].clip(min=0)
        remoteness = np.log1p(beyond / (last - first or 1.0)) // 2
        return [order[remoteness == each] for each in np.unique(remoteness)]

    def _pair_by_pair(
        self, part: Program, query: Points, weights: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Return the mean and the explained variance, from every entry."""
        explained = self._explained(part, query, with_variance)
        return part.apply(query, self.sorted, weights), explained

    @serial_blas()
    def _explained(self, part: Program, query: Points, wanted: bool) -> Array:
        explained = np.zeros(len(query))
        for rows in chunks(len(query) * wanted, 1024):
            for white in self.factor().whiten_cross(part, query[rows]):
                explained[rows] += np.square(white).sum(axis=0)
        return explained

    def _compressed(
        self, part: Program, query: Points, weights: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Return the same for a sorted query, checked against a few of its points."""
        factor, n, m = self.factor(), len(weights), len(query)
        data, prior = factor.series, part.diagonal(query, noise=False)
        scales = np.sqrt(np.maximum(prior, 1e-20 / data.weights.max() ** 2))
        series = Series(query, query.table[self.axis], 1 / scales, 1 / scales)
        both, order = data.join(series)
        echoes = order[both.echoes(part, _PROBES // 8)] - n
        probes = np.union1d(_probes(series.times, data.times), echoes[echoes >= 0])
        explained = self._explained(part, query[probes], with_variance)
        # Where that is cheap, the mean is checked at every point.
        checked = np.arange(m) if _is_few(n, m, False, 2) else probes
        means = part.apply(query[checked], self.sorted, weights)
        left = prior[probes] - explained
        sizes = np.abs(weights / data.weights[:, None]).sum(axis=0)
        cost = n * m * (len(part.code.nodes) + 10 * with_variance)
        for effort in EFFORTS:
            try:
                budget = Budget(part, False, cost)
                joint = Joint(factor, part, both, order, with_variance, budget, effort)
            except CompressionError:
                break
            mean = joint.mean(weights)
            found = joint.explained() if with_variance else np.zeros(m)
            of_mean, of_variance = _UNFELT * np.abs(mean).max(axis=0), _UNFELT * left
            if not _is_few(n, m, with_variance, _AFFORDABLE):
                rounding = 10 * effort * joint.tolerance
                of_mean = of_mean + rounding * sizes * scales[checked, None]
                of_variance += rounding * prior[probes] + 10 * factor.loss * left
            if (np.abs(mean[checked] - means) <= of_mean).all() and (
                np.abs(found[probes] - explained) <= of_variance
            ).all():
                return mean, found
        return self._pair_by_pair(part, query, weights, with_variance)

    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Array | None]:
        program, n = self.program, len(self.points)
        mean = np.empty((*query.X.shape, columns.weights.shape[1]))
        variance = program.diagonal_input_jacobian(query) if with_variance else None
        for rows in chunks(len(query), max(_CHUNK // n, 8)):
            part = query[rows]
            gradients = program.input_jacobian(part, self.points)
            mean[rows] = np.einsum("ijd,jk->idk", gradients, columns.weights)
            if variance is not None:
                weights = self.solve(program.matrix(self.points, part))
                variance[rows] -= 2 * np.einsum("ijd,ji->id", gradients, weights)
        return mean, variance

    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        return draw_jointly(self, query, count, rng)


def _is_few(n: int, m: int, with_variance: bool, factor: int = 1) -> bool:
    return n * m <= factor * _FEW[with_variance] * (n + m)


def _probes(query: Array, data: Array) -> Rows:
    """Return query rows spread by count, by time, and by distance from the data."""
    shares = np.linspace(0, 1, _PROBES // 8)
    by_count = np.linspace(0, len(query) - 1, _PROBES * 3 // 4).astype(np.intp)
    by_time = query.searchsorted(query[0] + shares * (query[-1] - query[0]))
    after = data.searchsorted(query)
    gaps = np.abs(data.take([after - 1, after], mode="clip") - query).min(axis=0)
    by_gap = np.argsort(-gaps)[(len(query) ** shares).astype(np.intp) - 1]
    return np.unique(np.r_[by_count, by_time.clip(max=len(query) - 1), by_gap])
