"""The factorisation of a series' covariance, and what the likelihood needs of it."""

from collections.abc import Callable, Generator, Iterator
from itertools import accumulate, chain, pairwise
from typing import TypeVar

import numpy as np
from scipy.linalg import eigvalsh

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.threads import serial_blas
from .compression import LEAF, Boxes, Compressor, SkeletonBasis, largest_rank, views
from .cores import map_boxes
from .coverage import stratify
from .elimination import Elimination
from .limits import Budget, too_little_noise, too_much_detail
from .series import Rows, Series

T = TypeVar("T")

# The tolerance over the least pivot, for up to so many rows. It grows with the rows, as
# the dense solver's rounding does, and results lose about ten times as much.
_MOST_LOSS, _ROWS = 1e-7, 10_000
# What an entry may lose beside the noise on 1,000 rows, where that is above rounding.
_OF_NOISE = 1e-11
_AMPLE = 0.01  # a share of the variance; more noise than this allows no more
_FOR_GRADIENTS = 100.0  # times as much for a derivative, which only the gradient feels
_SURELY_DEFINITE = 1e-9  # with so large a share of noise, whatever the rounding
_PROBES = 12  # whole rows of the matrix, of each kind, that check the factor
# Tolerances that they usually miss by, and at most may. In between, larger samples are
# tried if the noise is small enough for the miss to be felt.
_USUAL, _MARGIN, _UNFELT = 50.0, 100.0, 1e-8
EFFORTS = (1, 4)


def most_loss(n: int) -> float:
    return _MOST_LOSS * max(n / _ROWS, 1)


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


@serial_blas()
def least_eigenvalue(program: Program, series: Series, noise: Array) -> float:
    """Return that of the correlations within the middle box."""
    first = max(len(noise) - LEAF, 0) // 2
    rows = np.arange(first, min(first + LEAF, len(noise)))
    matrix = leaf_covariance(program, series, noise, rows)
    weights = series.weights[rows]
    if not np.isfinite(matrix).all():
        return 0.0
    return float(eigvalsh(matrix * weights * weights[:, None], driver="ev")[0])


