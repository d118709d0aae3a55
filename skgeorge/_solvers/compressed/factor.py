"""The factorisation of a series' covariance, and what the likelihood needs of it."""

from collections.abc import Generator, Iterator
from itertools import accumulate, chain, pairwise

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .compression import Basis, Boxes, compress, largest_rank, views
from .elimination import Elimination
from .limits import Budget, too_little_noise, too_much_detail
from .series import Rows, Series

# The tolerance over the least pivot, for up to so many rows. It grows with the rows, as
# the dense solver's rounding does, and results lose about ten times as much.
_MOST_LOSS, _ROWS = 1e-7, 10_000
# What an entry may lose beside the noise on 1,000 rows, where that is above rounding.
_OF_NOISE = 1e-11
_PROBES = 16  # whole rows of the matrix that check the factor
_MARGIN = 100.0  # tolerances that they may miss by
EFFORTS = (1, 4)


def parts(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def covariance(
    program: Program, series: Series, rows: Rows, remainders: list[Array]
) -> Array:
    """Return that of a box's rows, given what was eliminated below it."""
    out = np.empty((len(rows), len(rows)))
    for own, remainder in zip(parts(list(map(len, remainders))), remainders):
        later = slice(own.stop, None)
        out[own, own] = remainder
        if own.stop < len(rows):
            across = program.matrix(series[rows[own]], series[rows[later]])
            out[own, later], out[later, own] = across, across.T
    return out


def leaf_covariance(
    program: Program, series: Series, noise: Array, rows: Rows
) -> Array:
    out = program.matrix(series[rows])
    out.reshape(-1)[:: len(out) + 1] += noise[rows]
    return out


class Factor:
    """K = k(series) + diag(noise), as an `Elimination` for each box of each level.

    With `with_slopes` the skeletons also serve the derivatives by theta.
    """

    def __init__(
        self,
        program: Program,
        series: Series,
        noise: Array,
        with_slopes: bool,
        budget: Budget,
    ) -> None:
        self.program, self.series, self.noise = program, series, noise
        self.with_slopes = with_slopes
        signal = program.diagonal(series.points, noise=False) * series.weights**2
        noise_share = min(1 - signal.max(), 0.01)
        harmless = _OF_NOISE * noise_share * (1000 / len(noise)) ** 0.5
        self.tolerances = series.tolerances(program, with_slopes).clip(min=harmless)
        for self.effort in EFFORTS:
            self._build(budget)
            if self._error() <= _MARGIN * self.tolerances[0]:
                return
        raise too_much_detail("the factor failed its check on whole rows of the matrix")

    def _build(self, budget: Budget) -> None:
        program, series, n = self.program, self.series, len(self.noise)
        unusual = series.unusual_rows(program)
        self.boxes = [Boxes.leaves(np.arange(n), n)]
        self.levels: list[list[Basis]] = []
        self.steps: list[list[Elimination]] = []
        self.log_determinant = self.loss = 0.0
        while True:
            boxes, level, steps = self.boxes[-1], [], []
            seen = views(program, self.tolerances, series, boxes, unusual)
            for i, basis in enumerate(
                compress(series, boxes, seen, budget, self.effort)
            ):
                steps.append(step := self._eliminate(basis, i))
                level.append(basis)
                self.log_determinant += step.log_determinant
                self.loss = max(self.loss, self.tolerances[0] / step.least_pivot)
                if (
                    self.loss > _MOST_LOSS * max(n / _ROWS, 1)
                    and len(self.boxes[0].rows) > 1
                ):
                    raise too_little_noise(10 * self.loss)
            self.levels.append(level)
            self.steps.append(steps)
            if len(level) == 1:
                return
            self.boxes.append(boxes.merged(level, largest_rank(level)))

    def _eliminate(self, basis: Basis, i: int) -> Elimination:
        if self.levels:
            below = self.steps[-1][self.boxes[-1].below(i)]
            remainders = [step.remainder for step in below]
            matrix = covariance(self.program, self.series, basis.rows, remainders)
            for step in below:
                step.remainder = None
        else:
            matrix = leaf_covariance(self.program, self.series, self.noise, basis.rows)
        return Elimination(
            matrix, self.series.weights[basis.rows], basis.order, basis.coefficients
        )

    def _error(self) -> float:
        """Solve for random data, and return the error in rows of K that this implies.

        The rows are from the skeletons of every level, so odd ones are among them.
        """
        if len(self.levels) == 1:
            return 0.0
        series, weights = self.series, self.series.weights
        rng = np.random.default_rng(0)
        data = rng.standard_normal((len(weights), 1)) / weights[:, None]
        solution = self.solve(data)
        probes = [rng.integers(len(weights), size=_PROBES // 2)]
        for height in np.linspace(0, len(self.levels) - 2, _PROBES // 2).astype(int):
            skeleton = self.levels[height][
                rng.integers(len(self.levels[height]))
            ].skeleton
            probes.append(rng.permutation(skeleton)[:1])
        rows = np.concatenate(probes)
        white = self.noise[rows] + self.program.diagonal(series[rows])
        white -= self.program.diagonal(series[rows], noise=False)
        misses = self.program.apply(series[rows], series.points, solution)[:, 0]
        misses += white * solution[rows, 0] - data[rows, 0]
        size = np.sqrt(np.square(solution[:, 0] / weights).sum())
        return float(np.abs(misses * weights[rows]).max() / size)

    def _upwards(self) -> list[tuple[Elimination, Basis]]:
        return list(zip(chain(*self.steps), chain(*self.levels)))

    def whiten(self, Z: Array) -> Array:
        white = np.array(Z, order="C")
        for step, basis in self._upwards():
            step.sweep(white, basis.rows, False)
        return white

    def solve(self, Z: Array) -> Array:
        weights = self.whiten(Z)
        for step, basis in reversed(self._upwards()):
            step.sweep(weights, basis.rows, True)
        return weights

    def whiten_cross(self, program: Program, query: Points) -> Iterator[Array]:
        """Yield the whitened k(series, query) a box at a time, never holding it all."""

        def rise(height: int, i: int) -> Generator[Array, None, Array]:
            basis, below = self.levels[height][i], []
            for j, _ in self.children(height, i):
                below.append((yield from rise(height - 1, j)))
            values = (
                np.vstack(below)
                if height
                else program.matrix(self.series[basis.rows], query)
            )
            self.steps[height][i].sweep(values, np.arange(len(values)), False)
            done, kept = np.split(values[basis.order], [len(basis.coefficients)])
            yield done
            return kept

        return rise(len(self.levels) - 1, 0)

    def descend(self, white: Array) -> Iterator[tuple[int, int, Array, Array]]:
        """Turn whitened data into K⁻¹ times them in place, from the top box down.

        Yield each box's height and number, and its rows' weights and block of the
        inverse, with the boxes below it collected onto those rows.
        """
        waiting = [(len(self.levels) - 1, 0, np.empty((0, 0)))]
        while waiting:
            height, i, above = waiting.pop()
            step, rows = self.steps[height][i], self.levels[height][i].rows
            step.sweep(white, rows, True)
            inverse = step.invert(above)
            yield height, i, white[rows], inverse
            for j, part in self.children(height, i):
                waiting.append((height - 1, j, inverse[part, part]))

    def children(self, height: int, i: int) -> list[tuple[int, slice]]:
        """Return the boxes below one, and where their skeletons are among its rows."""
        if height == 0:
            return []
        below = self.boxes[height].below(i)
        sizes = [len(basis.skeleton) for basis in self.levels[height - 1][below]]
        return list(enumerate(parts(sizes), below.start))

    def inverse_diagonal(self) -> Array:
        diagonal = np.empty(len(self.noise))
        for height, i, _, inverse in self.descend(np.empty((len(diagonal), 0))):
            if height == 0:
                diagonal[self.levels[0][i].rows] = inverse.diagonal()
        return diagonal