class Factor:
    """K = k(series) + diag(noise), as an `Elimination` for each box of each level.

    With `with_gradient` the skeletons also serve the derivatives by theta.
    """

    def __init__(
        self,
        program: Program,
        series: Series,
        noise: Array,
        with_gradient: bool,
        budget: Budget,
    ) -> None:
        self.program, self.series, self.noise = program, series, noise
        self.with_gradient = with_gradient
        signal = program.diagonal(series.points, noise=False) * series.weights**2
        noise_share = min(1 - signal.max(), _AMPLE)
        harmless = _OF_NOISE * noise_share * (1000 / len(noise)) ** 0.5
        self.tolerances = series.tolerances(program, with_gradient).clip(min=harmless)
        self.tolerances[1:] = self.tolerances[1:].clip(min=_FOR_GRADIENTS * harmless)
        for self.effort in EFFORTS:
            try:
                self._build(budget)
                miss = self._error() / self.tolerances[0]
            except np.linalg.LinAlgError:
                # Above the lowest level, entries that the samples missed can cause it.
                if not self.steps or noise_share < _SURELY_DEFINITE:
                    raise
                miss = np.inf
            if miss <= _USUAL or (miss <= _MARGIN and miss * self.loss <= _UNFELT):
                return
        if not miss <= _MARGIN:
            raise too_much_detail("the factor failed its check")

    def _build(self, budget: Budget) -> None:
        program, series, n = self.program, self.series, len(self.noise)
        strata = stratify(program, series, self.tolerances[0])
        self.boxes: list[Boxes] = []
        self.levels: list[list[SkeletonBasis]] = []
        self.steps: list[list[Elimination]] = []
        self.log_determinant = self.loss = 0.0
        boxes = Boxes.leaves(np.arange(n), n)
        while not self.levels or len(self.levels[-1]) > 1:
            seen = views(program, self.tolerances, strata, boxes)
            boxes, level = Compressor(series, seen, budget, self.effort).level(boxes)
            self.boxes.append(boxes)
            self.levels.append(level)
            self.steps.append(steps := map_boxes(self._eliminate, len(level), program))
            self.log_determinant += sum(step.log_determinant for step in steps)
            least = min(step.least_pivot for step in steps)
            self.loss = max(self.loss, self.tolerances[0] / least)
            if self.loss > most_loss(n) and len(self.levels[0]) > 1:
                raise too_little_noise(10 * self.loss)
            boxes = boxes.above(level, largest_rank(level))

    def _eliminate(self, numbers: range) -> list[Elimination]:
        """Return the steps of some boxes of the latest level."""
        program, series, steps = self.program, self.series, []
        for i in numbers:
            rows, order, coefficients, _ = self.levels[-1][i]
            if self.steps:
                below = self.steps[-1][self.boxes[-1].below(i)]
                matrix = covariance(program, series, rows, [x.remainder for x in below])
                for step in below:
                    step.remainder = None
            else:
                matrix = leaf_covariance(program, series, self.noise, rows)
            steps.append(Elimination(matrix, series.weights[rows], order, coefficients))
        return steps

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
        probes = [
            rng.integers(len(weights), size=_PROBES),
            series.echoes(self.program, _PROBES),
        ]
        for height in np.linspace(0, len(self.levels) - 2, _PROBES).astype(int):
            level = self.levels[height]
            probes.append(rng.permutation(level[rng.integers(len(level))].skeleton)[:1])
        rows = np.concatenate(probes)
        white = self.noise[rows] + self.program.white(series[rows])
        misses = self.program.apply(series[rows], series.points, solution)[:, 0]
        misses += white * solution[rows, 0] - data[rows, 0]
        size = np.sqrt(np.square(solution[:, 0] / weights).sum())
        return float(np.abs(misses * weights[rows]).max() / size)

    def _upwards(self) -> list[tuple[Elimination, SkeletonBasis]]:
        return list(zip(chain(*self.steps), chain(*self.levels)))

    @serial_blas()
    def whiten(self, Z: Array) -> Array:
        white = np.array(Z, order="C")
        for step, basis in self._upwards():
            step.sweep(white, basis.rows, False)
        return white

    @serial_blas()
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

    def descend(self, white: Array, visit: Callable[[int, int, Array], T]) -> list[T]:
        """Turn whitened data into K⁻¹ times them in place, from the top box down.

        `visit` gets each box's height and number, and its block of the inverse. At that
        time its rows hold the weights of all the boxes below it, collected onto them.
        """
        blocks, results = {(len(self.levels) - 1, 0): np.empty((0, 0))}, []

        def run(numbers: range) -> list[T]:
            found = []
            for i in numbers:
                step = self.steps[height][i]
                step.sweep(white, self.levels[height][i].rows, True)
                inverse = step.invert(blocks.pop((height, i)))
                for j, part in self.children(height, i):
                    blocks[height - 1, j] = inverse[part, part].copy()
                found.append(visit(height, i, inverse))
            return found

        for height in reversed(range(len(self.levels))):
            results += map_boxes(run, len(self.levels[height]), self.program)
        return results

    def children(self, height: int, i: int) -> list[tuple[int, slice]]:
        """Return the boxes below one, and where their skeletons are among its rows."""
        if height == 0:
            return []
        below = self.boxes[height].below(i)
        sizes = [len(basis.skeleton) for basis in self.levels[height - 1][below]]
        return list(enumerate(parts(sizes), below.start))

    def inverse_diagonal(self) -> Array:
        n = len(self.noise)
        diagonals = self.descend(np.empty((n, 0)), lambda _, i, x: x.diagonal().copy())
        return np.concatenate(diagonals[-len(self.levels[0]) :])
